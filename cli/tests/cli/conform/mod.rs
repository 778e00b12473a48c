//! `tercet conform` on our server, on ours with faults, and on Prosody and ejabberd.

mod broken;
mod passes;
mod xep_0479;

use std::process::Command;

use serde_json::Value;
use tercet::ext::roster;
use tercet::{Event, Message, Presence};
use tercet_tests::{Account, PATIENCE, Server, each_server};

use crate::embedded::Embedded;
use crate::support::{Run, as_user};

fn conform(user: &Account, peer: &Account) -> Command {
    let mut command = as_user(user, &["conform", "--peer-jid", peer.address().as_str()]);
    command.env("TERCET_PEER_PASSWORD", peer.password());
    command
}

fn report(command: &mut Command) -> Value {
    let outcome = command.arg("--json").run();
    let report: Value = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    assert_eq!(
        outcome.code,
        Some(i32::from(report["ok"] != true)),
        "{}",
        outcome.stderr
    );
    assert!(!outcome.stderr.contains("clean up"), "{}", outcome.stderr);
    report
}

/// The rows with this result.
fn named<'a>(report: &'a Value, result: &str) -> Vec<&'a str> {
    let rows = report["features"].as_array().unwrap().iter();
    let found = rows.filter(|row| row["result"] == result);
    found.map(|row| row["name"].as_str().unwrap()).collect()
}

/// Runs every check between accounts that have a contact and stored mail, which must stay as they are.
fn run_without_a_trace(ada: &Account, bo: &Account) -> Value {
    let friend = roster::Add::new(tercet::testing::address("friend@localhost"));
    let client = ada.connect_std();
    client.run(friend.with_name("Private")).unwrap();
    for account in [ada, bo] {
        let mail = client.send(Message::chat(account.address(), "stored"));
        mail.unwrap().wait().unwrap();
    }
    client.close();

    let report = report(conform(ada, bo).args(["--timeout", "8"]));
    assert!(!report.to_string().contains("friend@"));
    for (account, names) in [(ada, &["Private"][..]), (bo, &[])] {
        let client = account.connect_std();
        let roster = client.run(roster::Fetch).unwrap();
        assert_eq!(
            Vec::from_iter(roster.iter().map(|it| it.name().unwrap_or("?"))),
            names
        );
        client.send(Presence::available()).unwrap().wait().unwrap();
        loop {
            if let Event::Message(message) = client.recv_timeout(PATIENCE).unwrap() {
                assert_eq!(message.body(), Some("stored"));
                break;
            }
        }
        client.run(tercet::ext::ping::Ping::server()).unwrap();
        let requests = client.extension(|cache: &roster::Contacts| cache.requests().count());
        assert_eq!(requests, Some(0));
    }
    report
}

#[test]
fn it_leaves_the_accounts_as_they_were() {
    let server = Embedded::start();
    let report = run_without_a_trace(&server.account("ada"), &server.account("bo"));
    assert_eq!(report["ok"], true, "{report:#}");
}

#[test]
fn accounts_that_know_each_other_are_not_subscribed_or_parted() {
    let server = Embedded::start();
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    let client = bo.connect_std();
    client
        .run(roster::Add::new(ada.address()).with_name("Ada"))
        .unwrap();
    let only = ["--only", "presence-sub-request,presence-sub-cancel"];
    let shown = conform(&ada, &bo).args(only).run().succeeds();
    assert!(shown.contains("left as it is") && shown.ends_with("0 passed, 0 failed, 2 skipped\n"));
    let roster = client.run(roster::Fetch).unwrap();
    assert_eq!(roster.get(ada.address()).unwrap().name(), Some("Ada"));
}

#[test]
fn a_run_that_cannot_begin_says_why() {
    let server = Embedded::start();
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    conform(&ada, &ada)
        .run()
        .fails(2, &["another account at localhost"]);
    (conform(&ada, &bo).args(["--only", "message-body"]).run()).fails(2, &["asked of a server"]);
    (conform(&ada, &bo).args(["--json", "--junit"]).run()).fails(2, &["--junit"]);
    let outcome = conform(&ada, &bo)
        .env("TERCET_PEER_PASSWORD", "wrong")
        .run();
    assert_eq!(outcome.fails(1, &["bo@localhost cannot log in"]).stdout, "");
}

each_server!(it_finds_what_the_manual_says);

fn it_finds_what_the_manual_says(server: Server) {
    let peer = server.shared();
    let report = run_without_a_trace(&peer.account("ada"), &peer.account("bo"));
    agrees_with_the_manual(server, "### The RFCs", &report);
}

/// Compares the report with the server's rows in the tables under `heading`.
fn agrees_with_the_manual(server: Server, heading: &str, report: &Value) {
    let manual = include_str!("../../../../docs/testing-servers.md");
    let section = manual.split_once(heading).unwrap().1.split("\n#").next();
    let name = format!("{server:?}").to_lowercase();
    let rows = (section.unwrap().lines())
        .filter(|it| it.to_lowercase().starts_with(&format!("| {name} ")));
    let (faults, totals): (Vec<_>, Vec<_>) = rows.partition(|row| row.contains('`'));
    let faults: Vec<_> = faults
        .iter()
        .filter_map(|row| row.split('`').nth(1))
        .collect();
    assert_eq!(named(report, "fail"), faults, "{report:#}");
    let counts = format!(
        "| {} | {} | {} |",
        report["passed"], report["failed"], report["skipped"]
    );
    let levels = report["levels"].as_array().into_iter().flatten();
    let met = levels.filter(|it| it["result"] == "met");
    let met = Vec::from_iter(met.map(|it| it["name"].as_str().unwrap()));
    let row = match met.len() {
        0 => counts,
        8 => format!("{counts} all |"),
        _ => format!("{counts} {} |", met.join(", ")),
    };
    assert!(totals[0].ends_with(&row), "{row} {report:#}");
}
