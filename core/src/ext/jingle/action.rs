//! The `<jingle/>` element.

use std::fmt;

use super::{NS, Reason};
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

keywords! {
    /// What an [`Action`] does.
    pub enum Verb {
        /// Takes a content that was added.
        ContentAccept = "content-accept",
        /// Offers another content.
        ContentAdd = "content-add",
        /// Changes who sends.
        ContentModify = "content-modify",
        /// Refuses a content that was added.
        ContentReject = "content-reject",
        /// Ends a content.
        ContentRemove = "content-remove",
        /// Tells something about a content's application.
        DescriptionInfo = "description-info",
        /// Tells something about a content's security.
        SecurityInfo = "security-info",
        /// Takes the session.
        SessionAccept = "session-accept",
        /// Tells something about the session. An empty one is a ping.
        SessionInfo = "session-info",
        /// Offers a session.
        SessionInitiate = "session-initiate",
        /// Ends the session.
        SessionTerminate = "session-terminate",
        /// Takes a transport in the place of the old.
        TransportAccept = "transport-accept",
        /// Tells something about a content's transport, such as a candidate.
        TransportInfo = "transport-info",
        /// Refuses a transport in the place of the old.
        TransportReject = "transport-reject",
        /// Offers another transport.
        TransportReplace = "transport-replace",
    }
}

keywords! {
    /// A side of a session.
    pub enum Role {
        /// The side that offered it.
        Initiator = "initiator",
        /// The other.
        Responder = "responder",
    }
}

keywords! {
    /// Who sends a content's data.
    pub enum Senders {
        /// Both sides.
        Both = "both",
        /// The side that offered the session.
        Initiator = "initiator",
        /// The other.
        Responder = "responder",
        /// Neither.
        None = "none",
    }
}

/// One step of a session. `Debug` leaves out the details, which hold addresses and keys.
#[derive(Clone, Eq, PartialEq)]
pub struct Action {
    verb: Verb,
    contents: Vec<Content>,
    reason: Option<Reason>,
    payloads: Vec<Element>,
}

/// One thing that a session carries: what it is, and how it travels.
#[derive(Clone, Eq, PartialEq)]
pub struct Content {
    name: String,
    creator: Role,
    senders: Senders,
    description: Option<Element>,
    transport: Option<Element>,
    security: Option<Element>,
}

impl Action {
    /// With nothing in it yet.
    pub fn new(verb: Verb) -> Self {
        Self {
            verb,
            contents: Vec::new(),
            reason: None,
            payloads: Vec::new(),
        }
    }

    /// Adds a content.
    pub fn with_content(mut self, content: Content) -> Self {
        self.contents.push(content);
        self
    }

    /// Says why.
    pub fn with_reason(mut self, reason: impl Into<Reason>) -> Self {
        self.reason = Some(reason.into());
        self
    }

    /// Adds a child in another namespace, such as what a `session-info` tells.
    pub fn with_payload(mut self, payload: impl Into<Element>) -> Self {
        self.payloads.push(payload.into());
        self
    }

    /// What it does.
    pub fn verb(&self) -> Verb {
        self.verb
    }

    /// The contents that it is about.
    pub fn contents(&self) -> &[Content] {
        &self.contents
    }

    /// Why.
    pub fn reason(&self) -> Option<&Reason> {
        self.reason.as_ref()
    }

    /// The children in other namespaces.
    pub fn payloads(&self) -> &[Element] {
        &self.payloads
    }

    pub(in crate::ext) fn content(&self, name: &str) -> Option<&Content> {
        self.contents.iter().find(|it| it.name == name)
    }

    pub(in crate::ext) fn payload(&self, name: &str, ns: &str) -> Option<&Element> {
        self.payloads.iter().find(|it| it.is(name, ns))
    }

    /// The namespace of the first description.
    pub(in crate::ext) fn application(&self) -> Option<&str> {
        Some(self.contents.first()?.description.as_ref()?.ns())
    }
}

/// The session's id is left to the [`Dialog`](super::Dialog).
impl Payload for Action {
    const NAME: &str = "jingle";
    const NS: &str = NS;

    fn read(jingle: ElementRef<'_>) -> Result<Self, PayloadError> {
        let contents = jingle.children_named("content", NS).map(Content::read);
        let payloads = jingle.children().filter(|it| it.ns() != NS);
        Ok(Self {
            verb: jingle.required("action")?,
            contents: contents.collect::<Result<_, _>>()?,
            reason: Reason::find(jingle)?,
            payloads: payloads.map(ElementRef::to_element).collect(),
        })
    }
}

impl From<Action> for Element {
    fn from(action: Action) -> Self {
        Self::new(Action::NAME, NS)
            .with_attr("action", action.verb.name())
            .with_children(action.contents.into_iter().map(Content::write))
            .with_optional_child(action.reason)
            .with_children(action.payloads)
    }
}

impl Content {
    /// One that the initiator has made, and both sides send.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            creator: Role::Initiator,
            senders: Senders::Both,
            description: None,
            transport: None,
            security: None,
        }
    }

    /// Says which side has made it.
    pub fn with_creator(mut self, creator: Role) -> Self {
        self.creator = creator;
        self
    }

    /// Says who sends.
    pub fn with_senders(mut self, senders: Senders) -> Self {
        self.senders = senders;
        self
    }

    /// Sets the `<description/>`, whose namespace names the application.
    pub fn with_description(mut self, description: Element) -> Self {
        self.description = Some(description);
        self
    }

    /// Sets the `<transport/>`.
    pub fn with_transport(mut self, transport: Element) -> Self {
        self.transport = Some(transport);
        self
    }

    /// Sets the `<security/>`.
    pub fn with_security(mut self, security: Element) -> Self {
        self.security = Some(security);
        self
    }

    /// Its name in the session.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Which side has made it.
    pub fn creator(&self) -> Role {
        self.creator
    }

    /// Who sends.
    pub fn senders(&self) -> Senders {
        self.senders
    }

    /// What it is.
    pub fn description(&self) -> Option<&Element> {
        self.description.as_ref()
    }

    /// How it travels.
    pub fn transport(&self) -> Option<&Element> {
        self.transport.as_ref()
    }

    /// How it is protected.
    pub fn security(&self) -> Option<&Element> {
        self.security.as_ref()
    }

    /// The same content with nothing inside, for an action that refers to it.
    pub fn reference(&self) -> Self {
        (Self::new(&self.name).with_creator(self.creator)).with_senders(self.senders)
    }

    fn read(content: ElementRef<'_>) -> Result<Self, PayloadError> {
        let child = |name| content.children().find(|it| it.name() == name);
        Ok(Self {
            name: content.required("name")?,
            creator: content.optional("creator")?.unwrap_or(Role::Initiator),
            senders: content.optional("senders")?.unwrap_or(Senders::Both),
            description: child("description").map(ElementRef::to_element),
            transport: child("transport").map(ElementRef::to_element),
            security: child("security").map(ElementRef::to_element),
        })
    }

    fn write(self) -> Element {
        Element::new("content", NS)
            .with_attr("creator", self.creator.name())
            .with_attr("name", self.name)
            .with_attr("senders", self.senders.name())
            .with_children(
                [self.description, self.transport, self.security]
                    .into_iter()
                    .flatten(),
            )
    }
}

impl Role {
    /// The other side.
    pub fn other(self) -> Self {
        match self {
            Self::Initiator => Self::Responder,
            Self::Responder => Self::Initiator,
        }
    }
}

impl fmt::Debug for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Action({}, {:?})", self.verb, self.contents)
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Content({:?})", self.name)
    }
}
