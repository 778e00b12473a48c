//! `tercet conform-client`'s scenarios, on our bots, on other libraries, and on a bot with faults.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use std::time::Duration;

use tercet_conform::{Outcome, Runner, Scenario, Verdict};
use tercet_tests::bindings::{self, Linking};
use tercet_tests::process::Process;
use tercet_tests::{clients, scratch_dir, script};

const MANUAL: &str = include_str!("../../../docs/testing-clients.md");
const URL: [&str; 2] = ["{jid}", "{url}"];
const HOST_AND_PORT: [&str; 3] = ["{jid}", "{host}", "{port}"];

macro_rules! column {
    ($test:ident, $heading:literal, $command:expr, $arguments:expr) => {
        #[test]
        #[ignore = "needs .ci/install and .ci/bindings"]
        fn $test() {
            is_as_the_manual_says($heading, $command.args($arguments));
        }
    };
}

column!(rust, "Rust", clients::example("echo_std"), URL);
column!(python, "Python", bindings::python("reply_echo.py"), URL);
column!(
    c,
    "C",
    bindings::c(&["cc"], "bindings/c/examples/echo.c", Linking::Shared),
    URL
);
column!(node, "Node", bindings::node("reply_echo.mjs"), URL);
column!(
    slixmpp,
    "slixmpp",
    clients::python("bots/slixmpp_bot.py"),
    HOST_AND_PORT
);
column!(
    libstrophe,
    "libstrophe",
    compiled("bots/libstrophe_bot.c"),
    HOST_AND_PORT
);
column!(
    xmpp_client,
    "@xmpp/client",
    clients::node("bots/xmpp_client_bot.mjs"),
    URL
);
column!(
    tokio_xmpp,
    "tokio-xmpp",
    clients::tokio_xmpp_bot(),
    ["{jid}", "{host}:{port}"]
);

fn compiled(source: &str) -> Command {
    let (program, mut compile) = (scratch_dir("libstrophe").join("bot"), Command::new("cc"));
    Process::spawn(
        compile
            .arg(script(source))
            .args(["-lstrophe", "-o"])
            .arg(&program),
    )
    .finish();
    Command::new(program)
}

/// Other tests share the processor, and a slow bot must not count as a wrong one.
fn runner(command: &Command) -> Runner {
    Runner::command(command).with_patience(Duration::from_secs(20))
}

/// The cells under `heading`, by the first of each row.
fn column(heading: &str) -> BTreeMap<&'static str, &'static str> {
    let table = MANUAL
        .lines()
        .skip_while(|it| !it.starts_with("| Check | Rust"));
    let mut rows = table
        .take_while(|it| it.starts_with('|'))
        .map(|row| Vec::from_iter(row.split('|').map(|it| it.trim().trim_matches(['`', '*']))));
    let index = rows.next().unwrap().iter().position(|it| *it == heading);
    rows.map(|row| (row[1], row[index.unwrap()])).collect()
}

fn is_as_the_manual_says(heading: &str, command: &Command) {
    let (column, runner) = (column(heading), runner(command));
    let is_as_said = |outcome: &Outcome| match column.get(outcome.scenario().name()) {
        Some(&"") => outcome.verdict() == Verdict::Pass,
        Some(&said) => outcome.verdict().to_string() == said,
        None => outcome.verdict() != Verdict::Fail,
    };
    let report = runner.run(&Scenario::built_in()).unwrap();
    let mut outcomes = report.outcomes().to_vec();
    // What another library does after a fault can depend on how its reads fall. Ours get one try.
    let is_ours = column["Failed"] == "0";
    for outcome in outcomes.iter_mut().filter(|it| !is_ours && !is_as_said(it)) {
        let again = runner.run(&[outcome.scenario().clone()]).unwrap();
        *outcome = again.outcomes()[1].clone();
    }
    let others = outcomes.iter().filter(|it| !is_as_said(it));
    assert_eq!(String::from_iter(others.map(|it| format!("{it}\n"))), "");
    for (row, verdict) in [
        ("Passed", Verdict::Pass),
        ("Failed", Verdict::Fail),
        ("Skipped", Verdict::Skipped),
    ] {
        let count = outcomes.iter().filter(|it| it.verdict() == verdict).count();
        assert_eq!(count.to_string(), column[row], "{row}:\n{report}");
    }
}

fn faulty_bot(fault: &str) -> Runner {
    runner(
        clients::python("bots/faulty_bot.py")
            .args(HOST_AND_PORT)
            .arg(fault),
    )
}

/// So the checks do not demand what only Tercet does.
#[test]
#[ignore = "needs .ci/install"]
fn a_client_written_for_the_purpose_passes() {
    let report = faulty_bot("").run(&Scenario::built_in()).unwrap();
    // Python 3.11 has no tls-exporter.
    assert!(
        report.is_ok() && report.count(Verdict::Skipped) == 1,
        "{report}"
    );
}

#[test]
#[ignore = "needs .ci/install"]
fn each_check_is_failed_by_a_client_with_its_fault() {
    let all = Scenario::built_in();
    let rows = include_str!("../../peers/bots/faults.tsv").lines().skip(1);
    let rows = Vec::from_iter(rows.map(|row| row.split_once('\t').unwrap()));
    let named = BTreeSet::from_iter(rows.iter().flat_map(|(_, checks)| checks.split(' ')));
    assert_eq!(named, all.iter().map(Scenario::name).collect());

    let unnoticed = |(fault, checks): &(&str, &str)| {
        let is_named = |it: &&Scenario| checks.split(' ').any(|name| name == it.name());
        let scenarios = Vec::from_iter(all.iter().filter(is_named).cloned());
        let report = faulty_bot(fault).run(&scenarios).unwrap();
        let is_noticed = report.count(Verdict::Fail) == scenarios.len()
            && report.outcomes()[0].verdict() == Verdict::Pass;
        (!is_noticed).then(|| format!("with the fault {fault}:\n{report}\n"))
    };
    let unnoticed = std::thread::scope(|scope| {
        let shares = rows.chunks(4);
        let threads =
            shares.map(|it| scope.spawn(|| String::from_iter(it.iter().flat_map(unnoticed))));
        String::from_iter(
            Vec::from_iter(threads)
                .into_iter()
                .map(|it| it.join().unwrap()),
        )
    });
    assert!(unnoticed.is_empty(), "{unnoticed}");
}
