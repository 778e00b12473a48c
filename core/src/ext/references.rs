//! References (XEP-0372): a part of a body that points at someone or something.
//!
//! ```
//! use tercet::ext::references::Mention;
//! use tercet::{Address, Message};
//!
//! let (room, zoe): (Address, Address) = ("tea@rooms.example.org".parse()?, "zoe@example.org".parse()?);
//! let body = "🫖 Zoë, tea?";
//! let start = body.find("Zoë").unwrap();
//! let mention = Mention::new(zoe).with_bytes(body, start..start + "Zoë".len());
//! let message = Message::group_chat(room, body).with_child(mention);
//!
//! let mention = &Mention::all(&message)[0];
//! assert_eq!((mention.range(), mention.text(body)), (Some(2..5), Some("Zoë")));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::ops::Range;

use crate::ext::uri::Uri;
use crate::stanza::{Address, Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace, and the feature to advertise if you show references.
pub const NS: &str = "urn:xmpp:reference:0";

/// A reference of any type. Nothing in it is checked against a message.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Reference {
    kind: String,
    uri: String,
    range: Option<Range<usize>>,
    anchor: Option<String>,
}

impl Reference {
    /// A reference of this type, such as `data`, to `uri`.
    pub fn new(kind: impl Into<String>, uri: impl Into<String>) -> Self {
        Self {
            kind: kind.into(),
            uri: uri.into(),
            range: None,
            anchor: None,
        }
    }

    /// Ties it to these code points of the body.
    pub fn with_range(mut self, range: Range<usize>) -> Self {
        self.range = Some(range);
        self
    }

    /// Makes it about the earlier message with this URI, and not the one that carries it.
    pub fn with_anchor(mut self, anchor: impl Into<String>) -> Self {
        self.anchor = Some(anchor.into());
        self
    }

    /// Its type.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// What it points at.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// The code points of the body that it is tied to.
    pub fn range(&self) -> Option<Range<usize>> {
        self.range.clone()
    }

    /// The URI of the earlier message that it is about.
    pub fn anchor(&self) -> Option<&str> {
        self.anchor.as_deref()
    }

    /// Every readable reference of `message`.
    pub fn all(message: &Message) -> impl Iterator<Item = Self> {
        let references = message.element().children_named(Self::NAME, NS);
        references.filter_map(|it| Self::read(it).ok())
    }
}

impl Payload for Reference {
    const NAME: &str = "reference";
    const NS: &str = NS;

    fn read(reference: ElementRef<'_>) -> Result<Self, PayloadError> {
        let ends = reference.optional("begin")?.zip(reference.optional("end")?);
        Ok(Self {
            kind: reference.required("type")?,
            uri: reference.required("uri")?,
            range: ends.map(|(begin, end)| begin..end),
            anchor: reference.optional("anchor")?,
        })
    }
}

impl From<Reference> for Element {
    fn from(reference: Reference) -> Self {
        let range = reference.range.as_ref();
        Self::new(Reference::NAME, NS)
            .with_attr("type", reference.kind)
            .with_attr("uri", reference.uri)
            .with_optional_attr("begin", range.map(|it| it.start.to_string()))
            .with_optional_attr("end", range.map(|it| it.end.to_string()))
            .with_optional_attr("anchor", reference.anchor)
    }
}

/// A reference to a person. Its sender chose both the text and the address, which need not agree.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Mention {
    address: Address,
    range: Option<Range<usize>>,
}

impl Mention {
    /// Mentions an account or, where a room hides that, an occupant.
    pub fn new(address: impl Into<Address>) -> Self {
        Self {
            address: address.into(),
            range: None,
        }
    }

    /// Ties it to these code points of the body, as it is sent: a reply's quotation counts.
    pub fn with_range(mut self, range: Range<usize>) -> Self {
        self.range = Some(range);
        self
    }

    /// Ties it to the characters of `body` that begin within these bytes.
    pub fn with_bytes(self, body: &str, bytes: Range<usize>) -> Self {
        let before = |end| body.char_indices().take_while(|it| it.0 < end).count();
        self.with_range(before(bytes.start)..before(bytes.end))
    }

    /// Who is mentioned.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The code points of the body that name them.
    pub fn range(&self) -> Option<Range<usize>> {
        self.range.clone()
    }

    /// The bytes of `body` that name them.
    pub fn bytes(&self, body: &str) -> Option<Range<usize>> {
        let range = self.range.as_ref()?;
        let mut offsets = body.char_indices().map(|it| it.0).chain([body.len()]);
        let start = offsets.nth(range.start)?;
        Some(start..offsets.nth(range.len().checked_sub(1)?)?)
    }

    /// The part of `body` that names them.
    pub fn text<'a>(&self, body: &'a str) -> Option<&'a str> {
        body.get(self.bytes(body)?)
    }

    /// The mentions in `message`. One whose range is empty or not within the body has no range.
    pub fn all(message: &Message) -> Vec<Self> {
        let mut length = None;
        let mut length =
            || *length.get_or_insert_with(|| message.body().map_or(0, |it| it.chars().count()));
        let read = |reference: Reference| {
            let uri: Uri = reference.uri.parse().ok()?;
            Some(Self {
                address: uri.address()?.clone(),
                range: (reference.range).filter(|it| !it.is_empty() && it.end <= length()),
            })
        };
        let mentions =
            Reference::all(message).filter(|it| it.kind == MENTION && it.anchor.is_none());
        mentions.filter_map(read).take(MAX_MENTIONS).collect()
    }
}

impl From<Mention> for Element {
    fn from(mention: Mention) -> Self {
        let mut reference = Reference::new(MENTION, Uri::new(mention.address).to_string());
        reference.range = mention.range;
        reference.into()
    }
}

/// Whether `body` has `nickname` as a whole word, in any letter case. This is how clients that
/// send no reference mention someone.
pub fn contains_nickname(body: &str, nickname: &str) -> bool {
    let (body, nickname) = (body.to_lowercase(), nickname.to_lowercase());
    let is_word = |it: Option<char>| it.is_some_and(|it| it.is_alphanumeric() || it == '_');
    !nickname.is_empty()
        && body.match_indices(&nickname).any(|(start, found)| {
            let (before, after) = (&body[..start], &body[start + found.len()..]);
            !is_word(before.chars().next_back()) && !is_word(after.chars().next())
        })
}

const MENTION: &str = "mention";
const MAX_MENTIONS: usize = 256;
