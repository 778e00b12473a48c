//! HTTP upload (XEP-0363), and downloading what was uploaded.
//!
//! ```
//! use tercet::ext::upload::{Download, Upload};
//!
//! // Running this gives the URL. Any reader will do, and it is read a piece at a time.
//! let poem = "The tide rises, the tide falls".as_bytes();
//! let upload = Upload::new("poem.txt", poem.len() as u64, poem)
//!     .with_media_type("text/plain")
//!     .with_progress(|progress| println!("{} bytes sent", progress.done()));
//!
//! // Running this fills the writer, and gives it back.
//! let download = Download::new("https://files.example.org/poem.txt", 1 << 20, Vec::new());
//! ```

mod error;
mod get;
mod put;
mod slot;
mod transfer;

pub use error::Error;
pub use get::{Download, Downloaded};
pub use put::{FindService, Service, Upload, Uploaded};
pub use slot::{Purpose, Request, RequestSlot, Slot};
pub use transfer::Progress;

/// The namespace.
pub const NS: &str = "urn:xmpp:http:upload:0";
/// The namespace of [`Purpose`].
pub const NS_PURPOSE: &str = "urn:xmpp:http:upload:purpose:0";
