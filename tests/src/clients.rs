//! Independent clients: go-sendxmpp, and the scripts and drivers in `tests/peers`.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use tercet::net::Transport;
use tercet::xml::Element;

use crate::certs::Identity;
use crate::peers::{Account, Peer};
use crate::process::Process;
use crate::sandbox::{scratch_dir, script};

/// Sends one chat message with go-sendxmpp, and waits for it to finish.
pub fn send_with_go_sendxmpp(from: &Account, to: &str, text: &str) {
    let mut process = go_sendxmpp(from, &[to]);
    process.send_line(text);
    process.finish();
}

/// go-sendxmpp, waiting for messages.
#[derive(Debug)]
pub struct GoSendxmppListener(Process);

impl GoSendxmppListener {
    /// Logs in as `account`, and waits until it is available.
    pub fn start(account: &Account) -> Self {
        let mut process = go_sendxmpp(account, &["--listen", "--debug"]);
        // Only the server's reflection of its presence has a sender.
        while !process.line_with("<presence").contains("from=") {}
        Self(process)
    }

    /// Waits for a message, and returns the sender's bare address and the body's first line.
    #[track_caller]
    pub fn next_message(&mut self) -> (String, String) {
        // Among the XML, a message is the line `TIME SENDER: BODY`.
        loop {
            let line = self.0.next_line();
            if line.starts_with(|c: char| c.is_ascii_digit())
                && let Some((_, rest)) = line.split_once(' ')
                && let Some((sender, body)) = rest.split_once(": ")
            {
                return (sender.to_owned(), body.to_owned());
            }
        }
    }
}

/// Starts go-sendxmpp as `account`.
pub fn go_sendxmpp(account: &Account, arguments: &[&str]) -> Process {
    Process::spawn(
        Command::new("go-sendxmpp")
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            // It keeps a FAST token there.
            .env("HOME", scratch_dir("go-sendxmpp"))
            .env("SSL_CERT_FILE", account.ca_file())
            .args(["--timeout", "60"])
            .args(["-u", account.address().as_str(), "-p", account.password()])
            .args(["-j", &account.endpoint().authority()])
            .args(arguments),
    )
}

/// Starts a script that logs in as `account` through `account.py`, and waits for its `READY` line.
/// `echo.py` is the model.
pub fn slixmpp(name: &str, account: &Account, arguments: &[&str]) -> Process {
    let mut process = Process::spawn(
        python(name)
            .env("XMPP_JID", account.address().as_str())
            .env("XMPP_PASSWORD", account.password())
            .env("XMPP_PORT", account.endpoint().port().to_string())
            .env("XMPP_CA_FILE", account.ca_file())
            .args(arguments),
    );
    process.line_with("READY");
    process
}

/// The command that runs `tests/peers/<name>`, unbuffered, for [`Process::spawn`].
///
/// It uses the virtual environment that `TERCET_VENV` names, or else `target/peers/venv`.
pub fn python(name: &str) -> Command {
    let mut command = Command::new(venv().join("bin/python"));
    command.args(["-u", "-X", "utf8"]).arg(script(name));
    command
}

/// The command that runs `tests/peers/<name>` with Node.js, and the packages that are kept in the
/// virtual environment.
pub fn node(name: &str) -> Command {
    let own = Some(venv().join("bin/node")).filter(|node| node.exists());
    let mut command = Command::new(own.unwrap_or_else(|| "node".into()));
    command
        .env("NODE_PATH", venv().join("node/node_modules"))
        .args(["--experimental-websocket", "--dns-result-order=ipv4first"])
        .arg(script(name));
    command
}

/// The command that runs the driver of QXmpp, on the libraries that it was built for.
pub fn qxmpp() -> Command {
    let (root, mut command) = (
        venv().join("qxmpp"),
        Command::new(venv().join("qxmpp/driver")),
    );
    let paths = |names: [&str; 2]| {
        env::join_paths(names.map(|name| root.join("libraries").join(name))).unwrap()
    };
    command
        .env_clear()
        .env("LANG", "C.UTF-8")
        .env("LD_LIBRARY_PATH", paths(["", "libproxy"]))
        .env("QT_PLUGIN_PATH", paths(["qt6/plugins", "qca-qt6"]));
    command
}

pub(crate) fn venv() -> PathBuf {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/peers/venv");
    env::var_os("TERCET_VENV").map_or_else(default, PathBuf::from)
}

/// The command that runs one of the workspace's examples, which is built first if need be.
pub fn example(name: &str) -> Command {
    // For the whole workspace, so that what `cargo test --workspace` built is used as it is.
    built(&["--workspace", "--example", name])
}

/// The same for the example `echo_call`, which is a workspace of its own. `.ci/run` fetches what it needs.
pub fn echo_call() -> Command {
    built_apart("../adapter-std/examples/echo_call/Cargo.toml")
}

/// The same for the echo bot on tokio-xmpp.
pub fn tokio_xmpp_bot() -> Command {
    built_apart("peers/bots/tokio_xmpp/Cargo.toml")
}

fn built_apart(manifest: &str) -> Command {
    let test = env::current_exe().unwrap();
    let target = test.ancestors().nth(3).unwrap().to_str().unwrap();
    built(&["--manifest-path", manifest, "--target-dir", target])
}

fn built(arguments: &[&str]) -> Command {
    let build = Command::new(env!("CARGO"))
        .args(["build", "--offline", "--message-format=json"])
        .args(arguments)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        // Some build scripts watch the variables that cargo has set for this test.
        .env_clear()
        .envs(env::vars_os().filter(|(name, _)| {
            let name = name.to_string_lossy();
            !name.starts_with("CARGO_PKG_") && !name.starts_with("CARGO_MANIFEST_")
        }))
        .output()
        .expect("cannot run cargo");
    let report = |line| serde_json::from_str::<serde_json::Value>(line).ok();
    let output = String::from_utf8_lossy(&build.stdout);
    let path = output
        .lines()
        .rev()
        .find_map(|line| report(line)?["executable"].as_str().map(PathBuf::from));
    Command::new(path.unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&build.stderr))))
}

/// A stream over direct TLS on which the test writes the XML, to see what a server really does.
#[derive(Debug)]
pub struct RawClient(Process);

impl RawClient {
    /// Opens a stream to `domain` at `peer`. The first thing to receive is the features.
    pub fn connect(peer: &Peer, domain: &str, identity: Option<&Identity>) -> Self {
        let files = identity
            .iter()
            .flat_map(|identity| [&identity.cert_file, &identity.key_file]);
        Self(Process::spawn(
            python("raw.py")
                .args([
                    &peer.endpoint(Transport::DirectTls).port().to_string(),
                    domain,
                ])
                .arg(peer.ca_file())
                .args(files),
        ))
    }

    /// Sends `xml` as it is, except that line breaks become spaces.
    #[track_caller]
    pub fn send(&mut self, xml: &str) {
        self.0.send_line(&xml.replace('\n', " "));
    }

    /// Waits for the next top-level element.
    #[track_caller]
    pub fn receive(&mut self) -> Element {
        self.0.next_line().parse().expect("raw.py prints elements")
    }

    /// Sends a new stream header, as is due after SASL.
    pub fn restart(&mut self) {
        self.0.send_line("");
    }
}
