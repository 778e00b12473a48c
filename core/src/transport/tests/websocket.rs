use proptest::prelude::*;

use super::certificates::{Authority, serving};
use super::{End, link, shuttle, text};
use crate::net::{Carrier, Engine, LinkErrorKind, Output, TlsAccept, TlsConnect, TlsRole};
use crate::transport::TlsConfig;

fn url() -> Carrier {
    Carrier::WebSocket("ws://a.test/xmpp?x=1".parse().unwrap())
}

fn plain(carrier: Carrier) -> End {
    End::upgrading(TlsConfig::new(), None, carrier)
}

fn open() -> (End, End) {
    let (mut client, mut server) = (plain(url()), plain(Carrier::AcceptWebSocket));
    shuttle(&mut client, &mut server, usize::MAX);
    (client, server)
}

/// RFC 6455, section 1.2.
pub(super) const REQUEST: &str = "GET /chat HTTP/1.1\r\nHost: server.example.com\r\nUpgrade: websocket\r\n\
    Connection: keep-alive, Upgrade\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\
    Sec-WebSocket-Protocol: chat, xmpp\r\nSec-WebSocket-Version: 13\r\n\r\n";

#[test]
fn the_published_handshake_and_frames_are_understood() {
    let mut server = plain(Carrier::AcceptWebSocket);
    server.hear(
        [
            REQUEST.as_bytes(),
            b"\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58",
        ]
        .concat(),
    );
    assert!(
        text(server.written()).contains("Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n")
    );
    assert_eq!(server.heard(), "Hello");
    server.hear(b"\x89\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58");
    server.say("Hello");
    assert_eq!(server.written(), b"\x8a\x05Hello\x81\x05Hello");

    let (mut client, _) = open();
    client.hear(b"\x01\x03Hel\x8a\x00\x80\x02lo");
    assert_eq!(client.heard(), "Hello");
}

#[test]
fn frames_of_every_length_form_cross_tls_however_they_are_split() {
    for piece in [1, 1001, usize::MAX] {
        let ca = Authority::new();
        let mut client = End::upgrading(
            ca.trusted(),
            Some(TlsRole::Connect(TlsConnect::new("a.test"))),
            url(),
        );
        let mut server = End::upgrading(
            serving(ca.issue("a.test")),
            Some(TlsRole::Accept(TlsAccept::default())),
            Carrier::AcceptWebSocket,
        );
        shuttle(&mut client, &mut server, piece);
        assert!(client.security().is_encrypted() && server.security().is_encrypted());
        let frames = [0, 125, 126, 65_535, 65_536]
            .map(|length| ('a'..='z').cycle().take(length).collect::<String>());
        for frame in &frames {
            client.say(frame);
            server.say(frame);
        }
        shuttle(&mut client, &mut server, piece);
        assert!(client.heard() == frames.concat() && server.heard() == frames.concat());
    }
}

#[test]
fn a_client_masks_each_frame_afresh_and_a_server_unmasks_across_reads() {
    let (mut client, mut server) = open();
    client.say("<presence/>");
    client.say("<presence/>");
    let wire = shuttle(&mut client, &mut server, 3);
    assert_ne!(wire[..17], wire[17..]);
    assert_eq!(server.heard(), "<presence/><presence/>");
}

#[test]
fn a_close_is_answered() {
    let (mut client, mut server) = open();
    client.ask(Output::Close(link()));
    server.hear(client.written());
    assert_eq!(server.probe().closed, Some(None));
    assert_eq!(server.written(), b"\x88\x02\x03\xe8");
}

#[test]
fn a_wrong_answer_to_the_handshake_is_explained() {
    let upgrade = "HTTP/1.1 101 x\r\nUpgrade: websocket\r\nConnection: upgrade\r\nSec-WebSocket-Accept: x\r\n\r\n";
    for (answer, message) in [
        ("HTTP/1.1 404 Not Found\r\n\r\n", "HTTP status 404"),
        (upgrade, "did not complete"),
        ("<stream:stream>", "does not speak HTTP"),
        (&"H".repeat(20_000), "longer than"),
    ] {
        let mut client = plain(url());
        assert!(text(client.written()).starts_with("GET /xmpp?x=1 HTTP/1.1\r\nHost: a.test\r\n"));
        client.hear(answer);
        assert!(
            client.error().to_string().contains(message),
            "{}",
            client.error()
        );
        assert!(client.probe().security.is_none());
    }
}

#[test]
fn a_request_for_anything_else_is_refused() {
    for (from, to) in [
        ("GET", "POST"),
        (", xmpp", ""),
        (": 13", ": 8"),
        ("dGhl", ""),
    ] {
        let mut server = plain(Carrier::AcceptWebSocket);
        server.hear(REQUEST.replace(from, to));
        assert!(text(server.written()).starts_with("HTTP/1.1 400 "));
        assert_eq!(server.error().kind(), LinkErrorKind::Http);
    }
}

#[test]
fn forbidden_frames_end_the_link() {
    for frame in [
        &b"\x82\x01a"[..],
        b"\xc1\x01a",
        b"\x80\x01a",
        b"\x01\x00\x81\x01a",
        b"\x09\x00",
        b"\x89\x7e",
        b"\x81\x81\0\0\0\0a",
    ] {
        let (mut client, _) = open();
        client.hear(frame);
        assert_eq!(
            (client.error().kind(), client.heard()),
            (LinkErrorKind::Http, String::new())
        );
    }
    let (_, mut server) = open();
    server.hear(b"\x81\x01a");
    assert!(server.error().to_string().contains("masked"));
}

proptest! {
    #[test]
    fn any_bytes_give_the_same_whole_and_one_at_a_time(bytes in prop::collection::vec(prop::sample::select(&[0, 1, 2, 0x7e, 0x7f, 0x80, 0x81, 0x89, 0x8a][..]), 0..40)) {
        let (mut whole, mut split) = (open().0, open().0);
        whole.hear(&bytes);
        bytes.chunks(1).for_each(|byte| split.hear(byte));
        prop_assert_eq!(whole.heard(), split.heard());
        prop_assert_eq!(&whole.probe().closed, &split.probe().closed);
    }
}

#[test]
fn a_client_pings_a_server_that_it_has_not_heard_from() {
    let (mut client, mut server) = open();
    client.wait(20);
    client.hear(b"\x81\x01 ");
    client.wait(24);
    assert!(client.written().is_empty());
    for seconds in [1, 25] {
        client.wait(seconds);
        server.hear(client.written());
        assert_eq!(server.written(), b"\x8a\0");
    }
    client.ask(Output::Abort(link()));
    client.outputs();
    assert_eq!(client.stack.poll_timeout(), None);
}

#[test]
fn a_status_comes_with_its_usual_cause() {
    for (response, cause) in [
        ("200 OK", "pass on the Upgrade and Connection headers"),
        (
            "301 Moved\r\nLocation: https://b.test/",
            "to https://b.test/,",
        ),
        ("403 No", "a firewall"),
        ("502 No", "cannot reach the XMPP server behind it"),
    ] {
        let mut client = plain(url());
        assert!(text(client.written()).contains("\r\nUser-Agent: Tercet/"));
        client.hear(format!("HTTP/1.1 {response}\r\n\r\n"));
        assert!(client.error().to_string().contains(cause), "{response}");
    }
}
