//! Figures in Prometheus's text format.

use std::fmt::{self, Write as _};

use crate::server::Stats;

/// Figures about a server, to which a [`Monitor`](super::Monitor) lets the application add.
/// `Display` writes them in Prometheus's text format, version 0.0.4.
///
/// Each name is given once, and holds only ASCII letters, digits and `_`. A counter's ends in
/// `_total`.
#[derive(Clone, Debug, Default)]
pub struct Metrics(String);

impl Metrics {
    /// Adds a figure that only grows while the process runs.
    pub fn counter(&mut self, name: &str, help: &str, value: f64) {
        self.add("counter", name, help, value);
    }

    /// Adds a figure that goes up and down.
    pub fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.add("gauge", name, help, value);
    }

    fn add(&mut self, kind: &str, name: &str, help: &str, value: f64) {
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let help = help.replace('\\', r"\\").replace('\n', r"\n");
        let _never_fails = write!(
            self.0,
            "# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n"
        );
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub(super) fn of(stats: &Stats) -> Metrics {
    let mut metrics = Metrics::default();
    for (name, help, value) in [
        (
            "connections",
            "Connections that were accepted and are open.",
            stats.links,
        ),
        (
            "logins",
            "Connections that have not logged in.",
            stats.logins,
        ),
        (
            "sessions",
            "Sessions that have a connection.",
            stats.attached_sessions,
        ),
        (
            "detached_sessions",
            "Sessions that wait to be resumed.",
            stats.detached_sessions,
        ),
        ("accounts", "Accounts in memory.", stats.accounts),
        (
            "queued_bytes",
            "Stanzas that are unread or unacknowledged.",
            stats.queued_bytes,
        ),
        ("jobs", "Calls of a store that are under way.", stats.jobs),
        (
            "incoming_peers",
            "Links from other servers.",
            stats.incoming_peers,
        ),
        (
            "outgoing_peers",
            "Links to other servers.",
            stats.outgoing_peers,
        ),
        (
            "unstored_messages",
            "Messages that wait to be stored.",
            stats.unstored_messages,
        ),
        (
            "storage_failing",
            "1 if the last write failed.",
            stats.is_storage_failing.into(),
        ),
    ] {
        metrics.gauge(&format!("tercet_{name}"), help, value as f64);
    }
    let (help, age) = ("The age of the write under way.", stats.write_pending_for);
    metrics.gauge("tercet_write_pending_seconds", help, age.as_secs_f64());
    for (name, help, value) in [
        ("messages", "Messages received.", stats.messages),
        ("presences", "Presences received.", stats.presences),
        ("iqs", "Iqs received.", stats.iqs),
        ("bounced", "Stanzas returned as errors.", stats.bounced),
        ("stored", "Messages written to the storage.", stats.stored),
        (
            "store_failures",
            "Calls of a store that failed.",
            stats.store_failures,
        ),
        (
            "limits_reached",
            "Times that a limit was reached.",
            stats.limits_reached,
        ),
    ] {
        metrics.counter(&format!("tercet_{name}_total"), help, value as f64);
    }
    metrics
}
