//! Which name servers to ask, and how patiently.

use std::net::SocketAddr;
use std::time::Duration;

#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) struct Settings {
    pub(super) servers: Vec<SocketAddr>,
    /// How long one server is waited for, over all attempts.
    pub(super) patience: Duration,
    /// How long one attempt has to itself, before it is repeated and the next server is asked too.
    pub(super) head_start: Duration,
    pub(super) rotates: bool,
    pub(super) uses_tcp: bool,
}

impl Settings {
    /// With the defaults of resolv.conf(5).
    pub(super) fn at(servers: Vec<SocketAddr>) -> Self {
        Self {
            servers,
            patience: Duration::from_secs(10),
            head_start: Duration::from_secs(2),
            rotates: false,
            uses_tcp: false,
        }
    }

    /// Read for each query, since a laptop changes networks.
    #[cfg(not(windows))]
    pub(super) fn system() -> Self {
        use std::{env, fs, path::Path};
        #[cfg(all(target_os = "android", feature = "android-dns"))]
        if let Ok((config, _)) = hickory_resolver::system_conf::read_system_conf() {
            let servers = config.name_servers().iter();
            return Self::at(servers.map(|it| SocketAddr::new(it.ip, 53)).collect());
        }
        // Termux, on Android, keeps its own under $PREFIX.
        let in_prefix =
            || fs::read(Path::new(&env::var_os("PREFIX")?).join("etc/resolv.conf")).ok();
        let file = fs::read("/etc/resolv.conf").ok().or_else(in_prefix);
        let options = env::var("RES_OPTIONS").unwrap_or_default();
        Self::read(
            &String::from_utf8_lossy(&file.unwrap_or_default()),
            &options,
        )
    }

    #[cfg(windows)]
    pub(super) fn system() -> Self {
        let adapters = ipconfig::get_adapters().unwrap_or_default();
        let up = adapters
            .iter()
            .filter(|adapter| adapter.oper_status() == ipconfig::OperStatus::IfOperStatusUp);
        let servers = up.flat_map(|adapter| adapter.dns_servers());
        Self::at(servers.map(|ip| SocketAddr::new(*ip, 53)).collect())
    }

    /// Reads resolv.conf(5), and then `more_options`. Like the C library, it skips what it does not
    /// know, and without a server it asks this machine.
    #[cfg(not(windows))]
    fn read(file: &str, more_options: &str) -> Self {
        let (mut settings, mut options) = (Self::at(Vec::new()), Vec::new());
        for line in file.lines() {
            let line = line.split(['#', ';']).next().unwrap_or_default();
            let mut words = line.split_whitespace();
            match words.next() {
                Some("nameserver") => settings.servers.extend(words.next().and_then(server)),
                Some("options") => options.extend(words),
                _ => {}
            }
        }
        settings.servers.truncate(MAX_SERVERS);
        if settings.servers.is_empty() {
            settings.servers.push(([127, 0, 0, 1], 53).into());
        }
        let (mut timeout, mut attempts) = (5, 2);
        for option in options.into_iter().chain(more_options.split_whitespace()) {
            let (name, value) = option.split_once(':').unwrap_or((option, ""));
            match (name, value.parse::<u64>()) {
                ("timeout", Ok(seconds)) => timeout = seconds.clamp(1, 30),
                ("attempts", Ok(count)) => attempts = count.clamp(1, 5),
                ("rotate", _) => settings.rotates = true,
                ("use-vc" | "usevc" | "tcp", _) => settings.uses_tcp = true,
                _ => {}
            }
        }
        settings.patience = Duration::from_secs(timeout * attempts);
        settings.head_start = settings.head_start.min(Duration::from_secs(timeout));
        settings
    }
}

/// Reads an address, which on IPv6 may name its interface: `fe80::1%en0`.
#[cfg(not(windows))]
fn server(text: &str) -> Option<SocketAddr> {
    use std::net::{IpAddr, Ipv6Addr, ToSocketAddrs};
    let Some((address, _interface)) = text.split_once('%') else {
        return Some((text.parse::<IpAddr>().ok()?, 53).into());
    };
    // The C library knows the interface's number. It asks no name server about a link-local address.
    let address: Ipv6Addr = address.parse().ok()?;
    match address.is_unicast_link_local() {
        true => (text, 53).to_socket_addrs().ok()?.next(),
        false => Some((address, 53).into()),
    }
}

#[cfg(not(windows))]
const MAX_SERVERS: usize = 8;

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn servers_keep_their_interface() {
        let file = "# nameserver 192.0.2.9\nnameserver fe80::1%lo\nnameserver nonsense\n\
                    nameserver\t192.0.2.1;home\r\nnameserver fe80::2%7\nsearch a.test";
        let servers = ["[fe80::1%1]:53", "192.0.2.1:53", "[fe80::2%7]:53"];
        assert_eq!(
            Settings::read(file, ""),
            Settings::at(servers.map(|it| it.parse().unwrap()).into())
        );
    }

    #[test]
    fn without_a_file_this_machine_is_asked() {
        let servers = vec!["127.0.0.1:53".parse().unwrap()];
        assert_eq!(Settings::read("", ""), Settings::at(servers));
    }

    #[test]
    fn options_count_and_the_environment_has_the_last_word() {
        let file = "options unknown timeout:7 rotate\noptions attempts:3 use-vc";
        let settings = Settings::read(file, "");
        assert!(settings.rotates && settings.uses_tcp);
        assert_eq!(settings.patience, Duration::from_secs(21));
        let settings = Settings::read(file, "timeout:0 attempts:99");
        assert_eq!(
            (settings.head_start.as_secs(), settings.patience.as_secs()),
            (1, 5)
        );
    }
}
