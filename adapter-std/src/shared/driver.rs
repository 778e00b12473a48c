use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant, SystemTime};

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

/// Notices when the system's clock parts from the monotonic one, from which an engine works out
/// the date: the machine has slept, or its clock was set.
#[derive(Debug)]
pub struct Calendar {
    anchor: (Instant, SystemTime),
    checked: Option<Instant>,
}

impl Calendar {
    pub fn start() -> Self {
        Self {
            anchor: (Instant::now(), SystemTime::now()),
            checked: None,
        }
    }

    /// Tells `engine` of a step. Call it before anything that the engine may stamp. `now` is its
    /// clock, which a test may have paused.
    pub fn correct(&mut self, engine: &mut impl Engine, now: Instant) {
        // Two more clock reads for each call of a burst would show. A paused clock is always checked.
        if (self.checked).is_some_and(|then| then < now && now - then < CHECK_INTERVAL) {
            return;
        }
        self.checked = Some(now);
        let (anchor, actual) = (self.anchor, Self::start().anchor);
        let expected = anchor.1 + actual.0.saturating_duration_since(anchor.0);
        let step = expected.duration_since(actual.1);
        if step.unwrap_or_else(|ahead| ahead.duration()) > SMALLEST_STEP {
            engine.handle_input(now, Input::Date(actual.1));
            self.anchor = actual;
        }
    }
}

/// Whether the process or the system has no file descriptor left.
pub fn lacks_descriptors(error: &io::Error) -> bool {
    // `WSAEMFILE`; `ENFILE` and `EMFILE`, which are the same on every Unix.
    let codes: &[i32] = if cfg!(windows) { &[10024] } else { &[23, 24] };
    error.raw_os_error().is_some_and(|it| codes.contains(&it))
}

/// How many jobs of one engine run at once. The others wait their turn.
pub const MAX_JOBS: usize = 64;
/// How long a closing link may take to write what is left and see the peer's end.
pub const LINGER: Duration = Duration::from_secs(5);
/// The wait after a failed `accept`, unless a descriptor could be freed for it.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const CHECK_INTERVAL: Duration = Duration::from_micros(200);
const SMALLEST_STEP: Duration = Duration::from_millis(500);
const LAST_WAKES: usize = 64;

#[cfg(test)]
mod tests {
    use tercet::net::Output;

    use super::*;

    struct Dates(usize);

    impl Engine for Dates {
        type Event = ();

        fn handle_input(&mut self, _: Instant, input: Input<'_>) {
            self.0 += usize::from(matches!(input, Input::Date(_)));
        }

        fn poll_output(&mut self) -> Option<Output> {
            None
        }

        fn poll_event(&mut self) -> Option<()> {
            None
        }

        fn poll_timeout(&self) -> Option<Instant> {
            None
        }

        fn close(&mut self, _: Instant) {}

        fn is_finished(&self) -> bool {
            false
        }
    }

    #[test]
    fn a_step_of_the_clock_in_either_direction_is_reported_once() {
        let (now, date, hour) = (Instant::now(), SystemTime::now(), Duration::from_secs(3600));
        for (before, reports) in [(date, 0), (date - hour, 1), (date + hour, 1)] {
            let (mut calendar, mut engine) = (
                Calendar {
                    anchor: (now, before),
                    checked: None,
                },
                Dates(0),
            );
            calendar.correct(&mut engine, now);
            calendar.correct(&mut engine, now);
            assert_eq!(engine.0, reports);
        }
    }
}
