//! Tests an XMPP client, written in any language, by playing its server on loopback.
//!
//! The client is an echo bot: it answers each chat message with the same text. It is started anew
//! for each [`Scenario`]. `tercet conform-client` does this from a shell, and the manual's page on
//! testing clients says how scenarios are written.
//!
//! ```no_run
//! use std::process::Command;
//! use tercet_conform::{Runner, Scenario};
//!
//! let mut scenarios = Scenario::built_in();
//! scenarios.extend(Scenario::parse_all(
//!     "check rolls-dice
//!        about A request to roll is answered
//!        rule Our own protocol, MUST
//!        log-in
//!        send <iq type='get' id='1' from='{friend}'><roll xmlns='urn:example'/></iq>
//!        expect <iq type='result' id='1'/>",
//! )?);
//! let report = Runner::command(Command::new("./bot").args(["{jid}", "{url}"])).run(&scenarios)?;
//! assert!(report.is_ok(), "{report}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod answers;
mod bot;
mod certificates;
mod connection;
mod pattern;
mod report;
mod runner;
mod sasl;
mod scenario;
mod server;
mod step;
mod variables;
mod wire;

pub use bot::Target;
pub use report::{Outcome, Report, Verdict};
pub use runner::Runner;
pub use scenario::{ParseError, Scenario};

/// The domain of the bot's account. No name server is asked about it, whatever the bot does.
const DOMAIN: &str = "localhost";

mod ns {
    pub(crate) const CLIENT: &str = "jabber:client";
    pub(crate) const STREAMS: &str = "http://etherx.jabber.org/streams";
    pub(crate) const FRAMING: &str = "urn:ietf:params:xml:ns:xmpp-framing";
    pub(crate) const TLS: &str = "urn:ietf:params:xml:ns:xmpp-tls";
    pub(crate) const SASL: &str = "urn:ietf:params:xml:ns:xmpp-sasl";
    pub(crate) const BIND: &str = "urn:ietf:params:xml:ns:xmpp-bind";
    pub(crate) const SM: &str = "urn:xmpp:sm:3";
}
