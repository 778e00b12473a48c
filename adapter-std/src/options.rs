use std::io;
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use tercet::net::{Answer, LinkError, Query};

use crate::shared::{Route, Settings, once};
use crate::{Dns, Resolver, Socket};

/// How to use the network. What to say on it is the engine's own configuration.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options(pub(crate) Settings<Arc<dyn Resolver>, Arc<Connector>>);

type Connector = dyn Fn() -> Result<Arc<dyn Socket>, LinkError> + Send + Sync;

impl Options {
    /// The platform's roots and resolver, and `TCP_NODELAY`.
    pub fn new() -> Self {
        Self(Settings::new(Arc::new(Dns::system())))
    }

    crate::__options_methods!();

    /// Replaces [`Dns::system`].
    pub fn with_resolver(mut self, resolver: impl Resolver) -> Self {
        self.0.resolver = Arc::new(resolver);
        self
    }

    /// Calls `connect` whenever an engine that is configured for a supplied connection wants one.
    /// Nothing else is then looked up or connected to, as that would go around a proxy or tunnel.
    pub fn with_connector<S: Socket>(
        mut self,
        connect: impl Fn() -> io::Result<S> + Send + Sync + 'static,
    ) -> Self {
        self.0.connector = Some(Arc::new(move || Ok(Arc::new(connect()?))));
        self
    }

    /// Like [`with_connector`](Self::with_connector), for one connection that is made already.
    /// When it ends, so does the engine.
    pub fn with_socket(mut self, socket: impl Socket) -> Self {
        self.0.connector = Some(Arc::new(once(Arc::new(socket) as Arc<dyn Socket>)));
        self
    }

    pub(crate) fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        self.0.permitted_resolver()?.resolve(query)
    }

    pub(crate) fn connect(
        &self,
        address: Option<SocketAddr>,
    ) -> Result<Arc<dyn Socket>, LinkError> {
        match self.0.route(address)? {
            Route::Tcp(socket, address) => {
                socket.connect_timeout(&address.into(), LONGEST_CONNECT)?;
                Ok(Arc::new(TcpStream::from(socket)))
            }
            Route::Supplied(connect) => {
                let socket = connect()?;
                socket.prepare()?;
                Ok(socket)
            }
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

/// Engines have their own, shorter timeouts. This one frees the thread of an abandoned attempt.
const LONGEST_CONNECT: Duration = Duration::from_secs(60);
