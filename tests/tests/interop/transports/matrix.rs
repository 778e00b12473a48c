use tercet::ext::ping::Ping;
use tercet::net::Transport;
use tercet::sasl::BindingType;
use tercet::{Event, Message};
use tercet_tests::{Server, each_server};

use super::adapter::{ADAPTERS, Route};

tercet_tests::each_stock_server!(starttls, direct_tls, websocket, bosh);
tercet_tests::own_server!(websocket, bosh);
each_server!(
    starttls,
    direct_tls,
    websocket,
    bosh,
    websocket_and_bosh_without_tls
);

fn starttls(server: Server) {
    converse(server.shared(), Transport::StartTls);
}

fn direct_tls(server: Server) {
    converse(server.shared(), Transport::DirectTls);
}

fn websocket(server: Server) {
    converse(server.shared(), Transport::SecureWebSocket);
}

fn bosh(server: Server) {
    converse(server.shared(), Transport::SecureBosh);
}

fn websocket_and_bosh_without_tls(server: Server) {
    let peer = server.private().with_plaintext().start();
    converse(&peer, Transport::WebSocket);
    converse(&peer, Transport::Bosh);
}

/// A client on each adapter logs in, and they write to each other.
fn converse(peer: &tercet_tests::Peer, transport: Transport) {
    let has_tls = !matches!(transport, Transport::WebSocket | Transport::Bosh);
    let clients = ADAPTERS.map(|adapter| {
        let account = peer.account("kit");
        let config = account
            .config()
            .with_server(peer.endpoint(transport))
            .with_plaintext_allowed(!has_tls);
        adapter
            .connect(config, account.tls(), Route::Direct)
            .unwrap()
    });
    for client in &clients {
        let info = client.info();
        let mechanism = info.mechanism().unwrap();
        assert_eq!(info.endpoint().transport(), transport);
        assert_eq!(
            info.security().peer_certificates().next().is_some(),
            has_tls
        );
        assert!(mechanism.starts_with("SCRAM-"), "{mechanism}");
        if !transport.is_framed() && !peer.is_stock() {
            assert!(mechanism.ends_with("-PLUS"), "{mechanism}");
            assert_eq!(info.binding(), Some(BindingType::TlsExporter));
        }
        client.run(Ping::server()).unwrap();
    }

    let long = "ünï <&> 😀 ".repeat(5_000);
    let bodies: Vec<_> = (0..100).map(|n| n.to_string()).chain([long]).collect();
    for (from, to) in [(&clients[0], &clients[1]), (&clients[1], &clients[0])] {
        let deliveries: Vec<_> = bodies
            .iter()
            .map(|body| from.send(Message::chat(to.address(), body)))
            .collect();
        for body in &bodies {
            let message = to.message();
            assert_eq!(message.sender(), Some(&from.address()));
            assert!(message.body().unwrap() == *body);
        }
        deliveries
            .into_iter()
            .for_each(|delivery| delivery.wait().unwrap());
    }
    for client in clients {
        client.close();
        let last = std::iter::from_fn(|| client.recv()).last();
        assert!(matches!(last, Some(Event::Closed)), "{last:?}");
    }
}
