//! What travels beside the encryption. The legacy version protects a body and nothing else, so its
//! clients put the marks of corrections, replies and the like in the clear.

use super::envelope::protected;
use crate::Message;
use crate::ext::chat::{self, Displayed, Fallback, Markable, Reactions, Replace, Reply, Retract};
use crate::ext::{chat_states, delay, hints, ids, muc, receipts};
use crate::omemo::Version;
use crate::stanza::{self, Payload};
use crate::xml::{Element, ElementRef};

/// What the application lets servers read, beyond the ids that legacy devices need.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Exposure {
    pub(crate) reactions: bool,
    pub(crate) amendments: bool,
}

/// How a message can reach a device that speaks only the legacy version.
#[derive(Clone, Copy)]
pub(crate) enum Legacy<'a> {
    /// As this text, encrypted.
    Body(&'a str),
    /// As its marks alone. It goes to everyone that way: some clients drop, or show as unreadable,
    /// a stanza whose encryption holds no text for them.
    Clear,
    Impossible,
}

impl Exposure {
    pub(crate) fn legacy_form(self, message: &Message) -> Legacy<'_> {
        if read::<Retract>(message).is_some() {
            return Legacy::Body(message.body().filter(|it| is_notice(it)).unwrap_or(NOTICE));
        }
        let is_reaction = self.reactions && read::<Reactions>(message).is_some();
        let is_whole = || {
            protected(message).all(|child| {
                self.mark(child, true).is_some()
                    || child.is("thread", stanza::NS)
                    || (is_reaction && is_fallback_or_body(child))
            })
        };
        let is_acknowledgement =
            read::<Displayed>(message).is_some() || read::<receipts::Receipt>(message).is_some();
        match message.body() {
            _ if (is_reaction || is_acknowledgement) && is_whole() => Legacy::Clear,
            Some(body) => Legacy::Body(body),
            None => Legacy::Impossible,
        }
    }

    /// What stands in the clear for `child`. It is written anew, so that nothing rides along in it.
    pub(crate) fn mark(self, child: ElementRef<'_>, has_legacy: bool) -> Option<Element> {
        let has_amendments = has_legacy || self.amendments;
        match (child.ns(), child.name()) {
            // Clients of both versions look for these outside, and they tell a server nothing.
            (receipts::NS, "request") => Some(receipts::Request.into()),
            (chat::NS_MARKERS, "markable") => Some(Markable.into()),
            (chat_states::NS, "active") => Some(Element::new("active", chat_states::NS)),
            (chat::NS_CORRECTION, "replace") if has_amendments => rewrite::<Replace>(child),
            (chat::NS_RETRACTION, "retract") if has_amendments => rewrite::<Retract>(child),
            _ if !has_legacy => None,
            (chat::NS_REPLY, "reply") => rewrite::<Reply>(child),
            (chat::NS_MARKERS, "displayed") => rewrite::<Displayed>(child),
            (receipts::NS, "received") => rewrite::<receipts::Receipt>(child),
            (chat::NS_REACTIONS, "reactions") if self.reactions => rewrite::<Reactions>(child),
            (chat::NS_FALLBACK, "fallback") => match child.attr("for")? {
                chat::NS_REPLY | chat::NS_RETRACTION => rewrite::<Fallback>(child),
                _ => None,
            },
            _ => None,
        }
    }
}

/// `plaintext` with those children of `outer` that count although any server could have added them.
pub(crate) fn merge(plaintext: &Message, outer: &Message, version: Version) -> Message {
    let mut message = plaintext.clone();
    for child in outer.element().children().filter(|it| is_harmless(*it)) {
        message.push_child(child);
    }
    if version == Version::Legacy {
        for mark in legacy_marks(plaintext.body().unwrap_or_default(), outer) {
            message.push_child(mark);
        }
    }
    message
}

fn is_harmless(child: ElementRef<'_>) -> bool {
    match child.ns() {
        ids::NS | delay::NS | hints::NS | muc::NS_USER | chat_states::NS => true,
        chat::NS_MARKERS => child.name() == "markable",
        _ => false,
    }
}

/// Where the encrypted body can bear a mark out, it has to.
fn legacy_marks(body: &str, outer: &Message) -> Vec<Element> {
    if let Some(retract) = read::<Retract>(outer).filter(|_| is_notice(body)) {
        return vec![retract.into(), Fallback::new(chat::NS_RETRACTION).into()];
    }
    let mut marks = Vec::from_iter(read::<Replace>(outer).map(Element::from));
    if let Some(reply) = read::<Reply>(outer) {
        marks.push(reply.into());
        marks.extend(quote(body, outer).map(Element::from));
    }
    marks
}

/// The reply's fallback, if all that it hides is whole quoted lines at the start.
fn quote(body: &str, outer: &Message) -> Option<Fallback> {
    let mut marked = Message::new(outer.kind()).with_body(body);
    for fallback in (outer.element()).children_named("fallback", chat::NS_FALLBACK) {
        marked.push_child(fallback);
    }
    let shown = Fallback::strip(&marked, chat::NS_REPLY)?;
    let hidden = body.strip_suffix(&shown)?;
    let is_quote = hidden.ends_with('\n')
        && (hidden.lines()).all(|line| line.is_empty() || line.starts_with('>'));
    is_quote.then(|| Fallback::new(chat::NS_REPLY).with_range(0..hidden.chars().count()))
}

/// Whether `body` is what a client writes in a retraction, for those who cannot apply it.
fn is_notice(body: &str) -> bool {
    NOTICES.iter().any(|start| body.starts_with(start))
}

fn is_fallback_or_body(child: ElementRef<'_>) -> bool {
    child.is("body", stanza::NS) || child.is("fallback", chat::NS_FALLBACK)
}

fn read<P: Payload>(message: &Message) -> Option<P> {
    message.get().ok()?
}

fn rewrite<P: Payload + Into<Element>>(child: ElementRef<'_>) -> Option<Element> {
    P::read(child).ok().map(Into::into)
}

const NOTICE: &str = "/me took back a message.";
const NOTICES: [&str; 4] = [
    NOTICE,
    "/me retracted a message",
    "/me retracted a previous message",
    "This person attempted to retract a previous message",
];
