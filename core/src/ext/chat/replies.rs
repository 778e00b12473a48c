//! Replies (XEP-0461).

use super::{Entry, Error, Fallback, NS_REPLY, Reference};
use crate::stanza::{Address, Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// Marks a message as the answer to an earlier one.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Reply {
    id: String,
    to: Option<Address>,
}

impl Reply {
    /// To the message with this id, which `to` wrote.
    pub fn new(id: impl Into<String>, to: impl Into<Address>) -> Self {
        Self {
            id: id.into(),
            to: Some(to.into()),
        }
    }

    /// The id of the earlier message.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Who is said to have written it.
    pub fn to(&self) -> Option<&Address> {
        self.to.as_ref()
    }

    /// Both sides of a conversation may have used the id, so the address counts too.
    pub(super) fn names(&self, original: &Reference) -> bool {
        let is_by = |to: &Address| to.bare_str() == original.sender().bare_str();
        // Occupants know us by a nickname, which is not the sender of what we wrote to them.
        let is_with_occupant = !original.conversation().is_bare();
        original.has_public_id(&self.id)
            && (original.is_group_chat() || is_with_occupant || self.to().is_none_or(is_by))
    }
}

impl Payload for Reply {
    const NAME: &str = "reply";
    const NS: &str = NS_REPLY;

    fn read(reply: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            id: reply.required("id")?,
            to: reply.optional("to")?,
        })
    }
}

impl From<Reply> for Element {
    fn from(reply: Reply) -> Self {
        Self::new("reply", NS_REPLY)
            .with_attr("id", reply.id)
            .with_optional_attr("to", reply.to)
    }
}

impl Reference {
    /// The message that answers this one.
    pub fn reply(&self, body: impl AsRef<str>) -> Result<Message, Error> {
        // An occupant must not learn our real address from an answer to our own private message.
        let is_secret = self.is_own() && !self.conversation().is_bare();
        let reply = Reply {
            id: self.public_id()?.into(),
            to: (!is_secret).then(|| self.sender().clone()),
        };
        Ok(self.follow_up(reply).with_body(body))
    }
}

impl Entry {
    /// The message that answers this one, and quotes it for clients that do not know replies.
    pub fn reply_with_quote(&self, body: impl AsRef<str>) -> Result<Message, Error> {
        let text = self.text().unwrap_or_default();
        let quote: String = text.lines().flat_map(|line| ["> ", line, "\n"]).collect();
        let fallback = Fallback::new(NS_REPLY).with_range(0..quote.chars().count());
        Ok(self
            .reference()
            .reply(quote + body.as_ref())?
            .with_child(fallback))
    }
}
