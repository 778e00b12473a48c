//! Kerberos, with an MIT KDC on loopback. A ticket belongs to a process, so all of this runs the command.

#![cfg(unix)]

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use tercet::client::Config;
use tercet::sasl::kerberos::{Acceptor, Ticket};
use tercet::sasl::{Credentials, Mechanisms};
use tercet::testing::{AnyUser, Pair, address};
use tercet::{Entity, Status, server};
use tercet_std::kerberos::System;
use tercet_tests::certs::{self, Identity};
use tercet_tests::ldap::Slapd;
use tercet_tests::process::Process;
use tercet_tests::{Ports, Server, clients, scratch_dir, script, wait_until};

struct Realm {
    dir: PathBuf,
    _kdc: Process,
    ports: Ports,
}

impl Realm {
    fn start() -> Self {
        let (dir, ports) = (scratch_dir("kdc"), Ports::reserve());
        let port = ports.address(1).port().to_string();
        let _kdc = Process::spawn(Command::new(script("kdc.sh")).arg(&dir).arg(port));
        wait_until("the KDC listens", || {
            TcpStream::connect(ports.address(1)).is_ok()
        });
        Self { dir, _kdc, ports }
    }

    fn enter<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command
            .env("KRB5_CONFIG", self.dir.join("krb5.conf"))
            .env("KRB5CCNAME", self.dir.join("tickets"))
            .env("KRB5RCACHEDIR", &self.dir)
            .env("HOME", &self.dir)
            .current_dir(&self.dir)
    }

    fn tercet(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tercet"));
        self.enter(command.env_clear().args(arguments));
        command
    }

    fn get_ticket(&self, principal: &str, lifetime: &str) {
        let keytab = principal.replace('/', "-") + ".keytab";
        let mut kinit = Command::new("kinit");
        Process::spawn(
            self.enter(&mut kinit)
                .args(["-l", lifetime, "-kt", &keytab, principal]),
        )
        .finish();
    }

    /// `rest` follows the name of the keytab.
    fn serve(&self, keytab: &str, rest: &str) -> Process {
        let Identity {
            cert_file,
            key_file,
        } = Identity::for_domains(&["localhost"]);
        let config = format!(
            "data-dir = 'data'\n[[certificate]]\ncert = {cert_file:?}\nkey = {key_file:?}\n\
             [[listener]]\naddress = '{}'\n[[domain]]\nname = 'localhost'\n\
             [domain.kerberos]\nkeytab = '{keytab}.keytab'\n{rest}",
            self.ports.address(0)
        );
        fs::write(self.dir.join("server.toml"), config).unwrap();
        let mut add = self.tercet(&["user", "add", "ada@localhost", "--config", "server.toml"]);
        add.env("TERCET_PASSWORD", "unused").output().unwrap();
        let mut server = Process::spawn(&mut self.tercet(&["serve", "--config", "server.toml"]));
        server.line_with("Ready");
        server
    }

    /// Gives what it printed on standard error, with the XML.
    fn log_in_at(&self, port: u16, user: &str) -> Result<String, String> {
        let (jid, server) = (format!("{user}@localhost"), format!("127.0.0.1:{port}"));
        let mut roster = self.tercet(&[
            "roster",
            "list",
            "--kerberos",
            "--trace",
            "--timeout",
            "60",
            "--jid",
            &jid,
            "--server",
            &server,
        ]);
        let output = roster
            .arg("--ca-file")
            .arg(certs::ca_file())
            .output()
            .unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        if output.status.success() {
            Ok(said)
        } else {
            Err(said)
        }
    }

    fn log_in(&self, user: &str) -> Result<String, String> {
        self.log_in_at(self.ports.address(0).port(), user)
    }

    #[track_caller]
    fn is_refused(&self, user: &str, cause: &str) {
        let said = self.log_in(user).unwrap_err();
        assert!(said.lines().last().unwrap().contains(cause), "{said}");
    }
}

#[test]
#[ignore = "needs a KDC and Prosody"]
fn our_client_logs_in_to_prosody() {
    let realm = Realm::start();
    let (settings, keytab) = (
        realm.dir.join("krb5.conf"),
        realm.dir.join("xmpp-localhost.keytab"),
    );
    realm.get_ticket("ada", "1h");
    let peer = Server::Prosody
        .private()
        .with_kerberos(&settings, &keytab)
        .start();
    let said = realm
        .log_in_at(peer.admin().endpoint().port(), "ada")
        .unwrap();
    assert!(said.contains("mechanism='GSSAPI'"), "{said}");
}

/// The command always prefers GSSAPI, so this test runs itself again with a ticket.
#[test]
#[ignore = "needs a KDC"]
fn our_client_and_server_agree_on_spnego() {
    if env::var_os("KRB5_KTNAME").is_none() {
        let (realm, mut again) = (Realm::start(), Command::new(env::current_exe().unwrap()));
        realm.get_ticket("ada", "1h");
        again
            .args(["--ignored", "spnego"])
            .env("KRB5_KTNAME", "xmpp-localhost.keytab");
        Process::spawn(realm.enter(&mut again)).line_with("ok. 1 passed");
        return;
    }
    let client = Config::from_credentials(
        address("ada@localhost"),
        Credentials::kerberos(Ticket::new(System)),
    );
    let server =
        server::Config::new(AnyUser::domain("localhost").with_kerberos(Acceptor::new(System)));
    let mut pair = Pair::new(
        0,
        server,
        client.with_mechanisms(Mechanisms::default().only(["GSS-SPNEGO"])),
    );
    pair.settle();
    let client = &pair[pair.client()];
    assert_eq!(
        (client.status(), client.last_error()),
        (Status::Online, None)
    );
}

#[test]
#[ignore = "needs a KDC and slixmpp"]
fn slixmpp_logs_in_to_our_server() {
    let realm = Realm::start();
    let _server = realm.serve("xmpp-localhost", "");
    for (user, outcome) in [("ada", "READY ada@localhost/"), ("stranger", "REFUSED")] {
        realm.get_ticket(user, "1h");
        let mut python = clients::python("ticket.py");
        (realm
            .enter(&mut python)
            .env("XMPP_JID", format!("{user}@localhost")))
        .env("XMPP_PORT", realm.ports.address(0).port().to_string())
        .env("XMPP_CA_FILE", certs::ca_file());
        let mut slixmpp = Process::spawn(&mut python);
        let line = slixmpp.line_with("RE");
        assert!(line.starts_with(outcome), "{line}");
    }
}

#[test]
#[ignore = "needs a KDC"]
fn a_missing_ticket_an_expired_one_and_a_wrong_keytab_each_have_their_own_error() {
    let realm = Realm::start();
    let _server = realm.serve("stale", "");
    realm.is_refused("ada", "there is no Kerberos ticket");
    realm.get_ticket("ada", "1h");
    realm.is_refused("ada", "keytab has no key");
    realm.get_ticket("ada", "2s");
    std::thread::sleep(Duration::from_secs(3));
    realm.is_refused("ada", "ticket has expired");
}

#[test]
#[ignore = "needs a KDC"]
fn the_host_that_the_server_names_is_used_and_a_principal_is_only_its_own_user() {
    let realm = Realm::start();
    let _server = realm.serve("xmpp-node.example-localhost", "host = 'node.example'");
    realm.get_ticket("ada", "1h");
    realm.log_in("ada").unwrap();
    for (principal, user) in [
        ("ada/admin", "ada"),
        ("stranger", "stranger"),
        ("stranger", "ada"),
    ] {
        realm.get_ticket(principal, "1h");
        realm.is_refused(user, "not-authorized");
    }
}

#[test]
#[ignore = "needs a KDC and slapd"]
fn a_principal_is_a_user_of_the_directory() {
    let person =
        "dn: uid=stranger,dc=test\nobjectClass: inetOrgPerson\nuid: stranger\ncn: S\nsn: S\n";
    let (realm, slapd) = (Realm::start(), Slapd::start(person));
    let directory = format!(
        "[domain.ldap]\nurl = '{}'\nbase = 'dc=test'\nbind-dn = 'cn=chat,dc=test'\nbind-password = 'secret'\nstarttls = false",
        slapd.url("ldap")
    );
    let _server = realm.serve("xmpp-localhost", &directory);
    realm.get_ticket("stranger", "1h");
    realm.log_in("stranger").unwrap();
}
