//! Our stay in one room, and its changes of phase.

use std::collections::BTreeMap;

use super::posts::Posting;
use super::replay::Replay;
use super::stamps::{Progress, Stamps};
use crate::Instant;
use crate::Secret;
use crate::dispatch::{self, Context, Delivery, Promise, Ticket, promise};
use crate::ext::muc::{Cause, Config, Creation, Departure, Error, Event, Join, Room};
use crate::stanza::{Address, Condition, Presence};
use crate::xml::Element;

#[derive(Debug)]
pub(crate) struct Visit {
    pub(super) serial: u64,
    /// Which of a component's addresses visits, unless that is its domain.
    pub(super) own: Option<Address>,
    pub(super) plan: Join,
    pub(super) room: Room,
    pub(super) phase: Phase,
    /// Whether a failure to enter is a reason to try again, as it is once we have been in.
    pub(super) is_wanted: bool,
    pub(super) last_heard: Instant,
    /// Whether something hints that the room has forgotten us.
    pub(super) is_in_doubt: bool,
    pub(super) is_info_stale: bool,
    pub(super) replay: Replay,
    pub(super) stamps: Stamps,
    /// Wakes the keeper when it is dropped.
    pub(super) alarm: Option<Waiter<()>>,
    /// Gets the room's answer to our request to enter.
    pub(super) admission: Option<Waiter<()>>,
    pub(super) entering: Vec<Waiter<Room>>,
    pub(super) leaving: Vec<Waiter<()>>,
    pub(super) renames: Vec<Renaming>,
    pub(super) posts: Vec<Posting>,
    /// The new address of the occupant whose rename the next presence completes.
    pub(super) renamed: Option<Address>,
    /// The number of the present stay of each anonymous occupant who has spoken.
    pub(super) stays: BTreeMap<Address, u64>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Phase {
    /// Waiting for a session, or for the time to try again.
    Out,
    /// We have asked, and the room is listing its occupants.
    Entering,
    /// The room has named us. It may have yet to be configured, or to describe itself.
    Admitted,
    In,
    Leaving,
    Over,
}

pub(super) type Waiter<T> = Promise<Result<T, Error>>;

#[derive(Debug)]
pub(super) struct Renaming {
    pub(super) address: Address,
    pub(super) waiter: Waiter<String>,
}

impl Visit {
    pub(super) fn new(cx: &Context, plan: Join, serial: u64) -> Result<Self, Error> {
        let address = plan.room.with_resource(&plan.nickname);
        Ok(Self {
            serial,
            own: cx.acting_address().cloned(),
            room: Room::new(address.map_err(|_| Error::InvalidNickname)?),
            plan,
            phase: Phase::Out,
            is_wanted: false,
            last_heard: cx.now(),
            is_in_doubt: false,
            is_info_stale: false,
            replay: Replay::default(),
            stamps: Stamps::new(cx.date()),
            alarm: None,
            admission: None,
            entering: Vec::new(),
            leaving: Vec::new(),
            renames: Vec::new(),
            posts: Vec::new(),
            renamed: None,
            stays: BTreeMap::new(),
        })
    }

    pub(super) fn is_over(&self) -> bool {
        self.phase == Phase::Over
    }

    pub(super) fn await_entry(&mut self) -> Ticket<Result<Room, Error>> {
        let (waiter, ticket) = promise();
        match self.phase {
            Phase::In => waiter.complete(Ok(self.room.clone())),
            _ => self.entering.push(waiter),
        }
        ticket
    }

    /// Like `await_entry`, and cuts short any wait before the next attempt.
    pub(super) fn hurry(&mut self) -> Ticket<Result<Room, Error>> {
        self.entering.retain(|waiter| !waiter.is_abandoned());
        self.alarm = None;
        self.await_entry()
    }

    /// Asks to enter. The ticket ends with the room's answer.
    pub(super) fn knock(&mut self, cx: &mut Context) -> (Delivery, Ticket<Result<(), Error>>) {
        let mut entry = self.plan.entry.clone();
        (self.stamps.progress, self.stamps.entered) = (Progress::History, cx.date());
        if let Some(missed) = self.replay.begin(cx.date()) {
            entry = entry.with_history(missed);
        }
        let (waiter, ticket) = promise();
        self.room = Room::new(self.room.own_address.clone());
        (self.phase, self.admission) = (Phase::Entering, Some(waiter));
        let presence = self.presence(self.room.own_address.clone());
        (cx.send(presence.with_child(entry)), ticket)
    }

    /// Tells everyone that we are in, unless that is done or no longer so.
    pub(super) fn settle_in(&mut self, cx: &mut Context) {
        if self.phase != Phase::Admitted {
            return;
        }
        (self.phase, self.is_wanted, self.room.is_joined) = (Phase::In, true, true);
        (self.is_in_doubt, self.plan.must_create) = (false, false);
        cx.emit(Event::Joined(self.room.clone()));
        self.announce_subject(cx);
        for waiter in self.entering.drain(..) {
            waiter.complete(Ok(self.room.clone()));
        }
    }

    /// Ends an attempt to enter that went wrong.
    pub(super) fn fail(&mut self, cx: &mut Context, error: Error) {
        for waiter in self.entering.drain(..) {
            waiter.complete(Err(error.clone()));
        }
        // After a restart of the service, whoever came back first has the room locked for a while.
        let is_locked = error.condition() == Some(Condition::ItemNotFound) && !self.room.is_new;
        match self.is_wanted && (error.is_transient() || is_locked) {
            true => self.step_out(Phase::Out),
            false => self.end(cx, Cause::Failed(error).into()),
        }
    }

    /// Notes that we are out, and are to go back.
    pub(super) fn interrupt(&mut self, cx: &mut Context, departure: Departure) {
        if self.phase == Phase::In {
            let room = self.room.address.clone();
            cx.emit(Event::Interrupted { room, departure });
        }
        self.step_out(Phase::Out);
    }

    /// Notes that we are out for good.
    pub(super) fn end(&mut self, cx: &mut Context, departure: Departure) {
        if self.is_wanted {
            let room = self.room.address.clone();
            cx.emit(Event::Left { room, departure });
        }
        self.step_out(Phase::Over);
        refuse(self.entering.drain(..));
        refuse(self.posts.drain(..).map(|post| post.waiter));
        for waiter in self.leaving.drain(..) {
            waiter.complete(Ok(()));
        }
    }

    pub(super) fn go_offline(&mut self, cx: &mut Context) {
        self.entering.clear();
        self.renames.clear();
        match self.phase {
            Phase::Leaving => self.end(cx, Cause::Left.into()),
            _ if self.is_wanted => self.interrupt(cx, Cause::Offline.into()),
            _ => self.step_out(Phase::Over),
        }
    }

    pub(super) fn leave(
        &mut self,
        cx: &mut Context,
        farewell: Presence,
    ) -> Option<Ticket<Result<(), Error>>> {
        if !matches!(self.phase, Phase::Out | Phase::Leaving) {
            cx.send(farewell.with_recipient(&self.room.own_address));
        }
        if !matches!(self.phase, Phase::In | Phase::Leaving) {
            self.end(cx, Cause::Left.into());
            return None;
        }
        let (waiter, ticket) = promise();
        self.phase = Phase::Leaving;
        self.leaving.push(waiter);
        Some(ticket)
    }

    /// Stops waiting for the room to agree.
    pub(super) fn end_leaving(&mut self, cx: &mut Context) {
        if self.phase == Phase::Leaving {
            self.end(cx, Cause::Left.into());
        }
    }

    pub(crate) fn rename(
        &mut self,
        cx: &mut Context,
        address: Address,
    ) -> Ticket<Result<String, Error>> {
        let (waiter, ticket) = promise();
        self.renames.retain(|it| !it.waiter.is_abandoned());
        if address == self.room.own_address && self.renames.is_empty() {
            waiter.complete(Ok(self.room.nickname().into()));
        } else {
            cx.send(self.presence(address.clone()));
            self.renames.push(Renaming { address, waiter });
        }
        ticket
    }

    pub(crate) fn show(&mut self, cx: &mut Context, presence: Presence) -> Delivery {
        self.plan.presence = presence;
        // Presence under the old nickname would undo a rename that is under way.
        let pending = self.renames.iter().rfind(|it| !it.waiter.is_abandoned());
        let address = pending.map_or(&self.room.own_address, |it| &it.address);
        cx.send(self.presence(address.clone()))
    }

    /// Keeps what a rejoin needs of a configuration that the room has taken.
    pub(crate) fn note_config(&mut self, config: Config, password: Option<Secret>) {
        if config.sets_password() {
            self.plan.entry.password = password;
        }
        if let Creation::Open(planned) = &mut self.plan.creation {
            planned.merge(config);
        }
    }

    pub(super) fn doubt(&mut self) {
        if self.phase == Phase::In {
            (self.is_in_doubt, self.alarm) = (true, None);
        }
    }

    fn presence(&self, recipient: Address) -> Presence {
        let mut element = Element::from(self.plan.presence.clone());
        element.remove_attr("id");
        element.remove_attr("type");
        let presence = Presence::try_from(element).expect("a presence needs no type");
        presence.with_recipient(recipient)
    }

    fn step_out(&mut self, phase: Phase) {
        self.room = Room::new(self.room.own_address.clone());
        (self.phase, self.alarm, self.renamed) = (phase, None, None);
        self.stays.clear();
        refuse(self.renames.drain(..).map(|rename| rename.waiter));
        if let Some(admission) = self.admission.take() {
            admission.complete(Err(dispatch::Error::Disconnected.into()));
        }
    }
}

fn refuse<T>(waiters: impl Iterator<Item = Waiter<T>>) {
    for waiter in waiters {
        waiter.complete(Err(Error::NotJoined));
    }
}
