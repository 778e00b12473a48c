//! A client in a stack with a proxy, whose part the test plays.

use std::net::SocketAddr;
use std::time::Duration;

use super::text;
use crate::client::{Client, Config};
use crate::net::{Answer, Engine, Input, LinkError, LinkErrorKind, LinkId, Output, Query};
use crate::testing::environment;
use crate::transport::{Proxy, ProxyError, Stack, TlsConfig};
use crate::{Address, ConnectionError, Entity, Instant};

struct Rig {
    stack: Stack<Client>,
    now: Instant,
    /// The last connection to the proxy.
    link: LinkId,
    open: Vec<LinkId>,
}

impl Rig {
    fn new(proxy: Proxy, config: Config) -> Self {
        let now = Instant::now();
        let client = Client::new(config, environment(now, 1));
        let stack = Stack::new(client, TlsConfig::new(), environment(now, 2));
        Self {
            stack: stack.with_user_agent("Probe\r\n1").with_proxy(proxy),
            now,
            link: LinkId::from(0),
            open: Vec::new(),
        }
    }

    fn to(server: &str, proxy: &str) -> Self {
        let config = config("example.test").with_server(server.parse().unwrap());
        Self::new(proxy.parse().unwrap(), config)
    }

    /// Returns what is written on the last link. Only the proxy may be looked up or connected to.
    fn written(&mut self) -> Vec<u8> {
        let (mut written, proxy) = (Vec::new(), SocketAddr::from(([192, 0, 2, 1], 9)));
        loop {
            let input = match self.stack.poll_output() {
                Some(Output::Resolve(id, query)) => {
                    assert_eq!(query, Query::Addresses("proxy.test".into()));
                    Input::Resolved(id, Ok(Answer::Addresses(vec![proxy.ip()])))
                }
                Some(Output::Connect(link, address)) => {
                    assert_eq!(address, Some(proxy));
                    (self.link, written) = (link, Vec::new());
                    self.open.push(link);
                    Input::Connected(link)
                }
                Some(Output::Send(link, bytes)) => {
                    assert!(self.open.contains(&link));
                    written.extend(bytes.into_iter().filter(|_| link == self.link));
                    continue;
                }
                Some(Output::Abort(link) | Output::Close(link)) => {
                    self.open.retain(|open| *open != link);
                    continue;
                }
                Some(other) => panic!("{other:?}"),
                None if self.stack.poll_timeout().is_some_and(|due| due <= self.now) => Input::Wake,
                None => return written,
            };
            self.stack.handle_input(self.now, input);
        }
    }

    /// Answers a byte at a time, and returns what is written next.
    fn answer(&mut self, bytes: impl AsRef<[u8]>) -> Vec<u8> {
        for byte in bytes.as_ref().chunks(1) {
            (self.stack).handle_input(self.now, Input::Bytes(self.link, byte));
        }
        self.written()
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.written();
    }

    fn error(&self) -> Option<&ConnectionError> {
        self.stack.engine().last_error()
    }
}

fn config(domain: &str) -> Config {
    Config::new(Address::new(&format!("kit@{domain}")).unwrap(), "secret")
}

const SOCKS: &str = "socks5://proxy.test:9";
const SOCKS_LOGIN: &str = "socks5h://k%40t:hunter%3A2@proxy.test:9";
const HTTP: &str = "http://proxy.test:9";
const HTTP_LOGIN: &str = "http://k%40t:hunter%3A2@proxy.test:9/";
const CONNECTED: &[u8] = b"\x05\0\0\x01\0\0\0\0\0\0";

#[test]
fn urls_are_read_and_nothing_shows_the_password() {
    for (typed, shown) in [
        ("SOCKS5H://Proxy.test", "socks5://proxy.test:1080"),
        ("socks5://kit:hunter2@[::1]:9050/", "socks5://[::1]:9050"),
        ("http://hunter2@a.test", "http://a.test:80"),
        ("http://kit:a@hunter2/#?@a.test:3128", "http://a.test:3128"),
    ] {
        let proxy: Proxy = typed.parse().unwrap();
        assert_eq!(proxy.to_string(), shown);
        assert!(!format!("{proxy:?}").contains("hunter"));
    }
    for (typed, error) in [
        ("kit:hunter2@a.test", ProxyError::Scheme),
        ("https://a.test", ProxyError::Scheme),
        ("socks4://a.test", ProxyError::Scheme),
        ("socks5://kit:hunter2", ProxyError::Port),
        ("socks5://kit:hunter2@", ProxyError::Host),
        ("http://a.test/proxy.pac", ProxyError::Path),
        ("http://kit:%ff@a.test", ProxyError::Credentials),
    ] {
        assert_eq!(typed.parse::<Proxy>(), Err(error));
    }
}

#[test]
fn socks_is_given_the_login_and_the_name_or_address() {
    let ipv6 = [&[4][..], &[0; 15], &[1]].concat();
    for (server, target, reply) in [
        (
            "bücher.test:7",
            &b"\x03\x12xn--bcher-kva.test"[..],
            CONNECTED,
        ),
        (
            "192.0.2.2:7",
            b"\x01\xc0\0\x02\x02",
            b"\x05\0\0\x03\x01a\0\0",
        ),
        ("[::1]:7", &ipv6, &[&[5, 0, 0], &ipv6[..], &[0, 0]].concat()),
    ] {
        let mut rig = Rig::to(server, SOCKS_LOGIN);
        assert_eq!(rig.written(), [5, 2, 0, 2]);
        assert_eq!(rig.answer([5, 2]), b"\x01\x03k@t\x08hunter:2");
        assert_eq!(rig.answer([1, 0]), [&[5, 1, 0], target, &[0, 7]].concat());
        assert!(text(rig.answer(reply)).contains("<stream:stream "));
    }
}

#[test]
fn connect_is_given_the_login_and_what_follows_its_answer_is_the_servers() {
    let mut rig = Rig::to("a.test:7", HTTP_LOGIN);
    assert_eq!(
        text(rig.written()),
        "CONNECT a.test:7 HTTP/1.1\r\nHost: a.test:7\r\n\
         Proxy-Authorization: Basic a0B0Omh1bnRlcjoy\r\nUser-Agent: Probe  1\r\n\r\n"
    );
    let answer = "HTTP/1.0 200 OK\r\nContent-Length: 9\r\n\r\n\
        <s:stream xmlns='jabber:client' xmlns:s='http://etherx.jabber.org/streams' version='1.0'>\
        <s:features><starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/></s:features>";
    (rig.stack).handle_input(rig.now, Input::Bytes(rig.link, answer.as_bytes()));
    assert!(text(rig.written()).contains("<starttls "));
}

#[test]
fn each_refusal_names_its_cause_and_says_whether_to_retry() {
    let long = format!("socks5://kit:{}@proxy.test:9", "hunter".repeat(50));
    let ntlm = b"HTTP/1.1 407 No\r\nProxy-Authenticate: NTLM\r\n\r\n";
    let cases: [(&str, &[u8], &str, bool); 14] = [
        (SOCKS, b"\x05\xff", "wants a login", false),
        (SOCKS, b"\x05\x02", "wants a login", false),
        (
            SOCKS_LOGIN,
            b"\x05\x02\x01\x01",
            "not accept the user",
            false,
        ),
        (&long, b"\x05\x02", "no password over 255", false),
        (SOCKS, b"\x05\0\x05\x02", "rules forbid", false),
        (SOCKS, b"\x05\0\x05\x05", "was refused", true),
        (SOCKS, b"\x05\0\x05\0\0\x09\0", "not answer in SOCKS5", true),
        (SOCKS, b"HTTP/1.1 400", "not answer in SOCKS5", true),
        (HTTP, b"\x05\xff", "not answer in HTTP", true),
        (HTTP, b"HTTP/1.1 407 No\r\n\r\n", "wants a login", false),
        (
            HTTP_LOGIN,
            b"HTTP/1.1 407 No\r\n\r\n",
            "not accept the",
            false,
        ),
        (HTTP_LOGIN, ntlm, "other than Basic", false),
        (HTTP, b"HTTP/1.1 403 No\r\n\r\n", "only port 443", false),
        (HTTP, b"HTTP/1.1 503 No\r\n\r\n", "status 503", true),
    ];
    for (proxy, answer, cause, is_transient) in cases {
        let mut rig = Rig::to("a.test", proxy);
        rig.written();
        rig.answer(answer);
        let error = rig.error().expect(cause);
        let shown = format!("{error} {error:?}");
        assert!(
            shown.contains(cause) && !shown.contains("hunter"),
            "{shown}"
        );
        assert_eq!((error.is_transient(), rig.open.len()), (is_transient, 0));
    }
}

#[test]
fn a_proxy_that_is_down_is_named_and_not_gone_around() {
    let mut rig = Rig::to("a.test", "socks5://192.0.2.1:9");
    let link = loop {
        match rig.stack.poll_output() {
            Some(Output::Connect(link, _)) => break link,
            _ => rig.stack.handle_input(rig.now, Input::Wake),
        }
    };
    let refused = LinkError::new(LinkErrorKind::Refused, "refused");
    (rig.stack).handle_input(rig.now, Input::Closed(link, Some(refused)));
    let error = rig.error().unwrap().to_string();
    assert!(error.ends_with("cannot reach the proxy socks5://192.0.2.1:9: refused"));
    rig.wait(1);
    assert_eq!(rig.open.len(), 1);
}

#[test]
fn a_proxy_has_to_greet_promptly_and_may_take_long_to_reach_an_onion_service() {
    for (server, greets, seconds, cause) in [
        ("a.test", false, 10, "does not answer: are the scheme"),
        ("a.test", true, 30, "through the proxy timed out"),
        ("192.0.2.2", true, 30, "through the proxy timed out"),
        ("a.onion", true, 120, "through the proxy timed out"),
    ] {
        let mut rig = Rig::to(server, SOCKS);
        rig.written();
        if greets {
            rig.answer([5, 0]);
        }
        rig.wait(seconds - 1);
        assert!(rig.error().is_none());
        rig.wait(1);
        assert!(rig.error().unwrap().to_string().contains(cause));
        assert!(rig.open.is_empty());
    }
}

#[test]
fn discovery_tries_the_domain_and_its_host_meta_and_asks_no_name_server() {
    let with_server = |proxy: Proxy| proxy.with_name_server(([192, 0, 2, 53], 53).into());
    let proxy: Proxy = HTTP.parse().unwrap();
    for (domain, proxy) in [("a.test", proxy.clone()), ("a.onion", with_server(proxy))] {
        let mut rig = Rig::new(proxy, config(domain));
        assert!(text(rig.written()).starts_with(&format!("CONNECT {domain}:5222 ")));
        let next = rig.answer("HTTP/1.1 403 No\r\n\r\n");
        assert!(text(next).starts_with(&format!("CONNECT {domain}:443 ")));
        rig.answer("HTTP/1.1 403 No\r\n\r\n");
        let error = rig.error().unwrap().to_string();
        let hints = error.matches("SRV records are not looked up").count();
        assert_eq!(hints, usize::from(domain == "a.test"), "{error}");
    }
}

#[test]
fn a_name_server_behind_the_proxy_is_asked_for_srv_records_and_done_without() {
    let proxy: Proxy = HTTP.parse().unwrap();
    let proxy = proxy.with_name_server(([192, 0, 2, 53], 53).into());
    let mut rig = Rig::new(proxy, config("a.test"));
    assert!(text(rig.written()).starts_with("CONNECT 192.0.2.53:53 "));
    let mut reply = rig.answer("HTTP/1.1 200 OK\r\n\r\n");
    assert!(text(reply.clone()).contains("\x0c_xmpp-client\x04_tcp\x01a\x04test"));
    reply.extend(b"\xc0\x0c\0\x21\0\x01\0\0\0\0\0\x0e\0\0\0\0\0\x07\x01b\x04test\0");
    (reply[1], reply[4], reply[9]) = (reply.len() as u8 - 2, 0x81, 1);
    rig.answer(reply);
    // The other query is never answered.
    rig.now += Duration::from_secs(2);
    assert!(text(rig.written()).starts_with("CONNECT b.test:7 "));
    assert_eq!(rig.open.len(), 2);
    rig.wait(28);
    assert_eq!(rig.open, [rig.link]);
}
