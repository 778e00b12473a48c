//! A visit as a suspended client leaves it for the next.

use super::replay::Replay;
use super::visit::{Phase, Visit};
use crate::dispatch::{Context, NS_SAVED};
use crate::ext::forms::Form;
use crate::ext::muc::wire::Entry;
use crate::ext::muc::{Creation, Join, Occupant, Subject};
use crate::ext::{disco, saved};
use crate::stanza::{Address, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

impl Visit {
    /// An entry that is under way is made afresh by the next process.
    pub(super) fn save(&self) -> Option<Element> {
        if matches!(self.phase, Phase::Leaving | Phase::Over) {
            return None;
        }
        let (creation, config) = match &self.plan.creation {
            Creation::Open(config) => ("open", Some(config.to_form())),
            Creation::Locked => ("locked", None),
            Creation::Refuse => ("refuse", None),
        };
        let visit = saved::presence("visit", &self.plan.presence)
            .with_attr("as", &self.room.own_address)
            .with_attr("creation", creation)
            .with_optional_child(config)
            .with_child(self.plan.entry.clone())
            .with_child(self.replay.save())
            .with_optional_child((self.phase == Phase::In).then(|| self.save_room()));
        Some(visit)
    }

    pub(super) fn restore(
        cx: &Context,
        saved: ElementRef<'_>,
        serial: u64,
    ) -> Result<Self, PayloadError> {
        let own: Address = saved.required("as")?;
        let creation = match (Form::find(saved)?, saved.attr("creation")) {
            (Some(form), _) => Creation::Open(form.into()),
            (None, Some("locked")) => Creation::Locked,
            (None, _) => Creation::Refuse,
        };
        let plan = Join {
            entry: Entry::find(saved)?.unwrap_or_default(),
            presence: saved::read_presence(saved)?,
            creation,
            ..Join::new(own.to_bare(), own.resource().unwrap_or_default())
        };
        let mut visit =
            Self::new(cx, plan, serial).map_err(|it| PayloadError::new(it.to_string()))?;
        visit.is_wanted = true;
        visit.replay = Replay::restore(saved.required_child("replay", NS_SAVED)?)?;
        if let Some(room) = saved.child("room", NS_SAVED) {
            visit.restore_room(room)?;
        }
        Ok(visit)
    }

    fn save_room(&self) -> Element {
        let room = &self.room;
        let occupant = |it: &Occupant| {
            let stay = self.stays.get(it.address()).map(u64::to_string);
            it.save().with_optional_attr("stay", stay)
        };
        let subject = |it: &Subject| {
            Element::new("subject", NS_SAVED)
                .with_attr("by", &it.sender)
                .with_text(it.text())
        };
        Element::new("room", NS_SAVED)
            .with_attr("new", room.is_new.to_string())
            .with_attr("complete", room.is_complete.to_string())
            .with_attr("stale", self.is_info_stale.to_string())
            .with_attr("progress", self.stamps.progress.name())
            .with_attr("entered", saved::time(self.stamps.entered))
            .with_attr("lead", self.stamps.lead.to_string())
            .with_optional_child(room.info().map(|it| it.disco().clone()))
            .with_optional_child(room.subject().map(subject))
            .with_children(room.occupants().map(occupant))
    }

    fn restore_room(&mut self, saved: ElementRef<'_>) -> Result<(), PayloadError> {
        let room = &mut self.room;
        (self.phase, room.is_joined) = (Phase::In, true);
        (room.is_new, room.is_complete) = (saved.flag("new"), saved.flag("complete"));
        self.is_info_stale = saved.flag("stale");
        self.stamps.progress = saved.required("progress")?;
        self.stamps.entered = saved::read_time(saved, "entered")?.unwrap_or(self.stamps.entered);
        self.stamps.lead = saved.required("lead")?;
        room.info = disco::Info::find(saved)?.map(Into::into);
        if let Some(subject) = saved.child("subject", NS_SAVED) {
            room.subject = Some(Subject {
                text: subject.text().into(),
                sender: subject.required("by")?,
            });
        }
        for saved in saved.children_named("occupant", NS_SAVED) {
            let occupant = Occupant::restore(saved)?;
            let address = occupant.address().clone();
            self.stays
                .extend(saved.optional("stay")?.map(|it: u64| (address.clone(), it)));
            room.occupants_mut().insert(address, occupant);
        }
        Ok(())
    }
}
