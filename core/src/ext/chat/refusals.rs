//! Undoing a reaction of ours that was refused (XEP-0444).

use std::collections::VecDeque;

use super::conversation::push_within;
use super::{Author, Entry, Event, Reactions, Reference};

/// Our latest reactions in one conversation, oldest first.
#[derive(Debug, Default)]
pub(super) struct OwnReactions(VecDeque<Sent>);

#[derive(Debug)]
struct Sent {
    stanza: Reference,
    original: Reference,
    reactions: Reactions,
}

impl OwnReactions {
    pub(super) fn note(&mut self, event: &Event, depth: usize) {
        // In a room, ours are reported only once the room has accepted them.
        if let Event::Reacted {
            original,
            author: Author::Own,
            reactions,
            entry,
        } = event
            && !original.is_group_chat()
        {
            let sent = Sent {
                stanza: entry.reference.clone(),
                original: original.clone(),
                reactions: reactions.clone(),
            };
            push_within(&mut self.0, sent, depth);
        }
    }

    /// Says what our reactions are again, if `bounce` refuses the present ones.
    pub(super) fn undo(&mut self, bounce: &Entry) -> Option<Event> {
        let id = bounce.reference.id()?;
        let at = self.0.iter().rposition(|it| it.stanza.id() == Some(id))?;
        let Sent {
            original,
            reactions: refused,
            ..
        } = self.0.remove(at)?;
        let reactions = match self.0.iter().rposition(|it| it.original == original) {
            Some(last) if last >= at => return None,
            Some(last) => self.0[last].reactions.clone(),
            None => Reactions::new(refused.id(), [""; 0]),
        };
        Some(Event::Reacted {
            original,
            author: Author::Own,
            reactions,
            entry: bounce.clone(),
        })
    }
}
