mod checks;
mod features;
mod http;
mod levels;
mod login;
mod personal;
mod report;
mod stream;
mod subject;
mod transcript;
mod undo;
mod wire;

use anyhow::{Result, bail, ensure};
use tercet::Address;
use tercet::net::Endpoint;
use tercet::stream::ConnectionError;
use tokio::task::JoinHandle;

use self::features::{Feature, Suite};
use self::levels::Level;
use self::report::{Row, Verdict};
use self::subject::{Account, Subject};
use super::check::survey::Survey;
use crate::error::Usage;
use crate::interrupt::Interrupt;
use crate::options::{self, Options};
use crate::{json, prompt, terminal};

/// Test a server against RFC 6120 and RFC 6121, or XEP-0479, with two accounts of yours
///
/// The second password comes from TERCET_PEER_PASSWORD or a prompt. It exits with 1 if a feature
/// fails, or if another fault keeps one from being checked.
///
/// It makes about 70 connections, a few at a time. Both accounts are online for a moment, with a
/// negative priority, so their offline messages stay where they are. It adds one made-up contact,
/// subscribes the accounts to each other unless either has the other in its roster, and takes both
/// back.
///
/// The suite xep-0479 also makes rooms, nodes, blocks and push registrations, and removes them. A few
/// short messages stay in the accounts' archives, and one small file at the upload service.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet conform --jid ada@example.org --peer-jid bo@example.org
  tercet conform --jid ada@example.org --peer-jid bo@example.org --junit > report.xml
  tercet conform --jid ada@example.org --peer-jid bo@example.org --only roster-push --trace
  tercet conform --jid ada@example.org --peer-jid bo@example.org --suite xep-0479 --require im")]
pub(crate) struct Args {
    /// A second account on the same domain
    #[arg(long, value_name = "JID", value_parser = options::account)]
    peer_jid: Address,

    /// What to test
    #[arg(long, value_enum, default_value_t = Suite::Rfc)]
    suite: Suite,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Print JUnit XML
    #[arg(long, conflicts_with = "json")]
    junit: bool,

    /// Check only these features, or with xep-0479 these groups, such as rooms
    #[arg(long, value_name = "FEATURE,..", value_delimiter = ',')]
    only: Vec<String>,

    /// With xep-0479, exit with 1 unless these levels are met
    #[arg(
        long,
        value_name = "LEVEL,..",
        value_delimiter = ',',
        conflicts_with = "only"
    )]
    require: Vec<Level>,

    /// With xep-0479, where the server takes direct TLS (xmpps://), WebSocket or BOSH; can be
    /// repeated [default: found through DNS and host-meta, unless --server is given]
    #[arg(long, value_name = "URL")]
    endpoint: Vec<Endpoint>,

    #[command(flatten)]
    options: Options,
}

/// Why a check ended early.
#[derive(Debug)]
enum Stop {
    /// The server broke the rule in question.
    Failed(String),
    /// The rule does not apply here.
    Skipped(String),
    /// The server does not offer the feature.
    Missing(String),
    /// Something else went wrong on the way to it.
    Blocked(String),
    /// There is no connection that a password may be sent over.
    Unreachable(ConnectionError),
}

type Checked<T = ()> = Result<T, Stop>;

/// Fails the check unless `condition` holds.
macro_rules! demand {
    ($condition:expr, $($fault:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::commands::conform::Stop::Failed(format!($($fault)+)));
        }
    };
}
use demand;

/// Marks a step that a check needs, but that another feature answers for.
fn given<T>(step: Checked<T>) -> Checked<T> {
    step.map_err(|stop| match stop {
        Stop::Failed(fault) => Stop::Blocked(fault),
        other => other,
    })
}

fn skip<T>(reason: &str) -> Checked<T> {
    Err(Stop::Skipped(reason.to_owned()))
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let (user, peer) = (args.options.account()?.to_bare(), args.peer_jid.to_bare());
    if user == peer || user.domain() != peer.domain() {
        let wanted = format!("--peer-jid must be another account at {}", user.domain());
        bail!(Usage(wanted));
    }
    if (args.options.server.as_ref()).is_some_and(|it| it.transport().is_framed()) {
        let wanted = "RFC 6120 is about TCP: give --server as xmpp:// or xmpps://";
        bail!(Usage(wanted.into()));
    }
    if args.suite == Suite::Rfc && !(args.require.is_empty() && args.endpoint.is_empty()) {
        bail!(Usage(
            "--require and --endpoint need --suite xep-0479".into()
        ));
    }
    let features = args.suite.select(&args.only)?;
    let user = Account::new(user, args.options.password()?);
    let password = prompt::password(
        "TERCET_PEER_PASSWORD",
        None,
        &format!("Password for {peer}"),
    )?;
    let peer = Account::new(peer, password);
    let endpoints = endpoints(&args, &features, user.address.domain()).await?;
    let interrupt = Interrupt::catch()?;
    let interrupted = tokio::spawn(async move { interrupt.wait().await });
    tokio::task::spawn_blocking(move || {
        let mut subject = Subject::new(&args.options, user, peer)?;
        subject.endpoints = endpoints;
        let rows = examine(&args, features, &mut subject, &interrupted);
        let tidied = subject.tidy();
        let concluded = rows.and_then(|rows| conclude(&args, subject.domain(), &rows));
        tidied.and(concluded)
    })
    .await?
}

/// The ways into the server, for the checks of transports.
async fn endpoints(args: &Args, features: &[Feature], domain: &str) -> Result<Vec<Endpoint>> {
    let mut endpoints = args.endpoint.clone();
    if features.iter().any(|it| checks::needs_endpoint(it.name)) {
        let survey = Survey::of(domain, &args.options, &args.options.network()?).await;
        endpoints.extend(survey.endpoints);
    }
    Ok(endpoints)
}

fn examine(
    args: &Args,
    features: Vec<Feature>,
    subject: &mut Subject,
    interrupted: &JoinHandle<()>,
) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for feature in features {
        ensure!(!interrupted.is_finished(), "interrupted");
        let started = std::time::Instant::now();
        let (outcome, exchange) = match checks::find(feature.name) {
            Some(check) => subject.run(check),
            None => (skip(feature.obstacle), Vec::new()),
        };
        let row = Row::new(feature, outcome, exchange, started.elapsed());
        if !args.json && !args.junit {
            report::line(&row)?;
        }
        rows.push(row);
    }
    Ok(rows)
}

fn conclude(args: &Args, domain: &str, rows: &[Row]) -> Result<()> {
    if args.json {
        let mut report = report::json(domain, rows);
        if args.suite == Suite::Xep0479 {
            report["levels"] = levels::json(rows);
        }
        json::say(report)?;
    } else if args.junit {
        terminal::print(report::junit(domain, rows))?;
    } else {
        report::totals(rows)?;
        if args.suite == Suite::Xep0479 && args.only.is_empty() {
            levels::show(rows)?;
        }
    }
    for (verdict, lead) in [
        (Verdict::Fail, "fails"),
        (Verdict::Blocked, "could not be checked for"),
    ] {
        let found = rows.iter().filter(|row| row.verdict == verdict);
        let names: Vec<_> = found.map(|row| row.feature.name).collect();
        ensure!(names.is_empty(), "{domain} {lead} {}", names.join(", "));
    }
    levels::require(&args.require, domain, rows)
}
