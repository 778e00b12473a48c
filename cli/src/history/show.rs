//! An entry of the history, for people and as JSON.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Map, Value, json};
use tercet::Address;
use tercet::dispatch::path::Protection;
use tercet::ext::date::Timestamp;
use tercet::timeline::{CallOutcome, ConversationKind, Entry, EntryKind, Reaction, State};

pub(crate) fn json(entry: &Entry, kind: ConversationKind) -> Value {
    let id = entry.message_id().or(entry.stanza_id());
    let reaction = |it: &Reaction| {
        let senders = it.senders().iter().map(|sender| name(sender, entry, kind));
        (it.emoji().to_owned(), senders.collect())
    };
    let mut line = json!({
        "id": id.map_or_else(|| i64::from(entry.id()).to_string(), String::from),
        "from": name(entry.sender(), entry, kind),
        "time": Timestamp::from(entry.time()).to_string(),
        "text": entry.text(),
        "edited": entry.is_edited(),
        "retracted": entry.is_retracted(),
        "encrypted": entry.is_encrypted(),
        "trusted": entry.protection() == Protection::Trusted,
        "reactions": Map::from_iter(entry.reactions().iter().map(reaction)),
    });
    if let Some(call) = call(entry) {
        line["call"] = call.trim_end_matches(" call").into();
    }
    line
}

fn call(entry: &Entry) -> Option<&'static str> {
    match entry.kind() {
        EntryKind::Call {
            outcome: CallOutcome::Answered,
            ..
        } => Some("answered call"),
        EntryKind::Call {
            outcome: CallOutcome::Declined,
            ..
        } => Some("declined call"),
        EntryKind::Call { .. } => Some("unanswered call"),
        _ => None,
    }
}

/// `TIME [MARKS] SENDER: TEXT`. The marks come first, so that no sender can supply one.
pub(crate) fn line(entry: &Entry, kind: ConversationKind) -> String {
    let since = entry.time().duration_since(UNIX_EPOCH).unwrap_or_default();
    let time = Timestamp::from(UNIX_EPOCH + Duration::from_secs(since.as_secs()));
    let marks = [
        (entry.is_encrypted(), "encrypted"),
        (entry.protection() == Protection::Untrusted, "untrusted key"),
        (*entry.kind() == EntryKind::Undecryptable, "unreadable"),
        (entry.is_edited(), "edited"),
        (entry.is_retracted(), "retracted"),
        (entry.state() == State::Failed, "failed"),
        (call(entry).is_some(), call(entry).unwrap_or_default()),
    ];
    let marks: Vec<_> = marks.iter().filter(|it| it.0).map(|it| it.1).collect();
    let marks = match marks[..] {
        [] => String::new(),
        _ => format!("[{}] ", marks.join(", ")),
    };
    let from = name(entry.sender(), entry, kind);
    // In a room, the key is that of the account, whatever the nickname.
    let from = match entry.account().filter(|_| entry.is_encrypted()) {
        Some(account) if account.as_str() != from => format!("{account} as {from}"),
        _ => from.into(),
    };
    match entry.text() {
        Some(text) => format!("{time} {marks}{from}: {text}"),
        None => format!("{time} {marks}{from}"),
    }
}

/// `EMOJI SENDER, SENDER`, for each emoji.
pub(crate) fn reactions(entry: &Entry, kind: ConversationKind) -> impl Iterator<Item = String> {
    entry.reactions().iter().map(move |it| {
        let senders = it.senders().iter().map(|sender| name(sender, entry, kind));
        format!("{} {}", it.emoji(), Vec::from_iter(senders).join(", "))
    })
}

/// An occupant by nickname, and anyone else by account: a resource changes with each login.
fn name<'a>(sender: &'a Address, entry: &Entry, kind: ConversationKind) -> &'a str {
    let is_in_room = kind != ConversationKind::Chat;
    match is_in_room && sender.bare_str() == entry.conversation().bare_str() {
        true => sender.as_str(),
        false => sender.bare_str(),
    }
}
