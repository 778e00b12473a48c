//! Whose certificate to believe (RFC 6120, section 13.7; RFC 7590).

use std::fmt;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
    verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};

use super::names::{identities, is_constrained, names_service};
use super::x509::Certificate;
use super::{Fingerprint, Roots, provider};

/// Which certificates of servers are accepted.
#[derive(Debug)]
pub(super) enum Trust {
    /// Those that an authority issued for the name. The fallback judges the others.
    Authorities {
        roots: Option<Roots>,
        /// The services that an SRV-ID may name. None means that only DNS names count.
        services: &'static [&'static str],
        fallback: Option<Arc<dyn ServerCertVerifier>>,
    },
    /// These, whatever their names, dates and issuers.
    Pins(Vec<Fingerprint>),
    Decision(Decision),
    Anybody,
}

/// The application's judge of a certificate in DER.
pub(super) struct Decision(pub(super) Box<Accepts>);

type Accepts = dyn Fn(&[u8]) -> bool + Send + Sync;

impl fmt::Debug for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// The checks that the peer holds its certificate's key, which are the same for all verifiers.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signature, &algorithms())
                .or_else(|error| verify_old_signature(message, certificate, signature, error))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &algorithms()).or_else(
                |error| {
                    let key = old_key(certificate).ok_or(error)?;
                    verify_tls13_signature_with_raw_key(message, &key, signature, &algorithms())
                },
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            algorithms().supported_schemes()
        }
    };
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self {
            Self::Authorities {
                roots,
                services,
                fallback,
            } => {
                let verdict = (roots.as_ref().ok_or(CertificateError::UnknownIssuer.into()))
                    .and_then(|roots| {
                        verify_chain(roots, leaf, intermediates, now)?;
                        verify_name(roots, leaf, intermediates, name, services)
                    });
                if let (Err(_), Some(fallback)) = (&verdict, fallback) {
                    return fallback.verify_server_cert(leaf, intermediates, name, ocsp, now);
                }
                verdict?;
            }
            Self::Pins(pins) => verify_pin(pins, leaf)?,
            Self::Decision(accepts) if !accepts.0(leaf) => {
                return Err(CertificateError::ApplicationVerificationFailure.into());
            }
            Self::Decision(_) | Self::Anybody => {}
        }
        Ok(ServerCertVerified::assertion())
    }

    verify_signatures!();
}

/// The key of an X.509 version 1 certificate, which webpki does not read. No authority can vouch
/// for one, but a pin can.
fn old_key(certificate: &[u8]) -> Option<SubjectPublicKeyInfoDer<'_>> {
    Certificate::read(certificate)?
        .version_1_key()
        .map(Into::into)
}

fn verify_old_signature(
    message: &[u8],
    certificate: &[u8],
    signed: &DigitallySignedStruct,
    error: Error,
) -> Result<HandshakeSignatureValid, Error> {
    let key = old_key(certificate).ok_or(error)?;
    let key =
        webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
    let mapping = algorithms().mapping.iter();
    mapping
        .filter(|(scheme, _)| *scheme == signed.scheme)
        .flat_map(|(_, algorithms)| *algorithms)
        .any(|it| {
            key.verify_signature(*it, message, signed.signature())
                .is_ok()
        })
        .then(HandshakeSignatureValid::assertion)
        .ok_or(CertificateError::BadSignature.into())
}

fn verify_pin(pins: &[Fingerprint], leaf: &[u8]) -> Result<(), Error> {
    let found = Fingerprint::of(leaf);
    if pins.contains(&found) {
        return Ok(());
    }
    Err(refusal(format!("its fingerprint {found} is not pinned")))
}

fn refusal(reason: String) -> Error {
    let reason: Box<dyn std::error::Error + Send + Sync> = reason.into();
    CertificateError::Other(OtherError(reason.into())).into()
}

fn verify_name(
    roots: &Roots,
    leaf: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    name: &ServerName<'_>,
    services: &[&str],
) -> Result<(), Error> {
    match verify_server_name(&ParsedCertificate::try_from(leaf)?, name) {
        Err(_)
            if names_service(leaf, &name.to_str(), services)
                && !is_constrained(roots, leaf, intermediates) =>
        {
            Ok(())
        }
        verdict => verdict,
    }
}

fn verify_chain(
    roots: &Roots,
    leaf: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    now: UnixTime,
) -> Result<(), Error> {
    if old_key(leaf).is_some() {
        let found = Fingerprint::of(leaf);
        return Err(refusal(format!(
            "it is of X.509 version 1, which only a pin can accept; its fingerprint is {found}"
        )));
    }
    let parsed = ParsedCertificate::try_from(leaf)?;
    match verify_server_cert_signed_by_trust_anchor(
        &parsed,
        &roots.store,
        intermediates,
        now,
        algorithms().all,
    ) {
        // `openssl req -x509` marks a self-signed certificate as a CA, which webpki refuses once it
        // has checked the dates. That is fine if the very certificate is trusted.
        Err(Error::InvalidCertificate(CertificateError::Other(other)))
            if other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity) =>
        {
            let trusted = roots.certificates.iter().any(|root| root[..] == leaf[..]);
            if trusted {
                Ok(())
            } else {
                Err(CertificateError::UnknownIssuer.into())
            }
        }
        verdict => verdict,
    }
}

/// Asks one TLS client for a certificate. One that does not verify proves nothing, but the
/// handshake goes on, since the peer may have a password or dialback to offer.
#[derive(Debug)]
pub(super) struct Optional {
    roots: Option<Roots>,
    proved: OnceLock<Vec<String>>,
}

impl Optional {
    pub(super) fn new(roots: Option<Roots>) -> Self {
        Self {
            roots,
            proved: OnceLock::new(),
        }
    }

    pub(super) fn proved(&self) -> Vec<String> {
        self.proved.get().cloned().unwrap_or_default()
    }
}

impl ClientCertVerifier for Optional {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let Some(roots) = &self.roots else {
            return Ok(ClientCertVerified::assertion());
        };
        let for_clients = webpki::EndEntityCert::try_from(leaf).is_ok_and(|parsed| {
            let (anchors, usage) = (&roots.store.roots, webpki::KeyUsage::client_auth());
            parsed
                .verify_for_usage(
                    algorithms().all,
                    anchors,
                    intermediates,
                    now,
                    usage,
                    None,
                    None,
                )
                .is_ok()
        });
        // Servers federate with the certificate that they serve, and public CAs mark it for
        // servers only.
        if for_clients || verify_chain(roots, leaf, intermediates, now).is_ok() {
            self.proved
                .get_or_init(|| identities(leaf, is_constrained(roots, leaf, intermediates)));
        }
        Ok(ClientCertVerified::assertion())
    }

    verify_signatures!();
}

fn algorithms() -> WebPkiSupportedAlgorithms {
    provider().signature_verification_algorithms
}
