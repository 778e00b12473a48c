//! Carrying the extensions' part of a session over to another process.

use super::Dispatcher;
use crate::dispatch::{Context, Extension, Standing};
use crate::xml::Element;

/// The namespace of what Tercet itself saves.
pub(crate) const NS_SAVED: &str = "urn:tercet:client-state";

impl Dispatcher {
    pub(crate) fn save(&mut self) -> Vec<Element> {
        let cx = self.cx_mut();
        let all = 0..cx.extensions.len();
        all.filter_map(|index| cx.call(index, |it, cx| it.save(cx))?)
            .collect()
    }

    pub(crate) fn restore(&mut self, saved: Vec<Element>) {
        let (cx, saved) = (
            self.cx_mut(),
            Element::new("saved", NS_SAVED).with_children(saved),
        );
        for index in 0..cx.extensions.len() {
            match cx.call(index, |extension, cx| extension.restore(cx, &saved)) {
                Some(Ok(goes_on)) => drop(cx.extensions.set_restored(index, goes_on)),
                Some(Err(error)) => {
                    tracing::error!(%error, "an extension cannot read what it saved")
                }
                None => {}
            }
        }
        self.settle();
    }

    /// Whether any extension knows the session that an earlier process suspended.
    pub(crate) fn is_restored(&self) -> bool {
        self.cx().extensions.has_restored()
    }

    /// The server has let us take that session up.
    pub(crate) fn resume_restored(&mut self) {
        let cx = self.cx_mut();
        (cx.standing, cx.is_link_lost) = (Standing::Online, false);
        self.tell_restored(|extension, cx, is_restored| match is_restored {
            true => extension.handle_resumed(cx),
            false => extension.handle_online(cx),
        });
    }

    /// That session is gone.
    pub(super) fn end_restored(&mut self) {
        self.tell_restored(|extension, cx, is_restored| {
            if is_restored {
                extension.handle_offline(cx);
            }
        });
    }

    fn tell_restored(&mut self, hook: impl Fn(&mut dyn Extension, &mut Context, bool)) {
        let cx = self.cx_mut();
        for index in 0..cx.extensions.len() {
            let is_restored = cx.extensions.set_restored(index, false);
            cx.call(index, |extension, cx| hook(extension, cx, is_restored));
        }
        self.settle();
    }
}
