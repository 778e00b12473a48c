//! Several of our own devices.

use tercet::ext::chat::{self, Source};
use tercet::ext::pubsub::{self, Item, Node};
use tercet::ext::{mam, muc, upload};
use tercet::omemo::{
    Decide, DeviceList, DownloadFile, Error, FetchDevices, RemoveDevice, SkipReason, Trust,
    Undecryptable, UploadFile, Version,
};
use tercet::xml::Element;
use tercet_tests::{Server, each_server};

use super::*;

tercet_tests::own_server!(
    copies_and_archived_messages_are_decrypted,
    a_file_travels_encrypted,
    a_legacy_member_of_a_room_applies_amendments
);
each_server!(
    one_check_carries_over_and_a_distrusted_key_gets_nothing,
    copies_and_archived_messages_are_decrypted,
    own_devices_are_listed_and_removed,
    a_file_travels_encrypted,
    a_legacy_member_of_a_room_applies_amendments,
);

impl Ours {
    #[track_caller]
    fn learn(&self, other: &Self, trust: Trust) {
        self.wait(|event| {
            match event {
                omemo::Event::TrustChanged(it) if it.fingerprint() == other.key() => {
                    Some(it.trust())
                }
                _ => None,
            }
            .filter(|level| *level == trust)
        });
    }

    /// The two users compare their screens.
    fn meet(&self, other: &Self) {
        for (one, other) in [(self, other), (other, self)] {
            let decided = one.run(Decide::authenticate(other.address(), other.key()));
            assert_eq!(decided.untold().len(), 0, "{decided:?}");
        }
    }

    fn ids(&self) -> Vec<u32> {
        let devices = self.run(FetchDevices::own());
        let listed = devices.iter().filter(|it| it.version().is_some());
        listed.map(Device::id).collect()
    }
}

fn one_check_carries_over_and_a_distrusted_key_gets_nothing(server: Server) {
    manage_trust(|label| server.shared().account(label));
}

pub(crate) fn manage_trust(mut account: impl FnMut(&str) -> Account) {
    let (ada, bo) = (account("ada"), Ours::new(&account("bo")));
    let [desk, phone] = [Ours::new(&ada), Ours::new(&ada)];
    assert_eq!(bo.say(ada.address(), "on blind trust").device_count(), 2);
    assert_eq!(desk.hear("on blind trust").trust(), Trust::Automatic);
    phone.hear("on blind trust");

    desk.meet(&bo);
    let sent = bo.say(ada.address(), "to checked keys");
    assert_eq!(
        sent.skipped()[0].reason(),
        SkipReason::Untrusted(phone.key(), Trust::Undecided)
    );
    assert_eq!(desk.hear("to checked keys").trust(), Trust::Authenticated);

    // Bo and the phone never meet.
    desk.meet(&phone);
    bo.learn(&phone, Trust::Authenticated);
    phone.run(FetchDevices::new(bo.address()));
    assert_eq!(bo.say(ada.address(), "to both").device_count(), 2);
    desk.hear("to both");
    assert_eq!(phone.hear("to both").trust(), Trust::Authenticated);

    let decided = desk.run(Decide::distrust(ada.address(), phone.key()));
    assert_eq!(decided.untold().len(), 0, "{decided:?}");
    bo.learn(&phone, Trust::Distrusted);
    for (from, to) in [(&bo, &desk), (&desk, &bo)] {
        let sent = from.say(to.address(), "not for the phone");
        assert_eq!(
            sent.skipped()[0].reason(),
            SkipReason::Untrusted(phone.key(), Trust::Distrusted)
        );
        to.hear("not for the phone");
        phone.wait(|event| match event {
            omemo::Event::Message(leaked) => panic!("{leaked:?}"),
            omemo::Event::Undecryptable(it) if it.unprotected().id() == sent.message().id() => {
                assert!(is_for_others(it));
                Some(())
            }
            _ => None,
        });
    }
    phone.say(bo.address(), "from the thief");
    assert_eq!(bo.hear("from the thief").trust(), Trust::Distrusted);
}

fn copies_and_archived_messages_are_decrypted(server: Server) {
    let peer = server.shared();
    let (ada, bo) = (peer.account("ada"), Ours::new(&peer.account("bo")));
    let [desk, phone] = [Ours::new(&ada), Ours::new(&ada)];
    desk.run(FetchDevices::own());

    desk.say(bo.address(), "from the desk");
    bo.hear("from the desk");
    let copy = phone.hear("from the desk");
    assert_eq!(
        (copy.source(), copy.device_id()),
        (Source::Copy, desk.device.id())
    );
    bo.run(SendMessage::new(Message::chat(
        desk.client.address(),
        "to the desk",
    )));
    assert_eq!(desk.hear("to the desk").source(), Source::Received);
    assert_eq!(phone.hear("to the desk").source(), Source::Copy);
    phone.say(ada.address(), "a note to self");
    desk.hear("a note to self");

    phone.client.close();
    bo.say(ada.address(), "missed");
    desk.hear("missed");
    desk.say(bo.address(), "answered");
    bo.hear("answered");
    let page = phone.restart().run(mam::Query::new());
    let read = page
        .entries()
        .iter()
        .filter_map(|it| it.note::<Decrypted>());
    let read: Vec<_> = read
        .map(|it| (it.sender(), it.message().body().unwrap()))
        .collect();
    assert_eq!(
        read,
        [(bo.address(), "missed"), (ada.address(), "answered")]
    );
    let unread: Vec<_> = page
        .entries()
        .iter()
        .filter_map(|it| it.note::<Undecryptable>())
        .collect();
    assert!(
        unread.len() >= 3 && unread.iter().all(|it| it.is_duplicate()),
        "{unread:?}"
    );
}

fn own_devices_are_listed_and_removed(server: Server) {
    list_and_remove(&server.shared().account("ada"));
}

pub(crate) fn list_and_remove(ada: &Account) {
    // Some client has published without an item id, to a node that keeps many and is not open.
    let careless = ada.connect_std();
    for id in [1, 2] {
        let list = Element::from(&DeviceList::new(Version::Omemo2, [id]));
        let publish = pubsub::Publish::new(Node::own("urn:xmpp:omemo:2:devices"), Item::new(list));
        let many = pubsub::Config::new().with_max_items(pubsub::Limit::Max);
        careless.run(publish.with_options(many)).unwrap();
    }
    // ejabberd notifies through one of the account's sessions, and only if that is available.
    careless.close();
    let [desk, phone] = [Ours::new(ada), Ours::new(ada)];
    let [this, other] = [desk.device.id(), phone.device.id()];
    assert_eq!(desk.ids(), [2, this, other]);
    let listed = desk.run(FetchDevices::own()).pop().unwrap();
    assert_eq!(
        (listed.label(), listed.fingerprint()),
        (Some("Tercet"), Some(phone.key()))
    );

    phone.client.close();
    desk.run(RemoveDevice::new(2));
    desk.run(RemoveDevice::new(other));
    assert_eq!(desk.ids(), [this]);
    let bundles = desk.run(pubsub::Fetch::new(Node::own("urn:xmpp:omemo:2:bundles")));
    assert_eq!(bundles.items().len(), 1);
    assert!(matches!(
        desk.client.run(RemoveDevice::new(other)),
        Err(Error::UnknownDevice(_))
    ));

    // A device that is still in use hears of it, and comes back.
    let phone = phone.restart().available();
    desk.run(RemoveDevice::new(other));
    tercet_tests::wait_until("the phone is back", || desk.ids().contains(&other));
    desk.say(ada.address(), "welcome back");
    phone.hear("welcome back");
}

fn a_file_travels_encrypted(server: Server) {
    let [ada, bo] = ["ada", "bo"].map(|label| Ours::new(&server.shared().account(label)));
    let content = b"attack at dawn ".repeat(2000);
    let link = ada
        .run(UploadFile::new("plan.txt", content.clone()))
        .to_body();
    ada.say(bo.address(), link.expose());

    let link: omemo::FileLink = bo
        .hear(link.expose())
        .message()
        .body()
        .unwrap()
        .parse()
        .unwrap();
    let size = content.len() as u64;
    assert!(bo.run(DownloadFile::new(link.clone(), size)) == content);
    assert!(matches!(
        bo.client.run(DownloadFile::new(link.clone(), size - 1)),
        Err(Error::Transfer(_))
    ));
    let stored = bo
        .run(upload::Download::new(link.url(), 2 * size, Vec::new()))
        .into_writer();
    assert!(!stored.windows(6).any(|it| it == b"attack"));
}

fn a_legacy_member_of_a_room_applies_amendments(server: Server) {
    let (peer, room) = (server.shared(), server.shared().room());
    let ada = Ours::chatting(&peer.account("ada"), |it| it.with_clear_reactions(true));
    let bo = Ours::chatting(&peer.account("bo"), |it| it.with_only(Version::Legacy));
    let private = muc::Config::new().with_members_only(true);
    ada.run(muc::Create::new(&room, "ada").with_config(private.with_non_anonymous(true)));
    ada.run(muc::SetAffiliation::new(
        &room,
        bo.address(),
        muc::Affiliation::Admin,
    ));
    bo.run(muc::Join::new(&room, "bo"));

    ada.run(SendMessage::new(Message::group_chat(&room, "At nine")));
    let (ours, theirs) = (ada.entry("At nine"), bo.entry("At nine"));
    ada.amend(ours.reference().correct("At ten"));
    bo.see_correction(&theirs, "At ten");
    ada.amend(ours.reference().react(["🎉"]));
    let reacted = bo.next(|event| match event {
        chat::Event::Reacted { original, .. } => Some(original.clone()),
        _ => None,
    });
    ada.amend(ours.reference().retract());
    let retracted = bo.next(|event| match event {
        chat::Event::Retracted { original, .. } => Some(original.clone()),
        _ => None,
    });
    assert_eq!([&reacted, &retracted], [theirs.reference(); 2]);
}
