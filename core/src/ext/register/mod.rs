//! In-band registration (XEP-0077), with CAPTCHAs (XEP-0158).
//!
//! A new account is made over a client configured with `Config::before_login`. Everything else
//! runs in an ordinary session.
//!
//! ```
//! use tercet::dispatch::Session;
//! use tercet::ext::register::{Error, FetchForm, SignUp};
//!
//! async fn sign_up(session: &mut Session, ask: fn(&str) -> String) -> Result<(), Error> {
//!     let mut registration = session.run(FetchForm::server()).await?;
//!     for field in registration.form().clone().missing() {
//!         let var = field.var().unwrap_or_default();
//!         registration.fill(var, ask(field.label().unwrap_or(var)))?;
//!     }
//!     let account = session.run(SignUp::from_form(registration)).await?;
//!     println!("logged in as {account}");
//!     Ok(())
//! }
//! ```

mod account;
mod error;
mod query;
mod sign_up;

pub use account::{ChangePassword, Unregister};
pub use error::Error;
pub use query::Registration;
pub use sign_up::{FetchForm, IsSupported, SignUp, Submit};

use crate::dispatch::{self, Session};
use crate::stanza::{Address, Iq};

/// The namespace.
pub const NS: &str = "jabber:iq:register";
/// The namespace of the stream feature.
pub const NS_FEATURE: &str = "http://jabber.org/features/iq-register";

/// Asks a service, or without one our server.
async fn ask(session: &mut Session, service: Option<Address>, request: Iq) -> Result<Iq, Error> {
    let host = service.unwrap_or_else(|| session.address().to_domain().into());
    exchange(session, request.with_recipient(host)).await
}

async fn exchange(session: &mut Session, request: Iq) -> Result<Iq, Error> {
    let reply = match session.exchange(request).await {
        Err(dispatch::Error::Unsupported(_)) => return Err(Error::Unsupported),
        reply => reply?,
    };
    match reply.error() {
        Some(error) => Err(Error::from_reply(error, &reply)),
        None => Ok(reply),
    }
}
