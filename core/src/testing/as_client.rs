//! A client's and a component's part in logging in to a server, ready made.

use super::Script;
use crate::net::{LinkId, Service, Transport};
use crate::sasl::legacy_digest;
use crate::server::{Config, Server};
use crate::stream::{ns, sasl_data};
use crate::xml::Element;

impl Script<Server> {
    /// A server that nobody has connected to yet.
    ///
    /// ```
    /// use tercet::server::Config;
    /// use tercet::testing::{AnyUser, Script};
    ///
    /// let mut script = Script::server(Config::new(AnyUser::domain("example.org")));
    /// let ada = script.log_in("ada@example.org/desk", "secret");
    /// let bo = script.log_in("bo@example.org/desk", "secret");
    /// script.on(ada).send("<message to='bo@example.org/desk'><body>Hello</body></message>");
    /// script.on(bo).expect_all_like("<message from='ada@example.org/desk'/>");
    /// ```
    pub fn server(config: Config) -> Self {
        Self::new(|environment| Server::new(config, environment))
    }

    /// Connects as a client over direct TLS, and opens a stream to `domain`. Returns the link and
    /// the server's features.
    #[track_caller]
    pub fn open_stream(&mut self, domain: &str) -> (LinkId, Element) {
        let link = self.connect(Service::Client, Transport::DirectTls);
        (link, self.greet(domain))
    }

    /// Connects and authenticates as `account` by PLAIN, and stops before binding.
    #[track_caller]
    pub fn log_in_unbound(&mut self, account: &str, password: &str) -> LinkId {
        let (user, domain) = account.split_once('@').expect("an account");
        let (link, _) = self.open_stream(domain);
        let data = sasl_data::encode(Some(format!("\0{user}\0{password}").as_bytes()));
        let sasl = ns::SASL;
        self.send(&format!(
            "<auth xmlns='{sasl}' mechanism='PLAIN'>{data}</auth>"
        ));
        self.on(link).expect(&format!("<success xmlns='{sasl}'/>"));
        self.greet(domain);
        link
    }

    /// Connects, authenticates and binds the full `address`. It sends no presence.
    #[track_caller]
    pub fn log_in(&mut self, address: &str, password: &str) -> LinkId {
        let (account, resource) = address.split_once('/').expect("a full address");
        let link = self.log_in_unbound(account, password);
        let iq = |kind, name, text| {
            let bind = Element::new("bind", ns::BIND).with_text_child(name, ns::BIND, text);
            format!("<iq type='{kind}' id='bind'>{bind}</iq>")
        };
        self.send(&iq("set", "resource", resource));
        self.on(link).expect_all_like(&iq("result", "jid", address));
        link
    }

    /// Connects and authenticates as the component `name`.
    #[track_caller]
    pub fn log_in_component(&mut self, name: &str, secret: &str) -> LinkId {
        let link = self.connect(Service::Component, Transport::StartTls);
        self.send(&header(ns::COMPONENT, &format!("to='{name}'")));
        let header = self.take();
        let digest = legacy_digest(header.attr("id").expect("a stream id"), &secret.into());
        self.send(&format!("<handshake>{}</handshake>", digest.expose()));
        self.on(link).expect("<handshake/>");
        link
    }

    #[track_caller]
    fn greet(&mut self, domain: &str) -> Element {
        self.send(&header(ns::CLIENT, &format!("to='{domain}' version='1.0'")));
        self.expect_all_like("<stream:features/>").remove(0)
    }
}

fn header(content_ns: &str, attributes: &str) -> String {
    let streams = ns::STREAMS;
    format!("<stream:stream xmlns='{content_ns}' xmlns:stream='{streams}' {attributes}>")
}
