//! The results, as text, JSON and JUnit XML.

use std::time::Duration;

use serde_json::{Value, json};
use tercet::xml::{Element, clean};

use super::features::Feature;
use super::{Checked, Stop};
use crate::error::Output;
use crate::terminal::{Safe, say};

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
    let [_, failed, skipped] = counts(rows);
    let suite = Element::new("testsuite", "")
        .with_attr("name", domain)
        .with_attr("tests", rows.len().to_string())
        .with_attr("failures", failed.to_string())
        .with_attr("errors", "0")
        .with_attr("skipped", skipped.to_string())
        .with_children(rows.iter().map(test_case));
    let suites = Element::new("testsuites", "").with_child(suite);
    format!("<?xml version='1.0' encoding='UTF-8'?>\n{suites:#}\n")
}

fn test_case(row: &Row) -> Element {
    let printable = |text: &String| clean(&Safe(text).to_string()).to_string();
    let detail = row.reason.as_ref().map(|reason| {
        let name = if row.verdict == Verdict::Fail {
            "failure"
        } else {
            "skipped"
        };
        let exchange: Vec<_> = row.exchange.iter().map(printable).collect();
        Element::new(name, "")
            .with_attr(
                "message",
                format!("{} ({})", printable(reason), row.source()),
            )
            .with_text(exchange.join("\n"))
    });
    Element::new("testcase", "")
        .with_attr(
            "classname",
            row.feature.spec().to_lowercase().replace([' ', '-'], ""),
        )
        .with_attr("name", row.feature.name)
        .with_attr("time", format!("{:.3}", row.time.as_secs_f64()))
        .with_optional_child(detail)
}

fn counts(rows: &[Row]) -> [usize; 3] {
    ["pass", "fail", "skipped"]
        .map(|result| rows.iter().filter(|row| row.result() == result).count())
}
