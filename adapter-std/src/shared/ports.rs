//! The ports that an engine asks for, to be reached for a bytestream.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::{io, thread};

use socket2::{Domain, Socket, Type};
use tercet::net::{Incoming, Input, ListenerId};

use super::{ACCEPT_PAUSE, Settings};

/// Each has a thread, since a port is open only while one stream is negotiated.
#[derive(Debug, Default)]
pub struct Ports(HashMap<ListenerId, Port>);

#[derive(Debug)]
struct Port {
    /// The thread goes on for as long as this is there.
    _is_open: Arc<()>,
    _accepting: Accepting,
}

/// The address at which a thread waits in `accept`. Dropping it ends that wait.
#[derive(Debug)]
pub struct Accepting(pub SocketAddr);

impl Ports {
    /// Carries out `Output::Listen`, and gives the answer. `accept` gets each connection.
    pub fn open<R, C>(
        &mut self,
        settings: &Settings<R, C>,
        (id, address): (ListenerId, SocketAddr),
        accept: impl Fn(TcpStream, Incoming) + Send + 'static,
    ) -> Input<'static> {
        // An application that supplies its own connections wants no others.
        if settings.connector.is_some() {
            return Input::Listening(id, Vec::new());
        }
        let mut open = |accept| {
            let (listener, is_open) = (bind(address)?, Arc::new(()));
            let (bound, still_open) = (listener.local_addr()?, Arc::downgrade(&is_open));
            let builder = thread::Builder::new().name("tercet-port".into());
            builder.spawn(move || serve(&listener, id, &still_open, accept))?;
            // Every port on all addresses takes IPv4, which is there where IPv6 is not.
            let own = match bound.ip().is_unspecified() {
                true => (Ipv4Addr::LOCALHOST, bound.port()).into(),
                false => bound,
            };
            self.0.insert(
                id,
                Port {
                    _is_open: is_open,
                    _accepting: Accepting(own),
                },
            );
            io::Result::Ok(reachable(bound))
        };
        let addresses = open(accept).inspect_err(|error| tracing::debug!(%error, "cannot listen"));
        Input::Listening(id, addresses.unwrap_or_default())
    }

    /// Carries out `Output::StopListening`.
    pub fn close(&mut self, id: ListenerId) {
        self.0.remove(&id);
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let attempt = |address: SocketAddr| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        // On Windows this would let another process take the port.
        socket.set_reuse_address(cfg!(unix))?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.bind(&address.into())?;
        socket.listen(BACKLOG).map(|()| socket.into())
    };
    match attempt(address) {
        Err(_) if address.ip() == Ipv6Addr::UNSPECIFIED => {
            attempt((Ipv4Addr::UNSPECIFIED, address.port()).into())
        }
        outcome => outcome,
    }
}

fn serve(
    listener: &TcpListener,
    id: ListenerId,
    is_open: &Weak<()>,
    accept: impl Fn(TcpStream, Incoming),
) {
    loop {
        let accepted = listener.accept().and_then(|(stream, peer)| {
            Ok((
                Incoming::on_listener(id, stream.local_addr()?.ip(), peer),
                stream,
            ))
        });
        match accepted {
            _ if is_open.strong_count() == 0 => return,
            Ok((incoming, stream)) => accept(stream, incoming),
            Err(_) => thread::sleep(ACCEPT_PAUSE),
        }
    }
}

fn reachable(bound: SocketAddr) -> Vec<SocketAddr> {
    if !bound.ip().is_unspecified() {
        return vec![bound];
    }
    let usable = own_addresses()
        .into_iter()
        .filter(|it| it.is_ipv4() || bound.is_ipv6());
    usable.map(|it| (it, bound.port()).into()).collect()
}

fn own_addresses() -> Vec<IpAddr> {
    #[cfg(feature = "jingle")]
    if let Ok(interfaces) = if_addrs::get_if_addrs() {
        return interfaces.iter().map(if_addrs::Interface::ip).collect();
    }
    Vec::new()
}

impl Drop for Accepting {
    fn drop(&mut self) {
        match self.0 {
            address if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => self.0.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => self.0.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
        let _knock = TcpStream::connect_timeout(&self.0, ACCEPT_PAUSE);
    }
}

const BACKLOG: i32 = 32;
