//! `tercet conform-client`, as a command. The interop tests try its checks on many bots.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tercet::xml::Element;
use tercet_tests::process::Process;
use tercet_tests::{clients, scratch_dir, wait_until};

use crate::support::{Run, objects, tercet};

fn on_echo_bot(flags: &[&str]) -> Command {
    let mut command = tercet(&["conform-client", "--patience", "30"]);
    command.args(flags).arg("--");
    command.arg(clients::example("echo_std").get_program());
    command.args(["{jid}", "{url}"]);
    command
}

fn on_script(flags: &[&str], script: &str) -> Command {
    let mut command = tercet(&["conform-client"]);
    command.args(flags).args(["--", "/bin/sh", "-c", script]);
    command.env("PATH", "/usr/bin:/bin");
    command
}

fn totals(report: &Value) -> [u64; 3] {
    ["passed", "failed", "skipped"].map(|it| report[it].as_u64().unwrap())
}

#[test]
fn each_check_is_reported_with_its_section() {
    let only = ["--only", "tls-stripped,roster-get"];
    let text = on_echo_bot(&only).run().succeeds();
    assert_eq!(
        Vec::from_iter(text.split_whitespace()).join(" "),
        "pass echo RFC 6121, 5.2.3, MUST pass tls-stripped RFC 7590, 3.1, MUST \
         skipped roster-get RFC 6121, 2.1.3 and 2.6.2, MUST it does not fetch the roster \
         2 passed, 0 failed, 1 skipped"
    );
}

#[test]
fn a_users_own_check_fails_with_the_exchange() {
    let file = scratch_dir("scenarios").join("mine.txt");
    let check = "check mine\nabout It shouts\nrule Ours, MUST\nlog-in\nsay {#E2}{#80}{#AE}quiet\n\
                 expect <message/>\nrequire <message><body>LOUD</body></message>";
    fs::write(&file, check).unwrap();
    let run = |format: &[&str]| {
        let flags = [
            &["--only", "mine", "--scenarios", file.to_str().unwrap()],
            format,
        ];
        let outcome = on_echo_bot(&flags.concat()).run();
        outcome.fails(1, &["the client fails mine"]).stdout
    };

    let text = run(&[]);
    assert!(
        text.contains("It shouts") && text.contains("C: <message"),
        "{text}"
    );
    assert!(text.contains("\\u{202e}quiet") && !text.contains('\u{202e}'));

    let [report] = &objects(run(&["--json"]).lines())[..] else {
        panic!("expected one object");
    };
    assert_eq!(totals(report), [1, 1, 0]);
    let check = &report["checks"][1];
    assert_eq!([&check["name"], &check["result"]], ["mine", "fail"]);
    assert!(check["exchange"].as_array().unwrap().len() > 5);

    let junit: Element = run(&["--junit"]).parse().unwrap();
    let suite = junit.child("testsuite", "").unwrap();
    assert_eq!(
        [suite.attr("tests"), suite.attr("failures")],
        [Some("2"), Some("1")]
    );
    let failure = suite.children().find_map(|it| it.child("failure", ""));
    assert!(failure.unwrap().text().contains("C: <message"));
}

#[test]
fn a_bot_that_never_connects_passes_nothing() {
    let ends = "echo $TERCET_PASSWORD {jid}; test {ca} = $SSL_CERT_FILE && head -1 {ca}; exit 3";
    for (script, patience, said) in [
        (
            ends,
            "60",
            &["status: 3", "secret bot@localhost", "BEGIN CERT"][..],
        ),
        ("sleep 600", "1", &["began no stream at xmpp://127.0.0.1:"]),
    ] {
        let outcome = on_script(&["--json", "--patience", patience], script).run();
        let report = objects(outcome.fails(1, &["fails echo"]).stdout.lines()).remove(0);
        assert!(matches!(totals(&report), [0, 1, (60..)]), "{report}");
        let echo = report["checks"][0].to_string();
        assert!(said.iter().all(|it| echo.contains(it)), "{echo}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_signal_ends_what_the_bot_has_started() {
    ["INT", "TERM", "HUP"].into_iter().for_each(is_ended_by);
}

#[cfg(target_os = "linux")]
fn is_ended_by(signal: &str) {
    let file = scratch_dir("interrupt").join("pid");
    let script = format!("sleep 600 & echo $! > {}; wait", file.display());
    let mut run = Process::spawn(&mut on_script(&["--patience", "600"], &script));
    let pid = || fs::read_to_string(&file).unwrap_or_default();
    wait_until("the bot to start", || pid().ends_with('\n'));
    run.signal(signal);
    assert_eq!(run.wait().code(), Some(1));
    // What has ended and awaits its parent has no command line.
    let command_line = Path::new("/proc").join(pid().trim()).join("cmdline");
    wait_until("its child to end", || {
        fs::read(&command_line).unwrap_or_default().is_empty()
    });
}

#[test]
fn mistakes_are_named() {
    let file = scratch_dir("scenarios").join("mine.txt");
    fs::write(&file, "check mine\n  log-inn").unwrap();
    let file = file.to_str().unwrap();
    for (flags, code, cause) in [
        (["--only", "nonsense"], 2, "there is no check nonsense"),
        (
            ["--scenarios", file],
            2,
            "mine.txt, line 2: there is no step `log-inn`",
        ),
        (["--scenarios", "/nowhere"], 1, "cannot read /nowhere"),
    ] {
        on_script(&flags, "true").run().fails(code, &[cause]);
    }
    let missing = tercet(&["conform-client", "--", "/nowhere/bot"]).run();
    missing.fails(1, &["cannot start /nowhere/bot"]);
}
