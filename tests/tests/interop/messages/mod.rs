//! Messages and the archive, against Prosody, ejabberd and slixmpp.

mod archive;
mod chats;
mod together;

use tercet::ext::chat::{Chats, Entry, Event};
use tercet::ext::chat_states::ChatStates;
use tercet::ext::receipts::Receipts;
use tercet_std::Client;
use tercet_tests::Account;
use tercet_tests::events::wait_for;

fn chatter(account: &Account) -> Client {
    let config = account.config().with_extension(Chats::new());
    let config = config
        .with_extension(Receipts::new())
        .with_extension(ChatStates::new());
    crate::contacts::online_with(account, config)
}

#[track_caller]
fn hear(client: &Client, text: &str) -> Entry {
    wait_for(client, |event| match event.get() {
        Some(Event::Message(entry)) if entry.text().as_deref() == Some(text) => Some(entry.clone()),
        _ => None,
    })
}
