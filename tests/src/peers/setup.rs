use std::collections::BTreeMap;
use std::path::Path;

use tercet::net::{Endpoint, Transport};

use super::{Peer, Server};
use crate::dns::Dns;
use crate::sandbox::unique;

/// The switches of a private [`Peer`]. One that the server cannot honour fails the start.
#[derive(Clone, Debug)]
#[must_use]
pub struct Setup {
    server: Server,
    switches: BTreeMap<&'static str, String>,
}

impl Setup {
    pub(super) fn new(server: Server) -> Self {
        Self {
            server,
            switches: BTreeMap::new(),
        }
        .with_domain("localhost")
    }

    /// Starts the server, and waits until it is ready.
    pub fn start(self) -> Peer {
        Peer::launch(self.server, self.switches)
    }

    /// Serves `domain`, which may be international. Use a name under `.test`, like [`Dns`].
    pub fn with_domain(self, domain: &str) -> Self {
        let ascii = Endpoint::new(Transport::StartTls, domain, 1).expect("not a domain");
        self.set("DOMAIN", domain).set("ASCII_DOMAIN", ascii.host())
    }

    /// Stores passwords for this hash only: `SHA-1`, `SHA-256` or, on ejabberd, `SHA-512`.
    /// Otherwise Prosody offers SHA-1, and ejabberd all three and DIGEST-MD5.
    pub fn with_scram_hash(self, hash: &str) -> Self {
        self.set("SCRAM_HASH", hash)
    }

    /// Takes only Kerberos tickets, with the keys in this keytab. Prosody only.
    pub fn with_kerberos(self, settings: &Path, keytab: &Path) -> Self {
        self.set("KRB5_CONFIG", settings.display())
            .set("KRB5_KTNAME", keytab.display())
            .set("KRB5RCACHETYPE", "none")
            .with_host_config("authentication = 'cyrus'; cyrus_server_fqdn = 'localhost'")
            .with_host_config("cyrus_service_realm = 'TERCET.TEST'")
    }

    /// Offers XEP-0078, which ejabberd does anyway. Prosody has no digest form of it.
    pub fn with_legacy_auth(self) -> Self {
        self.set("LEGACY_AUTH", 1)
    }

    /// Offers SASL EXTERNAL to a [`Peer::certified_account`].
    pub fn with_client_certificates(self) -> Self {
        self.set("CLIENT_CERTIFICATES", 1)
    }

    /// Speaks TLS 1.2 and nothing newer.
    pub fn with_tls_1_2_only(self) -> Self {
        self.set("TLS_1_2", 1)
    }

    /// Lets clients log in without STARTTLS.
    pub fn with_plaintext(self) -> Self {
        self.set("PLAINTEXT", 1)
    }

    /// Keeps so many unacknowledged stanzas for a client: else 500 (Prosody) or 5,000 (ejabberd).
    pub fn with_queue_limit(self, stanzas: u32) -> Self {
        self.set("QUEUE_LIMIT", stanzas)
    }

    /// Offers no stream management.
    pub fn without_stream_management(self) -> Self {
        match self.server {
            Server::Prosody => self.without_module("smacks").without_module("sasl2_sm"),
            Server::Ejabberd => self.without_module("mod_stream_mgmt"),
            Server::Tercet => panic!("it always has stream management"),
        }
    }

    /// Grants the component `privileged.` its rights (XEP-0356). On ejabberd this breaks delegation.
    pub fn with_privilege(self) -> Self {
        self.set("PRIVILEGE", 1)
    }

    /// Makes registration ask for a CAPTCHA: see [`solve_captcha`](super::solve_captcha).
    /// ejabberd only.
    pub fn with_captcha(self) -> Self {
        self.set("CAPTCHA", 1)
    }

    /// Talks to the servers that `dns` knows, by certificate or dialback. [`Dns::announce`] lets
    /// them find this one.
    pub fn with_federation(self, dns: &Dns) -> Self {
        self.set("DNS_PORT", dns.address().port())
    }

    /// Makes it a node that another can join. ejabberd only.
    pub fn as_first_node(self) -> Self {
        self.set("COOKIE", unique("cookie"))
            .set("NODE_IP", "127.0.0.1")
    }

    /// Makes it the second node of `first`'s cluster.
    pub fn joining(self, first: &Peer) -> Self {
        self.set("COOKIE", &first.switches["COOKIE"])
            .set("NODE_IP", "127.0.0.2")
            .set("JOIN_PORT", first.federation_tls_address().port())
    }

    /// Loads a module: `sasl_ssdp` on Prosody, `mod_push` on ejabberd. There, options may follow
    /// the name, and replace those that the module had: `mod_mam default: never`.
    pub fn with_module(self, module: &str) -> Self {
        self.add("EXTRA_MODULES", module)
    }

    /// Leaves out a module that is loaded by default.
    pub fn without_module(self, name: &str) -> Self {
        self.add("WITHOUT_MODULES", name)
    }

    /// Adds Lua, YAML or tables of TOML to the global configuration.
    pub fn with_config(self, text: &str) -> Self {
        self.add("EXTRA_CONFIG", text)
    }

    /// Adds Lua or YAML to the domain's configuration.
    pub fn with_host_config(self, text: &str) -> Self {
        self.add("EXTRA_HOST_CONFIG", text)
    }

    pub(super) fn set(mut self, switch: &'static str, value: impl ToString) -> Self {
        self.switches.insert(switch, value.to_string());
        self
    }

    fn add(mut self, switch: &'static str, line: &str) -> Self {
        self.switches
            .entry(switch)
            .or_default()
            .extend([line, "\n"]);
        self
    }
}
