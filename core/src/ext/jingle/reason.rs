use std::fmt;

use super::NS;
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

keywords! {
    /// Why a session ends. An unknown one counts as [`GeneralError`](Self::GeneralError).
    pub enum Condition {
        /// There is another session that serves.
        AlternativeSession = "alternative-session",
        /// The user is busy.
        Busy = "busy",
        /// The user has changed their mind.
        Cancel = "cancel",
        /// No connection could be made, or it broke.
        ConnectivityError = "connectivity-error",
        /// The user does not want it.
        Decline = "decline",
        /// Its time is up.
        Expired = "expired",
        /// The application could not do its part.
        FailedApplication = "failed-application",
        /// The transport could not do its part.
        FailedTransport = "failed-transport",
        /// Something else went wrong.
        GeneralError = "general-error",
        /// The device is going offline, or has.
        Gone = "gone",
        /// The application is known, but not in this form.
        IncompatibleParameters = "incompatible-parameters",
        /// What was carried is faulty.
        MediaError = "media-error",
        /// It is not secure enough.
        SecurityError = "security-error",
        /// All went well.
        Success = "success",
        /// There was no answer.
        Timeout = "timeout",
        /// None of the applications is known.
        UnsupportedApplications = "unsupported-applications",
        /// None of the transports is known.
        UnsupportedTransports = "unsupported-transports",
    }
}

/// A condition, with words for people and an application's own detail.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Reason {
    condition: Condition,
    text: Option<String>,
    detail: Option<Box<Element>>,
}

impl Reason {
    /// Only the condition.
    pub fn new(condition: Condition) -> Self {
        Self {
            condition,
            text: None,
            detail: None,
        }
    }

    /// Adds words.
    pub fn with_text(mut self, text: impl Into<String>) -> Self {
        self.text = Some(text.into());
        self
    }

    /// Adds a condition in another namespace.
    pub fn with_detail(mut self, detail: Element) -> Self {
        self.detail = Some(detail.into());
        self
    }

    /// The condition.
    pub fn condition(&self) -> Condition {
        self.condition
    }

    /// The words.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The condition in another namespace.
    pub fn detail(&self) -> Option<&Element> {
        self.detail.as_deref()
    }
}

impl From<Condition> for Reason {
    fn from(condition: Condition) -> Self {
        Self::new(condition)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.condition)?;
        self.text.iter().try_for_each(|it| write!(f, " ({it:?})"))
    }
}

impl Payload for Reason {
    const NAME: &str = "reason";
    const NS: &str = NS;

    fn read(reason: ElementRef<'_>) -> Result<Self, PayloadError> {
        let mut own = reason.children().filter(|it| it.ns() == NS);
        let condition = own.find_map(|it| Condition::from_name(it.name()));
        let detail = reason.children().find(|it| it.ns() != NS);
        Ok(Self {
            condition: condition.unwrap_or(Condition::GeneralError),
            text: reason.child_text("text", NS).map(Into::into),
            detail: detail.map(|it| it.to_element().into()),
        })
    }
}

impl From<Reason> for Element {
    fn from(reason: Reason) -> Self {
        Self::new(Reason::NAME, NS)
            .with_child(Self::new(reason.condition.name(), NS))
            .with_optional_child(reason.text.map(|it| Self::new("text", NS).with_text(it)))
            .with_optional_child(reason.detail.map(|it| *it))
    }
}
