use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tercet::client::{self, Info};
use tercet::net::{Endpoint, Service, Transport};
use tercet::server::{self, Domain, MemoryUsers};
use tercet::transport::{Identity, Roots, TlsConfig};
use tercet::{Address, Event, Message, Rng};
use tercet_tokio::{Server, random_seed};

use crate::logging;
use crate::terminal::{Colour, Palette, print, say};

/// Watch two clients talk through the embedded server, with no set-up
///
/// The server listens on loopback with a throw-away certificate. One client runs on tokio and the
/// other on blocking sockets. Nothing is written to disk.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet demo
  tercet demo --trace    shows the XML too")]
pub(crate) struct Args {
    #[arg(from_global)]
    trace: bool,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let mut rng = Rng::from_seed(random_seed());
    let password = rng.token();
    let users = MemoryUsers::new(rng.fork())
        .with_user("ada", password.as_str())?
        .with_user("bo", password.as_str())?;
    let (server, endpoint, tls) = start_server(users)?;
    say!("A server for {DOMAIN} listens on {endpoint}, with a throw-away certificate.")?;

    let config = |user| -> Result<_> {
        let address = Address::from_parts(Some(user), DOMAIN, Some("demo"))?;
        let config = client::Config::new(address, password.as_str()).with_server(endpoint.clone());
        Ok(match args.trace {
            true => config.with_observer(logging::trace),
            false => config,
        })
    };
    let options = tercet_tokio::Options::new().with_tls(tls.clone());
    let ada = tercet_tokio::Client::connect(config("ada")?, options).await?;
    introduce("tokio", ada.info())?;
    let bo = tercet_std::Client::connect(config("bo")?, tercet_std::Options::new().with_tls(tls))?;
    introduce("blocking std", bo.info())?;
    say!("")?;

    let to = bo.address();
    let answering = tokio::task::spawn_blocking(move || answer(&bo));
    let asked = tokio::time::timeout(PATIENCE, ask(&ada, &to)).await;
    asked.context("the conversation stalled")??;
    answering.await??;
    ada.close().await;
    server.close().await;

    say!("")?;
    say!("The server confirmed every message. To use an account of your own:")?;
    Ok(say!(
        "  tercet send FRIEND@example.org Hello --jid YOU@example.org"
    )?)
}

/// Gives the server, where it listens, and the settings that trust it.
fn start_server(users: MemoryUsers) -> Result<(Server, Endpoint, TlsConfig)> {
    let made = rcgen::generate_simple_self_signed([DOMAIN.to_owned()])?;
    let certificate = made.cert.pem();
    let identity = Identity::from_pem(&certificate, made.signing_key.serialize_pem())?;
    let trust = TlsConfig::new().with_roots(Roots::from_pem(&certificate)?);

    let config = server::Config::new(Domain::new(DOMAIN, Arc::new(users))?);
    let tls = trust.clone().with_server_identity(identity);
    let server = Server::spawn(config, tercet_tokio::Options::new().with_tls(tls));
    let address = server
        .listen(
            (Ipv4Addr::LOCALHOST, 0).into(),
            Service::Client,
            Transport::StartTls,
        )
        .context("cannot listen on loopback")?;
    Ok((server, format!("xmpp://{address}").parse()?, trust))
}

fn introduce(adapter: &str, info: Option<Info>) -> Result<()> {
    let info = info.context("the client did not log in")?;
    Ok(say!(
        "{} logged in from {adapter}, over {} with {}.",
        info.address().bare_str(),
        info.security().tls_version().unwrap_or("plaintext"),
        info.mechanism().unwrap_or("no mechanism"),
    )?)
}

/// The tokio side.
async fn ask(client: &tercet_tokio::Client, to: &Address) -> Result<()> {
    for (question, _) in CONVERSATION {
        client.send(Message::chat(to, question)).await?.await?;
        loop {
            match client.recv().await {
                Some(Event::Message(reply)) => break show(Colour::Green, &reply)?,
                Some(_) => {}
                None => bail!("the tokio client lost its connection"),
            }
        }
    }
    Ok(())
}

/// The blocking side.
fn answer(client: &tercet_std::Client) -> Result<()> {
    for (_, answer) in CONVERSATION {
        let question = loop {
            if let Event::Message(question) = client.recv_timeout(PATIENCE)? {
                break question;
            }
        };
        show(Colour::Cyan, &question)?;
        client.send(question.reply(answer))?.wait()?;
    }
    Ok(())
}

/// Prints a message as it arrived.
fn show(colour: Colour, message: &Message) -> Result<()> {
    let [from, to] = [message.sender(), message.recipient()]
        .map(|address| address.and_then(Address::local).unwrap_or(DOMAIN));
    let body = message.body().unwrap_or_default();
    let line = format_args!("{from:>5} -> {to:<3}  {body}");
    Ok(print(
        Palette::of(&io::stdout()).paint(colour, line) + "\n",
    )?)
}

const DOMAIN: &str = "localhost";
const PATIENCE: Duration = Duration::from_secs(30);
const CONVERSATION: [(&str, &str); 3] = [
    ("Hello, Bo. What is a tercet?", "A stanza of three lines."),
    (
        "And XMPP has three kinds of stanza?",
        "<message/>, <presence/> & <iq/>.",
    ),
    (
        "Does any text get through? Grüße, 你好 👋",
        "All of it. Goodbye, Ada.",
    ),
];
