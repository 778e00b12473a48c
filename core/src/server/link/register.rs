//! Creating an account, changing its password and deleting it, in band (XEP-0077).

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::fast;
use super::legacy::field;
use super::login::tls_required;
use crate::ext::register::NS;
use crate::net::LinkId;
use crate::server::hub::{Hub, SessionId};
use crate::server::{Capabilities, Capability, Domain, StoreError};
use crate::stanza::{Condition, ErrorKind, IqKind, StanzaError};
use crate::stream::{self, StreamError};
use crate::xml::Element;
use crate::{BareAddress, Iq};

/// What clients may do to accounts (XEP-0077), as far as the user manager can do it.
///
/// By default they may change their passwords, and nothing else.
#[derive(Clone, Debug)]
pub struct Registration {
    pub(super) signs_up: bool,
    changes_passwords: bool,
    deletes: bool,
    per_peer: usize,
    in_all: usize,
    period: Duration,
}

impl Registration {
    /// Users may change their passwords, and nobody can create an account.
    pub fn new() -> Self {
        Self::default()
    }

    /// Anyone may create an account, and delete their own.
    pub fn open() -> Self {
        Self {
            signs_up: true,
            deletes: true,
            ..Self::default()
        }
    }

    /// Sets whether users may change their passwords.
    #[must_use]
    pub fn with_password_change(mut self, allowed: bool) -> Self {
        self.changes_passwords = allowed;
        self
    }

    /// Sets whether users may delete their accounts.
    #[must_use]
    pub fn with_deletion(mut self, allowed: bool) -> Self {
        self.deletes = allowed;
        self
    }

    /// Limits the attempts to create an account within `period`: from one IPv4 address or IPv6 /64,
    /// and from all together. The default is 10 and 200 an hour.
    #[must_use]
    pub fn with_rate(mut self, per_peer: usize, in_all: usize, period: Duration) -> Self {
        (self.per_peer, self.in_all, self.period) = (per_peer, in_all, period);
        self
    }

    pub(in crate::server) fn within(mut self, capabilities: &Capabilities) -> Self {
        self.signs_up &= capabilities.has(Capability::AddUsers);
        self.changes_passwords &= capabilities.has(Capability::SetPasswords);
        self.deletes &= capabilities.has(Capability::RemoveUsers);
        self
    }

    pub(in crate::server) fn allows_anything(&self) -> bool {
        self.signs_up || self.changes_passwords || self.deletes
    }
}

impl Default for Registration {
    fn default() -> Self {
        Self {
            signs_up: false,
            changes_passwords: true,
            deletes: false,
            per_peer: 10,
            in_all: 200,
            period: Duration::from_secs(3600),
        }
    }
}

/// The recent attempts to sign up at each domain, oldest first.
#[derive(Default)]
pub(in crate::server) struct SignUps(HashMap<BareAddress, VecDeque<(Instant, IpAddr)>>);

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

impl Hub {
    /// Handles a request from a client that has not logged in.
    pub(super) fn sign_up(
        &mut self,
        id: LinkId,
        domain: Arc<Domain>,
        iq: Iq,
    ) -> Result<(), StreamError> {
        let (Some(login), Some(link)) = (self.login_ref(id), self.links.get(&id)) else {
            return Ok(());
        };
        if !login.is_private {
            return Err(tls_required());
        }
        let peer = link.network();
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
            _ if !self.sign_ups.admit(&domain, peer, self.now) => iq.error_reply(
                StanzaError::new(Condition::PolicyViolation)
                    .with_kind(ErrorKind::Wait)
                    .with_text("too many registrations; try again later"),
            ),
            (_, Some(Some(account)), Some(password)) => {
                let user = account.local().unwrap_or_default().to_owned();
                let add = move |_: &_| domain.users.add_user(&user, &password);
                let finish = move |hub: &mut Self, result| {
                    hub.send(id, outcome(&iq, result).element());
                    hub.count_refusal(id);
                };
                self.read("", add, move |hub, added| match added {
                    Ok(()) => hub.register_afresh(&account, finish),
                    Err(error) => finish(hub, Err(error)),
                });
                return Ok(());
            }
        };
        self.send(id, answer.element());
        self.count_refusal(id);
        Ok(())
    }

    /// Handles a request of a session about its own account.
    pub(in crate::server) fn manage_account(
        &mut self,
        id: SessionId,
        account: BareAddress,
        iq: Iq,
    ) {
        let domain = self.domain(account.domain()).cloned();
        let Some(domain) = domain.filter(|domain| domain.registration.allows_anything()) else {
            return self.deliver(id, iq.error_reply(Condition::ServiceUnavailable));
        };
        let user = account.local().unwrap_or_default().to_owned();
        let named = field(&iq, "username").map(|user| domain.account(user.expose()));
        let refusal = match (iq.kind(), named, field(&iq, "password")) {
            _ if self.is_anonymous(account.as_str()) => Condition::NotAllowed,
            (IqKind::Get, ..) => {
                let query = query("Give a new password to change it.")
                    .with_child(Element::new("registered", NS))
                    .with_text_child("username", NS, user)
                    .with_child(Element::new("password", NS));
                return self.deliver(id, iq.result().with_child(query));
            }
            _ if wants_removal(&iq) => match iq.payload().map(|query| query.children().count()) {
                _ if !domain.registration.deletes => Condition::NotAllowed,
                Some(1) => {
                    let remove = move || domain.users.remove_user(&user);
                    return self.work(remove, move |hub, removed| match removed {
                        Ok(()) => hub.unregister(&account, move |hub, erased| {
                            hub.deliver(id, outcome(&iq, erased));
                        }),
                        Err(error) => hub.deliver(id, iq.error_reply(error)),
                    });
                }
                _ => Condition::BadRequest,
            },
            _ if !domain.registration.changes_passwords => Condition::NotAllowed,
            (_, None, _) | (_, _, None) => Condition::BadRequest,
            (_, Some(named), _) if named.as_ref() != Some(&account) => Condition::NotAllowed,
            (_, _, Some(password)) => {
                let set = move || domain.users.set_password(&user, &password);
                return self.change_password(id, account, iq, set);
            }
        };
        self.deliver(id, iq.error_reply(refusal));
    }

    /// Whoever knew the old password loses their tokens and sessions. The tokens go first, so
    /// that an error always means that the old password still holds.
    fn change_password(
        &mut self,
        id: SessionId,
        account: BareAddress,
        iq: Iq,
        set: impl FnOnce() -> Result<(), StoreError> + Send + 'static,
    ) {
        let revocation = vec![fast::revocation(&account)];
        self.commit(&account.clone(), revocation, move |hub, revoked| {
            if let Err(error) = revoked {
                return hub.deliver(id, iq.error_reply(error));
            }
            hub.work(set, move |hub, changed| {
                if changed.is_ok() {
                    hub.revoke_logins(&account);
                    let mut others = hub.sessions_of(account.as_str()).to_vec();
                    others.retain(|other| *other != id);
                    let error = StreamError::new(stream::Condition::Reset);
                    hub.end_sessions(&others, &error.with_text("the password was changed"));
                }
                hub.deliver(id, outcome(&iq, changed));
            });
        });
    }
}

fn query(instructions: &str) -> Element {
    Element::new("query", NS).with_text_child("instructions", NS, instructions)
}

fn wants_removal(iq: &Iq) -> bool {
    (iq.payload()).is_some_and(|query| query.child("remove", NS).is_some())
}

fn outcome(iq: &Iq, result: Result<(), StoreError>) -> Iq {
    result.map_or_else(|error| iq.error_reply(error), |()| iq.result())
}
