//! One blocking face on both adapters, so that each test is written once.

use std::net::{SocketAddr, TcpStream};
use std::sync::LazyLock;

use tercet::client::{Config, Info};
use tercet::dispatch::Operation;
use tercet::stream::ConnectionError;
use tercet::transport::{Proxy, TlsConfig};
use tercet::{Address, Event, Message, Stanza};
use tercet_std::{Delivery, Dns};
use tercet_tests::{Account, PATIENCE};
use tokio::runtime::{Builder, Runtime};

#[derive(Clone, Copy, Debug)]
pub(super) enum Adapter {
    Std,
    Tokio,
}

pub(super) const ADAPTERS: [Adapter; 2] = [Adapter::Std, Adapter::Tokio];

/// How the client is to reach the network.
pub(super) enum Route {
    /// By addresses that need no lookup.
    Direct,
    Dns(SocketAddr),
    /// With the name server that would be asked without the proxy.
    Proxy(Proxy, SocketAddr),
    Socket(TcpStream),
    Connector(SocketAddr),
}

#[derive(Clone, Debug)]
pub(super) enum Client {
    Std(tercet_std::Client),
    Tokio(tercet_tokio::Client),
}

impl Adapter {
    pub(super) fn login(self, account: &Account) -> Client {
        self.connect(account.config(), account.tls(), Route::Direct)
            .unwrap()
    }

    pub(super) fn connect(
        self,
        config: Config,
        tls: TlsConfig,
        route: Route,
    ) -> Result<Client, ConnectionError> {
        match self {
            Self::Std => {
                tercet_std::Client::connect(config, route.for_std().with_tls(tls)).map(Client::Std)
            }
            Self::Tokio => block_on(async {
                tercet_tokio::Client::connect(config, route.for_tokio().with_tls(tls)).await
            })
            .map(Client::Tokio),
        }
    }

    pub(super) fn start(self, config: Config, tls: TlsConfig, route: Route) -> Client {
        match self {
            Self::Std => Client::Std(tercet_std::Client::spawn(
                config,
                route.for_std().with_tls(tls),
            )),
            Self::Tokio => Client::Tokio(block_on(async {
                tercet_tokio::Client::spawn(config, route.for_tokio().with_tls(tls))
            })),
        }
    }
}

impl Route {
    fn for_std(self) -> tercet_std::Options {
        let options = tercet_std::Options::new().with_resolver(Dns::at([]));
        match self {
            Self::Direct => options,
            Self::Dns(server) => options.with_resolver(Dns::at([server])),
            Self::Proxy(proxy, server) => {
                options.with_resolver(Dns::at([server])).with_proxy(proxy)
            }
            Self::Socket(socket) => options.with_socket(socket),
            Self::Connector(address) => options.with_connector(move || TcpStream::connect(address)),
        }
    }

    fn for_tokio(self) -> tercet_tokio::Options {
        let options = tercet_tokio::Options::new().with_resolver(Dns::at([]));
        match self {
            Self::Direct => options,
            Self::Dns(server) => options.with_resolver(Dns::at([server])),
            Self::Proxy(proxy, server) => {
                options.with_resolver(Dns::at([server])).with_proxy(proxy)
            }
            Self::Socket(socket) => {
                socket.set_nonblocking(true).unwrap();
                options.with_socket(tokio::net::TcpStream::from_std(socket).unwrap())
            }
            Self::Connector(address) => {
                options.with_connector(move || tokio::net::TcpStream::connect(address))
            }
        }
    }
}

impl Client {
    pub(super) fn recv(&self) -> Option<Event> {
        match self {
            Self::Std(client) => match client.recv_timeout(PATIENCE) {
                Err(std::sync::mpsc::RecvTimeoutError::Timeout) => panic!("no event came"),
                outcome => outcome.ok(),
            },
            Self::Tokio(client) => block_on(client.recv()),
        }
    }

    /// Skips events up to the first that `pick` takes.
    pub(super) fn find<T>(&self, pick: impl FnMut(Event) -> Option<T>) -> T {
        std::iter::from_fn(|| self.recv())
            .find_map(pick)
            .expect("the client has stopped")
    }

    /// The next message that has a body. A broken link fails the test.
    pub(super) fn message(&self) -> Message {
        self.find(|event| match event {
            Event::Message(message) if message.body().is_some() => Some(message),
            Event::Lost(error) | Event::GaveUp(error) => panic!("{error}"),
            _ => None,
        })
    }

    pub(super) fn send(&self, stanza: impl Into<Stanza>) -> Delivery {
        match self {
            Self::Std(client) => client.send(stanza).unwrap(),
            Self::Tokio(client) => block_on(client.send(stanza)).unwrap().into(),
        }
    }

    pub(super) fn run<O: Operation>(&self, operation: O) -> Result<O::Output, O::Error> {
        match self {
            Self::Std(client) => client.run(operation),
            Self::Tokio(client) => block_on(client.run(operation)),
        }
    }

    pub(super) fn close(&self) {
        match self {
            Self::Std(client) => client.close(),
            Self::Tokio(client) => block_on(client.close()),
        }
    }

    pub(super) fn info(&self) -> Info {
        match self {
            Self::Std(client) => client.info().unwrap(),
            Self::Tokio(client) => client.info().unwrap(),
        }
    }

    pub(super) fn address(&self) -> Address {
        self.info().address().clone()
    }
}

pub(super) fn block_on<T>(work: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
        Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()
            .unwrap()
    });
    RUNTIME
        .block_on(async { tokio::time::timeout(PATIENCE, work).await })
        .expect("it took too long")
}
