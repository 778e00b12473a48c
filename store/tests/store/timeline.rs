//! What a timeline leaves on the disk.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use tempfile::TempDir;
use tercet::Rng;
use tercet::dispatch::Operation;
use tercet::testing::{Script, address, config};
use tercet::timeline::{Entry, Error, Key, List, Load, Search, SendMessage, State, Timeline};
use tercet_store::{OpenErrorKind, SqliteTimelineStore};

struct Disk(TempDir);

impl Disk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("ada.db")
    }

    fn timeline(&self, key: Option<u8>) -> Timeline {
        let timeline = Timeline::passive(SqliteTimelineStore::open(self.path()).unwrap());
        match key {
            Some(byte) => timeline.with_key(Key::new([byte; 32])),
            None => timeline,
        }
    }

    fn online(&self, key: Option<u8>) -> Script {
        Script::online(config().with_timeline(self.timeline(key)))
    }

    fn offline(&self, key: Option<u8>) -> Script {
        Script::client(config().with_timeline(self.timeline(key)))
    }

    /// Those of the database and of its journal.
    fn bytes(&self) -> Vec<u8> {
        let files = fs::read_dir(&self.0).unwrap();
        (files.flat_map(|file| fs::read(file.unwrap().path()).unwrap())).collect()
    }

    /// Which of `texts` are anywhere in the files. They have one length.
    fn find(&self, texts: impl IntoIterator<Item = impl Into<String>>) -> BTreeSet<String> {
        let texts: BTreeSet<_> = texts.into_iter().map(|it| it.into().into_bytes()).collect();
        let bytes = self.bytes();
        let windows = bytes.windows(texts.first().unwrap().len());
        let found = windows.filter(|it| it[0] != 0 && texts.contains(*it));
        found.map(|it| String::from_utf8_lossy(it).into()).collect()
    }

    /// The end of each word in the search index, which leaves out what a word shares with the last.
    fn indexed(&self) -> BTreeSet<String> {
        let connection = rusqlite::Connection::open(self.path()).unwrap();
        let create = "CREATE VIRTUAL TABLE temp.terms USING fts5vocab (main, words, row)";
        connection.execute(create, []).unwrap();
        let mut select = (connection.prepare("SELECT substr(term, -8) FROM terms")).unwrap();
        let terms = select.query_map([], |row| row.get(0)).unwrap();
        terms.map(Result::unwrap).collect()
    }
}

#[track_caller]
fn run<O: Operation>(server: &mut Script, operation: O) -> Result<O::Output, O::Error> {
    server.start(operation).try_take().unwrap()
}

fn receive(server: &mut Script, messages: impl IntoIterator<Item = String>) {
    server.send(&String::from_iter(messages));
    server.events();
}

fn message(id: &str, content: &str) -> String {
    format!("<message type='chat' from='{BO}/phone' id='{id}'>{content}</message>")
}

fn text(id: &str, text: &str) -> String {
    message(id, &format!("<body>{text}</body>"))
}

fn correction(id: &str, text: &str) -> String {
    let replace = format!("<replace xmlns='urn:xmpp:message-correct:0' id='{id}'/>");
    message(&format!("c{id}"), &format!("<body>{text}</body>{replace}"))
}

fn retraction(id: &str) -> String {
    let retract = format!("<retract xmlns='urn:xmpp:message-retract:1' id='{id}'/>");
    message(&format!("r{id}"), &retract)
}

fn secret(number: usize) -> String {
    format!("secret{number:04}")
}

/// Texts of many lengths, some of them corrected, so that SQLite moves rows between its pages.
fn fill(server: &mut Script, numbers: std::ops::Range<usize>) {
    let mut rng = Rng::from_seed([1; 32]);
    let mut padded = |number: usize| {
        let most = if number.is_multiple_of(50) { 9000 } else { 400 };
        format!(
            "{} {}",
            secret(number),
            ".".repeat(rng.below(most) as usize)
        )
    };
    let numbers = Vec::from_iter(numbers);
    for some in numbers.chunks(25) {
        receive(
            server,
            some.iter().map(|n| text(&n.to_string(), &padded(*n))),
        );
    }
    let corrected = numbers.iter().step_by(3);
    receive(
        server,
        corrected.map(|n| correction(&n.to_string(), &padded(*n))),
    );
}

#[test]
fn retracted_text_leaves_the_file_its_journal_and_the_index() {
    let disk = Disk::new();
    let mut server = disk.online(None);
    fill(&mut server, 0..600);
    let before = disk.indexed();
    assert_eq!(disk.find((0..600).map(secret)).len(), 600);
    assert_eq!(disk.find(&before), before);

    let retracted = (0..600).step_by(2);
    receive(&mut server, retracted.map(|n| retraction(&n.to_string())));
    let kept: BTreeSet<_> = (1..600).step_by(2).map(secret).collect();
    assert_eq!(disk.find((0..600).map(secret)), kept);
    assert_eq!(disk.indexed().len(), before.len() - 300);
    assert_eq!(disk.find(&before), disk.indexed());
    let mut found = |number| run(&mut server, Search::new(secret(number))).unwrap().len();
    assert_eq!([found(300), found(301)], [0, 1]);
}

#[test]
fn expired_text_leaves_them_too() {
    const DAY: Duration = Duration::from_secs(86_400);

    let disk = Disk::new();
    let timeline = disk.timeline(None).with_retention(DAY * 2);
    let mut server = Script::online(config().with_timeline(timeline));
    let old = "<delay xmlns='urn:xmpp:delay' stamp='2029-12-30T00:30:00Z'/>";
    let old = |n| message(&secret(n), &format!("<body>{}</body>{old}", secret(n)));
    receive(&mut server, (0..600).map(old));
    fill(&mut server, 600..700);
    let before = disk.indexed();
    assert_eq!(disk.find((0..700).map(secret)).len(), 700);

    server.advance(DAY / 12);
    let kept: BTreeSet<_> = (600..700).map(secret).collect();
    assert_eq!(disk.find((0..700).map(secret)), kept);
    assert_eq!(disk.indexed().len(), before.len() - 600);
    assert_eq!(disk.find(&before), disk.indexed());
}

#[test]
fn with_a_key_nothing_can_be_read_and_another_key_changes_nothing() {
    let [plain, sealed] = [None, Some(1)].map(|key| {
        let disk = Disk::new();
        receive(&mut disk.online(key), [text("ident", "Meet me at dawn")]);
        run(
            &mut disk.offline(key),
            SendMessage::text(address(BO), "Agreed"),
        )
        .unwrap();
        disk
    });
    // The two stores have one salt, since the script has one seed.
    assert!(sealed.indexed().is_disjoint(&plain.indexed()));
    for text in ["dawn", "Agreed", "ident", BO, "phone", "example.org"] {
        assert_eq!(
            [plain.find([text]).len(), sealed.find([text]).len()],
            [1, 0]
        );
    }

    for (disk, key) in [(&sealed, Some(2)), (&sealed, None), (&plain, Some(1))] {
        let (before, mut server) = (disk.bytes(), disk.online(key));
        receive(&mut server, [text("next", "Hello?")]);
        let send = run(&mut server, SendMessage::text(address(BO), "No"));
        assert!(matches!(send, Err(Error::WrongKey)));
        assert!(matches!(
            run(&mut server, List::new()),
            Err(Error::WrongKey)
        ));
        assert!(disk.bytes() == before);
    }
    let found = run(&mut sealed.offline(Some(1)), Search::new("DAWN")).unwrap();
    assert_eq!(found[0].text(), Some("Meet me at dawn"));
}

#[test]
#[cfg(unix)]
fn only_the_owner_can_read_the_file_and_its_journal() {
    use std::os::unix::fs::PermissionsExt as _;

    let disk = Disk::new();
    let files = [disk.path(), disk.path().with_extension("db-journal")];
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    for id in ["new", "restored"] {
        receive(&mut disk.online(None), [text(id, "Hello")]);
        assert_eq!(fs::read_dir(&disk.0).unwrap().count(), 2);
        for file in &files {
            assert_eq!(mode(file), 0o600);
            fs::set_permissions(file, fs::Permissions::from_mode(0o644)).unwrap();
        }
    }
}

#[test]
fn damage_is_an_error_that_names_the_file() {
    let disk = Disk::new();
    fill(&mut disk.online(None), 0..50);
    let mut bytes = fs::read(disk.path()).unwrap();
    fs::write(disk.path(), &bytes[..bytes.len() / 2]).unwrap();
    let error = SqliteTimelineStore::open(disk.path()).unwrap_err();
    assert!(matches!(error.kind(), OpenErrorKind::Damaged(_)));

    fs::write(disk.path(), &bytes).unwrap();
    let mut client = disk.offline(None);
    bytes[4096..].fill(0xff);
    fs::write(disk.path(), bytes).unwrap();
    let Err(Error::Store(error)) = run(&mut client, List::new()) else {
        panic!("it was read");
    };
    assert!(error.to_string().contains("ada.db"), "{error}");
    let kind = error.downcast_ref().map(io::Error::kind);
    assert_eq!(kind, Some(io::ErrorKind::InvalidData));
}

/// The fixtures are never made again. They hold the same, one of them under the key of all ones.
#[test]
fn version_1_opens_whole_and_goes_on() {
    let plain = &include_bytes!("../fixtures/timeline-1.db")[..];
    let sealed = include_bytes!("../fixtures/timeline-1-key.db");
    for (bytes, key) in [(plain, None), (sealed, Some(1))] {
        let disk = Disk::new();
        fs::write(disk.path(), bytes).unwrap();
        let mut client = disk.offline(key);
        let list = run(&mut client, List::new()).unwrap();
        let listed = list
            .iter()
            .map(|it| (it.address().to_string(), it.is_pinned(), it.unread()));
        assert_eq!(
            Vec::from_iter(listed),
            [(BO.into(), true, 2), (CY.into(), false, 1)]
        );

        let page = run(&mut client, Load::last(address(BO))).unwrap();
        let [edited, retracted, answer] = page.entries() else {
            panic!("{page:?}");
        };
        assert_eq!(
            (edited.text(), edited.is_edited()),
            (Some("Tea at five"), true)
        );
        assert_eq!(edited.reactions()[0].emoji(), "👍");
        assert!(retracted.is_retracted());
        assert_eq!(answer.reply().unwrap().text(), Some("Tea at five"));
        assert_eq!(
            run(&mut client, Search::new("five")).unwrap()[0].id(),
            edited.id()
        );
        let queued = list[1].last().unwrap();
        assert_eq!(
            (queued.text(), queued.state()),
            (Some("Later"), State::Pending)
        );

        // The ids are still known: a repeat adds nothing, and a correction finds its original.
        let mut server = disk.online(key);
        receive(
            &mut server,
            [text("1", "Tea at four"), correction("3", "Gladly")],
        );
        let page = run(&mut server, Load::last(address(BO)).with_archive(false)).unwrap();
        let texts = Vec::from_iter(page.entries().iter().map(Entry::text));
        assert_eq!(texts, [Some("Tea at five"), None, Some("Gladly")]);
    }
}

#[test]
fn an_accounts_file_keeps_its_name() {
    let name = "4D314912811F105E0A230AC5552B8233CDD1FB07678D2459EAB4F5B310D03A4B.db";
    let path = SqliteTimelineStore::path_in(Path::new("data"), &address(BO).to_bare());
    assert_eq!(path, Path::new("data/history").join(name));
}

const BO: &str = "bo@b.test";
const CY: &str = "cy@b.test";
