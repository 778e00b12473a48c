//! What stands between people and their servers: a SOCKS5 proxy (microsocks), an HTTP proxy
//! (tinyproxy), a reverse proxy (nginx) and a TLS terminator (socat), all on loopback.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use tercet::net::Endpoint;

use crate::certs::Identity;
use crate::process::Process;
use crate::sandbox::{Ports, scratch_dir, wait_until};

/// A kind of [`ForwardProxy`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Protocol {
    /// microsocks.
    Socks5,
    /// tinyproxy.
    Http,
}

/// A proxy that wants a password, and has names of its own for 127.0.0.1. It asks no name server.
#[derive(Debug)]
pub struct ForwardProxy {
    protocol: Protocol,
    process: Process,
    ports: Ports,
}

impl ForwardProxy {
    /// The password of the user `kit`. tinyproxy allows no other kinds of character.
    pub const PASSWORD: &str = "hunter-2";

    /// Starts one to which `localhost` and `names` are this machine.
    pub fn start(protocol: Protocol, names: &[&str]) -> Self {
        let (dir, ports) = (scratch_dir("proxy"), Ports::reserve());
        let (port, password) = (ports.address(0).port().to_string(), Self::PASSWORD);
        let hosts = format!("127.0.0.1 localhost {}\n", names.join(" "));
        let mut command = match protocol {
            Protocol::Socks5 => Command::new("microsocks"),
            Protocol::Http => Command::new("tinyproxy"),
        };
        match protocol {
            Protocol::Socks5 => {
                command.args(["-i", "127.0.0.1", "-p", &port, "-u", "kit", "-P", password])
            }
            Protocol::Http => {
                let config = format!(
                    "Listen 127.0.0.1\nPort {port}\nBasicAuth kit {password}\nLogLevel Connect\n\
                     Timeout 600\nMaxClients 100\n"
                );
                command
                    .args(["-d", "-c"])
                    .arg(write(&dir, "tinyproxy.conf", &config))
            }
        };
        command
            .env("LD_PRELOAD", "libnss_wrapper.so")
            .env("NSS_WRAPPER_HOSTS", write(&dir, "hosts", &hosts))
            .env("RES_OPTIONS", "attempts:0");
        Self {
            protocol,
            process: listening(&mut command, ports.address(0)),
            ports,
        }
    }

    /// Its URL, with the password percent-encoded.
    pub fn url(&self) -> String {
        self.url_with("kit:hunter%2D2@")
    }

    /// Its URL, with `login` before the host.
    pub fn url_with(&self, login: &str) -> String {
        let scheme = match self.protocol {
            Protocol::Socks5 => "socks5",
            Protocol::Http => "http",
        };
        format!("{scheme}://{login}{}", self.ports.address(0))
    }

    /// Waits until it has logged `count` connections to `host:port`.
    #[track_caller]
    pub fn expect_connections(&self, authority: &str, count: usize) {
        let line = match self.protocol {
            Protocol::Socks5 => format!("connected to {authority}"),
            Protocol::Http => format!("CONNECT {authority} "),
        };
        wait_until(&format!("the proxy logs {count} of {line:?}"), || {
            self.process.log().matches(&line).count() >= count
        });
    }
}

/// nginx with its default timeouts and limits, serving HTTPS for `localhost`.
#[derive(Debug)]
pub struct Nginx {
    process: Process,
    ports: Ports,
}

impl Nginx {
    /// Starts it with `directives` in its one `server` block.
    pub fn start(directives: &str) -> Self {
        let (dir, ports) = (scratch_dir("nginx"), Ports::reserve());
        let identity = Identity::for_domains(&["localhost"]);
        let (cert, key) = (identity.cert_file.display(), identity.key_file.display());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path {name};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
             http {{ {temporary} access_log off; server {{
                 listen {} ssl; ssl_certificate {cert}; ssl_certificate_key {key};
                 {directives}
             }} }}",
            ports.address(0)
        );
        // Debian puts it outside an ordinary user's PATH.
        let debian = Some("/usr/sbin/nginx").filter(|path| Path::new(path).exists());
        let mut command = Command::new(debian.unwrap_or("nginx"));
        command.args(["-e", "stderr", "-p"]).arg(&dir);
        command.arg("-c").arg(write(&dir, "nginx.conf", &config));
        Self {
            process: listening(&mut command, ports.address(0)),
            ports,
        }
    }

    /// The URL of `path`, for the scheme `https` or `wss`.
    pub fn url(&self, scheme: &str, path: &str) -> String {
        format!(
            "{scheme}://localhost:{}{path}",
            self.ports.address(0).port()
        )
    }

    /// Its error log.
    pub fn log(&self) -> String {
        self.process.log()
    }
}

/// socat, which ends direct TLS with a valid certificate and passes the plain stream on.
#[derive(Debug)]
pub struct Terminator {
    _process: Process,
    ports: Ports,
}

impl Terminator {
    /// Starts it in front of `target`, with a certificate for `localhost`.
    pub fn start(target: &Endpoint) -> Self {
        Self::serving(target, &Identity::for_domains(&["localhost"]), "")
    }

    /// The same with any certificate, and `more` of socat's options, each after a comma.
    pub fn serving(target: &Endpoint, identity: &Identity, more: &str) -> Self {
        let ports = Ports::reserve();
        let (cert, key) = (identity.cert_file.display(), identity.key_file.display());
        let mut command = Command::new("socat");
        command.arg(format!(
            "OPENSSL-LISTEN:{},bind=127.0.0.1,reuseaddr,fork,verify=0,cert={cert},key={key}{more}",
            ports.address(0).port()
        ));
        command.arg(format!("TCP:127.0.0.1:{}", target.port()));
        Self {
            _process: listening(&mut command, ports.address(0)),
            ports,
        }
    }

    /// Where clients connect.
    pub fn endpoint(&self) -> Endpoint {
        format!("xmpps://{}", self.ports.address(0))
            .parse()
            .unwrap()
    }
}

fn write(dir: &Path, name: &str, text: &str) -> PathBuf {
    fs::write(dir.join(name), text).expect("cannot write a configuration");
    dir.join(name)
}

fn listening(command: &mut Command, address: SocketAddr) -> Process {
    let mut process = Process::spawn(command);
    wait_until("it listens", || {
        assert!(!process.has_ended(), "{command:?} did not start");
        TcpStream::connect(address).is_ok()
    });
    process
}
