//! Through a real SOCKS5 proxy and a real HTTP proxy, with a resolver that must never be asked.

use std::io::Cursor;
use std::net::Ipv4Addr;

use tercet::client::Config;
use tercet::ext::ping::Ping;
use tercet::ext::upload::{Download, Upload};
use tercet::net::{Endpoint, Transport};
use tercet::transport::Proxy;
use tercet::{ConnectionError, Message, component};
use tercet_std::{Component, Options};
use tercet_tests::dns::Dns;
use tercet_tests::middleboxes::{ForwardProxy, Protocol};
use tercet_tests::{Peer, Server, each_server};

use super::adapter::{ADAPTERS, Adapter, Route};

each_server!(every_transport_and_file_goes_through_and_no_name_leaks);

const PROTOCOLS: [Protocol; 2] = [Protocol::Socks5, Protocol::Http];
/// Only the proxies know it.
const DOMAIN: &str = "hidden.onion";

fn every_transport_and_file_goes_through_and_no_name_leaks(server: Server) {
    let setup = server.private().with_domain(DOMAIN);
    let setup = match server {
        Server::Prosody | Server::Tercet => {
            setup.with_host_config(&format!("http_host = '{DOMAIN}'"))
        }
        Server::Ejabberd => setup,
    };
    let (peer, dns) = (setup.start(), Dns::start());
    for (protocol, adapter) in PROTOCOLS
        .into_iter()
        .flat_map(|it| ADAPTERS.map(|by| (it, by)))
    {
        let proxy = ForwardProxy::start(protocol, &[DOMAIN]);
        let account = peer.account("kit");
        let connect = |transport| {
            let direct = peer.endpoint(transport);
            let url = direct.to_string().replacen(direct.host(), DOMAIN, 1);
            let endpoint: Endpoint = url.parse().unwrap();
            let config = account.config().with_server(endpoint.clone());
            let route = Route::Proxy(proxy.url().parse().unwrap(), dns.address());
            let client = adapter.connect(config, account.tls(), route).unwrap();
            client.send(Message::chat(client.address(), "Hello"));
            client.run(Ping::server()).unwrap();
            assert_eq!(client.info().peer(), None);
            proxy.expect_connections(&endpoint.authority(), 1);
            client
        };
        for transport in [
            Transport::DirectTls,
            Transport::SecureWebSocket,
            Transport::SecureBosh,
        ] {
            connect(transport).close();
        }

        let (client, content) = (connect(Transport::StartTls), b"0123456789".repeat(50_000));
        let size = content.len() as u64;
        let upload = Upload::new("a.bin", size, Cursor::new(content.clone()));
        let url = client.run(upload).unwrap().url().to_owned();
        let file = client.run(Download::new(&url, size, Vec::new())).unwrap();
        assert!(file.into_writer() == content);
        let port = url.parse::<Endpoint>().unwrap().port();
        proxy.expect_connections(&format!("127.0.0.1:{port}"), 2);
        client.close();
    }
    assert!(!dns.log().contains("query["), "{}", dns.log());
}

#[test]
#[ignore = "needs Prosody, microsocks and tinyproxy"]
fn srv_records_are_asked_for_through_the_proxy_or_not_at_all() {
    let peer = Server::Prosody.private().with_domain("far.test").start();
    let (account, mut remote, local) = (peer.account("kit"), Dns::start(), Dns::start());
    remote.announce(&peer);
    let connect = |proxy: Proxy| {
        let config = Config::new(account.address().clone(), account.password());
        Adapter::Std.connect(config, account.tls(), Route::Proxy(proxy, local.address()))
    };
    for protocol in PROTOCOLS {
        let running = ForwardProxy::start(protocol, &["xmpp.far.test"]);
        let proxy: Proxy = running.url().parse().unwrap();
        let error = connect(proxy.clone()).unwrap_err().to_string();
        for part in [
            "far.test:5222: the proxy",
            "host-meta",
            "SRV records are not",
        ] {
            assert!(error.contains(part), "{error}");
        }
        let client = connect(proxy.with_name_server(remote.address())).unwrap();
        assert_eq!(client.info().endpoint().host(), "xmpp.far.test");
        running.expect_connections(&remote.address().to_string(), 2);
    }
    assert!(!local.log().contains("query["), "{}", local.log());
    assert!(remote.log().contains("query[SRV]") && !remote.log().contains("query[A"));
}

#[test]
#[ignore = "needs Prosody, microsocks and tinyproxy"]
fn a_proxy_is_found_by_name_and_a_wrong_login_is_final() {
    let (account, mut dns) = (Server::Prosody.shared().account("kit"), Dns::start());
    dns.add_host("proxy.test", Ipv4Addr::LOCALHOST);
    for protocol in PROTOCOLS {
        let proxy = ForwardProxy::start(protocol, &[]);
        let connect = |url: String| {
            let url = url.replace("127.0.0.1", "proxy.test");
            let route = Route::Proxy(url.parse().unwrap(), dns.address());
            Adapter::Tokio.connect(account.config(), account.tls(), route)
        };
        connect(proxy.url()).unwrap().close();
        for (login, cause) in [
            ("kit:hunter3@", "not accept the user"),
            ("", "wants a login"),
        ] {
            let error = connect(proxy.url_with(login)).unwrap_err();
            let shown = format!("{error} {error:?}");
            assert!(
                shown.contains(cause) && !shown.contains("hunter"),
                "{shown}"
            );
            assert!(!error.is_transient());
        }
    }
}

#[test]
#[ignore = "needs Prosody, microsocks and tinyproxy"]
fn a_component_goes_through_and_takes_no_address_for_local() {
    let peer = Server::Prosody.private().start();
    for (protocol, name) in PROTOCOLS.into_iter().zip(["component", "privileged"]) {
        let (proxy, endpoint) = (
            ForwardProxy::start(protocol, &[]),
            peer.component_endpoint(),
        );
        let connect = |allows_plaintext| {
            let config = component::Config::new(
                peer.service(name),
                Peer::COMPONENT_SECRET,
                endpoint.clone(),
            );
            let options = Options::new().with_proxy(proxy.url().parse().unwrap());
            Component::connect(config.with_plaintext_allowed(allows_plaintext), options)
        };
        assert_eq!(connect(false).unwrap_err(), ConnectionError::TlsNotOffered);
        let (component, kit) = (connect(true).unwrap(), peer.account("kit").connect_std());
        component.run(Ping::new(kit.address())).unwrap();
        proxy.expect_connections(&endpoint.authority(), 2);
    }
}
