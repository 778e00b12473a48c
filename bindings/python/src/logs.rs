//! Passes `tracing`'s events to a Python thread, so that no thread of ours waits for the GIL.

use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{LazyLock, Mutex};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};

/// The logger's name, the level and the text.
type Line = (String, u8, String);

static LEVEL: AtomicU8 = AtomicU8::new(u8::MAX);
static LINES: LazyLock<Mutex<Receiver<Line>>> = LazyLock::new(|| {
    let (sender, receiver) = sync_channel(MAX_WAITING);
    let _is_set_already = tracing::subscriber::set_global_default(Forwarder(sender));
    receiver.into()
});

/// Lets through what has at least this level of Python's.
#[pyfunction]
pub(crate) fn start_logging(level: i64) {
    LazyLock::force(&LINES);
    LEVEL.store(level.clamp(0, 255) as u8, Ordering::Relaxed);
}

#[pyfunction]
pub(crate) fn next_log(py: Python<'_>) -> Option<Line> {
    py.detach(|| LINES.lock().ok()?.recv().ok())
}

struct Forwarder(SyncSender<Line>);

impl Subscriber for Forwarder {
    /// The level can change.
    fn register_callsite(&self, _: &Metadata<'_>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        level(metadata) >= LEVEL.load(Ordering::Relaxed)
    }

    fn event(&self, event: &Event<'_>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let _infallible = match field.name() {
                "message" => write!(text, "{value:?}"),
                name => write!(text, " {name}={value:?}"),
            };
        });
        let name = if event.metadata().target() == "tercet::xml" {
            "tercet.xml"
        } else {
            "tercet"
        };
        let _dropped_if_full = self
            .0
            .try_send((name.into(), level(event.metadata()), text));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}

fn level(metadata: &Metadata<'_>) -> u8 {
    match *metadata.level() {
        Level::ERROR => 40,
        Level::WARN => 30,
        Level::INFO => 20,
        Level::DEBUG => 10,
        Level::TRACE => 5,
    }
}

const MAX_WAITING: usize = 4096;
