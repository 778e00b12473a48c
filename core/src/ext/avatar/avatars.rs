use std::collections::BTreeSet;

use super::{Avatar, Id, Metadata, NS_CONVERSION, NS_METADATA, NS_UPDATE, Reference, Update};
use crate::dispatch::{Context, Error, Extension, ExtensionEvent, Session, Stage};
use crate::ext::broadcast::{Broadcast, own_available};
use crate::ext::disco::Supports;
use crate::ext::pubsub::{self, Notifications};
use crate::ext::recent::ByAddress;
use crate::ext::{muc, vcard};
use crate::stanza::{Address, BareAddress, Presence, PresenceKind, Stanza};

/// Reports others' avatars as [`Event`]s, and keeps the hash of ours in our presence.
#[derive(Debug, Default)]
pub struct Avatars {
    seen: ByAddress<Seen>,
    /// What is known of our vCard's photo. It stays unknown where the server adds the hash.
    own: Update,
    /// Whether the hash is ours to keep.
    is_keeper: bool,
    /// Counts what has made a running fetch of our vCard stale.
    changes: u64,
    /// The last claim of another device of ours that made us look again.
    disputed: Update,
    /// Our devices that may change the vCard without telling.
    silent: BTreeSet<Address>,
    broadcast: Broadcast,
}

/// News of avatars.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Someone, perhaps we, has another avatar than was last reported.
    #[non_exhaustive]
    Changed {
        /// An account or a room by its bare address, or an occupant.
        owner: Address,
        /// The avatar, unless there is none.
        avatar: Option<Reference>,
    },
}

/// What was last heard about one owner.
#[derive(Clone, Copy, Debug, Default)]
struct Seen {
    reported: Update,
    /// A server that converts may give the vCard another form of the image, and so another hash.
    in_presence: Update,
}

impl Avatars {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends our presence again, with this photo's hash or, without one, for the server to add it.
    pub(super) fn announce(&mut self, cx: &mut Context, photo: Option<Option<Id>>) {
        self.changes += 1;
        self.own = photo.map_or(Update::Unknown, Update::from);
        self.broadcast.repeat(cx);
    }

    fn report(&mut self, cx: &mut Context, owner: Address, avatar: Option<Reference>) {
        let mut seen = self.seen.get(&owner).copied().unwrap_or_default();
        let now = Update::from(avatar.as_ref().map(Reference::id));
        if std::mem::replace(&mut seen.reported, now) != now {
            self.seen.insert(cx, owner.clone(), seen);
            cx.emit(Event::Changed { owner, avatar });
        }
    }

    fn note(&mut self, cx: &mut Context, owner: Address, update: Update) {
        let mut seen = self.seen.get(&owner).copied().unwrap_or_default();
        let before = std::mem::replace(&mut seen.in_presence, update);
        let avatar = match update {
            _ if before == update => return,
            Update::Unknown => return,
            Update::Photo(id) => Some(Reference::in_vcard(owner.clone(), id)),
            Update::Absent => None,
        };
        self.seen.insert(cx, owner.clone(), seen);
        // An empty vCard says nothing against an avatar that is only in a node.
        if avatar.is_some() || before == seen.reported {
            self.report(cx, owner, avatar);
        }
    }

    fn note_room(&mut self, cx: &mut Context, room: &BareAddress, info: &muc::Info) {
        let avatar = Reference::of_room(room, info);
        // Some rooms announce their avatar in presence alone.
        let is_removed = self.seen.get(room).is_some_and(|seen| {
            matches!(seen.reported, Update::Photo(_)) && seen.reported != seen.in_presence
        });
        if avatar.is_some() || is_removed {
            self.report(cx, room.into(), avatar);
        }
    }

    /// A service may say that it dropped the earlier avatar after it has announced the next.
    fn retracts_another(&self, news: &pubsub::Event) -> bool {
        let pubsub::Event::Retracted { service, id, .. } = news else {
            return false;
        };
        let reported = self.seen.get(service).map(|seen| seen.reported);
        matches!((reported, id.parse::<Id>()), (Some(Update::Photo(now)), Ok(id)) if id != now)
    }

    /// Follows XEP-0153's rules for an account with several devices.
    fn note_own_device(&mut self, cx: &mut Context, device: &Address, presence: &Presence) {
        let update = presence.get::<Update>().ok().flatten();
        let was_silent = !self.silent.is_empty();
        if presence.kind() != PresenceKind::Available || update.is_some() {
            self.silent.remove(device);
        } else if self.silent.len() < MAX_DEVICES {
            self.silent.insert(device.clone());
        }
        let claim = update.unwrap_or_default();
        let is_disputed = ![Update::Unknown, self.own, self.disputed].contains(&claim);
        if is_disputed {
            self.disputed = claim;
        }
        if self.is_keeper && (is_disputed || was_silent == self.silent.is_empty()) {
            if self.own != Update::Unknown {
                self.announce(cx, None);
            }
            self.look_again(cx);
        }
    }

    fn look_again(&mut self, cx: &mut Context) {
        self.changes += 1;
        let changes = self.changes;
        if self.silent.is_empty() {
            cx.spawn(async move |mut session| {
                if let Err(error) = read_own(&mut session, changes).await {
                    tracing::debug!(%error, "our avatar's hash stays unknown");
                }
            });
        }
    }
}

async fn read_own(session: &mut Session, changes: u64) -> Result<(), Error> {
    let photo = session.run(vcard::Fetch::own()).await?.photo()?;
    let id = photo.map(|photo| Avatar::new(photo).id());
    session.with_extension(|avatars: &mut Avatars, cx| {
        if avatars.changes == changes {
            avatars.announce(cx, Some(id));
        }
    })
}

impl Extension for Avatars {
    /// Before rooms and the roster take their presences.
    fn stage(&self) -> Stage {
        Stage::Watch
    }

    fn handle_start(&mut self, cx: &mut Context) {
        Notifications::follow(cx, NS_METADATA);
    }

    fn handle_online(&mut self, cx: &mut Context) {
        cx.spawn(async |mut session| {
            if session.run(Supports::account(NS_CONVERSION)).await == Ok(false) {
                let _ = session.with_extension(|avatars: &mut Self, cx| {
                    avatars.is_keeper = true;
                    avatars.look_again(cx);
                });
            }
        });
    }

    fn handle_offline(&mut self, _: &mut Context) {
        *self = Self {
            seen: std::mem::take(&mut self.seen),
            ..Self::default()
        };
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        let (sender, kind) = (presence.sender(), presence.kind());
        let (Some(sender), PresenceKind::Available | PresenceKind::Unavailable) = (sender, kind)
        else {
            return Some(presence);
        };
        let is_occupant = !sender.is_bare()
            && (presence.child("x", muc::NS_USER).is_some() || muc::room_of(cx, sender).is_some());
        if sender.bare_str() == cx.address().bare_str() && sender != cx.address() {
            self.note_own_device(cx, sender, &presence);
        }
        match (kind, presence.get()) {
            (PresenceKind::Available, Ok(None | Some(Update::Unknown)) | Err(_)) => {}
            (PresenceKind::Available, Ok(Some(update))) => match is_occupant {
                true => self.note(cx, sender.clone(), update),
                false => self.note(cx, sender.to_bare().into(), update),
            },
            // The next to take the nickname is someone else.
            _ if is_occupant => self.seen.remove(sender),
            _ => {}
        }
        Some(presence)
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        let room = match event.get() {
            Some(muc::Event::Joined(room)) => room.info().map(|info| (room.address(), info)),
            Some(muc::Event::Reconfigured { room, info }) => Some((room, info)),
            _ => None,
        };
        if let Some((room, info)) = room {
            self.note_room(cx, room, info);
        }
        let news = event.get().filter(|news| !self.retracts_another(news));
        if let Some((owner, metadata)) = news.and_then(|it| it.current::<Metadata>(NS_METADATA)) {
            let avatar = metadata.and_then(|metadata| Reference::in_node(owner.into(), metadata));
            self.report(cx, owner.into(), avatar);
        }
        Some(event)
    }

    fn handle_outgoing(&mut self, cx: &mut Context, stanza: &mut Stanza) {
        let Some(presence) = own_available(cx, stanza) else {
            return;
        };
        // An empty photo is how an application keeps its avatar out of a room.
        if presence.recipient().is_none() || presence.get() != Ok(Some(Update::Absent)) {
            presence.retain_children(|child| !child.is("x", NS_UPDATE));
            presence.push_child(self.own);
        }
    }

    fn handle_queued_presence(&mut self, cx: &mut Context, presence: &Presence) {
        self.broadcast.note(cx, presence);
    }
}

const MAX_DEVICES: usize = 64;
