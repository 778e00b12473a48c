//! What the services stored in version 2 of the formats.

use tercet_tests::raw;

use super::services::{ALL, ROOM, ask, get};
use super::*;

const MUC: &str = "http://jabber.org/protocol/muc";
const FILE: &str = "006b38a704832f701f9783f8509665663319683ca4";

#[test]
fn rooms_archives_uploads_nodes_and_push_registrations_still_open() {
    let site = Site::new(&format!("{ALL}[pubsub]\n[push]\n")).with_keys("allow-plaintext = true");
    fs::create_dir_all(site.file("uploads")).unwrap();
    let fixture = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/services-2");
    for name in ["server.db", &format!("uploads/{FILE}")] {
        fs::copy(fixture.join(name), site.file(name)).unwrap();
    }
    let _server = site.serve();
    let [mut bo, mut cy] = ["bo", "cy"].map(|user| site.raw(user, "r"));

    cy.send(&raw::chat("ada@localhost", 1, "Wake up"));
    assert!(bo.find("iq").to_string().contains("node='phone'"));
    assert!(get(&site, &format!("/upload/{FILE}/note.txt"), "").ends_with("\r\n\r\ntea"));

    let join = |client: &mut Raw, password| {
        client.send(&format!("<presence to='{ROOM}/n'><x xmlns='{MUC}'><password>{password}</password></x></presence>"));
        client.find("presence").to_string()
    };
    assert!(join(&mut cy, "pw").contains("forbidden"));
    assert!(join(&mut bo, "wrong").contains("not-authorized"));
    join(&mut bo, "pw");
    let history = String::from_iter(bo.ping().iter().map(ToString::to_string));
    for part in [
        "said in the room",
        "id='wKQIPLDrSn2cqw_kyeRKnNtX'",
        "<subject>At five",
    ] {
        assert!(history.contains(part), "{history}");
    }
    bo.send("<iq type='set' id='1'><query xmlns='urn:xmpp:mam:2'/></iq>");
    assert!(bo.find("message").to_string().contains("said to Bo"));

    let mut ada = site.raw("ada", "r");
    for (to, request, part) in [
        (
            "conference.localhost",
            "<query xmlns='http://jabber.org/protocol/disco#items'/>",
            "Tea room",
        ),
        (ROOM, "<vCard xmlns='vcard-temp'/>", "dGVh"),
        (
            ROOM,
            &format!("<query xmlns='{MUC}#admin'><item affiliation='admin'/></query>"),
            "bo@localhost",
        ),
        (
            "ada@localhost",
            "<prefs xmlns='urn:xmpp:mam:2'/>",
            "cy@localhost",
        ),
        (
            "pubsub.localhost",
            "<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='news'/></pubsub>",
            "published",
        ),
    ] {
        let answer = ask(&mut ada, "get", to, request).to_string();
        assert!(answer.contains(part), "{answer}");
    }
}
