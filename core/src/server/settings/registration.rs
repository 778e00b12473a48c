use std::time::Duration;

use crate::server::{Capabilities, Capability};

/// What clients may do to accounts (XEP-0077), as far as the user manager can do it.
///
/// By default they may change their passwords, and nothing else.
#[derive(Clone, Debug)]
pub struct Registration {
    pub(crate) signs_up: bool,
    pub(crate) changes_passwords: bool,
    pub(crate) deletes: bool,
    pub(crate) per_peer: usize,
    pub(crate) in_all: usize,
    pub(crate) period: Duration,
}

impl Registration {
    /// Users may change their passwords, and nobody can create an account.
    pub fn new() -> Self {
        Self::default()
    }

    /// Anyone may create an account, and delete their own.
    pub fn open() -> Self {
        Self {
            signs_up: true,
            deletes: true,
            ..Self::default()
        }
    }

    /// Sets whether users may change their passwords.
    #[must_use]
    pub fn with_password_change(mut self, allowed: bool) -> Self {
        self.changes_passwords = allowed;
        self
    }

    /// Sets whether users may delete their accounts.
    #[must_use]
    pub fn with_deletion(mut self, allowed: bool) -> Self {
        self.deletes = allowed;
        self
    }

    /// Limits the attempts to create an account within `period`: from one IPv4 address or IPv6 /64,
    /// and from all together. The default is 10 and 200 an hour.
    #[must_use]
    pub fn with_rate(mut self, per_peer: usize, in_all: usize, period: Duration) -> Self {
        (self.per_peer, self.in_all, self.period) = (per_peer, in_all, period);
        self
    }

    pub(crate) fn within(mut self, capabilities: &Capabilities) -> Self {
        self.signs_up &= capabilities.has(Capability::AddUsers);
        self.changes_passwords &= capabilities.has(Capability::SetPasswords);
        self.deletes &= capabilities.has(Capability::RemoveUsers);
        self
    }

    pub(crate) fn allows_anything(&self) -> bool {
        self.signs_up || self.changes_passwords || self.deletes
    }
}

impl Default for Registration {
    fn default() -> Self {
        Self {
            signs_up: false,
            changes_passwords: true,
            deletes: false,
            per_peer: 10,
            in_all: 200,
            period: Duration::from_secs(3600),
        }
    }
}
