use std::path::PathBuf;

use tercet::client::State;
use tercet::ext::bookmarks::{self, Bookmark};
use tercet::ext::muc;
use tercet::omemo::ThisDevice;
use tercet::timeline::{self, Amend, AwaitSent, CatchUp, Configure, Entry, List, MarkRead};
use tercet::{Address, Event};
use tercet_std::{Client, Options};
use tercet_tests::events::wait_for;
use tercet_tests::{Account, Ports, Server, each_server, scratch_dir, wait_until};

use super::{connect, device, entries, texts};

tercet_tests::own_server!(two_devices_end_equal_through_suspend_and_restart);
each_server!(two_devices_end_equal_through_suspend_and_restart);

fn two_devices_end_equal_through_suspend_and_restart(server: Server) {
    let peer = server.shared();
    let (adas, kits, room) = (peer.account("ada"), peer.account("kit"), peer.room());
    let [mut desk, mut phone, kit] = [&adas, &adas, &kits].map(Device::new);
    let private = (muc::Config::new().with_members_only(true)).with_non_anonymous(true);
    let create = muc::Create::new(&room, "kit").with_config(private);
    kit.client.run(create).unwrap();
    let member = muc::SetAffiliation::new(&room, adas.address(), muc::Affiliation::Member);
    kit.client.run(member).unwrap();
    // Both of Ada's devices join by this.
    let bookmark = Bookmark::new(&room).with_autojoin(true);
    desk.client.run(bookmarks::Save::new(bookmark)).unwrap();
    for device in [&desk, &phone] {
        let is_in = |it: &muc::Rooms| it.get(&room).is_some_and(muc::Room::is_joined);
        wait_until("it has joined", || {
            device.client.extension(is_in) == Some(true)
        });
    }
    // As Ada's devices name the two conversations, and as Kit does.
    let both: [(&Address, &Address); 2] = [(&room, &room), (kits.address(), adas.address())];
    let mut said = Vec::new();
    for (ours, theirs) in both {
        let encrypt = Configure::new(theirs).with_encryption(true);
        kit.client.run(encrypt).unwrap();
        let first = kit.say(theirs, "one");
        desk.hear(ours, "one");
        said.push((first, desk.say(ours, "tow"), kit.say(theirs, "oops")));
        phone.hear(ours, "oops");
    }

    let state: State = desk.client.suspend().to_secret().expose().parse().unwrap();
    for ((ours, theirs), (first, ..)) in both.into_iter().zip(&said) {
        kit.amend(Amend::edit(first, "One"));
        let third = kit.say(theirs, "three");
        phone.hear(ours, third.text().unwrap());
        phone.amend(Amend::edit(&phone.hear(ours, "tow"), "two"));
        phone.say(ours, "four");
    }
    desk.client = connect(&adas, device(&adas, &desk.directory).with_state(state));
    wait_for(&desk.client, |event| {
        assert!(!matches!(event, Event::Online(_)), "the session is new");
        matches!(event, Event::Resumed).then_some(())
    });

    phone.client.close();
    for ((ours, _), (.., mistake)) in both.into_iter().zip(&said) {
        desk.hear(ours, "four");
        kit.amend(Amend::retract(mistake));
        desk.amend(Amend::react(&desk.hear(ours, "three"), ["👍"]));
        desk.say(ours, "five");
    }
    // The phone writes with no network, is restarted once more, and only then sends.
    let closed = Ports::reserve();
    let nowhere = format!("xmpp://{}", closed.address(0)).parse().unwrap();
    let offline = device(&adas, &phone.directory).with_server(nowhere);
    let offline = Client::spawn(offline, Options::new());
    for (ours, _) in both {
        let queued = offline.run(timeline::SendMessage::text(ours, "six"));
        assert_eq!(queued.unwrap().state(), timeline::State::Pending);
    }
    offline.close();
    phone.client = connect(&adas, device(&adas, &phone.directory));

    for (ours, theirs) in both {
        kit.hear(theirs, "six");
        let last = kit.say(theirs, "seven");
        for device in [&desk, &phone] {
            device.hear(ours, last.text().unwrap());
            assert_eq!(device.unread(ours), 1);
        }
        desk.client.run(MarkRead::all(ours)).unwrap();
        wait_until("the phone knows what was read", || phone.unread(ours) == 0);
    }
    let expected = "One two Retracted three four five six seven";
    for device in [&desk, &phone, &kit] {
        device.client.run(CatchUp::all()).unwrap();
    }
    for (ours, theirs) in both {
        assert_eq!(texts(&desk.client, ours).join(" "), expected);
        assert_eq!(texts(&kit.client, theirs).join(" "), expected);
        let [desks, phones] = [&desk, &phone].map(|it| entries(&it.client, ours));
        assert!(desks.iter().all(Entry::is_encrypted));
        assert_eq!(desks[3].reactions()[0].emoji(), "👍");
        assert_eq!(describe(&desks), describe(&phones));
    }
}

/// All but the ids in the store.
fn describe(entries: &[Entry]) -> Vec<String> {
    let describe = |it: &Entry| {
        let origin = (it.sender(), it.is_own(), it.time(), it.protection());
        let ids = (it.message_id(), it.stanza_id());
        let amendments = (it.kind(), it.is_edited(), it.reactions(), it.is_unread());
        format!("{:?} {origin:?} {ids:?} {amendments:?}", it.text())
    };
    entries.iter().map(describe).collect()
}

struct Device {
    client: Client,
    directory: PathBuf,
}

impl Device {
    fn new(account: &Account) -> Self {
        let directory = scratch_dir("device");
        let client = connect(account, device(account, &directory));
        client.run(ThisDevice).unwrap();
        client.run(CatchUp::all()).unwrap();
        Self { client, directory }
    }

    #[track_caller]
    fn say(&self, to: &Address, text: &str) -> Entry {
        let queued = self.client.run(timeline::SendMessage::text(to, text));
        self.await_sent(&queued.unwrap())
    }

    #[track_caller]
    fn amend(&self, amend: Amend) {
        self.await_sent(&self.client.run(amend).unwrap().unwrap());
    }

    #[track_caller]
    fn await_sent(&self, entry: &Entry) -> Entry {
        let sent = self.client.start(AwaitSent::new(entry));
        let sent = sent.wait_timeout(tercet_tests::PATIENCE);
        let sent = sent.expect("it did not leave").unwrap();
        assert_eq!(sent.failure(), None);
        sent
    }

    #[track_caller]
    fn hear(&self, conversation: &Address, text: &str) -> Entry {
        let mut found = None;
        wait_until(&format!("{text:?} is in {conversation}"), || {
            let mut all = entries(&self.client, conversation).into_iter();
            found = all.find(|it| it.text() == Some(text));
            found.is_some()
        });
        found.unwrap()
    }

    fn unread(&self, conversation: &Address) -> u64 {
        self.client.run(List::only(conversation)).unwrap()[0].unread()
    }
}
