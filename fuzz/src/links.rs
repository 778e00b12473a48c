//! The test kit's script around a server that can reach no other server.

use std::collections::BTreeSet;
use std::time::Duration;

use tercet::net::{Engine, Input, LinkId, Service, Transport};
use tercet::server::{Config, Server};
use tercet::testing::Script;
use tercet::xml::Element;

pub(super) struct Links {
    script: Script<Server>,
    /// The links that we made. The server has dialed any others.
    ours: BTreeSet<LinkId>,
}

impl Links {
    pub(super) fn new(config: Config) -> Self {
        let mut script = Script::server(config);
        script.set_certificate(&["b.test"]);
        let ours = BTreeSet::new();
        Self { script, ours }
    }

    pub(super) fn connect(&mut self, service: Service, transport: Transport) -> LinkId {
        let link = self.script.connect(service, transport);
        self.ours.insert(link);
        link
    }

    /// Logs `user` in to `example.org`, with the resource `desk`.
    pub(super) fn log_in(&mut self, user: &str) -> LinkId {
        let link = self
            .script
            .log_in(&format!("{user}@example.org/desk"), "secret");
        self.ours.insert(link);
        link
    }

    pub(super) fn is_open(&mut self, link: LinkId) -> bool {
        self.script.on(link).link().is_some()
    }

    /// Also on a closed link, as when the bytes were already on their way.
    pub(super) fn send(&mut self, link: LinkId, bytes: &[u8]) {
        let input = Input::Bytes(link, bytes);
        self.script
            .with(|server, now| server.handle_input(now, input));
        self.settle();
    }

    pub(super) fn cut(&mut self, link: LinkId) {
        self.script.on(link).cut();
        self.settle();
    }

    pub(super) fn wait(&mut self, duration: Duration) {
        self.script.advance(duration);
        self.settle();
    }

    /// What the server has written since the last call.
    pub(super) fn take(&mut self) -> Vec<(LinkId, Element)> {
        let mut written = Vec::new();
        for &link in &self.ours {
            written.extend(
                self.script
                    .on(link)
                    .take_all()
                    .into_iter()
                    .map(|it| (link, it)),
            );
        }
        written
    }

    /// Cuts whatever the server dials, and drops its events.
    fn settle(&mut self) {
        while let Some(dialed) = (self.script.links().into_iter())
            .find(|link| !self.ours.contains(link) && self.is_open(*link))
        {
            self.script.on(dialed).cut();
        }
        self.script.events();
    }
}
