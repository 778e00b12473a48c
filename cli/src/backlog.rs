//! Output that never blocks, for a command that has to go on when nobody reads it.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

pub(crate) static STDOUT: Backlog = Backlog::new();
pub(crate) static STDERR: Backlog = Backlog::new();

/// From now on, threads of their own write to both streams.
pub(crate) fn start() -> io::Result<()> {
    STDOUT.start(io::stdout())?;
    STDERR.start(io::stderr())?;
    // The usual hook would wait for standard error, with the engine's lock held.
    std::panic::set_hook(Box::new(|panic| {
        let trace = std::backtrace::Backtrace::capture();
        crate::terminal::note!("{panic}\n{trace}");
    }));
    Ok(())
}

/// Gives the readers a moment to take what is left. Dropping it does that, in a panic too.
pub(crate) struct Flush;

impl Drop for Flush {
    fn drop(&mut self) {
        STDERR.flush();
        STDOUT.flush();
    }
}

/// The lines that wait for one stream. When there are too many, the oldest go.
pub(crate) struct Backlog {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    is_started: bool,
    is_writing: bool,
    lines: VecDeque<Vec<u8>>,
    bytes: usize,
    dropped: u64,
    /// How many of those the reader has been told of.
    reported: u64,
}

impl Backlog {
    const fn new() -> Self {
        let state = State {
            is_started: false,
            is_writing: false,
            lines: VecDeque::new(),
            bytes: 0,
            dropped: 0,
            reported: 0,
        };
        Self {
            state: Mutex::new(state),
            changed: Condvar::new(),
        }
    }

    /// Returns false if it was not started, and the caller is to write `line` itself.
    pub(crate) fn push(&self, line: &[u8]) -> bool {
        let mut state = self.lock();
        if !state.is_started {
            return false;
        }
        while state.bytes + line.len() > MAX_BYTES && state.pop().is_some() {
            state.dropped += 1;
        }
        state.bytes += line.len();
        state.lines.push_back(line.to_vec());
        self.changed.notify_all();
        true
    }

    pub(crate) fn dropped(&self) -> u64 {
        self.lock().dropped
    }

    fn start(&'static self, stream: impl Write + Send + 'static) -> io::Result<()> {
        let writer = thread::Builder::new().name("tercet-log".into());
        writer.spawn(move || self.write(stream))?;
        self.lock().is_started = true;
        Ok(())
    }

    fn write(&self, mut stream: impl Write) {
        loop {
            let mut state = self.lock();
            state.is_writing = false;
            self.changed.notify_all();
            let filled = (self.changed).wait_while(state, |state| state.lines.is_empty());
            let mut state = filled.unwrap_or_else(PoisonError::into_inner);
            let line = match state.dropped - state.reported {
                0 => state.pop().unwrap_or_default(),
                count => format!("{count} lines were dropped: they were not read in time\n").into(),
            };
            (state.reported, state.is_writing) = (state.dropped, true);
            drop(state);
            let _nowhere_to_complain = stream.write_all(&line).and_then(|()| stream.flush());
        }
    }

    fn flush(&self) {
        let is_busy = |state: &mut State| state.is_writing || !state.lines.is_empty();
        drop((self.changed).wait_timeout_while(self.lock(), LAST_WAIT, is_busy));
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn pop(&mut self) -> Option<Vec<u8>> {
        let line = self.lines.pop_front()?;
        self.bytes -= line.len();
        Some(line)
    }
}

const MAX_BYTES: usize = 1 << 20;
const LAST_WAIT: Duration = Duration::from_secs(2);
