use std::collections::BTreeMap;

use super::wire::Conference;
use super::{Bookmark, Fetch, MAX_BOOKMARKS, NS};
use crate::dispatch::{Context, Error, Extension, ExtensionEvent, NS_SAVED, Session, Ticket};
use crate::ext::muc::Rooms;
use crate::ext::pubsub::{self, Notifications};
use crate::stanza::{BareAddress, Payload, PayloadError, Read};
use crate::xml::Element;

/// Fetches the bookmarks at each login, follows changes, and reports them as [`Event`]s.
///
/// What other devices change arrives once we have sent presence. From private storage it arrives
/// only with the next login.
#[derive(Debug, Default)]
pub struct Bookmarks {
    known: BTreeMap<BareAddress, Bookmark>,
    /// Present if we are to join.
    nickname: Option<String>,
    is_loading: bool,
    /// Whether something changed after the fetch that is under way began.
    is_overtaken: bool,
    /// Ends with the change that began last.
    pub(super) last_change: Option<Ticket<Result<(), Error>>>,
}

impl Bookmarks {
    /// Follows the bookmarks, and joins nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Joins the rooms that are marked for it, as `nickname` where the bookmark has none, and
    /// leaves one when its mark is removed. A room that put us out, or that the application has
    /// left, is not joined again before its bookmark changes.
    pub fn with_autojoin(mut self, nickname: impl Into<String>) -> Self {
        self.nickname = Some(nickname.into());
        self
    }

    /// The bookmark of `room`.
    pub fn get(&self, room: &BareAddress) -> Option<&Bookmark> {
        self.known.get(room)
    }

    /// All bookmarks, ordered by room.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Bookmark> {
        self.known.values()
    }

    pub(super) fn note(&mut self, cx: &mut Context, room: &BareAddress, now: Option<Bookmark>) {
        self.is_overtaken = true;
        let is_refused = self.known.len() >= MAX_BOOKMARKS && self.get(room).is_none();
        if is_refused || self.get(room) == now.as_ref() {
            return;
        }
        let before = match &now {
            Some(bookmark) => self.known.insert(room.clone(), bookmark.clone()),
            None => self.known.remove(room),
        };
        match (&now, &before) {
            (Some(bookmark), _) => cx.emit(Event::Saved(bookmark.clone())),
            (None, Some(bookmark)) => cx.emit(Event::Removed(bookmark.clone())),
            (None, None) => {}
        }
        let Some(nickname) = &self.nickname else {
            return;
        };
        let result = cx.with_extension(|rooms: &mut Rooms, cx| {
            if let Some(bookmark) = now.filter(Bookmark::is_autojoin) {
                rooms.keep(cx, bookmark.join(nickname));
            } else if before.is_some_and(|it| it.is_autojoin()) {
                rooms.abandon(cx, room);
            }
        });
        if let Err(error) = result {
            cx.emit(Event::Failed(error));
        }
    }

    fn load(&mut self, cx: &mut Context) {
        self.is_overtaken = self.is_loading;
        if self.is_loading {
            return;
        }
        self.is_loading = cx.spawn(|mut session: Session| async move {
            let result = session.run(Fetch).await;
            let _ = session.with_extension(|this: &mut Self, cx| this.end_load(cx, result));
        });
        if !self.is_loading {
            cx.emit(Event::Failed(Error::Busy));
        }
    }

    fn end_load(&mut self, cx: &mut Context, result: Result<Vec<Bookmark>, Error>) {
        self.is_loading = false;
        let fetched = match result {
            Ok(_) if self.is_overtaken => return self.load(cx),
            Ok(fetched) => fetched,
            Err(error) => return cx.emit(Event::Failed(error)),
        };
        let is_gone =
            |room: &&BareAddress| fetched.binary_search_by(|it| it.room.cmp(room)).is_err();
        let gone: Vec<_> = self.known.keys().filter(is_gone).cloned().collect();
        for room in gone {
            self.note(cx, &room, None);
        }
        for bookmark in fetched {
            self.note(cx, &bookmark.room.clone(), Some(bookmark));
        }
        cx.emit(Event::Loaded);
    }
}

impl Extension for Bookmarks {
    fn handle_start(&mut self, cx: &mut Context) {
        Notifications::follow_private(cx, NS);
    }

    fn handle_online(&mut self, cx: &mut Context) {
        self.is_loading = false;
        self.load(cx);
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        let write = |it: &Bookmark| {
            let bookmark = Element::new("bookmark", NS_SAVED).with_attr("jid", &it.room);
            bookmark.with_child(it.details.clone())
        };
        Some(Element::new("bookmarks", NS_SAVED).with_children(self.iter().map(write)))
    }

    /// They are fetched again. Only what differs is acted on, so a room that we left stays left.
    fn restore(&mut self, _: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        for saved in saved
            .child("bookmarks", NS_SAVED)
            .iter()
            .flat_map(|it| it.children())
        {
            let room: BareAddress = saved.required("jid")?;
            let details = Conference::read(saved.required_child(Conference::NAME, NS)?)?;
            self.known.insert(room.clone(), details.into_bookmark(room));
        }
        Ok(false)
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        use pubsub::Event::{Deleted, Published, Purged, Retracted};

        // Notifications about this node are believed from our own account alone.
        match event.get() {
            Some(Published {
                node, item, stamp, ..
            }) if node == NS => {
                match Bookmark::in_item(item).filter(|_| stamp.is_none()) {
                    Some(bookmark) => self.note(cx, &bookmark.room.clone(), Some(bookmark)),
                    // It is old news, or does not say what is stored now.
                    None => self.load(cx),
                }
            }
            Some(Retracted { node, id, .. }) if node == NS => {
                if let Ok(room) = id.parse() {
                    self.note(cx, &room, None);
                }
            }
            Some(Purged { node, .. } | Deleted { node, .. }) if node == NS => self.load(cx),
            _ => return Some(event),
        }
        None
    }
}

/// News of the bookmarks.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A bookmark is new to us, or has changed.
    Saved(Bookmark),
    /// This bookmark is gone.
    Removed(Bookmark),
    /// The list was fetched, and all that differed has been reported.
    Loaded,
    /// The list could not be fetched, or acted on. The next login tries again.
    Failed(Error),
}
