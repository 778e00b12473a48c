//! Takes each stanza to where it belongs, past the [`Module`]s, which it knows only as that trait.

mod accounts;
mod context;
pub(crate) mod delivery;
pub(crate) mod domains;
mod exclusive;
mod http;
pub(crate) mod lifecycle;
mod messages;
mod module;
mod request;
pub(crate) mod route;
mod storing;
mod tasks;
pub(crate) mod web;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub use context::Context;
pub(crate) use delivery::{Missed, OfflineStore};
pub use exclusive::AddressLock;
pub use http::{HttpError, HttpResponse};
pub(crate) use module::AnyModule;
pub use module::{Declaration, Loader, Module, Verdict};
pub use request::Request;
pub use route::SendError;
pub use tasks::Task;
pub(crate) use tasks::run_next;
pub use web::WebExchange;

use self::accounts::Accounts;
use self::domains::Hosts;
use self::tasks::Tasks;
use super::Stats;
use super::federation::Peers;
use super::link::Links;
use super::meter::Meter;
use super::runtime::{Runtime, Slots, Writes};
use super::session::{Mail, Sessions};
use super::storage::Store;
use crate::{BareAddress, Instant, Presence};

/// A subscription stanza that the server sends for its sender. It is [announced](Context::announce).
pub(crate) struct OnBehalf(pub(crate) Presence);

/// The parts of a server. Each owns its state, and the functions of this module join them.
pub(crate) struct Router {
    pub(crate) sessions: Sessions,
    pub(crate) peers: Peers,
    pub(crate) accounts: Accounts,
    pub(crate) hosts: Hosts,
    pub(crate) tasks: Tasks,
    /// What a hosted service has sent to others.
    pub(crate) uplink: VecDeque<Mail>,
    /// Those that see every domain's stanzas, in order.
    modules: Arc<[Arc<dyn AnyModule>]>,
    offline: &'static dyn OfflineStore,
    /// What the modules keep for the whole server.
    state: Slots,
    store: Arc<Store>,
    writes: Writes,
    /// The jobs whose results are awaited.
    jobs: Meter,
    /// The messages that are due in the storage.
    unstored: Meter,
    /// How many sends of modules are under way, each caused by the last.
    nested_sends: u8,
}

/// What the router and the layers above it reach through a [`Context`], and modules do not.
pub(crate) trait Parts {
    fn router(&self) -> &Router;
    fn router_mut(&mut self) -> &mut Router;

    fn sessions(&mut self) -> &mut Sessions {
        &mut self.router_mut().sessions
    }

    fn links(&mut self) -> &mut Links {
        &mut self.sessions().links
    }

    fn rt(&mut self) -> &mut Runtime {
        &mut self.links().rt
    }

    fn peers(&mut self) -> (&mut Peers, &mut Runtime) {
        let router = self.router_mut();
        (&mut router.peers, &mut router.sessions.links.rt)
    }
}

impl Router {
    pub(crate) fn new(
        mut rt: Runtime,
        modules: Vec<Arc<dyn AnyModule>>,
        services: BTreeMap<BareAddress, Arc<dyn AnyModule>>,
        offline: &'static dyn OfflineStore,
    ) -> Self {
        Self {
            store: Arc::new(Store::new(rt.settings.storage.clone(), rt.rng.bytes())),
            peers: Peers::new(&mut rt),
            hosts: Hosts::new(&mut rt, &modules, services),
            sessions: Sessions::new(Links::new(rt)),
            accounts: Accounts::new(),
            tasks: Tasks::new(),
            uplink: VecDeque::new(),
            modules: modules.into(),
            offline,
            state: Slots::default(),
            writes: Writes::default(),
            jobs: Meter::default(),
            unstored: Meter::default(),
            nested_sends: 0,
        }
    }

    pub(crate) fn rt(&self) -> &Runtime {
        &self.sessions.links.rt
    }

    /// Returns whether that has woken any task.
    pub(crate) fn advance_writes(&mut self) -> bool {
        self.writes
            .advance(&mut self.sessions.links.rt, &self.store)
    }

    /// Whether nothing is left to store.
    pub(crate) fn is_idle(&self) -> bool {
        self.jobs.used() == 0 && self.writes.since().is_none() && self.unstored.used() == 0
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        // So that the statistics show a write that has stalled.
        let tick = self
            .writes
            .since()
            .map(|_| self.rt().now + Duration::from_secs(1));
        let Self {
            sessions,
            peers,
            accounts,
            hosts,
            tasks,
            ..
        } = self;
        let all = [
            sessions.deadline(),
            peers.deadline(),
            accounts.deadline(),
            hosts.deadline(),
        ];
        all.into_iter()
            .chain([tasks.deadline(), tick])
            .flatten()
            .min()
    }

    pub(crate) fn stats(&self) -> Stats {
        let ([links, logins, incoming_peers], rt) = (self.sessions.links.counts(), self.rt());
        let writing_since = self.writes.since();
        Stats {
            links,
            logins,
            attached_sessions: self.sessions.iter().len() - rt.stats.detached_sessions,
            accounts: self.accounts.count(),
            queued_bytes: self.sessions.queued.used(),
            jobs: self.jobs.used() + usize::from(writing_since.is_some()),
            incoming_peers,
            outgoing_peers: self.peers.count(),
            unstored_messages: self.unstored.used(),
            write_pending_for: writing_since.map_or(Duration::ZERO, |it| rt.now - it),
            ..rt.stats
        }
    }
}
