//! Client state indication (XEP-0352): while nobody is looking, the server may hold back what
//! can wait.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::csi::{Notify, State};
//!
//! // This holds across reconnects.
//! async fn on_screen_off(session: &mut Session) -> Result<bool, Error> {
//!     session.run(Notify::new(State::Inactive)).await
//! }
//! ```

use crate::dispatch::{Context, Error, Extension, NS_SAVED, Operation, Session};
use crate::stanza::PayloadError;
use crate::xml::Element;

/// The namespace.
pub const NS: &str = "urn:xmpp:csi:0";

keywords! {
    /// Whether the user is looking.
    #[derive(Default)]
    pub enum State {
        /// Deliver everything at once.
        #[default]
        Active = "active",
        /// Hold back what can wait.
        Inactive = "inactive",
    }
}

keyword_payload!(State, "active", NS);

/// Tells the server our state, and gives whether it takes notice. It needs [`ClientState`].
#[derive(Clone, Copy, Debug)]
pub struct Notify(State);

impl Notify {
    /// Tells `state`, now and on each new link.
    pub fn new(state: State) -> Self {
        Self(state)
    }
}

impl Operation for Notify {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        session.with_extension(|it: &mut ClientState, cx| {
            it.state = self.0;
            it.was_inactive |= self.0 == State::Inactive;
            it.indicate(cx)
        })
    }
}

/// Tells each new link the [`State`]. It is installed by default.
#[derive(Debug, Default)]
pub struct ClientState {
    state: State,
    was_inactive: bool,
}

impl ClientState {
    /// The extension, in the active state.
    pub fn new() -> Self {
        Self::default()
    }

    /// The state that was set last.
    pub fn state(&self) -> State {
        self.state
    }

    fn indicate(&self, cx: &mut Context) -> bool {
        let is_offered = cx.stream_features().offers("csi", NS);
        if is_offered {
            cx.send_element(self.state.into());
        }
        is_offered
    }
}

impl Extension for ClientState {
    fn handle_online(&mut self, cx: &mut Context) {
        if self.state == State::Inactive && !cx.was_inlined(NS) {
            self.indicate(cx);
        }
    }

    /// Servers differ on whether the state outlasts a link, and the last word may have been lost.
    fn handle_resumed(&mut self, cx: &mut Context) {
        if self.was_inactive {
            self.indicate(cx);
        }
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        self.was_inactive
            .then(|| Element::new("was-inactive", NS_SAVED))
    }

    /// The new process has a state of its own, which the server has to be told.
    fn restore(&mut self, _: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        self.was_inactive = saved.child("was-inactive", NS_SAVED).is_some();
        Ok(self.was_inactive)
    }

    fn inline(&self) -> Option<Element> {
        (self.state == State::Inactive).then(|| self.state.into())
    }
}
