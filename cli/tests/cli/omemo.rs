//! `--omemo` and `tercet omemo`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tercet::ext::muc;
use tercet_tests::{Account, Server, clients, each_server, scratch_dir};

use crate::embedded::Embedded;
use crate::support::{Run, as_user, bodies, listening, numbered, objects};

each_server!(
    python_omemo_writes_and_reads,
    a_room_and_a_file_are_encrypted
);

/// An account with a data directory.
pub(crate) struct Device(pub(crate) Account, pub(crate) PathBuf);

impl Device {
    pub(crate) fn new(account: Account) -> Self {
        Self(account, scratch_dir("keys"))
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = as_user(&self.0, arguments);
        command.arg("--data-dir").arg(&self.1);
        command
    }

    #[track_caller]
    pub(crate) fn output(&self, arguments: &[&str]) -> String {
        self.command(arguments).run().succeeds()
    }

    fn describe(&self) -> Value {
        let own = self.output(&["omemo", "fingerprints", "--json"]);
        objects(own.lines()).remove(0)
    }

    pub(crate) fn address(&self) -> &str {
        self.0.address().as_str()
    }
}

#[test]
fn encrypted_lines_are_told_from_plain_ones() {
    let server = Embedded::start();
    let [ada, bo] = ["ada", "bo"].map(|user| Device::new(server.account(user)));
    let send = ["send", "bo@localhost", "--omemo"];
    let causes = ["line 1: not sent: bo@localhost has no usable OMEMO device"];
    ada.command(&send).feed("too early").fails(1, &causes);

    let listener = listening(&mut bo.command(&["listen", "--omemo", "--count", "3"]));
    ada.command(&send).feed("one\ntwo").succeeds();
    let mut lines = ada.command(&send);
    lines.feed(numbered(3).join("\n")).succeeds();
    let lines = listener.finish();
    assert_eq!(bodies(&lines), ["one", "two", "1"]);
    let (last, sender) = (objects(lines).pop().unwrap(), ada.describe());
    assert_eq!(
        (&last["encrypted"], &last["trust"]),
        (&true.into(), &"automatic".into())
    );
    assert_eq!(
        [&last["device"], &last["fingerprint"]],
        [&sender["device"], &sender["fingerprint"]]
    );

    // What was not printed can still be decrypted.
    let rest = bo.output(&["listen", "--omemo", "--count", "2"]);
    assert_eq!(
        rest.matches("[encrypted, automatic] ada@localhost/")
            .count(),
        2,
        "{rest}"
    );
    assert!(rest.ends_with(": 3\n"), "{rest}");
    ada.output(&["send", "bo@localhost", "plain"]);
    let plain = bo.output(&["listen", "--omemo", "--count", "1"]);
    assert!(
        plain.starts_with("[not encrypted] ada@localhost/"),
        "{plain}"
    );
    let mode = fs::metadata(bo.1.join("omemo.db"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn keys_are_trusted_distrusted_and_removed() {
    let server = Embedded::start();
    let [ada, desk, phone] = ["ada", "bo", "bo"].map(|user| Device::new(server.account(user)));
    let [first, second] = [desk.describe(), phone.describe()];
    let key = first["fingerprint"].as_str().unwrap();
    let send = || {
        ada.command(&["send", "bo@localhost", "hello", "--omemo"])
            .run()
    };

    let trust = |key: &str| ada.command(&["omemo", "trust", "bo@localhost", key]).run();
    trust("12ab").fails(2, &["64 hexadecimal digits"]);
    trust(&"0".repeat(64)).fails(1, &["no device of bo@localhost has the key"]);
    trust(key).succeeds();
    let list = ada.output(&["omemo", "fingerprints", "bo@localhost"]);
    assert!(
        list.starts_with(&format!(
            "{}\t{key}\tauthenticated\ttercet\n",
            first["device"]
        )),
        "{list}"
    );
    send().fails(
        0,
        &[&format!(
            "left out: device {} of bo@localhost is undecided",
            second["device"]
        )],
    );

    ada.output(&["omemo", "distrust", first["uri"].as_str().unwrap()]);
    send().fails(1, &["not sent", "is distrusted"]);

    desk.output(&["omemo", "remove", &second["device"].to_string()]);
    let rebuild = [
        "omemo",
        "rebuild",
        "ada@localhost",
        &ada.describe()["device"].to_string(),
    ];
    desk.output(&rebuild);
    desk.command(&rebuild).run().fails(1, &["a moment ago"]);
    assert!(
        ada.output(&["omemo", "fingerprints", "bo@localhost"])
            .contains("undecided,unlisted")
    );

    // The phone was left out of the one message that went.
    let mut listener = listening(&mut phone.command(&["listen", "--omemo"]));
    let missed = objects([listener.line_with("undecryptable")]).remove(0);
    assert_eq!(
        missed["undecryptable"],
        "the message was not encrypted for this device"
    );
}

fn python_omemo_writes_and_reads(server: Server) {
    let (ours, theirs) = (
        Device::new(server.shared().account("ours")),
        server.shared().account("bot"),
    );
    let keys = scratch_dir("bot").join("keys.json");
    let mut bot = clients::slixmpp("omemo_echo.py", &theirs, &[keys.to_str().unwrap()]);
    bot.line_with("DEVICE");
    ours.output(&["send", theirs.address().as_str(), "ping shell", "--omemo"]);
    bot.line_with("ping shell");
    bot.send_line(&format!("send legacy {} old style", ours.address()));
    bot.line_with("SENT");
    let heard = ours.output(&["listen", "--omemo", "--json", "--count", "2"]);
    assert_eq!(bodies(heard.lines()), ["pong shell", "old style"]);
}

fn a_room_and_a_file_are_encrypted(server: Server) {
    let peer = server.shared();
    let [ada, bo] = ["ada", "bo"].map(|label| Device::new(peer.account(label)));
    let (owner, room) = (ada.0.connect_std(), peer.room());
    let private = muc::Config::new()
        .with_members_only(true)
        .with_non_anonymous(true);
    owner
        .run(muc::Create::new(&room, "owner").with_config(private))
        .unwrap();
    owner
        .run(muc::SetAffiliation::new(
            &room,
            bo.0.address(),
            muc::Affiliation::Member,
        ))
        .unwrap();

    let listen = ["listen", "--omemo", "--room", room.as_str(), "--count", "1"];
    let listener = listening(&mut bo.command(&listen));
    let (original, copy) = (ada.1.join("plan.txt"), bo.1.join("copy.txt"));
    fs::write(&original, "at dawn").unwrap();
    ada.output(&[
        "send",
        "--room",
        room.as_str(),
        "--omemo",
        "--file",
        original.to_str().unwrap(),
    ]);

    let message = objects(listener.finish()).pop().unwrap();
    assert_eq!(
        [&message["type"], &message["sender"]],
        ["groupchat", ada.address()]
    );
    let mut download = bo.command(&["omemo", "download", copy.to_str().unwrap()]);
    download.feed(message["body"].as_str().unwrap()).succeeds();
    assert_eq!(fs::read_to_string(copy).unwrap(), "at dawn");
}
