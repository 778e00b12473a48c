//! Starting, using and stopping a server.

use std::fs;
use std::os::unix::fs::PermissionsExt as _;

use tercet::ext::ping::Ping;
use tercet::ext::roster;
use tercet::testing::address;
use tercet::{Message, Presence};
use tercet_tests::certs::{self, Identity};
use tercet_tests::ldap::Slapd;
use tercet_tests::process::Process;
use tercet_tests::{Account, clients, scratch_dir, wait_until};

use super::{PASSWORD, Site, farewell, log_in, mail_of_bo};
use crate::support::{Run, tercet};

#[test]
fn with_no_set_up_it_makes_a_certificate_keeps_it_and_its_hint_works() {
    let data = scratch_dir("serve").join("new");
    let command = |arguments: &[&str]| {
        let mut command = tercet(arguments);
        command.env("TERCET_DATA_DIR", &data);
        command.env("TERCET_PASSWORD", PASSWORD);
        command
    };
    let serve = || {
        command(&[
            "serve",
            "--domain",
            "bücher.test",
            "--listen",
            "127.0.0.1:0",
        ])
    };
    let start = || {
        let mut server = Process::spawn(&mut serve());
        let hint = server.line_with("--ca-file");
        server.line_with("SHA-256");
        (hint, server.next_line(), server)
    };
    let (hint, fingerprint, server) = start();
    command(&["user", "add", "Ada@bücher.test"])
        .run()
        .succeeds();
    let hint = hint.replace("USER", "ada");
    let mut send = command(&["send", "ada@bücher.test/x", "hello"]);
    send.args(hint.split_whitespace().skip(2)).run().succeeds();

    serve().run().fails(1, &["another server is using"]);
    for file in fs::read_dir(&data).unwrap().map(Result::unwrap) {
        let mode = file.metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{file:?}");
    }
    drop(server);
    assert_eq!(start().1, fingerprint);
}

#[test]
fn sigterm_closes_the_streams_politely_and_keeps_what_was_not_taken() {
    let site = Site::with_users("");
    let mut server = site.serve();
    let (ada, bo) = (site.account("ada").connect_std(), site.account("bo"));
    let config = bo
        .config()
        .with_manual_acknowledgement(true)
        .with_max_retries(0);
    let options = tercet_std::Options::new().with_tls(bo.tls());
    let bo = tercet_std::Client::connect(config, options).unwrap();
    let unread = ada.send(Message::chat(bo.address(), "unread"));
    unread.unwrap().wait().unwrap();

    server.signal("TERM");
    assert!(farewell(&ada).contains("system-shutdown"));
    assert!(server.wait().success(), "{}", server.log());
    drop((ada, bo));
    // After a polite stop, the one file is a whole backup.
    let _ = fs::remove_file(site.file("server.db-wal"));
    let _server = site.serve();
    assert_eq!(mail_of_bo(&site), ["unread"]);
}

#[test]
fn users_are_managed_while_the_server_runs() {
    let site = Site::with_users("");
    let _server = site.serve();
    let cy = site.account("cy");
    let refusal = log_in(&cy).unwrap_err();
    assert!(refusal.contains("NotAuthorized"));
    site.user(&["add", "cy@localhost"]).succeeds();
    let online = log_in(&cy).unwrap();
    site.user(&["add", "CY@localhost"])
        .fails(1, &["cy@localhost exists"]);
    site.user(&["add", "localhost"]).fails(2, &["USER@DOMAIN"]);
    site.user(&["remove", "di@localhost"])
        .fails(1, &["no user di@localhost"]);

    let mut passwd = site.command(&["user", "passwd", "ada@localhost"]);
    passwd.env("TERCET_PASSWORD", "new").run().succeeds();
    // A wrong password looks as an unknown user did.
    assert_eq!(log_in(&site.account("ada")).unwrap_err(), refusal);
    log_in(&site.account_with("ada", "new")).unwrap();

    let said = site.user(&["remove", "cy@localhost"]).succeeds();
    assert_eq!(said, "Removed cy@localhost and their data\n");
    assert!(farewell(&online).contains("not-authorized"));
    log_in(&cy).unwrap_err();
    assert_eq!(
        site.user(&["list"]).succeeds(),
        "ada@localhost\nbo@localhost\n"
    );
}

#[test]
fn rosters_follow_the_roles_that_are_granted_and_revoked() {
    let site =
        Site::with_users("[domain.groups]\nroles = { ops = 'On call' }\nrefresh-seconds = 1");
    let _server = site.serve();
    let ada = site.account("ada").connect_std();
    let groups = || {
        let roster = ada.run(roster::Fetch).unwrap();
        Vec::from_iter(roster.groups().map(str::to_owned))
    };
    site.user(&["grant", "ada@localhost", "ops"]).succeeds();
    site.user(&["grant", "bo@localhost", "ops", "--kind=security"])
        .fails(1, &["distribution"]);
    site.user(&["grant", "bo@localhost", "ops"]).succeeds();
    wait_until("bo is on call", || groups() == ["On call"]);
    site.user(&["revoke", "bo@localhost", "ops"]).succeeds();
    site.user(&["revoke", "bo@localhost", "ops"])
        .fails(1, &["does not have"]);
    wait_until("bo is gone", || groups().is_empty());
}

#[test]
fn a_namesake_inherits_nothing_from_a_user_removed_while_no_server_ran() {
    let site = Site::with_users("");
    let (server, ada, bo) = (site.serve(), site.account("ada"), site.account("bo"));
    let is_seen_by_bo = |client: &tercet_std::Client| {
        let roster = client.run(roster::Fetch).unwrap();
        (roster.get(bo.address())).is_some_and(|item| item.subscription().is_seen_by_contact())
    };
    let [one, other] = [&ada, &bo].map(Account::connect_std);
    one.run(roster::PreApprove::new(bo.address())).unwrap();
    other.run(roster::Subscribe::new(ada.address())).unwrap();
    wait_until("the subscription holds", || is_seen_by_bo(&one));
    other.close();
    one.send(Message::chat(bo.address(), "private"))
        .unwrap()
        .wait()
        .unwrap();
    one.close();
    drop(server);

    assert!(
        site.user(&["remove", "bo@localhost"])
            .succeeds()
            .contains("next serves")
    );
    site.user(&["add", "bo@localhost"]).succeeds();
    let _server = site.serve();
    assert!(!is_seen_by_bo(&ada.connect_std()));
    assert!(bo.connect_std().run(roster::Fetch).unwrap().is_empty());
    assert_eq!(mail_of_bo(&site), [""; 0]);
}

#[test]
fn a_damaged_database_is_refused_by_name_and_left_alone() {
    let site = Site::with_users("");
    let whole = fs::read(site.file("server.db")).unwrap();
    let half = &whole[..whole.len() / 2];
    fs::write(site.file("server.db"), half).unwrap();
    site.command(&["serve"])
        .run()
        .fails(1, &["server.db", "damaged"]);
    site.user(&["list"]).fails(1, &["server.db", "damaged"]);
    assert!(fs::read(site.file("server.db")).unwrap() == half);
}

#[test]
#[ignore = "needs openssl"]
fn a_given_certificate_is_served_and_read_again_on_sighup() {
    let site = Site::with_users("");
    let [wrong, right] = [["other.test"], ["localhost"]].map(|it| Identity::for_domains(&it));
    let mut serve = site.command(&["serve"]);
    serve.arg("--cert").arg(&wrong.cert_file).arg("--key");
    let mut server = Process::spawn(serve.arg(&wrong.key_file));
    server.line_with("Ready");
    let port = site.ports.address(0).port();
    let ada = Account::new("ada@localhost", PASSWORD, port, certs::ca_file());
    log_in(&ada).unwrap_err();

    for (from, to, outcome) in [
        (
            &right.cert_file,
            &wrong.cert_file,
            "keeping the old certificates",
        ),
        (
            &right.key_file,
            &wrong.key_file,
            "read the certificates again",
        ),
    ] {
        fs::copy(from, to).unwrap();
        server.signal("HUP");
        wait_until(outcome, || server.log().contains(outcome));
    }
    log_in(&ada).unwrap();
    assert!(!site.file("localhost.crt").exists());
}

#[test]
#[ignore = "needs slixmpp and go-sendxmpp"]
fn the_file_sets_listeners_mechanisms_and_a_component() {
    let site = Site::with_users(
        "mechanisms = ['scram-sha-256']
        [[listener]]\naddress = 'wss://{1}'
        [[listener]]\naddress = '{2}'\nservice = 'component'
        [[component]]\nname = 'echo.localhost'\nsecret = 'shared'",
    );
    let _server = site.serve();
    let port = site.ports.address(2).port().to_string();
    let mut echo = clients::python("echo_component.py");
    let mut echo = Process::spawn(echo.args(["echo.localhost", "shared", &port]));
    echo.line_with("READY");

    let ada = site.account("ada");
    let url = format!("wss://localhost:{}", site.ports.address(1).port());
    let options = tercet_std::Options::new().with_tls(ada.tls());
    let ada = tercet_std::Client::connect(ada.config().with_server(url.parse().unwrap()), options);
    let ada = ada.unwrap();
    assert_eq!(ada.info().unwrap().mechanism(), Some("SCRAM-SHA-256"));
    ada.send(Presence::available()).unwrap();
    ada.send(Message::chat(address("echo.localhost"), "hello"))
        .unwrap();
    wait_until("the echo", || {
        (super::messages_so_far(&ada).iter()).any(|it| it.body() == Some("hello"))
    });

    // Go and OpenSSL accept our own certificate too.
    clients::send_with_go_sendxmpp(&site.account("ada"), "bo@localhost", "hello");
    let bo = clients::slixmpp("echo.py", &site.account("bo"), &[]);
    wait_until("bo has it", || {
        bo.log().contains("ECHO ada@localhost hello")
    });
}

#[test]
#[ignore = "needs slixmpp"]
fn white_space_around_a_secret_in_its_file_is_no_part_of_it() {
    let site = Site::new(
        "[[listener]]\naddress = '{2}'\nservice = 'component'
        [[component]]\nname = 'echo.localhost'\nsecret-file = 'secret'",
    );
    fs::write(site.dir.join("secret"), "\n two words \t\r\n   \r\n").unwrap();
    let _server = site.serve();
    let port = site.ports.address(2).port().to_string();
    let mut echo = clients::python("echo_component.py");
    Process::spawn(echo.args(["echo.localhost", "two words", &port])).line_with("READY");
}

#[test]
#[ignore = "needs slapd"]
fn users_come_from_ldap_and_its_groups_fill_their_rosters() {
    let slapd = Slapd::start("");
    let site = Site::new(&format!(
        "[domain.groups]\nkinds = ['distribution']
        [domain.ldap]\nurl = '{}'\nca-file = {:?}\nbase = 'ou=people,dc=test'
        bind-dn = 'cn=chat,dc=test'\nbind-password = 'secret'
        [[domain.ldap.groups]]\nbase = 'ou=teams,dc=test'\nkind = 'distribution'",
        slapd.url("ldap"),
        certs::ca_file(),
    ));
    let _server = site.serve();
    log_in(&site.account("ada")).unwrap_err();
    let ada = log_in(&site.account_with("ada", "secret")).unwrap();
    let roster = ada.run(roster::Fetch).unwrap();
    let contacts = roster
        .iter()
        .map(|it| format!("{} {:?}", it.address(), it.groups()));
    assert_eq!(
        Vec::from_iter(contacts),
        [r#"b(o)*@localhost ["Sales (EU)"]"#]
    );

    let listed = site.user(&["list"]).succeeds();
    assert_eq!(listed, "ada@localhost\nb(o)*@localhost\ncy@localhost\n");
    site.user(&["add", "di@localhost"]).fails(1, &["in LDAP"]);
}

#[test]
fn two_servers_federate_along_their_routes_and_not_with_a_blocked_domain() {
    let (sites, domains) = ([Site::new(""), Site::new("")], ["a.test", "b.test"]);
    let [(_one, ada), (_other, bo)] = [0, 1].map(|index| {
        let (site, domain) = (&sites[index], domains[index]);
        let (peer, route) = (domains[1 - index], sites[1 - index].ports.address(1));
        let path = site.dir.join("server.toml");
        let config = format!(
            "{}[[domain]]\nname = '{domain}'\nscram-iterations = 4096
            [[listener]]\naddress = '{}'\nservice = 'server'
            [federation]\ndialback = true\nallow-unverified-certificates = true\nblock = ['c.test']
            routes = {{ '{peer}' = 'xmpp://{route}', 'c.test' = 'xmpp://{route}' }}",
            fs::read_to_string(&path).unwrap(),
            site.ports.address(1),
        );
        fs::write(path, config).unwrap();
        let (user, port) = (format!("kit@{domain}"), site.ports.address(0).port());
        site.user(&["add", &user]).succeeds();
        let (server, ca_file) = (site.serve(), site.file(&format!("{domain}.crt")));
        (
            server,
            Account::new(&user, PASSWORD, port, &ca_file).connect_std(),
        )
    });
    ada.run(Ping::new(bo.address())).unwrap();
    let refusal = format!("{:?}", ada.run(Ping::new(address("c.test"))));
    assert!(refusal.contains("NotAllowed"), "{refusal}");
}
