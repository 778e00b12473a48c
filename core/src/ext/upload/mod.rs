//! HTTP upload (XEP-0363), and downloading what was uploaded.
//!
//! ```
//! use tercet::dispatch::Session;
//! use tercet::ext::upload::{Download, Error, Upload};
//!
//! async fn there_and_back(session: &mut Session, poem: &'static str) -> Result<Vec<u8>, Error> {
//!     // Any reader will do, and it is read a piece at a time.
//!     let upload = Upload::new("poem.txt", poem.len() as u64, poem.as_bytes())
//!         .with_media_type("text/plain")
//!         .with_progress(|progress| println!("{} bytes sent", progress.done()));
//!     let uploaded = session.run(upload).await?;
//!
//!     let download = Download::new(uploaded.url(), 1 << 20, Vec::new());
//!     Ok(session.run(download).await?.into_writer())
//! }
//! ```

mod error;
mod get;
mod put;
mod service;
mod slot;
mod transfer;

pub use error::Error;
pub use get::{Download, Downloaded};
pub use put::{Upload, Uploaded};
pub use service::{FindService, Service};
pub use slot::{Purpose, Request, RequestSlot, Slot};
pub use transfer::Progress;

/// The namespace.
pub const NS: &str = "urn:xmpp:http:upload:0";
/// The namespace of [`Purpose`].
pub const NS_PURPOSE: &str = "urn:xmpp:http:upload:purpose:0";
