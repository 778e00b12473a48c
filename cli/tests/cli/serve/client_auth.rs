//! Federating with a certificate that is for servers only, as those of public authorities are.

use std::fs;

use tercet::ext::ping::Ping;
use tercet::net::SrvRecord;
use tercet::testing::address;
use tercet_tests::certs::{self, Identity};
use tercet_tests::dns::Dns;
use tercet_tests::{Account, Server, each_server};

use super::{PASSWORD, Site};
use crate::support::Run;

each_server!(the_warning_has_a_remedy_that_works);

fn the_warning_has_a_remedy_that_works(server: Server) {
    let mut dns = Dns::start();
    let peer = server.private().with_domain("peer.test");
    let peer = peer.with_federation(&dns).start();
    let site = Site::new("");
    let port = site.ports.address(1).port();
    let record = SrvRecord::new(0, 0, port, "localhost");
    dns.add_srv("_xmpp-server._tcp.ours.test", &record);

    let path = site.dir.join("server.toml");
    let base = fs::read_to_string(&path).unwrap();
    let configure = |identity: &Identity, dialback: bool| {
        let config = format!(
            "ca-file = {:?}\n{base}[[domain]]\nname = 'ours.test'\nscram-iterations = 4096
            [[certificate]]\ncert = {:?}\nkey = {:?}
            [[listener]]\naddress = '127.0.0.1:{port}'\nservice = 'server'
            [federation]\ndialback = {dialback}\nonly = ['peer.test']
            routes = {{ 'peer.test' = 'xmpp://{}' }}",
            certs::ca_file(),
            identity.cert_file,
            identity.key_file,
            peer.federation_address(),
        );
        fs::write(&path, config).unwrap();
        let checked = site.command(&["serve", "--check"]).run();
        checked.fails(0, &[]).stderr
    };
    assert_eq!(configure(&Identity::for_domains(&["ours.test"]), false), "");

    let identity = Identity::without_client_auth("ours.test");
    let warning = configure(&identity, false);
    assert!(warning.contains("clientAuth") && warning.contains("`dialback = true`"));
    site.user(&["add", "ada@ours.test"]).succeeds();
    let port = site.ports.address(0).port();
    let ada = Account::new("ada@ours.test", PASSWORD, port, certs::ca_file());
    let reach = || ada.connect_std().run(Ping::new(address("peer.test")));
    let serving = site.serve();
    tercet_tests::wait_until("it warns", || serving.log().contains(warning.trim()));
    if server == Server::Ejabberd {
        reach().unwrap_err();
    }
    drop(serving);

    assert_eq!(configure(&identity, true), "");
    let _serving = site.serve();
    reach().unwrap();
}
