//! One IndexedDB database, with one object store whose keys are bytes:
//!
//! | Key | Value |
//! | --- | --- |
//! | `k`, the account, a zero, OMEMO's key | OMEMO's record |
//! | `v` | the timeline's revision |
//! | `r`, the id | a row of the timeline |
//! | `l`, the list, the position; `b`, the list, the position inverted | nothing |
//! | `n`, a name, the id; `w`, a word, the id inverted | nothing |
//!
//! A number has eight bytes, the highest first, with the sign bit flipped. IndexedDB gives a range only in
//! ascending order, which is why some are inverted. The format's version is the database's.

mod idb;
mod keys;
mod rows;

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Poll, Waker};

use tercet::net::Engine;
use tercet::timeline::store::{Batch, Query, Reply, Snapshot, Written};
use tercet::{omemo, timeline};

use crate::Driver;
use crate::platform::describe;
use idb::Connection;

/// OMEMO's keys and the timeline of one account, in IndexedDB. Give clones of it to both.
///
/// Only one tab can have it open, so that no key is used twice. It is closed with its last clone.
///
/// OMEMO's store cannot wait, so its records are in memory and are written behind. Run the engine with
/// [`spawn`](Self::spawn), which lets nothing leave until they are.
#[derive(Clone)]
pub struct Database(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    records: keys::Records,
    queue: VecDeque<Request>,
    /// How many writes of keys are queued or under way.
    unwritten: usize,
    failure: Option<String>,
    worker: Option<Waker>,
    driver: Option<Waker>,
}

enum Request {
    Keys(keys::Changes),
    Read(Vec<Query>, Reply<Snapshot>),
    Write(Batch, Reply<Written>),
}

/// Why a [`Database`] could not be opened.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum OpenError {
    /// Another tab has it open.
    InUse,
    /// There is no IndexedDB or no Web Locks, as in Node or on a page without TLS; or it is of a later
    /// version, or cannot be read.
    Unusable(String),
}

impl Database {
    /// Opens the database of this name, or creates it.
    ///
    /// # Errors
    ///
    /// If another tab does not let go of it within two seconds, or the platform cannot keep it.
    pub async fn open(name: &str) -> Result<Self, OpenError> {
        let unusable = |thrown| OpenError::Unusable(describe(&thrown));
        let connection = Connection::open(name)
            .await
            .map_err(unusable)?
            .ok_or(OpenError::InUse)?;
        let mut state = State::default();
        state.records = keys::load(&connection).await.map_err(unusable)?;
        let database = Self(Arc::new(state.into()));
        wasm_bindgen_futures::spawn_local(serve(connection, Arc::downgrade(&database.0)));
        Ok(database)
    }

    /// Starts running an engine that stores its keys here.
    pub fn spawn<E: Engine + 'static>(&self, engine: E) -> Driver<E> {
        let database = self.clone();
        Driver::spawn_behind(
            engine,
            Box::new(move |cx| {
                let mut state = database.lock();
                if state.unwritten > 0 {
                    state.driver = Some(cx.waker().clone());
                    return Poll::Pending;
                }
                Poll::Ready(state.failure.clone().map_or(Ok(()), Err))
            }),
        )
    }

    /// Whether every key is written. A client's exported state is safe to use only then.
    pub fn is_written(&self) -> bool {
        let state = self.lock();
        state.unwritten == 0 && state.failure.is_none()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn submit(&mut self, request: Request) {
        self.queue.push_back(request);
        self.worker.take().into_iter().for_each(Waker::wake);
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.worker.take().into_iter().for_each(Waker::wake);
    }
}

impl timeline::Store for Database {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        self.lock().submit(Request::Read(queries, reply));
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        self.lock().submit(Request::Write(batch, reply));
    }
}

impl omemo::Store for Database {
    fn begin(
        &self,
        account: &tercet::BareAddress,
    ) -> Result<Box<dyn omemo::Transaction + '_>, omemo::StoreError> {
        keys::begin(self.lock(), account)
    }
}

/// One request at a time, so that they are stored in order.
async fn serve(connection: Connection, state: Weak<Mutex<State>>) {
    let next = || {
        poll_fn(|cx| {
            let Some(database) = state.upgrade().map(Database) else {
                return Poll::Ready(None);
            };
            let mut state = database.lock();
            state.worker = Some(cx.waker().clone());
            let request = state.queue.pop_front();
            request.map_or(Poll::Pending, |it| {
                Poll::Ready(Some((it, database.clone())))
            })
        })
    };
    while let Some((request, database)) = next().await {
        match request {
            Request::Read(queries, reply) => answer(reply, rows::read(&connection, queries).await),
            Request::Write(batch, reply) => answer(reply, rows::write(&connection, &batch).await),
            Request::Keys(changes) => {
                // What follows a write that has failed would build on it.
                let has_failed = database.lock().failure.is_some();
                let written = if has_failed {
                    Ok(())
                } else {
                    keys::write(&connection, changes).await
                };
                let mut state = database.lock();
                state.unwritten -= 1;
                if let Err(thrown) = written {
                    state.failure =
                        Some(format!("the keys cannot be stored: {}", describe(&thrown)));
                }
                state.driver.take().into_iter().for_each(Waker::wake);
            }
        }
    }
}

fn answer<T>(reply: Reply<T>, outcome: Result<T, wasm_bindgen::JsValue>) {
    match outcome {
        Ok(value) => reply.send(value),
        Err(thrown) => reply.fail(describe(&thrown)),
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Database(..)")
    }
}

impl fmt::Display for OpenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InUse => f.write_str("the store is open in another tab"),
            Self::Unusable(reason) => write!(f, "the store cannot be opened: {reason}"),
        }
    }
}

impl std::error::Error for OpenError {}
