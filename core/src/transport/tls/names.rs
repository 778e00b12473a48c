//! Whom a certificate names, by XMPP's rules (RFC 6120, section 13.7).

use rustls::client::verify_server_name;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;

use super::Roots;
use super::x509::{Certificate, Name};
use crate::net::ascii_host;

/// Whether an SRV-ID or `xmppAddr` names `domain`.
pub(super) fn names_service(leaf: &[u8], domain: &str, services: &[&str]) -> bool {
    let mut names = Certificate::read(leaf)
        .into_iter()
        .flat_map(Certificate::names);
    !services.is_empty()
        && names.any(|name| match name {
            Name::Dns(_) => false,
            Name::Xmpp(address) => ascii_host(address).is_some_and(|host| host == domain),
            Name::Srv(name) => name.split_once('.').is_some_and(|(service, host)| {
                host.eq_ignore_ascii_case(domain)
                    && services
                        .iter()
                        .any(|ours| ours.eq_ignore_ascii_case(service))
            }),
        })
}

/// Whether `leaf` is a certificate for `domain`, believed or not.
pub(super) fn is_for(leaf: &CertificateDer<'_>, domain: &str) -> bool {
    let by_dns = match (
        ParsedCertificate::try_from(leaf),
        ServerName::try_from(domain),
    ) {
        (Ok(parsed), Ok(name)) => verify_server_name(&parsed, &name).is_ok(),
        _ => false,
    };
    by_dns || names_service(leaf, domain, ANY_SERVICE)
}

/// webpki holds DNS names to a CA's name constraints, but not SRV-IDs or XMPP addresses. Those would
/// let a CA that is limited to one domain speak for all, so they do not count under such a CA.
pub(super) fn is_constrained(
    roots: &Roots,
    leaf: &[u8],
    intermediates: &[CertificateDer<'_>],
) -> bool {
    let limited = || {
        roots
            .store
            .roots
            .iter()
            .filter(|root| root.name_constraints.is_some())
    };
    let mut chain = intermediates.iter().map(|der| &der[..]).chain([leaf]);
    chain.any(|der| {
        Certificate::read(der).is_none_or(|link| {
            link.has_name_constraints() || limited().any(|root| root.subject[..] == *link.issuer)
        })
    })
}

/// The names and addresses in a certificate that a TLS client may be known by.
pub(super) fn identities(leaf: &[u8], dns_only: bool) -> Vec<String> {
    let names = Certificate::read(leaf)
        .into_iter()
        .flat_map(Certificate::names);
    let identities = names.filter_map(|name| match name {
        Name::Dns(name) => Some(name.to_ascii_lowercase()),
        _ if dns_only => None,
        Name::Xmpp(address) => Some(address.to_owned()),
        Name::Srv(name) => name
            .strip_prefix("_xmpp-server.")
            .map(str::to_ascii_lowercase),
    });
    identities.collect()
}

pub(super) const ANY_SERVICE: &[&str] = &["_xmpp-client", "_xmpp-server"];
