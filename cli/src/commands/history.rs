use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use tercet::dispatch::Error;
use tercet::ext::muc::{self, Creation, History};
use tercet::ext::{bookmarks, mam};
use tercet::stanza::Condition;
use tercet::timeline::{self, CatchUp, ConversationKind, Entry, List, Load, Page, Reader, Search};
use tercet::{Address, BareAddress};
use tercet_tokio::Client;

use crate::history::{self, show};
use crate::options::Options;
use crate::terminal::{note, say};
use crate::{json, omemo, room};

/// Print a conversation, oldest first
///
/// It logs in, fetches what is new from the server's archive, and records that in the data
/// directory. A room is joined for as long as that takes. Corrections, retractions and reactions
/// are applied.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet history bo@example.org --last 20 --jid ada@example.org
  tercet history bo@example.org --omemo --json --jid ada@example.org
  tercet history ops@rooms.example.org --search 'disk full' --offline --jid ada@example.org")]
pub(crate) struct Args {
    /// The contact or the room. ROOM/NICK is the private conversation with an occupant
    peer: Address,

    /// Print each message as JSON, an object a line
    #[arg(long)]
    json: bool,

    /// Only the messages that have all of these words, in any letter case
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    search: Option<String>,

    /// Only the last N of the messages
    #[arg(long, value_name = "N")]
    last: Option<usize>,

    /// Print what is recorded, with no network and no password
    #[arg(long)]
    offline: bool,

    /// Decrypt what is fetched. The keys are in the data directory, where the text is then
    /// recorded unencrypted
    #[arg(long)]
    omemo: bool,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let is_whole = args.offline || {
        let mut config = args.options.config()?;
        if args.omemo {
            config = omemo::install(config, &args.options)?;
        }
        history::catch_up(&args.options, config, async |it| fetch(it, &args).await).await?
    };
    let reader = history::reader(&args.options).await?;
    let (conversation, kind) = identify(&reader, &args.peer).await?;
    let kind = kind.unwrap_or(ConversationKind::Chat);
    let print = |entry: &Entry| {
        if args.json {
            return json::say(show::json(entry, kind));
        }
        say!("{}", show::line(entry, kind))?;
        // A text's further lines are indented by more.
        show::reactions(entry, kind).try_for_each(|it| say!("  {it}"))
    };
    let count = args.last.unwrap_or(usize::MAX);
    if let Some(text) = &args.search {
        let found = search(
            &reader,
            Search::new(text).with_conversation(conversation),
            count,
        );
        found.await?.iter().try_for_each(print)?;
    } else {
        let load = async |load| reader.load(load).await;
        let (first, mut left) = go_back(load, &conversation, count).await?;
        let mut entries = Vec::from_iter(first);
        while let Some(last) = entries.last().map(Entry::id) {
            entries.iter().try_for_each(print)?;
            left -= entries.len();
            let next = Load::after(last).with_limit(left.min(PAGE));
            entries = reader.load(next).await?.into_entries();
            entries.truncate(left);
        }
    }
    ensure!(is_whole, "the archive did not give all of its messages");
    Ok(())
}

/// Says whether all that is to be printed could be fetched.
async fn fetch(client: &Client, args: &Args) -> Result<bool> {
    if args.omemo {
        omemo::announce(client).await?;
    }
    let caught_up = client.run(CatchUp::account()).await;
    caught_up.context("cannot read the archive")?;
    let reader = history::reader(&args.options).await?;
    let (mut conversation, kind) = identify(&reader, &args.peer).await?;
    let bare = args.peer.to_bare();
    if matches!(kind, None | Some(ConversationKind::Room)) {
        match (client.run(muc::FetchInfo::new(&bare)).await, kind) {
            (Ok(_), _) if !args.peer.is_bare() => conversation = args.peer.clone(),
            (Ok(info), _) => visit(client, &bare, &info).await?,
            (Err(error), Some(_)) if is_gone(&error) => {
                note!("tercet: {bare} does not exist any more");
                return Ok(true);
            }
            (Err(error), Some(_)) => return Err(error).context(format!("cannot reach {bare}")),
            // A contact need not answer.
            (Err(_), None) => {}
        }
    }

    let is_whole = std::cell::Cell::new(true);
    let fill = async |load: Load| {
        let mut page = client.run(load.clone()).await?;
        // One load asks the archive only so often.
        while !page.gaps().is_empty() {
            let before = std::mem::replace(&mut page, client.run(load.clone()).await?);
            if (before.gaps(), before.entries()) == (page.gaps(), page.entries()) {
                is_whole.set(false);
                break;
            }
        }
        Ok(page)
    };
    let count = args.last.filter(|_| args.search.is_none());
    go_back(fill, &conversation, count.unwrap_or(usize::MAX)).await?;
    Ok(is_whole.get())
}

/// Only to those who are in it does a room show who wrote what, which decides who may amend it.
async fn visit(client: &Client, room: &BareAddress, info: &muc::Info) -> Result<()> {
    let saved = client.run(bookmarks::Fetch).await.unwrap_or_default();
    let nickname = room::usual_nickname(&client.address());
    let mut join = match saved.iter().find(|it| it.room() == room) {
        Some(bookmark) => bookmark.join(&nickname),
        None => muc::Join::new(room, nickname),
    };
    if info.disco().supports(mam::NS) {
        join = join.with_history(History::none());
    }
    room::enter(client, room, join.with_creation(Creation::Refuse)).await?;
    // The history that a room tells comes before its answer to this.
    client.run(muc::FetchInfo::new(room)).await?;
    let caught_up = client.run(CatchUp::room(room)).await;
    caught_up.with_context(|| format!("cannot read the archive of {room}"))
}

fn is_gone(error: &Error) -> bool {
    matches!(
        error.condition(),
        Some(Condition::ItemNotFound | Condition::Gone)
    )
}

/// The conversation that `peer` names, and its kind if the history knows that.
async fn identify(reader: &Reader, peer: &Address) -> Result<(Address, Option<ConversationKind>)> {
    let kind_of = async |address: &Address| {
        let found = reader.list(List::only(address)).await?.pop();
        let found = found.filter(|it| it.last().is_some() || it.kind() == ConversationKind::Room);
        anyhow::Ok(found.map(|it| it.kind()))
    };
    let bare = Address::from(peer.to_bare());
    Ok(match (kind_of(peer).await?, kind_of(&bare).await?) {
        (Some(kind), _) => (peer.clone(), Some(kind)),
        (None, Some(ConversationKind::Room)) => (peer.clone(), Some(ConversationKind::Private)),
        (None, kind) => (bare, kind),
    })
}

/// Passes up to `count` entries from the end, a page at a time. Gives the oldest, and their number.
async fn go_back(
    load: impl AsyncFn(Load) -> Result<Page, timeline::Error>,
    conversation: &Address,
    count: usize,
) -> Result<(Option<Entry>, usize)> {
    let (mut oldest, mut passed) = (None, 0);
    while passed < count {
        let next = (oldest.as_ref()).map_or_else(|| Load::last(conversation), Load::before);
        let page = load(next.with_limit(PAGE.min(count - passed))).await?;
        passed += page.entries().len();
        match page.into_entries().into_iter().next() {
            None => break,
            first => oldest = first,
        }
    }
    Ok((oldest, passed))
}

/// The last `count` results, in the order of the conversation.
async fn search(reader: &Reader, search: Search, count: usize) -> Result<Vec<Entry>> {
    let (mut search, mut found) = (search.with_limit(PAGE), BTreeMap::new());
    loop {
        let results = reader.search(search.clone()).await?;
        let Some(last) = results.last() else {
            return Ok(found.into_values().collect());
        };
        search = search.with_after(last);
        found.extend(results.into_iter().map(|it| (it.order(), it)));
        while found.len() > count {
            found.pop_first();
        }
    }
}

const PAGE: usize = 500;
