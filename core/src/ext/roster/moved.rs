//! Moving to another account (XEP-0283).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::roster::{self, moved};
//!
//! async fn relocate(old: &mut Session, new: &mut Session) -> Result<(), Error> {
//!     old.run(moved::Publish::new(new.address())).await?;
//!     let contacts = old.run(roster::Fetch).await?;
//!     new.run(moved::Announce::new(contacts)).await
//! }
//!
//! // At a contact, once the user has agreed. Nothing is accepted by itself.
//! async fn agree(session: &mut Session, request: roster::Request) -> Result<(), Error> {
//!     session.run(moved::Follow::new(request)).await
//! }
//! ```

use super::edit::store;
use super::{Accept, Fetch, Item, Refuse, Request, Roster, Subscribe};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::pubsub::{self, Node};
use crate::ext::uri::Uri;
use crate::stanza::{Address, BareAddress, Condition, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace, and the name of the node.
pub const NS: &str = "urn:xmpp:moved:1";

/// A claim of a move. Reading one does not check it: see [`Request::moved_from`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Moved {
    /// What the new account says in a subscription request.
    From(BareAddress),
    /// What the old account publishes.
    To(BareAddress),
}

impl Payload for Moved {
    const NAME: &str = "moved";
    const NS: &str = NS;

    fn read(moved: ElementRef<'_>) -> Result<Self, PayloadError> {
        match (
            moved.optional_text("old-jid")?,
            moved.optional_text("new-jid")?,
        ) {
            (Some(old), None) => Ok(Self::From(old)),
            (None, Some(new)) => Ok(Self::To(new)),
            _ => Err(PayloadError::new(
                "<moved/> needs either <old-jid/> or <new-jid/>",
            )),
        }
    }
}

impl From<Moved> for Element {
    fn from(moved: Moved) -> Self {
        let (name, address) = match moved {
            Moved::From(old) => ("old-jid", old),
            Moved::To(new) => ("new-jid", new),
        };
        Self::new("moved", NS).with_text_child(name, NS, address)
    }
}

/// On the old account: states where we have moved, for our contacts' eyes only.
#[derive(Clone, Debug)]
pub struct Publish(BareAddress);

impl Publish {
    /// States that we are now at `new`.
    pub fn new(new: impl Into<Address>) -> Self {
        Self(new.into().to_bare())
    }
}

impl Operation for Publish {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = pubsub::Item::new(Moved::To(self.0)).with_id(ITEM);
        let options = pubsub::Config::new()
            .with_access(pubsub::Access::Presence)
            .with_persistent(true);
        let publish = pubsub::Publish::new(Node::own(NS), item).with_options(options);
        session.run(publish).await.map(drop)
    }
}

/// On the new account: copies the old roster's names and groups, and asks everyone whose presence
/// we saw for it again, naming the old account.
///
/// It can be run again after a failure: contacts that the new account has are left as they are.
#[derive(Clone, Debug)]
pub struct Announce(Roster);

impl Announce {
    /// Announces the move to the contacts in `old`, the roster of the old account.
    pub fn new(old: Roster) -> Self {
        Self(old)
    }
}

impl Operation for Announce {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let present = session.run(Fetch).await?;
        for old in self
            .0
            .iter()
            .filter(|it| it.address().bare_str() != present.account().as_str())
        {
            let known = present.exact(old.address());
            if known.is_none() {
                store(session, old.to_edit()).await?;
            }
            let is_settled =
                known.is_some_and(|it| it.is_pending() || it.subscription().sees_contact());
            if old.subscription().sees_contact() && !is_settled {
                let claim = Moved::From(self.0.account().clone());
                session
                    .run(Subscribe::new(old.address()).with_child(claim))
                    .await?;
            }
        }
        Ok(())
    }
}

/// Accepts a request whose move is verified. The new address gets the old one's name and groups,
/// we ask for its presence if we saw the old one's, and the old one stops seeing ours.
///
/// Fails with [`Error::Unreadable`] unless the request has a [`moved_from`](Request::moved_from)
/// that still sees our presence, so that each account can move only once.
#[derive(Clone, Debug)]
pub struct Follow(Request);

impl Follow {
    /// Follows the sender of `request`.
    pub fn new(request: Request) -> Self {
        Self(request)
    }
}

impl Operation for Follow {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let (roster, new) = (session.run(Fetch).await?, self.0.sender());
        let old = self.0.moved_from().and_then(|old| movable(&roster, old));
        let old = old.ok_or_else(|| PayloadError::new(format!("{new} has no verified move")))?;
        if roster.get(new).is_none() {
            store(session, Item::new(new).with_edit(old)).await?;
        }
        session.run(Accept::new(new)).await?;
        if old.subscription().sees_contact() {
            session.run(Subscribe::new(new)).await?;
        }
        session.run(Refuse::new(old.address())).await
    }
}

/// The contact at `old`, if it sees our presence: nobody else has anything to pass on.
pub(super) fn movable<'a>(roster: &'a Roster, old: &BareAddress) -> Option<&'a Item> {
    roster
        .get(old)
        .filter(|it| it.subscription().is_seen_by_contact())
}

/// Where `old` says that it has moved.
pub(super) async fn destination(session: &mut Session, old: &BareAddress) -> Option<BareAddress> {
    let fetch = pubsub::Fetch::new(Node::new(old.clone(), NS)).with_id(ITEM);
    match session.run(fetch).await {
        Ok(page) => match page.items().first()?.get().ok()?? {
            Moved::To(new) => Some(new),
            Moved::From(_) => None,
        },
        Err(Error::Refused(error)) if error.condition() == Condition::Gone => {
            let uri: Uri = error.alternate()?.parse().ok()?;
            uri.address().map(Address::to_bare)
        }
        Err(_) => None,
    }
}

const ITEM: &str = "current";
