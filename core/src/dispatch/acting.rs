//! A component's many addresses, each an identity of its own.

use super::{Context, Error, Operation, Session};
use crate::stanza::{Address, BareAddress, Stanza};

/// Runs an operation as one of a component's addresses.
///
/// What it sends is from that address, and it uses that address's rooms and conversations. A client
/// has only one address, so there it fails with [`Error::Unsupported`].
///
/// ```
/// use tercet::dispatch::{As, Session};
/// use tercet::ext::muc;
/// use tercet::{Address, BareAddress};
///
/// async fn greet(session: &mut Session, kit: Address, room: BareAddress) -> Result<(), muc::Error> {
///     session.run(As::new(&kit, muc::Join::new(&room, "kit"))).await?;
///     session.run(As::new(&kit, muc::Post::new(&room, "Hello"))).await?;
///     Ok(())
/// }
/// ```
#[derive(Clone, Debug)]
pub struct As<O>(Address, O);

impl<O: Operation> As<O> {
    /// Runs `operation` as `own`.
    pub fn new(own: impl Into<Address>, operation: O) -> Self {
        Self(own.into(), operation)
    }
}

impl<O: Operation> Operation for As<O> {
    type Output = O::Output;
    type Error = O::Error;

    async fn run(self, session: &mut Session) -> Result<O::Output, O::Error> {
        if !session.with(|cx| cx.has_many_addresses()) {
            return Err(Error::Unsupported("sending from another address").into());
        }
        session.acting_as(Some(&self.0)).run(self.1).await
    }

    fn needs_session(&self) -> bool {
        self.1.needs_session()
    }
}

impl Context {
    /// The address that a component acts as here, unless that is its domain. It is set inside
    /// [`As`] and [`act_as`](Self::act_as), and for the stages of the [path](super::path).
    pub fn acting_address(&self) -> Option<&Address> {
        self.acting.as_ref()
    }

    /// Runs `action` as another of a component's addresses, or with `None` as its domain. That
    /// holds for what it sends without a sender, for its events and for the tasks that it starts.
    /// On a client it changes nothing.
    #[inline]
    pub fn act_as<R>(&mut self, own: Option<&Address>, action: impl FnOnce(&mut Self) -> R) -> R {
        let own = self.other_address(own);
        let outer = std::mem::replace(&mut self.acting, own);
        let result = action(self);
        self.acting = outer;
        result
    }

    pub(crate) fn has_many_addresses(&self) -> bool {
        self.settings.stamps_sender
    }

    /// `own`, if we are a component and that is not our domain.
    #[inline]
    pub(crate) fn other_address(&self, own: Option<&Address>) -> Option<Address> {
        own.filter(|it| self.has_many_addresses() && **it != self.address)
            .cloned()
    }

    /// Tells apart the state that an extension keeps for each address.
    pub(crate) fn identity(&self) -> Identity {
        identity_of(self.acting.as_ref())
    }

    pub(super) fn sent_as_acting(&self, mut stanza: Stanza) -> Stanza {
        if self.acting.is_some() && stanza.sender().is_none() {
            stanza.set_sender(self.acting.clone());
        }
        stanza
    }
}

/// `None` for a client, and for a component's domain. An address's resources share one.
pub(crate) type Identity = Option<BareAddress>;

pub(crate) fn identity_of(own: Option<&Address>) -> Identity {
    own.filter(|it| it.local().is_some()).map(Address::to_bare)
}
