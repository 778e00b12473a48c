//! Tokens with which one person can sign up, although nobody else can (XEP-0401, XEP-0445).
//!
//! The domain owns the record `invitation/HASH`, so that no token is stored.

use std::time::{Duration, SystemTime};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::fast::digest;
use crate::BareAddress;
use crate::ext::date::Timestamp;
use crate::ext::forms::{Field, FieldKind};
use crate::server::router::Context;
use crate::server::storage::{decode, encode};
use crate::server::{Change, Domain, Record, Scan};
use crate::stanza::{Condition, Read as _, StanzaError};
use crate::xml::Element;

pub(super) const NS_TOKEN: &str = "urn:xmpp:pars:0";

/// Kept once anything can make invitations.
#[derive(Default)]
struct Allowed;

pub(super) fn allow(cx: &mut Context) {
    cx.state_mut::<Allowed>();
}

pub(super) fn are_allowed(cx: &Context) -> bool {
    cx.state::<Allowed>().is_some()
}

/// Returns the fields that tell of it.
pub(super) async fn create(
    cx: &mut Context,
    domain: &Domain,
    user: Option<&str>,
) -> Result<Vec<Field>, StanzaError> {
    let account = user
        .map(|user| domain.account(user).ok_or(Condition::JidMalformed))
        .transpose()?;
    let (name, token, now) = (domain.name(), cx.rng().token(), cx.date());
    let expiry = Timestamp::from(now + LIFETIME).to_string();
    let record = Element::new("invitation", "")
        .with_attr("expiry", &expiry)
        .with_optional_attr("account", account.as_ref());
    let expired = cx
        .read(Scan::prefix(name, PREFIX))
        .await?
        .into_iter()
        .filter(|it| valid(it, now).is_none());
    let mut changes = Vec::from_iter(expired.map(|it| Change::delete(name, it.key())));
    changes.push(Change::put(name, key(&token), encode(&record)?));
    cx.write(changes).await?;
    let user = account
        .as_ref()
        .and_then(|it| it.local())
        .map(|it| format!("{}@", utf8_percent_encode(it, NON_ALPHANUMERIC)));
    let uri = format!(
        "xmpp:{}{name}?register;preauth={token}",
        user.unwrap_or_default()
    );
    Ok([("uri", uri), ("expire", expiry)]
        .map(|(var, value)| Field::new(var, FieldKind::TextSingle).with_value(value))
        .into())
}

/// Returns the account that the invitation under `key` is for, if it names one.
pub(super) async fn check(
    cx: &mut Context,
    domain: &Domain,
    key: &str,
) -> Result<Option<BareAddress>, StanzaError> {
    let records = cx.read(Scan::key(domain.name(), key)).await?;
    let unknown = || {
        StanzaError::new(Condition::ItemNotFound)
            .with_text("the invitation is unknown, used or too old")
    };
    Ok(records
        .first()
        .and_then(|it| valid(it, cx.date()))
        .ok_or_else(unknown)?
        .optional("account")?)
}

pub(super) fn key(token: &str) -> String {
    PREFIX.to_owned() + &digest(&[token.as_bytes()])
}

fn valid(record: &Record, now: SystemTime) -> Option<Element> {
    decode(record).ok().filter(|it| {
        it.required::<Timestamp>("expiry")
            .is_ok_and(|expiry| now < SystemTime::from(expiry))
    })
}

const PREFIX: &str = "invitation/";
const LIFETIME: Duration = Duration::from_secs(7 * 86_400);
