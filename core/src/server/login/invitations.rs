//! Tokens with which one person can sign up, or become someone's contact (XEP-0401, XEP-0445).
//!
//! The domain owns the record `invitation/HASH`, so that no token is stored.

use std::time::{Duration, SystemTime};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::fast::digest;
use crate::ext::date::Timestamp;
use crate::ext::forms::{Field, FieldKind};
use crate::server::router::{Context, OnBehalf};
use crate::server::storage::{decode, encode};
use crate::server::{Change, Record, Scan};
use crate::stanza::{Condition, PresenceKind, Read as _, StanzaError};
use crate::xml::Element;
use crate::{BareAddress, Presence};

pub(super) const NS_TOKEN: &str = "urn:xmpp:pars:0";

/// What a token allows.
pub(super) struct Invitation {
    pub(super) inviter: BareAddress,
    /// Whether the guest becomes the inviter's contact.
    pub(super) befriends: bool,
    pub(super) signs_up: bool,
    /// The only account that the guest can create, and nobody else can.
    pub(super) account: Option<BareAddress>,
}

/// Kept once anything can make invitations.
#[derive(Default)]
struct Allowed;

pub(super) fn allow(cx: &mut Context) {
    cx.state_mut::<Allowed>();
}

pub(super) fn are_allowed(cx: &Context) -> bool {
    cx.state::<Allowed>().is_some()
}

impl Invitation {
    /// Stores it, unless its inviter has `most` that are unused. Returns its token, and when that ends.
    pub(super) async fn store(
        &self,
        cx: &mut Context,
        most: usize,
    ) -> Result<(String, Field), StanzaError> {
        let (domain, token, now) = (self.inviter.to_domain(), cx.rng().token(), cx.date());
        let _turn = cx.lock_address(&domain).await;
        let (mut changes, mut unused) = (Vec::new(), 0);
        for record in cx.read(Scan::prefix(&domain, PREFIX)).await? {
            match Self::read(&record, now) {
                Some(other) => unused += usize::from(other.inviter == self.inviter),
                None => changes.push(Change::delete(&domain, record.key())),
            }
        }
        if unused >= most {
            return Err(StanzaError::new(Condition::PolicyViolation)
                .with_text("too many of your invitations are unused"));
        }
        let expiry = Timestamp::from(now + LIFETIME).to_string();
        let record = Element::new("invitation", "")
            .with_attr("expiry", &expiry)
            .with_attr("inviter", &self.inviter)
            .with_attr("befriends", self.befriends.to_string())
            .with_attr("signs-up", self.signs_up.to_string())
            .with_optional_attr("account", self.account.as_ref());
        changes.push(Change::put(&domain, key(&token), encode(&record)?));
        cx.write(changes).await?;
        Ok((
            token,
            Field::new("expire", FieldKind::TextSingle).with_value(expiry),
        ))
    }

    /// `None` if it is too old.
    fn read(record: &Record, now: SystemTime) -> Option<Self> {
        let element = decode(record).ok()?;
        let expiry: Timestamp = element.required("expiry").ok()?;
        let invitation = Self {
            inviter: element.required("inviter").ok()?,
            befriends: element.flag("befriends"),
            signs_up: element.flag("signs-up"),
            account: element.optional("account").ok()?,
        };
        (now < SystemTime::from(expiry)).then_some(invitation)
    }

    /// Has the inviter approve `guest` and ask in return. A new account does the same.
    pub(super) fn befriend(&self, cx: &mut Context, guest: &BareAddress, is_new: bool) {
        let pairs = [(&self.inviter, guest), (guest, &self.inviter)];
        for kind in [PresenceKind::Subscribed, PresenceKind::Subscribe] {
            for (from, to) in &pairs[..1 + usize::from(is_new)] {
                cx.announce(&OnBehalf(
                    Presence::new(kind).with_sender(*from).with_recipient(*to),
                ));
            }
        }
    }
}

/// The `xmpp:` URI of an account or a domain, with this query.
pub(super) fn uri(address: &BareAddress, query: &str) -> Field {
    let user = address
        .local()
        .map(|it| format!("{}@", utf8_percent_encode(it, NON_ALPHANUMERIC)));
    let uri = format!(
        "xmpp:{}{}?{query}",
        user.unwrap_or_default(),
        address.domain()
    );
    Field::new("uri", FieldKind::TextSingle).with_value(uri)
}

/// The invitation to sign up that is under `key`.
pub(super) async fn check(
    cx: &mut Context,
    domain: &BareAddress,
    key: &str,
) -> Result<Invitation, StanzaError> {
    find(cx, domain, key)
        .await?
        .filter(|it| it.signs_up)
        .ok_or_else(|| {
            StanzaError::new(Condition::ItemNotFound)
                .with_text("the invitation is unknown, used or too old")
        })
}

/// Whether an invitation keeps this name for its guest.
pub(super) async fn is_reserved(
    cx: &mut Context,
    account: &BareAddress,
) -> Result<bool, StanzaError> {
    Ok(are_allowed(cx)
        && all(cx, account)
            .await?
            .iter()
            .any(|it| it.1.account.as_ref() == Some(account)))
}

/// Approves a subscription request if `token` is an invitation by its recipient (XEP-0379).
pub(super) async fn redeem(
    cx: &mut Context,
    inviter: &BareAddress,
    guest: &BareAddress,
    token: &str,
) -> Result<(), StanzaError> {
    let (domain, key) = (inviter.to_domain(), key(token));
    let _turn = cx.lock_address(&domain).await;
    if let Some(invitation) = find(cx, &domain, &key)
        .await?
        .filter(|it| it.befriends && it.inviter == *inviter)
    {
        cx.write(vec![Change::delete(&domain, key)]).await?;
        invitation.befriend(cx, guest, false);
    }
    Ok(())
}

pub(super) async fn withdraw_all(
    cx: &mut Context,
    inviter: &BareAddress,
) -> Result<(), StanzaError> {
    let theirs = all(cx, inviter)
        .await?
        .into_iter()
        .filter(|it| it.1.inviter == *inviter);
    Ok(cx
        .write(
            theirs
                .map(|(key, _)| Change::delete(inviter.domain(), key))
                .collect(),
        )
        .await?)
}

pub(super) fn key(token: &str) -> String {
    PREFIX.to_owned() + &digest(&[token.as_bytes()])
}

async fn find(
    cx: &mut Context,
    domain: &BareAddress,
    key: &str,
) -> Result<Option<Invitation>, StanzaError> {
    let records = cx.read(Scan::key(domain, key)).await?;
    Ok(records
        .first()
        .and_then(|it| Invitation::read(it, cx.date())))
}

/// Those at the domain of `account`, each after its key.
async fn all(
    cx: &mut Context,
    account: &BareAddress,
) -> Result<Vec<(String, Invitation)>, StanzaError> {
    let records = cx.read(Scan::prefix(account.domain(), PREFIX)).await?;
    Ok(records
        .iter()
        .filter_map(|it| Some((it.key().into(), Invitation::read(it, cx.date())?)))
        .collect())
}

const PREFIX: &str = "invitation/";
const LIFETIME: Duration = Duration::from_secs(7 * 86_400);
