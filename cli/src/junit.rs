//! The results of checks, as the XML that CI services read.

use std::time::Duration;

use tercet::xml::{Element, clean};

use crate::terminal::Safe;

pub(crate) struct Case<'a> {
    pub(crate) class: String,
    pub(crate) name: &'a str,
    pub(crate) time: Duration,
    pub(crate) is_failure: bool,
    /// Why it has failed or was skipped.
    pub(crate) reason: Option<String>,
    pub(crate) exchange: &'a [String],
}

pub(crate) fn report(name: &str, cases: &[Case<'_>]) -> String {
    let failures = cases.iter().filter(|it| it.is_failure).count();
    let skipped = cases.iter().filter(|it| it.reason.is_some()).count() - failures;
    let suite = Element::new("testsuite", "")
        .with_attr("name", name)
        .with_attr("tests", cases.len().to_string())
        .with_attr("failures", failures.to_string())
        .with_attr("errors", "0")
        .with_attr("skipped", skipped.to_string())
        .with_children(cases.iter().map(test_case));
    let suites = Element::new("testsuites", "").with_child(suite);
    format!("<?xml version='1.0' encoding='UTF-8'?>\n{suites:#}\n")
}

fn test_case(case: &Case<'_>) -> Element {
    let printable = |text: &String| clean(&Safe(text).to_string()).to_string();
    let detail = case.reason.as_ref().map(|reason| {
        Element::new(
            if case.is_failure {
                "failure"
            } else {
                "skipped"
            },
            "",
        )
        .with_attr("message", printable(reason))
        .with_text(Vec::from_iter(case.exchange.iter().map(printable)).join("\n"))
    });
    Element::new("testcase", "")
        .with_attr("classname", printable(&case.class))
        .with_attr("name", case.name)
        .with_attr("time", format!("{:.3}", case.time.as_secs_f64()))
        .with_optional_child(detail)
}
