//! The wheel, the npm tarball and the C library, as `.ci/bindings` has installed them.

use std::process::Command;

use tercet::net::Transport;
use tercet_tests::bindings::{self, Linking};
use tercet_tests::process::Process;
use tercet_tests::proxy::{Cut, Proxy};
use tercet_tests::{Server, clients, each_server, is_without_a_network, scratch_dir};

fn exchanges_encrypted_messages_across_cuts(mut command: Command, transport: Transport) {
    let peer = Server::Prosody.shared();
    let (ada, bo, keys) = (
        peer.account("ada"),
        peer.account("bo"),
        scratch_dir("keys").join("bo.json"),
    );
    let mut echo = clients::slixmpp("omemo_echo.py", &bo, &[keys.to_str().unwrap()]);
    echo.line_with("DEVICE");
    let proxy = Proxy::to(&peer.endpoint(transport));
    let url = proxy.endpoint().to_string();
    command.args([
        ada.address().as_str(),
        ada.password(),
        &url,
        bo.address().as_str(),
    ]);
    let mut pings = Process::spawn(&mut command);
    pings.line_with("READY");
    proxy.cut_randomly(1, 2, 15_000..25_000, &[Cut::Closed, Cut::ServerUnaware]);
    pings.send_line("go");
    let pongs = Vec::from_iter((0..20).map(|it| format!("encrypted pong {it}")));
    assert_eq!(pings.finish(), pongs);
    assert_eq!(proxy.cuts().len(), 2);
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn python_exchanges_encrypted_messages_across_cuts() {
    exchanges_encrypted_messages_across_cuts(bindings::python("pings.py"), Transport::StartTls);
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn node_exchanges_encrypted_messages_across_cuts() {
    exchanges_encrypted_messages_across_cuts(
        bindings::node("pings.mjs"),
        Transport::SecureWebSocket,
    );
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn node_does_so_over_bosh() {
    exchanges_encrypted_messages_across_cuts(bindings::node("pings.mjs"), Transport::SecureBosh);
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn c_exchanges_encrypted_messages_across_cuts_and_leaks_nothing() {
    let command = bindings::c(
        &["cc", "-std=c99", "-fsanitize=address,undefined"],
        "tests/bindings/pings.c",
        Linking::Shared,
    );
    exchanges_encrypted_messages_across_cuts(command, Transport::StartTls);
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn cpp_does_so_with_the_static_library() {
    let command = bindings::c(
        &["c++", "-std=c++11"],
        "tests/bindings/pings.c",
        Linking::Static,
    );
    exchanges_encrypted_messages_across_cuts(command, Transport::DirectTls);
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn the_c_examples_echo() {
    for example in ["echo", "echo_poll"] {
        let source = format!("bindings/c/examples/{example}.c");
        let mut command = bindings::c(
            &["cc", "-std=c99", "-fsanitize=address,undefined"],
            &source,
            Linking::Shared,
        );
        let [ada, bot] = ["ada", "bot"].map(|it| Server::Prosody.shared().account(it));
        command.args([bot.address().as_str(), &bot.endpoint().to_string()]);
        let mut echo = Process::spawn(command.env("TERCET_PASSWORD", bot.password()));
        let device = echo.line_with("online as ").replace("online as ", "");
        let client = ada.connect_std();
        client
            .send(tercet::Message::chat(
                tercet::testing::address(&device),
                "<é>",
            ))
            .unwrap();
        let answer = loop {
            if let tercet::Event::Message(it) = client.recv_timeout(tercet_tests::PATIENCE).unwrap()
            {
                break it;
            }
        };
        assert_eq!(answer.body(), Some("<é>"));
    }
}

#[test]
#[ignore = "needs .ci/bindings and Prosody"]
fn c_has_contacts_rooms_and_files_and_leaks_nothing() {
    let compiler = ["cc", "-std=c99", "-fsanitize=address,undefined"];
    let mut command = bindings::c(&compiler, "tests/bindings/chat.c", Linking::Shared);
    let (peer, folder) = (Server::Prosody.shared(), scratch_dir("saved"));
    let file = scratch_dir("sent").join("tea list.txt");
    std::fs::write(&file, "Assam").unwrap();
    command.arg(peer.endpoint(Transport::StartTls).to_string());
    for account in ["ada", "bo"].map(|it| peer.account(it)) {
        command.args([account.address().bare_str(), account.password()]);
    }
    command.arg(peer.room().as_str()).arg(file).arg(&folder);
    let saved = folder.join("tea list.txt");
    assert_eq!(
        Process::spawn(&mut command).finish(),
        [saved.to_str().unwrap()]
    );
    assert_eq!(std::fs::read(saved).unwrap(), b"Assam");
}

each_server!(python_hosts_an_encrypted_room);

fn python_hosts_an_encrypted_room(server: Server) {
    let (peer, mut command) = (server.shared(), bindings::python("private_room.py"));
    command.arg(peer.endpoint(Transport::StartTls).to_string());
    for account in ["ada", "bo"].map(|it| peer.account(it)) {
        command.args([account.address().bare_str(), account.password()]);
    }
    Process::spawn(command.arg(peer.room().as_str())).finish();
}

each_server!(the_plain_npm_build_has_handlers_and_errors);

fn the_plain_npm_build_has_handlers_and_errors(server: Server) {
    let peer = server.shared();
    for transport in [Transport::SecureWebSocket, Transport::SecureBosh] {
        let (ada, url) = (peer.account("ada"), peer.endpoint(transport).to_string());
        let arguments = [ada.address().as_str(), ada.password(), &url];
        Process::spawn(bindings::node("plain.mjs").args(arguments)).finish();
    }
}

#[test]
#[ignore = "needs .ci/bindings and Chromium"]
fn the_chat_client_does_its_jobs_in_chromium() {
    if !is_without_a_network() {
        return;
    }
    let mut serve = clients::node("../../adapter-web/npm/example/js/serve.js");
    let tercet = std::env::current_exe()
        .unwrap()
        .parent()
        .unwrap()
        .with_file_name("tercet");
    let mut serve = Process::spawn(
        serve
            .arg("0")
            .env("TERCET", tercet)
            .env("TMPDIR", scratch_dir("chat")),
    );
    let (url, password) = (serve.line_with("Open "), serve.line_with("password"));
    let mut chat = clients::node("../bindings/chat.mjs");
    chat.args([url.split(' ').nth(1), password.rsplit(' ').next()].map(Option::unwrap));
    let mut chat = Process::spawn(chat.args(std::env::var_os("TERCET_SCREENSHOT")));
    while !chat.line_with("passed").contains("a phone") {}
    chat.finish();
    serve.signal("TERM");
    serve.wait();
}
