//! Fixtures, and shorthand for the kit's [`Script`].

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use crate::net::{Engine, Input, LinkId, Output};
use crate::sasl::ScramHash;
use crate::server::*;
use crate::stream::{ns, sasl_data};
use crate::testing::Script;
use crate::xml::Element;
use crate::{Environment, Rng};

pub(super) struct Rig(Script<Server>);

/// `ada`, `bo` and `cy`, each with the password `pw`, which is cheap to check.
pub(super) fn users() -> MemoryUsers {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(ScramHash::ALL, 1);
    let add = |users: MemoryUsers, name| users.with_user(name, "pw").unwrap();
    (["ada", "bo", "cy"].into_iter()).fold(users.with_passwords_kept(true), add)
}

/// `a.test`, with [`users`].
pub(super) fn domain() -> Domain {
    Domain::new("a.test", Arc::new(users())).unwrap()
}

pub(super) fn config() -> Config {
    Config::new(domain())
}

pub(super) fn header(domain: &str) -> String {
    let streams = ns::STREAMS;
    format!(
        "<stream:stream xmlns='jabber:client' xmlns:stream='{streams}' to='{domain}' version='1.0'>"
    )
}

pub(super) fn plain(user: &str, password: &str) -> String {
    let data = sasl_data::encode(Some(format!("\0{user}\0{password}").as_bytes()));
    format!("<auth xmlns='{}' mechanism='PLAIN'>{data}</auth>", ns::SASL)
}

/// The fixture: a record of each kind, as format 1 has them.
pub(super) fn format_1() -> Vec<Change> {
    fixture(include_str!("format-1.tsv"))
}

pub(super) fn fixture(text: &str) -> Vec<Change> {
    let records = text.lines().map(|line| {
        let [owner, key, value] = line.split('\t').collect::<Vec<_>>().try_into().unwrap();
        Change::put(owner, key, value)
    });
    records.collect()
}

/// A stream error with this condition, and the end of the stream.
pub(super) fn stream_error(condition: &str) -> String {
    let ns = crate::stream::StreamError::NS;
    format!("<stream:error><{condition} xmlns='{ns}'/></stream:error>") + &end_tag()
}

pub(super) fn end_tag() -> String {
    format!("<close xmlns='{}'/>", ns::FRAMING)
}

/// The `<error/>` of a stanza.
pub(super) fn error(condition: &str) -> String {
    let ns = crate::stanza::StanzaError::NS;
    format!("<error><{condition} xmlns='{ns}'/></error>")
}

impl Rig {
    pub(super) fn new(config: Config) -> Self {
        Self::seeded(config, 2)
    }

    /// It is 2027-01-15T08:00:00Z, which the dates in the fixture are near.
    pub(super) fn seeded(config: Config, seed: u8) -> Self {
        let date = SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000);
        Self(Script::new(|it| {
            Server::new(config, Environment::new(it.clock.now(), date, [seed; 32]))
        }))
    }

    #[track_caller]
    pub(super) fn authenticate(&mut self, account: &str) -> LinkId {
        self.0.log_in_unbound(account, "pw")
    }

    #[track_caller]
    pub(super) fn log_in(&mut self, address: &str) -> LinkId {
        self.0.log_in(address, "pw")
    }

    /// Enables stream management, and returns the id to resume with.
    pub(super) fn manage(&mut self, link: LinkId) -> String {
        self.send(link, "<enable xmlns='urn:xmpp:sm:3' resume='true'/>");
        self.one(link).attr("id").unwrap().to_owned()
    }

    #[track_caller]
    pub(super) fn send(&mut self, link: LinkId, xml: &str) {
        self.on(link).send(xml);
    }

    pub(super) fn input(&mut self, input: Input<'_>) {
        self.with(|server, now| server.handle_input(now, input));
    }

    pub(super) fn wait(&mut self, seconds: u64) {
        self.advance(Duration::from_secs(seconds));
    }

    pub(super) fn hold_jobs(&mut self) {
        self.hold(|output| matches!(output, Output::Work(_)));
    }

    pub(super) fn hold_upgrades(&mut self) {
        self.hold(|output| matches!(output, Output::Upgrade(..)));
    }

    /// Takes the elements that were written to `link`, without stream headers.
    pub(super) fn take(&mut self, link: LinkId) -> Vec<Element> {
        let mut elements = self.on(link).take_all();
        elements.retain(|it| !it.is("stream", ns::STREAMS));
        elements
    }

    #[track_caller]
    pub(super) fn one(&mut self, link: LinkId) -> Element {
        let [element] = self.take(link).try_into().expect("not one element");
        element
    }

    #[track_caller]
    pub(super) fn expect(&mut self, link: LinkId, patterns: &str) {
        self.on(link).expect_all_like(patterns);
    }

    pub(super) fn is_closed(&mut self, link: LinkId) -> bool {
        self.on(link).link().is_none()
    }
}

impl Deref for Rig {
    type Target = Script<Server>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// A storage that can be switched off, and counts its calls.
#[derive(Default)]
pub(super) struct Disk {
    pub(super) records: MemoryStorage,
    pub(super) is_full: AtomicBool,
    pub(super) is_archive_full: AtomicBool,
    pub(super) reads: AtomicUsize,
    pub(super) writes: AtomicUsize,
    pub(super) archive_writes: AtomicUsize,
    /// Of the values that were put.
    pub(super) bytes: AtomicUsize,
}

impl Archive for Disk {
    fn page(
        &self,
        filter: &ArchiveFilter,
        is_backward: bool,
        limit: usize,
    ) -> Result<Vec<ArchiveEntry>, StoreError> {
        self.records
            .archive()
            .unwrap()
            .page(filter, is_backward, limit)
    }

    fn count(&self, filter: &ArchiveFilter) -> Result<usize, StoreError> {
        self.records.archive().unwrap().count(filter)
    }

    fn change(&self, changes: &[ArchiveChange]) -> Result<(), StoreError> {
        self.archive_writes.fetch_add(1, Relaxed);
        match self.is_full.load(Relaxed) || self.is_archive_full.load(Relaxed) {
            true => Err(StoreError::unavailable("the disk is full")),
            false => self.records.archive().unwrap().change(changes),
        }
    }
}

impl Storage for Disk {
    fn archive(&self) -> Option<&dyn Archive> {
        Some(self)
    }

    fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
        self.reads.fetch_add(1, Relaxed);
        self.records.read(scan)
    }

    fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
        self.writes.fetch_add(1, Relaxed);
        for change in changes {
            if let Change::Put(_, record) = change {
                self.bytes.fetch_add(record.value().len(), Relaxed);
            }
        }
        match self.is_full.load(Relaxed) {
            true => Err(StoreError::unavailable("the disk is full")),
            false => self.records.write(changes),
        }
    }
}
