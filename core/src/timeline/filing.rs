//! Filing facts under their entries.

use std::collections::BTreeMap;

use super::Error;
use super::fact::{Fact, Kind, Protection};
use super::fold::fold;
use super::folded::{Folded, names_of};
use super::rows::{Record, distinct};
use super::time::{Clock, Time};
use super::transaction::Transaction;
use crate::stanza::Address;

impl Transaction {
    /// Files each fact in its conversation. Gives, for each, the entry that it has made.
    pub(super) async fn add(
        &mut self,
        facts: Vec<(&Address, Fact)>,
    ) -> Result<Vec<Option<i64>>, Error> {
        let mut names = Vec::new();
        for (conversation, fact) in &facts {
            names.push(self.keys.summary(conversation));
            names.extend(names_of(fact).map(|name| self.keys.name(conversation, name)));
        }
        self.load_names(names).await?;
        let file = |(conversation, fact)| self.file(conversation, fact);
        Ok(facts.into_iter().map(file).collect())
    }

    /// Folds an entry again after its facts were changed in place.
    pub(super) fn refold(&mut self, id: i64, entry: Folded) {
        let conversation = entry.conversation.clone();
        self.put(id, None);
        self.refile(&conversation, vec![(id, entry)], None);
    }

    /// What our own clock has stamped came after all that we have, whatever that clock says.
    pub(super) fn place(&mut self, conversation: &Address, mut time: Time) -> Time {
        if time.clock != Clock::Counted {
            time.order = self.count();
        }
        let summary = self.summary_mut(conversation);
        if time.clock <= Clock::Received {
            time.micros = time.micros.max(summary.newest + 1);
        }
        summary.newest = summary.newest.max(time.micros);
        time
    }

    fn file(&mut self, conversation: &Address, mut fact: Fact) -> Option<i64> {
        if fact.time.micros < self.link.cutoff {
            return None;
        }
        // Each login brings every read mark again, which must not count as news.
        if fact.kind != Kind::Read {
            fact.time = self.place(conversation, fact.time);
        }
        let summary = self.summary_mut(conversation);
        summary.oldest = summary.oldest.min(fact.time.micros);
        if fact.is_group_chat {
            summary.set_room();
        }
        // In an open room anyone can send what nobody can read.
        summary.has_encrypted |= fact.protection != Protection::Plain
            && fact.is_message()
            && !(fact.is_group_chat && fact.kind == Kind::Unreadable);

        let (mut ids, mut crowded) = (Vec::new(), Vec::new());
        for name in names_of(&fact) {
            let before = ids.len();
            ids.extend(self.entries_named(conversation, name).map(|(id, _)| id));
            crowded.extend((ids.len() - before >= MAX_OF_ONE_NAME).then(|| name.to_owned()));
        }
        let take = |id| match self.rows.get_mut(&id)?.new.take()? {
            Record::Entry(entry) => Some((id, *entry)),
            _ => None,
        };
        let related = distinct(ids.into_iter())
            .into_iter()
            .filter_map(take)
            .collect();
        let made = self.refile(conversation, related, Some(fact));
        for name in crowded {
            self.thin_out(conversation, &name);
        }
        made
    }

    fn refile(
        &mut self,
        conversation: &Address,
        related: Vec<(i64, Folded)>,
        new: Option<Fact>,
    ) -> Option<i64> {
        let mut made = None;
        for (row, entry) in fold(conversation, related, new) {
            let id = row.unwrap_or_else(|| self.new_id(entry.head.time.micros));
            if row.is_none() && entry.is_shown() {
                made = Some(id);
            }
            self.put(id, Some(Record::Entry(entry.into())));
        }
        made
    }

    /// Whoever has used `name` most loses its oldest use, so that no name finds many rows and
    /// nobody can push out another's message.
    fn thin_out(&mut self, conversation: &Address, name: &str) -> Option<()> {
        if self.entries_named(conversation, name).count() <= MAX_OF_ONE_NAME {
            return None;
        }
        let mut by_writer = BTreeMap::<_, Vec<_>>::new();
        for (id, entry) in self.entries_named(conversation, name) {
            if !entry.facts().any(|it| it.has_stanza_id(name)) {
                by_writer
                    .entry(&entry.head.writer)
                    .or_default()
                    .push(entry.position(id));
            }
        }
        let most = by_writer.into_values().max_by_key(Vec::len)?;
        let [.., id] = most.into_iter().min()?;
        let mut entry = self.entry(id)?.clone();
        let replies = entry
            .facts_mut()
            .filter_map(|it| it.content.as_mut()?.reply.as_mut());
        replies.for_each(|reply| reply.quote = None);
        let is_still_named = entry.names().any(|it| it == name);
        entry.is_crowded_out |= is_still_named;
        self.put(id, Some(Record::Entry(entry.into())));
        Some(())
    }
}

const MAX_OF_ONE_NAME: usize = 16;
