use std::fmt;

use super::ns;
use crate::xml::{self, Element, ElementRef};

/// The error with which one side ends a stream (RFC 6120, section 4.9).
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct StreamError(Box<Parts>);

#[derive(Clone, Debug, Eq, PartialEq)]
struct Parts {
    condition: Condition,
    text: Option<String>,
    other_host: Option<String>,
    application: Option<Element>,
}

impl StreamError {
    /// The namespace of the defined conditions.
    pub const NS: &str = "urn:ietf:params:xml:ns:xmpp-streams";

    /// An error with nothing but its condition.
    pub fn new(condition: Condition) -> Self {
        Self(Box::new(Parts {
            condition,
            text: None,
            other_host: None,
            application: None,
        }))
    }

    /// Sends the peer to `host`, which may have a port.
    pub fn see_other_host(host: impl AsRef<str>) -> Self {
        let mut error = Self::new(Condition::SeeOtherHost);
        error.0.other_host = Some(xml::clean(host.as_ref()).into_owned());
        error
    }

    /// Adds an explanation, without the characters that XML forbids.
    #[must_use]
    pub fn with_text(mut self, text: impl AsRef<str>) -> Self {
        self.0.text = Some(xml::clean(text.as_ref()).into_owned());
        self
    }

    /// Adds a condition from an application's own namespace.
    #[must_use]
    pub fn with_application(mut self, condition: Element) -> Self {
        self.0.application = Some(condition);
        self
    }

    /// What went wrong. An unknown condition reads as `undefined-condition`.
    pub fn condition(&self) -> Condition {
        self.0.condition
    }

    /// The explanation.
    pub fn text(&self) -> Option<&str> {
        self.0.text.as_deref()
    }

    /// Where `see-other-host` points.
    pub fn other_host(&self) -> Option<&str> {
        self.0.other_host.as_deref()
    }

    /// The application's own condition.
    pub fn application(&self) -> Option<&Element> {
        self.0.application.as_ref()
    }

    /// Whether the same peer may be welcome later. It is not when it was replaced by another
    /// login, is not authorised, or asked for a domain or a protocol that is not served.
    pub fn is_transient(&self) -> bool {
        !matches!(
            self.0.condition,
            Condition::Conflict
                | Condition::HostGone
                | Condition::HostUnknown
                | Condition::InvalidNamespace
                | Condition::NotAuthorized
                | Condition::UnsupportedFeature
                | Condition::UnsupportedVersion
        )
    }

    /// Reads whatever is there, since the stream ends however the error is written.
    pub(crate) fn read(element: ElementRef<'_>) -> Self {
        let mut error = Self::new(Condition::UndefinedCondition);
        // Servers from before version 1.0 send nothing but text.
        error.0.text = Some(element.text().trim().to_owned()).filter(|text| !text.is_empty());
        for child in element.children() {
            if child.ns() != Self::NS {
                error.0.application = Some(child.to_element());
            } else if child.name() == "text" {
                error.0.text = Some(child.text().into_owned());
            } else if let Some(condition) = Condition::from_name(child.name()) {
                error.0.condition = condition;
                error.0.other_host =
                    (condition == Condition::SeeOtherHost).then(|| child.text().trim().to_owned());
            }
        }
        error
    }
}

impl From<Condition> for StreamError {
    fn from(condition: Condition) -> Self {
        Self::new(condition)
    }
}

/// The error to send to a peer whose XML was refused.
impl From<xml::Error> for StreamError {
    fn from(error: xml::Error) -> Self {
        let condition = match error.kind() {
            xml::ErrorKind::NotWellFormed => Condition::NotWellFormed,
            xml::ErrorKind::Restricted => Condition::RestrictedXml,
            xml::ErrorKind::UnsupportedEncoding => Condition::UnsupportedEncoding,
            xml::ErrorKind::BadNamespacePrefix => Condition::BadNamespacePrefix,
            xml::ErrorKind::StrayText => Condition::BadFormat,
            xml::ErrorKind::Limit(_) => Condition::PolicyViolation,
        };
        Self::new(condition).with_text(error.to_string())
    }
}

impl From<&StreamError> for Element {
    fn from(error: &StreamError) -> Self {
        let condition = Element::new(error.condition().name(), StreamError::NS)
            .with_text(error.other_host().unwrap_or_default());
        let text = error
            .text()
            .map(|text| Element::new("text", StreamError::NS).with_text(text));
        Element::new("error", ns::STREAMS)
            .with_child(condition)
            .with_optional_child(text)
            .with_optional_child(error.application())
    }
}

impl fmt::Display for StreamError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.condition())?;
        // Quoting escapes whatever control characters the peer sent.
        match self.other_host().or(self.text()) {
            Some(text) => write!(f, " ({text:?})"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for StreamError {}

keywords! {
    /// The defined conditions of a [`StreamError`].
    pub enum Condition {
        /// The XML cannot be processed.
        BadFormat = "bad-format",
        /// A namespace prefix is unsupported or missing.
        BadNamespacePrefix = "bad-namespace-prefix",
        /// Another stream has taken this one's address.
        Conflict = "conflict",
        /// The peer was silent for too long.
        ConnectionTimeout = "connection-timeout",
        /// The domain is no longer served.
        HostGone = "host-gone",
        /// The domain is not served.
        HostUnknown = "host-unknown",
        /// A stanza between servers lacks a valid `to` or `from`.
        ImproperAddressing = "improper-addressing",
        /// The server is broken or misconfigured.
        InternalServerError = "internal-server-error",
        /// `from` is not the authenticated identity.
        InvalidFrom = "invalid-from",
        /// The stream or content namespace is wrong.
        InvalidNamespace = "invalid-namespace",
        /// The XML failed validation.
        InvalidXml = "invalid-xml",
        /// Something was sent before authentication allowed it.
        NotAuthorized = "not-authorized",
        /// The XML is not well-formed.
        NotWellFormed = "not-well-formed",
        /// A local rule, such as a size limit, was broken.
        PolicyViolation = "policy-violation",
        /// The server cannot reach something that it needs for authentication.
        RemoteConnectionFailed = "remote-connection-failed",
        /// The stream has to be made afresh, with new keys.
        Reset = "reset",
        /// The server lacks the resources to serve the stream.
        ResourceConstraint = "resource-constraint",
        /// The XML holds a comment, a processing instruction, a DTD or a custom entity.
        RestrictedXml = "restricted-xml",
        /// Another host serves this stream.
        SeeOtherHost = "see-other-host",
        /// The server is shutting down.
        SystemShutdown = "system-shutdown",
        /// None of the others.
        UndefinedCondition = "undefined-condition",
        /// The encoding is not UTF-8.
        UnsupportedEncoding = "unsupported-encoding",
        /// A mandatory stream feature is not supported.
        UnsupportedFeature = "unsupported-feature",
        /// A top-level element is not supported.
        UnsupportedStanzaType = "unsupported-stanza-type",
        /// The version of XMPP is not supported.
        UnsupportedVersion = "unsupported-version",
    }
}
