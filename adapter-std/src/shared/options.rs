use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use socket2::{Domain, Socket, Type};
use tercet::Environment;
use tercet::net::{Engine, LinkError, LinkErrorKind};
use tercet::transport::{IpRange, Proxy, SendBuffer, Stack, TlsConfig};

use crate::{platform_roots, random_seed};

/// What is inside an adapter's `Options`, with its kinds of resolver and of connector.
#[derive(Clone)]
pub struct Settings<R, C> {
    pub tls: TlsConfig,
    pub resolver: R,
    pub connector: Option<C>,
    pub setup: Option<Arc<Setup>>,
    pub send_limit: usize,
    pub proxy: Option<Proxy>,
    pub trusted_proxies: Vec<IpRange>,
    pub user_agent: Option<String>,
    pub web_keepalive: Option<Duration>,
}

type Setup = dyn Fn(&Socket) -> io::Result<()> + Send + Sync;

/// How a connection is to be made.
#[derive(Debug)]
pub enum Route<'a, C> {
    /// Connect this socket, which is set up, to this address.
    Tcp(Socket, SocketAddr),
    Supplied(&'a C),
}

impl<R, C> Settings<R, C> {
    pub fn new(resolver: R) -> Self {
        Self {
            tls: TlsConfig::new(),
            resolver,
            connector: None,
            setup: None,
            send_limit: SendBuffer::DEFAULT_LIMIT,
            proxy: None,
            trusted_proxies: Vec::new(),
            user_agent: None,
            web_keepalive: None,
        }
    }

    pub fn stack<E: Engine>(&self, engine: E, now: Instant) -> Stack<E> {
        let environment = Environment::new(now, SystemTime::now(), random_seed());
        let stack = Stack::new(engine, trusting(self.tls.clone()), environment);
        let stack = self.proxy.iter().cloned().fold(stack, Stack::with_proxy);
        let stack = (self.trusted_proxies.iter().copied()).fold(stack, Stack::with_trusted_proxy);
        let stack = (self.user_agent.iter()).fold(stack, |stack, it| stack.with_user_agent(it));
        (self.web_keepalive.into_iter()).fold(stack, Stack::with_web_keepalive)
    }

    /// The resolver, unless a lookup would go around the application's connector.
    pub fn permitted_resolver(&self) -> Result<&R, LinkError> {
        match self.connector {
            Some(_) => Err(unavailable(ONLY_SUPPLIED)),
            None => Ok(&self.resolver),
        }
    }

    /// Decides on an `Output::Connect`.
    pub fn route(&self, address: Option<SocketAddr>) -> Result<Route<'_, C>, LinkError> {
        match (address, &self.connector) {
            (Some(address), None) => {
                let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
                self.set_up(&socket)?;
                Ok(Route::Tcp(socket, address))
            }
            (None, Some(connector)) => Ok(Route::Supplied(connector)),
            (Some(_), Some(_)) => Err(unavailable(ONLY_SUPPLIED)),
            (None, None) => Err(unavailable(
                "no socket was supplied: see `Options::with_socket`",
            )),
        }
    }

    pub fn set_up(&self, socket: &Socket) -> io::Result<()> {
        socket.set_tcp_nodelay(true)?;
        self.setup.as_ref().map_or(Ok(()), |setup| setup(socket))
    }
}

impl<R, C> fmt::Debug for Settings<R, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("send_limit", &self.send_limit)
            .field("proxy", &self.proxy)
            .finish_non_exhaustive()
    }
}

/// Gives `tls` the platform's roots, unless it has its own.
pub fn trusting(tls: TlsConfig) -> TlsConfig {
    match tls.roots() {
        Some(_) => tls,
        None => tls.with_roots(platform_roots()),
    }
}

/// A connector that has only `socket` to give.
pub fn once<S>(socket: S) -> impl Fn() -> Result<S, LinkError> {
    let socket = Mutex::new(Some(socket));
    move || {
        let socket = socket.lock().unwrap_or_else(PoisonError::into_inner).take();
        socket.ok_or_else(|| unavailable("the supplied socket is used up"))
    }
}

fn unavailable(message: &str) -> LinkError {
    LinkError::new(LinkErrorKind::Unavailable, message)
}

const ONLY_SUPPLIED: &str = "the application supplies the connection, so no other is made";

#[doc(hidden)]
#[macro_export]
macro_rules! __options_methods {
    () => {
        /// What to trust and to present. Without roots of its own, it gets the platform's.
        pub fn with_tls(mut self, tls: tercet::transport::TlsConfig) -> Self {
            self.0.tls = tls;
            self
        }

        /// Makes every connection through `proxy`, those of uploads and downloads too. The resolver
        /// is then asked for the proxy's own name and no other.
        pub fn with_proxy(mut self, proxy: tercet::transport::Proxy) -> Self {
            self.0.proxy = Some(proxy);
            self
        }

        /// For a server: takes the word of a reverse proxy at these addresses for where a WebSocket
        /// or an HTTP request comes from. It has to add that to `X-Forwarded-For`. Call this again
        /// for more.
        pub fn with_trusted_proxy(mut self, proxy: tercet::transport::IpRange) -> Self {
            self.0.trusted_proxies.push(proxy);
            self
        }

        /// The `User-Agent` of HTTP requests, those of WebSocket, BOSH and `CONNECT` included. The
        /// default is `Tercet/` and the version. Empty text sends none.
        pub fn with_user_agent(mut self, user_agent: impl Into<String>) -> Self {
            self.0.user_agent = Some(user_agent.into());
            self
        }

        /// How long a WebSocket or a BOSH request of ours may be idle, so that a reverse proxy does
        /// not end it. The default is 25 s, the least 1 s and the most an hour.
        pub fn with_web_keepalive(mut self, interval: std::time::Duration) -> Self {
            self.0.web_keepalive = Some(interval);
            self
        }

        /// Runs `setup` on each TCP socket before it connects or once it is accepted: to set
        /// keepalive, buffer sizes or a mark, or to bind it.
        pub fn with_socket_options(
            mut self,
            setup: impl Fn(&crate::socket2::Socket) -> std::io::Result<()> + Send + Sync + 'static,
        ) -> Self {
            self.0.setup = Some(std::sync::Arc::new(setup));
            self
        }

        /// How many bytes may wait for a peer that does not read, before its link is dropped.
        pub fn with_send_limit(mut self, bytes: usize) -> Self {
            self.0.send_limit = bytes;
            self
        }
    };
}
