//! What an application can ask of a client, a component or a server, by name.

/// Declares calls. Each has a session, the rest of its line and the application's memory, and ends
/// early where a `?` finds a word missing or an operation failed.
macro_rules! calls {
    (|$s:ident, $w:ident, $m:ident| $($name:literal => $body:expr,)+) => {
        #[allow(unused_variables)]
        pub(super) const CALLS: &[(&str, super::Call)] = &[$(
            ($name, |$s, $w, $m| Box::pin(async move { super::Parts::read(&$body); Some(()) })),
        )+];
    };
}

mod accounts;
mod contacts;
mod copies;
mod encryption;
mod files;
mod history;
mod memory;
mod messages;
mod nodes;
mod parts;
mod rooms;
mod sessions;

use std::error::Error;
use std::fmt::Debug;
use std::pin::Pin;
use std::time::Duration;

use tercet::dispatch::{self, As, Operation, Session, Ticket};

pub(super) use self::encryption::PLAINTEXT;
pub(super) use self::files::content;
pub(super) use self::memory::Memory;
use self::parts::Parts;
pub(super) use self::sessions::{GAME, Loopback};
use super::words::{Words, build};

type Call = for<'a> fn(&'a mut Session, &'a mut Words, &'a Memory) -> Running<'a>;
type Running<'a> = Pin<Box<dyn Future<Output = Option<()>> + Send + 'a>>;
pub(super) type Begun = Ticket<Result<(), dispatch::Error>>;

/// Everyone's password.
pub(super) const PASSWORD: &str = "sesame-9f3c";

const TOPICS: &[&[(&str, Call)]] = &[
    accounts::CALLS,
    contacts::CALLS,
    copies::CALLS,
    encryption::CALLS,
    files::CALLS,
    history::CALLS,
    messages::CALLS,
    nodes::CALLS,
    rooms::CALLS,
    sessions::CALLS,
];

/// A call with its arguments.
pub(super) struct Line(Call, Words, Memory);

impl Line {
    pub(super) fn new(name: &str, words: Words, memory: &Memory) -> Option<Self> {
        let (_, call) = TOPICS.iter().copied().flatten().find(|it| it.0 == name)?;
        Some(Self(*call, words, memory.clone()))
    }
}

impl Operation for Line {
    type Output = ();
    type Error = dispatch::Error;

    fn needs_session(&self) -> bool {
        !self.1.has("offline")
    }

    async fn run(self, session: &mut Session) -> Result<(), dispatch::Error> {
        let Self(call, mut words, memory) = self;
        // A component's call names the address for which it acts.
        let acting = words.option("as").and_then(|mut it| it.address());
        let inner = dispatch::from_fn(async move |mut session| {
            call(&mut session, &mut words, &memory).await;
            Ok(())
        });
        match acting {
            Some(address) => session.run(As::new(address, inner)).await,
            None => session.run(inner).await,
        }
    }
}

/// Runs an operation, and reads what it gives.
async fn run<O>(session: &mut Session, operation: O) -> Option<O::Output>
where
    O: Operation<Output: Parts + Debug, Error: Parts + Error>,
{
    conclude(session.run(operation).await)
}

/// The same for one that waits for a peer for as long as it takes.
async fn wait<O>(session: &mut Session, operation: O) -> Option<O::Output>
where
    O: Operation<Output: Parts + Debug, Error: Parts + Error>,
{
    let ticket = session.start(operation);
    conclude(session.timeout(PATIENCE, ticket).await.ok()?)
}

fn conclude<T: Parts + Debug, E: Parts + Error>(result: Result<T, E>) -> Option<T> {
    match &result {
        Ok(output) => output.read(),
        Err(error) => {
            error.read();
            show(&error.to_string());
        }
    }
    show(&result);
    result.ok()
}

/// No `Debug` has the password. `FUZZ_TRACE=1` prints each result and event.
pub(super) fn show(value: &dyn Debug) {
    let text = format!("{value:?}");
    assert!(!text.contains(PASSWORD), "{text}");
    super::trace(format_args!("    {text}"));
}

const PATIENCE: Duration = Duration::from_secs(60);
