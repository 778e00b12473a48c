//! Asking name servers, by UDP and TCP.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use tercet::Rng;
use tercet::net::Answer;
use tercet::transport::dns::Request;

use super::settings::Settings;
use crate::random_seed;

/// Asks the servers in turn, and takes the first answer. A server that is slow is still listened
/// to while the next is asked.
pub(super) fn ask(settings: &Settings, request: &Request) -> io::Result<Answer> {
    let mut servers = settings.servers.clone();
    if settings.rotates && !servers.is_empty() {
        let first = usize::from(Rng::from_seed(random_seed()).bytes::<1>()[0]) % servers.len();
        servers.rotate_left(first);
    }
    let (sender, outcomes) = mpsc::channel();
    // Once this is gone, no server is asked again.
    let wanted = Arc::new((settings.clone(), request.clone()));
    let mut failure = io::Error::other("no name server is configured");
    for server in servers {
        let wanted = Arc::downgrade(&wanted);
        in_background(&sender, move || {
            ask_one(server, &wanted)
                .map_err(|error| io::Error::other(format!("the name server {server} {error}")))
        });
        match outcomes.recv_timeout(settings.head_start) {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => failure = error,
            Err(_) => {}
        }
    }
    drop(sender);
    for outcome in outcomes {
        match outcome {
            Ok(answer) => return Ok(answer),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// Runs `work` on a thread that nobody has to wait for.
pub(super) fn in_background<T: Send + 'static>(
    outcomes: &Sender<io::Result<T>>,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) {
    let sender = outcomes.clone();
    let thread = thread::Builder::new().name("tercet-dns".into());
    if let Err(error) = thread.spawn(move || drop(sender.send(work()))) {
        let _unwanted = outcomes.send(Err(error));
    }
}

/// The error goes on from "the name server".
fn ask_one(server: SocketAddr, wanted: &Weak<(Settings, Request)>) -> Result<Answer, String> {
    let (settings, request) = Arc::unwrap_or_clone(wanted.upgrade().ok_or("was not needed")?);
    let deadline = Instant::now() + settings.patience;
    let exchange = || {
        if !settings.uses_tcp {
            let is_wanted = || wanted.strong_count() > 0;
            let reply = over_udp(server, &request, settings.head_start, deadline, is_wanted)?;
            if !Request::is_truncated(&reply) {
                return Ok(reply);
            }
        }
        over_tcp(server, &request, deadline)
    };
    let reply = exchange().map_err(|error| match is_timeout(&error) {
        true => "does not answer".to_owned(),
        false => format!("cannot be reached: {error}"),
    })?;
    request.read(&reply).map_err(|error| error.to_string())
}

/// Repeats the request every `interval` on one socket, so that a late reply to any of them counts.
fn over_udp(
    server: SocketAddr,
    request: &Request,
    interval: Duration,
    deadline: Instant,
    is_wanted: impl Fn() -> bool,
) -> io::Result<Vec<u8>> {
    let any: IpAddr = match server {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(server)?;
    let mut buffer = [0; 4096];
    while is_wanted() {
        let repeat_at = Instant::now() + time_left(deadline)?.min(interval);
        socket.send(request.for_udp())?;
        while let Ok(left) = time_left(repeat_at) {
            socket.set_read_timeout(Some(left))?;
            match socket.recv(&mut buffer) {
                Ok(length) if request.is_answered_by(&buffer[..length]) => {
                    return Ok(buffer[..length].to_vec());
                }
                Err(error) if !is_timeout(&error) => return Err(error),
                _ => {}
            }
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}

fn over_tcp(server: SocketAddr, request: &Request, deadline: Instant) -> io::Result<Vec<u8>> {
    let mut stream = TcpStream::connect_timeout(&server, time_left(deadline)?)?;
    stream.write_all(&request.for_tcp())?;
    let (mut buffer, mut received) = ([0; 4096], Vec::new());
    loop {
        if let Some(reply) = Request::reply_in(&received) {
            return Ok(reply.to_vec());
        }
        stream.set_read_timeout(Some(time_left(deadline)?))?;
        match stream.read(&mut buffer) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => received.extend_from_slice(&buffer[..length]),
            Err(error) if is_timeout(&error) => {}
            Err(error) => return Err(error),
        }
    }
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.checked_duration_since(Instant::now());
    (left.filter(|left| !left.is_zero())).ok_or_else(|| io::ErrorKind::TimedOut.into())
}

fn is_timeout(error: &io::Error) -> bool {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    matches!(error.kind(), Interrupted | TimedOut | WouldBlock)
}
