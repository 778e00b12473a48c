//! The measured programs that are written in Rust. The harness starts itself again for each, so
//! that the process's CPU time and memory are theirs alone.

use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::{env, fs};

use futures::StreamExt;
use sasl::common::ChannelBinding;
use tercet::net::{Service, Transport};
use tercet::server::{Config, Domain, MemoryUsers};
use tercet::transport::{Identity, TlsConfig};
use tercet::{Address, Event, Presence, Rng};
use tercet_tests::Account;
use tercet_tests::streams::HEADER;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufStream};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_xmpp::connect::ServerConnector;
use tokio_xmpp::jid::Jid;
use tokio_xmpp::parsers::{message, presence};
use tokio_xmpp::xmlstream::{PendingFeaturesRecv, StreamHeader, Timeouts, initiate_stream};

use crate::{bare_echo, servers, timeline, transfer, wire};

pub const FLAG: &str = "--role";

pub fn command(role: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([FLAG, role]);
    command
}

pub fn play(role: &str, arguments: &[String]) {
    let account = || {
        let [address, password, port, ca_file] = arguments else {
            panic!("expected ADDRESS PASSWORD PORT CA_FILE");
        };
        let address = Address::new(address).unwrap();
        let port = port.parse().unwrap();
        Account::new(address.bare_str(), password, port, Path::new(ca_file))
    };
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().build().unwrap();
    match role {
        "echo-bare" => bare_echo::run(account().endpoint().port(), account().ca_file()),
        "echo-std" => echo_on_std(&account()),
        "echo-tokio" => runtime.block_on(echo_on_tokio(account())),
        "echo-tokio-xmpp" => runtime.block_on(echo_on_tokio_xmpp(account())),
        "timeline" => timeline::use_memory(arguments[0].as_ref(), arguments[1].parse().unwrap()),
        "transfer" => transfer::measure(&arguments[0], arguments[1].parse().unwrap()),
        "server" => runtime.block_on(serve(&arguments[0], &arguments[1])),
        _ => panic!("there is no role {role}"),
    }
}

fn echo_on_std(account: &Account) {
    let client = account.connect_std();
    client.send(Presence::available()).unwrap();
    while let Some(event) = client.recv() {
        if let Event::Message(message) = event
            && let Some(body) = message.body()
        {
            client.send(message.reply(body)).unwrap();
        }
    }
}

async fn echo_on_tokio(account: Account) {
    let client = account.connect_tokio().await;
    client.send(Presence::available()).await.unwrap();
    while let Some(event) = client.recv().await {
        if let Event::Message(message) = event
            && let Some(body) = message.body()
        {
            client.send(message.reply(body)).await.unwrap();
        }
    }
}

async fn echo_on_tokio_xmpp(account: Account) {
    let jid = Jid::new(account.address().as_str()).unwrap();
    let (password, timeouts) = (account.password().to_owned(), Timeouts::default());
    let mut client =
        tokio_xmpp::Client::new_with_connector(jid, password, Connector(account), timeouts);
    while let Some(event) = client.next().await {
        let stanza = match event {
            tokio_xmpp::Event::Online { .. } => presence::Presence::available().into(),
            tokio_xmpp::Event::Stanza(tokio_xmpp::Stanza::Message(received)) => {
                let mut reply = message::Message::chat(received.from);
                reply.bodies = received.bodies;
                reply.into()
            }
            _ => continue,
        };
        client.send_stanza(stanza).await.unwrap();
    }
}

/// Gives tokio-xmpp the stream type that its own connector would, but trusts our authority and
/// needs no resolver.
#[derive(Clone, Debug)]
struct Connector(Account);

impl ServerConnector for Connector {
    type Stream = BufStream<TlsStream<TcpStream>>;

    async fn connect(
        &self,
        jid: &Jid,
        ns: &'static str,
        timeouts: Timeouts,
    ) -> Result<(PendingFeaturesRecv<Self::Stream>, ChannelBinding), tokio_xmpp::Error> {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, self.0.endpoint().port())).await?;
        let mut plain = BufStream::new(socket);
        let request = format!("{HEADER}<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>");
        plain.write_all(request.as_bytes()).await?;
        plain.flush().await?;
        let mut tag = Vec::new();
        while !tag.starts_with(b"<proceed") {
            tag.clear();
            assert!(plain.read_until(b'>', &mut tag).await? > 0);
        }
        let domain = jid.domain().as_str();
        let tls = TlsConnector::from(wire::client_tls(self.0.ca_file()));
        let name = domain.to_owned().try_into().unwrap();
        let stream = BufStream::new(tls.connect(name, plain.into_inner()).await?);
        let header = StreamHeader {
            to: Some(domain.into()),
            from: None,
            id: None,
        };
        let pending = initiate_stream(stream, ns, header, timeouts).await?;
        Ok((pending, ChannelBinding::None))
    }
}

/// Prints the port on which it takes direct TLS.
async fn serve(cert_file: &str, key_file: &str) {
    let [chain, key] = [cert_file, key_file].map(|file| fs::read(file).unwrap());
    let tls = TlsConfig::new().with_server_identity(Identity::from_pem(chain, key).unwrap());
    let users = Arc::new(MemoryUsers::new(Rng::from_seed([5; 32])));
    let domain = Domain::new(servers::DOMAIN, users).unwrap();
    let config = Config::new(domain.with_anonymous_login(true)).with_keepalive(servers::IDLE);
    let server = tercet_tokio::Server::spawn(config, tercet_tokio::Options::new().with_tls(tls));
    let any = (Ipv4Addr::LOCALHOST, 0).into();
    let address = server.listen(any, Service::Client, Transport::DirectTls);
    println!("{}", address.unwrap().port());
    while server.recv().await.is_some() {}
}
