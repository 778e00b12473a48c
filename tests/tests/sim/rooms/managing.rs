use tercet::ext::muc::{Affiliation, Moderate, NS_ADMIN, Role, SetAffiliations, SetRoles};

use super::*;

#[test]
fn moderation_is_asked_for_in_the_version_that_the_room_speaks() {
    let current = "<moderate xmlns='urn:xmpp:message-moderate:1' id='s1'>\
        <retract xmlns='urn:xmpp:message-retract:1'/><reason>spam</reason></moderate>";
    let legacy = "<apply-to xmlns='urn:xmpp:fasten:0' id='s1'>\
        <moderate xmlns='urn:xmpp:message-moderate:0'>\
        <retract xmlns='urn:xmpp:message-retract:0'/><reason>spam</reason></moderate></apply-to>";
    let moderate = || Moderate::new(room(), "s1").with_reason("spam");
    for (version, expected) in [(1, current), (0, legacy)] {
        let feature = format!("<feature var='urn:xmpp:message-moderate:{version}'/>");
        let mut server = seated(plain(), &feature);
        let moderated = server.start(moderate());
        let request = server.expect(&format!("<iq type='set' to='{ROOM}'>{expected}</iq>"));
        server.reply(&request, "");
        done(moderated).unwrap();
    }
    let refusal = done(seated(plain(), "").start(moderate()));
    assert!(matches!(refusal, Err(tercet::Error::Unsupported(_))));
}

#[track_caller]
fn admin(server: &mut Script, kind: &str, items: &str) -> Element {
    let query = format!("<query xmlns='{NS_ADMIN}'>{items}</query>");
    server.expect(&format!("<iq type='{kind}' to='{ROOM}'>{query}</iq>"))
}

#[test]
fn changes_that_the_room_left_out_are_repeated() {
    for is_thorough in [true, false] {
        let mut server = seated(plain(), "");
        server.send(&present("cy", &[]));
        let changed = server.start(SetRoles::new(
            room(),
            [("bo", Role::None), ("cy", Role::None)],
        ));
        let [bo, cy] = ["bo", "cy"].map(|it| format!("<item nick='{it}' role='none'/>"));
        let request = admin(&mut server, "set", &(bo + &cy));
        server.send(&absent("bo", "role='none'", &[307]));
        if is_thorough {
            server.send(&absent("cy", "role='none'", &[307]));
        }
        server.reply(&request, "");
        if !is_thorough {
            let request = admin(&mut server, "set", &cy);
            server.reply(&request, "");
        }
        done(changed).unwrap();
    }

    let mut server = Script::online(plain());
    let accounts = ["bo@b.test", "cy@b.test", "di@b.test"];
    let items = accounts.map(|it| format!("<item affiliation='member' jid='{it}'/>"));
    let members = accounts.map(|it| (bare(it), Affiliation::Member));
    let changed = server.start(SetAffiliations::new(room(), members));
    let request = admin(&mut server, "set", &items.concat());
    server.reply(&request, "");
    let request = admin(&mut server, "get", "<item affiliation='member'/>");
    let listed = items[..2].concat();
    server.reply(
        &request,
        &format!("<query xmlns='{NS_ADMIN}'>{listed}</query>"),
    );
    let request = admin(&mut server, "set", &items[2]);
    server.reply(&request, "");
    done(changed).unwrap();
}

#[test]
fn a_request_to_register_is_the_applications_to_answer() {
    let form = "<x xmlns='jabber:x:data' type='form'>\
        <field var='FORM_TYPE' type='hidden'>\
        <value>http://jabber.org/protocol/muc#register</value></field>\
        <field var='muc#register_roomnick' type='text-single'><value>cy</value></field>\
        <field var='muc#register_allow' type='boolean'><value>0</value></field></x>";
    let mut server = seated(plain(), "");
    server.send(&format!("<message from='{ROOM}/bo'>{form}</message>"));
    assert_eq!(told(&mut server), ["message "]);

    server.send(&format!("<message from='{ROOM}'>{form}</message>"));
    let event = server.event();
    let Some(muc::Event::RegistrationRequested(request)) = event.get() else {
        panic!("{event:?}");
    };
    server.expect_nothing();
    assert_eq!(request.nickname(), Some("cy"));
    for (answer, is_allowed) in [(request.approve(), true), (request.deny(), false)] {
        assert_eq!(answer.recipient(), Some(&address(ROOM)));
        let form: tercet::ext::forms::Form = answer.get().unwrap().unwrap();
        assert_eq!(form.flag("muc#register_allow"), Some(is_allowed));
        assert_eq!(form.value("muc#register_roomnick"), Some("cy"));
    }
}
