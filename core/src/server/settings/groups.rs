use std::collections::BTreeMap;
use std::time::Duration;

use super::LONGEST;
use crate::server::{Role, RoleKind};

/// The roles whose members appear in each other's rosters, and see each other's presence.
///
/// A user can rename and block such a contact, but not remove it.
///
/// ```
/// use tercet::server::{ManagedGroups, RoleKind};
///
/// let groups = ManagedGroups::new()
///     .with_kind(RoleKind::Distribution)
///     .with_role("ops", "On call");
/// ```
#[derive(Clone, Debug)]
pub struct ManagedGroups {
    names: BTreeMap<String, String>,
    kinds: Vec<RoleKind>,
    pub(crate) interval: Duration,
}

impl ManagedGroups {
    /// No groups.
    pub fn new() -> Self {
        Self {
            names: BTreeMap::new(),
            kinds: Vec::new(),
            interval: Duration::from_secs(60),
        }
    }

    /// Shows the members of `role` in the roster group `group`.
    #[must_use]
    pub fn with_role(mut self, role: impl Into<String>, group: impl Into<String>) -> Self {
        self.names.insert(role.into(), group.into());
        self
    }

    /// Shows every role of this kind, as a group of the role's name.
    #[must_use]
    pub fn with_kind(mut self, kind: RoleKind) -> Self {
        self.kinds.push(kind);
        self
    }

    /// Sets how often the user manager is asked for changes. The default is a minute, and the least
    /// a second. A user's own roles are also checked at each login.
    #[must_use]
    pub fn with_interval(mut self, interval: Duration) -> Self {
        self.interval = interval.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.names.is_empty() && self.kinds.is_empty()
    }

    pub(crate) fn name_for<'a>(&'a self, role: &'a Role) -> Option<&'a str> {
        let named = self.names.get(role.name()).map(String::as_str);
        named.or(self.kinds.contains(&role.kind()).then(|| role.name()))
    }
}

impl Default for ManagedGroups {
    fn default() -> Self {
        Self::new()
    }
}
