//! The room's commands for hats.

use super::{Hat, NS};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::commands::{Action, Execute, Stage, Status};
use crate::ext::forms::{Form, Row};
use crate::ext::is_unsupported;
use crate::stanza::{BareAddress, Condition, PayloadError, StanzaError};

/// Adds a hat to a room's list, or changes the one that has its URI.
#[derive(Clone, Debug)]
pub struct Create(BareAddress, Hat);

impl Create {
    /// Creates `hat` in `room`.
    pub fn new(room: impl Into<BareAddress>, hat: Hat) -> Self {
        Self(room.into(), hat)
    }
}

impl Operation for Create {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, hat) = self;
        let hue = hat.hue.map(|it| it.degrees().to_string());
        let mut values = vec![("hats#uri", hat.uri()), ("hats#title", hat.title())];
        values.extend(hue.as_deref().map(|it| ("hats#hue", it)));
        run(session, &room, &node("create"), &values)
            .await
            .map(drop)
    }
}

/// Takes a hat off a room's list, and off all who wear it.
#[derive(Clone, Debug)]
pub struct Destroy(BareAddress, String);

impl Destroy {
    /// Destroys the hat with this URI.
    pub fn new(room: impl Into<BareAddress>, uri: impl Into<String>) -> Self {
        Self(room.into(), uri.into())
    }
}

impl Operation for Destroy {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        // The XEP's examples call the field by both names.
        let values = [("hats#uri", &*self.1), ("hat", &*self.1)];
        let destroyed = run(session, &self.0, &node("destroy"), &values).await;
        destroyed.map(drop)
    }
}

/// Gives an account a hat. In a room that keeps a list of hats, [`Create`] it first.
#[derive(Clone, Debug)]
pub struct Assign(BareAddress, BareAddress, Hat);

impl Assign {
    /// Puts `hat` on `account` in `room`.
    pub fn new(room: impl Into<BareAddress>, account: impl Into<BareAddress>, hat: Hat) -> Self {
        Self(room.into(), account.into(), hat)
    }
}

impl Operation for Assign {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, account, hat) = self;
        let values = [("hats#jid", account.as_str()), ("hats#uri", hat.uri())];
        match run(session, &room, &node("assign"), &values).await {
            Err(Error::Unsupported(_)) => {
                let (account, uri) = (("jid", account.as_str()), ("hat_uri", hat.uri()));
                let values = [account, uri, ("hat_title", hat.title())];
                run(session, &room, LEGACY_ASSIGN, &values).await.map(drop)
            }
            result => result.map(drop),
        }
    }
}

/// Takes a hat from an account.
#[derive(Clone, Debug)]
pub struct Unassign(BareAddress, BareAddress, String);

impl Unassign {
    /// Takes the hat with this URI from `account` in `room`.
    pub fn new(
        room: impl Into<BareAddress>,
        account: impl Into<BareAddress>,
        uri: impl Into<String>,
    ) -> Self {
        Self(room.into(), account.into(), uri.into())
    }
}

impl Operation for Unassign {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, account, uri) = self;
        let values = [("hats#jid", account.as_str()), ("hats#uri", &*uri)];
        match run(session, &room, &node("unassign"), &values).await {
            Err(Error::Unsupported(_)) => {
                let values = [("jid", account.as_str()), ("hat_uri", &*uri)];
                run(session, &room, LEGACY_UNASSIGN, &values)
                    .await
                    .map(drop)
            }
            result => result.map(drop),
        }
    }
}

/// Gives a room's list of hats.
#[derive(Clone, Debug)]
pub struct Fetch(BareAddress);

impl Fetch {
    /// Asks `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for Fetch {
    type Output = Vec<Hat>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Hat>, Error> {
        let stage = run(session, &self.0, &node("list"), &[]).await?;
        Ok(rows(&stage).iter().filter_map(hat_in).collect())
    }
}

/// Gives who has which hat in a room, present or not.
#[derive(Clone, Debug)]
pub struct FetchAssigned(BareAddress);

impl FetchAssigned {
    /// Asks `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for FetchAssigned {
    type Output = Vec<(BareAddress, Hat)>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Self::Output, Error> {
        let stage = run(session, &self.0, &node("list-assigned"), &[]).await?;
        let read = |row: &Row| Some((row.value("hats#jid")?.parse().ok()?, hat_in(row)?));
        Ok(rows(&stage).iter().filter_map(read).collect())
    }
}

fn node(command: &str) -> String {
    format!("urn:xmpp:hats:commands:{command}")
}

fn rows(stage: &Stage) -> &[Row] {
    stage.form().map_or(&[], Form::rows)
}

fn hat_in(row: &Row) -> Option<Hat> {
    Hat::from_parts(|name| row.value(&format!("hats#{name}")))
}

/// Runs a command to its end, with those of `values` that its form asks for.
async fn run(
    session: &mut Session,
    room: &BareAddress,
    node: &str,
    values: &[(&str, &str)],
) -> Result<Stage, Error> {
    let mut step = match session.run(Execute::new(room, node)).await {
        Err(error) if is_unsupported(&error) => return Err(Error::Unsupported(NS)),
        Err(error) if error.condition() == Some(Condition::ItemNotFound) => {
            return Err(Error::Unsupported(NS));
        }
        step => step?,
    };
    if step.stage().status() == Status::Executing {
        for (var, value) in values {
            let is_asked = step
                .stage()
                .form()
                .is_some_and(|it| it.field(var).is_some());
            if is_asked && let Err(error) = step.fill(var, *value) {
                let _ = session.run(step.act(Action::Cancel)).await;
                return Err(refusal(Condition::NotAcceptable, &error.to_string()));
            }
        }
        step = session.run(step.submit()).await?;
    }
    let stage = step.stage();
    match stage.notes().last().filter(|_| stage.has_failed()) {
        Some(note) => Err(refusal(Condition::NotAllowed, note.text())),
        None if stage.status() == Status::Completed => Ok(stage.clone()),
        None => Err(PayloadError::new("the room did not complete the command").into()),
    }
}

fn refusal(condition: Condition, text: &str) -> Error {
    Error::Refused(StanzaError::from(condition).with_text(text))
}

/// ejabberd 24.12 has these two, and no list.
const LEGACY_ASSIGN: &str = "http://prosody.im/protocol/hats#add";
const LEGACY_UNASSIGN: &str = "http://prosody.im/protocol/hats#remove";
