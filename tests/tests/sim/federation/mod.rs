//! Server to server: our server against a scripted one, and against another of ours.

mod conformance;
mod dialback;
mod incoming;
mod network;
mod outgoing;

use std::sync::Arc;
use std::time::Duration;

use tercet::net::{Engine, Input, LinkId, Service, Transport};
use tercet::sasl::ScramHash;
use tercet::server::{Config, Domain, Federation, MemoryUsers, Server};
use tercet::stanza::Condition;
use tercet::testing::Script;
use tercet::xml::Element;
use tercet::{Rng, Stanza};

const TLS: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-tls'";
const SASL: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-sasl'";
const DB: &str = "xmlns='jabber:server:dialback'";

/// A domain with the user `ada`, whose password is `pw`.
fn domain(name: &str) -> Domain {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(&[ScramHash::Sha1], 4096);
    Domain::new(name, Arc::new(users.with_user("ada", "pw").unwrap())).unwrap()
}

fn with_dialback() -> Federation {
    Federation::new().with_dialback(true)
}

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn header(content_ns: &str, attributes: &str) -> String {
    format!(
        "<stream:stream xmlns='{content_ns}' xmlns:stream='http://etherx.jabber.org/streams' \
         xmlns:db='jabber:server:dialback' version='1.0' {attributes}>"
    )
}

/// Our server, with `ada/desk` logged in. The script plays the other server, on the newest link.
struct Rig {
    peer: Script<Server>,
    domain: &'static str,
    ada: LinkId,
}

impl Rig {
    fn new(federation: Federation) -> Self {
        Self::serving("a.test", federation)
    }

    fn serving(name: &'static str, federation: Federation) -> Self {
        let config = Config::new(domain(name))
            .with_federation(federation)
            .with_keepalive(seconds(86_400));
        let mut peer = Script::server(config);
        let ada = peer.log_in(&format!("ada@{name}/desk"), "pw");
        // Moves the script off her link.
        peer.connect(Service::Client, Transport::StartTls);
        peer.cut();
        peer.events();
        Self {
            peer,
            domain: name,
            ada,
        }
    }

    fn input(&mut self, input: Input<'_>) {
        self.peer
            .with(|server, now| server.handle_input(now, input));
    }

    fn send_on(&mut self, link: LinkId, xml: &str) {
        self.input(Input::Bytes(link, xml.as_bytes()));
    }

    /// Takes what was written on an older link, with `[closed]` where it was closed.
    fn text_on(&mut self, link: LinkId) -> String {
        let newest = self.peer.links().pop().unwrap();
        let mut text = self.peer.on(link).take_text();
        if self.peer.link().is_none() {
            text += "[closed]";
        }
        self.peer.on(newest);
        text
    }

    /// Has Ada send a message.
    fn write(&mut self, to: &str, id: &str) {
        let message = format!("<message to='{to}' id='{id}'><body>hi</body></message>");
        self.send_on(self.ada, &message);
    }

    /// Takes what Ada has received.
    fn inbox(&mut self) -> Vec<Stanza> {
        let text = format!("<all>{}</all>", self.text_on(self.ada));
        let all = Element::parse_in(&text, "jabber:client").unwrap();
        let stanzas = all.children().map(|child| child.to_element().try_into());
        stanzas.collect::<Result<_, _>>().unwrap()
    }

    /// Ada has received these errors, and nothing else.
    #[track_caller]
    fn expect_bounces(&mut self, expected: &[(&str, Condition)]) {
        let inbox = self.inbox();
        let found: Vec<_> = (inbox.iter())
            .map(|it| (it.id().unwrap(), it.error().unwrap().condition()))
            .collect();
        assert_eq!(found, expected);
    }

    /// The newest link has ended with this stream error.
    #[track_caller]
    fn expect_end(&mut self, condition: &str) {
        let written = self.peer.take_all();
        let [.., error, _close] = &written[..] else {
            panic!("the stream goes on: {written:?}");
        };
        assert_eq!(error.name(), "error", "{written:?}");
        assert_eq!(error.children().next().unwrap().name(), condition);
        assert_eq!(self.peer.link(), None);
    }

    /// Calls our server over direct TLS as `from`, with a certificate for `names`.
    fn call(&mut self, from: &str, names: &[&str]) -> LinkId {
        self.peer.set_certificate(names);
        let link = self.peer.connect(Service::Server, Transport::DirectTls);
        self.greet(from);
        link
    }

    fn greet(&mut self, from: &str) {
        let attributes = format!("from='{from}' to='{}'", self.domain);
        self.peer.send(&header("jabber:server", &attributes));
    }

    /// Calls, and authenticates by certificate.
    fn call_as(&mut self, from: &str) -> LinkId {
        let link = self.call(from, &[from]);
        (self.peer).send(&format!("<auth {SASL} mechanism='EXTERNAL'>=</auth>"));
        self.peer.find(&format!("<success {SASL}/>"));
        self.greet(from);
        self.peer.take_all();
        link
    }

    /// Answers our server's header with these features.
    #[track_caller]
    fn offer(&mut self, features: &str) {
        let from = self.domain;
        (self.peer).expect(&format!(
            "<stream:stream from='{from}' to='*' version='1.0' xml:lang='en'/>"
        ));
        self.peer.send(&header("jabber:server", "id='D60000229F'"));
        (self.peer).send(&format!("<stream:features>{features}</stream:features>"));
    }

    /// Takes our server's call through STARTTLS, and then offers these features.
    #[track_caller]
    fn pick_up(&mut self, features: &str) -> LinkId {
        let link = self.peer.link().expect("the server does not call");
        self.offer(&format!("<starttls {TLS}/>"));
        self.peer.expect(&format!("<starttls {TLS}/>"));
        self.peer.send(&format!("<proceed {TLS}/>"));
        self.offer(features);
        link
    }

    /// Takes our server's call, accepts its certificate, and then offers these features.
    #[track_caller]
    fn accept_certificate(&mut self, features: &str) -> LinkId {
        let link = self.pick_up(&external());
        (self.peer).expect(&format!(
            "<auth {SASL} mechanism='EXTERNAL'>YS50ZXN0</auth>"
        ));
        self.peer.send(&format!("<success {SASL}/>"));
        self.offer(features);
        link
    }
}

fn external() -> String {
    format!("<mechanisms {SASL}><mechanism>EXTERNAL</mechanism></mechanisms>")
}

/// A message for Ada, as another server would send it.
fn message_from(sender: &str) -> String {
    format!("<message from='{sender}' to='ada@a.test/desk'><body>hi</body></message>")
}
