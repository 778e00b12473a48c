//! One call that has not ended, and its Jingle session.

use std::sync::Arc;

use super::{
    Call, Candidate, Ending, Error, Event, NS, NS_ICE, NS_INFO, NS_MESSAGE, candidate, to_sdp,
};
use crate::dispatch::path::{Arrival, Route};
use crate::dispatch::{Context, Promise};
use crate::ext::hints::Hint;
use crate::ext::jingle::{self, Action, Condition, Content, Dialog, Reason, Verb};
use crate::stanza::{Address, Message, MessageKind, PayloadError};
use crate::xml::Element;

#[derive(Debug)]
pub(super) struct Live {
    pub(super) call: Call,
    pub(super) stage: Stage,
    /// Whether it began with a message, and not with its session.
    pub(super) is_proposed: bool,
    pub(super) allows_local: bool,
    pub(super) dialog: Option<Dialog>,
    /// Our offer or our answer.
    pub(super) own: Option<Action>,
    /// Their offer.
    pub(super) offer: Option<String>,
    /// Ours, until our description has been sent.
    own_candidates: Vec<Content>,
    /// Theirs, until the application can take them.
    their_candidates: Vec<Candidate>,
    pub(super) waiter: Option<Promise<Result<String, Error>>>,
    /// Dropping them ends the tasks of [`later`](Self::later).
    pub(super) timers: Vec<Promise<()>>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Stage {
    /// We have proposed it.
    Proposed,
    /// We have sent our offer.
    Offered,
    /// It came late, and what came behind it may yet end it.
    Held,
    Ringing,
    /// We have said that we want it. With `true`, so has another device of ours.
    Proceeding(bool),
    /// The application has their offer.
    Answering,
    Active,
}

/// Marks a message that stands for a step of a call that had none.
pub(super) struct Recorded;

impl Live {
    pub(super) fn new(call: Call, stage: Stage, is_proposed: bool, allows_local: bool) -> Self {
        Self {
            call,
            stage,
            is_proposed,
            allows_local,
            dialog: None,
            own: None,
            offer: None,
            own_candidates: Vec::new(),
            their_candidates: Vec::new(),
            waiter: None,
            timers: Vec::new(),
        }
    }

    pub(super) fn proposal(&self, kinds: impl IntoIterator<Item = impl AsRef<str>>) -> Element {
        let description = |it| Element::new("description", NS).with_attr("media", it);
        self.step("propose")
            .with_children(kinds.into_iter().map(description))
    }

    pub(super) fn step(&self, name: &str) -> Element {
        Element::new(name, NS_MESSAGE).with_attr("id", &self.call.id)
    }

    /// Tells the peer and our other devices of a step of ours.
    pub(super) fn announce(&self, cx: &mut Context, step: Element) {
        if !self.is_proposed {
            return self.record(cx, step, true);
        }
        let to = self.dialog.as_ref().map_or(&self.call.peer, Dialog::peer);
        send(cx, to, step);
    }

    /// Lets the timeline see a step of a call that is set up without messages.
    pub(super) fn record(&self, cx: &mut Context, step: Element, is_own: bool) {
        if self.is_proposed {
            return;
        }
        let Call { own, peer, .. } = &self.call;
        let (from, to, route) = match is_own {
            true => (own, peer, Route::Carbon),
            false => (peer, own, Route::Direct),
        };
        let mut arrival = Arrival::new(cx, message(to, step).with_sender(from), route);
        arrival.add_note(Arc::new(Recorded));
        let arrival = cx.identify(arrival);
        cx.arrive(arrival, |_, _| {});
    }

    pub(super) fn emit(&self, cx: &mut Context, event: impl FnOnce(Call) -> Event) {
        cx.act_as(Some(&self.call.own), |cx| cx.emit(event(self.call.clone())));
    }

    pub(super) fn sdp(&self, action: &Action) -> Result<String, PayloadError> {
        let offer = self.own.as_ref().unwrap_or(action);
        to_sdp::write(action, offer, |it| {
            candidate::may_dial(it, self.allows_local)
        })
    }

    /// Sends our offer or our answer, and the candidates that have waited for it.
    pub(super) fn describe(&mut self, cx: &mut Context) {
        if let Some((dialog, own)) = self.dialog.as_ref().zip(self.own.clone()) {
            dialog.send_in(cx, own);
        }
        for content in std::mem::take(&mut self.own_candidates) {
            self.send_candidate(cx, content);
        }
    }

    pub(super) fn add_candidate(&mut self, cx: &mut Context, mid: &str, candidate: Element) {
        let content = Content::new(mid).with_transport(candidate);
        match self.stage {
            Stage::Offered | Stage::Active => self.send_candidate(cx, content),
            _ if self.own_candidates.len() < MAX_CANDIDATES => self.own_candidates.push(content),
            _ => {}
        }
    }

    /// `wrapped` has the candidate in the place of a transport.
    fn send_candidate(&self, cx: &mut Context, wrapped: Content) {
        let own = self.own.as_ref().and_then(|it| it.content(wrapped.name()));
        let Some(((content, described), dialog)) = own
            .zip(own.and_then(Content::transport))
            .zip(self.dialog.as_ref())
        else {
            return;
        };
        let transport = Element::new("transport", NS_ICE)
            .with_optional_attr("ufrag", described.attr("ufrag"))
            .with_optional_attr("pwd", described.attr("pwd"))
            .with_optional_child(wrapped.transport().cloned());
        let info = Action::new(Verb::TransportInfo)
            .with_content(content.reference().with_transport(transport));
        dialog.send_in(cx, info);
    }

    pub(super) fn activate(&mut self, cx: &mut Context) {
        self.stage = Stage::Active;
        for candidate in std::mem::take(&mut self.their_candidates) {
            self.emit(cx, |call| Event::Candidate { call, candidate });
        }
    }

    pub(super) fn handle_action(&mut self, cx: &mut Context, action: &Action) -> Option<()> {
        let dialog = self.dialog.clone()?;
        let refuse = |verb| {
            action
                .contents()
                .iter()
                .map(Content::reference)
                .fold(Action::new(verb), Action::with_content)
        };
        match action.verb() {
            Verb::SessionAccept => match self.sdp(action) {
                Ok(sdp) => {
                    self.record(cx, self.step("proceed"), false);
                    self.emit(cx, |call| Event::Answered { call, sdp });
                    self.activate(cx);
                }
                Err(error) => dialog.end(unusable(&error)),
            },
            Verb::TransportInfo => action
                .contents()
                .iter()
                .for_each(|it| self.take_candidates(cx, it)),
            Verb::SessionInfo if self.stage == Stage::Offered && !self.is_proposed => {
                action.payload("ringing", NS_INFO)?;
                self.emit(cx, Event::Ringing);
            }
            Verb::ContentAdd => drop(dialog.send_in(
                cx,
                refuse(Verb::ContentReject).with_reason(Condition::Decline),
            )),
            Verb::TransportReplace => drop(dialog.send_in(cx, refuse(Verb::TransportReject))),
            _ => {}
        }
        Some(())
    }

    fn take_candidates(&mut self, cx: &mut Context, content: &Content) {
        let all = content
            .transport()
            .into_iter()
            .flat_map(|it| it.children_named("candidate", NS_ICE));
        let allows_local = self.allows_local;
        let usable = all.filter(|it| candidate::may_dial(*it, allows_local));
        for line in usable.take(MAX_CANDIDATES).flat_map(candidate::line) {
            let candidate = Candidate::new(content.name(), line);
            match self.stage {
                Stage::Active => self.emit(cx, |call| Event::Candidate { call, candidate }),
                _ if self.their_candidates.len() < MAX_CANDIDATES => {
                    self.their_candidates.push(candidate)
                }
                _ => {}
            }
        }
    }

    /// What the end of its session means for the call.
    pub(super) fn ending_for(&self, error: jingle::Error) -> Ending {
        use Condition::{AlternativeSession, Busy, Cancel, Decline, Success, Timeout};

        match (error.condition(), self.stage) {
            (Some(AlternativeSession), _) => Ending::Superseded,
            (Some(Success | Cancel), Stage::Active) => Ending::HungUpByPeer,
            (Some(Decline | Busy | Success), Stage::Offered) => Ending::Declined,
            (_, Stage::Active) => Ending::Failed(error),
            (Some(Success | Cancel | Decline | Timeout), _) => Ending::Unanswered,
            _ => Ending::Failed(error),
        }
    }

    /// Ends the session, and tells whoever has yet to hear. `is_ours` means that we decide it.
    pub(super) fn end(self, cx: &mut Context, ending: Ending, is_ours: bool) {
        let has_proceeded = self.dialog.is_some() && self.is_proposed
            || matches!(self.stage, Stage::Active | Stage::Proceeding(_));
        let condition = match (&ending, self.stage) {
            (Ending::Failed(error), _) => error.condition().unwrap_or(Condition::GeneralError),
            (Ending::Superseded, _) => Condition::Expired,
            (_, Stage::Active) => Condition::Success,
            (Ending::Unanswered, _) => Condition::Timeout,
            _ if self.call.is_outgoing => Condition::Cancel,
            _ => Condition::Decline,
        };
        self.dialog.iter().for_each(|it| it.end(condition));
        let step = |name, condition: Condition| self.step(name).with_child(Reason::new(condition));
        match (&ending, self.call.is_outgoing) {
            _ if !cx.is_online() => {}
            (Ending::TakenElsewhere, _) => {}
            _ if has_proceeded => self.announce(cx, step("finish", condition)),
            (Ending::Declined, _) => self.record(cx, step("reject", condition), false),
            (_, true) if is_ours => self.announce(cx, step("retract", Condition::Cancel)),
            (Ending::HungUp, false) => self.announce(cx, step("reject", Condition::Busy)),
            _ => {}
        }
        if self.stage != Stage::Held {
            self.emit(cx, |call| Event::Ended { call, ending });
        }
        self.waiter
            .into_iter()
            .for_each(|it| it.complete(Err(Error::Ended)));
    }
}

pub(super) fn unusable(error: &PayloadError) -> Reason {
    Reason::new(Condition::IncompatibleParameters).with_text(error.to_string())
}

pub(super) fn send(cx: &mut Context, to: &Address, step: Element) {
    // The loss of one is no news to the user: the call ends by itself.
    let delivery = cx.send(message(to, step));
    cx.spawn_lasting(|_| async move { drop(delivery.await) });
}

/// Its id names the step and the call, so that an error that comes back does too.
fn message(to: &Address, step: Element) -> Message {
    let id = format!("{}-{}", step.name(), step.attr("id").unwrap_or_default());
    let message = Message::new(MessageKind::Chat)
        .with_recipient(to)
        .with_id(id);
    message.with_child(step).with_child(Hint::Store)
}

const MAX_CANDIDATES: usize = 256;
