//! Runs scenarios side by side, each with a listener and a bot of its own.

use std::any::Any;
use std::net::{Ipv4Addr, TcpListener};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, io, panic, thread};

use tercet::BareAddress;
use tercet::net::{Endpoint, Service, Transport};
use tercet_std::{Driver, Options};

use crate::bot::{Bot, Template};
use crate::certificates::Authority;
use crate::connection::Connection;
use crate::report::printable;
use crate::server::{Server, Stop};
use crate::wire::Wire;
use crate::{DOMAIN, Outcome, Report, Scenario, Target, Verdict, step};

/// A bot, and how to run scenarios against it.
pub struct Runner {
    start: Box<Start>,
    transport: Option<Transport>,
    patience: Duration,
    jobs: usize,
    is_stopped: AtomicBool,
}

type Start = dyn Fn(&Target) -> io::Result<Bot> + Send + Sync;

/// What all scenarios of a run have in common.
#[derive(Clone, Copy)]
struct Site<'a> {
    authority: &'a Authority,
    transport: Transport,
    takes_plain: bool,
}

impl Runner {
    /// For a bot that is a program. It is killed at the end of each scenario, on Unix with its
    /// process group.
    ///
    /// `{jid}`, `{url}`, `{host}`, `{port}` and `{ca}` are replaced in its arguments and variables. It
    /// gets the password as `TERCET_PASSWORD`, and the authority to trust also as `SSL_CERT_FILE` and
    /// `NODE_EXTRA_CA_CERTS`.
    pub fn command(command: &Command) -> Self {
        let template = Template::of(command);
        Self::new(Box::new(move |target| template.start(target)))
    }

    /// For a bot in this process. `start` must not wait for the login, and gives a value that ends
    /// the bot when it is dropped.
    pub fn in_process<T: Any>(
        start: impl Fn(&Target) -> io::Result<T> + Send + Sync + 'static,
    ) -> Self {
        Self::new(Box::new(move |target| {
            let _guard = Box::new(start(target)?);
            Ok(Bot::InProcess { _guard })
        }))
    }

    fn new(start: Box<Start>) -> Self {
        Self {
            start,
            transport: None,
            patience: Duration::from_secs(5),
            jobs: 12,
            is_stopped: AtomicBool::new(false),
        }
    }

    /// STARTTLS, direct TLS or a secure WebSocket. The default is STARTTLS, or a WebSocket for a
    /// program that exits without connecting when it is given that.
    #[must_use]
    pub fn with_transport(mut self, transport: Transport) -> Self {
        self.transport = Some(transport);
        self
    }

    /// How long the bot has for each answer, and a third of what it has to start and connect. The
    /// default is 5 s, and the most an hour.
    #[must_use]
    pub fn with_patience(mut self, patience: Duration) -> Self {
        self.patience = patience.min(Duration::from_secs(3600));
        self
    }

    /// How many bots run at once. The default is 12, and the least 1.
    #[must_use]
    pub fn with_jobs(mut self, jobs: usize) -> Self {
        self.jobs = jobs.max(1);
        self
    }

    /// Has the bot log in and echo a message and then, if it can, runs `scenarios`.
    ///
    /// # Errors
    ///
    /// If the transport is none of the three, there is no port to listen on, or the bot cannot be
    /// started. `Interrupted` after [`stop`](Self::stop).
    pub fn run(&self, scenarios: &[Scenario]) -> io::Result<Report> {
        let transport = self.transport.unwrap_or(Transport::StartTls);
        if !step::ANY_TRANSPORT.contains(&transport) {
            let fault = format!("the checks do not run on {}://", transport.scheme());
            return Err(io::Error::new(io::ErrorKind::Unsupported, fault));
        }
        let (authority, [echo, takes_plain]) = (Authority::new()?, Scenario::first());
        let mut site = Site {
            authority: &authority,
            transport,
            takes_plain: false,
        };
        let (mut first, has_exited) = self.run_one(&echo, site)?;
        if has_exited && self.transport.is_none() {
            let transport = Transport::SecureWebSocket;
            if let (outcome, false) = self.run_one(&echo, Site { transport, ..site })? {
                (first, site.transport) = (outcome, transport);
            }
        }
        let others = if first.verdict == Verdict::Pass {
            site.takes_plain = self.run_one(&takes_plain, site)?.0.verdict == Verdict::Pass;
            self.run_all(scenarios, site)?
        } else {
            let not_reached = |it| Outcome::skipped(it, "the bot has to pass `echo` first");
            scenarios.iter().map(not_reached).collect()
        };
        Ok(Report {
            transport: site.transport,
            outcomes: [first].into_iter().chain(others).collect(),
        })
    }

    /// From another thread, makes [`run`](Self::run) end its bots and return. Later runs fail too.
    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    fn run_all(&self, scenarios: &[Scenario], site: Site<'_>) -> io::Result<Vec<Outcome>> {
        let next = AtomicUsize::new(0);
        let work = || -> io::Result<Vec<_>> {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            (indices.map_while(|index| Some((index, scenarios.get(index)?))))
                .map(|(index, it)| Ok((index, self.run_one(it, site)?.0)))
                .collect()
        };
        let mut outcomes = thread::scope(|scope| {
            let workers = (0..self.jobs.min(scenarios.len())).map(|_| scope.spawn(work));
            (Vec::from_iter(workers).into_iter())
                .map(|it| it.join().unwrap_or_else(|it| panic::resume_unwind(it)))
                .collect::<io::Result<Vec<_>>>()
        })?
        .concat();
        outcomes.sort_by_key(|(index, _)| *index);
        Ok(outcomes.into_iter().map(|(_, outcome)| outcome).collect())
    }

    /// Also says whether the bot has exited without connecting.
    fn run_one(&self, scenario: &Scenario, site: Site<'_>) -> io::Result<(Outcome, bool)> {
        if !scenario.transports.contains(&site.transport) {
            let reason = format!("it does not apply to {}://", site.transport.scheme());
            return Ok((Outcome::skipped(scenario, &reason), false));
        }
        let started = Instant::now();
        let (target, connection) = listen(scenario, site)?;
        let bot = (self.start)(&target)?;
        let mut server = Server::new(&target, bot, connection, self.patience, &self.is_stopped);
        let (verdict, reason, exchange) = match server.play(&scenario.steps, site.takes_plain) {
            _ if self.is_stopped.load(Ordering::Relaxed) => {
                return Err(io::Error::new(io::ErrorKind::Interrupted, "interrupted"));
            }
            Ok(()) | Err(Stop::Passed) => (Verdict::Pass, None, Vec::new()),
            Err(Stop::Skipped(reason)) => (Verdict::Skipped, Some(reason), Vec::new()),
            Err(Stop::Failed(it) | Stop::Missed(it)) => {
                (Verdict::Fail, Some(it), server.exchange())
            }
        };
        let outcome = Outcome {
            scenario: scenario.clone(),
            verdict,
            reason: reason.as_deref().map(printable),
            exchange,
            time: started.elapsed(),
        };
        Ok((outcome, server.has_exited_unconnected()))
    }
}

impl fmt::Debug for Runner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner")
            .field("transport", &self.transport)
            .field("patience", &self.patience)
            .field("jobs", &self.jobs)
            .finish_non_exhaustive()
    }
}

fn listen(scenario: &Scenario, site: Site<'_>) -> io::Result<(Target, Connection)> {
    let Site {
        authority,
        transport,
        ..
    } = site;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let (scheme, port) = (transport.scheme(), listener.local_addr()?.port());
    // On the web, the certificate is checked for the name in the URL.
    let url = match transport.is_framed() {
        true => format!("{scheme}://{DOMAIN}:{port}/xmpp-websocket"),
        false => format!("{scheme}://127.0.0.1:{port}"),
    };
    let address = BareAddress::new(&format!("{}@{DOMAIN}", scenario.user));
    let target = Target {
        address: address.map_err(io::Error::other)?,
        password: scenario.password.clone().into(),
        endpoint: url.parse::<Endpoint>().map_err(io::Error::other)?,
        ca_file: authority.file(),
    };
    let options = Options::new().with_tls(authority.tls(scenario.certificate)?);
    let driver = Driver::spawn(Wire::default(), options);
    driver.listen(listener, Service::Client, transport)?;
    Ok((target, Connection::new(driver, transport)))
}
