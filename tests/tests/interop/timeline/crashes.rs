//! A device is killed, or its disk is full, while it catches up with encrypted messages.
//!
//! That device is this binary again, with `TERCET_TEST_DEVICE` set.

use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fs, thread};

use tercet::omemo::{self, Omemo, StoreError, ThisDevice, Transaction, Version};
use tercet::timeline::store::{Batch, Query, Reply, Snapshot, Written};
use tercet::timeline::{self, CatchUp, Search};
use tercet::{BareAddress, Message, Presence};
use tercet_std::Client;
use tercet_tests::events::wait_for;
use tercet_tests::process::Process;
use tercet_tests::{Account, Peer, Server, each_server, scratch_dir};

use super::{configure, connect, device, failure, stores, texts};

each_server!(
    a_kill_at_any_storage_step_loses_no_text_and_shows_none_twice,
    a_full_disk_is_an_error_and_consumes_no_key,
);

fn a_kill_at_any_storage_step_loses_no_text_and_shows_none_twice(server: Server) {
    play_the_device_if_asked();
    // On Prosody the catch-up then takes several pages.
    let own_peer = (server == Server::Prosody).then(|| {
        let setup = server.private();
        setup.with_config("max_archive_query_results = 3").start()
    });
    let peer = own_peer.as_ref().unwrap_or_else(|| server.shared());
    let senders = Senders::new(peer);
    // The two stores work side by side, so each has its own count.
    for store in [TIMELINE, KEYS] {
        for step in 0.. {
            let (account, directory) = senders.write_to_a_new_device(peer);
            let mut child = spawn(
                &account,
                &directory,
                &format!("{store} {step}"),
                "unlimited",
            );
            let line = child.line_with(REPORT);
            child.signal("KILL");
            assert_eq!(child.wait().signal(), Some(9));
            println!("{line}");
            senders.assert_all_is_read(&account, &directory);
            if line != format!("{REPORT}at {store} {step}") {
                assert!(line.ends_with("done") && step >= 4, "{step}: {line}");
                break;
            }
        }
    }
}

/// A limit on the size of files stands in for a full disk, since anybody may set one.
fn a_full_disk_is_an_error_and_consumes_no_key(server: Server) {
    play_the_device_if_asked();
    let (peer, senders) = (server.shared(), Senders::new(server.shared()));
    for has_room_for_keys in [false, true] {
        let (account, directory) = senders.write_to_a_new_device(peer);
        let (mut kib, mut cause) = (1, "disk");
        if has_room_for_keys {
            // Pages that the send queue has freed would leave room in a file that cannot grow.
            let file = directory.join("timeline.db");
            let database = rusqlite::Connection::open(&file).unwrap();
            database.execute_batch("VACUUM").unwrap();
            let size = fs::metadata(file).unwrap().len();
            (kib, cause) = (size / 1024, "timeline.db");
        }
        let mut child = spawn(&account, &directory, "never", &kib.to_string());
        let line = child.line_with(REPORT);
        assert!(
            line.contains("failed") && line.contains(cause),
            "{kib} KiB: {line}"
        );
        child.signal("KILL");
        child.wait();
        senders.assert_all_is_read(&account, &directory);
    }
}

/// One for each version of OMEMO.
struct Senders([Client; 2]);

impl Senders {
    fn new(peer: &Peer) -> Self {
        Self([Version::Omemo2, Version::Legacy].map(|version| {
            let omemo = Omemo::new(omemo::MemoryStore::new(), "sender").with_only(version);
            let account = peer.account("kit");
            let client = connect(&account, account.config().with_extension(omemo));
            client.run(ThisDevice).unwrap();
            client.send(Presence::available()).unwrap().wait().unwrap();
            client
        }))
    }

    /// The first messages are only in the archive, and the others in offline storage as well.
    fn write_to_a_new_device(&self, peer: &Peer) -> (Account, PathBuf) {
        let (account, directory) = (peer.account("ada"), scratch_dir("device"));
        let ada = connect(&account, device(&account, &directory));
        ada.run(ThisDevice).unwrap();
        ada.run(CatchUp::all()).unwrap();
        // So that the timeline's file is the larger one.
        let note = timeline::SendMessage::text(account.address(), ".".repeat(100_000));
        let note = ada.run(note).unwrap();
        ada.run(timeline::AwaitSent::new(&note)).unwrap();
        ada.close();

        let say = |text: &str| {
            for sender in &self.0 {
                let message = Message::chat(account.address(), text);
                sender.run(omemo::SendMessage::new(message)).unwrap();
            }
        };
        let phone = account.connect_std();
        phone.send(Presence::available()).unwrap().wait().unwrap();
        say("one");
        say("two");
        for _ in 0..4 {
            wait_for(&phone, |it| {
                matches!(it, tercet::Event::Message(_)).then_some(())
            });
        }
        phone.close();
        say("three");
        // It fits into no page that the file has already.
        say(&format!("four{}", ".".repeat(9000)));
        (account, directory)
    }

    /// Starts the device again. Its sessions have to work in both directions, too.
    #[track_caller]
    fn assert_all_is_read(&self, account: &Account, directory: &Path) {
        let ada = connect(account, device(account, directory));
        ada.run(CatchUp::all()).unwrap();
        for sender in &self.0 {
            let kit = sender.address().to_bare();
            let all = texts(&ada, &kit).join(" ");
            assert_eq!(all.trim_end_matches('.'), "one two three four");
            let answer = format!("from {}", account.user());
            ada.run(timeline::SendMessage::text(&kit, &answer)).unwrap();
        }
        assert_eq!(ada.run(Search::new("two")).unwrap().len(), 2);
        for sender in &self.0 {
            let answer = wait_for(sender, |event| match event.get() {
                Some(omemo::Event::Message(it)) => it.message().body().map(String::from),
                _ => None,
            });
            assert_eq!(answer, format!("from {}", account.user()));
        }
        ada.close();
    }
}

fn spawn(account: &Account, directory: &Path, step: &str, kib: &str) -> Process {
    let settings = [
        step,
        account.address().as_str(),
        account.password(),
        &account.endpoint().port().to_string(),
        account.ca_file().to_str().unwrap(),
        directory.to_str().unwrap(),
    ];
    Process::spawn(
        Command::new("bash")
            .args(["-c", "trap '' XFSZ; ulimit -f $0; exec \"$@\"", kib])
            .arg(env::current_exe().unwrap())
            .arg(thread::current().name().unwrap())
            .args(["--exact", "--ignored", "--nocapture"])
            .env(DEVICE, settings.join("\n")),
    )
}

/// Catches up, reports where it has stopped, and waits to be killed.
fn play_the_device_if_asked() {
    let Ok(settings) = env::var(DEVICE) else {
        return;
    };
    let [step, address, password, port, ca_file, directory] = Vec::from_iter(settings.lines())[..]
    else {
        panic!("{settings}");
    };
    let account = Account::new(address, password, port.parse().unwrap(), ca_file.as_ref());
    let (keys, history) = stores(directory.as_ref());
    let steps = |store| {
        let (taken, last) = (AtomicUsize::new(0), step.into());
        Arc::new(Steps { store, taken, last })
    };
    let config = configure(
        &account,
        Watched(keys, steps(KEYS)),
        Watched(history, steps(TIMELINE)),
    );
    let client = connect(&account, config);
    thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            if let Some(error) = client.events().find_map(|it| failure(&it)) {
                stop(&format!("failed: {error}"));
            }
        });
        if let Err(error) = client.run(CatchUp::all()) {
            stop(&format!("failed: {error}"));
        }
        client.close();
        // A failure may still be among the events.
        watcher.join().unwrap();
        stop("done");
    })
}

fn stop(place: &str) -> ! {
    println!("\n{REPORT}{place}");
    loop {
        thread::park();
    }
}

/// Counts the moments before and after each write to one store. A read changes nothing that a
/// kill leaves.
struct Steps {
    store: &'static str,
    taken: AtomicUsize,
    /// A store's name and a number.
    last: String,
}

impl Steps {
    fn take(&self) {
        let number = self.taken.fetch_add(1, Ordering::SeqCst);
        if format!("{} {number}", self.store) == self.last {
            stop(&format!("at {}", self.last));
        }
    }
}

struct Watched<T>(T, Arc<Steps>);

impl<T: timeline::Store> timeline::Store for Watched<T> {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        self.0.read(queries, reply);
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        self.1.take();
        self.0.write(batch, reply);
        self.1.take();
    }
}

impl<T: omemo::Store> omemo::Store for Watched<T> {
    fn begin(&self, account: &BareAddress) -> Result<Box<dyn Transaction + '_>, StoreError> {
        Ok(Box::new(Watched(self.0.begin(account)?, self.1.clone())))
    }
}

impl Transaction for Watched<Box<dyn Transaction + '_>> {
    fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.0.read(key)
    }

    fn keys(&mut self, prefix: &str) -> Result<Vec<String>, StoreError> {
        self.0.keys(prefix)
    }

    fn commit(self: Box<Self>, changes: &[(&str, Option<&[u8]>)]) -> Result<(), StoreError> {
        if changes.is_empty() {
            return self.0.commit(changes);
        }
        self.1.take();
        self.0.commit(changes).inspect(|()| self.1.take())
    }
}

const TIMELINE: &str = "timeline";
const KEYS: &str = "keys";
const DEVICE: &str = "TERCET_TEST_DEVICE";
const REPORT: &str = "STOPPED ";
