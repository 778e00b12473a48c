//! Push notifications (XEP-0357): having the server wake a device that is not connected.
//!
//! The service, the node and the secret come from the application's own push server.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::{Address, ext::push::Enable};
//!
//! async fn wake_me(session: &mut Session, service: Address, secret: &str) -> Result<(), Error> {
//!     session.run(Enable::new(service).with_node("device-7").with_option("secret", secret)).await
//! }
//! ```

use super::disco::Supports;
use super::forms::{Form, Value};
use super::pubsub::Config;
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, Iq, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "urn:xmpp:push:0";

/// Has the server notify a push service. Servers tie it to a session, so run it in each new one.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Enable {
    service: Address,
    node: Option<String>,
    options: Option<Form>,
}

impl Enable {
    /// Notifies `service`.
    pub fn new(service: impl Into<Address>) -> Self {
        Self {
            service: service.into(),
            node: None,
            options: None,
        }
    }

    /// Names the node that the service made for this device.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// Adds an option that goes with each notification.
    pub fn with_option(mut self, var: &str, value: impl Into<Value>) -> Self {
        let options = self
            .options
            .unwrap_or_else(|| Form::submission(Config::PUBLISH_FORM_TYPE));
        self.options = Some(options.with_value(var, value));
        self
    }

    /// The push service.
    pub fn service(&self) -> &Address {
        &self.service
    }

    /// The device's node.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// The options that go with each notification.
    pub fn options(&self) -> Option<&Form> {
        self.options.as_ref()
    }
}

impl Operation for Enable {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        set(session, self.into()).await
    }
}

impl Payload for Enable {
    const NAME: &str = "enable";
    const NS: &str = NS;

    fn read(enable: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            service: enable.required("jid")?,
            node: enable.optional("node")?,
            options: Form::find(enable)?,
        })
    }
}

impl From<Enable> for Element {
    fn from(enable: Enable) -> Self {
        Self::new("enable", NS)
            .with_attr("jid", enable.service)
            .with_optional_attr("node", enable.node)
            .with_optional_child(enable.options)
    }
}

/// Stops notifications to a push service.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Disable {
    service: Address,
    node: Option<String>,
}

impl Disable {
    /// Stops those of all our devices to `service`.
    pub fn new(service: impl Into<Address>) -> Self {
        Self {
            service: service.into(),
            node: None,
        }
    }

    /// Stops only those of one device.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// The push service.
    pub fn service(&self) -> &Address {
        &self.service
    }

    /// The one device's node.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }
}

impl Operation for Disable {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        set(session, self.into()).await
    }
}

impl Payload for Disable {
    const NAME: &str = "disable";
    const NS: &str = NS;

    fn read(disable: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            service: disable.required("jid")?,
            node: disable.optional("node")?,
        })
    }
}

impl From<Disable> for Element {
    fn from(disable: Disable) -> Self {
        Self::new("disable", NS)
            .with_attr("jid", disable.service)
            .with_optional_attr("node", disable.node)
    }
}

/// What a server publishes to a push service.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Notification {
    summary: Option<Form>,
    extensions: Vec<Element>,
}

impl Notification {
    /// Says only that something happened.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a field of the summary, such as `message-count`.
    pub fn with_value(mut self, var: &str, value: impl Into<Value>) -> Self {
        let summary = self.summary.unwrap_or_else(|| Form::submission(SUMMARY));
        self.summary = Some(summary.with_value(var, value));
        self
    }

    /// What happened, as far as the server tells.
    pub fn summary(&self) -> Option<&Form> {
        self.summary.as_ref()
    }

    /// The other children.
    pub fn extensions(&self) -> &[Element] {
        &self.extensions
    }
}

impl Payload for Notification {
    const NAME: &str = "notification";
    const NS: &str = NS;

    fn read(notification: ElementRef<'_>) -> Result<Self, PayloadError> {
        let others = notification
            .children()
            .filter(|child| !Form::matches(*child));
        Ok(Self {
            summary: Form::find(notification)?,
            extensions: others.map(Element::from).collect(),
        })
    }
}

impl From<Notification> for Element {
    fn from(notification: Notification) -> Self {
        Self::new("notification", NS)
            .with_optional_child(notification.summary)
            .with_children(notification.extensions)
    }
}

async fn set(session: &mut Session, payload: Element) -> Result<(), Error> {
    if !session.run(Supports::account(NS)).await? {
        return Err(Error::Unsupported(NS));
    }
    session.request(Iq::new_set(payload)).await.map(drop)
}

const SUMMARY: &str = "urn:xmpp:push:summary";
