mod choice;
mod edges;
mod published;
mod scram;
#[cfg(feature = "server")]
mod server;

use super::*;
use crate::Rng;

const ALL_SCRAM: [&str; 6] = [
    "SCRAM-SHA-1",
    "SCRAM-SHA-1-PLUS",
    "SCRAM-SHA-256",
    "SCRAM-SHA-256-PLUS",
    "SCRAM-SHA-512",
    "SCRAM-SHA-512-PLUS",
];
const BOTH_TYPES: [&str; 2] = ["tls-server-end-point", "tls-exporter"];

fn rng() -> Rng {
    Rng::from_seed([3; 32])
}

fn unbound() -> ChannelBindings {
    ChannelBindings::default()
}

fn tls12() -> ChannelBindings {
    unbound().with_tls_server_end_point(*b"certificate")
}

fn tls13() -> ChannelBindings {
    tls12().with_tls_exporter(*b"exported")
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

/// A client on an encrypted link; tests override the fields that they are about.
struct Client {
    username: &'static str,
    credentials: Credentials,
    mechanisms: Mechanisms,
    bindings: ChannelBindings,
    plain_allowed: bool,
}

impl Client {
    fn new() -> Self {
        Self::with(Credentials::password("pencil"))
    }

    fn with(credentials: Credentials) -> Self {
        let mechanisms = Mechanisms::default();
        Self {
            username: "user",
            credentials,
            mechanisms,
            bindings: tls13(),
            plain_allowed: true,
        }
    }

    fn start(&self, offer: &Offer) -> Result<(Login, Option<Vec<u8>>), Error> {
        let context = Context::new(self.username, "example.org", offer, &self.bindings)
            .with_plain_allowed(self.plain_allowed);
        Login::start(&self.mechanisms, &self.credentials, context, &mut rng())
    }

    /// The mechanism and the initial response, with a space between.
    fn opening(&self, offer: &Offer) -> Result<String, Error> {
        let (login, first) = self.start(offer)?;
        Ok(format!(
            "{} {}",
            login.mechanism(),
            text(first.unwrap_or_default())
        ))
    }

    #[track_caller]
    fn assert_opens(&self, offer: &Offer, expected: &str) {
        let opening = self.opening(offer).unwrap();
        assert!(
            opening.starts_with(expected),
            "{opening:?} does not start with {expected:?}"
        );
    }
}
