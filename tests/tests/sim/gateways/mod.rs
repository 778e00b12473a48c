//! Gateways: a component at `c.a.test`, behind our own server.

mod hosted;
mod identities;
mod supplied;
mod users;

use std::time::Duration;

use tercet::client::Client;
use tercet::component::{self, Component};
use tercet::ext::{mam, muc};
use tercet::net::{Service, Transport};
use tercet::server::{self, ExternalComponent};
use tercet::stanza::Condition;
use tercet::testing::{AnyUser, Cut, Node, Pair, address, bare};
use tercet::{Entity, Event, Message, Status, client};

fn server() -> server::Config {
    server::Config::new(AnyUser::domain("a.test"))
        .with_component(ExternalComponent::new("c.a.test", "secret").unwrap())
}

fn login(name: &str) -> client::Config {
    client::Config::new(address(name), "secret")
}

/// Ada is its first client.
fn site(server: server::Config) -> (Pair, Node<Client>) {
    let mut pair = Pair::new(0, server, login("ada@a.test/r"));
    let (server, ada) = (pair.server(), pair.client());
    pair.listen(
        server,
        "a.test",
        5347,
        Service::Component,
        Transport::DirectTls,
    );
    pair.settle();
    (pair, ada)
}

fn connect(
    pair: &mut Pair,
    adjust: impl FnOnce(component::Config) -> component::Config,
) -> Node<Component> {
    let config = adjust(component::Config::new(
        bare("c.a.test"),
        "secret",
        "xmpps://a.test:5347".parse().unwrap(),
    ));
    let component = pair.add(|environment| Component::new(config, environment));
    pair.settle();
    assert_eq!(pair[component].status(), Status::Online);
    component
}

/// Takes the events, and gives `SENDER: TEXT` for each message with a body.
fn heard<E: Entity>(pair: &mut Pair, node: Node<E>) -> Vec<String> {
    pair.settle();
    let line = |event| match event {
        Event::Message(it) => Some(format!("{}: {}", it.sender()?, it.body()?)),
        _ => None,
    };
    pair.events(node).into_iter().filter_map(line).collect()
}

fn nicknames(pair: &mut Pair, client: Node<Client>, room: &str) -> Vec<String> {
    pair.settle();
    let room = pair
        .run(client, muc::Lookup::new(bare(room)))
        .unwrap()
        .unwrap();
    room.occupants()
        .map(|it| it.nickname().to_owned())
        .collect()
}

fn archived(pair: &mut Pair, client: Node<Client>, room: &str) -> Vec<String> {
    let page = pair.run(client, mam::Query::room(bare(room))).unwrap();
    page.entries()
        .iter()
        .filter_map(|it| Some(it.message()?.body()?.to_owned()))
        .collect()
}

#[track_caller]
fn refusal<T: std::fmt::Debug>(result: Result<T, muc::Error>) -> Condition {
    result.unwrap_err().condition().unwrap()
}
