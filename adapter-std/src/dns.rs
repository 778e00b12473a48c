//! Name lookups. Which names to ask for, and what to do with the records, is up to the core.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE, header_buffer};
use tercet::net::{Answer, LinkError, LinkErrorKind, Query, SrvRecord};

use crate::random_seed;

/// Answers an engine's DNS queries. Calls come on several threads, and may block.
pub trait Resolver: Send + Sync + 'static {
    /// A name without records gives an empty answer, not an error.
    fn resolve(&self, query: Query) -> Result<Answer, LinkError>;
}

impl<F: Fn(Query) -> Result<Answer, LinkError> + Send + Sync + 'static> Resolver for F {
    fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        self(query)
    }
}

/// The default resolver. It keeps no cache and does not validate DNSSEC: certificates, not DNS,
/// say who a server is.
#[derive(Clone, Debug, Default)]
pub struct Dns {
    servers: Option<Vec<SocketAddr>>,
}

impl Dns {
    /// Asks the operating system for addresses, and its name servers for SRV records.
    pub fn system() -> Self {
        Self::default()
    }

    /// Asks these recursive name servers for everything, in order, and nobody else.
    pub fn at(servers: impl IntoIterator<Item = SocketAddr>) -> Self {
        Self {
            servers: Some(servers.into_iter().collect()),
        }
    }

    fn records(&self, name: &str, kind: TYPE) -> io::Result<Vec<RData<'static>>> {
        let servers = self.servers.clone().map_or_else(system_servers, Ok)?;
        let mut outcome = Err(io::Error::other("no name server is configured"));
        for server in servers.iter().cycle().take(servers.len() * ROUNDS) {
            outcome = ask(*server, name, kind);
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    fn services(&self, name: &str) -> io::Result<Vec<SrvRecord>> {
        let records = self.records(name, TYPE::SRV)?.into_iter();
        let services = records.filter_map(|record| match record {
            RData::SRV(srv) => Some(SrvRecord::new(
                srv.priority,
                srv.weight,
                srv.port,
                &srv.target.to_string(),
            )),
            _ => None,
        });
        Ok(services.collect())
    }

    fn addresses(&self, host: &str) -> io::Result<Vec<IpAddr>> {
        if self.servers.is_none() {
            return Ok((host, 0)
                .to_socket_addrs()?
                .map(|address| address.ip())
                .collect());
        }
        let records = match (self.records(host, TYPE::AAAA), self.records(host, TYPE::A)) {
            (Ok(v6), Ok(v4)) => [v6, v4].concat(),
            (Ok(some), _) | (_, Ok(some)) if !some.is_empty() => some,
            (Err(error), _) | (_, Err(error)) => return Err(error),
        };
        let addresses = records.into_iter().filter_map(|record| match record {
            RData::A(a) => Some(Ipv4Addr::from(a.address).into()),
            RData::AAAA(aaaa) => Some(Ipv6Addr::from(aaaa.address).into()),
            _ => None,
        });
        Ok(addresses.collect())
    }
}

impl Resolver for Dns {
    fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        let (name, answer) = match &query {
            Query::Srv(name) => (name, self.services(name).map(Answer::Srv)),
            Query::Addresses(host) => (host, self.addresses(host).map(Answer::Addresses)),
            _ => return Err(LinkError::new(LinkErrorKind::Dns, "unknown kind of query")),
        };
        answer.map_err(|error| {
            LinkError::new(
                LinkErrorKind::Dns,
                format!("cannot look up {name}: {error}"),
            )
        })
    }
}

fn ask(server: SocketAddr, name: &str, kind: TYPE) -> io::Result<Vec<RData<'static>>> {
    let [high, low, ..] = random_seed();
    let mut query = Packet::new_query(u16::from_be_bytes([high, low]));
    query.set_flags(PacketFlag::RECURSION_DESIRED);
    let name = Name::new(name).map_err(io::Error::other)?;
    query
        .questions
        .push(Question::new(name, kind.into(), CLASS::IN.into(), false));
    let request = query.build_bytes_vec().map_err(io::Error::other)?;

    let mut reply = over_udp(server, &request)?;
    if header_buffer::has_flags(&reply, PacketFlag::TRUNCATION) == Ok(true) {
        reply = over_tcp(server, &request)?;
    }
    if !answers(&reply, &request) {
        return Err(io::Error::other(format!(
            "{server} answered another question"
        )));
    }
    let reply = Packet::parse(&reply).map_err(io::Error::other)?;
    match reply.rcode() {
        // A recursive server has followed any CNAME, so the records of the kind are the answer.
        RCODE::NoError | RCODE::NameError => {
            let records = reply
                .answers
                .into_iter()
                .map(|record| record.rdata.into_owned());
            Ok(records
                .filter(|record| record.type_code() == kind)
                .collect())
        }
        code => Err(io::Error::other(format!("{server} answered {code:?}"))),
    }
}

/// Whether `reply` has the id and the question of `request`.
fn answers(reply: &[u8], request: &[u8]) -> bool {
    reply.get(HEADER..request.len()).is_some_and(|question| {
        reply[..2] == request[..2]
            && header_buffer::has_flags(reply, PacketFlag::RESPONSE) == Ok(true)
            && question.eq_ignore_ascii_case(&request[HEADER..])
    })
}

fn over_udp(server: SocketAddr, request: &[u8]) -> io::Result<Vec<u8>> {
    let any: IpAddr = match server {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(server)?;
    socket.send(request)?;
    let (mut buffer, deadline) = ([0; 4096], Instant::now() + PATIENCE);
    loop {
        socket.set_read_timeout(Some(time_left(deadline, server)?))?;
        match socket.recv(&mut buffer) {
            Ok(length) if answers(&buffer[..length], request) => {
                return Ok(buffer[..length].to_vec());
            }
            Err(error) if !is_timeout(&error) => return Err(error),
            _ => {}
        }
    }
}

fn over_tcp(server: SocketAddr, request: &[u8]) -> io::Result<Vec<u8>> {
    let mut stream = TcpStream::connect_timeout(&server, PATIENCE)?;
    stream.write_all(&[&(request.len() as u16).to_be_bytes(), request].concat())?;
    let (mut buffer, deadline) = ([0; 4096], Instant::now() + PATIENCE);
    let mut received = Vec::new();
    loop {
        if let [high, low, rest @ ..] = &received[..]
            && let Some(reply) = rest.get(..u16::from_be_bytes([*high, *low]).into())
        {
            return Ok(reply.to_vec());
        }
        stream.set_read_timeout(Some(time_left(deadline, server)?))?;
        match stream.read(&mut buffer) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => received.extend_from_slice(&buffer[..length]),
            Err(error) if is_timeout(&error) => {}
            Err(error) => return Err(error),
        }
    }
}

fn time_left(deadline: Instant, server: SocketAddr) -> io::Result<Duration> {
    let left =
        Some(deadline.saturating_duration_since(Instant::now())).filter(|left| !left.is_zero());
    left.ok_or_else(|| io::Error::new(io::ErrorKind::TimedOut, format!("{server} does not answer")))
}

fn is_timeout(error: &io::Error) -> bool {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    matches!(error.kind(), Interrupted | TimedOut | WouldBlock)
}

/// Read for each query, since a laptop changes networks.
#[cfg(not(windows))]
fn system_servers() -> io::Result<Vec<SocketAddr>> {
    let (config, _bad_lines) =
        resolv_conf::Config::parse_with_errors(&std::fs::read("/etc/resolv.conf")?);
    let servers = config.get_nameservers_or_local().into_iter();
    Ok(servers.map(|ip| SocketAddr::new(ip.into(), 53)).collect())
}

#[cfg(windows)]
fn system_servers() -> io::Result<Vec<SocketAddr>> {
    let adapters = ipconfig::get_adapters().map_err(io::Error::other)?;
    let up = adapters
        .iter()
        .filter(|adapter| adapter.oper_status() == ipconfig::OperStatus::IfOperStatusUp);
    Ok(up
        .flat_map(|adapter| adapter.dns_servers())
        .map(|ip| SocketAddr::new(*ip, 53))
        .collect())
}

const HEADER: usize = 12;
const ROUNDS: usize = 2;
const PATIENCE: Duration = Duration::from_secs(2);
