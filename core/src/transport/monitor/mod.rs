//! A server's health check and metrics, on its HTTP listeners.

mod metrics;

use std::fmt;
use std::time::Duration;

pub use self::metrics::Metrics;
use super::listener::text;
use super::{IpRange, Stack};
use crate::net::{WebRequest, WebResponse};
use crate::server::{Server, Stats};

/// Serves `/health` to anyone, and `/metrics` to the addresses that it is given.
///
/// `/health` answers 200, or 503 while the storage fails or a write has taken ten seconds.
///
/// ```
/// use tercet::transport::Monitor;
///
/// let monitor = Monitor::new()
///     .with_metrics_reader("10.0.0.0/8".parse()?)
///     .with_metrics(|metrics| metrics.gauge("shop_open", "1 while we take orders.", 1.0));
/// # Ok::<(), tercet::transport::IpRangeError>(())
/// ```
#[derive(Default)]
pub struct Monitor {
    readers: Vec<IpRange>,
    sources: Vec<Box<Source>>,
}

type Source = dyn Fn(&mut Metrics) + Send + Sync;

impl Monitor {
    /// One that lets nobody read the metrics yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets these addresses read `/metrics`. Call it again for more.
    ///
    /// A request that shows it was relayed counts only if a trusted proxy names its client. Do not
    /// give the address of a proxy that may not show that.
    #[must_use]
    pub fn with_metrics_reader(mut self, reader: IpRange) -> Self {
        self.readers.push(reader);
        self
    }

    /// Has `add` put figures of the application's after the server's own. It runs inside the
    /// engine, so it must neither block nor use the server's handle.
    #[must_use]
    pub fn with_metrics(mut self, add: impl Fn(&mut Metrics) + Send + Sync + 'static) -> Self {
        self.sources.push(Box::new(add));
        self
    }

    fn answer(&self, stats: &Stats, request: &WebRequest, is_known: bool) -> Option<WebResponse> {
        let client = request.client().ip();
        let response = match request.path() {
            "/health" | "/metrics" if !matches!(request.method(), "GET" | "HEAD") => {
                text(405, "use GET\n").with_header("Allow", "GET, HEAD")
            }
            "/health" if stats.is_stopping => text(503, "stopping\n"),
            "/health" if stats.is_storage_failing => text(503, "the storage fails\n"),
            "/health" if stats.write_pending_for >= STALLED => {
                text(503, "the storage is stalled\n")
            }
            "/health" => text(200, "ok\n"),
            "/metrics" if is_known && self.readers.iter().any(|it| it.contains(client)) => {
                let mut metrics = metrics::of(stats);
                self.sources.iter().for_each(|add| add(&mut metrics));
                let response = WebResponse::new(200).with_body(metrics.to_string());
                response.with_header("Content-Type", PROMETHEUS)
            }
            "/metrics" => text(403, "your address may not read the metrics\n"),
            _ => return None,
        };
        Some(response.with_header("Cache-Control", "no-store"))
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor")
            .field("readers", &self.readers)
            .finish_non_exhaustive()
    }
}

impl Stack<Server> {
    /// Serves `/health` and `/metrics` on the HTTP listeners from now on.
    pub fn set_monitor(&mut self, monitor: Monitor) {
        self.listener().monitor = Some(Box::new(move |server, request, is_known| {
            monitor.answer(&server.stats(), request, is_known)
        }));
    }
}

const STALLED: Duration = Duration::from_secs(10);
const PROMETHEUS: &str = "text/plain; version=0.0.4; charset=utf-8";

#[cfg(test)]
mod tests {
    use super::*;

    fn status(monitor: &Monitor, stats: Stats, client: &str, path: &str) -> Option<u16> {
        let request = WebRequest::new(client.parse().unwrap(), "GET", path);
        monitor.answer(&stats, &request, true).map(|it| it.status())
    }

    #[test]
    fn only_those_who_are_named_read_the_metrics() {
        let read =
            |monitor: &Monitor, client| status(monitor, Stats::default(), client, "/metrics");
        assert_eq!(read(&Monitor::new(), "127.0.0.1:1"), Some(403));
        let monitor = Monitor::new().with_metrics_reader("10.0.0.0/8".parse().unwrap());
        assert_eq!(read(&monitor, "10.1.2.3:1"), Some(200));
        assert_eq!(read(&monitor, "192.0.2.1:1"), Some(403));
    }

    #[test]
    fn a_server_that_cannot_store_is_not_healthy() {
        let health = |stats| status(&Monitor::new(), stats, "192.0.2.1:1", "/health");
        let well = Stats::default();
        let writing = |seconds| Stats {
            write_pending_for: Duration::from_secs(seconds),
            ..well
        };
        assert_eq!(health(writing(9)), Some(200));
        assert_eq!(health(writing(10)), Some(503));
        assert_eq!(
            health(Stats {
                is_storage_failing: true,
                ..well
            }),
            Some(503)
        );
        assert_eq!(
            health(Stats {
                is_stopping: true,
                ..well
            }),
            Some(503)
        );
    }
}
