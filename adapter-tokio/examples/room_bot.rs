//! Stays in a room, greets those who come, and answers `!who` and `!echo TEXT`.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet-tokio --example room_bot -- ADDRESS ROOM [SERVER_URL]`

use std::env;

use tercet::client::Config;
use tercet::ext::muc;
use tercet::stanza::MessageKind;
use tercet::{Address, BareAddress, Event};
use tercet_tokio::{Client, Options};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: Address = env::args().nth(1).ok_or("give an address")?.parse()?;
    let room: BareAddress = env::args().nth(2).ok_or("give a room")?.parse()?;
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;
    let mut config = Config::new(address, password);
    if let Some(url) = env::args().nth(3) {
        config = config.with_server(url.parse()?);
    }

    let client = Client::connect(config, Options::new()).await?;
    // Once is enough: after a reconnect, the client goes back by itself.
    client.run(muc::Join::new(&room, "bot")).await?;
    println!("joined {room}");

    while let Some(event) = client.recv().await {
        let answer = match (&event, event.get()) {
            (_, Some(muc::Event::Arrived(occupant))) => format!("Welcome, {}", occupant.nickname()),
            // Neither the history nor our own words arrive as plain messages.
            (Event::Message(message), _) if message.kind() == MessageKind::GroupChat => {
                let is_here = message.sender().is_some_and(|it| it.to_bare() == room);
                match message.body().filter(|_| is_here) {
                    Some("!who") => who(&client, &room).await?,
                    Some(text) if text.starts_with("!echo ") => text["!echo ".len()..].into(),
                    _ => continue,
                }
            }
            (_, Some(muc::Event::Left { departure, .. })) => {
                println!("out of the room: {:?}", departure.cause());
                break;
            }
            (Event::GaveUp(error), _) => return Err(error.clone().into()),
            _ => continue,
        };
        // Waiting here for the room's answer would hold up the events in a busy room.
        let (client, post) = (client.clone(), muc::Post::new(&room, answer));
        tokio::spawn(async move {
            if let Err(error) = client.run(post).await {
                eprintln!("cannot answer: {error}");
            }
        });
    }
    client.close().await;
    Ok(())
}

async fn who(client: &Client, room: &BareAddress) -> Result<String, tercet::Error> {
    let room = client.run(muc::Lookup::new(room)).await?;
    let occupants = room.iter().flat_map(muc::Room::occupants);
    Ok(Vec::from_iter(occupants.map(muc::Occupant::nickname)).join(", "))
}
