use std::time::Duration;

use tercet::dispatch::Error;
use tercet::ext::disco::*;
use tercet::ext::forms::{Form, FormKind};
use tercet::ext::{Audience, paging, ping, version};
use tercet::stanza::Condition;
use tercet::testing::{Script, address, assert_xml, config};

use super::{INFO, ITEMS, STRANGER, ask, describe, done, refusal};

fn with(discovery: Discovery) -> Script {
    Script::online(
        config()
            .without_extensions()
            .with_extension(ping::Responder::new())
            .with_extension(discovery),
    )
}

#[test]
fn information_comes_from_the_configuration_and_the_extensions() {
    let form = Form::new(FormKind::Result).with_form_type("urn:example:about");
    let wren = Identity::new("client", "phone").with_name("Wren");
    let mut server = with(
        Discovery::new(wren)
            .with_feature("urn:example:own")
            .with_form(form),
    );
    let reply = ask(
        &mut server,
        "get",
        STRANGER,
        &format!("<query xmlns='{INFO}'/>"),
    );
    let expected = format!(
        "<iq type='result' to='{STRANGER}' from='ada@example.org/desk'><query xmlns='{INFO}'>
           <identity category='client' type='phone' name='Wren'/>
           <feature var='urn:example:own'/>
           <feature var='{INFO}'/><feature var='{ITEMS}'/><feature var='urn:xmpp:ping'/>
           <x xmlns='jabber:x:data' type='result'>
             <field var='FORM_TYPE' type='hidden'><value>urn:example:about</value></field>
           </x>
         </query></iq>"
    );
    assert_xml(&expected, reply.element());
}

#[test]
fn a_removed_extension_is_not_advertised() {
    let mut server = Script::online(config().without_extension::<version::Responder>());
    let reply = ask(
        &mut server,
        "get",
        STRANGER,
        &format!("<query xmlns='{INFO}'/>"),
    );
    let info: Info = reply.require().unwrap();
    assert!(info.is("client", "bot") && info.supports(ping::NS) && !info.supports(version::NS));
}

#[test]
fn nodes_are_fixed_or_provided_and_their_items_are_paged() {
    let shelf = |name: &str| Node::new(Info::new().with_identity(Identity::new("hierarchy", name)));
    let books = ["a", "b", "c"].map(|name| Item::new(address("example.org")).with_node(name));
    let discovery = Discovery::default()
        .with_node("a&b", shelf("branch").with_items(books))
        .with_provider(move |_, query| query.node()?.starts_with("book/").then(|| shelf("leaf")));
    let mut server = with(discovery);
    let mut get = |ns: &str, node: &str, content: &str| {
        ask(
            &mut server,
            "get",
            STRANGER,
            &format!("<query xmlns='{ns}' node='{node}'>{content}</query>"),
        )
    };

    let provided: Info = get(INFO, "book/7", "").require().unwrap();
    assert!(provided.is("hierarchy", "leaf") && provided.node() == Some("book/7"));
    assert_eq!(
        refusal(&get(INFO, "other", "")),
        Some(Condition::ItemNotFound)
    );

    let page = format!(
        "<set xmlns='{}'><max>1</max><after>example.org#a</after></set>",
        paging::NS
    );
    let items: Items = get(ITEMS, "a&amp;b", &page).require().unwrap();
    assert_eq!(
        (items.node(), items.summary().unwrap().count()),
        (Some("a&b"), Some(3))
    );
    assert_eq!(
        items.items(),
        [Item::new(address("example.org")).with_node("b")]
    );
}

#[test]
fn a_narrow_audience_still_includes_our_server() {
    let mut server = with(Discovery::default().with_audience(Audience::account()));
    let mut get = |from| {
        refusal(&ask(
            &mut server,
            "get",
            from,
            &format!("<query xmlns='{INFO}'/>"),
        ))
    };
    assert_eq!(get(STRANGER), Some(Condition::ServiceUnavailable));
    assert_eq!(
        (get("example.org"), get("ada@example.org/phone")),
        (None, None)
    );
}

#[test]
fn the_server_is_asked_once_a_session() {
    let mut server = Script::online(config());
    let (yes, no) = (
        server.start(Supports::server("a")),
        server.start(Supports::server("b")),
    );
    describe(&mut server, "example.org", "<feature var='a'/>");
    assert_eq!((done(yes), done(no)), (Ok(true), Ok(false)));
    assert_eq!(done(server.start(Supports::server("a"))), Ok(true));
    server.expect_nothing();

    server.replace_session();
    let again = server.start(Supports::server("a"));
    describe(&mut server, "example.org", "");
    assert_eq!(done(again), Ok(false));
}

#[test]
fn a_failed_lookup_is_not_remembered() {
    let mut server = Script::online(config());
    let first = server.start(Lookup::account());
    let request = server.take();
    server.refuse(&request, "internal-server-error");
    assert!(done(first).is_err());
    let second = server.start(Supports::account("a"));
    describe(&mut server, "ada@example.org", "<feature var='a'/>");
    assert_eq!(done(second), Ok(true));
}

#[test]
fn an_item_with_an_invalid_address_does_not_hide_the_rest() {
    let mut server = Script::online(config());
    let fetch = FetchItems::new(address("rooms.test"));
    let items = server.start(fetch.clone());
    let request = server.take();
    let page = format!(
        "<set xmlns='{}'><first>1</first><last>2</last></set>",
        paging::NS
    );
    server.reply(
        &request,
        &format!("<query xmlns='{ITEMS}'><item jid='@'/><item jid='a@rooms.test'/>{page}</query>"),
    );
    let items = done(items).unwrap();
    assert_eq!((items.items().len(), items.invalid().len()), (1, 1));

    server.start(fetch.next(&items).unwrap());
    server.expect(&format!(
        "<iq type='get' to='rooms.test'><query xmlns='{ITEMS}'>\
         <set xmlns='{}'><after>2</after></set></query></iq>",
        paging::NS
    ));
}

fn list_services(server: &mut Script) {
    describe(server, "example.org", "");
    let request = server.expect(&format!(
        "<iq type='get' to='example.org'><query xmlns='{ITEMS}'/></iq>"
    ));
    let items = "<item jid='one.example.org'/><item jid='two.example.org'/>";
    server.reply(&request, &format!("<query xmlns='{ITEMS}'>{items}</query>"));
}

#[test]
fn the_first_listed_service_wins_and_is_remembered() {
    let mut server = Script::online(config());
    let found = server.start(FindService::feature("f"));
    list_services(&mut server);
    describe(
        &mut server,
        "two.example.org",
        "<identity category='a' type='b'/><feature var='f'/>",
    );
    describe(&mut server, "one.example.org", "<feature var='f'/>");
    assert_eq!(
        done(found).unwrap().unwrap().address().as_str(),
        "one.example.org"
    );

    let found = done(server.start(FindService::identity("a", "b"))).unwrap();
    assert_eq!(found.unwrap().address().as_str(), "two.example.org");
    assert_eq!(done(server.start(FindService::feature("g"))), Ok(None));
    server.expect_nothing();
}

#[test]
fn a_silent_service_delays_a_match_briefly_and_is_no_proof_of_absence() {
    let mut server = Script::online(config());
    let found = server.start(FindService::feature("f"));
    list_services(&mut server);
    describe(&mut server, "two.example.org", "<feature var='f'/>");
    let missing = server.start(FindService::feature("g"));
    server.advance(Duration::from_secs(3));
    assert_eq!(
        done(found).unwrap().unwrap().address().as_str(),
        "two.example.org"
    );
    server.advance(Duration::from_secs(27));
    assert_eq!(done(missing), Err(Error::TimedOut));
}
