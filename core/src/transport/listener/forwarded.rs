//! Finding a client's address behind reverse proxies.

use std::net::{IpAddr, SocketAddr};

use super::IpRange;
use crate::transport::http::wire::{Headers, header};

/// The proxies whose word is taken.
#[derive(Default)]
pub(in crate::transport) struct TrustedProxies(pub(in crate::transport) Vec<IpRange>);

impl TrustedProxies {
    /// Where a request from `peer` comes from: the nearest address in `X-Forwarded-For` that is not
    /// a trusted proxy's. What stands before that, the client may have written itself.
    ///
    /// `None` if the request shows that it was relayed, and no trusted proxy says for whom.
    pub(super) fn client(&self, peer: SocketAddr, headers: &Headers) -> Option<SocketAddr> {
        let lines = headers.iter().filter(|it| it.0 == "x-forwarded-for");
        let mut entries = lines.flat_map(|it| it.1.split(',')).rev().peekable();
        if entries.peek().is_none() || !self.trusts(peer.ip()) {
            let is_relayed = RELAY_HEADERS.iter().any(|it| header(headers, it).is_some());
            return (!is_relayed).then_some(peer);
        }
        let mut client = peer;
        while self.trusts(client.ip())
            && let Some(entry) = entries.next()
        {
            client = address(entry.trim())?;
        }
        Some(client)
    }

    fn trusts(&self, address: IpAddr) -> bool {
        self.0.iter().any(|range| range.contains(address))
    }
}

fn address(entry: &str) -> Option<SocketAddr> {
    let without_port = || Some((entry.trim_matches(['[', ']']).parse::<IpAddr>().ok()?, 0).into());
    let address: SocketAddr = entry.parse().ok().or_else(without_port)?;
    Some((address.ip().to_canonical(), address.port()).into())
}

const RELAY_HEADERS: [&str; 6] = [
    "forwarded",
    "via",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-real-ip",
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_client_is_the_nearest_address_that_no_trusted_proxy_has() {
        let proxies = TrustedProxies(vec!["10.0.0.0/8".parse().unwrap()]);
        for (peer, values, client) in [
            ("10.0.0.1:9", &[][..], Some("10.0.0.1:9")),
            ("10.0.0.1:9", &["192.0.2.1:4711"], Some("192.0.2.1:4711")),
            ("10.0.0.1:9", &["::1, [::2]", "10.0.0.2"], Some("[::2]:0")),
            (
                "10.0.0.1:9",
                &["junk,::ffff:192.0.2.2"],
                Some("192.0.2.2:0"),
            ),
            ("10.0.0.1:9", &["10.0.0.3"], Some("10.0.0.3:0")),
            ("10.0.0.1:9", &["127.0.0.1, unknown"], None),
            ("10.0.0.1:9", &[""], None),
            ("192.0.2.9:9", &["127.0.0.1"], None),
        ] {
            let line = |it: &&str| ("x-forwarded-for".to_owned(), (*it).to_owned());
            let found = proxies.client(peer.parse().unwrap(), &values.iter().map(line).collect());
            assert_eq!(found, client.map(|it| it.parse().unwrap()), "{values:?}");
        }
    }
}
