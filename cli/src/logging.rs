//! `--trace` and `TERCET_LOG`.

use std::io::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use tercet::stream::Direction;
use tercet::xml::Element;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::error::Usage;
use crate::terminal::{Colour, Palette, note, print_aside};

/// Sends the library's log to standard error: as `TERCET_LOG` says, or in detail with `--trace`.
pub(crate) fn start(is_tracing: bool) -> Result<()> {
    let filter = match std::env::var("TERCET_LOG") {
        Ok(filter) if !filter.is_empty() => filter
            .parse::<Targets>()
            .map_err(|error| Usage(format!("TERCET_LOG is invalid: {error}")))?,
        _ if is_tracing => Targets::new().with_default(LevelFilter::DEBUG),
        _ => return Ok(()),
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(|| SafeLog);
    let subscriber = tracing_subscriber::registry().with(lines).with(filter);
    Ok(subscriber.try_init()?)
}

/// An engine's observer that prints each element on standard error.
pub(crate) fn trace(direction: Direction, element: &Element) {
    print_aside(traffic(Palette::of(&io::stderr()), direction, element));
}

/// An element with its direction, indented, and a line feed.
pub(crate) fn traffic(palette: Palette, direction: Direction, element: &Element) -> String {
    let (colour, mark) = match direction {
        Direction::Sent => (Colour::Cyan, ">>>"),
        Direction::Received => (Colour::Green, "<<<"),
    };
    let shown = match (element.ns(), element.name()) {
        (STREAMS, "stream") => {
            IS_FRAMED.store(false, Relaxed);
            let mut header = Vec::new();
            let _was_on_the_wire = element.write_stream_header(&mut header, tercet::stanza::NS);
            let header = String::from_utf8_lossy(&header);
            header[header.find("<stream").unwrap_or(0)..].to_owned()
        }
        // An observer gets the end of every stream in WebSocket's form.
        (FRAMING, "close") if !IS_FRAMED.load(Relaxed) => "</stream:stream>".into(),
        (ns, _) => {
            IS_FRAMED.fetch_or(ns == FRAMING, Relaxed);
            format!("{element:#}")
        }
    };
    palette.paint(colour, format_args!("{mark} {shown}")) + "\n"
}

/// Whether the last stream began with `<open/>`.
static IS_FRAMED: AtomicBool = AtomicBool::new(false);
const STREAMS: &str = "http://etherx.jabber.org/streams";
const FRAMING: &str = "urn:ietf:params:xml:ns:xmpp-framing";

/// Gets each record in one write.
struct SafeLog;

impl Write for SafeLog {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        note!("{}", String::from_utf8_lossy(record).trim_end());
        Ok(record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
