//! Tercet beside other XMPP stacks, in one run, on Linux:
//! `cargo bench -p tercet-tests --features compare --bench compare`.
//!
//! Arguments choose among the [`PARTS`], or name saved streams for `xml`. `--quick` does a
//! twentieth of the work, to try the harness. `--thrice` reports the median of three runs.
//! `docs/performance.md` has the method.

mod bare_echo;
mod bindings;
mod chart;
mod clients;
mod engine;
mod growth;
mod logins;
mod measure;
mod omemo;
mod report;
mod roles;
mod servers;
mod services;
mod timeline;
mod transfer;
mod websocket;
mod wire;
mod xml;

use std::path::Path;
use std::{env, fs};

use crate::measure::Plan;
use crate::report::Report;

type Part = fn(Plan, &mut Report);

const PARTS: [(&str, Part); 12] = [
    ("xml", |plan, report| xml::compare(plan, &[], report)),
    ("engine", engine::compare),
    ("clients", clients::compare),
    ("bindings", bindings::compare),
    ("omemo", |_, report| omemo::compare(report)),
    ("routing", servers::compare_routing),
    ("logins", logins::compare),
    ("crowd", servers::compare_crowds),
    ("services", services::compare),
    ("timeline", |_, report| timeline::compare(report)),
    ("transfer", transfer::compare),
    (GROWTH, |plan, _| {
        engine::grow_requests(plan);
        growth::archive(plan);
        growth::upload(plan);
        timeline::grow();
    }),
];

/// It compares Tercet with itself and adds no row to the report, so it is not repeated.
const GROWTH: &str = "growth";

fn main() {
    let arguments: Vec<_> = env::args().skip(1).collect();
    if let [flag, role, rest @ ..] = &arguments[..]
        && flag == roles::FLAG
    {
        return roles::play(role, rest);
    }
    let plan = Plan::new(arguments.iter().any(|it| it == "--quick"));
    let runs = if arguments.iter().any(|it| it == "--thrice") {
        3
    } else {
        1
    };
    let (parts, saved): (Vec<_>, Vec<_>) = arguments
        .into_iter()
        .filter(|it| !it.starts_with('-'))
        .partition(|it| PARTS.iter().any(|part| part.0 == it));
    let is_whole = parts.is_empty() && saved.is_empty();

    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let mut report = Report::default();
    for run in 0..runs {
        if !saved.is_empty() {
            xml::compare(plan, &saved, &mut report);
        }
        for (name, compare) in PARTS {
            if (is_whole || parts.iter().any(|it| it == name)) && (name != GROWTH || run == 0) {
                compare(plan, &mut report);
            }
        }
    }
    report.print();

    let chart = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
    fs::write(&chart, chart::draw(report.rows())).expect("cannot write the chart");
    println!("\nThe chart is in {}", chart.display());
}
