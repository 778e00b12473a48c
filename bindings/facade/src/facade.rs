use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::sync::Arc;
use std::task::Waker;

use tercet::Instant;
use tercet::client::Client;
use tercet::dispatch::{Extension, Operation, Session, Ticket};
use tercet::net::{Engine, Incoming, Input, LinkId, Output};
use tercet::{Entity, Environment, Status};

use crate::options::is_on;
use crate::schema::{Action, Command, Work};
use crate::session::{self, Failed};
use crate::{Error, ErrorKind, Options, Stores, TOPICS, Value, stanzas};

/// A client or a component that takes commands by name, and whose events are [`Value`]s.
pub struct Facade {
    pub(crate) role: Role,
    pub(crate) trace: Arc<stanzas::Trace>,
    #[cfg(feature = "full")]
    pub(crate) views: crate::history::Views,
    running: BTreeMap<u64, Ticket<Outcome>>,
    /// Those whose outcome nobody waits for any more.
    forgotten: BTreeSet<u64>,
    finished: BTreeMap<u64, Outcome>,
    /// Reports of forgotten calls that failed.
    failures: VecDeque<Value>,
    /// The rest of the login, until there is a session. An operation would not wait long enough.
    preparation: Option<Work>,
    /// Whether a failure to connect is final, if it comes before the first session.
    is_impatient: bool,
    /// That failure, or a lasting one in the rest of the login.
    first_failure: Option<Error>,
    revision: u64,
}

type Outcome = Result<Value, Error>;

pub(crate) enum Role {
    Client(Client),
    #[cfg(feature = "native")]
    Component(tercet::component::Component),
}

/// Evaluates an expression with whichever engine a role has.
macro_rules! either {
    ($role:expr, $engine:ident => $result:expr) => {
        match $role {
            $crate::facade::Role::Client($engine) => $result,
            #[cfg(feature = "native")]
            $crate::facade::Role::Component($engine) => $result,
        }
    };
}

pub(crate) use either;

/// How a command has begun.
#[derive(Debug)]
pub enum Called {
    /// It has ended, with this result.
    Done(Value),
    /// Its outcome will be there under this number.
    Running(u64),
}

impl Facade {
    /// Begins to connect.
    pub fn new(options: &Options, stores: Stores, environment: Environment) -> Result<Self, Error> {
        let trace = Arc::default();
        Ok(Self {
            role: options.start(stores, &trace, environment)?,
            trace,
            #[cfg(feature = "full")]
            views: Default::default(),
            running: BTreeMap::new(),
            forgotten: BTreeSet::new(),
            finished: BTreeMap::new(),
            failures: VecDeque::new(),
            preparation: Some(session::prepare(options.clone())),
            is_impatient: !is_on(options.keep_trying),
            first_failure: None,
            revision: 0,
        })
    }

    /// The number of the call that ends when we are logged in, present and able to encrypt.
    pub fn login(&self) -> u64 {
        LOGIN
    }

    /// Begins the command of this name.
    pub fn call(
        &mut self,
        now: Instant,
        name: &str,
        arguments: Vec<Value>,
    ) -> Result<Called, Error> {
        let run = match (&find(name)?.action, self.status()) {
            (Action::Now(action), _) => return action(self, now, arguments).map(Called::Done),
            (_, Status::Closed) => return Err(self.ending()),
            (Action::Online(prepare), _) => Run(prepare(arguments)?, true),
            (Action::Offline(prepare), _) => Run(prepare(arguments)?, false),
            #[cfg(feature = "native")]
            (Action::Engine(_), _) => {
                return Err(Error::invalid(format_args!("only an engine has {name}")));
            }
        };
        Ok(Called::Running(self.start(now, run)))
    }

    /// Takes the outcome of a call, once it has one.
    pub fn take(&mut self, call: u64) -> Option<Outcome> {
        self.collect(call);
        match self.finished.remove(&call) {
            None if !self.is_running(call) => Some(Err(Error::invalid("there is no such call"))),
            outcome => outcome,
        }
    }

    /// Takes any outcome.
    pub fn take_any(&mut self) -> Option<(u64, Outcome)> {
        if self.is_finished() {
            Vec::from_iter(self.running.keys().copied())
                .into_iter()
                .for_each(|it| self.collect(it));
        }
        self.finished.pop_first()
    }

    /// Says that nobody will take a call's outcome. It goes on, and a failure becomes an event.
    pub fn forget(&mut self, call: u64) {
        match self.finished.remove(&call) {
            Some(outcome) => self.report(outcome),
            None if self.is_running(call) => drop(self.forgotten.insert(call)),
            None => {}
        }
    }

    /// Keeps the requests in `namespace` for [`take_request`](Self::take_request), so that a handler can
    /// answer them while nobody takes events.
    pub fn keep_requests(&mut self, namespace: String) -> Result<(), Error> {
        self.extension::<stanzas::Settings>()?
            .handle(namespace, stanzas::Way::Handler);
        Ok(())
    }

    /// Takes a request that waits for a handler.
    pub fn take_request(&mut self) -> Option<Value> {
        self.extension::<stanzas::Settings>().ok()?.take_request()
    }

    /// Changes whenever there may be a new event, outcome or request.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Why there are no more events.
    pub fn ending(&self) -> Error {
        let error = either!(&self.role, it => it.last_error());
        let error = error.filter(|it| !it.is_transient()).map(Into::into);
        error
            .or_else(|| self.first_failure.clone())
            .unwrap_or_else(Error::closed)
    }

    pub(crate) fn status(&self) -> Status {
        either!(&self.role, it => it.status())
    }

    pub(crate) fn extension<T: Extension>(&self) -> Result<&T, Error> {
        either!(&self.role, it => it.extension())
            .ok_or_else(|| Error::missing(std::any::type_name::<T>()))
    }

    fn start(&mut self, now: Instant, run: Run) -> u64 {
        let ticket = either!(&mut self.role, it => it.start(now, run));
        let call = ticket.id().into();
        self.running.insert(call, ticket);
        self.collect(call);
        call
    }

    fn is_running(&self, call: u64) -> bool {
        self.running.contains_key(&call) || (call == LOGIN && self.preparation.is_some())
    }

    fn collect(&mut self, call: u64) {
        if let Some(outcome) = self.running.get_mut(&call).and_then(Ticket::try_take) {
            self.finish(call, outcome);
        }
    }

    fn finish(&mut self, call: u64, mut outcome: Outcome) {
        self.running.remove(&call);
        self.revision += 1;
        // That the session has ended says less than why.
        if outcome
            .as_ref()
            .is_err_and(|it| it.kind == ErrorKind::Connection)
            && self.status() == Status::Closed
        {
            outcome = Err(self.ending());
        }
        if call == LOGIN
            && let Err(error) = &outcome
            && !error.is_transient
        {
            self.first_failure = Some(error.clone());
        }
        match self.forgotten.remove(&call) {
            true => self.report(outcome),
            false => drop(self.finished.insert(call, outcome)),
        }
    }

    fn report(&mut self, outcome: Outcome) {
        if let Err(error) = outcome {
            self.failures.push_back(
                Failed {
                    reason: error.message,
                }
                .into(),
            );
            self.revision += 1;
        }
    }

    fn advance_login(&mut self, now: Instant) {
        let Some(work) = self.preparation.take() else {
            return;
        };
        match (self.status(), either!(&self.role, it => it.last_error())) {
            (Status::Online, _) => {
                self.running.insert(
                    LOGIN,
                    either!(&mut self.role, it => it.start(now, Run(work, true))),
                );
                self.collect(LOGIN);
            }
            (Status::Closing | Status::Closed, _) => self.finish(LOGIN, Err(self.ending())),
            // A wrong URL should show at once, and not after half a minute of trying.
            (_, Some(error)) if self.is_impatient => {
                self.first_failure = Some(error.into());
                self.finish(LOGIN, Err(self.ending()));
                self.close(now);
            }
            _ => self.preparation = Some(work),
        }
    }
}

/// No ticket has this number, and JavaScript can hold it.
const LOGIN: u64 = 1 << 52;

impl Engine for Facade {
    type Event = Value;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.revision += 1;
        either!(&mut self.role, it => it.handle_input(now, input));
        self.advance_login(now);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        either!(&mut self.role, it => it.accept(now, incoming))
    }

    fn poll_output(&mut self) -> Option<Output> {
        let output = either!(&mut self.role, it => it.poll_output())?;
        if let Output::Finished(ticket) = output {
            self.collect(ticket.into());
            self.collect(LOGIN);
        }
        Some(output)
    }

    fn poll_event(&mut self) -> Option<Value> {
        loop {
            if let Some(event) = self.failures.pop_front().or_else(|| self.trace.take()) {
                return Some(event);
            }
            let event = either!(&mut self.role, it => it.poll_event())?;
            if let Some(event) = TOPICS.iter().find_map(|it| (it.translate)(self, &event)) {
                return Some(event);
            }
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        either!(&self.role, it => it.poll_timeout())
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        either!(&self.role, it => it.wants_bytes(link))
    }

    fn set_waker(&mut self, waker: &Waker) {
        either!(&mut self.role, it => it.set_waker(waker));
    }

    fn close(&mut self, now: Instant) {
        self.revision += 1;
        either!(&mut self.role, it => it.close(now));
        self.advance_login(now);
    }

    fn is_finished(&self) -> bool {
        either!(&self.role, it => it.is_finished())
    }
}

impl fmt::Debug for Facade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Facade({:?})", self.status())
    }
}

/// The command of this name.
pub fn find(name: &str) -> Result<&'static Command, Error> {
    let found = TOPICS
        .iter()
        .flat_map(|it| it.commands)
        .find(|it| it.name == name);
    found.ok_or_else(|| match cfg!(feature = "full") {
        true => Error::invalid(format_args!("there is no command {name}")),
        false => only_in_full(),
    })
}

pub(crate) fn only_in_full() -> Error {
    Error::new(
        ErrorKind::Unsupported,
        "the plain build has no encryption, history or calls",
    )
}

/// With whether it needs a session.
struct Run(Work, bool);

impl Operation for Run {
    type Output = Value;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Outcome {
        self.0(session).await
    }

    fn needs_session(&self) -> bool {
        self.1
    }
}
