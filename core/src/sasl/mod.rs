//! SASL mechanisms, in bytes: the stream layer wraps them in XML.
//!
//! A client holds [`Credentials`] and an ordered list of [`Mechanisms`]. [`Login::start`] picks
//! one from the server's [`Offer`] and runs it:
//!
//! ```
//! use tercet::Rng;
//! use tercet::sasl::{ChannelBindings, Context, Credentials, Login, Mechanisms, Offer};
//!
//! let offer = Offer::new(["PLAIN", "SCRAM-SHA-1", "SCRAM-SHA-256"]);
//! let bindings = ChannelBindings::default();
//! let context = Context::new("ada", "example.org", &offer, &bindings).with_plain_allowed(true);
//! # let mut rng = Rng::from_seed([0; 32]);
//! let credentials = Credentials::password("correct horse");
//! let (login, first) = Login::start(&Mechanisms::default(), &credentials, context, &mut rng)?;
//!
//! assert_eq!(login.mechanism(), "SCRAM-SHA-256");
//! assert!(first.is_some_and(|message| message.starts_with(b"n,,n=ada,")));
//! # Ok::<(), tercet::sasl::Error>(())
//! ```
//!
//! Implement [`Mechanism`] and [`Exchange`] to add a mechanism of your own.

mod binding;
mod credentials;
mod digest_md5;
mod error;
mod fast;
mod hash;
#[cfg(feature = "kerberos")]
pub mod kerberos;
mod list;
mod login;
mod mechanism;
mod offer;
mod prep;
mod scram;
#[cfg(feature = "server")]
pub mod server;
mod simple;
#[cfg(test)]
mod tests;
mod wire;

pub use binding::{BindingMode, BindingType, BoundBefore, ChannelBindings};
pub use credentials::Credentials;
pub use digest_md5::DigestMd5;
pub use error::{Condition, Error};
pub use fast::Token;
pub use hash::{ScramHash, legacy_digest};
pub(crate) use login::Chosen;
pub use login::Login;
pub use mechanism::{Context, Exchange, Mechanism, Mechanisms};
pub use offer::Offer;
pub use scram::Scram;
pub use simple::{Anonymous, External, OAuthBearer, Plain, XOAuth2};

/// The most bytes that either side accepts in one SASL message, after base64 is undone.
pub const MAX_MESSAGE_BYTES: usize = 16 * 1024;

/// The most messages that either side accepts in one login.
const MAX_MESSAGES: u8 = 16;
