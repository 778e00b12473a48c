//! TLS failures in words that tell a person what to do.

use rustls::{AlertDescription, CertificateError, Error, InvalidMessage};

use crate::net::{LinkError, LinkErrorKind};

/// `peer` is the name that we verify for, or else a word for the other side.
pub(super) fn explain(error: &Error, peer: &str) -> LinkError {
    let message = match error {
        Error::InvalidCertificate(why) => {
            let message = format!("the certificate of {peer} {}", fault(why));
            return LinkError::new(LinkErrorKind::Certificate, message);
        }
        Error::InvalidMessage(
            InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion,
        ) => {
            format!("{peer} sent something other than TLS: is this the right port and scheme?")
        }
        Error::AlertReceived(
            alert @ (AlertDescription::BadCertificate
            | AlertDescription::CertificateExpired
            | AlertDescription::CertificateRequired
            | AlertDescription::CertificateRevoked
            | AlertDescription::CertificateUnknown
            | AlertDescription::UnknownCA),
        ) => format!("{peer} wants a certificate from us that it can trust (TLS alert {alert:?})"),
        Error::AlertReceived(AlertDescription::UnrecognisedName) => {
            format!("the server has no certificate for {peer}")
        }
        Error::AlertReceived(alert @ AlertDescription::HandshakeFailure) => format!(
            "{peer} ended TLS with the alert {alert:?}: it may have only ciphers that are too old, \
             or a P-521 or RSA-PSS key ({KEYS})"
        ),
        Error::AlertReceived(alert) => format!("{peer} ended TLS with the alert {alert:?}"),
        Error::General(reason) => format!("TLS with {peer} failed: {reason}"),
        _ => format!("TLS with {peer} failed: {error}"),
    };
    LinkError::new(LinkErrorKind::Tls, message)
}

fn fault(error: &CertificateError) -> String {
    use CertificateError::*;
    let days = |from: u64, to: u64| match to.saturating_sub(from) / 86_400 {
        0 => "less than a day".to_owned(),
        1 => "1 day".to_owned(),
        days => format!("{days} days"),
    };
    match error {
        UnknownIssuer => "is not trusted: no known authority issued it".into(),
        BadSignature => {
            "is not trusted: its signature is not that of the authority it names".into()
        }
        Expired => "has expired".into(),
        ExpiredContext { time, not_after } => {
            format!("expired {} ago", days(not_after.as_secs(), time.as_secs()))
        }
        NotValidYet | NotValidYetContext { .. } => {
            "is not valid yet: check this machine's clock".into()
        }
        UnsupportedSignatureAlgorithmContext { .. }
        | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            format!("rests on SHA-1, or on a key such as P-521 or RSA-PSS ({KEYS})")
        }
        Revoked => "was revoked".into(),
        NotValidForNameContext { presented, .. } if !presented.is_empty() => {
            let names: Vec<_> = presented
                .iter()
                .take(NAMES_SHOWN)
                .map(|name| plain(name))
                .collect();
            let more = if presented.len() > NAMES_SHOWN {
                " and more"
            } else {
                ""
            };
            format!("is for another name: {}{more}", names.join(", "))
        }
        NotValidForName | NotValidForNameContext { .. } => "is for another name".into(),
        ApplicationVerificationFailure => "was refused by the application".into(),
        Other(reason) => format!("was refused: {}", reason.0),
        _ => format!("was refused: {error}"),
    }
}

/// Unwraps webpki's `DnsName("a.test")`. The peer chose the text, so control characters go.
fn plain(name: &str) -> String {
    let inner = name.split_once('(').map_or(name, |(_, inner)| inner);
    inner
        .trim_matches(['"', ')'])
        .chars()
        .filter(char::is_ascii_graphic)
        .take(255)
        .collect()
}

const NAMES_SHOWN: usize = 5;
const KEYS: &str = "supported keys are RSA, P-256, P-384 and Ed25519";
