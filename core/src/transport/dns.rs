//! DNS messages (RFC 1035), for an event loop that asks name servers itself.
//!
//! ```
//! use tercet::transport::dns::Request;
//!
//! # let mut rng = tercet::Rng::from_seed([0; 32]);
//! let request = Request::srv("_xmpp-client._tcp.example.org", &mut rng)?;
//! let datagram = request.for_udp();
//! // Send it. Of the datagrams that come back, `read` the one that answers it.
//! assert!(!request.is_answered_by(datagram));
//! # Ok::<(), tercet::net::LinkError>(())
//! ```

use std::net::{Ipv4Addr, Ipv6Addr};

use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE, header_buffer};

use crate::Rng;
use crate::net::{Answer, LinkError, LinkErrorKind, SrvRecord};

/// One question to a recursive name server.
#[derive(Clone, Debug)]
pub struct Request {
    kind: TYPE,
    message: Vec<u8>,
}

impl Request {
    /// Asks for the SRV records of `name`, which is in ASCII form.
    pub fn srv(name: &str, rng: &mut Rng) -> Result<Self, LinkError> {
        Self::new(name, TYPE::SRV, rng)
    }

    /// Asks for the IPv4 addresses of `host`.
    pub fn ipv4(host: &str, rng: &mut Rng) -> Result<Self, LinkError> {
        Self::new(host, TYPE::A, rng)
    }

    /// Asks for the IPv6 addresses of `host`.
    pub fn ipv6(host: &str, rng: &mut Rng) -> Result<Self, LinkError> {
        Self::new(host, TYPE::AAAA, rng)
    }

    fn new(name: &str, kind: TYPE, rng: &mut Rng) -> Result<Self, LinkError> {
        let invalid = |_| LinkError::new(LinkErrorKind::Unavailable, "DNS allows no such name");
        let mut packet = Packet::new_query(u16::from_be_bytes(rng.bytes()));
        packet.set_flags(PacketFlag::RECURSION_DESIRED);
        let name = Name::new(name).map_err(invalid)?;
        let question = Question::new(name, kind.into(), CLASS::IN.into(), false);
        packet.questions.push(question);
        let message = packet.build_bytes_vec().map_err(invalid)?;
        Ok(Self { kind, message })
    }

    /// The datagram to send.
    pub fn for_udp(&self) -> &[u8] {
        &self.message
    }

    /// The bytes to send on a TCP connection.
    pub fn for_tcp(&self) -> Vec<u8> {
        [&(self.message.len() as u16).to_be_bytes(), self.for_udp()].concat()
    }

    /// The reply in what a TCP connection has `received`, once it is whole.
    pub fn reply_in(received: &[u8]) -> Option<&[u8]> {
        let (length, rest) = received.split_first_chunk()?;
        rest.get(..u16::from_be_bytes(*length).into())
    }

    /// Whether `reply` has this request's id and question.
    pub fn is_answered_by(&self, reply: &[u8]) -> bool {
        (reply.get(HEADER..self.message.len())).is_some_and(|question| {
            reply[..2] == self.message[..2]
                && header_buffer::has_flags(reply, PacketFlag::RESPONSE) == Ok(true)
                && question.eq_ignore_ascii_case(&self.message[HEADER..])
        })
    }

    /// Whether the records did not fit in `reply`, so that the request has to be made by TCP.
    pub fn is_truncated(reply: &[u8]) -> bool {
        reply.len() >= HEADER && header_buffer::has_flags(reply, PacketFlag::TRUNCATION) == Ok(true)
    }

    /// Returns the records in `reply`. An error's text goes on from "the name server".
    pub fn read(&self, reply: &[u8]) -> Result<Answer, LinkError> {
        let failure = |what: &str| LinkError::new(LinkErrorKind::Dns, what);
        if !self.is_answered_by(reply) {
            return Err(failure("answered another question"));
        }
        let reply = Packet::parse(reply).map_err(|_| failure("gave a malformed answer"))?;
        match reply.rcode() {
            RCODE::NoError | RCODE::NameError => {}
            RCODE::ServerFailure => return Err(failure("could not find out (SERVFAIL)")),
            RCODE::Refused => return Err(failure("refuses to answer")),
            code => return Err(failure(&format!("answered {code:?}"))),
        }
        let (mut services, mut addresses) = (Vec::new(), Vec::new());
        // A recursive server has followed any CNAME, so the records of the kind are the answer.
        for record in reply.answers {
            match record.rdata {
                data if data.type_code() != self.kind => {}
                RData::A(a) => addresses.push(Ipv4Addr::from(a.address).into()),
                RData::AAAA(aaaa) => addresses.push(Ipv6Addr::from(aaaa.address).into()),
                RData::SRV(srv) => {
                    let target = srv.target.to_string();
                    services.push(SrvRecord::new(srv.priority, srv.weight, srv.port, &target));
                }
                _ => {}
            }
        }
        Ok(match self.kind {
            TYPE::SRV => Answer::Srv(services),
            _ => Answer::Addresses(addresses),
        })
    }
}

const HEADER: usize = 12;
