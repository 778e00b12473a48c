//! Blocking (XEP-0191).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::{Address, ext::blocking};
//!
//! async fn silence(session: &mut Session, pest: Address) -> Result<(), Error> {
//!     session.run(blocking::Block::new([&pest])).await?;
//!     assert!(session.run(blocking::Fetch).await?.blocks(&pest));
//!     Ok(())
//! }
//! ```

mod list;

pub use list::{Blocklist, Change};

use crate::dispatch::{Answer, Context, Error, Extension, Operation, Session};
use crate::stanza::{Address, Condition, Iq, IqKind, Payload, StanzaError};

/// The namespace.
pub const NS: &str = "urn:xmpp:blocking";

/// Gives the blocklist. From then on [`Blocking`] keeps it current, across sessions too.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch;

impl Operation for Fetch {
    type Output = Blocklist;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Blocklist, Error> {
        let current = |cx: &mut Context| {
            let blocking = cx
                .extension::<Blocking>()
                .filter(|blocking| blocking.is_current)?;
            blocking.list.clone()
        };
        if let Some(list) = session.with(current) {
            return Ok(list);
        }
        let list: Blocklist = request(session, Iq::new_get(Blocklist::new()))
            .await?
            .require()?;
        let _ = session.with_extension(|blocking: &mut Blocking, cx| blocking.replace(cx, &list));
        Ok(list)
    }
}

/// Blocks devices, accounts or whole domains.
#[derive(Clone, Debug)]
pub struct Block(Vec<Address>);

impl Block {
    /// Blocks `addresses`.
    pub fn new(addresses: impl IntoIterator<Item = impl Into<Address>>) -> Self {
        Self(addresses.into_iter().map(Into::into).collect())
    }
}

impl Operation for Block {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        change(session, Change::Block(self.0)).await
    }
}

/// Takes entries off the blocklist.
#[derive(Clone, Debug)]
pub struct Unblock(Change);

impl Unblock {
    /// Unblocks `addresses`. With none, it does nothing.
    pub fn new(addresses: impl IntoIterator<Item = impl Into<Address>>) -> Self {
        Self(Change::Unblock(
            addresses.into_iter().map(Into::into).collect(),
        ))
    }

    /// Unblocks everyone.
    pub fn all() -> Self {
        Self(Change::UnblockAll)
    }
}

impl Operation for Unblock {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        change(session, self.0).await
    }
}

/// The blocklist has changed since it was fetched, by this device or another.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// These entries are new.
    Blocked(Vec<Address>),
    /// These entries are gone.
    Unblocked(Vec<Address>),
}

/// Follows the blocklist once it has been fetched. It is installed by default.
#[derive(Debug, Default)]
pub struct Blocking {
    list: Option<Blocklist>,
    /// The server pushes changes only to a session that has fetched the list.
    is_current: bool,
}

impl Blocking {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    /// The list as it was last known.
    pub fn list(&self) -> Option<&Blocklist> {
        self.list.as_ref()
    }

    fn replace(&mut self, cx: &mut Context, new: &Blocklist) {
        self.is_current = true;
        let Some(old) = &self.list else {
            self.list = Some(new.clone());
            return;
        };
        let gone = old
            .iter()
            .filter(|entry| !new.contains(entry))
            .cloned()
            .collect();
        self.apply(cx, &Change::Unblock(gone));
        self.apply(cx, &Change::Block(new.iter().cloned().collect()));
    }

    fn apply(&mut self, cx: &mut Context, change: &Change) {
        let Some(list) = &mut self.list else { return };
        let changed = list.apply(change);
        if list.len() > MAX_ENTRIES {
            tracing::warn!("the blocklist is too long to follow");
            *self = Self::default();
        }
        match change {
            _ if changed.is_empty() => {}
            Change::Block(_) => cx.emit(Event::Blocked(changed)),
            _ => cx.emit(Event::Unblocked(changed)),
        }
    }
}

impl Extension for Blocking {
    fn handle_online(&mut self, cx: &mut Context) {
        if self.list.is_some() {
            cx.spawn(|mut session| async move {
                if let Err(error) = session.run(Fetch).await {
                    tracing::warn!(%error, "the blocklist could not be fetched again");
                }
            });
        }
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.is_current = false;
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let push = request
            .payload()
            .filter(|payload| Change::matches(*payload));
        let (IqKind::Set, Some(push)) = (request.kind(), push) else {
            return Ok(Answer::Unhandled);
        };
        if !cx.is_own_account(request.sender()) {
            return Err(Condition::ServiceUnavailable.into());
        }
        // After a push that cannot be read, only the server knows the list.
        let change = Change::read(push).inspect_err(|_| self.is_current = false)?;
        self.apply(cx, &change);
        Ok(Answer::Done)
    }
}

async fn change(session: &mut Session, change: Change) -> Result<(), Error> {
    // On the wire, unblocking nobody would unblock everyone.
    if matches!(&change, Change::Block(none) | Change::Unblock(none) if none.is_empty()) {
        return Ok(());
    }
    request(session, Iq::new_set(change.clone())).await?;
    let _ = session.with_extension(|blocking: &mut Blocking, cx| blocking.apply(cx, &change));
    Ok(())
}

async fn request(session: &mut Session, iq: Iq) -> Result<Iq, Error> {
    match session.request(iq).await {
        Err(error) if super::is_unsupported(&error) => Err(Error::Unsupported(NS)),
        reply => reply,
    }
}

const MAX_ENTRIES: usize = 100_000;
