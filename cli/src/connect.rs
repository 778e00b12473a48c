//! From the shared options to a client that is online.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tercet::client::Config;
use tercet::ext::{caps, disco, ping, version};
use tercet::net::{Destination, LinkError, LinkErrorKind, Service};
use tercet::sasl::{BindingMode, BoundBefore, Credentials};
use tercet::stream::ConnectionError;
use tercet::transport::{Roots, TlsConfig};
use tercet::{Entity, Event, Status};
use tercet_tokio::{Client, Dns};

use crate::options::Options;
use crate::{bound, logging, omemo};

impl Options {
    /// The configuration of the account in `--jid`. It may ask for the password.
    pub(crate) fn config(&self) -> Result<Config> {
        let config = self.apply(Config::from_credentials(
            self.account()?,
            self.credentials()?,
        ));
        Ok(match self.channel_binding {
            BindingMode::Off => config,
            _ => config.with_bound_before(bound::read(self)?),
        })
    }

    /// It may ask for the password.
    pub(crate) fn credentials(&self) -> Result<Credentials> {
        match self.kerberos {
            true => crate::kerberos::credentials(),
            false => self.password().map(Credentials::password),
        }
    }

    /// The ways to the server of `domain`.
    pub(crate) fn destination(&self, domain: &str) -> Destination {
        let destination = match self.server.clone() {
            Some(endpoint) => Destination::endpoint(domain, Service::Client, endpoint),
            None => Destination::discover(domain, Service::Client),
        };
        destination
            .with_lookup_timeout(self.timeout)
            .with_connect_timeout(self.timeout)
            .with_upgrade_timeout(self.timeout)
    }

    /// Applies the options to a configuration.
    pub(crate) fn apply(&self, config: Config) -> Config {
        let destination = self.destination(config.address().domain());
        let config = config
            .with_destination(destination)
            .with_plaintext_allowed(self.allow_plaintext)
            .with_channel_binding(self.channel_binding)
            .with_response_timeout(self.timeout)
            .with_request_timeout(self.timeout * 3)
            .with_keepalive(self.timeout * 2)
            .with_backoff(BACKOFF.0, BACKOFF.1)
            .with_software("Tercet")
            // None is saved, so each run would leave one more behind on the server.
            .with_tokens(false)
            // A command adds what it needs. Any other could take stanzas that it has to print.
            .without_extensions()
            .with_extension(ping::Responder::new())
            .with_extension(disco::Discovery::default())
            .with_extension(caps::Capabilities::default())
            .with_extension(version::Responder::default());
        match self.trace {
            true => config.with_observer(logging::trace),
            false => config,
        }
    }

    /// What to trust, and whom to ask for names.
    pub(crate) fn network(&self) -> Result<tercet_tokio::Options> {
        let mut tls = TlsConfig::new();
        if let Some(path) = &self.ca_file {
            let unusable = || format!("cannot use --ca-file {}", path.display());
            let pem = std::fs::read(path).with_context(unusable)?;
            tls = tls.with_roots(Roots::from_pem(pem).with_context(unusable)?);
        }
        if let Some(pin) = self.pin {
            tls = tls.with_pins([pin]);
        }
        let network = tercet_tokio::Options::new().with_tls(tls);
        Ok(match (self.proxy.clone(), self.dns) {
            // The name server lies beyond the proxy, whose own name is the system's to resolve.
            (Some(proxy), Some(dns)) => network.with_proxy(proxy.with_name_server(dns)),
            (Some(proxy), None) => network.with_proxy(proxy),
            (None, _) => network.with_resolver(self.resolver()),
        })
    }

    pub(crate) fn resolver(&self) -> Dns {
        self.dns.map_or_else(Dns::system, |dns| Dns::at([dns]))
    }

    /// Connects, and waits until the client is online. The first failure is final, unless it is
    /// a link that broke halfway.
    pub(crate) async fn connect(&self, config: Config) -> Result<Client> {
        let client = Client::spawn(config, self.network()?);
        let mut breaks = 0;
        loop {
            // This leaves `Event::Online` for the command to take.
            let outcome = client.driver().wait(|engine, _| match engine.status() {
                Status::Connecting => None,
                Status::Online => Some(None),
                // It was online for a moment, and is on its way back.
                _ if engine.info().is_some() => Some(None),
                _ => Some(engine.last_error().cloned()),
            });
            let Some(error) = outcome.await.unwrap_or(Some(ConnectionError::Closed)) else {
                self.remember_binding(&client);
                return Ok(client);
            };
            breaks += 1;
            if breaks > FIRST_BREAKS || !error.is_transient() || !is_break(&error) {
                client.close().await;
                return Err(self.explain(error));
            }
            tokio::time::sleep(BACKOFF.0 * breaks).await;
            client.driver().with(|engine, now| {
                if engine.status() == Status::Waiting {
                    engine.reconnect(now);
                }
            });
        }
    }

    fn remember_binding(&self, client: &Client) {
        let Some(info) = client.info().filter(|it| it.mechanism().is_some()) else {
            return;
        };
        match (self.channel_binding, info.bound_before()) {
            (BindingMode::Off, _) => bound::write(self, BoundBefore::Never),
            (_, BoundBefore::Never) => {}
            (_, bound) => bound::write(self, bound),
        }
    }

    /// Connects, does `work`, and closes the connection however that ends.
    pub(crate) async fn session<T>(
        &self,
        config: Config,
        work: impl AsyncFnOnce(&Client) -> Result<T>,
    ) -> Result<T> {
        let client = self.connect(config).await?;
        let result = work(&client).await;
        client.close().await;
        result
    }

    fn hides_srv_records(&self) -> bool {
        self.proxy.is_some() && self.dns.is_none() && self.server.is_none()
    }

    /// Adds the option that would help.
    pub(crate) fn explain(&self, error: ConnectionError) -> anyhow::Error {
        let says = |words| link_errors(&error).any(|it| it.to_string().contains(words));
        let is_required = self.channel_binding == BindingMode::Require;
        match &error {
            ConnectionError::TlsNotOffered => anyhow!("{error} (--allow-plaintext permits it)"),
            ConnectionError::Login(cause) if cause.is_about_binding() => match is_required {
                true => anyhow!("{error} (--channel-binding require asks for it)"),
                false => anyhow!("{error} (--channel-binding off)"),
            },
            _ if says("not trusted") && self.ca_file.is_none() => {
                anyhow!("{error} (--ca-file names an authority of your own)")
            }
            _ if says("only a pin") => anyhow!("{error} (--pin takes the fingerprint)"),
            ConnectionError::Dial(_) if self.hides_srv_records() => {
                anyhow!("{error} (--server names the server, and --dns a name server to ask)")
            }
            _ => error.into(),
        }
    }
}

/// What to tell the person when the connection changes, or OMEMO has news.
pub(crate) fn news(event: &Event) -> Option<String> {
    match event {
        Event::Lost(error) => Some(format!("{error}; trying again")),
        Event::Resumed => Some("connected again; the session goes on".into()),
        Event::SessionLost => Some("the session cannot be resumed".into()),
        _ => omemo::news(event),
    }
}

/// Whether a link was made and then broke, as opposed to a server that is absent or silent.
fn is_break(error: &ConnectionError) -> bool {
    *error == ConnectionError::Closed || link_errors(error).any(|it| it.kind() == LinkErrorKind::Io)
}

pub(crate) fn link_errors(error: &ConnectionError) -> impl Iterator<Item = &LinkError> {
    let (link, attempts) = match error {
        ConnectionError::Link(error) => (Some(error), &[][..]),
        ConnectionError::Dial(error) => (None, error.attempts()),
        _ => (None, &[][..]),
    };
    link.into_iter().chain(attempts.iter().map(|it| it.error()))
}

/// The first wait before reconnecting, and the longest.
const BACKOFF: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(8));
const FIRST_BREAKS: u32 = 5;
