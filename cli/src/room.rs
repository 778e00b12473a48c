//! `--room`, for `send` and `listen`, and what `history` shares with them.

use anyhow::{Context, Result, anyhow};
use tercet::ext::muc::{self, Cause, Creation, History, Join};
use tercet::{Address, BareAddress, Event};
use tercet_tokio::Client;

use crate::prompt;
use crate::terminal::note;

/// How to enter rooms.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Entry {
    /// Your nickname in rooms [default: your user name]
    #[arg(long, requires = "room")]
    nick: Option<String>,

    /// Fail if a room does not exist, in place of creating it
    #[arg(long, requires = "room")]
    no_create: bool,
}

/// Enters `room` without its history. The nickname is `--nick`, or else the resource of `room`,
/// or else our user name.
pub(crate) async fn join(client: &Client, room: &Address, entry: &Entry) -> Result<()> {
    let (usual, nick) = (usual_nickname(&client.address()), entry.nick.as_deref());
    let nick = nick.or(room.resource()).unwrap_or(&usual);
    let room = room.to_bare();
    let mut join = Join::new(room.clone(), nick).with_history(History::none());
    if entry.no_create {
        join = join.with_creation(Creation::Refuse);
    }
    enter(client, &room, join).await
}

pub(crate) fn usual_nickname(own: &Address) -> String {
    own.local().unwrap_or("tercet").into()
}

/// Runs `join`, with the password from the environment.
pub(crate) async fn enter(client: &Client, room: &BareAddress, mut join: Join) -> Result<()> {
    if let Some(password) = prompt::from_environment("TERCET_ROOM_PASSWORD")? {
        join = join.with_password(password);
    }
    let joined = client.run(join).await;
    if joined
        .with_context(|| format!("cannot join {room}"))?
        .is_new()
    {
        note!("tercet: {room} did not exist, and was created");
    }
    Ok(())
}

/// Fails if `event` says that we are out of a room for good.
pub(crate) fn ensure_in(event: &Event) -> Result<()> {
    let Some(muc::Event::Left {
        room, departure, ..
    }) = event.get()
    else {
        return Ok(());
    };
    let what = match departure.cause() {
        Cause::Kicked => format!("kicked from {room}"),
        Cause::Banned => format!("banned from {room}"),
        Cause::NotMember => format!("{room} is now for members only"),
        Cause::Destroyed(_) => format!("{room} was destroyed"),
        Cause::Failed(error) => format!("cannot join {room} again: {error}"),
        _ => format!("no longer in {room}"),
    };
    Err(match departure.reason() {
        Some(reason) => anyhow!("{what}: {reason}"),
        None => anyhow!(what),
    })
}
