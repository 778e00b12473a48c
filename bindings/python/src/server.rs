//! The server behind `tercet.testing`.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use pyo3::prelude::*;
use tercet::Rng;
use tercet::net::{Service, Transport};
use tercet::server::{
    Archives, Config, Domain, ExternalComponent, MemoryFiles, MemoryUsers, Registration, Rooms,
    Uploads, UserManager,
};
use tercet::transport::{Identity, TlsConfig};
use tercet_facade::{Error, ErrorKind};

use crate::convert::raise;

#[pyclass(frozen, module = "tercet._native")]
pub(crate) struct Server {
    server: tercet_std::Server,
    users: Arc<MemoryUsers>,
    /// In PEM.
    #[pyo3(get)]
    certificate: String,
    /// For clients, for components and for HTTPS.
    #[pyo3(get)]
    ports: (u16, u16, u16),
}

#[pymethods]
impl Server {
    #[new]
    fn new(secret: &str) -> PyResult<Self> {
        Self::start(secret).map_err(|error| raise(Error::new(ErrorKind::Other, error)))
    }

    fn add_user(&self, name: &str, password: &str) -> PyResult<()> {
        (self.users.add_user(name, &password.into())).map_err(|error| raise(Error::invalid(error)))
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| self.server.close());
    }
}

impl Server {
    fn start(secret: &str) -> Result<Self, Box<dyn std::error::Error>> {
        let made =
            rcgen::generate_simple_self_signed(["localhost".into(), "component.localhost".into()])?;
        let certificate = made.cert.pem();
        let tls = TlsConfig::new().with_server_identity(Identity::from_pem(
            &certificate,
            made.signing_key.serialize_pem(),
        )?);
        let users = MemoryUsers::new(Rng::from_seed(tercet_std::random_seed()));
        let users = Arc::new(users.with_scram(&[tercet::sasl::ScramHash::Sha256], 4096));
        let bind = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
        let (clients, components, web) = (bind()?, bind()?, bind()?);
        let ports = (
            clients.local_addr()?.port(),
            components.local_addr()?.port(),
            web.local_addr()?.port(),
        );
        let uploads = format!("https://localhost:{}/upload", ports.2);
        let config = Config::new(
            Domain::new("localhost", users.clone())?.with_registration(Registration::open()),
        )
        .with_component(ExternalComponent::new("component.localhost", secret)?)
        .with_module(Archives::new())
        .with_rooms(Rooms::new("conference.localhost")?)
        .with_uploads(Uploads::new(
            "upload.localhost",
            &uploads,
            Arc::new(MemoryFiles::default()),
        )?);
        let server = tercet_std::Server::spawn(config, tercet_std::Options::new().with_tls(tls));
        server
            .driver()
            .listen(clients, Service::Client, Transport::StartTls)?;
        server
            .driver()
            .listen(components, Service::Component, Transport::DirectTls)?;
        server
            .driver()
            .listen(web, Service::Client, Transport::SecureBosh)?;
        // It would stop reading if nobody took its events.
        let driver = server.driver().clone();
        std::thread::spawn(move || while driver.recv().is_some() {});
        Ok(Self {
            server,
            users,
            certificate,
            ports,
        })
    }
}
