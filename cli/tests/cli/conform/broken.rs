//! Our server behind an engine that rewrites what it reads and writes.

use std::net::{Ipv4Addr, TcpListener};
use std::process::Command;
use std::sync::{Arc, LazyLock};
use std::time::{Instant, SystemTime};

use rcgen::CertificateParams;
use tercet::net::{Engine, Incoming, Input, LinkId, Output, Service, Transport};
use tercet::sasl::ScramHash;
use tercet::server::{Config, Domain, Event, MemoryUsers, Server};
use tercet::xml::Element;
use tercet::{Environment, Rng};
use tercet_std::{Driver, Options, random_seed};
use tercet_tests::Account;

use self::Fault::{Reads, Writes};
use super::{conform, named, report};
use crate::embedded::{PASSWORD, self_signed};
use crate::support::Run;

/// The first text becomes the second.
#[derive(Clone, Copy)]
pub(super) enum Fault {
    Reads(&'static str, &'static str),
    Writes(&'static str, &'static str),
}

struct Broken(Server, &'static [Fault]);

impl Broken {
    fn rewrite(&self, bytes: &[u8], is_read: bool) -> Vec<u8> {
        let text = String::from_utf8(bytes.to_vec()).unwrap();
        let rewritten = self
            .1
            .iter()
            .fold(text, |text, fault| match (fault, is_read) {
                (Reads(old, new), true) | (Writes(old, new), false) => text.replace(old, new),
                _ => text,
            });
        rewritten.into_bytes()
    }
}

impl Engine for Broken {
    type Event = Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        let Input::Bytes(link, bytes) = input else {
            return self.0.handle_input(now, input);
        };
        let bytes = self.rewrite(bytes, true);
        self.0.handle_input(now, Input::Bytes(link, &bytes));
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.0.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        Some(match self.0.poll_output()? {
            Output::Send(link, bytes) => Output::Send(link, self.rewrite(&bytes, false)),
            other => other,
        })
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.0.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.0.poll_timeout()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.0.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.0.close(now);
    }

    fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

static USERS: LazyLock<Arc<MemoryUsers>> = LazyLock::new(|| {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(&[ScramHash::Sha1], 4096);
    let add = |users: MemoryUsers, name| users.with_user(name, PASSWORD).unwrap();
    Arc::new(["ada", "bo"].into_iter().fold(users, add))
});

/// Calls `run` with the command for a server that has these faults.
fn against<T>(faults: &'static [Fault], run: impl FnOnce(&mut Command) -> T) -> T {
    against_with(|config, _| config, faults, run)
}

/// The same, where `services` is given the URL of the HTTP listener.
pub(super) fn against_with<T>(
    services: fn(Config, &str) -> Config,
    faults: &'static [Fault],
    run: impl FnOnce(&mut Command) -> T,
) -> T {
    let web = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let url = format!("https://localhost:{}", web.local_addr().unwrap().port());
    let (tls, ca_file) = self_signed(CertificateParams::new(["localhost".into()]).unwrap());
    let config = Config::new(Domain::new("localhost", USERS.clone()).unwrap());
    let environment = Environment::new(Instant::now(), SystemTime::now(), random_seed());
    let engine = Broken(Server::new(services(config, &url), environment), faults);
    let driver = Driver::spawn(engine, Options::new().with_tls(tls));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    driver
        .listen(listener, Service::Client, Transport::StartTls)
        .unwrap();
    driver
        .listen(web, Service::Client, Transport::SecureBosh)
        .unwrap();
    let account = |address| Account::new(address, PASSWORD, port, &ca_file);
    run(&mut conform(
        &account("ada@localhost"),
        &account("bo@localhost"),
    ))
}

/// Ends the XML where something should have come, which saves waiting for a timeout.
pub(super) const RUIN: &str = "<<";

/// Rows, and faults that must fail each of them. No rewriting of text takes away `presence-probe`.
#[rustfmt::skip]
const FAULTS: &[(&str, &[Fault])] = &[
    ("stream-tcp-binding", &[Writes("<stream:stream", RUIN)]),
    ("stream-negotiation-features", &[Writes("<stream:features", "<x/><stream:features")]),
    ("stream-negotiation-restart,stream-attribute-response-id-unique,tls-restart,sasl-restart",
        &[Writes(" id='", " id='same' x='")]),
    ("stream-negotiation-complete", &[Writes("not-authorized", "policy-violation")]),
    ("stream-attribute-response-from,stream-attribute-response-to,stream-attribute-response-id",
        &[Writes(" from=", " a="), Writes(" to=", " b="), Writes(" id=", " c=")]),
    ("xml-namespace-streams-declaration",
        &[Reads("urn:example:tercet-conform", "http://etherx.jabber.org/streams")]),
    ("xml-namespace-streams-prefix", &[Writes("stream:features", "features")]),
    ("xml-namespace-content-client", &[Writes("'jabber:client'", "'jabber:server'")]),
    ("stream-error-generate", &[Writes("</stream:stream>", "")]),
    ("tls-support,security-mti-confidentiality", &[Writes("<proceed", "<failure")]),
    ("tls-mtn", &[Writes("<failure", "<challenge"), Writes("</failure", "</challenge")]),
    ("sasl-support,security-mti-auth-scram,security-mti-both-scram,security-mti-both-plain",
        &[Writes("success", "challenge")]),
    ("sasl-mtn", &[Writes("<stream:error>", "<iq type='result' id='early'/><stream:error>")]),
    ("sasl-correlate", &[Reads(" from='bo@localhost'", "")]),
    ("sasl-errors", &[Writes("<aborted/>", "<not-authorized/>")]),
    ("bind-support", &[Writes("jid>", "x>")]),
    ("bind-mtn", &[Reads("<message to='bo",
        "<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq><message to='bo")]),
    ("bind-restart", &[Reads("<iq type='get'", RUIN)]),
    ("bind-gen", &[Reads("xmpp-bind'/>", "xmpp-bind'><resource>r</resource></bind>")]),
    ("stanza-attribute-to", &[Writes("to='bo@localhost/", "to='cy@localhost/")]),
    ("stanza-attribute-from,stanza-attribute-from-stamp",
        &[Writes("from='ada@localhost/", "from='ada@localhost/x")]),
    ("stanza-attribute-id,stanza-attribute-type,stanza-attribute-xmllang,stanza-extension",
        &[Writes("a&amp;b", "ab"), Writes(" type='chat'", ""), Writes("'cy'", "'en'"), Writes("😀", "?")]),
    ("stanza-kind-message,stanza-kind-presence", &[Writes("<message", RUIN), Writes("<presence", RUIN)]),
    ("stanza-kind-iq", &[Writes("type='get'", RUIN)]),
    ("stanza-iq-child,stanza-iq-id,stanza-iq-type", &[
        Reads("/><probe xmlns='urn:example:tercet-conform'/></iq>", "/></iq>"),
        Writes(" id=''", ""), Reads("'fetch'", "'get'")]),
    ("stanza-iq-reply,stanza-error", &[Writes("type='error'", "type='get'")]),
    ("stanza-error-child,stanza-error-id",
        &[Writes("<error ", "<x "), Writes("</error>", "</x>"), Writes("id='iq'", "id='x'")]),
    ("stanza-error-reply", &[Reads("type='error'", "type='chat'")]),
    ("xml-restriction-comment,xml-restriction-dtd,xml-restriction-pi,xml-restriction-ref", &[
        Reads("<!-- comment -->", ""), Reads("<!DOCTYPE stream [<!ENTITY conform 'x'>]>", ""),
        Reads("<?conform instruction?>", ""), Reads("&conform;", "")]),
    ("xml-wellformed-xml,xml-wellformed-ns", &[Reads("</thread>", "</subject>"), Reads("undeclared:", "")]),
    ("roster-version,roster-set,roster-push", &[
        Writes(" ver='", " ver='1' x='"), Reads("<group>", "<group>x"),
        Writes("</item></query>", "</item><item jid='localhost'/></query>")]),
    ("roster-get", &[Reads("jabber:iq:roster", "urn:example")]),
    ("presence-sub-request", &[Writes("type='subscribe'", RUIN)]),
    ("presence-sub-approval", &[Writes("type='subscribed'", RUIN)]),
    ("presence-sub-cancel", &[Writes("type='unsubscribed'", RUIN)]),
    ("presence-sub-unsubscribe", &[Writes("type='unsubscribe'", RUIN)]),
    ("presence-sub-preapproval", &[Writes("approved=", RUIN)]),
    ("presence-notype", &[Reads("</priority><probe", "</priority></presence><presence type='unavailable'><probe")]),
    ("presence-unavailable", &[Writes("type='unavailable'", RUIN)]),
    ("message-type-deliver", &[Reads("<priority>-1", "<priority>1")]),
];

#[test]
fn each_row_fails_on_its_fault() {
    each_fails("rfc", |config, _| config, FAULTS);
}

pub(super) fn each_fails(
    suite: &str,
    services: fn(Config, &str) -> Config,
    table: &[(&str, &'static [Fault])],
) {
    let missed = table.iter().filter_map(|(rows, faults)| {
        let only = ["--suite", suite, "--only", rows];
        let report = against_with(services, faults, |command| report(command.args(only)));
        (named(&report, "fail").join(",") != *rows).then(|| format!("{report:#}"))
    });
    let missed: Vec<_> = missed.collect();
    assert!(missed.is_empty(), "{}", missed.join("\n"));
}

#[test]
fn the_other_rows_still_pass_and_junit_says_so() {
    const FAULTS: &[Fault] = &[Reads("<!-- comment -->", ""), Reads("<group>", "<group>x")];
    let outcome = against(FAULTS, |command| command.arg("--junit").run());
    let outcome = outcome.fails(
        1,
        &["localhost fails xml-restriction-comment, roster-set\n"],
    );
    let suites: Element = outcome
        .stdout
        .split_once('\n')
        .unwrap()
        .1
        .trim()
        .parse()
        .unwrap();
    let suite = suites.child("testsuite", "").unwrap();
    let counts = ["tests", "failures", "skipped"].map(|name| suite.attr(name).unwrap());
    assert_eq!(counts, ["76", "2", "11"]);
    let failure = suite
        .children()
        .find_map(|case| case.child("failure", ""))
        .unwrap();
    assert!(failure.attr("message").unwrap().contains("RFC 6120, 11.1"));
    assert!(failure.text().contains("<!-- comment -->"));
}

#[test]
fn an_exchange_shows_no_secret_and_no_control_character() {
    const FAULTS: &[Fault] = &[
        Writes("<success", "<success x='\u{9b}2J\u{202e}'"),
        Writes("success", "challenge"),
    ];
    for format in [&[][..], &["--json"], &["--junit"], &["--trace"]] {
        let only = ["--only", "security-mti-both-plain"];
        let outcome = against(FAULTS, |command| command.args(only).args(format).run());
        let shown = outcome.stdout + &outcome.stderr;
        assert!(
            shown.contains("[hidden]") && shown.contains("2J"),
            "{shown}"
        );
        // How Base64 begins Ada's PLAIN message.
        assert!(
            !shown.contains("AGFkYQ") && !shown.contains(['\u{9b}', '\u{202e}']),
            "{shown}"
        );
    }
}

#[test]
fn a_row_that_another_fault_hides_is_skipped_but_no_success() {
    let only = ["--only", "roster-get"];
    let outcome = against(&[Writes("jid>", "x>")], |command| command.args(only).run());
    let outcome = outcome.fails(1, &["could not be checked for roster-get"]);
    assert!(
        outcome.stdout.starts_with("skipped roster-get"),
        "{outcome:?}"
    );
}
