//! How a future that an operation awaits gets the engine's attention.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

use tercet::net::Input;

use super::Hosted;
use super::state::Shared;

pub(super) struct EngineWaker<E> {
    shared: Weak<Shared<E>>,
    is_queued: AtomicBool,
}

impl<E: Hosted> EngineWaker<E> {
    pub(super) fn of(shared: &Weak<Shared<E>>) -> Waker {
        let (shared, is_queued) = (shared.clone(), AtomicBool::new(false));
        Arc::new(Self { shared, is_queued }).into()
    }
}

impl<E: Hosted> Wake for EngineWaker<E> {
    /// The caller may hold the engine's lock, so another thread takes it.
    fn wake(self: Arc<Self>) {
        let driver = self.shared.as_ptr().addr();
        if FEEDING.get().0 == driver {
            return FEEDING.set((driver, true));
        }
        if self.is_queued.swap(true, Ordering::AcqRel) {
            return;
        }
        let (Some(shared), waker) = (self.shared.upgrade(), self.clone()) else {
            return;
        };
        let started = shared.run(&shared.network, move |shared| {
            let mut state = shared.lock();
            waker.is_queued.swap(false, Ordering::AcqRel);
            if !state.is_done {
                shared.feed(&mut state, Input::Wake);
            }
        });
        if started.is_err() {
            self.is_queued.store(false, Ordering::Release);
        }
    }
}

/// Marks this thread as passing input to an engine. It then serves the engine's waker itself, so
/// that the reply to a request costs no other thread any work.
pub(super) struct Feeding((usize, bool));

thread_local! {
    /// The driver, and whether its engine has asked to be woken.
    static FEEDING: Cell<(usize, bool)> = const { Cell::new((0, false)) };
}

impl Feeding {
    pub(super) fn enter<E>(shared: &Shared<E>) -> Self {
        Self(FEEDING.replace((ptr::from_ref(shared).addr(), false)))
    }

    pub(super) fn take_wake(&self) -> bool {
        FEEDING.replace((FEEDING.get().0, false)).1
    }
}

impl Drop for Feeding {
    fn drop(&mut self) {
        FEEDING.set(self.0);
    }
}
