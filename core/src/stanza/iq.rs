use super::{Defect, Envelope, InvalidStanza, NS, Payload, PayloadError, StanzaError};
use crate::xml::{Element, ElementRef};

/// A request, or the one reply that it gets.
#[derive(Clone, Eq, PartialEq)]
pub struct Iq {
    pub(super) envelope: Envelope,
    kind: IqKind,
}

impl Iq {
    /// A request for information.
    pub fn new_get(payload: impl Into<Element>) -> Self {
        Self::new(IqKind::Get).with_child(payload)
    }

    /// A request to change something.
    pub fn new_set(payload: impl Into<Element>) -> Self {
        Self::new(IqKind::Set).with_child(payload)
    }

    /// The type.
    pub fn kind(&self) -> IqKind {
        self.kind
    }

    /// Whether it is a get or a set.
    pub fn is_request(&self) -> bool {
        matches!(self.kind, IqKind::Get | IqKind::Set)
    }

    /// The first child that is not the error.
    pub fn payload(&self) -> Option<ElementRef<'_>> {
        self.element()
            .children()
            .find(|child| !child.is("error", NS))
    }

    /// The payload, if this is a request of type `kind` for this name and namespace.
    pub fn asks(&self, kind: IqKind, name: &str, ns: &str) -> Option<ElementRef<'_>> {
        self.payload()
            .filter(|payload| self.kind == kind && payload.is(name, ns))
    }

    /// Reads a payload that has to be there.
    pub fn require<P: Payload>(&self) -> Result<P, PayloadError> {
        self.get()?
            .ok_or_else(|| PayloadError::missing_child(self.element().view(), P::NAME))
    }

    /// An empty result for this request.
    pub fn result(&self) -> Self {
        Self {
            envelope: self.envelope.reply("result"),
            kind: IqKind::Result,
        }
    }

    /// The error reply to this request.
    pub fn error_reply(&self, error: impl Into<StanzaError>) -> Self {
        Self {
            envelope: self.envelope.error_reply(error.into()),
            kind: IqKind::Error,
        }
    }

    fn new(kind: IqKind) -> Self {
        Self {
            envelope: Envelope::new("iq", Some(kind.name())),
            kind,
        }
    }

    pub(super) fn read(envelope: Envelope, kind: Option<IqKind>) -> Result<Self, InvalidStanza> {
        let element = &envelope.element;
        let defect = match kind {
            None => Defect::Type,
            Some(_) if element.attr("id").is_none() => Defect::Id,
            Some(IqKind::Get | IqKind::Set) if element.children().take(2).count() != 1 => {
                Defect::Payload
            }
            Some(kind) => return Ok(Self { envelope, kind }),
        };
        Err(InvalidStanza::new(envelope.element, defect))
    }
}

stanza_kind!(Iq);

keywords! {
    /// The types of [`Iq`].
    pub enum IqKind {
        /// Asks for information.
        Get = "get",
        /// Asks for a change.
        Set = "set",
        /// The request succeeded.
        Result = "result",
        /// The request failed.
        Error = "error",
    }
}
