//! Addresses, the three kinds of stanza, and their errors.
//!
//! A stanza is its [`Element`] with the addresses prepared, so nothing that a peer sent is
//! dropped. In memory it is always in `jabber:client`, whichever stream it came from.

#[macro_use]
mod envelope;
mod address;
mod error;
mod invalid;
mod iq;
mod message;
mod payload;
mod prepare;
mod presence;
mod redact;

pub use address::{Address, AddressError, BareAddress};
pub use error::{Condition, ErrorKind, StanzaError};
pub use invalid::{Defect, InvalidStanza};
pub use iq::{Iq, IqKind};
pub use message::{Message, MessageKind};
pub use payload::{Payload, PayloadError, Read, parse_bool};
pub use presence::{Presence, PresenceKind, Show};
pub use redact::redact;

use envelope::Envelope;

use crate::xml::Element;

/// The namespace of every stanza in memory.
pub const NS: &str = "jabber:client";

/// A message, a presence or an iq. XMPP has no other kind, so this enum will not grow.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Stanza {
    /// Something pushed to an entity.
    Message(Message),
    /// Availability, or a subscription to it.
    Presence(Presence),
    /// A request or its reply.
    Iq(Iq),
}

impl Stanza {
    /// Whether `element` is named like a stanza of a stream whose namespace is `content_ns`.
    #[inline]
    pub fn is_stanza(element: &Element, content_ns: &str) -> bool {
        let is = |name| element.is(name, content_ns);
        is("message") || is("presence") || is("iq")
    }

    /// Whether the type is `error`.
    pub fn is_error(&self) -> bool {
        self.element().attr("type") == Some("error")
    }

    /// The error to send back, or `None` for an error or a result, which are never answered.
    pub fn bounce(&self, error: impl Into<StanzaError>) -> Option<Self> {
        match self {
            _ if self.is_error() => None,
            Self::Message(message) => Some(message.error_reply(error).into()),
            Self::Presence(presence) => Some(presence.error_reply(error).into()),
            Self::Iq(iq) => iq.is_request().then(|| iq.error_reply(error).into()),
        }
    }

    /// Like `try_from`, for an element that is named like a stanza. It shares `known`'s text where an
    /// address equals it.
    #[inline]
    pub(crate) fn read(element: Element, known: Option<&Address>) -> Result<Self, InvalidStanza> {
        let [from, to, kind] = element.view().attrs_named(["from", "to", "type"]);
        let from = from.map(Address::new).transpose();
        let to = match known {
            Some(known) if to == Some(known.as_str()) => Ok(Some(known.clone())),
            _ => to.map(Address::new).transpose(),
        };
        let (from, to) = match (from, to) {
            (Ok(from), Ok(to)) => (from, to),
            (Err(error), _) => return Err(InvalidStanza::new(element, Defect::From(error))),
            (_, Err(error)) => return Err(InvalidStanza::new(element, Defect::To(error))),
        };
        match element.name() {
            "message" => {
                let kind = kind.and_then(MessageKind::from_name);
                Ok(Self::Message(Message::read(
                    Envelope { element, from, to },
                    kind,
                )))
            }
            "presence" => {
                let kind = kind.map_or(Some(PresenceKind::Available), PresenceKind::from_name);
                Presence::read(Envelope { element, from, to }, kind).map(Self::Presence)
            }
            _ => {
                let kind = kind.and_then(IqKind::from_name);
                Iq::read(Envelope { element, from, to }, kind).map(Self::Iq)
            }
        }
    }

    fn envelope(&self) -> &Envelope {
        match self {
            Self::Message(message) => &message.envelope,
            Self::Presence(presence) => &presence.envelope,
            Self::Iq(iq) => &iq.envelope,
        }
    }

    fn envelope_mut(&mut self) -> &mut Envelope {
        match self {
            Self::Message(message) => &mut message.envelope,
            Self::Presence(presence) => &mut presence.envelope,
            Self::Iq(iq) => &mut iq.envelope,
        }
    }

    fn into_envelope(self) -> Envelope {
        match self {
            Self::Message(message) => message.envelope,
            Self::Presence(presence) => presence.envelope,
            Self::Iq(iq) => iq.envelope,
        }
    }
}

common_methods!(Stanza);

impl TryFrom<Element> for Stanza {
    type Error = InvalidStanza;

    fn try_from(element: Element) -> Result<Self, InvalidStanza> {
        match Self::is_stanza(&element, NS) {
            true => Self::read(element, None),
            false => Err(InvalidStanza::new(element, Defect::NotAStanza)),
        }
    }
}

/// Why text is not a stanza.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// It is not XML.
    #[error(transparent)]
    Xml(#[from] crate::xml::Error),
    /// It is XML, but not a valid stanza of the kind asked for.
    #[error(transparent)]
    Invalid(#[from] InvalidStanza),
}

#[cfg(test)]
mod tests;
