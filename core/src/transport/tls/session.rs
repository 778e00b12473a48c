//! One TLS connection, from its first byte.

use std::io::{BufRead, Write};
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::server::Acceptor;
use rustls::{ClientConnection, Connection, Error, HandshakeKind, ProtocolVersion};

use super::config::only;
use super::explain::explain;
use super::names::identities;
use super::resumption::Tickets;
use super::verify::Optional;
use super::x509::Certificate;
use super::{Identity, TlsConfig};
use crate::net::{LinkError, RECORD_BYTES, Security, TlsAccept, TlsConnect};
use crate::sasl::ChannelBindings;

/// A server's side before the hello, which tells which certificate to present.
pub(super) struct Greeting {
    acceptor: Acceptor,
    request: TlsAccept,
}

impl Greeting {
    pub(super) fn new(request: TlsAccept) -> Self {
        Self {
            acceptor: Acceptor::default(),
            request,
        }
    }

    /// Consumes `input` until the hello is whole. A refusal leaves its alert in `out`.
    pub(super) fn read(
        &mut self,
        input: &mut &[u8],
        config: &TlsConfig,
        tickets: &mut Tickets,
        out: &mut Vec<u8>,
    ) -> Result<Option<TlsSession>, LinkError> {
        self.accept(input, config, tickets, out)
            .map_err(|error| explain(&error, CLIENT))
    }

    fn accept(
        &mut self,
        input: &mut &[u8],
        config: &TlsConfig,
        tickets: &mut Tickets,
        out: &mut Vec<u8>,
    ) -> Result<Option<TlsSession>, Error> {
        let mut refuse = |(error, mut alert): (Error, rustls::server::AcceptedAlert)| {
            let _infallible = alert.write_all(out);
            error
        };
        let accepted = loop {
            if input.is_empty() {
                return Ok(None);
            }
            self.acceptor.read_tls(input).map_err(general)?;
            if let Some(accepted) = self.acceptor.accept().map_err(&mut refuse)? {
                break accepted;
            }
        };
        let hello = accepted.client_hello();
        let (mut config, judge) = config.server(&self.request, &hello, tickets)?;
        // rustls would refuse a peer that offers only other protocols.
        let offered = |ours: &&str| {
            hello
                .alpn()
                .into_iter()
                .flatten()
                .any(|alpn| alpn == ours.as_bytes())
        };
        config.alpn_protocols = self
            .request
            .alpn()
            .filter(offered)
            .map(Vec::from)
            .into_iter()
            .collect();
        // Settled here, so that the binding is to the certificate that is really presented.
        let identity = config.cert_resolver.resolve(hello).map(Identity);
        if let Some(identity) = &identity {
            config.cert_resolver = only(identity);
        }
        let connection = accepted.into_connection(Arc::new(config)).map_err(refuse)?;
        Ok(Some(TlsSession::new(
            connection.into(),
            Side::Server { identity, judge },
        )))
    }
}

pub(super) struct TlsSession {
    connection: Connection,
    side: Side,
    announced: bool,
    /// What the engine sent since the last flush, gathered to make few records.
    unsent: Vec<u8>,
    /// How much of that has been made into records already.
    sealed: usize,
}

enum Side {
    Client {
        name: String,
    },
    Server {
        identity: Option<Identity>,
        judge: Option<Arc<Optional>>,
    },
}

/// What came out of a [`TlsSession`].
pub(super) enum Received<'a> {
    Established(Security),
    Plaintext(&'a [u8]),
}

impl TlsSession {
    pub(super) fn connect(
        request: &TlsConnect,
        config: &TlsConfig,
        tickets: &mut Tickets,
        is_xmpp: bool,
    ) -> Result<Self, LinkError> {
        let name = request.server_name().to_owned();
        let connection = config.client(request, is_xmpp, tickets).and_then(|config| {
            let server = ServerName::try_from(name.clone()).map_err(general)?;
            ClientConnection::new_with_alpn(
                config,
                server,
                request.alpn().map(Vec::from).into_iter().collect(),
            )
        });
        let connection = connection.map_err(|error| explain(&error, &name))?;
        Ok(Self::new(connection.into(), Side::Client { name }))
    }

    fn new(mut connection: Connection, side: Side) -> Self {
        // `flush` empties it each time, and the event loop bounds what it then holds.
        connection.set_buffer_limit(None);
        Self {
            connection,
            side,
            announced: false,
            unsent: Vec::new(),
            sealed: 0,
        }
    }

    pub(super) fn is_established(&self) -> bool {
        self.announced
    }

    /// Decrypts `input`. Returns whether the peer has ended TLS.
    pub(super) fn read(
        &mut self,
        mut input: &[u8],
        mut deliver: impl FnMut(Received<'_>),
    ) -> Result<bool, LinkError> {
        loop {
            let outcome = self.connection.process_new_packets();
            if outcome.is_ok() && !self.announced && !self.connection.is_handshaking() {
                self.announced = true;
                deliver(Received::Established(self.security()));
            }
            let mut reader = self.connection.reader();
            while self.announced
                && let Ok(chunk @ [_, ..]) = reader.fill_buf()
            {
                let length = chunk.len();
                deliver(Received::Plaintext(chunk));
                reader.consume(length);
            }
            let ended = outcome
                .map_err(|error| self.explain(&error))?
                .peer_has_closed();
            if ended || input.is_empty() {
                return Ok(ended);
            }
            self.connection
                .read_tls(&mut input)
                .map_err(|error| self.explain(&general(error)))?;
        }
    }

    /// Keeps `bytes` for the next flush, and returns how much was waiting before. Unless they
    /// are too many for one record, no record ends inside them.
    pub(super) fn queue(&mut self, bytes: Vec<u8>) -> usize {
        let before = self.sealed + self.unsent.len();
        if self.unsent.is_empty() {
            self.unsent = bytes;
        } else if self.unsent.len() + bytes.len() <= RECORD_BYTES {
            self.unsent.extend_from_slice(&bytes);
        } else {
            let _unlimited = self.connection.writer().write_all(&self.unsent);
            (self.sealed, self.unsent) = (before, bytes);
        }
        before
    }

    /// Returns all that there is to write, with `close_notify` at the end if this is the `last`.
    pub(super) fn flush(&mut self, last: bool) -> Vec<u8> {
        // The plaintext's buffer takes the records, which saves an allocation for each write.
        let mut buffer = std::mem::take(&mut self.unsent);
        let _unlimited = self.connection.writer().write_all(&buffer);
        buffer.clear();
        buffer.reserve(std::mem::take(&mut self.sealed));
        if last {
            self.connection.send_close_notify();
        }
        while self.connection.wants_write() && self.connection.write_tls(&mut buffer).is_ok() {}
        buffer
    }

    fn security(&self) -> Security {
        let chain = self.connection.peer_certificates().unwrap_or_default();
        let (served, proved) = match &self.side {
            Side::Client { .. } => (chain.first(), Vec::new()),
            Side::Server { identity, judge } => (
                identity
                    .as_ref()
                    .and_then(|identity| identity.0.cert.first()),
                match (judge, chain.first()) {
                    (Some(judge), _) => judge.proved(),
                    (None, Some(leaf)) => identities(leaf, false),
                    (None, None) => Vec::new(),
                },
            ),
        };
        let end_point = served.and_then(|leaf| Certificate::read(leaf)?.end_point_hash());
        let mut bindings =
            ChannelBindings::default().with_tls_server_end_point(end_point.unwrap_or_default());
        let is_modern = self.connection.protocol_version() == Some(ProtocolVersion::TLSv1_3);
        if is_modern
            && let Ok(key) =
                self.connection
                    .export_keying_material([0; 32], EXPORTER_LABEL, Some(&[]))
        {
            bindings = bindings.with_tls_exporter(key);
        }
        Security::tls(if is_modern { "TLS 1.3" } else { "TLS 1.2" })
            .with_resumed(self.connection.handshake_kind() == Some(HandshakeKind::Resumed))
            .with_bindings(bindings)
            .with_peer_certificates(chain.iter().map(|der| der.to_vec()).collect())
            .with_peer_identities(proved)
    }

    fn explain(&self, error: &Error) -> LinkError {
        match &self.side {
            Side::Client { name } => explain(error, name),
            Side::Server { .. } => explain(error, CLIENT),
        }
    }
}

fn general(error: impl ToString) -> Error {
    Error::General(error.to_string())
}

const CLIENT: &str = "the peer";
/// RFC 9266, section 2.
const EXPORTER_LABEL: &[u8] = b"EXPORTER-Channel-Binding";
