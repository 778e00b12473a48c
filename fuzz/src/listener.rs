//! Any bytes on a server's HTTP port, with uploads, BOSH, WebSocket and the monitor behind it.
//!
//! Each response is well-formed and as long as it says. Only the holder of a slot's token stores a
//! file, a stored file cannot run in our origin, no header earns a stranger the metrics, and every
//! connection is closed in the end.
//!
//! A line that begins with `--` ends one write. Its words are for the next: the number of a
//! connection, of which 2 is a trusted proxy's, and any of `split`, `wait`, `slow` and `close`.
//! In a write, `{path}` and `{token}` are those of a slot for 10 bytes, `{sid}` is the last BOSH
//! session's, `{length}` that of what follows the first empty line, and each line ends in CRLF.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tercet::net::{Engine, Incoming, Input, LinkId, Output, Service, Transport};
use tercet::server::{Config, MemoryFiles, Server, Uploads};
use tercet::testing::{AnyUser, environment};
use tercet::transport::{Monitor, Stack, TlsConfig};

const PEERS: [[u8; 4]; 4] = [
    [192, 0, 2, 1],
    [192, 0, 2, 2],
    [10, 0, 0, 1],
    [127, 0, 0, 1],
];

struct Bench {
    stack: Stack<Server>,
    now: Instant,
    links: BTreeMap<LinkId, Connection>,
}

#[derive(Default)]
struct Connection {
    peer: usize,
    received: Vec<u8>,
    is_closed: bool,
    /// By the client.
    is_cut: bool,
    has_head: bool,
}

pub fn check(data: &[u8]) {
    let mut bench = Bench::new();
    let (path, token) = bench.slot();
    let (mut current, mut has_token) = ([None; 4], false);
    for piece in split(data, b"\n--").take(24) {
        let mut halves = piece.splitn(2, |byte| *byte == b'\n');
        let words = String::from_utf8_lossy(halves.next().unwrap_or_default());
        let peer = words
            .bytes()
            .find(u8::is_ascii_digit)
            .map_or(0, |it| usize::from(it % 4));
        let link = match current[peer] {
            Some(link) if !bench.links[&link].is_closed => link,
            _ => *current[peer].insert(bench.connect(peer, Transport::Bosh)),
        };
        let mut bytes = replace(halves.next().unwrap_or_default(), "\n", "\r\n");
        has_token |= find(&bytes, b"{token}").is_some();
        for (name, value) in [
            ("{path}", &path),
            ("{token}", &token),
            ("{sid}", &bench.sid()),
        ] {
            bytes = replace(&bytes, name, value);
        }
        let length = find(&bytes, b"\r\n\r\n").map_or(0, |it| bytes.len() - it - 4);
        let bytes = replace(&bytes, "{length}", &length.to_string());
        bench.links.get_mut(&link).unwrap().has_head |= find(&bytes, b"HEAD").is_some();
        bench.write(link, &words, &bytes);
    }
    bench.wait(Duration::from_secs(1000));
    for connection in bench.links.values() {
        super::trace(format_args!(
            "{}",
            String::from_utf8_lossy(&connection.received)
        ));
        assert!(connection.is_closed, "a connection stays open");
        connection.assert_responses(has_token);
    }
}

impl Bench {
    fn new() -> Self {
        let uploads = Uploads::new(
            "up.a.test",
            "http://a.test/up",
            Arc::new(MemoryFiles::new()),
        );
        let config = Config::new(AnyUser::domain("a.test")).with_uploads(uploads.unwrap());
        let now = Instant::now();
        let server = Server::new(config.with_plaintext_allowed(true), environment(now, 0));
        let mut stack = Stack::new(server, TlsConfig::new(), environment(now, 1))
            .with_trusted_proxy("10.0.0.0/8".parse().unwrap());
        let monitor = Monitor::new().with_metrics(|it| it.gauge("own", "Of the application", 1.0));
        stack.set_monitor(monitor.with_metrics_reader("2001:db8::/32".parse().unwrap()));
        let links = BTreeMap::new();
        Self { stack, now, links }
    }

    fn connect(&mut self, peer: usize, transport: Transport) -> LinkId {
        let incoming = Incoming::new(
            Service::Client,
            transport,
            (IpAddr::from(PEERS[peer]), 1).into(),
        );
        let link = self.stack.accept(self.now, incoming).unwrap();
        self.links.insert(
            link,
            Connection {
                peer,
                ..Connection::default()
            },
        );
        self.tell(Input::Wake);
        link
    }

    /// Logs Ada in, and gives the path and the token of her slot.
    fn slot(&mut self) -> (String, String) {
        let link = self.connect(0, Transport::StartTls);
        let header = "<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams' to='a.test' version='1.0'>";
        for text in [
            header,
            "<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>AGFkYQBzZWNyZXQ=</auth>",
            header,
            "<iq type='set' id='1'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>",
            "<iq type='get' id='2' to='up.a.test'><request xmlns='urn:xmpp:http:upload:0' filename='a.html' size='10' content-type='text/html'/></iq>",
        ] {
            self.tell(Input::Bytes(link, text.as_bytes()));
        }
        let received = self.links.remove(&link).unwrap().received;
        let after = |start| after(&received, start).expect("a slot");
        (after("http://a.test"), after("Bearer "))
    }

    fn sid(&self) -> String {
        let mut all = self.links.values().rev();
        (all.find_map(|it| after(&it.received, " sid='"))).unwrap_or_default()
    }

    fn write(&mut self, link: LinkId, words: &str, bytes: &[u8]) {
        if words.contains("slow") {
            self.tell(Input::Congested(link));
        }
        for read in bytes.chunks(if words.contains("split") {
            7
        } else {
            usize::MAX
        }) {
            self.tell(Input::Bytes(link, read));
        }
        if words.contains("wait") {
            self.wait(Duration::from_secs(70));
        }
        if words.contains("close") {
            let connection = self.links.get_mut(&link).unwrap();
            (connection.is_closed, connection.is_cut) = (true, true);
            self.tell(Input::Closed(link, None));
        } else if words.contains("slow") {
            self.tell(Input::Drained(link));
        }
    }

    fn tell(&mut self, input: Input<'_>) {
        self.stack.handle_input(self.now, input);
        while let Some(output) = self.stack.poll_output() {
            match output {
                Output::Send(link, bytes) if let Some(connection) = self.links.get_mut(&link) => {
                    assert!(
                        connection.is_cut || !connection.is_closed,
                        "a write after the end"
                    );
                    connection.received.extend(bytes);
                }
                Output::Close(link) | Output::Abort(link) => {
                    self.links.entry(link).and_modify(|it| it.is_closed = true);
                }
                Output::Work(job) => {
                    job.run();
                    self.stack.handle_input(self.now, Input::Wake);
                }
                _ => {}
            }
        }
        while self.stack.poll_event().is_some() {}
        if self.stack.poll_timeout().is_some_and(|due| due <= self.now) {
            self.wait(Duration::ZERO);
        }
    }

    fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(due) = self.stack.poll_timeout().filter(|due| *due <= end) {
            self.now = self.now.max(due);
            self.tell(Input::Wake);
        }
        self.now = end;
    }
}

impl Connection {
    fn assert_responses(&self, has_token: bool) {
        let mut rest = &self.received[..];
        while !rest.is_empty() {
            let end = find(rest, b"\r\n\r\n").expect("a whole head");
            let head = str::from_utf8(&rest[..end]).unwrap().to_ascii_lowercase();
            let mut lines = head.split("\r\n");
            let status = &lines
                .next()
                .unwrap()
                .strip_prefix("http/1.1 ")
                .expect("a status")[..3];
            let headers =
                BTreeMap::from_iter(lines.map(|it| it.split_once(": ").expect("a header")));
            assert!(
                !head.replace("\r\n", "").contains(char::is_control),
                "{head}"
            );
            if status == "101" {
                return;
            }
            assert!(
                has_token || status != "201",
                "a file is stored without the token"
            );
            if headers
                .get("content-type")
                .is_some_and(|it| it.contains("html"))
            {
                assert!(
                    headers["content-security-policy"].contains("sandbox"),
                    "{head}"
                );
            }
            rest = &rest[end + 4..];
            let length = match status {
                "100" | "204" | "304" => 0,
                _ if self.has_head && (rest.is_empty() || rest.starts_with(b"HTTP/1.1 ")) => 0,
                _ => headers["content-length"].parse().unwrap(),
            };
            let Some((body, next)) = rest.split_at_checked(length) else {
                return assert!(self.is_cut, "a body is shorter than it says: {head}");
            };
            if headers
                .get("content-type")
                .is_some_and(|it| it.starts_with("text/xml"))
                && length > 0
            {
                str::from_utf8(body)
                    .unwrap()
                    .parse::<tercet::xml::Element>()
                    .unwrap();
            }
            assert!(
                self.peer >= 2 || find(body, b"# TYPE").is_none(),
                "a stranger has the metrics"
            );
            let is_last = headers.get("connection") == Some(&"close");
            assert!(!is_last || next.is_empty(), "a response after the last");
            rest = next;
        }
    }
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|it| it == part)
}

fn split<'a>(bytes: &'a [u8], separator: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(bytes);
    std::iter::from_fn(move || {
        let (all, end) = (rest?, find(rest?, separator));
        rest = end.map(|it| &all[it + separator.len()..]);
        Some(&all[..end.unwrap_or(all.len())])
    })
}

fn replace(bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    Vec::from_iter(split(bytes, old.as_bytes())).join(new.as_bytes())
}

/// What follows `start`, up to the end of that attribute or text.
fn after(bytes: &[u8], start: &str) -> Option<String> {
    let rest = split(bytes, start.as_bytes()).nth(1)?;
    let value = rest.split(|byte| b"'\"<".contains(byte)).next()?;
    String::from_utf8(value.into()).ok()
}
