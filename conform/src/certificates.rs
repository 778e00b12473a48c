//! An authority that lasts for one run, and the certificates that the server can show.

use std::io;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType};
use rcgen::{ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose};
use tempfile::TempDir;
use tercet::transport::{Identity, TlsConfig};

use crate::DOMAIN;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Certificate {
    Valid,
    /// From another authority of the same name.
    Untrusted,
    Expired,
    /// For another domain.
    Misnamed,
    /// For the address that the bot dials, and not for its domain.
    ForHost,
}

impl Certificate {
    pub(crate) fn parse(name: &str) -> Result<Self, String> {
        match name {
            "untrusted" => Ok(Self::Untrusted),
            "expired" => Ok(Self::Expired),
            "misnamed" => Ok(Self::Misnamed),
            "for-host" => Ok(Self::ForHost),
            _ => Err("expected `untrusted`, `expired`, `misnamed` or `for-host`".into()),
        }
    }
}

pub(crate) struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    directory: TempDir,
}

impl Authority {
    pub(crate) fn new() -> io::Result<Self> {
        let authority = Self {
            issuer: issuer().map_err(io::Error::other)?,
            directory: TempDir::with_prefix("tercet-conform-")?,
        };
        std::fs::write(authority.file(), authority.issuer.pem())?;
        Ok(authority)
    }

    pub(crate) fn file(&self) -> PathBuf {
        self.directory.path().join("ca.pem")
    }

    pub(crate) fn tls(&self, certificate: Certificate) -> io::Result<TlsConfig> {
        let (chain, key) = self.issue(certificate).map_err(io::Error::other)?;
        let identity = Identity::from_pem(chain, key).map_err(io::Error::other)?;
        Ok(TlsConfig::new().with_server_identity(identity))
    }

    fn issue(&self, certificate: Certificate) -> Result<(String, String), rcgen::Error> {
        let name = match certificate {
            Certificate::Misnamed => "other.invalid",
            Certificate::ForHost => "127.0.0.1",
            _ => DOMAIN,
        };
        let mut params = params(name, vec![name.into()])?;
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        if certificate == Certificate::Expired {
            params.not_after = rcgen::date_time_ymd(2020, 1, 1);
        }
        let key = key()?;
        let signed = match certificate {
            Certificate::Untrusted => params.signed_by(&key, &*issuer()?)?,
            _ => params.signed_by(&key, &self.issuer)?,
        };
        Ok((signed.pem(), key.serialize_pem()))
    }
}

fn issuer() -> Result<CertifiedIssuer<'static, KeyPair>, rcgen::Error> {
    let mut params = params("Tercet's conformance checks", Vec::new())?;
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    CertifiedIssuer::self_signed(params, key()?)
}

fn params(subject: &str, names: Vec<String>) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new(names)?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, subject);
    Ok(params)
}

fn key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}
