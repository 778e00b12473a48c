use std::fmt;

use super::{Address, AddressError, Condition, Envelope, Stanza, StanzaError, redact};
use crate::xml::Element;

/// Well-formed XML that breaks the rules for a stanza, kept whole.
#[derive(Clone, Eq, PartialEq, thiserror::Error)]
#[error("invalid <{}/>: {defect}", element.name())]
pub struct InvalidStanza {
    element: Element,
    defect: Defect,
}

impl InvalidStanza {
    pub(crate) fn new(element: Element, defect: Defect) -> Self {
        Self { element, defect }
    }

    /// The element as it came.
    pub fn element(&self) -> &Element {
        &self.element
    }

    /// What is wrong with it.
    pub fn defect(&self) -> Defect {
        self.defect
    }

    /// The error to send back. There is none for an error or a result, or when the sender's
    /// address is what is wrong.
    pub fn bounce(&self) -> Option<Stanza> {
        let condition = match self.defect {
            Defect::NotAStanza | Defect::OtherKind | Defect::From(_) | Defect::Unanswerable => {
                return None;
            }
            _ if matches!(self.element.attr("type"), Some("error" | "result")) => return None,
            Defect::To(_) => Condition::JidMalformed,
            _ => Condition::BadRequest,
        };
        let address = |name| Address::new(self.element.attr(name)?).ok();
        let original = Envelope {
            element: Element::new(self.element.name(), super::NS)
                .with_attr("id", self.element.attr("id").unwrap_or_default()),
            from: address("from"),
            to: address("to"),
        };
        let error = StanzaError::new(condition).with_text(self.defect.to_string());
        original.error_reply(error).element.try_into().ok()
    }
}

impl fmt::Debug for InvalidStanza {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "InvalidStanza({:?}, {})",
            self.defect,
            redact(self.element.view())
        )
    }
}

/// What makes a stanza invalid.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Defect {
    /// It is not a message, presence or iq in `jabber:client`.
    #[error("it is not a message, presence or iq")]
    NotAStanza,
    /// It is a stanza, but not of the kind asked for.
    #[error("it is another kind of stanza")]
    OtherKind,
    /// `from` is not an address.
    #[error("in 'from', {0}")]
    From(AddressError),
    /// `to` is not an address.
    #[error("in 'to', {0}")]
    To(AddressError),
    /// A presence or iq has a type that does not exist.
    #[error("its type is missing or unknown")]
    Type,
    /// An iq has no id.
    #[error("it has no id")]
    Id,
    /// A get or set does not have exactly one child.
    #[error("a request must have exactly one child")]
    Payload,
    /// A component got a request with no sender, or for another domain. A reply would make the
    /// server end the stream.
    #[error("its reply would be misaddressed")]
    Unanswerable,
}
