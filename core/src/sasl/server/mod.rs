//! The server's side of SASL.
//!
//! Nothing here calls a user store. When a [`Login`] needs to know something it returns
//! [`Step::Ask`], and waits, for as long as it takes, to be resumed with the [`Answer`]:
//!
//! ```
//! use tercet::Rng;
//! use tercet::sasl::ChannelBindings;
//! use tercet::sasl::server::{Answer, Context, Decoy, Login, Mechanisms, Query, Step};
//!
//! # let mut rng = Rng::from_seed([0; 32]);
//! let (bindings, decoy) = (ChannelBindings::default(), Decoy::new(rng.bytes()));
//! let context = Context::new("example.org", &bindings, &decoy).with_plain_allowed(true);
//! let mechanisms = Mechanisms::default();
//! assert!(mechanisms.offer(&context).contains("PLAIN"));
//!
//! let initial = b"\0Ada\0correct horse";
//! let (mut login, step) = Login::start(&mechanisms, "PLAIN", Some(initial), context, &mut rng);
//! let Step::Ask(Query::Password { username, .. }) = step else { panic!() };
//! let Step::Success(success) = login.resume(Answer::Valid(username)) else { panic!() };
//! assert_eq!(success.username(), Some("ada"));
//! ```
//!
//! To add a mechanism, implement [`Mechanism`] and [`Exchange`], and list it with
//! [`Domain::with_mechanisms`](crate::server::Domain::with_mechanisms). Whatever may block belongs
//! in the user manager, which [`Query::custom`] reaches. Such a login earns no FAST token.

mod digest_md5;
mod fast;
mod keys;
mod login;
mod mechanism;
mod scram;
mod simple;
mod step;
mod syntax;

pub use keys::{Decoy, DigestSecret, KeyError, ScramKeys};
pub use login::Login;
pub use mechanism::{Context, Exchange, Mechanism, Mechanisms};
pub use step::{Answer, Failure, Query, Step, Success};

#[cfg(test)]
pub(super) use {digest_md5::DigestExchange, scram::ScramExchange};
