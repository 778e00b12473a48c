//! What to trust and what to present, turned into a rustls configuration for each connection.

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::client::danger::ServerCertVerifier;
use rustls::server::{ClientHello, NoServerSessionStorage};
use rustls::sign::SingleCertAndKey;
use rustls::{CipherSuite, ClientConfig, ServerConfig};

use super::names::{ANY_SERVICE, is_for};
use super::resumption::Tickets;
use super::verify::{Decision, Optional, Trust};
use super::{Fingerprint, Identity, Roots, provider, provider_for};
use crate::net::{TlsAccept, TlsConnect};

/// What to trust and what to present.
///
/// The default trusts nobody, since the core reads no files. The adapters add the platform's roots
/// unless [`with_roots`](Self::with_roots) was called.
#[derive(Clone, Debug, Default)]
pub struct TlsConfig {
    roots: Option<Roots>,
    verifier: Option<Arc<dyn ServerCertVerifier>>,
    client_identity: Option<Identity>,
    server_identities: Vec<Identity>,
    own_client: Option<Arc<ClientConfig>>,
    own_server: Option<Arc<ServerConfig>>,
    never_resumes: bool,
}

impl TlsConfig {
    /// The default.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts these authorities and no others, for the certificates of servers and of TLS clients.
    #[must_use]
    pub fn with_roots(mut self, roots: Roots) -> Self {
        self.roots = Some(roots);
        self
    }

    /// Accepts an XMPP server only if its certificate is one of these, whatever its names, dates and
    /// issuer. This is a [verifier](Self::with_verifier), and replaces any other.
    #[must_use]
    pub fn with_pins(self, pins: impl IntoIterator<Item = Fingerprint>) -> Self {
        self.with_verifier(Arc::new(Trust::Pins(pins.into_iter().collect())))
    }

    /// Lets `accepts` decide on an XMPP server's certificate, which it gets in DER. This is a
    /// [verifier](Self::with_verifier), and replaces any other.
    #[must_use]
    pub fn with_decision(self, accepts: impl Fn(&[u8]) -> bool + Send + Sync + 'static) -> Self {
        self.with_verifier(Arc::new(Trust::Decision(Decision(Box::new(accepts)))))
    }

    /// Lets `verifier` alone judge the certificates of XMPP servers. For uploads, downloads and
    /// host-meta it is asked only about a certificate that the roots do not vouch for.
    ///
    /// It runs inside the event loop. To ask a person, refuse, ask, and connect again with a pin.
    #[must_use]
    pub fn with_verifier(mut self, verifier: Arc<dyn ServerCertVerifier>) -> Self {
        self.verifier = Some(verifier);
        self
    }

    /// Presents `identity` to XMPP servers that ask for a certificate, as SASL EXTERNAL needs.
    #[must_use]
    pub fn with_client_identity(mut self, identity: Identity) -> Self {
        self.client_identity = Some(identity);
        self
    }

    /// Adds a certificate to serve. Each is used for the domains that it names, and the first also
    /// for all others.
    #[must_use]
    pub fn with_server_identity(mut self, identity: Identity) -> Self {
        self.server_identities.push(identity);
        self
    }

    /// Whether a later connection may resume a TLS session, on either side. It is on by default.
    ///
    /// Only TLS 1.3 is resumed, and only between a client and its server. With a verifier, a pin
    /// or a client's certificate, every handshake is a full one.
    #[must_use]
    pub fn with_resumption(mut self, enabled: bool) -> Self {
        self.never_resumes = !enabled;
        self
    }

    /// Makes every outgoing handshake with `config`, in place of all settings here. Only ALPN is
    /// still chosen for each connection.
    #[must_use]
    pub fn with_rustls_client(mut self, config: Arc<ClientConfig>) -> Self {
        self.own_client = Some(config);
        self
    }

    /// Answers every incoming handshake with `config`, in place of all settings here. Only ALPN is
    /// still chosen for each connection. A client certificate that `config` accepts counts as proof
    /// of the names in it.
    #[must_use]
    pub fn with_rustls_server(mut self, config: Arc<ServerConfig>) -> Self {
        self.own_server = Some(config);
        self
    }

    /// The authorities, if any were given.
    pub fn roots(&self) -> Option<&Roots> {
        self.roots.as_ref()
    }

    pub(super) fn client(
        &self,
        request: &TlsConnect,
        is_xmpp: bool,
        tickets: &mut Tickets,
    ) -> Result<Arc<ClientConfig>, rustls::Error> {
        if let Some(config) = &self.own_client {
            return Ok(config.clone());
        }
        // A resumed handshake has no certificates, for a verifier to judge or a server to read.
        let needs_certificates = self.verifier.is_some()
            || self.client_identity.is_some()
            || request.local_domain().is_some()
            || request.allows_unverified_certificates();
        match is_xmpp && !needs_certificates && !self.never_resumes {
            true => tickets.client(request.alpn(), || self.new_client(request, is_xmpp)),
            false => self.new_client(request, is_xmpp).map(Arc::new),
        }
    }

    fn new_client(
        &self,
        request: &TlsConnect,
        is_xmpp: bool,
    ) -> Result<ClientConfig, rustls::Error> {
        let services: &[&str] = match request.alpn() {
            _ if !is_xmpp => &[],
            None => ANY_SERVICE,
            Some("xmpp-client") => &["_xmpp-client"],
            Some("xmpp-server") => &["_xmpp-server"],
            Some(_) => &[],
        };
        let verifier: Arc<dyn ServerCertVerifier> = match self.verifier.clone() {
            _ if request.allows_unverified_certificates() => Arc::new(Trust::Anybody),
            Some(verifier) if is_xmpp => verifier,
            fallback => Arc::new(Trust::Authorities {
                roots: self.roots.clone(),
                services,
                fallback,
            }),
        };
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        let served = request
            .local_domain()
            .and_then(|domain| self.identity_for(domain));
        let mut config = match served.or(self.client_identity.as_ref()).filter(|_| is_xmpp) {
            Some(identity) => builder.with_client_cert_resolver(only(identity)),
            None => builder.with_no_client_auth(),
        };
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    /// The configuration, and the judge of the peer's certificate if that is ours.
    pub(super) fn server(
        &self,
        request: &TlsAccept,
        hello: &ClientHello<'_>,
        tickets: &mut Tickets,
    ) -> Result<(ServerConfig, Option<Arc<Optional>>), rustls::Error> {
        if let Some(config) = &self.own_server {
            return Ok((ServerConfig::clone(config), None));
        }
        let mut domains = hello.server_name().into_iter().chain(request.domain());
        let identity = domains
            .find_map(|domain| self.identity_for(domain))
            .or(self.server_identities.first())
            .ok_or_else(|| rustls::Error::General("no certificate is configured".into()))?;
        let judge = request
            .asks_for_certificate()
            .then(|| Arc::new(Optional::new(self.roots.clone())));
        let builder = ServerConfig::builder_with_provider(provider_for(hello.named_groups()))
            .with_safe_default_protocol_versions()?;
        let builder = match judge.clone() {
            Some(judge) => builder.with_client_cert_verifier(judge),
            None => builder.with_no_client_auth(),
        };
        let mut config = builder.with_cert_resolver(only(identity));
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        // rustls would also resume TLS 1.2 from a ticket. And without SNI, a ticket does not say
        // which certificate it stands for.
        let is_modern = |suite: &CipherSuite| u16::from(*suite) >> 8 == 0x13;
        let has_modern = hello.cipher_suites().iter().any(is_modern);
        if has_modern && hello.server_name().is_some() && judge.is_none() && !self.never_resumes {
            config.ticketer = tickets.issuer()?;
            config.send_tls13_tickets = 1;
        }
        Ok((config, judge))
    }

    fn identity_for(&self, domain: &str) -> Option<&Identity> {
        let names_it = |identity: &&Identity| {
            identity
                .0
                .cert
                .first()
                .is_some_and(|leaf| is_for(leaf, domain))
        };
        self.server_identities.iter().find(names_it)
    }
}

pub(super) fn only(identity: &Identity) -> Arc<SingleCertAndKey> {
    Arc::new(SingleCertAndKey::from(identity.0.clone()))
}
