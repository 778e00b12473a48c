//! Accounts in memory: loaded on demand, changed one step at a time, freed when idle.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::work::Hold;
use super::{Hub, SessionId, Timer};
use crate::BareAddress;
use crate::server::services::{self, AccountState};
use crate::server::storage::Store;
use crate::server::{Change, Domain, Event, Scan, StoreError};
use crate::stream::Condition;

pub(super) struct Account {
    /// `None` while it loads.
    state: Option<AccountState>,
    sessions: Vec<SessionId>,
    waiting: VecDeque<(Hold, Waiter)>,
    /// The commits under way.
    commits: u32,
    is_registered: bool,
    is_anonymous: bool,
    used: Instant,
    timer: Option<Timer>,
}

type Waiter = Box<dyn FnOnce(&mut Hub, Result<(), StoreError>) + Send>;

impl Account {
    fn new(now: Instant) -> Self {
        Self {
            state: None,
            sessions: Vec::new(),
            waiting: VecDeque::new(),
            commits: 0,
            is_registered: false,
            is_anonymous: false,
            used: now,
            timer: None,
        }
    }

    fn is_ready(&self) -> bool {
        self.state.is_some() && self.commits == 0
    }
}

impl Hub {
    /// Runs `then` once the account is loaded and no [commit](Self::commit) of it is under way:
    /// at once if it can, and always in the order of asking. The cause waits.
    /// [`StoreError::NotFound`] means that there is no such account.
    pub(in crate::server) fn with_account(
        &mut self,
        address: &BareAddress,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        match self.accounts.get_mut(address) {
            Some(account) if account.is_ready() && account.waiting.is_empty() => {
                account.used = self.now;
                then(self, Ok(()));
            }
            _ => self.wait_for_account(address, Box::new(then)),
        }
    }

    /// Whether [`with_account`](Self::with_account) would not wait.
    pub(in crate::server) fn is_ready(&self, address: &str) -> bool {
        (self.accounts.get(address)).is_some_and(|it| it.is_ready() && it.waiting.is_empty())
    }

    /// The state of an account that is in memory, as each one with a session is.
    pub(in crate::server) fn account(&self, address: &str) -> Option<&AccountState> {
        self.accounts.get(address)?.state.as_ref()
    }

    pub(in crate::server) fn account_mut(&mut self, address: &str) -> Option<&mut AccountState> {
        self.accounts.get_mut(address)?.state.as_mut()
    }

    /// The sessions of a bare address, oldest first.
    pub(in crate::server) fn sessions_of(&self, address: &str) -> &[SessionId] {
        let account = self.accounts.get(address);
        account.map_or(&[], |account| &account.sessions)
    }

    pub(in crate::server) fn is_anonymous(&self, address: &str) -> bool {
        let account = self.accounts.get(address);
        account.is_some_and(|account| account.is_anonymous)
    }

    /// Like [`write`](Self::write), but both the cause and [`with_account`](Self::with_account)
    /// wait until `then` has run. Decide inside `with_account`, and change the account's state in
    /// `then`, on success: memory is then never ahead of the storage.
    pub(in crate::server) fn commit(
        &mut self,
        address: &BareAddress,
        changes: Vec<Change>,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        let (hold, unlock) = (self.hold(), self.lock_account(address));
        self.write(changes, move |hub, result| {
            hub.resume(hold, |hub| then(hub, result));
            unlock(hub);
        });
    }

    /// Makes [`with_account`](Self::with_account) wait until the returned closure is called.
    pub(in crate::server) fn lock_account(
        &mut self,
        address: &BareAddress,
    ) -> impl FnOnce(&mut Self) + Send + use<> {
        let account = self.accounts.get_mut(address);
        let is_locked = account.map(|account| account.commits += 1).is_some();
        let address = address.clone();
        move |hub| {
            if let Some(account) = hub.accounts.get_mut(&address).filter(|_| is_locked) {
                account.commits = account.commits.saturating_sub(1);
                hub.serve_waiting(&address);
            }
        }
    }

    /// Like [`with_account`](Self::with_account), for a user who has just proved who they are.
    pub(in crate::server) fn admit(
        &mut self,
        address: &BareAddress,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        let owner = address.clone();
        self.with_account(address, move |hub, loaded| {
            // A full disk should not lock out a user whom the manager knows.
            if (hub.accounts.get(&owner)).is_some_and(|account| !account.is_registered) {
                return hub.register(&owner, |hub, _| then(hub, loaded));
            }
            then(hub, loaded);
        });
    }

    /// Makes up an account that lasts until its session ends.
    pub(in crate::server) fn admit_anonymous(&mut self, address: &BareAddress) {
        let account = Account {
            state: Some(AccountState::default()),
            is_anonymous: true,
            is_registered: true,
            ..Account::new(self.now)
        };
        self.accounts.insert(address.clone(), Box::new(account));
        self.watch_account(address);
    }

    /// Creates the record which says that the account exists here.
    pub(in crate::server) fn register(
        &mut self,
        address: &BareAddress,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        let owner = address.clone();
        let record = Change::put(address, REGISTERED, "");
        self.commit(address, vec![record], move |hub, written| {
            if written.is_ok() {
                if let Some(account) = hub.accounts.get_mut(&owner) {
                    account.is_registered = true;
                }
                hub.events.push(Event::Registered(owner));
            }
            then(hub, written);
        });
    }

    /// Like [`register`](Self::register), for a user who was just created: what an earlier user of
    /// that name left is deleted.
    pub(in crate::server) fn register_afresh(
        &mut self,
        address: &BareAddress,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        let (owner, record) = (address.clone(), Change::put(address, REGISTERED, ""));
        self.revoke_logins(address);
        services::remove_account(self, address, move |hub| {
            hub.erase(&owner.clone(), Some(record), move |hub, written| {
                if written.is_ok() {
                    hub.events.push(Event::Registered(owner));
                }
                then(hub, written);
            });
        });
    }

    /// Deletes everything about an account. `then` runs just before its sessions end.
    pub(in crate::server) fn unregister(
        &mut self,
        address: &BareAddress,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        let owner = address.clone();
        self.with_account(address, move |hub, _| {
            services::remove_account(hub, &owner.clone(), move |hub| {
                hub.erase(&owner.clone(), None, move |hub, erased| {
                    if erased.is_ok() {
                        hub.events.push(Event::Unregistered(owner));
                    }
                    then(hub, erased);
                });
            });
        });
    }

    pub(in crate::server) fn add_session(&mut self, address: &str, session: SessionId) {
        if let Some(account) = self.accounts.get_mut(address) {
            account.sessions.push(session);
        }
    }

    pub(in crate::server) fn remove_session(&mut self, address: &BareAddress, session: SessionId) {
        let Some(account) = self.accounts.get_mut(address) else {
            return;
        };
        account.sessions.retain(|other| *other != session);
        account.used = self.now;
        if account.is_anonymous {
            let address = address.clone();
            self.soon(move |hub| hub.forget_anonymous(&address));
        }
        self.watch_account(address);
    }

    fn forget_anonymous(&mut self, address: &BareAddress) {
        let owner = address.clone();
        self.with_account(address, move |hub, loaded| {
            if loaded.is_ok() && hub.sessions_of(owner.as_str()).is_empty() {
                let erased = owner.clone();
                services::remove_account(hub, &owner, move |hub| {
                    hub.erase(&erased, None, |_, _| ());
                });
            }
        });
    }

    /// Deletes the records but for `kept`, ends the sessions, and forgets the state.
    fn erase(
        &mut self,
        address: &BareAddress,
        kept: Option<Change>,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        let owner = address.clone();
        let mut changes = vec![Change::delete_all(address)];
        changes.extend(kept);
        self.commit(address, changes.clone(), move |hub, erased| {
            then(hub, erased);
            let sessions = hub.sessions_of(owner.as_str()).to_vec();
            hub.end_sessions(&sessions, &Condition::NotAuthorized.into());
            // Again only if the end of a session may have written more.
            changes.retain(|_| !sessions.is_empty());
            hub.caused_by(None, |hub| {
                hub.commit(&owner.clone(), changes, |hub, _| hub.unload(owner));
            });
        });
    }

    /// Loads the account afresh, which drops it if its user is gone.
    fn unload(&mut self, address: BareAddress) {
        if let Some(account) = self.accounts.get_mut(&address) {
            account.state = None;
            account.is_anonymous = false;
            self.load(address);
        }
    }

    fn wait_for_account(&mut self, address: &BareAddress, then: Waiter) {
        let hold = self.hold();
        if let Some(account) = self.accounts.get_mut(address) {
            return account.waiting.push_back((hold, then));
        }
        let mut account = Box::new(Account::new(self.now));
        account.waiting.push_back((hold, then));
        self.accounts.insert(address.clone(), account);
        self.load(address.clone());
    }

    fn load(&mut self, address: BareAddress) {
        let domain = self.domain(address.domain()).cloned();
        let (owner, key) = (address.clone(), address.clone());
        self.caused_by(None, |hub| {
            hub.read(
                key.as_str(),
                move |store| load(store, domain, &owner),
                move |hub, loaded| hub.loaded(&address, loaded),
            );
        });
    }

    fn loaded(&mut self, address: &BareAddress, loaded: Result<(AccountState, bool), StoreError>) {
        let Some(account) = self.accounts.get_mut(address) else {
            return;
        };
        match loaded {
            Ok((state, is_registered)) => {
                account.state = Some(state);
                account.is_registered = is_registered;
                self.watch_account(address);
                self.serve_waiting(address);
            }
            Err(error) => {
                let waiting = std::mem::take(&mut account.waiting);
                self.drop_account(address);
                for (hold, then) in waiting {
                    self.resume(hold, |hub| then(hub, Err(error.clone())));
                }
            }
        }
    }

    fn serve_waiting(&mut self, address: &BareAddress) {
        while let Some(account) = self.accounts.get_mut(address)
            && account.is_ready()
        {
            account.used = self.now;
            let Some((hold, then)) = account.waiting.pop_front() else {
                return account.waiting.shrink_to_fit();
            };
            self.resume(hold, |hub| then(hub, Ok(())));
        }
    }

    /// Frees the account once it has been idle for a while.
    fn watch_account(&mut self, address: &BareAddress) {
        let account = self.accounts.get_mut(address);
        if let Some(account) = account.filter(|account| account.timer.is_none()) {
            let address = address.clone();
            let check = move |hub: &mut Self| hub.check_idle(&address);
            account.timer = Some(self.timers.set(self.now + IDLE, check));
        }
    }

    fn check_idle(&mut self, address: &BareAddress) {
        let Some(account) = self.accounts.get_mut(address) else {
            return;
        };
        account.timer = None;
        if !account.sessions.is_empty() {
            return;
        }
        let is_busy = !account.is_ready()
            || self.writes.is_pending(address.as_str())
            || account.state.as_ref().is_some_and(AccountState::is_busy);
        if is_busy || account.used + IDLE > self.now {
            return self.watch_account(address);
        }
        self.drop_account(address);
    }

    fn drop_account(&mut self, address: &BareAddress) {
        let account = self.accounts.remove(address);
        super::shrink(&mut self.accounts);
        if let Some(timer) = account.and_then(|account| account.timer) {
            self.timers.cancel(timer);
        }
    }
}

/// Returns the state, and whether the account is registered.
fn load(
    store: &Store,
    domain: Option<Arc<Domain>>,
    address: &BareAddress,
) -> Result<(AccountState, bool), StoreError> {
    let (domain, user) = domain.zip(address.local()).ok_or(StoreError::NotFound)?;
    if !domain.users.exists(user)? {
        return Err(StoreError::NotFound);
    }
    let is_registered = !store.read(&Scan::key(address, REGISTERED))?.is_empty();
    if !is_registered && !domain.auto_registers {
        return Err(StoreError::NotFound);
    }
    Ok((services::load(store, address)?, is_registered))
}

const REGISTERED: &str = "account";

/// An account without a session is freed after one to two times this.
const IDLE: Duration = Duration::from_secs(30);
