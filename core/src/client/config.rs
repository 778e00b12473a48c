use std::sync::Arc;

use super::task::Task;
use super::{State, TaskPrompt, defaults};
use crate::Secret;
use crate::dispatch::Extensions;
use crate::initiator::Options;
use crate::net::{Destination, Endpoint, Service};
use crate::sasl::{BindingMode, BoundBefore, Credentials, Mechanisms};
use crate::stanza::Address;
use crate::xml::Element;

/// Everything that a [`Client`](super::Client) starts from. The defaults are safe: TLS with a
/// verified certificate, the strongest login on offer, stream management, and reconnecting.
#[derive(Debug)]
#[must_use]
pub struct Config {
    pub(super) settings: Settings,
    pub(super) options: Options,
    pub(super) extensions: Extensions,
    pub(super) state: Option<State>,
}

/// What the login depends on.
#[derive(Debug)]
pub(super) struct Settings {
    pub(super) address: Address,
    /// `None` stops before login.
    pub(super) credentials: Option<Credentials>,
    pub(super) destination: Destination,
    pub(super) mechanisms: Mechanisms,
    pub(super) binding: BindingMode,
    pub(super) bound_before: BoundBefore,
    pub(super) tasks: Vec<Task>,
    pub(super) lang: Option<String>,
    pub(super) software: Option<String>,
    pub(super) device: Option<String>,
    pub(super) allows_plaintext: bool,
    pub(super) allows_legacy_auth: bool,
    pub(super) uses_sasl2: bool,
    pub(super) uses_bind2: bool,
    pub(super) uses_tokens: bool,
    pub(super) uses_stream_management: bool,
}

impl Config {
    /// Logs in to `address` with a password. If the address has a resource, that is asked for.
    pub fn new(address: impl Into<Address>, password: impl Into<Secret>) -> Self {
        Self::from_credentials(address, Credentials::password(password))
    }

    /// Logs in with any credentials. For anonymous login, `address` is the domain.
    pub fn from_credentials(address: impl Into<Address>, credentials: Credentials) -> Self {
        let mut config = Self::before_login(address);
        config.settings.credentials = Some(credentials);
        config
    }

    /// Connects to `domain` and stops after TLS, as for registering an account.
    ///
    /// [`Event::Online`](crate::Event::Online) then names the domain. Operations run, but only
    /// requests are sent until one of them calls [`log_in`](crate::dispatch::Session::log_in).
    pub fn before_login(domain: impl Into<Address>) -> Self {
        let address = domain.into();
        Self {
            settings: Settings {
                destination: Destination::discover(address.domain(), Service::Client),
                address,
                credentials: None,
                mechanisms: Mechanisms::default(),
                binding: BindingMode::Auto,
                bound_before: BoundBefore::Never,
                tasks: Vec::new(),
                lang: None,
                software: None,
                device: None,
                allows_plaintext: false,
                allows_legacy_auth: false,
                uses_sasl2: true,
                uses_bind2: false,
                uses_tokens: true,
                uses_stream_management: true,
            },
            options: Options::default(),
            extensions: defaults::extensions(),
            state: None,
        }
    }

    /// The address to log in to.
    pub fn address(&self) -> &Address {
        &self.settings.address
    }

    /// Connects to `endpoint`, and does not look for the server.
    pub fn with_server(self, endpoint: Endpoint) -> Self {
        let domain = self.settings.address.domain();
        let destination = Destination::endpoint(domain, Service::Client, endpoint);
        self.with_destination(destination)
    }

    /// Uses connections that the application makes itself, which lead to `endpoint`.
    pub fn with_supplied_connection(self, endpoint: Endpoint) -> Self {
        let domain = self.settings.address.domain();
        let destination = Destination::supplied(domain, Service::Client, endpoint);
        self.with_destination(destination)
    }

    /// Sets in full how the server is found, timeouts included.
    pub fn with_destination(mut self, destination: Destination) -> Self {
        self.settings.destination = destination;
        self
    }

    /// Permits a stream without TLS, and sending the password over it. STARTTLS is still used
    /// where it is offered.
    pub fn with_plaintext_allowed(mut self, allowed: bool) -> Self {
        self.settings.allows_plaintext = allowed;
        self
    }

    /// Sets the SASL mechanisms, and their order.
    pub fn with_mechanisms(mut self, mechanisms: Mechanisms) -> Self {
        self.settings.mechanisms = mechanisms;
        self
    }

    /// Whether the login is bound to the TLS connection. The default is [`BindingMode::Auto`].
    pub fn with_channel_binding(mut self, mode: BindingMode) -> Self {
        self.settings.binding = mode;
        self
    }

    /// Passes on an earlier process's [`Info::bound_before`](super::Info::bound_before) for this
    /// account. A [`State`] carries the same, and the one that demands more holds.
    pub fn with_bound_before(mut self, bound: BoundBefore) -> Self {
        self.settings.bound_before = bound;
        self
    }

    /// Does the SASL2 task `name` (XEP-0388), such as a second factor, if the server asks for it.
    /// Of several that the server offers, the one that was added first is chosen.
    ///
    /// `respond` is called when the task begins and for each piece of the server's data. It
    /// returns the elements to send, or `None` to give up the login. It runs as a job, so it may
    /// block to ask a person, for up to five minutes.
    pub fn with_task(
        mut self,
        name: impl Into<String>,
        respond: impl Fn(&TaskPrompt) -> Option<Vec<Element>> + Send + Sync + 'static,
    ) -> Self {
        let (name, respond) = (name.into(), Arc::new(respond));
        self.settings.tasks.push(Task { name, respond });
        self
    }

    /// Permits XEP-0078's login where no SASL mechanism is in common. It is off by default.
    pub fn with_legacy_auth(mut self, allowed: bool) -> Self {
        self.settings.allows_legacy_auth = allowed;
        self
    }

    /// Whether to use SASL2 (XEP-0388) where it is offered. It is on by default.
    pub fn with_sasl2(mut self, enabled: bool) -> Self {
        self.settings.uses_sasl2 = enabled;
        self
    }

    /// Whether to use Bind 2 (XEP-0386) where it is offered and the address has no resource.
    ///
    /// It saves two round trips for a new session. It is off by default because the XEP has the
    /// server **discard the account's offline messages**: turn it on if you read the archive.
    pub fn with_bind2(mut self, enabled: bool) -> Self {
        self.settings.uses_bind2 = enabled;
        self
    }

    /// Whether to ask for a login token (XEP-0484), which makes reconnecting quicker. It is on by
    /// default.
    pub fn with_tokens(mut self, enabled: bool) -> Self {
        self.settings.uses_tokens = enabled;
        self
    }

    /// Whether to use stream management (XEP-0198). It is on by default. Without it, pings
    /// confirm what is sent, and no session outlasts its link.
    pub fn with_stream_management(mut self, enabled: bool) -> Self {
        self.settings.uses_stream_management = enabled;
        self
    }

    /// Tells the server that a stanza is handled only when the application calls
    /// [`acknowledge`](super::Client::acknowledge), and not as soon as it takes the event.
    pub fn with_manual_acknowledgement(mut self, enabled: bool) -> Self {
        self.options.acknowledges_manually = enabled;
        self
    }

    /// The language in which the server should word its errors, such as `de`.
    pub fn with_lang(mut self, lang: impl Into<String>) -> Self {
        self.settings.lang = Some(lang.into());
        self
    }

    /// Names the program in the server's list of the account's clients.
    pub fn with_software(mut self, name: impl Into<String>) -> Self {
        self.settings.software = Some(name.into());
        self
    }

    /// Names the device in the server's list of the account's clients.
    pub fn with_device(mut self, name: impl Into<String>) -> Self {
        self.settings.device = Some(name.into());
        self
    }

    /// Goes on from what an earlier client exported. The state of another account is not used,
    /// and its stanzas come back as [`Event::Undelivered`](crate::Event::Undelivered).
    pub fn with_state(mut self, state: State) -> Self {
        self.state = Some(state);
        self
    }
}

option_methods!(Config);
