use std::fmt;
use std::time::SystemTime;

use super::{Error, NS, NS_PURPOSE};
use crate::dispatch::{self, Operation, Session};
use crate::ext::date::Timestamp;
use crate::stanza::{Address, Iq, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// Asks for a place to put a file, for those who use an HTTP client of their own.
#[derive(Clone, Debug)]
pub struct RequestSlot(Address, Request);

impl RequestSlot {
    /// Asks `service`.
    pub fn new(service: impl Into<Address>, request: Request) -> Self {
        Self(service.into(), request)
    }
}

impl Operation for RequestSlot {
    type Output = Slot;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Slot, Error> {
        let request = Iq::new_get(self.1).with_recipient(self.0);
        let slot = session.request(request).await?.require();
        Ok(slot.map_err(dispatch::Error::from)?)
    }
}

/// The file that a slot is wanted for.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Request {
    name: String,
    size: u64,
    media_type: Option<String>,
    purpose: Purpose,
}

impl Request {
    /// A file of `size` bytes. The name will be part of its URL.
    pub fn new(name: impl Into<String>, size: u64) -> Self {
        Self {
            name: name.into(),
            size,
            media_type: None,
            purpose: Purpose::Message,
        }
    }

    /// Sets the media type, such as `image/png`.
    pub fn with_media_type(mut self, media_type: impl AsRef<str>) -> Self {
        self.media_type = Some(one_line(media_type.as_ref()));
        self
    }

    /// Says how long the file should be kept.
    pub fn with_purpose(mut self, purpose: Purpose) -> Self {
        self.purpose = purpose;
        self
    }

    /// The file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Its media type.
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// How long it should be kept.
    pub fn purpose(&self) -> Purpose {
        self.purpose
    }
}

impl Payload for Request {
    const NAME: &str = "request";
    const NS: &str = NS;

    fn read(request: ElementRef<'_>) -> Result<Self, PayloadError> {
        let purpose = request.children().find(|child| child.ns() == NS_PURPOSE);
        Ok(Self {
            name: request.required("filename")?,
            size: request.required("size")?,
            media_type: request.attr("content-type").map(one_line),
            purpose: purpose.map_or(Ok(Purpose::Message), Purpose::read)?,
        })
    }
}

impl From<Request> for Element {
    fn from(request: Request) -> Self {
        Self::new("request", NS)
            .with_attr("filename", request.name)
            .with_attr("size", request.size.to_string())
            .with_optional_attr("content-type", request.media_type)
            .with_optional_child(request.purpose.write())
    }
}

/// What a file is for, which tells the service how long to keep it.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Purpose {
    /// An attachment. Every service takes these.
    #[default]
    Message,
    /// An avatar or the like: small, and kept for long.
    Profile,
    /// An attachment that must be gone by this time.
    Ephemeral(SystemTime),
    /// To be kept for good.
    Permanent,
}

impl Purpose {
    /// The feature that a service needs, beyond the namespace.
    pub(super) fn feature(self) -> Option<&'static str> {
        match self {
            Self::Message => None,
            Self::Profile => Some("urn:xmpp:http:upload:purpose:0#profile"),
            Self::Ephemeral(_) => Some("urn:xmpp:http:upload:purpose:0#ephemeral"),
            Self::Permanent => Some("urn:xmpp:http:upload:purpose:0#permanent"),
        }
    }

    fn read(purpose: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(match purpose.name() {
            "message" => Self::Message,
            "profile" => Self::Profile,
            "ephemeral" => Self::Ephemeral(purpose.required::<Timestamp>("expire-before")?.into()),
            "permanent" => Self::Permanent,
            other => return Err(PayloadError::new(format!("<{other}/> is not a purpose"))),
        })
    }

    fn write(self) -> Option<Element> {
        let (_, name) = self.feature()?.split_once('#')?;
        let expiry = match self {
            Self::Ephemeral(time) => Some(Timestamp::from(time).to_string()),
            _ => None,
        };
        Some(Element::new(name, NS_PURPOSE).with_optional_attr("expire-before", expiry))
    }
}

/// Where to put a file, and where it can then be had. `Debug` shows neither.
#[derive(Clone, Eq, PartialEq)]
pub struct Slot {
    put: String,
    get: String,
    headers: Vec<(&'static str, String)>,
}

impl Slot {
    /// A slot with these URLs.
    pub fn new(upload_url: impl Into<String>, download_url: impl Into<String>) -> Self {
        Self {
            put: upload_url.into(),
            get: download_url.into(),
            headers: Vec::new(),
        }
    }

    /// Adds a header, without line breaks. Any but `Authorization`, `Cookie` and `Expires` is
    /// left out.
    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        let name = one_line(name);
        let mut allowed = ["Authorization", "Cookie", "Expires"].into_iter();
        if let Some(name) = allowed.find(|allowed| allowed.eq_ignore_ascii_case(&name)) {
            self.headers.push((name, one_line(value)));
        }
        self
    }

    /// Where to `PUT` the file.
    pub fn upload_url(&self) -> &str {
        &self.put
    }

    /// Where anyone can `GET` it.
    pub fn download_url(&self) -> &str {
        &self.get
    }

    /// The headers that the `PUT` needs, in order.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        let headers = self.headers.iter();
        headers.map(|(name, value)| (*name, value.as_str()))
    }
}

impl Payload for Slot {
    const NAME: &str = "slot";
    const NS: &str = NS;

    fn read(slot: ElementRef<'_>) -> Result<Self, PayloadError> {
        let (put, get) = (
            slot.required_child("put", NS)?,
            slot.required_child("get", NS)?,
        );
        let urls = Self::new(
            put.required::<String>("url")?,
            get.required::<String>("url")?,
        );
        Ok(put.children_named("header", NS).fold(urls, |slot, header| {
            slot.with_header(header.attr("name").unwrap_or_default(), &header.text())
        }))
    }
}

impl From<Slot> for Element {
    fn from(slot: Slot) -> Self {
        let headers = slot.headers().map(|(name, value)| {
            let header = Self::new("header", NS).with_attr("name", name);
            header.with_text(value)
        });
        let put = Self::new("put", NS).with_attr("url", &slot.put);
        Self::new("slot", NS)
            .with_child(put.with_children(headers))
            .with_child(Self::new("get", NS).with_attr("url", &slot.get))
    }
}

impl fmt::Debug for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Slot").finish_non_exhaustive()
    }
}

fn one_line(text: &str) -> String {
    text.trim()
        .replace(|c: char| c.is_control() && c != '\t', "")
}
