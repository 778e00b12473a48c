use tercet::ext::forms;
use tercet::ext::muc::{Create, Creation, Denial, Error, History, Leave, NS_OWNER, Rename};

use super::*;

/// Pitfalls 15 and 57.
#[test]
fn status_110_ends_the_join_under_the_nickname_that_the_room_chose() {
    let mut server = Script::online(plain());
    let history = History::new().with_max_messages(5);
    let mut joined = server.start(join().with_password("a<b").with_history(history));
    describe(&mut server, "");
    server.expect(&format!(
        "<presence to='{ROOM}/ada'><x xmlns='{NS}'><history maxstanzas='5'/>\
         <password>a&lt;b</password></x></presence>"
    ));
    for nickname in ["ada", "kit 😀", "שלום1"] {
        server.send(&present(nickname, &[]));
    }
    assert!(
        joined.try_take().is_none(),
        "another has the name that we asked for"
    );
    server.send(&present("ada 🫖", &[110, 210]));
    let room = done(joined).unwrap();
    assert_eq!(room.own().unwrap().nickname(), "ada 🫖");
    assert_eq!(told(&mut server), ["joined ada ada 🫖 kit 😀 שלום1"]);

    server.submit(muc::private_message(
        room.occupant("kit 😀").unwrap().address(),
        "hi",
    ));
    assert_eq!(server.take().attr("to"), Some("tea@m.test/kit 😀"));
}

/// Pitfall 57.
#[test]
fn an_error_fails_the_join_for_good() {
    for (condition, expected) in [
        ("not-authorized", Denial::Password),
        ("forbidden", Denial::Banned),
        ("registration-required", Denial::MembersOnly),
        ("conflict", Denial::NicknameTaken),
        ("service-unavailable", Denial::Full),
        ("item-not-found", Denial::NotFound),
    ] {
        let mut server = Script::online(plain());
        let joined = server.start(join());
        let presence = knocking(&mut server, "");
        server.refuse(&presence, condition);
        assert!(matches!(done(joined), Err(Error::Denied(denial, _)) if denial == expected));
        server.advance(TIMEOUT * 100);
        server.expect_nothing();
        assert!(state(&server).is_none() && told(&mut server).is_empty());
    }
}

/// Pitfall 57.
#[test]
fn silence_fails_the_join_but_a_list_that_grows_does_not() {
    let mut server = Script::online(plain());
    let mut joined = server.start(join());
    knocking(&mut server, "");
    for nickname in ["bo", "cy", "di"] {
        server.send(&present(nickname, &[]));
        server.advance(TIMEOUT);
        assert!(joined.try_take().is_none());
    }
    server.advance(TIMEOUT);
    assert_eq!(done(joined).unwrap_err(), tercet::Error::TimedOut.into());
    server.expect(&format!("<presence type='unavailable' to='{ROOM}/ada'/>"));
    assert!(state(&server).is_none());
}

#[test]
fn joining_twice_asks_once_and_a_bad_nickname_never() {
    let mut server = Script::online(plain());
    let bad = server.start(muc::Join::new(room(), ""));
    assert_eq!(done(bad).unwrap_err(), Error::InvalidNickname);
    let (first, second) = (server.start(join()), server.start(join()));
    knocking(&mut server, "");
    server.send(&present("ada", &[110]));
    let third = server.start(join());
    assert!(
        [first, second, third]
            .into_iter()
            .all(|it| done(it).is_ok())
    );
    server.expect_nothing();
}

/// Pitfall 59.
#[test]
fn status_303_is_a_rename_and_a_refused_one_leaves_us_in() {
    let mut server = seated(plain(), "");
    server.send(&(absent("bo", "nick='bo 😀'", &[303]) + &present("bo 😀", &[])));
    assert_eq!(told(&mut server), ["renamed bo bo 😀"]);

    let renamed = server.start(Rename::new(room(), "cy"));
    let request = server.expect(&format!("<presence to='{ROOM}/cy'/>"));
    server.refuse(&request, "conflict");
    assert!(matches!(
        done(renamed),
        Err(Error::Denied(Denial::NicknameTaken, _))
    ));
    assert!(state(&server).is_some_and(|it| it.is_joined() && it.nickname() == "ada"));

    let renamed = server.start(Rename::new(room(), "di"));
    server.take();
    server.send(&(absent("ada", "nick='Di'", &[303, 110]) + &present("Di", &[110, 210])));
    assert_eq!(done(renamed).unwrap(), "Di");
    assert_eq!(told(&mut server), ["renamed ada Di"]);
    assert_eq!(nicknames(&state(&server).unwrap()), "Di bo 😀");

    server.replace_session();
    assert_eq!(knocking(&mut server, "").attr("to"), Some("tea@m.test/Di"));
}

fn owner(kind: &str, content: &str) -> String {
    format!("<iq type='{kind}' to='{ROOM}'><query xmlns='{NS_OWNER}'>{content}</query></iq>")
}

/// Lets the client create the room.
fn create(server: &mut Script) {
    let request = info_request(server);
    server.refuse(&request, "item-not-found");
    server.take();
    server.send(&present("ada", &[110, 201]));
}

fn offer_form(server: &mut Script) {
    let request = server.expect(&owner("get", ""));
    let form = "<x xmlns='jabber:x:data' type='form'>\
        <field var='muc#roomconfig_roomname' type='text-single'/>\
        <field var='muc#roomconfig_roomsecret' type='text-private'/></x>";
    server.reply(
        &request,
        &format!("<query xmlns='{NS_OWNER}'>{form}</query>"),
    );
}

/// Pitfall 62.
#[test]
fn a_new_room_is_opened_with_only_the_fields_that_it_offers() {
    let mut server = Script::online(plain());
    let config = muc::Config::new().with_name("Tea");
    let mut created = server.start(
        Create::new(room(), "ada")
            .with_config(config)
            .with_password("pw"),
    );
    create(&mut server);
    offer_form(&mut server);
    let request = tercet::Iq::try_from(server.take()).unwrap();
    let Some(muc::wire::Owner::Form(form)) = request.get().unwrap() else {
        panic!("{request}");
    };
    let fields: Vec<_> = form.fields().iter().map(|it| it.value().unwrap()).collect();
    assert_eq!(fields, ["Tea", "pw"]);
    assert!(created.try_take().is_none(), "the room is still locked");
    server.reply(request.element(), "");
    describe(&mut server, "");
    assert!(done(created).unwrap().is_new());
}

/// Pitfall 62.
#[test]
fn a_room_that_cannot_be_made_private_is_given_up() {
    let mut server = Script::online(plain());
    let config = muc::Config::new().with_members_only(true);
    let created = server.start(Create::new(room(), "ada").with_config(config));
    create(&mut server);
    offer_form(&mut server);
    assert!(matches!(
        done(created),
        Err(Error::Form(forms::Error::NotOffered(_)))
    ));
    server.expect(&owner("set", "<x xmlns='jabber:x:data' type='cancel'/>"));
    server.expect(&format!("<presence type='unavailable' to='{ROOM}/ada'/>"));
    assert!(state(&server).is_none());
}

/// Pitfall 62.
#[test]
fn a_plain_join_unlocks_the_room_that_it_creates_unless_told_not_to() {
    let mut server = Script::online(plain());
    server.start(join());
    create(&mut server);
    server.expect(&owner("set", "<x xmlns='jabber:x:data' type='submit'/>"));

    let mut server = Script::online(plain());
    let joined = server.start(join().with_creation(Creation::Locked));
    create(&mut server);
    describe(&mut server, "");
    assert!(done(joined).unwrap().is_new());
    server.expect_nothing();
}

#[test]
fn a_rejoin_knows_what_we_have_configured_since() {
    let mut server = seated(plain(), "");
    let config = muc::Config::new().with_name("Tea").with_password("new");
    server.start(muc::Configure::new(room(), config));
    offer_form(&mut server);
    let first = server.take();
    server.reply(&first, "");

    server.replace_session();
    let presence = knocking(&mut server, "");
    let password = presence
        .child("x", NS)
        .and_then(|it| it.child_text("password", NS));
    assert_eq!(password.unwrap(), "new");
    server.send(&present("ada", &[110, 201]));
    offer_form(&mut server);
    assert_eq!(
        server.take().child("query", NS_OWNER),
        first.child("query", NS_OWNER)
    );
}

#[test]
fn we_stay_out_of_a_room_that_ignores_our_leaving() {
    let mut server = seated(plain(), "");
    let left = server.start(Leave::new(room()));
    server.expect(&format!("<presence type='unavailable' to='{ROOM}/ada'/>"));
    server.advance(TIMEOUT);
    assert_eq!(done(left), Err(tercet::Error::TimedOut.into()));
    server.replace_session();
    server.advance(TIMEOUT * 100);
    server.expect_nothing();
    assert_eq!(told(&mut server), ["left Left"]);
}

#[test]
fn the_end_of_the_last_visit_does_not_end_the_next() {
    let mut server = seated(plain(), "");
    let left = server.start(Leave::new(room()));
    let joined = server.start(join());
    server.take();
    knocking(&mut server, "");
    server.send(&(absent("ada", "role='none'", &[110]) + &present("ada", &[110])));
    assert!(done(left).is_ok() && done(joined).is_ok());
    assert_eq!(told(&mut server), ["left Left", "joined ada"]);
}

#[test]
fn a_room_that_was_not_joined_leaves_no_trace() {
    let mut server = Script::online(plain());
    server.send(&(present("ada", &[110, 201]) + &said("", "<subject>x</subject>")));
    server.expect_nothing();
    assert_eq!(told(&mut server), ["presence", "message "]);
    assert!(done(server.start(muc::List)).unwrap().is_empty());
}

#[test]
fn a_room_cannot_grow_past_its_limits() {
    let rooms = Rooms::new().with_max_occupants(3);
    let mut server = seated(plain().with_extension(rooms), "");
    let status = format!(
        "<show>away</show><status>{}</status></presence>",
        "z".repeat(50_000)
    );
    server.send(&present("cy", &[]).replace("</presence>", &status));
    for number in 0..50 {
        server.send(&present(&format!("guest {number}"), &[110]));
        server.send(&absent(
            &format!("ghost {number}"),
            &format!("nick='new {number}'"),
            &[303],
        ));
    }
    let room = state(&server).unwrap();
    assert_eq!(
        (&*nicknames(&room), room.is_complete()),
        ("ada bo cy", false)
    );
    let kept = room.occupant("cy").unwrap().presence();
    assert!(kept.show().is_some() && kept.element().heap_size() < 1000);
}
