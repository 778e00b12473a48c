//! The server as a process: its figures, and giving memory back.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use tercet::transport::Metrics;

use super::data::DATABASE;
use crate::backlog;

/// What the engine cannot know. The names without a prefix of ours are Prometheus's usual ones.
pub(super) fn metrics(
    directory: &Path,
    descriptors: Option<usize>,
) -> impl Fn(&mut Metrics) + Send + Sync + 'static {
    let database = directory.join(DATABASE);
    let files = [database.with_extension("db-wal"), database];
    let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    move |metrics| {
        let sizes = files.iter().filter_map(|file| fs::metadata(file).ok());
        let size: u64 = sizes.map(|file| file.len()).sum();
        let help = "The size of the database and its log.";
        metrics.gauge("tercet_database_bytes", help, size as f64);
        let help = "Lines of the log that were dropped because nobody read them.";
        let dropped = backlog::STDERR.dropped() as f64;
        metrics.counter("tercet_dropped_log_lines_total", help, dropped);
        let help = "When the server started, in seconds since 1970.";
        metrics.gauge("process_start_time_seconds", help, started.as_secs_f64());
        if let Some(limit) = descriptors {
            metrics.gauge("process_max_fds", "The limit on open files.", limit as f64);
        }
        if let Some(bytes) = resident_bytes() {
            metrics.gauge("process_resident_memory_bytes", "Resident memory.", bytes);
        }
        if let Some(seconds) = cpu_seconds() {
            metrics.counter("process_cpu_seconds_total", "CPU time used.", seconds);
        }
    }
}

fn resident_bytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|it| it.strip_prefix("VmRSS:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? * 1024.0)
}

fn cpu_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    // User and system time, which Linux gives in hundredths of a second.
    let ticks = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
    Some(
        ticks
            .map(|it| it.parse::<f64>().ok())
            .sum::<Option<f64>>()?
            / 100.0,
    )
}

/// The allocator frees a thread's pages only when that thread allocates again, which an idle server
/// does not. Spawn this on the engine's thread.
pub(super) async fn give_memory_back() {
    loop {
        tokio::time::sleep(Duration::from_secs(3)).await;
        mimalloc::collect(true);
    }
}
