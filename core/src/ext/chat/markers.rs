//! Displayed markers (XEP-0333).

use super::{Chats, NS_MARKERS, Reference};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::presence;

flag_payload! {
    /// Asks to be told when the message has been displayed.
    Markable, "markable", NS_MARKERS
}

id_payload! {
    /// Says that everything up to the message with this id has been displayed.
    Displayed, "displayed", NS_MARKERS
}

/// Says that the user has read a conversation up to a message, and gives whether a marker was
/// sent. It needs [`Chats`].
///
/// None is sent for a message of ours, for one that does not ask (except in a room), for one
/// before the last that we marked, or to someone who [may not see us](presence::may_see_us).
#[derive(Clone, Debug)]
pub struct MarkDisplayed(Reference);

impl MarkDisplayed {
    /// Marks `message`, and so all before it.
    pub fn new(message: &Reference) -> Self {
        Self(message.clone())
    }
}

impl Operation for MarkDisplayed {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        let message = self.0;
        let session = &mut session.acting_as(message.own_address());
        let is_due = session.with_extension(|chats: &mut Chats, cx| {
            !message.is_own()
                && (message.0.is_markable || message.is_group_chat())
                && presence::may_be_told(cx, message.conversation())
                && !chats.has_marked(&message)
        })?;
        let Some(id) = message.marker_id().filter(|_| is_due) else {
            return Ok(false);
        };
        session
            .send(message.stored_follow_up(Displayed::new(id)))
            .await?;
        Ok(true)
    }
}

impl Reference {
    pub(super) fn marker_id(&self) -> Option<&str> {
        self.stanza_id()
            .filter(|_| self.is_group_chat())
            .or(self.id())
    }

    pub(super) fn is_marked_by(&self, marker: &Self, id: &str) -> bool {
        self.marker_id() == Some(id) && !self.has_author_of(marker)
    }
}
