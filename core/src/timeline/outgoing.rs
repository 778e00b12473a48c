//! The stanza for a fact of ours. The queue stores nothing else of a message.

use super::content::{Content, has_ranges};
use super::fact::{Fact, Kind};
use super::folded::Folded;
use crate::ext::chat::{self, Fallback, NS_REPLY, NS_RETRACTION, Reactions, Replace, Retract};
use crate::ext::files::{self, Share};
use crate::ext::hints::Hint;
use crate::ext::ids::OriginId;
use crate::ext::{muc, oob};
use crate::stanza::{Address, Message};
use crate::xml::Element;

/// `original` is the entry that it answers. There is no stanza for what was retracted meanwhile.
pub(super) fn stanza(
    fact: &Fact,
    conversation: &Address,
    original: Option<&Folded>,
) -> Option<Message> {
    let (id, target) = (fact.id.as_deref()?, fact.target.as_deref());
    let blank = Message::new(fact.message_kind());
    let message = match fact.kind {
        Kind::Retraction => (blank.with_child(Retract::new(target?)))
            .with_body("/me took back a message.")
            .with_child(Fallback::new(NS_RETRACTION))
            .with_child(Hint::Store),
        Kind::Reactions => blank
            .with_child(Reactions::new(target?, &fact.emojis))
            .with_child(Hint::Store),
        _ => {
            let mut message = with_quote(fact, fact.content.as_ref()?, original);
            if let Some(target) = target {
                message.push_child(Replace::new(target));
            }
            if !fact.is_group_chat {
                message.push_child(chat::Markable);
            }
            if message.body().is_none() {
                message.push_child(Hint::Store);
            }
            message
        }
    };
    Some(
        addressed(message, conversation)
            .with_id(id)
            .with_child(OriginId::new(id)),
    )
}

pub(super) fn addressed(message: Message, conversation: &Address) -> Message {
    match conversation.is_bare() {
        true => message,
        false => message.with_child(Element::new("x", muc::NS_USER)),
    }
    .with_recipient(conversation)
}

/// The payload that makes a message the answer to `original`.
pub(super) fn reply_to(original: &Folded, own_occupant: Option<&Address>) -> Option<Element> {
    let head = &original.head;
    // A room must not learn our real address from an answer to ourselves.
    let is_in_room = head.is_group_chat || !original.conversation.is_bare();
    let is_from_account = head.sender.bare_str() != original.conversation.bare_str();
    let to = if is_in_room && is_from_account {
        own_occupant
    } else {
        Some(&head.sender)
    };
    let reply = Element::new("reply", NS_REPLY).with_attr("id", head.public_id()?);
    Some(reply.with_optional_attr("to", to))
}

/// The payloads of `fact` around another text.
pub(super) fn with_text(fact: &Fact, text: &str) -> Option<Message> {
    let old = fact.content.as_ref()?.to_message(fact.message_kind());
    let has_shares = old.child("file-sharing", files::NS).is_some();
    let shares = if has_shares {
        Share::all(&old)
    } else {
        Vec::new()
    };
    let mut message = old;
    message.retain_children(|it| {
        let is_file = matches!(it.ns(), files::NS | oob::NS) && has_shares;
        it.name() != "body" && !has_ranges(it) && !is_file
    });
    let message = if text.is_empty() {
        message
    } else {
        message.with_body(text)
    };
    Some(
        shares
            .iter()
            .fold(message, |message, it| it.add_to(message)),
    )
}

/// Quotes the original for clients that do not know replies, unless that would shift a range.
fn with_quote(fact: &Fact, content: &Content, original: Option<&Folded>) -> Message {
    let mut message = content.to_message(fact.message_kind());
    let has_range = message.element().children().any(has_ranges);
    let Some(text) = original.and_then(Folded::text).filter(|_| !has_range) else {
        return message;
    };
    let text = &text[..text.floor_char_boundary(MAX_QUOTE_BYTES)];
    let quote: String = text.lines().flat_map(|line| ["> ", line, "\n"]).collect();
    if quote.is_empty() {
        return message;
    }
    let fallback = Fallback::new(NS_REPLY).with_range(0..quote.chars().count());
    message.retain_children(|it| it.name() != "body");
    message
        .with_body(quote + &content.text)
        .with_child(fallback)
}

const MAX_QUOTE_BYTES: usize = 1024;
