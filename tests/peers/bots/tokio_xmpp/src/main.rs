//! An echo bot on tokio-xmpp, for `tercet conform-client`: `tokio-xmpp-bot JID HOST:PORT`

use std::env;
use std::error::Error;

use futures::StreamExt;
use tokio_xmpp::connect::DnsConfig;
use tokio_xmpp::jid::Jid;
use tokio_xmpp::parsers::message::{Message, MessageType};
use tokio_xmpp::parsers::presence::Presence;
use tokio_xmpp::xmlstream::Timeouts;
use tokio_xmpp::{Client, Event, Stanza};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let jid = Jid::new(&env::args().nth(1).ok_or("give an address")?)?;
    let server = DnsConfig::addr(&env::args().nth(2).ok_or("give HOST:PORT")?);
    let password = env::var("TERCET_PASSWORD")?;
    let mut client = Client::new_starttls(jid, password, server, Timeouts::default());
    while let Some(event) = client.next().await {
        let stanza = match event {
            Event::Online { resumed: false, .. } => Presence::available().into(),
            Event::Stanza(Stanza::Message(it))
                if it.type_ == MessageType::Chat && !it.bodies.is_empty() =>
            {
                let mut reply = Message::chat(it.from);
                reply.bodies = it.bodies;
                reply.into()
            }
            _ => continue,
        };
        client.send_stanza(stanza).await?;
    }
    Ok(())
}
