//! What Python and C share: a facade on threads of its own, or bare for the caller's loop.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tercet::net::Engine;
use tercet::transport::{Proxy, Roots, Stack, TlsConfig};
use tercet::{Address, Environment};
use tercet_std::{Driver, files as disk};
use tercet_store::{SqliteOmemoStore, SqliteTimelineStore};

use crate::engine::Bare;
use crate::files::{self, File, MAX_SIZE, Shared};
use crate::options::is_on;
use crate::schema::{Action, Record};
use crate::stanzas::Settings;
use crate::{Called, Error, ErrorKind, Facade, Options, Stores, Value, facade, messages};

topic!("Files on the disk", Native, |_, _| None);

const RECORDS: &[&Record] = &[];

commands! {
    /// Uploads a file from the disk, and shares it as `send` does.
    Online send_file[session](to: Address, path: PathBuf, text: Option<String>, encrypt: Option<bool>, sender: Option<Address>, id: Option<String>) -> File {
        let upload = session.work(move || disk::open(&path).map_err(|it| storage(&path, it))).await??;
        let share = files::upload(session, upload, encrypt).await?;
        messages::send(session, share.add_to(messages::chat(to, text.unwrap_or_default(), sender, id)), encrypt).await?;
        files::describe(share)
    }
    /// Fetches a file into a folder as `download` does, and gives its path. Nothing is overwritten.
    Online save_file[session](file: Shared, folder: PathBuf, max_size: Option<u64>) -> PathBuf {
        let save = disk::Save::new(&file.0, max_size.unwrap_or(MAX_SIZE), folder);
        let save = save.with_plaintext_allowed(Settings::of(session)?.1);
        session.run(save).await?
    }
}

/// A facade that any thread can use.
pub struct Native(Way);

enum Way {
    Driven(Driver<Facade>),
    Bare(Box<Mutex<Bare>>),
}

impl Native {
    /// Begins to connect, on threads of its own.
    pub fn connect(options: &Options) -> Result<Self, Error> {
        let network = tercet_std::Options::new().with_tls(tls(options)?);
        let network = proxy(options)?
            .into_iter()
            .fold(network, tercet_std::Options::with_proxy);
        Ok(Self(Way::Driven(Driver::spawn(start(options)?, network))))
    }

    /// Leaves all networking to the caller.
    pub fn bare(options: &Options) -> Result<Self, Error> {
        let tls = tercet_std::__shared::trusting(tls(options)?);
        let stack = Stack::new(start(options)?, tls, environment());
        let stack = proxy(options)?.into_iter().fold(stack, Stack::with_proxy);
        Ok(Self(Way::Bare(Mutex::new(Bare::new(stack)).into())))
    }

    /// Begins the command of this name.
    pub fn call(&self, name: &str, arguments: Vec<Value>) -> Result<Called, Error> {
        if let Way::Bare(bare) = &self.0
            && let Action::Engine(action) = facade::find(name)?.action
        {
            return action(&mut lock(bare), Instant::now(), arguments).map(Called::Done);
        }
        self.with(|facade, now| facade.call(now, name, arguments))
    }

    /// Calls the facade, and has what it then asks for carried out.
    pub fn with<T>(&self, call: impl FnOnce(&mut Facade, Instant) -> T) -> T {
        match &self.0 {
            Way::Driven(driver) => driver.with(call),
            Way::Bare(bare) => call(lock(bare).stack.engine_mut(), Instant::now()),
        }
    }

    /// Asks `attempt` after each change, until it has an answer or the time is up. A bare engine is asked
    /// once. It fails if the client has stopped.
    pub fn wait<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut Facade) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let Way::Driven(driver) = &self.0 else {
            return self.with(|facade, _| match attempt(facade) {
                None if facade.is_finished() => Err(facade.ending()),
                answer => Ok(answer),
            });
        };
        self.conclude(driver.wait_timeout(timeout, |facade, _| attempt(facade)))
    }

    /// Takes the next event, as [`wait`](Self::wait) would.
    pub fn next_event(&self, timeout: Duration) -> Result<Option<Value>, Error> {
        match &self.0 {
            Way::Driven(driver) => self.conclude(driver.recv_timeout(timeout)),
            Way::Bare(_) => self.wait(timeout, Facade::poll_event),
        }
    }

    /// Whether it has stopped, and its last bytes are written.
    pub fn is_finished(&self) -> bool {
        match &self.0 {
            Way::Driven(driver) => driver.is_finished(),
            Way::Bare(bare) => lock(bare).stack.is_finished(),
        }
    }

    fn conclude<T>(&self, outcome: Result<T, RecvTimeoutError>) -> Result<Option<T>, Error> {
        match outcome {
            Err(RecvTimeoutError::Disconnected) => Err(self.with(|facade, _| facade.ending())),
            outcome => Ok(outcome.ok()),
        }
    }
}

impl fmt::Debug for Native {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Native(..)")
    }
}

/// Makes an error of a panic, which no other language can take.
pub fn guard<T>(call: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    let panicked = |_| {
        Err(Error::new(
            ErrorKind::Other,
            "a fault inside Tercet has stopped this call",
        ))
    };
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(call)).unwrap_or_else(panicked)
}

fn lock(bare: &Mutex<Bare>) -> MutexGuard<'_, Bare> {
    bare.lock().unwrap_or_else(PoisonError::into_inner)
}

fn start(options: &Options) -> Result<Facade, Error> {
    let mut stores = Stores::default();
    if let Some(folder) = options
        .data_dir
        .as_ref()
        .filter(|_| is_on(options.omemo) || is_on(options.history))
    {
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder
            .recursive(true)
            .create(folder)
            .map_err(|it| storage(folder, it))?;
        if is_on(options.omemo) {
            let keys = SqliteOmemoStore::open(folder.join("omemo.db"));
            stores.keys = Some(Arc::new(keys.map_err(|it| storage(folder, it))?));
        }
        if is_on(options.history) {
            let history = SqliteTimelineStore::open(SqliteTimelineStore::path_in(
                folder,
                &options.address()?.to_bare(),
            ));
            stores.history = Some(Arc::new(history.map_err(|it| storage(folder, it))?));
        }
    }
    Facade::new(options, stores, environment())
}

fn environment() -> Environment {
    Environment::new(Instant::now(), SystemTime::now(), tercet_std::random_seed())
}

fn tls(options: &Options) -> Result<TlsConfig, Error> {
    let Some(path) = &options.ca_file else {
        return Ok(TlsConfig::new());
    };
    let unusable = |error: &dyn fmt::Display| {
        Error::invalid(format_args!("ca_file: {}: {error}", path.display()))
    };
    let pem = std::fs::read(path).map_err(|it| unusable(&it))?;
    Ok(TlsConfig::new().with_roots(Roots::from_pem(pem).map_err(|it| unusable(&it))?))
}

fn proxy(options: &Options) -> Result<Option<Proxy>, Error> {
    let proxy = options
        .proxy
        .as_ref()
        .map(|it| it.expose().parse())
        .transpose();
    proxy.map_err(|error| Error::invalid(format_args!("proxy: {error}")))
}

fn storage(path: &Path, error: impl fmt::Display) -> Error {
    Error::new(
        ErrorKind::Storage,
        format_args!("{}: {error}", path.display()),
    )
}
