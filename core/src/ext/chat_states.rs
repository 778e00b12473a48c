//! Chat states (XEP-0085): who is typing.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::chat_states::{self, ChatStates, Event, State};
//! use tercet::{Address, client::Config};
//!
//! fn configure(config: Config) -> Config {
//!     config.with_extension(ChatStates::new())
//! }
//!
//! // Call this at every key: only a change is sent.
//! async fn on_key(session: &mut Session, kit: Address) -> Result<bool, Error> {
//!     session.run(chat_states::Notify::new(kit, State::Composing)).await
//! }
//!
//! fn show(event: &tercet::Event) {
//!     if let Some(Event::Changed { sender, state: State::Composing, .. }) = event.get() {
//!         println!("{sender} is typing");
//!     }
//! }
//! ```

use std::time::Duration;

use super::caps::Capabilities;
use super::recent::Recent;
use super::{groups, muc, presence, roster};
use crate::Instant;
use crate::dispatch::path::{Arrival, Decorator, Observer, Protection, Route};
use crate::dispatch::{Context, Error, Extension, ExtensionEvent, Identity, Operation, Session};
use crate::stanza::{Address, Message, MessageKind, Presence, PresenceKind};

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/chatstates";

keywords! {
    /// How involved someone is in a conversation.
    pub enum State {
        /// Paying attention.
        Active = "active",
        /// Typing.
        Composing = "composing",
        /// Was typing, and has stopped.
        Paused = "paused",
        /// Has not paid attention for a while.
        Inactive = "inactive",
        /// Has left the conversation.
        Gone = "gone",
    }
}

keyword_payload!(State, "active", NS);

/// News from [`ChatStates`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Someone has another state. Whoever goes offline or leaves the room while typing is
    /// [`State::Gone`]. When a session ends everyone is forgotten, without events.
    #[non_exhaustive]
    Changed {
        /// The device, or the occupant.
        sender: Address,
        /// The new state.
        state: State,
        /// Whether this is about a room's talk, rather than a private conversation.
        is_group_chat: bool,
    },
}

/// Reports others' states, and sends ours to those who want them and may see our presence, for
/// which the roster is fetched at login.
///
/// Each chat message says `active`, until the other side answers without a state. `composing`
/// turns into `paused` after 30 seconds without another [`Notify`].
#[derive(Debug, Default)]
pub struct ChatStates {
    is_silent: bool,
    /// By sender, and whether it is in a group chat.
    theirs: Recent<(Party, bool), State, 1024>,
    /// Whether a conversation's last message had a state.
    takes_part: Recent<Party, bool, 1024>,
    /// By conversation: the last state that we sent, and when the application last said so.
    ours: Recent<Party, (State, Instant), 1024>,
    /// The conversations that have a task waiting to send `paused`.
    watched: std::collections::BTreeSet<Party>,
}

/// The other side, and which of our addresses it talks to.
type Party = (Address, Identity);

impl ChatStates {
    /// Reports and sends states.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether we send states. Others' are reported either way.
    pub fn with_sending(mut self, sends: bool) -> Self {
        self.is_silent = !sends;
        self
    }

    fn note_theirs(&mut self, cx: &mut Context, arrival: &Arrival) {
        let message = arrival.message();
        let is_group_chat = message.kind() == MessageKind::GroupChat;
        let Some(sender) = message
            .sender()
            .filter(|_| is_group_chat || message.kind() == MessageKind::Chat)
        else {
            return;
        };
        let state = message.get::<State>().ok().flatten();
        if state.is_none() && message.body().is_none() {
            return;
        }
        if !is_group_chat && presence::may_be_told(cx, sender) {
            self.takes_part
                .insert(conversation(cx, sender), state.is_some());
        }
        let key = ((sender.clone(), cx.identity()), is_group_chat);
        match state {
            _ if arrival.is_delayed() => {}
            Some(State::Gone) if is_group_chat => {}
            Some(state) => self.change(cx, key, state),
            None => self.stop_typing(cx, key, State::Active),
        }
    }

    fn note_ours(&mut self, cx: &Context, message: &Message) -> Option<()> {
        let (state, to) = (message.get().ok()??, message.recipient()?);
        self.ours.insert(conversation(cx, to), (state, cx.now()));
        Some(())
    }

    fn change(&mut self, cx: &mut Context, key: (Party, bool), state: State) {
        if self.theirs.get(&key) != Some(&state) {
            self.theirs.insert(key.clone(), state);
            let ((sender, _), is_group_chat) = key;
            cx.emit(Event::Changed {
                sender,
                state,
                is_group_chat,
            });
        }
    }

    fn stop_typing(&mut self, cx: &mut Context, key: (Party, bool), state: State) {
        if let Some(State::Composing | State::Paused) = self.theirs.get(&key) {
            self.change(cx, key, state);
        }
    }

    fn depart(&mut self, cx: &mut Context, sender: &Address) {
        for is_group_chat in [false, true] {
            self.stop_typing(
                cx,
                ((sender.clone(), cx.identity()), is_group_chat),
                State::Gone,
            );
        }
    }

    /// `None` while nothing shows whether `to` wants states.
    fn is_wanted(&self, cx: &Context, to: &Address) -> Option<bool> {
        if self.is_silent || !presence::may_be_told(cx, to) {
            return Some(false);
        }
        if is_room(cx, to) {
            return Some(true);
        }
        let by_caps = || Some(cx.extension::<Capabilities>()?.known(to)?.supports(NS));
        self.takes_part
            .get(&conversation(cx, to))
            .copied()
            .or_else(by_caps)
    }

    /// The notification to send, if any is due.
    fn notification(&mut self, cx: &mut Context, to: &Address, state: State) -> Option<Message> {
        let is_room = is_room(cx, to);
        if self.is_wanted(cx, to) != Some(true) || (is_room && state == State::Gone) {
            return None;
        }
        let key = conversation(cx, to);
        let is_repeat = self.ours.get(&key).is_some_and(|last| last.0 == state);
        self.ours.insert(key.clone(), (state, cx.now()));
        if state == State::Composing && !self.watched.contains(&key) {
            let (to, watched) = (to.clone(), key.clone());
            if cx.spawn(|session| pause_when_idle(session, to, watched)) {
                self.watched.insert(key);
            }
        }
        let kind = if is_room {
            MessageKind::GroupChat
        } else {
            MessageKind::Chat
        };
        (!is_repeat).then(|| Message::new(kind).with_recipient(to).with_child(state))
    }
}

impl Extension for ChatStates {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        if !self.is_silent {
            roster::Contacts::keep(cx);
        }
    }

    fn handle_offline(&mut self, _: &mut Context) {
        (self.theirs, self.ours, self.watched) = Default::default();
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        if let (PresenceKind::Unavailable, Some(sender)) = (presence.kind(), presence.sender()) {
            cx.act_as(presence.recipient(), |cx| self.depart(cx, sender));
        }
        Some(presence)
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        if let Some(
            muc::Event::Departed { occupant, .. }
            | muc::Event::Renamed {
                before: occupant, ..
            },
        ) = event.get()
        {
            cx.act_as(event.own_address(), |cx| {
                self.depart(cx, occupant.address())
            });
        }
        Some(event)
    }

    fn as_decorator(&mut self) -> Option<&mut dyn Decorator> {
        Some(self)
    }

    fn as_observer(&mut self) -> Option<&mut dyn Observer> {
        Some(self)
    }
}

impl Observer for ChatStates {
    fn observe(&mut self, cx: &mut Context, arrival: &Arrival) {
        // Events do not tell trust levels apart.
        if !matches!(
            arrival.protection(),
            Protection::Plain | Protection::Trusted
        ) {
            return;
        }
        match arrival.route() {
            Route::Sent if arrival.message().body().is_some() => {
                self.note_ours(cx, arrival.message());
            }
            Route::Direct | Route::Carbon if !arrival.is_own() => self.note_theirs(cx, arrival),
            _ => {}
        }
    }
}

impl Decorator for ChatStates {
    fn decorate(&mut self, cx: &mut Context, message: &mut Message) {
        if matches!(message.kind(), MessageKind::Chat | MessageKind::GroupChat)
            && message.body().is_some()
            && message
                .recipient()
                .is_some_and(|to| self.is_wanted(cx, to) != Some(false))
            && !matches!(message.get::<State>(), Ok(Some(_)))
        {
            message.push_child(State::Active);
        }
    }
}

/// Tells our state in a conversation, and gives whether anything was sent. Nothing is if the state
/// is the same as before, or if the other side has not shown, by a state of its own or by its
/// caps, that it wants states. It needs [`ChatStates`].
#[derive(Clone, Debug)]
pub struct Notify(Address, State);

impl Notify {
    /// Tells an account, a device, an occupant, or a room that we are in.
    pub fn new(to: impl Into<Address>, state: State) -> Self {
        Self(to.into(), state)
    }
}

impl Operation for Notify {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        let due = session
            .with_extension(|it: &mut ChatStates, cx| it.notification(cx, &self.0, self.1))?;
        let Some(message) = due else {
            return Ok(false);
        };
        session.send(message).await?;
        Ok(true)
    }
}

async fn pause_when_idle(mut session: Session, to: Address, key: Party) {
    loop {
        let left = session.with_extension(|it: &mut ChatStates, cx| {
            let typing = it.ours.get(&key).filter(|last| last.0 == State::Composing);
            let left = typing.map(|last| PAUSE.saturating_sub(cx.now() - last.1));
            if left.is_none_or(|left| left.is_zero()) {
                it.watched.remove(&key);
            }
            left
        });
        match left {
            Ok(Some(Duration::ZERO)) => return drop(session.run(Notify(to, State::Paused)).await),
            Ok(Some(left)) => session.sleep(left).await,
            _ => return,
        }
    }
}

fn is_room(cx: &Context, address: &Address) -> bool {
    address.is_bare() && groups::is_member(cx, address)
}

/// An account's devices share a conversation; a room's occupants do not.
fn conversation(cx: &Context, party: &Address) -> Party {
    match muc::room_of(cx, party) {
        Some(_) => (party.clone(), cx.identity()),
        None => (party.to_bare().into(), cx.identity()),
    }
}

const PAUSE: Duration = Duration::from_secs(30);
