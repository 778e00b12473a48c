//! The peers start, and their switches do what they say. No Tercet engine takes part.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream, UdpSocket};
use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use tercet::net::{SrvRecord, Transport};
use tercet::xml::Element;
use tercet_tests::clients::{self, RawClient};
use tercet_tests::dns::Dns;
use tercet_tests::peers::solve_captcha;
use tercet_tests::process::Process;
use tercet_tests::{Account, PATIENCE, Peer, Server, each_server, wait_until};

each_server!(
    independent_clients_talk_through_the_shared_peer,
    a_token_logs_in,
    switches_take_effect_and_accounts_survive_a_crash,
);
each_server!(async the_web_endpoints_answer);

fn independent_clients_talk_through_the_shared_peer(server: Server) {
    let peer = server.shared();
    let (kit, bot) = (peer.account("kit"), peer.account("bot"));
    let mut echo = clients::slixmpp("echo.py", &bot, &[]);
    clients::send_with_go_sendxmpp(&kit, bot.address().as_str(), "1 < 2 ü");
    assert_eq!(echo.next_line(), format!("ECHO {} 1 < 2 ü", kit.address()));

    let bo = peer.account("bo");
    let mut listener = clients::GoSendxmppListener::start(&bo);
    echo.send_line(&format!("{} hello", bo.address()));
    assert_eq!(
        listener.next_message(),
        (bot.address().to_string(), "hello".into())
    );
    echo.finish();
}

async fn the_web_endpoints_answer(server: Server) {
    let body = "<body rid='1' to='localhost' wait='5' hold='1' ver='1.6' xmpp:version='1.0' \
        xmlns='http://jabber.org/protocol/httpbind' xmlns:xmpp='urn:xmpp:xbosh'/>";
    let post = format!("Content-Length: {}\r\n\r\n{body}", body.len());
    let upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
        Sec-WebSocket-Protocol: xmpp\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
    for (transport, method, rest, status) in [
        (Transport::Bosh, "POST", post.as_str(), "200"),
        (Transport::WebSocket, "GET", upgrade, "101"),
    ] {
        let url = server.shared().endpoint(transport);
        let (host, path) = (url.authority(), url.path());
        let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, url.port())).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(socket, "{method} {path} HTTP/1.1\r\nHost: {host}\r\n{rest}").unwrap();
        let line = BufReader::new(socket).lines().next().unwrap().unwrap();
        assert_eq!(line.split(' ').nth(1), Some(status), "{url}");
    }
}

fn a_token_logs_in(server: Server) {
    let peer = server.shared();
    let kit = peer.account("kit");
    let token = peer.oauth_token(&kit);
    let (mechanism, response) = match server {
        Server::Prosody | Server::Tercet => {
            ("OAUTHBEARER", format!("n,,\x01auth=Bearer {token}\x01\x01"))
        }
        Server::Ejabberd => ("X-OAUTH2", format!("\0{}\0{token}", kit.user())),
    };
    let (mut client, _) = open(peer);
    authenticate(&mut client, mechanism, &response);
}

fn switches_take_effect_and_accounts_survive_a_crash(server: Server) {
    let setup = match server {
        Server::Prosody | Server::Tercet => server.private().with_module("server_contact_info")
            .with_config("contact_info = { abuse = { 'mailto:kit@a.test' } }")
            .with_host_config("disable_sasl_mechanisms = { 'OAUTHBEARER' }"),
        Server::Ejabberd => server.private()
            .with_module("mod_disco server_info: [{modules: all, name: abuse-addresses, urls: ['mailto:kit@a.test']}]")
            .with_config("language: de")
            .with_host_config("disable_sasl_mechanisms: [X-OAUTH2]"),
    };
    let mut peer = setup
        .with_domain("bücher.test")
        .with_scram_hash("SHA-256")
        .with_legacy_auth()
        .with_privilege()
        .with_plaintext()
        .with_queue_limit(20_000)
        .without_stream_management()
        .start();
    let kit = peer.account_with_password("kit", "two words");
    peer.kill();
    assert!(TcpStream::connect(kit.endpoint().authority()).is_err());
    peer.restart();

    let (mut client, features) = open(&peer);
    for (text, is_offered) in [
        (">SCRAM-SHA-256<", true),
        (">SCRAM-SHA-1<", false),
        ("iq-auth", true),
        ("OAUTH", false),
    ] {
        assert_eq!(
            features.to_string().contains(text),
            is_offered,
            "{text} in {features}"
        );
    }
    let features = log_in(&mut client, &kit);
    assert!(
        features.child("sm", "urn:xmpp:sm:3").is_none(),
        "{features}"
    );
    let features = log_in(&mut open(server.shared()).0, &server.shared().admin());
    assert!(
        features.child("sm", "urn:xmpp:sm:3").is_some(),
        "{features}"
    );
    bind(&mut client);
    client.send("<iq type='get' id='d' to='bücher.test'><query xmlns='http://jabber.org/protocol/disco#info'/></iq>");
    assert!(client.receive().to_string().contains("mailto:kit@a.test"));
    peer.stop();
    assert!(TcpStream::connect(kit.endpoint().authority()).is_err());
    // On a busy machine ejabberd may exit before it has told its clients.
    while server == Server::Prosody && client.receive().name() != "error" {}
}

#[test]
#[ignore = "needs Prosody, ejabberd and dnsmasq"]
fn the_peers_federate_and_take_client_certificates() {
    let mut dns = Dns::start();
    let peers = [
        (Server::Prosody, "one.test"),
        (Server::Ejabberd, "two.test"),
    ]
    .map(|(server, domain)| {
        let setup = server.private().with_domain(domain).with_federation(&dns);
        setup.with_client_certificates().start()
    });
    let [mut one, mut two] = peers.each_ref().map(|peer| {
        dns.announce(peer);
        let (kit, identity) = peer.certified_account("kit");
        let mut client = RawClient::connect(peer, kit.address().domain(), Some(&identity));
        client.receive();
        authenticate(&mut client, "EXTERNAL", kit.address().as_str());

        let (mut client, _) = open(peer);
        log_in(&mut client, &peer.account("bo"));
        bind(&mut client);
        client
    });
    for (client, to) in [(&mut one, "two.test"), (&mut two, "one.test")] {
        client.send(&format!(
            "<iq type='get' id='p' to='{to}'><ping xmlns='urn:xmpp:ping'/></iq>"
        ));
        assert_result(&client.receive());
        client.send("<iq type='get' id='q' to='none.test'><ping xmlns='urn:xmpp:ping'/></iq>");
        assert_eq!(client.receive().attr("type"), Some("error"));
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn the_name_server_gives_out_what_was_added() {
    let mut dns = Dns::start();
    dns.add_host("a.test", [127, 0, 0, 7]);
    dns.add_srv("a.test", &SrvRecord::new(1, 2, 3, "b.test"));
    dns.add_srv("n.test", &SrvRecord::new(0, 0, 0, "."));
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let (a, srv) = (1, 33);
    for (label, kind, data) in [
        (b'a', a, &[127, 0, 0, 7][..]),
        (b'a', srv, b"\0\x01\0\x02\0\x03\x01b\x04test\0"),
        (b'n', srv, &[0, 0, 0, 0, 0, 1, 0]),
    ] {
        let header = [0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0];
        let query = [&header[..], &[1, label], b"\x04test\0", &[0, kind, 0, 1]].concat();
        socket.send_to(&query, dns.address()).unwrap();
        let mut answer = [0; 512];
        let length = socket.recv(&mut answer).unwrap();
        assert!(answer[..length].ends_with(data), "{:?}", &answer[..length]);
    }
}

#[test]
#[ignore = "needs ejabberd"]
fn a_captcha_can_be_solved() {
    let peer = Server::Ejabberd.private().with_captcha().start();
    let (mut client, _) = open(&peer);
    client.send("<iq type='get' id='f'><query xmlns='jabber:iq:register'/></iq>");
    let reply = client.receive();
    let query = reply.child("query", "jabber:iq:register").unwrap();
    let image = BASE64_STANDARD.decode(&*query.child_text("data", "urn:xmpp:bob").unwrap());
    let mut fields = query.child("x", "jabber:x:data").unwrap().children();
    let challenge = fields.find(|field| field.attr("var") == Some("challenge"));
    let fields = [
        ("FORM_TYPE", "jabber:iq:register"),
        ("username", "kit"),
        ("password", "secret"),
        (
            "challenge",
            &challenge
                .unwrap()
                .child_text("value", "jabber:x:data")
                .unwrap(),
        ),
        ("ocr", solve_captcha(&image.unwrap())),
    ]
    .map(|(name, value)| format!("<field var='{name}'><value>{value}</value></field>"));
    client.send(&format!(
        "<iq type='set' id='r'><query xmlns='jabber:iq:register'>
           <x xmlns='jabber:x:data' type='submit'>{}</x>
         </query></iq>",
        fields.concat()
    ));
    assert_result(&client.receive());
}

#[test]
#[ignore = "needs Prosody"]
fn a_killed_test_process_leaves_nothing_behind() {
    const IS_VICTIM: &str = "TERCET_TEST_VICTIM";
    if std::env::var_os(IS_VICTIM).is_some() {
        let peer = Server::Prosody.shared();
        let address = peer.endpoint(Transport::StartTls).authority();
        println!("\nPEER {address} {}", peer.dir().display());
        std::io::stdin().lines().next();
        return;
    }
    let mut victim = Process::spawn(
        Command::new(std::env::current_exe().unwrap())
            .args(["--ignored", "--nocapture", "a_killed_test_process_leaves"])
            .env_remove("TERCET_KEEP")
            .env(IS_VICTIM, "1"),
    );
    let line = victim.line_with("PEER ");
    let (address, dir) = line["PEER ".len()..].split_once(' ').unwrap();
    let mut socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    victim.signal("KILL");
    wait_until("its directory is gone", || !Path::new(dir).exists());
    let end = socket.read(&mut [0]).map_err(|error| error.kind());
    assert!(
        matches!(end, Ok(0) | Err(ErrorKind::ConnectionReset)),
        "{end:?}"
    );
}

fn open(peer: &Peer) -> (RawClient, Element) {
    let mut client = RawClient::connect(peer, peer.domain(), None);
    let features = client.receive();
    (client, features)
}

fn log_in(client: &mut RawClient, account: &Account) -> Element {
    authenticate(
        client,
        "PLAIN",
        &format!("\0{}\0{}", account.user(), account.password()),
    )
}

fn bind(client: &mut RawClient) {
    client.send("<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>");
    assert_result(&client.receive());
}

/// Returns the features of the restarted stream.
#[track_caller]
fn authenticate(client: &mut RawClient, mechanism: &str, response: &str) -> Element {
    client.send(&format!(
        "<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='{mechanism}'>{}</auth>",
        BASE64_STANDARD.encode(response)
    ));
    let outcome = client.receive();
    assert_eq!(outcome.name(), "success", "{outcome}");
    client.restart();
    client.receive()
}

#[track_caller]
fn assert_result(reply: &Element) {
    assert_eq!(reply.attr("type"), Some("result"), "{reply}");
}
