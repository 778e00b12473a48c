//! The certificates that were given, or else our own.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rcgen::{CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, KeyPair};
use tercet::BareAddress;
use tercet::net::{Endpoint, Transport};
use tercet::transport::{Fingerprint, Identity, Roots, TlsConfig};

use super::data::{Data, private_file};
use super::listener::Listener;
use super::settings::Settings;
use crate::terminal::note;

/// The files of one certificate.
#[derive(Clone, Debug)]
pub(crate) struct Pair {
    pub(super) cert: PathBuf,
    pub(super) key: PathBuf,
}

pub(super) struct Certificates {
    pairs: Vec<Pair>,
    /// If the pairs are our own, the domain of each.
    own: Vec<BareAddress>,
    roots: Option<Roots>,
    needs_client_auth: bool,
}

impl Certificates {
    pub(super) fn given(settings: &Settings) -> Self {
        Self {
            pairs: settings.certificates.clone(),
            own: Vec::new(),
            roots: settings.roots.clone(),
            needs_client_auth: settings.federates_without_dialback,
        }
    }

    /// Each domain has a certificate to itself, so that adding one changes none that is trusted.
    pub(super) fn or_own(mut self, settings: &Settings, data: &Data) -> Result<Self> {
        if !self.pairs.is_empty() {
            return Ok(self);
        }
        for domain in &settings.domains {
            let endpoint = Endpoint::new(Transport::StartTls, domain.name.domain(), 5222)?;
            let stem = endpoint.host().replace(':', "_");
            let file =
                |ending| std::path::absolute(data.directory().join(format!("{stem}.{ending}")));
            let (cert, key) = (file("crt")?, file("key")?);
            let pair = Pair { cert, key };
            if !pair.cert.exists() {
                (pair.make(endpoint.host()))
                    .with_context(|| format!("cannot make {}", pair.cert.display()))?;
            }
            self.pairs.push(pair);
            self.own.push(domain.name.clone());
        }
        Ok(self)
    }

    pub(super) fn load(&self) -> Result<TlsConfig> {
        let tls = (self.roots.iter().cloned()).fold(TlsConfig::new(), TlsConfig::with_roots);
        (self.pairs.iter()).try_fold(tls, |tls, pair| Ok(tls.with_server_identity(pair.load()?)))
    }

    /// Names each certificate that other servers will refuse when we call them.
    pub(super) fn warn(&self) {
        for pair in self.pairs.iter().filter(|_| self.needs_client_auth) {
            if pair.load().is_ok_and(|it| !it.allows_client_auth()) {
                note!(
                    "warning: {} lacks the purpose clientAuth, so ejabberd and others will \
                     refuse our calls: set `dialback = true` in [federation]",
                    pair.cert.display()
                );
            }
        }
    }

    /// How to trust each certificate of our own.
    pub(super) fn hints(&self, listener: &Listener) -> Vec<String> {
        let hint = |(domain, pair): (&BareAddress, &Pair)| {
            let certificate = Roots::from_pem(fs::read(&pair.cert).ok()?).ok()?;
            Some(format!(
                "{domain} has a self-signed certificate. To trust it:\n\
                 tercet listen --jid USER@{domain} --server {} --ca-file {}\n\
                 Other clients need that file too, or will ask you to confirm its SHA-256:\n{}",
                listener.local_url(),
                quoted(&pair.cert),
                Fingerprint::of(certificate.certificates().first()?),
            ))
        };
        self.own.iter().zip(&self.pairs).filter_map(hint).collect()
    }
}

impl Pair {
    pub(super) fn load(&self) -> Result<Identity> {
        let read =
            |it: &Path| fs::read(it).with_context(|| format!("cannot read {}", it.display()));
        let (cert, key) = (self.cert.display(), self.key.display());
        Identity::from_pem(read(&self.cert)?, read(&self.key)?)
            .with_context(|| format!("cannot use {cert} with the key {key}"))
    }

    /// The certificate comes last, so it is never there without its key.
    fn make(&self, host: &str) -> Result<()> {
        use ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
        // Signing with P-384, the default, is many times slower.
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let mut params = CertificateParams::new([host.to_owned()])?;
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, host);
        params.extended_key_usages = vec![ServerAuth, ClientAuth];
        write_whole(&self.key, &key.serialize_pem())?;
        write_whole(&self.cert, &params.self_signed(&key)?.pem())
    }
}

fn write_whole(path: &Path, text: &str) -> Result<()> {
    let draft = path.with_added_extension("new");
    let mut file = private_file().truncate(true).open(&draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    Ok(fs::rename(draft, path)?)
}

/// As one word for a shell.
fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    match text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c))
    {
        true => text,
        false if cfg!(windows) => format!("\"{text}\""),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
