use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{LONGEST, ManagedGroups, Quotas, Registration};
use crate::dispatch::{Extension, Extensions};
use crate::sasl::server::Mechanisms;
use crate::sasl::{Anonymous, OAuthBearer, ScramHash, XOAuth2};
use crate::server::{Capabilities, Capability, UserManager, lock};
use crate::stanza::AddressError;
use crate::{Address, BareAddress};

/// One domain: its name, its users, and how they may log in.
pub struct Domain {
    name: BareAddress,
    pub(crate) users: Arc<dyn UserManager>,
    pub(crate) capabilities: Capabilities,
    pub(crate) mechanisms: Mechanisms,
    /// The name of the host in our Kerberos principal.
    pub(crate) host: Option<String>,
    pub(crate) auto_registers: bool,
    pub(crate) has_legacy_auth: bool,
    pub(crate) token_lifetime: Duration,
    pub(crate) registration: Registration,
    pub(crate) quotas: Quotas,
    pub(crate) groups: ManagedGroups,
    pub(crate) takes_strangers_requests: bool,
    /// Taken out when the server starts.
    pub(crate) extensions: Mutex<Extensions>,
    pub(crate) has_extensions: bool,
}

impl Domain {
    /// Serves `users` as `name`, with every safe mechanism that they support.
    pub fn new(name: impl AsRef<str>, users: Arc<dyn UserManager>) -> Result<Self, AddressError> {
        let capabilities = users.capabilities();
        let has_keys = !capabilities.scram_hashes().is_empty();
        let domain = Self {
            name: Address::from_parts(None, name.as_ref(), None)?.to_bare(),
            capabilities,
            users,
            mechanisms: Mechanisms::empty(),
            host: None,
            auto_registers: true,
            has_legacy_auth: false,
            token_lifetime: Duration::from_secs(if has_keys { 21 * 86_400 } else { 0 }),
            registration: Registration::default(),
            quotas: Quotas::default(),
            groups: ManagedGroups::default(),
            takes_strangers_requests: true,
            extensions: Mutex::default(),
            has_extensions: false,
        };
        let mechanisms = Mechanisms::default()
            .with_fallback(OAuthBearer)
            .with_fallback(XOAuth2);
        Ok(domain
            .with_mechanisms(mechanisms)
            .with_registration(Registration::default()))
    }

    /// Allows these mechanisms alone, as far as the users support them. The default is SCRAM,
    /// PLAIN, OAUTHBEARER and X-OAUTH2: DIGEST-MD5 and EXTERNAL have to be added.
    #[must_use]
    pub fn with_mechanisms(mut self, mechanisms: Mechanisms) -> Self {
        let was_anonymous = self.offers("ANONYMOUS");
        self.mechanisms = mechanisms.filter(|mechanism| self.supports(mechanism.name()));
        if was_anonymous {
            return self.with_anonymous_login(true);
        }
        self
    }

    /// Lets anyone in under a random name, which is forgotten with its data at the end of the
    /// session (XEP-0175). Off by default.
    #[must_use]
    pub fn with_anonymous_login(mut self, allowed: bool) -> Self {
        self.mechanisms = match allowed {
            true => self.mechanisms.with_fallback(Anonymous),
            false => self.mechanisms.without("ANONYMOUS"),
        };
        self
    }

    /// Also lets users in with a Kerberos ticket. Call it after
    /// [`with_mechanisms`](Self::with_mechanisms), which replaces the list.
    #[cfg(feature = "kerberos")]
    #[must_use]
    pub fn with_kerberos(mut self, acceptor: crate::sasl::kerberos::Acceptor) -> Self {
        for mechanism in crate::sasl::kerberos::Mechanism::ALL {
            self.mechanisms = self
                .mechanisms
                .with_fallback(acceptor.mechanism(*mechanism));
        }
        self.host = acceptor.host().map(Into::into);
        self
    }

    /// Lets clients log in without SASL (XEP-0078), once the link is secure. Off by default.
    #[must_use]
    pub fn with_legacy_auth(mut self, allowed: bool) -> Self {
        self.has_legacy_auth = allowed;
        self
    }

    /// Sets how long a FAST token (XEP-0484) lasts. The default is 21 days; zero turns FAST off.
    ///
    /// Without SCRAM keys from the user manager the default is zero, because the server could not
    /// tell that a password was changed or locked there, and tokens would outlive it.
    #[must_use]
    pub fn with_token_lifetime(mut self, lifetime: Duration) -> Self {
        self.token_lifetime = lifetime.min(LONGEST);
        self
    }

    /// Sets what clients may do to accounts. By default nobody can create one.
    #[must_use]
    pub fn with_registration(mut self, registration: Registration) -> Self {
        self.registration = registration.within(&self.capabilities);
        self
    }

    /// On by default: whomever the user manager knows has an account, whose records are created at
    /// the first login. When off, a user must also have been [registered](crate::server::Server::register).
    #[must_use]
    pub fn with_auto_registration(mut self, on: bool) -> Self {
        self.auto_registers = on;
        self
    }

    /// Limits what each account may keep.
    #[must_use]
    pub fn with_quotas(mut self, quotas: Quotas) -> Self {
        self.quotas = quotas;
        self
    }

    /// Puts the members of roles in each other's rosters.
    #[must_use]
    pub fn with_managed_groups(mut self, groups: ManagedGroups) -> Self {
        self.groups = groups;
        self
    }

    /// On by default, since calls and file transfers between strangers need it. When off, a session
    /// gets requests only from those who may see its presence, so that nobody else can find out by
    /// asking whether it is there (RFC 6121 section 8.5.3.1).
    #[must_use]
    pub fn with_requests_from_strangers(mut self, allowed: bool) -> Self {
        self.takes_strangers_requests = allowed;
        self
    }

    /// Installs an extension, or a [`Router`](crate::dispatch::Router) with handlers. It gets the
    /// stanzas for the domain itself, and the requests that a user sends to their own account,
    /// that the server has no use for. What it sends is from the domain, unless it says otherwise.
    ///
    /// A responder for discovery, version, time or last activity replaces the server's own.
    #[must_use]
    pub fn with_extension(mut self, extension: impl Extension) -> Self {
        lock(&self.extensions).insert(extension);
        self.has_extensions = true;
        self
    }

    /// The name.
    pub fn name(&self) -> &BareAddress {
        &self.name
    }

    /// The users.
    pub fn users(&self) -> &Arc<dyn UserManager> {
        &self.users
    }

    pub(crate) fn offers(&self, name: &str) -> bool {
        self.mechanisms.iter().any(|known| known.name() == name)
    }

    /// The account of a user of this domain.
    pub(crate) fn account(&self, user: &str) -> Option<BareAddress> {
        let address = Address::from_parts(Some(user), self.name.domain(), None);
        Some(address.ok()?.to_bare())
    }

    fn supports(&self, mechanism: &str) -> bool {
        let hash = mechanism.trim_end_matches("-PLUS").strip_prefix("SCRAM-");
        match (mechanism, hash.and_then(ScramHash::from_name)) {
            (_, Some(hash)) => self.capabilities.scram_hashes().contains(&hash),
            ("DIGEST-MD5", _) => self.capabilities.has(Capability::DigestMd5),
            ("OAUTHBEARER" | "X-OAUTH2", _) => self.capabilities.has(Capability::OAuth),
            _ => true,
        }
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Domain")
            .field("name", &self.name)
            .field("mechanisms", &self.mechanisms)
            .finish_non_exhaustive()
    }
}
