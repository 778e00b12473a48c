//! Servers on both adapters in a process that has no file descriptor left. It is a program of its
//! own, since other tests could not run beside it.

#![cfg(all(unix, feature = "server"))]

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use tercet::net::{Service, Transport};
use tercet::server::{Config, Domain, Event, Limit, MemoryUsers};

fn config() -> Config {
    Config::new(
        Domain::new(
            "localhost",
            Arc::new(MemoryUsers::new(tercet::Rng::from_seed([7; 32]))),
        )
        .unwrap(),
    )
}

/// Opens a stream, and waits for the server to answer.
fn stranger(server: SocketAddr) -> TcpStream {
    let mut socket = TcpStream::connect(server).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(HEADER.as_bytes()).unwrap();
    socket.read_exact(&mut [0]).unwrap();
    socket
}

fn crowd_out(server: SocketAddr) {
    let mut strangers = Vec::from_iter((0..20).map(|_| stranger(server)));
    let mut files = Vec::from_iter(std::iter::from_fn(|| File::open("/dev/null").ok()));
    for _ in 0..10 {
        // Enough for our end of the connection, and not for the server's.
        files.pop();
        strangers.push(stranger(server));
    }
    let mut farewell = String::new();
    strangers[0].read_to_string(&mut farewell).unwrap();
    assert!(farewell.contains("resource-constraint"), "{farewell}");
}

#[test]
fn the_oldest_strangers_make_way_and_the_application_is_told() {
    rlimit::Resource::NOFILE.set(256, 256).unwrap();
    let any = SocketAddr::from(([127, 0, 0, 1], 0));
    let is_report = |event: &Event| matches!(event, Event::LimitReached(Limit::Descriptors));

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let _inside = runtime.enter();
    let tokio = tercet_tokio::Server::spawn(config(), Default::default());
    crowd_out(
        tokio
            .listen(any, Service::Client, Transport::StartTls)
            .unwrap(),
    );
    runtime.block_on(tokio.close());
    assert!(std::iter::from_fn(|| runtime.block_on(tokio.recv())).any(|it| is_report(&it)));

    let std = tercet_std::Server::spawn(config(), Default::default());
    crowd_out(
        std.listen(any, Service::Client, Transport::StartTls)
            .unwrap(),
    );
    std.close();
    assert!(std.events().any(|it| is_report(&it)));
}

const HEADER: &str = "<stream:stream xmlns='jabber:client' to='localhost' version='1.0' \
                      xmlns:stream='http://etherx.jabber.org/streams'>";
/// Less than the time after which the server drops strangers anyway.
const PATIENCE: Duration = Duration::from_secs(20);
