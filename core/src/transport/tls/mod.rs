//! The layer that carries out the TLS half of [`Output::Upgrade`].

mod config;
mod explain;
mod info;
mod material;
mod names;
mod pin;
mod resumption;
mod session;
mod verify;
mod x509;

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, LazyLock};

use rustls::crypto::ring::kx_group::{SECP256R1, SECP384R1, X25519};
use rustls::crypto::{CryptoProvider, SupportedKxGroup};

pub use self::config::TlsConfig;
pub use self::info::CertificateInfo;
pub use self::material::{Identity, Roots, TlsConfigError};
pub use self::pin::Fingerprint;
use self::resumption::Tickets;
use self::session::{Greeting, Received, TlsSession};
use crate::Instant;
use crate::net::ids::Owner;
use crate::net::{
    Engine, Incoming, Input, LinkError, LinkErrorKind, LinkId, Outbox, Output, Security, TlsRole,
    Upgrade,
};

pub(super) struct Tls<E> {
    pub(super) inner: E,
    config: TlsConfig,
    tickets: Tickets,
    now: Instant,
    /// Every live link, so that bytes for one whose TLS failed cannot leave as plaintext.
    links: HashMap<LinkId, Link>,
    unflushed: VecDeque<LinkId>,
    outbox: Outbox,
}

enum Link {
    Plain,
    Greeting(Box<Greeting>),
    Secure(Box<TlsSession>),
}

impl<E: Engine> Tls<E> {
    pub(super) fn new(inner: E, config: TlsConfig, now: Instant) -> Self {
        Self {
            inner,
            config,
            tickets: Tickets::default(),
            now,
            links: HashMap::new(),
            unflushed: VecDeque::new(),
            outbox: Outbox::default(),
        }
    }

    /// Sessions from before are not resumed: they stand for other certificates.
    pub(super) fn set_config(&mut self, config: TlsConfig) {
        (self.config, self.tickets) = (config, Tickets::default());
    }

    fn receive(&mut self, id: LinkId, mut bytes: &[u8]) {
        if matches!(self.links.get(&id), Some(Link::Plain)) {
            // If the engine has asked for TLS, these bytes belong to it, polled or not.
            self.catch_up();
        }
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        if let Link::Greeting(greeting) = link {
            let mut alert = Vec::new();
            match greeting.read(&mut bytes, &self.config, &mut self.tickets, &mut alert) {
                Ok(Some(session)) => *link = Link::Secure(Box::new(session)),
                Ok(None) => return,
                Err(error) => {
                    self.send(id, alert);
                    return self.end(id, Some(error));
                }
            }
        }
        let Link::Secure(session) = link else {
            return self.inner.handle_input(self.now, Input::Bytes(id, bytes));
        };
        let outcome = session.read(bytes, |received| {
            let input = match received {
                Received::Established(security) => Input::Upgraded(id, security),
                Received::Plaintext(bytes) => Input::Bytes(id, bytes),
            };
            self.inner.handle_input(self.now, input);
        });
        match outcome {
            // The handshake may have more to say.
            Ok(false) => self.unflushed.push_back(id),
            Ok(true) => {
                // The answer to the peer's last words goes out before our `close_notify`.
                self.catch_up();
                self.end(id, self.unfinished_handshake(id));
            }
            Err(error) => self.end(id, Some(error)),
        }
    }

    fn catch_up(&mut self) {
        while let Some(output) = self.inner.poll_output() {
            self.carry_out(output);
        }
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Connect(id, _) | Output::ConnectByName(id, ..) => {
                self.links.insert(id, Link::Plain);
                self.outbox.push(output);
            }
            Output::Upgrade(id, upgrade) => self.upgrade(id, &upgrade),
            Output::Send(id, bytes) => match self.links.get_mut(&id) {
                Some(Link::Plain) => self.send(id, bytes),
                Some(Link::Secure(session)) => {
                    let length = bytes.len();
                    match session.queue(bytes) {
                        waiting if waiting + length >= BATCH => self.flush(id),
                        0 => self.unflushed.push_back(id),
                        _ => {}
                    }
                }
                Some(Link::Greeting(_)) | None => {}
            },
            Output::Close(id) => {
                self.close(id);
            }
            Output::Abort(id) => {
                self.links.remove(&id);
                self.outbox.push(output);
            }
            other => self.outbox.push(other),
        }
    }

    fn upgrade(&mut self, id: LinkId, upgrade: &Upgrade) {
        let link = match (self.links.get(&id), upgrade.tls()) {
            (None, _) => return,
            (Some(_), None) => {
                return self
                    .inner
                    .handle_input(self.now, Input::Upgraded(id, Security::default()));
            }
            (Some(Link::Plain), Some(TlsRole::Accept(request))) => {
                Ok(Link::Greeting(Box::new(Greeting::new(request.clone()))))
            }
            (Some(Link::Plain), Some(TlsRole::Connect(request))) => {
                let is_xmpp = !Owner::Http.owns(id);
                TlsSession::connect(request, &self.config, &mut self.tickets, is_xmpp)
                    .map(|session| Link::Secure(Box::new(session)))
            }
            (Some(_), Some(_)) => Err(LinkError::new(
                LinkErrorKind::Tls,
                "the link has TLS already",
            )),
        };
        match link {
            Ok(link) => {
                self.links.insert(id, link);
                self.flush(id);
            }
            Err(error) => self.end(id, Some(error)),
        }
    }

    fn flush(&mut self, id: LinkId) {
        if let Some(Link::Secure(session)) = self.links.get_mut(&id) {
            let records = session.flush(false);
            self.send(id, records);
        }
    }

    fn send(&mut self, id: LinkId, bytes: Vec<u8>) {
        if !bytes.is_empty() {
            self.outbox.push(Output::Send(id, bytes));
        }
    }

    /// Returns whether the link was still there.
    fn close(&mut self, id: LinkId) -> bool {
        let Some(link) = self.links.remove(&id) else {
            return false;
        };
        if let Link::Secure(mut session) = link {
            self.send(id, session.flush(true));
        }
        self.outbox.push(Output::Close(id));
        true
    }

    /// Closes the link on our own account, and tells the engine.
    fn end(&mut self, id: LinkId, error: Option<LinkError>) {
        if self.close(id) {
            self.inner.handle_input(self.now, Input::Closed(id, error));
        }
    }

    /// Only an HTTP body needs one. An XML stream shows by itself whether it was cut short, and
    /// ejabberd sends none.
    fn missing_close_notify(&self, id: LinkId) -> Option<LinkError> {
        let message = "the connection ended before the response was known to be whole";
        (Owner::Http.owns(id) && matches!(self.links.get(&id), Some(Link::Secure(_))))
            .then(|| LinkError::new(LinkErrorKind::Io, message))
    }

    fn unfinished_handshake(&self, id: LinkId) -> Option<LinkError> {
        let message = "the peer closed the connection during the TLS handshake";
        match self.links.get(&id)? {
            Link::Plain => None,
            Link::Secure(session) if session.is_established() => None,
            _ => Some(LinkError::new(LinkErrorKind::Tls, message)),
        }
    }
}

impl<E: Engine> Engine for Tls<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.now = now;
        match input {
            Input::Bytes(id, bytes) => self.receive(id, bytes),
            Input::Closed(id, error) => {
                let error = error.or_else(|| self.unfinished_handshake(id));
                let error = error.or_else(|| self.missing_close_notify(id));
                if self.links.remove(&id).is_some() {
                    self.inner.handle_input(now, Input::Closed(id, error));
                }
            }
            other => self.inner.handle_input(now, other),
        }
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.now = now;
        let id = self.inner.accept(now, incoming)?;
        self.links.insert(id, Link::Plain);
        Some(id)
    }

    fn poll_output(&mut self) -> Option<Output> {
        loop {
            if let Some(output) = self.outbox.pop() {
                return Some(output);
            }
            match self.inner.poll_output() {
                Some(output) => self.carry_out(output),
                None => {
                    let id = self.unflushed.pop_front()?;
                    self.flush(id);
                }
            }
        }
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.inner.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.inner.poll_timeout()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.inner.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.inner.close(now);
    }

    fn is_finished(&self) -> bool {
        self.inner.is_finished()
    }
}

/// ring, without installing it as the process's default. A client sends its share for X25519.
fn provider() -> Arc<CryptoProvider> {
    static ALL: LazyLock<Arc<CryptoProvider>> =
        LazyLock::new(|| ring_with(&[X25519, SECP256R1, SECP384R1]));
    ALL.clone()
}

/// As a server, rustls takes P-384 from every client that lists it. That costs most of them another
/// round trip, and us several times the rest of the login, so it is kept for those with nothing else.
fn provider_for(offered: Option<&[rustls::NamedGroup]>) -> Arc<CryptoProvider> {
    static QUICK: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| ring_with(&[X25519, SECP256R1]));
    let is_offered =
        |it: &&dyn SupportedKxGroup| offered.is_some_and(|all| all.contains(&it.name()));
    match QUICK.kx_groups.iter().any(is_offered) {
        true => QUICK.clone(),
        false => provider(),
    }
}

/// rustls deprecates ring for lacking post-quantum key exchange. Whoever needs that brings a
/// configuration of their own.
#[allow(deprecated)]
fn ring_with(groups: &[&'static dyn SupportedKxGroup]) -> Arc<CryptoProvider> {
    let mut provider = rustls::crypto::ring::default_provider();
    provider.kx_groups = groups.to_vec();
    Arc::new(provider)
}

/// How much plaintext is gathered before it is encrypted, even though more is on its way.
const BATCH: usize = 48 * 1024;
