use super::share::add_fallback;
use super::{NS, Share, Source};
use crate::ext::hashes::Algorithm;
use crate::stanza::Message;
use crate::xml::Element;

/// Sources for a file in an earlier message. Some clients announce a file while it is still being
/// uploaded, and send this when it is there.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Attached {
    message_id: String,
    share_id: Option<String>,
    sources: Vec<Source>,
}

impl Attached {
    /// The sources of `share`, for the message with this id: in a room the id that the room gave
    /// it, and otherwise its sender's.
    pub fn new(message_id: impl Into<String>, share: &Share) -> Self {
        Self {
            message_id: message_id.into(),
            share_id: share.id().map(Into::into),
            sources: share.sources().to_vec(),
        }
    }

    /// The sources in `message`. Look for them before you call [`Share::all`], which takes the
    /// link that comes with them for a file of its own.
    pub fn find(message: &Message) -> Option<Self> {
        let sources = message.child("sources", NS)?;
        Some(Self {
            message_id: message.child("attach-to", NS_ATTACH)?.attr("id")?.into(),
            share_id: sources.attr("id").map(Into::into),
            sources: Source::read_all(sources),
        })
    }

    /// The id of the message that has the file.
    pub fn message_id(&self) -> &str {
        &self.message_id
    }

    /// Adds the sources to `message`, and a link for older clients.
    #[must_use = "this is a message, and has to be sent"]
    pub fn add_to(&self, message: Message) -> Message {
        let target = Element::new("attach-to", NS_ATTACH).with_attr("id", &self.message_id);
        let sources = Source::write_all(self.sources.clone());
        let sources = sources.with_optional_attr("id", self.share_id.as_ref());
        add_fallback(
            message.with_child(target).with_child(sources),
            &self.sources,
        )
    }

    /// Adds the sources to `share`, which is from that message, and says whether it did.
    ///
    /// Anyone but its author could swap the file, so their sources count only for a share with a
    /// strong hash.
    pub fn apply(&self, share: &mut Share, is_from_its_author: bool) -> bool {
        let mut algorithms = share.metadata().hashes().iter().map(|it| it.algorithm());
        let is_pinned = algorithms.any(|it| it.is_some_and(|it| it != Algorithm::Sha1));
        let applies = share.id() == self.share_id.as_deref() && (is_from_its_author || is_pinned);
        for source in self.sources.iter().filter(|_| applies) {
            share.push_source(source.clone());
        }
        applies
    }
}

/// XEP-0367.
const NS_ATTACH: &str = "urn:xmpp:message-attaching:1";
