//! What the tests with real applications share.

use std::any::Any;

use serde_json::Value;
use tercet::ext::Audience;
use tercet::ext::chat::{self, Chats, Entry};
use tercet::ext::receipts::Receipts;
use tercet_tests::process::Process;
use tercet_tests::wait_until;

use super::*;

impl Ours {
    /// A device that follows its conversations.
    pub(super) fn chatting(account: &Account, adjust: fn(Omemo) -> Omemo) -> Self {
        Self::extended(account, adjust, |config| {
            let receipts = Receipts::new().with_audience(Audience::everyone());
            config.with_extension(Chats::new()).with_extension(receipts)
        })
    }

    /// Skips events until `pick` takes one of its type.
    #[track_caller]
    pub(super) fn next<E: Any, T>(&self, mut pick: impl FnMut(&E) -> Option<T>) -> T {
        loop {
            let event = self.client.recv_timeout(PATIENCE);
            let event = event.expect("no such event came");
            if let Some(omemo::Event::Undecryptable(failed)) = event.get() {
                panic!("{failed:?}");
            }
            if let Some(picked) = event.get().and_then(&mut pick) {
                return picked;
            }
        }
    }

    /// Waits for `text` as a new, encrypted message.
    #[track_caller]
    pub(super) fn entry(&self, text: &str) -> Entry {
        let entry = self.next(|event| match event {
            chat::Event::Message(it) if it.text().as_deref() == Some(text) => Some(it.clone()),
            _ => None,
        });
        assert!(entry.reference().is_encrypted());
        entry
    }

    #[track_caller]
    pub(super) fn see_correction(&self, of: &Entry, text: &str) {
        let (original, entry) = self.next(|event| match event {
            chat::Event::Corrected {
                original, entry, ..
            } if entry.is_live() => Some((original.clone(), entry.clone())),
            chat::Event::Message(it) if it.is_live() => panic!("{it:?} is no correction"),
            _ => None,
        });
        assert_eq!((&original, &*entry.text().unwrap()), (of.reference(), text));
    }

    #[track_caller]
    pub(super) fn write(&self, to: &BareAddress, text: &str) -> Entry {
        self.say(to, text);
        self.entry(text)
    }

    #[track_caller]
    pub(super) fn amend(&self, message: Result<Message, chat::Error>) {
        let sent = self.run(SendMessage::new(message.unwrap()));
        assert!(
            sent.skipped().is_empty() && sent.omitted().len() == 0,
            "{sent:?}"
        );
    }
}

/// Waits until `application` shows exactly as many messages as `expected` has, with those fields.
#[track_caller]
pub(super) fn await_chat(application: &mut Process, expected: Value) {
    let expected = expected.as_array().unwrap();
    wait_until(&format!("it shows {expected:?}"), || {
        application.send_line("show");
        let line = application.line_with("SHOWN ");
        let shown: Vec<Value> = serde_json::from_str(&line["SHOWN ".len()..]).unwrap();
        let has = |(shown, fields): (&Value, &Value)| {
            (fields.as_object().unwrap().iter()).all(|(name, value)| shown[name] == *value)
        };
        shown.len() == expected.len() && shown.iter().zip(expected).all(has)
    });
}
