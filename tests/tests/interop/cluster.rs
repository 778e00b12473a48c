//! Two ejabberd nodes behind SRV records, one of which dies. docs/clusters.md describes the setup.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tercet::dispatch::Router;
use tercet::ext::ping::Ping;
use tercet::net::{SrvRecord, Transport};
use tercet::stanza::MessageKind;
use tercet::{Entity, Event, Message, Presence, Status, client, component};
use tercet_std::{Client, Component, Options};
use tercet_tests::dns::Dns;
use tercet_tests::{Account, PATIENCE, Peer, Server, wait_until};

const DOMAIN: &str = "cluster.test";

/// One of the component's processes, which answers with its label.
fn worker(label: &'static str, near: &Peer, far: &Peer) -> Component {
    let echo = Router::new().on_message(MessageKind::Chat, move |cx, message| {
        cx.send(message.reply(label));
    });
    let name = near.service("component");
    let config = component::Config::new(name, Peer::COMPONENT_SECRET, near.component_endpoint())
        .with_fallback(far.component_endpoint())
        .with_shared_domain(true)
        .with_extension(echo);
    Component::connect(config, Options::new()).unwrap()
}

/// Connects by discovery alone, as often as it takes for chance to pick `node`.
fn user_on(node: &Peer, account: &Account, dns: &Dns) -> Client {
    let options = Options::new().with_tls(account.tls());
    let options = options.with_resolver(tercet_std::Dns::at([dns.address()]));
    let connect = || {
        let config = client::Config::new(account.address().clone(), account.password());
        Client::connect(config, options.clone()).unwrap()
    };
    let is_there = |client: &Client| is_on(node, client) || (client.close(), false).1;
    let client = std::iter::repeat_with(connect)
        .take(64)
        .find(is_there)
        .unwrap();
    client.send(Presence::available()).unwrap().wait().unwrap();
    client
}

fn is_on(node: &Peer, client: &Client) -> bool {
    client.info().unwrap().endpoint().port() == node.endpoint(Transport::StartTls).port()
}

fn next_text(client: &Client) -> String {
    loop {
        if let Event::Message(message) = client.recv_timeout(PATIENCE).unwrap()
            && let Some(body) = message.body()
        {
            return body.to_owned();
        }
    }
}

fn ask(client: &Client, node: &Peer) -> String {
    client
        .send(Message::chat(node.service("component"), "Who?"))
        .unwrap();
    next_text(client)
}

#[test]
#[ignore = "needs ejabberd and dnsmasq"]
fn everyone_comes_back_on_the_other_node() {
    let staying = Server::Ejabberd
        .private()
        .with_domain(DOMAIN)
        .as_first_node()
        .start();
    let mut dying = Server::Ejabberd
        .private()
        .with_domain(DOMAIN)
        .joining(&staying)
        .start();
    let mut dns = Dns::start();
    dns.add_host("xmpp.cluster.test", Ipv4Addr::LOCALHOST);
    for node in [&staying, &dying] {
        let port = node.endpoint(Transport::StartTls).port();
        let record = SrvRecord::new(0, 1, port, "xmpp.cluster.test");
        dns.add_srv("_xmpp-client._tcp.cluster.test", &record);
    }
    let (kit, bo) = (staying.account("kit"), staying.account("bo"));
    let (mover, stayer) = (user_on(&dying, &kit, &dns), user_on(&staying, &bo, &dns));

    // While it is the only one, the worker on the other node has to answer.
    let moving_worker = worker("moving", &dying, &staying);
    assert_eq!(ask(&stayer, &staying), "moving");
    let _staying_worker = worker("staying", &staying, &dying);
    assert!(["moving", "staying"].contains(&&*ask(&mover, &staying)));

    let send = |index: usize| {
        mover
            .send(Message::chat(bo.address(), index.to_string()))
            .unwrap()
    };
    send(0).wait().unwrap();
    assert_eq!(next_text(&stayer), "0");
    let mut deliveries: Vec<_> = (1..200).map(send).collect();
    assert_eq!(next_text(&stayer), "1");
    dying.kill();
    deliveries.extend((200..400).map(send));
    let outcomes = Vec::from_iter(deliveries.into_iter().map(|it| it.wait().is_ok()));

    wait_until("the user and the worker are back", || {
        let is_back = moving_worker.driver().with(|it, _| it.status()) == Status::Online;
        is_back && mover.run(Ping::server()).is_ok()
    });
    assert!(is_on(&staying, &mover));
    send(400).wait().unwrap();
    let mut arrived = BTreeSet::from([1]);
    while !arrived.contains(&400) {
        assert!(
            arrived.insert(next_text(&stayer).parse().unwrap()),
            "one came twice"
        );
    }
    for (index, is_confirmed) in (1..).zip(outcomes) {
        assert!(!is_confirmed || arrived.contains(&index), "{index} is lost");
    }

    let answers = BTreeSet::from_iter((0..64).map(|_| ask(&mover, &staying)));
    assert_eq!(answers.len(), 2, "both workers serve: {answers:?}");
    let quiet = stayer.recv_timeout(Duration::ZERO);
    assert!(matches!(quiet, Err(RecvTimeoutError::Timeout)), "{quiet:?}");
}
