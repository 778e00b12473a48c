//! Certificates and keys.

use std::fmt;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::provider;

/// The certificate authorities to trust. Cloning is cheap.
///
/// A self-signed server certificate may be given here too.
#[derive(Clone)]
pub struct Roots {
    pub(super) store: Arc<RootCertStore>,
    pub(super) certificates: Arc<[CertificateDer<'static>]>,
}

impl Roots {
    /// Reads every certificate in the text of a PEM file.
    ///
    /// # Errors
    ///
    /// If there is none, or one is damaged.
    pub fn from_pem(pem: impl AsRef<[u8]>) -> Result<Self, TlsConfigError> {
        let certificates = read_certificates(pem.as_ref())?;
        let count = certificates.len();
        let roots = Self::from_der(certificates);
        if roots.store.len() < count {
            return Err(TlsConfigError::Certificate("it is not valid X.509".into()));
        }
        Ok(roots)
    }

    /// Takes the certificates that can be read and skips the rest, as a platform's store needs.
    pub fn from_der(certificates: impl IntoIterator<Item = CertificateDer<'static>>) -> Self {
        let certificates: Arc<[_]> = certificates.into_iter().collect();
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(certificates.iter().map(|der| der[..].into()));
        Self {
            store: Arc::new(store),
            certificates,
        }
    }

    /// The certificates, as they were given.
    pub fn certificates(&self) -> &[CertificateDer<'static>] {
        &self.certificates
    }
}

impl fmt::Debug for Roots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Roots({} certificates)", self.store.len())
    }
}

/// A certificate chain with its private key. Cloning is cheap.
#[derive(Clone)]
pub struct Identity(pub(super) Arc<CertifiedKey>);

impl Identity {
    /// Reads the text of two PEM files, which may be the same one. The chain starts with our own
    /// certificate.
    ///
    /// # Errors
    ///
    /// If either is missing or damaged, or the key is not the certificate's.
    pub fn from_pem(
        chain: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
    ) -> Result<Self, TlsConfigError> {
        let chain = read_certificates(chain.as_ref())?;
        // The parser's own message could quote a line of the key.
        let key = PrivateKeyDer::from_pem_slice(key.as_ref())
            .map_err(|_| TlsConfigError::Key("there is no unencrypted key in PEM form".into()))?;
        Self::from_der(chain, key)
    }

    /// Like [`from_pem`](Self::from_pem), from DER.
    ///
    /// # Errors
    ///
    /// If either is missing or damaged, or the key is not the certificate's.
    pub fn from_der(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self, TlsConfigError> {
        match CertifiedKey::from_der(chain, key, &provider()) {
            Ok(key) => Ok(Self(Arc::new(key))),
            Err(rustls::Error::InconsistentKeys(_)) => Err(TlsConfigError::KeyMismatch),
            Err(rustls::Error::NoCertificatesPresented) => Err(TlsConfigError::NoCertificate),
            Err(rustls::Error::InvalidCertificate(why)) => {
                Err(TlsConfigError::Certificate(why.to_string()))
            }
            Err(_) => Err(TlsConfigError::Key(
                "it is not an RSA, P-256, P-384 or Ed25519 key".into(),
            )),
        }
    }

    /// Whether the certificate may also identify the side that calls (`clientAuth`).
    ///
    /// Those of public authorities often may not. A server that has such a certificate needs
    /// dialback to reach ejabberd.
    pub fn allows_client_auth(&self) -> bool {
        let own = self
            .0
            .cert
            .first()
            .and_then(|der| super::x509::Certificate::read(der));
        own.is_some_and(|own| own.allows_client_auth())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Identity(..)")
    }
}

fn read_certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, TlsConfigError> {
    match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if certificates.is_empty() => Err(TlsConfigError::NoCertificate),
        Ok(certificates) => Ok(certificates),
        Err(_) => Err(TlsConfigError::Certificate(
            "its PEM form is damaged".into(),
        )),
    }
}

/// Why a certificate, key or fingerprint cannot be used.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TlsConfigError {
    /// The input holds no certificate.
    #[error("there is no certificate: expected a block that starts with BEGIN CERTIFICATE")]
    NoCertificate,
    /// A certificate is damaged.
    #[error("cannot read the certificate: {0}")]
    Certificate(String),
    /// The key is missing, damaged or of an unsupported kind.
    #[error("cannot read the private key: {0}")]
    Key(String),
    /// The key is for another certificate.
    #[error("the private key does not belong to the first certificate")]
    KeyMismatch,
    /// The text is not a fingerprint.
    #[error("a SHA-256 fingerprint is 64 hexadecimal digits, with or without colons")]
    Fingerprint,
}
