mod files;
mod stored;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tercet::ext::date::Timestamp;
use tercet::ext::delay::Delay;
use tercet::ext::{muc, transfer};
use tercet::omemo::{self, Decrypted, Undecryptable};
use tercet::xml::Element;
use tercet::{Address, Event, Message};
use tercet_tokio::Client;

use self::stored::Stored;
use crate::interrupt::Interrupt;
use crate::options::Options;
use crate::terminal::{self, note, say};
use crate::{connect, history, json, room};

/// Print the messages that arrive
///
/// It announces presence, so the messages that were stored for you come first. The server is told
/// that a message arrived only once it is printed, and keeps the others for next time. Broken
/// connections are mended for as long as it runs.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet listen --jid bo@example.org
  tercet listen --jid bo@example.org --room ops@rooms.example.org
  tercet listen --jid bo@example.org/laptop --accept-files inbox --accept-from ada@example.org
  tercet listen --jid bo@example.org --json --count 1 | jq -r '.body // empty'")]
pub(crate) struct Args {
    /// Print every stanza and each login as JSON, an object a line
    #[arg(long)]
    json: bool,

    /// Stop after this many messages with a body, or files
    #[arg(long, value_name = "N")]
    count: Option<u64>,

    /// Also join this room, without its history; may be repeated. A room's password comes from
    /// TERCET_ROOM_PASSWORD
    #[arg(long, value_name = "ROOM", value_parser = crate::options::account)]
    room: Vec<Address>,

    #[command(flatten)]
    entry: room::Entry,

    /// Decrypt messages, and say of each whether it was encrypted and how far its key is trusted.
    /// The keys are in the data directory
    #[arg(long)]
    omemo: bool,

    /// Also record the messages in the data directory, for `tercet history`
    #[arg(long)]
    history: bool,

    #[command(flatten)]
    files: files::Args,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let takes_files = args.files.check()?;
    let mut config = args.options.config()?.with_manual_acknowledgement(true);
    if takes_files {
        config = config.with_extension(transfer::Transfers::new());
    }
    if !args.room.is_empty() {
        config = config.with_extension(muc::Rooms::new());
    }
    if args.omemo {
        config = crate::omemo::install(config, &args.options)?;
    }
    if args.history {
        config = history::install(config, &args.options).await?;
    }
    let listening = async |client: &Client| {
        let interrupt = Interrupt::catch()?;
        tokio::spawn(leave_if_stuck(client.clone(), interrupt.clone()));
        tokio::select! {
            biased;
            () = interrupt.wait() => Ok(()),
            result = listen(client, &args) => result,
        }
    };
    args.options.session(config, listening).await
}

async fn listen(client: &Client, args: &Args) -> Result<()> {
    if args.omemo {
        crate::omemo::announce(client).await?;
    }
    for room in &args.room {
        room::join(client, room, &args.entry).await?;
    }
    let mut stored = Stored::new(client, args.options.timeout);
    let mut wanted = args.count.unwrap_or(u64::MAX);
    let mut arrivals = files::Arrivals::default();
    while wanted > 0 {
        let event = tokio::select! {
            biased;
            Some(arrival) = arrivals.next() => {
                wanted -= u64::from(arrival.show(args)?);
                continue;
            }
            event = client.recv() => event.context("the connection is closed")?,
            () = std::future::ready(()), if stored.has_work() => {
                stored.fetch(wanted).await;
                continue;
            }
        };
        if let Some(news) = connect::news(&event) {
            note!("tercet: {news}");
        }
        if let Some(transfer::Event::Offered(offer)) = event.get() {
            arrivals.consider(client, &args.files, offer);
        }
        room::ensure_in(&event)?;
        history::ensure_stored(&event)?;
        let element = match &event {
            Event::Online(address) => {
                stored.begin_session().await;
                show_login(args, address)?;
                None
            }
            Event::GaveUp(error) => return Err(args.options.explain(error.clone())),
            Event::Message(message) => Some(message.element()),
            Event::Presence(presence) => Some(presence.element()),
            Event::Iq(iq) => Some(iq.element()),
            Event::Invalid(invalid) => Some(invalid.element()),
            Event::Element(element) => Some(element),
            _ => event.get().and_then(stanza_in_room),
        };
        if let Some(element) = element {
            show(args, element, None)?;
            wanted -= u64::from(json::body(element).is_some());
        }
        match (&event, event.get()) {
            (Event::Message(message), _) | (_, Some(omemo::Event::Absorbed(message))) => {
                stored.note_printed(message);
            }
            (_, Some(omemo::Event::Message(decrypted))) => {
                show(args, decrypted.message().element(), Some(decrypted))?;
                wanted -= u64::from(decrypted.message().body().is_some());
                stored.note_printed(decrypted.unprotected());
            }
            (_, Some(omemo::Event::Undecryptable(failed))) => {
                // The server keeps it, for when the store works again.
                ensure!(
                    !matches!(failed.error(), omemo::Error::Store(_)),
                    "cannot use the keys"
                );
                show_undecryptable(args, failed)?;
                stored.note_printed(failed.unprotected());
            }
            _ => {}
        }
        client.acknowledge();
    }
    Ok(())
}

/// The stanza behind a room's news. The only history is what a broken connection made us miss.
fn stanza_in_room(event: &muc::Event) -> Option<&Element> {
    use muc::Event::{Arrived, Changed, Departed, History, Reflected, Renamed};

    match event {
        History { message, .. } | Reflected { message, .. } => Some(message.element()),
        Arrived(occupant)
        | Changed { occupant, .. }
        | Renamed { occupant, .. }
        | Departed { occupant, .. } => Some(occupant.presence().element()),
        _ => None,
    }
}

fn show_login(args: &Args, address: &Address) -> Result<()> {
    if args.json {
        let address = json!(address.as_str());
        json::say(format_args!(r#"{{"kind":"online","jid":{address}}}"#))?;
    } else {
        note!("tercet: listening as {address}");
    }
    Ok(())
}

/// A body beside the encryption is a notice or a forgery, so it is left out.
fn show_undecryptable(args: &Args, failed: &Undecryptable) -> Result<()> {
    if args.json {
        let (mut message, mut line) = (failed.unprotected().clone(), Vec::new());
        message.retain_children(|child| child.name() != "body");
        let more = [("undecryptable", json!(failed.error().to_string()))];
        json::write_element(&mut line, message.element(), &more);
        terminal::print(line)?;
    }
    Ok(())
}

fn show(args: &Args, element: &Element, decrypted: Option<&Decrypted>) -> Result<()> {
    if args.json {
        let more = decrypted.map(|it| {
            [
                ("encrypted", json!(true)),
                ("sender", json!(it.sender().as_str())),
                ("device", json!(it.device_id())),
                ("fingerprint", json!(it.fingerprint().to_string())),
                ("trust", json!(it.trust().name())),
            ]
        });
        let mut line = Vec::new();
        json::write_element(&mut line, element, more.as_slice().as_flattened());
        return Ok(terminal::print(line)?);
    }
    let Some(body) = json::body(element) else {
        return Ok(());
    };
    let from = element.attr("from").unwrap_or("the server");
    let message = match decrypted {
        Some(decrypted) => Some(decrypted.unprotected().clone()),
        None => Message::try_from(element.clone()).ok(),
    };
    let error = message.as_ref().and_then(Message::error);
    let delay = message.and_then(|message| message.get::<Delay>().ok().flatten());
    let remark = match (error, delay) {
        (Some(error), _) => format!(" (returned: {error})"),
        (None, Some(delay)) => format!(" ({})", Timestamp::from(delay.stamp())),
        (None, None) => String::new(),
    };
    // Every line has a mark, and has it first, so that no sender can supply one.
    let mark = match decrypted {
        Some(it) if it.is_mistimed() => format!("[encrypted, {}, at another time] ", it.trust()),
        Some(it) => format!("[encrypted, {}] ", it.trust()),
        None if args.omemo => "[not encrypted] ".into(),
        None => String::new(),
    };
    // In a room, the key is that of the account, whatever the nickname.
    let sender = decrypted.map(|it| it.sender().as_str());
    let from = match sender.filter(|it| from.split('/').next() != Some(it)) {
        Some(sender) => format!("{sender} as {from}"),
        None => from.into(),
    };
    Ok(say!("{mark}{from}{remark}: {body}")?)
}

/// A write to a pipe that nobody reads never returns, so it cannot notice the signal.
async fn leave_if_stuck(client: Client, interrupt: Interrupt) {
    interrupt.wait().await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    client.close().await;
    std::process::exit(0);
}
