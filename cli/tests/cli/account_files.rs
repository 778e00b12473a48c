//! `--password-file` and `--account`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt as _;
use std::path::{Path, PathBuf};
use std::process::Command;

use tercet_tests::scratch_dir;

use crate::embedded::{Embedded, PASSWORD};
use crate::support::{Run, as_user, bodies, listening, objects, tercet};

fn save(path: &Path, content: impl AsRef<[u8]>, mode: u32) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// A home directory, and its file of accounts.
fn home() -> (PathBuf, PathBuf) {
    let home = scratch_dir("home");
    let file = home.join(".config/tercet/accounts.toml");
    (home, file)
}

fn send_as(account: &str, home: &Path) -> Command {
    let mut send = tercet(&["send", "bo@localhost", account, "--account", account]);
    send.env("HOME", home);
    send
}

#[test]
fn a_password_file_wins_over_the_variable_however_it_was_saved() {
    let server = Embedded::start();
    let file = scratch_dir("password").join("password");
    let run = |content: &[u8], mode| {
        save(&file, content, mode);
        let mut list = as_user(&server.account("ada"), &["roster", "list"]);
        list.arg("--password-file").arg(&file);
        let outcome = list.env("TERCET_PASSWORD", "wrong").run();
        assert!(!outcome.stderr.contains(PASSWORD), "{outcome:?}");
        outcome
    };
    let windows = format!("\u{feff}{PASSWORD} \r\n  \r\n");
    let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
    for content in [PASSWORD.as_bytes(), windows.as_bytes(), &utf16] {
        assert_eq!(run(content, 0o600).fails(0, &[]).stderr, "");
    }
    for mode in [0o640, 0o604] {
        run(PASSWORD.as_bytes(), mode).fails(0, &["others can read"]);
    }
    run(b" \n", 0o600).fails(1, &["holds no password"]);
    run(b"correct horse\nuser: ada", 0o600).fails(1, &["more than one line"]);
    run(b"caf\xe9", 0o600).fails(1, &["not UTF-8"]);
}

#[test]
fn an_account_wins_over_variables_and_options_win_over_it() {
    let server = Embedded::start();
    let (ada, (home, file)) = (server.account("ada"), home());
    let listener = listening(&mut as_user(
        &server.account("bo"),
        &["listen", "--count", "3"],
    ));
    let common = format!("ca-file = {:?}\ntimeout = 60", ada.ca_file());
    let url = ada.endpoint();
    let accounts = format!(
        "[inline]\njid = 'ada@localhost'\npassword = '{PASSWORD}'\nserver = '{url}'\n{common}
        [filed]\njid = 'ada@localhost'\npassword-file = '~/password'\nserver = '{url}'\n{common}
        [stale]\njid = 'ada@localhost'\npassword = 'old'\nserver = 'xmpp://127.0.0.1:1'\n{common}"
    );
    save(&file, &accounts, 0o600);
    save(&home.join("password"), PASSWORD, 0o600);

    for name in ["inline", "filed"] {
        let mut send = send_as(name, &home);
        send.env("TERCET_JID", "bo@localhost")
            .env("TERCET_PASSWORD", "wrong")
            .env("TERCET_SERVER", "xmpp://127.0.0.1:1");
        assert_eq!(send.run().fails(0, &[]).stderr, "");
    }
    save(&file, &accounts, 0o644);
    let mut send = send_as("stale", &home);
    send.args(["--server", &url.to_string(), "--jid", "ada@localhost/desk"]);
    send.arg("--password-file").arg(home.join("password"));
    send.run().fails(0, &["others can read", "accounts.toml"]);

    let lines = listener.finish();
    assert_eq!(bodies(&lines), ["inline", "filed", "stale"]);
    assert_eq!(objects(lines).pop().unwrap()["from"], "ada@localhost/desk");
    let mut nested = tercet(&["roster", "list", "--account", "inline"]);
    nested.env("HOME", &home).run().succeeds();
}

#[test]
fn a_mistake_in_the_accounts_is_named_without_its_secrets() {
    let (home, file) = home();
    send_as("a", &home)
        .run()
        .fails(2, &["cannot read", "accounts.toml"]);
    for (text, causes) in [
        ("[b]\njid = 'a@localhost'", &["no table [a]", "[b]"][..]),
        ("jid = 'a@localhost'", &["line 1", "such as [work]"]),
        ("[a]\njid = 'localhost'", &["line 2", "USER@DOMAIN"]),
        (
            "[a]\njid = 'a@localhost'\npasword = 'hunter2'",
            &["line 3", "pasword"],
        ),
        ("[a]\njid = 'a@localhost'\npassword = hunter2", &["line 3"]),
        (
            "[a]\njid = 'a@localhost'\ntimeout = 0",
            &["line 3", "above zero"],
        ),
        (
            "[a]\njid = 'a@localhost'\ntimeout = '30'",
            &["line 3", "seconds without quotes"],
        ),
        (
            "[a]\njid = 'a@localhost'\npassword = 'hunter2'\npassword-file = 'x'",
            &["line 4", "not both"],
        ),
    ] {
        save(&file, text, 0o600);
        let outcome = send_as("a", &home).run().fails(2, causes);
        assert!(!outcome.stderr.contains("hunter2"), "{outcome:?}");
    }
    let mut other = send_as("a", &home);
    other
        .args(["--jid", "b@localhost"])
        .run()
        .fails(2, &["--jid is b@localhost"]);
}

#[cfg(target_os = "linux")]
#[test]
fn without_a_terminal_the_error_names_both_ways_to_give_a_password() {
    let mut list = Command::new("setsid");
    list.args(["--wait", env!("CARGO_BIN_EXE_tercet"), "roster", "list"])
        .args(["--jid", "ada@localhost", "--server", "127.0.0.1:1"])
        .env_remove("TERCET_PASSWORD");
    list.run().fails(2, &["TERCET_PASSWORD", "--password-file"]);
}
