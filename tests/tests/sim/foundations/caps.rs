use tercet::dispatch::{Error, from_fn};
use tercet::ext::caps::{Advert, Cache, Capabilities, NS};
use tercet::ext::disco::{Discovery, Identity, Info, Node, Supports};
use tercet::stanza::Payload;
use tercet::testing::{Script, address, config};
use tercet::xml::Element;
use tercet::{Entity, Event, Presence};

use super::{INFO, STRANGER, ask, describe, done, load_roster};

const BO: &str = "bo@b.test/pc";
const CY: &str = "cy@b.test/pc";

fn info(feature: &str) -> Info {
    Info::new()
        .with_identity(Identity::new("client", "pc"))
        .with_feature(feature)
}

fn announce(server: &mut Script, device: &str, feature: &str) {
    let advert = Element::from(Advert::new("urn:app", &info(feature)));
    server.send(&format!("<presence from='{device}'>{advert}</presence>"));
    server.events();
}

/// Expects `device` to be asked about its hash, and answers that it has `feature`.
#[track_caller]
fn answer(server: &mut Script, device: &str, feature: &str) {
    let request = server.expect(&format!(
        "<iq type='get' to='{device}'><query xmlns='{INFO}' node='*'/></iq>"
    ));
    server.reply(&request, &Element::from(info(feature)).to_string());
}

fn supports(device: &str, feature: &str) -> Supports {
    Supports::new(address(device), feature)
}

fn with_contacts() -> Script {
    let mut server = Script::online(config());
    load_roster(&mut server);
    server
}

fn caps(server: &Script) -> &Capabilities {
    server.engine().extension().unwrap()
}

fn sent_advert(server: &mut Script) -> Advert {
    Advert::find(server.take().view()).unwrap().unwrap()
}

fn advertise(server: &mut Script, feature: &'static str) {
    server.start(from_fn(move |mut session| async move {
        session.with(|cx| cx.advertise(feature));
        Ok::<_, Error>(())
    }));
}

#[test]
fn our_hash_is_in_our_presence_and_follows_our_features() {
    let mut server = Script::online(config());
    server.submit(Presence::available().with_status("here"));
    let old = sent_advert(&mut server);
    advertise(&mut server, "urn:example:new");
    let again = server.expect(&format!(
        "<presence><status>here</status><c xmlns='{NS}' hash='sha-1' node='*' ver='*'/></presence>"
    ));
    let new = Advert::find(again.view()).unwrap().unwrap();

    for (advert, is_new) in [(old, false), (new, true)] {
        let query = format!("<query xmlns='{INFO}' node='{}'/>", advert.disco_node());
        let info = ask(&mut server, "get", STRANGER, &query).require().unwrap();
        assert_eq!(
            advert.verify(&info).unwrap().supports("urn:example:new"),
            is_new
        );
    }
}

#[test]
fn a_new_identity_changes_the_hash() {
    let mut server = Script::online(config());
    server.submit(Presence::available());
    let old = sent_advert(&mut server);
    server.start(from_fn(|mut session| async move {
        session.with_extension(|discovery: &mut Discovery, cx| {
            discovery.set_own(cx, Node::new(info("a")))
        })
    }));
    assert_ne!(sent_advert(&mut server), old);
}

#[test]
fn a_change_of_features_never_makes_us_available() {
    let mut server = Script::online(config());
    server.submit(Presence::available().with_recipient(address(BO)));
    server.take();
    advertise(&mut server, "urn:example:one");
    server.expect_nothing();

    server.submit(Presence::available());
    server.take();
    server.submit(Presence::unavailable());
    server.expect("<presence type='unavailable'/>");
    advertise(&mut server, "urn:example:two");
    server.expect_nothing();
}

#[test]
fn a_presence_that_could_not_be_sent_is_not_the_one_repeated() {
    let mut server = Script::online(config());
    server.submit(Presence::available().with_status("here"));
    server.take();
    let unwritable = Presence::available().with_status("\0");
    assert!(
        server
            .with(|engine, now| engine.send(now, unwritable))
            .is_err()
    );
    advertise(&mut server, "urn:example:one");
    server.expect_all_like("<presence><status>here</status></presence>");
}

#[test]
fn nor_is_one_that_was_too_large_sent_again_in_the_next_session() {
    let limits = "<limits xmlns='urn:xmpp:stream-limits:0'><max-bytes>2000</max-bytes></limits>";
    let mut server = Script::online_with(config(), limits);
    server.submit(Presence::available().with_status("here"));
    server.take();
    let large = Presence::available().with_status("a".repeat(2000));
    assert!(server.with(|engine, now| engine.send(now, large)).is_err());
    server.replace_session();
    server.expect_all_like("<presence><status>here</status></presence>");
}

#[test]
fn one_verified_answer_serves_every_device_with_that_hash() {
    let mut server = with_contacts();
    for device in [BO, CY, STRANGER] {
        announce(&mut server, device, "a");
    }
    server.expect_nothing();
    let tickets = [BO, CY, STRANGER].map(|device| server.start(supports(device, "a")));
    answer(&mut server, BO, "a");
    server.expect_nothing();
    assert_eq!(tickets.map(done), [Ok(true), Ok(true), Ok(true)]);
}

#[test]
fn an_answer_that_fails_its_hash_is_believed_only_of_the_liar() {
    let mut server = with_contacts();
    announce(&mut server, BO, "a");
    announce(&mut server, CY, "a");
    let tickets = [BO, CY].map(|device| server.start(supports(device, "forged")));
    answer(&mut server, BO, "forged");
    assert!(caps(&server).cache().is_empty());
    answer(&mut server, CY, "a");
    assert_eq!(tickets.map(done), [Ok(true), Ok(false)]);
    assert_eq!(caps(&server).cache().len(), 1);
}

#[test]
fn an_exported_cache_saves_the_next_run_its_queries() {
    let mut first = with_contacts();
    announce(&mut first, BO, "a");
    first.start(supports(BO, "a"));
    answer(&mut first, BO, "a");
    let cache = Cache::import(&caps(&first).cache().export()).unwrap();

    let mut next =
        Script::online(config().with_extension(Capabilities::default().with_cache(cache)));
    announce(&mut next, CY, "a");
    assert_eq!(done(next.start(supports(CY, "a"))), Ok(true));
    next.expect_nothing();
}

#[test]
fn strangers_cause_no_queries_fill_no_cache_and_push_no_contact_out() {
    let mut server = with_contacts();
    announce(&mut server, BO, "a");
    announce(&mut server, STRANGER, "a");
    let stranger = server.start(supports(STRANGER, "a"));
    answer(&mut server, STRANGER, "a");
    assert_eq!(done(stranger), Ok(true));
    assert!(caps(&server).cache().is_empty());
    server.start(supports(BO, "a"));
    answer(&mut server, BO, "a");

    for number in 0..4200 {
        announce(
            &mut server,
            &format!("eve@evil.test/{number}"),
            &number.to_string(),
        );
    }
    server.expect_nothing();
    assert!(caps(&server).known(&address(BO)).is_some());
    assert!(caps(&server).known(&address(STRANGER)).is_none());
    assert_eq!(caps(&server).cache().len(), 1);
}

#[test]
fn a_device_is_forgotten_when_it_leaves_or_changes() {
    let mut server = with_contacts();
    announce(&mut server, BO, "a");
    server.start(supports(BO, "a"));
    answer(&mut server, BO, "a");
    server.send(&format!(
        "<presence from='{BO}'><show>away</show></presence>"
    ));
    assert!(caps(&server).known(&address(BO)).is_some());
    announce(&mut server, BO, "b");
    assert!(caps(&server).known(&address(BO)).is_none());
    announce(&mut server, BO, "a");
    server.send(&format!("<presence from='{BO}' type='unavailable'/>"));
    assert!(caps(&server).known(&address(BO)).is_none());
}

#[test]
fn an_odd_show_or_caps_without_a_hash_is_an_ordinary_presence() {
    let mut server = with_contacts();
    for content in [
        "<show>online</show>".to_owned(),
        format!("<c xmlns='{NS}'/>"),
        format!("<c xmlns='{NS}' node='urn:app' ver='1.0' ext='voice'/>"),
    ] {
        server.send(&format!("<presence from='{BO}'>{content}</presence>"));
        let is_plain = |event: &Event| matches!(event, Event::Presence(it) if it.show().is_none());
        assert!(server.events().iter().any(is_plain), "{content}");
    }
    let ticket = server.start(supports(BO, "a"));
    describe(&mut server, BO, "<feature var='a'/>");
    assert_eq!(done(ticket), Ok(true));
    assert!(caps(&server).cache().is_empty());
}
