//! The tests that need a second process start this binary again, with `TERCET_TEST_ROLE` set.

use std::io::{BufRead as _, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;
use std::{env, fs};

use tempfile::TempDir;
use tercet::omemo::{Bundle, Transaction, Trust, Version};
use tercet::omemo::{DeviceList, Error, Failure, Keyring, MemoryStore, Store, StoreError};
use tercet::stanza::{Payload as _, Read as _};
use tercet::xml::Element;
use tercet::{BareAddress, Message, Rng};
use tercet_store::SqliteOmemoStore;

#[test]
fn records_are_kept_by_account_and_only_when_committed() {
    let directory = TempDir::new().unwrap();
    let store = SqliteOmemoStore::open(database(directory.path())).unwrap();
    let odd = "a%'; DROP TABLE records; --";
    let changes = [
        (odd, Some(&b"1"[..])),
        ("ab", Some(b"2")),
        ("b", Some(b"3")),
    ];
    store.begin(&ada()).unwrap().commit(&changes).unwrap();
    store
        .begin(&ada())
        .unwrap()
        .commit(&[("ab", None), ("b", Some(b"4"))])
        .unwrap();
    assert_eq!(store.begin(&bo()).unwrap().keys("").unwrap(), [""; 0]);

    let store = SqliteOmemoStore::open(database(directory.path())).unwrap();
    let mut transaction = store.begin(&ada()).unwrap();
    assert_eq!(transaction.keys("a").unwrap(), [odd]);
    assert_eq!(transaction.read("b").unwrap().unwrap(), b"4");
    assert_eq!(transaction.read("ab").unwrap(), None);
}

#[test]
fn a_replaced_secret_leaves_no_copy_in_the_files() {
    let directory = TempDir::new().unwrap();
    let store = SqliteOmemoStore::open(database(directory.path())).unwrap();
    let copies = || {
        let files = fs::read_dir(directory.path()).unwrap();
        let bytes: Vec<u8> = files
            .flat_map(|file| fs::read(file.unwrap().path()).unwrap())
            .collect();
        bytes
            .windows(7)
            .filter(|window| window == b"old key")
            .count()
    };
    store
        .begin(&ada())
        .unwrap()
        .commit(&[("k", Some(&b"old key".repeat(2000)))])
        .unwrap();
    assert!(copies() > 0);
    store
        .begin(&ada())
        .unwrap()
        .commit(&[("k", Some(b"new key"))])
        .unwrap();
    assert_eq!(copies(), 0);
}

/// The fixture is Bo's store. Of Ada's messages in each version, it has read only the second.
#[test]
fn version_1_of_the_format_still_opens_and_decrypts() {
    let (_directory, mut bos) = fixture();
    let messages = include_str!("../fixtures/omemo-1.messages").lines();
    let outcomes: Vec<_> = messages
        .map(|line| read(&mut bos, &line.parse().unwrap()))
        .collect();
    let expected = [
        Ok("one".to_owned()),
        Err(Failure::Duplicate),
        Ok("three".to_owned()),
    ];
    assert_eq!(outcomes, [expected.clone(), expected].concat());
    let [device] = &bos.devices(&ada()).unwrap()[..] else {
        panic!()
    };
    assert_eq!(device.trust(), Trust::Authenticated);
}

/// What python-omemo 2.1 published and wrote to the fixture's device, in both versions. Its
/// identity key has the sign bit set, which ours never has.
#[test]
fn what_another_implementation_wrote_is_understood() {
    let (_directory, mut bos) = fixture();
    let cy: BareAddress = "cy@example.org".parse().unwrap();
    let recording: Element = include_str!("../fixtures/python-omemo.xml")
        .trim()
        .parse()
        .unwrap();
    let fingerprint = recording.required("fingerprint").unwrap();
    let mut bodies = Vec::new();
    for child in recording.children() {
        if DeviceList::matches(child) {
            bos.set_devices(&cy, &DeviceList::read(child).unwrap())
                .unwrap();
        } else if Bundle::matches(child) {
            assert_eq!(Bundle::read(child).unwrap().fingerprint(), fingerprint);
        } else {
            let message = child.to_element().try_into().unwrap();
            let opened = bos.decrypt(&message, &cy, SystemTime::now()).unwrap();
            let decrypted = opened.decrypted().unwrap();
            assert_eq!(decrypted.fingerprint(), fingerprint);
            bodies.push(decrypted.message().body().unwrap().to_owned());
        }
    }
    assert_eq!(bodies, ["one", "two ü🦀", "one", "two ü🦀"]);
    assert_eq!(bos.devices(&cy).unwrap()[0].label(), Some("Cy’s laptop"));
}

#[test]
fn two_processes_on_one_store_never_use_the_same_key() {
    if let Some((directory, seed)) = role() {
        let mut adas = keyring(SqliteOmemoStore::open(database(&directory)).unwrap(), seed);
        return (0..40).for_each(|_| emit(&write(&mut adas, &bo(), "hello")));
    }
    let (directory, mut bos) = set_up();
    let children = [10, 11].map(|seed| spawn(directory.path(), seed));
    let messages: Vec<_> = children
        .into_iter()
        .flat_map(|mut child| finish(&mut child))
        .collect();
    assert_eq!(messages.len(), 80);
    for message in messages {
        // A key used twice would make its second message a duplicate.
        assert_eq!(read(&mut bos, &message).as_deref(), Ok("hello"));
    }
}

#[test]
fn a_process_killed_at_each_storage_step_reuses_no_key_and_goes_on() {
    if let Some((directory, step)) = role() {
        let store = Doomed(
            SqliteOmemoStore::open(database(&directory)).unwrap(),
            step.into(),
        );
        let mut adas = keyring(store, step);
        emit(&write(&mut adas, &bo(), "hello"));
        let incoming = fs::read_to_string(directory.join("incoming")).unwrap();
        let opened = adas
            .decrypt(&incoming.parse().unwrap(), &bo(), SystemTime::now())
            .unwrap();
        opened.answer().into_iter().for_each(emit);
        return emit(&write(&mut adas, &bo(), "hello"));
    }
    let (directory, mut bos) = set_up();
    for step in 0.. {
        let incoming = write(&mut bos, &ada(), "and you?");
        fs::write(directory.path().join("incoming"), incoming.to_string()).unwrap();
        let mut child = spawn(directory.path(), step);
        for message in finish(&mut child) {
            bos.decrypt(&message, &ada(), SystemTime::now()).unwrap();
        }
        talk(directory.path(), &mut bos, 1000 + step);
        match child.wait().unwrap().code() {
            Some(KILLED) => {}
            code => return assert!(code == Some(0) && step > 15, "{code:?} at step {step}"),
        }
    }
}

/// Nearly all of the writer's time goes into committing, so that is where the signal lands.
#[test]
fn a_process_killed_inside_a_commit_reuses_no_key_and_goes_on() {
    if let Some((directory, seed)) = role() {
        let mut adas = keyring(SqliteOmemoStore::open(database(&directory)).unwrap(), seed);
        return (0..900).for_each(|_| emit(&write(&mut adas, &bo(), "hello")));
    }
    let (directory, mut bos) = set_up();
    for round in 1..=8 {
        let mut child = spawn(directory.path(), round);
        let mut output = messages(&mut child);
        let mut sent: Vec<_> = output.by_ref().take(round).collect();
        child.kill().unwrap();
        sent.extend(output);
        child.wait().unwrap();
        assert!(sent.len() >= round);
        for message in sent {
            assert_eq!(read(&mut bos, &message).as_deref(), Ok("hello"));
        }
        talk(directory.path(), &mut bos, 1000 + round);
    }
}

/// Ends the process, with no destructors run, after so many calls into the store.
struct Doomed(SqliteOmemoStore, AtomicUsize);

struct Watched<'a>(Box<dyn Transaction + 'a>, &'a Doomed);

impl Doomed {
    fn step(&self) {
        if self.1.fetch_sub(1, Ordering::Relaxed) == 0 {
            std::process::exit(KILLED);
        }
    }
}

impl Store for Doomed {
    fn begin(&self, account: &BareAddress) -> Result<Box<dyn Transaction + '_>, StoreError> {
        self.step();
        Ok(Box::new(Watched(self.0.begin(account)?, self)))
    }
}

impl Transaction for Watched<'_> {
    fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.1.step();
        self.0.read(key)
    }

    fn keys(&mut self, prefix: &str) -> Result<Vec<String>, StoreError> {
        self.1.step();
        self.0.keys(prefix)
    }

    fn commit(self: Box<Self>, changes: &[(&str, Option<&[u8]>)]) -> Result<(), StoreError> {
        self.1.step();
        self.0.commit(changes).inspect(|()| self.1.step())
    }
}

fn fixture() -> (TempDir, Keyring) {
    let directory = TempDir::new().unwrap();
    fs::write(
        database(directory.path()),
        include_bytes!("../fixtures/omemo-1.db"),
    )
    .unwrap();
    let store = SqliteOmemoStore::open(database(directory.path())).unwrap();
    (
        directory,
        Keyring::new(store, bo(), Rng::from_seed([9; 32])),
    )
}

/// Ada on SQLite and Bo in memory, each with a session to the other.
fn set_up() -> (TempDir, Keyring) {
    let directory = TempDir::new().unwrap();
    let mut adas = keyring(
        SqliteOmemoStore::open(database(directory.path())).unwrap(),
        9000,
    );
    let mut bos = Keyring::new(MemoryStore::new(), bo(), Rng::from_seed([2; 32]));
    meet(&mut adas, &mut bos, &bo(), Version::Omemo2);
    meet(&mut bos, &mut adas, &ada(), Version::Omemo2);
    (directory, bos)
}

fn meet(keyring: &mut Keyring, other: &mut Keyring, owner: &BareAddress, version: Version) {
    keyring.set_up(SystemTime::now()).unwrap();
    let id = other.set_up(SystemTime::now()).unwrap().id();
    keyring
        .set_devices(owner, &DeviceList::new(version, [id]))
        .unwrap();
    keyring
        .add_bundle(owner, id, &other.bundle(version).unwrap())
        .unwrap();
}

/// Ada starts again, and a message goes each way.
fn talk(directory: &Path, bos: &mut Keyring, seed: usize) {
    let mut adas = keyring(SqliteOmemoStore::open(database(directory)).unwrap(), seed);
    assert_eq!(
        read(bos, &write(&mut adas, &bo(), "back")).as_deref(),
        Ok("back")
    );
    adas.decrypt(&write(bos, &ada(), "good"), &bo(), SystemTime::now())
        .unwrap();
}

fn keyring(store: impl Store, seed: usize) -> Keyring {
    let mut bytes = [0; 32];
    bytes[..size_of::<usize>()].copy_from_slice(&seed.to_le_bytes());
    Keyring::new(store, ada(), Rng::from_seed(bytes))
}

fn write(keyring: &mut Keyring, to: &BareAddress, body: &str) -> Message {
    let encrypted = keyring.encrypt(
        &Message::chat(to, body),
        std::slice::from_ref(to),
        SystemTime::now(),
    );
    encrypted.unwrap().message().clone()
}

fn read(bos: &mut Keyring, message: &Message) -> Result<String, Failure> {
    match bos.decrypt(message, &ada(), SystemTime::now()) {
        Ok(opened) => Ok(opened.decrypted().unwrap().message().body().unwrap().into()),
        Err(Error::Undecryptable(failure)) => Err(failure),
        Err(error) => panic!("{error}"),
    }
}

/// Runs the calling test again in a new process, where [`role`] returns these arguments.
fn spawn(directory: &Path, number: usize) -> Child {
    Command::new(env::current_exe().unwrap())
        .args([
            std::thread::current().name().unwrap(),
            "--exact",
            "--nocapture",
        ])
        .env(
            "TERCET_TEST_ROLE",
            format!("{number} {}", directory.display()),
        )
        .stdout(Stdio::piped())
        .spawn()
        .unwrap()
}

fn role() -> Option<(PathBuf, usize)> {
    let role = env::var("TERCET_TEST_ROLE").ok()?;
    let (number, directory) = role.split_once(' ')?;
    Some((directory.into(), number.parse().ok()?))
}

fn emit(message: &Message) {
    let line = format!("\n{message}\n");
    print!("{line}");
}

fn messages(child: &mut Child) -> impl Iterator<Item = Message> + use<> {
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    lines.filter_map(|line| line.unwrap().parse().ok())
}

fn finish(child: &mut Child) -> Vec<Message> {
    let sent = messages(child).collect();
    child.wait().unwrap();
    sent
}

fn database(directory: &Path) -> PathBuf {
    directory.join("omemo.db")
}

fn ada() -> BareAddress {
    "ada@example.org".parse().unwrap()
}

fn bo() -> BareAddress {
    "bo@example.org".parse().unwrap()
}

const KILLED: i32 = 77;
