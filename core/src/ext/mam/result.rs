//! What an archive sends back.

use std::any::Any;
use std::sync::Arc;
use std::time::SystemTime;

use super::NS;
use crate::dispatch::Context;
use crate::dispatch::path::{Arrival, Route};
use crate::ext::delay::Delay;
use crate::ext::forward::{self, Forwarded};
use crate::ext::paging::Summary;
use crate::stanza::{BareAddress, Message, Payload, PayloadError, Read, parse_bool};
use crate::xml::{Element, ElementRef};

/// One entry of an archive.
#[derive(Clone, Debug)]
pub struct Archived {
    id: String,
    query_id: Option<String>,
    pub(super) archive: Option<BareAddress>,
    stamp: Option<SystemTime>,
    pub(super) message: Option<Message>,
    notes: Vec<Arc<dyn Any + Send + Sync>>,
    /// There if it is encrypted, and a cipher has had it.
    pub(super) opened: Option<Box<Arrival>>,
}

impl Archived {
    /// An entry as an archive sends it. `message` is `None` for one that was removed.
    pub fn new(id: impl Into<String>, stamp: SystemTime, message: Option<Message>) -> Self {
        Self {
            id: id.into(),
            query_id: None,
            archive: None,
            stamp: Some(stamp),
            message,
            notes: Vec::new(),
            opened: None,
        }
    }

    /// Names the query that this answers.
    pub fn with_query_id(mut self, id: impl Into<String>) -> Self {
        self.query_id = Some(id.into());
        self
    }

    /// Its id in the archive, which is also the live message's stanza id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The query that this answers.
    pub fn query_id(&self) -> Option<&str> {
        self.query_id.as_deref()
    }

    /// The account or room that it verifiably came from. An entry that was merely read from a
    /// stanza has none.
    pub fn archive(&self) -> Option<&BareAddress> {
        self.archive.as_ref()
    }

    /// When the archive got the message.
    pub fn stamp(&self) -> Option<SystemTime> {
        self.stamp
    }

    /// The message. There is none if the archive has removed it, if it is not a valid stanza, or
    /// if a room presents it as coming from outside the room.
    pub fn message(&self) -> Option<&Message> {
        self.message.as_ref()
    }

    /// Takes the message.
    pub fn into_message(self) -> Option<Message> {
        self.message
    }

    /// Replaces the message, as a [`Hook`](super::Hook) may.
    pub fn set_message(&mut self, message: Option<Message>) {
        self.message = message;
    }

    /// What a cipher or a [`Hook`](super::Hook) has found out about the message. No peer can set this.
    pub fn note<T: Any>(&self) -> Option<&T> {
        let own = self.notes.iter().rev().find_map(|note| note.downcast_ref());
        own.or_else(|| self.opened.as_ref()?.note())
    }

    /// Attaches a finding, to be read with [`note`](Self::note).
    pub fn add_note(&mut self, note: impl Any + Send + Sync) {
        self.notes.push(Arc::new(note));
    }

    /// Its message as the [path](crate::dispatch::path) knows it: identified and, if a query has
    /// decrypted it, with its plaintext.
    pub(crate) fn to_arrival(&self, cx: &mut Context) -> Option<Arrival> {
        if let Some(opened) = &self.opened {
            return Some(Arrival::clone(opened));
        }
        let mut arrival = Arrival::kept(cx, self.message.clone()?, Route::Archive);
        if let Some(stamp) = self.stamp {
            arrival = arrival.with_stamp(stamp);
        }
        if let Some(archive) = &self.archive {
            arrival = arrival.with_archive(archive.clone(), &self.id);
        }
        Some(cx.identify(arrival))
    }

    /// Says that the application is about to have it.
    pub(super) fn hand_over(&self, cx: &mut Context) {
        if (self.opened.is_some() || cx.has_store())
            && let Some(arrival) = self.to_arrival(cx)
        {
            cx.hand_over(arrival);
        }
    }
}

/// Notes are not compared.
impl PartialEq for Archived {
    fn eq(&self, other: &Self) -> bool {
        (&self.id, &self.query_id, &self.archive) == (&other.id, &other.query_id, &other.archive)
            && (self.stamp, &self.message) == (other.stamp, &other.message)
    }
}

impl Eq for Archived {}

impl Payload for Archived {
    const NAME: &str = "result";
    const NS: &str = NS;

    fn read(result: ElementRef<'_>) -> Result<Self, PayloadError> {
        let forwarded = result.required_child("forwarded", forward::NS)?;
        let delay = Delay::find(forwarded).ok().flatten();
        Ok(Self {
            id: result.required("id")?,
            query_id: result.attr("queryid").map(Into::into),
            archive: None,
            stamp: delay.map(|delay| delay.stamp()),
            // One bad message, which a stranger may have sent, must not block the archive.
            message: Forwarded::read(forwarded)
                .ok()
                .and_then(Forwarded::into_message),
            notes: Vec::new(),
            opened: None,
        })
    }
}

impl From<Archived> for Element {
    fn from(archived: Archived) -> Self {
        let mut forwarded = archived.message.map(Forwarded::new).unwrap_or_default();
        if let Some(stamp) = archived.stamp {
            forwarded = forwarded.with_delay(Delay::new(stamp));
        }
        Self::new("result", NS)
            .with_optional_attr("queryid", archived.query_id)
            .with_attr("id", archived.id)
            .with_child(forwarded)
    }
}

/// The end of a page.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Fin {
    summary: Summary,
    is_complete: bool,
    is_stable: bool,
}

impl Fin {
    /// Ends a stable page. `is_complete` says that none follows in the query's direction.
    pub fn new(summary: Summary, is_complete: bool) -> Self {
        Self {
            summary,
            is_complete,
            is_stable: true,
        }
    }

    /// Where the page lies.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Whether this is the last page in the query's direction.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Whether the same query will give the same entries later.
    pub fn is_stable(&self) -> bool {
        self.is_stable
    }
}

impl Payload for Fin {
    const NAME: &str = "fin";
    const NS: &str = NS;

    fn read(fin: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            summary: Summary::find(fin)?.unwrap_or_default(),
            is_complete: fin.flag("complete"),
            is_stable: fin.attr("stable").and_then(parse_bool).unwrap_or(true),
        })
    }
}

impl From<Fin> for Element {
    fn from(fin: Fin) -> Self {
        Self::new("fin", NS)
            .with_optional_attr("complete", fin.is_complete.then_some("true"))
            .with_optional_attr("stable", (!fin.is_stable).then_some("false"))
            .with_child(fin.summary)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ext::round_trip;

    #[test]
    fn results_are_read_and_written() {
        let archived: Archived = round_trip(
            "<result xmlns='urn:xmpp:mam:2' queryid='q' id='7'>\
             <forwarded xmlns='urn:xmpp:forward:0'>\
             <delay xmlns='urn:xmpp:delay' stamp='1970-01-01T00:00:00Z'/>\
             <message xmlns='jabber:client'><body>Hi</body></message></forwarded></result>",
        );
        assert_eq!(archived.stamp(), Some(SystemTime::UNIX_EPOCH));
        assert_eq!(archived.archive(), None);
        let fin: Fin = round_trip(
            "<fin xmlns='urn:xmpp:mam:2' complete='true' stable='false'>\
             <set xmlns='http://jabber.org/protocol/rsm'><count>0</count></set></fin>",
        );
        assert!(fin.is_complete() && !fin.is_stable());
    }
}
