//! Who wrote a message of a room, as far as that can be proved.

use super::visit::Visit;
use crate::dispatch::Context;
use crate::dispatch::path::{Arrival, Author, Route};
use crate::ext::ids::{self, StanzaId};
use crate::ext::muc::Occupant;
use crate::ext::muc::room::recorded_author;
use crate::stanza::Address;

impl Visit {
    pub(super) fn identify(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        let is_from_account = arrival.is_own();
        if !arrival.is_group_chat() {
            let party = match is_from_account {
                true => arrival.message().recipient(),
                false => arrival.message().sender(),
            };
            if let Some(party) = party.cloned() {
                arrival.set_conversation(party);
            }
        }
        if is_from_account {
            return;
        }
        let vouches = (self.room.info()).is_some_and(|it| it.disco().supports(ids::NS));
        if vouches
            && arrival.is_group_chat()
            && arrival.stanza_id().is_none()
            && let Some(id) = StanzaId::claimed(arrival.message(), &self.room.address)
        {
            arrival.set_stanza_id(id.id());
        }
        arrival.set_author(None, None);
        arrival.set_claimed_account(None);
        self.name_author(cx, arrival);
        match arrival.route() {
            Route::Archive => claim_recorded(arrival),
            route => {
                let is_history = route == Route::History;
                arrival.set_claimed_account(self.room.real_author(arrival.message(), is_history));
            }
        }
    }

    /// A nickname that is given up may go to anyone. `heir` is its holder's new one.
    pub(super) fn end_stay(&mut self, occupant: &Address, heir: Option<&Address>) {
        if let Some((stay, heir)) = self.stays.remove(occupant).zip(heir) {
            self.stays.insert(heir.clone(), stay);
        }
    }

    fn name_author(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        let (room, sender) = (&self.room, arrival.sender());
        // A nickname says who sent what has just arrived, and nothing about anything older.
        let present = room.occupants.get(sender).filter(|_| arrival.is_fresh());
        let stamped = || (room.occupant_id(arrival.message())).filter(|_| arrival.is_group_chat());
        let id = present.and_then(Occupant::id).cloned().or_else(stamped);
        let with_id = || {
            room.occupants()
                .find(|it| id.is_some() && it.id() == id.as_ref())
        };
        let real_address = present.or_else(with_id).and_then(Occupant::real_address);
        let mut account = real_address.map(Address::to_bare);

        let is_own = (arrival.is_fresh() && *sender == room.own_address)
            || (id.is_some() && room.own().and_then(Occupant::id) == id.as_ref());
        let author = match (&id, &account) {
            _ if is_own => {
                account = Some(arrival.own_address().clone());
                Some(Author::Own)
            }
            (Some(id), _) => Some(Author::Member(id.as_str().into())),
            (None, Some(account)) => Some(Author::Account(account.clone())),
            (None, None) => present.map(|_| {
                let stay = self.stays.entry(sender.clone());
                Author::Stay(*stay.or_insert_with(|| cx.rng().below(u64::MAX)))
            }),
        };
        arrival.set_author(author, account);
        if let Some(id) = id {
            arrival.set_member_id(id.as_str());
        }
    }
}

/// A room's own archive notes who spoke.
pub(super) fn claim_recorded(arrival: &mut Arrival) {
    if arrival.is_group_chat()
        && arrival
            .archive()
            .is_some_and(|it| **it == *arrival.conversation())
    {
        arrival.set_claimed_account(recorded_author(arrival.message()));
    }
}
