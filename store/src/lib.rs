//! Storage behind Tercet's interfaces.
//!
//! | Feature | Gives |
//! | --- | --- |
//! | `omemo` (default) | `SqliteOmemoStore` |
//! | `timeline` | `SqliteTimelineStore` |
//! | `server` | `SqliteStorage` and `SqliteUsers` |
//! | `ldap` | `LdapUsers` |
//!
//! Each SQLite file says what it holds and in which version, and only its owner can read it. A file
//! that is damaged, foreign or from a later release is refused and left as it is.
//!
//! ```
//! # #[cfg(feature = "omemo")] {
//! # let directory = tempfile::tempdir()?;
//! use tercet_store::{OpenErrorKind, SqliteOmemoStore};
//!
//! match SqliteOmemoStore::open(directory.path().join("omemo.db")) {
//!     Ok(store) => { /* hand it to the OMEMO extension */ }
//!     Err(error) if matches!(error.kind(), OpenErrorKind::Newer { .. }) => eprintln!("upgrade first"),
//!     Err(error) => return Err(error.into()),
//! }
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

#[cfg(any(feature = "omemo", feature = "server", feature = "timeline"))]
mod database;
#[cfg(feature = "ldap")]
mod ldap;
#[cfg(feature = "omemo")]
mod omemo;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "timeline")]
mod timeline;

#[cfg(any(feature = "omemo", feature = "server", feature = "timeline"))]
pub use database::{OpenError, OpenErrorKind};
#[cfg(feature = "ldap")]
pub use ldap::{LdapConfig, LdapConfigError, LdapDetail, LdapGroups, LdapMembership, LdapUsers};
#[cfg(feature = "omemo")]
pub use omemo::SqliteOmemoStore;
#[cfg(feature = "server")]
pub use server::{
    ExportOptions, FolderFiles, LeftOut, MoveError, MoveReport, SqliteStorage, SqliteUsers,
};
#[cfg(feature = "timeline")]
pub use timeline::SqliteTimelineStore;
