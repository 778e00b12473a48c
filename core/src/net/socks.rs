//! SOCKS5 (RFC 1928), as far as proxies and bytestreams (XEP-0065) have it in common.
#![cfg_attr(
    not(all(feature = "jingle", feature = "transport")),
    allow(dead_code, reason = "each feature uses a part")
)]

use std::net::IpAddr;

use sha1::{Digest as _, Sha1};

use crate::stanza::Address;

pub(crate) const VERSION: u8 = 5;
pub(crate) const NO_LOGIN: u8 = 0;
const NO_METHOD: u8 = 0xff;
const CONNECT: u8 = 1;

// Kinds of address.
pub(crate) const IPV4: u8 = 1;
pub(crate) const NAME: u8 = 3;
pub(crate) const IPV6: u8 = 4;

/// The answer to a request for a stream that is not to be had.
pub(crate) const REFUSAL: [u8; 10] = [VERSION, 2, 0, IPV4, 0, 0, 0, 0, 0, 0];

/// There is none for a name of more than 255 bytes.
pub(crate) fn request(host: &str, port: u16) -> Option<Vec<u8>> {
    let mut message = vec![VERSION, CONNECT, 0];
    match host.parse() {
        Ok(IpAddr::V4(ip)) => message.extend([IPV4].into_iter().chain(ip.octets())),
        Ok(IpAddr::V6(ip)) => message.extend([IPV6].into_iter().chain(ip.octets())),
        Err(_) => {
            message.extend([NAME, host.len().try_into().ok()?]);
            message.extend(host.bytes());
        }
    }
    message.extend(port.to_be_bytes());
    Some(message)
}

/// How long the reply to a request is, as far as its beginning shows.
pub(crate) fn reply_length(held: &[u8]) -> usize {
    match held {
        [VERSION, 0, _, IPV4, ..] => 4 + 4 + 2,
        [VERSION, 0, _, IPV6, ..] => 4 + 16 + 2,
        [VERSION, 0, _, NAME, length, ..] => 5 + usize::from(*length) + 2,
        [VERSION, 0, ..] => 5,
        _ => 2,
    }
}

/// What stands for a bytestream in the place of a host name.
pub(crate) fn stream_name(id: &str, requester: &Address, target: &Address) -> String {
    base16ct::lower::encode_string(&Sha1::digest(format!("{id}{requester}{target}")))
}

/// The answer to a request for a stream that is granted.
pub(crate) fn grant(name: &[u8]) -> Vec<u8> {
    [&[VERSION, 0, 0, NAME, NAME_BYTES], name, &[0, 0]].concat()
}

/// The side of a bytestream's handshake that was connected to.
#[derive(Default)]
pub(crate) struct Host {
    held: Vec<u8>,
    is_greeted: bool,
}

/// What a [`Host`] makes of the bytes so far.
#[derive(Debug, Eq, PartialEq)]
pub(crate) enum Heard {
    TooLittle,
    /// Send this, and read on.
    Greeting([u8; 2]),
    /// Answer with a [`grant`] or the [`REFUSAL`].
    Request(Vec<u8>),
    /// Send this, and close.
    Nonsense(&'static [u8]),
}

impl Host {
    /// Consumes `input` up to the end of the next message.
    pub(crate) fn read(&mut self, input: &mut &[u8]) -> Heard {
        const REQUEST: [u8; 5] = [VERSION, CONNECT, 0, NAME, NAME_BYTES];
        while let Some(byte) = input.split_off_first() {
            self.held.push(*byte);
            match (self.is_greeted, &self.held[..]) {
                (false, [VERSION, count, methods @ ..]) if methods.len() == usize::from(*count) => {
                    if !methods.contains(&NO_LOGIN) {
                        return Heard::Nonsense(&[VERSION, NO_METHOD]);
                    }
                    (self.held, self.is_greeted) = (Vec::new(), true);
                    return Heard::Greeting([VERSION, NO_LOGIN]);
                }
                (false, [VERSION, ..]) => {}
                (false, _) => return Heard::Nonsense(&[]),
                (true, held) => match held.split_first_chunk() {
                    Some((&REQUEST, [name @ .., _, _]))
                        if name.len() == usize::from(NAME_BYTES) =>
                    {
                        return Heard::Request(name.into());
                    }
                    Some((&REQUEST, _)) | None => {}
                    Some(_) => return Heard::Nonsense(&REFUSAL),
                },
            }
        }
        Heard::TooLittle
    }
}

const NAME_BYTES: u8 = 40;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_is_named_as_in_the_example_of_xep_0260() {
        let romeo = Address::new("romeo@montague.lit/orchard").unwrap();
        let juliet = Address::new("juliet@capulet.lit/balcony").unwrap();
        assert_eq!(
            stream_name("vj3hs98y", &romeo, &juliet),
            "972b7bf47291ca609517f67f86b5081086052dad"
        );
    }

    #[test]
    fn a_host_hears_the_same_however_the_bytes_are_split() {
        let name = "a".repeat(40);
        let bytes = [vec![5, 2, 2, 0], request(&name, 0).unwrap()].concat();
        for size in 1..=bytes.len() {
            let (mut host, mut heard) = (Host::default(), Vec::new());
            for mut piece in bytes.chunks(size) {
                while !piece.is_empty() {
                    heard.push(host.read(&mut piece));
                }
            }
            heard.retain(|it| *it != Heard::TooLittle);
            let expected = [Heard::Greeting([5, 0]), Heard::Request(name.clone().into())];
            assert_eq!(heard, expected);
        }
    }

    #[test]
    fn a_host_refuses_a_login_and_any_real_destination() {
        let last = |mut bytes: &[u8]| {
            let mut host = Host::default();
            match host.read(&mut bytes) {
                Heard::Greeting(_) => host.read(&mut bytes),
                other => other,
            }
        };
        assert_eq!(last(b"GET /"), Heard::Nonsense(&[]));
        assert_eq!(last(&[5, 1, 2]), Heard::Nonsense(&[5, 0xff]));
        for host in ["192.0.2.1", "example.org"] {
            let bytes = [vec![5, 1, 0], request(host, 80).unwrap()].concat();
            assert_eq!(last(&bytes), Heard::Nonsense(&REFUSAL));
        }
    }
}
