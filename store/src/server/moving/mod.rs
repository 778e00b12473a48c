//! Moving users in and out, in the files of XEP-0227.

mod credentials;
mod document;
mod export;
mod import;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};

use tercet::BareAddress;
use tercet::server::StoreError;

pub use export::ExportOptions;
pub(super) use export::export;
pub(super) use import::import;

/// What an import or an export has carried over, and what not.
#[derive(Debug, Default)]
pub struct MoveReport {
    domains: BTreeSet<BareAddress>,
    users: u64,
    left_out: BTreeMap<String, LeftOut>,
}

impl MoveReport {
    /// The domains of the users, in order.
    pub fn domains(&self) -> impl Iterator<Item = &BareAddress> {
        self.domains.iter()
    }

    /// How many users there were.
    pub fn users(&self) -> u64 {
        self.users
    }

    /// Each kind of thing that was not carried over.
    pub fn left_out(&self) -> impl Iterator<Item = &LeftOut> {
        self.left_out.values()
    }

    fn count(&mut self, account: &BareAddress) {
        self.domains.insert(account.to_domain());
        self.users += 1;
    }

    fn leave_out(&mut self, what: impl Into<String>, place: impl fmt::Display) {
        // A file can have any number of element names.
        let what = Some(what.into())
            .filter(|it| self.left_out.len() < 1000 || self.left_out.contains_key(it));
        let what = what.unwrap_or_else(|| "something of yet another kind".into());
        let first = || LeftOut {
            what: what.clone(),
            count: 0,
            first: place.to_string(),
        };
        self.left_out
            .entry(what.clone())
            .or_insert_with(first)
            .count += 1;
    }
}

/// A kind of thing that was not carried over. `Display` also says how often, and where first.
#[derive(Debug)]
pub struct LeftOut {
    what: String,
    count: u64,
    first: String,
}

impl LeftOut {
    /// Its description, in English.
    pub fn what(&self) -> &str {
        &self.what
    }

    /// How many there were.
    pub fn count(&self) -> u64 {
        self.count
    }
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => write!(f, "{} ({})", self.what, self.first),
            count => write!(f, "{} ({count} times, first {})", self.what, self.first),
        }
    }
}

/// Why an import or an export failed. Nothing was changed or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MoveError {
    /// A file cannot be opened or written.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// What a file says cannot be imported.
    #[error("{}:{line}: {reason}", path.display())]
    #[non_exhaustive]
    Content {
        /// The file, which may be an included one.
        path: PathBuf,
        /// Counted from 1.
        line: u64,
        /// What is wrong there, in English.
        reason: String,
    },
    /// The database failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl MoveError {
    fn file(path: &Path, cause: impl Into<std::io::Error>) -> Self {
        Self::File {
            path: path.to_owned(),
            cause: cause.into(),
        }
    }
}

const NS: &str = "urn:xmpp:pie:0";
const NS_ARCHIVE: &str = "urn:xmpp:pie:0#mam";
const NS_CLIENT: &str = "jabber:client";
