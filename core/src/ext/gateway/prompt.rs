//! Asking a gateway for the address of someone on its network.

use super::NS;
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, Iq, Payload, PayloadError, Read as _};
use crate::xml::{Element, ElementRef};

/// How to ask the user for a contact's name on the other network.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Prompt {
    label: String,
    description: Option<String>,
}

impl Prompt {
    /// With the field's label, such as `Phone number`.
    pub fn new(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            description: None,
        }
    }

    /// Adds a sentence that explains it.
    pub fn with_description(mut self, text: impl Into<String>) -> Self {
        self.description = Some(text.into());
        self
    }

    /// The field's label.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The sentence that explains it.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }
}

impl Payload for Prompt {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            label: query.required_child("prompt", NS)?.text().into(),
            description: query.child_text("desc", NS).map(Into::into),
        })
    }
}

impl From<Prompt> for Element {
    fn from(prompt: Prompt) -> Self {
        let description = prompt
            .description
            .map(|it| Self::new("desc", NS).with_text(it));
        Self::new("query", NS)
            .with_optional_child(description)
            .with_text_child("prompt", NS, prompt.label)
    }
}

/// Gets a gateway's [`Prompt`].
#[derive(Clone, Debug)]
pub struct FetchPrompt(Address);

impl FetchPrompt {
    /// Asks `gateway`.
    pub fn new(gateway: impl Into<Address>) -> Self {
        Self(gateway.into())
    }
}

impl Operation for FetchPrompt {
    type Output = Prompt;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Prompt, Error> {
        let request = Iq::new_get(Element::new("query", NS)).with_recipient(self.0);
        Ok(session.request(request).await?.require()?)
    }
}

/// Gets the address under which a gateway shows someone on its network.
#[derive(Clone, Debug)]
pub struct Translate(Address, String);

impl Translate {
    /// Asks `gateway` about `name`.
    pub fn new(gateway: impl Into<Address>, name: impl Into<String>) -> Self {
        Self(gateway.into(), name.into())
    }
}

impl Operation for Translate {
    type Output = Address;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Address, Error> {
        let reply = session
            .request(Iq::new_set(Prompt::new(self.1)).with_recipient(self.0))
            .await?;
        let query = reply.element().required_child("query", NS)?;
        // Old gateways answer in the element that they were asked in.
        let text = query
            .child_text("jid", NS)
            .or_else(|| query.child_text("prompt", NS));
        let address = Address::new(text.unwrap_or_default().trim());
        Ok(address.map_err(|it| PayloadError::new(it.to_string()))?)
    }
}
