//! Our last broadcast presence, for the extensions that add to it.

use crate::dispatch::Context;
use crate::stanza::{Presence, PresenceKind, Stanza};

#[derive(Debug, Default)]
pub(super) struct Broadcast(Option<Presence>);

impl Broadcast {
    /// Takes note of an outgoing stanza, and gives it if it is an available presence of ours.
    pub(super) fn note<'a>(
        &mut self,
        cx: &Context,
        stanza: &'a mut Stanza,
    ) -> Option<&'a mut Presence> {
        let Stanza::Presence(presence) = stanza else {
            return None;
        };
        // A component's other addresses speak for themselves.
        if presence.sender().is_some_and(|it| it != cx.address()) {
            return None;
        }
        let is_available = presence.kind() == PresenceKind::Available;
        if is_broadcast(cx, presence) {
            self.0 = is_available.then(|| presence.clone());
        }
        is_available.then_some(presence)
    }

    /// Sends it again, unless we are unavailable.
    pub(super) fn repeat(&self, cx: &mut Context) {
        if let Some(presence) = self.0.clone() {
            let id = cx.rng().token();
            cx.send(presence.with_id(id));
        }
    }
}

/// Whether `presence` replaces the one that our server has.
pub(super) fn is_broadcast(cx: &Context, presence: &Presence) -> bool {
    matches!(
        presence.kind(),
        PresenceKind::Available | PresenceKind::Unavailable
    ) && presence.recipient().is_none()
        && !cx.is_presence_unwritable
}
