use std::sync::Arc;

use rustls::{ClientConfig, RootCertStore};
use sha2::{Digest, Sha256};

use super::certificates::{Authority, serving};
use super::{End, link, shuttle, text};
use crate::net::{Carrier, Input, LinkErrorKind, Output, TlsAccept, TlsConnect, TlsRole, Upgrade};
use crate::sasl::BindingType::{TlsExporter, TlsServerEndPoint};
use crate::transport::TlsConfig;

pub(super) fn connect(config: TlsConfig) -> (TlsConfig, TlsConnect) {
    (config, TlsConnect::new("a.test").with_alpn("xmpp-client"))
}

pub(super) fn accept(config: TlsConfig) -> (TlsConfig, TlsAccept) {
    (config, TlsAccept::default().with_alpn("xmpp-client"))
}

fn ends(client: (TlsConfig, TlsConnect), server: (TlsConfig, TlsAccept)) -> (End, End) {
    (
        End::upgrading(client.0, Some(TlsRole::Connect(client.1)), Carrier::Stream),
        End::upgrading(server.0, Some(TlsRole::Accept(server.1)), Carrier::Stream),
    )
}

pub(super) fn handshake(
    client: (TlsConfig, TlsConnect),
    server: (TlsConfig, TlsAccept),
) -> (End, End) {
    let (mut client, mut server) = ends(client, server);
    shuttle(&mut client, &mut server, usize::MAX);
    (client, server)
}

fn fresh() -> (End, End) {
    let ca = Authority::new();
    ends(connect(ca.trusted()), accept(serving(ca.issue("a.test"))))
}

fn established() -> (End, End) {
    let (mut client, mut server) = fresh();
    shuttle(&mut client, &mut server, usize::MAX);
    (client, server)
}

#[test]
fn text_crosses_encrypted_however_it_is_split() {
    for piece in [1, 777, usize::MAX] {
        let (mut client, mut server) = fresh();
        shuttle(&mut client, &mut server, piece);
        let long = "secret".repeat(10_000);
        client.say(&long);
        client.say("<end/>");
        server.say("secret");
        assert!(!text(shuttle(&mut client, &mut server, piece)).contains("secret"));
        assert_eq!(server.heard(), long + "<end/>");
        assert_eq!(client.heard(), "secret");
    }
}

#[test]
fn many_sends_make_one_record() {
    let (mut client, _) = established();
    (0..100).for_each(|_| client.say("0123456789"));
    let outputs = client.outputs();
    assert!(
        matches!(&outputs[..], [Output::Send(_, bytes)] if bytes.len() == 1022),
        "{outputs:?}"
    );
}

#[test]
fn a_record_never_ends_inside_a_send_that_fits_one() {
    let (mut client, mut server) = established();
    let sizes = [3_000, 3_000, 500, 16_000, 1, 9_000, 9_000];
    sizes.iter().for_each(|size| client.say(&"x".repeat(*size)));
    let ends: Vec<_> = (1..=sizes.len()).map(|n| sizes[..n].iter().sum()).collect();
    for piece in client.written().chunks(100) {
        server.hear(piece);
        let heard = server.probe().bytes.len();
        assert!(heard == 0 || ends.contains(&heard), "{heard}");
    }
    assert_eq!(server.heard().len(), ends[6]);
}

#[test]
fn a_resumed_connection_has_the_certificate_and_a_binding_of_its_own() {
    let ca = Authority::new();
    let served = serving(ca.issue("a.test"));
    let again = |end: &mut End, role| {
        end.ask(Output::Abort(link()));
        end.ask(Output::Connect(link(), Some(super::address())));
        end.outputs();
        end.ask(Output::Upgrade(
            link(),
            Upgrade::new(Some(role), Carrier::Stream),
        ));
    };
    for (trust, served, resumes) in [
        (ca.trusted(), served.clone(), true),
        (ca.trusted().with_decision(|_| true), served.clone(), false),
        (ca.trusted().with_resumption(false), served.clone(), false),
        (ca.trusted(), served.with_resumption(false), false),
    ] {
        let (client, server) = (connect(trust), accept(served));
        let roles = (
            TlsRole::Connect(client.1.clone()),
            TlsRole::Accept(server.1.clone()),
        );
        let (mut client, mut server) = handshake(client, server);
        let first = client.security().clone();
        again(&mut client, roles.0);
        again(&mut server, roles.1);
        shuttle(&mut client, &mut server, usize::MAX);
        let second = client.security();
        assert_eq!((first.is_resumed(), second.is_resumed()), (false, resumes));
        assert_eq!(second.bindings(), server.security().bindings());
        assert_ne!(
            second.bindings().data(TlsExporter),
            first.bindings().data(TlsExporter)
        );
        assert!(second.peer_certificates().eq(first.peer_certificates()));
    }
}

#[test]
fn both_ends_have_the_same_bindings_and_no_other_connection_has_that_exporter() {
    let (client, server) = established();
    let bindings = client.security().bindings();
    assert_eq!(bindings, server.security().bindings());
    let leaf = client.security().peer_certificates().next().unwrap();
    assert_eq!(
        bindings.data(TlsServerEndPoint).unwrap(),
        &Sha256::digest(leaf)[..]
    );
    assert_eq!(bindings.data(TlsExporter).unwrap().len(), 32);
    assert_ne!(
        bindings.data(TlsExporter),
        established().0.security().bindings().data(TlsExporter)
    );
}

#[test]
#[allow(deprecated)]
fn an_own_configuration_is_used_and_tls_1_2_has_no_exporter() {
    let ca = Authority::new();
    let mut roots = RootCertStore::empty();
    roots.add(ca.der()).unwrap();
    let own =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .with_protocol_versions(&[&rustls::version::TLS12])
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
    let config = TlsConfig::new().with_rustls_client(Arc::new(own));
    let (client, server) = handshake(connect(config), accept(serving(ca.issue("a.test"))));
    for end in [client, server] {
        assert_eq!(end.security().tls_version(), Some("TLS 1.2"));
        assert_eq!(
            end.security().bindings().types().collect::<Vec<_>>(),
            [TlsServerEndPoint]
        );
    }
}

#[test]
#[allow(deprecated)]
fn a_client_that_lists_p384_needs_no_second_hello_and_one_with_nothing_else_is_served() {
    use rustls::crypto::ring::default_provider;
    use rustls::crypto::ring::kx_group::{SECP384R1, X25519};

    let ca = Authority::new();
    for kx_groups in [vec![X25519, SECP384R1], vec![SECP384R1]] {
        let mut roots = RootCertStore::empty();
        roots.add(ca.der()).unwrap();
        let provider = rustls::crypto::CryptoProvider {
            kx_groups,
            ..default_provider()
        };
        let own = ClientConfig::builder_with_provider(Arc::new(provider));
        let own = own
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots);
        let config = TlsConfig::new().with_rustls_client(Arc::new(own.with_no_client_auth()));
        let (mut client, mut server) = ends(connect(config), accept(serving(ca.issue("a.test"))));
        let bytes = shuttle(&mut client, &mut server, usize::MAX);
        assert_eq!(client.security().tls_version(), Some("TLS 1.3"));
        // The server's name is in the clear in each hello.
        assert_eq!(bytes.windows(6).filter(|it| it == b"a.test").count(), 1);
    }
}

#[test]
fn alpn_is_offered_and_another_protocol_is_no_reason_to_refuse() {
    assert!(text(fresh().0.written()).contains("xmpp-client"));
    let ca = Authority::new();
    let (client, _) = handshake(
        (ca.trusted(), TlsConnect::new("a.test").with_alpn("h2")),
        accept(serving(ca.issue("a.test"))),
    );
    assert!(client.security().is_encrypted());
}

#[test]
fn plaintext_after_the_upgrade_was_asked_for_never_reaches_the_engine() {
    // Neither end has been polled since its engine asked.
    let (client, server) = fresh();
    for mut end in [client, server] {
        end.hear("<message><body>forged</body></message>");
        assert_eq!(end.heard(), "");
        assert_eq!(end.error().kind(), LinkErrorKind::Tls);
        assert!(end.error().to_string().contains("something other than TLS"));
    }
}

#[test]
fn what_was_sent_for_a_link_whose_tls_fails_never_leaves() {
    for name in ["a.test", "not a name"] {
        let server = accept(serving(Authority::new().issue("a.test")));
        let (mut client, mut server) = ends((TlsConfig::new(), TlsConnect::new(name)), server);
        client.say("password");
        let mut wire = shuttle(&mut client, &mut server, usize::MAX);
        client.say("password");
        wire.extend(client.written());
        assert!(client.probe().closed.is_some());
        assert!(!text(wire).contains("password"));
        assert_eq!(server.heard(), "");
    }
}

#[test]
fn closing_sends_what_is_left_and_then_close_notify() {
    let (mut client, mut server) = established();
    client.say("</stream:stream>");
    client.ask(Output::Close(link()));
    server.hear(client.written());
    assert_eq!(server.heard(), "</stream:stream>");
    assert_eq!(server.probe().closed, Some(None));
    assert!(matches!(
        server.outputs()[..],
        [Output::Send(..), Output::Close(_)]
    ));
}

#[test]
fn an_end_without_close_notify_is_orderly_except_during_the_handshake() {
    let (mut client, _) = established();
    client.tell(Input::Closed(link(), None));
    assert_eq!(client.probe().closed, Some(None));

    let (mut client, _) = fresh();
    client.outputs();
    client.tell(Input::Closed(link(), None));
    assert!(
        client
            .error()
            .to_string()
            .contains("during the TLS handshake")
    );
}

#[test]
fn a_damaged_record_ends_the_link_after_the_good_ones() {
    let (mut client, mut server) = established();
    let mut wire = Vec::new();
    for word in ["good", "bad"] {
        client.say(word);
        wire.extend(client.written());
    }
    *wire.last_mut().unwrap() ^= 1;
    server.hear(wire);
    assert_eq!(server.heard(), "good");
    assert_eq!(server.error().kind(), LinkErrorKind::Tls);
}
