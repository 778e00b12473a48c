//! The server under test: the ways in, and what has to be undone afterwards.

use std::rc::Rc;

use anyhow::{Result, anyhow, bail};
use tercet::net::{Destination, Endpoint, HttpRequest};
use tercet::sasl::{self, BindingMode, Credentials, Mechanisms};
use tercet::stream::ConnectionError;
use tercet::{BareAddress, Rng};
use tercet_tokio::{Driver, random_seed};

use super::checks::xeps::Findings;
use super::checks::{Check, roster};
use super::http::{self, Response};
use super::login::TLS;
use super::personal::MARK;
use super::stream::Stream;
use super::transcript::Transcript;
use super::undo::Undo;
use super::wire::Wire;
use super::{Checked, Stop, given};
use crate::options::Options;

pub(super) struct Account {
    pub(super) address: BareAddress,
    pub(super) credentials: Credentials,
}

impl Account {
    pub(super) fn new(address: BareAddress, password: tercet::Secret) -> Self {
        Self {
            address,
            credentials: Credentials::password(password),
        }
    }
}

pub(super) struct Subject {
    pub(super) user: Rc<Account>,
    pub(super) peer: Rc<Account>,
    /// An address at the domain that belongs to nobody.
    pub(super) nobody: String,
    /// Whether `nobody` may be in the user's roster.
    pub(super) has_added_nobody: bool,
    /// Whether the accounts may be in each other's rosters through our doing.
    pub(super) has_introduced: bool,
    /// What to take back when the present check ends, last first.
    pub(super) undo: Vec<Undo>,
    /// What could not be taken back then, and is tried again at the end.
    left_over: Vec<Undo>,
    pub(super) findings: Findings,
    /// The ways in that are known, besides the one in use.
    pub(super) endpoints: Vec<Endpoint>,
    /// Those with which the server lets us in.
    pub(super) mechanisms: Mechanisms,
    options: Options,
    network: tercet_tokio::Options,
    destination: Destination,
    transcript: Rc<Transcript>,
    rng: Rng,
    connections: usize,
    /// A session of each account, kept from one check to the next.
    sessions: [Option<Stream>; 2],
}

impl Subject {
    /// Fails if the server is out of reach or rejects a password. Other faults are for the checks.
    pub(super) fn new(options: &Options, user: Account, peer: Account) -> Result<Self> {
        let mut rng = Rng::from_seed(random_seed());
        let domain = user.address.domain().to_owned();
        let nobody = format!("tercet-conform-{:016x}@{domain}", rng.below(u64::MAX));
        let parties = [
            user.address.as_str(),
            peer.address.as_str(),
            &nobody,
            &domain,
        ];
        let mut subject = Self {
            transcript: Rc::new(Transcript::new(
                parties.map(String::from).into(),
                options.trace,
            )),
            user: Rc::new(user),
            peer: Rc::new(peer),
            nobody,
            has_added_nobody: false,
            has_introduced: false,
            undo: Vec::new(),
            left_over: Vec::new(),
            findings: Findings::default(),
            endpoints: Vec::new(),
            mechanisms: match options.channel_binding {
                BindingMode::Auto => Mechanisms::default(),
                BindingMode::Off => Mechanisms::default().without_channel_binding(),
                _ => Mechanisms::default().filter(|it| it.name().ends_with("-PLUS")),
            },
            options: options.clone(),
            network: options.network()?,
            destination: options.destination(&domain).with_host_meta(false),
            rng,
            connections: 0,
            sessions: [None, None],
        };
        for account in [subject.user.clone(), subject.peer.clone()] {
            match subject.secured(&account) {
                Ok(mut stream) => {
                    let _for_the_checks = stream.authenticate(&account, &subject.mechanisms);
                    match stream.rejection.clone() {
                        // The checks of -PLUS will say so.
                        Some(sasl::Error::BindingRejected(_))
                            if options.channel_binding == BindingMode::Auto
                                && stream.sasl_offer().binding_types().is_none() =>
                        {
                            subject.mechanisms = Mechanisms::default().without_channel_binding();
                        }
                        Some(error) => {
                            let error = options.explain(error.into());
                            bail!("{} cannot log in: {error}", account.address);
                        }
                        None => {}
                    }
                }
                Err(Stop::Unreachable(error)) => return Err(options.explain(error)),
                Err(_) => {}
            }
        }
        Ok(subject)
    }

    pub(super) fn domain(&self) -> &str {
        self.user.address.domain()
    }

    /// Also gives what was said.
    pub(super) fn run(&mut self, check: Check) -> (Checked, Vec<String>) {
        self.forget_exchange();
        let outcome = check(self);
        let exchange = self.transcript.take();
        for session in &mut self.sessions {
            // After a fault there is no telling what state it is in.
            let is_sound = matches!(outcome, Ok(()) | Err(Stop::Skipped(_) | Stop::Missing(_)));
            session.take_if(|it| !is_sound || it.has_ended());
            session.iter_mut().for_each(|it| it.unclaimed.clear());
        }
        let steps = std::mem::take(&mut self.undo).into_iter().rev();
        let failed = self.take_back(steps);
        self.left_over.extend(failed);
        (outcome, exchange)
    }

    /// Gives the steps that failed.
    fn take_back(&mut self, steps: impl Iterator<Item = Undo>) -> Vec<Undo> {
        let failed = steps.filter(|step| {
            let done = self.pair().and_then(|sessions| step.run(sessions));
            if done.is_err() {
                self.sessions = [None, None];
            }
            done.is_err()
        });
        failed.collect()
    }

    /// Lets the exchange show what this service or room says.
    pub(super) fn add_party(&self, address: &str) {
        self.transcript.add_party(address);
    }

    /// Makes one HTTP request, which is not sent in the clear unless that is allowed.
    pub(super) fn fetch(&self, request: HttpRequest, body: &[u8]) -> Checked<Response> {
        if !http::is_secure(request.url()) && !self.options.allow_plaintext {
            let cause = "the URL is not https:// (--allow-plaintext permits it)";
            return Err(Stop::Blocked(cause.into()));
        }
        http::fetch(
            request,
            body,
            &self.network,
            self.options.timeout,
            &self.transcript,
        )
    }

    /// What was said so far has no bearing on the check.
    pub(super) fn forget_exchange(&self) {
        self.transcript.take();
    }

    /// Does something that has no bearing on the check, and keeps it out of the exchange.
    pub(super) fn aside<T>(&mut self, step: impl FnOnce(&mut Self) -> T) -> T {
        let kept = self.transcript.take();
        let outcome = step(self);
        self.transcript.restore(kept);
        outcome
    }

    /// A connection on which nothing has been said.
    pub(super) fn connect(&mut self, account: &Account) -> Checked<Stream> {
        self.dial(account, self.destination.clone())
    }

    fn dial(&mut self, account: &Account, destination: Destination) -> Checked<Stream> {
        self.connections += 1;
        let user = account.address.local().unwrap_or_default();
        let label = format!("{user}#{}", self.connections);
        let wire = Wire::dial(destination, &mut self.rng);
        let driver = Driver::spawn(wire, self.network.clone());
        let (transcript, timeout) = (self.transcript.clone(), self.options.timeout);
        let stream = Stream::new(driver, label, transcript, timeout, self.rng.fork())?;
        // All checks should meet the same one of the domain's endpoints.
        if self.connections == 1 && self.options.server.is_none() {
            let endpoint = stream.dialed.endpoint().clone();
            self.destination = self.destination.clone().with_first(endpoint);
        }
        Ok(stream)
    }

    /// A stream with its first features.
    pub(super) fn opened(&mut self, account: &Account) -> Checked<Stream> {
        let mut stream = self.connect(account)?;
        given(stream.open(account))?;
        Ok(stream)
    }

    /// A stream that is ready for SASL.
    pub(super) fn secured(&mut self, account: &Account) -> Checked<Stream> {
        let mut stream = self.opened(account)?;
        if !stream.security.is_encrypted() && stream.offers("starttls", TLS) {
            given(stream.start_tls().and_then(|()| stream.open(account)))?;
        }
        if !stream.security.is_encrypted() && !self.options.allow_plaintext {
            return Err(Stop::Unreachable(ConnectionError::TlsNotOffered));
        }
        Ok(stream)
    }

    /// A stream that is ready for binding.
    pub(super) fn authenticated(&mut self, account: &Account) -> Checked<Stream> {
        let mut stream = self.secured(account)?;
        given(stream.authenticate(account, &self.mechanisms))?;
        given(stream.open(account))?;
        Ok(stream)
    }

    /// A new session, under a resource that displaces none of the account's own.
    pub(super) fn session(&mut self, account: &Account) -> Checked<Stream> {
        let mut stream = self.authenticated(account)?;
        given(stream.bind(Some(&self.resource())))?;
        self.forget_exchange();
        Ok(stream)
    }

    /// A session of the user's by another way in, for a check that answers for every step.
    pub(super) fn session_at(&mut self, endpoint: Endpoint) -> Checked<Stream> {
        let (user, mut options) = (self.user.clone(), self.options.clone());
        options.server = Some(endpoint);
        let dialed = self.dial(&user, options.destination(user.address.domain()));
        let mut stream = dialed.map_err(|stop| match stop {
            Stop::Unreachable(error) => Stop::Failed(error.to_string()),
            other => other,
        })?;
        if !stream.security.is_encrypted() && !options.allow_plaintext {
            return Err(Stop::Unreachable(ConnectionError::TlsNotOffered));
        }
        // Browsers cannot bind, and a proxy often ends their TLS.
        let mechanisms = match stream.is_framed() && options.channel_binding == BindingMode::Auto {
            true => Mechanisms::default().without_channel_binding(),
            false => self.mechanisms.clone(),
        };
        stream.open(&user)?;
        stream.authenticate(&user, &mechanisms)?;
        stream.open(&user)?;
        stream.bind(Some(&self.resource()))?;
        Ok(stream)
    }

    /// A name that is new, and that shows whose it is.
    pub(super) fn name(&mut self) -> String {
        format!("{MARK}-{:016x}", self.rng.below(u64::MAX))
    }

    pub(super) fn resource(&mut self) -> String {
        format!("conform-{:08x}", self.rng.below(1 << 32))
    }

    /// The lasting sessions of the user and the peer.
    pub(super) fn pair(&mut self) -> Checked<[&mut Stream; 2]> {
        let [user, peer] = std::mem::take(&mut self.sessions);
        let user = user.map_or_else(|| self.session(&self.user.clone()), Ok)?;
        let peer = peer.map_or_else(|| self.session(&self.peer.clone()), Ok)?;
        let [first, second] = &mut self.sessions;
        Ok([first.insert(user), second.insert(peer)])
    }

    /// Takes back what the checks have left, and says what it could not.
    pub(super) fn tidy(&mut self) -> Result<()> {
        let steps = std::mem::take(&mut self.left_over).into_iter();
        let mut left = Vec::from_iter(self.take_back(steps).iter().map(Undo::warning));
        left.dedup();
        self.sessions = [None, None];
        let (user, peer) = (self.user.clone(), self.peer.clone());
        let entries = [
            (self.has_added_nobody, &user, self.nobody.clone()),
            (self.has_introduced, &user, peer.address.to_string()),
            (self.has_introduced, &peer, user.address.to_string()),
        ];
        for (_, account, contact) in entries.into_iter().filter(|entry| entry.0) {
            let removed = self.session(account).and_then(|mut stream| {
                roster::part(&mut stream, &contact)?;
                roster::find(&mut stream, &contact)
            });
            if !matches!(removed, Ok(None)) {
                left.push(format!(
                    "{contact} may be left in the roster of {}",
                    account.address
                ));
            }
        }
        match left.is_empty() {
            true => Ok(()),
            false => Err(anyhow!("cannot clean up:\n{}", left.join("\n"))),
        }
    }
}
