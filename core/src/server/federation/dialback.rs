//! The elements of dialback (XEP-0220), and its keys (XEP-0185).

use base16ct::lower::encode_string as hex;
use hmac::{Hmac, KeyInit as _, Mac as _};
use sha2::{Digest as _, Sha256};

use super::{Pair, domain};
use crate::stanza::StanzaError;
use crate::stream::{Condition, StreamError, ns};
use crate::xml::Element;
use crate::{BareAddress, Secret};

/// Makes the keys of our domains.
pub(crate) struct Keys(Secret);

impl Keys {
    pub(super) fn new(secret: &Secret) -> Self {
        Self(hex(&Sha256::digest(secret.expose())).into())
    }

    /// The key for a stream that we opened, to which the other server gave this id.
    pub(crate) fn key(&self, pair: &Pair, stream_id: &str) -> Secret {
        let mac = Hmac::<Sha256>::new_from_slice(self.0.expose().as_bytes())
            .expect("HMAC takes a key of any length")
            .chain_update(format!("{} {} {stream_id}", pair.remote, pair.local));
        hex(&mac.finalize().into_bytes()).into()
    }
}

/// The answer to a `<db:result/>` or a `<db:verify/>`.
#[derive(Debug)]
pub(crate) enum Verdict {
    Valid,
    Invalid,
    Error(StanzaError),
}

impl Verdict {
    /// `None` for a request.
    pub(super) fn read(element: &Element) -> Option<Self> {
        Some(match element.attr("type")? {
            "valid" => Self::Valid,
            "invalid" => Self::Invalid,
            _ => Self::Error(StanzaError::read(element.child("error", ns::SERVER))),
        })
    }

    /// Makes `element` say this.
    pub(crate) fn mark(self, element: Element) -> Element {
        match self {
            Self::Valid => element.with_attr("type", "valid"),
            Self::Invalid => element.with_attr("type", "invalid"),
            Self::Error(error) => {
                let mut error = Element::from(error);
                error.move_namespace(ns::CLIENT, ns::SERVER);
                element.with_attr("type", "error").with_child(error)
            }
        }
    }
}

impl Pair {
    /// The domains of a dialback element that we received.
    pub(crate) fn of(element: &Element) -> Option<Self> {
        let read = |name| -> Option<BareAddress> { domain(element.attr(name)?) };
        Some(Self {
            local: read("to")?,
            remote: read("from")?,
        })
    }

    /// An empty `result` or `verify` for us to send.
    pub(crate) fn dialback(&self, name: &str) -> Element {
        Element::new(name, ns::DIALBACK)
            .with_attr("from", &self.local)
            .with_attr("to", &self.remote)
    }
}

/// For an answer that matches no request on its own stream (XEP-0220, section 3.1).
pub(crate) fn unasked() -> StreamError {
    StreamError::new(Condition::NotAuthorized).with_text("nobody asked for this dialback answer")
}
