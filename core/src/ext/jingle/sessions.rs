//! The extension: which session an action belongs to, and whether a new one may begin.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::dialog::Shared;
use super::in_band::InBand;
use super::socks5::Socks5;
use super::state::{Objection, Phase};
use super::{
    Action, Condition, Dialog, Error, Event, NS, NS_ERRORS, Role, Transport, Verb, keeper,
};
use crate::dispatch::{self, Answer, Context, Extension};
use crate::ext::bytestream::{Bytestreams, Parties};
use crate::ext::recent::Recent;
use crate::stanza::{
    self, ErrorKind, Iq, IqKind, Payload, Presence, PresenceKind, Read, StanzaError,
};
use crate::xml::Element;

/// Keeps Jingle sessions. With [`Bytestreams`] installed, it has the SOCKS5 and in-band transports.
#[derive(Default)]
pub struct Sessions {
    applications: Vec<Application>,
    /// The best first.
    pub(super) transports: Vec<Arc<dyn Transport>>,
    open: BTreeMap<Parties, Arc<Shared>>,
    /// So that an offer which comes twice does not begin a session again.
    ended: Recent<Parties, (), 256>,
}

/// A kind of session that peers may offer us.
#[derive(Clone, Debug)]
pub struct Application {
    ns: &'static str,
    info: Vec<&'static str>,
    is_single: bool,
}

impl Application {
    /// The one whose `<description/>` has this namespace, which is advertised.
    pub fn new(ns: &'static str) -> Self {
        Self {
            ns,
            info: vec![ns],
            is_single: false,
        }
    }

    /// Also takes a `session-info` whose payload has this namespace.
    pub fn with_info(mut self, ns: &'static str) -> Self {
        self.info.push(ns);
        self
    }

    /// With `true`, two sessions that both sides offer at once are the same wish, as with a call.
    /// Only that with the lower id then goes on.
    pub fn with_tie_break(mut self, is_single: bool) -> Self {
        self.is_single = is_single;
        self
    }
}

impl Sessions {
    /// With no application yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reports the offers of `application`, as [`Event::Initiated`].
    pub fn with_application(mut self, application: Application) -> Self {
        self.applications.push(application);
        self
    }

    /// Adds a way to carry streams, which is preferred to SOCKS5 and to those that are added later.
    pub fn with_transport(mut self, transport: impl Transport) -> Self {
        self.transports.push(Arc::new(transport));
        self
    }

    /// Does what [`with_application`](Self::with_application) does, from another extension's hook.
    pub fn register(cx: &mut Context, application: Application) -> Result<(), dispatch::Error> {
        cx.advertise(application.ns);
        cx.with_extension(|it: &mut Self, _| it.applications.push(application))
    }

    /// How many sessions have not ended.
    pub fn count(&self) -> usize {
        self.open.len()
    }

    pub(super) fn add(&mut self, cx: &mut Context, parties: Parties, role: Role) -> Option<Dialog> {
        let theirs = self.open.values().filter(|it| it.role == Role::Responder);
        let of_account = |it: &&Arc<Shared>| it.parties.peer.bare_str() == parties.peer.bare_str();
        // Others' offers cannot use up the room for our own.
        let is_flood = role == Role::Responder
            && (theirs.clone().count() >= MAX_SESSIONS / 2
                || theirs.filter(of_account).count() >= MAX_OF_ONE_ACCOUNT);
        if is_flood || self.open.len() >= MAX_SESSIONS || self.open.contains_key(&parties) {
            return None;
        }
        let dialog = Dialog::new(parties.clone(), role);
        let shared = dialog.shared().clone();
        cx.spawn(|session| keeper::keep(session, shared))
            .then_some(())?;
        self.open.insert(parties, dialog.shared().clone());
        Some(dialog)
    }

    pub(super) fn forget(&mut self, parties: &Parties) {
        self.open.remove(parties);
        self.ended.insert(parties.clone(), ());
    }

    fn application(&self, ns: &str) -> Option<&Application> {
        self.applications.iter().find(|it| it.ns == ns)
    }

    fn begin(
        &mut self,
        cx: &mut Context,
        parties: Parties,
        offer: Action,
    ) -> Result<(), StanzaError> {
        if self.open.contains_key(&parties) || self.ended.get(&parties).is_some() {
            return Err(Objection::OutOfOrder.into());
        }
        let mut machine = super::state::Machine::default();
        machine.apply(Role::Initiator, &offer)?;
        let ns = offer.application().unwrap_or_default();
        let application = self.application(ns).cloned();
        if application.as_ref().is_some_and(|it| it.is_single) {
            self.break_tie(&parties, ns)?;
        }
        let dialog = self.add(cx, parties, Role::Responder);
        let dialog = dialog.ok_or(stanza::Condition::ResourceConstraint)?;
        dialog
            .shared()
            .change(|state| (state.machine, state.application) = (machine, ns.into()));
        match application {
            Some(_) => cx.emit(Event::Initiated { dialog, offer }),
            None => dialog.end(Condition::UnsupportedApplications),
        }
        Ok(())
    }

    fn break_tie(&self, theirs: &Parties, ns: &str) -> Result<(), Objection> {
        let is_rival = |it: &&Arc<Shared>| {
            let state = it.lock();
            (it.role, &it.parties.own, &it.parties.peer)
                == (Role::Initiator, &theirs.own, &theirs.peer)
                && (state.machine.phase, &*state.application) == (Phase::Pending, ns)
                && state.ending.is_none()
        };
        for rival in self.open.values().filter(is_rival) {
            if rival.parties.id < theirs.id {
                return Err(Objection::TieBreak);
            }
            rival.end(Condition::AlternativeSession.into());
        }
        Ok(())
    }

    fn receive(&self, parties: &Parties, action: Action, size: usize) -> Result<(), StanzaError> {
        let unknown = || refusal(stanza::Condition::ItemNotFound, "unknown-session");
        let shared = self.open.get(parties).ok_or_else(unknown)?;
        shared.change(|state| {
            if state.ending.is_some() || state.machine.phase == Phase::New {
                return Err(unknown());
            }
            state.was_heard = true;
            let is_known = |payload: &Element| match self.application(&state.application) {
                Some(application) => application.info.contains(&payload.ns()),
                None => payload.ns() == state.application,
            };
            match (action.verb(), action.payloads()) {
                (Verb::SessionTerminate, _) => {
                    state.ending = Some(Error::Ended {
                        reason: action
                            .reason()
                            .cloned()
                            .unwrap_or(Condition::Success.into()),
                        is_by_peer: true,
                    });
                    Ok(())
                }
                (Verb::SessionInfo, []) => Ok(()),
                (Verb::SessionInfo, payloads) if !payloads.iter().any(is_known) => {
                    let error =
                        refusal(stanza::Condition::FeatureNotImplemented, "unsupported-info");
                    Err(error.with_kind(ErrorKind::Modify))
                }
                _ if !state.has_room(size) => Err(stanza::Condition::ResourceConstraint.into()),
                _ => Ok(state.note_received(shared.role.other(), action, size)?),
            }
        })
    }
}

impl Extension for Sessions {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        if let Some(bytestreams) = cx.extension::<Bytestreams>() {
            if bytestreams.may_use_socks5() {
                self.transports.push(Arc::new(Socks5));
            }
            self.transports.push(Arc::new(InBand));
        }
        let transports = self.transports.iter().map(|it| it.namespace());
        for feature in self.applications.iter().map(|it| it.ns).chain(transports) {
            cx.advertise(feature);
        }
    }

    fn handle_closing(&mut self, _: &mut Context) {
        self.open
            .values()
            .for_each(|it| it.end(Condition::Gone.into()));
    }

    fn handle_offline(&mut self, _: &mut Context) {
        for shared in std::mem::take(&mut self.open).into_values() {
            shared.lose(dispatch::Error::Disconnected.into());
        }
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let Some(jingle) = request.asks(IqKind::Set, Action::NAME, NS) else {
            return Ok(Answer::Unhandled);
        };
        let id: String = jingle.required("sid")?;
        if id.len() > MAX_ID_BYTES {
            return Err(Objection::Malformed("the session's id is too long").into());
        }
        let parties = Parties::of(cx, request.sender(), request.recipient(), id);
        match Action::read(jingle)? {
            offer if offer.verb() == Verb::SessionInitiate => {
                cx.act_as(request.recipient(), |cx| self.begin(cx, parties, offer))?;
            }
            action => self.receive(&parties, action, request.element().heap_size())?,
        }
        Ok(Answer::Done)
    }

    /// A device may hide and go on, so only its server's word that it is gone counts.
    fn handle_presence(&mut self, _: &mut Context, presence: Presence) -> Option<Presence> {
        if presence.kind() == PresenceKind::Unavailable {
            let theirs = self
                .open
                .values()
                .filter(|it| Some(&it.parties.peer) == presence.sender());
            theirs.for_each(|it| it.change(|state| state.is_doubted = true));
        }
        Some(presence)
    }
}

impl From<Objection> for StanzaError {
    fn from(objection: Objection) -> Self {
        match objection {
            Objection::OutOfOrder => refusal(stanza::Condition::UnexpectedRequest, "out-of-order"),
            Objection::TieBreak => refusal(stanza::Condition::Conflict, "tie-break"),
            Objection::Malformed(why) => Self::new(stanza::Condition::BadRequest).with_text(why),
        }
    }
}

fn refusal(condition: stanza::Condition, detail: &str) -> StanzaError {
    (StanzaError::new(condition).with_kind(ErrorKind::Cancel))
        .with_application(Element::new(detail, NS_ERRORS))
}

impl fmt::Debug for Sessions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sessions({} open)", self.open.len())
    }
}

const MAX_SESSIONS: usize = 256;
const MAX_OF_ONE_ACCOUNT: usize = 32;
const MAX_ID_BYTES: usize = 256;
