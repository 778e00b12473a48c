use tercet::dispatch::Error;
use tercet::ext::offline::{self, FetchHeaders, NS, Remove, View};
use tercet::testing::{Script, address, config};
use tercet::{Event, Message};

use super::{ITEMS, describe, done};

#[test]
fn stored_messages_are_listed_viewed_and_removed() {
    let mut server = Script::online(config());
    let listed = server.start(FetchHeaders);
    describe(
        &mut server,
        "example.org",
        &format!("<feature var='{NS}'/>"),
    );
    let request = server.expect(&format!(
        "<iq type='get'><query xmlns='{ITEMS}' node='{NS}'/></iq>"
    ));
    let items =
        "<item jid='ada@example.org' node='1' name='bo@b.test/pc'/><item jid='ada@example.org'/>";
    server.reply(
        &request,
        &format!("<query xmlns='{ITEMS}' node='{NS}'>{items}</query>"),
    );
    let [header] = &done(listed).unwrap()[..] else {
        panic!("an item without a node is no message");
    };
    assert_eq!(header.sender(), Some(&address("bo@b.test/pc")));

    server.events();
    server.start(View::new([header.node()]));
    server.expect(&format!(
        "<iq type='get'><offline xmlns='{NS}'><item action='view' node='1'/></offline></iq>"
    ));
    server.send(&format!(
        "<message from='bo@b.test/pc'><offline xmlns='{NS}'><item node='1'/></offline></message>"
    ));
    let Event::Message(message) = server.event() else {
        panic!("it arrives as any other message");
    };
    server.start(Remove::new(offline::node(&message)));
    server.expect(&format!(
        "<iq type='set'><offline xmlns='{NS}'><item action='remove' node='1'/></offline></iq>"
    ));

    let live: Message = "<message/>".parse().unwrap();
    assert_eq!(
        done(server.start(Remove::new(offline::node(&live)))),
        Ok(())
    );
    server.expect_nothing();
}

#[test]
fn a_server_without_the_feature_is_not_asked() {
    let mut server = Script::online(config());
    let listed = server.start(FetchHeaders);
    describe(&mut server, "example.org", "");
    assert_eq!(done(listed), Err(Error::Unsupported(NS)));
    server.expect_nothing();
}
