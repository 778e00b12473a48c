use tercet::stanza::{Condition, Defect, IqKind, MessageKind, PresenceKind};
use tercet::testing::{Script, address, config};
use tercet::xml::Element;
use tercet::{Address, Event, Iq, Message, Presence, Stanza};

const REFUSAL: &str =
    "<error type='cancel'><gone xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error>";
const UNKNOWN: &str = "<q xmlns='urn:example'/>";

fn online() -> Script {
    Script::online(config().without_extensions())
}

#[track_caller]
fn receive(xml: &str) -> Stanza {
    let mut server = online();
    server.send(xml);
    match server.event() {
        Event::Message(it) => it.into(),
        Event::Presence(it) => it.into(),
        Event::Iq(it) => it.into(),
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn receive_message(xml: &str) -> Message {
    let Stanza::Message(message) = receive(xml) else {
        panic!("{xml} is not a message");
    };
    message
}

fn send(stanza: impl Into<Stanza>) -> Element {
    let mut server = online();
    server.submit(stanza);
    server.take()
}

fn query() -> Iq {
    Iq::new_get(Element::new("q", "urn:example"))
}

/// Each kind of stanza carries the attribute, in both directions.
fn carries(name: &str, value: &str, set: fn(Stanza) -> Stanza, get: fn(&Stanza) -> Option<&str>) {
    let message = Message::new(MessageKind::Normal);
    for stanza in [message.into(), Presence::available().into(), query().into()] {
        assert_eq!(send(set(stanza)).attr(name), Some(value));
    }
    for xml in [
        "<message id='1'/>",
        "<presence id='1'/>",
        "<iq type='result' id='1'/>",
    ] {
        let element = Element::parse_in(xml, "jabber:client").unwrap();
        assert_eq!(
            get(&receive(&element.with_attr(name, value).to_string())),
            Some(value)
        );
    }
}

/// The client's answer to a request that breaks the rules, which is reported as having `defect`.
#[track_caller]
fn answer_to_broken(xml: &str, defect: Defect) -> Option<Condition> {
    let mut server = online();
    server.send(xml);
    assert!(
        matches!(server.event(), Event::Invalid(it) if it.defect() == defect),
        "{xml}"
    );
    let reply = server.take_all().pop()?;
    Some(Iq::try_from(reply).unwrap().error().unwrap().condition())
}

#[test]
fn stanza_attribute_to() {
    carries(
        "to",
        "ada@example.org/desk",
        |it| it.with_recipient(address("Ada@Example.org/desk")),
        |it| it.recipient().map(Address::as_str),
    );
}

#[test]
fn stanza_attribute_from() {
    carries(
        "from",
        "ada@example.org/desk",
        |it| it.with_sender(address("ada@example.org/desk")),
        |it| it.sender().map(Address::as_str),
    );
}

#[test]
fn stanza_attribute_id() {
    carries("id", "a&b", |it| it.with_id("a&b"), Stanza::id);
}

#[test]
fn stanza_attribute_xmllang() {
    carries("xml:lang", "cy", |it| it.with_lang("cy"), Stanza::lang);
}

#[test]
fn stanza_attribute_type() {
    assert_eq!(
        send(Message::new(MessageKind::Headline)).attr("type"),
        Some("headline")
    );
    assert_eq!(
        send(Presence::unavailable()).attr("type"),
        Some("unavailable")
    );
    assert_eq!(send(query()).attr("type"), Some("get"));
    assert_eq!(
        receive_message("<message type='chat'/>").kind(),
        MessageKind::Chat
    );
    assert!(
        matches!(receive("<presence type='probe'/>"), Stanza::Presence(it) if it.kind() == PresenceKind::Probe)
    );
    assert!(
        matches!(receive("<iq type='result' id='1'/>"), Stanza::Iq(it) if it.kind() == IqKind::Result)
    );
}

#[test]
fn stanza_kind_message() {
    assert!(send(Message::chat(address("b.test"), "hi")).is("message", "jabber:client"));
    assert!(matches!(receive("<message/>"), Stanza::Message(_)));
}

#[test]
fn stanza_kind_presence() {
    assert!(send(Presence::available()).is("presence", "jabber:client"));
    assert!(matches!(receive("<presence/>"), Stanza::Presence(_)));
}

#[test]
fn stanza_kind_iq() {
    let mut server = online();
    let mut ticket = server.start(query());
    let request = server.expect(&format!("<iq type='get'>{UNKNOWN}</iq>"));
    server.reply(&request, "<a xmlns='urn:example'/>");
    assert_eq!(
        ticket
            .try_take()
            .unwrap()
            .unwrap()
            .payload()
            .unwrap()
            .name(),
        "a"
    );
}

#[test]
fn stanza_iq_child() {
    for children in [String::new(), UNKNOWN.repeat(2)] {
        let request = format!("<iq type='get' id='1' from='b.test'>{children}</iq>");
        assert_eq!(
            answer_to_broken(&request, Defect::Payload),
            Some(Condition::BadRequest)
        );
    }
    let mut server = Script::online(config());
    server.send("<iq type='get' id='1'><ping xmlns='urn:xmpp:ping'/></iq>");
    let [_, _, error] = errors();
    assert_eq!(
        [send(query()), server.take(), error].map(|it| it.children().count()),
        [1, 0, 1]
    );
}

#[test]
fn stanza_iq_id() {
    assert!(send(query()).attr("id").is_some_and(|id| !id.is_empty()));
    assert_eq!(answer_to_broken("<iq type='result'/>", Defect::Id), None);
}

#[test]
fn stanza_iq_type() {
    for kind in ["", "type='fetch'"] {
        let request = format!("<iq {kind} id='1' from='b.test'>{UNKNOWN}</iq>");
        assert_eq!(
            answer_to_broken(&request, Defect::Type),
            Some(Condition::BadRequest)
        );
        assert!(request.parse::<Iq>().is_err());
    }
}

/// Our errors for a stanza of each kind, as they are written.
fn errors() -> [Element; 3] {
    let bounce = |xml| send(receive(xml).bounce(Condition::ServiceUnavailable).unwrap());
    let mut server = online();
    server.send(&format!("<iq type='get' id='x'>{UNKNOWN}</iq>"));
    [
        bounce("<message id='x'/>"),
        bounce("<presence id='x'/>"),
        server.take(),
    ]
}

#[test]
fn stanza_error() {
    for (error, name) in errors().iter().zip(["message", "presence", "iq"]) {
        assert_eq!((error.name(), error.attr("type")), (name, Some("error")));
        let received = receive(&format!("<{name} type='error' id='1'>{REFUSAL}</{name}>"));
        assert_eq!(received.error().unwrap().condition(), Condition::Gone);
    }
}

#[test]
fn stanza_error_child() {
    for error in errors() {
        let child = error.child("error", "jabber:client").unwrap();
        assert_eq!(
            child.children().next().unwrap().name(),
            "service-unavailable"
        );
    }
}

#[test]
fn stanza_error_id() {
    assert!(errors().iter().all(|it| it.attr("id") == Some("x")));
}

#[test]
fn stanza_error_reply() {
    let mut server = Script::online(config());
    for name in ["message", "presence", "iq"] {
        let error =
            format!("<{name} type='error' id='1' from='b.test'>{UNKNOWN}{REFUSAL}</{name}>");
        assert!(receive(&error).bounce(Condition::Gone).is_none());
        server.send(&error);
    }
    server.expect_nothing();
}

#[test]
fn stanza_extension() {
    let message = receive_message(&format!("<message>{UNKNOWN}<body>hi</body></message>"));
    assert_eq!(message.body(), Some("hi"));
    let mut server = Script::online(config());
    server.send(&format!("<presence from='b.test'>{UNKNOWN}</presence>"));
    server.send(&format!(
        "<iq type='get' id='1' from='b.test'>{UNKNOWN}</iq>"
    ));
    let refusal = Iq::try_from(server.take()).unwrap().error().unwrap();
    assert_eq!(refusal.condition(), Condition::ServiceUnavailable);
}

#[test]
fn message_type_support() {
    for (name, kind) in [
        ("normal", MessageKind::Normal),
        ("chat", MessageKind::Chat),
        ("groupchat", MessageKind::GroupChat),
        ("headline", MessageKind::Headline),
        ("error", MessageKind::Error),
        ("unheard-of", MessageKind::Normal),
    ] {
        assert_eq!(
            receive_message(&format!("<message type='{name}'/>")).kind(),
            kind
        );
    }
}

/// What `set` writes is a child called `name`, which `get` reads.
fn has_child(name: &str, set: fn(Message) -> Message, get: fn(&Message) -> Option<&str>) {
    let sent = send(set(Message::new(MessageKind::Chat)));
    assert_eq!(
        sent.child_text(name, "jabber:client").as_deref(),
        Some("a<b")
    );
    let received = receive_message(&format!("<message><{name}>a&lt;b</{name}></message>"));
    assert_eq!(get(&received), Some("a<b"));
}

#[test]
fn message_body() {
    has_child("body", |it| it.with_body("a<b"), Message::body);
}

#[test]
fn message_subject() {
    has_child("subject", |it| it.with_subject("a<b"), Message::subject);
}

#[test]
fn message_thread() {
    has_child("thread", |it| it.with_thread("a<b"), Message::thread);
}
