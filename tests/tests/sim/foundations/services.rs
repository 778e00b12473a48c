use std::time::Duration;

use tercet::dispatch::Error;
use tercet::ext::{
    Audience, bob, external_services, last_activity, private, push, search, version,
};
use tercet::stanza::Condition;
use tercet::testing::{Script, address, assert_xml, config};
use tercet::xml::Element;

use super::{STRANGER, ask, describe, done, load_roster, refusal};

const VERSION: &str = "<query xmlns='jabber:iq:version'/>";
const TIME: &str = "<time xmlns='urn:xmpp:time'/>";
const LAST: &str = "<query xmlns='jabber:iq:last'/>";

#[test]
fn only_those_who_see_our_presence_learn_version_time_and_idleness() {
    let mut server = Script::online(config().with_extension(last_activity::Responder::new()));
    load_roster(&mut server);
    for query in [VERSION, TIME, LAST] {
        for outsider in [STRANGER, "di@b.test/pc", "room@rooms.test/bo"] {
            let reply = ask(&mut server, "get", outsider, query);
            assert_eq!(
                refusal(&reply),
                Some(Condition::ServiceUnavailable),
                "{outsider} {query}"
            );
        }
        for insider in ["bo@b.test/pc", "ada@example.org/phone"] {
            assert_eq!(
                refusal(&ask(&mut server, "get", insider, query)),
                None,
                "{insider} {query}"
            );
        }
    }
}

#[test]
fn the_answers_tell_no_more_than_they_must() {
    let wren = version::Responder::new(version::Version::new("Wren", "1.2"));
    let config = config()
        .with_extension(wren.with_audience(Audience::everyone()))
        .with_extension(last_activity::Responder::new());
    let mut server = Script::online(config);
    server.advance(Duration::from_secs(2));
    server.start(last_activity::MarkActive);
    server.advance(Duration::from_millis(5500));
    for (from, query, expected) in [
        (
            STRANGER,
            VERSION,
            "<query xmlns='jabber:iq:version'><name>Wren</name><version>1.2</version></query>",
        ),
        (
            "ada@example.org",
            TIME,
            "<time xmlns='urn:xmpp:time'><tzo>+00:00</tzo><utc>2030-01-01T00:00:07Z</utc></time>",
        ),
        (
            "ada@example.org",
            LAST,
            "<query xmlns='jabber:iq:last' seconds='5'/>",
        ),
    ] {
        assert_xml(
            expected,
            &ask(&mut server, "get", from, query)
                .payload()
                .unwrap()
                .to_element(),
        );
    }
}

#[test]
fn an_empty_private_element_is_nothing_stored() {
    let mut server = Script::online(config());
    let stored = server.start(private::Fetch::new("theme", "urn:app"));
    let query = "<query xmlns='jabber:iq:private'><theme xmlns='urn:app'/></query>";
    let request = server.expect(&format!("<iq type='get'>{query}</iq>"));
    server.reply(&request, query);
    assert_eq!(done(stored), Ok(None));
}

#[test]
fn a_search_by_plain_fields_sends_only_those_filled_in() {
    let mut server = Script::online(config());
    let criteria = server.start(search::FetchForm::new(address("users.test")));
    let request = server.take();
    server.reply(
        &request,
        "<query xmlns='jabber:iq:search'><instructions>Go</instructions><last/><nick/></query>",
    );
    let mut criteria = done(criteria).unwrap();
    criteria.fill("nick", "<kit>").unwrap();
    let results = server.start(search::Submit::new(address("users.test"), &criteria));
    let request = server.expect(
        "<iq type='set' to='users.test'><query xmlns='jabber:iq:search'><nick>&lt;kit&gt;</nick></query></iq>",
    );
    server.reply(
        &request,
        "<query xmlns='jabber:iq:search'><item jid='kit@b.test'><last>Li</last></item></query>",
    );
    let results = done(results).unwrap();
    let row = &results.rows()[0];
    assert_eq!(
        (row.value("jid"), row.value("last")),
        (Some("kit@b.test"), Some("Li"))
    );
}

#[test]
fn a_push_secret_goes_only_to_an_account_that_supports_push() {
    let enable = push::Enable::new(address("push.test"))
        .with_node("n")
        .with_option("secret", "hunter2");
    assert!(!format!("{enable:?}").contains("hunter2"));

    let mut server = Script::online(config());
    let refused = server.start(enable.clone());
    describe(&mut server, "ada@example.org", "");
    assert_eq!(done(refused), Err(Error::Unsupported(push::NS)));
    server.expect_nothing();

    let mut server = Script::online(config());
    server.start(enable);
    describe(
        &mut server,
        "ada@example.org",
        "<feature var='urn:xmpp:push:0'/>",
    );
    server.expect(
        "<iq type='set'><enable xmlns='urn:xmpp:push:0' jid='push.test' node='n'>
           <x xmlns='jabber:x:data' type='submit'>
             <field var='FORM_TYPE' type='hidden'>
               <value>http://jabber.org/protocol/pubsub#publish-options</value></field>
             <field var='secret'><value>hunter2</value></field>
           </x></enable></iq>",
    );
}

#[test]
fn only_our_server_may_push_external_services() {
    use external_services::{Change, Event, ExternalServices};

    let mut server = Script::online(config().with_extension(ExternalServices::new()));
    let push = "<services xmlns='urn:xmpp:extdisco:2'>\
        <service action='modify' type='turn' host='relay.test' username='u' password='hunter2'/></services>";
    assert_eq!(
        refusal(&ask(&mut server, "set", STRANGER, push)),
        Some(Condition::ServiceUnavailable)
    );
    assert!(server.events().is_empty());

    assert_eq!(refusal(&ask(&mut server, "set", "example.org", push)), None);
    let event = server.event();
    let Some(Event::Changed(services)) = event.get() else {
        panic!("{event:?}")
    };
    assert_eq!(
        (
            services[0].change(),
            services[0].password().unwrap().expose()
        ),
        (Change::Modify, "hunter2")
    );
    assert!(!format!("{event:?}").contains("hunter2"));
}

#[test]
fn binary_data_is_verified_cached_for_its_age_and_not_passed_on() {
    let mut server = Script::online(config().with_extension(bob::Bits::new()));
    let data = bob::Data::new("text/plain", "abc").with_max_age(Duration::from_secs(10));
    assert_eq!(
        data.cid(),
        "sha1+a9993e364706816aba3e25717850c26c9cd0d89d@bob.xmpp.org"
    );
    let fetch = bob::Fetch::new(address("bo@b.test/pc"), &data.uri());
    let wanted = format!("<data xmlns='urn:xmpp:bob' cid='{}'/>", data.cid());
    let genuine = Element::from(data.clone()).to_string();

    for (answer, is_good) in [(genuine.replace("YWJj", "YWJk"), false), (genuine, true)] {
        let fetched = server.start(fetch.clone());
        let request = server.expect(&format!("<iq type='get' to='bo@b.test/pc'>{wanted}</iq>"));
        server.reply(&request, &answer);
        assert_eq!(done(fetched).is_ok(), is_good);
    }
    assert_eq!(done(server.start(fetch.clone())), Ok(data));
    assert_eq!(
        refusal(&ask(&mut server, "get", STRANGER, &wanted)),
        Some(Condition::ItemNotFound)
    );
    server.advance(Duration::from_secs(10));
    server.start(fetch);
    server.expect(&format!("<iq type='get' to='bo@b.test/pc'>{wanted}</iq>"));
}
