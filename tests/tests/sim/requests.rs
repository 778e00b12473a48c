//! Requests in both directions: matching, timeouts, and exactly one reply.

use std::time::Duration;

use tercet::client::Config;
use tercet::dispatch::{Answer, Filter, Reason, Router, SendError, from_fn};
use tercet::ext::ping::{self, Ping};
use tercet::net::Output;
use tercet::stanza::{Condition, Defect, IqKind, MessageKind, PresenceKind};
use tercet::testing::{Script, address, config};
use tercet::xml::Element;
use tercet::{Entity, Error, Event, Iq};

const PING: &str = "<ping xmlns='urn:xmpp:ping'/>";

fn plain() -> Config {
    config()
        .without_extensions()
        .with_extension(ping::Responder::new())
}

fn query() -> Iq {
    Iq::new_get(Element::new("q", "urn:example"))
}

fn error(to: &str, id: &str, kind: &str, condition: &str) -> String {
    format!(
        "<iq type='error' to='{to}' id='{id}'><error type='{kind}'>\
         <{condition} xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></iq>"
    )
}

#[test]
fn a_ping_gives_the_time_of_its_round_trip_and_is_announced() {
    let mut server = Script::online(plain());
    let mut ticket = server.start(Ping::server());
    let request = server.expect(&format!("<iq type='get' to='example.org'>{PING}</iq>"));
    assert!(
        request.attr("id").unwrap().len() >= 20,
        "an id that cannot be guessed"
    );
    server.advance(Duration::from_millis(40));
    server.reply(&request, "");
    assert_eq!(ticket.try_take(), Some(Ok(Duration::from_millis(40))));
    assert!(matches!(server.take_outputs()[..], [Output::Finished(id)] if id == ticket.id()));
}

#[test]
fn each_request_gets_one_reply_and_no_reply_gets_any() {
    let mut server = Script::online(plain());
    server.send(&format!(
        "<iq type='get' id='a&amp;b' from='bo@b.test/x'>{PING}</iq>"
    ));
    server.expect("<iq type='result' id='a&amp;b' to='bo@b.test/x'/>");
    server.send("<iq type='set' id='2' from='b.test'><q xmlns='urn:unknown'/></iq>");
    server.expect(&error("b.test", "2", "cancel", "service-unavailable"));
    server.send("<iq type='result' id='3' from='b.test'/><iq type='error' id='4' from='b.test'/>");
    server.expect_nothing();
    assert!(matches!(server.events()[..], [Event::Iq(_), Event::Iq(_)]));
}

#[test]
fn a_huge_id_is_not_repeated() {
    let mut server = Script::online(plain());
    for (length, replies) in [(4096, 1), (4097, 0)] {
        for payload in [PING, ""] {
            let id = "'".repeat(length);
            server.send(&format!(
                "<iq type='get' id=\"{id}\" from='b.test'>{payload}</iq>"
            ));
            assert_eq!(server.take_all().len(), replies);
        }
    }
}

#[test]
fn a_broken_stanza_is_reported_and_the_stream_goes_on() {
    let mut server = Script::online(plain());
    server.send("<iq type='get' id='1' from='b.test'/><message from='@'><body>hi</body></message>");
    let reply = Iq::try_from(server.take()).unwrap();
    assert_eq!(reply.error().unwrap().condition(), Condition::BadRequest);
    let events = server.events();
    let [Event::Invalid(iq), Event::Invalid(message)] = &events[..] else {
        panic!("{events:?}");
    };
    assert_eq!(iq.defect(), Defect::Payload);
    assert!(matches!(message.defect(), Defect::From(_)));
    assert!(server.link().is_some());
}

#[test]
fn only_the_entity_that_was_asked_can_answer() {
    let mut server = Script::online(plain());
    let mut ticket = server.start(query().with_recipient(address("Bo@B.Test/x")));
    server.take();
    for from in [
        "from='bo@b.test'",
        "from='bo@b.test/X'",
        "from='example.org'",
        "from='@'",
        "",
    ] {
        server.send(&format!("<iq type='result' id='{{id}}' {from}/>"));
    }
    server.send("<message type='error' id='{id}' from='bo@b.test/x'/>");
    server.send("<iq type='result' id='other' from='bo@b.test/x'/>");
    assert!(ticket.try_take().is_none());
    server.send("<iq type='result' id='{id}' from='BO@b.test/x'/>");
    assert!(ticket.try_take().unwrap().is_ok());
}

#[test]
fn our_own_account_answers_under_several_names() {
    let cases = [
        (None, "", true),
        (None, "from='ada@example.org'", true),
        (None, "from='example.org'", true),
        (None, "from='ada@example.org/desk'", true),
        (None, "from='ada@example.org/phone'", false),
        (None, "from='@'", false),
        (Some("ada@example.org"), "", true),
        (Some("ada@example.org"), "from='example.org'", false),
    ];
    for (to, from, is_believed) in cases {
        let mut server = Script::online(plain());
        let mut request = query();
        request.set_recipient(to.map(address));
        let mut ticket = server.start(request);
        server.take();
        server.send(&format!("<iq type='result' id='{{id}}' {from}/>"));
        assert_eq!(ticket.try_take().is_some(), is_believed, "{to:?} {from}");
    }
}

#[test]
fn a_request_always_ends() {
    let mut server = Script::online(plain());
    let mut refused = server.start(query());
    let request = server.take();
    server.refuse(&request, "forbidden");
    assert_eq!(
        refused.try_take().unwrap().unwrap_err().condition(),
        Some(Condition::Forbidden)
    );

    let mut unreadable = server.start(from_fn(|mut session| async move {
        let reply = session.request(query()).await?;
        Ok::<_, Error>(reply.require::<tercet::ext::delay::Delay>()?)
    }));
    let request = server.take();
    server.reply(&request, "");
    assert!(matches!(
        unreadable.try_take(),
        Some(Err(Error::Unreadable(_)))
    ));

    let mut unwritable = server.start(query().with_lang("\u{0}"));
    assert!(matches!(
        unwritable.try_take(),
        Some(Err(Error::Undelivered(_)))
    ));

    let mut ignored = server.start(query());
    server.advance(Duration::from_secs(29));
    assert!(ignored.try_take().is_none());
    server.advance(Duration::from_secs(1));
    assert_eq!(ignored.try_take(), Some(Err(Error::TimedOut)));

    let mut dropped = server.start(query());
    drop(server);
    assert_eq!(dropped.try_take(), Some(Err(Error::Disconnected)));
}

#[test]
fn an_operation_waits_for_a_session_but_not_for_ever() {
    let mut server = Script::client(plain().with_stream_management(false));
    let mut early = server.start(query());
    server.authenticate("");
    server.bind();
    let request = server.take();
    server.reply(&request, "");
    assert!(early.try_take().unwrap().is_ok());

    server.cut();
    let mut stranded = server.start(query());
    server.advance(Duration::from_secs(30));
    assert_eq!(stranded.try_take(), Some(Err(Error::Disconnected)));
}

#[test]
fn open_operations_are_bounded() {
    let mut server = Script::online(plain().with_max_operations(2));
    let [mut first, _, mut third] = [(); 3].map(|()| server.start(query()));
    assert!(first.try_take().is_none());
    assert_eq!(third.try_take(), Some(Err(Error::Busy)));
}

#[test]
fn the_router_chooses_by_kind_type_and_payload() {
    let router = Router::new()
        .on_message(Filter::any().with_payload("urn:example"), |cx, it| {
            drop(cx.send(it.reply("payload")))
        })
        .on_message(MessageKind::Chat, |cx, it| drop(cx.send(it.reply("chat"))))
        .on_presence(PresenceKind::Subscribe, |cx, _| cx.emit("asked"))
        .on_get("urn:example", |_, _| {
            Ok(Answer::result(Element::new("a", "urn:example")))
        })
        .on_set("urn:example", |_, _| Err(Condition::Forbidden.into()));
    let mut server = Script::online(plain().with_extension(router));
    server.send(
        "<message type='chat' from='b.test'><q xmlns='urn:example'/></message>\
         <message type='chat' from='b.test'/><message type='headline' from='b.test'/>\
         <presence type='subscribe' from='b.test'/>\
         <iq type='get' id='1' from='b.test'><q xmlns='urn:example'/></iq>\
         <iq type='set' id='2' from='b.test'><q xmlns='urn:example'/></iq>",
    );
    server.expect("<message type='chat' to='b.test'><body>payload</body></message>");
    server.expect("<message type='chat' to='b.test'><body>chat</body></message>");
    server.expect("<iq type='result' id='1' to='b.test'><a xmlns='urn:example'/></iq>");
    server.expect(&error("b.test", "2", "auth", "forbidden"));
    let events = server.events();
    assert!(matches!(&events[0], Event::Message(it) if it.kind() == MessageKind::Headline));
    assert_eq!((events.len(), events[1].get()), (2, Some(&"asked")));
}

#[test]
fn a_deferred_request_gets_one_reply_even_if_the_application_gives_none_or_two() {
    let mut server = Script::online(plain().with_extension(Router::new().defer(IqKind::Get)));
    server.send("<iq type='get' id='1' from='b.test'><q xmlns='urn:example'/></iq>");
    server.send("<iq type='get' id='2' from='b.test'><q xmlns='urn:example'/></iq>");
    let Event::Iq(first) = server.event() else {
        panic!()
    };
    server.submit(first.result());
    server.expect("<iq type='result' id='1' to='b.test'/>");
    let again = server.with(|client, now| client.send(now, first.result()));
    assert!(matches!(again, Err(SendError::Failed(it)) if *it.reason() == Reason::NotAsked));

    server.advance(Duration::from_secs(30));
    let reply = Iq::try_from(server.take()).unwrap();
    assert_eq!((reply.id(), reply.kind()), (Some("2"), IqKind::Error));
    server.expect_nothing();
}

#[test]
fn a_result_that_cannot_be_written_becomes_an_error() {
    let router = Router::new().on_get("urn:example", |_, _| {
        Ok(Answer::result(
            Element::new("a", "urn:example").with_text("\u{1b}"),
        ))
    });
    let mut server = Script::online(plain().with_extension(router));
    server.send("<iq type='get' id='1' from='b.test'><q xmlns='urn:example'/></iq>");
    server.expect(&error("b.test", "1", "cancel", "internal-server-error"));
    server.expect_nothing();
}

#[test]
fn a_nested_stanza_is_only_a_payload() {
    let mut server = Script::online(plain());
    server.send(&format!(
        "<message from='b.test'><x xmlns='urn:example'>\
         <iq xmlns='jabber:client' type='get' id='1'>{PING}</iq></x></message>"
    ));
    server.expect_nothing();
    assert!(matches!(server.events()[..], [Event::Message(_)]));
}
