//! What one stack keeps from a TLS connection for the next (RFC 8446, section 2.2).

use std::sync::Arc;

use rustls::ClientConfig;
use rustls::client::{Resumption, Tls12Resumption};
use rustls::server::ProducesTickets;

#[derive(Default)]
pub(super) struct Tickets {
    /// By ALPN. rustls resumes a session only with the very configuration that verified it.
    clients: Vec<(Option<&'static str>, Arc<ClientConfig>)>,
    issuer: Option<Arc<dyn ProducesTickets>>,
}

impl Tickets {
    pub(super) fn client(
        &mut self,
        alpn: Option<&'static str>,
        make: impl FnOnce() -> Result<ClientConfig, rustls::Error>,
    ) -> Result<Arc<ClientConfig>, rustls::Error> {
        if let Some((_, config)) = self.clients.iter().find(|it| it.0 == alpn) {
            return Ok(config.clone());
        }
        let mut config = make()?;
        // Only TLS 1.3 gives a resumed connection fresh keys, and a binding of its own.
        config.resumption =
            Resumption::in_memory_sessions(SESSIONS).tls12_resumption(Tls12Resumption::Disabled);
        let config = Arc::new(config);
        self.clients.push((alpn, config.clone()));
        Ok(config)
    }

    /// Tickets hold the whole session, so a server keeps nothing for each client.
    pub(super) fn issuer(&mut self) -> Result<Arc<dyn ProducesTickets>, rustls::Error> {
        let issuer = match self.issuer.take() {
            Some(issuer) => issuer,
            #[allow(deprecated)]
            None => rustls::crypto::ring::Ticketer::new()?,
        };
        Ok(self.issuer.insert(issuer).clone())
    }
}

/// rustls counts eight for each server's name.
const SESSIONS: usize = 24;
