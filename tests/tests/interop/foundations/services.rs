use std::time::{Duration, SystemTime};

use tercet::ext::delay::Delay;
use tercet::ext::disco::FindService;
use tercet::ext::{
    blocking, external_services, last_activity, private, push, search, time, vcard, version,
};
use tercet::stanza::Condition;
use tercet::xml::Element;
use tercet::{Event, Message, Presence};
use tercet_tests::{Server, each_server, unique};

use super::{connect, equipped, wait_for};

tercet_tests::own_server!(push_is_enabled_and_disabled);
each_server!(
    the_server_tells_its_version_time_and_uptime,
    an_offline_message_says_when_it_was_sent,
    private_storage_is_written_read_and_erased,
    the_blocklist_follows_another_device,
    a_directory_is_searched,
    push_is_enabled_and_disabled,
    a_relay_comes_with_credentials,
);

fn is_about_now(time: SystemTime) -> bool {
    let margin = Duration::from_secs(600);
    (SystemTime::now() - margin..SystemTime::now() + margin).contains(&time)
}

fn the_server_tells_its_version_time_and_uptime(server: Server) {
    let peer = equipped(server);
    let client = peer.account("kit").connect_std();
    let version = client.run(version::Fetch::server()).unwrap();
    assert!(
        version.name().eq_ignore_ascii_case(&format!("{server:?}")),
        "{version:?}"
    );
    assert!(is_about_now(
        client.run(time::Fetch::server()).unwrap().utc()
    ));
    let uptime = client
        .run(last_activity::Fetch::server())
        .unwrap()
        .elapsed();
    assert!(uptime < Duration::from_secs(24 * 3600));
    let stranger = client.run(last_activity::Fetch::new(peer.account("bo").address()));
    assert!(stranger.unwrap_err().condition().is_some());
}

fn an_offline_message_says_when_it_was_sent(server: Server) {
    let peer = server.shared();
    let (kit, bo) = (peer.account("kit"), peer.account("bo"));
    let sender = kit.connect_std();
    sender.send(Message::chat(bo.address(), "later")).unwrap();
    sender.run(version::Fetch::server()).unwrap();
    let client = bo.connect_std();
    client.send(Presence::available()).unwrap();
    let delay = wait_for(&client, |event| match event {
        Event::Message(message) => message.get::<Delay>().unwrap(),
        _ => None,
    });
    assert!(is_about_now(delay.stamp()));
}

fn private_storage_is_written_read_and_erased(server: Server) {
    let peer = server.shared();
    let client = peer.account("kit").connect_std();
    let fetch = private::Fetch::new("theme", "urn:example:wren");
    let empty = Element::new("theme", "urn:example:wren");
    assert_eq!(client.run(fetch.clone()), Ok(None));
    let theme = empty.clone().with_text("<dark>");
    client.run(private::Save::new(&theme)).unwrap();
    assert_eq!(client.run(fetch.clone()), Ok(Some(theme)));
    client.run(private::Save::new(empty)).unwrap();
    assert_eq!(client.run(fetch), Ok(None));
}

fn the_blocklist_follows_another_device(server: Server) {
    let peer = server.shared();
    let (kit, bo, cy) = (peer.account("kit"), peer.account("bo"), peer.account("cy"));
    let (desk, phone) = (kit.connect_std(), kit.connect_std());
    let change = || wait_for(&desk, |event| event.get::<blocking::Event>().cloned());
    assert_eq!(desk.run(blocking::Fetch), Ok(blocking::Blocklist::new()));

    phone
        .run(blocking::Block::new([bo.address(), cy.address()]))
        .unwrap();
    assert!(matches!(change(), blocking::Event::Blocked(entries) if entries.len() == 2));
    assert!(phone.run(blocking::Fetch).unwrap().blocks(bo.address()));
    let refused = desk.run(version::Fetch::new(bo.address())).unwrap_err();
    assert_eq!(refused.condition(), Some(Condition::NotAcceptable));

    phone.run(blocking::Unblock::new([bo.address()])).unwrap();
    assert_eq!(
        change(),
        blocking::Event::Unblocked(vec![bo.address().into()])
    );
    phone.run(blocking::Unblock::all()).unwrap();
    assert_eq!(
        change(),
        blocking::Event::Unblocked(vec![cy.address().into()])
    );
}

/// Prosody asks with plain fields, and ejabberd with a data form.
fn a_directory_is_searched(server: Server) {
    let peer = equipped(server);
    let (kit, email) = (peer.account("kit"), unique("kit") + "@mail.test");
    let client = kit.connect_std();
    let entry = vcard::Entry::email(&email);
    client
        .run(vcard::Edit::new(|card| card.push(entry)))
        .unwrap();

    let directory = client
        .run(FindService::identity("directory", "user"))
        .unwrap()
        .unwrap();
    let mut criteria = client
        .run(search::FetchForm::new(directory.address()))
        .unwrap();
    criteria.fill("email", email).unwrap();
    let results = client
        .run(search::Submit::new(directory.address(), &criteria))
        .unwrap();
    let found: Vec<_> = results.rows().iter().map(|row| row.value("jid")).collect();
    assert_eq!(found, [Some(kit.address().as_str())]);
}

/// Another of our clients stands in for the push service.
fn push_is_enabled_and_disabled(server: Server) {
    let peer = equipped(server);
    let (kit, bo) = (peer.account("kit"), peer.account("bo"));
    let router = tercet::dispatch::Router::new().defer(tercet::stanza::IqKind::Set);
    let service = connect(peer, bo.config().with_extension(router));
    let enable = push::Enable::new(service.address())
        .with_node("n")
        .with_option("secret", "s3same");
    let client = kit.connect_std();
    client.run(enable).unwrap();
    client.close();

    service
        .send(Message::chat(kit.address(), "wake up"))
        .unwrap();
    let publish = wait_for(&service, |event| match event {
        Event::Iq(iq) => iq.payload().map(Element::from),
        _ => None,
    });
    assert!(publish.to_string().contains("s3same"));
    let item = publish
        .children()
        .find(|child| child.name() == "publish")
        .unwrap()
        .children()
        .next();
    assert!(
        <push::Notification as tercet::stanza::Payload>::find(item.unwrap())
            .unwrap()
            .is_some()
    );

    let client = kit.connect_std();
    client
        .run(push::Disable::new(service.address()).with_node("n"))
        .unwrap();
}

fn a_relay_comes_with_credentials(server: Server) {
    let peer = equipped(server);
    let client = peer.account("kit").connect_std();
    assert_eq!(
        client.run(external_services::Fetch::server().with_kind("stuns")),
        Ok(vec![])
    );
    let relays = client
        .run(external_services::Fetch::server().with_kind("turn"))
        .unwrap();
    assert_eq!(
        (relays[0].host(), relays[0].port()),
        ("relay.test", Some(3478))
    );
    let fresh = client
        .run(external_services::FetchCredentials::server(&relays[0]))
        .unwrap();
    assert!(fresh[0].username().is_some() && fresh[0].password().is_some());
}
