//! A server to embed, on top of the users that you already have.
//!
//! Give each [`Domain`] a [`UserManager`], give the [`Config`] a [`Storage`], and drive the
//! [`Server`] as any other [`Engine`](crate::net::Engine), or hand the configuration to an adapter.
//!
//! ```
//! use std::sync::Arc;
//! use std::time::{Instant, SystemTime};
//! use tercet::server::{Config, Domain, MemoryUsers, Server};
//! use tercet::{Environment, Rng};
//!
//! # let mut rng = Rng::from_seed([0; 32]);
//! let users = MemoryUsers::new(rng.fork()).with_user("ada", "correct horse")?;
//! let config = Config::new(Domain::new("example.org", Arc::new(users))?);
//! let server = Server::new(config, Environment::new(Instant::now(), SystemTime::now(), rng.bytes()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bosh;
mod config;
mod engine;
mod error;
mod event;
mod federation;
mod hosted;
mod input;
mod link;
mod login;
mod meter;
mod modules;
mod peer;
mod proxy;
mod rate;
mod router;
mod runtime;
mod session;
mod settings;
mod stats;
mod storage;
#[cfg(test)]
mod tests;
mod users;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use config::Config;
pub use engine::Server;
pub use error::StoreError;
pub use event::Event;
pub use hosted::Hosted;
pub use login::Administration;
pub use modules::{
    AccountExport, AccountImport, Archives, ContactAddresses, Files, Imported, LegacyConversions,
    MemoryFiles, PubSub, Push, Relays, RoomFeed, RoomSource, Rooms, SuppliedOccupant, Uploads,
};
pub use peer::{PeerError, PeerLink, Proof};
pub use proxy::Proxy;
pub use rate::Rate;
pub use router::{
    AddressLock, Context, Declaration, HttpError, HttpResponse, Loader, Module, Request, SendError,
    Task, Verdict, WebExchange,
};
use router::{AnyModule, Missed, OfflineStore, OnBehalf};
pub use runtime::SessionId;
use session::{Mark, RoutedAt, Shared, kinds};
pub use settings::{Domain, ExternalComponent, Federation, ManagedGroups, Quotas, Registration};
pub use stats::{Limit, Stats};
pub use storage::{
    Archive, ArchiveChange, ArchiveEntry, ArchiveFilter, Change, MemoryStorage, Record, Scan,
    Storage,
};
pub use users::{
    Capabilities, Capability, MemoryUsers, Role, RoleKind, SearchField, SearchForm, SearchHit,
    UserDetails, UserManager,
};

/// No lock here guards anything that a panic could leave half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
