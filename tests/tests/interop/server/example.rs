use std::io::{Read as _, Write as _};
use std::net::TcpListener;

use tercet_tests::clients;
use tercet_tests::process::Process;
use tercet_tests::raw::{Raw, chat};

#[test]
#[ignore = "builds an example"]
fn the_word_filter_changes_refuses_and_calls_its_webhook() {
    assert!(
        include_str!("../../../../adapter-std/examples/word_filter.rs")
            .lines()
            .count()
            < 100
    );
    let web = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/hook", web.local_addr().unwrap());
    let mut server = Process::spawn(
        clients::example("word_filter")
            .args(["127.0.0.1:0", &url])
            .env("TERCET_PASSWORD", "pw"),
    );
    let address = server
        .line_with("listening on")
        .rsplit(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();

    let mut ada = Raw::log_in(address, "ada", "pw", "r");
    ada.send(&(chat("bo@localhost", 1, "a casino") + &chat("bo@localhost", 2, "darn it")));
    let [bounce] = ada.ping().try_into().unwrap();
    assert!(bounce.attr("id") == Some("1") && bounce.to_string().contains("policy-violation"));

    let (mut socket, mut request) = (web.accept().unwrap().0, String::new());
    while !request.ends_with("A message waits for bo@localhost") {
        let mut byte = [0];
        socket.read_exact(&mut byte).unwrap();
        request.push(byte[0].into());
    }
    assert!(request.starts_with("POST /hook HTTP/1.1\r\n"), "{request}");
    socket
        .write_all(b"HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n")
        .unwrap();
    server.line_with("the webhook answered 202");

    let mut bo = Raw::log_in(address, "bo", "pw", "r");
    bo.send("<presence/>");
    assert_eq!(
        bo.find("message")
            .child_text("body", "jabber:client")
            .as_deref(),
        Some("**** it")
    );
}
