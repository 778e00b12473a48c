//! The far end of a measured connection: a blocking stream on which the harness writes the XML.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::linux::net::TcpStreamExt;
use std::path::Path;
use std::sync::Arc;

use tercet::xml::{Element, Item, Limits, Parser};
use tercet_tests::streams::Stream;
use tercet_tests::{PATIENCE, certs};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ClientConfig, Connection, RootCertStore, ServerConfig};

use crate::websocket;

pub struct Wire {
    socket: TcpStream,
    tls: Option<Connection>,
    parser: Parser,
    items: VecDeque<Item>,
    /// On a WebSocket, the start of a frame.
    unframed: Option<Vec<u8>>,
}

impl Wire {
    pub fn new(socket: TcpStream) -> Self {
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Self {
            socket,
            tls: None,
            parser: Parser::new(Limits::default()),
            items: VecDeque::new(),
            unframed: None,
        }
    }

    /// Dials a server's port for direct TLS, and sends `header` without waiting.
    pub fn connect(port: u16, tls: &Arc<ClientConfig>, header: &str) -> Self {
        let mut wire = Self::new(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap());
        let name = "localhost".try_into().unwrap();
        wire.start_tls(rustls::ClientConnection::new(tls.clone(), name).unwrap());
        wire.send(header);
        wire
    }

    /// Begins a handshake without waiting for it. What is sent meanwhile follows it.
    pub fn start_tls(&mut self, tls: impl Into<Connection>) {
        self.tls.insert(tls.into()).set_buffer_limit(None);
        self.restart();
        self.flush();
    }

    /// Takes a client's TLS handshake for `localhost`, and its WebSocket handshake.
    pub fn accept_websocket(&mut self) {
        self.start_tls(rustls::ServerConnection::new(server_tls("localhost")).unwrap());
        let mut request = Vec::new();
        while !request.ends_with(b"\r\n\r\n") {
            request.extend(self.read_bytes());
        }
        self.send(&websocket::acceptance(str::from_utf8(&request).unwrap()));
        self.unframed = Some(Vec::new());
    }

    /// Expects a new stream header.
    pub fn restart(&mut self) {
        self.parser = Parser::new(Limits::default());
    }

    pub fn send(&mut self, xml: &str) {
        let frames = self.unframed.is_some().then(|| websocket::frames(xml));
        let bytes = frames.as_deref().unwrap_or(xml.as_bytes());
        match &mut self.tls {
            Some(tls) => tls.writer().write_all(bytes).unwrap(),
            None => self.socket.write_all(bytes).unwrap(),
        }
        self.flush();
    }

    pub fn item(&mut self) -> Item {
        loop {
            match self.items.pop_front() {
                Some(item) => return item,
                None => self.read(),
            }
        }
    }

    pub fn element(&mut self) -> Element {
        loop {
            if let Item::Element(element) = self.item() {
                return element;
            }
        }
    }

    #[track_caller]
    pub fn expect(&mut self, name: &str) -> Element {
        let element = self.element();
        assert_eq!(element.name(), name, "unexpected {element}");
        element
    }

    fn read(&mut self) {
        let bytes = self.read_bytes();
        if let Some(unframed) = &mut self.unframed {
            unframed.extend(bytes);
            return self.items.extend(std::iter::from_fn(|| {
                websocket::take(unframed).map(Item::Element)
            }));
        }
        let mut rest = &bytes[..];
        while let Some(item) = self.parser.parse(&mut rest).unwrap() {
            self.items.push_back(item);
        }
    }

    fn read_bytes(&mut self) -> Vec<u8> {
        // Otherwise a peer that leaves Nagle's algorithm on waits 40 ms for our acknowledgement.
        self.socket.set_quickack(true).unwrap();
        let mut bytes = Vec::new();
        let length = match &mut self.tls {
            Some(tls) => {
                let length = tls.read_tls(&mut self.socket).expect("the peer is silent");
                let state = tls.process_new_packets().unwrap();
                bytes.resize(state.plaintext_bytes_to_read(), 0);
                tls.reader().read_exact(&mut bytes).unwrap();
                length
            }
            None => {
                bytes.resize(4096, 0);
                let length = self.socket.read(&mut bytes).expect("the peer is silent");
                bytes.truncate(length);
                length
            }
        };
        assert!(length > 0, "the peer has closed the connection");
        self.flush();
        bytes
    }

    fn flush(&mut self) {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut self.socket).unwrap();
        }
    }
}

/// A client's stream header.
pub fn header(domain: &str) -> String {
    format!(
        "<stream:stream xmlns='{CLIENT}' to='{domain}' version='1.0' \
         xmlns:stream='http://etherx.jabber.org/streams'>"
    )
}

/// The first `count` messages of the `chat` stream that have a body.
pub fn chats(count: usize) -> Vec<Element> {
    let stream = Stream::chat(count * 1024);
    let with_body = stream.stanzas.iter().filter(|it| it.contains("<body>"));
    let parse = |xml: &String| Element::parse_in(xml, CLIENT).unwrap();
    with_body.take(count).map(parse).collect()
}

/// As it stands in a stream, with no declaration of the stream's namespace.
pub fn spell(stanza: &Element) -> String {
    let mut bytes = Vec::new();
    stanza.write(&mut bytes, CLIENT).unwrap();
    String::from_utf8(bytes).unwrap()
}

pub fn client_tls(ca_file: &Path) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    let authority = CertificateDer::from_pem_file(ca_file).unwrap();
    roots.add(authority).unwrap();
    let builder = ClientConfig::builder_with_provider(ring())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots);
    let mut config = builder.with_no_client_auth();
    config.resumption = rustls::client::Resumption::disabled();
    Arc::new(config)
}

pub fn server_tls(domain: &str) -> Arc<ServerConfig> {
    let files = certs::Identity::for_domains(&[domain]);
    let chain = vec![CertificateDer::from_pem_file(files.cert_file).unwrap()];
    let key = PrivateKeyDer::from_pem_file(files.key_file).unwrap();
    let builder = ServerConfig::builder_with_provider(ring())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    Arc::new(builder.with_single_cert(chain, key).unwrap())
}

/// The provider that Tercet uses, so that the ciphers cost both sides the same. Like most clients, it
/// tries X25519 first and offers the others.
#[allow(deprecated)]
fn ring() -> Arc<rustls::crypto::CryptoProvider> {
    use rustls::crypto::ring::{default_provider, kx_group};

    let mut provider = default_provider();
    provider.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    Arc::new(provider)
}

pub const CLIENT: &str = "jabber:client";
pub const SASL: &str = "urn:ietf:params:xml:ns:xmpp-sasl";
pub const BIND: &str = "urn:ietf:params:xml:ns:xmpp-bind";
