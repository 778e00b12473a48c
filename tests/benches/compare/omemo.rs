//! OMEMO 2 with storage in memory, beside python-omemo in `tests/peers/bench_omemo.py`.

use std::time::SystemTime;

use tercet::omemo::{DeviceList, Keyring, MemoryStore, Opened, Version};
use tercet::{BareAddress, Message, Rng};
use tercet_tests::clients;
use tercet_tests::process::Process;

use crate::measure::{ROUNDS, percentile, thread_seconds};
use crate::report::Report;
use crate::wire::{self, CLIENT};

pub fn compare(report: &mut Report) {
    let body = |chat: &tercet::xml::Element| chat.child_text("body", CLIENT).unwrap().into_owned();
    let texts: Vec<_> = wire::chats(MESSAGES).iter().map(body).collect();
    println!("\n| µs for a message | Tercet | python-omemo |\n| --- | --- | --- |");
    for (count, devices) in [(1, "1 device"), (20, "20 devices")] {
        let mut ours = Group::new(count);
        let mut theirs = Process::spawn(clients::python("bench_omemo.py").arg(count.to_string()));
        let turns: Vec<_> = (0..ROUNDS)
            .map(|_| [ours.turn(&texts), python_turn(&mut theirs, &texts)])
            .collect();
        for (step, name) in ["encrypt", "decrypt"].iter().enumerate() {
            let [ours, theirs] = [0, 1].map(|side| {
                let mut times: Vec<_> = turns.iter().map(|turn| turn[side][step]).collect();
                percentile(&mut times, 50) * 1e6 / MESSAGES as f64
            });
            let work = format!("OMEMO {name}, {devices}");
            println!("| {work} | {ours:.0} | {theirs:.0} |");
            report.add(&work, "python-omemo", theirs / ours, Some(10.0));
        }
    }
}

fn python_turn(python: &mut Process, texts: &[String]) -> [f64; 2] {
    python.send_line(&serde_json::to_string(texts).unwrap());
    let (seconds, read): ([f64; 2], Vec<String>) =
        serde_json::from_str(&python.next_line()).unwrap();
    assert_eq!(read, texts, "python-omemo did other work");
    seconds
}

/// A sender, and accounts of one device each that have a session with it.
struct Group {
    sender: Device,
    readers: Vec<Device>,
}

impl Group {
    fn new(count: u8) -> Self {
        let mut sender = Device::new(0);
        let mut readers: Vec<_> = (1..=count).map(Device::new).collect();
        for reader in &mut readers {
            sender.learn_of(reader);
            reader.learn_of(&sender);
            let bundle = reader.keyring.bundle(VERSION).unwrap();
            let added = sender
                .keyring
                .add_bundle(&reader.account, reader.id, &bundle);
            added.unwrap();
            reader.read(&sender.write("hello", std::slice::from_ref(&reader.account)));
        }
        Self { sender, readers }
    }

    /// Returns the seconds for encrypting `texts` for everyone, and for one reader to decrypt them.
    fn turn(&mut self, texts: &[String]) -> [f64; 2] {
        let Self { sender, readers } = self;
        // An answer from each turns the ratchets, as in a conversation.
        for reader in readers.iter_mut() {
            sender.read(&reader.write("go on", std::slice::from_ref(&sender.account)));
        }
        let accounts: Vec<_> = readers.iter().map(|it| it.account.clone()).collect();
        let (mut messages, mut read) = (Vec::new(), Vec::new());
        let encrypting = thread_seconds(|| {
            messages.extend(texts.iter().map(|text| sender.write(text, &accounts)));
        });
        let decrypting = thread_seconds(|| {
            read.extend(messages.iter().map(|message| readers[0].read(message)));
        });
        assert_eq!(read, texts, "Tercet did other work");
        for reader in &mut readers[1..] {
            assert_eq!(reader.read(&messages[0]), texts[0]);
        }
        [encrypting, decrypting]
    }
}

struct Device {
    keyring: Keyring,
    account: BareAddress,
    id: u32,
}

impl Device {
    fn new(number: u8) -> Self {
        let account = BareAddress::new(&format!("u{number}@example.org")).unwrap();
        let rng = Rng::from_seed([number; 32]);
        let mut keyring = Keyring::new(MemoryStore::new(), account.clone(), rng);
        let id = keyring.set_up(SystemTime::now()).unwrap().id();
        Self {
            keyring,
            account,
            id,
        }
    }

    fn learn_of(&mut self, other: &Self) {
        let list = DeviceList::new(VERSION, [other.id]);
        self.keyring.set_devices(&other.account, &list).unwrap();
    }

    /// Returns the message as a room would pass it on, and its author.
    fn write(&mut self, text: &str, to: &[BareAddress]) -> (Message, BareAddress) {
        let room = BareAddress::new("room@rooms.example.org").unwrap();
        let plain = Message::group_chat(&room, text);
        let encrypted = self.keyring.encrypt(&plain, to, SystemTime::now()).unwrap();
        assert_eq!(encrypted.device_count(), to.len());
        let message = encrypted.message().clone();
        (message.with_sender(room), self.account.clone())
    }

    fn read(&mut self, (message, sender): &(Message, BareAddress)) -> String {
        let opened: Opened = self
            .keyring
            .decrypt(message, sender, SystemTime::now())
            .unwrap();
        opened
            .decrypted()
            .unwrap()
            .message()
            .body()
            .unwrap()
            .to_owned()
    }
}

const VERSION: Version = Version::Omemo2;
/// Fewer than the 53 after which a reader sends a heartbeat.
const MESSAGES: usize = 40;
