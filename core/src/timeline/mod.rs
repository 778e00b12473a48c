//! Conversations that survive restarts, devices and encryption.

mod error;
pub mod store;

pub use error::Error;
pub use store::{MemoryStore, Store};
