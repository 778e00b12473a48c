//! `tercet serve` and `tercet user`.

mod backup;
mod client_auth;
mod config;
mod durability;
mod http;
mod moving;
mod resources;
mod running;
mod services;
mod stored;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tercet::ext::ping::Ping;
use tercet::{Event, Message, Presence};
use tercet_std::Client;
use tercet_tests::process::Process;
use tercet_tests::raw::Raw;
use tercet_tests::{Account, PATIENCE, Ports, scratch_dir};

use crate::support::{Outcome, Run, tercet};

const PASSWORD: &str = "pässword 😀";

/// A directory with a configuration for `localhost`, and the ports for it.
pub(crate) struct Site {
    dir: PathBuf,
    ports: Ports,
}

impl Site {
    /// `rest` follows the domain's name. In it, `{1}` to `{3}` stand for free addresses.
    fn new(rest: &str) -> Self {
        let (dir, ports) = (scratch_dir("serve"), Ports::reserve());
        let config = format!(
            "data-dir = 'data'\n[[listener]]\naddress = '{{0}}'\n\
             [[domain]]\nname = 'localhost'\n{rest}"
        );
        let config = (0..4).fold(config, |config, index| {
            config.replace(&format!("{{{index}}}"), &ports.address(index).to_string())
        });
        fs::write(dir.join("server.toml"), config).unwrap();
        Self { dir, ports }
    }

    /// With keys that are quick to derive, and the users `ada` and `bo`.
    pub(crate) fn with_users(rest: &str) -> Self {
        let site = Self::new(&format!("scram-iterations = 4096\n{rest}"));
        site.user(&["add", "ada@localhost"]).succeeds();
        site.user(&["add", "bo@localhost"]).succeeds();
        site
    }

    /// Puts `keys` at the top of the file.
    fn with_keys(self, keys: &str) -> Self {
        let file = self.dir.join("server.toml");
        fs::write(
            &file,
            format!("{keys}\n{}", fs::read_to_string(&file).unwrap()),
        )
        .unwrap();
        self
    }

    /// Like [`with_users`](Self::with_users), for [`raw`](Self::raw) clients.
    fn without_tls(rest: &str) -> Self {
        Self::with_users(rest).with_keys("allow-plaintext = true")
    }

    fn raw(&self, user: &str, resource: &str) -> Raw {
        Raw::log_in(self.ports.address(0), user, PASSWORD, resource)
    }

    /// The command under one of prlimit's options.
    fn limited(&self, limit: &str, arguments: &[&str]) -> Command {
        let (inner, mut command) = (self.command(arguments), Command::new("/usr/bin/prlimit"));
        command.env_clear().arg(limit).arg(inner.get_program());
        command.args(inner.get_args());
        command
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = tercet(arguments);
        command.arg("--config").arg(self.dir.join("server.toml"));
        command
    }

    fn user(&self, arguments: &[&str]) -> Outcome {
        let mut command = self.command(&[&["user"], arguments].concat());
        command.env("TERCET_PASSWORD", PASSWORD).run()
    }

    pub(crate) fn serve(&self) -> Process {
        ready(&mut self.command(&["serve"]))
    }

    fn file(&self, name: &str) -> PathBuf {
        self.dir.join("data").join(name)
    }

    pub(crate) fn account(&self, user: &str) -> Account {
        self.account_with(user, PASSWORD)
    }

    fn account_with(&self, user: &str, password: &str) -> Account {
        let (address, port) = (format!("{user}@localhost"), self.ports.address(0).port());
        Account::new(&address, password, port, &self.file("localhost.crt"))
    }
}

fn ready(serve: &mut Command) -> Process {
    let mut server = Process::spawn(serve);
    server.line_with("Ready");
    server
}

/// Gives a client that stops when its connection breaks, or why it cannot log in.
fn log_in(account: &Account) -> Result<Client, String> {
    let options = tercet_std::Options::new().with_tls(account.tls());
    let config = account.config().with_max_retries(0);
    Client::connect(config, options).map_err(|error| format!("{error:?}"))
}

/// The messages that arrive up to the answer to a ping.
fn messages_so_far(client: &Client) -> Vec<Message> {
    client.run(Ping::server()).unwrap();
    let events = std::iter::from_fn(|| client.recv_timeout(Default::default()).ok());
    let message = |event| match event {
        Event::Message(message) => Some(message),
        _ => None,
    };
    events.filter_map(message).collect()
}

/// The bodies of the messages that wait for `bo`. One more, which `ada` sends now, marks their end.
fn mail_of_bo(site: &Site) -> Vec<String> {
    let (ada, bo) = (site.account("ada").connect_std(), site.account("bo"));
    let last = ada.send(Message::chat(bo.address(), "the end"));
    last.unwrap().wait().unwrap();
    let bo = bo.connect_std();
    bo.send(Presence::available()).unwrap();
    let mut bodies = Vec::new();
    loop {
        if let Event::Message(message) = bo.recv_timeout(PATIENCE).unwrap() {
            match message.body().unwrap_or_default() {
                "the end" => return bodies,
                body => bodies.push(body.to_owned()),
            }
        }
    }
}

/// Why the client's connection ends.
fn farewell(client: &Client) -> String {
    loop {
        if let Event::Lost(cause) | Event::GaveUp(cause) = client.recv_timeout(PATIENCE).unwrap() {
            return cause.to_string();
        }
    }
}
