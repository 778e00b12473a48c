use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, GeneralSubtree, IsCa,
    Issuer, KeyPair, NameConstraints, PKCS_ECDSA_P256_SHA256, SanType,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::tls::{accept, connect, handshake};
use crate::net::{LinkErrorKind, TlsAccept, TlsConnect};
use crate::transport::{Fingerprint, Identity, Roots, TlsConfig, TlsConfigError};

pub(super) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    pem: String,
}

impl Authority {
    pub(super) fn new() -> Self {
        Self::with(|_| {})
    }

    fn with(change: impl FnOnce(&mut CertificateParams)) -> Self {
        let (mut params, key) = (
            CertificateParams::default(),
            KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap(),
        );
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(
            DnType::CommonName,
            Fingerprint::of(key.public_key_raw()).to_string(),
        );
        change(&mut params);
        let pem = params.self_signed(&key).unwrap().pem();
        Self {
            issuer: Issuer::new(params, key),
            pem,
        }
    }

    pub(super) fn trusted(&self) -> TlsConfig {
        TlsConfig::new().with_roots(Roots::from_pem(&self.pem).unwrap())
    }

    pub(super) fn der(&self) -> CertificateDer<'static> {
        CertificateDer::from_pem_slice(self.pem.as_bytes()).unwrap()
    }

    pub(super) fn issue(&self, name: &str) -> Identity {
        self.issue_with(name, |_| {})
    }

    fn issue_with(&self, name: &str, change: impl FnOnce(&mut CertificateParams)) -> Identity {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap();
        change(&mut params);
        Identity::from_pem(
            params.signed_by(&key, &self.issuer).unwrap().pem(),
            key.serialize_pem(),
        )
        .unwrap()
    }
}

pub(super) fn serving(identity: Identity) -> TlsConfig {
    TlsConfig::new().with_server_identity(identity)
}

fn other_name(kind: u64, name: &str) -> impl FnOnce(&mut CertificateParams) {
    let name = SanType::OtherName((vec![1, 3, 6, 1, 5, 5, 7, 8, kind], name.into()));
    |params| params.subject_alt_names.push(name)
}

const XMPP_ADDR: u64 = 5;
const SRV_ID: u64 = 7;

/// Why a client with `config` refuses `identity` as that of a.test.
fn refusal(config: TlsConfig, identity: Identity) -> Option<String> {
    let (client, _) = handshake(connect(config), accept(serving(identity)));
    let error = client.probe().closed.clone()?.unwrap();
    assert_eq!(error.kind(), LinkErrorKind::Certificate);
    assert!(client.probe().security.is_none());
    Some(error.to_string())
}

#[test]
fn each_bad_certificate_has_its_own_message() {
    let ca = Authority::new();
    let expired = ca.issue_with("a.test", |params| {
        params.not_after = rcgen::date_time_ymd(2001, 1, 1)
    });
    let early = ca.issue_with("a.test", |params| {
        params.not_before = rcgen::date_time_ymd(3001, 1, 1)
    });
    for (config, identity, message) in [
        (
            ca.trusted(),
            Authority::new().issue("a.test"),
            "is not trusted: no known authority",
        ),
        (
            TlsConfig::new(),
            ca.issue("a.test"),
            "is not trusted: no known authority",
        ),
        (
            ca.trusted(),
            ca.issue("b.test"),
            "of a.test is for another name: b.test",
        ),
        (ca.trusted(), expired, "days ago"),
        (ca.trusted(), early, "is not valid yet"),
    ] {
        let refusal = refusal(config, identity).unwrap();
        assert!(refusal.contains(message), "{refusal}");
    }
}

#[test]
fn srv_ids_and_xmpp_addresses_name_a_domain() {
    let ca = Authority::new();
    for (kind, name, is_accepted) in [
        (SRV_ID, "_xmpp-client.A.test", true),
        (SRV_ID, "_xmpp-server.a.test", false),
        (SRV_ID, "_xmpp-client.b.test", false),
        (XMPP_ADDR, "a.test", true),
        (XMPP_ADDR, "kit@a.test", false),
        (XMPP_ADDR, "*.test", false),
    ] {
        let identity = ca.issue_with("host.test", other_name(kind, name));
        assert_eq!(
            refusal(ca.trusted(), identity).is_none(),
            is_accepted,
            "{name}"
        );
    }
}

#[test]
fn an_authority_limited_to_one_domain_cannot_name_another_by_xmpp_address() {
    let ca = Authority::with(|params| {
        let permitted_subtrees = vec![GeneralSubtree::DnsName("host.test".into())];
        params.name_constraints = Some(NameConstraints {
            permitted_subtrees,
            excluded_subtrees: Vec::new(),
        });
    });
    let identity = ca.issue_with("host.test", other_name(XMPP_ADDR, "a.test"));
    assert!(
        refusal(ca.trusted(), identity)
            .unwrap()
            .contains("another name")
    );
}

#[test]
fn a_self_signed_certificate_is_trusted_by_itself_for_its_names_and_dates() {
    let make = |name: &str, year| {
        let ca = Authority::with(|params| {
            params.subject_alt_names = vec![SanType::DnsName(name.try_into().unwrap())];
            params.not_after = rcgen::date_time_ymd(year, 1, 1);
        });
        (
            ca.trusted(),
            Identity::from_pem(&ca.pem, ca.issuer.key().serialize_pem()).unwrap(),
        )
    };
    let [good, twin, misnamed, expired] = [
        ("a.test", 3001),
        ("a.test", 3001),
        ("b.test", 3001),
        ("a.test", 2001),
    ]
    .map(|(name, year)| make(name, year));
    assert_eq!(refusal(good.0.clone(), good.1), None);
    assert!(refusal(good.0, twin.1).unwrap().contains("not trusted"));
    assert!(
        refusal(misnamed.0, misnamed.1)
            .unwrap()
            .contains("another name")
    );
    assert!(refusal(expired.0, expired.1).unwrap().contains("expired"));
}

#[test]
fn a_pin_admits_one_certificate_and_overrides_the_roots() {
    let ca = Authority::new();
    let pinned = Authority::new().issue("other.test");
    let shown = refusal(TlsConfig::new().with_pins([]), pinned.clone()).unwrap();
    let pin: Fingerprint = shown.split(' ').find_map(|word| word.parse().ok()).unwrap();
    assert_eq!(refusal(ca.trusted().with_pins([pin]), pinned), None);
    assert!(
        refusal(ca.trusted().with_pins([pin]), ca.issue("a.test"))
            .unwrap()
            .contains("not pinned")
    );
    assert_eq!(
        "AB:é".parse::<Fingerprint>(),
        Err(TlsConfigError::Fingerprint)
    );
}

#[test]
fn a_client_certificate_proves_its_names_only_if_it_verifies() {
    let ca = Authority::new();
    let only = |purpose| {
        ca.issue_with("b.test", |params| {
            params.extended_key_usages = vec![purpose]
        })
    };
    for (identity, proved) in [
        (
            Some(ca.issue_with("b.test", other_name(XMPP_ADDR, "kit@a.test"))),
            &["b.test", "kit@a.test"][..],
        ),
        (Some(only(ExtendedKeyUsagePurpose::ClientAuth)), &["b.test"]),
        (Some(only(ExtendedKeyUsagePurpose::ServerAuth)), &["b.test"]),
        (Some(only(ExtendedKeyUsagePurpose::CodeSigning)), &[]),
        (Some(Authority::new().issue("b.test")), &[]),
        (None, &[]),
    ] {
        let config = identity
            .into_iter()
            .fold(ca.trusted(), TlsConfig::with_client_identity);
        let server = ca.trusted().with_server_identity(ca.issue("a.test"));
        let (_, server) = handshake(
            connect(config),
            (server, TlsAccept::default().with_certificate_request(true)),
        );
        assert_eq!(
            server.security().peer_identities().collect::<Vec<_>>(),
            proved
        );
    }
}

#[test]
fn a_server_calls_another_with_the_certificate_of_the_calling_domain() {
    let ca = Authority::new();
    let config = ["a.test", "b.test", "c.test"]
        .map(|name| ca.issue(name))
        .into_iter()
        .fold(ca.trusted(), TlsConfig::with_server_identity);
    let call = TlsConnect::new("a.test").with_local_domain("c.test");
    let (_, server) = handshake(
        (config.clone(), call),
        (config, TlsAccept::default().with_certificate_request(true)),
    );
    assert_eq!(
        server.security().peer_identities().collect::<Vec<_>>(),
        ["c.test"]
    );
}

#[test]
fn the_certificate_is_chosen_by_sni_and_else_by_the_stream_header() {
    let ca = Authority::new();
    let config = ["first.test", "*.a.test", "127.0.0.1"]
        .map(|name| ca.issue(name))
        .into_iter()
        .fold(TlsConfig::new(), TlsConfig::with_server_identity);
    // No SNI is sent for an IP address.
    for (name, header) in [("chat.a.test", "first.test"), ("127.0.0.1", "127.0.0.1")] {
        let request = TlsAccept::default().with_domain(header);
        let (client, _) = handshake(
            (ca.trusted(), TlsConnect::new(name)),
            (config.clone(), request),
        );
        assert!(client.security().is_encrypted());
    }
}

#[test]
fn unusable_files_are_refused_by_name() {
    let (ca, key) = (
        Authority::new(),
        KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)
            .unwrap()
            .serialize_pem(),
    );
    assert_eq!(
        Roots::from_pem(&key).unwrap_err(),
        TlsConfigError::NoCertificate
    );
    let damaged = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    assert!(matches!(
        Roots::from_pem(damaged),
        Err(TlsConfigError::Certificate(_))
    ));
    assert!(matches!(
        Identity::from_pem(&ca.pem, &ca.pem),
        Err(TlsConfigError::Key(_))
    ));
    assert_eq!(
        Identity::from_pem(&ca.pem, &key).unwrap_err(),
        TlsConfigError::KeyMismatch
    );
}

#[test]
fn the_end_point_binding_uses_the_hash_of_the_signature() {
    for (algorithm, length) in [
        (&PKCS_ECDSA_P256_SHA256, Some(32)),
        (&rcgen::PKCS_ECDSA_P384_SHA384, Some(48)),
        (&rcgen::PKCS_ED25519, None),
    ] {
        let key = KeyPair::generate_for(algorithm).unwrap();
        let certificate = CertificateParams::default().self_signed(&key).unwrap();
        let client = TlsConfig::new().with_pins([Fingerprint::of(certificate.der())]);
        let server = serving(Identity::from_pem(certificate.pem(), key.serialize_pem()).unwrap());
        let (client, _) = handshake(connect(client), accept(server));
        let binding = client
            .security()
            .bindings()
            .data(crate::sasl::BindingType::TlsServerEndPoint);
        assert_eq!(binding.map(<[u8]>::len), length);
    }
}
