//! The `tercet` command.

#![forbid(unsafe_code)]
// These panic on a closed pipe and let escape sequences through: use `terminal`'s macros.
#![warn(clippy::print_stdout, clippy::print_stderr)]

mod account;
mod backlog;
mod bound;
mod commands;
mod connect;
mod error;
mod form;
mod history;
mod interrupt;
mod json;
mod junit;
mod kerberos;
mod logging;
mod omemo;
mod options;
mod progress;
mod prompt;
mod room;
mod source;
mod terminal;
mod text;

use std::process::ExitCode;

use clap::Parser;

/// Send, receive and inspect XMPP.
#[derive(Debug, Parser)]
#[command(name = "tercet", version, after_help = EXAMPLES, max_term_width = 100)]
#[command(args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,

    /// Show the XML in both directions, with secrets hidden, and the log on standard error
    #[arg(long, global = true, display_order = 900)]
    trace: bool,
}

/// Unlike glibc's, it gives back what a burst of connections took.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let _flush = backlog::Flush;
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => error::report(&error),
    }
}

fn run(cli: Cli) -> anyhow::Result<()> {
    logging::start(cli.trace)?;
    // Connections are served by the workers, so a command may block on its terminal or a pipe.
    // A server is one engine. On one thread, all its memory is where it can be given back from.
    let is_server = matches!(cli.command, commands::Command::Serve(_));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(if is_server { 1 } else { 2 })
        .enable_all()
        .build()?;
    let result = runtime.block_on(cli.command.run());
    // A lookup that nobody waits for any more must not delay the exit.
    runtime.shutdown_background();
    result
}

const EXAMPLES: &str = "\
Examples:
  tercet demo
  tercet send bo@example.org 'Hello' --jid ada@example.org
  tercet listen --json --jid bo@example.org
  tercet check example.org
  tercet help send

The password comes from --password-file, --account, TERCET_PASSWORD or a prompt,
never from an argument.
The exit code is 0 on success, 1 on failure and 2 on wrong usage.";
