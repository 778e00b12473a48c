//! Our posts that wait for the room's answer, and how to know their reflections.

use super::visit::{Visit, Waiter};
use crate::dispatch;
use crate::ext::hints;
use crate::ext::ids::{self, OriginId};
use crate::ext::muc::Info;
use crate::stanza::{Message, StanzaError};
use crate::xml::{Element, ElementRef};

#[derive(Debug)]
pub(super) struct Posting {
    id: String,
    origin_id: String,
    content: Content,
    /// The first part, where a gateway reflects the text line by line.
    reflection: Option<Message>,
    pub(super) waiter: Waiter<Message>,
}

/// What is left to go by in a room that rewrites ids.
#[derive(Debug)]
enum Content {
    Subject(String),
    /// The text that has yet to come back, without white space, which gateways change.
    Text(String),
    Payloads(Vec<Element>),
}

impl Visit {
    pub(crate) fn is_posting(&self, id: &str) -> bool {
        self.posts.iter().any(|post| post.id == id)
    }

    /// Adds an origin id, by which to know the reflection in a room that rewrites ids.
    pub(crate) fn expect_reflection(
        &mut self,
        id: String,
        message: &mut Message,
        waiter: Waiter<Message>,
    ) {
        if origin_id(message).is_none() {
            message.push_child(OriginId::new(&id));
        }
        self.posts.push(Posting {
            origin_id: origin_id(message).unwrap_or(&id).into(),
            content: Content::of(message),
            reflection: None,
            id,
            waiter,
        });
    }

    pub(crate) fn end_post(&mut self, is_unanswered: bool) {
        self.posts.retain(|post| !post.waiter.is_abandoned());
        if is_unanswered {
            self.doubt();
        }
    }

    /// Says whether a post has this id.
    pub(super) fn refuse_post(&mut self, id: Option<&str>, error: StanzaError) -> bool {
        let Some(index) = self.posts.iter().position(|post| id == Some(&post.id)) else {
            return false;
        };
        let error = dispatch::Error::Refused(error);
        self.posts.remove(index).waiter.complete(Err(error.into()));
        true
    }

    /// Whether `message` has the id or the origin id of a post that waits.
    pub(super) fn names_post(&self, message: &Message) -> bool {
        self.posts.iter().any(|post| post.is_named_by(message))
    }

    /// Ends the post, if any, that `message` reflects. That is from us or from the room itself,
    /// and is not history.
    pub(super) fn end_reflected(&mut self, message: &Message) {
        let named = self.posts.iter().position(|it| it.is_named_by(message));
        if let Some(index) = named.or_else(|| self.find_by_content(message)) {
            let post = self.posts.remove(index);
            let reflection = post.reflection.unwrap_or_else(|| message.clone());
            post.waiter.complete(Ok(reflection));
        }
    }

    /// A room keeps our order, so the oldest post that fits is the one.
    fn find_by_content(&mut self, message: &Message) -> Option<usize> {
        if self.posts.is_empty() {
            return None;
        }
        // Where ids survive, one that we do not know is that of another of our devices.
        let is_anonymous = message.sender() == Some(&self.room.own_address)
            && origin_id(message).is_none()
            && !self.room.info().is_some_and(Info::keeps_ids);
        let heard = Content::of(message);
        let fits = |post: &Posting| match (&post.content, &heard) {
            // Some services write the change of subject anew.
            (Content::Subject(said), Content::Subject(heard)) => said == heard,
            (Content::Text(said), Content::Text(heard)) => {
                is_anonymous && said.starts_with(heard) && said.is_empty() == heard.is_empty()
            }
            (Content::Payloads(said), Content::Payloads(heard)) => {
                is_anonymous && !said.is_empty() && said.iter().all(|it| heard.contains(it))
            }
            _ => false,
        };
        let index = self.posts.iter().position(fits)?;
        let post = &mut self.posts[index];
        if let (Content::Text(said), Content::Text(heard)) = (&mut post.content, &heard)
            && said.len() > heard.len()
        {
            said.drain(..heard.len());
            post.reflection.get_or_insert_with(|| message.clone());
            return None;
        }
        Some(index)
    }
}

impl Posting {
    fn is_named_by(&self, message: &Message) -> bool {
        message.id() == Some(&self.id) || origin_id(message) == Some(&self.origin_id)
    }
}

impl Content {
    fn of(message: &Message) -> Self {
        if let Some(subject) = new_subject(message) {
            return Self::Subject(subject.into());
        }
        if let Some(body) = message.body() {
            return Self::Text(body.split_whitespace().collect());
        }
        let is_payload = |it: &ElementRef<'_>| !matches!(it.ns(), ids::NS | hints::NS);
        let payloads = message.element().children().filter(is_payload);
        Self::Payloads(payloads.map(|it| it.to_element()).collect())
    }
}

/// With a body or a thread, a subject is only that of its message.
pub(super) fn new_subject(message: &Message) -> Option<&str> {
    (message.subject()).filter(|_| message.body().is_none() && message.thread().is_none())
}

fn origin_id(message: &Message) -> Option<&str> {
    message.child("origin-id", ids::NS)?.attr("id")
}
