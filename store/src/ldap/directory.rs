//! Connections to the directory: kept for reuse, bounded in number and in time.
//!
//! `ldap3` is asynchronous. Its tasks run on a thread of ours, so that a caller may be in any
//! runtime or in none, and so that its panics over a malformed answer end only that request.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};
use std::{io, thread};

use ldap3::adapters::{Adapter, EntriesOnly, PagedResults};
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchEntry, SearchOptions};
use rustls::{ClientConfig, RootCertStore};
use tercet::Secret;
use tercet::server::StoreError;
use tokio::runtime::{self, Handle};
use tokio::sync::{Semaphore, oneshot};

use super::LdapConfig;

pub(super) struct Directory {
    /// Bound as the configuration says.
    searchers: Arc<Pool>,
    /// Bound as whoever logged in last, and so used for nothing but binds.
    binders: Arc<Pool>,
    timeout: Duration,
    runtime: Handle,
    /// Dropping it ends the thread.
    _running: oneshot::Sender<()>,
}

#[derive(Clone)]
pub(super) struct Search {
    pub(super) base: String,
    pub(super) scope: Scope,
    pub(super) filter: String,
    pub(super) attributes: Vec<String>,
    /// Without one, it is an error if the directory holds entries back.
    pub(super) limit: Option<usize>,
}

pub(super) struct Entry {
    pub(super) dn: String,
    /// By name in lower case.
    attributes: HashMap<String, Vec<String>>,
}

enum Found {
    All(Vec<Entry>),
    /// The directory stopped after so many entries.
    Only(usize),
}

struct Pool {
    url: String,
    settings: LdapConnSettings,
    bind: Option<(String, Secret)>,
    permits: Semaphore,
    idle: Mutex<Vec<(Ldap, Instant)>>,
}

impl Directory {
    pub(super) fn new(config: &LdapConfig) -> io::Result<Self> {
        let settings = LdapConnSettings::new()
            .set_config(tls(config)?)
            .set_starttls(config.uses_starttls);
        let pool = |bind| {
            Arc::new(Pool {
                url: config.url.clone(),
                settings: settings.clone(),
                bind,
                permits: Semaphore::new(MAX_CONNECTIONS),
                idle: Mutex::default(),
            })
        };
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let (handle, (running, stopped)) = (runtime.handle().clone(), oneshot::channel());
        let thread = thread::Builder::new().name("tercet-ldap".into());
        thread.spawn(move || runtime.block_on(stopped))?;
        Ok(Self {
            searchers: pool(config.bind.clone()),
            binders: pool(None),
            timeout: config.timeout,
            runtime: handle,
            _running: running,
        })
    }

    pub(super) fn search(&self, search: Search) -> Result<Vec<Entry>, StoreError> {
        let base = search.base.clone();
        match self.request(&self.searchers, move |ldap| search.clone().run(ldap))? {
            Found::All(entries) => Ok(entries),
            Found::Only(count) => Err(StoreError::Unavailable(format!(
                "{}: a search under {base:?} has more results than the size limit of {count} \
                 entries: raise the directory's limit for the account that searches (in OpenLDAP, \
                 `size.prtotal=unlimited` in `limits`), or narrow the filter",
                self.searchers.url
            ))),
        }
    }

    pub(super) fn can_bind(&self, dn: String, password: Secret) -> Result<bool, StoreError> {
        self.request(&self.binders, move |mut ldap| {
            let (dn, password) = (dn.clone(), password.clone());
            async move {
                let result = ldap.simple_bind(&dn, password.expose()).await?;
                match REFUSALS.contains(&result.rc) {
                    true => Ok(false),
                    false => result.success().map(|_| true),
                }
            }
        })
    }

    fn request<T, F>(
        &self,
        pool: &Arc<Pool>,
        request: impl Fn(Ldap) -> F + Send + Sync + 'static,
    ) -> Result<T, StoreError>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, LdapError>> + Send,
    {
        let (sender, receiver) = mpsc::sync_channel(1);
        let (shared, timeout) = (pool.clone(), self.timeout);
        self.runtime.spawn(async move {
            let _ = sender.send(tokio::time::timeout(timeout, shared.run(request)).await);
        });
        let problem = match receiver.recv() {
            Ok(Ok(Ok(answer))) => return Ok(answer),
            Ok(Ok(Err(problem))) => problem,
            Ok(Err(_)) => format!("no answer within {timeout:?}"),
            Err(_) => "the answer is not valid LDAP".to_owned(),
        };
        // Whatever broke this connection has likely broken the others.
        pool.idle().clear();
        Err(StoreError::Unavailable(format!("{}: {problem}", pool.url)))
    }
}

impl Pool {
    async fn run<T, F>(&self, request: impl Fn(Ldap) -> F) -> Result<T, String>
    where
        F: Future<Output = Result<T, LdapError>>,
    {
        let _permit = self.permits.acquire().await;
        let mut kept = {
            let mut idle = self.idle();
            idle.retain(|(_, since)| since.elapsed() < MAX_IDLE);
            idle.pop()
        };
        loop {
            let (ldap, is_new) = match kept.take() {
                Some((ldap, _)) => (ldap, false),
                None => (self.connect().await?, true),
            };
            match request(ldap.clone()).await {
                Ok(answer) => {
                    self.idle().push((ldap, Instant::now()));
                    return Ok(answer);
                }
                Err(error) if is_new || matches!(error, LdapError::LdapResult { .. }) => {
                    return Err(error.to_string());
                }
                // The directory closed the connection while it was idle.
                Err(_) => {}
            }
        }
    }

    async fn connect(&self) -> Result<Ldap, String> {
        let connecting = LdapConnAsync::with_settings(self.settings.clone(), &self.url);
        let (connection, mut ldap) =
            (connecting.await).map_err(|error| format!("cannot connect: {error}"))?;
        tokio::spawn(connection.drive());
        if let Some((dn, password)) = &self.bind {
            let result = ldap.simple_bind(dn, password.expose()).await;
            (result.and_then(|result| result.success()))
                .map_err(|error| format!("cannot bind as {dn:?}: {error}"))?;
        }
        Ok(ldap)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(Ldap, Instant)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Search {
    async fn run(mut self, mut ldap: Ldap) -> Result<Found, LdapError> {
        if self.attributes.is_empty() {
            self.attributes.push(NO_ATTRIBUTES.into());
        }
        let most = self.limit.map_or(MAX_ENTRIES, |it| it.min(MAX_ENTRIES));
        let adapters: Vec<Box<dyn Adapter<'_, String, Vec<String>>>> = vec![
            Box::new(EntriesOnly::new()),
            Box::new(PagedResults::new(PAGE)),
        ];
        let mut stream = ldap
            .with_search_options(SearchOptions::new().sizelimit(most as i32))
            .streaming_search_with(
                adapters,
                &self.base,
                self.scope,
                &self.filter,
                self.attributes,
            )
            .await?;
        let mut entries = Vec::new();
        while let Some(entry) = stream.next().await? {
            if entries.len() == most {
                break;
            }
            entries.push(Entry::new(SearchEntry::construct(entry)));
        }
        let result = stream.finish().await;
        let is_enough =
            self.limit.is_some() && (result.rc == SIZE_LIMIT_EXCEEDED || entries.len() == most);
        // A single entry may be gone or elsewhere. If a whole tree is, nothing is known about it.
        let is_absent =
            self.scope == Scope::Base && [NO_SUCH_OBJECT, REFERRAL].contains(&result.rc);
        if !is_enough && result.rc == SIZE_LIMIT_EXCEEDED {
            return Ok(Found::Only(entries.len()));
        }
        if !is_enough && !is_absent {
            result.success()?;
        }
        Ok(Found::All(entries))
    }
}

impl Entry {
    fn new(entry: SearchEntry) -> Self {
        let lower = |(name, values): (String, _)| (name.to_ascii_lowercase(), values);
        Self {
            dn: entry.dn,
            attributes: entry.attrs.into_iter().map(lower).collect(),
        }
    }

    pub(super) fn values(&self, attribute: &str) -> &[String] {
        let values = self.attributes.get(&attribute.to_ascii_lowercase());
        values.map_or(&[], Vec::as_slice)
    }

    /// Active Directory sends a long list of values in ranges.
    pub(super) fn is_partial(&self) -> bool {
        self.attributes.keys().any(|name| name.contains(";range="))
    }
}

fn tls(config: &LdapConfig) -> io::Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &config.roots {
        Some(roots) => roots.certificates().to_vec(),
        None => rustls_native_certs::load_native_certs().certs,
    });
    // The core uses ring too. rustls deprecates it for lacking post-quantum key exchange.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?;
    let config = builder.with_root_certificates(roots).with_no_client_auth();
    Ok(Arc::new(config))
}

/// For searches, and as many for binds.
const MAX_CONNECTIONS: usize = 16;
/// Firewalls forget a quiet connection without a word.
const MAX_IDLE: Duration = Duration::from_secs(60);
const MAX_ENTRIES: usize = 1_000_000;
const PAGE: i32 = 200;
const NO_ATTRIBUTES: &str = "1.1";

// The result codes of RFC 4511 appendix A.
const SIZE_LIMIT_EXCEEDED: u32 = 4;
const REFERRAL: u32 = 10;
const NO_SUCH_OBJECT: u32 = 32;
/// How directories refuse a wrong password or a locked account: constraintViolation, noSuchObject,
/// inappropriateAuthentication, invalidCredentials, insufficientAccessRights, unwillingToPerform.
const REFUSALS: [u32; 6] = [19, NO_SUCH_OBJECT, 48, 49, 50, 53];
