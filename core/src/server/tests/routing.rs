//! Stanzas between sessions and domains.

use std::sync::Arc;

use super::rig::*;
use crate::server::{Domain, SendError};
use crate::{Address, Message};

#[test]
fn the_sender_is_stamped_whatever_the_client_claims() {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    for claim in ["", "from='cy@a.test/r'", "from='a.test'", "from='@'"] {
        rig.send(
            ada,
            &format!("<message {claim} to='BO@a.test/r'><body>hi</body></message>"),
        );
        rig.expect(bo, "<message from='ada@a.test/r'><body>hi</body></message>");
    }
}

#[test]
fn ids_that_claim_to_be_ours_are_stripped_and_nested_stanzas_are_payload() {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    let id = |by| format!("<stanza-id xmlns='urn:xmpp:sid:0' id='1' by='{by}'/>");
    let nested = "<x xmlns='urn:x'><message xmlns='jabber:client' to='ada@a.test/r'/></x>";
    let children = id("BO@A.test") + &id("a.test") + &id("room@b.test") + nested;
    rig.send(
        ada,
        &format!("<message to='bo@a.test/r'>{children}</message>"),
    );
    let kept = id("room@b.test") + nested;
    assert!(
        rig.on(bo)
            .take_text()
            .ends_with(&format!("from='ada@a.test/r'>{kept}</message>"))
    );
    rig.expect(ada, "");
}

#[test]
fn what_cannot_be_delivered_bounces_once() {
    let mut rig = Rig::new(config());
    let ada = rig.log_in("ada@a.test/r");
    let query = "<q xmlns='urn:x'/>";
    for (to, condition) in [
        ("nobody@a.test", "service-unavailable"),
        ("bo@a.test", "service-unavailable"),
        ("bo@a.test/gone", "service-unavailable"),
        ("ada@a.test", "service-unavailable"),
        ("a.test", "service-unavailable"),
        ("bo@b.test", "remote-server-not-found"),
    ] {
        rig.send(
            ada,
            &format!("<iq type='get' id='1' to='{to}'>{query}</iq>"),
        );
        let error = error(condition);
        rig.expect(
            ada,
            &format!("<iq type='error' id='1' from='{to}'>{error}</iq>"),
        );
        rig.send(ada, &format!("<iq type='result' id='1' to='{to}'/>"));
        rig.send(
            ada,
            &format!("<iq type='error' id='1' to='{to}'>{error}</iq>"),
        );
        rig.expect(ada, "");
    }
    for (to, condition) in [
        ("nobody@a.test", "service-unavailable"),
        ("@", "jid-malformed"),
    ] {
        rig.send(
            ada,
            &format!("<message id='m' to='{to}'><body>hi</body></message>"),
        );
        rig.expect(
            ada,
            &format!(
                "<message type='error' id='m'>{}</message>",
                error(condition)
            ),
        );
    }
    rig.send(ada, "<iq type='get' id='2'/>");
    rig.expect(
        ada,
        &format!("<iq type='error' id='2'>{}</iq>", error("bad-request")),
    );
}

#[test]
fn domains_have_their_own_users_and_reach_each_other() {
    let others = users().with_user("di", "pw").unwrap();
    let other = Domain::new("Bücher.test", Arc::new(others)).unwrap();
    let mut rig = Rig::new(config().with_domain(other));
    let (ada, di) = (rig.log_in("ada@a.test/r"), rig.log_in("di@bücher.test/r"));
    rig.send(di, "<presence/>");
    rig.take(di);
    rig.send(
        ada,
        "<message type='chat' to='di@bücher.test'><body>hi</body></message>",
    );
    rig.expect(di, "<message from='ada@a.test/r'/>");

    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &plain("di", "pw"));
    assert_eq!(rig.one(link).name(), "failure");
    rig.send(link, &plain("ada", "pw"));
    rig.one(link);
    rig.send(link, &header("bücher.test"));
    rig.expect(link, &stream_error("not-authorized"));
}

#[test]
fn the_application_sends_as_its_own_domains_alone() {
    let mut rig = Rig::new(config());
    let ada = rig.log_in("ada@a.test/r");
    let message = Message::chat("ada@a.test/r".parse::<Address>().unwrap(), "news");
    rig.with(|server, now| server.send(now, message.clone()))
        .unwrap();
    rig.expect(ada, "<message from='a.test'><body>news</body></message>");

    let forged = message.with_sender("x@b.test".parse::<Address>().unwrap());
    let refusal = rig.with(|server, now| server.send(now, forged));
    assert!(matches!(refusal, Err(SendError::ForeignDomain(_))));
}
