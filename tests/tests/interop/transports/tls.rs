//! The TLS settings that users bring.

use std::fs;
use std::process::Command;
use std::sync::Arc;

use tercet::Event;
use tercet::client::Config;
use tercet::net::Transport;
use tercet::sasl::{BindingType, Credentials};
use tercet::transport::rustls::pki_types::CertificateDer;
use tercet::transport::rustls::pki_types::pem::PemObject;
use tercet::transport::rustls::{ClientConfig, RootCertStore, crypto, version};
use tercet::transport::{Fingerprint, Identity, TlsConfig};
use tercet_tests::middleboxes::{Nginx, Terminator};
use tercet_tests::process::Process;
use tercet_tests::{Server, certs, each_server, scratch_dir};

use super::adapter::{ADAPTERS, Adapter, Client, Route};

each_server!(
    an_own_configuration_for_tls_1_2_binds_to_the_certificate,
    a_client_certificate_logs_in,
);

fn an_own_configuration_for_tls_1_2_binds_to_the_certificate(server: Server) {
    let account = server.shared().account("kit");
    let mut roots = RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(account.ca_file()).unwrap())
        .unwrap();
    #[allow(deprecated)]
    let ring = Arc::new(crypto::ring::default_provider());
    let own = ClientConfig::builder_with_provider(ring)
        .with_protocol_versions(&[&version::TLS12])
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let tls = TlsConfig::new().with_rustls_client(Arc::new(own));
    for adapter in ADAPTERS {
        let info = adapter
            .connect(account.config(), tls.clone(), Route::Direct)
            .unwrap()
            .info();
        assert_eq!(info.security().tls_version(), Some("TLS 1.2"));
        assert_eq!(info.binding(), Some(BindingType::TlsServerEndPoint));
    }
}

fn a_client_certificate_logs_in(server: Server) {
    let peer = server.private().with_client_certificates().start();
    let (account, files) = peer.certified_account("kit");
    let identity = Identity::from_pem(
        fs::read(files.cert_file).unwrap(),
        fs::read(files.key_file).unwrap(),
    );
    let tls = account.tls().with_client_identity(identity.unwrap());
    for adapter in ADAPTERS {
        let config = Config::from_credentials(account.address().clone(), Credentials::external())
            .with_server(account.endpoint());
        let info = adapter
            .connect(config, tls.clone(), Route::Direct)
            .unwrap()
            .info();
        assert_eq!(info.mechanism(), Some("EXTERNAL"));
    }
}

#[test]
#[ignore = "needs Prosody and nginx"]
fn a_second_connection_resumes_tls() {
    let peer = Server::Prosody.private().with_plaintext().start();
    let nginx = Nginx::start(&format!(
        "ssl_protocols TLSv1.3; {}",
        super::nginx::location("/ws", &peer.endpoint(Transport::WebSocket), "")
    ));
    let account = peer.account("kit");
    for is_on in [true, false] {
        let config = (account.config()).with_server(nginx.url("wss", "/ws").parse().unwrap());
        let tls = account.tls().with_resumption(is_on);
        let client = Adapter::Std.connect(config, tls, Route::Direct).unwrap();
        assert!(!client.info().security().is_resumed());
        let Client::Std(handle) = &client else {
            unreachable!()
        };
        handle.reconnect();
        client.find(|event| matches!(event, Event::Resumed).then_some(()));
        assert_eq!(client.info().security().is_resumed(), is_on);
    }
}

/// A self-signed certificate from `openssl`, which is of version 1 if it has no extensions.
fn self_signed(key: &str, is_version_1: bool) -> (certs::Identity, Fingerprint) {
    let dir = scratch_dir("certificate");
    let request = format!("openssl req -newkey {key} -nodes -keyout key -subj /CN=localhost");
    let script = match is_version_1 {
        true => format!("{request} -out csr && openssl x509 -req -in csr -key key -out cert"),
        false => format!("{request} -x509 -out cert"),
    };
    Process::spawn(Command::new("sh").args(["-c", &script]).current_dir(&dir)).finish();
    let (cert_file, key_file) = (dir.join("cert"), dir.join("key"));
    let pin = Fingerprint::of(&CertificateDer::from_pem_file(&cert_file).unwrap());
    (
        certs::Identity {
            cert_file,
            key_file,
        },
        pin,
    )
}

#[test]
#[ignore = "needs Prosody, openssl and socat"]
fn a_pin_accepts_version_1_and_an_unsupported_key_is_named() {
    let peer = Server::Prosody.private().with_plaintext().start();
    let (account, behind) = (peer.account("kit"), peer.endpoint(Transport::StartTls));
    let connect = |front: &Terminator, tls| {
        let config = account.config().with_server(front.endpoint());
        let outcome = Adapter::Std.connect(config, tls, Route::Direct);
        outcome
            .map(|client| client.info())
            .map_err(|it| it.to_string())
    };
    for key in ["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-256"] {
        let (identity, pin) = self_signed(key, true);
        for version in ["1.2", "1.3"] {
            let front =
                Terminator::serving(&behind, &identity, &format!(",max-version=TLS{version}"));
            let info = connect(&front, TlsConfig::new().with_pins([pin])).unwrap();
            assert_eq!(
                info.security().tls_version(),
                Some(&*format!("TLS {version}"))
            );
            let error = connect(&front, account.tls()).unwrap_err();
            assert!(
                error.contains("only a pin") && error.contains(&pin.to_string()),
                "{error}"
            );
        }
    }
    for key in ["ec -pkeyopt ec_paramgen_curve:P-521", "rsa-pss"] {
        let (identity, pin) = self_signed(key, false);
        for version in ["1.2", "1.3"] {
            let front =
                Terminator::serving(&behind, &identity, &format!(",max-version=TLS{version}"));
            let error = connect(&front, TlsConfig::new().with_pins([pin])).unwrap_err();
            assert!(error.contains("P-521 or RSA-PSS"), "{error}");
        }
    }
}
