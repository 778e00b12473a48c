use std::io;
use std::net::{SocketAddr, TcpListener};

use socket2::{Domain, Socket, Type};
use tercet::net::{Service, Transport};
use tercet::server::Server;

/// A listener with room for many clients that reconnect at once.
pub fn listener(
    address: SocketAddr,
    service: Service,
    transport: Transport,
) -> io::Result<TcpListener> {
    if !Server::serves(service, transport) {
        let problem = format!("{transport:?} is not served to a {service:?}");
        return Err(io::Error::new(io::ErrorKind::Unsupported, problem));
    }
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // On Windows this would let another process take the port.
    socket.set_reuse_address(cfg!(unix))?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

const BACKLOG: i32 = 4096;

#[doc(hidden)]
#[macro_export]
macro_rules! __server_methods {
    () => {
        $crate::__spawn_method! {
            /// Starts a server that does not listen yet. Its certificates are those in `options`.
            tercet::server::Server, tercet::server::Config
        }

        /// Routes a stanza of the application's own: see [`tercet::server::Server::send`].
        ///
        /// # Errors
        ///
        /// If it has no recipient, is from a domain that is not served, or cannot be written.
        pub fn send(
            &self,
            stanza: impl Into<tercet::Stanza>,
        ) -> Result<(), tercet::server::SendError> {
            let stanza = stanza.into();
            self.0.with(|server, now| server.send(now, stanza))
        }

        /// Starts an operation as `domain`. `None` means that it is not served here.
        pub fn start<O: tercet::dispatch::Operation>(
            &self,
            domain: &tercet::BareAddress,
            operation: O,
        ) -> Option<crate::Ticket<Result<O::Output, O::Error>>> {
            let ticket = (self.0).with(|server, now| server.start(now, domain, operation))?;
            Some(ticket.into())
        }

        /// Creates the records of an account: see [`tercet::server::Server::register`].
        pub fn register(&self, account: &tercet::BareAddress) {
            self.0.with(|server, now| server.register(now, account));
        }

        /// Ends the sessions of an account and deletes its records: see
        /// [`tercet::server::Server::unregister`].
        pub fn unregister(&self, account: &tercet::BareAddress) {
            self.0.with(|server, now| server.unregister(now, account));
        }

        /// Reads the managed groups again now: see [`tercet::server::Server::refresh_groups`].
        pub fn refresh_groups(&self) {
            self.0.with(|server, now| server.refresh_groups(now));
        }

        /// Ends the session with this address, or all those of a bare address.
        pub fn disconnect(&self, address: &tercet::Address) {
            self.0.with(|server, now| server.disconnect(now, address));
        }

        /// The address of every session, in order.
        pub fn sessions(&self) -> Vec<tercet::Address> {
            self.0.inspect(|server| server.sessions())
        }

        /// The engine's counters and gauges.
        pub fn stats(&self) -> tercet::server::Stats {
            self.0.inspect(|server| server.stats())
        }

        /// Uses other certificates from now on.
        pub fn set_tls(&self, tls: tercet::transport::TlsConfig) {
            self.0.set_tls(tls);
        }

        /// Serves `/health` and `/metrics` on the HTTP listeners from now on.
        pub fn set_monitor(&self, monitor: tercet::transport::Monitor) {
            self.0.with_stack(|stack| stack.set_monitor(monitor));
        }

        /// The way to every other method of the engine. It takes listeners and sockets of your own.
        pub fn driver(&self) -> &crate::Driver<tercet::server::Server> {
            &self.0
        }
    };
}
