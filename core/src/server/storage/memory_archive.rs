use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;

use super::{Archive, ArchiveChange, ArchiveEntry, ArchiveFilter};
use crate::server::{StoreError, lock};

#[derive(Default)]
pub(super) struct MemoryArchive(Mutex<HashMap<String, Entries>>);

#[derive(Default)]
struct Entries {
    /// Each with its words.
    all: VecDeque<(ArchiveEntry, String)>,
    /// For each id, how many entries were ever appended before it.
    numbers: HashMap<String, usize>,
    expired: usize,
}

impl Entries {
    fn index(&self, id: &String) -> Result<usize, StoreError> {
        Ok(self.numbers.get(id).ok_or(StoreError::NotFound)? - self.expired)
    }

    fn select(
        &self,
        filter: &ArchiveFilter,
    ) -> Result<impl DoubleEndedIterator<Item = &ArchiveEntry>, StoreError> {
        let (mut start, mut end) = (0, self.all.len());
        for id in &filter.after {
            start = start.max(self.index(id)? + 1);
        }
        for id in &filter.before {
            end = end.min(self.index(id)?);
        }
        let is_selected = |(entry, words): &&(ArchiveEntry, String)| {
            (filter.peer.as_ref()).is_none_or(|it| {
                [entry.peer.as_str(), entry.peer.bare_str()].contains(&it.as_str())
            }) && filter.start.is_none_or(|start| start <= entry.time)
                && filter.end.is_none_or(|end| entry.time <= end)
                && (filter.ids.is_empty() || filter.ids.contains(&entry.id))
                && filter
                    .words
                    .iter()
                    .all(|word| words.split(' ').any(|it| it == word))
        };
        Ok(self
            .all
            .range(start.min(end)..end)
            .filter(is_selected)
            .map(|it| &it.0))
    }
}

impl Archive for MemoryArchive {
    fn page(
        &self,
        filter: &ArchiveFilter,
        is_backward: bool,
        limit: usize,
    ) -> Result<Vec<ArchiveEntry>, StoreError> {
        let (owners, none) = (lock(&self.0), Entries::default());
        let selected = owners.get(&filter.owner).unwrap_or(&none).select(filter)?;
        Ok(match is_backward {
            true => selected.rev().take(limit).cloned().collect(),
            false => selected.take(limit).cloned().collect(),
        })
    }

    fn count(&self, filter: &ArchiveFilter) -> Result<usize, StoreError> {
        let (owners, none) = (lock(&self.0), Entries::default());
        Ok(owners
            .get(&filter.owner)
            .unwrap_or(&none)
            .select(filter)?
            .count())
    }

    fn change(&self, changes: &[ArchiveChange]) -> Result<(), StoreError> {
        let mut owners = lock(&self.0);
        for change in changes {
            match change {
                ArchiveChange::Append {
                    owner,
                    entry,
                    words,
                } => {
                    let Entries {
                        all,
                        numbers,
                        expired,
                    } = owners.entry(owner.clone()).or_default();
                    if !numbers.contains_key(&entry.id) {
                        let time = all
                            .back()
                            .map_or(entry.time, |last| last.0.time.max(entry.time));
                        numbers.insert(entry.id.clone(), *expired + all.len());
                        all.push_back((
                            ArchiveEntry {
                                time,
                                ..entry.clone()
                            },
                            words.clone(),
                        ));
                    }
                }
                ArchiveChange::Replace { owner, id, value } => {
                    if let Some(entries) = owners.get_mut(owner)
                        && let Ok(index) = entries.index(id)
                    {
                        let (entry, words) = &mut entries.all[index];
                        (entry.value, *words) = (value.clone(), String::new());
                    }
                }
                ArchiveChange::Clear { owner } => _ = owners.remove(owner),
                ArchiveChange::Expire {
                    domain,
                    before: time,
                } => {
                    let in_domain = owners
                        .iter_mut()
                        .filter(|it| it.0.rsplit('@').next() == Some(domain));
                    for (_, entries) in in_domain {
                        while let Some((entry, _)) =
                            entries.all.pop_front_if(|it| it.0.time < *time)
                        {
                            entries.numbers.remove(&entry.id);
                            entries.expired += 1;
                        }
                    }
                }
            }
        }
        Ok(())
    }
}
