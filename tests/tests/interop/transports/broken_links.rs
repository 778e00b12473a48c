//! No message is lost silently, whatever happens to the link or the server.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use tercet::client::Config;
use tercet::dispatch::Reason;
use tercet::ext::ping::Ping;
use tercet::net::Transport;
use tercet::{Event, Message, Presence};
use tercet_tests::proxy::{Admission, Cut, Proxy};
use tercet_tests::{Account, Server, each_server, wait_until};

use super::adapter::{Adapter, Client, Route};

tercet_tests::each_stock_server!(a_restart_hides_nothing);
each_server!(
    fifty_cuts_lose_nothing,
    a_restart_hides_nothing,
    pings_confirm_without_stream_management
);

const MESSAGES: usize = 5_000;
const CUTS: usize = 50;

fn hasty(account: &Account, proxy: &Proxy) -> Config {
    let retry = (Duration::from_millis(5), Duration::from_millis(50));
    account
        .config()
        .with_server(proxy.endpoint())
        .with_backoff(retry.0, retry.1)
}

fn number(event: Event) -> Option<usize> {
    match event {
        Event::Message(message) => message.body()?.parse().ok(),
        Event::SessionLost | Event::GaveUp(_) | Event::Undelivered(_) => panic!("{event:?}"),
        _ => None,
    }
}

fn fifty_cuts_lose_nothing(server: Server) {
    let setup = server.private().with_queue_limit(20_000);
    let peer = match server {
        Server::Prosody | Server::Tercet => setup.without_module("mam").start(),
        Server::Ejabberd => setup.with_module("mod_mam default: never").start(),
    };
    for (seed, cuts_sender) in [(1, true), (2, false)] {
        let proxy = Proxy::to(&peer.endpoint(Transport::DirectTls));
        let (kit, bo) = (peer.account("kit"), peer.account("bo"));
        // Only a timeout finds a link that is half open on the client's side.
        let mut config = hasty(&kit, &proxy)
            .with_keepalive(Duration::from_secs(1))
            .with_response_timeout(Duration::from_secs(3));
        if server == Server::Ejabberd && cuts_sender {
            // It counts for a resumption while it still routes the old link's stanzas, which then
            // come twice. So it gets time to finish.
            config = config.with_backoff(Duration::from_millis(300), Duration::from_millis(300));
        }
        let adapter = if cuts_sender {
            Adapter::Tokio
        } else {
            Adapter::Std
        };
        let unlucky = adapter.start(config, kit.tls(), Route::Direct);
        unlucky.run(Ping::server()).unwrap();
        let lucky = Adapter::Std.login(&bo);
        let (sender, receiver) = if cuts_sender {
            (&unlucky, &lucky)
        } else {
            (&lucky, &unlucky)
        };

        // A fresh server is slow over its first message.
        sender.send(Message::chat(receiver.address(), "ready"));
        receiver.message();
        proxy.cut_randomly(
            seed,
            CUTS - 2,
            1..20_000,
            &[Cut::Closed, Cut::ServerUnaware],
        );
        proxy.cut_randomly(seed, 2, 5_000..20_000, &[Cut::ClientUnaware, Cut::Silent]);
        // ejabberd routes again, and so late, what reaches a session in the instant of its resumption.
        let gate = (server == Server::Ejabberd && !cuts_sender).then_some(&proxy);
        stream(sender, receiver, gate);
        assert_eq!(proxy.cuts().len(), CUTS);
    }
}

/// Sends the numbers and one more, which would follow any repeat.
///
/// With the receiver's proxy as a `gate`, no resumption is let through while the server routes.
fn stream(sender: &Client, receiver: &Client, gate: Option<&Proxy>) {
    let (to, heard) = (receiver.address(), AtomicUsize::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut deliveries = Vec::new();
            for batch in Vec::from_iter(0..=MESSAGES).chunks(50) {
                // Far ahead, every cut would hit the same backlog.
                wait_until("the receiver keeps up", || {
                    batch[0] <= heard.load(SeqCst) + 50
                });
                gate.inspect(|proxy| shut_between_resumptions(proxy, receiver));
                let send = |index: &usize| sender.send(Message::chat(&to, index.to_string()));
                deliveries.extend(batch.iter().map(send));
                if let Some(proxy) = gate {
                    sender.run(Ping::server()).unwrap();
                    proxy.admit(Admission::Forward);
                }
            }
            deliveries
                .into_iter()
                .for_each(|delivery| delivery.wait().unwrap());
        });
        for expected in 0..=MESSAGES {
            assert_eq!(receiver.find(number), expected);
            heard.store(expected, SeqCst);
        }
    });
}

fn shut_between_resumptions(proxy: &Proxy, client: &Client) {
    loop {
        let connections = proxy.connections();
        client.run(Ping::server()).unwrap();
        proxy.admit(Admission::Close);
        if proxy.connections() == connections {
            return;
        }
        proxy.admit(Admission::Forward);
    }
}

fn a_restart_hides_nothing(server: Server) {
    let mut peer = server.private().start();
    let proxy = Proxy::to(&peer.endpoint(Transport::StartTls));
    let (kit, bo) = (peer.account("kit"), peer.account("bo"));
    let sender = Adapter::Tokio
        .connect(hasty(&kit, &proxy), kit.tls(), Route::Direct)
        .unwrap();
    let send = |index: usize| {
        (
            index,
            sender.send(Message::chat(bo.address(), index.to_string())),
        )
    };

    let mut deliveries: Vec<_> = (0..20).map(send).collect();
    sender.run(Ping::server()).unwrap();
    proxy.go_silent();
    deliveries.extend((20..40).map(send));
    proxy.admit(Admission::Close);
    peer.restart();
    let Client::Tokio(handle) = &sender else {
        unreachable!()
    };
    handle.reconnect();
    deliveries.extend((40..60).map(send));
    proxy.admit(Admission::Forward);
    sender.find(|event| matches!(event, Event::SessionLost).then_some(()));

    let (mut confirmed, mut handed_back) = (BTreeSet::new(), BTreeSet::new());
    for (index, delivery) in deliveries {
        match delivery.wait() {
            Ok(()) => confirmed.insert(index),
            Err(undelivered) => {
                assert_eq!(*undelivered.reason(), Reason::Unconfirmed);
                assert!(
                    undelivered
                        .stanza()
                        .to_string()
                        .contains(&format!("<body>{index}<"))
                );
                handed_back.insert(index)
            }
        };
    }
    assert!(
        (20..40).all(|index| handed_back.contains(&index)),
        "{handed_back:?}"
    );
    assert!(
        (40..60).all(|index| confirmed.contains(&index)),
        "{confirmed:?}"
    );

    sender.run(Ping::server()).unwrap();
    let receiver = Adapter::Std.login(&bo);
    receiver.send(Presence::available());
    while !confirmed.is_empty() {
        let index = receiver.find(number);
        assert!(
            confirmed.remove(&index) || handed_back.contains(&index),
            "{index} came twice"
        );
    }
}

fn pings_confirm_without_stream_management(server: Server) {
    let peer = server.private().without_stream_management().start();
    let proxy = Proxy::to(&peer.endpoint(Transport::StartTls));
    let kit = peer.account("kit");
    let client = Adapter::Std
        .connect(hasty(&kit, &proxy), kit.tls(), Route::Direct)
        .unwrap();
    assert!(!client.info().has_stream_management());
    client
        .send(Message::chat(client.address(), "1"))
        .wait()
        .unwrap();
    assert_eq!(client.find(number), 1);

    proxy.cut_after(0, Cut::Closed);
    let lost = client.send(Message::chat(client.address(), "2")).wait();
    assert_eq!(*lost.unwrap_err().reason(), Reason::Unconfirmed);
    client
        .send(Message::chat(kit.address(), "3"))
        .wait()
        .unwrap();
}
