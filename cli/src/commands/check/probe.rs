//! One endpoint, as far as a client gets without logging in.

use std::net::IpAddr;
use std::sync::mpsc;
use std::time::SystemTime;

use tercet::BareAddress;
use tercet::client::{Config, Info};
use tercet::net::{Endpoint, LinkErrorKind};
use tercet::stream::ConnectionError;
use tercet::transport::{CertificateInfo, Fingerprint, TlsConfig};
use tercet_tokio::Client;

use super::survey;
use crate::connect::link_errors;
use crate::options::Options;

pub(super) struct Probe {
    pub(super) endpoint: Endpoint,
    pub(super) addresses: Vec<IpAddr>,
    pub(super) outcome: Result<Info, String>,
    /// Also one that was refused.
    pub(super) certificate: Option<Certificate>,
}

pub(super) struct Certificate {
    pub(super) info: CertificateInfo,
    pub(super) fingerprint: Fingerprint,
    /// Whole days; below zero once it has expired.
    pub(super) days_left: i64,
}

impl Probe {
    pub(super) async fn of(
        domain: BareAddress,
        endpoint: Endpoint,
        mut options: Options,
        network: tercet_tokio::Options,
    ) -> Self {
        options.server = Some(endpoint.clone());
        let config = || options.apply(Config::before_login(&domain));
        let (addresses, outcome) = tokio::join!(
            survey::addresses(endpoint.host(), &options),
            visit(config(), network.clone()),
        );
        let certificate = match &outcome {
            Ok(info) => info.security().peer_certificates().next().and_then(read),
            Err(error) if link_errors(error).any(|it| it.kind() == LinkErrorKind::Certificate) => {
                // A second handshake, only to see what was refused.
                let (sender, seen) = mpsc::channel();
                let tls = TlsConfig::new().with_decision(move |der| {
                    let _late = sender.send(read(der));
                    false
                });
                let _refused = visit(config(), network.with_tls(tls)).await;
                seen.try_recv().ok().flatten()
            }
            Err(_) => None,
        };
        Self {
            endpoint,
            addresses,
            outcome: outcome.map_err(|error| cause(&error)),
            certificate,
        }
    }
}

async fn visit(config: Config, network: tercet_tokio::Options) -> Result<Info, ConnectionError> {
    let client = Client::connect(config, network).await?;
    let info = client.info();
    client.close().await;
    info.ok_or(ConnectionError::Closed)
}

/// Leaves out the endpoint, which the report names anyway.
fn cause(error: &ConnectionError) -> String {
    let mut causes: Vec<_> = link_errors(error).map(ToString::to_string).collect();
    causes.dedup();
    match causes.is_empty() {
        true => error.to_string(),
        false => causes.join("; "),
    }
}

fn read(der: &[u8]) -> Option<Certificate> {
    const DAY: u64 = 24 * 60 * 60;
    let info = CertificateInfo::from_der(der)?;
    let days_left = match info.not_after().duration_since(SystemTime::now()) {
        Ok(left) => (left.as_secs() / DAY) as i64,
        Err(over) => -((over.duration().as_secs() / DAY) as i64) - 1,
    };
    Some(Certificate {
        info,
        fingerprint: Fingerprint::of(der),
        days_left,
    })
}
