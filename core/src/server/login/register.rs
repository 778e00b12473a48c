//! Creating an account, changing its password and deleting it, in band (XEP-0077).

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;

use super::legacy::field;
use super::revocations::revoke_logins;
use super::{bind, fast, invitations, login, login_ref, tls_required};
use crate::ext::register::NS;
use crate::net::LinkId;
use crate::server::router::{Context, Parts as _, lifecycle};
use crate::server::{Change, Declaration, Domain, Module, SessionId, StoreError, Verdict};
use crate::stanza::{Condition, ErrorKind, IqKind, StanzaError};
use crate::stream::{self, StreamError, ns};
use crate::xml::Element;
use crate::{Address, BareAddress, Instant, Iq, Secret, Stanza};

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
    let (peer, now, invitation) = (link.network(), cx.now(), login.invitation.clone());
    let account = field(&iq, "username").map(|user| domain.account(user.expose()));
    let answer = match (iq.kind(), account, field(&iq, "password")) {
        _ if !domain.registration.signs_up && invitation.is_none() => {
            iq.error_reply(Condition::ServiceUnavailable)
        }
        (IqKind::Get, ..) => iq.result().with_child(
            query("Choose a user name and a password.")
                .with_children(["username", "password"].map(|name| Element::new(name, NS))),
        ),
        _ if wants_removal(&iq) => iq.error_reply(Condition::UnexpectedRequest),
        (_, Some(None), _) => iq.error_reply(Condition::JidMalformed),
        (_, None, _) | (_, _, None) => iq.error_reply(Condition::NotAcceptable),
        _ if invitation.is_none() && !cx.state_mut::<SignUps>().admit(&domain, peer, now) => iq
            .error_reply(
                StanzaError::new(Condition::PolicyViolation)
                    .with_kind(ErrorKind::Wait)
                    .with_text("too many registrations; try again later"),
            ),
        (_, Some(Some(account)), Some(password)) => {
            cx.spawn(async move |cx| {
                let answer = create_invited(cx, &domain, &account, password, invitation)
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

/// Takes the token of an invitation, with which this link may then sign up.
pub(super) fn present_invitation(
    cx: &mut Context,
    id: LinkId,
    domain: Arc<Domain>,
    iq: Iq,
) -> Result<(), StreamError> {
    login_ref(cx, id)
        .filter(|it| it.is_private)
        .ok_or_else(tls_required)?;
    let key = invitations::key(
        iq.payload()
            .and_then(|it| it.attr("token"))
            .unwrap_or_default(),
    );
    cx.spawn(async move |cx| {
        let checked = invitations::check(cx, domain.name(), &key).await;
        if let Some(login) = login(cx, id) {
            login.invitation = checked.is_ok().then_some(key);
        }
        cx.links().send(
            id,
            checked
                .map_or_else(|it| iq.error_reply(it), |_| iq.result())
                .element(),
        );
        bind::count_refusal(cx, id);
    });
    Ok(())
}

async fn create_invited(
    cx: &mut Context,
    domain: &Arc<Domain>,
    account: &BareAddress,
    password: Secret,
    invitation: Option<String>,
) -> Result<(), StanzaError> {
    let Some(key) = invitation else {
        return create_unreserved(cx, domain, account, password).await;
    };
    // So that two links cannot use one invitation.
    let _turn = cx.lock_address(domain.name()).await;
    let invitation = invitations::check(cx, domain.name(), &key).await?;
    match &invitation.account {
        None => create_unreserved(cx, domain, account, password).await?,
        Some(named) if named == account => create(cx, domain, account, password).await?,
        Some(_) => {
            return Err(StanzaError::new(Condition::NotAcceptable)
                .with_text("the invitation is for another name"));
        }
    }
    cx.write(vec![Change::delete(domain.name(), key)]).await?;
    if invitation.befriends {
        invitation.befriend(cx, account, true);
    }
    Ok(())
}

async fn create_unreserved(
    cx: &mut Context,
    domain: &Domain,
    account: &BareAddress,
    password: Secret,
) -> Result<(), StanzaError> {
    match invitations::is_reserved(cx, account).await? {
        true => Err(Condition::Conflict.into()),
        false => Ok(create(cx, domain, account, password).await?),
    }
}

pub(super) async fn create(
    cx: &mut Context,
    domain: &Domain,
    account: &BareAddress,
    password: Secret,
) -> Result<(), StoreError> {
    let (users, user) = (
        domain.users.clone(),
        account.local().unwrap_or_default().to_owned(),
    );
    cx.read_with("", move |_| users.add_user(&user, &password))
        .await?;
    revoke_logins(cx, account);
    lifecycle::register_afresh(cx, account).await
}

pub(super) async fn delete(
    cx: &mut Context,
    domain: &Domain,
    account: &BareAddress,
) -> Result<(), StoreError> {
    let (users, user) = (
        domain.users.clone(),
        account.local().unwrap_or_default().to_owned(),
    );
    cx.work(move || users.remove_user(&user)).await?;
    lifecycle::unregister(cx, account).await
}

/// Whoever knew the old password loses their tokens, and their sessions but for `kept`. The tokens go
/// first, so that an error always means that the old password still holds.
pub(super) async fn change_password(
    cx: &mut Context,
    domain: &Domain,
    account: &BareAddress,
    password: Secret,
    kept: Option<SessionId>,
) -> Result<(), StoreError> {
    let (users, user) = (
        domain.users.clone(),
        account.local().unwrap_or_default().to_owned(),
    );
    cx.commit(account, vec![fast::revocation(account)]).await?;
    cx.work(move || users.set_password(&user, &password))
        .await?;
    revoke_logins(cx, account);
    let mut others = cx.sessions_of(account.as_str()).to_vec();
    others.retain(|other| Some(*other) != kept);
    let error = StreamError::new(stream::Condition::Reset);
    lifecycle::end_sessions(
        cx,
        &others,
        Some(&error.with_text("the password was changed")),
    );
    Ok(())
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
                delete(cx, &domain, account).await?;
                return Ok(iq.result());
            }
            _ => Condition::BadRequest,
        },
        _ if !domain.registration.changes_passwords => Condition::NotAllowed,
        (_, None, _) | (_, _, None) => Condition::BadRequest,
        (_, Some(named), _) if named.as_ref() != Some(account) => Condition::NotAllowed,
        (_, _, Some(password)) => {
            change_password(cx, &domain, account, password, Some(id)).await?;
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
