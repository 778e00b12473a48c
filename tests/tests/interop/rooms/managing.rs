use tercet::ext::muc::Event::*;
use tercet::ext::muc::{
    Affiliation, Cause, Config, Configure, Create, Creation, Denial, Destroy, FetchAffiliations,
    FetchConfig, FetchInfo, FetchMembers, FetchNickname, FetchRoles, Join, Post, RequestVoice,
    Role, SetAffiliation, SetRole, SetSubject,
};
use tercet::stanza::Condition;
use tercet_tests::each_server;

use super::*;

tercet_tests::each_stock_server!(creation_configuration_and_destruction, roles, affiliations);
tercet_tests::own_server!(
    creation_configuration_and_destruction,
    roles,
    affiliations,
    several_changes_at_once,
    a_moderator_removes_a_message
);
each_server!(creation_configuration_and_destruction);
each_server!(roles);
each_server!(affiliations);
each_server!(several_changes_at_once);
each_server!(a_moderator_removes_a_message);

fn creation_configuration_and_destruction(server: Server) {
    let peer = server.shared();
    let (room, ada, bo) = (peer.room(), connect(peer, "ada"), connect(peer, "bo"));
    let absent = Join::new(peer.room(), "bo").with_creation(Creation::Refuse);
    assert_eq!(denial(bo.run(absent)), Denial::NotFound);

    ada.run(Join::new(&room, "ada").with_creation(Creation::Locked))
        .unwrap();
    let early = bo.run(Join::new(&room, "bo"));
    match server {
        Server::Prosody | Server::Tercet => assert_eq!(denial(early), Denial::NotFound),
        Server::Ejabberd => assert!(early.is_ok(), "it does not lock new rooms"),
    }
    bo.run(muc::Leave::new(&room)).unwrap();
    let mut form = ada.run(FetchConfig::new(&room)).unwrap();
    form.fill("muc#roomconfig_roomname", "Tea & cake").unwrap();
    ada.run(Configure::new(&room, form)).unwrap();
    assert_eq!(
        bo.run(FetchInfo::new(&room)).unwrap().name(),
        Some("Tea & cake")
    );
    assert_eq!(
        bo.run(Create::new(&room, "bo")).unwrap_err(),
        muc::Error::Exists
    );
    bo.run(Join::new(&room, "bo")).unwrap();

    let config = Config::new()
        .with_description("At five")
        .with_non_anonymous(true)
        .with_persistent(true)
        .with_public(false)
        .with_open_subject(true);
    let refusal = bo.run(Configure::new(&room, config.clone())).unwrap_err();
    assert_eq!(refusal.condition(), Some(Condition::Forbidden));
    ada.run(Configure::new(&room, config)).unwrap();
    let info = await_news!(&bo, Reconfigured { info, .. } if info.is_persistent() => info);
    assert_eq!(
        (info.name(), info.description()),
        (Some("Tea & cake"), Some("At five"))
    );
    assert!(info.is_non_anonymous() && !info.is_public());
    bo.run(SetSubject::new(&room, "Scones")).unwrap();

    let next = peer.room();
    ada.run(
        Destroy::new(&room)
            .with_reason("moved")
            .with_successor(&next),
    )
    .unwrap();
    let departure = put_out(&bo);
    assert_eq!(departure.reason(), Some("moved"));
    assert!(matches!(departure.cause(), Cause::Destroyed(it) if it.successor() == Some(&next)));
    assert!(bo.run(muc::List).unwrap().is_empty());
}

fn roles(server: Server) {
    let (room, ada, bo) = new_room(server, Config::new().with_moderated(true));
    assert_eq!(enter(&bo, &room, "bo").own().unwrap().role(), Role::Visitor);
    let refusal = bo.run(Post::new(&room, "hey")).unwrap_err();
    assert_eq!(refusal.condition(), Some(Condition::Forbidden));

    bo.run(RequestVoice::new(&room)).unwrap();
    ada.run(await_news!(&ada, VoiceRequested(request) => request).grant())
        .unwrap();
    await_news!(&bo, Changed { occupant, .. } if occupant.role() == Role::Participant => ());
    bo.run(Post::new(&room, "thanks")).unwrap();
    let voiced = ada.run(FetchRoles::new(&room, Role::Participant)).unwrap();
    assert_eq!(
        Vec::from_iter(voiced.iter().filter_map(|it| it.nickname())),
        ["bo"]
    );
    assert!(
        bo.run(SetRole::kick(&room, "ada"))
            .unwrap_err()
            .condition()
            .is_some()
    );

    ada.run(SetRole::kick(&room, "bo").with_reason("enough"))
        .unwrap();
    let departure = put_out(&bo);
    assert_eq!(
        (departure.cause(), departure.reason()),
        (&Cause::Kicked, Some("enough"))
    );
    assert_eq!(departure.actor(), Some("ada"));
    assert_eq!(
        await_news!(&ada, Departed { departure, .. } => departure).cause(),
        &Cause::Kicked
    );
}

fn affiliations(server: Server) {
    let config = Config::new()
        .with_members_only(true)
        .with_non_anonymous(true);
    let (room, ada, bo) = new_room(server, config);
    let account = bo.address().to_bare();
    let make = |affiliation| SetAffiliation::new(&room, &account, affiliation);
    assert_eq!(denial(bo.run(Join::new(&room, "bo"))), Denial::MembersOnly);

    ada.run(make(Affiliation::Member).with_nickname("bo"))
        .unwrap();
    let item = await_news!(&ada, AffiliationChanged { item, .. } => item);
    assert_eq!(item.affiliation(), Some(Affiliation::Member));
    // ejabberd reserves nicknames for the whole service, by registration.
    let reserved = (server != Server::Ejabberd).then(|| "bo".to_owned());
    assert_eq!(bo.run(FetchNickname::new(&room)), Ok(reserved));
    assert_eq!(
        enter(&bo, &room, "bo").own().unwrap().affiliation(),
        Affiliation::Member
    );
    let members = bo.run(FetchMembers::new(&room)).unwrap();
    assert_eq!(
        Vec::from_iter(members.into_values()),
        [Affiliation::Owner, Affiliation::Member]
    );

    ada.run(make(Affiliation::None)).unwrap();
    assert_eq!(put_out(&bo).cause(), &Cause::NotMember);
    ada.run(make(Affiliation::Admin)).unwrap();
    assert_eq!(
        enter(&bo, &room, "bo").own().unwrap().role(),
        Role::Moderator
    );
    ada.run(SetAffiliation::ban(&room, &account).with_reason("spam"))
        .unwrap();
    assert_eq!(put_out(&bo).cause(), &Cause::Banned);
    ada.run(Configure::new(
        &room,
        Config::new().with_members_only(false),
    ))
    .unwrap();
    match bo.run(Join::new(&room, "bo")) {
        // Its fault, which docs/rooms.md reports: a role that it has kept outranks the ban.
        outcome if server == Server::Ejabberd && server.shared().is_stock() => {
            drop(outcome.unwrap())
        }
        outcome => assert_eq!(denial(outcome), Denial::Banned),
    }
    let banned = ada
        .run(FetchAffiliations::new(&room, Affiliation::Outcast))
        .unwrap();
    assert_eq!(
        Vec::from_iter(banned.iter().filter_map(|it| it.address())),
        [&*account]
    );
}

fn several_changes_at_once(server: Server) {
    let (room, ada, bo) = new_room(server, Config::new().with_moderated(true));
    let others = ["cy", "di"].map(|name| connect(server.shared(), name));
    enter(&bo, &room, "bo");
    enter(&others[0], &room, "cy");
    enter(&others[1], &room, "di");
    let roles = [
        ("bo", Role::Participant),
        ("cy", Role::Moderator),
        ("di", Role::None),
    ];
    ada.run(muc::SetRoles::new(&room, roles).with_reason("tidying"))
        .unwrap();
    let known = ada.run(muc::Lookup::new(&room)).unwrap().unwrap();
    for (nickname, role) in roles {
        assert_eq!(
            known.occupant(nickname).map_or(Role::None, |it| it.role()),
            role
        );
    }
    assert_eq!(put_out(&others[1]).reason(), Some("tidying"));

    let accounts = [&bo, &others[0], &others[1]].map(|it| it.address().to_bare());
    let wanted = [Affiliation::Member, Affiliation::Admin, Affiliation::Member];
    ada.run(muc::SetAffiliations::new(
        &room,
        accounts.iter().zip(wanted),
    ))
    .unwrap();
    let members = ada.run(FetchMembers::new(&room)).unwrap();
    assert_eq!(accounts.map(|it| members[&it]), wanted);
}

fn a_moderator_removes_a_message(server: Server) {
    let (room, ada, bo) = new_room(server, Config::new());
    enter(&bo, &room, "bo");
    bo.run(Post::new(&room, "Buy potions")).unwrap();
    let spam = hear(&ada, "Buy potions");
    let id = spam
        .child("stanza-id", "urn:xmpp:sid:0")
        .unwrap()
        .attr("id")
        .unwrap();
    let moderate = muc::Moderate::new(&room, id).with_reason("spam");
    assert_eq!(
        bo.run(moderate.clone()).unwrap_err().condition(),
        Some(Condition::Forbidden)
    );

    ada.run(moderate).unwrap();
    wait_for(&bo, |event| match event {
        Event::Message(it) if it.sender() == Some(&*room) => {
            let retraction = it.child("retract", "urn:xmpp:message-retract:1")?;
            (retraction.attr("id") == Some(id)).then_some(())
        }
        _ => None,
    });
}
