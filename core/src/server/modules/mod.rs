//! The server's own modules. Like the application's, they reach it only through a [`Context`](super::Context).

mod carbons;
mod contacts;
mod discovery;
mod offline;
mod pep;
mod private;
mod search;
mod vcard;

use std::sync::Arc;

pub(super) use contacts::refresh_groups;
pub(super) use offline::Offline;

use super::AnyModule;
use crate::stanza::{Condition, StanzaError};

/// Ours, with the application's where they see nothing that is blocked, and can change a stanza
/// before it is copied or kept.
pub(super) fn around(applications: Vec<Arc<dyn AnyModule>>) -> Vec<Arc<dyn AnyModule>> {
    let mut all: Vec<Arc<dyn AnyModule>> = vec![Arc::new(contacts::Blocking)];
    all.extend(applications);
    all.extend::<[Arc<dyn AnyModule>; _]>([
        Arc::new(carbons::Carbons),
        Arc::new(pep::Pep),
        Arc::new(Offline),
        Arc::new(contacts::Presences),
        Arc::new(contacts::Rosters),
        Arc::new(contacts::Groups),
        Arc::new(contacts::LastActivities),
        Arc::new(discovery::Discovery),
        Arc::new(private::Private),
        Arc::new(search::Search),
        Arc::new(vcard::VCards),
    ]);
    all
}

type Handled = Result<(), StanzaError>;

/// The error for what would exceed a quota.
fn over_quota(what: &str) -> StanzaError {
    StanzaError::new(Condition::PolicyViolation).with_text(format!("{what} is full"))
}
