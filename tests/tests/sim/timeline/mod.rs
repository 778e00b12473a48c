//! Stored conversations.

mod archive;
mod server;
mod world;

mod converging;
mod encrypted;
mod folding;
mod listing;
mod paging;
mod sending;
mod storage;
mod subscribing;

use std::time::Duration;

use tercet::timeline::{Entry, EntryKind};

const ADA: &str = "ada@example.org";
const BO: &str = "bo@example.org";
const KIT: &str = "kit@example.org";
const ROOM: &str = "tea@rooms.example.org";
const SECOND: Duration = Duration::from_secs(1);

/// Like `kit: tea (edited) 👍2`.
fn line(entry: &Entry) -> String {
    let sender = entry.sender();
    let name = match sender.bare_str() == ROOM {
        true => sender.resource().unwrap_or("room"),
        false => sender.local().unwrap(),
    };
    let mut line = match entry.kind() {
        EntryKind::Message => format!("{name}: {}", entry.text().unwrap()),
        EntryKind::Moderated { .. } => format!("{name}: (moderated)"),
        EntryKind::Retracted => format!("{name}: (retracted)"),
        _ => format!("{name}: (undecryptable)"),
    };
    if entry.is_edited() {
        line += " (edited)";
    }
    for reaction in entry.reactions() {
        line += &format!(" {}{}", reaction.emoji(), reaction.senders().len());
    }
    line
}

fn body(text: &str) -> String {
    format!("<body>{text}</body>")
}

fn correction(id: &str, text: &str) -> String {
    format!("<body>{text}</body><replace xmlns='urn:xmpp:message-correct:0' id='{id}'/>")
}

fn retraction(id: &str) -> String {
    format!("<body>It is gone.</body><retract xmlns='urn:xmpp:message-retract:1' id='{id}'/>")
}

fn reaction(id: &str, emoji: &str) -> String {
    format!(
        "<reactions xmlns='urn:xmpp:reactions:0' id='{id}'><reaction>{emoji}</reaction></reactions>"
    )
}

fn marker(id: &str) -> String {
    format!("<displayed xmlns='urn:xmpp:chat-markers:0' id='{id}'/>")
}

fn receipt(id: &str) -> String {
    format!("<received xmlns='urn:xmpp:receipts' id='{id}'/>")
}

fn reply(id: &str, quote: &str, text: &str) -> String {
    format!(
        "<body>> {quote}\n{text}</body><reply xmlns='urn:xmpp:reply:0' id='{id}'/>\
         <fallback xmlns='urn:xmpp:fallback:0' for='urn:xmpp:reply:0'><body start='0' end='{}'/></fallback>",
        quote.chars().count() + 3
    )
}
