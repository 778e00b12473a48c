//! The copy of the roster that follows the server's.

use std::collections::{BTreeMap, BTreeSet};

use super::moved::{self, Moved};
use super::{Entry, Event, NS, NS_VERSIONING, Query, Request, Roster};
use crate::dispatch::{Answer, Context, Error, Extension, NS_SAVED, Promise, Session};
use crate::stanza::{
    Address, BareAddress, Condition, Iq, IqKind, Payload, PayloadError, Presence, PresenceKind,
    Read, StanzaError,
};
use crate::xml::Element;

/// Keeps the roster in step with the server, and reports [`Event`]s.
///
/// It is installed by default, and idle until [`Fetch`](super::Fetch) runs or it is made
/// [`with_fetch_at_login`](Self::with_fetch_at_login). From then on it asks for the roster at
/// each new session.
#[derive(Debug, Default)]
pub struct Contacts {
    roster: Option<Roster>,
    is_kept: bool,
    state: State,
    requests: BTreeSet<BareAddress>,
    /// Those whose move is being checked, and whether their request still stands.
    movers: BTreeMap<BareAddress, bool>,
}

/// How this session stands with the roster.
#[derive(Debug, Default)]
enum State {
    #[default]
    NotAsked,
    Loading(Vec<Promise<Result<Roster, Error>>>),
    Current,
}

impl Contacts {
    /// The extension, idle.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether the roster is requested at login, before anything of the application's.
    pub fn with_fetch_at_login(mut self, fetch: bool) -> Self {
        self.is_kept = fetch;
        self
    }

    /// Starts from a roster of an earlier run. One of another account is dropped at login.
    pub fn with_roster(mut self, roster: Roster) -> Self {
        self.roster = Some(roster);
        self
    }

    /// The latest roster, if there has been one. Between sessions it may be out of date.
    pub fn roster(&self) -> Option<&Roster> {
        self.roster.as_ref()
    }

    /// Whether the server has confirmed the roster in this session.
    pub fn is_current(&self) -> bool {
        matches!(self.state, State::Current)
    }

    /// Those who have asked to see our presence, and have no answer yet. The server repeats
    /// their requests after our first presence of each session.
    pub fn requests(&self) -> impl Iterator<Item = &BareAddress> {
        self.requests.iter()
    }

    /// Has the roster fetched at each login, for an extension that depends on it.
    pub(crate) fn keep(cx: &mut Context) {
        let _ = cx.with_extension(|contacts: &mut Self, _| contacts.is_kept = true);
    }

    /// Asks for the roster, if it is kept and this session has not asked yet.
    fn load_if_kept(&mut self, cx: &mut Context) {
        let account = cx.address().bare_str();
        self.roster
            .take_if(|roster| roster.account().as_str() != account);
        if !self.is_kept || !matches!(self.state, State::NotAsked) {
            return;
        }
        let mut query = Query::new();
        if cx.stream_features().offers("ver", NS_VERSIONING) {
            query = query.with_version(self.roster().and_then(Roster::version).unwrap_or(""));
        }
        self.state = State::Loading(Vec::new());
        let load = |mut session: Session| async move {
            let reply = session.request(Iq::new_get(query)).await;
            let _ =
                session.with_extension(|contacts: &mut Self, cx| contacts.finish_load(cx, reply));
        };
        if !cx.spawn(load) {
            self.finish_load(cx, Err(Error::Busy));
        }
    }

    pub(super) fn fetch(&mut self, cx: &mut Context, promise: Promise<Result<Roster, Error>>) {
        if !cx.is_online() {
            return promise.complete(Err(Error::Disconnected));
        }
        self.is_kept = true;
        self.load_if_kept(cx);
        match (&mut self.state, &self.roster) {
            (State::Loading(waiting), _) => waiting.push(promise),
            (State::Current, Some(roster)) => promise.complete(Ok(roster.clone())),
            _ => promise.complete(Err(Error::Busy)),
        }
    }

    /// Changes one contact, and tells the application if that makes a difference.
    pub(super) fn apply(&mut self, cx: &mut Context, entry: Entry) {
        if let Entry::Item(new) = &entry
            && new.subscription().is_seen_by_contact()
        {
            self.close_request(new.address().as_str());
        }
        let roster = self.roster.as_mut();
        match entry {
            Entry::Item(new) => match roster.and_then(|roster| roster.insert(new.clone())) {
                Some(old) if old.is_same(&new) => {}
                Some(old) => cx.emit(Event::Changed {
                    before: old,
                    item: new,
                }),
                None => cx.emit(Event::Added(new)),
            },
            Entry::Removal(address) => {
                if let Some(old) = roster.and_then(|roster| roster.remove(&address)) {
                    cx.emit(Event::Removed(old));
                }
            }
            Entry::Invalid(element) => {
                if let Some(roster) = roster {
                    roster.replace_invalid(&element);
                }
                cx.emit(Event::Invalid(element));
            }
        }
    }

    fn open_request(&mut self, cx: &mut Context, request: Request) {
        let sender = request.sender().clone();
        if self.requests.len() < MAX_REQUESTS {
            self.requests.insert(sender.clone());
        }
        if let Some(stands) = self.movers.get_mut(&sender) {
            *stands = true;
        } else if let Ok(Some(Moved::From(old))) = request.presence().get()
            && self
                .roster()
                .is_some_and(|roster| moved::movable(roster, &old).is_some())
            && old != sender
            && self.movers.len() < MAX_MOVERS
            && let request = request.clone()
            && cx.spawn(|session| check_move(session, request, old))
        {
            self.movers.insert(sender, true);
        } else {
            cx.emit(Event::Requested(request));
        }
    }

    fn close_request(&mut self, asker: &str) {
        self.requests.remove(asker);
        if let Some(stands) = self.movers.get_mut(asker) {
            *stands = false;
        }
    }

    fn finish_load(&mut self, cx: &mut Context, reply: Result<Iq, Error>) {
        let result = reply.map(|reply| self.take_result(cx, &reply));
        let state = match &result {
            Ok(roster) => {
                cx.emit(Event::Loaded(roster.clone()));
                State::Current
            }
            Err(error) => {
                cx.emit(Event::Failed(error.clone()));
                State::NotAsked
            }
        };
        if let State::Loading(waiting) = std::mem::replace(&mut self.state, state) {
            for promise in waiting {
                promise.complete(result.clone());
            }
        }
    }

    fn take_result(&mut self, cx: &mut Context, reply: &Iq) -> Roster {
        let account = cx.address().to_bare();
        let Some(query) = reply.child("query", NS) else {
            // What we have still holds; any changes follow as pushes.
            return self.roster.get_or_insert(Roster::empty(account)).clone();
        };
        let new = Roster::read(account, query);
        if let Some(old) = self.roster.replace(new.clone()) {
            report_differences(cx, &old, &new);
        }
        new
    }
}

impl Extension for Contacts {
    fn handle_online(&mut self, cx: &mut Context) {
        self.load_if_kept(cx);
    }

    fn handle_resumed(&mut self, cx: &mut Context) {
        self.load_if_kept(cx);
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        let request = |it| Element::new("request", NS_SAVED).with_attr("jid", it);
        let roster = |it: &Roster| Element::new("roster", NS_SAVED).with_text(it.export());
        let saved = Element::new("contacts", NS_SAVED)
            .with_attr("kept", self.is_kept.to_string())
            .with_optional_child(self.roster().map(roster))
            .with_children(self.requests().map(request));
        Some(saved)
    }

    fn restore(&mut self, _: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        let Some(saved) = saved.child("contacts", NS_SAVED) else {
            return Ok(false);
        };
        self.is_kept |= saved.flag("kept");
        if let Some(roster) = saved.child_text("roster", NS_SAVED) {
            self.roster = Some(Roster::import(&roster)?);
        }
        for request in saved.children_named("request", NS_SAVED) {
            self.requests.insert(request.required("jid")?);
        }
        Ok(true)
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.state = State::NotAsked;
        self.requests.clear();
        self.movers.clear();
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let push = request.asks(IqKind::Set, "query", NS);
        let Some(push) = push.filter(|_| cx.is_own_account(request.sender())) else {
            return Ok(Answer::Unhandled);
        };
        let push = Query::read(push)?;
        let [entry] = push.entries() else {
            let error = StanzaError::new(Condition::BadRequest);
            return Err(error.with_text("a roster push has exactly one item"));
        };
        let is_current = self.is_current();
        if let Some(roster) = &mut self.roster {
            if roster.size() > MAX_ROSTER_BYTES && !matches!(entry, Entry::Removal(_)) {
                roster.set_version(None);
                self.state = State::NotAsked;
                return Err(Condition::ResourceConstraint.into());
            }
            // Before the result, a push's version would skip changes that we have not seen.
            if is_current {
                roster.set_version(push.version());
            }
        }
        self.apply(cx, entry.clone());
        Ok(Answer::Done)
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        let Some(sender) = presence.sender() else {
            return Some(presence);
        };
        match presence.kind() {
            PresenceKind::Subscribe => {
                self.open_request(cx, Request::new(sender.to_bare(), presence.clone()));
            }
            PresenceKind::Unsubscribe => {
                self.close_request(sender.bare_str());
                cx.emit(Event::Unsubscribed(sender.to_bare()));
            }
            PresenceKind::Subscribed => cx.emit(Event::Accepted(sender.to_bare())),
            PresenceKind::Unsubscribed => cx.emit(Event::Refused(sender.to_bare())),
            _ => {}
        }
        Some(presence)
    }

    fn handle_queued_presence(&mut self, _: &mut Context, presence: &Presence) {
        if let PresenceKind::Subscribed | PresenceKind::Unsubscribed = presence.kind()
            && let Some(asker) = presence.recipient().map(Address::bare_str)
        {
            self.close_request(asker);
        }
    }
}

/// If the session ends first, the server repeats the request in the next.
async fn check_move(mut session: Session, mut request: Request, old: BareAddress) {
    if moved::destination(&mut session, &old).await.as_ref() == Some(request.sender()) {
        request.moved_from = Some(old);
    }
    let _ = session.with_extension(|contacts: &mut Contacts, cx| {
        if contacts.movers.remove(request.sender()) == Some(true) {
            cx.emit(Event::Requested(request));
        }
    });
}

fn report_differences(cx: &mut Context, old: &Roster, new: &Roster) {
    for gone in old.iter().filter(|it| new.exact(it.address()).is_none()) {
        cx.emit(Event::Removed(gone.clone()));
    }
    for item in new.iter() {
        match old.exact(item.address()) {
            Some(old) if old.is_same(item) => {}
            Some(old) => cx.emit(Event::Changed {
                before: old.clone(),
                item: item.clone(),
            }),
            None => cx.emit(Event::Added(item.clone())),
        }
    }
}

const MAX_MOVERS: usize = 16;
const MAX_REQUESTS: usize = 1024;
const MAX_ROSTER_BYTES: usize = 256 << 20;
