//! A bot with ad-hoc commands: anyone may order tea, and only its own account may count the cups.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet-std --example command_bot -- ADDRESS [SERVER_URL]`

use std::env;
use std::sync::{Arc, Mutex};

use tercet::client::Config;
use tercet::ext::Audience;
use tercet::ext::commands::{Call, Command, Commands, NoteKind, Stage};
use tercet::ext::forms::{Field, FieldKind, Form, FormKind};
use tercet::stanza::StanzaError;
use tercet::{Address, Event, Presence};
use tercet_std::{Client, Options};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: Address = env::args().nth(1).ok_or("give an address")?.parse()?;
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;
    let mut config = Config::new(address, password).with_extension(commands());
    if let Some(url) = env::args().nth(2) {
        config = config.with_server(url.parse()?);
    }

    let client = Client::connect(config, Options::new())?;
    for event in client.events() {
        match event {
            Event::Online(address) => {
                client.send(Presence::available())?;
                println!("taking orders at {address}");
            }
            Event::GaveUp(error) => return Err(error.into()),
            _ => {}
        }
    }
    Ok(())
}

fn commands() -> Commands {
    let cups = Arc::new(Mutex::new(0));
    let served = cups.clone();
    let tea = Command::new("tea", "Order tea", move |call| order(call, &cups));
    let total = Command::new("total", "Count the cups", move |_| {
        let count = served.lock().unwrap();
        Ok(Stage::completed().with_note(NoteKind::Info, format!("{count} cups so far")))
    });
    Commands::new([tea.with_audience(Audience::everyone()), total])
}

/// Each call has the answers so far, already checked against their forms.
fn order(call: &Call, total: &Mutex<u64>) -> Result<Stage, StanzaError> {
    let ask = |field: Field| Form::new(FormKind::Form).with_field(field.with_required(true));
    Ok(match call.answers() {
        [] => {
            let leaves = [("sencha", "Green"), ("assam", "Black")];
            Stage::ask(ask(
                Field::new("leaf", FieldKind::ListSingle).with_choices(leaves)
            ))
        }
        [_] => Stage::ask_last(ask(Field::new("cups", FieldKind::TextSingle).with_value(1))),
        [first, second, ..] => {
            let leaf = first.value("leaf").unwrap_or_default();
            let cups: u8 = second.parse("cups")?.unwrap_or_default();
            *total.lock().unwrap() += u64::from(cups);
            Stage::completed().with_note(NoteKind::Info, format!("{cups} of {leaf}, coming up"))
        }
    })
}
