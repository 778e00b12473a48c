use super::{Defect, Envelope, InvalidStanza, NS, StanzaError};

/// Availability, or a step in subscribing to it.
#[derive(Clone, Eq, PartialEq)]
pub struct Presence {
    pub(super) envelope: Envelope,
    kind: PresenceKind,
}

impl Presence {
    /// An empty presence.
    pub fn new(kind: PresenceKind) -> Self {
        let name = Some(kind.name()).filter(|_| kind != PresenceKind::Available);
        Self {
            envelope: Envelope::new("presence", name),
            kind,
        }
    }

    /// Says that we are here. A server delivers offline messages after the first one.
    pub fn available() -> Self {
        Self::new(PresenceKind::Available)
    }

    /// Says that we are gone.
    pub fn unavailable() -> Self {
        Self::new(PresenceKind::Unavailable)
    }

    /// The type.
    pub fn kind(&self) -> PresenceKind {
        self.kind
    }

    /// How available the sender is. An unknown value reads as plainly available.
    pub fn show(&self) -> Option<Show> {
        Show::from_name(self.element().child_text("show", NS)?.trim())
    }

    /// The status text, chosen as a message's body is.
    pub fn status(&self) -> Option<&str> {
        self.envelope.text("status", None)
    }

    /// The priority; 0 if it is missing or out of range.
    pub fn priority(&self) -> i8 {
        let text = self.element().child_text("priority", NS);
        text.and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }

    /// Sets how available we are.
    pub fn with_show(mut self, show: Show) -> Self {
        self.envelope.set_text("show", show.name());
        self
    }

    /// Sets the status text.
    pub fn with_status(mut self, status: impl AsRef<str>) -> Self {
        self.envelope.set_text("status", status.as_ref());
        self
    }

    /// Sets the priority. A negative one gets no messages sent to the bare address.
    pub fn with_priority(mut self, priority: i8) -> Self {
        self.envelope.set_text("priority", &priority.to_string());
        self
    }

    /// The error reply to this presence.
    pub fn error_reply(&self, error: impl Into<StanzaError>) -> Self {
        Self {
            envelope: self.envelope.error_reply(error.into()),
            kind: PresenceKind::Error,
        }
    }

    pub(super) fn read(
        envelope: Envelope,
        kind: Option<PresenceKind>,
    ) -> Result<Self, InvalidStanza> {
        match kind {
            Some(kind) => Ok(Self { envelope, kind }),
            None => Err(InvalidStanza::new(envelope.element, Defect::Type)),
        }
    }
}

stanza_kind!(Presence);

keywords! {
    /// The types of [`Presence`].
    pub enum PresenceKind {
        /// The sender is here. It is written by leaving the type out.
        Available = "available",
        /// The sender is gone.
        Unavailable = "unavailable",
        /// Asks to see the recipient's presence.
        Subscribe = "subscribe",
        /// Lets the recipient see the sender's presence.
        Subscribed = "subscribed",
        /// Stops seeing the recipient's presence.
        Unsubscribe = "unsubscribe",
        /// Refuses or ends the recipient's subscription.
        Unsubscribed = "unsubscribed",
        /// A server asks for the current presence.
        Probe = "probe",
        /// An earlier presence failed.
        Error = "error",
    }
}

keywords! {
    /// Degrees of availability.
    pub enum Show {
        /// Keen to chat.
        Chat = "chat",
        /// Away for a moment.
        Away = "away",
        /// Away for long.
        ExtendedAway = "xa",
        /// Busy.
        DoNotDisturb = "dnd",
    }
}
