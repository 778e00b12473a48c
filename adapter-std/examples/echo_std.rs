//! Answers each chat message with its own text.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet-std --example echo_std -- ADDRESS [SERVER_URL]`

use std::env;

use tercet::client::Config;
use tercet::stanza::MessageKind;
use tercet::{Address, Event, Presence};
use tercet_std::{Client, Options};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: Address = env::args().nth(1).ok_or("give an address")?.parse()?;
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;
    let mut config = Config::new(address, password);
    if let Some(url) = env::args().nth(2) {
        config = config.with_server(url.parse()?);
    }

    let client = Client::connect(config, Options::new())?;
    for event in client.events() {
        match event {
            Event::Online(address) => {
                client.send(Presence::available())?;
                println!("online as {address}");
            }
            Event::Message(message) if message.kind() == MessageKind::Chat => {
                if let Some(body) = message.body() {
                    client.send(message.reply(body))?;
                }
            }
            Event::GaveUp(error) => return Err(error.into()),
            _ => {}
        }
    }
    Ok(())
}
