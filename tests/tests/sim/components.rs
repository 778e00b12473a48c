//! A component against a scripted server: the handshake, delegation and privilege.

use std::time::Duration;

use tercet::component::{Component, Config};
use tercet::dispatch::{Answer, Error, Filter, Reason, Router, SendError};
use tercet::ext::delegation::{self, Delegation};
use tercet::ext::disco::Info;
use tercet::ext::privilege::{self, FetchRoster, Privilege, RequestAs};
use tercet::stanza::{Condition, Defect, IqKind, MessageKind};
use tercet::stream::ConnectionError;
use tercet::testing::{Script, address, bare};
use tercet::xml::Element;
use tercet::{Entity, Event, Iq, Message, Status};

type Server = Script<Component>;

const NOTES: &str = "urn:example:notes";

fn at(url: &str) -> Config {
    Config::new(bare("c.a.test"), "secret", url.parse().unwrap())
}

fn config() -> Config {
    at("xmpp://127.0.0.1:5347")
}

fn start(config: Config) -> Server {
    Script::new(|environment| Component::new(config, environment))
}

/// Answers the header, with no version, and takes the handshake.
fn greet(server: &mut Server) {
    let header = server.expect("<stream xmlns='http://etherx.jabber.org/streams' to='c.a.test'/>");
    assert_eq!(header.attr("version"), None);
    server.send(
        "<stream:stream xmlns='jabber:component:accept' \
         xmlns:stream='http://etherx.jabber.org/streams' from='c.a.test' id='3BF96D32'>",
    );
    server.expect("<handshake>b09ea9b3b7f586be8a08d0a3dd7466f110aeb136</handshake>");
}

fn online(config: Config) -> Server {
    let mut server = start(config);
    greet(&mut server);
    server.send("<handshake/>");
    assert!(matches!(server.event(), Event::Online(name) if name.as_str() == "c.a.test"));
    server
}

fn stream_error(condition: &str) -> String {
    format!(
        "<stream:error><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>"
    )
}

fn status(server: &mut Server) -> Status {
    server.with(|component, _| component.status())
}

fn hello() -> Message {
    Message::chat(address("ada@a.test"), "Hello")
}

#[test]
fn a_refused_handshake_is_final() {
    let old = "<stream:error>Invalid handshake</stream:error>".to_owned();
    for refusal in ["not-authorized", "host-unknown", "conflict"]
        .map(stream_error)
        .into_iter()
        .chain([old])
    {
        let mut server = start(config());
        greet(&mut server);
        server.send(&refusal);
        assert!(
            matches!(server.event(), Event::GaveUp(ConnectionError::Stream(_))),
            "{refusal}"
        );
    }
}

#[test]
fn it_reconnects_past_its_own_dead_link_and_hands_back_what_was_not_confirmed() {
    let mut server = online(config());
    let mut lost = server.submit(hello());
    server.cut();
    assert_eq!(
        *lost.try_take().unwrap().unwrap_err().reason(),
        Reason::Unconfirmed
    );
    server.submit(hello().with_id("queued"));
    server.wait_for_connection();
    greet(&mut server);
    server.send(&stream_error("conflict"));
    server.take();
    server.wait_for_connection();
    greet(&mut server);
    server.send("<handshake/>");
    server.expect("<message type='chat' id='queued' from='c.a.test' to='ada@a.test'><body>Hello</body></message>");

    server.send(&stream_error("conflict"));
    assert_eq!(
        status(&mut server),
        Status::Closed,
        "a newer process has replaced it"
    );
}

#[test]
fn plaintext_stays_on_this_machine_unless_it_is_allowed() {
    let mut server = start(at("xmpp://192.0.2.1:5347"));
    assert!(matches!(
        server.event(),
        Event::GaveUp(ConnectionError::TlsNotOffered)
    ));
    server.expect_nothing();
    online(at("xmpp://192.0.2.1:5347").with_plaintext_allowed(true));
    online(at("xmpps://192.0.2.1:5347"));
}

#[test]
fn the_secret_and_its_digest_stay_out_of_sight() {
    let (seen, log) = std::sync::mpsc::channel();
    let config = config().with_observer(move |_, element| seen.send(element.to_string()).unwrap());
    let mut text = format!("{config:?}");
    let mut server = online(config);
    text += &server.with(|component, _| format!("{component:?}"));
    text.extend(log.try_iter());
    assert!(text.contains("<handshake"));
    assert!(
        !text.contains("\"secret\"") && !text.contains("b09ea9b3b7f586be8a08d0a3dd7466f110aeb136"),
        "{text}"
    );
}

#[test]
fn a_stanza_that_would_end_the_stream_is_refused() {
    let foreign = hello().with_sender(address("bo@a.test"));
    let mut server = online(config());
    for stanza in [foreign.clone(), Message::new(MessageKind::Chat)] {
        let refusal = server.with(|component, now| component.send(now, stanza));
        assert!(
            matches!(refusal, Err(SendError::Failed(it)) if *it.reason() == Reason::Misaddressed)
        );
    }
    server.expect_nothing();
    online(config().with_any_sender(true)).submit(foreign);
}

#[test]
fn a_request_that_cannot_be_answered_is_reported_and_not_acted_on() {
    let request = |addresses| format!("<iq type='set' id='1' {addresses}><a xmlns='n'/></iq>");
    let deferring = || config().with_extension(Router::new().defer(Filter::from(IqKind::Set)));
    let foreign = request("from='ada@a.test' to='b.test'");
    let mut server = online(deferring());
    for request in [&foreign, &request("to='c.a.test'")] {
        server.send(request);
        assert!(
            matches!(server.event(), Event::Invalid(it) if it.defect() == Defect::Unanswerable)
        );
        server.expect_nothing();
    }
    let mut server = online(deferring().with_any_sender(true));
    server.send(&foreign);
    assert!(matches!(server.event(), Event::Iq(_)));
}

#[test]
fn a_probe_that_comes_back_confirms_a_send() {
    for (is_shared, probe) in [
        (false, "message type='headline'"),
        (true, "iq type='probe'"),
    ] {
        let mut server = online(config().with_shared_domain(is_shared));
        let mut delivery = server.submit(hello().with_sender(address("bot@c.a.test")));
        server.expect(
            "<message type='chat' from='bot@c.a.test' to='ada@a.test'><body>Hello</body></message>",
        );
        server.expect(&format!("<{probe} from='c.a.test' to='c.a.test'/>"));
        assert!(delivery.try_take().is_none());
        let back = probe.replace("probe", "error");
        server.send(&format!(
            "<{back} id='{{id}}' from='c.a.test' to='c.a.test'/>"
        ));
        assert!(server.events().is_empty());
        assert_eq!(delivery.try_take(), Some(Ok(())));
    }
}

fn delegate() -> Server {
    let router = Router::new()
        .on_get(NOTES, |_, request| {
            let owner = request.recipient().unwrap();
            Ok(Answer::result(
                Element::new("notes", NOTES).with_attr("of", owner),
            ))
        })
        .defer(Filter::from(IqKind::Set).with_payload(NOTES));
    let delegation =
        Delegation::new(bare("a.test")).with_account_info(NOTES, Info::new().with_feature("mine"));
    online(config().with_extension(delegation).with_extension(router))
}

fn wrapped(attributes: &str, ns: &str, inner: &str) -> String {
    format!(
        "<iq id='outer' {attributes}><delegation xmlns='{ns}'><forwarded xmlns='urn:xmpp:forward:0'>{inner}</forwarded></delegation></iq>"
    )
}

const DOWN: &str = "type='set' from='a.test' to='c.a.test'";
const UP: &str = "type='result' from='c.a.test' to='a.test'";

fn note(kind: &str) -> String {
    format!(
        "<iq xmlns='jabber:client' type='{kind}' id='1' from='ada@a.test/desk'><notes xmlns='{NOTES}'/></iq>"
    )
}

#[test]
fn a_delegated_request_reaches_the_router_in_either_version() {
    let mut server = delegate();
    for ns in [delegation::NS, delegation::NS_LEGACY] {
        server.send(&wrapped(DOWN, ns, &note("get")));
        let result = format!(
            "<iq xmlns='jabber:client' type='result' id='1' to='ada@a.test/desk'><notes xmlns='{NOTES}' of='ada@a.test'/></iq>"
        );
        let reply = server.expect(&wrapped(UP, ns, &result));
        let inner = reply
            .children()
            .flat_map(|it| it.children())
            .flat_map(|it| it.children())
            .next();
        assert_eq!(inner.unwrap().attr("from"), None);
    }
}

#[test]
fn a_deferred_delegation_gets_one_reply() {
    let mut server = delegate();
    let request = wrapped(DOWN, delegation::NS, &note("set"));
    server.send(&request);
    let Event::Iq(inner) = server.event() else {
        panic!()
    };
    drop(server.submit(inner.result()));
    let result = "<iq xmlns='jabber:client' type='result' id='1' to='ada@a.test/desk'/>";
    server.expect(&wrapped(UP, delegation::NS, result));

    let mut server = delegate();
    server.send(&request);
    server.advance(Duration::from_secs(40));
    let reply = server.take();
    assert_eq!(reply.attr("id"), Some("outer"));
    assert!(reply.to_string().contains("internal-server-error"));
    server.expect_nothing();
}

#[test]
fn only_the_named_server_delegates() {
    let mut server = delegate();
    let announce = |from: &str| {
        format!(
            "<message from='{from}' to='c.a.test'><delegation xmlns='{}'><delegated namespace='{NOTES}'><attribute name='of'/></delegated></delegation></message>",
            delegation::NS
        )
    };
    for forger in ["b.test", "ada@a.test", "a.test/x"] {
        server.send(&announce(forger));
        assert!(matches!(server.event(), Event::Message(_)));
        server.send(&wrapped(
            &format!("type='set' from='{forger}' to='c.a.test'"),
            delegation::NS,
            &note("get"),
        ));
        let reply = Iq::try_from(server.take()).unwrap();
        assert_eq!(reply.error().unwrap().condition(), Condition::Forbidden);
    }
    server.send(&announce("a.test"));
    let event = server.event();
    let Some(delegation::Event::Delegated(delegated)) = event.get() else {
        panic!("{event:?}")
    };
    assert_eq!(
        (delegated.ns(), delegated.attributes()),
        (NOTES, &["of".to_owned()][..])
    );
}

#[test]
fn a_reply_cannot_be_delegated_and_a_namespace_is_delegated_once() {
    let mut server = delegate();
    server.send(&wrapped(DOWN, delegation::NS, &note("result")));
    let reply = Iq::try_from(server.take()).unwrap();
    assert_eq!(reply.error().unwrap().condition(), Condition::BadRequest);

    let announcement = format!(
        "<message from='a.test' to='c.a.test'><delegation xmlns='{}'><delegated namespace='{NOTES}'/></delegation></message>",
        delegation::NS
    );
    server.send(&announcement.repeat(2));
    assert_eq!(server.events().len(), 1);
}

#[test]
fn the_server_learns_what_to_advertise() {
    let mut server = delegate();
    for (separator, feature) in [("::", NOTES), (":bare:", "mine")] {
        let query = format!(
            "query xmlns='http://jabber.org/protocol/disco#info' node='{}{separator}{NOTES}'",
            delegation::NS
        );
        server.send(&format!(
            "<iq type='get' id='1' from='a.test' to='c.a.test'><{query}/></iq>"
        ));
        server.expect(&format!(
            "<iq id='1' {UP}><{query}><feature var='{feature}'/></query></iq>"
        ));
    }
}

fn grant(from: &str, permissions: &str) -> String {
    format!(
        "<message from='{from}' to='c.a.test'><privilege xmlns='{}'>{permissions}</privilege></message>",
        privilege::NS
    )
}

#[test]
fn an_operation_waits_for_the_servers_own_grant_and_keeps_within_it() {
    let mut server = online(config().with_extension(Privilege::new(bare("a.test"))));
    let ada = bare("ada@a.test");
    let mut roster = server.start(FetchRoster::new(&ada));
    server.send(&grant(
        "ada@a.test/desk",
        "<perm access='roster' type='both'/>",
    ));
    server.expect_nothing();

    server.send(&grant("a.test", "<perm access='roster' type='get'/>"));
    let request = server.expect(
        "<iq type='get' from='c.a.test' to='ada@a.test'><query xmlns='jabber:iq:roster'/></iq>",
    );
    server.reply(
        &request,
        "<query xmlns='jabber:iq:roster'><item jid='bo@b.test'/></query>",
    );
    assert_eq!(
        roster.try_take().unwrap().unwrap()[0].address().as_str(),
        "bo@b.test"
    );

    let mut refused = server.start(RequestAs::new(
        &ada,
        Iq::new_get(Element::new("notes", NOTES)),
    ));
    assert!(matches!(
        refused.try_take(),
        Some(Err(Error::Unsupported(_)))
    ));
}

#[test]
fn only_the_server_pushes_a_users_roster() {
    let mut server = online(config().with_extension(Privilege::new(bare("a.test"))));
    for (from, is_believed) in [
        ("ada@a.test/desk", false),
        ("bo@b.test", false),
        ("ada@a.test", true),
    ] {
        server.send(&format!("<iq type='set' id='1' from='{from}' to='c.a.test'><query xmlns='jabber:iq:roster'><item jid='cy@a.test'/></query></iq>"));
        assert_eq!(server.take().attr("type") == Some("result"), is_believed);
        assert_eq!(server.events().len(), usize::from(is_believed));
    }
}
