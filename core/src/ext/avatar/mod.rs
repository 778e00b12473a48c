//! Avatars, by personal eventing (XEP-0084), in vCards (XEP-0153), or both (XEP-0398); and those of
//! rooms (XEP-0486).
//!
//! ```
//! use tercet::dispatch::Session;
//! use tercet::ext::avatar::{self, Avatar};
//!
//! async fn smile(session: &mut Session, png: Vec<u8>) -> Result<(), avatar::Error> {
//!     session.run(avatar::Publish::public(Avatar::new(png))).await
//! }
//!
//! // With `avatar::Avatars` installed:
//! async fn look(session: &mut Session, event: &avatar::Event) -> Result<(), avatar::Error> {
//!     if let avatar::Event::Changed { owner, avatar: Some(reference), .. } = event {
//!         // Skip this if you have an image with `reference.id()` already.
//!         if let Some(image) = session.run(avatar::Fetch::from(reference)).await? {
//!             println!("{owner} has an avatar of {} bytes", image.bytes().len());
//!         }
//!     }
//!     Ok(())
//! }
//! ```

mod avatars;
mod fetch;
mod image;
mod payloads;
mod publish;
mod room;

pub use avatars::{Avatars, Event};
pub use fetch::{Fetch, Reference};
pub use image::{Avatar, Id};
pub use payloads::{Data, Info, Metadata, Update};
pub use publish::{Publish, Remove};
pub use room::SetForRoom;

use crate::dispatch;
use crate::stanza::PayloadError;

/// The namespace, and the name of the node, for the image.
pub const NS_DATA: &str = "urn:xmpp:avatar:data";
/// The namespace, and the name of the node, for what describes the image.
pub const NS_METADATA: &str = "urn:xmpp:avatar:metadata";
/// The namespace for the hash in presence.
pub const NS_UPDATE: &str = "vcard-temp:x:update";
/// The feature of an account whose server keeps both kinds of avatar in step.
pub const NS_CONVERSION: &str = "urn:xmpp:pep-vcard-conversion:0";

/// Why an avatar could not be published or fetched.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A request failed.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
    /// The image has more bytes than the operation allows.
    #[error("the avatar is larger than {limit} bytes")]
    #[non_exhaustive]
    TooLarge {
        /// The limit in bytes.
        limit: usize,
    },
    /// The image is not the one that was announced. Its owner may just have changed it.
    #[error("the avatar does not match its hash")]
    WrongHash,
    /// What was to be published is not a PNG, JPEG, GIF or WebP image.
    #[error("the avatar is not a PNG, JPEG, GIF or WebP image")]
    UnknownFormat,
    /// The avatar is only on the web, at this URL.
    #[error("the avatar is only on the web")]
    Hosted(String),
}

impl Error {
    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Session(error) if error.is_transient())
    }
}

impl From<PayloadError> for Error {
    fn from(error: PayloadError) -> Self {
        Self::Session(error.into())
    }
}
