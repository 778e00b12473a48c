use proptest::prelude::*;

use super::websocket::REQUEST;
use super::{End, link, text};
use crate::net::{Carrier, Engine, Input, Output, WebCommand, WebResponse};
use crate::transport::TlsConfig;

fn listener() -> End {
    let mut end = End::upgrading(TlsConfig::new(), None, Carrier::AcceptHttp);
    end.outputs();
    end
}

impl End {
    fn command(&mut self, command: WebCommand) -> String {
        self.ask(Output::Web(link(), command));
        text(self.written())
    }

    fn respond(&mut self, response: WebResponse) -> String {
        self.command(WebCommand::Respond(response))
    }
}

#[test]
fn requests_sent_ahead_come_one_at_a_time_however_they_are_split() {
    let wire = "PUT /a HTTP/1.1\r\nContent-Length: 3\r\n\r\none\
        POST /b HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1;x\r\nt\r\n2\r\nwo\r\n0\r\nA: b\r\n\r\n\
        HEAD /c HTTP/1.1\r\nConnection: close\r\n\r\n";
    for piece in [1, 7, usize::MAX] {
        let mut end = listener();
        (wire.as_bytes().chunks(piece)).for_each(|piece| end.hear(piece));
        assert_eq!(end.probe().http, ["/a", "End"]);
        assert!(end.heard() == "one" && !end.stack.wants_bytes(link()));
        let said = end.respond(WebResponse::new(204).with_header("A", "b\r\nC: d"));
        assert_eq!(said, "HTTP/1.1 204 \r\nA: b  C: d\r\n\r\n");
        assert_eq!(end.heard(), "two");
        let ok = || WebResponse::new(200).with_body("ok");
        assert!(end.respond(ok()).ends_with("Length: 2\r\n\r\nok"));
        assert!(end.stack.wants_bytes(link()) && end.probe().closed.is_none());
        assert!(
            end.respond(ok())
                .ends_with("close\r\nContent-Length: 2\r\n\r\n")
        );
        assert_eq!(end.probe().http[2..], ["/b", "End", "/c", "End"]);
        assert_eq!(end.probe().closed, Some(None));
    }
}

#[test]
fn bodies_are_streamed_both_ways_at_the_pace_of_their_readers() {
    let mut end = listener();
    end.hear("PUT /a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n");
    assert_eq!(end.written(), b"HTTP/1.1 100 Continue\r\n\r\n");
    end.hear("ab");
    end.stack.engine_mut().is_full = true;
    assert!(end.heard() == "ab" && !end.stack.wants_bytes(link()));
    end.stack.engine_mut().is_full = false;
    end.hear("cdGET /b HTTP/1.1\r\n\r\n");
    let head = end.respond(WebResponse::new(200).with_streamed_body(3));
    assert!(head.ends_with("Length: 3\r\n\r\n"));
    assert_eq!(end.command(WebCommand::Body("x".into())), "x");
    end.tell(Input::Congested(link()));
    assert!(end.probe().is_congested);
    assert_eq!(end.command(WebCommand::Body("yz".into())), "yz");
    assert_eq!(end.probe().http, ["/a", "End"]);
    end.tell(Input::Drained(link()));
    assert!(matches!(end.outputs()[..], [Output::ResumeReading(_)]));
    assert_eq!(end.probe().http[2..], ["/b", "End"]);

    end.respond(WebResponse::new(200).with_streamed_body(1));
    assert_eq!(end.command(WebCommand::Body("too long".into())), "");
    assert!(end.error().to_string().contains("longer"));
}

#[test]
fn a_refused_upload_is_not_asked_for_and_its_refusal_is_not_cut_short() {
    let mut end = listener();
    end.hear("PUT /a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n");
    end.ask(Output::Web(
        link(),
        WebCommand::Respond(WebResponse::new(403)),
    ));
    end.ask(Output::Abort(link()));
    let outputs = end.outputs();
    let [Output::Send(_, said), Output::Close(_)] = &outputs[..] else {
        panic!("{outputs:?}");
    };
    assert!(said.starts_with(b"HTTP/1.1 403 Forbidden\r\nConnection: close"));
}

#[test]
fn a_body_that_is_cut_short_is_an_error_and_never_ends() {
    let mut end = listener();
    end.hear("PUT /a HTTP/1.1\r\nContent-Length: 4\r\n\r\nab");
    end.tell(Input::Closed(link(), None));
    assert!(end.error().to_string().contains("cut short"));
    assert_eq!(end.probe().http, ["/a"]);
}

#[test]
fn a_request_whose_end_is_in_doubt_is_refused() {
    for rest in [
        "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
        "Content-Length: 1\r\nContent-Length: 2\r\n\r\n",
        "Content-Length: +1\r\n\r\n",
        "Content-Length: 99999999999999999999\r\n\r\n",
        "Transfer-Encoding: gzip, chunked\r\n\r\n",
        "Transfer-Encoding: chunked\r\n\r\n1\r\nabc\r\n",
        &"A: b\r\n".repeat(4000),
    ] {
        let mut end = listener();
        end.hear(format!("PUT /a HTTP/1.1\r\n{rest}"));
        assert!(text(end.written()).starts_with("HTTP/1.1 400 "), "{rest}");
        assert!(!end.probe().http.contains(&"End".into()));
        end.error();
    }
    let mut end = listener();
    end.hear("GET / HTTP/1.1\r\n\r\n".repeat(20_000));
    assert!(end.error().to_string().contains("ahead"));
}

#[test]
fn a_websocket_can_follow_other_requests() {
    let mut end = listener();
    end.hear(
        [
            b"GET /a HTTP/1.1\r\n\r\n",
            REQUEST.as_bytes(),
            b"\x81\x81\0\0\0\0a",
        ]
        .concat(),
    );
    assert!(
        end.respond(WebResponse::new(404))
            .contains("\r\n\r\nHTTP/1.1 101 ")
    );
    assert!(end.heard() == "a" && end.security().forwarded_for().is_none());
    end.say("b");
    assert_eq!(end.written(), b"\x81\x01b");
}

const PIECES: [&str; 9] = [
    "PUT / HTTP/1.1\r\n",
    "Content-Length: 2\r\n",
    "Transfer-Encoding: chunked\r\n",
    "Expect: 100-continue\r\n",
    "\r\n",
    "\r\n",
    "1\r\n",
    "0\r\n",
    "A",
];

proptest! {
    #[test]
    fn any_request_gives_the_same_whole_and_a_byte_at_a_time(pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..12)) {
        let (wire, mut whole, mut split) = (PIECES[0].to_owned() + &pieces.concat(), listener(), listener());
        whole.hear(&wire);
        wire.as_bytes().chunks(1).for_each(|byte| split.hear(byte));
        prop_assert_eq!(whole.heard(), split.heard());
        prop_assert_eq!(&whole.probe().http, &split.probe().http);
        prop_assert_eq!(&whole.probe().closed, &split.probe().closed);
    }
}
