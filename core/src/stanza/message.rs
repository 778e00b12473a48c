use super::envelope::first_run;
use super::{Address, Envelope, NS, StanzaError};
use crate::xml::Element;

/// A message.
///
/// ```
/// use tercet::{Address, Message};
///
/// let bo: Address = "bo@example.org".parse()?;
/// let message = Message::chat(&bo, "1 < 2");
/// assert_eq!(message.body(), Some("1 < 2"));
/// assert!(message.to_string().contains("<body>1 &lt; 2</body>"));
/// # Ok::<(), tercet::stanza::AddressError>(())
/// ```
#[derive(Clone, Eq, PartialEq)]
pub struct Message {
    pub(super) envelope: Envelope,
    kind: MessageKind,
}

impl Message {
    /// An empty message.
    pub fn new(kind: MessageKind) -> Self {
        let name = Some(kind.name()).filter(|_| kind != MessageKind::Normal);
        Self {
            envelope: Envelope::new("message", name),
            kind,
        }
    }

    /// A one-to-one message.
    pub fn chat(to: impl Into<Address>, body: impl AsRef<str>) -> Self {
        Self::new(MessageKind::Chat)
            .with_recipient(to)
            .with_body(body)
    }

    /// A message to everyone in a room.
    pub fn group_chat(room: impl Into<Address>, body: impl AsRef<str>) -> Self {
        Self::new(MessageKind::GroupChat)
            .with_recipient(room.into().to_bare())
            .with_body(body)
    }

    /// The type. A missing or unknown one is `Normal`.
    pub fn kind(&self) -> MessageKind {
        self.kind
    }

    /// The first body in the message's own language, or else the first of all.
    ///
    /// RFC 6121 forbids elements in a body. If there are some, this is only its first run of text,
    /// and [`element`](Self::element) has the rest.
    pub fn body(&self) -> Option<&str> {
        self.envelope.text("body", None)
    }

    /// The first body in `lang`, or else [`body`](Self::body).
    pub fn body_in(&self, lang: &str) -> Option<&str> {
        self.envelope.text("body", Some(lang))
    }

    /// Every body with its language, repeats included.
    pub fn bodies(&self) -> impl Iterator<Item = (Option<&str>, &str)> {
        self.envelope.texts("body")
    }

    /// The subject, chosen as the body is.
    pub fn subject(&self) -> Option<&str> {
        self.envelope.text("subject", None)
    }

    /// The conversation that the message belongs to.
    pub fn thread(&self) -> Option<&str> {
        self.child("thread", NS).map(first_run)
    }

    /// Sets the body in the message's own language.
    pub fn with_body(mut self, body: impl AsRef<str>) -> Self {
        self.envelope.set_text("body", body.as_ref());
        self
    }

    /// Adds a body in another language.
    pub fn with_body_in(self, lang: &str, body: impl AsRef<str>) -> Self {
        self.with_child(
            Element::new("body", NS)
                .with_attr("xml:lang", lang)
                .with_text(body),
        )
    }

    /// Sets the subject.
    pub fn with_subject(mut self, subject: impl AsRef<str>) -> Self {
        self.envelope.set_text("subject", subject.as_ref());
        self
    }

    /// Sets the thread.
    pub fn with_thread(mut self, thread: impl AsRef<str>) -> Self {
        self.envelope.set_text("thread", thread.as_ref());
        self
    }

    /// An answer in the same thread: to the room for a group chat, otherwise to the sender.
    pub fn reply(&self, body: impl AsRef<str>) -> Self {
        let (kind, to) = match self.kind {
            MessageKind::GroupChat => (self.kind, self.sender().map(|from| from.to_bare().into())),
            MessageKind::Normal => (self.kind, self.sender().cloned()),
            _ => (MessageKind::Chat, self.sender().cloned()),
        };
        let mut reply = Self::new(kind);
        reply.set_recipient(to);
        // A component answers from whichever of its addresses was written to.
        reply.set_sender(self.recipient().cloned());
        if let Some(thread) = self.child("thread", NS) {
            reply.push_child(thread);
        }
        reply.with_body(body)
    }

    /// The error reply to this message.
    pub fn error_reply(&self, error: impl Into<StanzaError>) -> Self {
        Self {
            envelope: self.envelope.error_reply(error.into()),
            kind: MessageKind::Error,
        }
    }

    /// Sets or removes an attribute that means nothing on the wire.
    pub(crate) fn set_local_attr(&mut self, name: &str, value: Option<&str>) {
        self.envelope.set_attr(name, value);
    }

    pub(super) fn read(envelope: Envelope, kind: Option<MessageKind>) -> Self {
        Self {
            envelope,
            kind: kind.unwrap_or(MessageKind::Normal),
        }
    }
}

stanza_kind!(Message);

keywords! {
    /// The types of [`Message`].
    pub enum MessageKind {
        /// A message outside any conversation.
        Normal = "normal",
        /// Part of a one-to-one conversation.
        Chat = "chat",
        /// Part of a conversation in a room.
        GroupChat = "groupchat",
        /// A notice that expects no answer and is not stored.
        Headline = "headline",
        /// An earlier message failed.
        Error = "error",
    }
}
