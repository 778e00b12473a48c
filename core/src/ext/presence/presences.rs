//! Watching presence in both directions.

use std::collections::BTreeSet;

use super::Event;
use super::others::Others;
use crate::dispatch::{Context, Extension, ExtensionEvent, NS_SAVED, Session, Stage};
use crate::ext::broadcast::is_broadcast;
use crate::ext::{muc, roster, saved};
use crate::stanza::{Address, BareAddress, PayloadError, Presence, PresenceKind, Read};
use crate::xml::Element;

/// Remembers who is online, and sends our own presence again at each new session.
///
/// It is installed by default, and sends nothing until the application has sent a presence.
/// Occupants of rooms are left to the rooms.
#[derive(Debug, Default)]
pub struct Presences {
    own: Option<Presence>,
    /// Whether `own` was sent between sessions, and so waits in the send queue.
    is_queued: bool,
    /// Those who got a presence of their own from us in this session.
    told: BTreeSet<BareAddress>,
    others: Others,
    /// Whether the session is an earlier process's, and has yet to be resumed.
    is_restored: bool,
}

impl Presences {
    /// Has no presence to send yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends `presence` at the first login too.
    pub fn with_initial(mut self, presence: Presence) -> Self {
        self.own = Some(presence);
        self
    }

    /// What we last told our contacts, unless that was that we are gone.
    pub fn own(&self) -> Option<&Presence> {
        self.own.as_ref()
    }

    /// The presences of an account's available resources, or of the one resource that `entity`
    /// names. The best to write to comes first: by priority, then show, then recency.
    pub fn resources<'a>(&'a self, entity: &'a Address) -> impl Iterator<Item = &'a Presence> {
        let all = self.others.of(entity.bare_str()).iter();
        all.filter(move |presence| entity.is_bare() || presence.sender() == Some(entity))
    }

    /// The presence of every available resource, ordered by account.
    pub fn iter(&self) -> impl Iterator<Item = &Presence> {
        self.others.iter()
    }

    pub(super) fn has_told(&self, entity: &Address) -> bool {
        self.told.contains(entity.bare_str())
    }

    fn record(&mut self, cx: &mut Context, sender: &Address, presence: &Presence) {
        if presence.kind() == PresenceKind::Available {
            let is_contact = is_contact(cx, sender);
            let is_new = self.others.insert(sender, presence, is_contact);
            if is_contact {
                cx.emit(Event::Available {
                    address: sender.clone(),
                    presence: presence.clone(),
                    is_new,
                });
            }
            return;
        }
        for address in self.others.remove(sender) {
            if is_contact(cx, &address) {
                let presence = presence.clone();
                cx.emit(Event::Unavailable { address, presence });
            }
        }
    }

    fn note_broadcast(&mut self, cx: &Context, presence: &Presence) {
        self.is_queued = !cx.is_online();
        self.own = Some(presence.clone()).filter(|it| it.kind() == PresenceKind::Available);
        if self.own.is_none() {
            self.told.clear();
            self.others = Others::default();
        }
    }
}

impl Extension for Presences {
    /// Before any extension that keeps presences.
    fn stage(&self) -> Stage {
        Stage::Watch
    }

    fn handle_online(&mut self, cx: &mut Context) {
        let is_queued = std::mem::take(&mut self.is_queued);
        let Some(own) = self.own.clone().filter(|_| !is_queued) else {
            return;
        };
        let mut element = Element::from(own);
        element.remove_attr("id");
        element.remove_attr("from");
        let Ok(presence) = Presence::try_from(element) else {
            return;
        };
        // Presence lets the offline messages in, so it goes behind what other extensions ask at
        // login, such as the roster. Tasks start in order: the second follows all of theirs.
        let announce = |mut session: Session| async move { drop(session.send(presence)) };
        cx.spawn(|mut session: Session| async move {
            session.with(|cx| cx.spawn(announce));
        });
    }

    /// The new process may have other features, and its extensions have yet to see the presence.
    fn handle_resumed(&mut self, cx: &mut Context) {
        if std::mem::take(&mut self.is_restored) {
            self.others.classify_all(|it| is_contact(cx, it));
            self.handle_online(cx);
        }
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        let told = |it| Element::new("told", NS_SAVED).with_attr("jid", it);
        // Of two that rank alike, the one that is read last comes first again.
        let others: Vec<_> = self.iter().map(|it| saved::presence("other", it)).collect();
        let saved = Element::new("presences", NS_SAVED)
            .with_optional_child(self.own().map(|it| saved::presence("own", it)))
            .with_children(self.told.iter().map(told))
            .with_children(others.into_iter().rev());
        Some(saved)
    }

    fn restore(&mut self, _: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        let Some(saved) = saved.child("presences", NS_SAVED) else {
            return Ok(false);
        };
        for child in saved.children() {
            match child.name() {
                "own" => self.own = Some(saved::read_presence(child)?),
                "told" => drop(self.told.insert(child.required("jid")?)),
                _ => {
                    let presence = saved::read_presence(child)?;
                    // They were within the bounds. The roster says later who is a stranger.
                    if let Some(sender) = presence.sender() {
                        self.others.insert(sender, &presence, true);
                    }
                }
            }
        }
        self.is_restored = true;
        Ok(true)
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.is_restored = false;
        self.told.clear();
        self.others = Others::default();
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        if let PresenceKind::Available | PresenceKind::Unavailable | PresenceKind::Error =
            presence.kind()
            && let Some(sender) = presence.sender()
            && presence.child("x", muc::NS_USER).is_none()
        {
            self.record(cx, sender, &presence);
        }
        Some(presence)
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        match event.get() {
            Some(roster::Event::Loaded(_)) => self.others.classify_all(|it| is_contact(cx, it)),
            Some(roster::Event::Added(item) | roster::Event::Removed(item)) => {
                let address = item.address();
                self.others
                    .classify(address.bare_str(), is_contact(cx, address));
            }
            _ => {}
        }
        Some(event)
    }

    fn handle_queued_presence(&mut self, cx: &mut Context, presence: &Presence) {
        match (presence.kind(), presence.recipient()) {
            _ if is_broadcast(presence) => self.note_broadcast(cx, presence),
            (PresenceKind::Available, Some(to)) => drop(self.told.insert(to.to_bare())),
            (PresenceKind::Unavailable, Some(to)) => drop(self.told.remove(to.bare_str())),
            _ => {}
        }
    }
}

fn is_contact(cx: &Context, address: &Address) -> bool {
    let roster = cx.extension().and_then(roster::Contacts::roster);
    address.bare_str() == cx.address().bare_str()
        || roster.is_some_and(|roster| roster.get(&address.to_bare()).is_some())
}
