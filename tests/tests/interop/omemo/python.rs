//! python-omemo at the far end.

use std::path::{Path, PathBuf};

use tercet::ext::chat::Source;
use tercet::ext::{mam, muc};
use tercet::omemo::{Error, FetchDevices, Version};
use tercet::stanza::MessageKind;
use tercet_tests::process::Process;
use tercet_tests::{Server, clients, each_server, each_stock_server};

use super::*;

tercet_tests::own_server!(two_devices_and_a_room);
each_server!(
    either_side_begins_and_either_restarts,
    two_devices_and_a_room
);
each_stock_server!(both_versions_start);

const VERSIONS: [(Version, &str); 2] = [(Version::Omemo2, "2"), (Version::Legacy, "legacy")];

struct Bot {
    process: Process,
    id: u32,
    key: Fingerprint,
}

impl Bot {
    fn start(account: &Account, keys: &Path) -> Self {
        let mut process = clients::slixmpp("omemo_echo.py", account, &[keys.to_str().unwrap()]);
        let line = process.line_with("DEVICE");
        let (id, key) = line["DEVICE ".len()..].split_once(' ').unwrap();
        Self {
            id: id.parse().unwrap(),
            key: key.parse().unwrap(),
            process,
        }
    }

    fn order(&mut self, command: &str, answer: &str) {
        self.process.send_line(command);
        self.process.line_with(answer);
    }

    #[track_caller]
    fn hear(&mut self, version: &str, sender: &BareAddress, text: &str) {
        self.process
            .line_with(&format!("GOT {version} {sender} {text}"));
    }

    fn stop(self) {
        assert!(
            !self.process.log().contains("\nERROR"),
            "{}",
            self.process.log()
        );
        self.process.finish();
    }
}

fn key_file() -> PathBuf {
    scratch_dir("python-omemo").join("keys.json")
}

fn both_versions_start(server: Server) {
    let peer = server.shared();
    let (theirs, ada) = (peer.account("bot"), peer.account("ada"));
    let mut bot = Bot::start(&theirs, &key_file());
    // The second device's bundle must not push the first one's out of their node.
    let devices = [Ours::new(&ada), Ours::new(&ada)];
    for (version, name) in VERSIONS {
        bot.order(&format!("send {name} {} hello", ada.address()), "SENT");
        for device in &devices {
            assert_eq!(device.hear("hello").version(), version);
        }
    }
    devices[0].say(theirs.address(), "hello to you");
    bot.hear("2", ada.address(), "hello to you");
    bot.stop();
}

fn either_side_begins_and_either_restarts(server: Server) {
    converse(|label| server.shared().account(label));
}

/// Takes seven accounts from `account`.
pub(crate) fn converse(mut account: impl FnMut(&str) -> Account) {
    let (theirs, keys) = (account("bot"), key_file());
    let (mut bot, to) = (Bot::start(&theirs, &keys), theirs.address());
    let ping = |ours: &Ours, bot: &mut Bot, (version, name), text: &str| {
        ours.say(to, &format!("ping {text}"));
        bot.hear(name, ours.address(), &format!("ping {text}"));
        let pong = ours.hear(&format!("pong {text}"));
        assert_eq!((pong.sender(), pong.version()), (to, version));
        assert_eq!((pong.device_id(), pong.fingerprint()), (bot.id, bot.key));
    };

    let mut pairs = Vec::new();
    for version @ (_, name) in VERSIONS {
        for first in ["we", "they", "both"] {
            let ours = match version.0 {
                Version::Omemo2 => Ours::new(&account("kit")),
                _ => Ours::adjusted(&account("kit"), |it| it.with_only(Version::Legacy)),
            };
            if first == "both" {
                bot.order("hold", "HELD");
                ours.say(to, "crossed");
            }
            if first != "we" {
                bot.order(&format!("send {name} {} hello", ours.address()), "SENT");
                ours.hear("hello");
            }
            if first == "both" {
                bot.process.send_line("release");
                bot.hear(name, ours.address(), "crossed");
            }
            ping(&ours, &mut bot, version, "<é> 🔑");
            ping(&ours, &mut bot, version, "again");
            pairs.push((ours, version));
        }
    }

    bot.stop();
    let mut bot = Bot::start(&theirs, &keys);
    for (ours, version @ (_, name)) in pairs {
        ping(&ours, &mut bot, version, "after their restart");
        ours.client.close();
        bot.order(
            &format!("send {name} {} while away", ours.address()),
            "SENT",
        );
        let ours = ours.restart().available();
        ours.hear("while away");
        ping(&ours, &mut bot, version, "after ours");
    }
    bot.stop();
}

fn two_devices_and_a_room(server: Server) {
    let peer = server.shared();
    let (theirs, room) = (peer.account("bot"), peer.room());
    let mut bots = [key_file(), key_file()].map(|keys| Bot::start(&theirs, &keys));
    let kit = Ours::new(&peer.account("kit"));
    let absent = Ours::new(&peer.account("absent"));
    absent.client.close();

    let devices = kit.run(FetchDevices::new(theirs.address()));
    let keys: Vec<_> = devices
        .iter()
        .map(|it| (it.id(), it.fingerprint().unwrap()))
        .collect();
    assert!(
        bots.iter().all(|bot| keys.contains(&(bot.id, bot.key))),
        "{keys:?}"
    );
    assert_eq!(kit.say(theirs.address(), "to both").device_count(), 2);
    bots.iter_mut()
        .for_each(|bot| bot.hear("2", kit.address(), "to both"));

    let post = |text| {
        let message = Message::new(MessageKind::GroupChat).with_recipient(&room);
        kit.client.run(SendMessage::new(message.with_body(text)))
    };
    let open = muc::Config::new()
        .with_members_only(false)
        .with_persistent(true);
    kit.run(muc::Create::new(&room, "kit").with_config(open));
    assert!(matches!(post("to anyone"), Err(Error::UnsuitableRoom(_))));
    let private = muc::Config::new()
        .with_members_only(true)
        .with_non_anonymous(true);
    kit.run(muc::Configure::new(&room, private));
    kit.run(muc::SetAffiliation::new(
        &room,
        theirs.address(),
        muc::Affiliation::Admin,
    ));
    kit.run(muc::SetAffiliation::new(
        &room,
        absent.address(),
        muc::Affiliation::Member,
    ));
    let members = format!(
        "{} {} {}",
        kit.address(),
        absent.address(),
        theirs.address()
    );
    for bot in &mut bots {
        bot.order(&format!("join {room} {members}"), "JOINED");
    }

    assert_eq!(post("to the room").unwrap().device_count(), 3);
    for (bot, (version, name)) in bots.iter_mut().zip(VERSIONS) {
        bot.hear("2", kit.address(), "to the room");
        bot.order(&format!("send {name} {room} from {name}"), "SENT");
        let heard = kit.hear(&format!("from {name}"));
        assert_eq!(
            (heard.sender(), heard.version()),
            (theirs.address(), version)
        );
        assert_eq!(
            (heard.fingerprint(), heard.source()),
            (bot.key, Source::Received)
        );
    }

    // The member who was away finds the first in the archive, and the last in the history.
    let absent = absent.restart().available();
    let page = absent.run(mam::Query::room(&room).with_page_size(2));
    let archived = page
        .entries()
        .iter()
        .map(|it| it.note::<Decrypted>().unwrap());
    let archived: Vec<_> = archived
        .map(|it| (it.sender(), it.message().body().unwrap()))
        .collect();
    assert_eq!(
        archived,
        [(kit.address(), "to the room"), (theirs.address(), "from 2")]
    );
    absent.run(
        muc::Join::new(&room, "absent").with_history(muc::History::new().with_max_messages(9)),
    );
    assert_eq!(absent.hear("from legacy").source(), Source::History);
    let message = Message::new(MessageKind::GroupChat).with_recipient(&room);
    absent.run(SendMessage::new(message.with_body("a mere member")));
    kit.hear("a mere member");

    kit.run(muc::SetAffiliation::ban(&room, absent.address()));
    assert_eq!(post("without them").unwrap().device_count(), 2);
    for mut bot in bots {
        bot.hear("2", kit.address(), "without them");
        bot.stop();
    }
}
