//! The stores, through their public interfaces.

#[cfg(feature = "server")]
mod archive;
#[cfg(feature = "server")]
mod moving;
#[cfg(feature = "omemo")]
mod omemo;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "timeline")]
mod timeline;
