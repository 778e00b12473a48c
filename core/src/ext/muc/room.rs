use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{Info, NS_USER, Occupant, Rooms};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::delay;
use crate::ext::occupant_id::OccupantId;
use crate::stanza::{Address, BareAddress, Message, MessageKind, Read};
use crate::xml::ElementRef;

/// A room that we have joined, as of one moment. It is cheap to clone.
#[derive(Clone, Eq, PartialEq)]
pub struct Room {
    pub(super) address: BareAddress,
    pub(super) own_address: Address,
    pub(super) is_joined: bool,
    pub(super) is_new: bool,
    pub(super) is_complete: bool,
    pub(super) info: Option<Info>,
    pub(super) subject: Option<Subject>,
    pub(super) occupants: Arc<BTreeMap<Address, Occupant>>,
}

impl Room {
    /// The room's address.
    pub fn address(&self) -> &BareAddress {
        &self.address
    }

    /// Our nickname, which the room may have chosen.
    pub fn nickname(&self) -> &str {
        self.own_address.resource().unwrap_or_default()
    }

    /// The room's address with our nickname.
    pub fn own_address(&self) -> &Address {
        &self.own_address
    }

    /// Ourselves, with our role and affiliation.
    pub fn own(&self) -> Option<&Occupant> {
        self.occupants.get(&self.own_address)
    }

    /// Whether we are in, and not on our way in or back.
    pub fn is_joined(&self) -> bool {
        self.is_joined
    }

    /// Whether our coming created the room.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// What the room says of itself, unless it would not answer. It follows the configuration.
    pub fn info(&self) -> Option<&Info> {
        self.info.as_ref()
    }

    /// The subject. A room tells it last of all, so it is not there yet when a join ends.
    pub fn subject(&self) -> Option<&Subject> {
        self.subject.as_ref()
    }

    /// Everyone whom the room shows, ourselves included, ordered by nickname.
    pub fn occupants(&self) -> impl ExactSizeIterator<Item = &Occupant> {
        self.occupants.values()
    }

    /// Whether no occupant was left out for [`Rooms::with_max_occupants`].
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// The occupant with this nickname.
    pub fn occupant(&self, nickname: &str) -> Option<&Occupant> {
        self.occupants
            .get(&self.address.with_resource(nickname).ok()?)
    }

    /// The occupant who wrote `message`, if they are here and that is certain.
    ///
    /// A nickname can change hands, so it is enough only for a message that has just arrived.
    /// For a delayed one it takes an occupant id.
    pub fn author(&self, message: &Message) -> Option<&Occupant> {
        let sender = message.sender()?;
        if sender.bare_str() != self.address.as_str() {
            return None;
        }
        let named = self.occupants.get(sender);
        match self.occupant_id(message) {
            Some(id) => (named.into_iter().chain(self.occupants())).find(|it| it.id() == Some(&id)),
            None => named.filter(|_| message.child("delay", delay::NS).is_none()),
        }
    }

    /// The account behind a message of this room, if the room tells us. Ask when the message
    /// arrives, since a nickname can change hands.
    ///
    /// For history it takes an occupant id, or the room's own note on who spoke.
    #[doc(hidden)]
    pub fn real_author(&self, message: &Message, is_history: bool) -> Option<BareAddress> {
        let sender = (message.sender()).filter(|it| it.bare_str() == self.address.as_str())?;
        // Live talk keeps its order among the room's presences, however long it is held up.
        let is_in_order = !is_history
            && message.kind() == MessageKind::GroupChat
            && self.occupant_id(message).is_none();
        let author = match is_in_order {
            true => self.occupants.get(sender),
            false => self.author(message),
        };
        match author.and_then(Occupant::real_address) {
            Some(address) => Some(address.to_bare()),
            None => recorded_author(message).filter(|_| is_history),
        }
    }

    /// The occupant id on a message of this room, if the room vouches for such ids.
    pub fn occupant_id(&self, message: &Message) -> Option<OccupantId> {
        let is_ours = message.sender()?.bare_str() == self.address.as_str();
        (is_ours && self.has_ids()).then(|| message.get().ok()?)?
    }

    pub(super) fn new(own_address: Address) -> Self {
        Self {
            address: own_address.to_bare(),
            own_address,
            is_joined: false,
            is_new: false,
            is_complete: true,
            info: None,
            subject: None,
            occupants: Arc::default(),
        }
    }

    pub(super) fn has_ids(&self) -> bool {
        self.info.as_ref().is_some_and(Info::has_occupant_ids)
    }

    pub(super) fn occupants_mut(&mut self) -> &mut BTreeMap<Address, Occupant> {
        Arc::make_mut(&mut self.occupants)
    }

    pub(super) fn set_info(&mut self, info: Info) {
        let has_ids = info.has_occupant_ids();
        // Ids that came while the room was known not to check them may be forged.
        let applies = self.info.is_none() || !has_ids;
        if applies && has_ids != self.has_ids() {
            for occupant in self.occupants_mut().values_mut() {
                occupant.set_id_trusted(has_ids);
            }
        }
        self.info = Some(info);
    }
}

impl fmt::Debug for Room {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Room")
            .field("own_address", &self.own_address)
            .field("is_joined", &self.is_joined)
            .field("occupants", &self.occupants.len())
            .finish_non_exhaustive()
    }
}

/// The real address that a room notes on what it keeps. The room's note comes after any that the
/// author forged.
pub(super) fn recorded_author(message: &Message) -> Option<BareAddress> {
    let notes = message.element().children().flat_map(author_notes);
    Some(notes.last()?.required::<Address>("jid").ok()?.to_bare())
}

pub(super) fn author_notes(child: ElementRef<'_>) -> impl Iterator<Item = ElementRef<'_>> {
    child.children().filter(|note| {
        note.is("item", NS_USER)
            || (note.is("address", NS_ADDRESS) && note.attr("type") == Some("ofrom"))
    })
}

/// XEP-0033.
const NS_ADDRESS: &str = "http://jabber.org/protocol/address";

/// What a room is talking about.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Subject {
    pub(super) text: Arc<str>,
    pub(super) sender: Address,
}

impl Subject {
    /// The text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The nickname of who set it, if the room tells.
    pub fn author(&self) -> Option<&str> {
        self.sender.resource()
    }
}

/// Gives a room as [`Rooms::get`] does. It asks nobody.
#[derive(Clone, Debug)]
pub struct Lookup(Address);

impl Lookup {
    /// Looks up a room by its address, or by an occupant's.
    pub fn new(room: impl Into<Address>) -> Self {
        Self(room.into())
    }
}

impl Operation for Lookup {
    type Output = Option<Room>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Room>, Error> {
        session.with_extension(|rooms: &mut Rooms, cx| rooms.seen(cx, &self.0).cloned())
    }
}

/// Gives the rooms as [`Rooms::iter`] does. It asks nobody.
#[derive(Clone, Copy, Debug, Default)]
pub struct List;

impl Operation for List {
    type Output = Vec<Room>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Room>, Error> {
        session.with_extension(|rooms: &mut Rooms, cx| rooms.all_seen(cx))
    }
}
