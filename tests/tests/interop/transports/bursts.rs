//! Links that break inside bursts of messages.

use std::collections::BTreeSet;
use std::time::Duration;

use tercet::ext::ping::Ping;
use tercet::net::Transport;
use tercet::{Event, Message};
use tercet_tests::proxy::{Cut, Proxy};
use tercet_tests::{Peer, Server, each_server, each_stock_server};

use super::adapter::{Adapter, Client, Route};

each_server!(
    lines_arrive_once_through_a_cut_every_few_kilobytes,
    fifty_cuts_inside_bursts_of_mixed_sizes_lose_nothing,
    a_bosh_session_is_back_soon_after_its_link_is_lost
);
each_stock_server!(lines_arrive_once_through_a_cut_every_few_kilobytes);

struct Rig {
    proxy: Proxy,
    sender: Client,
    receiver: Client,
    _peer: Peer,
}

impl Rig {
    fn new(server: Server, transport: Transport, response_timeout: u64) -> Self {
        let setup = server.private().with_queue_limit(20_000);
        let peer = match server {
            Server::Prosody | Server::Tercet => setup.without_module("mam").start(),
            Server::Ejabberd => setup.with_module("mod_mam default: never").start(),
        };
        let (kit, proxy) = (peer.account("kit"), Proxy::to(&peer.endpoint(transport)));
        // ejabberd counts for a resumption while it still routes the old link's stanzas.
        let wait = Duration::from_millis(if server == Server::Ejabberd { 400 } else { 10 });
        let config = (kit.config().with_server(proxy.endpoint()))
            .with_backoff(wait, wait)
            .with_response_timeout(Duration::from_secs(response_timeout));
        let sender = Adapter::Tokio.start(config, kit.tls(), Route::Direct);
        let receiver = Adapter::Std.login(&peer.account("bo"));
        sender.send(Message::chat(receiver.address(), "ready"));
        receiver.message();
        Self {
            proxy,
            sender,
            receiver,
            _peer: peer,
        }
    }

    /// Sends messages of these sizes at once, which must be confirmed and arrive whole and in order.
    fn burst(&self, sizes: impl Iterator<Item = usize>) {
        let to = self.receiver.address();
        let text = |(index, size)| format!("{index} {}", "x".repeat(size));
        let texts: Vec<_> = sizes.enumerate().map(text).collect();
        let send = |text: &String| self.sender.send(Message::chat(&to, text));
        let deliveries: Vec<_> = texts.iter().map(send).collect();
        for (index, text) in texts.iter().enumerate() {
            let message = self.receiver.message();
            let body = message.body().unwrap();
            assert!(
                body == text,
                "expected {index}, found {:?}",
                body.split(' ').next()
            );
        }
        for delivery in deliveries {
            delivery.wait().map_err(|it| it.reason().clone()).unwrap();
        }
    }
}

fn lines_arrive_once_through_a_cut_every_few_kilobytes(server: Server) {
    let rig = Rig::new(server, Transport::StartTls, 30);
    rig.proxy
        .cut_randomly(1, 10, 12_000..20_000, &[Cut::Closed]);
    rig.burst([400; 400].into_iter());
    assert_eq!(rig.proxy.cuts().len(), 10);
    rig.burst([1].into_iter());
}

fn fifty_cuts_inside_bursts_of_mixed_sizes_lose_nothing(server: Server) {
    let rig = Rig::new(server, Transport::DirectTls, 30);
    let kinds = [Cut::Closed, Cut::ServerUnaware];
    rig.proxy.cut_randomly(2, 50, 10_000..90_000, &kinds);
    let size = |index: usize| match index % 50 {
        7 => 17_000 + index * 60,
        rest => [20, 300, 1_500, 5_000][rest % 4],
    };
    while rig.proxy.cuts().len() < 50 {
        rig.burst((0..300).map(size));
    }
    rig.burst([1].into_iter());
}

/// Prosody 13.0.1 never answers a `<resume/>` over BOSH.
fn a_bosh_session_is_back_soon_after_its_link_is_lost(server: Server) {
    let rig = Rig::new(server, Transport::SecureBosh, 3);
    let Client::Tokio(handle) = &rig.sender else {
        unreachable!()
    };
    rig.sender
        .find(|event| matches!(event, Event::Online(_)).then_some(()));
    handle.reconnect();
    let mut seen = BTreeSet::new();
    rig.sender.find(|event| match event {
        Event::Online(_) | Event::Resumed => Some(()),
        Event::Retrying { attempt, .. } => {
            assert!(seen.insert(attempt), "it keeps trying to resume");
            None
        }
        _ => None,
    });
    rig.sender.run(Ping::server()).unwrap();
    rig.burst([1].into_iter());
}
