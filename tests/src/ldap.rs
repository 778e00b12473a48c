//! OpenLDAP's `slapd`, with the entries of `tests/peers/directory.ldif`.

use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use crate::certs::Identity;
use crate::process::Process;
use crate::sandbox::{Ports, scratch_dir, script, wait_until};

/// A directory for `dc=test` on loopback. Only `cn=chat,dc=test` may read it, and everybody's
/// password is `secret`. Like many real ones, it takes a bind without a password as anonymous, and
/// returns 250 entries at most unless they are asked for in pages.
#[derive(Debug)]
pub struct Slapd {
    dir: PathBuf,
    ports: Ports,
    process: Option<Process>,
}

impl Slapd {
    /// Starts one, with the further entries in `ldif`.
    pub fn start(ldif: &str) -> Self {
        Self::with_limits(PAGED_LIMITS, ldif)
    }

    /// Starts one that has these lines of `slapd.conf` for limits, on top of OpenLDAP's own.
    pub fn with_limits(limits: &str, ldif: &str) -> Self {
        let dir = scratch_dir("slapd");
        let Identity {
            cert_file,
            key_file,
        } = Identity::for_domains(&["localhost"]);
        let schemas = ["core", "cosine", "nis", "inetorgperson"];
        let mut lines =
            Vec::from(schemas.map(|it| format!("include /etc/ldap/schema/{it}.schema")));
        lines.extend([
            format!("TLSCertificateFile {cert_file:?}"),
            format!("TLSCertificateKeyFile {key_file:?}"),
            SETTINGS.to_owned(),
            format!("directory {dir:?}\n{limits}\n"),
        ]);
        fs::write(dir.join("slapd.conf"), lines.join("\n")).unwrap();
        let entries = fs::read_to_string(script("directory.ldif")).unwrap();
        fs::write(dir.join("entries.ldif"), format!("{entries}\n{ldif}")).unwrap();
        let mut add = Command::new("/usr/sbin/slapadd");
        add.args(["-q", "-f", "slapd.conf", "-l", "entries.ldif"]);
        Process::spawn(add.current_dir(&dir)).finish();

        let (ports, process) = (Ports::reserve(), None);
        let mut slapd = Self {
            dir,
            ports,
            process,
        };
        slapd.restart();
        slapd
    }

    /// The URL for the scheme `ldap` or `ldaps`, with the name that its certificate has.
    pub fn url(&self, scheme: &str) -> String {
        let port = self.ports.address((scheme == "ldaps").into()).port();
        format!("{scheme}://localhost:{port}")
    }

    /// Kills it.
    pub fn stop(&mut self) {
        self.process = None;
    }

    /// Kills it if it runs, and starts it on the same ports.
    pub fn restart(&mut self) {
        self.stop();
        let [plain, tls] = [0, 1].map(|index| self.ports.address(index));
        let mut slapd = Command::new("/usr/sbin/slapd");
        slapd.args(["-d", "none", "-f", "slapd.conf", "-h"]);
        slapd.arg(format!("ldap://{plain} ldaps://{tls}"));
        let process = self
            .process
            .insert(Process::spawn(slapd.current_dir(&self.dir)));
        wait_until("slapd listens", || {
            assert!(!process.has_ended(), "slapd has ended");
            [plain, tls].iter().all(|it| TcpStream::connect(it).is_ok())
        });
    }
}

const PAGED_LIMITS: &str = "sizelimit size.soft=250 size.hard=250 size.prtotal=unlimited";
const SETTINGS: &str = "
modulepath /usr/lib/ldap
moduleload back_mdb
allow bind_anon_dn
database mdb
suffix dc=test
access to attrs=userPassword by * auth
access to * by dn.exact=cn=chat,dc=test read";
