//! Any XEP-0227 file, and after a zero byte `part.xml`, which it may include. An import that fails
//! changes nothing, and reads nothing outside its folder. After one that succeeds, the export can
//! be imported and gives the same export again, and a server can serve each account.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet::BareAddress;
use tercet::sasl::ScramHash;
use tercet::server::{Archives, Config};
use tercet::testing::{AnyUser, Script};
use tercet_store::{ExportOptions, MoveError, SqliteStorage};

pub fn check(data: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("in")).unwrap();
    let user = "<user xmlns='urn:xmpp:pie:0' name='outsider'/>";
    fs::write(path("outside.xml"), user).unwrap();
    let mut files = data.splitn(2, |byte| *byte == 0);
    for name in ["in/main.xml", "in/part.xml"] {
        fs::write(path(name), files.next().unwrap_or_default()).unwrap();
    }

    let first = SqliteStorage::open(path("first.db")).unwrap();
    if let Err(error) = import(&first, &path("in/main.xml")) {
        super::trace(format_args!("{error}"));
        assert!(matches!(error, MoveError::Content { .. }), "{error}");
        let options = ExportOptions::new();
        return assert_eq!(first.export(path("none.xml"), &options).unwrap().users(), 0);
    }
    let exported = export(&first, path("first.xml"));
    let is_named = data
        .windows(8)
        .any(|it| it.eq_ignore_ascii_case(b"outsider"));
    assert!(is_named || !exported.contains("outsider"), "{exported}");
    let second = SqliteStorage::open(path("second.db")).unwrap();
    import(&second, &path("first.xml")).unwrap_or_else(|error| panic!("{error}: {exported}"));
    let again = export(&second, path("second.xml"));
    assert!(exported == again, "{exported}\nbecame\n{again}");
    serve(first);
}

fn import(storage: &SqliteStorage, file: &Path) -> Result<(), MoveError> {
    // One round, since deriving keys is not what is tested.
    let users = |domain: &BareAddress| Some(storage.users(domain).with_scram(ScramHash::ALL, 1));
    let moved = storage.import(&[file], users)?;
    moved
        .left_out()
        .for_each(|it| super::trace(format_args!("{it}")));
    Ok(())
}

fn export(storage: &SqliteStorage, file: PathBuf) -> String {
    storage.export(&file, &ExportOptions::new()).unwrap();
    fs::read_to_string(file).unwrap()
}

/// Ada asks for all that is hers. No record is one that the server cannot read or send.
fn serve(storage: SqliteStorage) {
    let config = Config::new(AnyUser::domain("a.test")).with_module(Archives::new());
    let mut script = Script::server(config.with_storage(Arc::new(storage)));
    let link = script.log_in("ada@a.test/desk", "secret");
    let mut requests = String::from("<presence/>");
    for (kind, payload) in [
        ("get", "<query xmlns='jabber:iq:roster'/>"),
        ("get", "<vCard xmlns='vcard-temp'/>"),
        ("get", "<blocklist xmlns='urn:xmpp:blocking'/>"),
        (
            "get",
            "<query xmlns='http://jabber.org/protocol/disco#items'/>",
        ),
        (
            "get",
            "<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='n'/></pubsub>",
        ),
        ("set", "<query xmlns='urn:xmpp:mam:2'/>"),
    ] {
        requests += &format!("<iq type='{kind}' id='1'>{payload}</iq>");
    }
    script.send(&requests);
    let written = script.on(link).take_text();
    assert!(script.link().is_some(), "{written}");
    assert_eq!(
        script.engine().stats().store_failures,
        0,
        "{:?}",
        script.events()
    );
}
