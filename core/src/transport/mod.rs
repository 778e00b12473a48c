//! TLS, WebSocket, BOSH, HTTP and proxies around any [`Engine`], still without I/O.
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
#[doc(hidden)]
pub mod dns;
mod http;
mod listener;
#[cfg(feature = "server")]
mod monitor;
mod proxy;
mod send_buffer;
#[cfg(test)]
mod tests;
mod tls;
mod websocket;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use rustls;

use self::bosh::Connections;
use self::http::Http;
use self::listener::Listener;
pub use self::listener::{IpRange, IpRangeError};
#[cfg(feature = "server")]
pub use self::monitor::{Metrics, Monitor};
use self::proxy::Proxying;
pub use self::proxy::{Proxy, ProxyError};
pub use self::send_buffer::SendBuffer;
use self::tls::Tls;
pub use self::tls::{CertificateInfo, Fingerprint, Identity, Roots, TlsConfig, TlsConfigError};
use self::websocket::WebSocket;
use crate::Environment;
use crate::Instant;
use crate::bosh::{Bosh, KEEPALIVE};
use crate::net::{Engine, Incoming, Input, LinkId, Output};

/// An engine with the layers that its links ask for.
///
/// It never returns [`Output::Upgrade`], [`Output::Http`] or [`Output::Web`], and the bytes that go
/// in and out are those of the socket. It opens links of its own for HTTP, BOSH and a proxy, with
/// ids from 2⁶³ up.
///
/// A port whose transport is `http://` or `https://` is an HTTP listener. It serves WebSocket, and
/// passes other requests to an engine that asks for them with
/// [`Carrier::AcceptHttp`](crate::net::Carrier::AcceptHttp). An engine that declines such a
/// connection is offered it again as a WebSocket.
pub struct Stack<E>(Proxying<Tls<Carriers<E>>>);

type Carriers<E> = Http<Bosh<Listener<E>, Connections>>;

impl<E: Engine> Stack<E> {
    /// Wraps `engine`, which must not have made or accepted a link yet.
    pub fn new(engine: E, tls: TlsConfig, environment: Environment) -> Self {
        let (now, mut rng) = (environment.clock.now(), environment.rng);
        let websocket = WebSocket::new(engine, rng.fork());
        let bosh = Bosh::new(Listener::new(websocket, now), now, rng.fork());
        let http = Http::new(bosh, now, rng.fork());
        Self(Proxying::new(Tls::new(http, tls, now), now, rng))
    }

    /// Makes every connection through `proxy`, and leaves names to it. The event loop is then asked
    /// to look up and connect to the proxy alone, apart from a connection that the application
    /// supplies. Call this before the first poll.
    #[must_use]
    pub fn with_proxy(mut self, proxy: Proxy) -> Self {
        self.0.proxy = Some(Box::new(proxy));
        self
    }

    /// The `User-Agent` of HTTP requests, those of WebSocket, BOSH and `CONNECT` included. The
    /// default is `Tercet/` and the version. Empty text sends none.
    #[must_use]
    pub fn with_user_agent(self, user_agent: &str) -> Self {
        let printable = user_agent.replace(char::is_control, " ");
        self.with_web(|web| web.user_agent = printable.trim().into())
    }

    /// How long a WebSocket or a BOSH request of ours may be idle, so that a reverse proxy does not
    /// end it. The default is 25 s, the least 1 s and the most an hour.
    #[must_use]
    pub fn with_web_keepalive(self, interval: Duration) -> Self {
        let interval = interval.clamp(Duration::from_secs(1), Duration::from_secs(3600));
        self.with_web(|web| web.keepalive = interval)
    }

    /// Takes the word of a reverse proxy at these addresses for where a WebSocket or an HTTP request
    /// comes from. It has to add that to `X-Forwarded-For`. Call this again for more.
    #[must_use]
    pub fn with_trusted_proxy(mut self, proxy: IpRange) -> Self {
        self.listener().proxies.0.push(proxy);
        self
    }

    fn listener(&mut self) -> &mut Listener<E> {
        &mut self.0.inner.inner.inner.inner
    }

    fn with_web(mut self, change: impl FnOnce(&mut Web)) -> Self {
        change(&mut self.0.web);
        let (web, http) = (&self.0.web, &mut self.0.inner.inner);
        http.web = web.clone();
        http.inner.settings = web.clone();
        http.inner.inner.inner.web = web.clone();
        self
    }

    /// The engine.
    pub fn engine(&self) -> &E {
        &self.0.inner.inner.inner.inner.inner.inner
    }

    /// The engine, for its own methods. Those of [`Engine`] must be called on the stack.
    pub fn engine_mut(&mut self) -> &mut E {
        &mut self.listener().inner.inner
    }

    /// Uses `tls` for handshakes from now on, as after renewing a certificate.
    pub fn set_tls(&mut self, tls: TlsConfig) {
        self.0.inner.set_config(tls);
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

    fn is_established(&self, link: LinkId) -> bool {
        self.engine().is_established(link)
    }

    fn set_waker(&mut self, waker: &std::task::Waker) {
        self.engine_mut().set_waker(waker);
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

/// The settings that the layers which speak HTTP share.
#[derive(Clone)]
struct Web {
    user_agent: Arc<str>,
    keepalive: Duration,
}

impl Default for Web {
    fn default() -> Self {
        Self {
            user_agent: concat!("Tercet/", env!("CARGO_PKG_VERSION")).into(),
            keepalive: KEEPALIVE,
        }
    }
}
