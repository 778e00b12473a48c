//! TLS, WebSocket, BOSH and HTTP around any [`Engine`], still without I/O.
//!
//! A [`Stack`] carries out [`Output::Upgrade`] and [`Output::Http`] itself. The event loop outside
//! is left with DNS, TCP, time and jobs.
//!
//! ```
//! use tercet::Environment;
//! use tercet::client::{Client, Config};
//! use tercet::transport::{Roots, Stack, TlsConfig};
//!
//! fn secure(config: Config, roots: Roots, mut environment: Environment) -> Stack<Client> {
//!     let client = Client::new(config, environment.fork());
//!     Stack::new(client, TlsConfig::new().with_roots(roots), environment)
//! }
//! ```
//!
//! rustls takes its own randomness and the date from the operating system, so the bytes of TLS are
//! the one thing that a seed does not replay.

mod bosh;
mod http;
mod ids;
mod send_buffer;
#[cfg(test)]
mod tests;
mod tls;
mod websocket;

use std::fmt;
use std::time::Instant;

pub use rustls;

use self::bosh::Bosh;
use self::http::Http;
pub use self::send_buffer::SendBuffer;
use self::tls::Tls;
pub use self::tls::{CertificateInfo, Fingerprint, Identity, Roots, TlsConfig, TlsConfigError};
use self::websocket::WebSocket;
use crate::Environment;
use crate::net::{Engine, Incoming, Input, LinkId, Output};

/// An engine with the layers that its links ask for.
///
/// It never returns [`Output::Upgrade`] or [`Output::Http`], and the bytes that go in and out are
/// those of the socket. It opens links of its own for HTTP and BOSH, with ids from 2⁶³ up.
pub struct Stack<E>(Tls<Http<Bosh<WebSocket<E>>>>);

impl<E: Engine> Stack<E> {
    /// Wraps `engine`, which must not have made or accepted a link yet.
    pub fn new(engine: E, tls: TlsConfig, environment: Environment) -> Self {
        let (now, mut rng) = (environment.clock.now(), environment.rng);
        let websocket = WebSocket::new(engine, rng.fork());
        let bosh = Bosh::new(websocket, now, rng.fork());
        Self(Tls::new(Http::new(bosh, now, rng), tls, now))
    }

    /// The engine.
    pub fn engine(&self) -> &E {
        &self.0.inner.inner.inner.inner
    }

    /// The engine, for its own methods. Those of [`Engine`] must be called on the stack.
    pub fn engine_mut(&mut self) -> &mut E {
        &mut self.0.inner.inner.inner.inner
    }

    /// Uses `tls` for handshakes from now on, as after renewing a certificate.
    pub fn set_tls(&mut self, tls: TlsConfig) {
        self.0.config = tls;
    }
}

impl<E: Engine> Engine for Stack<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.0.handle_input(now, input);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.0.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.0.poll_output()
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.0.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.0.poll_timeout()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.0.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.0.close(now);
    }

    fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl<E: Engine + fmt::Debug> fmt::Debug for Stack<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stack").field(self.engine()).finish()
    }
}
