//! One attempt at an upload or a send, and what came of it.

use std::fmt::Display;

use super::arrivals::brief;
use super::extension::with_timeline;
use crate::dispatch::path::Encrypt;
use crate::dispatch::{self, Reason, Session};
use crate::ext::files::Share;
use crate::ext::{groups, muc};
use crate::stanza::{Address, Message, MessageKind};

/// What came of a step.
pub(super) enum Outcome {
    Uploaded(Box<Share>),
    /// With the id that a room has given it, if that is another.
    Sent(Option<String>),
    Failed(Failure),
}

pub(super) struct Failure {
    pub(super) reason: String,
    pub(super) is_transient: bool,
    pub(super) may_have_arrived: bool,
}

pub(super) async fn upload(
    session: &mut Session,
    name: String,
    encrypts: bool,
) -> Result<Outcome, Failure> {
    let opener = with_timeline(session, |it, _| it.opener.clone())
        .ok()
        .flatten();
    let opener =
        opener.ok_or_else(|| Failure::unsent("there is no way to open its file", false))?;
    let opened = session.work(move || opener(&name)).await;
    let upload = (opened.map_err(|it| Failure::unsent(it, true))?)
        .map_err(|it| Failure::unsent(format!("its file cannot be opened: {it}"), false))?;
    let upload = match encrypts {
        #[cfg(feature = "omemo")]
        true => upload.with_encryption(true),
        #[cfg(not(feature = "omemo"))]
        true => {
            return Err(Failure::unsent(
                "encrypting a file takes the feature omemo",
                false,
            ));
        }
        false => upload,
    };
    let share = session.run(upload).await;
    share
        .map(|share| Outcome::Uploaded(share.into()))
        .map_err(|it| Failure::unsent(&it, it.is_transient()))
}

pub(super) async fn send(
    session: &mut Session,
    mut message: Message,
    encrypts: bool,
) -> Result<Outcome, Failure> {
    let id = message.id().map(String::from);
    if encrypts {
        let sealed = session.run(Encrypt::new(message)).await;
        message = sealed
            .map_err(|it| Failure::unsent(&it, it.is_transient()))?
            .into_message();
    }
    let room = message
        .recipient()
        .filter(|_| message.kind() == MessageKind::GroupChat);
    let Some(room) = room.map(Address::to_bare) else {
        let delivery = session.send(message).await;
        return delivery
            .map(|()| Outcome::Sent(None))
            .map_err(|it| Failure::of(it.into()));
    };
    match groups::post(session, room, message).await {
        Ok(reflection) => {
            let rooms_id = reflection.id().filter(|it| Some(*it) != id.as_deref());
            Ok(Outcome::Sent(rooms_id.map(brief)))
        }
        Err(muc::Error::Session(error)) => Err(Failure::of(error)),
        Err(error) => Err(Failure::unsent(&error, error.is_transient())),
    }
}

impl Failure {
    fn unsent(reason: impl Display, is_transient: bool) -> Self {
        Self {
            reason: brief(&reason.to_string()),
            is_transient,
            may_have_arrived: false,
        }
    }

    fn of(error: dispatch::Error) -> Self {
        let (may_have_arrived, is_suspended) = match &error {
            dispatch::Error::Undelivered(it) => {
                (it.may_have_arrived(), *it.reason() == Reason::Suspended)
            }
            error => (error.condition().is_none(), false),
        };
        Self {
            may_have_arrived,
            ..Self::unsent(&error, error.is_transient() || is_suspended)
        }
    }
}
