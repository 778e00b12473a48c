use super::operations::store;
use super::{Bookmark, NS_PINNING};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::disco::Identity;
use crate::ext::notify::{self, Level};
use crate::stanza::BareAddress;
use crate::xml::Element;

/// Changes a part of a room's bookmark, keeps the rest as it is stored, and gives the result. A
/// room that has no bookmark gets one.
///
/// With [`Bookmarks`](super::Bookmarks) installed, changes take turns. Without it, wait for one
/// change to a room before you start the next.
///
/// ```
/// use tercet::ext::{bookmarks::Edit, notify::Level};
///
/// let room: tercet::BareAddress = "tea@rooms.example.org".parse()?;
/// let pin_and_mute = Edit::new(room).with_pinned(true).with_notify(Level::Never);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Edit {
    room: BareAddress,
    is_autojoin: Option<bool>,
    is_pinned: Option<bool>,
    level: Option<Level>,
    own_level: Option<Level>,
}

impl Edit {
    /// Changes nothing about `room` yet.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self {
            room: room.into(),
            is_autojoin: None,
            is_pinned: None,
            level: None,
            own_level: None,
        }
    }

    /// Sets whether the user's devices are to be in the room whenever they are online.
    pub fn with_autojoin(mut self, is_autojoin: bool) -> Self {
        self.is_autojoin = Some(is_autojoin);
        self
    }

    /// Pins the room, or removes the pin.
    pub fn with_pinned(mut self, is_pinned: bool) -> Self {
        self.is_pinned = Some(is_pinned);
        self
    }

    /// Sets when the room notifies, here and on the devices that share this one's setting.
    pub fn with_notify(mut self, level: Level) -> Self {
        self.level = Some(level);
        self
    }

    /// Gives devices of this one's kind, such as phones, a setting of their own.
    pub fn with_notify_here(mut self, level: Level) -> Self {
        self.own_level = Some(level);
        self
    }

    fn apply(&self, mut bookmark: Bookmark, identity: &Identity) -> Bookmark {
        if let Some(is_autojoin) = self.is_autojoin {
            bookmark = bookmark.with_autojoin(is_autojoin);
        }
        match self.is_pinned {
            Some(true) if !bookmark.is_pinned() => {
                bookmark = bookmark.with_extension(Element::new("pinned", NS_PINNING));
            }
            Some(false) => (bookmark.details.extensions).retain(|it| !it.is("pinned", NS_PINNING)),
            _ => {}
        }
        if let Some(level) = self.level {
            let settings = bookmark.notify().with_effective_level(identity, level);
            bookmark = bookmark.with_extension(settings);
        }
        if let Some(level) = self.own_level {
            let settings = bookmark.notify().with_level_for(identity, level);
            bookmark = bookmark.with_extension(settings);
        }
        bookmark
    }
}

impl Operation for Edit {
    type Output = Bookmark;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Bookmark, Error> {
        let identity = session.with(|cx| notify::own_identity(cx));
        let change = |stored: Option<Bookmark>| {
            let stored = stored.unwrap_or_else(|| Bookmark::new(&self.room));
            self.apply(stored, &identity)
        };
        store(session, &self.room, change).await
    }
}
