//! SASL2 with what it carries: Bind 2, resumption and FAST.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::logins::Directory;
use super::rig::*;
use crate::net::{LinkId, Service, Transport};
use crate::sasl::server::{Answer, Context, Exchange, Query, Step, Success};
use crate::sasl::{self, Token};
use crate::server::*;
use crate::stream::ns::{BIND2, FAST, SASL, SASL2, SM};
use crate::stream::sasl_data;
use crate::xml::Element;

const EXPR: &str = "HT-SHA-256-EXPR";
const REQUEST: &str = "<request-token xmlns='urn:xmpp:fast:0' mechanism='HT-SHA-256-EXPR'/>";
const DAY: u64 = 86_400;

fn authenticate(rig: &mut Rig, mechanism: &str, data: &[u8], agent: &str, rest: &str) -> LinkId {
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &request(mechanism, data, agent, rest));
    link
}

fn request(mechanism: &str, data: &[u8], agent: &str, rest: &str) -> String {
    let data = sasl_data::encode(Some(data));
    format!(
        "<authenticate xmlns='{SASL2}' mechanism='{mechanism}'>
           <initial-response>{data}</initial-response><user-agent id='{agent}'/>{rest}
         </authenticate>"
    )
}

fn with_password(rig: &mut Rig, agent: &str, rest: &str) -> LinkId {
    authenticate(rig, "PLAIN", b"\0ada\0pw", agent, rest)
}

fn token_in(answer: &Element) -> Option<Token> {
    Some(Token::new(
        EXPR,
        answer.child("token", FAST)?.attr("token")?,
    ))
}

fn issue(rig: &mut Rig, agent: &str) -> Token {
    let link = with_password(rig, agent, REQUEST);
    token_in(&rig.take(link)[0]).unwrap()
}

/// Returns the new token, if any, or the condition of the failure.
fn redeem(rig: &mut Rig, token: &Token, agent: &str, attrs: &str) -> Result<Option<Token>, String> {
    let (link, _) = rig.open_stream("a.test");
    let (mut login, data) =
        sasl::Login::start_with_token(token, "ada", &rig.channel_bindings()).unwrap();
    let fast = format!("<fast xmlns='{FAST}' {attrs}/>");
    rig.send(
        link,
        &request(token.mechanism(), &data.unwrap(), agent, &fast),
    );
    let answer = rig.take(link).remove(0);
    let Some(proof) = answer.child_text("additional-data", SASL2) else {
        return Err(answer.children().next().unwrap().name().to_owned());
    };
    login
        .success(sasl_data::decode(&proof).unwrap().as_deref())
        .unwrap();
    Ok(token_in(&answer))
}

#[test]
fn sasl2_needs_tls_and_no_restart() {
    let mut rig = Rig::new(config().with_plaintext_allowed(true));
    let link = with_password(&mut rig, "phone", "");
    let identifier = "<authorization-identifier>ada@a.test</authorization-identifier>";
    let features =
        "<stream:features><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></stream:features>";
    rig.expect(
        link,
        &format!("<success xmlns='{SASL2}'>{identifier}</success>{features}"),
    );
    rig.send(
        link,
        &format!("<authenticate xmlns='{SASL2}' mechanism='PLAIN'/>"),
    );
    rig.expect(link, &stream_error("unsupported-stanza-type"));

    let link = rig.connect(Service::Client, Transport::StartTls);
    rig.send(link, &header("a.test"));
    assert!(rig.one(link).child("authentication", SASL2).is_none());
    rig.send(
        link,
        &format!("<authenticate xmlns='{SASL2}' mechanism='PLAIN'/>"),
    );
    let refusal = format!("<encryption-required xmlns='{SASL}'/>");
    rig.expect(
        link,
        &format!("<failure xmlns='{SASL2}'>{refusal}</failure>"),
    );
}

#[test]
fn a_client_binds_inline_replaces_its_own_session_and_resumes_inline() {
    let mut rig = Rig::new(config());
    let enable = format!("<enable xmlns='{SM}' resume='1'/><inactive xmlns='urn:xmpp:csi:0'/>");
    let bind = format!("<bind xmlns='{BIND2}'><tag>app</tag>{enable}</bind>");
    let first = with_password(&mut rig, "phone", &bind);
    with_password(&mut rig, "desk", &bind);
    let sessions = rig.engine().sessions();
    assert_eq!(sessions.len(), 2);
    rig.take(first);

    let stale = format!("<resume xmlns='{SM}' h='0' previd='gone'/>{bind}");
    let second = with_password(&mut rig, "phone", &stale);
    rig.expect(
        first,
        &format!("<a xmlns='{SM}'/>{}", stream_error("conflict")),
    );
    assert_eq!(rig.engine().sessions(), sessions);
    let [success, _features] = rig.take(second).try_into().unwrap();
    assert!(success.child("failed", SM).is_some());
    let address = success
        .child_text("authorization-identifier", SASL2)
        .unwrap();
    assert!(address.starts_with("ada@a.test/app.") && !address.contains("phone"));

    let bo = rig.log_in("bo@a.test/r");
    rig.send(bo, &format!("<presence to='{address}'/>"));
    rig.expect(second, "");
    rig.on(second).cut();
    let enabled = success
        .child("bound", BIND2)
        .unwrap()
        .child("enabled", SM)
        .unwrap();
    let third = with_password(
        &mut rig,
        "phone",
        &stale.replace("gone", enabled.attr("id").unwrap()),
    );
    let resumed = format!("<success xmlns='{SASL2}'><resumed xmlns='{SM}' h='0'/></success>");
    rig.expect(third, &format!("{resumed}<presence/><r xmlns='{SM}'/>"));
}

#[test]
fn a_failed_login_does_nothing_inline() {
    let mut rig = Rig::new(config());
    let inline = format!("<bind xmlns='{BIND2}'/>{REQUEST}");
    let link = authenticate(&mut rig, "PLAIN", b"\0ada\0wrong", "phone", &inline);
    assert_eq!(rig.one(link).children().count(), 1);
    assert!(rig.engine().sessions().is_empty());
}

#[test]
fn a_token_serves_one_client_with_one_mechanism() {
    let mut rig = Rig::new(config());
    let token = issue(&mut rig, "phone");
    assert_eq!(redeem(&mut rig, &token, "phone", ""), Ok(None));
    assert_eq!(
        redeem(&mut rig, &token, "desk", ""),
        Err("not-authorized".into())
    );
    let unbound = Token::new("HT-SHA-256-NONE", token.secret().clone());
    assert_eq!(
        redeem(&mut rig, &unbound, "phone", ""),
        Err("not-authorized".into())
    );

    assert_eq!(
        redeem(&mut rig, &token, "phone", "invalidate='1'"),
        Ok(None)
    );
    assert_eq!(
        redeem(&mut rig, &token, "phone", ""),
        Err("not-authorized".into())
    );
}

#[test]
fn an_old_token_lasts_until_its_successor_is_used_or_it_expires() {
    let mut rig = Rig::new(config());
    let first = issue(&mut rig, "phone");
    rig.wait(DAY);
    let lost = redeem(&mut rig, &first, "phone", "").unwrap().unwrap();
    let second = redeem(&mut rig, &first, "phone", "").unwrap().unwrap();
    assert!(redeem(&mut rig, &lost, "phone", "").is_err());
    assert_eq!(redeem(&mut rig, &second, "phone", ""), Ok(None));
    assert!(redeem(&mut rig, &first, "phone", "").is_err());
    rig.wait(21 * DAY);
    assert_eq!(
        redeem(&mut rig, &second, "phone", ""),
        Err("credentials-expired".into())
    );
}

#[test]
fn a_token_dies_with_the_password_or_the_user_even_behind_the_servers_back() {
    let users = Arc::new(users());
    let mut rig = Rig::new(Config::new(Domain::new("a.test", users.clone()).unwrap()));
    let token = issue(&mut rig, "phone");
    users.set_password("ada", &"pw".into()).unwrap();
    assert_eq!(
        redeem(&mut rig, &token, "phone", ""),
        Err("credentials-expired".into())
    );
    let token = issue(&mut rig, "phone");
    users.remove_user("ada").unwrap();
    assert_eq!(
        redeem(&mut rig, &token, "phone", ""),
        Err("not-authorized".into())
    );
}

/// A mechanism from outside the crate, whose one message is `user:password`.
#[derive(Debug)]
struct Colon;

impl sasl::server::Mechanism for Colon {
    fn name(&self) -> &str {
        "X-COLON"
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, _: &Context<'_>, _: &sasl::Offer, _: &mut crate::Rng) -> Box<dyn Exchange> {
        Box::new(Self)
    }
}

impl Exchange for Colon {
    fn respond(&mut self, data: &[u8]) -> Step {
        let (user, password) = str::from_utf8(data).unwrap().split_once(':').unwrap();
        Query::password(user, password).map_or_else(Step::from, Step::Ask)
    }

    fn resume(&mut self, answer: Answer) -> Step {
        match answer {
            Answer::Valid(user) => Step::Success(Success::new(user)),
            _ => sasl::Condition::NotAuthorized.into(),
        }
    }
}

#[test]
fn an_unknown_mechanism_logs_in_and_earns_no_token() {
    let mechanisms = sasl::server::Mechanisms::default().with(Colon);
    let mut rig = Rig::new(Config::new(domain().with_mechanisms(mechanisms)));
    let link = authenticate(&mut rig, "X-COLON", b"Ada:pw", "phone", REQUEST);
    let answer = rig.take(link).remove(0);
    assert_eq!((answer.name(), token_in(&answer)), ("success", None));
}

#[test]
fn only_stored_tokens_are_handed_out_and_only_so_many_are_stored() {
    let disk = Arc::new(Disk::default());
    let mut rig = Rig::new(config().with_storage(disk.clone()));
    let tokens: Vec<_> = (0..33)
        .map(|agent| {
            rig.wait(1);
            issue(&mut rig, &agent.to_string())
        })
        .collect();
    assert!(redeem(&mut rig, &tokens[0], "0", "").is_err());

    disk.is_full.store(true, Relaxed);
    let link = with_password(&mut rig, "phone", REQUEST);
    let answer = rig.take(link).remove(0);
    assert!(answer.name() == "success" && token_in(&answer).is_none());
    let refusal = redeem(&mut rig, &tokens[1], "1", "invalidate='1'");
    assert_eq!(refusal, Err("temporary-auth-failure".into()));
}

#[test]
fn records_of_format_1_are_still_read() {
    let storage = Arc::new(MemoryStorage::new());
    storage.write(&format_1()).unwrap();
    let domain = Domain::new("a.test", Arc::new(Directory::default())).unwrap();
    let domain = domain.with_token_lifetime(std::time::Duration::from_secs(21 * DAY));
    let config = Config::new(domain.with_auto_registration(false));
    let mut rig = Rig::new(config.with_storage(storage));
    let token = Token::new(EXPR, "fixture");
    assert_eq!(redeem(&mut rig, &token, "phone", ""), Ok(None));
}
