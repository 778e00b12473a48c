use std::any::{Any, TypeId};
use std::fmt;

use super::path::{Cipher, Decorator, Observer, Store, Unwrapper};
use super::{Context, ExtensionEvent};
use crate::stanza::{Iq, Message, PayloadError, Presence, Stanza, StanzaError};
use crate::xml::Element;

/// State and behaviour that is added to a client, a component or a server's domain.
///
/// Every hook does nothing by default. Extensions are called by [`stage`](Self::stage), and within
/// a stage in the order of their installation. A hook that is given a value returns it to pass it
/// on, in the end to the application, or returns `None` to keep it.
///
/// Hooks must not block. For anything that takes more than one step, [`Context::spawn`] a task.
#[allow(unused_variables)]
pub trait Extension: Any + Send {
    /// The service discovery features that are advertised while this is installed.
    fn features(&self) -> &[&'static str] {
        &[]
    }

    /// When this sees traffic, compared with other extensions.
    fn stage(&self) -> Stage {
        Stage::Normal
    }

    /// Names the extensions that this builds on, so that installing it installs them.
    fn needs(&self, needs: &mut Needs<'_>) {}

    /// The engine was made, and every extension is installed. There is no session yet.
    fn handle_start(&mut self, cx: &mut Context) {}

    /// A new session began. What is sent from here leaves before anything of the application's.
    fn handle_online(&mut self, cx: &mut Context) {}

    /// The session goes on over a new link.
    fn handle_resumed(&mut self, cx: &mut Context) {}

    /// The session is over, and the server has forgotten it. A link that is only broken for
    /// now does not count.
    fn handle_offline(&mut self, cx: &mut Context) {}

    /// The application has asked to close. What is sent from here still leaves, and
    /// [`Context::delay_close`] gives a task time.
    fn handle_closing(&mut self, cx: &mut Context) {}

    /// The client is being suspended. Gives what the next process needs of this session, in an
    /// element with a namespace of your own. A later release of your program may read it.
    fn save(&mut self, cx: &mut Context) -> Option<Element> {
        None
    }

    /// The client starts from a suspended one, whose extensions' elements are the children of
    /// `saved`. With `true` it goes on as after a broken link: with
    /// [`handle_resumed`](Self::handle_resumed) or [`handle_offline`](Self::handle_offline).
    /// Otherwise the session is new to it, and begins with [`handle_online`](Self::handle_online).
    fn restore(&mut self, cx: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        Ok(false)
    }

    /// [`Context::advertised`] has changed.
    fn handle_advertised(&mut self, cx: &mut Context) {}

    /// With `false`, `message` passes by [`handle_message`](Self::handle_message) and
    /// [`Unwrapper::unwrap`]. A look from here is cheaper than being handed the message.
    fn wants_message(&self, message: &Message) -> bool {
        true
    }

    /// A message arrived. From [`Stage::Decrypt`] on, that is only one which came by itself and
    /// in the clear: an [`Observer`] sees them all.
    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        cx.extensions.skip_hook::<Self>(Hook::Message);
        Some(message)
    }

    /// A presence arrived.
    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        cx.extensions.skip_hook::<Self>(Hook::Presence);
        Some(presence)
    }

    /// A get or a set arrived. An error is sent as its reply.
    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        Ok(Answer::Unhandled)
    }

    /// A top-level element that is not a stanza arrived.
    fn handle_element(&mut self, cx: &mut Context, element: Element) -> Option<Element> {
        cx.extensions.skip_hook::<Self>(Hook::Element);
        Some(element)
    }

    /// An extension, perhaps this one, has emitted an event. This is how one builds on another.
    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        cx.extensions.skip_hook::<Self>(Hook::Event);
        Some(event)
    }

    /// A stanza, which has its id, is about to be queued. One that was handed back and is sent
    /// again comes by twice, so add nothing that it has already.
    fn handle_outgoing(&mut self, cx: &mut Context, stanza: &mut Stanza) {
        cx.extensions.skip_hook::<Self>(Hook::Outgoing);
    }

    /// A presence of ours has passed every check, and is queued. It is as it was before
    /// [`handle_outgoing`](Self::handle_outgoing), which also sees those that are then refused.
    fn handle_queued_presence(&mut self, cx: &mut Context, presence: &Presence) {}

    /// An element that switches this extension on inside a Bind 2 request (XEP-0386). It is sent
    /// if the server offers its namespace there, as [`Context::was_inlined`] then tells.
    fn inline(&self) -> Option<Element> {
        None
    }

    /// `Some(self)` if it opens wrappers on the [path of messages](super::path).
    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        None
    }

    /// `Some(self)` if it encrypts and decrypts.
    fn as_cipher(&mut self) -> Option<&mut dyn Cipher> {
        None
    }

    /// `Some(self)` if it adds to the messages that we send.
    fn as_decorator(&mut self) -> Option<&mut dyn Decorator> {
        None
    }

    /// `Some(self)` if it follows every message, by any route.
    fn as_observer(&mut self) -> Option<&mut dyn Observer> {
        None
    }

    /// `Some(self)` if it keeps messages durably.
    fn as_store(&mut self) -> Option<&mut dyn Store> {
        None
    }
}

/// Takes the extensions that another builds on.
#[derive(Debug)]
pub struct Needs<'a>(&'a mut Extensions);

impl Needs<'_> {
    /// Installs `extension`, unless there is one of its type. The application may yet replace it.
    pub fn add<T: Extension>(&mut self, extension: T) {
        if self.0.position::<T>().is_none() {
            self.0.insert(extension);
        }
    }
}

/// When an [`Extension`] sees traffic, from first to last.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Stage {
    /// Sees everything as it came, and takes nothing.
    Watch,
    /// Opens or drops wrappers, such as carbons and archive results.
    Unwrap,
    /// Decrypts.
    Decrypt,
    /// Most extensions.
    Normal,
    /// Gets what is left, as the application would.
    Last,
}

/// What an extension or a handler does about a request.
#[derive(Debug)]
#[non_exhaustive]
pub enum Answer {
    /// It is for someone else. If nobody takes it, the reply is `service-unavailable`.
    Unhandled,
    /// Reply with an empty result.
    Done,
    /// Reply with a result that holds this payload.
    Result(Element),
    /// [`Iq::result`] or [`Iq::error_reply`] will be sent later. If neither is sent within the
    /// request timeout, the engine replies with an error, so there is exactly one reply.
    Later,
    /// The request only wraps this one, which the extensions get in its place. Wrap the reply in
    /// [`Extension::handle_outgoing`].
    Unwrapped(Box<Iq>),
}

impl Answer {
    /// Replies with a result that holds `payload`.
    pub fn result(payload: impl Into<Element>) -> Self {
        Self::Result(payload.into())
    }
}

/// The installed extensions, at most one of each type, in calling order.
#[derive(Default)]
pub(crate) struct Extensions(Vec<Slot>);

/// An extension leaves its slot while it runs, so that it can reach the others.
struct Slot {
    id: TypeId,
    stage: Stage,
    /// A bit for each [`Hook`] that has turned out to be the default one.
    skipped_hooks: u8,
    /// A bit for each [`Role`] that it has.
    roles: u8,
    /// Whether it goes on from an earlier process's session, whose fate is not yet known.
    is_restored: bool,
    extension: Option<Box<dyn Extension>>,
}

/// The hooks that see every stanza. Most extensions leave most of them empty.
#[derive(Clone, Copy)]
pub(super) enum Hook {
    Message = 1,
    Presence = 2,
    Outgoing = 4,
    Unwrap = 8,
    Event = 16,
    Element = 32,
}

/// The stages of the path that an extension can take part in.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Unwrapper = 1,
    Cipher = 2,
    Decorator = 4,
    Observer = 8,
    Store = 16,
}

fn roles_of(extension: &mut dyn Extension) -> u8 {
    let bit = |role: Role, has_it: bool| role as u8 * u8::from(has_it);
    bit(Role::Unwrapper, extension.as_unwrapper().is_some())
        | bit(Role::Cipher, extension.as_cipher().is_some())
        | bit(Role::Decorator, extension.as_decorator().is_some())
        | bit(Role::Observer, extension.as_observer().is_some())
        | bit(Role::Store, extension.as_store().is_some())
}

impl Extensions {
    /// Installs `extension`, in the place of any other of its type.
    pub(crate) fn insert<T: Extension>(&mut self, mut extension: T) {
        extension.needs(&mut Needs(self));
        let roles = roles_of(&mut extension);
        let slot = Slot {
            id: TypeId::of::<T>(),
            stage: extension.stage(),
            skipped_hooks: Hook::Unwrap as u8 * u8::from(roles & Role::Unwrapper as u8 == 0),
            is_restored: false,
            roles,
            extension: Some(Box::new(extension)),
        };
        match self.position::<T>() {
            Some(index) => self.0[index] = slot,
            None => {
                self.0.reserve_exact(1);
                self.0.push(slot);
            }
        }
        self.0.sort_by_key(|slot| slot.stage);
    }

    pub(crate) fn remove<T: Extension>(&mut self) {
        self.0.retain(|slot| slot.id != TypeId::of::<T>());
    }

    pub(crate) fn get<T: Extension>(&self) -> Option<&T> {
        let extension = self.0[self.position::<T>()?].extension.as_deref()?;
        (extension as &dyn Any).downcast_ref()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &dyn Extension> {
        self.0.iter().filter_map(|slot| slot.extension.as_deref())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is any point in calling `hook` at `index`.
    #[inline]
    pub(super) fn wants(&self, index: usize, hook: Hook) -> bool {
        self.0[index].skipped_hooks & hook as u8 == 0
    }

    /// The first extension from `start` on that has a use for `message`.
    #[inline]
    pub(super) fn next_for(&self, start: usize, message: &Message) -> Option<usize> {
        (start..self.len()).find(|index| self.wants_message(*index, message))
    }

    #[inline]
    pub(super) fn wants_message(&self, index: usize, message: &Message) -> bool {
        const HOOKS: u8 = Hook::Message as u8 | Hook::Unwrap as u8;
        let slot = &self.0[index];
        slot.skipped_hooks & HOOKS != HOOKS
            && (slot.extension.as_ref()).is_none_or(|it| it.wants_message(message))
    }

    /// The first extension from `start` on at which there is any point in calling `hook`.
    #[inline]
    pub(super) fn next_with(&self, start: usize, hook: Hook) -> Option<usize> {
        let wants = |slot: &Slot| slot.skipped_hooks & hook as u8 == 0;
        Some(start + self.0.get(start..)?.iter().position(wants)?)
    }

    #[inline]
    pub(super) fn is_early(&self, index: usize) -> bool {
        self.0[index].stage < Stage::Decrypt
    }

    #[inline]
    pub(super) fn is(&self, index: usize, role: Role) -> bool {
        self.0[index].roles & role as u8 != 0
    }

    #[inline]
    pub(super) fn has(&self, role: Role) -> bool {
        self.first(role).is_some()
    }

    #[inline]
    pub(super) fn first(&self, role: Role) -> Option<usize> {
        (0..self.len()).find(|index| self.is(*index, role))
    }

    /// Gives what it was before.
    pub(super) fn set_restored(&mut self, index: usize, is_restored: bool) -> bool {
        std::mem::replace(&mut self.0[index].is_restored, is_restored)
    }

    pub(super) fn has_restored(&self) -> bool {
        self.0.iter().any(|slot| slot.is_restored)
    }

    /// How many extensions have an earlier stage.
    #[inline]
    pub(super) fn before(&self, stage: Stage) -> usize {
        self.0.partition_point(|slot| slot.stage < stage)
    }

    /// The extension at `index`, if it has `role` and is not running.
    pub(super) fn in_role(&mut self, index: usize, role: Role) -> Option<&mut dyn Extension> {
        let has_role = self.is(index, role);
        self.0[index].extension.as_deref_mut().filter(|_| has_role)
    }

    /// Goes by the type, since the caller may be a wrapper that has work of its own to do.
    pub(super) fn skip_hook<T: Any + ?Sized>(&mut self, hook: Hook) {
        if let Some(index) = self.position::<T>() {
            self.0[index].skipped_hooks |= hook as u8;
        }
    }

    pub(super) fn position<T: Any + ?Sized>(&self) -> Option<usize> {
        self.0.iter().position(|slot| slot.id == TypeId::of::<T>())
    }

    #[inline]
    pub(super) fn take(&mut self, index: usize) -> Option<Box<dyn Extension>> {
        self.0[index].extension.take()
    }

    #[inline]
    pub(super) fn put_back(&mut self, index: usize, extension: Box<dyn Extension>) {
        self.0[index].extension = Some(extension);
    }
}

impl fmt::Debug for Extensions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} extensions", self.0.len())
    }
}
