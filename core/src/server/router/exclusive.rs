//! Taking turns at something that a task keeps across its waits, such as a room.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::sync::{Arc, Mutex};

use super::Context;
use crate::BareAddress;
use crate::dispatch::{Promise, promise_or};
use crate::server::lock;

/// For each name that is taken, who waits for it.
#[derive(Clone, Default)]
struct Queues(Arc<Mutex<HashMap<BareAddress, Waiting>>>);

type Waiting = VecDeque<Promise<Option<AddressLock>>>;

/// A turn from [`Context::lock_address`], which lasts until this is dropped.
pub struct AddressLock(BareAddress, Queues);

impl Context {
    /// Waits until no other task has a turn for `name`. Turns come in the order of asking.
    pub async fn lock_address(&mut self, name: &BareAddress) -> AddressLock {
        let queues = self.state_mut::<Queues>().clone();
        let turn = match lock(&queues.0).entry(name.clone()) {
            Entry::Vacant(free) => {
                free.insert(VecDeque::new());
                return AddressLock(name.clone(), queues.clone());
            }
            Entry::Occupied(mut queue) => {
                let (promise, turn) = promise_or(|| None);
                queue.get_mut().push_back(promise);
                turn
            }
        };
        self.until(turn).await.expect("each turn is passed on")
    }
}

impl Drop for AddressLock {
    fn drop(&mut self) {
        let mut queues = lock(&self.1.0);
        let mut waiting = std::iter::from_fn(|| queues.get_mut(&self.0)?.pop_front());
        let Some(next) = waiting.find(|it| !it.is_abandoned()) else {
            return drop(queues.remove(&self.0));
        };
        drop(queues);
        next.complete(Some(Self(self.0.clone(), self.1.clone())));
    }
}

impl fmt::Debug for AddressLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AddressLock").field(&self.0).finish()
    }
}
