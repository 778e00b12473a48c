//! `tercet conform --suite xep-0479`.

mod broken;

use std::net::Ipv4Addr;
use std::process::Command;

use serde_json::{Value, json};
use tercet::ext::vcard::{Field, VCard};
use tercet::ext::{blocking, bookmarks, disco, roster, vcard};
use tercet::net::{SrvRecord, Transport};
use tercet::testing::{address, bare};
use tercet::xml::Element;
use tercet::{Event, Message, Presence};
use tercet_tests::dns::Dns;
use tercet_tests::process::Process;
use tercet_tests::{Account, PATIENCE, Peer, Server, each_server};

use super::{agrees_with_the_manual, conform, named, report};
use crate::embedded::Embedded;
use crate::support::{Run, tercet};

fn suite(user: &Account, peer: &Account) -> Command {
    let mut command = conform(user, peer);
    command.args(["--suite", "xep-0479"]);
    command
}

/// With every module that the suite asks for.
fn start(server: Server) -> Peer {
    let setup = server.private();
    match server {
        Server::Prosody => setup.with_module("cloud_notify"),
        // With stored keys the salt stays, and each login need not derive them again.
        Server::Ejabberd => setup
            .with_module("mod_push")
            .with_module("mod_avatar")
            .with_scram_hash("SHA-1"),
        Server::Tercet => setup,
    }
    .start()
}

fn level<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut levels = report["levels"].as_array().unwrap().iter();
    levels.find(|it| it["name"] == name).unwrap()
}

/// What the account has on the server. Asking takes its stored messages.
fn belongings(account: &Account) -> String {
    let client = account.connect_std();
    let items = client
        .run(disco::FetchItems::new(account.address()))
        .unwrap();
    let mut nodes = Vec::from_iter(items.items().iter().filter_map(|it| it.node()));
    nodes.sort_unstable();
    let card = client
        .run(vcard::Fetch::new(account.address()))
        .unwrap_or_default();
    let marks = client.run(bookmarks::Fetch).unwrap();
    let blocks = client.run(blocking::Fetch).unwrap();
    let contacts = client.run(roster::Fetch).unwrap();
    client.send(Presence::available()).unwrap().wait().unwrap();
    let last = Message::chat(account.address(), "the end");
    client.send(last).unwrap().wait().unwrap();
    let mut mail = Vec::new();
    while mail.last().is_none_or(|it| it != "the end") {
        if let Event::Message(message) = client.recv_timeout(PATIENCE).unwrap() {
            mail.extend(message.body().map(String::from));
        }
    }
    client.close();
    format!(
        "{nodes:?} {:?} {:?} {:?} {:?} {mail:?}",
        card.get(Field::FullName),
        Vec::from_iter(marks.iter().map(|it| it.room().as_str())),
        Vec::from_iter(blocks.iter().map(|it| it.as_str())),
        Vec::from_iter(contacts.iter().map(|it| it.address().as_str())),
    )
}

#[track_caller]
fn assert_as_new(peer: &Peer, accounts: [&Account; 2]) {
    let new = belongings(&peer.account("cy"));
    assert_eq!(accounts.map(belongings), [new.as_str(); 2]);
}

each_server!(
    it_finds_what_the_manual_says,
    it_leaves_the_accounts_data_alone
);

#[test]
fn our_server_passes_everything() {
    let report = it_finds(Server::Tercet);
    assert_eq!(report["ok"], true);
    assert_eq!(named(&report, "skipped"), ["component-handshake"]);
    let mut rows = report["features"].as_array().unwrap().iter();
    let row = rows.find(|it| it["name"] == "room-join").unwrap();
    assert_eq!(
        [&row["spec"], &row["section"], &row["rfc"]],
        [&json!("XEP-0045"), &json!("7.2.2"), &Value::Null]
    );
}

fn it_finds_what_the_manual_says(server: Server) {
    it_finds(server);
}

fn it_finds(server: Server) -> Value {
    let peer = start(server);
    let (ada, bo) = (peer.account("ada"), peer.account("bo"));
    let mut command = suite(&ada, &bo);
    for transport in [
        Transport::DirectTls,
        Transport::SecureWebSocket,
        Transport::SecureBosh,
    ] {
        command
            .arg("--endpoint")
            .arg(peer.endpoint(transport).to_string());
    }
    let report = report(&mut command);
    assert_as_new(&peer, [&ada, &bo]);
    agrees_with_the_manual(server, "### XEP-0479", &report);
    report
}

/// The server once held the answer to a login back until the request's 25 seconds were over.
#[test]
fn our_server_answers_over_bosh_at_once() {
    let peer = start(Server::Tercet);
    let url = peer.endpoint(Transport::SecureBosh).to_string();
    let only = ["--only", "bosh", "--timeout", "20", "--endpoint", &url];
    let shown = suite(&peer.account("ada"), &peer.account("bo"))
        .args(only)
        .run()
        .succeeds();
    assert!(
        shown.ends_with("1 passed, 0 failed, 0 skipped\n"),
        "{shown}"
    );
}

#[test]
#[ignore = "needs dnsmasq"]
fn direct_tls_is_found_through_dns() {
    let peer = Server::Tercet.private().with_domain("suite.test").start();
    let (ada, bo, mut dns) = (peer.account("ada"), peer.account("bo"), Dns::start());
    // The domain itself gets no address, so no web server is asked for host-meta.
    dns.add_host("xmpp.suite.test", Ipv4Addr::LOCALHOST);
    for (service, transport) in [
        ("xmpp", Transport::StartTls),
        ("xmpps", Transport::DirectTls),
    ] {
        let record = SrvRecord::new(0, 0, peer.endpoint(transport).port(), "xmpp.suite.test");
        dns.add_srv(&format!("_{service}-client._tcp.suite.test"), &record);
    }
    let mut command = tercet(&[
        "conform",
        "--suite",
        "xep-0479",
        "--only",
        "direct-tls,bosh",
    ]);
    command
        .args([
            "--jid",
            ada.address().as_str(),
            "--peer-jid",
            bo.address().as_str(),
        ])
        .args([
            "--dns",
            &dns.address().to_string(),
            "--timeout",
            "60",
            "--ca-file",
        ])
        .arg(peer.ca_file())
        .env("TERCET_PASSWORD", ada.password())
        .env("TERCET_PEER_PASSWORD", bo.password());
    let report = report(&mut command);
    assert_eq!(named(&report, "pass"), ["direct-tls-session"]);
    assert_eq!(named(&report, "skipped"), ["bosh-session"]);
}

#[test]
fn our_servers_accounts_keep_their_data() {
    it_leaves_the_accounts_data_alone(Server::Tercet);
}

fn it_leaves_the_accounts_data_alone(server: Server) {
    let peer = start(server);
    let (ada, bo) = (peer.account("ada"), peer.account("bo"));
    let client = ada.connect_std();
    let card = VCard::new().with_field(Field::FullName, "Own-name");
    client.run(vcard::Publish::new(card)).unwrap();
    let mark = bookmarks::Bookmark::new(bare("own-room@conference.localhost"));
    client.run(bookmarks::Save::new(mark)).unwrap();
    client
        .run(blocking::Block::new([address("own-foe@localhost")]))
        .unwrap();
    client
        .run(roster::Add::new(address("own-friend@localhost")))
        .unwrap();
    client.close();
    let write = || {
        let client = ada.connect_std();
        for account in [&ada, &bo] {
            let mail = client.send(Message::chat(account.address(), "own-words"));
            mail.unwrap().wait().unwrap();
        }
        client.close();
    };
    write();
    let before = [belongings(&ada), belongings(&bo)];
    for data in ["Own-name", "own-room", "own-foe", "own-friend", "own-words"] {
        assert!(before[0].contains(data), "{before:?}");
    }

    write();
    let outcome = suite(&ada, &bo)
        .args(["--trace", "--json", "--timeout", "20"])
        .run();
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert!(!outcome.stdout.contains(" within "), "{report:#}");
    for name in ["bookmark-store", "vcard-set", "avatar-conversion"] {
        assert!(named(&report, "skipped").contains(&name), "{report:#}");
    }
    for name in ["blocking-list", "archive-page-back", "push-notify"] {
        assert!(named(&report, "pass").contains(&name), "{report:#}");
    }
    let leaks = [
        "Own-name",
        "own-room",
        "own-foe",
        "own-friend",
        "own-words",
        "clean up",
        ada.password(),
    ];
    let mut lines = outcome.stderr.lines().chain(outcome.stdout.lines());
    assert_eq!(
        lines.find(|line| leaks.iter().any(|it| line.contains(it))),
        None
    );
    assert_eq!([belongings(&ada), belongings(&bo)], before);
}

#[test]
fn ctrl_c_leaves_nothing_behind() {
    let peer = start(Server::Tercet);
    let (ada, bo) = (peer.account("ada"), peer.account("bo"));
    let mut run = Process::spawn(&mut suite(&ada, &bo));
    run.line_with("blocking-empty");
    run.signal("INT");
    assert_eq!(run.wait().code(), Some(1));
    tercet_tests::wait_until("the last words", || run.log().contains("interrupted"));
    assert_as_new(&peer, [&ada, &bo]);
}

#[test]
fn what_is_not_offered_is_no_failure_but_meets_no_level() {
    let server = Embedded::start();
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    let outcome = suite(&ada, &bo)
        .args(["--require", "mobile,im", "--json"])
        .run();
    let outcome = outcome.fails(1, &["falls short of im: does not offer rooms, uploads\n"]);
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert_eq!(
        (&report["ok"], &report["failed"]),
        (&json!(true), &json!(0))
    );
    assert_eq!(level(&report, "mobile")["result"], "met");
    assert_eq!(level(&report, "im")["result"], "not met");
    assert_eq!(
        level(&report, "advanced-mobile")["missing"],
        json!(["push"])
    );
    assert_eq!(level(&report, "web")["result"], "unknown");
    assert_eq!(
        level(&report, "web")["unchecked"],
        json!(["websocket", "bosh"])
    );

    let junit = suite(&ada, &bo)
        .args(["--only", "push,sm-enable", "--junit"])
        .run()
        .succeeds();
    let suites: Element = junit.split_once('\n').unwrap().1.trim().parse().unwrap();
    let cases = suites.child("testsuite", "").unwrap();
    assert_eq!(
        ["tests", "skipped"].map(|it| cases.attr(it).unwrap()),
        ["5", "4"]
    );
    assert_eq!(
        cases.children().next().unwrap().attr("classname"),
        Some("xep0198")
    );
}

#[test]
fn options_of_the_other_suite_are_refused() {
    let server = Embedded::start();
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    (conform(&ada, &bo).args(["--only", "rooms"]).run()).fails(2, &["--only rooms"]);
    (conform(&ada, &bo).args(["--require", "im"]).run()).fails(2, &["--suite xep-0479"]);
    (suite(&ada, &bo).args(["--only", "sasl-errors"]).run()).fails(2, &["--only sasl-errors"]);
}
