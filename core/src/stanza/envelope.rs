//! What the three kinds of stanza have in common.

use super::{Address, NS, StanzaError};
use crate::xml::{Element, ElementRef, Node};

/// An element and its prepared addresses, which the setters keep in step.
#[derive(Clone, Eq, PartialEq)]
pub(super) struct Envelope {
    pub(super) element: Element,
    pub(super) from: Option<Address>,
    pub(super) to: Option<Address>,
}

impl Envelope {
    pub(super) fn new(name: &str, kind: Option<&str>) -> Self {
        let element = Element::new(name, NS).with_optional_attr("type", kind);
        Self {
            element,
            from: None,
            to: None,
        }
    }

    pub(super) fn set_sender(&mut self, from: Option<Address>) {
        self.set_attr("from", from.as_ref().map(Address::as_str));
        self.from = from;
    }

    pub(super) fn set_recipient(&mut self, to: Option<Address>) {
        self.set_attr("to", to.as_ref().map(Address::as_str));
        self.to = to;
    }

    pub(super) fn set_attr(&mut self, name: &str, value: Option<&str>) {
        match value {
            Some(value) => self.element.set_attr(name, value),
            None => {
                self.element.remove_attr(name);
            }
        }
    }

    /// An empty stanza of type `kind` with the same id, going the other way.
    pub(super) fn reply(&self, kind: &str) -> Self {
        let mut reply = Self::new(self.element.name(), Some(kind));
        reply.set_attr("id", self.element.attr("id"));
        reply.set_recipient(self.from.clone());
        reply.set_sender(self.to.clone());
        reply
    }

    pub(super) fn error_reply(&self, error: StanzaError) -> Self {
        let mut reply = self.reply("error");
        reply.element.push_child(error);
        reply
    }

    pub(super) fn error(&self) -> Option<StanzaError> {
        (self.element.attr("type") == Some("error"))
            .then(|| StanzaError::read(self.element.child("error", NS)))
    }

    /// Each child called `name`, with its own language or else the stanza's.
    pub(super) fn texts(&self, name: &'static str) -> impl Iterator<Item = (Option<&str>, &str)> {
        let inherited = self.element.attr("xml:lang");
        self.element
            .children_named(name, NS)
            .map(move |child| (child.attr("xml:lang").or(inherited), first_run(child)))
    }

    /// The first child called `name` in `lang`, or else in the stanza's language, or else in any.
    pub(super) fn text(&self, name: &'static str, lang: Option<&str>) -> Option<&str> {
        let first = self.element.child(name, NS)?;
        if lang.is_none() && first.attrs().len() == 0 {
            return Some(first_run(first));
        }
        let in_lang = |wanted: Option<&str>| {
            self.texts(name).find(|(lang, _)| match (lang, wanted) {
                (Some(lang), Some(wanted)) => lang.eq_ignore_ascii_case(wanted),
                (lang, wanted) => *lang == wanted,
            })
        };
        lang.and_then(|_| in_lang(lang))
            .or_else(|| in_lang(self.element.attr("xml:lang")))
            .or_else(|| self.texts(name).next())
            .map(|(_, text)| text)
    }

    /// Replaces the children called `name` that have no language of their own.
    pub(super) fn set_text(&mut self, name: &'static str, text: &str) {
        if self.element.child(name, NS).is_some() {
            self.element
                .retain_children(|child| !child.is(name, NS) || child.attr("xml:lang").is_some());
        }
        self.element.push_text_child(name, NS, text);
    }
}

/// All the text, unless the sender has put elements into it against RFC 6121.
pub(super) fn first_run(element: ElementRef<'_>) -> &str {
    let run = element.nodes().find_map(|node| match node {
        Node::Text(text) => Some(text),
        Node::Element(_) => None,
    });
    run.unwrap_or_default()
}

/// Gives a type with `envelope`, `envelope_mut` and `into_envelope` the methods of every stanza.
macro_rules! common_methods {
    ($name:ident) => {
        impl $name {
            /// The `from` address. `None` means that the attribute is absent, never that it was invalid:
            /// on a received stanza, that is our own account or server.
            pub fn sender(&self) -> Option<&$crate::stanza::Address> {
                self.envelope().from.as_ref()
            }

            /// The `to` address. Without one, a stanza is for the sender's own account.
            pub fn recipient(&self) -> Option<&$crate::stanza::Address> {
                self.envelope().to.as_ref()
            }

            /// The id that the sender chose. It is not unique across senders.
            pub fn id(&self) -> Option<&str> {
                self.element().attr("id")
            }

            /// The `xml:lang` of the stanza itself.
            pub fn lang(&self) -> Option<&str> {
                self.element().attr("xml:lang")
            }

            /// The error, if the type is `error`. A missing or odd one reads as
            /// `undefined-condition`.
            pub fn error(&self) -> Option<$crate::stanza::StanzaError> {
                self.envelope().error()
            }

            /// The first child with this name and namespace.
            pub fn child(&self, name: &str, ns: &str) -> Option<$crate::xml::ElementRef<'_>> {
                self.element().child(name, ns)
            }

            /// Reads the first child of type `P`. A malformed one is an error here and nowhere
            /// else: it stays in the stanza as it came.
            pub fn get<P: $crate::stanza::Payload>(
                &self,
            ) -> Result<Option<P>, $crate::stanza::PayloadError> {
                P::find(self.element().view())
            }

            /// The whole stanza, unknown children included.
            pub fn element(&self) -> &$crate::xml::Element {
                &self.envelope().element
            }

            /// Sets the sender. Clients leave this to their server.
            pub fn with_sender(mut self, from: impl Into<$crate::stanza::Address>) -> Self {
                self.set_sender(Some(from.into()));
                self
            }

            /// Sets the recipient.
            pub fn with_recipient(mut self, to: impl Into<$crate::stanza::Address>) -> Self {
                self.set_recipient(Some(to.into()));
                self
            }

            /// Sets the id. A stanza without one gets a random one when it is sent.
            pub fn with_id(mut self, id: impl AsRef<str>) -> Self {
                self.set_id(id.as_ref());
                self
            }

            /// Sets `xml:lang`.
            pub fn with_lang(mut self, lang: impl AsRef<str>) -> Self {
                self.envelope_mut()
                    .element
                    .set_attr("xml:lang", lang.as_ref());
                self
            }

            /// Appends a child.
            pub fn with_child(mut self, child: impl Into<$crate::xml::Element>) -> Self {
                self.push_child(child);
                self
            }

            /// Sets or removes the sender.
            pub fn set_sender(&mut self, from: Option<$crate::stanza::Address>) {
                self.envelope_mut().set_sender(from);
            }

            /// Sets or removes the recipient.
            pub fn set_recipient(&mut self, to: Option<$crate::stanza::Address>) {
                self.envelope_mut().set_recipient(to);
            }

            /// Sets the id.
            pub fn set_id(&mut self, id: &str) {
                self.envelope_mut().element.set_attr("id", id);
            }

            /// Appends a child.
            pub fn push_child(&mut self, child: impl Into<$crate::xml::Element>) {
                self.envelope_mut().element.push_child(child);
            }

            /// Removes the children for which `keep` is false.
            pub fn retain_children(
                &mut self,
                keep: impl FnMut($crate::xml::ElementRef<'_>) -> bool,
            ) {
                self.envelope_mut().element.retain_children(keep);
            }
        }

        impl From<$name> for $crate::xml::Element {
            fn from(stanza: $name) -> Self {
                stanza.into_envelope().element
            }
        }

        /// Reads XML whose default namespace is `jabber:client`.
        impl std::str::FromStr for $name {
            type Err = $crate::stanza::ParseError;

            fn from_str(xml: &str) -> Result<Self, Self::Err> {
                Ok($crate::xml::Element::parse_in(xml, $crate::stanza::NS)?.try_into()?)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self.element(), f)
            }
        }
    };
}

/// Makes a struct with an `envelope` field one of the kinds of [`Stanza`](super::Stanza).
macro_rules! stanza_kind {
    ($name:ident) => {
        common_methods!($name);

        impl $name {
            fn envelope(&self) -> &$crate::stanza::Envelope {
                &self.envelope
            }

            fn envelope_mut(&mut self) -> &mut $crate::stanza::Envelope {
                &mut self.envelope
            }

            fn into_envelope(self) -> $crate::stanza::Envelope {
                self.envelope
            }
        }

        impl From<$name> for $crate::stanza::Stanza {
            fn from(stanza: $name) -> Self {
                Self::$name(stanza)
            }
        }

        impl TryFrom<$crate::xml::Element> for $name {
            type Error = $crate::stanza::InvalidStanza;

            fn try_from(element: $crate::xml::Element) -> Result<Self, Self::Error> {
                match $crate::stanza::Stanza::try_from(element)? {
                    $crate::stanza::Stanza::$name(stanza) => Ok(stanza),
                    other => Err(Self::Error::new(
                        other.into(),
                        $crate::stanza::Defect::OtherKind,
                    )),
                }
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(&$crate::stanza::redact(self.element().view()), f)
            }
        }
    };
}
