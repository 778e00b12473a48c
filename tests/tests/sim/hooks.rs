//! Which hooks of an extension the engine calls.

use tercet::dispatch::{Context, Extension};
use tercet::testing::{Script, config};
use tercet::{Entity, Message};

struct Idle;

impl Extension for Idle {}

/// Counts messages, and hands each to an extension that keeps the default hook.
struct Counter(usize);

impl Extension for Counter {
    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        self.0 += 1;
        Idle.handle_message(cx, message)
    }
}

#[test]
fn a_hook_that_calls_a_default_one_still_sees_every_stanza() {
    let mut server = Script::online(config().with_extension(Counter(0)).with_extension(Idle));
    server.send("<message/><message/><message/>");
    assert_eq!(server.events().len(), 3);
    let seen = server.with(|client, _| client.extension::<Counter>().unwrap().0);
    assert_eq!(seen, 3);
}
