//! Independent clients log in, and exchange messages with ours.

use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use tercet::net::{Service, Transport};
use tercet::server::{Config, ExternalComponent};
use tercet::stream::Direction;
use tercet::{Address, Event, Message, Presence};
use tercet_tests::clients::{self, GoSendxmppListener};
use tercet_tests::process::Process;
use tercet_tests::{PATIENCE, certs, scratch_dir};

use super::{PASSWORD, Running, config};

const TEXT: &str = "<1 & 2> ü 😀";

/// The element and the mechanism of each login that a server saw.
#[derive(Clone, Default)]
struct Logins(Arc<Mutex<Vec<String>>>);

impl Logins {
    fn watch(config: Config) -> (Self, Config) {
        let logins = Self::default();
        let seen = logins.0.clone();
        let config = config.with_observer(move |direction, element| {
            let mut seen = seen.lock().unwrap();
            let mechanism = element
                .attr("mechanism")
                .filter(|_| element.name() != "response");
            if let (Direction::Received, Some(mechanism)) = (direction, mechanism) {
                seen.push(format!("{} {mechanism}", element.name()));
            }
        });
        (logins, config)
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

fn next_message(client: &tercet_std::Client) -> Message {
    loop {
        if let Event::Message(message) = client.recv_timeout(PATIENCE).unwrap() {
            return message;
        }
    }
}

#[track_caller]
fn assert_echoes(server: &Running, bot: &str) {
    let ada = server.account("ada").connect_std();
    let bot = Address::new(bot).unwrap();
    ada.send(Message::chat(&bot, TEXT)).unwrap();
    let echo = next_message(&ada);
    assert_eq!(echo.body(), Some(TEXT), "{echo:?}");
    assert_eq!(echo.sender().unwrap().bare_str(), bot.as_str());
    ada.close();
}

#[test]
#[ignore = "needs go-sendxmpp"]
fn go_sendxmpp_sends_listens_and_comes_back_with_its_token() {
    let (logins, config) = Logins::watch(config());
    let server = Running::on_std(config);
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    let mut listener = GoSendxmppListener::start(&bo);
    logins.take();
    let home = scratch_dir("go-sendxmpp");
    let direct = server.listen(Service::Client, Transport::DirectTls);
    for _ in 0..2 {
        let mut sender = Process::spawn(
            Command::new("go-sendxmpp")
                .env_clear()
                .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
                .env("HOME", &home)
                .env("SSL_CERT_FILE", ada.ca_file())
                .args(["--timeout", "60", "-u", "ada@localhost", "-p", PASSWORD])
                .args(["-t", "-j", &format!("127.0.0.1:{direct}"), "bo@localhost"]),
        );
        sender.send_line(TEXT);
        sender.finish();
        assert_eq!(
            listener.next_message(),
            ("ada@localhost".into(), TEXT.into())
        );
    }
    let expected = [
        "authenticate SCRAM-SHA-256-PLUS",
        "authenticate HT-SHA-256-EXPR",
    ];
    assert_eq!(logins.take(), expected);
}

#[test]
#[ignore = "needs slixmpp"]
fn slixmpp_echoes() {
    let server = Running::on_tokio(config());
    let _bot = clients::slixmpp("echo.py", &server.account("bo"), &[]);
    assert_echoes(&server, "bo@localhost");
}

#[test]
#[ignore = "needs slixmpp"]
fn a_slixmpp_component_echoes() {
    let component = ExternalComponent::new("echo.localhost", PASSWORD).unwrap();
    let server = Running::on_tokio(config().with_component(component));
    let port = server
        .listen(Service::Component, Transport::StartTls)
        .to_string();
    let mut bot = clients::python("echo_component.py");
    let mut bot = Process::spawn(bot.args(["echo.localhost", PASSWORD, &port]));
    bot.line_with("READY");
    assert_echoes(&server, "anyone@echo.localhost");
}

#[test]
#[ignore = "needs libstrophe and a C compiler"]
fn libstrophe_echoes_with_channel_binding() {
    let program = scratch_dir("libstrophe").join("echo");
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("peers/echo.c");
    let mut compile = Command::new("cc");
    Process::spawn(compile.arg(source).args(["-lstrophe", "-o"]).arg(&program)).finish();

    let (logins, config) = Logins::watch(config());
    let server = Running::on_std(config);
    let port = server.port.to_string();
    let mut bot = Command::new(program);
    let mut bot = Process::spawn(
        bot.args(["bo@localhost", PASSWORD, &port])
            .arg(certs::ca_file()),
    );
    bot.line_with("READY");
    assert_eq!(logins.take(), ["auth SCRAM-SHA-256-PLUS"]);
    assert_echoes(&server, "bo@localhost");
}

#[test]
#[ignore = "needs @xmpp/client"]
fn xmpp_js_echoes_and_resumes_over_each_transport() {
    let (logins, config) = Logins::watch(config());
    let server = Running::on_tokio(config);
    for transport in [
        Transport::StartTls,
        Transport::DirectTls,
        Transport::SecureWebSocket,
    ] {
        let port = server.listen(Service::Client, transport);
        let url = format!("{}://localhost:{port}", transport.scheme());
        let mut bot = clients::node("echo.mjs");
        bot.env("NODE_EXTRA_CA_CERTS", certs::ca_file());
        let mut bot = Process::spawn(bot.args([&url, "localhost", "bo", PASSWORD]));
        bot.line_with("READY");
        assert_eq!(logins.take(), ["authenticate SCRAM-SHA-1"], "{url}");
        assert_echoes(&server, "bo@localhost");

        if transport == Transport::DirectTls {
            bot.send_line("cut");
            bot.line_with("RESUMED");
            assert_echoes(&server, "bo@localhost");
        }
        bot.finish();
        logins.take();
    }
}

#[test]
#[ignore = "needs openssl"]
fn shutdown_tells_the_clients_on_both_adapters() {
    for server in [Running::on_std(config()), Running::on_tokio(config())] {
        let ada = server.account("ada").connect_std();
        ada.send(Presence::available()).unwrap().wait().unwrap();
        server.close();
        let cause = loop {
            if let Event::Lost(cause) = ada.recv_timeout(PATIENCE).unwrap() {
                break cause.to_string();
            }
        };
        assert!(cause.contains("system-shutdown"), "{cause}");
    }
}
