//! An account's data as XEP-0227 has it, to and from its records.

mod card;
mod export;
mod import;

pub use export::AccountExport;
pub use import::{AccountImport, Imported};

const NS_PRIVACY: &str = "jabber:iq:privacy";
