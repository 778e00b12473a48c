//! Making the entries that the application sees from the rows that are stored.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::entry::Parts;
use super::fact::{self, Fact, Kind, Progress};
use super::fold::answers;
use super::folded::Folded;
use super::rows::Summary;
use super::store::Position;
use super::transaction::Transaction;
use super::{Entry, EntryId, EntryKind, Error, Reaction, Reply, State};
use crate::dispatch::path::Protection;

impl Transaction {
    /// Makes entries of rows that are loaded.
    pub(super) async fn present(&mut self, ids: &[i64]) -> Result<Vec<Entry>, Error> {
        let mut names = Vec::new();
        for entry in ids.iter().filter_map(|id| self.entry(*id)) {
            names.push(self.keys.summary(&entry.conversation));
            names.extend(
                entry
                    .reply()
                    .map(|it| self.keys.name(&entry.conversation, &it.0.id)),
            );
        }
        self.load_names(names).await?;
        let present = |&id: &i64| {
            let entry = self.entry(id).filter(|it| it.is_shown())?;
            let reply = entry
                .reply()
                .map(|(reply, _)| match self.original(id, entry) {
                    Some((id, original)) => Reply {
                        original: Some((EntryId(id), original.head.sender.clone())),
                        text: original.text().map(Into::into),
                    },
                    None => Reply {
                        original: None,
                        text: reply.quote.clone(),
                    },
                });
            Some(Entry::new(
                id,
                entry,
                self.summary(&entry.conversation),
                reply,
            ))
        };
        Ok(ids.iter().filter_map(present).collect())
    }

    /// Of several messages with the id that `entry` answers, the last before it.
    pub(super) fn original<'a>(&'a self, id: i64, entry: &'a Folded) -> Option<(i64, &'a Folded)> {
        let (reply, fact) = entry.reply()?;
        (self.entries_named(&entry.conversation, &reply.id))
            .filter(|it| it.0 != id && it.1.facts().any(|it| answers(reply, fact, it)))
            .max_by_key(|(row, it)| (it.position(*row) < entry.position(id), it.position(*row)))
    }
}

impl Entry {
    fn new(id: i64, entry: &Folded, summary: Option<&Summary>, reply: Option<Reply>) -> Self {
        let (head, version, position) = (&entry.head, entry.version(), entry.position(id));
        let removals = entry.facts().filter_map(|it| it.removal.as_ref());
        let kind = match removals.max().filter(|it| it.is_moderation) {
            _ if head.is_call() => super::calls::kind_of(entry),
            _ if !entry.is_retracted() && version.kind == Kind::Unreadable => {
                EntryKind::Undecryptable
            }
            _ if !entry.is_retracted() => EntryKind::Message,
            Some(removal) => EntryKind::Moderated {
                by: removal.moderator.clone(),
                reason: removal.reason.clone(),
            },
            None => EntryKind::Retracted,
        };
        let is_message = kind == EntryKind::Message;
        let is_behind =
            |mark: fn(&Summary) -> Option<Position>| summary.and_then(mark) < Some(position);
        let state = match unconfirmed(entry, head) {
            _ if !head.writer.is_own => State::Received,
            _ if entry.is_displayed() => State::Displayed,
            None if !is_behind(|it| it.displayed) => State::Displayed,
            _ if entry.amendments(Kind::Receipt).next().is_some() => State::Delivered,
            state => state.unwrap_or(State::Sent),
        };
        let own = entry.amendments.iter().filter(|it| it.writer.is_own);
        let mut kinds = BTreeSet::new();
        let amendment = (own.rev().filter(|it| kinds.insert(it.kind)))
            .filter(|it| {
                matches!(
                    it.kind,
                    Kind::Correction | Kind::Retraction | Kind::Reactions
                )
            })
            .find_map(|it| Some((it, unconfirmed(entry, it)?)));
        let failed = [Some((head, state)), amendment]
            .into_iter()
            .flatten()
            .find(|it| it.1 == State::Failed);
        Self(Arc::new(Parts {
            position,
            conversation: entry.conversation.clone(),
            sender: head.sender.clone(),
            author: head.writer.participant(),
            account: head.writer.account.as_ref().map(|it| it.to_bare()),
            message_id: head.senders_ids().last().map(Into::into),
            stanza_id: head.stanza_ids.first().cloned(),
            message_kind: head.message_kind(),
            content: version.content.clone().filter(|_| is_message),
            uploads: head.uploads.clone(),
            protection: match version.protection {
                _ if version.kind == Kind::Unreadable => Protection::Undecryptable,
                fact::Protection::Plain => Protection::Plain,
                fact::Protection::Untrusted => Protection::Untrusted,
                fact::Protection::BodyOnly | fact::Protection::Trusted => Protection::Trusted,
            },
            is_edited: is_message && version.kind == Kind::Correction,
            is_unread: entry.counts() && is_behind(|it| it.read),
            mentions_us: entry.mentions_us(),
            reactions: if entry.is_retracted() {
                Vec::new()
            } else {
                reactions(entry)
            },
            reply: reply.filter(|_| is_message),
            state,
            amendment_state: amendment.map(|it| it.1),
            failure: failed.and_then(|(it, _)| entry.bounce(it).unwrap_or(it).failure.clone()),
            kind,
        }))
    }
}

fn unconfirmed(entry: &Folded, fact: &Fact) -> Option<State> {
    match fact.progress {
        _ if entry.bounce(fact).is_some() => Some(State::Failed),
        Progress::Accepted => None,
        Progress::Failed => Some(State::Failed),
        Progress::Sending => Some(State::Sending),
        Progress::Pending => Some(State::Pending),
    }
}

/// Each person's latest set replaces their earlier ones.
fn reactions(entry: &Folded) -> Vec<Reaction> {
    let mut seen = BTreeSet::new();
    let is_refused = |it: &Fact| it.writer.is_own && entry.bounce(it).is_some();
    let all = entry
        .amendments(Kind::Reactions)
        .rev()
        .filter(|it| !is_refused(it));
    let latest: Vec<_> = all
        .filter(|it| seen.insert(it.writer.participant()))
        .collect();
    let mut reactions: Vec<Reaction> = Vec::new();
    for fact in latest.into_iter().rev() {
        let sender = match fact.is_group_chat || !entry.conversation.is_bare() {
            true => fact.sender.clone(),
            false => fact.sender.to_bare().into(),
        };
        for emoji in &fact.emojis {
            let known = reactions.iter().position(|it| it.emoji == *emoji);
            if known.is_none() && reactions.len() < MAX_REACTIONS {
                reactions.push(Reaction {
                    emoji: emoji.clone(),
                    senders: Vec::new(),
                    is_own: false,
                });
            }
            if let Some(reaction) = reactions.iter_mut().find(|it| it.emoji == *emoji) {
                reaction.senders.push(sender.clone());
                reaction.is_own |= fact.writer.is_own;
            }
        }
    }
    reactions
}

const MAX_REACTIONS: usize = 256;
