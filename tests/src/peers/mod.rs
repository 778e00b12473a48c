//! Prosody and ejabberd on loopback. `tests/peers/README.md` says what they serve.

mod account;
mod moving;
mod own;
mod release;
mod setup;

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use tercet::BareAddress;
use tercet::net::{Endpoint, Transport};

pub use account::Account;
pub use release::Release;
pub use setup::Setup;

use crate::certs::{self, Identity};
use crate::process::Process;
use crate::sandbox::{PATIENCE, Ports, scratch_dir, script, unique, wait_until};

/// Makes the ignored tests `name::prosody` and `name::ejabberd` from each `fn name(Server)`.
///
/// Write `each_server!(async name, other)` for async functions, which run on tokio.
#[macro_export]
macro_rules! each_server {
    (async $($name:ident),+ $(,)?) => {$(
        mod $name {
            #[tokio::test]
            #[ignore = "needs Prosody"]
            async fn prosody() {
                super::$name($crate::Server::Prosody).await
            }

            #[tokio::test]
            #[ignore = "needs ejabberd"]
            async fn ejabberd() {
                super::$name($crate::Server::Ejabberd).await
            }
        }
    )+};
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            #[ignore = "needs Prosody"]
            fn prosody() {
                super::$name($crate::Server::Prosody)
            }

            #[test]
            #[ignore = "needs ejabberd"]
            fn ejabberd() {
                super::$name($crate::Server::Ejabberd)
            }
        }
    )+};
}

/// A server implementation: its newest release, except inside [`Release::run`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Server {
    /// Prosody 13.
    Prosody,
    /// ejabberd 24.12.
    Ejabberd,
    /// `tercet serve`, with all its services. See [`own_server!`](crate::own_server).
    Tercet,
}

impl Server {
    /// The instance that all tests share, for the domain `localhost`. It starts on first use.
    pub fn shared(self) -> &'static Peer {
        static PEERS: [OnceLock<Option<Peer>>; 3] = [const { OnceLock::new() }; 3];
        match Release::current(self) {
            Some(release) => release.shared(),
            None => start_once(&PEERS[self as usize], self.private()),
        }
    }

    /// Prepares an instance for one test alone.
    pub fn private(self) -> Setup {
        Release::current(self).map_or_else(|| Setup::new(self), Release::private)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Prosody => "prosody",
            Self::Ejabberd => "ejabberd",
            Self::Tercet => "tercet",
        }
    }
}

/// A server that is running, until it is dropped.
#[derive(Debug)]
pub struct Peer {
    server: Server,
    switches: BTreeMap<&'static str, String>,
    dir: PathBuf,
    /// Before `ports`, so that it is gone when they are given back.
    process: Process,
    ports: Ports,
}

impl Peer {
    /// The secret of the components `component.` and `privileged.`.
    pub const COMPONENT_SECRET: &str = "secret";

    fn launch(server: Server, switches: BTreeMap<&'static str, String>) -> Self {
        let (dir, ports) = (scratch_dir(server.name()), Ports::reserve());
        let process = run(server, &switches, &dir, &ports);
        Self {
            server,
            switches,
            dir,
            process,
            ports,
        }
    }

    /// Makes an account that no other test knows, such as `kit-7@localhost` for `kit`.
    pub fn account(&self, label: &str) -> Account {
        self.account_with_password(label, &unique("secret"))
    }

    /// The same, with a password of the test's choice.
    pub fn account_with_password(&self, label: &str, password: &str) -> Account {
        let user = unique(label);
        match self.server {
            Server::Tercet => {
                own::add_user(&self.dir, &format!("{user}@{}", self.domain()), password)
            }
            _ => drop(self.control(&format!("register {user} {password}"))),
        }
        self.describe(&format!("{user}@{}", self.domain()), password)
    }

    /// The administrator, `alice`. There is only one, so tests on a shared peer share her too.
    pub fn admin(&self) -> Account {
        self.describe(&format!("alice@{}", self.domain()), "secret")
    }

    /// Makes an account and the certificate that logs in to it by SASL EXTERNAL. On Prosody it
    /// lives on the `cert.` host and has no password. Needs [`Setup::with_client_certificates`].
    pub fn certified_account(&self, label: &str) -> (Account, Identity) {
        let account = match self.server {
            Server::Prosody => {
                self.describe(&format!("{}@cert.{}", unique(label), self.domain()), "")
            }
            Server::Ejabberd | Server::Tercet => self.account(label),
        };
        let identity = Identity::for_user(account.address().as_str());
        (account, identity)
    }

    /// Issues a token for `account`: for OAUTHBEARER on Prosody, and X-OAUTH2 on ejabberd.
    pub fn oauth_token(&self, account: &Account) -> String {
        self.control(&format!("token {}", account.user()))
    }

    /// Which implementation this is.
    pub fn server(&self) -> Server {
        self.server
    }

    /// Whether it is one of Debian 12's own [releases](Release).
    pub fn is_stock(&self) -> bool {
        self.switches.contains_key("STOCK")
    }

    /// The domain that it serves.
    pub fn domain(&self) -> &str {
        &self.switches["DOMAIN"]
    }

    /// The address of `anon`, `conference`, `pubsub`, `upload`, `proxy`, `component`,
    /// `privileged` or, on ejabberd, `mix`.
    pub fn service(&self, name: &str) -> BareAddress {
        BareAddress::new(&format!("{name}.{}", self.domain())).unwrap()
    }

    /// The address of a room that does not exist yet.
    pub fn room(&self) -> BareAddress {
        BareAddress::new(&format!("{}@conference.{}", unique("room"), self.domain())).unwrap()
    }

    /// The certificate authority to trust, in PEM.
    pub fn ca_file(&self) -> &'static Path {
        certs::ca_file()
    }

    /// Where clients connect with `transport`. Its `to_string()` is the URL.
    pub fn endpoint(&self, transport: Transport) -> Endpoint {
        let (index, host, path) = match transport {
            Transport::StartTls => (0, "127.0.0.1", ""),
            Transport::DirectTls => (1, "127.0.0.1", ""),
            Transport::WebSocket => (2, "localhost", "/xmpp-websocket"),
            Transport::SecureWebSocket => (3, "localhost", "/xmpp-websocket"),
            Transport::Bosh => (2, "localhost", "/http-bind"),
            Transport::SecureBosh => (3, "localhost", "/http-bind"),
            other => panic!("the peers do not serve {other:?}"),
        };
        let port = self.ports.address(index).port();
        format!("{}://{host}:{port}{path}", transport.scheme())
            .parse()
            .unwrap()
    }

    /// Where components connect. There are only two component domains, so use a private peer.
    pub fn component_endpoint(&self) -> Endpoint {
        self.ports.address(4).to_string().parse().unwrap()
    }

    /// Where other servers connect, with [`Setup::with_federation`].
    pub fn federation_address(&self) -> SocketAddr {
        self.ports.address(6)
    }

    /// Where they connect with TLS from the first byte. [`Dns::announce`](crate::dns::Dns::announce)
    /// leaves it out.
    pub fn federation_tls_address(&self) -> SocketAddr {
        self.ports.address(8)
    }

    /// The directory with its configuration, its data and a copy of `ca.pem`.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The id of the server's process.
    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    /// What it has logged since it last started.
    pub fn log(&self) -> String {
        self.process.log()
    }

    /// Shuts it down in good order: clients get a stream error.
    pub fn stop(&mut self) {
        self.process.signal("TERM");
        self.process.wait();
    }

    /// Ends it as a crash would.
    pub fn kill(&mut self) {
        self.process.signal("KILL");
        self.process.wait();
    }

    /// Starts it again with the same data and ports, after a [`stop`](Self::stop) if it is running.
    pub fn restart(&mut self) {
        self.stop();
        fs::remove_file(self.dir.join("ready")).expect("it was ready before");
        self.process = run(self.server, &self.switches, &self.dir, &self.ports);
    }

    fn describe(&self, address: &str, password: &str) -> Account {
        Account::new(
            address,
            password,
            self.ports.address(0).port(),
            self.ca_file(),
        )
    }

    fn control(&self, command: &str) -> String {
        let exchange = || {
            let mut socket = TcpStream::connect(self.ports.address(7))?;
            socket.set_read_timeout(Some(PATIENCE))?;
            socket.write_all(format!("{command}\n").as_bytes())?;
            BufReader::new(socket).lines().next().transpose()
        };
        match exchange() {
            Ok(Some(reply)) if reply.starts_with("ok ") => reply[3..].to_owned(),
            reply => panic!("{:?} answered {command:?} with {reply:?}", self.server),
        }
    }
}

/// Reads the answer from the image of a peer [`with_captcha`](Setup::with_captcha).
pub fn solve_captcha(image: &[u8]) -> &str {
    let answer = image.strip_prefix(b"\x89PNG\r\n\x1a\n").expect("not a PNG");
    str::from_utf8(answer).expect("not one of our CAPTCHAs")
}

/// A failure is remembered, so that not every test waits for it again.
fn start_once(cell: &'static OnceLock<Option<Peer>>, setup: Setup) -> &'static Peer {
    let start = || std::panic::catch_unwind(|| setup.start()).ok();
    let peer = cell.get_or_init(start).as_ref();
    peer.expect("the server did not start: the first test to fail says why")
}

fn run(server: Server, switches: &BTreeMap<&str, String>, dir: &Path, ports: &Ports) -> Process {
    if server == Server::Tercet {
        return own::run(switches, dir, ports);
    }
    let mut process = Process::spawn(
        Command::new(script(&format!("{}.sh", server.name())))
            .arg(dir)
            .arg(ports.address(0).port().to_string())
            // The switches have common names, which the caller's environment must not set.
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .envs(std::env::var_os("TERCET_PEER_LOG").map(|level| ("LOG_LEVEL", level)))
            .env("CA_DIR", certs::ca_dir())
            .envs(switches),
    );
    wait_until(&format!("{server:?} is ready"), || {
        assert!(
            !process.has_ended(),
            "{server:?} did not start; .ci/install installs it"
        );
        dir.join("ready").exists()
    });
    process
}
