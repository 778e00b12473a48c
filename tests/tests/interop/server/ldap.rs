//! The LDAP user manager, against OpenLDAP.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fs, thread};

use tercet::Iq;
use tercet::dispatch::from_fn;
use tercet::server::RoleKind::{Distribution, Security};
use tercet::server::{Config, Domain, ManagedGroups, Role, StoreError, UserManager};
use tercet::testing::UserManagerSuite;
use tercet::transport::Roots;
use tercet::xml::Element;
use tercet_store::{LdapConfig, LdapDetail, LdapGroups, LdapMembership, LdapUsers};
use tercet_tests::ldap::Slapd;
use tercet_tests::{Account, PATIENCE, certs, clients};

use super::{PASSWORD, Running};

/// With 450 more users, and two entries that have one name.
static SLAPD: LazyLock<Slapd> = LazyLock::new(|| {
    let entry = |cn: String, uid: String| {
        format!(
            "dn: cn={cn},ou=people,dc=test\nobjectClass: inetOrgPerson\nsn: Crowd\nuid: {uid}\n\
             userPassword: secret\n\n"
        )
    };
    let crowd = (0..450).map(|number| entry(number.to_string(), format!("u{number}")));
    let twins = ["one", "other"].map(|cn| entry(cn.into(), "twin".into()));
    Slapd::start(&String::from_iter(crowd.chain(twins)))
});

fn untrusting(url: &str) -> LdapConfig {
    LdapConfig::new(url, "ou=people,dc=test")
        .with_bind("cn=chat,dc=test", PASSWORD)
        .with_timeout(PATIENCE)
}

fn config(url: &str) -> LdapConfig {
    untrusting(url).with_roots(Roots::from_pem(fs::read(certs::ca_file()).unwrap()).unwrap())
}

fn teams() -> LdapGroups {
    LdapGroups::new("ou=teams,dc=test", Distribution)
}

fn users(url: &str) -> LdapUsers {
    let rights = LdapGroups::new("ou=rights,dc=test", Security);
    LdapUsers::new(config(url).with_groups(rights).with_groups(teams())).unwrap()
}

#[track_caller]
fn assert_unavailable(config: LdapConfig, cause: &str) {
    let outcome = LdapUsers::new(config)
        .unwrap()
        .check_password("ada", &PASSWORD.into());
    let is_expected =
        matches!(&outcome, Err(StoreError::Unavailable(text)) if text.contains(cause));
    assert!(is_expected, "{outcome:?}");
}

#[test]
#[ignore = "needs slapd"]
fn it_passes_the_suite_over_starttls_and_ldaps() {
    for (scheme, user) in [("ldap", "ada"), ("ldaps", "b(o)*")] {
        let users = users(&SLAPD.url(scheme));
        users.probe().unwrap();
        let suite = UserManagerSuite::new(&users, user, PASSWORD);
        suite.with_role(Role::new("Sales (EU)", Distribution)).run();
    }
}

#[test]
#[ignore = "needs slapd"]
fn nobody_gets_a_role_or_a_login_through_a_namesake() {
    let users = users(&SLAPD.url("ldaps"));
    assert_eq!(
        users.roles_of("ada").unwrap()[1],
        Role::new("admins", Security)
    );
    assert_eq!(users.users_in("admins").unwrap(), ["ada"]);
    assert_eq!(users.roles_of("cy").unwrap(), []);
    assert_eq!(users.check_password("cy", &"other".into()), Ok(false));
    assert_eq!(users.check_password("ada ", &PASSWORD.into()), Ok(false));
    let twin = users.check_password("twin", &PASSWORD.into());
    assert!(matches!(twin, Err(StoreError::Unreadable(_))), "{twin:?}");
}

#[test]
#[ignore = "needs slapd"]
fn members_may_be_listed_by_name_or_by_the_user() {
    let posix = teams().with_filter("objectClass=posixGroup");
    let by_name = posix.with_membership(LdapMembership::MemberNames("memberUid".into()));
    let by_user = teams().with_membership(LdapMembership::MemberOf("seeAlso".into()));
    for (groups, role, members) in [
        (by_name, "wheel", &["ada", "b(o)*"][..]),
        (by_user, "Sales (EU)", &["ada"]),
    ] {
        let users = LdapUsers::new(config(&SLAPD.url("ldaps")).with_groups(groups)).unwrap();
        assert_eq!(users.users_in(role).unwrap(), members);
        let suite = UserManagerSuite::new(&users, "ada", PASSWORD);
        suite.with_role(Role::new(role, Distribution)).run();
    }
}

#[test]
#[ignore = "needs slapd"]
fn entries_give_searches_vcards_and_a_list_longer_than_a_page() {
    let config = config(&SLAPD.url("ldaps")).with_detail(LdapDetail::Email, None);
    let users = LdapUsers::new(config).unwrap();
    let found = |field: &str, text: &str, limit| {
        let hits = users.search(&[(field.into(), text.into())], limit).unwrap();
        Vec::from_iter(hits.iter().map(|hit| hit.user().to_owned()))
    };
    assert_eq!(found("last", "STAR", 9), ["b(o)*", "cy"]);
    assert_eq!(found("last", "*", 9), ["b(o)*"]);
    assert_eq!(found("last", "öS", 9), ["ada"]);
    assert_eq!(found("last", "crowd", 210).len(), 210);
    assert_eq!(found("email", "ada", 9), [""; 0]);
    assert_eq!(users.users().unwrap().len(), 3 + 450 + 1);

    let expected = "<vCard xmlns='vcard-temp'><FN>Ada Öst</FN><N><FAMILY>Öst</FAMILY>\
        <GIVEN>Ada</GIVEN></N><NICKNAME>&lt;ada></NICKNAME></vCard>";
    assert_eq!(users.vcard("ada"), Ok(Some(expected.parse().unwrap())));
}

#[test]
#[ignore = "needs slapd"]
fn a_base_may_be_spelled_otherwise_than_the_directory_does() {
    let slapd = Slapd::start(
        "dn: o=Acme\\, Inc.,dc=test\nobjectClass: organization\n\n\
         dn: uid=kit,o=Acme\\, Inc.,dc=test\nobjectClass: inetOrgPerson\ncn: Kit\nsn: Kit\n\
         seeAlso: cn=staff,o=Acme\\, Inc.,dc=test\n\n\
         dn: cn=staff,o=Acme\\, Inc.,dc=test\nobjectClass: groupOfNames\n\
         member: uid=kit,o=Acme\\, Inc.,dc=test\n",
    );
    for base in [
        r"o=Acme\, Inc.,dc=test",
        r#"organizationName = "ACME,  Inc."; dc=test"#,
    ] {
        let by_user = LdapMembership::MemberOf("seeAlso".into());
        let by_group = LdapGroups::new(base, Distribution);
        for groups in [by_group.clone().with_membership(by_user), by_group] {
            let config = LdapConfig::new(slapd.url("ldap"), base)
                .with_starttls(false)
                .with_bind("cn=chat,dc=test", PASSWORD)
                .with_timeout(PATIENCE);
            let users = LdapUsers::new(config.with_groups(groups)).unwrap();
            assert_eq!(users.users_in("staff").unwrap(), ["kit"]);
            let roles = users.roles_of("kit").unwrap();
            assert_eq!(roles, [Role::new("staff", Distribution)]);
        }
    }
}

/// 600 more users, all in the team `everyone`, which their entries name.
fn crowded(limits: &str) -> (Slapd, LdapUsers) {
    let team = "dn: cn=everyone,ou=teams,dc=test\nobjectClass: groupOfNames\nmember: dc=test\n\n";
    let crowd = (0..600).map(|number| {
        format!(
            "dn: uid=u{number},ou=people,dc=test\nobjectClass: inetOrgPerson\ncn: U\nsn: U\n\
             seeAlso: cn=everyone,ou=teams,dc=test\n\n"
        )
    });
    let colleague = "dn: uid=di,ou=people,dc=test\nobjectClass: inetOrgPerson\ncn: D\nsn: D\n\
                     seeAlso: cn=Sales (EU),ou=teams,dc=test\n\n";
    let slapd = Slapd::with_limits(limits, &(String::from_iter(crowd) + team + colleague));
    let by_user = teams().with_membership(LdapMembership::MemberOf("seeAlso".into()));
    let users = LdapUsers::new(config(&slapd.url("ldaps")).with_groups(by_user)).unwrap();
    (slapd, users)
}

#[test]
#[ignore = "needs slapd"]
fn the_directorys_size_limit_is_named_with_a_remedy_that_works() {
    let (_slapd, users) = crowded("");
    for outcome in [users.users(), users.users_in("everyone")] {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains("size limit of 500 entries"), "{error}");
        assert!(error.contains("size.prtotal=unlimited"), "{error}");
    }
    assert_eq!(users.users_in("Sales (EU)").unwrap(), ["ada", "di"]);

    let (_slapd, users) = crowded("limits dn.exact=cn=chat,dc=test size.prtotal=unlimited");
    assert_eq!(users.users_in("everyone").unwrap().len(), 600);
}

#[test]
#[ignore = "needs slapd"]
fn a_group_beyond_the_size_limit_keeps_no_other_out_of_rosters() {
    let (_slapd, users) = crowded("");
    let groups = ManagedGroups::new().with_kind(Distribution);
    let domain = Domain::new("localhost", Arc::new(users)).unwrap();
    let server = Running::on_std(Config::new(domain.with_managed_groups(groups)));
    let ada = server.account("ada").connect_std();
    let request = Iq::new_get(Element::new("query", tercet::ext::roster::NS));
    let roster = ada.run(from_fn(|mut session| session.request(request)));
    let roster = roster.unwrap().to_string();
    assert!(
        roster.contains("di@localhost") && roster.contains("Sales (EU)"),
        "{roster}"
    );
}

#[test]
#[ignore = "needs slapd"]
fn a_directory_that_is_untrusted_or_misconfigured_refuses_no_password() {
    for scheme in ["ldap", "ldaps"] {
        let url = SLAPD.url(scheme);
        assert_unavailable(untrusting(&url), "certificate");
        assert_unavailable(
            config(&url.replace("localhost", "127.0.0.1")),
            "certificate",
        );
    }
    let url = SLAPD.url("ldap");
    assert_unavailable(
        config(&url).with_bind("cn=chat,dc=test", "wrong"),
        "cannot bind",
    );
    assert_unavailable(
        LdapConfig::new(&url, "ou=none,dc=test").with_starttls(false),
        "noSuchObject",
    );
    let plaintext = LdapUsers::new(untrusting(&url).with_starttls(false)).unwrap();
    assert_eq!(plaintext.check_password("ada", &PASSWORD.into()), Ok(true));
}

#[test]
#[ignore = "needs openssl"]
fn a_directory_that_is_silent_garbled_or_without_tls_gets_no_password() {
    let no_starttls = b"\x30\x0c\x02\x01\x01\x78\x07\x0a\x01\x02\x04\x00\x04\x00";
    for (answer, seconds, cause) in [
        (&b""[..], 1, "no answer within"),
        (b"\x30\x00", 60, "cannot connect"),
        (no_starttls, 60, "protocolError"),
    ] {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let url = format!("ldap://{}", listener.local_addr().unwrap());
        let config = config(&url).with_timeout(Duration::from_secs(seconds));
        let directory = thread::spawn(move || {
            let (mut socket, _) = listener.accept().unwrap();
            let mut received = vec![0];
            let _ = (socket.read_exact(&mut received))
                .and_then(|()| socket.write_all(answer))
                .and_then(|()| socket.read_to_end(&mut received));
            received
        });
        assert_unavailable(config, cause);
        assert!(!String::from_utf8_lossy(&directory.join().unwrap()).contains(PASSWORD));
    }
}

#[test]
fn a_mistake_in_the_configuration_is_refused_at_once() {
    let valid = || untrusting("ldaps://ldap.test");
    for (config, complaint) in [
        (untrusting("ldap.test:389"), "URL"),
        (untrusting("ldap://ldap.test/dc=test"), "URL"),
        (valid().with_bind("cn=chat", ""), "anonymous"),
        (valid().with_filter("(a=b))(|(c=d"), "not an LDAP filter"),
        (valid().with_name_attribute("uid=*"), "attribute"),
        (
            valid().with_groups(teams().with_filter("")),
            "not an LDAP filter",
        ),
    ] {
        let error = LdapUsers::new(config).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
    assert!(!format!("{:?}", valid()).contains(PASSWORD));
}

#[test]
#[ignore = "needs slapd and slixmpp"]
fn clients_log_in_and_are_told_to_try_again_while_the_directory_is_down() {
    let mut slapd = Slapd::start("");
    let domain = Domain::new("localhost", Arc::new(users(&slapd.url("ldap")))).unwrap();
    let server = Running::on_tokio(Config::new(domain));
    let refusal = |user: &str, password| {
        let address = format!("{user}@localhost");
        let account = Account::new(&address, password, server.port, certs::ca_file());
        let options = tercet_std::Options::new().with_tls(account.tls());
        let error = tercet_std::Client::connect(account.config(), options).unwrap_err();
        format!("{error:?}")
    };
    drop(clients::slixmpp("echo.py", &server.account("ada"), &[]));
    // A token would outlive a password that is changed in the directory.
    assert!(!server.account("ada").connect_std().export().has_token());
    assert!(refusal("ada", "wrong").contains("NotAuthorized"));
    assert_eq!(refusal("ada", "wrong"), refusal("nobody", PASSWORD));

    // The connections that were kept are dead after this, and nobody notices.
    slapd.restart();
    server.account("ada").connect_std();
    slapd.stop();
    assert!(refusal("ada", PASSWORD).contains("TemporaryAuthFailure"));
    slapd.restart();
    server.account("ada").connect_std();
}
