//! The server's part in a client's login, ready made.

use super::Script;
use super::transcript::opening;
use crate::client::{Client, Config};
use crate::stream::ns;
use crate::xml::Element;
use crate::{Entity, Event};

impl Script<Client> {
    /// A client that has just sent its first stream header.
    pub fn client(config: Config) -> Self {
        Self::new(|environment| Client::new(config, environment))
    }

    /// A client that is logged in with a resumable session, whose stanzas are acknowledged as
    /// they come. Its `Online` event is taken; what its extensions sent first is left to expect.
    #[track_caller]
    pub fn online(config: Config) -> Self {
        Self::online_with(config, "")
    }

    /// Like [`online`](Self::online), on a server that also offers these stream `features`.
    #[track_caller]
    pub fn online_with(config: Config, features: &str) -> Self {
        let mut script = Self::client(config);
        script.authenticate(&format!("<sm xmlns='{}'/>{features}", ns::SM));
        script.bind();
        script.expect(&format!("<enable xmlns='{}' resume='true'/>", ns::SM));
        script.set_acknowledging(true);
        script.send(&format!(
            "<enabled xmlns='{}' id='first' resume='true'/>",
            ns::SM
        ));
        let event = script.event();
        assert!(
            matches!(event, Event::Online(_)),
            "expected to be online, found {event:?}"
        );
        script
    }

    /// Plays the server from the client's first header through STARTTLS, and then offers
    /// `features`.
    #[track_caller]
    pub fn secure(&mut self, features: &str) {
        self.open(&format!("<starttls xmlns='{}'/>", ns::TLS));
        self.expect(&format!("<starttls xmlns='{}'/>", ns::TLS));
        self.send(&format!("<proceed xmlns='{}'/>", ns::TLS));
        self.open(features);
    }

    /// Plays the server through STARTTLS and a PLAIN login, and then offers binding and
    /// `features`.
    #[track_caller]
    pub fn authenticate(&mut self, features: &str) {
        let sasl = ns::SASL;
        self.secure(&format!(
            "<mechanisms xmlns='{sasl}'><mechanism>PLAIN</mechanism></mechanisms>"
        ));
        self.expect(&format!("<auth xmlns='{sasl}' mechanism='PLAIN'>*</auth>"));
        self.send(&format!("<success xmlns='{sasl}'/>"));
        self.open(&format!("<bind xmlns='{}'/>{features}", ns::BIND));
    }

    /// Expects a request to bind, and grants the resource that it asks for, or else `desk`.
    #[track_caller]
    pub fn bind(&mut self) {
        let request = self.take();
        let Some(bind) = request.child("bind", ns::BIND) else {
            panic!("expected a request to bind, found {request}");
        };
        let resource = bind
            .child_text("resource", ns::BIND)
            .unwrap_or("desk".into());
        let address = format!("{}/{resource}", self.engine().address().bare_str());
        let bound = Element::new("bind", ns::BIND).with_text_child("jid", ns::BIND, address);
        self.reply(&request, &bound.to_string());
    }

    /// Expects the client's header, and answers with ours and `features`.
    #[track_caller]
    pub fn open(&mut self, features: &str) {
        let header = self.take();
        assert!(
            header.is("stream", ns::STREAMS),
            "expected a header, found {header}"
        );
        self.send(&opening(features));
    }

    /// Breaks the link, refuses to resume, and gives the client a new session.
    #[track_caller]
    pub fn replace_session(&mut self) {
        self.cut();
        self.wait_for_connection();
        self.authenticate(&format!("<sm xmlns='{}'/>", ns::SM));
        self.expect(&format!("<resume xmlns='{}' previd='*' h='*'/>", ns::SM));
        self.send(&format!("<failed xmlns='{}'/>", ns::SM));
        self.bind();
        self.expect(&format!("<enable xmlns='{}' resume='true'/>", ns::SM));
        self.set_acknowledging(true);
        self.send(&format!(
            "<enabled xmlns='{}' id='later' resume='true'/>",
            ns::SM
        ));
    }

    /// Breaks the link, and lets the client resume with everything acknowledged.
    #[track_caller]
    pub fn resume_session(&mut self) {
        let handled = self.peer().counted.expect("stanzas are being acknowledged");
        self.cut();
        self.wait_for_connection();
        self.authenticate(&format!("<sm xmlns='{}'/>", ns::SM));
        let request = self.expect(&format!("<resume xmlns='{}' previd='*' h='*'/>", ns::SM));
        self.peer().counted = Some(handled);
        let resumed = Element::new("resumed", ns::SM)
            .with_attr("previd", request.attr("previd").unwrap_or_default())
            .with_attr("h", handled.to_string());
        self.send(&resumed.to_string());
    }
}
