//! The outgoing links, with the indexes and totals that spare us from looking at each of them.

use std::collections::{BTreeMap, BTreeSet};

use super::Route;
use super::outgoing::Outgoing;
use crate::Instant;
use crate::net::Input;
use crate::server::runtime::IdMap;

#[derive(Default)]
pub(super) struct Table {
    links: BTreeMap<Route, Box<(Outgoing, Filed)>>,
    index: Index,
}

#[derive(Default)]
struct Index {
    /// Connections and DNS queries, whose ids come from one counter.
    by_id: IdMap<u64, Route>,
    idle: BTreeSet<(Instant, Route)>,
    queued_bytes: usize,
    questions: usize,
}

/// What the index holds about one link.
#[derive(Default)]
struct Filed {
    ids: Vec<u64>,
    idle_since: Option<Instant>,
    queued_bytes: usize,
    questions: usize,
}

impl Table {
    pub(super) fn get(&self, route: &Route) -> Option<&Outgoing> {
        self.links.get(route).map(|entry| &entry.0)
    }

    /// Adds the link of a route that has none.
    pub(super) fn insert(&mut self, route: &Route, link: Outgoing) {
        let mut filed = Filed::default();
        self.index.file(route, &mut filed, Some(&link));
        self.links.insert(route.clone(), Box::new((link, filed)));
    }

    /// The only way to change a link, so that the index stays true.
    pub(super) fn update<T>(
        &mut self,
        route: &Route,
        action: impl FnOnce(&mut Outgoing) -> T,
    ) -> Option<T> {
        let (link, filed) = &mut **self.links.get_mut(route)?;
        let result = action(link);
        self.index.file(route, filed, Some(link));
        Some(result)
    }

    pub(super) fn remove(&mut self, route: &Route) -> Option<Outgoing> {
        let (link, mut filed) = *self.links.remove(route)?;
        self.index.file(route, &mut filed, None);
        Some(link)
    }

    /// The link that `input` is about.
    pub(super) fn owner(&self, input: &Input<'_>) -> Option<&Route> {
        self.index.by_id.get(&input.id()?)
    }

    pub(super) fn longest_idle(&self) -> Option<&Route> {
        self.index.idle.first().map(|(_, route)| route)
    }

    pub(super) fn busy(&self) -> usize {
        self.links.len() - self.index.idle.len()
    }

    /// The link with the check of a key that has waited longest, and since when.
    pub(super) fn oldest_question(&self) -> Option<(Instant, &Route)> {
        let all = self.links.iter();
        all.filter_map(|(route, it)| Some((it.0.questions.first()?.asked, route)))
            .min()
    }

    pub(super) fn routes(&self) -> Vec<Route> {
        self.links.keys().cloned().collect()
    }

    pub(super) fn len(&self) -> usize {
        self.links.len()
    }

    pub(super) fn queued_bytes(&self) -> usize {
        self.index.queued_bytes
    }

    /// The dialback keys that are being checked.
    pub(super) fn questions(&self) -> usize {
        self.index.questions
    }
}

impl Index {
    /// Replaces what was `filed` with the state of `link`, which is `None` once it is gone.
    fn file(&mut self, route: &Route, filed: &mut Filed, link: Option<&Outgoing>) {
        let ids = || link.into_iter().flat_map(Outgoing::ids);
        if !ids().eq(filed.ids.iter().copied()) {
            for id in &filed.ids {
                self.by_id.remove(id);
            }
            filed.ids = ids().collect();
            self.by_id.extend(ids().map(|id| (id, route.clone())));
        }

        let idle_since = link.filter(|link| link.is_idle()).map(|link| link.moved);
        if idle_since != filed.idle_since {
            if let Some(since) = filed.idle_since {
                self.idle.remove(&(since, route.clone()));
            }
            self.idle
                .extend(idle_since.map(|since| (since, route.clone())));
            filed.idle_since = idle_since;
        }

        let (bytes, questions) = link.map_or((0, 0), |it| (it.queue.bytes(), it.questions.len()));
        self.queued_bytes = self.queued_bytes - filed.queued_bytes + bytes;
        self.questions = self.questions - filed.questions + questions;
        (filed.queued_bytes, filed.questions) = (bytes, questions);
    }
}
