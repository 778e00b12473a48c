//! What the application has chosen. Plain data, which every layer may read.

mod component;
mod domain;
mod federation;
mod groups;
mod quotas;
mod registration;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use component::ExternalComponent;
pub use domain::Domain;
pub use federation::Federation;
pub use groups::ManagedGroups;
pub use quotas::Quotas;
pub use registration::Registration;

use super::{MemoryStorage, Rate, Storage};
use crate::ext::disco::Identity;
use crate::stream::Observer;
use crate::xml::Limits;
use crate::{Address, BareAddress};

pub(crate) struct Settings {
    pub(crate) domains: Vec<Arc<Domain>>,
    pub(crate) components: BTreeMap<BareAddress, ExternalComponent>,
    /// The domains that modules serve.
    pub(crate) services: BTreeMap<BareAddress, Identity>,
    pub(crate) federation: Option<Federation>,
    /// For a service behind another server: which addresses are its own. All else goes there.
    pub(crate) hosted: Option<AddressFilter>,
    pub(crate) storage: Arc<dyn Storage>,
    pub(crate) observer: Observer,
    pub(crate) allows_plaintext: bool,
    pub(crate) offers_starttls: bool,
    pub(crate) is_behind_tls_proxy: bool,
    pub(crate) limits: Limits,
    pub(crate) limits_before_login: Limits,
    pub(crate) login_timeout: Duration,
    pub(crate) max_login_attempts: u32,
    pub(crate) keepalive: Duration,
    pub(crate) websocket_keepalive: Duration,
    pub(crate) resume_timeout: Duration,
    pub(crate) max_connections: usize,
    pub(crate) max_logins: usize,
    pub(crate) max_sessions: usize,
    pub(crate) max_queue_bytes: usize,
    pub(crate) max_account_queue_bytes: usize,
    pub(crate) max_total_queue_bytes: usize,
    pub(crate) store_after: Duration,
    pub(crate) turn_budget: usize,
    /// For messages, presence and iqs.
    pub(crate) rates: [Option<Rate>; 3],
}

pub(crate) type AddressFilter = Arc<dyn Fn(&Address) -> bool + Send + Sync>;

impl Settings {
    pub(crate) fn new(domain: Option<Domain>) -> Self {
        Self {
            domains: Vec::from_iter(domain.map(Arc::new)),
            hosted: None,
            components: BTreeMap::new(),
            services: BTreeMap::new(),
            federation: None,
            storage: Arc::new(MemoryStorage::new()),
            observer: Observer::default(),
            allows_plaintext: false,
            offers_starttls: true,
            is_behind_tls_proxy: false,
            limits: Limits::default().with_bytes(512 << 10).with_nodes(16_384),
            limits_before_login: Limits::before_login(),
            login_timeout: Duration::from_secs(60),
            max_login_attempts: 4,
            keepalive: Duration::from_secs(300),
            websocket_keepalive: Duration::from_secs(45),
            resume_timeout: Duration::from_secs(600),
            max_connections: 100_000,
            max_logins: 10_000,
            max_sessions: 1_000,
            max_queue_bytes: 8 << 20,
            max_account_queue_bytes: 64 << 20,
            max_total_queue_bytes: 1 << 30,
            store_after: Duration::from_secs(2),
            turn_budget: 128,
            rates: [None; 3],
        }
    }
}

/// Keeps deadlines from overflowing.
pub(crate) const LONGEST: Duration = Duration::from_secs(10 * 365 * 86_400);
