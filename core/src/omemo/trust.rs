//! Trust levels and policies, and what is remembered about an account's keys.

use super::Fingerprint;
use crate::BareAddress;

keywords! {
    /// How far a key is trusted.
    pub enum Trust {
        /// Nobody has checked it and the [`Policy`] does not accept it. Nothing is encrypted for it.
        Undecided = "undecided",
        /// Nobody has checked it, but the [`Policy`] accepts it. The server could have made it up.
        Automatic = "automatic",
        /// Its fingerprint was checked, here or on an authenticated device.
        Authenticated = "authenticated",
        /// It was refused, here or on an authenticated device. It is sent nothing at all.
        Distrusted = "distrusted",
    }
}

impl Trust {
    /// Whether messages are encrypted for the key.
    pub fn is_trusted(self) -> bool {
        matches!(self, Self::Automatic | Self::Authenticated)
    }
}

/// What becomes of a key that nobody has decided on.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Policy {
    /// It is not used.
    Manual,
    /// It is used. This stops eavesdroppers, but not a server that adds a device.
    TrustEverything,
    /// An account's keys are used until one of them has been authenticated, and from then on only
    /// authenticated ones are. XEP-0450 calls this TOAKAFA.
    #[default]
    TrustUntilAuthenticated,
}

/// A key's trust changed because a trust message said so.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct TrustChange {
    pub(crate) owner: BareAddress,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) trust: Trust,
}

impl TrustChange {
    /// Whose key it is.
    pub fn owner(&self) -> &BareAddress {
        &self.owner
    }

    /// The key.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// Its level now.
    pub fn trust(&self) -> Trust {
        self.trust
    }
}

record! {
    /// The decisions on one account's keys, which need not belong to any device that we know. Until
    /// one has the key, a decision may name it by any of its [ids](Fingerprint::ids).
    #[derive(Default)]
    pub(crate) struct Decisions {
        list: Vec<Decision>,
        /// Stays set, or distrusting the only authenticated key would bring blind trust back.
        ever_authenticated: bool,
        /// What the account's unauthenticated keys said, until they are authenticated.
        held: Vec<Statement>,
    }
}

impl Decisions {
    pub(crate) fn trust(&self, key: Fingerprint, policy: Policy) -> Trust {
        match (self.find(key).map(|decision| decision.is_trusted), policy) {
            (Some(true), _) => Trust::Authenticated,
            (Some(false), _) => Trust::Distrusted,
            (None, Policy::TrustEverything) => Trust::Automatic,
            (None, Policy::TrustUntilAuthenticated) if !self.ever_authenticated => Trust::Automatic,
            (None, _) => Trust::Undecided,
        }
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = Fingerprint> {
        self.list.iter().map(|decision| decision.key)
    }

    /// Whether a decision that came in a trust message stands against what we have.
    pub(crate) fn admits(&self, new: &Decision) -> bool {
        match self.find(new.key) {
            Some(old) => new.overrides(old),
            None => self.list.len() < MAX_DECISIONS,
        }
    }

    /// Returns whether the key's level changed.
    pub(crate) fn record(&mut self, decision: Decision) -> bool {
        let before = self.find(decision.key).map(|old| old.is_trusted);
        self.ever_authenticated |= decision.is_trusted;
        let ids = decision.key.ids();
        self.list.retain(|old| !ids.contains(&old.key));
        self.list.push(decision);
        before != Some(decision.is_trusted)
    }

    pub(crate) fn hold(&mut self, statement: Statement) {
        if self.held.len() >= MAX_HELD {
            // The key that has said the most gives way, so a flood costs its sender first.
            let mut counts = std::collections::BTreeMap::<_, usize>::new();
            for held in &self.held {
                *counts.entry(held.by).or_default() += 1;
            }
            let most = counts.values().max();
            let at = self
                .held
                .iter()
                .position(|held| counts.get(&held.by) == most);
            self.held.remove(at.unwrap_or(0));
        }
        self.held.push(statement);
    }

    /// What the key with this id has said.
    pub(crate) fn release(&mut self, id: Fingerprint) -> Vec<Statement> {
        let by = id.among(self.held.iter().map(|held| held.by));
        self.held.extract_if(.., |held| held.by == by).collect()
    }

    /// Decisions under several ids of the key count as if they had come under one.
    fn find(&self, key: Fingerprint) -> Option<&Decision> {
        if self.list.is_empty() {
            return None;
        }
        let ids = key.ids();
        let named = self.list.iter().filter(|it| ids.contains(&it.key));
        named.reduce(|old, new| if new.overrides(old) { new } else { old })
    }
}

record! {
    #[derive(Clone, Copy)]
    pub(crate) struct Decision {
        pub(crate) key: Fingerprint,
        pub(crate) is_trusted: bool,
        /// Milliseconds since 1970.
        pub(crate) at: u64,
        /// Made by our user, on any device, rather than by the key's owner.
        pub(crate) is_ours: bool,
    }
}

impl Decision {
    fn overrides(&self, old: &Self) -> bool {
        // A contact cannot talk its way out of our distrust, at once or by first agreeing with it.
        let is_our_distrust = old.is_ours && !old.is_trusted;
        // Of two decisions made at the same time, distrust wins.
        (self.at, !self.is_trusted) > (old.at, !old.is_trusted)
            && (self.is_ours || !is_our_distrust)
    }
}

record! {
    /// One line of a trust message.
    pub(crate) struct Statement {
        pub(crate) by: Fingerprint,
        pub(crate) owner: BareAddress,
        pub(crate) decision: Decision,
    }
}

const MAX_DECISIONS: usize = 1024;
pub(crate) const MAX_HELD: usize = 1024;
