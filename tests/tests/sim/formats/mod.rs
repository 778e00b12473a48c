//! What current clients send, against the XML of the XEPs.

mod amendments;
mod batches;
mod mentions;
mod people;
mod read_state;
mod rooms;
mod settings;
mod shares;
mod text;
mod transfers;

use tercet::client::Config;
use tercet::dispatch::Ticket;
use tercet::ext::{disco, pubsub};
use tercet::testing::{Script, config};

const ACCOUNT: &str = "ada@example.org";
const INFO: &str = "http://jabber.org/protocol/disco#info";
const OPTIONS: &str = "http://jabber.org/protocol/pubsub#publish-options";

fn plain() -> Config {
    (config().without_extensions())
        .with_extension(disco::Discovery::default())
        .with_extension(pubsub::Notifications::new())
}

/// Logs in to an account that has these features.
fn connect(config: Config, features: &[&str]) -> Script {
    let mut server = Script::online(config);
    server.start(disco::Lookup::account());
    describe(&mut server, ACCOUNT, features);
    server
}

#[track_caller]
fn describe(server: &mut Script, entity: &str, features: &[&str]) {
    let request = server.find(&format!(
        "<iq type='get' to='{entity}'><query xmlns='{INFO}'/></iq>"
    ));
    let features = features.iter().map(|it| format!("<feature var='{it}'/>"));
    let features: String = features.collect();
    server.reply(
        &request,
        &format!("<query xmlns='{INFO}'>{features}</query>"),
    );
}

/// Answers the request for the items of `node`.
#[track_caller]
fn list(server: &mut Script, node: &str, items: &str) {
    let ns = pubsub::NS;
    let wrap = |it| format!("<pubsub xmlns='{ns}'><items node='{node}'>{it}</items></pubsub>");
    let request = server.find(&format!("<iq type='get'>{}</iq>", wrap("")));
    server.reply(&request, &wrap(items));
}

fn notify(server: &mut Script, sender: &str, node: &str, items: &str) {
    server.send(&format!(
        "<message type='headline' from='{sender}'><event xmlns='{}'>\
         <items node='{node}'>{items}</items></event></message>",
        pubsub::NS_EVENT
    ));
}

/// Takes all events, and keeps those of type `E`.
fn news<E: Clone + 'static>(server: &mut Script) -> Vec<E> {
    let events = server.events();
    events.iter().filter_map(|it| it.get().cloned()).collect()
}

#[track_caller]
fn done<T>(mut ticket: Ticket<T>) -> T {
    ticket.try_take().expect("the operation has not ended")
}

/// Checks that `actual` is the element in `xml`, by meaning.
#[track_caller]
fn assert_xml(actual: impl Into<tercet::xml::Element>, xml: &str) {
    let fault = tercet::testing::difference(&xml.parse().unwrap(), &actual.into());
    assert_eq!(fault, None);
}
