use std::time::Duration;

use super::{End, address, gzip, link, text};
use crate::net::{Carrier, Engine, Input, LinkId, Output};
use crate::transport::TlsConfig;
use crate::xml::Element;

const OPEN: &str = "<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' to='a.test' version='1.0'/>";
const CLOSE: &str = "<close xmlns='urn:ietf:params:xml:ns:xmpp-framing'/>";
const PRESENCE: &str = "<presence xmlns='jabber:client'/>";

/// Makes the connections that are asked for, and returns each request with its connection.
fn requests(end: &mut End) -> Vec<(LinkId, Element)> {
    let mut requests = Vec::new();
    while let outputs = end.outputs()
        && !outputs.is_empty()
    {
        for output in outputs {
            match output {
                Output::Connect(id, to) => {
                    assert_eq!(to, Some(address()));
                    end.tell(Input::Connected(id));
                }
                Output::Send(id, bytes) => requests.push((
                    id,
                    text(bytes)
                        .split_once("\r\n\r\n")
                        .unwrap()
                        .1
                        .parse()
                        .unwrap(),
                )),
                _ => {}
            }
        }
    }
    requests
}

#[track_caller]
fn request(end: &mut End) -> (LinkId, Element) {
    let [request] = requests(end).try_into().unwrap();
    request
}

/// The request that follows one under way, once that has had its head start.
#[track_caller]
fn next_request(end: &mut End) -> (LinkId, Element) {
    for seconds in [0, 1] {
        assert!(requests(end).is_empty());
        end.wait(seconds);
    }
    request(end)
}

fn respond(end: &mut End, id: LinkId, attributes: &str, content: &str) {
    let body = format!(
        "<body xmlns='http://jabber.org/protocol/httpbind' xmlns:stream='http://etherx.jabber.org/streams' {attributes}>{content}</body>"
    );
    let response = format!(
        "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    end.tell(Input::Bytes(id, response.as_bytes()));
}

fn creating() -> (End, Element) {
    let mut end = End::upgrading(
        TlsConfig::new(),
        None,
        Carrier::Bosh("http://a.test/bind".parse().unwrap()),
    );
    assert!(requests(&mut end).is_empty() && !end.security().is_encrypted());
    end.say(OPEN);
    let (_, create) = request(&mut end);
    (end, create)
}

/// A session whose first connection holds an empty request.
fn polling() -> End {
    let (mut end, _) = creating();
    respond(
        &mut end,
        link(),
        "sid='s' requests='2'",
        "<stream:features/>",
    );
    end.heard();
    assert_eq!(request(&mut end).0, link());
    end
}

fn rid(body: &Element) -> u64 {
    body.attr("rid").unwrap().parse().unwrap()
}

#[test]
fn opening_creates_the_session_and_opening_again_restarts_the_stream() {
    let (mut end, create) = creating();
    assert_eq!(
        (create.attr("to"), create.attr("sid")),
        (Some("a.test"), None)
    );
    assert_eq!(create.attr("wait"), Some("25"));
    assert_eq!(create.attr_ns("version", "urn:xmpp:xbosh"), Some("1.0"));
    respond(
        &mut end,
        link(),
        "sid='s' authid='i' from='a.test'",
        "<stream:features/>",
    );
    let opened = end.heard();
    assert!(
        opened.starts_with("<open ") && opened.contains("id='i'") && opened.contains("<features "),
        "{opened}"
    );

    end.say(OPEN);
    let (_, restart) = request(&mut end);
    assert_eq!(
        (rid(&restart), restart.attr("sid")),
        (rid(&create) + 1, Some("s"))
    );
    assert_eq!(restart.attr_ns("restart", "urn:xmpp:xbosh"), Some("true"));
    respond(&mut end, link(), "", "<stream:features/>");
    assert_eq!(end.heard(), opened);
}

#[test]
fn two_requests_are_under_way_at_most_and_their_responses_count_in_order() {
    let mut end = polling();
    end.say(PRESENCE);
    end.say(PRESENCE);
    let (second, body) = next_request(&mut end);
    assert_eq!(body.children().count(), 2);
    end.say(PRESENCE);
    end.wait(0);
    end.wait(1);
    respond(&mut end, second, "", "<message id='2'/>");
    assert!(requests(&mut end).is_empty() && end.heard().is_empty());
    respond(&mut end, link(), "", "<message id='1'/>");
    assert_eq!(
        end.heard(),
        "<message xmlns='jabber:client' id='1'/><message xmlns='jabber:client' id='2'/>"
    );
    assert_eq!(rid(&request(&mut end).1), rid(&body) + 1);
}

#[test]
fn a_request_waits_for_one_under_way_by_its_size_and_not_for_one_that_is_answered() {
    let mut end = polling();
    for (follower, millis) in [
        (format!("<a>{}</a>", "a".repeat(40_000)), 50),
        (PRESENCE.into(), 150),
    ] {
        end.say(&follower);
        assert!(requests(&mut end).is_empty());
        // However long the sending took, the head start comes after it.
        end.wait(5);
        assert!(requests(&mut end).is_empty());
        let due = end.now + Duration::from_millis(millis);
        assert_eq!(end.stack.poll_timeout(), Some(due));
        respond(&mut end, link(), "", "");
        assert_eq!(request(&mut end).1.children().count(), 1);
    }
    end.wait(0);
    assert_eq!(end.stack.poll_timeout(), None);
}

#[test]
fn a_request_whose_connection_breaks_is_repeated_but_not_for_ever() {
    let mut end = polling();
    end.tell(Input::Closed(link(), None));
    let (id, first) = request(&mut end);
    end.tell(Input::Closed(id, None));
    let (id, second) = request(&mut end);
    assert_eq!((first, &end.probe().closed), (second, &None));
    end.tell(Input::Closed(id, None));
    assert!(end.error().to_string().contains("without an answer"));
}

fn fail(end: &mut End, id: LinkId, status: u16) {
    let response = format!("HTTP/1.1 {status} No\r\nContent-Length: 7\r\n\r\n<html/>");
    end.tell(Input::Bytes(id, response.as_bytes()));
}

#[test]
fn a_request_that_a_gateway_fails_is_repeated_with_pauses_and_nothing_overtakes_it() {
    for status in [502, 503, 504] {
        let mut end = polling();
        fail(&mut end, link(), status);
        let (mut id, first) = request(&mut end);
        end.say(PRESENCE);
        for pause in [1, 1, 2, 4] {
            fail(&mut end, id, status);
            end.wait(pause - 1);
            assert!(requests(&mut end).is_empty());
            end.wait(1);
            let (next, again) = request(&mut end);
            assert_eq!(again, first);
            id = next;
        }
        fail(&mut end, id, status);
        let cause = format!("{status}: a reverse proxy cannot reach");
        assert!(end.error().to_string().contains(&cause));
    }
}

#[test]
fn a_gateway_may_end_every_request_that_is_held() {
    let (mut end, mut id) = (polling(), link());
    for round in 0..20 {
        end.wait(10);
        match round < 10 {
            true => fail(&mut end, id, 504),
            false => end.tell(Input::Closed(id, None)),
        }
        id = request(&mut end).0;
    }
    respond(&mut end, id, "", PRESENCE);
    assert_eq!(end.heard(), PRESENCE);
}

#[test]
fn a_compressed_response_is_read_within_the_limit() {
    let body = format!("<body xmlns='http://jabber.org/protocol/httpbind'>{PRESENCE}</body>");
    let [mut end, flooded] =
        [gzip(body.as_bytes()), gzip(&[b' '; 1 << 20]).repeat(17)].map(|body| {
            let (mut end, length) = (polling(), body.len());
            end.hear("HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n");
            end.hear(format!("Content-Length: {length}\r\n\r\n"));
            end.hear(body);
            end
        });
    assert_eq!(end.heard(), PRESENCE);
    assert!(flooded.error().to_string().contains("longer than"));
}

#[test]
fn a_full_engine_stops_the_polling() {
    let mut end = polling();
    end.stack.engine_mut().is_full = true;
    respond(&mut end, link(), "", PRESENCE);
    assert!(requests(&mut end).is_empty() && end.heard().is_empty());
    end.stack.engine_mut().is_full = false;
    end.ask(Output::ResumeReading(link()));
    request(&mut end);
    assert_eq!(end.heard(), PRESENCE);
}

#[test]
fn a_slow_server_congests_the_link() {
    let mut end = polling();
    (0..2).for_each(|_| end.say(&format!("<a>{}</a>", "a".repeat(70_000))));
    next_request(&mut end);
    assert!(end.probe().is_congested);
    respond(&mut end, link(), "", "");
    next_request(&mut end);
    assert!(!end.probe().is_congested);
}

#[test]
fn a_server_that_holds_no_requests_is_asked_at_its_pace() {
    let (mut end, _) = creating();
    respond(&mut end, link(), "sid='s' hold='0' polling='3'", "");
    end.wait(2);
    assert!(requests(&mut end).is_empty());
    end.wait(1);
    request(&mut end);
}

#[test]
fn closing_terminates_the_session_after_what_was_left() {
    let mut end = polling();
    end.say(PRESENCE);
    end.say(CLOSE);
    end.ask(Output::Close(link()));
    assert_eq!(next_request(&mut end).1.children().count(), 1);
    respond(&mut end, link(), "", "");
    assert_eq!(next_request(&mut end).1.attr("type"), Some("terminate"));
}

#[test]
fn a_stream_error_is_passed_on_and_other_endings_are_errors() {
    let mut end = polling();
    respond(
        &mut end,
        link(),
        "type='terminate' condition='remote-stream-error'",
        "<stream:error/>",
    );
    assert_eq!(
        end.heard(),
        format!("<error xmlns='http://etherx.jabber.org/streams'/>{CLOSE}")
    );
    assert_eq!(end.probe().closed, Some(None));

    let (mut end, _) = creating();
    respond(
        &mut end,
        link(),
        "type='terminate' condition='host-unknown'",
        "",
    );
    assert_eq!(
        end.error().to_string(),
        "the BOSH server ended the session: host-unknown (it does not serve this domain)"
    );

    for (response, message) in [
        ("404 No\r\n\r\n", "HTTP status 404"),
        ("200 OK\r\nContent-Length: 7\r\n\r\n<html/>", "not BOSH"),
    ] {
        let (mut end, _) = creating();
        end.hear(format!("HTTP/1.1 {response}"));
        assert!(end.error().to_string().contains(message));
    }
}

#[test]
fn a_small_response_cannot_unwrap_into_huge_frames() {
    let mut end = polling();
    let (name, uses) = ("n".repeat(20_000), "<a:x/>".repeat(50));
    let child = format!("<m xmlns:a='{name}'>{uses}</m>");
    respond(&mut end, link(), "", &child.repeat(60));
    assert!(end.error().to_string().contains("too large"));
}
