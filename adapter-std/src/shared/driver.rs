use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use tercet::net::{Engine, Input, LinkError, LinkErrorKind, LinkId};

/// Ends an engine whose event loop is going away, so that nobody waits for it.
pub fn abandon(engine: &mut impl Engine, now: Instant, links: impl Iterator<Item = LinkId>) {
    engine.close(now);
    for link in links {
        let error = LinkError::new(LinkErrorKind::Unavailable, "the event loop has stopped");
        engine.handle_input(now, Input::Closed(link, Some(error)));
    }
    // No more time will pass for it, so let its deadlines come now.
    for _ in 0..LAST_WAKES {
        let Some(due) = engine.poll_timeout() else {
            break;
        };
        engine.handle_input(due, Input::Wake);
    }
}

/// Runs the application's `call` on locked `state`. A panic poisons the lock, which a sleeping
/// event loop would not see, so then `wake` runs first.
pub fn call_or_wake<S, T>(
    state: &mut S,
    call: impl FnOnce(&mut S) -> T,
    wake: impl FnOnce(&mut S),
) -> T {
    catch_unwind(AssertUnwindSafe(|| call(state))).unwrap_or_else(|panic| {
        wake(state);
        resume_unwind(panic)
    })
}

/// Marks this thread as running the engine of a driver, until it is dropped.
#[derive(Debug)]
pub struct Inside(usize);

thread_local! {
    static INSIDE: Cell<usize> = const { Cell::new(0) };
}

impl Inside {
    pub fn enter<T>(driver: &T) -> Self {
        Self(INSIDE.replace(std::ptr::from_ref(driver).addr()))
    }

    /// Panics where taking the driver's lock would wait for ever.
    pub fn forbid<T>(driver: &T) {
        assert!(
            INSIDE.get() != std::ptr::from_ref(driver).addr(),
            "a handle was used inside its own engine: in an operation, task or command, use the \
             `Session` that it is given, and in an extension the `Context`"
        );
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        INSIDE.set(self.0);
    }
}

/// How long a closing link may take to write what is left and see the peer's end.
pub const LINGER: Duration = Duration::from_secs(5);
/// The wait after a failed `accept`. It has most likely run out of file descriptors, which trying
/// again at once will not cure.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const LAST_WAKES: usize = 64;
