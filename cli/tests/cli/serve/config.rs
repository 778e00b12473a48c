//! Reading the configuration file.

use std::fs;

use tercet_tests::scratch_dir;

use crate::support::{Outcome, Run, tercet};

fn check(text: impl AsRef<[u8]>) -> Outcome {
    let dir = scratch_dir("config");
    fs::write(dir.join("server.toml"), text).unwrap();
    fs::write(dir.join("ldap.secret"), "hunter2\r\n").unwrap();
    let mut command = tercet(&["serve", "--check", "--config"]);
    let outcome = command.arg(dir.join("server.toml")).run();
    assert_eq!(fs::read_dir(dir).unwrap().count(), 2, "it made a file");
    assert!(!format!("{outcome:?}").contains("hunter2"), "{outcome:?}");
    outcome
}

#[test]
fn every_sample_in_the_manual_is_valid() {
    let manual = include_str!("../../../../docs/serve.md");
    let samples = manual.split("```toml\n").skip(1);
    let whole = String::from_iter(samples.map(|rest| rest.split_once("```").unwrap().0));
    let said = check(whole).succeeds();
    assert!(
        said.contains("Would serve staff.example.org, with users in LDAP"),
        "{said}"
    );
    assert!(
        said.contains("Would listen for components on xmpp://127.0.0.1:5347"),
        "{said}"
    );
}

#[test]
fn it_is_read_as_windows_saves_it() {
    let text = "\u{feff}# Für uns\r\n[[domain]]\r\nname = \"Bücher.test\"\r\n";
    let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    for bytes in [text.as_bytes(), &utf16] {
        assert!(check(bytes).succeeds().contains("Would serve bücher.test"));
    }
    check(b"[[domain]]\nname = 'b\xfccher.test'").fails(1, &["line 2", "not UTF-8"]);
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let ldap = "[domain.ldap]\nurl = 'ldaps://ldap.test'\nbase = 'dc=test'";
    // The mistake is on the line that starts with `!`.
    for (text, complaint) in [
        ("!anonymous = true", "unknown field `anonymous`"),
        ("!legacy-auth = 'yes'", "expected a boolean"),
        ("!token-days = “7”", "straight quotes"),
        ("!name = 'b.test'", "duplicate key"),
        ("[[domain]]\n!name = 'A.test'", "twice"),
        ("[[domain]]\n!name = 'ada@b.test'", "not a domain"),
        ("![[domain]]\nlegacy-auth = true", "missing field `name`"),
        (
            "mechanisms = ['PLAIN',\n!'SCRAM']",
            "none of SCRAM-SHA-512-PLUS",
        ),
        ("!mechanisms = ['DIGEST-MD5']", "keep-passwords"),
        ("!mechanisms = ['EXTERNAL']", "ca-file"),
        ("![federation]\ndialback = true", "service = \"server\""),
        (
            "[[listener]]\n!address = '[::1]:1'\nservice = 'server'",
            "[federation]",
        ),
        ("![listener]\naddress = '[::1]:1'", "double brackets"),
        ("!scram-iterations = 1", "4096"),
        ("[domain.registration]\n!hourly = -1", "-1"),
        ("[limits]\n!connections = 0", "nonzero"),
        ("[[listener]]\n!address = '5222'", "HOST:PORT"),
        ("[[listener]]\n!address = 'ftp://127.0.0.1:21'", "scheme"),
        (
            "[[listener]]\n!address = 'http://[::1]:1'\nservice = 'component'",
            "only clients",
        ),
        (
            "[[listener]]\naddress = '[::1]:1'\n!service = 'c2s'",
            "`client`",
        ),
        (
            "[[certificate]]\n!cert = 'none.pem'\nkey = 'none.pem'",
            "cannot read",
        ),
        (
            "[[component]]\n!name = 'c.test'",
            "`secret` or `secret-file`",
        ),
        (
            "[[component]]\n!name = 'c.test'\nsecret = 'hunter2'",
            "[[listener]]",
        ),
        (
            "[[component]]\nname = 'c.test'\n!secret = 'hunter2",
            "string",
        ),
        ("[[component]]\nname = 'c.test'\n!secret = ''", "empty"),
        (
            "!mechanisms = ['SCRAM-SHA-1']\nLDAP",
            "cannot work with LDAP",
        ),
        ("![domain.registration]\nopen = true\nLDAP", "no effect"),
        (
            "[domain.ldap]\n!url = 'ldap.test'\nbase = ''",
            "ldaps://host",
        ),
        ("LDAP\n!filter = '(a=b'", "not an LDAP filter"),
        ("LDAP\n!bind-dn = 'cn=chat'", "`bind-password`"),
        (
            "LDAP\n[domain.ldap.details]\n!email = 'e mail'",
            "attribute",
        ),
    ] {
        let text = format!(
            "[[domain]]\nname = 'a.test'\n{}\n",
            text.replace("LDAP", ldap)
        );
        let line = text.lines().position(|it| it.starts_with('!')).unwrap() + 1;
        let place = format!("server.toml, line {line}: ");
        check(text.replace('!', "")).fails(1, &[&place, complaint]);
    }
    check("").fails(2, &["--domain"]);
}
