//! A client that does only as it is told, on a connection without TLS: for a test or a benchmark in
//! which it floods, goes silent or vanishes.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};

use base64::Engine as _;
use tercet::xml::{Element, Item, Limits, Parser};

use crate::PATIENCE;

/// The header of a stream to `localhost`.
pub const HEADER: &str = "<stream:stream xmlns='jabber:client' to='localhost' version='1.0' \
                          xmlns:stream='http://etherx.jabber.org/streams'>";
/// The namespace of stream management.
const SM: &str = "urn:xmpp:sm:3";

/// One connection to a server for `localhost`. Dropping it cuts the connection.
#[derive(Debug)]
pub struct Raw {
    socket: TcpStream,
    parser: Parser,
    unread: Vec<u8>,
    start: usize,
    /// How many stanzas it has read since stream management began.
    handled: u32,
}

impl Raw {
    /// Binds `resource`.
    #[track_caller]
    pub fn log_in(server: SocketAddr, user: &str, password: &str, resource: &str) -> Self {
        let (mut raw, _) = Self::authenticate(server, user, password);
        raw.send(&format!(
            "<iq type='set' id='bind'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'>\
             <resource>{resource}</resource></bind></iq>"
        ));
        let answer = raw.find("iq");
        assert_eq!(answer.attr("type"), Some("result"), "{answer}");
        raw
    }

    /// Stops before binding, and also gives the features that are offered then.
    #[track_caller]
    pub fn authenticate(server: SocketAddr, user: &str, password: &str) -> (Self, Element) {
        let mut raw = Self {
            socket: connect(server),
            parser: Parser::new(Limits::default()),
            unread: Vec::new(),
            start: 0,
            handled: 0,
        };
        let data = base64::prelude::BASE64_STANDARD.encode(format!("\0{user}\0{password}"));
        raw.send(&format!(
            "{HEADER}<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>{data}</auth>"
        ));
        raw.find("features");
        let outcome = raw.take().expect("the stream ended during the login");
        assert_eq!(outcome.name(), "success", "{outcome}");
        raw.parser.restart();
        raw.send(HEADER);
        let features = raw.find("features");
        (raw, features)
    }

    /// Makes the session resumable, and available.
    #[track_caller]
    #[must_use]
    pub fn online(mut self) -> Self {
        self.send(&format!("<enable xmlns='{SM}' resume='true'/>"));
        self.find("enabled");
        self.handled = 0;
        self.send("<presence/>");
        self
    }

    /// The connection, as for another thread to write to.
    pub fn socket(&self) -> &TcpStream {
        &self.socket
    }

    /// Writes `xml`.
    #[track_caller]
    pub fn send(&mut self, xml: &str) {
        self.socket.write_all(xml.as_bytes()).expect("cannot send");
    }

    /// Waits for the next element but `<r/>`. `None` means that the connection has ended.
    #[track_caller]
    pub fn take(&mut self) -> Option<Element> {
        loop {
            let mut rest = &self.unread[self.start..];
            let item = self
                .parser
                .parse(&mut rest)
                .expect("the server sent bad XML");
            self.start = self.unread.len() - rest.len();
            match item {
                Some(Item::Element(element)) if element.is("r", SM) => self.acknowledge(),
                Some(Item::Element(element)) => {
                    self.handled += u32::from(element.ns() == "jabber:client");
                    return Some(element);
                }
                Some(Item::Header(_)) => {}
                Some(_) => return None,
                None => self.read()?,
            }
        }
    }

    /// Skips elements up to one of this name.
    #[track_caller]
    pub fn find(&mut self, name: &str) -> Element {
        loop {
            match self.take() {
                Some(element) if element.name() == name => return element,
                Some(element) => assert_ne!(element.name(), "error", "{element}"),
                None => panic!("the stream ended without <{name}/>"),
            }
        }
    }

    /// Pings the server, and returns the messages that come before the answer.
    #[track_caller]
    pub fn ping(&mut self) -> Vec<Element> {
        self.send("<iq type='get' id='ping' to='localhost'><ping xmlns='urn:xmpp:ping'/></iq>");
        let mut messages = Vec::new();
        loop {
            let element = self.take().expect("the stream ended without an answer");
            match element.name() {
                "iq" if element.attr("id") == Some("ping") => return messages,
                "message" => messages.push(element),
                name => assert_ne!(name, "error", "{element}"),
            }
        }
    }

    fn acknowledge(&mut self) {
        let answer = format!("<a xmlns='{SM}' h='{}'/>", self.handled);
        let _reading_will_tell = self.socket.write_all(answer.as_bytes());
    }

    #[track_caller]
    fn read(&mut self) -> Option<()> {
        let mut buffer = [0; 16 << 10];
        let length = match self.socket.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => panic!("nothing comes"),
            outcome => outcome.ok().filter(|length| *length > 0)?,
        };
        (self.unread, self.start) = (buffer[..length].to_vec(), 0);
        Some(())
    }
}

/// A chat message whose id is `id`.
pub fn chat(to: &str, id: impl std::fmt::Display, body: &str) -> String {
    format!("<message type='chat' to='{to}' id='{id}'><body>{body}</body></message>")
}

/// A connection that gives up after [`PATIENCE`].
#[track_caller]
pub fn connect(server: SocketAddr) -> TcpStream {
    let socket = TcpStream::connect_timeout(&server, PATIENCE).expect("cannot connect");
    socket.set_nodelay(true).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.set_write_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Sends `request` and returns all of the answer.
#[track_caller]
pub fn exchange(server: SocketAddr, request: &str) -> String {
    let (mut socket, mut answer) = (connect(server), String::new());
    socket.write_all(request.as_bytes()).unwrap();
    socket.read_to_string(&mut answer).unwrap();
    answer
}
