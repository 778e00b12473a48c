use std::io;
use std::net::SocketAddr;

use tercet::net::{Service, Transport};
use tercet::server::{self, Event};
use tercet_std::__shared::listener;
use tokio::net::TcpListener;

use crate::Driver;

/// A running server. Clones share it, and dropping the last one closes it.
#[derive(Clone, Debug)]
pub struct Server(Driver<server::Server>);

impl Server {
    tercet_std::__server_methods!();

    /// Listens on `address`, and returns it with the port that was chosen for port 0.
    ///
    /// For clients, the transports of `http://` and `https://` make an HTTP listener. That serves
    /// WebSocket and the [monitor](Self::set_monitor), but no BOSH.
    ///
    /// # Errors
    ///
    /// If the address cannot be bound, or the server does not serve this there.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn listen(
        &self,
        address: SocketAddr,
        service: Service,
        transport: Transport,
    ) -> io::Result<SocketAddr> {
        let listener = listener(address, service, transport)?;
        let address = listener.local_addr()?;
        listener.set_nonblocking(true)?;
        (self.0).listen(TcpListener::from_std(listener)?, service, transport);
        Ok(address)
    }

    /// Waits for the next event. `None` means that the server has stopped. Cancel-safe.
    pub async fn recv(&self) -> Option<Event> {
        self.0.recv().await
    }

    /// Closes every stream politely, and returns when what was not delivered is stored.
    pub async fn close(&self) {
        self.0.close().await;
    }
}
