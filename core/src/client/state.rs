//! The format in which a client's tokens and session are saved.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::login::{Memory, SavedToken};
use crate::Secret;
use crate::dispatch::NS_SAVED as NS;
use crate::initiator::{Resumption, Saved, Suspended, SuspendedSession};
use crate::sasl::{BoundBefore, Token};
use crate::stanza::{BareAddress, PayloadError, Read, Stanza};
use crate::stream::{Features, ns};
use crate::xml::{Element, ElementRef};

/// What one client leaves for the next: its login token and, if it was suspended, its session
/// with its presence, roster and rooms.
///
/// Save [`to_secret`](Self::to_secret) as carefully as a password, and read it back with `parse`.
/// The text carries a version, and later releases read every earlier one.
#[derive(Clone, PartialEq)]
pub struct State(Box<(BareAddress, Memory, Suspended)>);

/// Why text is not a saved [`State`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// A later release wrote it.
    #[error("the saved state has version {0}, and this release reads up to {VERSION}")]
    Newer(u32),
    /// It is damaged, or is something else.
    #[error("the saved state is damaged: {0}")]
    Damaged(String),
}

impl State {
    /// The account that it belongs to.
    pub fn account(&self) -> &BareAddress {
        &self.0.0
    }

    /// Whether it holds a token to log in with.
    pub fn has_token(&self) -> bool {
        self.0.1.token.is_some()
    }

    /// Whether a login of the account has been bound to its channel.
    pub fn bound_before(&self) -> BoundBefore {
        self.0.1.bound
    }

    /// Whether it holds a session to resume.
    pub fn has_session(&self) -> bool {
        self.0.2.session.is_some()
    }

    /// The text to save.
    pub fn to_secret(&self) -> Secret {
        let (account, memory, suspended) = &*self.0;
        let element = Element::new("state", NS)
            .with_attr("version", VERSION.to_string())
            .with_attr("account", account)
            .with_attr("bound", memory.bound.name())
            .with_optional_attr("agent", memory.agent.as_ref())
            .with_optional_child(memory.token.as_ref().map(write_token))
            .with_optional_child(suspended.session.as_ref().map(write_session))
            .with_children(suspended.unsent.iter().map(write_stanza))
            .with_children(suspended.extensions.iter().map(write_extension));
        element.to_string().into()
    }

    pub(super) fn new(account: BareAddress, memory: Memory, suspended: Suspended) -> Self {
        Self(Box::new((account, memory, suspended)))
    }

    pub(super) fn into_parts(self) -> (Memory, Suspended) {
        (self.0.1, self.0.2)
    }
}

impl FromStr for State {
    type Err = StateError;

    fn from_str(text: &str) -> Result<Self, StateError> {
        let element = Element::parse_saved(text).map_err(damaged)?;
        if !element.is("state", NS) {
            return Err(damaged("it is not a client's state"));
        }
        let version = element.required("version").map_err(damaged)?;
        if version > VERSION {
            return Err(StateError::Newer(version));
        }
        read_state(&element).map_err(damaged)
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("State")
            .field("account", self.account())
            .field("has_token", &self.has_token())
            .field("has_session", &self.has_session())
            .finish()
    }
}

fn damaged(cause: impl fmt::Display) -> StateError {
    StateError::Damaged(cause.to_string())
}

fn read_state(element: &Element) -> Result<State, PayloadError> {
    let memory = Memory {
        // Version 1 lacks it.
        bound: element.optional("bound")?.unwrap_or_default(),
        agent: element.optional("agent")?,
        token: element.child("token", NS).map(read_token).transpose()?,
    };
    let suspended = Suspended {
        session: element.child("session", NS).map(read_session).transpose()?,
        unsent: read_stanzas(element.view())?,
        extensions: (element.children_named("extension", NS))
            .filter_map(|it| it.children().next())
            .map(Element::from)
            .collect(),
    };
    Ok(State::new(element.required("account")?, memory, suspended))
}

fn write_token(saved: &SavedToken) -> Element {
    let inline = |ns| Element::new("bind-inline", NS).with_attr("ns", ns);
    let bind2 = saved.bind2.as_ref();
    Element::new("token", NS)
        .with_attr("mechanism", saved.token.mechanism())
        .with_attr("token", saved.token.secret().expose())
        .with_attr("resumes-inline", saved.resumes_inline.to_string())
        .with_attr("bind2", bind2.is_some().to_string())
        .with_children(bind2.into_iter().flatten().map(inline))
}

fn read_token(element: ElementRef<'_>) -> Result<SavedToken, PayloadError> {
    let inline = element.children_named("bind-inline", NS);
    let inline = inline
        .map(|it| it.required("ns"))
        .collect::<Result<_, _>>()?;
    Ok(SavedToken {
        token: Token::new(
            element.required::<String>("mechanism")?,
            element.required::<String>("token")?,
        ),
        resumes_inline: element.flag("resumes-inline"),
        bind2: element.flag("bind2").then_some(inline),
    })
}

fn write_session(session: &SuspendedSession) -> Element {
    let resumption = &session.resumption;
    let location = resumption.location.as_ref().map(ToString::to_string);
    Element::new("session", NS)
        .with_attr("address", &session.address)
        .with_attr("id", &resumption.id)
        .with_attr("window", resumption.window.as_secs().to_string())
        .with_optional_attr("location", location)
        .with_attr("handled", session.handled.to_string())
        .with_attr("acknowledged", session.acknowledged.to_string())
        .with_child(session.features.element())
        .with_children(session.unacknowledged.iter().map(write_stanza))
}

fn read_session(element: ElementRef<'_>) -> Result<SuspendedSession, PayloadError> {
    let features = element.required_child("features", ns::STREAMS)?;
    Ok(SuspendedSession {
        address: element.required("address")?,
        features: Features::new(features.to_element()),
        resumption: Resumption {
            id: element.required("id")?,
            location: element.optional("location")?,
            window: Duration::from_secs(element.required("window")?),
        },
        handled: element.required("handled")?,
        acknowledged: element.required("acknowledged")?,
        unacknowledged: read_stanzas(element)?,
    })
}

fn write_extension(saved: &Element) -> Element {
    Element::new("extension", NS).with_child(saved.clone())
}

/// As text, so that a stanza of any depth fits in a document of fixed depth.
fn write_stanza((stanza, is_tracked): &Saved) -> Element {
    Element::new("stanza", NS)
        .with_attr("tracked", is_tracked.to_string())
        .with_text(stanza.to_string())
}

fn read_stanzas(parent: ElementRef<'_>) -> Result<Vec<Saved>, PayloadError> {
    let read = |saved: ElementRef<'_>| {
        let damaged = |error: &dyn fmt::Display| PayloadError::new(error.to_string());
        let element = Element::parse_saved(&saved.text()).map_err(|error| damaged(&error))?;
        let stanza = Stanza::try_from(element).map_err(|error| damaged(&error))?;
        Ok((stanza, saved.flag("tracked")))
    };
    parent.children_named("stanza", NS).map(read).collect()
}

const VERSION: u32 = 2;
