//! The server's storage and users.

use std::time::Duration;
use std::{fs, thread};

use tempfile::TempDir;
use tercet::Rng;
use tercet::sasl::ScramHash;
use tercet::server::{
    Capability, Change, MemoryStorage, Role, RoleKind, Scan, Storage, StoreError, UserDetails,
    UserManager,
};
use tercet::testing::{StorageSuite, UserManagerSuite, bare};
use tercet_store::{OpenErrorKind, SqliteStorage, SqliteUsers};

const PASSWORD: &str = "correct horse";

fn open(directory: &TempDir) -> SqliteStorage {
    SqliteStorage::open(directory.path().join("server.db")).unwrap()
}

fn users(storage: &SqliteStorage, domain: &str) -> SqliteUsers {
    storage.users(&bare(domain)).with_scram(&[], 2)
}

fn details() -> UserDetails {
    UserDetails::default()
        .with_full_name("Ada Öst")
        .with_given_name("Ada")
        .with_family_name("Öst")
        .with_nickname("100%")
        .with_email("ada@a.test")
}

fn admins() -> Role {
    Role::new("admins", RoleKind::Security)
}

fn add_ada(users: &SqliteUsers) {
    users.add_user("Ada", &PASSWORD.into()).unwrap();
    users.set_details("ada", details()).unwrap();
    users.create_role(&admins()).unwrap();
    users.grant_role("ada", "admins").unwrap();
}

/// Whether the database or its log holds `text`.
fn is_on_disk(directory: &TempDir, text: &str) -> bool {
    fs::read_dir(directory).unwrap().any(|file| {
        let bytes = fs::read(file.unwrap().path()).unwrap();
        bytes.windows(text.len()).any(|it| it == text.as_bytes())
    })
}

#[test]
fn the_users_pass_the_suite_and_keep_no_password_by_default() {
    let directory = TempDir::new().unwrap();
    let users = users(&open(&directory), "a.test");
    add_ada(&users);
    let suite = UserManagerSuite::new(&users, "ada", PASSWORD);
    suite.with_role(admins()).run();
    assert!(!users.capabilities().has(Capability::DigestMd5));
    assert!(is_on_disk(&directory, "Öst") && !is_on_disk(&directory, PASSWORD));
}

#[test]
fn the_users_pass_the_suite_with_every_option() {
    let directory = TempDir::new().unwrap();
    let users = users(&open(&directory), "a.test").with_passwords_kept(true);
    let users = users.with_oauth_tokens(true).with_fixed_vcards(true);
    add_ada(&users);
    let token = users.issue_oauth_token("ada", Duration::MAX).unwrap();
    let suite = UserManagerSuite::new(&users, "ada", PASSWORD);
    suite.with_token(token.clone()).run();

    let expired = users.issue_oauth_token("ada", Duration::ZERO).unwrap();
    assert_eq!(users.check_oauth_token(&expired), Ok(None));
    users.set_password("ada", &"new".into()).unwrap();
    assert_eq!(users.check_oauth_token(&token), Ok(None));
    assert!(!is_on_disk(&directory, token.expose()));
}

#[test]
fn domains_share_nothing() {
    let directory = TempDir::new().unwrap();
    let storage = open(&directory);
    let (one, other) = (users(&storage, "a.test"), users(&storage, "b.test"));
    add_ada(&one);
    let token = one.issue_oauth_token("ada", Duration::MAX).unwrap();
    other.add_user("ada", &"other".into()).unwrap();

    assert_eq!(other.check_password("ada", &PASSWORD.into()), Ok(false));
    assert_eq!(other.check_oauth_token(&token), Ok(None));
    assert_eq!(other.roles_of("ada"), Ok(Vec::new()));
    assert_eq!(other.grant_role("ada", "admins"), Err(StoreError::NotFound));
    assert_eq!(storage.domains(), Ok(vec![bare("a.test"), bare("b.test")]));
    other.dismiss("ada").unwrap();
    assert_eq!(other.dismissed(), Ok(vec!["ada".into()]));
    assert_eq!((one.exists("ada"), one.dismissed()), (Ok(true), Ok(vec![])));
}

#[test]
fn a_search_folds_case_beyond_ascii_and_has_no_wildcards() {
    let directory = TempDir::new().unwrap();
    let users = users(&open(&directory), "a.test");
    add_ada(&users);
    let hits = |field: &str, text: &str| users.search(&[(field.into(), text.into())], 9).unwrap();
    assert_eq!(hits("last", "öS")[0].value("email"), Some("ada@a.test"));
    assert_eq!((hits("nick", "%").len(), hits("first", "%").len()), (1, 0));
}

#[test]
fn a_password_still_works_after_the_hashes_have_changed() {
    let directory = TempDir::new().unwrap();
    let users = users(&open(&directory), "a.test");
    add_ada(&users.clone().with_scram(&[ScramHash::Sha1], 3));
    assert_eq!(users.check_password("ada", &PASSWORD.into()), Ok(true));
}

#[test]
fn the_storage_passes_the_suite() {
    let directory = TempDir::new().unwrap();
    StorageSuite::new(&open(&directory)).run();
}

#[test]
fn the_storage_agrees_with_the_one_in_memory() {
    let directory = TempDir::new().unwrap();
    let (sqlite, memory) = (open(&directory), MemoryStorage::new());
    let mut rng = Rng::from_seed([3; 32]);
    let text = |rng: &mut Rng, longest: u64| -> String {
        let letters = ['a', '/', '%', 'é', '😀', char::MAX];
        (0..rng.below(longest + 1))
            .map(|_| letters[rng.below(6) as usize])
            .collect()
    };
    let scan = |rng: &mut Rng| match (text(rng, 1), rng.below(4)) {
        (owner, 0) => Scan::key(owner, text(rng, 2)),
        (owner, 1) => Scan::prefix(owner, text(rng, 1)).with_after(&text(rng, 2)),
        (owner, 2) => Scan::prefix(owner, "").with_limit(rng.below(3) as usize),
        (owner, _) => Scan::prefix(owner, text(rng, 2)),
    };
    let mut found = 0;
    for _ in 0..30 {
        let change = |_| match rng.below(12) {
            0 => Change::Delete(scan(&mut rng)),
            _ => Change::put(text(&mut rng, 1), text(&mut rng, 3), text(&mut rng, 2)),
        };
        let changes: Vec<_> = (0..30).map(change).collect();
        sqlite.write(&changes).unwrap();
        memory.write(&changes).unwrap();
        for scan in (0..30).map(|_| scan(&mut rng)) {
            let records = sqlite.read(&scan).unwrap();
            assert_eq!(records, memory.read(&scan).unwrap(), "{scan:?}");
            found += records.len();
        }
    }
    assert!(found > 300, "{found}");
}

#[test]
fn a_write_that_fails_halfway_leaves_nothing() {
    let directory = TempDir::new().unwrap();
    let storage = open(&directory);
    let fail = "CREATE TRIGGER fail BEFORE INSERT ON records WHEN new.owner = 'bo'
        BEGIN SELECT RAISE(FAIL, 'no room'); END";
    let outside = rusqlite::Connection::open(directory.path().join("server.db")).unwrap();
    outside.execute_batch(fail).unwrap();

    let changes = [Change::put("ada", "k", "v"), Change::put("bo", "k", "v")];
    let error = storage.write(&changes).unwrap_err();
    assert!(error.is_fault() && error.to_string().contains("server.db"));
    assert_eq!(storage.read(&Scan::prefix("ada", "")), Ok(Vec::new()));
    storage.write(&changes[..1]).unwrap();
}

#[test]
fn a_backup_has_what_is_still_in_the_log_and_replaces_no_file() {
    let (directory, other) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let (storage, path) = (open(&directory), other.path().join("server.db"));
    add_ada(&users(&storage, "a.test"));
    storage.write(&[Change::put("ada", "k", "v")]).unwrap();
    storage.back_up(&path).unwrap();
    storage.write(&[Change::put("ada", "k", "later")]).unwrap();
    assert!(matches!(
        storage.back_up(&path),
        Err(StoreError::Rejected(_))
    ));
    assert_eq!(fs::read_dir(&other).unwrap().count(), 1);

    let copy = open(&other);
    assert_eq!(copy.read(&Scan::key("ada", "k")).unwrap()[0].value(), b"v");
    let users = users(&copy, "a.test");
    let suite = UserManagerSuite::new(&users, "ada", PASSWORD);
    suite.with_role(admins()).run();
}

#[test]
fn many_can_create_the_file_at_once_and_one_gets_each_name() {
    let directory = TempDir::new().unwrap();
    let add = || users(&open(&directory), "a.test").add_user("ada", &PASSWORD.into());
    let outcomes = thread::scope(|scope| {
        [(); 6]
            .map(|()| scope.spawn(add))
            .map(|it| it.join().unwrap())
    });
    let taken = outcomes.iter().filter(|it| **it == Err(StoreError::Exists));
    assert!(
        taken.count() == 5 && outcomes.contains(&Ok(())),
        "{outcomes:?}"
    );
}

#[test]
fn a_newer_file_is_left_alone_with_the_log_that_its_crash_left() {
    let (original, copy) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let _still_open = open(&original);
    let outside = rusqlite::Connection::open(original.path().join("server.db")).unwrap();
    outside.execute_batch("PRAGMA user_version = 99").unwrap();
    let names = ["server.db", "server.db-wal"];
    for name in names {
        fs::copy(original.path().join(name), copy.path().join(name)).unwrap();
    }
    let contents = || names.map(|name| fs::read(copy.path().join(name)).unwrap());
    let before = contents();

    let error = SqliteStorage::open(copy.path().join("server.db")).unwrap_err();
    assert!(matches!(
        error.kind(),
        OpenErrorKind::Newer { found: 99, .. }
    ));
    assert!(before == contents(), "the files were changed");
}

#[test]
#[cfg(unix)]
fn only_the_owner_can_read_the_file_and_its_log() {
    use std::os::unix::fs::PermissionsExt as _;

    let directory = TempDir::new().unwrap();
    let storage = open(&directory);
    storage.write(&[Change::put("ada", "k", "v")]).unwrap();
    let files = fs::read_dir(&directory).unwrap();
    let modes = files.map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777);
    assert_eq!(Vec::from_iter(modes), [0o600; 3]);
}

#[test]
fn a_file_of_version_1_is_still_read() {
    let directory = TempDir::new().unwrap();
    let fixture = include_bytes!("../fixtures/server-1.db");
    fs::write(directory.path().join("server.db"), fixture).unwrap();
    let storage = open(&directory);
    let users = users(&storage, "a.test")
        .with_passwords_kept(true)
        .with_oauth_tokens(true);
    let suite = UserManagerSuite::new(&users, "ada", PASSWORD);
    suite.with_role(admins()).with_token("bearer").run();
    assert_eq!(users.details("ada"), Ok(Some(details())));
    assert_eq!(users.dismissed(), Ok(vec!["bo".into()]));
    let records = storage.read(&Scan::key("ada@a.test", "note/😀")).unwrap();
    assert_eq!(records[0].value(), b"\0\xff");
}
