//! One module for each XEP: its payloads, operations, state and events.
//!
//! The modules use their names alike, so import the module and write `roster::Fetch`.
//!
//! | Name | Is |
//! | --- | --- |
//! | `NS`, `NS_*` | a namespace or a feature |
//! | a verb, such as `muc::Join` | an [`Operation`](crate::dispatch::Operation), which does nothing until it is run |
//! | `Fetch`, `Fetch*` | an operation that gets something from another entity |
//! | `Lookup` | an operation that answers from what is known already, where it can |
//! | the module's subject, such as `muc::Rooms` | the [`Extension`](crate::dispatch::Extension) that keeps its state |
//! | `Responder` | an extension that only answers a query |
//! | `Event` | what the extension reports; find it with [`Event::get`](crate::Event::get) |
//! | `Error` | the module's own failures; its variant `Session` holds a [`tercet::Error`](crate::Error) |
//! | `with_*` | an option, set on a value that is being built |
//!
//! A [`Payload`](crate::stanza::Payload) is read with a stanza's `get` and written with `with_child`.
//! Reading one never checks who sent it: the operations and extensions do.

#[macro_use]
mod entity_query;
#[macro_use]
mod small_payloads;

mod audience;
pub mod avatar;
pub mod blocking;
pub mod bob;
pub mod bookmarks;
mod broadcast;
#[cfg(feature = "jingle")]
pub mod bytestream;
#[cfg(feature = "jingle")]
pub mod call;
pub mod caps;
pub mod carbons;
pub mod chat;
pub mod chat_states;
pub mod colour;
pub mod commands;
pub mod csi;
pub mod date;
pub mod delay;
pub mod delegation;
pub mod disco;
pub mod escaping;
pub mod external_services;
pub mod files;
pub mod forms;
pub mod forward;
pub mod gateway;
pub(crate) mod groups;
pub mod hashes;
pub mod hats;
pub mod hints;
pub mod idle;
pub mod ids;
#[cfg(feature = "jingle")]
pub mod jingle;
pub mod last_activity;
pub mod mam;
#[cfg(feature = "mix")]
pub mod mix;
pub mod muc;
pub mod nick;
pub mod notify;
pub mod occupant_id;
pub mod offline;
pub mod oob;
pub mod paging;
pub mod ping;
pub mod presence;
pub mod private;
pub mod privilege;
pub mod pubsub;
pub mod push;
pub mod read_state;
pub mod receipts;
pub(crate) mod recent;
pub mod references;
pub mod register;
pub mod roster;
mod saved;
pub mod search;
pub mod spoiler;
pub mod styling;
mod text;
pub mod time;
#[cfg(feature = "jingle")]
pub mod transfer;
pub mod upload;
pub mod uri;
pub mod vcard;
pub mod vcard4;
pub mod version;

pub use audience::Audience;

use crate::dispatch::{Error, Session, Ticket};
use crate::stanza::{Address, Condition, Iq};

/// Sends `request` to `entity`, or without one to our server.
fn ask(session: &mut Session, entity: Option<Address>, request: Iq) -> Ticket<Result<Iq, Error>> {
    let entity = entity.unwrap_or_else(|| session.address().to_domain().into());
    session.request(request.with_recipient(entity))
}

/// Whether the other side refused because it lacks the protocol.
fn is_unsupported(error: &Error) -> bool {
    matches!(
        error.condition(),
        Some(Condition::ServiceUnavailable | Condition::FeatureNotImplemented)
    )
}

/// Reads `xml`, and checks that writing the payload gives the same element.
#[cfg(test)]
#[track_caller]
pub(crate) fn round_trip<P>(xml: &str) -> P
where
    P: crate::stanza::Payload + Clone + Into<crate::xml::Element>,
{
    let element: crate::xml::Element = xml.parse().unwrap();
    assert!(P::matches(element.view()));
    let payload = P::read(element.view()).unwrap();
    assert_eq!(payload.clone().into(), element);
    payload
}
