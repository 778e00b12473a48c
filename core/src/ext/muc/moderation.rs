//! Removing someone's message as a moderator (XEP-0425).

use super::{FetchInfo, room_of};
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{BareAddress, Iq};
use crate::xml::Element;

/// Has a room take back anyone's message, tell its occupants and clear it from its archive.
/// Nothing forces their clients to remove it.
///
/// It takes the moderator role. A room that cannot moderate gives [`Error::Unsupported`].
#[derive(Clone, Debug)]
pub struct Moderate {
    room: BareAddress,
    stanza_id: String,
    reason: Option<String>,
}

impl Moderate {
    /// Removes the message to which `room` gave this stanza id.
    pub fn new(room: impl Into<BareAddress>, stanza_id: impl Into<String>) -> Self {
        Self {
            room: room.into(),
            stanza_id: stanza_id.into(),
            reason: None,
        }
    }

    /// Tells the occupants why.
    pub fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.reason = Some(reason.into());
        self
    }

    fn write(&self, [ns, retraction_ns]: [&str; 2]) -> Element {
        let reason = self.reason.as_ref();
        Element::new("moderate", ns)
            .with_child(Element::new("retract", retraction_ns))
            .with_optional_child(reason.map(|it| Element::new("reason", ns).with_text(it)))
    }
}

impl Operation for Moderate {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let known = session.with(|cx| room_of(cx, &self.room)?.info().cloned());
        let info = match known {
            Some(info) => info,
            None => session.run(FetchInfo::new(&self.room)).await?,
        };
        let request = if info.disco().supports(CURRENT[0]) {
            self.write(CURRENT)
        } else if info.disco().supports(LEGACY[0]) {
            Element::new("apply-to", NS_FASTEN).with_child(self.write(LEGACY))
        } else {
            return Err(Error::Unsupported(CURRENT[0]));
        };
        let request = Iq::new_set(request.with_attr("id", &self.stanza_id));
        let reply = session.request(request.with_recipient(self.room));
        reply.await.map(drop)
    }
}

/// Each version's namespaces: of moderation, and of retraction.
const CURRENT: [&str; 2] = ["urn:xmpp:message-moderate:1", "urn:xmpp:message-retract:1"];
const LEGACY: [&str; 2] = ["urn:xmpp:message-moderate:0", "urn:xmpp:message-retract:0"];
const NS_FASTEN: &str = "urn:xmpp:fasten:0";
