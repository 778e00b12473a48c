//! The fold: which facts belong to which message.
//!
//! It takes apart every entry that a new fact may concern, and puts the facts together again by
//! rules that look only at the facts. That is why the order of arrival leaves no trace.

use std::collections::BTreeMap;

use super::content::{MAX_BYTES, Reply};
use super::fact::{Fact, Kind, Progress, Protection};
use super::folded::Folded;
use super::time::Clock;
use crate::stanza::Address;

/// An entry, and the row that it is in, unless it needs a new one.
pub(super) type Filed = (Option<i64>, Folded);

/// Adds `new` to the entries that share an id with it. Rows that are not given back are gone.
pub(super) fn fold(
    conversation: &Address,
    related: Vec<(i64, Folded)>,
    new: Option<Fact>,
) -> Vec<Filed> {
    let mut parts = Vec::new();
    for (row, entry) in related {
        let mut rows = vec![OldRow::of(row, &entry)];
        parts.extend(entry.into_facts().map(|fact| Part {
            fact,
            rows: std::mem::take(&mut rows),
        }));
    }
    if let Some(new) = new {
        absorb(&mut parts, new);
    }
    parts.sort_by(|one, two| one.fact.order().cmp(&two.fact.order()));
    resolve_replies(&mut parts);
    let parents = parents(&parts);

    let mut groups: Vec<Vec<Part>> = parts.iter().map(|_| Vec::new()).collect();
    for (index, part) in parts.into_iter().enumerate() {
        match root(&parents, index) {
            root if root == index => groups[root].insert(0, part),
            root => groups[root].push(part),
        }
    }
    (groups
        .into_iter()
        .filter_map(|it| assemble(conversation, it)))
    .collect()
}

struct Part {
    fact: Fact,
    /// The rows that it was at the head of.
    rows: Vec<OldRow>,
}

#[derive(Clone, Copy)]
struct OldRow {
    id: i64,
    was_shown: bool,
    is_crowded_out: bool,
}

impl OldRow {
    fn of(id: i64, entry: &Folded) -> Self {
        Self {
            id,
            was_shown: entry.is_shown(),
            is_crowded_out: entry.is_crowded_out,
        }
    }
}

/// One fact can connect two that did not look alike, each knowing one of its ids.
fn absorb(parts: &mut Vec<Part>, fact: Fact) {
    let mut new = Part {
        fact,
        rows: Vec::new(),
    };
    loop {
        let certain = (parts.iter()).position(|it| it.fact.shares_stanza_id(&new.fact));
        let nearest = || {
            let copies = (0..parts.len()).filter(|&it| parts[it].fact.is_copy_of(&new.fact));
            copies.min_by_key(|&it| parts[it].fact.time.micros.abs_diff(new.fact.time.micros))
        };
        let Some(index) = certain.or_else(nearest) else {
            return parts.push(new);
        };
        let copy = parts.swap_remove(index);
        new.fact = copy.fact.merge(new.fact);
        new.rows.extend(copy.rows);
    }
}

fn resolve_replies(parts: &mut [Part]) {
    for index in 0..parts.len() {
        let fact = &parts[index].fact;
        let is_found = fact.reply().is_some_and(|reply| {
            let mut others = parts.iter().enumerate().filter(|it| it.0 != index);
            reply.quote.is_some() && others.any(|(_, other)| answers(reply, fact, &other.fact))
        });
        let content = parts[index].fact.content.as_mut().filter(|_| is_found);
        if let Some(reply) = content.and_then(|it| it.reply.as_mut()) {
            reply.quote = None;
        }
    }
}

/// Whether `reply`, which is that of `fact`, can be to `original`.
pub(super) fn answers(reply: &Reply, fact: &Fact, original: &Fact) -> bool {
    let is_named = match fact.is_group_chat {
        true => original.has_stanza_id(&reply.id),
        false => original.has_senders_id(&reply.id),
    };
    is_named
        && original.is_message()
        && original.is_group_chat == fact.is_group_chat
        && (reply.is_to_own).is_none_or(|is_own| is_own == original.writer.is_own)
}

/// For each fact, the message that it amends. Of several with the same id, that is the last before
/// it or, since clocks differ, the first after it.
fn parents(parts: &[Part]) -> Vec<Option<usize>> {
    let messages: Vec<_> = (0..parts.len())
        .filter(|&it| parts[it].fact.is_message())
        .collect();
    let mut parents = vec![None; parts.len()];
    for is_stand_in in [false, true] {
        for (index, Part { fact, .. }) in parts.iter().enumerate() {
            let Some(id) = fact.target.as_deref().filter(|_| parents[index].is_none()) else {
                continue;
            };
            let (before, after) = messages.split_at(messages.partition_point(|&it| it < index));
            let parent = before.iter().rev().chain(after).copied().find(|&it| {
                let message = &parts[it].fact;
                let is_named = match is_stand_in {
                    false => names(fact, id, message),
                    // A correction stands in for an original that is missing.
                    true => {
                        parents[it].is_none()
                            && message.target == fact.target
                            && (it < index || !fact.is_message())
                            && uses_senders_id(fact, message)
                    }
                };
                is_named && may_amend(fact, message) && root(&parents, it) != index
            });
            parents[index] = parent;
        }
    }
    // A reaction or a retraction can come back too.
    for (index, Part { fact, .. }) in parts.iter().enumerate() {
        if let (Kind::Bounce, Some(id), None) = (fact.kind, &fact.target, parents[index]) {
            parents[index] = parts.iter().position(|Part { fact: it, .. }| {
                matches!(it.kind, Kind::Reactions | Kind::Retraction)
                    && it.has_senders_id(id)
                    && may_amend(fact, it)
            });
        }
    }
    // Those that wait for one message share a row, which bounds them.
    let mut waiting = BTreeMap::new();
    for (index, Part { fact, .. }) in parts.iter().enumerate() {
        if let (Some(id), None, false) = (&fact.target, parents[index], fact.is_message()) {
            parents[index] = Some(*waiting.entry(id).or_insert(index)).filter(|it| *it != index);
        }
    }
    parents
}

fn root(parents: &[Option<usize>], mut index: usize) -> usize {
    while let Some(parent) = parents[index] {
        index = parent;
    }
    index
}

fn names(amendment: &Fact, id: &str, message: &Fact) -> bool {
    let uses_stanza_id = match amendment.kind {
        Kind::Read | Kind::Moderation => true,
        Kind::Retraction | Kind::Reactions | Kind::Marker => amendment.is_group_chat,
        _ => false,
    };
    uses_stanza_id && message.has_stanza_id(id)
        || uses_senders_id(amendment, message) && message.has_senders_id(id)
}

/// In a room anyone can copy a sender's id, so it counts only where the author is checked too.
fn uses_senders_id(amendment: &Fact, message: &Fact) -> bool {
    let (time, earlier) = (amendment.time, message.time);
    match amendment.kind {
        // The archive knows that this is a later message with the same id.
        _ if time.clock.min(earlier.clock) >= Clock::Archive && earlier.micros > time.micros => {
            false
        }
        Kind::Read | Kind::Moderation => false,
        Kind::Reactions => !amendment.is_group_chat,
        Kind::Marker => !amendment.is_group_chat || message.stanza_ids.is_empty(),
        _ => true,
    }
}

fn may_amend(amendment: &Fact, message: &Fact) -> bool {
    let (writer, author) = (&amendment.writer, &message.writer);
    let is_author = writer.is_same(author) == Some(true);
    // Any server could have written an amendment that is not encrypted.
    let is_as_safe = amendment.protection >= message.protection;
    let is_same_chat = amendment.is_group_chat == message.is_group_chat;
    match amendment.kind {
        Kind::Read => true,
        // Occupants know the id once they have the message, and cannot refuse it.
        Kind::Bounce => author.is_own && (!message.is_group_chat || amendment.sender.is_bare()),
        _ if !is_same_chat => false,
        Kind::CallAnswer => message.is_call() && !is_author,
        Kind::CallRefusal | Kind::CallEnd => message.is_call(),
        Kind::Marker => writer.is_known() && !is_author,
        _ if message.is_call() => false,
        Kind::Correction => is_author && is_as_safe,
        // Where a room hides real addresses, XEP-0424 accepts nothing less than an occupant id.
        Kind::Retraction => is_author && is_as_safe && author.is_lasting(),
        Kind::Moderation => true,
        Kind::Reactions => writer.is_known(),
        Kind::Receipt => author.is_own && !writer.is_own,
        Kind::Text | Kind::Unreadable | Kind::Empty | Kind::Call | Kind::VideoCall => false,
    }
}

/// The first part is the head. A message keeps the row that it was shown in.
fn assemble(conversation: &Address, parts: Vec<Part>) -> Option<Filed> {
    let is_shown = parts.first()?.fact.is_message();
    let rows = parts.iter().flat_map(|part| &part.rows);
    let row = rows.copied().find(|row| row.was_shown || !is_shown);
    let mut facts = parts.into_iter().map(|part| part.fact);
    let mut entry = Folded {
        conversation: conversation.clone(),
        head: facts.next()?,
        amendments: facts.collect(),
        is_crowded_out: row.is_some_and(|row| row.is_crowded_out),
        words: None,
    };
    erase(&mut entry);
    trim(&mut entry.amendments);
    entry.note_words();
    Some((row.map(|row| row.id), entry))
}

/// Drops each version that a retraction is safe enough to take back.
fn erase(entry: &mut Folded) {
    let reach = |fact: &Fact| match (&fact.removal, fact.kind) {
        (Some(removal), _) if removal.is_moderation => Some(Protection::Trusted),
        // One of ours may yet fail, or be withdrawn.
        (_, Kind::Retraction) => (fact.progress == Progress::Accepted).then_some(fact.protection),
        // An archive wrote the tombstone.
        (Some(_), _) => Some(Protection::Plain),
        (None, _) => None,
    };
    let Some(reach) = entry.facts().filter_map(reach).max() else {
        return;
    };
    for fact in std::iter::once(&mut entry.head).chain(&mut entry.amendments) {
        if fact.is_message() && fact.protection <= reach {
            (fact.content, fact.uploads) = (None, Vec::new());
            fact.removal.get_or_insert_default();
        }
    }
}

/// Forgets the oldest amendments, first those of whoever has sent too many of a kind.
fn trim(amendments: &mut Vec<Fact>) {
    let (mut of_writers, mut of_kinds) = (BTreeMap::new(), BTreeMap::new());
    let mut is_kept = Vec::new();
    for fact in amendments.iter().rev() {
        let kind = (fact.kind, fact.protection);
        let of_writer: &mut usize = of_writers.entry((kind, &fact.writer)).or_default();
        *of_writer += 1;
        let (count, bytes): &mut (usize, usize) = of_kinds.entry(kind).or_default();
        let fits =
            *of_writer <= MAX_OF_ONE_WRITER && *count < MAX_OF_ONE_KIND && *bytes < MAX_BYTES;
        if fits {
            let content = fact
                .content
                .iter()
                .map(|it| it.text.len() + it.payloads.len());
            *bytes += content
                .chain(fact.emojis.iter().map(String::len))
                .sum::<usize>();
            *count += 1;
        }
        is_kept.push(fits);
    }
    amendments.retain(|_| is_kept.pop().unwrap_or(true));
}

const MAX_OF_ONE_WRITER: usize = 32;
const MAX_OF_ONE_KIND: usize = 1024;
