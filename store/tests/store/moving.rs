//! XEP-0227 files, in and out.

use std::fs;
use std::path::{Path, PathBuf};

use tercet::sasl::ScramHash;
use tercet::server::{ArchiveFilter, Role, RoleKind, Scan, Storage, UserManager};
use tercet::testing::bare;
use tercet_store::{ExportOptions, MoveError, MoveReport, SqliteStorage, SqliteUsers};

/// The keys of the password `pencil`, from RFC 5802.
const KEYS: &str = "<scram-credentials xmlns='urn:xmpp:pie:0#scram' mechanism='SCRAM-SHA-1'>
  <iter-count>4096</iter-count><salt>QSXCR+Q6sek8bf92</salt>
  <server-key>D+CSWLOshSulAsxiupA+qs2/fTE=</server-key><stored-key>6dlGYMOdZcOPutkcNY8U2g7vK9Y=</stored-key>
</scram-credentials>";

const DATA: &str = "<query xmlns='jabber:iq:roster'><item jid='bo@a.test' name='B&amp;o' subscription='both'><group>Tea</group></item></query>
<presence xmlns='jabber:client' type='subscribe' from='cy@b.test'/>
<vCard xmlns='vcard-temp'><FN>Adä</FN><DESC>one\ntwo<!-- not text --><![CDATA[ <3]]></DESC></vCard>
<query xmlns='jabber:iq:private'><x xmlns='urn:x'><xi:include href='../secret'/></x></query>
<query xmlns='jabber:iq:privacy'><default name='d'/><list name='d'><item type='jid' value='spam.test' action='deny' order='1'/></list></query>
<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='n'><item id='i'><x xmlns='urn:x'>published</x></item></items></pubsub>
<pubsub xmlns='http://jabber.org/protocol/pubsub#owner'><configure node='n'><x xmlns='jabber:x:data' type='form'>
  <field var='pubsub#access_model'><value>open</value></field></x></configure></pubsub>
<offline-messages><message from='bo@a.test/r' to='ada@a.test' type='chat'><body>waiting</body></message></offline-messages>
<archive xmlns='urn:xmpp:pie:0#mam'><result xmlns='urn:xmpp:mam:2' id='first'><forwarded xmlns='urn:xmpp:forward:0'>
  <delay xmlns='urn:xmpp:delay' stamp='2020-01-02T03:04:05Z'/>
  <message xmlns='jabber:client' from='bo@a.test/r' to='ada@a.test' type='chat'><body>said before</body></message>
</forwarded></result></archive>";

const NAMESPACES: &str = "xmlns='urn:xmpp:pie:0' xmlns:xi='http://www.w3.org/2001/XInclude'";

struct Site {
    directory: tempfile::TempDir,
    storage: SqliteStorage,
}

impl Site {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let storage = SqliteStorage::open(directory.path().join("server.db")).unwrap();
        Self { directory, storage }
    }

    fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.directory.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    fn users(&self) -> SqliteUsers {
        self.storage.users(&bare("a.test")).with_scram(&[], 1)
    }

    fn import_file(&self, path: &Path) -> Result<MoveReport, MoveError> {
        self.storage.import(&[path], |_| Some(self.users()))
    }

    fn import(&self, content: impl AsRef<[u8]>) -> Result<MoveReport, MoveError> {
        self.import_file(&self.file("in/main.xml", content))
    }

    fn export(&self) -> (String, MoveReport) {
        let path = self.directory.path().join("out.xml");
        let moved = self.storage.export(&path, &ExportOptions::new()).unwrap();
        let text = fs::read_to_string(&path).unwrap();
        fs::remove_file(path).unwrap();
        (text, moved)
    }
}

/// The users begin in line 2.
fn document(users: &str) -> String {
    format!("<server-data {NAMESPACES}><host jid='A.test'>\n{users}\n</host></server-data>")
}

fn ada() -> String {
    document(&format!("<user name='Ada'>{KEYS}{DATA}</user>"))
}

#[test]
fn everything_comes_in_and_goes_out_again() {
    let site = Site::new();
    let moved = site.import(ada()).unwrap();
    assert_eq!(
        (moved.users(), moved.left_out().count()),
        (1, 0),
        "{moved:?}"
    );
    assert!(
        site.users()
            .check_password("ada", &"pencil".into())
            .unwrap()
    );
    let mut search = ArchiveFilter::new("ada@a.test");
    search.words = vec!["said".into()];
    assert_eq!(site.storage.archive().unwrap().count(&search).unwrap(), 1);

    let (text, moved) = site.export();
    assert_eq!(
        (moved.users(), moved.left_out().count()),
        (1, 0),
        "{moved:?}"
    );
    for part in [
        "6dlGYMOdZcOPutkcNY8U2g7vK9Y=",
        "B&amp;o",
        "<group>Tea",
        "cy@b.test",
        "Adä",
        "one\ntwo &lt;3",
        "../secret",
        "spam.test",
        "published",
        ">open<",
        "waiting",
        "id='first'",
        "2020-01-02T03:04:05",
        "said before",
    ] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
    let other = Site::new();
    other.import(&text).unwrap();
    assert_eq!(other.export().0, text);
}

#[test]
fn a_file_reads_the_same_however_an_editor_saved_it() {
    let exported = |content: &[u8]| {
        let site = Site::new();
        site.import(content).unwrap();
        site.export().0
    };
    let declared = |encoding| {
        format!(
            "<?xml version=\"1.0\" encoding=\"{encoding}\"?>\n<!-- saved -->\n<?style x?>\n{}\n\n",
            ada()
        )
    };
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter(
            format!("\u{feff}{}", declared("UTF-16"))
                .replace('\n', "\r\n")
                .encode_utf16()
                .flat_map(bytes),
        )
    };
    let expected = exported(ada().as_bytes());
    for variant in [
        format!("\u{feff}{}", declared("utf-8")).into_bytes(),
        declared("UTF-8").replace('\n', "\r\n").into_bytes(),
        declared("UTF-8").replace('\n', "\r").into_bytes(),
        declared("ISO-8859-1").chars().map(|it| it as u8).collect(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        assert_eq!(
            exported(&variant),
            expected,
            "{}",
            String::from_utf8_lossy(&variant[..60])
        );
    }
}

#[test]
fn a_public_vcard4_is_also_the_old_vcard_and_a_private_one_is_not() {
    let card = "<vcard xmlns='urn:ietf:params:xml:ns:vcard-4.0'><n><given>Ada</given></n>\
        <tel><parameters><type><text>work</text></type></parameters><uri>tel:555</uri></tel><adr><code>N1</code></adr></vcard>";
    let old = "<N><GIVEN>Ada</GIVEN></N><TEL><WORK/><NUMBER>555</NUMBER></TEL><ADR><PCODE>N1</PCODE></ADR>";
    let nodes = Vec::from_iter(
        DATA.lines()
            .skip_while(|it| !it.starts_with("<pubsub"))
            .take(3),
    )
    .concat();
    let nodes = nodes
        .replace("'n'", "'urn:xmpp:vcard4'")
        .replace("<x xmlns='urn:x'>published</x>", card);
    for access in ["open", "presence"] {
        let site = Site::new();
        site.import(document(&format!(
            "<user name='ada'>{}</user>",
            nodes.replace("open", access)
        )))
        .unwrap();
        let text = site.export().0;
        assert_eq!(text.contains(old), access == "open", "{text}");
    }
}

#[test]
fn only_hashes_that_every_user_has_are_offered() {
    let site = Site::new();
    let offered = || site.users().capabilities().scram_hashes().to_vec();
    site.import(document(
        "<user name='bo' password='plain'/><user name='cy'/>",
    ))
    .unwrap();
    assert!(site.users().check_password("bo", &"plain".into()).unwrap());
    assert!(!site.users().check_password("cy", &"".into()).unwrap());
    assert_eq!(offered(), ScramHash::ALL);
    site.import(ada()).unwrap();
    assert_eq!(offered(), [ScramHash::Sha1]);
    site.users().set_password("ada", &"new".into()).unwrap();
    assert_eq!(offered(), ScramHash::ALL);
}

/// The fixture is never made again.
#[test]
fn a_file_of_version_2_still_says_that_its_users_were_imported() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("server.db");
    fs::write(&path, include_bytes!("../fixtures/server-2-imported.db")).unwrap();
    let users = SqliteStorage::open(path).unwrap().users(&bare("a.test"));
    assert_eq!(users.capabilities().scram_hashes(), [ScramHash::Sha1]);
    assert!(users.check_password("ada", &"pencil".into()).unwrap());
}

#[test]
fn a_bad_file_changes_nothing_and_names_its_line() {
    let deep = "<x>".repeat(200);
    for (second, reason) in [
        ("<user name='bo'></host>", "well-formed"),
        ("<user name='bo'>&nbsp;</user>", "well-formed"),
        ("<user name='bo'>text</user>", "only elements"),
        ("<user/>", "name"),
        ("<user name='b@o'/>", "name"),
        ("<user name='ADA'/>", "ada@a.test exists already"),
        ("<user name='old'/>", "old@a.test exists already"),
        ("<host jid='b.test'/>", "where a <user> belongs"),
        (
            &format!(
                "<user name='bo'>{}</user>",
                KEYS.replace('\n', "").replace("4096", "many")
            ),
            "SCRAM",
        ),
        (&format!("<user name='bo'>{deep}"), "nested"),
        (&deep, "nested"),
        ("<xi:include href='missing.xml'/>", "cannot include"),
        ("<xi:include href='main.xml'/>", "read already"),
        ("<xi:include href='../outside.xml'/>", "outside"),
        ("<xi:include href='%2e%2e/outside.xml'/>", "outside"),
        ("<xi:include href='http://127.0.0.1/a.xml'/>", "outside"),
        ("<xi:include href='.'/>", "not a file"),
        (
            "<xi:include href='main.xml' parse='text'/>",
            "whole XML file",
        ),
        #[cfg(unix)]
        ("<xi:include href='link.xml'/>", "outside"),
    ] {
        let site = Site::new();
        site.users().add_user("old", &"pw".into()).unwrap();
        let _outside = site.file("outside.xml", "<user xmlns='urn:xmpp:pie:0' name='out'/>");
        let first = format!("<user name='ada'>{KEYS}{DATA}</user>").replace('\n', "");
        let main = site.file("in/main.xml", document(&format!("{first}\n{second}")));
        #[cfg(unix)]
        std::os::unix::fs::symlink(_outside, main.with_file_name("link.xml")).unwrap();
        let error = site.import_file(&main).unwrap_err().to_string();
        assert!(
            error.contains("main.xml:3: ") && error.contains(reason),
            "{second}: {error}"
        );
        assert_eq!(site.users().users().unwrap(), ["old"]);
        assert!(
            site.storage
                .read(&Scan::prefix("ada@a.test", ""))
                .unwrap()
                .is_empty()
        );
    }
}

#[test]
fn no_beginning_of_a_file_and_no_other_kind_of_file_passes_for_an_export() {
    let (site, whole) = (Site::new(), ada());
    let cut = (0..whole.len())
        .step_by(53)
        .map(|length| whole.as_bytes()[..length].to_vec());
    for content in cut.chain([
        b"<html/>".into(),
        b"\xff\x00".into(),
        whole.repeat(2).into(),
        (whole.clone() + "rest").into(),
    ]) {
        assert!(
            matches!(site.import(&content), Err(MoveError::Content { .. })),
            "{}",
            String::from_utf8_lossy(&content)
        );
    }
    assert!(site.users().users().unwrap().is_empty());
}

#[test]
fn includes_are_followed_and_what_is_left_out_is_listed_with_its_place() {
    let site = Site::new();
    site.file("in/a.test/ada lu.xml", format!("<user {NAMESPACES} name='ada'><xi:include href='../card.xml'/>\n<mood xmlns='urn:x'/><mood xmlns='urn:x'/></user>"));
    site.file(
        "in/card.xml",
        "<vCard xmlns='vcard-temp'><FN>Included</FN></vCard>",
    );
    site.file(
        "in/a.xml",
        format!("<host {NAMESPACES} jid='a.test'><xi:include href='a.test/ada%20lu.xml'/></host>"),
    );
    let moved = site.import(format!("<server-data {NAMESPACES}><xi:include href='a.xml'/><rooms xmlns='urn:y'><a/></rooms></server-data>")).unwrap();
    let listed = Vec::from_iter(moved.left_out().map(ToString::to_string));
    assert_eq!(listed.len(), 3, "{listed:?}");
    assert!(
        listed[0].starts_with("<mood xmlns='urn:x'/> (2 times")
            && listed[0].ends_with("ada lu.xml:2)"),
        "{listed:?}"
    );
    assert!(
        listed[1].starts_with("<rooms") && listed[2].contains("password"),
        "{listed:?}"
    );
    assert!(site.export().0.contains("Included"));
}

#[test]
fn users_that_are_kept_elsewhere_move_their_data_alone() {
    let site = Site::new();
    let moved = site
        .storage
        .import(&[site.file("a.xml", ada())], |_| None)
        .unwrap();
    assert!(moved.left_out().any(|it| it.what().contains("password")));
    assert!(site.users().users().unwrap().is_empty());
    assert!(
        site.export()
            .1
            .left_out()
            .any(|it| it.to_string().contains("ada@a.test"))
    );

    let path = site.directory.path().join("out.xml");
    site.storage
        .export(
            &path,
            &ExportOptions::new().with_other_accounts([bare("ada@a.test")]),
        )
        .unwrap();
    assert!(fs::read_to_string(path).unwrap().contains("said before"));
}

#[test]
fn an_export_is_private_replaces_no_file_and_lists_what_it_lacks() {
    let site = Site::new();
    site.import(ada()).unwrap();
    site.users()
        .create_role(&Role::new("admin", RoleKind::Security))
        .unwrap();
    site.users().grant_role("ada", "admin").unwrap();
    let others = [
        ("tea@rooms.a.test", "room"),
        ("ada@a.test", "push/1"),
        ("ada@a.test", "push/2"),
    ];
    site.storage
        .write(&others.map(|(owner, key)| tercet::server::Change::put(owner, key, "")))
        .unwrap();
    let path = site.directory.path().join("users.xml");
    let moved = site.storage.export(&path, &ExportOptions::new()).unwrap();
    assert_eq!(
        Vec::from_iter(moved.left_out().map(|it| (it.what(), it.count()))),
        [
            ("a user's push registrations", 1),
            ("a user's roles", 1),
            ("the data of rooms.a.test, which has no users", 1)
        ]
    );
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&fs::metadata(&path).unwrap()) & 0o777,
        0o600
    );
    assert!(matches!(
        site.storage.export(&path, &ExportOptions::new()),
        Err(MoveError::File { .. })
    ));
}
