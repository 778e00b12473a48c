//! Our last broadcast presence, for the extensions that add to it.

use crate::dispatch::Context;
use crate::stanza::{Presence, PresenceKind, Stanza};

#[derive(Debug, Default)]
pub(super) struct Broadcast(Option<Presence>);

impl Broadcast {
    /// Takes note of a presence that is queued.
    pub(super) fn note(&mut self, cx: &Context, presence: &Presence) {
        if is_own(cx, presence) && is_broadcast(presence) {
            self.0 = (presence.kind() == PresenceKind::Available).then(|| presence.clone());
        }
    }

    /// Sends it again, unless we are unavailable.
    pub(super) fn repeat(&self, cx: &mut Context) {
        if let Some(presence) = self.0.clone() {
            let id = cx.rng().token();
            cx.send(presence.with_id(id));
        }
    }
}

/// `stanza`, if it is an available presence of ours.
pub(super) fn own_available<'a>(cx: &Context, stanza: &'a mut Stanza) -> Option<&'a mut Presence> {
    match stanza {
        Stanza::Presence(it) if it.kind() == PresenceKind::Available && is_own(cx, it) => Some(it),
        _ => None,
    }
}

/// Whether `presence` replaces the one that our server has.
pub(super) fn is_broadcast(presence: &Presence) -> bool {
    matches!(
        presence.kind(),
        PresenceKind::Available | PresenceKind::Unavailable
    ) && presence.recipient().is_none()
}

/// A component's other addresses speak for themselves.
fn is_own(cx: &Context, presence: &Presence) -> bool {
    presence.sender().is_none_or(|it| it == cx.address())
}
