//! What a message says: its text, and the payloads that the timeline leaves to the application.

use crate::ext::chat::{self, Fallback, NS_CORRECTION, NS_FALLBACK, NS_MARKERS, NS_REPLY};
use crate::ext::{chat_states, delay, hints, ids, muc, occupant_id, receipts, references};
use crate::stanza::{self, Address, Message, MessageKind};
use crate::xml::ElementRef;

record! {
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Content {
        /// The body, without what stands in for a reply or a correction.
        pub(super) text: String,
        /// How many characters of the body came before the text. The payloads count them.
        pub(super) offset: u64,
        /// XML.
        pub(super) payloads: String,
        pub(super) reply: Option<Reply>,
        pub(super) mentions_us: bool,
    }
}

record! {
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Reply {
        pub(super) id: String,
        /// In a chat of two, where both may have used the id: whether it answers us.
        pub(super) is_to_own: Option<bool>,
        /// Kept only until the original is known, so that retracting that leaves no copy.
        pub(super) quote: Option<String>,
    }
}

impl Content {
    /// `account` is ours, in a chat whose sides go by their accounts.
    pub(super) fn read(message: &Message, account: Option<&Address>) -> Self {
        let body = message.body().unwrap_or_default();
        let reply = message.get::<chat::Reply>().ok().flatten();
        let reply = reply.filter(|it| it.id().len() <= MAX_ID_BYTES);
        let is_correction = message.child("replace", NS_CORRECTION).is_some();
        let stripped = message.child("fallback", NS_FALLBACK).and_then(|_| {
            Fallback::strip_where(message, |it| match it.feature() {
                Some(NS_REPLY) => reply.is_some() && it.is_partial(),
                Some(NS_CORRECTION) => is_correction && it.is_partial(),
                _ => false,
            })
        });
        let text = stripped.as_deref().unwrap_or(body);
        let before = body.strip_suffix(text);

        let mut payloads = Vec::new();
        // Where more than the beginning is gone, ranges no longer fit.
        let is_kept =
            |it: &ElementRef<'_>| !is_routine(*it) && (before.is_some() || !has_ranges(*it));
        for child in message.element().children().filter(is_kept) {
            let length = payloads.len();
            if child.write(&mut payloads, stanza::NS).is_err() || payloads.len() > MAX_BYTES {
                payloads.truncate(length);
            }
        }
        let before = cut(before.unwrap_or_default());
        Self {
            text: cut(text).into(),
            offset: before.chars().count() as u64,
            payloads: String::from_utf8(payloads).unwrap_or_default(),
            reply: reply.map(|reply| Reply {
                id: reply.id().into(),
                is_to_own: (reply.to().zip(account)).map(|(to, own)| to.bare_str() == own.as_str()),
                quote: Some(unquoted(before)).filter(|it| !it.is_empty()),
            }),
            mentions_us: false,
        }
    }

    /// A message of this kind with nothing but the content. What was before the text is blank.
    pub(super) fn to_message(&self, kind: MessageKind) -> Message {
        let mut message = Message::new(kind);
        if !self.payloads.is_empty() {
            let xml = format!(
                "<message type='{}'>{}</message>",
                kind.name(),
                self.payloads
            );
            message = xml.parse().unwrap_or(message);
        }
        match " ".repeat(MAX_BYTES.min(self.offset as usize)) + &self.text {
            body if body.is_empty() => message,
            body => message.with_body(body),
        }
    }
}

/// Whether `child` points into the body.
pub(super) fn has_ranges(child: ElementRef<'_>) -> bool {
    matches!(child.ns(), NS_FALLBACK | references::NS)
}

/// Whether `child` is about the way of a message, or says what a fact has a field for.
fn is_routine(child: ElementRef<'_>) -> bool {
    match child.ns() {
        stanza::NS => child.name() == "body",
        muc::NS_USER => child.child("invite", muc::NS_USER).is_none(),
        ids::NS | delay::NS | hints::NS | receipts::NS | chat_states::NS | occupant_id::NS => true,
        NS_CORRECTION | NS_MARKERS => true,
        ns => OTHER_ROUTINE.contains(&ns),
    }
}

fn unquoted(quote: &str) -> String {
    let lines = quote
        .lines()
        .map(|it| it.strip_prefix('>').unwrap_or(it).trim());
    lines.collect::<Vec<_>>().join("\n").trim().into()
}

pub(super) fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_BYTES)]
}

pub(super) const MAX_BYTES: usize = 256 << 10;
pub(super) const MAX_ID_BYTES: usize = 256;
const OTHER_ROUTINE: [&str; 5] = [
    "jabber:x:delay",
    "urn:xmpp:carbons:2",
    "urn:xmpp:eme:0",
    "urn:xmpp:mam:tmp",
    "http://jabber.org/protocol/address",
];
