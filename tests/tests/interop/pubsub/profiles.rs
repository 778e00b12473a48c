use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tercet::Presence;
use tercet::ext::avatar::{self, Avatar, Avatars, Reference};
use tercet::ext::muc;
use tercet::ext::nick::{self, Nicknames};
use tercet::ext::pubsub::{self, Node};
use tercet::ext::vcard::{self, Entry, Field};
use tercet::stanza::PresenceKind;
use tercet_std::Client;
use tercet_tests::images::png;
use tercet_tests::{Account, Server, clients, each_server};

use super::{available, news, send, subscribe, wait_for};

tercet_tests::own_server!(
    a_vcard_is_edited_and_read_by_others,
    a_room_has_a_vcard_and_an_avatar,
    an_avatar_reaches_contacts_and_the_vcard,
    an_avatar_for_contacts_is_kept_from_strangers,
    avatars_pass_to_and_from_slixmpp
);
each_server!(
    a_vcard_is_edited_and_read_by_others,
    a_room_has_a_vcard_and_an_avatar,
    a_nickname_reaches_contacts,
    an_avatar_reaches_contacts_and_the_vcard,
    an_avatar_for_contacts_is_kept_from_strangers,
    avatars_pass_to_and_from_slixmpp,
);

fn watching(account: &Account) -> Client {
    let config = account.config().with_extension(Avatars::new());
    available(account, config.with_extension(Nicknames::new()))
}

#[track_caller]
fn announced(client: &Client, by: &Account, image: Option<&Avatar>) -> Option<Reference> {
    wait_for(client, |event| match event.get()? {
        avatar::Event::Changed { owner, avatar, .. }
            if owner == by.address()
                && avatar.as_ref().map(Reference::id) == image.map(Avatar::id) =>
        {
            Some(avatar.clone())
        }
        _ => None,
    })
}

fn a_vcard_is_edited_and_read_by_others(server: Server) {
    let (ada, kit) = (
        server.shared().account("ada"),
        server.shared().account("kit"),
    );
    let (owner, other) = (ada.connect_std(), kit.connect_std());
    let theirs = vcard::Fetch::new(ada.address());
    assert_eq!(
        other.run(theirs.clone()).unwrap().get(Field::FullName),
        None
    );
    let mut card = vcard::VCard::new().with_field(Field::FullName, "Ada <Quill>");
    card.push(Entry::email("ada@example.org").with_flag("WORK"));
    owner.run(vcard::Publish::new(card)).unwrap();
    owner
        .run(vcard::Edit::new(|card| card.set(Field::GivenName, "Ada")))
        .unwrap();

    let card = other.run(theirs).unwrap();
    assert_eq!(card.get(Field::FullName).unwrap(), "Ada <Quill>");
    assert_eq!(card.get(Field::GivenName).unwrap(), "Ada");
    let email = card.entries().next().unwrap();
    assert_eq!(email.value().unwrap(), "ada@example.org");
    assert!(email.has_flag("WORK"));
}

fn a_room_has_a_vcard_and_an_avatar(server: Server) {
    let (owner, room) = (
        server.shared().account("ada").connect_std(),
        server.shared().room(),
    );
    owner.run(muc::Create::new(&room, "ada")).unwrap();
    let (mut card, image) = (vcard::VCard::new(), Avatar::new(png(32, 200)));
    card.set_photo("image/png", image.bytes());
    owner
        .run(vcard::Publish::new(card).with_owner(&room))
        .unwrap();
    assert_eq!(owner.run(avatar::Fetch::new(&room)), Ok(Some(image)));
}

fn a_nickname_reaches_contacts(server: Server) {
    let (ada, kit) = (
        server.shared().account("ada"),
        server.shared().account("kit"),
    );
    let (owner, contact) = (watching(&ada), watching(&kit));
    subscribe(&contact, &owner);
    subscribe(&owner, &contact);
    assert_eq!(owner.run(nick::Fetch::own()), Ok(None));
    for (publish, name) in [
        (nick::Publish::new("Wren"), Some("Wren")),
        (nick::Publish::none(), None),
    ] {
        owner.run(publish).unwrap();
        news(&contact, |event| {
            matches!(event, nick::Event::Changed { owner, nickname: nick, .. }
                if owner == ada.address() && nick.as_deref() == name)
        });
        assert_eq!(
            contact
                .run(nick::Fetch::new(ada.address()))
                .unwrap()
                .as_deref(),
            name
        );
    }
}

fn an_avatar_reaches_contacts_and_the_vcard(server: Server) {
    let (ada, kit) = (
        server.shared().account("ada"),
        server.shared().account("kit"),
    );
    let (owner, contact) = (watching(&ada), watching(&kit));
    let fetch = avatar::Fetch::new(ada.address());
    assert_eq!(contact.run(fetch.clone()), Ok(None));
    subscribe(&contact, &owner);
    subscribe(&owner, &contact);

    // The largest that is published by default.
    let image = Avatar::new(png(64, 128 * 1024));
    owner.run(avatar::Publish::public(image.clone())).unwrap();
    let reference = announced(&contact, &ada, Some(&image)).unwrap();
    assert_eq!(
        contact.run(avatar::Fetch::from(&reference)),
        Ok(Some(image.clone()))
    );
    assert_eq!(contact.run(fetch.clone()), Ok(Some(image.clone())));
    let card = contact.run(vcard::Fetch::new(ada.address())).unwrap();
    assert_eq!(card.photo().unwrap().map(Avatar::new), Some(image));

    owner.run(avatar::Remove).unwrap();
    announced(&contact, &ada, None);
    assert_eq!(contact.run(fetch), Ok(None));
    assert_eq!(contact.run(avatar::Fetch::from(&reference)), Ok(None));
    assert_eq!(
        contact
            .run(vcard::Fetch::new(ada.address()))
            .unwrap()
            .photo(),
        Ok(None)
    );
}

fn an_avatar_for_contacts_is_kept_from_strangers(server: Server) {
    let [ada, kit, eve] = ["ada", "kit", "eve"].map(|name| server.shared().account(name));
    let (owner, contact, stranger) = (watching(&ada), watching(&kit), eve.connect_std());
    subscribe(&contact, &owner);
    let image = Avatar::new(png(32, 200));
    owner
        .run(avatar::Publish::for_contacts(image.clone()))
        .unwrap();
    let fetch = avatar::Fetch::new(ada.address());
    assert_eq!(contact.run(fetch.clone()), Ok(Some(image)));
    let data = pubsub::Fetch::new(Node::new(ada.address(), avatar::NS_DATA));
    assert!(stranger.run(data).is_err());
    assert_eq!(stranger.run(fetch), Ok(None));
}

fn avatars_pass_to_and_from_slixmpp(server: Server) {
    let (ada, bot) = (
        server.shared().account("ada"),
        server.shared().account("bot"),
    );
    let ours = watching(&ada);
    let mut theirs = clients::slixmpp("avatars.py", &bot, &[]);
    let to_bot = |kind| Presence::new(kind).with_recipient(bot.address());
    send(&ours, to_bot(PresenceKind::Subscribe));
    wait_for(&ours, |event| match event {
        tercet::Event::Presence(it) if it.kind() == PresenceKind::Subscribe => Some(()),
        _ => None,
    });
    send(&ours, to_bot(PresenceKind::Subscribed));
    // ejabberd learns a contact's interests only from a presence that follows the subscription.
    theirs.send_line("status again");
    wait_for(&ours, |event| match event {
        tercet::Event::Presence(it) => it.status().filter(|it| *it == "again").map(drop),
        _ => None,
    });

    let image = Avatar::new(png(48, 3000));
    ours.run(avatar::Publish::public(image.clone())).unwrap();
    let expected = format!("{} {} image/png 48x48", ada.address(), image.id());
    assert_eq!(
        theirs.line_with("SEEN"),
        format!("SEEN {expected} {}", image.id())
    );
    theirs.send_line(&format!("photo {}", ada.address()));
    assert_eq!(theirs.line_with("PHOTO"), format!("PHOTO {}", image.id()));

    for (way, size) in [("node", 1000), ("vcard", 2000)] {
        let image = Avatar::new(png(16, size));
        theirs.send_line(&format!("{way} {}", STANDARD.encode(image.bytes())));
        let reference = announced(&ours, &bot, Some(&image)).unwrap();
        assert_eq!(ours.run(avatar::Fetch::from(&reference)), Ok(Some(image)));
    }
}

#[test]
#[ignore = "needs Prosody"]
fn a_server_that_does_not_convert_gets_the_vcard_and_the_hash_from_us() {
    let setup = Server::Prosody.private().without_module("vcard_legacy");
    let peer = setup.with_module("vcard").start();
    let (ada, kit) = (peer.account("ada"), peer.account("kit"));
    let (owner, contact) = (watching(&ada), available(&kit, kit.config()));
    subscribe(&contact, &owner);
    let image = Avatar::new(png(32, 200));
    let hash_arrives = |from: &Client| {
        wait_for(&contact, |event| match event {
            tercet::Event::Presence(it) if it.sender() == Some(&from.address()) => {
                (it.get() == Ok(Some(avatar::Update::Photo(image.id())))).then_some(())
            }
            _ => None,
        });
    };
    owner
        .run(vcard::Edit::new(|card| card.set(Field::Note, "kept")))
        .unwrap();
    owner.run(avatar::Publish::public(image.clone())).unwrap();
    hash_arrives(&owner);
    hash_arrives(&watching(&ada));
    let card = contact.run(vcard::Fetch::new(ada.address())).unwrap();
    assert_eq!(card.get(Field::Note).unwrap(), "kept");
    assert_eq!(card.photo().unwrap().unwrap(), image.bytes());
}
