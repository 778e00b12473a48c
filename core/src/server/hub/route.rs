//! Choosing where a stanza goes, by its recipient alone.

use super::Hub;
use crate::server::{StoreError, services};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Stanza};

impl Hub {
    /// Sends a stanza on its way. Its sender must have been stamped or verified; without a
    /// recipient it is for the sender's own account.
    pub(in crate::server) fn route(&mut self, stanza: impl Into<Stanza>) {
        let stanza = stanza.into();
        let Some(to) = stanza.recipient().or(stanza.sender()).map(Address::to_bare) else {
            return;
        };
        if self.domain(to.domain()).is_none() {
            return self.route_away(&to.to_domain(), stanza);
        }
        if to.local().is_none() {
            return services::to_domain(self, &to, stanza);
        }
        self.with_account(&to.clone(), move |hub, loaded| match loaded {
            Ok(()) => services::to_account(hub, &to, stanza),
            Err(StoreError::NotFound) => services::to_nobody(hub, stanza),
            Err(error) => hub.bounce(&stanza, error),
        });
    }

    /// Tells the sender of `stanza`, unless it is an error or a result.
    pub(in crate::server) fn bounce(&mut self, stanza: &Stanza, error: impl Into<StanzaError>) {
        if let Some(bounce) = stanza.bounce(error) {
            self.stats.bounced += 1;
            self.reply(bounce);
        }
    }

    /// Sends an answer of the server's own. For a session of ours, it skips the account's rules.
    pub(in crate::server) fn reply(&mut self, stanza: impl Into<Stanza>) {
        let stanza = stanza.into();
        let Some(to) = stanza.recipient() else {
            return;
        };
        match self.session_at(to) {
            Some(session) => services::reply(self, session, stanza),
            None => self.route(stanza),
        }
    }

    /// Routes to a domain whose users are not ours.
    fn route_away(&mut self, domain: &BareAddress, stanza: Stanza) {
        if self.config.components.contains_key(domain) {
            return self.route_to_component(domain, stanza);
        }
        let sender = stanza.sender().map(Address::bare_str);
        // Other servers could not hold anybody to account for these (XEP-0175).
        if sender.is_some_and(|sender| self.is_anonymous(sender)) {
            return self.bounce(&stanza, Condition::NotAllowed);
        }
        self.route_remote(domain, stanza);
    }
}
