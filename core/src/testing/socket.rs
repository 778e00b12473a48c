use std::io::{Read, Write};

use super::compare::parse;
use super::transcript::{Transcript, opening, refusal, result};
use crate::stream::ns;
use crate::xml::Element;

/// A [`Script`](super::Script) on a real connection, for testing a program in any language.
///
/// Give it a socket with a read timeout, or a TLS stream. Its calls block.
///
/// ```no_run
/// use tercet::testing::SocketScript;
///
/// fn serve(socket: impl std::io::Read + std::io::Write) {
///     let mut server = SocketScript::new(socket);
///     server.log_in("ada@example.org/desk");
///     server.send("<iq type='get' id='1' from='example.org'><ping xmlns='urn:xmpp:ping'/></iq>");
///     server.find("<iq type='result' id='1' to='example.org'/>");
/// }
/// ```
#[derive(Debug)]
pub struct SocketScript<S> {
    socket: S,
    transcript: Transcript,
}

impl<S: Read + Write> SocketScript<S> {
    /// Plays one end of `socket`.
    pub fn new(socket: S) -> Self {
        Self {
            socket,
            transcript: Transcript::new(),
        }
    }

    /// Gives the socket back, as for putting TLS on it after `<proceed/>`.
    pub fn into_inner(self) -> S {
        self.socket
    }

    /// As [`Script::send`](super::Script::send).
    #[track_caller]
    pub fn send(&mut self, xml: &str) {
        self.send_bytes(self.transcript.fill_in(xml).as_bytes());
    }

    /// Sends bytes, and flushes them.
    #[track_caller]
    pub fn send_bytes(&mut self, bytes: &[u8]) {
        let written = self.socket.write_all(bytes);
        written
            .and_then(|()| self.socket.flush())
            .expect("the other side is there");
    }

    /// Answers `request` with a result, from whom it asked, that holds `payload`.
    #[track_caller]
    pub fn reply(&mut self, request: &Element, payload: &str) {
        self.send_bytes(&result(request, payload));
    }

    /// Answers `request` with an error of type `cancel` and this `condition`.
    #[track_caller]
    pub fn refuse(&mut self, request: &Element, condition: &str) {
        self.send_bytes(&refusal(request, condition));
    }

    /// Waits for the next element, which must match as in [`assert_xml`](super::assert_xml).
    #[track_caller]
    pub fn expect(&mut self, xml: &str) -> Element {
        while self.transcript.is_empty() {
            self.read(xml);
        }
        self.transcript.expect(xml)
    }

    /// Waits for an element that matches, and leaves the others.
    #[track_caller]
    pub fn find(&mut self, xml: &str) -> Element {
        loop {
            match self.transcript.find(xml) {
                Some(element) => return element,
                None => self.read(xml),
            }
        }
    }

    /// Waits for the next element, whatever it is.
    #[track_caller]
    pub fn take(&mut self) -> Element {
        loop {
            match self.transcript.take() {
                Some(element) => return element,
                None => self.read("<anything/>"),
            }
        }
    }

    /// Expects a client's header, and answers with ours and `features`.
    #[track_caller]
    pub fn open(&mut self, features: &str) {
        let header = self.take();
        assert!(
            header.is("stream", ns::STREAMS),
            "expected a header, found {header}"
        );
        self.send(&opening(features));
    }

    /// Plays a server from the client's header on: takes any password by PLAIN, and binds
    /// `address`.
    #[track_caller]
    pub fn log_in(&mut self, address: &str) {
        let sasl = ns::SASL;
        self.open(&format!(
            "<mechanisms xmlns='{sasl}'><mechanism>PLAIN</mechanism></mechanisms>"
        ));
        self.expect(&format!("<auth xmlns='{sasl}' mechanism='PLAIN'>*</auth>"));
        self.send(&format!("<success xmlns='{sasl}'/>"));
        self.open(&format!("<bind xmlns='{}'/>", ns::BIND));
        let request = self.take();
        assert!(
            request.child("bind", ns::BIND).is_some(),
            "expected a request to bind, found {request}"
        );
        let bound = Element::new("bind", ns::BIND).with_text_child("jid", ns::BIND, address);
        self.reply(&request, &bound.to_string());
    }

    #[track_caller]
    fn read(&mut self, wanted: &str) {
        let mut buffer = [0; 4096];
        let outcome = self.socket.read(&mut buffer);
        let Ok(length @ 1..) = outcome else {
            let why =
                outcome.map_or_else(|error| error.to_string(), |_| "the connection ended".into());
            panic!(
                "{why}; expected:\n{:#}\nunread:{}",
                parse(wanted),
                self.transcript.listing()
            );
        };
        self.transcript.read(&buffer[..length], |_| true);
    }
}
