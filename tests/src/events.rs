//! Waiting for what a client reports.

use std::time::Instant;

use tercet::{Event, Message};
use tercet_std::Client;

use crate::PATIENCE;

/// Skips events until `pick` takes one.
#[track_caller]
pub fn wait_for<T>(client: &Client, mut pick: impl FnMut(&Event) -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        let event = client.recv_timeout(left).expect("the event did not come");
        if let Some(picked) = pick(&event) {
            return picked;
        }
    }
}

/// Skips events until an extension's event of type `E` satisfies `is_wanted`.
#[track_caller]
pub fn news<E: Clone + 'static>(client: &Client, is_wanted: impl Fn(&E) -> bool) -> E {
    wait_for(client, |event| {
        event.get().filter(|it| is_wanted(it)).cloned()
    })
}

/// Skips events until a message with this body.
#[track_caller]
pub fn hear(client: &Client, body: &str) -> Message {
    wait_for(client, |event| match event {
        Event::Message(it) if it.body() == Some(body) => Some(it.clone()),
        _ => None,
    })
}
