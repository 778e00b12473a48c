//! `history`, `chats` and `--history`.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use serde_json::{Value, json};
use tercet::ext::bookmarks::{self, Bookmark};
use tercet::ext::ids::StanzaId;
use tercet::ext::{mam, muc, read_state};
use tercet::xml::Element;
use tercet::{Address, Message};
use tercet_std::Client;
use tercet_tests::{Server, each_server};

use crate::embedded::Embedded;
use crate::omemo::Device;
use crate::support::{Run, bodies, listening, numbered, objects, tercet};

each_server!(
    a_chat_is_fetched_with_its_amendments,
    a_long_chat_is_whole_when_two_commands_fetch_it_at_once,
    an_encrypted_chat_is_read_once_and_kept,
    rooms_are_read_in_the_clear_and_encrypted,
);

impl Device {
    fn history(&self, peer: &str, more: &[&str]) -> Vec<Value> {
        objects((self.output(&[&["history", peer, "--json"], more].concat())).lines())
    }

    fn texts(&self, peer: &str, more: &[&str]) -> Value {
        let all = self.history(peer, more).into_iter();
        all.map(|it| it["text"].clone()).collect()
    }

    fn has_on_disk(&self, text: &str) -> bool {
        let has = |bytes: Vec<u8>| bytes.windows(text.len()).any(|it| it == text.as_bytes());
        files(&self.1).iter().any(|it| has(fs::read(it).unwrap()))
    }
}

fn files(directory: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory)
        .unwrap()
        .map(|it| it.unwrap().path());
    (paths.flat_map(|it| if it.is_dir() { files(&it) } else { vec![it] })).collect()
}

fn say(client: &Client, to: &str, id: &str, content: &str) {
    let kind = match to.contains("@conference.") {
        true => "groupchat",
        false => "chat",
    };
    let xml = format!(
        "<message xmlns='jabber:client' type='{kind}' to='{to}' id='{id}'>{content}\
         <store xmlns='urn:xmpp:hints'/></message>"
    );
    let message = Message::try_from(xml.parse::<Element>().unwrap()).unwrap();
    match kind {
        "chat" => client.send(message).unwrap().wait().unwrap(),
        _ => {
            let room = to.parse::<Address>().unwrap().to_bare();
            client.run(muc::Post::message(room, message)).unwrap();
        }
    }
}

fn correction(id: &str, text: &str) -> String {
    format!("<body>{text}</body><replace xmlns='urn:xmpp:message-correct:0' id='{id}'/>")
}

#[test]
fn only_with_the_flag_is_text_kept_and_then_it_is_read_with_no_network() {
    let server = Embedded::start();
    let [ada, bo] = ["ada", "bo"].map(|user| Device::new(server.account(user)));
    let listener = listening(&mut bo.command(&["listen", "--omemo", "--count", "1"]));
    ada.output(&["send", "bo@localhost", "Forget this", "--omemo"]);
    assert_eq!(bodies(listener.finish()), ["Forget this"]);
    assert_eq!(ada.output(&["chats", "--offline"]), "");
    assert!(!ada.has_on_disk("Forget") && !bo.has_on_disk("Forget"));
    assert!(!ada.1.join("history").exists());

    let listen = ["listen", "--omemo", "--history", "--count", "3"];
    let mut listener = listening(&mut bo.command(&listen));
    ada.output(&["send", "bo@localhost", "Plain", "--history"]);
    listener.line_with("Plain");
    // Beside the listener, on its file.
    bo.output(&["send", "ada@localhost", "Reply", "--history"]);
    let send = ["send", "bo@localhost", "--history", "--omemo"];
    ada.command(&send).feed("Secret\nSecret").succeeds();
    listener.finish();

    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("xmpp://{}", socket.local_addr().unwrap());
    let offline = |device: &Device, arguments: &[&str]| {
        let mut command = tercet(arguments);
        command.args(["--offline", "--server", &url, "--jid", device.address()]);
        command.arg("--data-dir").arg(&device.1).run().succeeds()
    };
    let summary = |lines: String| -> Value {
        let all = objects(lines.lines()).into_iter();
        (all.map(|it| json!([it["from"], it["text"], it["encrypted"]]))).collect()
    };
    let (plain, secret) = (
        json!(["ada@localhost", "Plain", false]),
        json!(["ada@localhost", "Secret", true]),
    );
    assert_eq!(
        summary(offline(&ada, &["history", "bo@localhost/pc", "--json"])),
        json!([plain, secret, secret])
    );
    assert_eq!(
        summary(offline(&bo, &["history", "ada@localhost", "--json"])),
        json!([plain, ["bo@localhost", "Reply", false], secret, secret])
    );
    let chats = offline(&bo, &["chats"]);
    assert!(chats.starts_with("ada@localhost\t2\t2"), "{chats}");
    assert!(chats.ends_with("Z [encrypted] ada@localhost: Secret\n"));
    socket.set_nonblocking(true).unwrap();
    assert!(socket.accept().is_err());

    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&bo.1.join("history")), 0o700);
    let kept = files(&bo.1.join("history"));
    assert_eq!(Vec::from_iter(kept.iter().map(|it| mode(it))), [0o600; 2]);
    // Another account in the same directory has a history of its own.
    let other = Device(server.account("ada"), bo.1.clone());
    assert_eq!(offline(&other, &["chats"]), "");
}

#[test]
fn without_an_archive_what_waits_is_shown_safely_and_stays_for_listen() {
    let server = Embedded::start();
    let (ada, bo) = (Device::new(server.account("ada")), server.account("bo"));
    let (bo, forged) = (
        bo.connect_std(),
        "\u{9b}2J\u{202e}\n2030 [encrypted] cy: hi",
    );
    say(&bo, ada.address(), "1", &format!("<body>{forged}</body>"));
    let reaction = "<reaction>\u{9b}\n!</reaction>";
    let reactions =
        format!("<reactions xmlns='urn:xmpp:reactions:0' id='1'>{reaction}</reactions>");
    say(&bo, ada.address(), "2", &reactions);

    let shown = ada.output(&["history", "bo@localhost"]);
    let expected = "bo@localhost: \\u{9b}2J\\u{202e}\n    2030 [encrypted] cy: hi\n  \
        \\u{9b}\n    ! bo@localhost\n";
    assert_eq!(shown.split_once(' ').unwrap().1, expected);
    assert_eq!(ada.texts("bo@localhost", &[]), json!([forged]));
    for command in [&["chats"][..], &["history", "bo@localhost"]] {
        for format in [&["--offline"][..], &["--offline", "--json"]] {
            let shown = ada.output(&[command, format].concat());
            assert!(shown.contains("2J") && !shown.contains(['\u{9b}', '\u{202e}']));
        }
    }
    let heard = ada.output(&["listen", "--json", "--count", "1"]);
    assert_eq!(bodies(heard.lines()), [forged]);
}

#[test]
fn a_history_that_cannot_be_read_or_written_is_a_failure() {
    let server = Embedded::start();
    let [ada, bo] = ["ada", "bo"].map(|user| Device::new(server.account(user)));
    ada.output(&["send", "bo@localhost", "One", "--history"]);
    bo.output(&["listen", "--history", "--count", "1"]);
    // A limit on the size of files stands in for a full disk.
    let cramped = |device: &Device, arguments: &[&str]| {
        let (inner, mut command) = (device.command(arguments), Command::new("bash"));
        command.args(["-c", "trap '' XFSZ; ulimit -f 1; exec \"$@\"", "bash"]);
        command.arg(inner.get_program()).args(inner.get_args());
        command.env("TERCET_PASSWORD", device.0.password()).run()
    };
    let send = ["send", "bo@localhost", "Two", "--history"];
    cramped(&ada, &send).fails(1, &["all was sent, but", "cannot write", "history/"]);
    let listen = ["listen", "--history", "--count", "1"];
    assert_eq!(cramped(&bo, &listen).fails(1, &["cannot write"]).stdout, "");
    let shown = cramped(&bo, &["history", "ada@localhost", "--offline"]).succeeds();
    assert!(shown.ends_with(": One\n"), "{shown}");
    assert!(bo.output(&listen).ends_with(": Two\n"));

    for file in files(&ada.1.join("history")) {
        fs::write(file, "not a database").unwrap();
    }
    for arguments in [&send[..], &["chats", "--offline"]] {
        ada.command(arguments).run().fails(1, &["it is damaged"]);
    }
}

fn a_chat_is_fetched_with_its_amendments(server: Server) {
    let [ada, bo] = ["ada", "bo"].map(|label| Device::new(server.shared().account(label)));
    let (client, to, peer) = (bo.0.connect_std(), ada.address(), bo.address());
    say(&client, to, "a", "<body>Tea at fvie?</body>");
    say(&client, to, "b", "<body>The code is zebra</body>");
    ada.output(&["send", peer, "TEA, or a café", "--history"]);
    let before = ada.history(peer, &[]);
    assert_eq!(before.len(), 3);
    assert!(ada.has_on_disk("zebra"));

    say(&client, to, "c", &correction("a", "Tea at five?"));
    let retract = "<retract xmlns='urn:xmpp:message-retract:1' id='b'/><body>Gone</body>";
    say(&client, to, "d", retract);
    let own_id = before[2]["id"].as_str().unwrap();
    let reactions = format!(
        "<reactions xmlns='urn:xmpp:reactions:0' id='{own_id}'><reaction>👍</reaction></reactions>"
    );
    say(&client, to, "e", &reactions);
    say(&client, to, "f", "<body>Bye</body>");
    let all = ada.history(peer, &[]);
    let line = |index: usize, id, from, text: Option<&str>, reactions| {
        json!({
            "id": id, "from": from, "time": all[index]["time"], "text": text, "edited": id == "a",
            "retracted": id == "b", "encrypted": false, "trusted": false, "reactions": reactions,
        })
    };
    let expected = [
        line(0, "a", peer, Some("Tea at five?"), json!({})),
        line(1, "b", peer, None, json!({})),
        line(2, own_id, to, Some("TEA, or a café"), json!({"👍": [peer]})),
        line(3, "f", peer, Some("Bye"), json!({})),
    ];
    assert_eq!(all, expected);
    assert!(!ada.has_on_disk("zebra"));
    // ejabberd deletes a retracted message from its archive, so a new device never hears of it.
    let is_archived = |it: &&Value| server == Server::Prosody || it["retracted"] == false;
    let archived = Vec::from_iter(all.iter().filter(is_archived).cloned());
    assert_eq!(Device::new(ada.0.clone()).history(peer, &[]), archived);

    let only = |more: &[&str]| ada.history(peer, &[&["--offline"], more].concat());
    assert_eq!(only(&["--last", "2"]), all[2..]);
    assert_eq!(only(&["--last", "0"]), all[..0]);
    assert_eq!(only(&["--search", "tea"]), [&all[..1], &all[2..3]].concat());
    assert_eq!(only(&["--search", "tea", "--last", "1"]), all[2..3]);
    assert_eq!(only(&["--search", "-CAFÉ OR \"tea*"]), all[2..3]);
    for gone in ["zebra", "fvie", "'; --"] {
        assert_eq!(only(&["--search", gone]), all[..0]);
    }

    let chats = || objects(ada.output(&["chats", "--json"]).lines());
    let mut expected = json!({
        "jid": peer, "kind": "chat", "name": null, "unread": 1, "mentions": 0, "pinned": false,
        "notify": "always", "encrypted": false, "last": all[3],
    });
    assert_eq!(chats(), [expected.clone()]);
    let phone = ada.0.connect_std();
    let page = phone.run(mam::Query::new()).unwrap();
    let id = StanzaId::new(page.entries().last().unwrap().id(), ada.0.address());
    let mark = read_state::Mark::new(bo.0.address(), id);
    phone.run(read_state::Publish::new(mark)).unwrap();
    expected["unread"] = 0.into();
    assert_eq!(chats(), [expected]);
    let waiting = ada.output(&["listen", "--json", "--count", "1"]);
    assert_eq!(bodies(waiting.lines()), ["Tea at fvie?"]);
}

fn a_long_chat_is_whole_when_two_commands_fetch_it_at_once(server: Server) {
    let [ada, bo, cy] = ["ada", "bo", "cy"].map(|it| Device::new(server.shared().account(it)));
    ada.output(&["send", cy.address(), "Long ago"]);
    let lines = Vec::from_iter(numbered(520).iter().map(|it| format!("line {it}")));
    let mut send = ada.command(&["send", bo.address()]);
    send.feed(lines.join("\n")).succeeds();

    thread::scope(|scope| {
        for more in [&[][..], &["--search", "LINE"]] {
            scope.spawn(|| assert_eq!(ada.texts(bo.address(), more), json!(lines)));
        }
    });
    let new = Device::new(ada.0.clone());
    assert_eq!(
        new.texts(bo.address(), &["--last", "3"]),
        json!(lines[517..])
    );
    let chats = objects(new.output(&["chats", "--json"]).lines());
    let peers = Vec::from_iter(chats.iter().map(|it| &it["jid"]));
    assert_eq!(peers, [bo.address(), cy.address()]);
}

fn an_encrypted_chat_is_read_once_and_kept(server: Server) {
    let [ada, bo] = ["ada", "bo"].map(|label| Device::new(server.shared().account(label)));
    assert_eq!(ada.texts(bo.address(), &["--omemo"]), json!([]));
    let mut send = bo.command(&["send", ada.address(), "--omemo", "--history"]);
    send.feed("One\nTwo").succeeds();
    assert_eq!(ada.texts(bo.address(), &[]), json!([null, null]));
    assert_eq!(ada.texts(bo.address(), &["--omemo"]), json!(["One", "Two"]));
    ada.output(&["send", bo.address(), "Three", "--omemo", "--history"]);

    for (device, peer) in [(&ada, &bo), (&bo, &ada)] {
        for more in ["--omemo", "--offline"] {
            let texts = device.texts(peer.address(), &[more]);
            assert_eq!(texts, json!(["One", "Two", "Three"]));
        }
        let all = device.history(peer.address(), &[]);
        assert!(
            all.len() == 3
                && all
                    .iter()
                    .all(|it| it["encrypted"] == true && it["trusted"] == true)
        );
    }
}

fn rooms_are_read_in_the_clear_and_encrypted(server: Server) {
    let peer = server.shared();
    let [ada, bo] = ["ada", "bo"].map(|label| Device::new(peer.account(label)));
    let (owner, address) = (bo.0.connect_std(), peer.room());
    let private = (muc::Config::new().with_members_only(true)).with_non_anonymous(true);
    let create = muc::Create::new(&address, "Owner").with_config(private);
    owner.run(create).unwrap();
    let member = muc::SetAffiliation::new(&address, ada.0.address(), muc::Affiliation::Member);
    owner.run(member).unwrap();
    let room = address.as_str();
    say(&owner, room, "a", "<body>Helo</body>");
    say(&owner, room, "b", &correction("a", "Hello"));
    let first = ada.history(room, &["--omemo"]);
    let shown = Vec::from_iter(first.iter().map(|it| json!([it["from"], it["text"]])));
    assert_eq!(shown, [json!([format!("{room}/Owner"), "Hello"])]);

    bo.output(&["send", "--room", room, "Secret", "--omemo", "--history"]);
    ada.output(&["send", "--room", room, "Mine", "--omemo", "--history"]);
    ada.output(&["send", "--room", room, "Plain", "--history"]);
    for device in [&ada, &bo] {
        for more in ["--omemo", "--offline"] {
            let texts = device.texts(room, &[more]);
            assert_eq!(texts, json!(["Hello", "Secret", "Mine", "Plain"]));
        }
    }

    let bookmark = Bookmark::new(&address).with_name("Tea").with_autojoin(true);
    (ada.0.connect_std().run(bookmarks::Save::new(bookmark))).unwrap();
    say(&owner, room, "c", "<body>Later</body>");
    let chats = objects(ada.output(&["chats", "--json"]).lines());
    let summary = |it: &Value| json!([it["kind"], it["name"], it["unread"], it["last"]["text"]]);
    let chats = Vec::from_iter(chats.iter().map(summary));
    assert_eq!(chats, [json!(["room", "Tea", 1, "Later"])]);

    let stranger = Device::new(peer.account("cy"));
    let mut history = stranger.command(&["history", room]);
    history.run().fails(1, &["cannot join"]);
}
