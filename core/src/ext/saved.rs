//! What several extensions write alike when a client is suspended.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::dispatch::NS_SAVED;
use crate::stanza::{self, PayloadError, Presence, Read};
use crate::xml::{Element, ElementRef};

/// An element called `name` that holds `presence`.
pub(super) fn presence(name: &str, presence: &Presence) -> Element {
    Element::new(name, NS_SAVED).with_child(presence.clone())
}

pub(super) fn read_presence(parent: ElementRef<'_>) -> Result<Presence, PayloadError> {
    let element = parent.required_child("presence", stanza::NS)?.to_element();
    Presence::try_from(element).map_err(|error| PayloadError::new(error.to_string()))
}

/// In milliseconds since 1970.
pub(super) fn time(time: SystemTime) -> String {
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    since.as_millis().to_string()
}

pub(super) fn read_time(
    element: ElementRef<'_>,
    name: &str,
) -> Result<Option<SystemTime>, PayloadError> {
    let millis = element.optional(name)?;
    Ok(millis.and_then(|it| UNIX_EPOCH.checked_add(Duration::from_millis(it))))
}
