//! What an application keeps of its events and results, for later calls to refer to.

use std::any::Any;
use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::{Arc, Mutex};

use tercet::ext::{
    avatar, bookmarks, bytestream, call, chat, files, jingle, mam, mix, muc, privilege, pubsub,
    read_state, roster, transfer, vcard4,
};
use tercet::{Address, Event, omemo, timeline};

use super::{Parts, history, show};

#[derive(Clone, Default)]
pub(in super::super) struct Memory {
    kept: Arc<Mutex<Kept>>,
    has_own_peers: bool,
}

#[derive(Default)]
struct Kept {
    values: Vec<Box<dyn Any + Send>>,
    screens: Screens,
}

/// What subscriptions to the timeline show.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Screens {
    pub(super) entries: BTreeMap<Address, Vec<timeline::Entry>>,
    pub(super) conversations: Vec<timeline::Conversation>,
}

impl Memory {
    /// For an application whose peers are real, and send only the files that these calls make.
    pub(in super::super) fn among_own_peers() -> Self {
        Self {
            has_own_peers: true,
            ..Self::default()
        }
    }

    pub(super) fn has_own_peers(&self) -> bool {
        self.has_own_peers
    }

    pub(super) fn screens(&self) -> Screens {
        self.kept.lock().unwrap().screens.clone()
    }

    /// That of a conversation, or else the list.
    pub(super) fn close_screen(&self, conversation: Option<Address>) {
        let screens = &mut self.kept.lock().unwrap().screens;
        match conversation {
            Some(conversation) => drop(screens.entries.remove(&conversation)),
            None => screens.conversations.clear(),
        }
    }

    pub(super) fn keep(&self, value: impl Any + Send) {
        self.kept.lock().unwrap().values.push(Box::new(value));
    }

    /// The last `T`, or the one that many before it.
    pub(super) fn recall<T: Any + Clone>(&self, age: usize) -> Option<T> {
        let kept = self.kept.lock().unwrap();
        let all = kept.values.iter().rev();
        all.filter_map(|it| it.downcast_ref()).nth(age).cloned()
    }

    pub(in super::super) fn note(&self, event: &Event) {
        show(event);
        match event {
            Event::Message(message) => message.read(),
            Event::Presence(presence) => presence.read(),
            Event::Undelivered(undelivered) => undelivered.read(),
            Event::Lost(error) | Event::GaveUp(error) => {
                show(&(error.to_string(), error.is_transient()));
            }
            _ => {}
        }
        self.note_conversation(event);
        self.note_room(event);
        self.note_offer(event);
        self.note_profile(event);
        event.get().inspect(|it| self.note_timeline(it));
    }

    fn take<T: Parts + Any + Clone + Send>(&self, value: &T) {
        value.read();
        self.keep(value.clone());
    }

    fn note_conversation(&self, event: &Event) {
        use chat::Event::*;
        match event.get() {
            Some(Message(entry) | Tombstone(entry) | Unmatched(entry)) => {
                self.take(entry);
                (files::Share::all(entry.message()).iter()).for_each(|it| self.take(it));
            }
            Some(
                Corrected {
                    entry, original, ..
                }
                | Retracted {
                    entry, original, ..
                },
            ) => {
                entry.read();
                black_box(entry.refers_to(original));
            }
            Some(Reacted { reactions, .. }) => drop(black_box(reactions.emojis())),
            _ => {}
        }
        match event.get() {
            Some(omemo::Event::Message(decrypted)) => decrypted.read(),
            Some(omemo::Event::Undecryptable(failure)) => {
                failure.read();
                failure.rebuild().inspect(|it| self.keep(it.clone()));
            }
            Some(omemo::Event::TrustChanged(change)) => change.read(),
            _ => {}
        }
        if let Some(mam::Event::Message(archived)) = event.get() {
            self.take(archived);
        }
        if let Some(read_state::Event::Displayed(mark)) = event.get() {
            mark.read();
        }
    }

    fn note_room(&self, event: &Event) {
        use muc::Event::*;
        match event.get() {
            Some(Joined(room)) => room.read(),
            Some(Arrived(occupant) | Changed { occupant, .. }) => occupant.read(),
            Some(Departed { departure, .. } | Left { departure, .. }) => departure.read(),
            Some(Invited(invitation)) => self.take(invitation),
            Some(VoiceRequested(request)) => self.take(request),
            Some(RegistrationRequested(request)) => self.take(request),
            _ => {}
        }
        if let Some(bookmarks::Event::Saved(bookmark)) = event.get() {
            bookmark.read();
        }
        if let Some(mix::Event::ParticipantChanged { participant, .. }) = event.get() {
            participant.read();
        }
    }

    fn note_offer(&self, event: &Event) {
        if let Some(transfer::Event::Offered(offer)) = event.get() {
            self.take(offer);
        }
        if let Some(bytestream::Event::Offered(offer)) = event.get() {
            self.take(offer);
        }
        if let Some(jingle::Event::Initiated { dialog, offer, .. }) = event.get() {
            self.take(dialog);
            self.take(offer);
        }
        match event.get() {
            Some(call::Event::Incoming(call)) => self.take(call),
            Some(call::Event::Candidate { candidate, .. }) => candidate.read(),
            _ => {}
        }
    }

    fn note_profile(&self, event: &Event) {
        match event.get() {
            Some(roster::Event::Requested(request)) => self.take(request),
            Some(roster::Event::Loaded(roster)) => roster.read(),
            _ => {}
        }
        match event.get() {
            Some(pubsub::Event::Applied(application)) => self.take(application),
            Some(pubsub::Event::Published { item, .. }) => item.read(),
            _ => {}
        }
        if let Some(avatar::Event::Changed { avatar, .. }) = event.get() {
            avatar.iter().for_each(|it| self.take(it));
        }
        if let Some(vcard4::Event::Changed { card, .. }) = event.get() {
            card.read();
        }
        if let Some(privilege::Event::Granted { permissions, .. }) = event.get() {
            permissions.read();
        }
    }

    /// Changes keep a screen in order, with nothing twice.
    fn note_timeline(&self, event: &timeline::Event) {
        match event {
            timeline::Event::Received { entry, .. } => self.keep(entry.id()),
            timeline::Event::Entries {
                conversation,
                changes,
                ..
            } => {
                let screens = &mut self.kept.lock().unwrap().screens.entries;
                let screen = screens.entry(conversation.clone()).or_default();
                changes.iter().for_each(|it| it.apply(screen));
                history::assert_ordered(screen);
            }
            timeline::Event::Conversations(changes) => {
                let list = &mut self.kept.lock().unwrap().screens.conversations;
                changes.iter().for_each(|it| it.apply(list));
                let distinct = BTreeMap::from_iter(list.iter().map(|it| (it.address(), ())));
                assert_eq!(distinct.len(), list.len(), "{list:#?}");
            }
            _ => {}
        }
    }
}
