//! Putting a mechanism's questions to the user manager.

use std::collections::{BTreeMap, HashMap};

use super::fast;
use crate::net::LinkId;
use crate::sasl::server::{Answer, Decoy, Query};
use crate::server::hub::{Hub, Then};
use crate::server::storage::Store;
use crate::server::{Domain, StoreError};
use crate::{Address, BareAddress};

/// The checks of logins at each domain. Strangers can ask for these, so only so many run at once:
/// the event loop's threads stay free for the storage and for other domains.
#[derive(Default)]
pub(in crate::server) struct Lookups(HashMap<BareAddress, Queue>);

#[derive(Default)]
struct Queue {
    running: usize,
    waiting: BTreeMap<LinkId, Then>,
}

impl Lookups {
    /// Drops the check that a closed link waits for. Returns whether there was one.
    pub(super) fn cancel(&mut self, domain: &Domain, id: LinkId) -> bool {
        let queue = self.0.get_mut(domain.name());
        queue.is_some_and(|queue| queue.waiting.remove(&id).is_some())
    }
}

impl Hub {
    /// Like [`read`](Self::read), in its turn among the logins of the link's domain.
    pub(super) fn check_login<T: Send + 'static>(
        &mut self,
        id: LinkId,
        job: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
        then: impl FnOnce(&mut Self, Result<T, StoreError>) + Send + 'static,
    ) {
        let Some(domain) = self.login(id).and_then(|login| login.domain.clone()) else {
            return;
        };
        let name = domain.name().clone();
        let finish = move |hub: &mut Self, result| {
            hub.lookups
                .0
                .entry(domain.name().clone())
                .or_default()
                .running -= 1;
            hub.start_lookups(domain.name());
            then(hub, result);
        };
        let hold = self.hold();
        let start = |hub: &mut Self| hub.resume(hold, |hub| hub.read("", job, finish));
        let queue = self.lookups.0.entry(name.clone()).or_default();
        queue.waiting.insert(id, Box::new(start));
        self.start_lookups(&name);
    }

    fn start_lookups(&mut self, domain: &BareAddress) {
        while let all = self.lookups.0.values().map(|it| it.running).sum::<usize>()
            && let Some(queue) = self.lookups.0.get_mut(domain)
            && (queue.running == 0 || (queue.running < MAX_RUNNING && all < MAX_IN_ALL))
            && let Some((_, start)) = queue.waiting.pop_first()
        {
            queue.running += 1;
            start(self);
        }
    }

    /// `client` is the key of the client's FAST tokens.
    pub(super) fn look_up(
        &mut self,
        id: LinkId,
        query: Query,
        client: Option<String>,
        then: impl FnOnce(&mut Self, Answer) + Send + 'static,
    ) {
        let Some(login) = self.login(id) else {
            return;
        };
        let Some(domain) = login.domain.clone() else {
            return;
        };
        if let Query::Certificate { authzid } = &query {
            let identities = login.security.peer_identities();
            let user = certified_user(&domain, identities, authzid.as_deref());
            return then(self, user.map_or(Answer::Unknown, Answer::Valid));
        }
        self.check_login(
            id,
            move |store| answer(store, &domain, query, client),
            |hub, answer| then(hub, answer.unwrap_or(Answer::Unavailable)),
        );
    }
}

fn answer(
    store: &Store,
    domain: &Domain,
    query: Query,
    client: Option<String>,
) -> Result<Answer, StoreError> {
    let (users, name) = (&domain.users, domain.name().as_str());
    let found = match query {
        Query::ScramKeys { username, hash } => {
            // Made for known users too, so that both take the same time.
            let decoy = Decoy::new(store.secret()?)
                .with_iterations(domain.capabilities.scram_iterations())
                .keys(hash, name, &username);
            let keys = users.scram_keys(&username, hash)?;
            Some(Answer::ScramKeys(keys.unwrap_or(decoy)))
        }
        Query::Password { username, password } => {
            let is_valid = users.check_password(&username, &password)?;
            is_valid.then_some(Answer::Valid(username))
        }
        Query::OAuthToken { token, .. } => users.check_oauth_token(&token)?.map(Answer::Valid),
        Query::DigestSecret { username } => {
            let secret = users.digest_secret(&username, name)?;
            secret.map(Answer::DigestSecret)
        }
        Query::Custom { mechanism, data } => {
            users.check_custom(&mechanism, &data)?.map(Answer::Valid)
        }
        Query::FastTokens { username } => match domain.account(&username).zip(client) {
            Some((account, key)) => Some(Answer::FastTokens(fast::tokens(
                store,
                account.as_str(),
                &key,
            )?)),
            None => None,
        },
        Query::Certificate { .. } => None,
    };
    Ok(found.unwrap_or(Answer::Unknown))
}

/// The user whom the client picked from its certificate, or else the only one in it (XEP-0178).
fn certified_user<'a>(
    domain: &Domain,
    identities: impl Iterator<Item = &'a str>,
    authzid: Option<&str>,
) -> Option<String> {
    let picked = authzid.map(Address::new).transpose().ok()?;
    let mut accounts = identities
        .filter_map(|identity| Address::new(identity).ok())
        .filter(|address| address.local().is_some() && address.is_bare())
        .filter(|address| address.domain() == domain.name().as_str())
        .filter(|address| picked.as_ref().is_none_or(|picked| picked == address));
    let first = accounts.next()?;
    let is_unambiguous = accounts.all(|other| other == first);
    first.local().filter(|_| is_unambiguous).map(str::to_owned)
}

const MAX_RUNNING: usize = 32;
/// A domain may always check one.
const MAX_IN_ALL: usize = 48;
