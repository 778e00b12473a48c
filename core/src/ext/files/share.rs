use super::source::MAX_SOURCES;
use super::{Metadata, NS, NS_METADATA, Source, Thumbnail, name};
use crate::ext::chat::Fallback;
use crate::ext::hints::Hint;
use crate::ext::oob::Link;
use crate::stanza::{Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// A file in a message: what it is, and where. Whoever has it can read the file.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Share {
    id: Option<String>,
    disposition: Option<Disposition>,
    metadata: Metadata,
    sources: Vec<Source>,
}

keywords! {
    /// How the sender wants a file to be shown.
    pub enum Disposition {
        /// In the conversation, like a photo.
        Inline = "inline",
        /// As something to save. It is not to be fetched before the user asks.
        Attachment = "attachment",
    }
}

impl Share {
    /// A file with no source yet. [`Upload`](super::Upload) gives a whole one.
    pub fn new(metadata: Metadata) -> Self {
        Self {
            id: None,
            disposition: None,
            metadata,
            sources: Vec::new(),
        }
    }

    /// Tells it from the other files of its message.
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Says how it should be shown.
    pub fn with_disposition(mut self, disposition: Disposition) -> Self {
        self.disposition = Some(disposition);
        self
    }

    /// Adds a source.
    pub fn with_source(mut self, source: Source) -> Self {
        self.push_source(source);
        self
    }

    /// What tells it from the other files of its message.
    pub fn id(&self) -> Option<&str> {
        self.id.as_deref()
    }

    /// How the sender wants it shown.
    pub fn disposition(&self) -> Option<Disposition> {
        self.disposition
    }

    /// What the sender says about it.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// Where it is on the web. A later message may [attach](super::Attached) the first source.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// Adds the file to `message`, and its link for older clients.
    ///
    /// The link becomes the body, or its last line. Older clients show the file itself only if the
    /// body has nothing else. An encrypted file's key is in the message, so encrypt that too.
    #[must_use = "this is a message, and has to be sent"]
    pub fn add_to(&self, message: Message) -> Message {
        add_fallback(message.with_child(self.clone()), &self.sources)
    }

    /// The files in `message`. Those of older clients, a link with XEP-0066 or an `aesgcm://`
    /// body, have only a name.
    pub fn all(message: &Message) -> Vec<Self> {
        if message.child(Self::NAME, NS).is_some() {
            let shares = message.element().children_named(Self::NAME, NS);
            return shares.flat_map(Self::read).take(MAX_SHARES).collect();
        }
        if let Some(share) = message.body().and_then(Self::from_encrypted_link) {
            return vec![share];
        }
        let links = Link::all(message).filter_map(|it| Self::from_link(&it));
        links.take(MAX_SHARES).collect()
    }

    /// What the sender wrote besides the files: the body without their links, if any is left.
    pub fn caption(message: &Message) -> Option<String> {
        let body = Fallback::strip(message, NS)?;
        let is_link = Source::from_link(&body).is_some()
            || Link::all(message).any(|it| it.url() == body.trim());
        Some(body).filter(|it| !is_link && !it.trim().is_empty())
    }

    pub(super) fn push_source(&mut self, source: Source) {
        if self.sources.len() < MAX_SOURCES && !self.sources.contains(&source) {
            self.sources.push(source);
        }
    }

    /// A file of which nothing is known but where it is.
    pub(crate) fn at(source: Source) -> Self {
        Self::new(Metadata::new().with_name(name::in_url(source.url()))).with_source(source)
    }

    fn from_encrypted_link(text: &str) -> Option<Self> {
        let (source, thumbnail) = Source::from_link(text)?;
        let (mut share, thumbnail) = (Self::at(source), thumbnail.map(Thumbnail::new));
        share.metadata = (thumbnail.into_iter()).fold(share.metadata, Metadata::with_thumbnail);
        Some(share)
    }

    fn from_link(link: &Link) -> Option<Self> {
        let mut share = match link.url().split_once("://")?.0 {
            "https" | "http" => Self::at(Source::new(link.url())),
            _ => Self::from_encrypted_link(link.url())?,
        };
        let description = link.description().unwrap_or_default();
        share.metadata = share.metadata.with_description(description);
        Some(share)
    }
}

/// Writes the link of the first source that has one, in the ways that older clients read.
pub(super) fn add_fallback(message: Message, sources: &[Source]) -> Message {
    let Some((source, link)) = sources.iter().find_map(|it| Some((it, it.to_link()?))) else {
        // Archives pass over a message without a body.
        return message.with_child(Hint::Store);
    };
    let (body, fallback) = match message.body().unwrap_or_default() {
        "" => (link.expose().into(), Fallback::new(NS)),
        text => {
            let body = format!("{text}\n{}", link.expose());
            let range = text.chars().count()..body.chars().count();
            (body, Fallback::new(NS).with_range(range))
        }
    };
    let message = message.with_body(body).with_child(fallback);
    match source.is_encrypted() {
        true => message,
        false => message.with_child(Link::new(source.url())),
    }
}

impl Payload for Share {
    const NAME: &str = "file-sharing";
    const NS: &str = NS;

    fn read(share: ElementRef<'_>) -> Result<Self, PayloadError> {
        let sources = share.child("sources", NS);
        Ok(Self {
            id: share.optional("id")?,
            disposition: share.attr("disposition").and_then(Disposition::from_name),
            metadata: Metadata::read(share.required_child(Metadata::NAME, NS_METADATA)?)?,
            sources: sources.map(Source::read_all).unwrap_or_default(),
        })
    }
}

impl From<Share> for Element {
    fn from(share: Share) -> Self {
        let sources = Some(share.sources).filter(|it| !it.is_empty());
        Self::new(Share::NAME, NS)
            .with_optional_attr("disposition", share.disposition.map(Disposition::name))
            .with_optional_attr("id", share.id)
            .with_child(share.metadata)
            .with_optional_child(sources.map(Source::write_all))
    }
}

const MAX_SHARES: usize = 64;
