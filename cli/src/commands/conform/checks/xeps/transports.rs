//! Direct TLS (XEP-0368), WebSocket (RFC 7395) and BOSH (XEP-0206).

use tercet::net::Transport;

use super::deliver;
use crate::commands::conform::checks::Check;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, skip};

pub(in super::super) const CHECKS: &[(&str, Check)] = &[
    ("direct-tls-session", |it| talk(it, &[Transport::DirectTls])),
    ("websocket-session", |it| {
        talk(it, &[Transport::SecureWebSocket, Transport::WebSocket])
    }),
    ("bosh-session", |it| {
        talk(it, &[Transport::SecureBosh, Transport::Bosh])
    }),
];

fn talk(subject: &mut Subject, transports: &[Transport]) -> Checked {
    let mut known = subject.endpoints.iter();
    // XEP-0479 does not ask a server to announce these, so it may have one all the same.
    let Some(endpoint) = known
        .find(|it| transports.contains(&it.transport()))
        .cloned()
    else {
        return skip("no such endpoint is known (--endpoint names one)");
    };
    subject.pair()?;
    let mut stream = subject.session_at(endpoint)?;
    let [_, peer] = subject.pair()?;
    deliver(&mut stream, peer)?;
    deliver(peer, &mut stream)?;
    stream.finish()
}
