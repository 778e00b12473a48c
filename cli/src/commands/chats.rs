use anyhow::{Context, Result};
use serde_json::json;
use tercet::dispatch::{Error, Operation, Session};
use tercet::ext::bookmarks::Bookmarks;
use tercet::ext::read_state;
use tercet::timeline::{CatchUp, Conversation, ConversationKind, List};
use tercet_tokio::Client;

use crate::history::{self, show};
use crate::options::Options;
use crate::terminal::say;
use crate::{json, room};

/// List the conversations, the latest first
///
/// It logs in, fetches what is new from the server's archive, and records that in the data
/// directory. The rooms that your bookmarks join are joined for as long as that takes. A line has
/// the address, the number of unread messages and the last message, between tabs.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet chats --jid ada@example.org
  tercet chats --json --offline --jid ada@example.org | jq 'select(.unread > 0) | .jid'")]
pub(crate) struct Args {
    /// Print each conversation as JSON, an object a line
    #[arg(long)]
    json: bool,

    /// Print what is recorded, with no network and no password
    #[arg(long)]
    offline: bool,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    if !args.offline {
        let nickname = room::usual_nickname(args.options.account()?);
        let bookmarks = Bookmarks::new().with_autojoin(nickname);
        let config = args.options.config()?.with_extension(bookmarks);
        history::catch_up(&args.options, config, fetch).await?;
    }
    let (reader, mut list) = (history::reader(&args.options).await?, List::new());
    loop {
        let conversations = reader.list(list.clone()).await?;
        let Some(last) = conversations.last() else {
            return Ok(());
        };
        list = list.with_after(last);
        conversations.iter().try_for_each(|it| print(it, &args))?;
    }
}

async fn fetch(client: &Client) -> Result<()> {
    // A server that keeps no marks has none to give.
    let _if_any = client.run(ReportMarks).await;
    let caught_up = client.run(CatchUp::all()).await;
    caught_up.context("cannot read the archive")?;
    let earlier = client.run(CatchUp::earlier(EARLIER)).await;
    earlier.context("cannot read the archive")
}

/// Tells the timeline what other devices have read. `ReadState` would wait for our presence.
struct ReportMarks;

impl Operation for ReportMarks {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        for mark in session.run(read_state::Fetch).await? {
            session.with(|cx| cx.emit(read_state::Event::Displayed(mark)));
        }
        Ok(())
    }
}

fn print(conversation: &Conversation, args: &Args) -> Result<()> {
    let (address, kind) = (conversation.address(), conversation.kind());
    if !args.json {
        let last = conversation.last().map(|it| show::line(it, kind));
        let last = last.as_deref().and_then(|it| it.lines().next());
        let unread = conversation.unread();
        return Ok(say!("{address}\t{unread}\t{}", last.unwrap_or_default())?);
    }
    Ok(json::say(json!({
        "jid": address.as_str(),
        "kind": match kind {
            ConversationKind::Room => "room",
            ConversationKind::Private => "private",
            ConversationKind::Channel => "channel",
            _ => "chat",
        },
        "name": conversation.name(),
        "unread": conversation.unread(),
        "mentions": conversation.mentions(),
        "pinned": conversation.is_pinned(),
        "notify": conversation.notify().name(),
        "encrypted": conversation.is_encrypted(),
        "last": conversation.last().map(|it| show::json(it, kind)),
    }))?)
}

/// How much further back each run reads, until the history has all of the archive.
const EARLIER: usize = 10_000;
