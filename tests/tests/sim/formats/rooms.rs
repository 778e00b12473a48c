//! The avatars and the hats of rooms.

use tercet::Entity;
use tercet::dispatch::Error;
use tercet::ext::avatar::{self, Avatar, Avatars, Reference};
use tercet::ext::colour::Hue;
use tercet::ext::hats::{self, Hat};
use tercet::ext::muc::{self, NS_USER, Rooms};
use tercet::ext::{commands, vcard};
use tercet::testing::{address, bare};
use tercet::xml::Element;
use tercet_tests::images::png;

use super::*;

const ROOM: &str = "tea@m.test";
const HOST: &str = "urn:example:host";

fn describe_room(server: &mut Script, content: &str) {
    let request = server.find(&format!(
        "<iq type='get' to='{ROOM}'><query xmlns='{INFO}'/></iq>"
    ));
    let info = format!(
        "<query xmlns='{INFO}'><feature var='{}'/>{content}</query>",
        muc::NS
    );
    server.reply(&request, &info);
}

/// In the room, with `in_presence` in our own presence there.
fn seated(info: &str, in_presence: &str) -> Script {
    let mut server = Script::online(
        plain()
            .with_extension(Rooms::new())
            .with_extension(Avatars::new()),
    );
    describe(&mut server, ACCOUNT, &[avatar::NS_CONVERSION]);
    let joined = server.start(muc::Join::new(bare(ROOM), "ada"));
    describe_room(&mut server, info);
    server.send(&format!(
        "<presence from='{ROOM}/ada'>{in_presence}<x xmlns='{NS_USER}'>
           <item affiliation='owner' role='moderator'/><status code='110'/></x></presence>
         <message type='groupchat' from='{ROOM}'><subject/></message>"
    ));
    done(joined).unwrap();
    server.take_all();
    server
}

fn hash_in_info(image: &Avatar) -> String {
    format!(
        "<x xmlns='jabber:x:data' type='result'>
           <field var='FORM_TYPE' type='hidden'><value>{}#roominfo</value></field>
           <field var='muc#roominfo_avatarhash' type='text-multi'><value>{}</value></field></x>",
        muc::NS,
        image.id()
    )
}

fn reconfigure(server: &mut Script, sender: &str) {
    server.send(&format!(
        "<message type='groupchat' from='{sender}'><x xmlns='{NS_USER}'><status code='104'/></x></message>"
    ));
}

fn avatars(server: &mut Script) -> Vec<Option<Reference>> {
    let of_room = |event| match event {
        avatar::Event::Changed { owner, avatar, .. } if owner == address(ROOM) => Some(avatar),
        _ => None,
    };
    news(server).into_iter().filter_map(of_room).collect()
}

#[test]
fn the_avatar_of_a_room_follows_what_the_room_alone_says() {
    let image = Avatar::new(png(1, 100));
    let mut server = seated(&hash_in_info(&image), "");
    let ids: Vec<_> = avatars(&mut server)
        .iter()
        .flatten()
        .map(Reference::id)
        .collect();
    assert_eq!(ids, [image.id()]);

    let forged = Element::from(avatar::Update::Photo(Avatar::new(png(2, 100)).id()));
    server.send(&format!(
        "<presence from='{ROOM}/eve'>{forged}<x xmlns='{NS_USER}'>
           <item affiliation='none' role='participant'/></x></presence>
         <presence from='{ROOM}/mal'>{forged}</presence>"
    ));
    reconfigure(&mut server, "tea@m.test/eve");
    assert_eq!(avatars(&mut server), []);
    server.expect_nothing();

    for (info, changes) in [(hash_in_info(&image), vec![]), (String::new(), vec![None])] {
        reconfigure(&mut server, ROOM);
        server.advance(std::time::Duration::from_secs(10));
        describe_room(&mut server, &info);
        assert_eq!(avatars(&mut server), changes);
    }
}

#[test]
fn of_several_photos_the_announced_one_is_taken() {
    let [other, image] = [1, 2].map(|side| Avatar::new(png(side, 100)));
    let photo = |image: &Avatar| {
        let mut card = vcard::VCard::new();
        card.set_photo("image/png", image.bytes());
        Element::from(card)
            .children()
            .next()
            .unwrap()
            .to_element()
            .to_string()
    };
    let mut server = seated(&hash_in_info(&image), "");
    let reference = avatars(&mut server).remove(0).unwrap();
    for (photos, is_found) in [
        (photo(&other) + &photo(&image), true),
        (photo(&other), false),
    ] {
        let fetched = server.start(avatar::Fetch::from(&reference));
        let request = server.take();
        server.reply(
            &request,
            &format!("<vCard xmlns='vcard-temp'>{photos}</vCard>"),
        );
        let fetched = done(fetched).ok().flatten();
        assert_eq!(fetched.map(|it| it.id()), is_found.then(|| image.id()));
    }
}

fn host() -> Hat {
    Hat::new(HOST, "Host").with_hue(Hue::from_degrees(327.25).unwrap())
}

#[test]
fn hats_count_only_in_a_room_that_would_remove_forged_ones() {
    let ns = hats::NS;
    let claimed = format!(
        "<hats xmlns='{ns}'><hat title='Nameless'/>
           <hat title='Host' uri='{HOST}' hue='327.25'><badge xmlns='urn:example'/></hat></hats>"
    );
    for (info, expected) in [
        (format!("<feature var='{ns}'/>"), vec![host()]),
        (String::new(), vec![]),
    ] {
        let server = seated(&info, &claimed);
        let rooms = server.engine().extension::<Rooms>().unwrap();
        let room = rooms.get(&address(ROOM)).unwrap();
        assert_eq!(hats::worn(room, room.occupants().next().unwrap()), expected);
    }
}

/// Takes a step of the command `name`, answers with `content`, and gives the request.
#[track_caller]
fn step(server: &mut Script, name: &str, status: &str, content: &str) -> String {
    let (request, node) = (server.take(), format!("urn:xmpp:hats:commands:{name}"));
    assert_eq!(
        request.child("command", commands::NS).unwrap().attr("node"),
        Some(&*node)
    );
    let head = format!(
        "xmlns='{}' node='{node}' sessionid='A9' status='{status}'",
        commands::NS
    );
    server.reply(&request, &format!("<command {head}>{content}</command>"));
    request.to_string()
}

/// Plays a command with a form of these fields, and gives what was submitted.
#[track_caller]
fn fill(server: &mut Script, name: &str, fields: &[&str]) -> Vec<String> {
    let fields = fields
        .iter()
        .map(|it| format!("<field var='{it}' type='text-single'/>"));
    let form = format!(
        "<x xmlns='jabber:x:data' type='form'>{}</x>",
        fields.collect::<String>()
    );
    step(server, name, "executing", &form);
    let submitted = step(server, name, "completed", "");
    let values = submitted.split("<value>").skip(1);
    values
        .map(|it| it.split('<').next().unwrap().into())
        .collect()
}

#[test]
fn the_commands_for_hats_fill_the_forms_of_the_xep() {
    let (mut server, room, kit) = (connect(plain(), &[]), bare(ROOM), bare("kit@b.test"));
    let ticket = server.start(hats::Create::new(&room, host()));
    let values = fill(
        &mut server,
        "create",
        &["hats#title", "hats#uri", "hats#hue"],
    );
    assert_eq!(
        (values, done(ticket)),
        (["Host", HOST, "327.25"].map(String::from).into(), Ok(()))
    );

    server.start(hats::Assign::new(&room, &kit, host()));
    assert_eq!(
        fill(&mut server, "assign", &["hats#jid", "hats#uri"]),
        ["kit@b.test", HOST]
    );
    server.start(hats::Unassign::new(&room, &kit, HOST));
    assert_eq!(
        fill(&mut server, "unassign", &["hats#jid", "hats#uri"]),
        ["kit@b.test", HOST]
    );
    server.start(hats::Destroy::new(&room, HOST));
    assert_eq!(fill(&mut server, "destroy", &["hat"]), [HOST]);
}

#[test]
fn the_lists_of_hats_are_read() {
    let (mut server, room) = (connect(plain(), &[]), bare(ROOM));
    let row = [
        ("jid", "kit@b.test"),
        ("uri", HOST),
        ("title", "Host"),
        ("hue", "327.25"),
    ];
    let columns = row
        .map(|it| format!("<field var='hats#{}'/>", it.0))
        .concat();
    let row = row.map(|(var, it)| format!("<field var='hats#{var}'><value>{it}</value></field>"));
    let table = format!(
        "<x xmlns='jabber:x:data' type='result'><reported>{columns}</reported><item>{}</item></x>",
        row.concat()
    );
    let listed = server.start(hats::Fetch::new(&room));
    step(&mut server, "list", "completed", &table);
    assert_eq!(done(listed), Ok(vec![host()]));
    let assigned = server.start(hats::FetchAssigned::new(&room));
    step(&mut server, "list-assigned", "completed", &table);
    assert_eq!(done(assigned), Ok(vec![(bare("kit@b.test"), host())]));
}

#[test]
fn a_command_that_fails_or_changes_nothing_is_an_error() {
    let (mut server, room) = (connect(plain(), &[]), bare(ROOM));
    let ticket = server.start(hats::Create::new(&room, host()));
    step(
        &mut server,
        "create",
        "completed",
        "<note type='error'>No more hats</note>",
    );
    assert!(
        done(ticket)
            .unwrap_err()
            .to_string()
            .contains("No more hats")
    );

    let ticket = server.start(hats::Create::new(&room, host()));
    let request = server.take();
    server.refuse(&request, "item-not-found");
    assert_eq!(done(ticket), Err(Error::Unsupported(hats::NS)));
}
