use tercet::Presence;
use tercet::ext::bookmarks::wire::Storage;
use tercet::ext::bookmarks::{self, Bookmark, Bookmarks, Fetch, Remove, Save};
use tercet::ext::{private, pubsub};
use tercet::stanza::Payload;
use tercet::xml::Element;
use tercet_std::Options;
use tercet_tests::{each_server, wait_until};

use super::*;

tercet_tests::own_server!(another_device_follows_and_nobody_else_reads);
each_server!(another_device_follows_and_nobody_else_reads);
each_server!(without_personal_eventing_they_are_in_private_storage);
tercet_tests::each_stock_server!(another_device_finds_them);

fn tea(room: &BareAddress) -> Bookmark {
    Bookmark::new(room)
        .with_name("Tea & cake")
        .with_nickname("ada")
        .with_password("pw")
        .with_autojoin(true)
}

fn in_private_storage(client: &Client) -> Vec<Bookmark> {
    let stored = client.run(private::Fetch::new("storage", bookmarks::NS_LEGACY));
    let storage = Storage::read(stored.unwrap().unwrap().view()).unwrap();
    storage.bookmarks().collect()
}

fn another_device_finds_them(server: Server) {
    let peer = server.shared();
    let (account, mut rooms) = (peer.account("ada"), [peer.room(), peer.room()]);
    rooms.sort();
    for room in &rooms {
        account.connect_std().run(Save::new(tea(room))).unwrap();
    }
    assert_eq!(
        account.connect_std().run(Fetch).unwrap(),
        rooms.each_ref().map(tea)
    );
}

fn another_device_follows_and_nobody_else_reads(server: Server) {
    let peer = server.shared();
    let (account, room, other) = (peer.account("ada"), peer.room(), peer.room());
    let desk = account.connect_std();
    // Otherwise ejabberd notifies the phone in only about half of the runs.
    desk.send(Presence::available()).unwrap();
    assert_eq!(desk.run(Fetch), Ok(Vec::new()));
    desk.run(Save::new(tea(&room))).unwrap();
    assert_eq!(in_private_storage(&desk), [tea(&room)]);

    let config = account
        .config()
        .with_extension(Bookmarks::new().with_autojoin("phone"));
    let phone = Client::connect(config, Options::new().with_tls(account.tls())).unwrap();
    assert_eq!(
        await_news!(&phone, muc::Event::Joined(room) => room).nickname(),
        "ada"
    );
    phone.send(Presence::available()).unwrap();
    let marked = Bookmark::new(&other).with_extension(Element::new("pinned", "urn:example"));
    // Notifications begin when the server has learnt our caps, and nothing says when that is.
    wait_until("a notification", || {
        desk.run(Save::new(marked.clone())).unwrap();
        phone
            .extension(|known: &Bookmarks| known.get(&other) == Some(&marked))
            .unwrap()
    });
    desk.run(Save::new(Bookmark::new(&other).with_autojoin(true)))
        .unwrap();
    assert_eq!(
        await_news!(&phone, muc::Event::Joined(room) => room).nickname(),
        "phone"
    );
    desk.run(Remove::new(&room)).unwrap();
    assert_eq!(
        await_news!(&phone, muc::Event::Left { room, .. } => room),
        room
    );
    desk.run(Remove::new(&room)).unwrap();
    assert_eq!(desk.run(Fetch).unwrap(), [marked.with_autojoin(true)]);

    let node = pubsub::Node::new(account.address(), bookmarks::NS);
    let stolen = connect(peer, "eve").run(pubsub::Fetch::new(node));
    assert!(stolen.unwrap_err().condition().is_some());
}

fn without_personal_eventing_they_are_in_private_storage(server: Server) {
    let setup = match server {
        Server::Prosody | Server::Tercet => server
            .private()
            .without_module("pep")
            .without_module("bookmarks"),
        Server::Ejabberd => server.private().without_module("mod_pubsub"),
    };
    let peer = setup.start();
    let (ada, room, other) = (connect(&peer, "ada"), peer.room(), peer.room());
    ada.run(Save::new(tea(&room))).unwrap();
    ada.run(Save::new(Bookmark::new(&other))).unwrap();
    assert_eq!(in_private_storage(&ada).len(), 2);
    assert!(
        ada.run(pubsub::Fetch::new(pubsub::Node::own(bookmarks::NS)))
            .is_err()
    );
    ada.run(Remove::new(&other)).unwrap();
    assert_eq!(ada.run(Fetch).unwrap(), [tea(&room)]);
}
