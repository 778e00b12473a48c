//! What every layer shares: the time, the way out to the event loop, and work that may block.

mod ids;
mod slots;
mod timers;
mod writes;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

pub use ids::SessionId;
pub(crate) use ids::{IdMap, shrink};
pub(crate) use slots::Slots;
pub(crate) use timers::{Timer, Timers};
pub(crate) use writes::Writes;

use super::event::Events;
use super::settings::Settings;
use super::{Domain, Event, Limit, Stats, StoreError};
use crate::dispatch::{Ticket, promise_or};
use crate::net::{Job, LinkId, Outbox, Output};
use crate::xml::Element;
use crate::{BareAddress, Environment, Instant, Rng};

pub(crate) struct Runtime {
    pub(crate) settings: Settings,
    pub(crate) now: Instant,
    pub(crate) rng: Rng,
    pub(crate) outbox: Outbox,
    pub(crate) events: Events,
    pub(crate) stats: Stats,
    /// The work of this turn so far.
    pub(crate) spent: usize,
    /// The link whose input is being handled.
    pub(crate) cause: Option<LinkId>,
    /// An instant, and the calendar time then.
    pub(crate) epoch: (Instant, SystemTime),
    domains: HashMap<BareAddress, Arc<Domain>>,
    limits_reported: HashMap<Limit, Instant>,
}

impl Runtime {
    pub(crate) fn new(settings: Settings, Environment { clock, rng }: Environment) -> Self {
        let domains = settings.domains.iter();
        Self {
            domains: domains.map(|it| (it.name().clone(), it.clone())).collect(),
            settings,
            now: clock.now(),
            rng,
            outbox: Outbox::default(),
            events: Events::default(),
            stats: Stats::default(),
            spent: 0,
            cause: None,
            epoch: (clock.now(), clock.date()),
            limits_reported: HashMap::new(),
        }
    }

    pub(crate) fn date_at(&self, instant: Instant) -> SystemTime {
        let (then, date) = self.epoch;
        let date = date + instant.saturating_duration_since(then);
        (date.checked_sub(then.saturating_duration_since(instant))).unwrap_or(date)
    }

    /// The domain of this name, if its users are ours.
    pub(crate) fn domain(&self, name: &str) -> Option<&Arc<Domain>> {
        self.domains.get(name)
    }

    /// Whether `domain` is served here: to users, by a module or by a component.
    pub(crate) fn is_ours(&self, domain: &str) -> bool {
        self.domains.contains_key(domain)
            || self.settings.services.contains_key(domain)
            || self.settings.components.contains_key(domain)
    }

    /// Whether another server may be `domain` to us.
    pub(crate) fn federates_with(&self, domain: &BareAddress) -> bool {
        let federation = self.settings.federation.as_ref();
        !self.is_ours(domain.as_str()) && federation.is_some_and(|it| it.allows(domain))
    }

    /// Counts the work of handling `element` once.
    pub(crate) fn spend_on(&mut self, element: &Element) {
        self.spent += 1 + element.heap_size() / 1024;
    }

    pub(crate) fn limit_reached(&mut self, limit: Limit) {
        self.stats.limits_reached += 1;
        let reported = self.limits_reported.get(&limit);
        if reported.is_none_or(|at| *at + Duration::from_secs(10) <= self.now) {
            self.limits_reported.insert(limit, self.now);
            self.events.push(Event::LimitReached(limit));
        }
    }

    pub(crate) fn store_failed(&mut self, error: &StoreError) {
        if error.is_fault() {
            tracing::warn!(%error, "a store failed");
            self.stats.store_failures += 1;
            self.events.push(Event::StoreFailed(error.clone()));
        }
    }

    /// Has the event loop run `job` where it may block.
    pub(crate) fn start_job<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
    ) -> Ticket<Result<T, StoreError>> {
        self.spent += STORAGE_COST;
        let (promise, ticket) = promise_or(|| Err(StoreError::unavailable("it did not finish")));
        self.outbox.push(Output::Work(Job::new(move || {
            // A panic in the application's store must not end the thread that runs the job.
            let result = catch_unwind(AssertUnwindSafe(job));
            promise
                .complete(result.unwrap_or_else(|_| Err(StoreError::unavailable("it panicked"))));
        })));
        ticket
    }
}

/// What a job or a write counts for, in the units of a [`Rate`](super::Rate).
const STORAGE_COST: usize = 4;
