use crate::dispatch::Extensions;
use crate::ext::{disco, ping, time, version};
use crate::initiator::Options;
use crate::net::{Destination, Endpoint, Service};
use crate::{BareAddress, Secret};

/// Everything that a [`Component`](super::Component) starts from.
///
/// By default it answers pings, version and time, and calls itself a `component/generic` in
/// service discovery.
#[derive(Debug)]
#[must_use]
pub struct Config {
    pub(super) settings: Settings,
    pub(super) options: Options,
    pub(super) extensions: Extensions,
}

/// What the handshake and the stream depend on.
#[derive(Debug)]
pub(super) struct Settings {
    pub(super) name: BareAddress,
    pub(super) secret: Secret,
    pub(super) destination: Destination,
    pub(super) allows_plaintext: bool,
    pub(super) allows_any_sender: bool,
    pub(super) shares_domain: bool,
}

impl Config {
    /// Serves the domain of `name` through the component port at `server`.
    ///
    /// The protocol has no STARTTLS, so `xmpp://` is plaintext, and is refused unless it leads to
    /// this machine. With `xmpps://`, the server's certificate must name the component's domain.
    pub fn new(name: BareAddress, secret: impl Into<Secret>, server: Endpoint) -> Self {
        let mut options = Options::default();
        options.dispatch.stamps_sender = true;
        let mut extensions = Extensions::default();
        extensions.insert(ping::Responder::new());
        extensions.insert(disco::Discovery::new(disco::Identity::new(
            "component",
            "generic",
        )));
        extensions.insert(version::Responder::default());
        extensions.insert(time::Responder::new());
        Self {
            settings: Settings {
                destination: Destination::endpoint(name.domain(), Service::Component, server),
                name: name.to_domain(),
                secret: secret.into(),
                allows_plaintext: false,
                allows_any_sender: false,
                shares_domain: false,
            },
            options,
            extensions,
        }
    }

    /// The domain that it serves.
    pub fn address(&self) -> &BareAddress {
        &self.settings.name
    }

    /// Also tries `server`, such as another node of a cluster, when those before it fail.
    pub fn with_fallback(mut self, server: Endpoint) -> Self {
        self.settings.destination = self.settings.destination.with_fallback(server);
        self
    }

    /// Uses connections that the application makes itself, which lead to `endpoint`.
    pub fn with_supplied_connection(self, endpoint: Endpoint) -> Self {
        let domain = self.settings.name.domain();
        let destination = Destination::supplied(domain, Service::Component, endpoint);
        self.with_destination(destination)
    }

    /// Sets in full how the server is reached: the name on its certificate, and timeouts.
    pub fn with_destination(mut self, destination: Destination) -> Self {
        self.settings.destination = destination;
        self
    }

    /// Permits a stream without TLS to another machine, or over a supplied connection.
    pub fn with_plaintext_allowed(mut self, allowed: bool) -> Self {
        self.settings.allows_plaintext = allowed;
        self
    }

    /// Permits senders from other domains, for a server that is set up to take them. Others end
    /// the stream for it, so by default such a stanza is refused before it is queued.
    pub fn with_any_sender(mut self, allowed: bool) -> Self {
        self.settings.allows_any_sender = allowed;
        self
    }

    /// Says that other processes serve the same domain, as ejabberd permits.
    ///
    /// Sends are normally confirmed by an empty message to the component itself, which could then go to
    /// another process. With this, they are confirmed by an iq of no valid type, which the server
    /// refuses on the link that it came on.
    pub fn with_shared_domain(mut self, is_shared: bool) -> Self {
        self.settings.shares_domain = is_shared;
        self
    }
}

option_methods!(Config);
