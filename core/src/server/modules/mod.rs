//! The server's own modules. Like the application's, they reach it only through a [`Context`](super::Context).

mod addresses;
mod archives;
mod carbons;
mod contacts;
mod discovery;
mod moving;
mod offline;
mod pep;
mod private;
mod push;
mod relays;
mod rooms;
mod search;
mod uploads;
mod vcard;

use std::sync::Arc;

pub use addresses::ContactAddresses;
pub use archives::Archives;
pub(super) use contacts::refresh_groups;
pub use moving::{AccountExport, AccountImport, Imported};
pub(super) use offline::Offline;
pub use pep::conversions::LegacyConversions;
pub use pep::service::PubSub;
pub use push::Push;
pub use relays::Relays;
pub use rooms::{RoomFeed, RoomSource, Rooms, SuppliedOccupant};
pub use uploads::{Files, MemoryFiles, Uploads};

use super::{AnyModule, Context, Missed};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Stanza};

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

/// Sends a stanza to many. The sessions here share one copy of it.
fn broadcast(
    cx: &mut Context,
    stanza: impl Into<Stanza>,
    recipients: impl IntoIterator<Item = Address>,
) {
    let shared = cx.share(stanza);
    let is_blocked = |cx: &Context, to: &Address| {
        shared
            .stanza()
            .sender()
            .is_some_and(|from| contacts::is_blocked(cx, to, from))
    };
    for to in recipients {
        match cx.session_at(&to).filter(|_| cx.is_ready(to.bare_str())) {
            Some(_) if is_blocked(cx, &to) => {}
            Some(session) if cx.is_attached(session) => cx.deliver_shared(session, &shared, to),
            Some(session) => {
                cx.deliver_shared(session, &shared, to.clone());
                cx.announce(&Missed(to, vec![shared.clone()]));
            }
            None => cx.route_shared(&shared, to),
        }
    }
}

/// Whether `sender` is one of those for whom a service is run: a user with a lasting account, here
/// or at the domain that the service is named after.
fn is_own_user(cx: &Context, service: &BareAddress, sender: &Address) -> bool {
    let parent = service.as_str().split_once('.').map(|(_, parent)| parent);
    (cx.domain(sender.domain()).is_some() || parent == Some(sender.domain()))
        && !cx.is_anonymous(sender.bare_str())
}

type Handled = Result<(), StanzaError>;

/// The error for what would exceed a quota.
fn over_quota(what: &str) -> StanzaError {
    StanzaError::new(Condition::PolicyViolation).with_text(format!("{what} is full"))
}
