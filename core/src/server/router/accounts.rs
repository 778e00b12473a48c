//! The accounts in memory, and who waits for each.

use std::collections::{HashMap, VecDeque};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use crate::BareAddress;
use crate::Instant;
use crate::dispatch::{Promise, Ticket, promise_or};
use crate::server::StoreError;
use crate::server::runtime::{Slots, Timer, Timers, shrink};

pub(crate) struct Accounts {
    all: HashMap<BareAddress, Box<Account>>,
    /// When to look whether one is idle.
    timers: Timers<BareAddress>,
    unlocked: (Sender<BareAddress>, Receiver<BareAddress>),
}

pub(super) struct Account {
    /// What the modules keep. `None` while it loads.
    pub(super) state: Option<Slots>,
    pub(super) is_registered: bool,
    pub(super) is_anonymous: bool,
    /// The first has no promise from when it is woken until it runs.
    waiting: VecDeque<Option<Promise<Loaded>>>,
    locks: u32,
    used: Instant,
    timer: Option<Timer>,
}

type Loaded = Result<(), StoreError>;

/// Keeps others out of an account, until [`Accounts::unlock_next`] finds it dropped.
pub(crate) struct Lock(BareAddress, Sender<BareAddress>);

impl Drop for Lock {
    fn drop(&mut self) {
        // That fails only if the server has gone.
        let _ = self.1.send(self.0.clone());
    }
}

impl Account {
    pub(super) fn is_ready(&self) -> bool {
        self.state.is_some() && self.locks == 0 && self.waiting.is_empty()
    }
}

impl Accounts {
    pub(super) fn new() -> Self {
        Self {
            all: HashMap::new(),
            timers: Timers::new(),
            unlocked: channel(),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.all.len()
    }

    pub(super) fn get(&self, address: &str) -> Option<&Account> {
        self.all.get(address).map(|it| &**it)
    }

    pub(super) fn get_mut(&mut self, address: &str) -> Option<&mut Account> {
        self.all.get_mut(address).map(|it| &mut **it)
    }

    /// Returns whether it can be used at once.
    pub(super) fn try_enter(&mut self, address: &BareAddress, now: Instant) -> bool {
        let account = self.get_mut(address.as_str()).filter(|it| it.is_ready());
        account.map(|account| account.used = now).is_some()
    }

    /// Returns whether it is new, and so has to be loaded.
    pub(super) fn insert(&mut self, address: &BareAddress, now: Instant) -> bool {
        let is_new = !self.all.contains_key(address);
        self.all.entry(address.clone()).or_insert_with(|| {
            Box::new(Account {
                state: None,
                is_registered: false,
                is_anonymous: false,
                waiting: VecDeque::new(),
                locks: 0,
                used: now,
                timer: None,
            })
        });
        is_new
    }

    /// Joins the queue. Whoever gets `Ok` must call [`leave_queue`](Self::leave_queue).
    pub(super) fn enqueue(&mut self, address: &BareAddress) -> Ticket<Loaded> {
        let (promise, ticket) = promise_or(|| Err(StoreError::NotFound));
        if let Some(account) = self.all.get_mut(address) {
            account.waiting.push_back(Some(promise));
        }
        ticket
    }

    /// The next in the queue is woken only later, because this one may go on to lock the account.
    pub(super) fn leave_queue(&mut self, address: &BareAddress, now: Instant) {
        let Some(account) = self.all.get_mut(address) else {
            return;
        };
        account.waiting.pop_front();
        account.used = now;
        match account.waiting.is_empty() {
            true => account.waiting.shrink_to_fit(),
            false => drop(self.lock(address)),
        }
    }

    pub(super) fn lock(&mut self, address: &BareAddress) -> Option<Lock> {
        self.all.get_mut(address)?.locks += 1;
        Some(Lock(address.clone(), self.unlocked.0.clone()))
    }

    /// Takes note of a lock that was dropped. Returns whether there was one.
    pub(crate) fn unlock_next(&mut self) -> bool {
        let Ok(address) = self.unlocked.1.try_recv() else {
            return false;
        };
        if let Some(account) = self.all.get_mut(&address) {
            account.locks = account.locks.saturating_sub(1);
            self.wake_first(&address);
        }
        true
    }

    /// The state comes with whether the account is registered.
    pub(super) fn loaded(
        &mut self,
        address: &BareAddress,
        loaded: Result<(Slots, bool), StoreError>,
        now: Instant,
    ) {
        match (loaded, self.all.get_mut(address)) {
            (_, None) => {}
            (Ok((state, is_registered)), Some(account)) => {
                (account.state, account.is_registered) = (Some(state), is_registered);
                self.free_when_idle(address, now);
                self.wake_first(address);
            }
            (Err(error), Some(account)) => {
                account
                    .waiting
                    .drain(..)
                    .flatten()
                    .for_each(|it| it.complete(Err(error.clone())));
                self.remove(address);
            }
        }
    }

    fn wake_first(&mut self, address: &BareAddress) {
        let account = self
            .all
            .get_mut(address)
            .filter(|it| it.state.is_some() && it.locks == 0);
        if let Some(promise) = account.and_then(|it| it.waiting.front_mut()?.take()) {
            promise.complete(Ok(()));
        }
    }

    /// It has been in use until now.
    pub(super) fn free_when_idle(&mut self, address: &BareAddress, now: Instant) {
        if let Some(account) = self.all.get_mut(address) {
            account.used = now;
            account
                .timer
                .get_or_insert_with(|| self.timers.set(now + IDLE, address.clone()));
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// The next account that nobody has used for a while. It is not looked at again unless it is
    /// passed to [`free_when_idle`](Self::free_when_idle).
    pub(super) fn next_idle(&mut self, now: Instant) -> Option<BareAddress> {
        loop {
            let address = self.timers.pop_due(now)?;
            let account = self.all.get_mut(&address)?;
            if account.is_ready() && account.used + IDLE <= now {
                account.timer = None;
                return Some(address);
            }
            account.timer = Some(self.timers.set(now + IDLE, address));
        }
    }

    pub(super) fn remove(&mut self, address: &BareAddress) {
        if let Some(timer) = self.all.remove(address).and_then(|account| account.timer) {
            self.timers.cancel(timer);
        }
        shrink(&mut self.all);
    }
}

/// An account without a session is freed after one to two times this.
const IDLE: Duration = Duration::from_secs(30);
