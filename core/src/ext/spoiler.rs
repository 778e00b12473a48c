//! Spoilers (XEP-0382): messages that stay hidden until the reader asks to see them.
//!
//! ```
//! use tercet::{Address, Message, ext::spoiler::Spoiler};
//!
//! let message = Message::chat("kit@example.org".parse::<Address>()?, "They both die.");
//! let message = message.with_child(Spoiler::new().with_hint("The ending"));
//! assert_eq!(Spoiler::of(&message, "en").unwrap().hint(), Some("The ending"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use crate::stanza::{Message, Payload, PayloadError};
use crate::xml::{Element, ElementRef, NS_XML};

/// The namespace, and the feature to advertise if you hide spoilers.
pub const NS: &str = "urn:xmpp:spoiler:0";

/// Marks a message as a spoiler. A message can have one for each language.
#[derive(Clone, Debug, Default, Eq, Hash, PartialEq)]
pub struct Spoiler {
    hint: Option<String>,
    lang: Option<String>,
}

impl Spoiler {
    /// One without a hint.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says what the message is about.
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into()).filter(|it| !it.is_empty());
        self
    }

    /// Sets the language of the hint.
    pub fn with_lang(mut self, lang: impl Into<String>) -> Self {
        self.lang = Some(lang.into());
        self
    }

    /// What to show in place of the message.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    /// The language of the hint, if it is not the message's.
    pub fn lang(&self) -> Option<&str> {
        self.lang.as_deref()
    }

    /// If `message` is a spoiler, its mark in the language `lang` or else its first.
    pub fn of(message: &Message, lang: &str) -> Option<Self> {
        let mut all = message.element().children_named(Self::NAME, NS);
        let wanted = all.clone().find(|it| {
            let own = it.attr_ns("lang", NS_XML).or(message.lang());
            own.is_some_and(|own| own.eq_ignore_ascii_case(lang))
        });
        Self::read(wanted.or_else(|| all.next())?).ok()
    }
}

impl Payload for Spoiler {
    const NAME: &str = "spoiler";
    const NS: &str = NS;

    fn read(spoiler: ElementRef<'_>) -> Result<Self, PayloadError> {
        let lang = spoiler.attr_ns("lang", NS_XML).map(Into::into);
        Ok(Self { hint: None, lang }.with_hint(spoiler.text().trim()))
    }
}

impl From<Spoiler> for Element {
    fn from(spoiler: Spoiler) -> Self {
        let mut element = Self::new(Spoiler::NAME, NS);
        if let Some(lang) = spoiler.lang {
            element.set_attr_ns("lang", NS_XML, lang);
        }
        spoiler.hint.into_iter().fold(element, Self::with_text)
    }
}
