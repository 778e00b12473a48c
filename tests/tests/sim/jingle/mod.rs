//! Sessions, files and calls between clients of our server.

mod calls;
mod files;
mod sessions;
mod unreliable;

use std::time::Duration;

use tercet::client::{Client, Config};
use tercet::dispatch::{Answer, Context, Extension, Ticket};
use tercet::ext::jingle;
use tercet::server;
use tercet::stanza::StanzaError;
use tercet::testing::{AnyUser, Node, Pair, address};
use tercet::xml::Element;
use tercet::{Entity, Iq, Presence};

const ADA: &str = "ada@localhost/desk";
const BO: &str = "bo@localhost/desk";
const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

fn login(name: &str) -> Config {
    Config::new(address(name), "secret")
}

/// Both are available.
fn two(seed: u64, ada: Config, bo: Config) -> (Pair, Node<Client>, Node<Client>) {
    let server = server::Config::new(AnyUser::domain(ada.address().domain()))
        .with_module(server::Archives::new());
    let mut pair = Pair::new(seed, server, ada);
    let (ada, bo) = (pair.client(), pair.log_in(bo));
    pair.settle();
    for node in [ada, bo] {
        pair.send(node, Presence::available());
    }
    pair.settle();
    (pair, ada, bo)
}

/// Takes all events, and gives those of one extension.
fn news<E: Clone + 'static>(pair: &mut Pair, node: Node<Client>) -> Vec<E> {
    pair.settle();
    pair.events(node)
        .iter()
        .filter_map(|it| it.get().cloned())
        .collect()
}

#[track_caller]
fn outcome<T>(pair: &mut Pair, mut ticket: Ticket<T>) -> T {
    let mut outcome = None;
    pair.run_until(HOUR, |_| {
        outcome = ticket.try_take();
        outcome.is_some()
    });
    outcome.expect("it ends within an hour")
}

/// Only the link to the server is left.
#[track_caller]
fn assert_all_is_freed(pair: &mut Pair, nodes: [Node<Client>; 2]) {
    pair.advance(SECOND * 400);
    for node in nodes {
        let sessions = pair[node].extension::<jingle::Sessions>().unwrap().count();
        assert_eq!((sessions, pair.sockets(node)), (0, 1));
    }
}

/// A peer whose actions the test writes. It acknowledges every action, and keeps it.
#[derive(Default)]
struct Puppet(Vec<Element>);

impl Extension for Puppet {
    fn handle_request(&mut self, _: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let Some(action) = request.child("jingle", jingle::NS) else {
            return Ok(Answer::Unhandled);
        };
        self.0.push(action.to_element());
        Ok(Answer::Done)
    }
}

fn puppet(name: &str) -> Config {
    login(name).with_extension(Puppet::default())
}

/// All that a puppet has been sent, as XML.
fn seen(pair: &mut Pair, puppet: Node<Client>) -> String {
    pair.settle();
    pair[puppet]
        .extension::<Puppet>()
        .unwrap()
        .0
        .iter()
        .map(ToString::to_string)
        .collect()
}

/// Gives the error as XML, if there is one.
fn set(pair: &mut Pair, from: Node<Client>, to: &str, payload: &str) -> Result<(), String> {
    let request = Iq::new_set(payload.parse::<Element>().unwrap()).with_recipient(address(to));
    let reply = pair.with(from, |client, now| client.start(now, request));
    outcome(pair, reply).map(drop).map_err(|error| match error {
        tercet::dispatch::Error::Refused(error) => Element::from(error).to_string(),
        other => panic!("{other}"),
    })
}

fn action(verb: &str, id: &str, inside: &str) -> String {
    format!("<jingle xmlns='urn:xmpp:jingle:1' action='{verb}' sid='{id}'>{inside}</jingle>")
}
