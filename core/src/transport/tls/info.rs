//! What a certificate says of itself.

use std::time::SystemTime;

use super::x509::{Certificate, Name};

/// What a certificate claims, to show to a person. Reading one verifies nothing.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct CertificateInfo {
    names: Vec<String>,
    issuer: String,
    not_before: SystemTime,
    not_after: SystemTime,
}

impl CertificateInfo {
    /// Reads DER, such as one of [`peer_certificates`](crate::net::Security::peer_certificates).
    pub fn from_der(der: &[u8]) -> Option<Self> {
        let certificate = Certificate::read(der)?;
        let (not_before, not_after) = certificate.validity()?;
        let text = |(Name::Dns(name) | Name::Srv(name) | Name::Xmpp(name))| String::from(name);
        Some(Self {
            names: certificate.names().map(text).collect(),
            issuer: certificate.issuer_names().collect::<Vec<_>>().join(", "),
            not_before,
            not_after,
        })
    }

    /// The DNS names, SRV names and XMPP addresses that it is for.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The organisation and common name of its issuer.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The first moment at which it is valid.
    pub fn not_before(&self) -> SystemTime {
        self.not_before
    }

    /// The last moment at which it is valid.
    pub fn not_after(&self) -> SystemTime {
        self.not_after
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, KeyPair, date_time_ymd};

    use super::CertificateInfo;
    use crate::ext::date::Timestamp;

    #[test]
    fn names_issuer_and_both_spellings_of_a_date_are_read() {
        for (first, last) in [(1971, 2049), (2000, 2050)] {
            let mut params = CertificateParams::new(["a.test".into(), "*.b.test".into()]).unwrap();
            params.not_before = date_time_ymd(first, 2, 3);
            params.not_after = date_time_ymd(last, 12, 31);
            let made = params.self_signed(&KeyPair::generate().unwrap()).unwrap();
            let info = CertificateInfo::from_der(made.der()).unwrap();
            assert_eq!(info.names(), ["a.test", "*.b.test"]);
            assert_eq!(info.issuer(), "rcgen self signed cert");
            assert_eq!(
                [info.not_before(), info.not_after()].map(|it| Timestamp::from(it).to_string()),
                [
                    format!("{first}-02-03T00:00:00Z"),
                    format!("{last}-12-31T00:00:00Z")
                ]
            );
            assert_eq!(CertificateInfo::from_der(&made.der()[..100]), None);
        }
    }
}
