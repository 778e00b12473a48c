//! Resource binding (RFC 6120 section 7), and resuming in its place (XEP-0198).

use super::client::Identity;
use super::{login, revocations};
use crate::net::LinkId;
use crate::server::router::{Context, Parts as _, delivery, lifecycle};
use crate::server::{SessionId, StoreError};
use crate::stanza::{Condition, StanzaError};
use crate::stream::ns;
use crate::xml::Element;
use crate::{Address, BareAddress, Iq};

pub(super) async fn bind(cx: &mut Context, id: LinkId, identity: Identity, iq: Iq) {
    let wish = iq
        .payload()
        .and_then(|bind| bind.child_text("resource", ns::BIND));
    let resource = match wish.filter(|resource| !resource.is_empty()) {
        Some(resource) => resource.into_owned(),
        None => cx.rng().token(),
    };
    match start_session(cx, id, &identity, &resource).await {
        Ok((session, address)) => {
            let bind = Element::new("bind", ns::BIND).with_text_child("jid", ns::BIND, address);
            cx.links().send(id, iq.result().with_child(bind).element());
            lifecycle::session_started(cx, session, None);
        }
        Err(error) => {
            cx.links().send(id, iq.error_reply(error).element());
            count_refusal(cx, id);
        }
    }
}

/// The caller must tell the client, and then the modules.
pub(super) async fn start_session(
    cx: &mut Context,
    id: LinkId,
    identity: &Identity,
    resource: &str,
) -> Result<(SessionId, Address), StanzaError> {
    let account = &identity.account;
    let address = account
        .with_resource(resource)
        .or(Err(Condition::BadRequest))?;
    if identity.is_anonymous {
        lifecycle::admit_anonymous(cx, account);
    }
    cx.enter(account).await.map_err(|error| match error {
        StoreError::NotFound => Condition::NotAllowed.into(),
        error => StanzaError::from(error),
    })?;
    revocations::end_if_revoked(cx, id, account);
    let lang = login(cx, id).ok_or(Condition::Gone)?.lang.take();
    Ok((
        lifecycle::start_session(cx, id, address.clone(), lang)?,
        address,
    ))
}

/// Moves the session that `request` names to this link. `wrap` makes the answer of its address and
/// the `<resumed/>`. The error is the `<failed/>`, which the caller must send.
pub(super) async fn resume(
    cx: &mut Context,
    id: LinkId,
    account: &BareAddress,
    request: &Element,
    wrap: impl FnOnce(&Address, Element) -> Element,
) -> Result<(), Element> {
    let session = loop {
        let (session, earlier) = cx.sessions().claim(account, request)?;
        // Our count is true only once everything from the earlier link is stored.
        match cx.links().until_settled(earlier) {
            Some(settled) => cx.until(settled).await,
            None => break session,
        }
    };
    if login(cx, id).is_some() {
        match cx.sessions().resume(session, id, request, wrap) {
            Ok(()) => delivery::set_active(cx, session, true),
            Err(error) => cx.links().fail(id, error),
        }
        cx.sessions().flush(session);
    }
    Ok(())
}

/// Closes the stream after too many requests that did not start a session.
pub(super) fn count_refusal(cx: &mut Context, id: LinkId) {
    if let Some(login) = login(cx, id) {
        login.refusals += 1;
        if login.refusals > MAX_RETRIES {
            cx.links()
                .fail(id, crate::stream::Condition::PolicyViolation);
        }
    }
}

/// RFC 6120 asks for 5 to 10 retries of a bind.
const MAX_RETRIES: u32 = 10;
