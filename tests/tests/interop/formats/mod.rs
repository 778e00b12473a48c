//! What current clients send, against Prosody, ejabberd and slixmpp.

mod files;
mod people;
mod rooms;

use tercet::{Event, Message, Presence};
use tercet_std::Client;
use tercet_tests::events::wait_for;
use tercet_tests::process::Process;
use tercet_tests::{Account, Server, clients};

/// Our client, and slixmpp with its account.
fn with_slixmpp(server: Server) -> (Client, Process, Account) {
    let [ada, bo] = ["ada", "bo"].map(|name| server.shared().account(name));
    let client = ada.connect_std();
    client.send(Presence::available()).unwrap();
    (client, clients::slixmpp("formats.py", &bo, &[]), bo)
}

/// Has slixmpp send us a message of this kind.
#[track_caller]
fn order(client: &Client, slixmpp: &mut Process, kind: &str) -> Message {
    slixmpp.send_line(&format!("{kind} {}", client.address()));
    wait_for(client, |event| match event {
        Event::Message(message) => Some(message.clone()),
        _ => None,
    })
}
