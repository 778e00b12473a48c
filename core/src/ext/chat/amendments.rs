//! Corrections (XEP-0308) and retractions (XEP-0424).

use std::time::SystemTime;

use super::{Author, Error, Fallback, NS_CORRECTION, NS_RETRACTION, Reference};
use crate::ext::date::Timestamp;
use crate::stanza::{Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

id_payload! {
    /// Marks a message as the correction of the one with this id. Reading it checks nothing.
    Replace, "replace", NS_CORRECTION
}

id_payload! {
    /// Takes back the message with this id. Reading it checks nothing.
    Retract, "retract", NS_RETRACTION
}

/// What an archive puts in the place of a retracted message's content.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Tombstone {
    retraction_id: Option<String>,
    stamp: Option<SystemTime>,
}

impl Tombstone {
    /// For the retraction with this id, made at this time.
    pub fn new(retraction_id: impl Into<String>, stamp: SystemTime) -> Self {
        Self {
            retraction_id: Some(retraction_id.into()),
            stamp: Some(stamp),
        }
    }

    /// The id of the message that retracted it.
    pub fn retraction_id(&self) -> Option<&str> {
        self.retraction_id.as_deref()
    }

    /// When it was retracted.
    pub fn stamp(&self) -> Option<SystemTime> {
        self.stamp
    }
}

impl Payload for Tombstone {
    const NAME: &str = "retracted";
    const NS: &str = NS_RETRACTION;

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            retraction_id: element.optional("id")?,
            stamp: element.optional::<Timestamp>("stamp")?.map(Into::into),
        })
    }
}

impl From<Tombstone> for Element {
    fn from(tombstone: Tombstone) -> Self {
        let stamp = tombstone
            .stamp
            .map(|stamp| Timestamp::from(stamp).to_string());
        Self::new("retracted", NS_RETRACTION)
            .with_optional_attr("id", tombstone.retraction_id)
            .with_optional_attr("stamp", stamp)
    }
}

impl Reference {
    /// The message that replaces this one of ours. Add again any payload that should stay.
    pub fn correct(&self, body: impl AsRef<str>) -> Result<Message, Error> {
        let id = self.own(self.id())?;
        Ok(self.follow_up(Replace::new(id)).with_body(body))
    }

    /// The message that asks everyone to remove this one of ours. Nothing forces them to.
    pub fn retract(&self) -> Result<Message, Error> {
        let id = self.own(match self.is_group_chat() {
            true => self.stanza_id().or(self.0.origin_id.as_deref()),
            false => self.id(),
        })?;
        let retraction = self.stored_follow_up(Retract::new(id));
        Ok(retraction
            .with_body("/me took back a message.")
            .with_child(Fallback::new(NS_RETRACTION)))
    }

    pub(super) fn is_corrected_by(&self, correction: &Self, id: &str) -> bool {
        self.yields_to(correction) && self.has_senders_id(id)
    }

    pub(super) fn is_retracted_by(&self, retraction: &Self, id: &str) -> bool {
        let is_named = match self.stanza_id() {
            Some(stanza_id) if self.is_group_chat() => stanza_id == id,
            _ => self.has_senders_id(id),
        };
        // Where a room hides real addresses, XEP-0424 accepts nothing less than an occupant id.
        is_named && self.yields_to(retraction) && !matches!(self.author(), Some(Author::Stay(_)))
    }

    /// Any server could have written an amendment that is not encrypted, or made one of a message
    /// whose body alone is.
    pub(super) fn yields_to(&self, amendment: &Self) -> bool {
        let protection = |it: &Self| (it.is_encrypted(), it.is_encrypted() && !it.0.is_body_only);
        self.has_author_of(amendment) && protection(amendment) >= protection(self)
    }

    fn own<'a>(&self, id: Option<&'a str>) -> Result<&'a str, Error> {
        match self.is_own() {
            true => id.ok_or(Error::NoId),
            false => Err(Error::NotOurs),
        }
    }
}
