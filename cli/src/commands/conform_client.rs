use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tercet::net::Transport;
use tercet_conform::{Outcome, Report, Runner, Scenario, Verdict};

use crate::error::Usage;
use crate::interrupt::Interrupt;
use crate::terminal::{self, say};
use crate::{json, junit};

/// Test a client, by playing a server to your echo bot
///
/// COMMAND is a bot that answers each chat message with the same text. It is started once for each
/// check, several at a time. In its arguments, {jid} becomes the account, and {url} or {host} and
/// {port} where the server listens, on loopback. The password is in TERCET_PASSWORD, and the
/// authority to trust in the file that {ca}, SSL_CERT_FILE and NODE_EXTRA_CA_CERTS name.
///
/// It exits with 1 if a check fails.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet conform-client -- ./bot {jid} {url}
  tercet conform-client --junit -- python3 bot.py {jid} {host} {port} > report.xml
  tercet conform-client --scenarios mine.txt --only rolls-dice -- ./bot {jid} {url}")]
pub(crate) struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Print JUnit XML
    #[arg(long, conflicts_with = "json")]
    junit: bool,

    /// Run only these checks, after `echo`
    #[arg(long, value_name = "CHECK,..", value_delimiter = ',')]
    only: Vec<String>,

    /// Also run the checks in this file
    #[arg(long, value_name = "FILE")]
    scenarios: Vec<PathBuf>,

    /// The scheme of {url} [default: xmpp, or wss if the bot exits without connecting]
    #[arg(long, value_name = "SCHEME")]
    transport: Option<Scheme>,

    /// How long the bot has for each answer. It has three times as long to start
    #[arg(long, value_name = "SECONDS", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    patience: u64,

    /// How many bots run at once
    #[arg(long, value_name = "N", default_value_t = 12)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,

    /// The bot, and its arguments
    #[arg(value_name = "COMMAND", last = true, required = true)]
    command: Vec<OsString>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Scheme {
    /// STARTTLS
    Xmpp,
    /// Direct TLS
    Xmpps,
    /// WebSocket
    Wss,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let (scenarios, runner) = (scenarios(&args)?, Arc::new(runner(&args)));
    stop_at_signals(Arc::clone(&runner))?;
    let report = tokio::task::spawn_blocking(move || runner.run(&scenarios)).await??;
    if args.json {
        json::say(as_json(&report))?;
    } else if args.junit {
        let cases = Vec::from_iter(report.outcomes().iter().map(as_case));
        terminal::print(junit::report("client", &cases))?;
    } else {
        (report.to_string().lines()).try_for_each(|line| say!("{line}"))?;
    }
    let failed = report.outcomes().iter();
    let failed = failed.filter(|it| it.verdict() == Verdict::Fail);
    let names = Vec::from_iter(failed.map(|it| it.scenario().name()));
    ensure!(names.is_empty(), "the client fails {}", names.join(", "));
    Ok(())
}

/// The bots have process groups of their own, so that no signal of the terminal's reaches them.
fn stop_at_signals(runner: Arc<Runner>) -> Result<()> {
    let interrupt = Interrupt::catch_with_grace(Duration::from_secs(1))?;
    #[cfg(unix)]
    let mut hangup = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    tokio::spawn(async move {
        #[cfg(unix)]
        tokio::select! {
            () = interrupt.wait() => {}
            _ = hangup.recv() => {}
        }
        #[cfg(not(unix))]
        interrupt.wait().await;
        runner.stop();
    });
    Ok(())
}

fn runner(args: &Args) -> Runner {
    let runner = Runner::command(Command::new(&args.command[0]).args(&args.command[1..]))
        .with_patience(Duration::from_secs(args.patience))
        .with_jobs(args.jobs.into());
    match args.transport {
        None => runner,
        Some(Scheme::Xmpp) => runner.with_transport(Transport::StartTls),
        Some(Scheme::Xmpps) => runner.with_transport(Transport::DirectTls),
        Some(Scheme::Wss) => runner.with_transport(Transport::SecureWebSocket),
    }
}

fn scenarios(args: &Args) -> Result<Vec<Scenario>> {
    let mut all = Scenario::built_in();
    for file in &args.scenarios {
        let name = file.display();
        let text = std::fs::read_to_string(file).with_context(|| format!("cannot read {name}"))?;
        let own = Scenario::parse_all(&text).map_err(|it| Usage(format!("{name}, {it}")))?;
        // A later release may add a check under a name that a user has taken.
        all.retain(|earlier| own.iter().all(|it| it.name() != earlier.name()));
        all.extend(own);
    }
    let is_known = |name: &&String| *name == "echo" || all.iter().any(|it| it.name() == *name);
    if let Some(name) = args.only.iter().find(|name| !is_known(name)) {
        bail!(Usage(format!("there is no check {name}")));
    }
    all.retain(|it| args.only.is_empty() || args.only.iter().any(|name| name == it.name()));
    Ok(all)
}

fn as_json(report: &Report) -> Value {
    let checks = report.outcomes().iter().map(|outcome| {
        json!({
            "name": outcome.scenario().name(),
            "rule": outcome.scenario().rule(),
            "about": outcome.scenario().about(),
            "result": outcome.verdict().to_string(),
            "reason": outcome.reason(),
            "exchange": outcome.exchange(),
        })
    });
    json!({
        "ok": report.is_ok(),
        "transport": report.transport().scheme(),
        "passed": report.count(Verdict::Pass),
        "failed": report.count(Verdict::Fail),
        "skipped": report.count(Verdict::Skipped),
        "checks": Value::from_iter(checks),
    })
}

fn as_case(outcome: &Outcome) -> junit::Case<'_> {
    let (scenario, rule) = (outcome.scenario(), outcome.scenario().rule());
    junit::Case {
        class: rule.split(',').next().unwrap_or_default().into(),
        name: scenario.name(),
        time: outcome.time(),
        is_failure: outcome.verdict() == Verdict::Fail,
        reason: outcome.reason().map(|reason| format!("{reason} ({rule})")),
        exchange: outcome.exchange(),
    }
}
