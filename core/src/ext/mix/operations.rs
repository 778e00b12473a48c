use super::channels::MAX_PARTICIPANTS;
use super::{Channels, NODE_PARTICIPANTS, NS, NS_ACCOUNT, Participant};
use crate::dispatch::{Error, Operation, Session, promise};
use crate::ext::disco::Supports;
use crate::ext::ids::{self, OriginId};
use crate::ext::{muc, pubsub};
use crate::stanza::{Address, BareAddress, Iq, Message, MessageKind, PayloadError, Read};
use crate::xml::Element;

/// Makes a channel, and gives its address. We are its owner, and have yet to join it.
#[derive(Clone, Debug)]
pub struct Create(Address, Option<String>);

impl Create {
    /// At `service`, which picks a name. Find one by the feature [`NS`].
    pub fn new(service: impl Into<Address>) -> Self {
        Self(service.into(), None)
    }

    /// Sets the part of its address before the `@`.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.1 = Some(name.into());
        self
    }
}

impl Operation for Create {
    type Output = BareAddress;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<BareAddress, Error> {
        let create = Element::new("create", NS).with_optional_attr("channel", self.1.as_ref());
        let reply = session
            .request(Iq::new_set(create).with_recipient(&self.0))
            .await?;
        let name = reply
            .payload()
            .and_then(|it| it.attr("channel"))
            .or(self.1.as_deref());
        let address = name.and_then(|it| Address::from_parts(Some(it), self.0.domain(), None).ok());
        Ok(address
            .ok_or_else(|| PayloadError::new("the channel has no usable name"))?
            .to_bare())
    }
}

/// Removes a channel that we own.
#[derive(Clone, Debug)]
pub struct Destroy(BareAddress);

impl Destroy {
    /// Removes `channel`.
    pub fn new(channel: impl Into<BareAddress>) -> Self {
        Self(channel.into())
    }
}

impl Operation for Destroy {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let destroy = Element::new("destroy", NS).with_optional_attr("channel", self.0.local());
        session
            .request(Iq::new_set(destroy).with_recipient(self.0.to_domain()))
            .await
            .map(drop)
    }
}

/// Puts our account in a channel, for all its devices and until it [leaves](Leave). Gives who is there.
#[derive(Clone, Debug)]
pub struct Join(BareAddress, String);

impl Join {
    /// Joins `channel` under this nickname.
    pub fn new(channel: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self(channel.into(), nickname.into())
    }
}

impl Operation for Join {
    type Output = Vec<Participant>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Participant>, Error> {
        session.with_extension(|_: &mut Channels, _| ())?;
        let subscribe = |it| {
            Element::new("subscribe", NS).with_attr("node", format!("urn:xmpp:mix:nodes:{it}"))
        };
        let join = Element::new("join", NS)
            .with_children(["messages", "presence", "participants", "info"].map(subscribe))
            .with_text_child("nick", NS, self.1);
        let reply = through_account(session, "client-join", &self.0, join).await?;
        // ejabberd wraps it in the wrong namespace, and the two XEPs give the id in two ways.
        let join = reply
            .payload()
            .and_then(|it| it.children().find(|it| it.name() == "join"));
        let id = join.and_then(|it| it.attr("id").or(Some(it.attr("jid")?.split_once('#')?.0)));
        session.with_extension(|it: &mut Channels, cx| {
            it.enter(cx, self.0.clone(), id.unwrap_or_default())
        })?;
        match session.run(FetchParticipants::new(self.0)).await {
            Err(Error::Refused(_)) => Ok(Vec::new()),
            participants => participants,
        }
    }
}

/// Takes our account out of a channel.
#[derive(Clone, Debug)]
pub struct Leave(BareAddress);

impl Leave {
    /// Leaves `channel`.
    pub fn new(channel: impl Into<BareAddress>) -> Self {
        Self(channel.into())
    }
}

impl Operation for Leave {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        through_account(session, "client-leave", &self.0, Element::new("leave", NS)).await?;
        session.with_extension(|it: &mut Channels, cx| it.leave(cx, &self.0))
    }
}

async fn through_account(
    session: &mut Session,
    name: &str,
    channel: &BareAddress,
    request: Element,
) -> Result<Iq, Error> {
    if !session.run(Supports::account(NS_ACCOUNT)).await? {
        return Err(Error::Unsupported(NS_ACCOUNT));
    }
    let wrapper = Element::new(name, NS_ACCOUNT).with_attr("channel", channel);
    let account = session.address().to_bare();
    session
        .request(Iq::new_set(wrapper.with_child(request)).with_recipient(account))
        .await
}

/// Changes our nickname in a channel, and gives it as the channel has set it.
#[derive(Clone, Debug)]
pub struct SetNickname(BareAddress, String);

impl SetNickname {
    /// Asks for `nickname`.
    pub fn new(channel: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self(channel.into(), nickname.into())
    }
}

impl Operation for SetNickname {
    type Output = String;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<String, Error> {
        let request = Element::new("setnick", NS).with_text_child("nick", NS, &self.1);
        let reply = session
            .request(Iq::new_set(request).with_recipient(&self.0))
            .await?;
        let granted = reply
            .payload()
            .map(|it| it.optional_text("nick"))
            .transpose()?;
        Ok(granted.flatten().unwrap_or(self.1))
    }
}

/// Asks a channel who is in it. [`Channel::participants`](super::Channel::participants) follows that
/// without asking.
#[derive(Clone, Debug)]
pub struct FetchParticipants(BareAddress);

impl FetchParticipants {
    /// Asks `channel`.
    pub fn new(channel: impl Into<BareAddress>) -> Self {
        Self(channel.into())
    }
}

impl Operation for FetchParticipants {
    type Output = Vec<Participant>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Participant>, Error> {
        let fetch = pubsub::Fetch::new(pubsub::Node::new(&self.0, NODE_PARTICIPANTS));
        let items = fetch.all(session, MAX_PARTICIPANTS).await?;
        let participants: Vec<_> = items.iter().filter_map(Participant::of).collect();
        let _ = session.with_extension(|channels: &mut Channels, _| {
            let all = participants.iter().map(|it| (it.id.clone(), it.clone()));
            channels
                .channels
                .get_mut(&self.0)
                .map(|it| it.participants = all.collect())
        });
        Ok(participants)
    }
}

/// Says something in a channel, and gives the message as the channel sent it to everyone.
///
/// That comes only to a device that has sent its presence.
#[derive(Clone, Debug)]
pub struct Post(BareAddress, Message);

impl Post {
    /// Says `body`.
    pub fn new(channel: impl Into<BareAddress>, body: impl AsRef<str>) -> Self {
        Self::message(
            channel,
            Message::new(MessageKind::GroupChat).with_body(body),
        )
    }

    /// Sends any message. Its type and recipient are set to suit.
    pub fn message(channel: impl Into<BareAddress>, message: Message) -> Self {
        Self(channel.into(), message)
    }
}

impl Operation for Post {
    type Output = Message;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Message, Error> {
        let (mut message, (waiter, reflection)) = (
            muc::as_group_chat(self.1).with_recipient(&self.0),
            promise(),
        );
        let delivery = session.with_extension(|channels: &mut Channels, cx| {
            // The channel replaces the id, and a refusal has only that.
            let origin_id = message
                .child("origin-id", ids::NS)
                .and_then(|it| it.attr("id"));
            let id = origin_id
                .or(message.id())
                .map_or_else(|| cx.rng().token(), Into::into);
            message.retain_children(|it| !it.is("origin-id", ids::NS));
            channels.posts.retain(|_, it| !it.is_abandoned());
            channels.posts.insert((self.0, id.clone()), waiter);
            cx.send(message.with_id(&id).with_child(OriginId::new(id)))
        })?;
        let timeout = session.with(|cx| cx.request_timeout());
        session
            .timeout(timeout, delivery.unless_failed(reflection))
            .await?
    }
}
