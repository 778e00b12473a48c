use super::{NS, Permissions, Privilege};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::forward::Forwarded;
use crate::ext::roster::{Entry, Item, Query};
use crate::stanza::{IqKind, MessageKind, Payload, PayloadError, Read};
use crate::xml::Element;
use crate::{Address, BareAddress, Iq, Message, Stanza};

/// Reads a user's roster. An entry without a valid address is left out.
#[derive(Clone, Debug)]
pub struct FetchRoster(BareAddress);

impl FetchRoster {
    /// The roster of `account`.
    pub fn new(account: impl Into<BareAddress>) -> Self {
        Self(account.into())
    }
}

impl Operation for FetchRoster {
    type Output = Vec<Item>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Item>, Error> {
        require(
            session,
            &self.0,
            "reading rosters",
            Permissions::may_read_rosters,
        )
        .await?;
        let request = Iq::new_get(Query::new()).with_recipient(self.0);
        let roster: Query = session.request(request).await?.require()?;
        let items = roster.entries().iter().filter_map(|entry| match entry {
            Entry::Item(item) => Some(item.clone()),
            _ => None,
        });
        Ok(items.collect())
    }
}

/// Changes a user's roster.
#[derive(Clone, Debug)]
pub struct EditRoster(BareAddress, Entry);

impl EditRoster {
    /// Adds `contact` to the roster of `account`, or replaces its name and groups.
    pub fn set(account: impl Into<BareAddress>, contact: Item) -> Self {
        Self(account.into(), Entry::Item(contact))
    }

    /// Removes `contact` from the roster of `account`.
    pub fn remove(account: impl Into<BareAddress>, contact: impl Into<Address>) -> Self {
        Self(account.into(), Entry::Removal(contact.into()))
    }
}

impl Operation for EditRoster {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        require(
            session,
            &self.0,
            "changing rosters",
            Permissions::may_edit_rosters,
        )
        .await?;
        let request = Iq::new_set(Query::new().with_entries([self.1])).with_recipient(self.0);
        session.request(request).await.map(drop)
    }
}

/// Sends a message in the name of a user or of the server. It ends when the server has it.
#[derive(Clone, Debug)]
pub struct SendAs(BareAddress, Message);

impl SendAs {
    /// Sends `message` from `sender`.
    pub fn new(sender: impl Into<BareAddress>, message: Message) -> Self {
        Self(sender.into(), message)
    }
}

impl Operation for SendAs {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(sender, mut message) = self;
        require(
            session,
            &sender,
            "sending as its users",
            Permissions::may_send_messages,
        )
        .await?;
        if message.id().is_none() {
            message.set_id(&session.with(|cx| cx.rng().token()));
        }
        let wrapper = Message::new(MessageKind::Normal).with_recipient(sender.to_domain());
        let forwarded = Forwarded::new(message.with_sender(sender));
        let privilege = Element::new("privilege", NS).with_child(forwarded);
        Ok(session.send(wrapper.with_child(privilege)).await?)
    }
}

/// Makes a request in the name of a user, and gives its result.
#[derive(Clone, Debug)]
pub struct RequestAs(BareAddress, Iq);

impl RequestAs {
    /// Sends `request` from `account`: to its recipient, or else to the account itself.
    pub fn new(account: impl Into<BareAddress>, request: Iq) -> Self {
        Self(account.into(), request)
    }
}

impl Operation for RequestAs {
    type Output = Iq;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Iq, Error> {
        let Self(account, mut request) = self;
        let (kind, ns) = (request.kind(), request.payload().map_or("", |it| it.ns()));
        require(session, &account, "this request as its users", |it| {
            it.may_request(kind, ns)
        })
        .await?;
        request.set_id(&session.with(|cx| cx.rng().token()));
        request.set_sender(Some(account.clone().into()));
        if request.recipient().is_none() {
            request.set_recipient(Some(account.clone().into()));
        }
        let payload = Element::new("privileged_iq", NS).with_child(request);
        let wrapper = match kind {
            IqKind::Get => Iq::new_get(payload),
            _ => Iq::new_set(payload),
        };
        let wrapped = session.request(wrapper.with_recipient(account)).await?;
        let privilege = wrapped.element().required_child("privilege", NS)?;
        match Forwarded::find(privilege)?.and_then(Forwarded::into_stanza) {
            Some(Stanza::Iq(reply)) => reply.error().map_or(Ok(reply), |error| Err(error.into())),
            _ => Err(PayloadError::new("<privilege/> holds no reply").into()),
        }
    }
}

/// Fails unless the server of `account` permits `what`. Some servers answer nothing otherwise.
async fn require(
    session: &mut Session,
    account: &BareAddress,
    what: &'static str,
    is_permitted: impl FnOnce(&Permissions) -> bool,
) -> Result<(), Error> {
    let announced =
        session.with_extension(|it: &mut Privilege, _| it.await_permissions(account.domain()))?;
    match session.wait(announced).await {
        Ok(permissions) if is_permitted(&permissions) => Ok(()),
        Ok(_) | Err(Error::TimedOut) => Err(Error::Unsupported(what)),
        Err(error) => Err(error),
    }
}
