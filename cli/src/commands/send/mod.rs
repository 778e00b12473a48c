mod direct;
mod file;
mod lines;
mod patience;
mod report;
mod transfer;

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use tercet::ext::muc;
use tercet::stanza::MessageKind;
use tercet::{Address, Message};

use self::file::Attachment;
use self::lines::Lines;
use self::transfer::Transfer;
use crate::options::{self, Options};
use crate::terminal::{note, say};
use crate::{history, omemo, room};

/// Send a message, or one for each line of standard input
///
/// It succeeds only once the server has confirmed every message, and otherwise says which it has
/// not. Broken connections are mended and nothing is sent twice. It announces no presence, so the
/// messages that are stored for you stay on the server.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet send bo@example.org 'The backup is done' --jid ada@example.org
  tail -f alerts.log | tercet send bo@example.org --jid ada@example.org
  df -h | tercet send bo@example.org --to cy@example.org --whole --account work
  tercet send --room ops@rooms.example.org 'Deployed' --jid ada@example.org
  tercet send bo@example.org 'For your eyes only' --omemo --jid ada@example.org
  tercet send bo@example.org --file graph.png --jid ada@example.org
  tercet send bo@example.org/laptop --file film.mkv --direct --jid ada@example.org")]
pub(crate) struct Args {
    /// The recipient
    to: Address,

    /// The message [default: a message for each line of standard input]
    text: Option<String>,

    /// Send the same to this recipient too; may be repeated
    #[arg(long = "to", value_name = "JID")]
    also_to: Vec<Address>,

    /// Send all of standard input as one message, less its last line end
    #[arg(long, conflicts_with = "text")]
    whole: bool,

    /// Upload this file, send its link and print it; may be repeated
    #[arg(long, value_name = "FILE")]
    file: Vec<PathBuf>,

    /// Send the files straight to the device at the full address TO, which has to accept each. It
    /// learns your IP address. Sent again after a break, a file goes on where it stopped
    #[arg(long, requires = "file", conflicts_with_all = ["text", "also_to", "whole", "room", "history"])]
    direct: bool,

    /// The recipients are rooms: join them, and succeed once they have passed the messages on. A password
    /// comes from TERCET_ROOM_PASSWORD
    #[arg(long)]
    room: bool,

    #[command(flatten)]
    entry: room::Entry,

    /// Encrypt from end to end, files included, or fail. The keys are in the data directory
    #[arg(long)]
    omemo: bool,

    /// Also record the messages in the data directory, for `tercet history`
    #[arg(long)]
    history: bool,

    /// Give up when the server has confirmed nothing for this long
    #[arg(long, value_name = "SECONDS", default_value = "45", value_parser = options::seconds)]
    retry_for: Duration,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    if args.direct {
        return direct::run(&args).await;
    }
    let files = args.file.iter().map(|path| Attachment::open(path));
    let files = files.collect::<Result<Vec<_>>>()?;
    let mut config = args.options.config()?;
    let text = args.text()?;
    let names = text.iter().map(|_| "the message".to_owned());
    let names: Vec<_> = names
        .chain(files.iter().map(|it| it.name.clone()))
        .collect();
    let reads_lines = names.is_empty();
    if reads_lines && args.whole {
        note!("tercet: standard input is empty, so nothing was sent");
        return Ok(());
    }

    let patience = args.retry_for.max(args.options.timeout);
    if args.room {
        // A post waits for its reflection as a request does for its reply. That clock would run
        // on while this process is stopped, so our own takes its place wherever it can.
        let timeout = if files.is_empty() { NEVER } else { patience };
        config = config
            .with_extension(muc::Rooms::new())
            .with_request_timeout(timeout);
    }
    if args.omemo {
        config = omemo::install(config, &args.options)?;
    }
    if args.history {
        config = history::install(config, &args.options).await?;
    }
    let client = args.options.connect(config).await?;
    let transfer = Transfer::new(&client, &args, (!reads_lines).then_some(names));
    transfer
        .run(async |outbox| {
            if args.omemo {
                let announced = patience::within(patience, omemo::announce(&client)).await;
                announced.context("the server does not take this device's OMEMO keys")??;
            }
            for room in args.recipients().iter().filter(|_| args.room) {
                let joined = patience::within(patience, room::join(&client, room, &args.entry));
                (joined.await).with_context(|| format!("cannot join {room}: no answer"))??;
            }
            if reads_lines {
                let mut lines = Lines::of_stdin();
                while let Some(line) = lines.next().await? {
                    match line {
                        Ok(text) => outbox.send(compose(&args, &text)).await?,
                        Err(cause) => outbox.skip(cause).await?,
                    }
                }
            }
            if let Some(text) = &text {
                outbox.send(compose(&args, text)).await?;
            }
            for file in files {
                let share = file.upload(&client, &args).await?;
                outbox.send(share.add_to(compose(&args, ""))).await?;
                // An encrypted file's link is of no use without its key, which is not printed.
                for source in share.sources().iter().filter(|it| !it.is_encrypted()) {
                    // The link matters less to us than to the recipient.
                    let _unread = say!("{}", source.url());
                }
            }
            Ok(())
        })
        .await
}

impl Args {
    /// Each once, in the order in which they were given.
    fn recipients(&self) -> Vec<&Address> {
        let mut seen = HashSet::new();
        let all = std::iter::once(&self.to).chain(&self.also_to);
        all.filter(|to| {
            seen.insert(if self.room {
                to.bare_str()
            } else {
                to.as_str()
            })
        })
        .collect()
    }

    /// The one message, unless there is one a line or none.
    fn text(&self) -> Result<Option<String>> {
        if self.whole {
            return lines::whole_stdin();
        }
        let is_address =
            |text: &&String| !text.contains(char::is_whitespace) && options::account(text).is_ok();
        if let Some(text) = self.text.as_ref().filter(is_address) {
            note!(
                "tercet: {text} looks like an address, but is sent as the message: \
                 for a second recipient, give --to {text}"
            );
        }
        Ok(self.text.clone())
    }
}

/// The message, for no recipient yet.
fn compose(args: &Args, text: &str) -> Message {
    let kind = match args.room {
        true => MessageKind::GroupChat,
        false => MessageKind::Chat,
    };
    Message::new(kind).with_body(text)
}

const NEVER: Duration = Duration::from_secs(1 << 28);
