//! What the timeline does at login, and about the news of other extensions.

use super::archive::Walk;
use super::inputs::Input;
use super::{Timeline, retention};
use crate::dispatch::path::{self, Observer, Unwrapper};
use crate::dispatch::{Context, Extension, ExtensionEvent};
use crate::ext::bookmarks::{self, Bookmarks};
#[cfg(feature = "mix")]
use crate::ext::mix;
use crate::ext::read_state::{self, ReadState};
use crate::ext::{chat, ids, mam, muc, oob, presence, references, roster};

impl Timeline {
    fn begin(&mut self, cx: &mut Context) {
        mam::Archives::verify_ids(cx);
        if self.is_passive {
            return;
        }
        // This reads the store before it asks. So carbons and presence are in force before the
        // archive is read to its end, and no message can fall between the two.
        self.catch_up(cx, Walk::Account);
        // A session that an earlier process has suspended is in its rooms already.
        let rooms = cx
            .extension::<muc::Rooms>()
            .into_iter()
            .flat_map(muc::Rooms::iter);
        for room in rooms
            .filter(|it| it.is_joined())
            .cloned()
            .collect::<Vec<_>>()
        {
            self.handle_joined(cx, &room);
        }
        self.resume_chores(cx);
    }

    fn handle_joined(&mut self, cx: &mut Context, room: &muc::Room) {
        self.submit(cx, Input::room(room.address(), room.info()));
        self.enter(cx, Walk::Room(room.address().clone()));
    }

    fn enter(&mut self, cx: &mut Context, walk: Walk) {
        self.archives.entry(walk.clone()).or_default().has_left = false;
        if !self.is_passive {
            self.catch_up(cx, walk);
        }
    }

    fn leave(&mut self, walk: Walk, is_for_good: bool) {
        let archive = self.archives.entry(walk).or_default();
        (archive.is_current, archive.has_left) = (false, is_for_good);
        self.wake();
    }

    fn handle_room(&mut self, cx: &mut Context, event: &muc::Event) {
        match event {
            muc::Event::Joined(room) => self.handle_joined(cx, room),
            muc::Event::Reconfigured { room, info } => {
                self.submit(cx, Input::room(room, Some(info)))
            }
            muc::Event::Interrupted { room, .. } | muc::Event::Left { room, .. } => {
                self.leave(
                    Walk::Room(room.clone()),
                    matches!(event, muc::Event::Left { .. }),
                );
            }
            _ => return,
        }
        self.wake();
    }

    #[cfg(feature = "mix")]
    fn handle_channel(&mut self, cx: &mut Context, event: &mix::Event) {
        match event {
            mix::Event::Joined(channel) => {
                self.submit(cx, Input::Channel(channel.into()));
                self.enter(cx, Walk::Room(channel.clone()));
            }
            mix::Event::Left(channel) => self.leave(Walk::Room(channel.clone()), true),
            mix::Event::Loaded | mix::Event::Failed(_) => self.end_loading(mix::NS),
            _ => {}
        }
    }

    fn handle_bookmarks(&mut self, cx: &mut Context, event: &bookmarks::Event) {
        match event {
            bookmarks::Event::Saved(bookmark) => self.submit(cx, Input::bookmark(cx, bookmark)),
            bookmarks::Event::Removed(it) => self.submit(cx, Input::Unbookmarked(it.room().into())),
            bookmarks::Event::Loaded => {
                let all = cx
                    .extension::<Bookmarks>()
                    .into_iter()
                    .flat_map(Bookmarks::iter);
                let rooms = all.map(|it| it.room().into()).collect();
                self.submit(cx, Input::Bookmarked(rooms));
                self.end_loading(bookmarks::NS);
            }
            bookmarks::Event::Failed(_) => self.end_loading(bookmarks::NS),
        }
    }

    fn end_loading(&mut self, ns: &str) {
        self.loading.remove(ns);
        self.wake();
    }
}

impl Extension for Timeline {
    fn features(&self) -> &[&'static str] {
        use chat::{NS_CORRECTION, NS_FALLBACK, NS_MARKERS, NS_REACTIONS, NS_REPLY, NS_RETRACTION};

        &[
            NS_CORRECTION,
            NS_FALLBACK,
            NS_MARKERS,
            NS_REACTIONS,
            NS_REPLY,
            NS_RETRACTION,
            ids::NS,
            oob::NS,
            references::NS,
            super::arrivals::NS_MODERATION,
        ]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        if !self.is_passive {
            roster::Contacts::keep(cx);
        }
        if self.retention.is_some() {
            cx.spawn_lasting(retention::keep_sweeping);
        }
    }

    fn handle_online(&mut self, cx: &mut Context) {
        let announces = cx.extension().and_then(presence::Presences::own).is_some();
        self.loading
            .extend(cx.extension::<Bookmarks>().map(|_| bookmarks::NS));
        self.loading.extend(
            cx.extension::<ReadState>()
                .filter(|_| announces)
                .map(|_| read_state::NS),
        );
        #[cfg(feature = "mix")]
        self.loading
            .extend(cx.extension::<mix::Channels>().map(|_| mix::NS));
        self.begin(cx);
        self.wake();
    }

    fn handle_resumed(&mut self, _: &mut Context) {
        self.wake();
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.archives
            .values_mut()
            .for_each(|it| it.is_current = false);
        self.loading.clear();
        self.wake();
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        #[cfg(feature = "mix")]
        if let Some(event) = event.get() {
            self.handle_channel(cx, event);
        }
        if let Some(event) = event.get() {
            self.handle_room(cx, event);
        } else if let Some(event) = event.get() {
            self.handle_bookmarks(cx, event);
        } else if let Some(read_state::Event::Displayed(mark)) = event.get() {
            self.submit(cx, Input::read(cx, mark));
        } else if event.get::<read_state::Event>().is_some() {
            self.end_loading(read_state::NS);
        }
        Some(event)
    }

    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        Some(self)
    }

    fn as_observer(&mut self) -> Option<&mut dyn Observer> {
        Some(self)
    }

    fn as_store(&mut self) -> Option<&mut dyn path::Store> {
        Some(self)
    }
}
