//! Finding the server through a real name server and a real web server, or not looking at all.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::{Duration, Instant, SystemTime};

use tercet::client::{Client, Config};
use tercet::ext::ping::Ping;
use tercet::net::{
    Answer, Engine, HttpCommand, HttpRequest, Input, LinkErrorKind, Output, Query, SrvRecord,
    Transport,
};
use tercet::{Environment, Event};
use tercet_std::Resolver;
use tercet_tests::dns::Dns;
use tercet_tests::proxy::{Cut, Proxy};
use tercet_tests::{PATIENCE, Ports, Server, each_server};

use super::adapter::{ADAPTERS, Route, block_on};

each_server!(
    srv_records_lead_past_a_dead_target,
    host_meta_is_the_last_resort,
    a_supplied_socket_is_used_once,
    a_connector_serves_every_connection
);

#[test]
#[ignore = "needs dnsmasq"]
fn the_resolver_reads_what_a_name_server_says() {
    let mut dns = Dns::start();
    dns.add_host("both.test", Ipv4Addr::LOCALHOST);
    dns.add_host("both.test", Ipv6Addr::LOCALHOST);
    dns.add_srv("_none._tcp.a.test", &SrvRecord::new(0, 0, 1, "."));
    // Too much for one datagram, so it takes TCP.
    let many: Vec<_> = (1..=4)
        .map(|n| {
            SrvRecord::new(
                n,
                2 * n,
                3 * n,
                &format!("{0}.{0}.{0}.test", n.to_string().repeat(60)),
            )
        })
        .collect();
    many.iter()
        .for_each(|record| dns.add_srv("_many._tcp.a.test", record));

    let dead = Ports::reserve();
    let resolver = tercet_std::Dns::at([dead.address(0), dns.address()]);
    let services = |name: &str| match resolver.resolve(Query::Srv(name.into())) {
        Ok(Answer::Srv(mut records)) => {
            records.sort_by_key(SrvRecord::priority);
            records
        }
        other => panic!("{other:?}"),
    };
    assert_eq!(services("_many._tcp.a.test"), many);
    assert_eq!(services("_none._tcp.a.test")[0].target(), None);
    assert_eq!(services("_missing._tcp.a.test"), []);
    let query = Query::Addresses("both.test".into());
    assert_eq!(
        resolver.resolve(query.clone()),
        Ok(Answer::Addresses(vec![
            Ipv6Addr::LOCALHOST.into(),
            Ipv4Addr::LOCALHOST.into()
        ]))
    );
    assert_eq!(
        tercet_std::Dns::at([dead.address(0)])
            .resolve(query)
            .unwrap_err()
            .kind(),
        LinkErrorKind::Dns
    );
}

fn srv_records_lead_past_a_dead_target(server: Server) {
    let peer = server.private().with_domain("bücher.test").start();
    let (account, dead, mut dns) = (peer.account("kit"), Ports::reserve(), Dns::start());
    dns.add_host("host.test", Ipv4Addr::LOCALHOST);
    dns.add_srv(
        "_xmpps-client._tcp.xn--bcher-kva.test",
        &SrvRecord::new(1, 0, dead.address(0).port(), "host.test"),
    );
    for (service, priority, transport) in [
        ("xmpp", 3, Transport::StartTls),
        ("xmpps", 2, Transport::DirectTls),
    ] {
        let port = peer.endpoint(transport).port();
        dns.add_srv(
            &format!("_{service}-client._tcp.xn--bcher-kva.test"),
            &SrvRecord::new(priority, 0, port, "host.test"),
        );
        for adapter in ADAPTERS {
            let config = Config::new(account.address().clone(), account.password());
            let client = adapter
                .connect(config, account.tls(), Route::Dns(dns.address()))
                .unwrap();
            assert_eq!(
                client.info().endpoint().to_string(),
                format!("{service}://host.test:{port}")
            );
        }
    }
}

/// A client whose web requests go to another port, since a test cannot have 443.
struct Detour(Client, u16);

impl Engine for Detour {
    type Event = Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.0.handle_input(now, input);
    }

    fn poll_output(&mut self) -> Option<Output> {
        Some(match self.0.poll_output()? {
            Output::Http(id, HttpCommand::Start(request)) => {
                let url = request
                    .url()
                    .replacen(".test/", &format!(".test:{}/", self.1), 1);
                Output::Http(id, HttpCommand::Start(HttpRequest::get(url)))
            }
            other => other,
        })
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.0.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.0.poll_timeout()
    }

    fn close(&mut self, now: Instant) {
        self.0.close(now);
    }

    fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

fn host_meta_is_the_last_resort(server: Server) {
    let setup = server.private().with_domain("meta.test");
    let peer = match server {
        Server::Prosody | Server::Tercet => {
            setup.with_host_config("http_host = 'meta.test'").start()
        }
        Server::Ejabberd => setup.start(),
    };
    let (account, dead, mut dns) = (peer.account("kit"), Ports::reserve(), Dns::start());
    dns.add_host("meta.test", Ipv4Addr::LOCALHOST);
    dns.add_srv(
        "_xmpp-client._tcp.meta.test",
        &SrvRecord::new(0, 0, dead.address(0).port(), "meta.test"),
    );
    let engine = || {
        let config = Config::new(account.address().clone(), account.password());
        let environment =
            Environment::new(Instant::now(), SystemTime::now(), tercet_std::random_seed());
        Detour(
            Client::new(config, environment),
            peer.endpoint(Transport::SecureBosh).port(),
        )
    };
    let transport = |detour: &Detour| detour.0.info().map(|info| info.endpoint().transport());
    let resolver = tercet_std::Dns::at([dns.address()]);

    let options = tercet_std::Options::new()
        .with_tls(account.tls())
        .with_resolver(resolver.clone());
    let std = tercet_std::Driver::spawn(engine(), options);
    let options = tercet_tokio::Options::new()
        .with_tls(account.tls())
        .with_resolver(resolver);
    let tokio = block_on(async { tercet_tokio::Driver::spawn(engine(), options) });
    for first in [std.recv_timeout(PATIENCE).ok(), block_on(tokio.recv())] {
        assert!(matches!(first, Some(Event::Online(_))), "{first:?}");
    }
    assert_eq!(
        [std.inspect(transport), tokio.inspect(transport)],
        [Some(Transport::SecureWebSocket); 2]
    );
}

fn a_supplied_socket_is_used_once(server: Server) {
    let account = server.shared().account("kit");
    for adapter in ADAPTERS {
        let proxy = Proxy::to(&account.endpoint());
        let config = account
            .config()
            .with_supplied_connection("xmpp://nowhere.test".parse().unwrap());
        let socket = TcpStream::connect(proxy.address()).unwrap();
        let client = adapter
            .connect(config, account.tls(), Route::Socket(socket))
            .unwrap();
        assert!(client.info().security().is_encrypted());
        client.run(Ping::server()).unwrap();
        proxy.cut_now(Cut::Closed);
        let error = client.find(|event| match event {
            Event::GaveUp(error) => Some(error),
            _ => None,
        });
        assert!(
            error.to_string().contains("the supplied socket is used up"),
            "{error}"
        );

        // An engine that was not told of the socket does not go around it.
        let config = account.config().with_server(proxy.endpoint());
        let error = adapter
            .connect(config, account.tls(), Route::Connector(proxy.address()))
            .unwrap_err();
        assert!(error.to_string().contains("no other is made"), "{error}");
        assert_eq!(proxy.connections(), 1);
    }
}

fn a_connector_serves_every_connection(server: Server) {
    let peer = server.shared();
    for adapter in ADAPTERS {
        for transport in [
            Transport::DirectTls,
            Transport::SecureWebSocket,
            Transport::SecureBosh,
        ] {
            let (account, endpoint) = (peer.account("kit"), peer.endpoint(transport));
            let proxy = Proxy::to(&endpoint);
            // If a BOSH request overtakes one that is repeated, Prosody never answers it, and only
            // a timeout leads to the resumption.
            let config = (account.config().with_supplied_connection(endpoint))
                .with_response_timeout(Duration::from_secs(5));
            let address: SocketAddr = proxy.address();
            let client = adapter
                .connect(config, account.tls(), Route::Connector(address))
                .unwrap();
            let before = (client.address(), proxy.connections());
            proxy.cut_now(Cut::Closed);
            client.run(Ping::server()).unwrap();
            assert!(
                client.address() == before.0 && proxy.connections() > before.1,
                "{transport:?}"
            );
        }
    }
}
