//! Putting a mechanism's questions to the user manager.

use std::collections::{BTreeSet, HashMap};

use super::{fast, login};
use crate::dispatch::promise_or;
use crate::net::LinkId;
use crate::sasl::server::{Answer, Decoy, Query};
use crate::server::router::Context;
use crate::server::storage::Store;
use crate::server::{Domain, StoreError};
use crate::{Address, BareAddress};

/// The checks of logins at each domain. Strangers can ask for these, so only so many run at once:
/// the event loop's threads stay free for the storage and for other domains.
#[derive(Default)]
struct Lookups(HashMap<BareAddress, Queue>);

#[derive(Default)]
struct Queue {
    running: usize,
    waiting: BTreeSet<LinkId>,
}

/// Runs `job` in its turn among the logins of the link's domain, unless the link closes first.
pub(super) async fn check_login<T: Send + 'static>(
    cx: &mut Context,
    id: LinkId,
    job: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
) -> Option<Result<T, StoreError>> {
    let (login, (promise, turn)) = (login(cx, id)?, promise_or(|| false));
    let domain = login.domain.as_ref()?.name().clone();
    login.turn = Some(promise);
    queue(cx, &domain).waiting.insert(id);
    give_turns(cx, &domain);
    if !cx.until(turn).await {
        queue(cx, &domain).waiting.remove(&id);
        return None;
    }
    let result = cx.read_with("", job).await;
    queue(cx, &domain).running -= 1;
    give_turns(cx, &domain);
    Some(result)
}

fn give_turns(cx: &mut Context, domain: &BareAddress) {
    while let all = cx
        .state_mut::<Lookups>()
        .0
        .values()
        .map(|it| it.running)
        .sum::<usize>()
        && let Queue { running, waiting } = queue(cx, domain)
        && (*running == 0 || (*running < MAX_RUNNING && all < MAX_IN_ALL))
        && let Some(id) = waiting.pop_first()
    {
        if let Some(turn) = login(cx, id).and_then(|login| login.turn.take()) {
            queue(cx, domain).running += 1;
            turn.complete(true);
        }
    }
}

fn queue<'a>(cx: &'a mut Context, domain: &BareAddress) -> &'a mut Queue {
    cx.state_mut::<Lookups>()
        .0
        .entry(domain.clone())
        .or_default()
}

/// `client` is the key of the client's FAST tokens. `None` means that the link has closed.
pub(super) async fn look_up(
    cx: &mut Context,
    id: LinkId,
    query: Query,
    client: Option<String>,
) -> Option<Answer> {
    let login = login(cx, id)?;
    let domain = login.domain.clone()?;
    if let Query::Certificate { authzid } = &query {
        let user = certified_user(
            &domain,
            login.security.peer_identities(),
            authzid.as_deref(),
        );
        return Some(user.map_or(Answer::Unknown, Answer::Valid));
    }
    let answer = check_login(cx, id, move |store| answer(store, &domain, query, client)).await?;
    Some(answer.unwrap_or(Answer::Unavailable))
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
        #[cfg(feature = "kerberos")]
        Query::Kerberos(check) => match check.run() {
            Some(user) if users.exists(&user)? => Some(Answer::Valid(user)),
            _ => None,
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
