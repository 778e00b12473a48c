//! The library's own server, for the tests that need no peer.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;

use rcgen::{CertificateParams, KeyPair};
use tercet::Rng;
use tercet::net::{Service, Transport};
use tercet::sasl::ScramHash;
use tercet::server::{Config, Domain, MemoryUsers, Registration};
use tercet::transport::{Identity, TlsConfig};
use tercet_std::{Options, Server, random_seed};
use tercet_tests::{Account, scratch_dir};

pub(crate) const PASSWORD: &str = "correct horse";

/// Serves `ada` and `bo` at `localhost`, and lets others register.
pub(crate) struct Embedded {
    pub(crate) server: Server,
    port: u16,
    ca_file: PathBuf,
}

impl Embedded {
    pub(crate) fn start() -> Self {
        Self::with_certificate(CertificateParams::new(["localhost".into()]).unwrap())
    }

    pub(crate) fn with_certificate(params: CertificateParams) -> Self {
        let (tls, ca_file) = self_signed(params);
        let users = MemoryUsers::new(Rng::from_seed(random_seed()));
        let users = users.with_scram(&[ScramHash::Sha256], 4096);
        let users = users
            .with_user("ada", PASSWORD)
            .unwrap()
            .with_user("bo", PASSWORD)
            .unwrap();
        let domain = Domain::new("localhost", Arc::new(users)).unwrap();
        let config = Config::new(domain.with_registration(Registration::open()));
        let server = Server::spawn(config, Options::new().with_tls(tls));
        let address = server.listen(
            (Ipv4Addr::LOCALHOST, 0).into(),
            Service::Client,
            Transport::StartTls,
        );
        let port = address.unwrap().port();
        Self {
            server,
            port,
            ca_file,
        }
    }

    pub(crate) fn account(&self, user: &str) -> Account {
        Account::new(
            &format!("{user}@localhost"),
            PASSWORD,
            self.port,
            &self.ca_file,
        )
    }

    /// Opens another port, and gives its URL.
    pub(crate) fn open(&self, transport: Transport) -> String {
        let address =
            self.server
                .listen((Ipv4Addr::LOCALHOST, 0).into(), Service::Client, transport);
        format!(
            "{}://localhost:{}",
            transport.scheme(),
            address.unwrap().port()
        )
    }
}

/// A server's TLS settings, and the file that makes a client trust them.
pub(crate) fn self_signed(params: CertificateParams) -> (TlsConfig, PathBuf) {
    let key = KeyPair::generate().unwrap();
    let certificate = params.self_signed(&key).unwrap().pem();
    let ca_file = scratch_dir("embedded").join("ca.pem");
    std::fs::write(&ca_file, &certificate).unwrap();
    let identity = Identity::from_pem(&certificate, key.serialize_pem()).unwrap();
    (TlsConfig::new().with_server_identity(identity), ca_file)
}
