use super::*;

fn message(xml: &str) -> Message {
    xml.parse().unwrap()
}

fn invalid(xml: &str) -> InvalidStanza {
    Stanza::try_from(Element::parse_in(xml, NS).unwrap()).unwrap_err()
}

fn error(xml: &str) -> StanzaError {
    message(&format!("<message type='error'>{xml}</message>"))
        .error()
        .unwrap()
}

#[test]
fn unknown_children_and_types_are_kept() {
    let xml = "<message type='odd' x='1'><a xmlns='urn:a'><b/></a><body>hi</body></message>";
    let message = message(xml);
    assert_eq!(message.kind(), MessageKind::Normal);
    assert_eq!(Element::from(message), Element::parse_in(xml, NS).unwrap());
}

#[test]
fn odd_presence_details_leave_an_ordinary_presence() {
    let presence: Presence = "<presence><show>online</show><priority>900</priority>\
        <c xmlns='http://jabber.org/protocol/caps' node='n' ver='1'/></presence>"
        .parse()
        .unwrap();
    assert_eq!(presence.kind(), PresenceKind::Available);
    assert_eq!((presence.show(), presence.priority()), (None, 0));
}

#[test]
fn booleans_have_four_spellings() {
    let read = ["1", "true", "0", "false", "yes"].map(parse_bool);
    assert_eq!(
        read,
        [Some(true), Some(true), Some(false), Some(false), None]
    );
}

#[test]
fn every_part_of_an_error_is_exposed_and_written_again() {
    let error = error(
        "<error type='modify' code='302' by='a.test'>\
           <gone xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'>xmpp:b@b.test</gone>\
           <text xmlns='urn:ietf:params:xml:ns:xmpp-stanzas' xml:lang='de'>weg</text>\
           <moved xmlns='urn:app'/>\
         </error>",
    );
    assert_eq!(
        (error.kind(), error.condition()),
        (ErrorKind::Modify, Condition::Gone)
    );
    assert_eq!(
        (error.text(), error.lang(), error.code()),
        (Some("weg"), Some("de"), Some(302))
    );
    assert_eq!(error.alternate(), Some("xmpp:b@b.test"));
    assert_eq!(error.by().unwrap().as_str(), "a.test");
    assert_eq!(error.to_string(), "gone (moved): \"weg\"");
    assert_eq!(
        StanzaError::read(Some(Element::from(error.clone()).view())),
        error
    );
}

#[test]
fn sparse_errors_are_read() {
    let legacy = error("<error code='404'>Not Found</error>");
    assert_eq!(
        (legacy.condition(), legacy.text()),
        (Condition::ItemNotFound, Some("Not Found"))
    );
    assert_eq!(error("").condition(), Condition::UndefinedCondition);
    assert_eq!(
        message("<message><error code='404'/></message>").error(),
        None
    );
}

#[test]
fn the_first_body_of_the_language_wins_and_all_can_be_seen() {
    let message = message(
        "<message xml:lang='en'><body xml:lang='de'>eins</body>\
         <body>one</body><body xml:lang='EN'>two</body></message>",
    );
    assert_eq!(message.body().unwrap(), "one");
    assert_eq!(message.body_in("en").unwrap(), "one");
    assert_eq!(message.body_in("DE").unwrap(), "eins");
    assert_eq!(message.body_in("fr").unwrap(), "one");
    assert_eq!(message.bodies().count(), 3);
}

#[test]
fn an_invalid_sender_is_not_an_absent_one() {
    for from in ["@", ""] {
        let stanza = invalid(&format!(
            "<iq type='set' id='1' from='{from}'><a xmlns='a'/></iq>"
        ));
        assert!(matches!(stanza.defect(), Defect::From(_)));
        assert_eq!(stanza.bounce(), None);
    }
}

#[test]
fn broken_requests_are_bounced_and_broken_replies_are_not() {
    let bounce = invalid("<iq type='get' id='a&amp;b' from='x@y'/>")
        .bounce()
        .unwrap();
    assert_eq!(
        (bounce.id(), bounce.recipient().unwrap().as_str()),
        (Some("a&b"), "x@y")
    );
    assert_eq!(bounce.error().unwrap().condition(), Condition::BadRequest);
    assert_eq!(invalid("<iq type='result'/>").bounce(), None);
    assert_eq!(invalid("<presence type='odd'/>").defect(), Defect::Type);
}

#[test]
fn a_reply_goes_to_the_room_or_the_sender_in_the_same_thread() {
    let in_room = message("<message type='groupchat' from='r@m/kit'><thread>t</thread></message>");
    assert_eq!(
        in_room.reply("hi"),
        message("<message type='groupchat' to='r@m'><thread>t</thread><body>hi</body></message>")
    );
    let private = message("<message type='chat' from='r@m/kit 😀'/>");
    assert_eq!(private.reply("hi").element().attr("to"), Some("r@m/kit 😀"));
}

#[test]
fn setting_a_body_replaces_it() {
    let message = Message::new(MessageKind::Chat)
        .with_body("a")
        .with_body_in("de", "b");
    let bodies: Vec<_> = message
        .with_body("c")
        .bodies()
        .map(|(_, text)| text.to_owned())
        .collect();
    assert_eq!(bodies, ["b", "c"]);
}

#[test]
fn debug_hides_passwords() {
    let iq: Iq = "<iq type='set' id='1'><query xmlns='jabber:iq:register'>\
        <username>ada</username><password>hunter2</password><x xmlns='jabber:x:data'>\
        <field var='old_password'><value>hunter2</value></field></x></query></iq>"
        .parse()
        .unwrap();
    let shown = format!("{:?}", Stanza::from(iq));
    assert!(
        shown.contains("ada") && !shown.contains("hunter2"),
        "{shown}"
    );
}

#[test]
fn a_body_with_elements_in_it_gives_its_first_text_and_keeps_the_rest() {
    let message: Message = "<message><body><i/>one<b>two</b>three</body></message>"
        .parse()
        .unwrap();
    assert_eq!(message.body(), Some("one"));
    assert!(message.to_string().contains("<b>two</b>three"));
}
