//! Bytestreams between two devices: over SOCKS5 (XEP-0065), or inside stanzas (XEP-0047).
//!
//! ```
//! use tercet::Address;
//! use tercet::dispatch::Session;
//! use tercet::ext::bytestream::{Accept, Offer, Open};
//!
//! type Error = Box<dyn std::error::Error>;
//!
//! async fn greet(session: &mut Session, device: Address) -> Result<(), Error> {
//!     let (_, mut writer) = session.run(Open::new(device)).await?.split();
//!     writer.write_all(b"Hello").await?;
//!     Ok(writer.close().await?)
//! }
//!
//! async fn listen(session: &mut Session, offer: &Offer) -> Result<usize, Error> {
//!     let (mut reader, _) = session.run(Accept::new(offer)).await?.split();
//!     Ok(reader.read(&mut [0; 512]).await?)
//! }
//! ```
//!
//! Neither kind is encrypted end to end, and SOCKS5 is not encrypted at all.

mod bytestreams;
pub(super) mod dialing;
pub(super) mod hosting;
pub(super) mod in_band;
mod operations;

pub use bytestreams::Bytestreams;
pub(super) use bytestreams::{Parties, expect, settings};
pub use operations::{Accept, Decline, Offer, Open};

pub use crate::dispatch::pipe::{Reader, Stream, Writer};

use crate::dispatch;

/// The namespace of SOCKS5 bytestreams.
pub const NS_SOCKS5: &str = "http://jabber.org/protocol/bytestreams";
/// The namespace of in-band bytestreams.
pub const NS_IN_BAND: &str = "http://jabber.org/protocol/ibb";

keywords! {
    /// How a bytestream is carried.
    pub enum Method {
        /// On a connection of its own, to the other device or through a proxy.
        Socks5 = "http://jabber.org/protocol/bytestreams",
        /// In stanzas, which is slow and always possible.
        InBand = "http://jabber.org/protocol/ibb",
    }
}

/// The way that the bytes of a stream take.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Route {
    /// A connection between the two devices.
    Direct,
    /// Through a SOCKS5 proxy.
    Proxy,
    /// Through the servers, in stanzas.
    InBand,
    /// A transport of the application's own.
    Other,
}

/// News from [`Bytestreams`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// Someone in the [audience](Bytestreams::with_offers) wants to open a stream. Run [`Accept`]
    /// or [`Decline`] within the request timeout.
    Offered(Offer),
}

/// Why no stream came about.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The other side does not want it.
    #[error("the bytestream was declined")]
    Declined,
    /// Neither device could reach the other, or a proxy.
    #[error("no connection could be made for the bytestream")]
    Unreachable,
    /// A request failed, as in any operation.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}

impl Error {
    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Session(error) if error.is_transient())
    }
}
