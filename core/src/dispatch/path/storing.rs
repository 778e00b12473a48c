//! Storing arrivals in batches, before their events go out and their keys are deleted.

use std::collections::VecDeque;
use std::fmt;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::queue::{Path, Step};
use super::{Arrival, Deferred, Event};
use crate::dispatch::extension::Role;
use crate::dispatch::{
    Context, Error, ExtensionEvent, Operation, Promise, Session, Standing, promise,
};

/// Keeps messages durably.
///
/// Until a batch is stored, its events and all later ones wait, its stanzas are not acknowledged,
/// and its keys are kept. After a crash or a failure the same message can come again.
#[allow(unused_variables)]
pub trait Store {
    /// Whether it wants `arrival`. Nothing waits for one that no store wants.
    fn keeps(&self, arrival: &Arrival) -> bool {
        true
    }

    /// Stores `batch`. It gets one at a time, in order: what arrives meanwhile is the next.
    ///
    /// After an error the application gets [`Event::StoreFailed`], and this is called again with
    /// the same batch, after a second at first and then up to half a minute.
    fn store(
        &mut self,
        cx: &mut Context,
        batch: Arc<[Arrival]>,
    ) -> Deferred<Result<(), StoreError>>;
}

/// Why messages could not be stored.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("messages cannot be stored: {0}")]
pub struct StoreError(Arc<str>);

impl StoreError {
    /// With the text of `cause`.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string().into())
    }
}

/// Ends when every message that has arrived so far has been observed and stored, or with
/// [`Error::Store`] at the next attempt that fails.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flush;

impl Operation for Flush {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        if !session.with(|cx| cx.is_followed()) {
            return Ok(());
        }
        let (waiter, stored) = promise();
        session.with(|cx| cx.enqueue(Step::Flush(Some(waiter))));
        stored.await
    }
}

pub(super) type Waiter = Promise<Result<(), Error>>;

#[derive(Default)]
pub(super) struct Storing {
    /// One for each arrival that is being stored, and then for each of `next`.
    unstored: VecDeque<Unstored>,
    next: Vec<Arrival>,
    stored: u64,
    is_running: bool,
    /// Each waits until that many arrivals are stored.
    waiters: Vec<(u64, Waiter)>,
    /// Whether the wait before another attempt is running.
    pub(super) is_failing: bool,
}

struct Unstored {
    /// The number of the first event that has to wait for it.
    first_event: u64,
    /// The stanza that it pins.
    cause: Option<u64>,
    has_key: bool,
}

impl Storing {
    pub(super) fn is_idle(&self) -> bool {
        self.unstored.is_empty()
    }

    pub(super) fn first_stanza(&self) -> Option<u64> {
        self.unstored.iter().find_map(|it| it.cause)
    }
}

impl Context {
    /// Whether a [`Store`] is installed.
    pub(crate) fn has_store(&self) -> bool {
        self.extensions.has(Role::Store)
    }

    /// Whether a [`Cipher`](super::Cipher) is installed.
    #[cfg(feature = "timeline")]
    pub(crate) fn has_cipher(&self) -> bool {
        self.extensions.has(Role::Cipher)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.standing == Standing::Finished
    }

    pub(super) fn is_kept(&mut self, arrival: &Arrival) -> bool {
        let all = 0..self.extensions.len();
        let wants = |index| {
            let store = self.extensions.in_role(index, Role::Store);
            store
                .and_then(|it| it.as_store())
                .is_some_and(|it| it.keeps(arrival))
        };
        self.standing != Standing::Finished && all.into_iter().any(wants)
    }

    /// Adds `arrival` to the next batch.
    pub(super) fn stage(&mut self, arrival: Arrival, first_event: u64, has_key: bool) {
        let Some(path) = &mut self.path else { return };
        let (cause, was_idle) = (self.cause, path.storing.is_idle());
        self.inbox.pin(cause);
        path.storing.next.push(arrival);
        path.storing.unstored.push_back(Unstored {
            first_event,
            cause,
            has_key,
        });
        if was_idle {
            self.inbox.withhold_from(Some(first_event));
        }
    }

    /// Says whether there was anything to start. It is called when no step can have its turn, so
    /// that a whole page makes one batch.
    pub(super) fn start_storing(&mut self) -> bool {
        let is_due = |it: &&mut Box<Path>| !it.storing.is_running && !it.storing.is_idle();
        let Some(path) = self.path.as_mut().filter(is_due) else {
            return false;
        };
        path.storing.is_running = true;
        self.spawn_own(store_all);
        true
    }

    pub(super) fn await_stored(&mut self, waiter: Option<Waiter>) {
        let (Some(path), Some(waiter)) = (&mut self.path, waiter) else {
            return;
        };
        let storing = &mut path.storing;
        match storing.unstored.len() as u64 {
            0 => waiter.complete(Ok(())),
            count => storing.waiters.push((storing.stored + count, waiter)),
        }
    }

    /// Lets the events go when the engine stops. The server still has what it sent.
    pub(in crate::dispatch) fn stop_storing(&mut self) {
        let Some(path) = &mut self.path else { return };
        let storing = mem::take(&mut path.storing);
        self.inbox.withhold_from(None);
        if storing.unstored.iter().any(|it| it.cause.is_none()) {
            self.report_store_failure(StoreError::new("the engine stopped first"));
        }
    }

    fn report_store_failure(&mut self, error: StoreError) {
        tracing::error!(%error);
        let Some(path) = &mut self.path else { return };
        let queued = (path.waiting.iter_mut()).filter_map(|(step, _)| match step {
            Step::Flush(waiter) => waiter.take(),
            _ => None,
        });
        let waiters = path.storing.waiters.drain(..).map(|(_, waiter)| waiter);
        for waiter in waiters.chain(queued) {
            waiter.complete(Err(error.clone().into()));
        }
        self.inbox
            .interject(ExtensionEvent::new(Event::StoreFailed(error)));
    }

    /// Says whether there is another batch.
    fn note_stored(&mut self, batch: &[Arrival]) -> bool {
        let Some(path) = &mut self.path else {
            return false;
        };
        let storing = &mut path.storing;
        let mut with_keys = Vec::new();
        for (done, arrival) in storing.unstored.drain(..batch.len()).zip(batch) {
            self.inbox.unpin(done.cause);
            with_keys.extend(done.has_key.then_some(arrival));
        }
        storing.stored += batch.len() as u64;
        let stored = storing.stored;
        for (_, waiter) in storing.waiters.extract_if(.., |it| it.0 <= stored) {
            waiter.complete(Ok(()));
        }
        let next = storing.unstored.front().map(|it| it.first_event);
        if next.is_none() {
            storing.is_running = false;
            storing.unstored.shrink_to_fit();
        }
        self.inbox.withhold_from(next);
        self.release_keys(with_keys.into_iter());
        next.is_some()
    }

    /// What the store at `index` does with its share of `batch`, if it has one.
    fn offer_batch(
        &mut self,
        index: usize,
        batch: &Arc<[Arrival]>,
    ) -> Option<Deferred<Result<(), StoreError>>> {
        self.call(index, |extension, cx| {
            let store = extension.as_store()?;
            let kept = || batch.iter().filter(|it| store.keeps(it));
            let share = match kept().count() {
                0 => return None,
                all if all == batch.len() => batch.clone(),
                _ => kept().cloned().collect(),
            };
            Some(store.store(cx, share))
        })?
    }
}

async fn store_all(mut session: Session) -> Option<()> {
    loop {
        let (batch, extensions) = session.with(|cx| {
            let next = mem::take(&mut cx.path.as_mut()?.storing.next);
            Some((Arc::from(next), cx.extensions.len()))
        })?;
        for index in 0..extensions {
            let mut retry = Retry::new();
            while let Some(deferred) = session.with(|cx| cx.offer_batch(index, &batch)) {
                match deferred.run(&session).await {
                    Ok(()) => break,
                    Err(error) => retry.report_and_wait(&mut session, error).await,
                }
            }
        }
        if !session.with(|cx| cx.note_stored(&batch)) {
            return Some(());
        }
    }
}

/// The growing wait between attempts to store.
pub(super) struct Retry(Duration);

impl Retry {
    pub(super) fn new() -> Self {
        Self(Duration::from_secs(1))
    }

    pub(super) async fn report_and_wait(&mut self, session: &mut Session, error: StoreError) {
        let set_failing = |cx: &mut Context, is_failing| {
            if let Some(path) = &mut cx.path {
                path.storing.is_failing = is_failing;
            }
        };
        session.with(|cx| {
            cx.report_store_failure(error);
            set_failing(cx, true);
        });
        session.sleep(self.0).await;
        session.with(|cx| set_failing(cx, false));
        self.0 = (self.0 * 2).min(MAX_WAIT);
    }
}

const MAX_WAIT: Duration = Duration::from_secs(30);
