//! OMEMO (XEP-0384): end-to-end encryption, in both the current and the legacy version.
//!
//! Install [`Omemo`], run [`SendMessage`], and read [`Event`]s:
//!
//! ```
//! use tercet::client::Config;
//! use tercet::dispatch::Session;
//! use tercet::omemo::{self, Omemo, SendMessage, Store};
//! use tercet::{Address, Message};
//!
//! fn set_up(config: Config, store: impl Store) -> Config {
//!     config.with_extension(Omemo::new(store, "Kit's laptop"))
//! }
//!
//! async fn greet(session: &mut Session, to: Address) -> Result<(), omemo::Error> {
//!     let sent = session.run(SendMessage::new(Message::chat(to, "Hello"))).await?;
//!     sent.skipped().iter().for_each(|device| println!("left out: {device}"));
//!     Ok(())
//! }
//!
//! fn show(event: &tercet::Event) {
//!     match event.get() {
//!         Some(omemo::Event::Message(it)) => {
//!             println!("{} ({}): {:?}", it.sender(), it.trust(), it.message().body());
//!         }
//!         Some(omemo::Event::Undecryptable(it)) => println!("missed one: {}", it.error()),
//!         _ => {}
//!     }
//! }
//! ```
//!
//! An encrypted entry of an [archive](crate::ext::mam) has a [`Decrypted`] or an [`Undecryptable`]
//! as its [note](crate::ext::mam::Archived::note), unless it had no content.
//!
//! This code has had no outside audit. The manual's page on OMEMO has the threat model.

#[macro_use]
mod record;
mod contact;
mod crypto;
mod decrypted;
mod encrypted;
mod error;
mod ext;
mod file;
mod fingerprint;
mod key_id;
mod keyring;
mod payload;
mod skipped;
mod store;
mod trust;
mod version;

pub use contact::Device;
pub use decrypted::Decrypted;
pub use encrypted::Encrypted;
pub use error::{Error, Failure};
pub use ext::{
    Decide, Decided, DownloadFile, Event, FetchDevices, ForgetUsedPrekeys, Omemo, Rebuild,
    RemoveDevice, SendMessage, ThisDevice, Undecryptable, UploadFile,
};
pub use file::FileLink;
pub use fingerprint::Fingerprint;
pub use payload::trust_message::Verdicts;
pub use skipped::{SkipReason, Skipped};
pub use store::{MemoryStore, Store, StoreError, Transaction};
pub use trust::{Policy, Trust, TrustChange};
pub use version::Version;

// For our own fuzzer, benchmarks and store tests. No promise of stability covers these.
#[doc(hidden)]
pub use {
    keyring::{Keyring, Opened},
    payload::{bundle::Bundle, device_list::DeviceList},
};

const NS_ADDRESS: &str = "http://jabber.org/protocol/address";
const NS_EME: &str = "urn:xmpp:eme:0";

#[cfg(test)]
mod tests;
