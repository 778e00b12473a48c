//! One module a command, each with its `Args` and a `run`.

mod backup;
mod chats;
mod check;
mod completions;
mod conform;
mod conform_client;
mod console;
mod demo;
mod export;
mod history;
mod import;
mod listen;
mod omemo;
mod parse;
mod passwd;
mod register;
mod roster;
mod send;
mod serve;
mod unregister;
mod user;

use anyhow::Result;
use clap::Subcommand;

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    Demo(demo::Args),
    Send(send::Args),
    Listen(listen::Args),
    History(history::Args),
    Chats(chats::Args),
    Console(console::Args),
    Check(check::Args),
    Conform(conform::Args),
    ConformClient(conform_client::Args),
    Parse(parse::Args),
    Register(register::Args),
    Passwd(passwd::Args),
    Unregister(unregister::Args),
    Roster(roster::Args),
    Omemo(omemo::Args),
    Serve(serve::Args),
    User(user::Args),
    Backup(backup::Args),
    Import(import::Args),
    Export(export::Args),
    Completions(completions::Args),
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => demo::run(args).await,
            Self::Send(args) => send::run(args).await,
            Self::Listen(args) => listen::run(args).await,
            Self::History(args) => history::run(args).await,
            Self::Chats(args) => chats::run(args).await,
            Self::Console(args) => console::run(args).await,
            Self::Check(args) => check::run(args).await,
            Self::Conform(args) => conform::run(args).await,
            Self::ConformClient(args) => conform_client::run(args).await,
            Self::Parse(args) => parse::run(args),
            Self::Register(args) => register::run(args).await,
            Self::Passwd(args) => passwd::run(args).await,
            Self::Unregister(args) => unregister::run(args).await,
            Self::Roster(args) => roster::run(args).await,
            Self::Omemo(args) => omemo::run(args).await,
            Self::Serve(args) => serve::run(args).await,
            Self::User(args) => user::run(args),
            Self::Backup(args) => backup::run(args).await,
            Self::Import(args) => import::run(args),
            Self::Export(args) => export::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}
