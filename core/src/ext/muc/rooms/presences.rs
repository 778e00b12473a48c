//! What a room's presences do to its list of occupants, and to our place in it.

use super::visit::{Phase, Visit};
use crate::dispatch::Context;
use crate::ext::muc::wire::{Status, User};
use crate::ext::muc::{Cause, Departure, Error, Event, Item, Occupant};
use crate::stanza::{Address, Presence, PresenceKind, StanzaError};

impl Visit {
    /// Says whether the presence is dealt with.
    pub(super) fn handle_presence(
        &mut self,
        cx: &mut Context,
        presence: &Presence,
        max_occupants: usize,
    ) -> bool {
        let Some(sender) = presence.sender() else {
            return false;
        };
        if let Some(error) = presence.error() {
            return self.handle_refusal(sender, error);
        }
        let Ok(Some(user)) = presence.get::<User>() else {
            // Our own server writes a plain one when it loses the service.
            if presence.kind() == PresenceKind::Unavailable && *sender == self.room.own_address {
                self.doubt();
            }
            return false;
        };
        if sender.is_bare() || self.phase == Phase::Out {
            return false;
        }
        self.last_heard = cx.now();
        let occupant = Occupant::new(sender.clone(), &user, presence, self.room.has_ids());
        match presence.kind() {
            PresenceKind::Available => self.handle_available(cx, occupant, &user, max_occupants),
            PresenceKind::Unavailable => self.handle_unavailable(cx, occupant, &user),
            _ => false,
        }
    }

    fn handle_refusal(&mut self, sender: &Address, error: StanzaError) -> bool {
        if let Some(admission) = self.admission.take() {
            admission.complete(Err(Error::denied(error)));
            return true;
        }
        // Some services answer from the old nickname, or from the room itself.
        self.renames.retain(|it| !it.waiter.is_abandoned());
        if self.renames.is_empty() {
            self.doubt();
            return false;
        }
        let index = self.renames.iter().position(|it| it.address == *sender);
        let rename = self.renames.remove(index.unwrap_or(0));
        rename.waiter.complete(Err(Error::denied(error)));
        true
    }

    fn handle_available(
        &mut self,
        cx: &mut Context,
        occupant: Occupant,
        user: &User,
        max_occupants: usize,
    ) -> bool {
        let address = occupant.address().clone();
        let is_own = user.has(Status::OWN)
            || (self.phase != Phase::Entering && address == self.room.own_address);
        if self.room.occupants.len() >= max_occupants
            && !(is_own && self.phase == Phase::Entering)
            && !self.room.occupants.contains_key(&address)
        {
            self.room.is_complete = false;
            return false;
        }
        let occupants = self.room.occupants_mut();
        let before = occupants.insert(address.clone(), occupant.clone());
        if self.phase == Phase::Entering && is_own {
            self.admit(cx, address, user.has(Status::CREATED));
            return true;
        }
        let ends_rename = self.renamed.take().is_some_and(|it| it == address);
        if is_own {
            self.end_rename(address, ends_rename);
        }
        if self.room.is_joined && !ends_rename {
            cx.emit(match before {
                Some(before) => Event::Changed { before, occupant },
                None => Event::Arrived(occupant),
            });
        }
        true
    }

    /// Old services and gateways do not mark our own presence. If one under our nickname has come,
    /// and the room has gone on to something else, then that was ours.
    pub(super) fn admit_unmarked(&mut self, cx: &mut Context) -> bool {
        let is_listed = self.phase == Phase::Entering && self.room.own().is_some();
        if is_listed {
            self.admit(cx, self.room.own_address.clone(), false);
        }
        is_listed
    }

    fn admit(&mut self, cx: &mut Context, address: Address, is_new: bool) {
        (self.room.own_address, self.room.is_new) = (address, is_new);
        self.phase = Phase::Admitted;
        self.stamps.entered = cx.date();
        self.replay.note_entry(cx.date());
        if let Some(admission) = self.admission.take() {
            admission.complete(Ok(()));
        }
    }

    /// Takes the presence as the answer to a rename, if it is one.
    fn end_rename(&mut self, address: Address, was_announced: bool) {
        self.renames.retain(|it| !it.waiter.is_abandoned());
        let is_asked = |it: &super::visit::Renaming| was_announced || it.address == address;
        if self.renames.first().is_some_and(is_asked) {
            self.room.own_address = address;
            let nickname = self.room.nickname().into();
            self.renames.remove(0).waiter.complete(Ok(nickname));
        }
    }

    fn handle_unavailable(&mut self, cx: &mut Context, last: Occupant, user: &User) -> bool {
        let address = last.address();
        let before = self.room.occupants_mut().remove(address);
        if self.phase == Phase::Entering {
            self.end_stay(address, None);
            // Our own can only be the end of an earlier visit.
            return true;
        }
        let is_own = *address == self.room.own_address;
        let nickname = user.items().iter().find_map(Item::nickname);
        if user.has(Status::RENAMED)
            && let Some(Ok(new)) = nickname.map(|it| address.with_resource(it))
        {
            let Some(before) = before else { return false };
            self.end_stay(address, Some(&new));
            self.move_occupant(cx, before, new, is_own);
            return true;
        }
        self.end_stay(address, None);
        let departure = Departure::read(user, last.presence().status());
        if is_own {
            let is_accident = matches!(departure.cause(), Cause::Fault | Cause::Shutdown);
            match is_accident && self.phase != Phase::Leaving {
                true => self.interrupt(cx, departure),
                false => self.end(cx, departure),
            }
        } else if before.is_none() {
            return self.report_absent(cx, user);
        } else if self.room.is_joined {
            cx.emit(Event::Departed {
                occupant: last,
                departure,
            });
        }
        true
    }

    fn move_occupant(&mut self, cx: &mut Context, before: Occupant, new: Address, is_own: bool) {
        let occupant = before.clone().with_address(new.clone());
        let occupants = self.room.occupants_mut();
        occupants.insert(new.clone(), occupant.clone());
        if is_own {
            self.room.own_address = new.clone();
        }
        self.renamed = Some(new);
        if self.room.is_joined {
            cx.emit(Event::Renamed { before, occupant });
        }
    }

    /// Reports the affiliations of those who are not here, and says whether there were any.
    pub(super) fn report_absent(&self, cx: &mut Context, user: &User) -> bool {
        let items = user.items().iter();
        let items = items.filter(|it| it.affiliation().is_some() && it.address().is_some());
        let report = |item: &Item| {
            cx.emit(Event::AffiliationChanged {
                room: self.room.address.clone(),
                item: item.clone(),
            });
        };
        items.map(report).count() > 0
    }
}
