use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::{future, io};

use tercet::net::{Answer, LinkError, Query};
use tercet_std::__shared::{Route, Settings, once};
use tokio::net::TcpSocket;

use crate::socket::AnySocket;
use crate::{Dns, Resolver, Socket};

/// How to use the network. What to say on it is the engine's own configuration.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options(pub(crate) Settings<Arc<AnyResolver>, Arc<Connector>>);

type AnyResolver = dyn Fn(Query) -> Pending<Answer> + Send + Sync;
type Connector = dyn Fn() -> Pending<AnySocket> + Send + Sync;
type Pending<T> = Pin<Box<dyn Future<Output = Result<T, LinkError>> + Send>>;

impl Options {
    /// The platform's roots and resolver, and `TCP_NODELAY`.
    pub fn new() -> Self {
        Self(Settings::new(erase(Dns::system())))
    }

    tercet_std::__options_methods!();

    /// Replaces [`Dns::system`].
    pub fn with_resolver(mut self, resolver: impl Resolver) -> Self {
        self.0.resolver = erase(resolver);
        self
    }

    /// Calls `connect` whenever an engine that is configured for a supplied connection wants one.
    /// Nothing else is then looked up or connected to, as that would go around a proxy or tunnel.
    pub fn with_connector<S, F>(mut self, connect: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        S: Socket,
        F: Future<Output = io::Result<S>> + Send + 'static,
    {
        self.0.connector = Some(Arc::new(move || {
            let connecting = connect();
            Box::pin(async { Ok(Box::pin(connecting.await?) as AnySocket) })
        }));
        self
    }

    /// Like [`with_connector`](Self::with_connector), for one connection that is made already.
    /// When it ends, so does the engine.
    pub fn with_socket(mut self, socket: impl Socket) -> Self {
        let take = once(Box::pin(socket) as AnySocket);
        self.0.connector = Some(Arc::new(move || Box::pin(future::ready(take()))));
        self
    }

    pub(crate) async fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        let resolve = self.0.permitted_resolver()?;
        resolve(query).await
    }

    pub(crate) async fn connect(
        &self,
        address: Option<SocketAddr>,
    ) -> Result<AnySocket, LinkError> {
        match self.0.route(address)? {
            Route::Tcp(socket, address) => {
                socket.set_nonblocking(true)?;
                let socket = TcpSocket::from_std_stream(socket.into());
                Ok(Box::pin(socket.connect(address).await?))
            }
            Route::Supplied(connect) => connect().await,
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

fn erase(resolver: impl Resolver) -> Arc<AnyResolver> {
    let resolver = Arc::new(resolver);
    Arc::new(move |query| {
        let resolver = resolver.clone();
        Box::pin(async move { resolver.resolve(query).await })
    })
}
