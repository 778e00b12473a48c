//! One throw-away certificate authority, which signs for every peer of the test process.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::process::Process;
use crate::sandbox::{scratch_dir, script};

/// The authority's certificate, in PEM.
pub fn ca_file() -> &'static Path {
    static FILE: LazyLock<PathBuf> = LazyLock::new(|| {
        let dir = scratch_dir("ca");
        Process::spawn(Command::new(script("certify.sh")).arg(&dir)).finish();
        dir.join("ca.pem")
    });
    &FILE
}

pub(crate) fn ca_dir() -> &'static Path {
    ca_file().parent().unwrap()
}

/// A P-256 certificate and its key, good for either end of a TLS connection.
#[derive(Clone, Debug)]
pub struct Identity {
    /// The certificate, in PEM.
    pub cert_file: PathBuf,
    /// The key, in PEM (PKCS #8).
    pub key_file: PathBuf,
}

impl Identity {
    /// For a server with these DNS names, in ASCII form.
    pub fn for_domains(domains: &[&str]) -> Self {
        Self::issue(domains.iter().map(|domain| format!("DNS:{domain}")), "")
    }

    /// Good for the server's end alone, as those of public authorities are.
    pub fn without_client_auth(domain: &str) -> Self {
        Self::issue([format!("DNS:{domain}")], "serverAuth")
    }

    /// For a user, whose ASCII address it holds as an `xmppAddr`.
    pub fn for_user(address: &str) -> Self {
        Self::issue([format!("XMPP:{address}")], "")
    }

    fn issue(names: impl IntoIterator<Item = String>, purposes: &str) -> Self {
        let out = scratch_dir("identity").join("leaf");
        Process::spawn(
            Command::new(script("certify.sh"))
                .env("PURPOSES", purposes)
                .args([ca_dir(), &out])
                .args(names),
        )
        .finish();
        Self {
            cert_file: out.with_extension("crt"),
            key_file: out.with_extension("key"),
        }
    }
}
