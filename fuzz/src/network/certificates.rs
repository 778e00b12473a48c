//! One throw-away authority, and a certificate for each site and for Ada.

use std::sync::LazyLock;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, SanType};
use tercet::transport::{CertificateInfo, Fingerprint, Identity, Roots, TlsConfig};

use super::super::words::Words;
use super::site::{HOSTS, SITES};

struct Certificates {
    roots: Roots,
    /// For each of `SITES`.
    sites: [(Identity, Fingerprint); 2],
    /// With her address in it, for SASL EXTERNAL.
    ada: Identity,
}

static ALL: LazyLock<Certificates> = LazyLock::new(|| {
    // Ed25519 signatures have one length, so that a cut after so many bytes falls where it fell.
    let key = || KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, key()).unwrap();
    let issue = |names: Vec<SanType>| {
        let (mut leaf, key) = (CertificateParams::default(), key());
        leaf.subject_alt_names = names;
        let leaf = leaf.signed_by(&key, &authority).unwrap();
        assert!(CertificateInfo::from_der(leaf.der()).is_some());
        let identity = Identity::from_pem(leaf.pem(), key.serialize_pem()).unwrap();
        (identity, Fingerprint::of(leaf.der()))
    };
    let name = |name: String| SanType::DnsName(name.try_into().unwrap());
    let xmpp_address = vec![1, 3, 6, 1, 5, 5, 7, 8, 5];
    Certificates {
        roots: Roots::from_pem(authority.pem()).unwrap(),
        sites: SITES.map(|site| issue(HOSTS.map(|host| name(format!("{host}{site}"))).into())),
        ada: issue(vec![SanType::OtherName((
            xmpp_address,
            "ada@a.test".into(),
        ))])
        .0,
    }
});

/// With the option `impostor`, it has the other site's certificate.
pub(super) fn for_site(site: usize, words: &Words) -> TlsConfig {
    let identity = &ALL.sites[site ^ usize::from(words.has("impostor"))].0;
    let config = TlsConfig::new().with_roots(ALL.roots.clone());
    let config = config.with_server_identity(identity.clone());
    match words.has("uncertified") {
        true => config,
        false => config.with_client_identity(identity.clone()),
    }
}

pub(super) fn for_client(words: &Words) -> TlsConfig {
    let config = TlsConfig::new().with_roots(ALL.roots.clone());
    match words.option("tls").and_then(|mut it| it.text()).as_deref() {
        Some("pin") => config.with_pins([ALL.sites[0].1.to_string().parse().unwrap()]),
        Some("decide") => TlsConfig::new().with_decision(|_| true),
        Some("no-roots") => TlsConfig::new(),
        Some("certified") => config.with_client_identity(ALL.ada.clone()),
        _ => config,
    }
}
