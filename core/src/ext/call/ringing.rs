//! The messages by which a call finds its device (XEP-0353).

use std::time::Duration;

use super::calls::RINGING;
use super::live::{Recorded, Stage, send};
use super::{Call, Calls, Ending, Event, NS, NS_MESSAGE};
use crate::dispatch::path::{Arrival, Observer, Protection, Route};
use crate::dispatch::{self, Context};
use crate::ext::bytestream::Parties;
use crate::ext::jingle::{Condition, Reason};
use crate::ext::presence::may_see_us;
use crate::xml::{Element, ElementRef};

impl Observer for Calls {
    fn observe(&mut self, cx: &mut Context, arrival: &Arrival) {
        let is_news = !matches!(
            arrival.route(),
            Route::Sent | Route::History | Route::Reflection
        );
        let is_believed = matches!(
            arrival.protection(),
            Protection::Plain | Protection::Trusted
        );
        if is_news
            && is_believed
            && !arrival.is_group_chat()
            && arrival.note::<Recorded>().is_none()
        {
            self.handle_step(cx, arrival);
        }
    }
}

impl Calls {
    fn handle_step(&mut self, cx: &mut Context, arrival: &Arrival) -> Option<()> {
        let message = arrival.message();
        let key = |cx: &Context, id: &str| Parties {
            own: cx.acting_address().unwrap_or(cx.address()).clone(),
            peer: arrival.conversation().to_bare().into(),
            id: id.into(),
        };
        if let Some(error) = message.error() {
            let key = key(cx, message.id()?.strip_prefix("propose-")?);
            self.live
                .get(&key)
                .filter(|it| it.stage == Stage::Proposed)?;
            self.end(
                cx,
                &key,
                Ending::Failed(dispatch::Error::from(error).into()),
                false,
            );
            return None;
        }
        let step = message
            .element()
            .children()
            .find(|it| it.ns() == NS_MESSAGE)?;
        let mut key = key(cx, step.attr("id").filter(|it| it.len() <= MAX_ID_BYTES)?);
        // Older clients tell their own account, and do not say whose call it is.
        if arrival.is_own() && step.name() == "accept" {
            key = self.live.keys().find(|it| it.id == key.id)?.clone();
        }
        let stage = self.live.get(&key).map(|it| it.stage);
        let is_tie_break = step.child("tie-break", NS_MESSAGE).is_some();
        let ending = match (step.name(), arrival.is_own(), stage) {
            ("propose", false, None) => return self.handle_proposal(cx, arrival, key, step),
            ("ringing", false, Some(Stage::Proposed)) => {
                self.live.get(&key)?.emit(cx, Event::Ringing);
                return None;
            }
            ("proceed", false, Some(Stage::Proposed)) if !arrival.sender().is_bare() => {
                return self.initiate(cx, &key, arrival.sender().clone());
            }
            // The caller picks one of us.
            ("proceed" | "accept", true, Some(Stage::Proceeding(_))) => {
                self.live.get_mut(&key)?.stage = Stage::Proceeding(true);
                return None;
            }
            (
                "proceed" | "accept" | "reject" | "finish",
                true,
                None | Some(Stage::Held | Stage::Ringing),
            ) => Ending::TakenElsewhere,
            ("reject", false, Some(Stage::Proposed)) if is_tie_break => Ending::Superseded,
            ("reject", false, Some(Stage::Proposed)) => Ending::Declined,
            (
                "retract" | "finish",
                false,
                None | Some(Stage::Held | Stage::Ringing | Stage::Proceeding(_)),
            ) => Ending::Unanswered,
            _ => return None,
        };
        self.end(cx, &key, ending, false);
        Some(())
    }

    fn handle_proposal(
        &mut self,
        cx: &mut Context,
        arrival: &Arrival,
        key: Parties,
        step: ElementRef<'_>,
    ) -> Option<()> {
        let age = cx
            .date()
            .duration_since(arrival.stamp())
            .unwrap_or_default();
        // A copy of what went to one device of ours is not for this one.
        let is_for_us = arrival.route() == Route::Direct
            || arrival.route() == Route::Carbon && arrival.message().recipient()?.is_bare();
        let descriptions = || step.children_named("description", NS);
        descriptions().next()?;
        if !is_for_us
            || age > RINGING
            || arrival.sender().is_bare()
            || self.over.get(&key).is_some()
        {
            return None;
        }
        if let Some((old, live)) = self.with_account(&key) {
            // The occupants of a room share its bare address, and nothing else.
            if !arrival.conversation().is_bare() && live.call.peer != *arrival.sender() {
                return None;
            }
            let old = old.clone();
            if live.stage == Stage::Proposed {
                let we_win = (&old.id, &old.own) < (&key.id, arrival.sender());
                let (name, loser) = if we_win {
                    ("reject", &key)
                } else {
                    ("retract", &old)
                };
                let step = Element::new(name, NS_MESSAGE)
                    .with_attr("id", &loser.id)
                    .with_child(Reason::new(Condition::Expired))
                    .with_child(Element::new("tie-break", NS_MESSAGE));
                send(cx, &key.peer, step);
                if we_win {
                    self.over.insert(key, ());
                    return None;
                }
            }
            self.end(cx, &old, Ending::Superseded, false);
        }
        let call = Call {
            own: key.own.clone(),
            peer: arrival.sender().clone(),
            id: key.id.clone(),
            is_outgoing: false,
            has_video: descriptions().any(|it| it.attr("media") == Some("video")),
        };
        let live = self.add(cx, call, Stage::Held, true)?;
        match arrival.is_delayed() {
            true => live.later(cx, HOLD, Self::ring),
            false => self.ring(cx, &key),
        }
        Some(())
    }

    fn ring(&mut self, cx: &mut Context, key: &Parties) {
        if let Some(live) = self.live.get_mut(key).filter(|it| it.stage == Stage::Held) {
            live.stage = Stage::Ringing;
            live.emit(cx, Event::Incoming);
            if may_see_us(cx, &live.call.peer) {
                live.announce(cx, live.step("ringing"));
            }
        }
    }
}

/// How long a proposal that was stored waits for what was stored behind it.
const HOLD: Duration = Duration::from_secs(1);
const MAX_ID_BYTES: usize = 200;
