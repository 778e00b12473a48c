//! A protocol of one's own: a payload, an operation, an extension and an event.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet-std --example own_extension -- ADDRESS [SERVER_URL]`

use std::env;

use tercet::client::Config;
use tercet::dispatch::{Answer, Context, Error, Extension, Operation, Session};
use tercet::stanza::{IqKind, Payload, PayloadError, Read, StanzaError};
use tercet::xml::{Element, ElementRef};
use tercet::{Address, Iq};
use tercet_std::{Client, Options};

const NS: &str = "urn:example:dice";

/// The payload of a result, and also the event that says what we rolled for someone.
#[derive(Clone, Copy, Debug)]
struct Eyes(u64);

impl Payload for Eyes {
    const NAME: &str = "roll";
    const NS: &str = NS;

    fn read(roll: ElementRef<'_>) -> Result<Self, PayloadError> {
        roll.required("eyes").map(Self)
    }
}

impl From<Eyes> for Element {
    fn from(Eyes(eyes): Eyes) -> Self {
        Self::new("roll", NS).with_attr("eyes", eyes.to_string())
    }
}

/// Asks a device to roll a die.
struct Roll(Address);

impl Operation for Roll {
    type Output = Eyes;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Eyes, Error> {
        let request = Iq::new_get(Element::new("roll", NS)).with_recipient(self.0);
        Ok(session.request(request).await?.require()?)
    }
}

/// Rolls for whoever asks.
struct Dice;

impl Extension for Dice {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        if request.asks(IqKind::Get, "roll", NS).is_none() {
            return Ok(Answer::Unhandled);
        }
        let eyes = Eyes(cx.rng().below(6) + 1);
        cx.emit(eyes);
        Ok(Answer::result(eyes))
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: Address = env::args().nth(1).ok_or("give an address")?.parse()?;
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;
    let mut config = Config::new(address, password).with_extension(Dice);
    if let Some(url) = env::args().nth(2) {
        config = config.with_server(url.parse()?);
    }

    let client = Client::connect(config, Options::new())?;
    println!("we were told {:?}", client.run(Roll(client.address()))?);
    let mut events = client.events();
    println!(
        "we rolled {:?}",
        events.find_map(|event| event.get::<Eyes>().copied())
    );
    Ok(())
}
