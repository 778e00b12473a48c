//! The results, as text, JSON and JUnit XML.

use std::time::Duration;

use serde_json::{Value, json};

use super::features::Feature;
use super::{Checked, Stop};
use crate::error::Output;
use crate::junit;
use crate::terminal::say;

pub(super) struct Row {
    pub(super) feature: Feature,
    pub(super) verdict: Verdict,
    reason: Option<String>,
    /// What led to a fault.
    exchange: Vec<String>,
    time: Duration,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Verdict {
    Pass,
    Fail,
    Skipped,
    /// Shown as skipped: the server does not offer the feature.
    Missing,
    /// Shown as skipped, but the run does not count as a success.
    Blocked,
}

impl Row {
    pub(super) fn new(
        feature: Feature,
        outcome: Checked,
        mut exchange: Vec<String>,
        time: Duration,
    ) -> Self {
        let blocked = |cause| {
            (
                Verdict::Blocked,
                Some(format!("it was not reached: {cause}")),
            )
        };
        let (verdict, reason) = match outcome {
            Ok(()) => (Verdict::Pass, None),
            Err(Stop::Failed(fault)) => (Verdict::Fail, Some(fault)),
            Err(Stop::Skipped(reason)) => (Verdict::Skipped, Some(reason)),
            Err(Stop::Missing(reason)) => (Verdict::Missing, Some(reason)),
            Err(Stop::Blocked(cause)) => blocked(cause),
            Err(Stop::Unreachable(error)) => blocked(error.to_string()),
        };
        if !matches!(verdict, Verdict::Fail | Verdict::Blocked) {
            exchange.clear();
        }
        Self {
            feature,
            verdict,
            reason,
            exchange,
            time,
        }
    }

    fn result(&self) -> &'static str {
        match self.verdict {
            Verdict::Pass => "pass",
            Verdict::Fail => "fail",
            Verdict::Skipped | Verdict::Missing | Verdict::Blocked => "skipped",
        }
    }

    fn source(&self) -> String {
        let Feature { section, level, .. } = self.feature;
        format!("{}, {section}, {level}", self.feature.spec())
    }
}

pub(super) fn line(row: &Row) -> Result<(), Output> {
    let head = format!(
        "{:<8}{:<37}{}",
        row.result(),
        row.feature.name,
        row.source()
    );
    let details = row.reason.iter().chain(&row.exchange);
    say!("{}", details.fold(head, |text, line| text + "\n" + line))
}

pub(super) fn totals(rows: &[Row]) -> Result<(), Output> {
    let [passed, failed, skipped] = counts(rows);
    say!("{passed} passed, {failed} failed, {skipped} skipped")
}

pub(super) fn json(domain: &str, rows: &[Row]) -> Value {
    let [passed, failed, skipped] = counts(rows);
    let is_ok = |row: &Row| !matches!(row.verdict, Verdict::Fail | Verdict::Blocked);
    let features = rows.iter().map(|row| {
        json!({
            "name": row.feature.name,
            "rfc": row.feature.rfc(),
            "spec": row.feature.spec(),
            "section": row.feature.section,
            "level": row.feature.level,
            "meaning": row.feature.meaning,
            "result": row.result(),
            "reason": row.reason,
            "exchange": row.exchange,
        })
    });
    json!({
        "domain": domain,
        "ok": rows.iter().all(is_ok),
        "passed": passed,
        "failed": failed,
        "skipped": skipped,
        "features": Value::from_iter(features),
    })
}

pub(super) fn junit(domain: &str, rows: &[Row]) -> String {
    junit::report(domain, &Vec::from_iter(rows.iter().map(test_case)))
}

fn test_case(row: &Row) -> junit::Case<'_> {
    junit::Case {
        class: row.feature.spec().to_lowercase().replace([' ', '-'], ""),
        name: row.feature.name,
        time: row.time,
        is_failure: row.verdict == Verdict::Fail,
        reason: (row.reason.as_ref()).map(|reason| format!("{reason} ({})", row.source())),
        exchange: &row.exchange,
    }
}

fn counts(rows: &[Row]) -> [usize; 3] {
    ["pass", "fail", "skipped"]
        .map(|result| rows.iter().filter(|row| row.result() == result).count())
}
