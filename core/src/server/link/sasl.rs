//! Running a SASL exchange, in the profile of RFC 6120 or in SASL2's (XEP-0388).

use std::mem;

use super::fast;
use super::login::{Identity, Login, Stage};
use crate::net::LinkId;
use crate::sasl::server::{self, Context, Failure, Mechanisms, Step, Success};
use crate::sasl::{Condition, Offer};
use crate::server::hub::Hub;
use crate::server::{Domain, Event, StoreError};
use crate::stream::{self, StreamError, ns, sasl_data};
use crate::xml::Element;
use crate::{Address, Rng};

/// An exchange under way.
pub(super) struct Attempt {
    exchange: server::Login,
    /// The `<auth/>` or `<authenticate/>` that began it.
    pub(super) request: Element,
}

impl Attempt {
    fn profile(&self) -> &'static str {
        profile(&self.request)
    }

    pub(super) fn mechanism(&self) -> &str {
        self.exchange.mechanism()
    }
}

impl Hub {
    pub(super) fn sasl_features(&self, login: &Login, domain: &Domain) -> Vec<Element> {
        let context = self.context(login, domain);
        let offer = domain.mechanisms.offer(&context);
        if offer.mechanisms().is_empty() {
            return Vec::new();
        }
        let mut features = vec![list("mechanisms", ns::SASL, &offer)];
        if login.is_secure {
            let fast = (!domain.token_lifetime.is_zero())
                .then(|| list("fast", ns::FAST, &Mechanisms::fast().offer(&context)));
            let inline = super::sasl2::inline_features().with_optional_child(fast);
            features.push(list("authentication", ns::SASL2, &offer).with_child(inline));
        }
        features.extend(offer.binding_types().map(|types| {
            let binding =
                |name| Element::new("channel-binding", ns::SASL_BINDING).with_attr("type", name);
            Element::new("sasl-channel-binding", ns::SASL_BINDING)
                .with_children(types.iter().map(binding))
        }));
        features
    }

    pub(super) fn sasl(&mut self, id: LinkId, element: Element) -> Result<(), StreamError> {
        let mut rng = self.rng.fork();
        let Some(login) = self.login(id) else {
            return Ok(());
        };
        login.has_tried_sasl = true;
        let profile = profile(&element);
        let stage = mem::replace(&mut login.stage, Stage::Unknown);
        let outcome = match (profile, element.name(), stage) {
            (_, "abort", _) => Err(Condition::Aborted),
            (_, "response", Stage::Authenticating(mut attempt)) if attempt.profile() == profile => {
                sasl_data::decode(&element.text()).map(|data| {
                    let step = attempt.exchange.respond(&data.unwrap_or_default());
                    (attempt, step)
                })
            }
            (_, "response", _) => Err(Condition::MalformedRequest),
            (ns::SASL, "auth", _) if login.is_private => self.begin(id, element, &mut rng),
            (ns::SASL2, "authenticate", Stage::Unknown) if login.is_secure => {
                self.begin(id, element, &mut rng)
            }
            (ns::SASL, "auth", _) | (ns::SASL2, "authenticate", Stage::Unknown) => {
                Err(Condition::EncryptionRequired)
            }
            _ => return Err(stream::Condition::UnsupportedStanzaType.into()),
        };
        match outcome {
            Ok((attempt, step)) => self.advance(id, attempt, step),
            Err(condition) => self.refuse(id, profile, &Failure::new(condition)),
        }
        Ok(())
    }

    fn begin(
        &self,
        id: LinkId,
        request: Element,
        rng: &mut Rng,
    ) -> Result<(Box<Attempt>, Step), Condition> {
        let login = self.login_ref(id).ok_or(Condition::Aborted)?;
        let domain = login.domain.as_ref().ok_or(Condition::Aborted)?;
        let initial = match request.child_text("initial-response", ns::SASL2) {
            Some(text) => Some(sasl_data::decode(&text)?.unwrap_or_default()),
            None => sasl_data::decode(&request.text())?,
        };
        let uses_token = request.ns() == ns::SASL2
            && request.child("fast", ns::FAST).is_some()
            && !domain.token_lifetime.is_zero();
        let mechanisms = match uses_token {
            true => Mechanisms::fast(),
            false => domain.mechanisms.clone(),
        };
        let name = request.attr("mechanism").unwrap_or_default();
        let context = self.context(login, domain);
        let (exchange, step) =
            server::Login::start(&mechanisms, name, initial.as_deref(), context, rng);
        Ok((Box::new(Attempt { exchange, request }), step))
    }

    fn advance(&mut self, id: LinkId, mut attempt: Box<Attempt>, step: Step) {
        let Some(login) = self.login(id) else {
            return;
        };
        let profile = attempt.profile();
        match step {
            Step::Challenge(data) => {
                login.stage = Stage::Authenticating(attempt);
                let text = sasl_data::encode(Some(&data[..]).filter(|data| !data.is_empty()));
                self.send(id, &Element::new("challenge", profile).with_text(text));
            }
            Step::Ask(query) => {
                let client = fast::client_key(&attempt.request);
                self.look_up(id, query, client, move |hub, answer| {
                    let step = attempt.exchange.resume(answer);
                    hub.advance(id, attempt, step);
                });
            }
            Step::Success(success) => match self.identify(id, &attempt, &success) {
                Ok(identity) if self.contradicts_header(id, &attempt, &identity) => {
                    let error = StreamError::new(stream::Condition::InvalidFrom);
                    self.fail(id, error.with_text("the header names another account"));
                }
                Ok(identity) => self.authorize(id, *attempt, identity, success),
                Err(condition) => self.refuse(id, profile, &Failure::new(condition)),
            },
            Step::Failure(failure) => self.refuse(id, profile, &failure),
        }
    }

    /// Nobody may act as anybody else.
    fn identify(
        &mut self,
        id: LinkId,
        attempt: &Attempt,
        success: &Success,
    ) -> Result<Identity, Condition> {
        let made_up = format!("{:032x}", u128::from_le_bytes(self.rng.bytes()));
        let login = self.login_ref(id).ok_or(Condition::Aborted)?;
        let account = (login.domain.as_ref())
            .and_then(|domain| domain.account(success.username().unwrap_or(&made_up)))
            .ok_or(Condition::NotAuthorized)?;
        if let Some(authzid) = success.authzid() {
            let claimed = login
                .from
                .as_ref()
                .filter(|_| attempt.profile() == ns::SASL2);
            if !Address::new(authzid).is_ok_and(|authzid| authzid == account)
                || claimed.is_some_and(|from| from.to_bare() != account)
            {
                return Err(Condition::InvalidAuthzid);
            }
        }
        Ok(Identity {
            account,
            is_anonymous: success.username().is_none(),
        })
    }

    /// RFC 6120, section 6.4.6. Where we assign the address, the client could not have known it.
    fn contradicts_header(&self, id: LinkId, attempt: &Attempt, identity: &Identity) -> bool {
        let is_assigned = identity.is_anonymous || attempt.mechanism() == "EXTERNAL";
        let login = self.login_ref(id).filter(|it| it.is_secure && !is_assigned);
        (login.and_then(|login| login.from.as_ref()))
            .is_some_and(|from| from.local().is_some() && from.to_bare() != identity.account)
    }

    /// The client has proved who it is, and may come in if that account exists here.
    fn authorize(&mut self, id: LinkId, attempt: Attempt, identity: Identity, success: Success) {
        if identity.is_anonymous {
            return self.welcome(id, attempt, identity, success);
        }
        self.admit(
            &identity.account.clone(),
            move |hub, admitted| match admitted {
                Ok(()) if hub.end_if_revoked(id, &identity.account) => {}
                Ok(()) => hub.welcome(id, attempt, identity, success),
                Err(error) => hub.refuse(id, attempt.profile(), &Failure::new(refusal(&error))),
            },
        );
    }

    fn welcome(&mut self, id: LinkId, attempt: Attempt, identity: Identity, success: Success) {
        if attempt.profile() == ns::SASL2 {
            return self.complete_sasl2(id, attempt, identity, success);
        }
        let Some(login) = self.login(id) else {
            return;
        };
        login.stage = Stage::Authenticated(identity);
        let text = sasl_data::encode(success.data());
        self.send(id, &Element::new("success", ns::SASL).with_text(text));
        self.restart_stream(id);
    }

    pub(super) fn refuse(&mut self, id: LinkId, profile: &str, failure: &Failure) {
        let text = failure.text();
        let element = Element::new("failure", profile)
            .with_child(Element::new(failure.condition().name(), ns::SASL))
            .with_optional_child(text.map(|text| Element::new("text", profile).with_text(text)));
        self.send(id, &element);
        self.count_failure(id, failure.condition());
    }

    /// Closes the stream after too many.
    pub(super) fn count_failure(&mut self, id: LinkId, condition: Condition) {
        self.report_failure(id, condition);
        let attempts = self.config.max_login_attempts;
        let Some(login) = self.login(id) else {
            return;
        };
        login.failures += 1;
        if login.failures >= attempts {
            let error = StreamError::new(stream::Condition::PolicyViolation);
            self.fail(id, error.with_text("too many failed logins"));
        }
    }

    pub(super) fn report_failure(&mut self, id: LinkId, condition: Condition) {
        if let Some(link) = self.links.get(&id) {
            let peer = link.peer;
            self.events.push(Event::LoginFailed { peer, condition });
        }
    }

    pub(super) fn context<'a>(&'a self, login: &'a Login, domain: &'a Domain) -> Context<'a> {
        Context::new(
            domain.name().as_str(),
            login.security.bindings(),
            &self.decoy,
        )
        .with_plain_allowed(login.is_private)
        .with_client_certificate(login.security.peer_identities().next().is_some())
    }
}

/// What to tell a client whose account could not be loaded.
pub(super) fn refusal(error: &StoreError) -> Condition {
    match error {
        StoreError::NotFound => Condition::NotAuthorized,
        _ => Condition::TemporaryAuthFailure,
    }
}

fn profile(element: &Element) -> &'static str {
    match element.ns() {
        ns::SASL2 => ns::SASL2,
        _ => ns::SASL,
    }
}

fn list(name: &str, ns: &str, offer: &Offer) -> Element {
    let names = offer.mechanisms().iter();
    names.fold(Element::new(name, ns), |list, name| {
        list.with_text_child("mechanism", ns, name)
    })
}
