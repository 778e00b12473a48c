//! What an archive says about itself.

use std::time::SystemTime;

use super::page::require_extended;
use super::{NS, addressed};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::date::Timestamp;
use crate::ext::forms::{self, Form};
use crate::stanza::{BareAddress, Iq, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The ends of an archive. The default is that of an empty one.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Metadata {
    first: Option<End>,
    last: Option<End>,
}

impl Metadata {
    /// For an archive with these oldest and newest entries.
    pub fn new(first: End, last: End) -> Self {
        Self {
            first: Some(first),
            last: Some(last),
        }
    }

    /// The oldest entry.
    pub fn first(&self) -> Option<&End> {
        self.first.as_ref()
    }

    /// The newest entry.
    pub fn last(&self) -> Option<&End> {
        self.last.as_ref()
    }
}

impl Payload for Metadata {
    const NAME: &str = "metadata";
    const NS: &str = NS;

    fn read(metadata: ElementRef<'_>) -> Result<Self, PayloadError> {
        let read = |end: ElementRef<'_>| {
            let time: Timestamp = end.required("timestamp")?;
            end.required("id")
                .map(|id: String| End::new(id, time.into()))
        };
        Ok(Self {
            first: metadata.child("start", NS).map(read).transpose()?,
            last: metadata.child("end", NS).map(read).transpose()?,
        })
    }
}

impl From<Metadata> for Element {
    fn from(metadata: Metadata) -> Self {
        let write = |name, End { id, stamp }| {
            Self::new(name, NS)
                .with_attr("id", id)
                .with_attr("timestamp", Timestamp::from(stamp).to_string())
        };
        Self::new("metadata", NS)
            .with_optional_child(metadata.first.map(|first| write("start", first)))
            .with_optional_child(metadata.last.map(|last| write("end", last)))
    }
}

/// The oldest or the newest entry of an archive.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct End {
    id: String,
    stamp: SystemTime,
}

impl End {
    /// The entry with this id and time.
    pub fn new(id: impl Into<String>, stamp: SystemTime) -> Self {
        Self {
            id: id.into(),
            stamp,
        }
    }

    /// Its id in the archive.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// When the archive got it.
    pub fn stamp(&self) -> SystemTime {
        self.stamp
    }
}

/// Gives the ends of an archive, or [`Error::Unsupported`].
#[derive(Clone, Debug, Default)]
pub struct FetchMetadata(Option<BareAddress>);

impl FetchMetadata {
    /// Asks our account's archive.
    pub fn new() -> Self {
        Self(None)
    }

    /// Asks a room's archive.
    pub fn room(room: impl Into<BareAddress>) -> Self {
        Self(Some(room.into()))
    }
}

impl Operation for FetchMetadata {
    type Output = Metadata;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Metadata, Error> {
        let own = session.address().to_bare();
        require_extended(session, self.0.as_ref().unwrap_or(&own)).await?;
        let request = addressed(Iq::new_get(Metadata::default()), self.0.as_ref());
        Ok(session.request(request).await?.require()?)
    }
}

/// Gives the filters that an archive offers.
#[derive(Clone, Debug, Default)]
pub struct FetchFields(Option<BareAddress>);

impl FetchFields {
    /// Asks our account's archive.
    pub fn new() -> Self {
        Self(None)
    }

    /// Asks a room's archive.
    pub fn room(room: impl Into<BareAddress>) -> Self {
        Self(Some(room.into()))
    }
}

impl Operation for FetchFields {
    type Output = Form;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Form, Error> {
        let request = addressed(Iq::new_get(Element::new("query", NS)), self.0.as_ref());
        let reply = session.request(request).await?;
        let query = reply.element().required_child("query", NS)?;
        Ok(Form::read(query.required_child("x", forms::NS)?)?)
    }
}
