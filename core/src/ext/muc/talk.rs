use super::rooms::{joined, with_visit};
use super::wire::User;
use super::{Error, NS_USER};
use crate::dispatch::{self, Operation, Session, promise};
use crate::stanza::{Address, BareAddress, Message, MessageKind};
use crate::xml::Element;

/// Says something in a room, and gives the message as the room sent it to everyone.
///
/// Our server's acknowledgement of a plain send does not mean that the room took the message.
/// This waits until the room reflects or refuses it, and first for any rejoin that is under way.
#[derive(Clone, Debug)]
pub struct Post(BareAddress, Message);

impl Post {
    /// Says `body`.
    pub fn new(room: impl Into<BareAddress>, body: impl AsRef<str>) -> Self {
        Self::message(room, Message::new(MessageKind::GroupChat).with_body(body))
    }

    /// Sends any message. Its type and recipient are set to suit.
    pub fn message(room: impl Into<BareAddress>, message: Message) -> Self {
        Self(room.into(), message)
    }
}

impl Operation for Post {
    type Output = Message;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Message, Error> {
        let Self(room, message) = self;
        let session = &mut session.acting_as(message.sender());
        joined(session, &room).await?;
        let (promise, reflection) = promise();
        let delivery = with_visit(session, &room, |visit, cx| {
            let mut message = as_group_chat(message).with_recipient(&room);
            let unused = message.id().filter(|id| !visit.is_posting(id));
            let id = unused.map_or_else(|| cx.rng().token(), Into::into);
            message.set_id(&id);
            visit.expect_reflection(id, &mut message, promise);
            cx.send(message)
        })?;
        let outcome = delivery.unless_failed(reflection);
        let timeout = session.with(|cx| cx.request_timeout());
        let result = session.timeout(timeout, outcome).await;
        let is_unanswered = matches!(result, Err(dispatch::Error::TimedOut));
        let _ = with_visit(session, &room, |visit, _| visit.end_post(is_unanswered));
        result?
    }
}

/// Changes a room's subject, and waits until the room has told everyone.
#[derive(Clone, Debug)]
pub struct SetSubject(Post);

impl SetSubject {
    /// Sets `subject`. An empty one removes it.
    pub fn new(room: impl Into<BareAddress>, subject: impl AsRef<str>) -> Self {
        let message = Message::new(MessageKind::GroupChat).with_subject(subject);
        Self(Post::message(room, message))
    }
}

impl Operation for SetSubject {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        session.run(self.0).await.map(drop)
    }
}

/// A message for one occupant alone, to be sent like any other.
pub fn private_message(occupant: impl Into<Address>, body: impl AsRef<str>) -> Message {
    Message::chat(occupant, body).with_child(User::new())
}

/// Whether `message` is between two occupants, so that the resource in its address is a
/// nickname. Such messages of the rooms that we are in are marked if their senders did not.
pub fn is_private(message: &Message) -> bool {
    matches!(message.kind(), MessageKind::Chat | MessageKind::Normal)
        && message.sender().is_none_or(|sender| !sender.is_bare())
        && message.recipient().is_none_or(|it| !it.is_bare())
        && message.child("x", NS_USER).is_some()
}

pub(crate) fn as_group_chat(message: Message) -> Message {
    if message.kind() == MessageKind::GroupChat {
        return message;
    }
    let element = Element::from(message).with_attr("type", MessageKind::GroupChat.name());
    element.try_into().expect("any type suits a message")
}
