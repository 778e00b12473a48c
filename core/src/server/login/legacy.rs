//! Logging in without SASL (XEP-0078).

use std::sync::Arc;

use super::client::Identity;
use super::sasl::{count_failure, refusal};
use super::{bind, login_ref, lookup, tls_required};
use crate::net::LinkId;
use crate::server::router::{Context, Parts as _, lifecycle};
use crate::server::{Capability, Domain, StoreError};
use crate::stanza::{Condition, IqKind, StanzaError};
use crate::stream::{self, StreamError, ns};
use crate::xml::Element;
use crate::{BareAddress, Iq, Secret, sasl};

pub(super) fn legacy_auth(
    cx: &mut Context,
    id: LinkId,
    domain: Arc<Domain>,
    iq: Iq,
) -> Result<(), StreamError> {
    let Some(login) = login_ref(cx, id) else {
        return Ok(());
    };
    if !login.is_private {
        return Err(tls_required());
    }
    if login.has_tried_sasl {
        return Err(stream::Condition::PolicyViolation.into());
    }
    let has_digests = domain.capabilities.has(Capability::LegacyDigest);
    let field = |name| field(&iq, name);
    let proof = field("password").map(Proof::Password).or_else(|| {
        let digest = field("digest").filter(|_| has_digests)?;
        Some(Proof::Digest(login.stream_id.clone(), digest))
    });
    let answer = match (iq.kind(), field("username"), field("resource"), proof) {
        _ if !domain.has_legacy_auth => error(&iq, Condition::ServiceUnavailable.into()),
        (IqKind::Get, ..) => {
            let names = ["username", "password", "digest", "resource"].into_iter();
            let names = names.filter(|name| has_digests || *name != "digest");
            let fields = names.map(|name| Element::new(name, ns::LEGACY_AUTH));
            let query = Element::new("query", ns::LEGACY_AUTH).with_children(fields);
            iq.result().with_child(query).into()
        }
        (_, Some(user), Some(resource), Some(proof)) => {
            let check = move |_: &_| check(&domain, user.expose(), &proof);
            cx.spawn(async move |cx| {
                if let Some(checked) = lookup::check_login(cx, id, check).await
                    && let Err(refusal) = log_in(cx, id, checked, resource, &iq).await
                {
                    refuse(cx, id, &iq, refusal);
                }
            });
            return Ok(());
        }
        _ => error(&iq, Condition::NotAcceptable.into()),
    };
    cx.links().send(id, &answer);
    bind::count_refusal(cx, id);
    Ok(())
}

async fn log_in(
    cx: &mut Context,
    id: LinkId,
    checked: Result<BareAddress, StoreError>,
    resource: Secret,
    iq: &Iq,
) -> Result<(), StoreError> {
    let identity = Identity {
        account: checked?,
        is_anonymous: false,
    };
    lifecycle::admit(cx, &identity.account).await?;
    match bind::start_session(cx, id, &identity, resource.expose()).await {
        Ok((session, _)) => {
            cx.links().send(id, iq.result().element());
            lifecycle::session_started(cx, session, None);
        }
        Err(refusal) => {
            cx.links().send(id, &error(iq, refusal));
            bind::count_refusal(cx, id);
        }
    }
    Ok(())
}

fn refuse(cx: &mut Context, id: LinkId, iq: &Iq, cause: StoreError) {
    let condition = refusal(&cause);
    let refusal = match condition {
        sasl::Condition::NotAuthorized => Condition::NotAuthorized.into(),
        _ => cause.into(),
    };
    cx.links().send(id, &error(iq, refusal));
    count_failure(cx, id, condition);
}

enum Proof {
    Password(Secret),
    /// With the id of the stream.
    Digest(String, Secret),
}

/// An unknown user and a wrong proof are both `NotFound`.
fn check(domain: &Domain, user: &str, proof: &Proof) -> Result<BareAddress, StoreError> {
    let account = domain.account(user).ok_or(StoreError::NotFound)?;
    let user = account.local().unwrap_or_default();
    let is_valid = match proof {
        Proof::Password(password) => domain.users.check_password(user, password)?,
        Proof::Digest(stream_id, digest) => {
            domain.users.legacy_digest(user, stream_id)?.as_ref() == Some(digest)
        }
    };
    is_valid.then_some(account).ok_or(StoreError::NotFound)
}

/// The text of a child of the request's query, unless it is empty.
pub(super) fn field(iq: &Iq, name: &str) -> Option<Secret> {
    let query = iq.payload()?;
    let text = query.child_text(name, query.ns())?;
    (!text.is_empty()).then(|| text.into_owned().into())
}

/// With the numeric code, which is all that the clients of this protocol read.
fn error(iq: &Iq, error: StanzaError) -> Element {
    let code = match error.condition() {
        Condition::BadRequest => "400",
        Condition::NotAuthorized => "401",
        Condition::NotAcceptable => "406",
        Condition::ServiceUnavailable => "503",
        _ => "500",
    };
    let mut reply = iq.error_reply(error.clone());
    reply.retain_children(|_| false);
    let error = Element::from(error).with_attr("code", code);
    reply.with_child(error).into()
}
