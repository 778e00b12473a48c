use tercet::dispatch::{Error, Ticket};
use tercet::ext::nick::{self, Nicknames};
use tercet::ext::pubsub::*;
use tercet::testing::{Script, address, config};
use tercet::xml::Element;

use super::{ACCOUNT, news, notify};
use crate::foundations::{describe, done};

const NOTES: &str = "urn:example:notes";

fn secret() -> Publish {
    Publish::private(NOTES, Item::new(Element::new("note", NOTES)).with_id("a"))
}

fn offer_options(server: &mut Script) {
    describe(
        server,
        ACCOUNT,
        &format!("<feature var='{NS}#publish-options'/>"),
    );
}

fn settings(form_type: &str) -> String {
    format!(
        "<x xmlns='jabber:x:data' type='submit'>
           <field var='FORM_TYPE' type='hidden'><value>{form_type}</value></field>
           <field var='pubsub#persist_items'><value>true</value></field>
           <field var='pubsub#access_model'><value>whitelist</value></field>
         </x>"
    )
}

#[track_caller]
fn expect_secret(server: &mut Script) -> Element {
    server.expect(&format!(
        "<iq type='set'><pubsub xmlns='{NS}'>
           <publish node='{NOTES}'><item id='a'><note xmlns='{NOTES}'/></item></publish>
           <publish-options>{}</publish-options>
         </pubsub></iq>",
        settings(Config::PUBLISH_FORM_TYPE)
    ))
}

#[track_caller]
fn expect_reconfiguration(server: &mut Script) -> Element {
    server.expect(&format!(
        "<iq type='set'><pubsub xmlns='{NS_OWNER}'><configure node='{NOTES}'>{}</configure></pubsub></iq>",
        settings(Config::FORM_TYPE)
    ))
}

fn refuse_precondition(server: &mut Script) {
    server.send(&format!(
        "<iq type='error' id='{{id}}'><error type='cancel'>
           <conflict xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/><precondition-not-met xmlns='{NS_ERRORS}'/>
         </error></iq>"
    ));
}

/// Plays a private publication up to its request to reconfigure the node.
fn reconfiguring() -> (Script, Ticket<Result<Published, Error>>, Element) {
    let mut server = Script::online(config());
    let published = server.start(secret());
    offer_options(&mut server);
    expect_secret(&mut server);
    refuse_precondition(&mut server);
    let request = expect_reconfiguration(&mut server);
    (server, published, request)
}

#[test]
fn personal_eventing_is_asked_of_our_account_and_not_of_the_domain() {
    let mut server = Script::online(config());
    let support = server.start(FetchSupport::account());
    describe(
        &mut server,
        ACCOUNT,
        "<identity category='pubsub' type='pep'/>",
    );
    server.expect_nothing();
    assert!(done(support).unwrap().is_personal());
}

#[test]
fn private_data_is_not_sent_to_a_server_that_would_ignore_the_options() {
    let mut server = Script::online(config());
    let published = server.start(secret());
    describe(
        &mut server,
        ACCOUNT,
        "<identity category='pubsub' type='pep'/>",
    );
    server.expect_nothing();
    assert_eq!(
        done(published),
        Err(Error::Unsupported(Config::PUBLISH_FORM_TYPE))
    );
}

#[test]
fn no_option_opens_a_private_node() {
    let mut server = Script::online(config());
    let open = Config::new()
        .with_persistent(false)
        .with_access(Access::Open);
    server.start(secret().with_options(open));
    offer_options(&mut server);
    expect_secret(&mut server);
}

#[test]
fn an_unmet_precondition_reconfigures_and_retries_once_with_the_options() {
    for is_mended in [true, false] {
        let (mut server, published, request) = reconfiguring();
        server.reply(&request, "");
        let request = expect_secret(&mut server);
        let expected = if is_mended {
            server.reply(&request, "");
            Ok(Some("a".to_owned()))
        } else {
            refuse_precondition(&mut server);
            Err(Some(Cause::PreconditionNotMet))
        };
        server.expect_nothing();
        let id = done(published).map(|it| it.id().map(str::to_owned));
        assert_eq!(id.map_err(|error| Cause::of(&error)), expected);
    }
}

#[test]
fn a_node_that_cannot_be_reconfigured_is_not_published_to() {
    let (mut server, published, request) = reconfiguring();
    server.refuse(&request, "forbidden");
    server.expect_nothing();
    assert!(done(published).is_err());
}

#[test]
fn only_our_account_speaks_for_a_private_node() {
    let interest = Notifications::new().with_private_interest(NOTES);
    let mut server = Script::online(config().without_extensions().with_extension(interest));
    for node in [NOTES, "urn:xmpp:bookmarks:1", "storage:bookmarks"] {
        for change in [
            format!("<items node='{node}'><item id='a'/></items>"),
            format!("<items node='{node}'><retract id='a'/></items>"),
            format!("<purge node='{node}'/>"),
            format!("<delete node='{node}'/>"),
            format!("<configuration node='{node}'/>"),
        ] {
            for forger in [
                "eve@evil.test",
                "example.org",
                "ada@example.org/phone",
                "ada@example.org.evil.test",
            ] {
                notify(&mut server, forger, &change);
                assert!(
                    matches!(server.events()[..], [tercet::Event::Message(_)]),
                    "{forger} {change}"
                );
            }
            notify(&mut server, ACCOUNT, &change);
            assert_eq!(news::<Event>(&mut server).len(), 1, "{change}");
        }
    }
    server.expect_nothing();
}

#[test]
fn a_private_event_cannot_ride_along_with_a_public_one() {
    let mut server = Script::online(config());
    let private = "<items node='storage:bookmarks'><item id='b'/></items>";
    notify(
        &mut server,
        "eve@evil.test",
        &format!("<items node='mood'><item id='a'/></items>{private}"),
    );
    let events = news::<Event>(&mut server);
    assert!(
        matches!(&events[..], [Event::Published { node, .. }] if node == "mood"),
        "{events:?}"
    );
}

#[test]
fn a_notification_without_items_is_a_signal() {
    let mut server = Script::online(config());
    notify(&mut server, "pubsub.test", "<items node='bell'/>");
    assert!(matches!(news(&mut server)[..], [Event::Signalled { .. }]));
}

#[test]
fn a_nickname_belongs_to_the_sender_and_not_to_the_claimed_publisher() {
    let mut server = Script::online(config().with_extension(Nicknames::new()));
    let change = format!(
        "<items node='{0}'><item publisher='bo@b.test'><nick xmlns='{0}'>Bo</nick></item></items>",
        nick::NS
    );
    notify(&mut server, "room@rooms.test/eve", &change);
    notify(&mut server, "eve@evil.test", &change);
    let events = news::<nick::Event>(&mut server);
    assert!(
        matches!(&events[..], [nick::Event::Changed { owner, .. }] if owner.as_str() == "eve@evil.test")
    );
}

#[test]
fn retracting_an_earlier_nickname_leaves_the_present_one() {
    let mut server = Script::online(config().with_extension(Nicknames::new()));
    let item = format!("<item id='2'><nick xmlns='{}'>Bo</nick></item>", nick::NS);
    for (change, count) in [
        (&*item, 1),
        ("<retract id='1'/>", 0),
        ("<retract id='2'/>", 1),
    ] {
        notify(
            &mut server,
            "bo@b.test",
            &format!("<items node='{}'>{change}</items>", nick::NS),
        );
        assert_eq!(news::<nick::Event>(&mut server).len(), count, "{change}");
    }
}

#[test]
fn a_service_that_repeats_a_page_ends_the_walk() {
    let mut server = Script::online(config());
    let mut next = Some(Fetch::new(Node::new(address("pubsub.test"), "n")));
    for _ in 0..2 {
        let page = server.start(next.unwrap());
        let request = server.take();
        server.reply(
            &request,
            &format!(
                "<pubsub xmlns='{NS}'><items node='n'><item id='a'/></items>
                 <set xmlns='http://jabber.org/protocol/rsm'><first>a</first><last>a</last></set></pubsub>"
            ),
        );
        next = done(page).unwrap().next();
    }
    assert!(next.is_none());
}
