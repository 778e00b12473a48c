//! Tools for testing XMPP code in memory, on a virtual clock. Tercet's own tests use them.
//!
//! A [`Script`] plays the other side of one engine, line by line:
//!
//! ```
//! use tercet::ext::ping::Ping;
//! use tercet::testing::{Script, config};
//!
//! let mut server = Script::online(config());
//! let mut ping = server.start(Ping::server());
//! server.expect("<iq type='get' to='example.org'><ping xmlns='urn:xmpp:ping'/></iq>");
//! server.send("<iq type='result' from='example.org' id='{id}'/>");
//! assert!(ping.try_take().unwrap().is_ok());
//! ```
//!
//! A [`Network`] joins any number of engines, and can split, cut and stall what they send. With
//! the `server` feature, a `Pair` is one with a client and a server on it. A [`SocketScript`] tests
//! any program over a real connection. For inputs there are [`strategies`], and addresses, elements
//! and stanzas implement [`arbitrary::Arbitrary`].
//!
//! These tools panic when an expectation fails, as assertions do.

#[cfg(feature = "server")]
mod as_client;
mod as_server;
mod compare;
mod generate;
mod network;
#[cfg(feature = "server")]
mod pair;
#[cfg(any(feature = "server", feature = "timeline"))]
mod promises;
mod script;
mod socket;
#[cfg(feature = "server")]
mod storage;
pub mod strategies;
#[cfg(feature = "timeline")]
mod timeline;
mod transcript;
#[cfg(feature = "server")]
mod users;
mod wire;

use std::time::{Duration, SystemTime};

pub use {arbitrary, proptest};

pub use compare::{assert_xml, difference, includes};
pub use network::{Network, Node};
#[cfg(feature = "server")]
pub use pair::{AnyUser, Pair};
pub use script::Script;
pub use socket::SocketScript;
#[cfg(feature = "server")]
pub use storage::StorageSuite;
#[cfg(feature = "timeline")]
pub use timeline::TimelineStoreSuite;
#[cfg(feature = "server")]
pub use users::UserManagerSuite;
pub use wire::Cut;

use crate::Environment;
use crate::Instant;
use crate::client::Config;
use crate::net::Security;
use crate::sasl::ChannelBindings;
use crate::stanza::{Address, BareAddress};

/// A client's configuration for `ada@example.org/desk`, whose password is `secret`.
pub fn config() -> Config {
    Config::new(address("ada@example.org/desk"), "secret")
}

/// Parses an address that is known to be valid.
#[track_caller]
pub fn address(text: &str) -> Address {
    Address::new(text).expect("an address")
}

/// Parses a bare address that is known to be valid.
#[track_caller]
pub fn bare(text: &str) -> BareAddress {
    BareAddress::new(text).expect("a bare address")
}

/// An environment in which it is 2030-01-01T00:00:00Z at `now`, and `seed` decides all chance.
pub fn environment(now: Instant, seed: u64) -> Environment {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    Environment::new(now, SystemTime::UNIX_EPOCH + NEW_YEAR_2030, key)
}

/// Where a virtual clock starts. `Instant` has no constant to start from, and nothing depends on
/// the value.
fn origin() -> Instant {
    Instant::now()
}

/// What stands in for TLS: nothing is encrypted, and each link has channel bindings of its own.
fn pretend_tls(link_number: u64) -> Security {
    Security::tls("TLS 1.3").with_bindings(pretend_bindings(link_number))
}

fn pretend_bindings(link_number: u64) -> ChannelBindings {
    ChannelBindings::default()
        .with_tls_exporter(link_number.to_le_bytes().repeat(4))
        .with_tls_server_end_point([0xe9; 32])
}

/// How much virtual time anything gets.
const PATIENCE: Duration = Duration::from_secs(3600);

const NEW_YEAR_2030: Duration = Duration::from_secs(1_893_456_000);
