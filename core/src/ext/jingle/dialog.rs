//! One session, as its application holds it.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};

use super::state::{Machine, Objection, Phase};
use super::{Action, Condition, Error, NS_ERRORS, Reason, Role, Sessions, Verb};
use crate::dispatch::{self, Context, Operation, Session, Ticket, promise};
use crate::ext::bytestream::Parties;
use crate::stanza::{self, Address, Iq};
use crate::xml::Element;

/// One session with another device. Clones share it, and can be used from any thread.
///
/// It ends when either side says so, when the last clone is dropped, when it is not accepted within
/// five minutes, or when the peer no longer answers.
#[derive(Clone)]
pub struct Dialog(Arc<Handle>);

/// Lives as long as the application has the dialog.
struct Handle(Arc<Shared>);

pub(super) struct Shared {
    pub(super) parties: Parties,
    pub(super) role: Role,
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) machine: Machine,
    pub(super) application: String,
    pub(super) ending: Option<Error>,
    /// What the peer has yet to be told.
    pub(super) farewell: Option<Reason>,
    /// Whether the peer has shown that it knows the session, since this was last cleared.
    pub(super) was_heard: bool,
    pub(super) is_doubted: bool,
    /// Each with its size.
    inbox: VecDeque<(Action, usize)>,
    /// How many of our `content-modify` are not acknowledged.
    modifying: usize,
    wakers: Vec<Waker>,
}

impl Dialog {
    /// The session's id.
    pub fn id(&self) -> &str {
        &self.parties().id
    }

    /// The other device.
    pub fn peer(&self) -> &Address {
        &self.parties().peer
    }

    /// Our side.
    pub fn role(&self) -> Role {
        self.shared().role
    }

    /// Whether it has been accepted, and has not ended.
    pub fn is_active(&self) -> bool {
        let state = self.shared().lock();
        state.machine.phase == Phase::Active && state.ending.is_none()
    }

    /// Why it has ended, if it has.
    pub fn ending(&self) -> Option<Error> {
        self.shared().lock().ending.clone()
    }

    /// Ends it and tells the peer, unless it has ended.
    pub fn end(&self, reason: impl Into<Reason>) {
        self.shared().end(reason.into());
    }

    /// Waits for the peer's next action, which is valid and acknowledged. After the last it gives
    /// why the session has ended.
    pub async fn next(&self) -> Result<Action, Error> {
        self.next_where(|_| true).await
    }

    /// The same, leaving alone the actions that `is_wanted` turns down.
    pub async fn next_where(&self, is_wanted: impl Fn(&Action) -> bool) -> Result<Action, Error> {
        let take = |state: &mut State| match state.inbox.iter().position(|it| is_wanted(&it.0)) {
            Some(index) => state.inbox.remove(index).map(|it| Ok(it.0)),
            None => state.ending.clone().map(Err),
        };
        self.shared().until(take).await
    }

    pub(in crate::ext) async fn ended(&self) -> Error {
        self.shared().until(|state| state.ending.clone()).await
    }

    /// Makes a session that we have yet to offer.
    pub(in crate::ext) fn prepare(cx: &mut Context, parties: Parties) -> Result<Self, Error> {
        let dialog =
            cx.with_extension(|it: &mut Sessions, cx| it.add(cx, parties, Role::Initiator));
        Ok(dialog?.ok_or(dispatch::Error::Busy)?)
    }

    pub(in crate::ext) fn parties(&self) -> &Parties {
        &self.shared().parties
    }

    /// Makes a session with a new id that we have yet to offer.
    pub(in crate::ext) fn prepare_with(
        session: &mut Session,
        peer: Address,
    ) -> Result<Self, Error> {
        session.with(|cx| {
            let parties = Parties::with(cx, peer);
            Self::prepare(cx, parties)
        })
    }

    /// Sends at once. The ticket says whether the peer has acknowledged it.
    pub(in crate::ext) fn send(
        &self,
        session: &mut Session,
        action: Action,
    ) -> Ticket<Result<(), Error>> {
        session.with(|cx| self.send_in(cx, action))
    }

    pub(in crate::ext) fn send_in(
        &self,
        cx: &mut Context,
        action: Action,
    ) -> Ticket<Result<(), Error>> {
        let (shared, (promise, ticket)) = (self.shared().clone(), promise());
        let (verb, contents) = (action.verb(), action.contents().iter());
        let names: Vec<_> = contents.map(|it| it.name().to_owned()).collect();
        if verb == Verb::SessionTerminate {
            self.end(
                action
                    .reason()
                    .cloned()
                    .unwrap_or(Condition::Success.into()),
            );
            promise.complete(Ok(()));
        } else if let Err(error) = shared.change(|state| state.note_sent(shared.role, &action)) {
            promise.complete(Err(error));
        } else {
            let answer = shared.request(cx, action);
            let conclude = move |_| async move {
                let answer = answer.await;
                promise.complete(shared.conclude(verb, &names, answer));
            };
            cx.spawn(conclude);
        }
        ticket
    }

    pub(super) fn new(parties: Parties, role: Role) -> Self {
        let state = Mutex::default();
        Self(Arc::new(Handle(Arc::new(Shared {
            parties,
            role,
            state,
        }))))
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.0.0
    }
}

impl Shared {
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has whoever waits look again afterwards.
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.lock();
        let (result, wakers) = (change(&mut state), std::mem::take(&mut state.wakers));
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
        result
    }

    pub(super) async fn until<T>(&self, look: impl Fn(&mut State) -> Option<T>) -> T {
        poll_fn(|task| {
            let mut state = self.lock();
            let found = look(&mut state);
            if found.is_none() && !state.wakers.iter().any(|it| it.will_wake(task.waker())) {
                state.wakers.push(task.waker().clone());
            }
            found.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    pub(super) fn end(&self, reason: Reason) {
        self.change(|state| state.end(reason));
    }

    /// Ends it with nothing to tell the peer.
    pub(super) fn lose(&self, ending: Error) {
        self.change(|state| _ = state.ending.get_or_insert(ending));
    }

    fn stanza(&self, action: Action) -> Iq {
        let own = match action.verb() {
            Verb::SessionInitiate => Some(Role::Initiator),
            Verb::SessionAccept => Some(Role::Responder),
            _ => None,
        };
        let mut jingle = Element::from(action).with_attr("sid", &self.parties.id);
        own.into_iter()
            .for_each(|it| jingle.set_attr(it.name(), &self.parties.own));
        Iq::new_set(jingle).with_recipient(&self.parties.peer)
    }

    pub(super) fn request(
        &self,
        cx: &mut Context,
        action: Action,
    ) -> Ticket<Result<Iq, dispatch::Error>> {
        let (request, timeout) = (self.stanza(action), cx.request_timeout());
        cx.act_as(Some(&self.parties.own), |cx| {
            cx.request(request, timeout, false)
        })
    }

    /// Draws the lesson from the peer's answer to an action of ours.
    pub(super) fn conclude(
        &self,
        verb: Verb,
        names: &[String],
        answer: Result<Iq, dispatch::Error>,
    ) -> Result<(), Error> {
        use stanza::Condition::{Conflict, RecipientUnavailable, ServiceUnavailable};

        let by_peer = |condition: Condition| Error::Ended {
            reason: condition.into(),
            is_by_peer: true,
        };
        self.change(|state| {
            state.modifying -= usize::from(verb == Verb::ContentModify);
            let Err(error) = answer else {
                state.was_heard = true;
                return Ok(());
            };
            let ending = match (verb, error.condition()) {
                (Verb::SessionInitiate, _) if state.machine.phase == Phase::Active => return Ok(()),
                (Verb::SessionInitiate, Some(Conflict)) => by_peer(Condition::AlternativeSession),
                (Verb::SessionInitiate, Some(_)) => error.into(),
                (Verb::SessionInitiate, None) => {
                    state.farewell = state.ending.is_none().then(|| Condition::Timeout.into());
                    error.into()
                }
                (_, Some(ServiceUnavailable | RecipientUnavailable)) => by_peer(Condition::Gone),
                _ if is_unknown_session(&error, names.is_empty()) => by_peer(Condition::Gone),
                (_, refusal) => {
                    if refusal.is_some() {
                        state.machine.revert(self.role, verb, names);
                    }
                    return Err(error.into());
                }
            };
            Err(state.ending.get_or_insert(ending).clone())
        })
    }
}

/// Some clients leave Jingle's own condition out, but may then mean a content.
fn is_unknown_session(error: &dispatch::Error, names_no_content: bool) -> bool {
    let dispatch::Error::Refused(error) = error else {
        return false;
    };
    match error.application() {
        Some(detail) => detail.is("unknown-session", NS_ERRORS),
        None => names_no_content && error.condition() == stanza::Condition::ItemNotFound,
    }
}

impl State {
    /// Whether an action of `size` bytes can wait for the application.
    pub(super) fn has_room(&self, size: usize) -> bool {
        let waiting: usize = self.inbox.iter().map(|it| it.1).sum();
        self.inbox.is_empty()
            || self.inbox.len() < MAX_WAITING && waiting + size <= MAX_WAITING_BYTES
    }

    pub(super) fn note_received(
        &mut self,
        by: Role,
        action: Action,
        size: usize,
    ) -> Result<(), Objection> {
        if action.verb() == Verb::ContentModify && by == Role::Responder && self.modifying > 0 {
            return Err(Objection::TieBreak);
        }
        self.machine.apply(by, &action)?;
        if self.machine.is_void() {
            self.end(action.reason().cloned().unwrap_or(Condition::Cancel.into()));
        }
        self.inbox.push_back((action, size));
        Ok(())
    }

    fn note_sent(&mut self, by: Role, action: &Action) -> Result<(), Error> {
        self.ending.clone().map_or(Ok(()), Err)?;
        (self.machine.apply(by, action)).map_err(|_| Error::OutOfOrder)?;
        self.modifying += usize::from(action.verb() == Verb::ContentModify);
        if action.verb() == Verb::SessionInitiate {
            self.application = action.application().unwrap_or_default().into();
        }
        Ok(())
    }

    fn end(&mut self, reason: Reason) {
        if self.ending.is_none() {
            self.farewell = (self.machine.phase != Phase::New).then(|| reason.clone());
            self.ending = Some(Error::Ended {
                reason,
                is_by_peer: false,
            });
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.0
            .change(|state| match (state.machine.phase, self.0.role) {
                (Phase::Pending, Role::Responder) => state.end(Condition::Decline.into()),
                _ => state.end(Condition::Cancel.into()),
            });
    }
}

impl fmt::Debug for Dialog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Dialog(with {})", self.peer())
    }
}

/// Offers a device a session, and gives it once the device has acknowledged the offer.
#[derive(Clone, Debug)]
pub struct Initiate(Address, Action);

impl Initiate {
    /// `offer` is a `session-initiate`.
    pub fn new(peer: impl Into<Address>, offer: Action) -> Self {
        Self(peer.into(), offer)
    }
}

impl Operation for Initiate {
    type Output = Dialog;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Dialog, Error> {
        let dialog = Dialog::prepare_with(session, self.0)?;
        dialog.send(session, self.1).await.map(|()| dialog)
    }
}

/// Sends an action, and ends when the peer has acknowledged it.
#[derive(Clone, Debug)]
pub struct Act(Dialog, Action);

impl Act {
    /// Sends `action` in `dialog`.
    pub fn new(dialog: &Dialog, action: Action) -> Self {
        Self(dialog.clone(), action)
    }
}

impl Operation for Act {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        self.0.send(session, self.1).await
    }
}

/// [`Dialog::next`] as an operation, for a thread that cannot await.
#[derive(Clone, Debug)]
pub struct Receive(Dialog);

impl Receive {
    /// Gives the next action of `dialog`.
    pub fn new(dialog: &Dialog) -> Self {
        Self(dialog.clone())
    }
}

impl Operation for Receive {
    type Output = Action;
    type Error = Error;

    async fn run(self, _: &mut Session) -> Result<Action, Error> {
        self.0.next().await
    }

    fn needs_session(&self) -> bool {
        false
    }
}

const MAX_WAITING: usize = 256;
const MAX_WAITING_BYTES: usize = 256 << 10;
