//! Discovery, accounts and the small services, against Prosody, ejabberd and slixmpp.

mod accounts;
mod discovery;
mod examples;
mod services;

use std::sync::OnceLock;

use tercet::client::Config;
use tercet::ext::roster;
use tercet::net::Transport;
use tercet::stanza::PresenceKind;
use tercet::{Address, Event, Presence};
use tercet_std::{Client, Options};
use tercet_tests::events::wait_for;
use tercet_tests::{Account, PATIENCE, Peer, Server};

/// A peer with the modules that the shared one lacks. On ejabberd, it has a CAPTCHA.
fn equipped(server: Server) -> &'static Peer {
    static PEERS: [OnceLock<Peer>; 3] = [const { OnceLock::new() }; 3];
    PEERS[server as usize].get_or_init(|| match server {
        Server::Prosody | Server::Tercet => server
            .private()
            .with_module("cloud_notify")
            .with_module("lastactivity")
            .with_module("vcard")
            .without_module("vcard_legacy")
            .with_module("external_services")
            .with_host_config(
                r#"external_services = { { type = "turn"; transport = "udp"; host = "relay.test";
                                           port = 3478; secret = "s" } }
                   Component "vjud.localhost" "vjud"
                   vjud_mode = "all""#,
            )
            .start(),
        Server::Ejabberd => server
            .private()
            .with_captcha()
            .with_module("mod_push")
            .with_module("mod_vcard search: true")
            .with_module(
                "mod_stun_disco secret: s, \
                 services: [{host: relay.test, port: 3478, type: turn, transport: udp, restricted: true}]",
            )
            .start(),
    })
}

fn connect(peer: &Peer, config: Config) -> Client {
    try_connect(peer, config).unwrap()
}

fn try_connect(peer: &Peer, config: Config) -> Result<Client, tercet::stream::ConnectionError> {
    let config = config
        .with_response_timeout(PATIENCE)
        .with_request_timeout(PATIENCE);
    Client::connect(
        config.with_server(peer.endpoint(Transport::StartTls)),
        options(peer),
    )
}

fn options(peer: &Peer) -> Options {
    Options::new().with_tls(peer.admin().tls())
}

/// Becomes available, and waits for the presence of `contact`, who must grant the subscription.
fn follow(client: &Client, contact: &Account) -> Address {
    client.run(roster::Fetch).unwrap();
    client.send(Presence::available()).unwrap();
    client
        .send(Presence::new(PresenceKind::Subscribe).with_recipient(contact.address()))
        .unwrap();
    wait_for(client, |event| match event {
        Event::Presence(presence) if presence.kind() == PresenceKind::Available => presence
            .sender()
            .filter(|from| from.to_bare() == *contact.address() && !from.is_bare())
            .cloned(),
        _ => None,
    })
}
