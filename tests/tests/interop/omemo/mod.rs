//! OMEMO through real servers, with other implementations and among our own devices.

mod chatting;
mod converse;
pub(crate) mod devices;
mod example;
mod profanity;
pub(crate) mod python;
mod qxmpp;

use std::path::PathBuf;

use tercet::client::Config;
use tercet::dispatch::Operation;
use tercet::ext::carbons;
use tercet::omemo::{
    self, Decrypted, Device, Encrypted, Fingerprint, Omemo, SendMessage, ThisDevice,
};
use tercet::{BareAddress, Event, Message, Presence};
use tercet_std::{Client, Options};
use tercet_store::SqliteOmemoStore;
use tercet_tests::{Account, PATIENCE, scratch_dir};

/// One of our devices, with its keys in a file.
struct Ours {
    client: Client,
    device: Device,
    account: Account,
    keys: PathBuf,
    adjust: fn(Omemo) -> Omemo,
    extend: fn(Config) -> Config,
}

impl Ours {
    fn new(account: &Account) -> Self {
        Self::adjusted(account, |omemo| omemo)
    }

    fn adjusted(account: &Account, adjust: fn(Omemo) -> Omemo) -> Self {
        Self::extended(account, adjust, |config| config)
    }

    fn extended(
        account: &Account,
        adjust: fn(Omemo) -> Omemo,
        extend: fn(Config) -> Config,
    ) -> Self {
        Self::connect(
            account,
            scratch_dir("omemo").join("omemo.db"),
            adjust,
            extend,
        )
        .available()
    }

    fn connect(
        account: &Account,
        keys: PathBuf,
        adjust: fn(Omemo) -> Omemo,
        extend: fn(Config) -> Config,
    ) -> Self {
        let omemo = adjust(Omemo::new(SqliteOmemoStore::open(&keys).unwrap(), "Tercet"));
        let config = extend(account.config().with_extension(omemo))
            .with_extension(carbons::Carbons::new().with_enabled(true));
        let client = Client::connect(config, Options::new().with_tls(account.tls())).unwrap();
        Self {
            device: client.run(ThisDevice).unwrap(),
            client,
            account: account.clone(),
            keys,
            adjust,
            extend,
        }
    }

    fn available(self) -> Self {
        self.client
            .send(Presence::available())
            .unwrap()
            .wait()
            .unwrap();
        self
    }

    /// The same device after a restart, not yet available.
    fn restart(self) -> Self {
        self.client.close();
        let restarted = Self::connect(&self.account, self.keys, self.adjust, self.extend);
        assert_eq!(restarted.device, self.device);
        restarted
    }

    fn address(&self) -> &BareAddress {
        self.account.address()
    }

    fn key(&self) -> Fingerprint {
        self.device.fingerprint().unwrap()
    }

    #[track_caller]
    fn run<O: Operation<Error: std::fmt::Debug>>(&self, operation: O) -> O::Output {
        self.client.run(operation).unwrap()
    }

    #[track_caller]
    fn say(&self, to: &BareAddress, text: &str) -> Encrypted {
        self.run(SendMessage::new(Message::chat(to, text)))
    }

    /// Skips events until `pick` takes one.
    #[track_caller]
    fn wait<T>(&self, mut pick: impl FnMut(&omemo::Event) -> Option<T>) -> T {
        loop {
            let event = self
                .client
                .recv_timeout(PATIENCE)
                .expect("no such event came");
            match (&event, event.get()) {
                (Event::Message(plain), _) => assert!(plain.body().is_none(), "{plain}"),
                (_, Some(omemo::Event::Failed(error))) => panic!("{error}"),
                (_, Some(news)) => match pick(news) {
                    Some(picked) => return picked,
                    None => continue,
                },
                _ => {}
            }
        }
    }

    /// The next message that was encrypted for this device, which must say `text`.
    #[track_caller]
    fn hear(&self, text: &str) -> Decrypted {
        let decrypted = self.wait(|event| match event {
            omemo::Event::Message(decrypted) => Some(decrypted.clone()),
            omemo::Event::Undecryptable(failed) if !is_for_others(failed) => panic!("{failed:?}"),
            _ => None,
        });
        assert_eq!(decrypted.message().body(), Some(text));
        *decrypted
    }
}

fn is_for_others(failed: &omemo::Undecryptable) -> bool {
    matches!(
        failed.error(),
        omemo::Error::Undecryptable(omemo::Failure::NotForThisDevice)
    )
}
