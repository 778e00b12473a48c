//! `--proxy`, `--channel-binding` and `--pin`.

use std::process::Command;

use tercet::net::Transport;
use tercet_tests::dns::Dns;
use tercet_tests::middleboxes::{ForwardProxy, Protocol, Terminator};
use tercet_tests::{Account, Server, each_stock_server, scratch_dir};

use crate::embedded::Embedded;
use crate::support::{Run, as_user, tercet};

each_stock_server!(an_old_server_needs_no_option);

fn send(account: &Account, more: &[&str]) -> Command {
    let mut command = as_user(account, &["send", account.address().as_str(), "Hello"]);
    command.args(more);
    command
}

fn an_old_server_needs_no_option(server: Server) {
    let account = server.shared().account("ada");
    send(&account, &[]).run().succeeds();
    let required = send(&account, &["--channel-binding", "require"]).run();
    required.fails(1, &["channel binding", "--channel-binding"]);
}

#[test]
#[ignore = "needs Prosody and socat"]
fn a_later_run_is_not_talked_out_of_binding() {
    let peer = Server::Prosody.private().with_plaintext().start();
    let (account, dir) = (peer.account("ada"), scratch_dir("data"));
    let relay = tercet_tests::proxy::Proxy::to(&peer.endpoint(Transport::DirectTls));
    let run = |more: &[&str]| {
        let mut command = send(&account, &["--server", &relay.endpoint().to_string()]);
        command.args(more).arg("--data-dir").arg(&dir).run()
    };
    run(&[]).succeeds();

    let attacker = Terminator::start(&peer.endpoint(Transport::StartTls));
    relay.redirect(&attacker.endpoint());
    run(&[]).fails(1, &["with channel binding before", "--channel-binding off"]);
    run(&["--channel-binding", "off"]).succeeds();
    run(&[]).succeeds();
}

#[test]
#[ignore = "needs Prosody, dnsmasq, microsocks and tinyproxy"]
fn no_command_goes_around_the_proxy() {
    let peer = Server::Prosody.private().with_domain("far.test").start();
    let (account, mut dns) = (peer.account("ada"), Dns::start());
    dns.announce(&peer);
    let (name_server, endpoint) = (
        dns.address().to_string(),
        peer.endpoint(Transport::StartTls),
    );
    let authority = format!("xmpp.far.test:{}", endpoint.port());
    for protocol in [Protocol::Socks5, Protocol::Http] {
        let proxy = ForwardProxy::start(protocol, &["xmpp.far.test"]);
        let url = format!("xmpp://{authority}");
        let through = [
            "--proxy",
            &proxy.url(),
            "--dns",
            &name_server,
            "--server",
            &url,
        ];
        send(&account, &through).run().succeeds();
        let mut check = tercet(&["check", "far.test", "--ca-file"]);
        check.arg(peer.ca_file()).args(through).run().succeeds();
        proxy.expect_connections(&authority, 2);

        let mut survey = tercet(&["check", "far.test"]);
        let report = survey.args(&through[..4]).run().fails(1, &[]).stdout;
        assert!(report.contains("not looked up through a proxy"), "{report}");

        let mut wrong = send(&account, &[]);
        let outcome = wrong
            .env("TERCET_PROXY", proxy.url_with("kit:hunter3@"))
            .run();
        assert!(
            !outcome
                .fails(1, &["not accept the user"])
                .stderr
                .contains("hunter")
        );
    }
    assert!(!dns.log().contains("query["), "{}", dns.log());
}

#[test]
fn a_wrong_proxy_is_named_without_its_password() {
    let account = Embedded::start().account("ada");
    let outcome = send(&account, &["--proxy", "socks4://ada:hunter2@localhost"]).run();
    assert!(
        !outcome
            .fails(2, &["--proxy", "socks5://"])
            .stderr
            .contains("hunter2")
    );
    let help = tercet(&["send", "--help"])
        .env("TERCET_PROXY", "http://a:hunter2@b")
        .run();
    assert!(!help.succeeds().contains("hunter2"));
}

#[test]
fn a_pin_takes_the_place_of_an_authority() {
    let server = Embedded::start();
    let run = |pin: &str| send(&server.account("ada"), &["--pin", pin]).run();
    let refusal = run(&"0".repeat(64)).fails(1, &["is not pinned"]).stderr;
    let mut words = refusal.split_whitespace();
    run(words.find(|it| it.len() == 95).unwrap()).succeeds();
}
