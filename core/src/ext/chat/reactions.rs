//! Reactions (XEP-0444).

use super::{Error, NS_REACTIONS, Reference};
use crate::ext::disco;
use crate::stanza::{Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// All of one person's reactions to a message.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Reactions {
    id: String,
    emojis: Vec<String>,
}

impl Reactions {
    /// To the message with this id. Repeats, what is empty or too long to be one emoji, and any
    /// beyond the first 100 are left out.
    pub fn new(id: impl Into<String>, emojis: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut kept: Vec<String> = Vec::new();
        for emoji in emojis {
            let emoji = emoji.as_ref().trim();
            if (1..=MAX_EMOJI_BYTES).contains(&emoji.len())
                && kept.len() < MAX_EMOJIS
                && !kept.iter().any(|it| it == emoji)
            {
                kept.push(emoji.into());
            }
        }
        Self {
            id: id.into(),
            emojis: kept,
        }
    }

    /// The id of the message.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The reactions. Each should be one emoji, but may be any short text.
    pub fn emojis(&self) -> &[String] {
        &self.emojis
    }
}

impl Payload for Reactions {
    const NAME: &str = "reactions";
    const NS: &str = NS_REACTIONS;

    fn read(reactions: ElementRef<'_>) -> Result<Self, PayloadError> {
        let emojis = reactions
            .children_named("reaction", NS_REACTIONS)
            .map(ElementRef::text);
        Ok(Self::new(reactions.required::<String>("id")?, emojis))
    }
}

impl From<Reactions> for Element {
    fn from(reactions: Reactions) -> Self {
        let write = |emoji| Self::new("reaction", NS_REACTIONS).with_text(emoji);
        Self::new("reactions", NS_REACTIONS)
            .with_attr("id", reactions.id)
            .with_children(reactions.emojis.into_iter().map(write))
    }
}

/// The reactions that a room or a gateway accepts.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Restrictions {
    max_count: Option<usize>,
    allowed: Option<Vec<String>>,
}

impl Restrictions {
    /// Those that an entity names in its `info`. Most name none.
    pub fn of(info: &disco::Info) -> Self {
        let Some(form) = info.form("urn:xmpp:reactions:0:restrictions") else {
            return Self::default();
        };
        Self {
            max_count: form.parse("max_reactions_per_user").ok().flatten(),
            allowed: Some(form.values("allowlist").to_vec()).filter(|it| !it.is_empty()),
        }
    }

    /// The most that one person can put on a message.
    pub fn max_count(&self) -> Option<usize> {
        self.max_count
    }

    /// The only emoji that are accepted.
    pub fn allowed(&self) -> Option<&[String]> {
        self.allowed.as_deref()
    }

    /// Whether one person can have all of these on a message.
    pub fn permits(&self, emojis: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
        let emojis = Reactions::new("", emojis).emojis;
        self.max_count.is_none_or(|max| emojis.len() <= max)
            && (self.allowed()).is_none_or(|allowed| emojis.iter().all(|it| allowed.contains(it)))
    }
}

impl Reference {
    /// The message that makes these our reactions. With none, it removes them.
    pub fn react(
        &self,
        emojis: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Message, Error> {
        Ok(self.stored_follow_up(Reactions::new(self.public_id()?, emojis)))
    }
}

const MAX_EMOJIS: usize = 100;
const MAX_EMOJI_BYTES: usize = 64;
