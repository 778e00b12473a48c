//! Creating an account, changing its password and deleting it, in band (XEP-0077).

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::legacy::field;
use super::revocations::revoke_logins;
use super::{bind, fast, login_ref, tls_required};
use crate::ext::register::NS;
use crate::net::LinkId;
use crate::server::router::{Context, Parts as _, lifecycle};
use crate::server::{Declaration, Domain, Module, SessionId, StoreError, Verdict};
use crate::stanza::{Condition, ErrorKind, IqKind, StanzaError};
use crate::stream::{self, StreamError, ns};
use crate::xml::Element;
use crate::{Address, BareAddress, Iq, Stanza};

/// Answers a session's requests about logging in, before any other module can see a password.
pub(crate) struct AccountRequests;

impl Module for AccountRequests {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        if declaration
            .domain()
            .is_some_and(|it| it.registration.allows_anything())
        {
            declaration.advertise(NS);
        }
    }

    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        let (Stanza::Iq(iq), Some(id), Some(from)) = (&*stanza, session, stanza.sender()) else {
            return Verdict::Pass;
        };
        let is_for_us = |to: &Address| [from.domain(), from.bare_str()].contains(&to.as_str());
        let payload = iq
            .payload()
            .filter(|_| iq.is_request() && iq.recipient().is_none_or(is_for_us));
        match payload.map(|payload| payload.ns()) {
            Some(NS) => {
                let (account, iq) = (from.to_bare(), iq.clone());
                cx.spawn(async move |cx| {
                    let answer = manage_account(cx, id, &account, &iq).await;
                    cx.deliver(id, answer.unwrap_or_else(|error| iq.error_reply(error)));
                });
            }
            Some(ns::SESSION) => cx.deliver(id, iq.result()),
            Some(ns::BIND | ns::LEGACY_AUTH) => {
                cx.deliver(id, iq.error_reply(Condition::NotAllowed))
            }
            _ => return Verdict::Pass,
        }
        Verdict::Taken
    }
}

/// The recent attempts to sign up at each domain, oldest first.
#[derive(Default)]
struct SignUps(HashMap<BareAddress, VecDeque<(Instant, IpAddr)>>);

impl SignUps {
    /// Counts an attempt, unless it is one too many.
    fn admit(&mut self, domain: &Domain, network: IpAddr, now: Instant) -> bool {
        let limits = &domain.registration;
        let recent = self.0.entry(domain.name().clone()).or_default();
        recent.retain(|(then, _)| now - *then < limits.period);
        let from_peer = recent.iter().filter(|(_, other)| *other == network).count();
        let is_admitted = from_peer < limits.per_peer && recent.len() < limits.in_all;
        recent.extend(is_admitted.then_some((now, network)));
        is_admitted
    }
}

/// Handles a request from a client that has not logged in.
pub(super) fn sign_up(
    cx: &mut Context,
    id: LinkId,
    domain: Arc<Domain>,
    iq: Iq,
) -> Result<(), StreamError> {
    let (Some(login), Some(link)) = (login_ref(cx, id), cx.router().sessions.links.get(id)) else {
        return Ok(());
    };
    if !login.is_private {
        return Err(tls_required());
    }
    let (peer, now) = (link.network(), cx.now());
    let account = field(&iq, "username").map(|user| domain.account(user.expose()));
    let answer = match (iq.kind(), account, field(&iq, "password")) {
        _ if !domain.registration.signs_up => iq.error_reply(Condition::ServiceUnavailable),
        (IqKind::Get, ..) => iq.result().with_child(
            query("Choose a user name and a password.")
                .with_children(["username", "password"].map(|name| Element::new(name, NS))),
        ),
        _ if wants_removal(&iq) => iq.error_reply(Condition::UnexpectedRequest),
        (_, Some(None), _) => iq.error_reply(Condition::JidMalformed),
        (_, None, _) | (_, _, None) => iq.error_reply(Condition::NotAcceptable),
        _ if !cx.state_mut::<SignUps>().admit(&domain, peer, now) => iq.error_reply(
            StanzaError::new(Condition::PolicyViolation)
                .with_kind(ErrorKind::Wait)
                .with_text("too many registrations; try again later"),
        ),
        (_, Some(Some(account)), Some(password)) => {
            let user = account.local().unwrap_or_default().to_owned();
            let add = move || domain.users.add_user(&user, &password);
            cx.spawn(async move |cx| {
                let answer = create(cx, &account, add)
                    .await
                    .map_or_else(|it| iq.error_reply(it), |()| iq.result());
                cx.links().send(id, answer.element());
                bind::count_refusal(cx, id);
            });
            return Ok(());
        }
    };
    cx.links().send(id, answer.element());
    bind::count_refusal(cx, id);
    Ok(())
}

async fn create(
    cx: &mut Context,
    account: &BareAddress,
    add_user: impl FnOnce() -> Result<(), StoreError> + Send + 'static,
) -> Result<(), StoreError> {
    cx.read_with("", |_| add_user()).await?;
    revoke_logins(cx, account);
    lifecycle::register_afresh(cx, account).await
}

/// Answers a request of a session about its own account.
async fn manage_account(
    cx: &mut Context,
    id: SessionId,
    account: &BareAddress,
    iq: &Iq,
) -> Result<Iq, StanzaError> {
    let domain = cx
        .domain(account.domain())
        .filter(|it| it.registration.allows_anything());
    let domain = domain.ok_or(Condition::ServiceUnavailable)?.clone();
    let user = account.local().unwrap_or_default().to_owned();
    let named = field(iq, "username").map(|user| domain.account(user.expose()));
    let refusal = match (iq.kind(), named, field(iq, "password")) {
        _ if cx.is_anonymous(account.as_str()) => Condition::NotAllowed,
        (IqKind::Get, ..) => {
            let query = query("Give a new password to change it.")
                .with_child(Element::new("registered", NS))
                .with_text_child("username", NS, user)
                .with_child(Element::new("password", NS));
            return Ok(iq.result().with_child(query));
        }
        _ if wants_removal(iq) => match iq.payload().map(|query| query.children().count()) {
            _ if !domain.registration.deletes => Condition::NotAllowed,
            Some(1) => {
                cx.work(move || domain.users.remove_user(&user)).await?;
                lifecycle::unregister(cx, account).await?;
                return Ok(iq.result());
            }
            _ => Condition::BadRequest,
        },
        _ if !domain.registration.changes_passwords => Condition::NotAllowed,
        (_, None, _) | (_, _, None) => Condition::BadRequest,
        (_, Some(named), _) if named.as_ref() != Some(account) => Condition::NotAllowed,
        (_, _, Some(password)) => {
            // Whoever knew the old password loses their tokens and sessions. The tokens go
            // first, so that an error always means that the old password still holds.
            cx.commit(account, vec![fast::revocation(account)]).await?;
            cx.work(move || domain.users.set_password(&user, &password))
                .await?;
            revoke_logins(cx, account);
            let mut others = cx.sessions_of(account.as_str()).to_vec();
            others.retain(|other| *other != id);
            let error = StreamError::new(stream::Condition::Reset);
            lifecycle::end_sessions(
                cx,
                &others,
                Some(&error.with_text("the password was changed")),
            );
            return Ok(iq.result());
        }
    };
    Err(refusal.into())
}

fn query(instructions: &str) -> Element {
    Element::new("query", NS).with_text_child("instructions", NS, instructions)
}

fn wants_removal(iq: &Iq) -> bool {
    (iq.payload()).is_some_and(|query| query.child("remove", NS).is_some())
}
