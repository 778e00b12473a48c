//! The timeline on SQLite, with OMEMO, through real servers.

mod crashes;
mod devices;
mod example;

use std::path::Path;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tercet::client::Config;
use tercet::dispatch::path;
use tercet::omemo::{self, Omemo};
use tercet::timeline::{self, Entry, Load, Timeline};
use tercet::{Address, Event};
use tercet_std::{Client, Options};
use tercet_store::{SqliteOmemoStore, SqliteTimelineStore};
use tercet_tests::Account;

fn stores(directory: &Path) -> (SqliteOmemoStore, SqliteTimelineStore) {
    (
        SqliteOmemoStore::open(directory.join("omemo.db")).unwrap(),
        SqliteTimelineStore::open(directory.join("timeline.db")).unwrap(),
    )
}

fn configure(account: &Account, keys: impl omemo::Store, history: impl timeline::Store) -> Config {
    (account.config().with_extension(Omemo::new(keys, "Tercet")))
        .with_timeline(Timeline::new(history))
}

/// The device whose files are in `directory`.
fn device(account: &Account, directory: &Path) -> Config {
    let (keys, history) = stores(directory);
    configure(account, keys, history)
}

#[track_caller]
fn connect(account: &Account, config: Config) -> Client {
    Client::connect(config, Options::new().with_tls(account.tls())).unwrap()
}

fn failure(event: &Event) -> Option<String> {
    match (event.get(), event.get(), event.get()) {
        (Some(path::Event::StoreFailed(error)), ..) => Some(error.to_string()),
        (_, Some(timeline::Event::Failed(error)), _) => Some(error.to_string()),
        (.., Some(omemo::Event::Failed(error))) => Some(error.to_string()),
        _ => None,
    }
}

/// What is stored of a conversation. No failure may have been reported until now.
#[track_caller]
fn entries(client: &Client, conversation: &Address) -> Vec<Entry> {
    loop {
        match client.recv_timeout(Duration::ZERO) {
            Ok(event) => assert_eq!(failure(&event), None),
            Err(RecvTimeoutError::Timeout) => break,
            Err(error) => panic!("{error}"),
        }
    }
    let page = client.run(Load::last(conversation).with_archive(false));
    page.unwrap().into_entries()
}

#[track_caller]
fn texts(client: &Client, conversation: &Address) -> Vec<String> {
    let text = |it: &Entry| it.text().map_or(format!("{:?}", it.kind()), String::from);
    entries(client, conversation).iter().map(text).collect()
}
