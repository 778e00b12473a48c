//! Logins that are out of order or name somebody else, and what each kind of login is given.

use std::sync::Arc;
use std::time::Duration;

use super::logins::Directory;
use super::rig::*;
use crate::net::{LinkId, Service, Transport};
use crate::sasl::server::Mechanisms;
use crate::sasl::{self, Token};
use crate::server::*;
use crate::stream::ns::{BIND, BIND2, FAST, SASL, SASL2, SM};
use crate::stream::{Features, sasl_data};
use crate::xml::Element;

const NONE: &str = "HT-SHA-256-NONE";
const REQUEST: &str = "<request-token xmlns='urn:xmpp:fast:0' mechanism='HT-SHA-256-NONE'/>";

/// Logs in by SASL2 on a stream whose header is `from` somebody, and takes the answers.
fn log_in(rig: &mut Rig, from: &str, mechanism: &str, data: &[u8], rest: &str) -> Vec<Element> {
    let link = rig.connect(Service::Client, Transport::DirectTls);
    rig.send(
        link,
        &header("a.test").replace('>', &format!(" from='{from}'>")),
    );
    rig.one(link);
    let data = sasl_data::encode(Some(data));
    let request = format!(
        "<authenticate xmlns='{SASL2}' mechanism='{mechanism}'>
           <initial-response>{data}</initial-response><user-agent id='phone'/>{rest}
         </authenticate>"
    );
    rig.send(link, &request);
    rig.take(link)
}

fn with_password(rig: &mut Rig, rest: &str) -> Vec<Element> {
    log_in(rig, "ada@a.test", "PLAIN", b"\0ada\0pw", rest)
}

fn failure(profile: &str, condition: &str) -> String {
    format!("<failure xmlns='{profile}'><{condition} xmlns='{SASL}'/></failure>")
}

fn open_in_the_clear(rig: &mut Rig) -> LinkId {
    let link = rig.connect(Service::Client, Transport::StartTls);
    rig.send(link, &header("a.test"));
    rig.one(link);
    link
}

#[test]
fn a_response_needs_a_challenge_in_its_own_profile() {
    let response = |profile| format!("<response xmlns='{profile}'>AGFkYQBwdw==</response>");
    let mut rig = Rig::new(config());
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &response(SASL));
    rig.expect(link, &failure(SASL, "malformed-request"));
    rig.send(link, &format!("<auth xmlns='{SASL}' mechanism='PLAIN'/>"));
    rig.expect(link, &format!("<challenge xmlns='{SASL}'/>"));
    rig.send(link, &response(SASL2));
    rig.expect(link, &failure(SASL2, "malformed-request"));
}

#[test]
fn even_a_mechanism_that_reveals_nothing_needs_tls() {
    let mut rig = Rig::new(config());
    let link = open_in_the_clear(&mut rig);
    rig.send(
        link,
        &format!("<auth xmlns='{SASL}' mechanism='SCRAM-SHA-1'/>"),
    );
    rig.expect(link, &failure(SASL, "encryption-required"));
    rig.send(link, "<unknown xmlns='urn:x'/>");
    rig.expect(link, &stream_error("policy-violation"));

    let (link, _) = rig.open_stream("a.test");
    rig.send(link, "<unknown xmlns='urn:x'/>");
    rig.expect(link, &stream_error("unsupported-stanza-type"));
}

#[test]
fn our_header_names_the_bare_address_that_the_clients_did_or_nobody() {
    let mut rig = Rig::new(config());
    for (from, to) in [
        (" from='Ada@a.test/desk'>", Some("ada@a.test")),
        (">", None),
    ] {
        let link = rig.connect(Service::Client, Transport::DirectTls);
        rig.send(link, &header("a.test").replace('>', from));
        assert_eq!(rig.on(link).take().attr("to"), to);
    }
}

#[test]
fn a_login_as_another_than_the_header_named_ends_the_stream() {
    let sasl2 = format!(
        "<authenticate xmlns='{SASL2}' mechanism='PLAIN'>\
         <initial-response>AGFkYQBwdw==</initial-response></authenticate>"
    );
    let mut rig = Rig::new(config());
    for login in [plain("ada", "pw"), sasl2] {
        for (from, is_let_in) in [
            ("Ada@a.test/desk", true),
            ("a.test", true),
            ("bo@a.test", false),
        ] {
            let link = rig.connect(Service::Client, Transport::DirectTls);
            rig.send(
                link,
                &header("a.test").replace('>', &format!(" from='{from}'>")),
            );
            rig.one(link);
            rig.send(link, &login);
            match is_let_in {
                true => assert_eq!(rig.take(link)[0].name(), "success"),
                false => rig.expect(link, &stream_error("invalid-from")),
            }
        }
    }
}

#[test]
fn an_authorization_identity_must_agree_with_the_header() {
    let mut rig = Rig::new(config());
    let data = b"ada@a.test\0ada\0pw";
    assert_eq!(
        log_in(&mut rig, "ada@a.test", "PLAIN", data, "")[0].name(),
        "success"
    );
    let answers = log_in(&mut rig, "bo@a.test", "PLAIN", data, "");
    crate::testing::assert_xml(&failure(SASL2, "invalid-authzid"), &answers[0]);
}

#[test]
fn a_guest_or_a_certificate_may_differ_from_the_header_and_gets_no_token() {
    let domain = domain().with_anonymous_login(true);
    let mechanisms = Mechanisms::default().with(sasl::External);
    let mut rig = Rig::new(Config::new(domain.with_mechanisms(mechanisms)));
    rig.set_certificate(&["ada@a.test"]);
    for mechanism in ["ANONYMOUS", "EXTERNAL"] {
        let answer = log_in(&mut rig, "bo@a.test", mechanism, b"", REQUEST).remove(0);
        assert_eq!(answer.name(), "success", "{mechanism}");
        assert!(answer.child("token", FAST).is_none(), "{mechanism}");
    }
}

#[test]
fn tokens_are_offered_and_issued_only_with_a_lifetime() {
    for (seconds, has_tokens) in [(0, false), (60, true)] {
        let domain = domain().with_token_lifetime(Duration::from_secs(seconds));
        let mut rig = Rig::new(Config::new(domain));
        let features = Features::new(rig.open_stream("a.test").1);
        assert_eq!(features.inline("fast", FAST).is_some(), has_tokens);
        let answers = with_password(&mut rig, REQUEST);
        assert_eq!(answers[0].child("token", FAST).is_some(), has_tokens);
    }
}

#[test]
fn a_short_lived_token_is_replaced_halfway() {
    let mut rig = Rig::new(Config::new(
        domain().with_token_lifetime(Duration::from_secs(100)),
    ));
    let answers = with_password(&mut rig, REQUEST);
    let token = Token::new(
        NONE,
        answers[0]
            .child("token", FAST)
            .unwrap()
            .attr("token")
            .unwrap(),
    );
    let (_, proof) = sasl::Login::start_with_token(&token, "ada", &Default::default()).unwrap();
    let (proof, fast) = (proof.unwrap(), format!("<fast xmlns='{FAST}'/>"));
    for (seconds, is_replaced) in [(49, false), (1, true)] {
        rig.wait(seconds);
        let answers = log_in(&mut rig, "ada@a.test", NONE, &proof, &fast);
        assert_eq!(answers[0].child("token", FAST).is_some(), is_replaced);
    }
}

#[test]
fn stream_management_is_offered_after_bind2_unless_it_is_on() {
    let mut rig = Rig::new(config());
    for (enable, is_offered) in [("", true), (&format!("<enable xmlns='{SM}'/>"), false)] {
        let answers = with_password(&mut rig, &format!("<bind xmlns='{BIND2}'>{enable}</bind>"));
        assert_eq!(answers[1].child("sm", SM).is_some(), is_offered);
        assert!(answers[1].child("csi", "urn:xmpp:csi:0").is_some());
    }
}

#[test]
fn a_tag_that_is_too_long_stays_out_of_the_resource() {
    let mut rig = Rig::new(config());
    for (bytes, is_kept) in [(128, true), (129, false)] {
        let tag = "t".repeat(bytes);
        let answers = with_password(
            &mut rig,
            &format!("<bind xmlns='{BIND2}'><tag>{tag}</tag></bind>"),
        );
        let address = answers[0].child_text("authorization-identifier", SASL2);
        assert_eq!(address.unwrap().contains(&tag), is_kept);
    }
}

#[test]
fn before_a_session_only_requests_to_our_own_domain_and_a_set_to_bind_are_taken() {
    let domain = domain().with_legacy_auth(true);
    let mut rig = Rig::new(Config::new(domain.with_registration(Registration::open())));
    for ns in ["jabber:iq:auth", "jabber:iq:register"] {
        let (link, _) = rig.open_stream("a.test");
        let request = |to| format!("<iq type='get' id='1' to='{to}'><query xmlns='{ns}'/></iq>");
        rig.send(link, &request("a.test"));
        rig.expect(link, "<iq type='result'/>");
        rig.send(link, &request("b.test"));
        rig.expect(link, &stream_error("not-authorized"));
    }
    let link = rig.authenticate("ada@a.test");
    rig.send(
        link,
        &format!("<iq type='get' id='1'><bind xmlns='{BIND}'/></iq>"),
    );
    rig.expect(link, &stream_error("not-authorized"));
}

#[test]
fn the_old_login_asks_for_a_digest_only_where_it_can_check_one() {
    let directory = Domain::new("a.test", Arc::new(Directory::default())).unwrap();
    for (domain, digest) in [(domain(), "<digest/>"), (directory, "")] {
        let mut rig = Rig::new(Config::new(domain.with_legacy_auth(true)));
        let (link, _) = rig.open_stream("a.test");
        rig.send(
            link,
            "<iq type='get' id='1'><query xmlns='jabber:iq:auth'/></iq>",
        );
        let fields = format!(
            "<query xmlns='jabber:iq:auth'><username/><password/>{digest}<resource/></query>"
        );
        crate::testing::assert_xml(
            &fields,
            &rig.one(link).children().next().unwrap().to_element(),
        );
    }
}

#[test]
fn the_old_logins_errors_have_their_old_codes() {
    let login = format!(
        "<iq type='set' id='1'><query xmlns='jabber:iq:auth'><username>ada</username>\
         <password>pw</password><resource>{}</resource></query></iq>",
        "r".repeat(1024)
    );
    for (is_on, code) in [(true, 400), (false, 503)] {
        let mut rig = Rig::new(Config::new(domain().with_legacy_auth(is_on)));
        let (link, _) = rig.open_stream("a.test");
        rig.send(link, &login);
        rig.expect(
            link,
            &format!("<iq type='error'><error code='{code}'/></iq>"),
        );
    }
}
