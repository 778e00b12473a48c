//! An encrypted chat in the terminal, with a history that survives restarts.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet-store --features timeline --example chat -- ADDRESS PEER DIRECTORY [SERVER_URL]`

use std::error::Error;
use std::{env, io, path::Path, thread};

use tercet::timeline::{self, Amend, Configure, Entry, Load, MarkRead, Timeline};
use tercet::timeline::{Search, SendMessage, Subscribe};
use tercet::{Address, Event, client::Config, dispatch::path, omemo::Omemo};
use tercet_std::{Client, Options};
use tercet_store::{SqliteOmemoStore, SqliteTimelineStore};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [account, peer, directory, server @ ..] = &arguments[..] else {
        return Err("give your address, a peer's and a directory".into());
    };
    let (peer, directory) = (Address::new(peer)?, Path::new(directory));
    let keys = SqliteOmemoStore::open(directory.join("omemo.db"))?;
    let history = SqliteTimelineStore::open(directory.join("timeline.db"))?;
    let mut config = Config::new(Address::new(account)?, env::var("TERCET_PASSWORD")?)
        .with_extension(Omemo::new(keys, "chat"))
        .with_timeline(Timeline::new(history));
    if let Some(url) = server.first() {
        config = config.with_server(url.parse()?);
    }
    // None of this waits for the network.
    let client = Client::spawn(config, Options::new());
    client.run(Configure::new(&peer).with_encryption(true))?;
    client.run(Subscribe::entries(Load::last(&peer).with_limit(20)))?;

    let events = client.clone();
    thread::spawn(move || show(&events));
    for line in io::stdin().lines() {
        if let Err(error) = obey(&client, &peer, &line?) {
            eprintln!("{error}");
        }
    }
    client.close();
    Ok(())
}

fn show(client: &Client) {
    let mut screen = Vec::new();
    for event in client.events() {
        match (&event, event.get(), event.get()) {
            (_, Some(timeline::Event::Entries { changes, .. }), _) => {
                changes.iter().for_each(|change| change.apply(&mut screen));
                println!("----");
                screen.iter().for_each(print);
            }
            (_, Some(timeline::Event::Failed(error)), _) => eprintln!("{error}"),
            (_, _, Some(path::Event::StoreFailed(error))) => eprintln!("{error}"),
            (Event::Lost(error) | Event::GaveUp(error), ..) => eprintln!("{error}"),
            _ => {}
        }
    }
}

fn print(entry: &Entry) {
    // Escaped, so that nobody's text can drive the terminal.
    let text = entry.text().unwrap_or("(no text)").escape_debug();
    let (state, protection) = (entry.state(), entry.protection());
    println!("[{state:?}, {protection:?}] {}: {text}", entry.sender());
}

fn obey(client: &Client, peer: &Address, line: &str) -> Result<(), Box<dyn Error>> {
    let page = client.run(Load::last(peer).with_archive(false))?;
    let own = page.entries().iter().rfind(|entry| entry.is_own());
    let own = own.ok_or("you have said nothing yet");
    match line.split_once(' ').unwrap_or((line, "")) {
        ("/edit", text) => drop(client.run(Amend::edit(own?, text))?),
        ("/retract", _) => drop(client.run(Amend::retract(own?))?),
        ("/search", words) => client.run(Search::new(words))?.iter().for_each(print),
        _ => drop(client.run(SendMessage::text(peer, line))?),
    }
    Ok(client.run(MarkRead::all(peer))?)
}
