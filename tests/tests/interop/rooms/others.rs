//! With slixmpp at the other end, and with our example.

use tercet::ext::bookmarks::{self, Bookmark};
use tercet::ext::muc::Event::*;
use tercet::ext::muc::{Cause, Config, Invite, Post, Rename, SetSubject};
use tercet_tests::process::Process;
use tercet_tests::{clients, each_server};

use super::*;

tercet_tests::own_server!(as_a_guest_of_slixmpp, the_room_bot_answers_only_what_is_new);
each_server!(async with_slixmpp_on_tokio);
each_server!(as_a_guest_of_slixmpp);
each_server!(the_room_bot_answers_only_what_is_new);

async fn with_slixmpp_on_tokio(server: Server) {
    let peer = server.shared();
    let (room, sly) = (peer.room(), peer.account("sly"));
    let mut slixmpp = clients::slixmpp("rooms.py", &sly, &[room.as_str()]);
    let ada = peer.account("ada").connect_tokio().await;
    ada.run(muc::Create::new(&room, "ada").with_password("pw"))
        .await
        .unwrap();

    ada.run(Invite::mediated(&room, sly.address()).with_reason("do come"))
        .await
        .unwrap();
    slixmpp.line_with(&format!("INVITED {room} do come"));
    ada.run(Invite::direct(&room, sly.address())).await.unwrap();
    slixmpp.line_with(&format!("DIRECT {room} pw"));
    slixmpp.send_line("join pw");
    slixmpp.line_with("JOINED ada sly");
    ada.run(Post::new(&room, "<hello>")).await.unwrap();
    slixmpp.line_with("SAID ada <hello>");
    ada.run(SetSubject::new(&room, "Tea")).await.unwrap();
    slixmpp.line_with("SUBJECT Tea");
    ada.run(Rename::new(&room, "lady")).await.unwrap();
    slixmpp.line_with("ARRIVED lady");
    let private = muc::private_message(room.with_resource("sly").unwrap(), "psst");
    ada.send(private).await.unwrap().await.unwrap();
    slixmpp.line_with("PRIVATE lady psst");
    ada.run(muc::SetRole::kick(&room, "sly")).await.unwrap();
    assert!(slixmpp.line_with("DEPARTED sly").contains("307"));

    let device = sly.connect_tokio().await;
    let bookmark = Bookmark::new(&room).with_name("Tea").with_autojoin(true);
    device
        .run(bookmarks::Save::new(bookmark.with_nickname("sly")))
        .await
        .unwrap();
    slixmpp.send_line("bookmarks");
    slixmpp.line_with(&format!("BOOKMARK {room} Tea True sly"));
}

fn as_a_guest_of_slixmpp(server: Server) {
    let peer = server.shared();
    let (room, ada) = (peer.room(), connect(peer, "ada"));
    let mut slixmpp = clients::slixmpp("rooms.py", &peer.account("sly"), &[room.as_str()]);
    slixmpp.send_line("create");
    slixmpp.send_line("say before");
    slixmpp.line_with("SAID sly before");
    for (command, is_direct) in [("invite", false), ("direct", true)] {
        slixmpp.send_line(&format!("{command} {}", ada.address()));
        let invitation = await_news!(&ada, Invited(invitation) => invitation);
        assert_eq!(
            (invitation.room(), invitation.is_direct()),
            (&room, is_direct)
        );
    }
    let joined = ada.run(muc::Join::new(&room, "ada")).unwrap();
    assert_eq!(
        joined.occupant("sly").unwrap().affiliation(),
        muc::Affiliation::Owner
    );
    assert_eq!(
        await_news!(&ada, History { message, .. } => message)
            .body()
            .unwrap(),
        "before"
    );

    slixmpp.send_line("subject Gin");
    await_news!(&ada, Subject { subject: Some(it), .. } if it.text() == "Gin" => ());
    slixmpp.send_line("rename fox");
    assert_eq!(
        await_news!(&ada, Renamed { occupant, .. } => occupant).nickname(),
        "fox"
    );
    slixmpp.send_line("say after");
    assert_eq!(
        joined.author(&hear(&ada, "after")).unwrap().nickname(),
        "sly"
    );
    slixmpp.send_line("whisper ada");
    assert!(muc::is_private(&hear(&ada, "psst")));
    slixmpp.send_line("kick ada");
    assert_eq!(put_out(&ada).cause(), &Cause::Kicked);
}

fn the_room_bot_answers_only_what_is_new(server: Server) {
    let (room, ada, _) = new_room(server, Config::new());
    ada.run(Post::new(&room, "!echo old")).unwrap();
    let bot = server.shared().account("bot");
    let mut process = Process::spawn(
        clients::example("room_bot")
            .args([
                bot.address().as_str(),
                room.as_str(),
                &bot.endpoint().to_string(),
            ])
            .env("TERCET_PASSWORD", bot.password())
            .env("SSL_CERT_FILE", bot.ca_file()),
    );
    process.line_with("joined");
    let answer = |body| {
        ada.run(Post::new(&room, body)).unwrap();
        wait_for(&ada, |event| match event {
            Event::Message(it) if it.sender()?.resource().is_some() => Some(it.body()?.to_owned()),
            _ => None,
        })
    };
    assert_eq!(answer("!echo !echo new"), "!echo new");
    assert_eq!(answer("!who"), "ada, bot");
    let bo = connect(server.shared(), "bo");
    bo.run(muc::Join::new(&room, "bo")).unwrap();
    hear(&bo, "Welcome, bo");
    ada.run(muc::Destroy::new(&room)).unwrap();
    assert!(process.wait().success());
}
