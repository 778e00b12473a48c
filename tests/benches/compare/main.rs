//! Tercet beside other XMPP stacks, in one run, on Linux:
//! `cargo bench -p tercet-tests --features compare --bench compare`.
//!
//! Arguments choose among the [`PARTS`], or name saved streams for `xml`. `--quick` does a
//! twentieth of the work, to try the harness. `docs/performance.md` has the method.

mod bindings;
mod chart;
mod clients;
mod engine;
mod growth;
mod measure;
mod omemo;
mod report;
mod roles;
mod servers;
mod services;
mod websocket;
mod wire;
mod xml;

use std::path::Path;
use std::{env, fs};

use crate::measure::Plan;
use crate::report::Report;

const PARTS: [&str; 9] = [
    "xml", "engine", "clients", "bindings", "routing", "crowd", "services", "growth", "omemo",
];

fn main() {
    let arguments: Vec<_> = env::args().skip(1).collect();
    if let [flag, role, rest @ ..] = &arguments[..]
        && flag == roles::FLAG
    {
        return roles::play(role, rest);
    }
    let plan = Plan::new(arguments.iter().any(|it| it == "--quick"));
    let (parts, saved): (Vec<_>, Vec<_>) = arguments
        .into_iter()
        .filter(|it| !it.starts_with('-'))
        .partition(|it| PARTS.contains(&it.as_str()));
    let is_whole = parts.is_empty() && saved.is_empty();
    let wants = |part: &str| is_whole || parts.iter().any(|it| it == part);

    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let mut report = Report::default();
    if wants("xml") || !saved.is_empty() {
        xml::compare(plan, &saved, &mut report);
    }
    if wants("engine") {
        engine::compare(plan, &mut report);
        engine::grow_requests(plan);
    }
    if wants("clients") {
        clients::compare(plan, &mut report);
    }
    if wants("bindings") {
        bindings::compare(plan, &mut report);
    }
    if wants("omemo") {
        omemo::compare(&mut report);
    }
    if wants("routing") {
        servers::compare_routing(plan, &mut report);
    }
    if wants("crowd") {
        servers::compare_crowds(plan, &mut report);
    }
    if wants("services") {
        services::compare(plan, &mut report);
    }
    if wants("growth") {
        growth::archive(plan);
        growth::upload(plan);
    }
    report.print();

    let chart = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
    fs::write(&chart, chart::draw(report.rows())).expect("cannot write the chart");
    println!("\nThe chart is in {}", chart.display());
}
