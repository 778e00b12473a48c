use super::certificates::{Authority, serving};
use super::{End, gzip, link, text};
use crate::net::{
    Carrier, Engine, HttpCommand, HttpId, HttpRequest, Input, LinkId, Output, TlsAccept, TlsRole,
};
use crate::transport::TlsConfig;

fn command(end: &mut End, command: HttpCommand) {
    end.ask(Output::Http(HttpId::from(2), command));
}

fn start(tls: TlsConfig, request: HttpRequest) -> End {
    let mut end = End::new(tls);
    command(&mut end, HttpCommand::Start(request));
    assert!(end.outputs().is_empty());
    end.wait(0);
    end
}

fn connected(tls: TlsConfig, request: HttpRequest) -> (End, LinkId) {
    let mut end = start(tls, request);
    let [Output::Connect(id, Some(_))] = end.outputs()[..] else {
        panic!("no connection was asked for");
    };
    end.tell(Input::Connected(id));
    (end, id)
}

fn get() -> (End, LinkId) {
    connected(TlsConfig::new(), HttpRequest::get("http://127.0.0.1:81/a"))
}

#[test]
fn every_way_to_delimit_a_body_is_read_however_it_is_split() {
    for response in [
        "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello",
        "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\n\r\nhello",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;x=y\r\nhe\r\n3\r\nllo\r\n0\r\nA: b\r\n\r\n",
    ] {
        for piece in [1, usize::MAX] {
            let (mut end, id) = get();
            assert_eq!(
                text(end.written()),
                "GET /a HTTP/1.1\r\nHost: 127.0.0.1:81\r\nAccept-Encoding: identity\r\n\
                 Connection: close\r\nUser-Agent: Tercet/VERSION\r\n\r\n"
                    .replace("VERSION", env!("CARGO_PKG_VERSION"))
            );
            response
                .as_bytes()
                .chunks(piece)
                .for_each(|piece| end.tell(Input::Bytes(id, piece)));
            end.tell(Input::Closed(id, None));
            assert_eq!(end.probe().http, ["200", "Finished"]);
            assert_eq!(end.heard(), "hello");
        }
    }
}

#[test]
fn a_short_or_malformed_response_fails() {
    for (rest, message) in [
        ("Content-Length: 9\r\n\r\nhello", "ended before"),
        (
            "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
            "Content-Length",
        ),
        ("Transfer-Encoding: chunked\r\n\r\nzz\r\n", "chunked"),
        ("Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n", "chunked"),
    ] {
        let (mut end, id) = get();
        end.tell(Input::Bytes(
            id,
            format!("HTTP/1.1 200 OK\r\n{rest}").as_bytes(),
        ));
        end.tell(Input::Closed(id, None));
        assert!(
            end.probe().http.last().unwrap().contains(message),
            "{:?}",
            end.probe().http
        );
    }
}

#[test]
fn an_upload_is_asked_for_a_piece_at_a_time_and_not_while_congested() {
    let request = HttpRequest::put("http://127.0.0.1/f", 4).with_header("Authorization", "x");
    let (mut end, id) = connected(TlsConfig::new(), request);
    assert!(text(end.written()).contains("Authorization: x\r\nContent-Length: 4\r\n"));
    end.wait(1000);
    command(&mut end, HttpCommand::Body(b"ab".into()));
    assert_eq!(end.written(), b"ab");
    end.tell(Input::Congested(id));
    end.wait(1);
    assert_eq!(end.probe().http, ["WantsBody"]);
    end.tell(Input::Drained(id));
    command(&mut end, HttpCommand::Body(b"cd".into()));
    assert_eq!(end.written(), b"cd");
    end.tell(Input::Bytes(
        id,
        b"HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n",
    ));
    assert_eq!(
        end.probe().http,
        ["WantsBody", "WantsBody", "201", "Finished"]
    );
}

#[test]
fn a_paused_download_is_not_read_and_only_a_running_one_times_out() {
    let (mut end, id) = get();
    command(&mut end, HttpCommand::Pause);
    end.outputs();
    assert!(!end.stack.wants_bytes(id));
    end.wait(1000);
    end.wait(1000);
    command(&mut end, HttpCommand::Resume);
    assert!(matches!(end.outputs()[..], [Output::ResumeReading(_)]) && end.stack.wants_bytes(id));
    end.wait(0);
    assert!(end.probe().http.is_empty());
    end.wait(120);
    assert_eq!(end.probe().http, ["the HTTP server stopped answering"]);
    assert!(matches!(end.outputs()[..], [Output::Abort(_)]));
}

#[test]
fn a_request_that_could_smuggle_another_is_never_sent() {
    let request = || HttpRequest::get("http://127.0.0.1/");
    for request in [
        request().with_header("A", "b\r\nC: d"),
        request().with_header("A: b\n", "c"),
        request().with_header("content-length", "0"),
        HttpRequest::get("ws://127.0.0.1/"),
    ] {
        let mut end = start(TlsConfig::new(), request);
        assert!(end.outputs().is_empty());
        assert_eq!(end.probe().http.len(), 1);
    }
}

#[test]
fn a_web_server_is_verified_by_the_roots_despite_a_pin_and_sees_no_client_certificate() {
    let ca = Authority::new();
    for (name, is_accepted) in [("127.0.0.1", true), ("a.test", false)] {
        let config = ca
            .trusted()
            .with_pins([])
            .with_client_identity(ca.issue("kit.test"));
        let (mut end, id) = connected(config, HttpRequest::get("https://127.0.0.1/"));
        let role = TlsRole::Accept(TlsAccept::default().with_certificate_request(true));
        let mut server = End::upgrading(serving(ca.issue(name)), Some(role), Carrier::Stream);
        for _ in 0..2 {
            server.hear(end.written());
            end.tell(Input::Bytes(id, &server.written()));
        }
        assert_eq!(server.heard().starts_with("GET / "), is_accepted);
        assert!(
            server
                .probe()
                .security
                .iter()
                .all(|security| security.peer_certificates().count() == 0)
        );
    }
}

#[test]
fn the_user_agent_is_the_requests_own_or_the_stacks_or_none() {
    let get = || HttpRequest::get("http://127.0.0.1/");
    for (setting, request, expected) in [
        ("Bot/2", get(), &["Bot/2"][..]),
        ("Bot/2", get().with_header("User-Agent", "Mine"), &["Mine"]),
        ("", get(), &[]),
    ] {
        let mut end = End::new(TlsConfig::new());
        end.stack = end.stack.with_user_agent(setting);
        command(&mut end, HttpCommand::Start(request));
        end.outputs();
        end.wait(0);
        let [Output::Connect(id, _)] = end.outputs()[..] else {
            panic!("no connection was asked for");
        };
        end.tell(Input::Connected(id));
        let head = text(end.written());
        let sent = head
            .lines()
            .filter_map(|it| it.strip_prefix("User-Agent: "));
        assert_eq!(sent.collect::<Vec<_>>(), expected);
    }
}

#[test]
fn under_tls_a_body_without_a_length_is_whole_only_with_close_notify() {
    let ca = Authority::new();
    for (notifies, last) in [(true, "Finished"), (false, "known to be whole")] {
        let (mut end, id) = connected(ca.trusted(), HttpRequest::get("https://127.0.0.1/"));
        let role = Some(TlsRole::Accept(TlsAccept::default()));
        let mut server = End::upgrading(serving(ca.issue("127.0.0.1")), role, Carrier::Stream);
        for _ in 0..2 {
            server.hear(end.written());
            end.tell(Input::Bytes(id, &server.written()));
        }
        server.say("HTTP/1.1 200 OK\r\n\r\nhel");
        if notifies {
            server.ask(Output::Close(link()));
        }
        end.tell(Input::Bytes(id, &server.written()));
        end.tell(Input::Closed(id, None));
        let steps = &end.probe().http;
        assert!(steps.len() == 2 && steps[1].ends_with(last), "{steps:?}");
    }
}

fn coded(coding: &str, body: &[u8]) -> Vec<u8> {
    let length = body.len();
    let head = format!("HTTP/1.1 200 OK\r\nContent-Encoding: {coding}\r\nContent-Length: {length}");
    [head.as_bytes(), b"\r\n\r\n", body].concat()
}

#[test]
fn gzip_is_decoded_however_it_is_split() {
    for (response, expected) in [
        (coded("GZIP", &gzip(b"hello")), "hello"),
        (
            coded("identity, x-gzip", &[gzip(b"hel"), gzip(b"lo")].concat()),
            "hello",
        ),
        (coded("UTF-8", b"hello"), "hello"),
        (coded("gzip", b""), ""),
    ] {
        for piece in [1, usize::MAX] {
            let (mut end, id) = get();
            (response.chunks(piece)).for_each(|piece| end.tell(Input::Bytes(id, piece)));
            assert_eq!(end.probe().http, ["200", "Finished"]);
            assert_eq!(end.heard(), expected);
        }
    }
}

#[test]
fn damaged_gzip_and_other_compressions_fail() {
    let whole = gzip(b"hello");
    let mut changed = whole.clone();
    changed[whole.len() - 5] ^= 1;
    let cut = (1..whole.len()).map(|length| (coded("gzip", &whole[..length]), "damaged"));
    for (response, cause) in cut.chain([
        (coded("gzip", &changed), "damaged"),
        (coded("gzip", b"this is plain text"), "damaged"),
        (coded("br", b"hello"), "with br"),
        (coded("gzip, gzip", &gzip(&whole)), "with gzip and gzip"),
    ]) {
        let (mut end, id) = get();
        end.tell(Input::Bytes(id, &response));
        let steps = &end.probe().http;
        assert!(steps.last().unwrap().contains(cause), "{steps:?}");
    }
}

#[test]
fn a_little_gzip_that_stands_for_a_lot_comes_in_pieces_and_can_be_paused() {
    let (mut end, id) = get();
    let response = coded("gzip", &gzip(&vec![b'a'; 1 << 20]).repeat(4));
    let (most, rest) = response.split_at(response.len() - 1);
    end.tell(Input::Bytes(id, most));
    let mut size = end.heard().len();
    assert!(size < 512 * 1024 && !end.stack.wants_bytes(id));
    command(&mut end, HttpCommand::Pause);
    end.outputs();
    end.wait(1000);
    end.tell(Input::Bytes(id, rest));
    assert_eq!((end.heard().len(), end.stack.poll_timeout()), (0, None));
    command(&mut end, HttpCommand::Resume);
    end.outputs();
    while end.stack.poll_timeout().is_some() {
        end.wait(0);
        size += end.heard().len();
    }
    assert_eq!(size, 4 << 20);
    assert_eq!(end.probe().http, ["200", "Finished"]);
}
