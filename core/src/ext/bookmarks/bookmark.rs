use super::NS_PINNING;
use super::wire::Conference;
use crate::Secret;
use crate::ext::muc::Join;
use crate::ext::notify;
use crate::ext::pubsub::Item;
use crate::stanza::BareAddress;
use crate::xml::Element;

/// A room that the user wants remembered, on all of their devices.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Bookmark {
    pub(super) room: BareAddress,
    pub(super) details: Conference,
}

impl Bookmark {
    /// Remembers `room`, and nothing about it.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self {
            room: room.into(),
            details: Conference::default(),
        }
    }

    /// Sets the user's name for the room. An empty one removes it.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.details.name = Some(name.into()).filter(|it| !it.is_empty());
        self
    }

    /// Whether the user's devices are to be in the room whenever they are online.
    pub fn with_autojoin(mut self, is_autojoin: bool) -> Self {
        self.details.is_autojoin = is_autojoin;
        self
    }

    /// Sets the nickname to use there. An empty one removes it.
    pub fn with_nickname(mut self, nickname: impl Into<String>) -> Self {
        self.details.nickname = Some(nickname.into()).filter(|it| !it.is_empty());
        self
    }

    /// Sets the room's password, which our server can read. An empty one removes it.
    pub fn with_password(mut self, password: impl Into<Secret>) -> Self {
        self.details.password = Some(password.into()).filter(|it| !it.expose().is_empty());
        self
    }

    /// Adds data of the application's own, in place of any with the same name and namespace.
    pub fn with_extension(mut self, extension: impl Into<Element>) -> Self {
        let (extension, extensions) = (extension.into(), &mut self.details.extensions);
        extensions.retain(|it| !it.is(extension.name(), extension.ns()));
        extensions.push(extension);
        self
    }

    /// The room.
    pub fn room(&self) -> &BareAddress {
        &self.room
    }

    /// The user's name for it.
    pub fn name(&self) -> Option<&str> {
        self.details.name.as_deref()
    }

    /// Whether the user's devices are to be in it whenever they are online.
    pub fn is_autojoin(&self) -> bool {
        self.details.is_autojoin
    }

    /// The nickname to use there.
    pub fn nickname(&self) -> Option<&str> {
        self.details.nickname.as_deref()
    }

    /// Its password.
    pub fn password(&self) -> Option<&Secret> {
        self.details.password.as_ref()
    }

    /// Whether the user wants it at the top of their list (XEP-0469). [`Edit`](super::Edit) sets it.
    pub fn is_pinned(&self) -> bool {
        let mut extensions = self.extensions().iter();
        extensions.any(|it| it.is("pinned", NS_PINNING))
    }

    /// When the room should notify the user (XEP-0492). [`Edit`](super::Edit) sets it.
    pub fn notify(&self) -> notify::Settings {
        notify::Settings::among(self.extensions())
    }

    /// What applications have added.
    pub fn extensions(&self) -> &[Element] {
        &self.details.extensions
    }

    /// The operation that enters the room, as `nickname` unless the bookmark has its own.
    #[must_use = "this is an operation, and has to be run"]
    pub fn join(&self, nickname: &str) -> Join {
        let join = Join::new(&self.room, self.nickname().unwrap_or(nickname));
        let password = self.password().cloned();
        password.into_iter().fold(join, Join::with_password)
    }

    pub(super) fn in_item(item: &Item) -> Option<Self> {
        Some(Self {
            room: item.id()?.parse().ok()?,
            details: item.get().ok()??,
        })
    }
}
