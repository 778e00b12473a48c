use std::net::SocketAddr;

use super::Endpoint;
use crate::sasl::ChannelBindings;

/// The layers to put on a TCP connection: TLS first, then the carrier.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Upgrade {
    tls: Option<TlsRole>,
    carrier: Carrier,
}

impl Upgrade {
    /// Asks for `tls`, if any, with `carrier` inside it.
    pub fn new(tls: Option<TlsRole>, carrier: Carrier) -> Self {
        Self { tls, carrier }
    }

    /// The TLS handshake to make.
    pub fn tls(&self) -> Option<&TlsRole> {
        self.tls.as_ref()
    }

    /// What carries the XML.
    pub fn carrier(&self) -> &Carrier {
        &self.carrier
    }
}

/// Our side of a TLS handshake.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum TlsRole {
    /// We are the TLS client.
    Connect(TlsConnect),
    /// We are the TLS server.
    Accept(TlsAccept),
}

/// How to start TLS as a client.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct TlsConnect {
    server_name: String,
    alpn: Option<&'static str>,
    local_domain: Option<String>,
    allows_unverified_certificates: bool,
}

impl TlsConnect {
    /// `server_name` is in ASCII form.
    pub fn new(server_name: impl Into<String>) -> Self {
        Self {
            server_name: server_name.into(),
            alpn: None,
            local_domain: None,
            allows_unverified_certificates: false,
        }
    }

    /// Offers the protocol `alpn`.
    #[must_use]
    pub fn with_alpn(mut self, alpn: &'static str) -> Self {
        self.alpn = Some(alpn);
        self
    }

    /// Presents the certificate that we serve for `domain`, in ASCII form, if the peer asks for one.
    #[must_use]
    pub fn with_local_domain(mut self, domain: impl Into<String>) -> Self {
        self.local_domain = Some(domain.into());
        self
    }

    /// Goes on whatever certificate the peer presents, so that TLS hides the stream only from
    /// those who merely listen.
    #[must_use]
    pub fn with_unverified_certificates_allowed(mut self, allowed: bool) -> Self {
        self.allows_unverified_certificates = allowed;
        self
    }

    /// Whether the peer's certificate is left unverified.
    pub fn allows_unverified_certificates(&self) -> bool {
        self.allows_unverified_certificates
    }

    /// The domain of ours that is calling another server.
    pub fn local_domain(&self) -> Option<&str> {
        self.local_domain.as_deref()
    }

    /// The name to send in SNI and to verify the certificate for.
    pub fn server_name(&self) -> &str {
        &self.server_name
    }

    /// The protocol to offer. A server that selects none is fine.
    pub fn alpn(&self) -> Option<&'static str> {
        self.alpn
    }
}

/// How to accept TLS as a server.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct TlsAccept {
    domain: Option<String>,
    alpn: Option<&'static str>,
    asks_for_certificate: bool,
}

impl TlsAccept {
    /// Presents the certificate that the peer names by SNI, and asks for none.
    pub fn new() -> Self {
        Self::default()
    }

    /// Presents the certificate of `domain`, in ASCII form, when the peer sends no SNI.
    #[must_use]
    pub fn with_domain(mut self, domain: impl Into<String>) -> Self {
        self.domain = Some(domain.into());
        self
    }

    /// Selects `alpn` if the peer offers it.
    #[must_use]
    pub fn with_alpn(mut self, alpn: &'static str) -> Self {
        self.alpn = Some(alpn);
        self
    }

    /// Asks for the peer's certificate, without insisting on one.
    #[must_use]
    pub fn with_certificate_request(mut self, enabled: bool) -> Self {
        self.asks_for_certificate = enabled;
        self
    }

    /// The domain that the stream header named.
    pub fn domain(&self) -> Option<&str> {
        self.domain.as_deref()
    }

    /// The protocol to select.
    pub fn alpn(&self) -> Option<&'static str> {
        self.alpn
    }

    /// Whether to ask for the peer's certificate.
    pub fn asks_for_certificate(&self) -> bool {
        self.asks_for_certificate
    }
}

/// What carries the XML. On all but `Stream`, the engine reads and writes RFC 7395 frames.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Carrier {
    /// The bytes themselves (RFC 6120).
    Stream,
    /// A WebSocket that we open (RFC 7395).
    WebSocket(Endpoint),
    /// A WebSocket that the peer opens.
    AcceptWebSocket,
    /// BOSH (XEP-0206), whose bodies are translated to and from frames.
    Bosh(Endpoint),
    /// HTTP requests of the peer's, which come as [`Input::Web`](super::Input::Web). If one opens
    /// a WebSocket, [`Input::Upgraded`](super::Input::Upgraded) follows instead, as for
    /// `AcceptWebSocket`. Closing a link that is slow or idle is up to the engine.
    AcceptHttp,
}

/// What protects a link. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct Security {
    tls_version: Option<String>,
    is_resumed: bool,
    bindings: ChannelBindings,
    peer_certificates: Vec<Vec<u8>>,
    peer_identities: Vec<String>,
    forwarded_for: Option<SocketAddr>,
}

impl Security {
    /// TLS of this `version`, such as `TLS 1.3`, with a certificate that is verified as
    /// [`TlsConnect`] asked if we are the client.
    pub fn tls(version: impl Into<String>) -> Self {
        Self {
            tls_version: Some(version.into()),
            ..Self::default()
        }
    }

    /// Says whether an earlier TLS session was resumed.
    #[must_use]
    pub fn with_resumed(mut self, is_resumed: bool) -> Self {
        self.is_resumed = is_resumed;
        self
    }

    /// Adds the data that SASL binds a login to.
    #[must_use]
    pub fn with_bindings(mut self, bindings: ChannelBindings) -> Self {
        self.bindings = bindings;
        self
    }

    /// Adds the peer's certificate chain in DER, its own first.
    #[must_use]
    pub fn with_peer_certificates(mut self, chain: Vec<Vec<u8>>) -> Self {
        self.peer_certificates = chain;
        self
    }

    /// Adds the DNS names (wildcards included) and XMPP addresses that a TLS client's certificate
    /// proves. Give none unless the chain was verified.
    #[must_use]
    pub fn with_peer_identities(mut self, identities: Vec<String>) -> Self {
        self.peer_identities = identities;
        self
    }

    /// Names the client for whom the peer is a proxy. Give none unless that proxy is trusted.
    #[must_use]
    pub fn with_forwarded_for(mut self, client: SocketAddr) -> Self {
        self.forwarded_for = Some(client);
        self
    }

    /// The client behind a trusted proxy. Its port is 0 if the proxy did not give it.
    pub fn forwarded_for(&self) -> Option<SocketAddr> {
        self.forwarded_for
    }

    /// Whether the link has TLS.
    pub fn is_encrypted(&self) -> bool {
        self.tls_version.is_some()
    }

    /// The TLS version.
    pub fn tls_version(&self) -> Option<&str> {
        self.tls_version.as_deref()
    }

    /// Whether an earlier TLS session was resumed. The certificates are then that session's.
    pub fn is_resumed(&self) -> bool {
        self.is_resumed
    }

    /// The channel binding data.
    pub fn bindings(&self) -> &ChannelBindings {
        &self.bindings
    }

    /// The peer's certificate chain in DER, its own first.
    pub fn peer_certificates(&self) -> impl Iterator<Item = &[u8]> {
        self.peer_certificates.iter().map(Vec::as_slice)
    }

    /// The names and addresses that a TLS client has proved.
    pub fn peer_identities(&self) -> impl Iterator<Item = &str> {
        self.peer_identities.iter().map(String::as_str)
    }
}
