use std::time::Duration;

use tercet::Presence;
use tercet::ext::muc::Event::*;
use tercet::ext::muc::{
    Cause, Check, Config, Denial, History, Invite, Join, Leave, Post, Rename, SetPresence,
    SetSubject, Standing,
};
use tercet::ext::ping::Ping;
use tercet::stanza::Show;
use tercet_std::Options;
use tercet_tests::each_server;

use super::*;

tercet_tests::each_stock_server!(
    a_visit,
    a_password_and_invitations,
    a_self_ping_finds_that_we_are_out
);
tercet_tests::own_server!(
    a_visit,
    a_password_and_invitations,
    a_restart_of_the_server_is_survived,
    a_self_ping_finds_that_we_are_out
);
each_server!(a_visit);
each_server!(a_password_and_invitations);
each_server!(a_restart_of_the_server_is_survived);
each_server!(a_self_ping_finds_that_we_are_out);

fn a_visit(server: Server) {
    let (room, ada, bo) = new_room(server, Config::new());
    for body in ["one", "two", "<three> & more"] {
        assert_eq!(
            ada.run(Post::new(&room, body)).unwrap().body().unwrap(),
            body
        );
    }
    ada.run(SetSubject::new(&room, "Tea")).unwrap();
    assert_eq!(
        denial(bo.run(Join::new(&room, "ada"))),
        Denial::NicknameTaken
    );

    let history = muc::History::new().with_max_messages(2);
    let joined = bo
        .run(Join::new(&room, "bo").with_history(history))
        .unwrap();
    assert_eq!(
        Vec::from_iter(joined.occupants().map(|it| it.nickname())),
        ["ada", "bo"]
    );
    let old = await_news!(&bo, muc::Event::History { message, .. } => message);
    assert_ne!(old.body().unwrap(), "one");
    assert_eq!(
        await_news!(&bo, Subject { subject, .. } => subject)
            .unwrap()
            .text(),
        "Tea"
    );
    let guest = await_news!(&ada, Arrived(occupant) => occupant);
    assert_eq!(guest.real_address(), Some(&bo.address()));
    assert_eq!(joined.occupant("ada").unwrap().real_address(), None);
    // ejabberd 23.01 has no occupant ids.
    let has_ids = !(server == Server::Ejabberd && server.shared().is_stock());
    assert_eq!(guest.id().is_some(), has_ids);
    assert_eq!(guest.id(), joined.own().unwrap().id());

    assert_eq!(
        denial(bo.run(Rename::new(&room, "ada"))),
        Denial::NicknameTaken
    );
    assert_eq!(bo.run(Rename::new(&room, "Bø ☃")).unwrap(), "Bø ☃");
    let renamed = await_news!(&ada, Renamed { occupant, .. } => occupant);
    bo.run(Post::new(&room, "it is me")).unwrap();
    let (message, now) = (
        hear(&ada, "it is me"),
        ada.run(muc::Lookup::new(&room)).unwrap(),
    );
    assert_eq!(now.unwrap().occupant_id(&message).as_ref(), guest.id());

    ada.send(muc::private_message(renamed.address(), "psst"))
        .unwrap();
    let private = hear(&bo, "psst");
    bo.send(private.reply("what?")).unwrap();
    assert!(muc::is_private(&private) && muc::is_private(&hear(&ada, "what?")));

    bo.run(SetPresence::new(
        &room,
        Presence::available().with_show(Show::Away),
    ))
    .unwrap();
    await_news!(&ada, Changed { occupant, .. } if occupant.presence().show() == Some(Show::Away) => ());
    assert_eq!(bo.run(Check::new(&room)), Ok(Standing::In));
    bo.run(Leave::new(&room).with_reason("bye")).unwrap();
    assert_eq!(
        await_news!(&ada, Departed { departure, .. } => departure).reason(),
        Some("bye")
    );
    assert_eq!(bo.run(Post::new(&room, "x")), Err(muc::Error::NotJoined));

    put_out(&bo);
    bo.run(Join::new(&room, "bo").with_history(History::none()))
        .unwrap();
    let first = await_news!(&bo, it @ (Subject { .. } | muc::Event::History { .. }) => it);
    assert!(matches!(first, Subject { .. }), "{first:?}");
}

fn a_password_and_invitations(server: Server) {
    let peer = server.shared();
    let (room, ada, bo) = (peer.room(), connect(peer, "ada"), connect(peer, "bo"));
    let created = ada.run(muc::Create::new(&room, "ada").with_password("s&cret"));
    assert!(created.unwrap().info().unwrap().has_password());
    assert_eq!(denial(bo.run(Join::new(&room, "bo"))), Denial::Password);

    ada.run(Invite::mediated(&room, bo.address()).with_reason("come"))
        .unwrap();
    let mediated = await_news!(&bo, Invited(invitation) => invitation);
    assert_eq!(
        (mediated.is_direct(), mediated.reason()),
        (false, Some("come"))
    );
    assert_eq!(mediated.password().unwrap().expose(), "s&cret");
    bo.run(mediated.decline().with_reason("later")).unwrap();
    assert_eq!(
        await_news!(&ada, Declined { reason, .. } => reason).unwrap(),
        "later"
    );

    ada.run(Invite::direct(&room, bo.address())).unwrap();
    let direct = await_news!(&bo, Invited(invitation) => invitation);
    assert_eq!(direct.inviter(), Some(&ada.address()));
    assert_eq!(bo.run(direct.accept("bo")).unwrap().occupants().len(), 2);
}

fn a_restart_of_the_server_is_survived(server: Server) {
    let mut peer = server.private().start();
    let (room, pause) = (peer.room(), Duration::from_millis(100));
    let [ada, bo] = ["ada", "bo"].map(|name| {
        let account = peer.account(name);
        let config = account.config().with_backoff(pause, pause);
        let client = Client::connect(config, Options::new().with_tls(account.tls())).unwrap();
        client
            .run(Join::new(&room, name).with_password("pw"))
            .unwrap();
        client
    });
    peer.restart();
    for client in [&ada, &bo] {
        await_news!(client, Interrupted { .. } => ());
        assert!(
            await_news!(client, Joined(room) => room)
                .info()
                .unwrap()
                .has_password()
        );
    }
    ada.run(Post::new(&room, "again")).unwrap();
    hear(&bo, "again");
}

/// Hides our own departure from the extension, as a broken link between servers would.
struct Forgetful;

impl tercet::dispatch::Extension for Forgetful {
    fn stage(&self) -> tercet::dispatch::Stage {
        tercet::dispatch::Stage::Watch
    }

    fn handle_presence(
        &mut self,
        _: &mut tercet::dispatch::Context,
        it: Presence,
    ) -> Option<Presence> {
        (it.kind() != tercet::stanza::PresenceKind::Unavailable).then_some(it)
    }
}

fn a_self_ping_finds_that_we_are_out(server: Server) {
    let (room, ada, _) = new_room(server, Config::new());
    let account = server.shared().account("cy");
    let config = account.config().with_extension(Forgetful);
    let config = config.with_request_timeout(std::time::Duration::from_secs(10));
    let cy = Client::connect(config, Options::new().with_tls(account.tls())).unwrap();
    enter(&cy, &room, "cy");
    ada.run(Post::new(&room, "heard")).unwrap();
    hear(&cy, "heard");

    ada.run(muc::SetRole::kick(&room, "cy")).unwrap();
    ada.run(Post::new(&room, "missed")).unwrap();
    assert_eq!(cy.run(Check::new(&room)), Ok(Standing::Out));
    assert_eq!(
        await_news!(&cy, Interrupted { departure, .. } => departure).cause(),
        &Cause::Forgotten
    );
    cy.run(Post::new(&room, "back")).unwrap();
    assert_eq!(
        await_news!(&cy, muc::Event::History { message, .. } => message)
            .body()
            .unwrap(),
        "missed"
    );

    // The room ends with its last occupant.
    ada.run(Leave::new(&room)).unwrap();
    cy.send(Presence::unavailable().with_recipient(room.with_resource("cy").unwrap()))
        .unwrap();
    cy.run(Ping::server()).unwrap();
    // ejabberd drops a ping that reaches the room while it ends.
    let mut checks = std::iter::repeat_with(|| cy.run(Check::new(&room))).take(2);
    let verdict = checks.find(|it| *it != Ok(Standing::Unknown));
    assert_eq!(verdict, Some(Ok(Standing::Out)));
}
