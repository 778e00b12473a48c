//! Sending a file straight to another device: with Jingle (XEP-0234) or, to a client that lacks
//! that, with stream initiation (XEP-0096).
//!
//! ```
//! use tercet::client::Config;
//! use tercet::dispatch::Session;
//! use tercet::ext::transfer::{Error, Event, ReceiveFile, SendFile, Transfers};
//! use tercet::Address;
//!
//! fn configure(config: Config) -> Config {
//!     config.with_extension(Transfers::new())
//! }
//!
//! async fn send(session: &mut Session, device: Address, poem: &'static str) -> Result<(), Error> {
//!     let file = SendFile::new(device, "poem.txt", poem.len() as u64, poem.as_bytes());
//!     println!("it went {:?}", session.run(file).await?.route());
//!     Ok(())
//! }
//!
//! async fn receive(session: &mut Session, event: &Event) -> Result<(), Error> {
//!     if let Event::Offered(offer) = event {
//!         let file = session.run(ReceiveFile::new(offer, 1 << 20, Vec::new())).await?;
//!         println!("{} has {} bytes", offer.metadata().safe_name(), file.size());
//!     }
//!     Ok(())
//! }
//! ```
//!
//! The core opens no file. For paths and folders, each adapter has a module `files`.

mod cancel;
mod checks;
pub(crate) mod encryption;
mod error;
mod initiation;
mod offer;
mod receive;
mod send;
mod sink;
mod source;
mod transfers;
mod wire;

pub use cancel::Cancel;
pub use error::Error;
pub use offer::Offer;
pub use receive::{ReceiveFile, Received};
pub use send::{SendFile, Sent};
pub use transfers::Transfers;

/// The namespace of Jingle's file transfer.
pub const NS: &str = "urn:xmpp:jingle:apps:file-transfer:5";
/// The namespace of stream initiation.
pub const NS_INITIATION: &str = "http://jabber.org/protocol/si";
/// The namespace of its profile for files.
pub const NS_INITIATION_PROFILE: &str = "http://jabber.org/protocol/si/profile/file-transfer";

/// News from [`Transfers`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A device offers a file. Run [`ReceiveFile`], or keep a clone to decide within five minutes.
    /// Dropping the last clone declines it.
    Offered(Offer),
}

type Watcher = Box<dyn FnMut(&mut super::upload::Progress) + Send>;

/// How long a stream may stand still.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(120);
