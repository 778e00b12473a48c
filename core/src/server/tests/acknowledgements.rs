//! When the server asks for acknowledgements, how much it sends without one, and what it counts.

use super::rig::*;
use crate::net::LinkId;
use crate::stream::ns::SM;
use crate::testing::address;

const R: &str = "<r xmlns='urn:xmpp:sm:3'/>";

fn ack(handled: u32) -> String {
    format!("<a xmlns='{SM}' h='{handled}'/>")
}

/// Ada, with her id to resume with, after Bo has sent her three messages.
fn written_to() -> (Rig, LinkId, String) {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    let id = rig.manage(ada);
    let message = |id| format!("<message id='{id}' to='ada@a.test/r'><body>hi</body></message>");
    rig.send(bo, &[1, 2, 3].map(message).concat());
    (rig, ada, id)
}

#[test]
fn a_session_is_resumable_only_if_the_client_wants_that() {
    let mut rig = Rig::new(config());
    for attributes in ["", "resume='true' max='0'"] {
        let ada = rig.log_in("ada@a.test/r");
        rig.send(ada, &format!("<enable xmlns='{SM}' {attributes}/>"));
        assert_eq!(rig.one(ada).to_string(), format!("<enabled xmlns='{SM}'/>"));
    }
}

#[test]
fn a_client_that_makes_progress_is_asked_again_at_once_until_nothing_is_left() {
    let (mut rig, ada, _) = written_to();
    rig.take(ada);
    rig.send(ada, &ack(1));
    rig.expect(ada, R);
    rig.send(ada, &ack(3));
    rig.wait(10);
    rig.expect(ada, "");
}

#[test]
fn the_count_goes_on_across_resumptions() {
    let (mut rig, mut ada, id) = written_to();
    rig.send(ada, &ack(2));
    for _ in 0..2 {
        rig.on(ada).cut();
        ada = rig.authenticate("ada@a.test");
        rig.send(ada, &format!("<resume xmlns='{SM}' previd='{id}' h='2'/>"));
        rig.expect(ada, &format!("<resumed xmlns='{SM}'/><message id='3'/>{R}"));
    }
}

#[test]
fn half_of_the_queue_goes_out_before_an_acknowledgement_is_needed() {
    let mut rig = Rig::new(config().with_max_queue_bytes(100_000));
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.manage(ada);
    let message = format!(
        "<message to='ada@a.test/r'><body>{}</body></message>",
        "a".repeat(10_000)
    );
    let mut arrives = || {
        rig.send(bo, &message);
        rig.take(ada).iter().any(|it| it.name() == "message")
    };
    // In memory a stanza may take twice its length.
    let arrived = (0..10).take_while(|_| arrives()).count();
    assert!((3..=5).contains(&arrived), "{arrived}");
    rig.send(ada, &ack(1));
    rig.expect(ada, &format!("{R}<message/>"));
}

#[test]
fn a_last_acknowledgement_never_covers_what_is_not_yet_stored() {
    let mut rig = Rig::new(config());
    let ada = rig.log_in("ada@a.test/r");
    rig.manage(ada);
    rig.hold_jobs();
    rig.send(
        ada,
        "<message to='bo@a.test' type='chat'><body>hi</body></message>",
    );
    rig.with(|server, now| server.disconnect(now, &address("ada@a.test/r")));
    rig.expect(ada, &format!("<stream:error/>{}", end_tag()));
}

#[test]
fn only_our_own_copies_are_left_out_of_the_offline_store() {
    let mut rig = Rig::new(config());
    let bo = rig.log_in("bo@a.test/r");
    rig.send(
        bo,
        "<message id='m' to='ada@a.test' type='chat'><body>hi</body>\
         <received xmlns='urn:xmpp:carbons:2'/></message>",
    );
    let ada = rig.log_in("ada@a.test/r");
    rig.send(ada, "<presence/>");
    assert!(rig.take(ada).iter().any(|it| it.attr("id") == Some("m")));
}
