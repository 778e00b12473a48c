//! Who gets in, and what the others learn.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::rig::*;
use crate::net::{LinkId, Service, Transport};
use crate::sasl::server::Mechanisms;
use crate::sasl::{self, ScramHash};
use crate::server::*;
use crate::stream::ns::{BIND, SASL};
use crate::stream::{Features, sasl_data};
use crate::{BareAddress, Secret};

/// Checks passwords and nothing more, like a directory that allows only binds.
#[derive(Default)]
pub(super) struct Directory {
    is_down: AtomicBool,
}

impl UserManager for Directory {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        assert!(user != "bug", "the application's store has a fault");
        Ok(self.exists(user)? && password.expose() == "pw")
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        match self.is_down.load(Relaxed) {
            true => Err(StoreError::unavailable("no route")),
            false => Ok(user == "ada"),
        }
    }
}

fn auth(mechanism: &str, data: &str) -> String {
    let data = sasl_data::encode(Some(data.as_bytes()));
    format!("<auth xmlns='{SASL}' mechanism='{mechanism}'>{data}</auth>")
}

fn failure(condition: &str) -> String {
    format!("<failure xmlns='{SASL}'><{condition}/></failure>")
}

fn offered(domain: Domain) -> sasl::Offer {
    let (_, features) = Rig::new(Config::new(domain)).open_stream("a.test");
    Features::new(features).sasl().unwrap()
}

fn bind(rig: &mut Rig, link: LinkId) -> String {
    rig.expect(link, &format!("<success xmlns='{SASL}'/>"));
    rig.send(link, &header("a.test"));
    rig.one(link);
    rig.send(
        link,
        &format!("<iq type='set' id='1'><bind xmlns='{BIND}'/></iq>"),
    );
    let result = rig.one(link);
    let bind = result.child("bind", BIND).unwrap();
    bind.child_text("jid", BIND).unwrap().into_owned()
}

#[test]
fn only_what_both_the_users_and_the_settings_allow_is_offered() {
    let directory = Domain::new("a.test", Arc::new(Directory::default())).unwrap();
    assert_eq!(offered(directory), sasl::Offer::new(["PLAIN"]));

    let one_hash = users().with_scram(&[ScramHash::Sha256], 1);
    let expected = sasl::Offer::new(["SCRAM-SHA-256-PLUS", "SCRAM-SHA-256", "PLAIN"]);
    assert_eq!(
        offered(Domain::new("a.test", Arc::new(one_hash)).unwrap()),
        expected.with_binding_types(["tls-exporter", "tls-server-end-point"])
    );

    let chosen = Mechanisms::empty()
        .with(sasl::DigestMd5)
        .with(sasl::OAuthBearer);
    let domain = domain().with_anonymous_login(true).with_mechanisms(chosen);
    assert_eq!(
        offered(domain),
        sasl::Offer::new(["DIGEST-MD5", "ANONYMOUS"])
    );
}

#[test]
fn a_store_that_is_down_or_panics_is_a_temporary_failure() {
    let directory = Arc::new(Directory::default());
    let mut rig = Rig::new(Config::new(
        Domain::new("a.test", directory.clone()).unwrap(),
    ));
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &plain("bug", "pw"));
    rig.expect(link, &failure("temporary-auth-failure"));
    directory.is_down.store(true, Relaxed);
    rig.send(link, &plain("ada", "pw"));
    rig.expect(link, &failure("temporary-auth-failure"));

    directory.is_down.store(false, Relaxed);
    let ada = rig.log_in("ada@a.test/r");
    directory.is_down.store(true, Relaxed);
    rig.send(ada, "<message to='bo@a.test'/>");
    let error = error("internal-server-error").replace("<error>", "<error type='wait'>");
    rig.expect(ada, &format!("<message type='error'>{error}</message>"));
}

#[test]
fn an_unknown_user_looks_like_a_wrong_password_even_across_restarts() {
    let storage = Arc::new(MemoryStorage::new());
    let salt_and_count = |seed, user: &str| {
        let mut rig = Rig::seeded(config().with_storage(storage.clone()), seed);
        let (link, _) = rig.open_stream("a.test");
        rig.send(link, &plain(user, "wrong"));
        let refusal = rig.on(link).take_text();
        assert_eq!(refusal, failure("not-authorized"));
        rig.send(link, &auth("SCRAM-SHA-1", &format!("n,,n={user},r=abc")));
        let challenge = sasl_data::decode(&rig.one(link).text()).unwrap().unwrap();
        let challenge = String::from_utf8(challenge).unwrap();
        let fields: Vec<_> = challenge.split(',').map(str::to_owned).collect();
        (fields[1].clone(), fields[2].clone())
    };
    let (known, unknown) = (salt_and_count(1, "ada"), salt_and_count(1, "nobody"));
    assert_eq!((known.0.len(), &known.1), (unknown.0.len(), &unknown.1));
    assert_eq!(salt_and_count(2, "nobody"), unknown);
}

#[test]
fn too_many_failures_close_the_stream() {
    let mut rig = Rig::new(config());
    let (link, _) = rig.open_stream("a.test");
    for (attempt, condition) in [
        (auth("NONE", ""), "invalid-mechanism"),
        (
            plain("ada", "pw").replace("'PLAIN'>", "'PLAIN'>*"),
            "incorrect-encoding",
        ),
        (auth("PLAIN", "bo@a.test\0ada\0pw"), "invalid-authzid"),
    ] {
        rig.send(link, &attempt);
        rig.expect(link, &failure(condition));
    }
    rig.send(link, &(plain("ada", "wrong") + &plain("ada", "pw")));
    rig.expect(
        link,
        &(failure("not-authorized") + &stream_error("policy-violation")),
    );
    let events = rig.events();
    assert!(
        events
            .iter()
            .all(|event| matches!(event, Event::LoginFailed { .. }))
    );
    assert_eq!(events.len(), 4);
}

#[test]
fn an_anonymous_account_stays_local_and_leaves_nothing() {
    let storage = Arc::new(MemoryStorage::new());
    let config = Config::new(domain().with_anonymous_login(true));
    let mut rig = Rig::new(config.with_storage(storage.clone()));
    let ada = rig.log_in("ada@a.test/r");
    let (guest, _) = rig.open_stream("a.test");
    rig.send(guest, &auth("ANONYMOUS", ""));
    let address = bind(&mut rig, guest);
    rig.send(ada, &format!("<message to='{address}'/>"));
    rig.send(guest, "<message to='x@b.test'/>");
    let refusal = format!("<message type='error'>{}</message>", error("not-allowed"));
    rig.expect(guest, &format!("<message from='ada@a.test/r'/>{refusal}"));

    let (account, _) = address.split_once('/').unwrap();
    storage.write(&[Change::put(account, "k", "v")]).unwrap();
    rig.on(guest).cut();
    assert_eq!(storage.read(&Scan::prefix(account, "")).unwrap(), []);
    assert!(!rig.engine().cx.is_ready(account));
}

#[test]
fn a_certificate_logs_in_the_user_that_it_names() {
    let mechanisms = Mechanisms::default().with(sasl::External);
    let mut rig = Rig::new(Config::new(domain().with_mechanisms(mechanisms)));
    for (identities, authzid, expected) in [
        (
            &["ada@a.test", "bo@b.test", "a.test"][..],
            "",
            Some("ada@a.test/"),
        ),
        (
            &["ada@a.test", "bo@a.test"],
            "bo@a.test",
            Some("bo@a.test/"),
        ),
        (&["ada@a.test", "bo@a.test"], "", None),
        (&["ada@a.test"], "bo@a.test", None),
        (&["ada@b.test"], "", None),
        (&["nobody@a.test"], "", None),
    ] {
        rig.set_certificate(identities);
        let (link, _) = rig.open_stream("a.test");
        rig.send(link, &auth("EXTERNAL", authzid));
        match expected {
            Some(account) => assert!(bind(&mut rig, link).starts_with(account)),
            None => rig.expect(link, &failure("not-authorized")),
        }
    }
}

#[test]
fn a_known_user_is_registered_at_the_first_login_unless_that_is_off() {
    let registrations = |rig: &mut Rig| {
        let events = rig.events().into_iter();
        events
            .filter(|event| matches!(event, Event::Registered(_)))
            .count()
    };
    let mut rig = Rig::new(config());
    rig.log_in("ada@a.test/1");
    rig.log_in("ada@a.test/2");
    assert_eq!(registrations(&mut rig), 1);

    let mut rig = Rig::new(Config::new(domain().with_auto_registration(false)));
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &plain("ada", "pw"));
    rig.expect(link, &failure("not-authorized"));
    rig.with(|server, now| server.register(now, &BareAddress::new("ada@a.test").unwrap()));
    rig.log_in("ada@a.test/r");
    assert_eq!(registrations(&mut rig), 1);
}

fn legacy(fields: &str) -> String {
    let fields = format!("<username>Ada</username><resource>r</resource>{fields}");
    format!("<iq type='set' id='1'><query xmlns='jabber:iq:auth'>{fields}</query></iq>")
}

#[test]
fn legacy_login_takes_a_password_or_a_digest_on_a_stream_without_a_version() {
    let mut rig = Rig::new(Config::new(domain().with_legacy_auth(true)));
    for uses_digest in [false, true] {
        let link = rig.connect(Service::Client, Transport::DirectTls);
        rig.send(link, &header("a.test").replace(" version='1.0'", ""));
        let answer = rig.on(link).take_text();
        assert!(!answer.contains("features"), "{answer}");
        let stream_id = answer
            .split(" id='")
            .nth(1)
            .unwrap()
            .split('\'')
            .next()
            .unwrap();
        let proof = |password: &str| match uses_digest {
            true => {
                let digest = sasl::legacy_digest(stream_id, &password.into());
                legacy(&format!("<digest>{}</digest>", digest.expose()))
            }
            false => legacy(&format!("<password>{password}</password>")),
        };
        rig.send(link, &legacy(""));
        rig.send(link, &proof("wrong"));
        rig.send(link, &proof("pw"));
        rig.send(link, "<message to='ada@a.test/r'/>");
        rig.expect(
            link,
            "<iq type='error'><error code='406'/></iq><iq type='error'><error code='401'/></iq>
             <iq type='result'/><message from='ada@a.test/r'/>",
        );
    }
}

#[test]
fn legacy_login_is_off_by_default_and_never_skips_tls_or_follows_sasl() {
    let login = legacy("<password>pw</password>");
    let mut rig = Rig::new(config());
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &login);
    rig.expect(link, &format!("<iq>{}</iq>", error("service-unavailable")));

    let mut rig = Rig::new(Config::new(domain().with_legacy_auth(true)));
    let in_the_clear = rig.connect(Service::Client, Transport::StartTls);
    rig.send(in_the_clear, &header("a.test"));
    let (after_sasl, _) = rig.open_stream("a.test");
    rig.send(after_sasl, &plain("ada", "wrong"));
    for link in [in_the_clear, after_sasl] {
        rig.one(link);
        rig.send(link, &login);
        rig.expect(link, &stream_error("policy-violation"));
    }
}
