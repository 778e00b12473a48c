use std::net::SocketAddr;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;
use std::{io, iter};

use tercet::net::{Service, Transport};
use tercet::server::{self, Event};

use crate::Driver;
use crate::shared::listener;

/// A running server. Clones share it, and dropping the last one closes it.
///
/// Each connection takes threads of its own. For thousands of them, use `tercet-tokio`.
#[derive(Clone, Debug)]
pub struct Server(Driver<server::Server>);

impl Server {
    crate::__server_methods!();

    /// Listens on `address`, and returns it with the port that was chosen for port 0.
    ///
    /// For clients, the transports of `http://` and `https://` make an HTTP listener. That serves
    /// WebSocket and the [monitor](Self::set_monitor), but no BOSH.
    ///
    /// # Errors
    ///
    /// If the address cannot be bound, or the server does not serve this there.
    pub fn listen(
        &self,
        address: SocketAddr,
        service: Service,
        transport: Transport,
    ) -> io::Result<SocketAddr> {
        let listener = listener(address, service, transport)?;
        let address = listener.local_addr()?;
        self.0.listen(listener, service, transport)?;
        Ok(address)
    }

    /// Waits for the next event. `None` means that the server has stopped.
    pub fn recv(&self) -> Option<Event> {
        self.0.recv()
    }

    /// Like [`recv`](Self::recv), for at most `timeout`.
    ///
    /// # Errors
    ///
    /// `Timeout` if no event came, and `Disconnected` if none ever will.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<Event, RecvTimeoutError> {
        self.0.recv_timeout(timeout)
    }

    /// Each event that [`recv`](Self::recv) returns, until the server has stopped.
    pub fn events(&self) -> impl Iterator<Item = Event> {
        iter::from_fn(|| self.recv())
    }

    /// Closes every stream politely, and returns when what was not delivered is stored.
    pub fn close(&self) {
        self.0.close();
    }
}
