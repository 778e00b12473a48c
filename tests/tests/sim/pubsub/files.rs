use std::io;
use std::time::Duration;

use tercet::dispatch::Ticket;
use tercet::ext::upload::*;
use tercet::net::{
    Engine, HttpCommand, HttpEvent, HttpId, HttpRequest, Input, LinkErrorKind, Output,
};
use tercet::testing::{Script, address, config};

use super::has_used_http;
use crate::foundations::{describe, done};

const URL: &str = "https://files.test/a";

/// Starts `upload`, up to its request for a slot.
fn begin(upload: Upload) -> (Script, Ticket<Result<Uploaded, Error>>) {
    let mut server = Script::online(config());
    let ticket = server.start(upload.with_service(address("files.test")));
    describe(&mut server, "files.test", &format!("<feature var='{NS}'/>"));
    server.take();
    (server, ticket)
}

fn grant(server: &mut Script, put: &str, get: &str, headers: &str) {
    server.send(&format!(
        "<iq type='result' id='{{id}}' from='files.test'>
           <slot xmlns='{NS}'><put url='{put}'>{headers}</put><get url='{get}'/></slot></iq>"
    ));
}

#[track_caller]
fn started(server: &mut Script) -> (HttpId, HttpRequest) {
    let start = server
        .take_outputs()
        .into_iter()
        .find_map(|output| match output {
            Output::Http(id, HttpCommand::Start(request)) => Some((id, request)),
            _ => None,
        });
    start.expect("no HTTP request")
}

fn web(server: &mut Script, id: HttpId, event: HttpEvent<'_>) {
    server.with(|engine, now| engine.handle_input(now, Input::Http(id, event)));
}

/// Asks for a piece of the body, and gives the length of all that comes.
fn pull(server: &mut Script, id: HttpId) -> usize {
    web(server, id, HttpEvent::WantsBody);
    let lengths = server
        .take_outputs()
        .into_iter()
        .map(|output| match output {
            Output::Http(_, HttpCommand::Body(piece)) => piece.len(),
            _ => 0,
        });
    lengths.sum()
}

fn zeros(claimed: u64, real: u64) -> Upload {
    Upload::new("a", claimed, io::Read::take(io::repeat(0), real))
}

#[test]
fn a_file_is_read_only_as_fast_as_it_is_taken() {
    let (mut server, mut ticket) = begin(zeros(1 << 40, 1 << 40));
    grant(&mut server, URL, URL, "");
    let (id, request) = started(&mut server);
    assert_eq!(request.body_length(), 1 << 40);
    assert_eq!(
        [pull(&mut server, id), pull(&mut server, id)],
        [128 * 1024; 2]
    );
    assert!(ticket.try_take().is_none());
}

#[test]
fn only_the_permitted_headers_are_passed_on_and_without_line_breaks() {
    let (mut server, ticket) = begin(zeros(3, 3));
    let headers =
        "<header name='authorization'>a&#13;&#10;Host: b</header><header name='Host'>c</header>";
    grant(&mut server, "https://files.test/put", URL, headers);
    let (id, request) = started(&mut server);
    let expected = [
        ("Authorization", "aHost: b"),
        ("Content-Type", "application/octet-stream"),
    ];
    assert_eq!(request.headers().collect::<Vec<_>>(), expected);
    assert_eq!(pull(&mut server, id), 3);
    web(&mut server, id, HttpEvent::Response(201, &[]));
    assert_eq!(done(ticket).unwrap().url(), URL);
}

#[test]
fn a_slot_that_is_not_https_gets_nothing() {
    let plain = "http://files.test/a";
    for (put, get) in [(plain, URL), (URL, plain), ("xmpp://files.test", URL)] {
        let (mut server, ticket) = begin(zeros(3, 3));
        grant(&mut server, put, get, "");
        assert!(matches!(
            done(ticket),
            Err(Error::Plaintext | Error::InvalidUrl)
        ));
        assert!(!has_used_http(&mut server));
    }
}

#[test]
fn a_reader_of_another_length_never_completes_the_file() {
    for real in [199_999, 200_001] {
        let (mut server, ticket) = begin(zeros(200_000, real));
        grant(&mut server, URL, URL, "");
        let (id, _) = started(&mut server);
        assert!(pull(&mut server, id) + pull(&mut server, id) < 200_000);
        assert!(matches!(done(ticket), Err(Error::Io(_))));
    }
}

#[test]
fn neither_a_refusal_nor_an_early_success_gives_a_url() {
    for status in [201, 307, 500] {
        let (mut server, ticket) = begin(zeros(200_000, 200_000));
        grant(&mut server, URL, URL, "");
        let (id, _) = started(&mut server);
        pull(&mut server, id);
        web(&mut server, id, HttpEvent::Response(status, &[]));
        let error = done(ticket).unwrap_err();
        assert_eq!(
            matches!(error, Error::Status(it) if it == status),
            status != 201,
            "{error}"
        );
    }
}

#[test]
fn a_watcher_can_cancel() {
    let watcher = |progress: &mut Progress| {
        if progress.done() > 0 {
            progress.cancel();
        }
    };
    let (mut server, ticket) = begin(zeros(200_000, 200_000).with_progress(watcher));
    grant(&mut server, URL, URL, "");
    let (id, _) = started(&mut server);
    web(&mut server, id, HttpEvent::WantsBody);
    assert!(matches!(done(ticket), Err(Error::Cancelled)));
    assert!(matches!(
        server.take_outputs().last(),
        Some(Output::Http(_, HttpCommand::Abort))
    ));
}

#[test]
fn a_used_up_quota_says_when_to_retry() {
    let (mut server, ticket) = begin(zeros(3, 3));
    server.send(&format!(
        "<iq type='error' id='{{id}}' from='files.test'><error type='wait'>
           <resource-constraint xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/>
           <retry xmlns='{NS}' stamp='2030-01-02T00:00:00Z'/></error></iq>"
    ));
    let error = done(ticket).unwrap_err();
    assert!(
        error.is_transient() && error.to_string().ends_with("2030-01-02T00:00:00Z"),
        "{error}"
    );
}

#[test]
fn a_download_keeps_its_fragment_and_follows_no_redirect_to_plaintext() {
    let mut server = Script::online(config());
    let ticket = server.start(Download::new(format!("{URL}#key"), 10, io::sink()));
    for (url, location) in [
        (URL, "b"),
        ("https://files.test:443/b", "http://files.test/c"),
    ] {
        let (id, request) = started(&mut server);
        assert_eq!(request.url(), url);
        web(
            &mut server,
            id,
            HttpEvent::Response(302, &[("location".into(), location.into())]),
        );
    }
    assert!(matches!(done(ticket), Err(Error::Plaintext)));
}

#[test]
fn a_download_without_a_length_ends_at_its_limit_or_when_it_trickles() {
    let open = || {
        let mut server = Script::online(config());
        let ticket = server.start(Download::new(URL, 10, io::sink()));
        let (id, _) = started(&mut server);
        web(&mut server, id, HttpEvent::Response(200, &[]));
        (server, id, ticket)
    };
    let (mut server, id, ticket) = open();
    web(&mut server, id, HttpEvent::Body(&[0; 11]));
    assert!(matches!(
        done(ticket),
        Err(Error::TooLarge {
            limit: Some(10),
            ..
        })
    ));

    let (mut server, id, ticket) = open();
    for _ in 0..4 {
        web(&mut server, id, HttpEvent::Body(&[0]));
        server.advance(Duration::from_secs(50));
    }
    assert!(
        matches!(done(ticket), Err(Error::Link(error)) if error.kind() == LinkErrorKind::TimedOut)
    );
}
