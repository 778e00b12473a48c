//! Tokens in place of passwords (XEP-0484).
//!
//! Each client has a record with up to two tokens: the one that it last used, and a newer one.

use std::time::{Duration, SystemTime};

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest as _, Sha256};

use super::client::Identity;
use super::login_ref;
use super::sasl::{Attempt, context, refusal};
use crate::BareAddress;
use crate::ext::date::Timestamp;
use crate::net::LinkId;
use crate::sasl::server::{Mechanisms, Success};
use crate::sasl::{Condition, Token};
use crate::server::router::Context;
use crate::server::storage::{Store, decode, encode};
use crate::server::{Change, Domain, Scan, StoreError};
use crate::stanza::Read as _;
use crate::stream::ns;
use crate::xml::{Element, ElementRef};

/// What a login does with its client's tokens.
pub(super) struct Wish {
    account: BareAddress,
    key: String,
    used: Option<Token>,
    invalidates: bool,
    /// The mechanism for which a token was asked.
    requested: Option<String>,
}

#[derive(Clone)]
struct Issued {
    token: Token,
    expiry: SystemTime,
    /// Changes with the password, if the user manager shows its keys.
    stamp: String,
}

struct Stored {
    stamp: String,
    /// Keys and their tokens, oldest first.
    clients: Vec<(String, Vec<Issued>)>,
}

pub(super) fn token_wish(
    cx: &Context,
    id: LinkId,
    attempt: &Attempt,
    identity: &Identity,
    success: &Success,
) -> Option<Wish> {
    let login = login_ref(cx, id)?;
    let domain = login.domain.as_ref()?;
    let request = &attempt.request;
    if !rests_on_password(attempt.mechanism()) || domain.token_lifetime.is_zero() {
        return None;
    }
    let offer = Mechanisms::fast().offer(&context(login, domain));
    let requested = (request.child("request-token", ns::FAST))
        .and_then(|request| request.attr("mechanism"))
        .filter(|mechanism| offer.contains(mechanism));
    let wish = Wish {
        account: identity.account.clone(),
        key: client_key(request)?,
        used: success.token().cloned(),
        invalidates: (request.child("fast", ns::FAST)).is_some_and(|fast| fast.flag("invalidate")),
        requested: requested.map(str::to_owned),
    };
    (wish.used.is_some() || wish.requested.is_some()).then_some(wish)
}

/// Checks and rotates the tokens. A new `<token/>` is returned only once it is durable.
pub(super) async fn update_tokens(
    cx: &mut Context,
    wish: Wish,
) -> Result<Option<Element>, Condition> {
    let domain = cx
        .domain(wish.account.domain())
        .cloned()
        .ok_or(Condition::NotAuthorized)?;
    let (owner, lifetime) = (wish.account.clone(), domain.token_lifetime);
    let stored = cx
        .read_with(wish.account.as_str(), move |store| {
            load(store, &domain, &owner)
        })
        .await;
    let (changes, token) = plan(
        cx,
        &wish,
        stored.map_err(|error| refusal(&error))?,
        lifetime,
    )?;
    if changes.is_empty() {
        return Ok(None);
    }
    match cx.commit(&wish.account, changes).await {
        Ok(()) => Ok(token),
        Err(_) if wish.invalidates => Err(Condition::TemporaryAuthFailure),
        Err(_) => Ok(None),
    }
}

fn plan(
    cx: &mut Context,
    wish: &Wish,
    Stored { stamp, mut clients }: Stored,
    lifetime: Duration,
) -> Result<(Vec<Change>, Option<Element>), Condition> {
    let now = cx.date();
    let own = clients.iter().position(|(key, _)| *key == wish.key);
    let mut tokens = own.map(|index| clients.remove(index).1).unwrap_or_default();
    let before = tokens.len();
    tokens.retain(|issued| issued.expiry > now && issued.stamp == stamp);

    let mut mechanism = wish.requested.clone();
    if let Some(used) = &wish.used {
        let position = tokens.iter().position(|issued| issued.token == *used);
        tokens.drain(..position.ok_or(Condition::CredentialsExpired)?);
        let age = lifetime.saturating_sub(tokens[0].expiry.duration_since(now).unwrap_or_default());
        if wish.invalidates {
            tokens.clear();
        } else if age >= ROTATE_AFTER.min(lifetime / 2) {
            mechanism.get_or_insert_with(|| used.mechanism().to_owned());
        }
    }

    let mut changes = Vec::new();
    let fresh = mechanism.map(|mechanism| Issued {
        token: Token::new(mechanism, cx.rng().token() + &cx.rng().token()),
        expiry: now + lifetime,
        stamp,
    });
    if let Some(fresh) = &fresh {
        // Of the earlier ones, only the token in use lasts until the new one is used.
        tokens.truncate(1);
        tokens.push(fresh.clone());
        clients.sort_by_key(|(_, tokens)| tokens.last().map(|issued| issued.expiry));
        let excess = clients.len().saturating_sub(MAX_CLIENTS - 1);
        let dropped = clients.drain(..excess);
        changes.extend(dropped.map(|(key, _)| Change::delete(&wish.account, key)));
    }
    if tokens.is_empty() {
        changes.push(Change::delete(&wish.account, &wish.key));
    } else if fresh.is_some() || tokens.len() != before {
        let record = Element::new("tokens", "").with_children(tokens.iter().map(Issued::stored));
        let value = encode(&record).map_err(|error| refusal(&error))?;
        changes.push(Change::put(&wish.account, &wish.key, value));
    }
    Ok((changes, fresh.map(|fresh| fresh.element(ns::FAST))))
}

impl Issued {
    fn element(&self, ns: &str) -> Element {
        Element::new("token", ns)
            .with_attr("token", self.token.secret().expose())
            .with_attr("expiry", Timestamp::from(self.expiry).to_string())
    }

    fn stored(&self) -> Element {
        self.element("")
            .with_attr("mechanism", self.token.mechanism())
            .with_attr("stamp", &self.stamp)
    }

    fn read(element: ElementRef<'_>) -> Option<Self> {
        Some(Self {
            token: Token::new(element.attr("mechanism")?, element.attr("token")?),
            expiry: element.required::<Timestamp>("expiry").ok()?.into(),
            stamp: element.attr("stamp")?.to_owned(),
        })
    }
}

/// A token is revoked with the password, and would outlive any other credential.
fn rests_on_password(mechanism: &str) -> bool {
    matches!(mechanism, "PLAIN" | "DIGEST-MD5")
        || mechanism.starts_with("SCRAM-")
        || mechanism.starts_with("HT-")
}

/// The tokens under `key`, expired ones too: their owner is told so, and nobody else.
pub(super) fn tokens(store: &Store, account: &str, key: &str) -> Result<Vec<Token>, StoreError> {
    let record = store.element(account, key)?;
    let issued = record.iter().flat_map(|record| record.children());
    Ok(issued.filter_map(Issued::read).map(|it| it.token).collect())
}

fn load(store: &Store, domain: &Domain, account: &BareAddress) -> Result<Stored, StoreError> {
    let user = account.local().unwrap_or_default();
    if !domain.users.exists(user)? {
        return Err(StoreError::NotFound);
    }
    let keys = match domain.capabilities.scram_hashes().first() {
        Some(hash) => domain.users.scram_keys(user, *hash)?,
        None => None,
    };
    let records = store.read(&Scan::prefix(account, PREFIX))?;
    let clients = records.iter().map(|record| {
        let tokens = decode(record)?
            .children()
            .filter_map(Issued::read)
            .collect();
        Ok((record.key().to_owned(), tokens))
    });
    Ok(Stored {
        stamp: (keys.map(|keys| digest(&[keys.stored_key()]))).unwrap_or_default(),
        clients: clients.collect::<Result<_, StoreError>>()?,
    })
}

/// Revokes every token of an account.
pub(super) fn revocation(account: &BareAddress) -> Change {
    Change::Delete(Scan::prefix(account, PREFIX))
}

/// The id that a client gives for its installation.
pub(super) fn agent(request: &Element) -> Option<&str> {
    let agent = request.child("user-agent", ns::SASL2)?;
    agent.attr("id").filter(|id| !id.is_empty())
}

/// The key of the record for the client that makes this request.
pub(super) fn client_key(request: &Element) -> Option<String> {
    Some(PREFIX.to_owned() + &digest(&[agent(request)?.as_bytes()]))
}

/// A short name for `parts` that does not give them away.
pub(super) fn digest(parts: &[&[u8]]) -> String {
    URL_SAFE_NO_PAD.encode(&Sha256::digest(parts.join(&0))[..12])
}

const PREFIX: &str = "fast/";
const MAX_CLIENTS: usize = 32;
const ROTATE_AFTER: Duration = Duration::from_secs(86_400);
