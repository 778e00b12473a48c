use tercet::ext::pubsub::*;
use tercet_tests::{Server, each_server};

use super::{NOTES, available, news, note, subscribe, wait_for};

tercet_tests::each_stock_server!(
    an_interest_brings_a_contacts_items,
    private_data_reaches_our_devices_and_nobody_else
);
each_server!(
    an_interest_brings_a_contacts_items,
    private_data_reaches_our_devices_and_nobody_else,
    a_node_turns_private,
);

fn an_interest_brings_a_contacts_items(server: Server) {
    let (ada, kit) = (
        server.shared().account("ada"),
        server.shared().account("kit"),
    );
    let owner = available(&ada, ada.config());
    assert!(owner.run(FetchSupport::account()).unwrap().is_personal());
    let interest = Notifications::new().with_interest(NOTES);
    let contact = available(&kit, kit.config().with_extension(interest));
    subscribe(&contact, &owner);
    subscribe(&owner, &contact);
    let options = Config::new().with_send_last(SendLast::OnSubscriptionAndPresence);
    owner
        .run(Publish::new(Node::own(NOTES), note("a")).with_options(options))
        .unwrap();
    news(&contact, |event| {
        matches!(event, Event::Published { service, item, .. }
            if service == ada.address() && item.payload() == note("a").payload())
    });
}

fn private_data_reaches_our_devices_and_nobody_else(server: Server) {
    let (ada, kit) = (
        server.shared().account("ada"),
        server.shared().account("kit"),
    );
    let (owner, contact) = (available(&ada, ada.config()), available(&kit, kit.config()));
    subscribe(&contact, &owner);
    let options = Config::new().with_send_last(SendLast::OnSubscriptionAndPresence);
    let interest = Notifications::new().with_private_interest(NOTES);
    let phone = available(&ada, ada.config().with_extension(interest));
    owner
        .run(Publish::private(NOTES, note("a")).with_options(options))
        .unwrap();
    news(
        &phone,
        |event| matches!(event, Event::Published { item, .. } if item.id() == Some("a")),
    );

    assert_eq!(
        phone
            .run(Fetch::new(Node::own(NOTES)))
            .unwrap()
            .items()
            .len(),
        1
    );
    let refusal = contact
        .run(Fetch::new(Node::new(ada.address(), NOTES)))
        .unwrap_err();
    assert!(refusal.condition().is_some(), "{refusal}");
}

fn a_node_turns_private(server: Server) {
    let (ada, kit) = (
        server.shared().account("ada"),
        server.shared().account("kit"),
    );
    let (owner, reader) = (available(&ada, ada.config()), available(&kit, kit.config()));
    let open = |node, id| {
        Publish::new(Node::own(node), note(id))
            .with_options(Config::new().with_access(Access::Open))
    };
    for node in [NOTES, "urn:example:other"] {
        owner.run(open(node, "old")).unwrap();
        let subscribe = Subscribe::new(Node::new(ada.address(), node));
        reader
            .run(subscribe.with_subscriber(reader.address()))
            .unwrap();
    }
    owner.run(Publish::private(NOTES, note("secret"))).unwrap();
    owner.run(open("urn:example:other", "last")).unwrap();
    let first_new = wait_for(&reader, |event| match event.get()? {
        Event::Published { item, .. } => item.id().filter(|id| *id != "old").map(str::to_owned),
        _ => None,
    });
    match server {
        Server::Prosody | Server::Tercet => assert_eq!(first_new, "last"),
        // The leak that the manual warns of.
        Server::Ejabberd => {
            assert_eq!(first_new, "secret");
            let refusal = owner
                .run(FetchSubscriptions::of_node(Node::own(NOTES)))
                .unwrap_err();
            assert_eq!(Cause::of(&refusal), Some(Cause::Unsupported));
        }
    }
    let fetch = Fetch::new(Node::new(ada.address(), NOTES));
    assert_eq!(
        reader.run(fetch.clone()).is_ok(),
        server == Server::Ejabberd
    );
    let stranger = server.shared().account("eve").connect_std();
    assert!(stranger.run(fetch).is_err());
}
