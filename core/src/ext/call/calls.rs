//! The extension, and the calls' sessions.

use std::collections::BTreeMap;
use std::time::Duration;

use super::live::{Live, Stage, unusable};
use super::{
    Call, Ending, Event, NS, NS_DTLS, NS_FEEDBACK, NS_HEADER, NS_ICE, NS_INFO, NS_MESSAGE,
};
use crate::dispatch::path::Observer;
use crate::dispatch::{self, Context, Extension, ExtensionEvent, Needs, Session};
use crate::ext::bytestream::Parties;
use crate::ext::bytestream::dialing::is_on_this_machine;
use crate::ext::carbons::Carbons;
use crate::ext::jingle::{self, Action, Application, Condition, Dialog, Sessions, Verb};
use crate::ext::presence::may_see_us;
use crate::ext::recent::Recent;
use crate::stanza::Address;
use crate::xml::Element;

/// Makes and takes calls. It installs [`Sessions`], and turns carbons on, by which a device learns
/// that another has answered.
///
/// A caller hears that we ring only if they may see our presence, and gets no address of ours
/// until the application answers.
#[derive(Debug, Default)]
pub struct Calls {
    /// By our address, the other account and the id.
    pub(super) live: BTreeMap<Parties, Live>,
    /// Those that must not ring, if their proposal comes again or late.
    pub(super) over: Recent<Parties, (), 1024>,
    has_local_peers: bool,
    is_audio_only: bool,
}

impl Calls {
    /// Advertises audio and video.
    pub fn new() -> Self {
        Self::default()
    }

    /// With `false`, it does not advertise video.
    pub fn with_video(mut self, has_video: bool) -> Self {
        self.is_audio_only = !has_video;
        self
    }

    /// With `true`, every peer's loopback and link-local candidates are passed on. By default only
    /// those of a peer whose domain is `localhost` are.
    pub fn with_local_peers(mut self, are_local: bool) -> Self {
        self.has_local_peers = are_local;
        self
    }

    /// The calls that have not ended.
    pub fn iter(&self) -> impl Iterator<Item = &Call> {
        let reported = self.live.values().filter(|it| it.stage != Stage::Held);
        reported.map(|it| &it.call)
    }

    /// Gives nothing if there are too many.
    pub(super) fn add(
        &mut self,
        cx: &mut Context,
        call: Call,
        stage: Stage,
        is_proposed: bool,
    ) -> Option<&mut Live> {
        let (key, allows_local) = (
            call.key(),
            self.has_local_peers || is_on_this_machine(&call.peer),
        );
        (call.is_outgoing || self.live.len() < MAX_CALLS).then_some(())?;
        let mut live = Live::new(call, stage, is_proposed, allows_local);
        live.later(cx, RINGING, |calls, cx, key| calls.give_up(cx, key));
        Some(self.live.entry(key).or_insert(live))
    }

    pub(super) fn end(&mut self, cx: &mut Context, key: &Parties, ending: Ending, is_ours: bool) {
        self.over.insert(key.clone(), ());
        if let Some(live) = self.live.remove(key) {
            cx.act_as(Some(&key.own), |cx| live.end(cx, ending, is_ours));
        }
    }

    /// The call, if any, with the account of `key`.
    pub(super) fn with_account(&self, key: &Parties) -> Option<(&Parties, &Live)> {
        (self.live.iter()).find(|(it, _)| (&it.own, &it.peer) == (&key.own, &key.peer))
    }

    /// Sends our offer to the device that will take it.
    pub(super) fn initiate(
        &mut self,
        cx: &mut Context,
        key: &Parties,
        device: Address,
    ) -> Option<()> {
        let parties = Parties {
            peer: device,
            ..key.clone()
        };
        match Dialog::prepare(cx, parties) {
            Ok(dialog) => {
                let live = self.live.get_mut(key)?;
                attach(cx, live, dialog);
                live.stage = Stage::Offered;
                live.describe(cx);
            }
            Err(error) => self.end(cx, key, Ending::Failed(error), true),
        }
        Some(())
    }

    /// Once there is a session, its own time limit applies.
    fn give_up(&mut self, cx: &mut Context, key: &Parties) {
        let is_unanswered = |it: &Live| match it.stage {
            Stage::Offered => !it.is_proposed,
            stage => matches!(stage, Stage::Proposed | Stage::Ringing),
        };
        if self.live.get(key).is_some_and(is_unanswered) {
            self.end(cx, key, Ending::Unanswered, true);
        }
    }

    fn handle_initiated(
        &mut self,
        cx: &mut Context,
        dialog: &Dialog,
        offer: &Action,
    ) -> Option<()> {
        let kinds: Vec<_> = offer
            .contents()
            .iter()
            .filter_map(|it| it.description()?.attr("media"))
            .collect();
        let call = Call {
            own: dialog.parties().own.clone(),
            peer: dialog.peer().clone(),
            id: dialog.id().into(),
            is_outgoing: false,
            has_video: kinds.contains(&"video"),
        };
        let key = call.key();
        if !self.live.contains_key(&key) {
            // Both have called at once, and `Sessions` has found that ours loses.
            let is_busy = self
                .with_account(&key)
                .is_some_and(|it| it.1.dialog.as_ref().is_none_or(|it| it.ending().is_none()));
            if is_busy
                || self.over.get(&key).is_some()
                || self.add(cx, call.clone(), Stage::Held, false).is_none()
            {
                dialog.end(Condition::Busy);
                return None;
            }
        }
        // Accepting a call without video must not turn a camera on.
        let fits = |it: &&mut Live| {
            (&it.call.peer, it.call.is_outgoing) == (&call.peer, false)
                && it.dialog.is_none()
                && it.call.has_video >= call.has_video
        };
        let Some(live) = self.live.get_mut(&key).filter(fits) else {
            dialog.end(Condition::SecurityError);
            return None;
        };
        attach(cx, live, dialog.clone());
        let sdp = live
            .sdp(offer)
            .inspect_err(|it| dialog.end(unusable(it)))
            .ok()?;
        live.offer = Some(sdp.clone());
        if let Some(waiter) = live.waiter.take() {
            live.stage = Stage::Answering;
            waiter.complete(Ok(sdp));
        } else if live.stage == Stage::Held {
            live.stage = Stage::Ringing;
            live.record(cx, live.proposal(kinds), false);
            live.emit(cx, Event::Incoming);
            if may_see_us(cx, dialog.peer()) {
                dialog.send_in(
                    cx,
                    Action::new(Verb::SessionInfo).with_payload(Element::new("ringing", NS_INFO)),
                );
            }
        }
        Some(())
    }
}

impl Extension for Calls {
    fn features(&self) -> &[&'static str] {
        const ALL: [&str; 9] = [
            "urn:xmpp:jingle:apps:rtp:video",
            "urn:xmpp:jingle:apps:rtp:audio",
            NS_MESSAGE,
            NS_ICE,
            NS_DTLS,
            NS_FEEDBACK,
            NS_HEADER,
            "urn:ietf:rfc:5576",
            "urn:ietf:rfc:5888",
        ];
        &ALL[self.is_audio_only.into()..]
    }

    fn needs(&self, needs: &mut Needs<'_>) {
        needs.add(Sessions::new());
    }

    fn handle_start(&mut self, cx: &mut Context) {
        Carbons::enable(cx);
        let application = Application::new(NS).with_tie_break(true).with_info(NS_INFO);
        // XEP-0166 has the namespace in this form. Without the extension, each call fails.
        let _ = Sessions::register(cx, application.with_info("urn:xmpp:jingle:apps:rtp:1:info"));
    }

    fn handle_closing(&mut self, cx: &mut Context) {
        let is_engaged =
            |it: &(&Parties, &Live)| !matches!(it.1.stage, Stage::Held | Stage::Ringing);
        for key in self
            .live
            .iter()
            .filter(is_engaged)
            .map(|it| it.0.clone())
            .collect::<Vec<_>>()
        {
            self.end(cx, &key, Ending::HungUp, true);
        }
    }

    fn handle_offline(&mut self, cx: &mut Context) {
        while let Some(key) = self.live.keys().next().cloned() {
            self.end(
                cx,
                &key,
                Ending::Failed(dispatch::Error::Disconnected.into()),
                false,
            );
        }
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        match event.get() {
            Some(jingle::Event::Initiated { dialog, offer }) if offer.application() == Some(NS) => {
                cx.act_as(event.own_address(), |cx| {
                    self.handle_initiated(cx, dialog, offer)
                });
                None
            }
            _ => Some(event),
        }
    }

    fn as_observer(&mut self) -> Option<&mut dyn Observer> {
        Some(self)
    }
}

impl Call {
    pub(super) fn key(&self) -> Parties {
        Parties {
            own: self.own.clone(),
            peer: self.peer.to_bare().into(),
            id: self.id.clone(),
        }
    }
}

fn attach(cx: &mut Context, live: &mut Live, dialog: Dialog) {
    let (key, followed) = (live.call.key(), dialog.clone());
    cx.spawn(|session| follow(session, key, followed));
    live.dialog = Some(dialog);
}

async fn follow(mut session: Session, key: Parties, dialog: Dialog) {
    let error = loop {
        let action = match dialog.next().await {
            Ok(action) => action,
            Err(error) => break error,
        };
        let _ = session
            .with_extension(|it: &mut Calls, cx| it.live.get_mut(&key)?.handle_action(cx, &action));
    };
    let _ = session.with_extension(|calls: &mut Calls, cx| {
        let ending = calls.live.get(&key)?.ending_for(error);
        calls.end(cx, &key, ending, false);
        Some(())
    });
}

impl Live {
    /// The task ends with the call, or a run of proposals would use up the room for tasks.
    pub(super) fn later(
        &mut self,
        cx: &mut Context,
        wait: Duration,
        action: fn(&mut Calls, &mut Context, &Parties),
    ) {
        let (key, (timer, ended)) = (self.call.key(), dispatch::promise_or(|| ()));
        self.timers.push(timer);
        cx.spawn(move |mut session| async move {
            if session.timeout(wait, ended).await.is_err() {
                let _ = session.with_extension(|calls: &mut Calls, cx| action(calls, cx, &key));
            }
        });
    }
}

pub(super) const RINGING: Duration = Duration::from_secs(60);
const MAX_CALLS: usize = 64;
