//! `tercet serve`.

mod certificates;
pub(super) mod data;
mod dismissals;
mod listener;
mod log;
mod process;
pub(super) mod settings;
mod stop;
pub(super) mod system;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tercet::BareAddress;
use tercet::transport::Monitor;
use tercet_tokio::{Options, Server};

use crate::error::Usage;
use crate::terminal::{note, say};
use crate::{backlog, logging};
use certificates::{Certificates, Pair};
use data::{Data, Place};
use dismissals::Dismissals;
use listener::Listener;
use log::Log;
use settings::Settings;

/// Run a server, with its users and their data in SQLite
///
/// Without --cert, it makes a certificate for each domain, keeps it in the data directory and says
/// how to trust it. SIGTERM or Ctrl-C closes every stream politely; SIGHUP reads the certificates
/// again.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet user add ada@localhost
  tercet serve --domain localhost
  tercet serve --domain example.org --listen 0.0.0.0:5222 --cert chain.pem --key key.pem
  tercet serve --domain localhost --services all --listen https://127.0.0.1:5281
  tercet serve --config server.toml")]
pub(crate) struct Args {
    /// A domain to serve. Repeat it for more
    #[arg(long, value_parser = crate::options::domain)]
    domain: Vec<BareAddress>,

    /// Where to listen for clients: HOST:PORT (STARTTLS), or with xmpps://, ws:// or wss:// before
    /// it. http:// or https:// serves uploads, BOSH, WebSocket, /health and /metrics, and socks5://
    /// the proxy. Repeat it for more [default: 127.0.0.1:5222]
    #[arg(long, value_name = "ADDR")]
    listen: Vec<Listener>,

    /// What to serve beyond chat between accounts, with commas between [default: none]
    #[arg(long, value_name = "NAME", value_delimiter = ',', ignore_case = true)]
    services: Vec<settings::services::Name>,

    /// The certificate and its chain, in PEM
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,

    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,

    /// Let clients log in without TLS
    #[arg(long)]
    allow_plaintext: bool,

    /// Read the configuration and the certificates, say what would be served, and stop
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    place: Place,

    #[arg(from_global)]
    trace: bool,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let mut settings = args.settings()?;
    settings.use_keytab()?;
    let certificates = Certificates::given(&settings);
    certificates.load()?;
    certificates.warn();
    if args.check {
        return describe(&settings);
    }

    let interrupt = stop::catch_signals()?;
    let mut hangups = system::Hangups::catch()?;
    backlog::start()?;
    system::survive_file_size_limit()?;
    let descriptors = system::raise_descriptor_limit();
    let mut log =
        Log::new(descriptors.filter(|it| settings.limit_connections(system::connections(*it))));
    let data = args.place.open(&settings)?;
    let _lock = data.lock()?;
    let certificates = certificates.or_own(&settings, &data)?;
    settings
        .listeners
        .iter_mut()
        .try_for_each(Listener::choose_port)?;
    let mut config = settings.server(data.storage(), data.directory())?;
    if args.trace {
        config = config.with_observer(logging::trace);
    }
    let options = Options::new().with_tls(certificates.load()?);
    let options =
        (settings.trusted_proxies.iter().copied()).fold(options, Options::with_trusted_proxy);
    let server = Server::spawn(config, options);
    let monitor = Monitor::new().with_metrics(process::metrics(data.directory(), descriptors));
    server.set_monitor(
        (settings.metrics_readers().into_iter()).fold(monitor, Monitor::with_metrics_reader),
    );
    let mut dismissals = Dismissals::new(&settings, data.storage());
    tokio::select! {
        () = interrupt.wait() => {
            return stop::stop(&server, data.storage(), &interrupt, |event| log.event(event)).await;
        }
        () = dismissals.catch_up(&server, &mut log) => {}
    }
    listen(&server, &settings, &certificates, &data)?;
    system::notify("READY=1");
    tokio::spawn(process::give_memory_back());

    let mut ticks = tokio::time::interval(Duration::from_millis(500));
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            () = interrupt.wait() => break,
            () = hangups.next() => reload(&server, &certificates),
            _ = ticks.tick() => {
                dismissals.poll(&server);
                log.tick();
            }
            event = server.recv() => {
                let event = event.context("the server stopped")?;
                dismissals.notice(&event);
                log.event(&event);
            }
        }
    }
    system::notify("STOPPING=1");
    stop::stop(&server, data.storage(), &interrupt, |event| {
        dismissals.notice(event);
        log.event(event);
    })
    .await
}

impl Args {
    /// Those of the file, and what the options add.
    fn settings(&self) -> Result<Settings> {
        let mut settings = self.place.settings()?;
        for name in &self.domain {
            settings.add_domain(name);
        }
        if settings.domains.is_empty() {
            bail!(Usage(
                "say what to serve with --domain, or with a [[domain]] in --config".into()
            ));
        }
        settings.listeners.extend(&self.listen);
        if !settings.listeners.iter().any(Listener::is_for_clients) {
            settings.listeners.insert(0, Listener::default());
        }
        if let Some((cert, key)) = self.cert.clone().zip(self.key.clone()) {
            settings.certificates.insert(0, Pair { cert, key });
        }
        settings.allows_plaintext |= self.allow_plaintext;
        settings.services.switch_on(&self.services);
        for problem in settings.services.fit(&settings.listeners)? {
            note!("left out: {problem}");
        }
        Ok(settings)
    }
}

fn describe(settings: &Settings) -> Result<()> {
    for domain in &settings.domains {
        say!("Would serve {domain}")?;
    }
    for service in settings.services.describe(&settings.domains[0].name) {
        say!("Would serve {service}")?;
    }
    for component in &settings.components {
        say!("Would route {} to a component", component.name())?;
    }
    for listener in &settings.listeners {
        say!("Would listen for {listener}")?;
    }
    Ok(())
}

fn listen(
    server: &Server,
    settings: &Settings,
    certificates: &Certificates,
    data: &Data,
) -> Result<()> {
    let listeners = settings.listeners.iter().map(|it| it.open(server));
    let listeners = listeners.collect::<Result<Vec<_>>>()?;
    let domains = settings.domains.iter();
    let mut lines = Vec::from_iter(domains.map(|domain| format!("Serving {domain}")));
    let services = settings.services.describe(&settings.domains[0].name);
    lines.extend(services.iter().map(|it| format!("Serving {it}")));
    lines.push(format!("Keeping data in {}", data.directory().display()));
    lines.extend(listeners.iter().map(|it| format!("Listening for {it}")));
    let for_clients = listeners.iter().find(|it| it.is_for_clients());
    lines.extend(
        for_clients
            .into_iter()
            .flat_map(|it| certificates.hints(it)),
    );
    lines.push("Ready".into());
    for line in lines {
        // Nobody has to read this for the server to be of use.
        let _ = say!("{line}");
    }
    for directory in settings.domains.iter().filter_map(|it| it.ldap.clone()) {
        tokio::task::spawn_blocking(move || directory.probe().map_err(|error| note!("{error}")));
    }
    Ok(())
}

fn reload(server: &Server, certificates: &Certificates) {
    match certificates.load() {
        Ok(tls) => {
            server.set_tls(tls);
            note!("read the certificates again");
            certificates.warn();
        }
        Err(error) => note!("keeping the old certificates: {error:#}"),
    }
}
