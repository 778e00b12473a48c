//! SASL, in the XML of RFC 6120 and of XEP-0388.

use super::binding::Plan;
use super::token::Inline;
use super::{Next, Optional, Step, Turn, tasks};
use crate::dispatch::{Ticket, promise_or};
use crate::initiator::Progress;
use crate::net::{Job, Output};
use crate::sasl::{self, Condition, Context};
use crate::stanza::Address;
use crate::stream::{ConnectionError, ns, sasl_data};
use crate::xml::Element;

/// An exchange that is under way.
#[derive(Debug)]
pub(super) struct Pending {
    pub(super) login: sasl::Login,
    /// The namespace of the profile.
    ns: &'static str,
    /// The mechanism of the token that is used, or else asked for.
    pub(super) token_mechanism: Option<String>,
    pub(super) is_token: bool,
    /// Whether it asks to resume, and to bind.
    has_resume: bool,
    has_bind: bool,
    /// Whether RFC 6120's SASL is there to fall back on.
    has_alternative: bool,
    /// There once the mechanism has succeeded, if the server wants more.
    pub(super) task: Option<Box<tasks::Current>>,
}

/// The first message of a mechanism that blocks to make it.
pub(super) type Preparation = Ticket<Result<(sasl::Login, Option<Vec<u8>>), sasl::Error>>;

impl Pending {
    /// The likeliest cause if the server does not answer.
    pub(super) fn optional(&self) -> Option<Optional> {
        let steps = [
            (self.has_resume, Optional::Resume),
            (self.has_bind, Optional::Bind2),
            (self.is_token, Optional::Token),
            (self.has_alternative, Optional::Sasl2),
        ];
        let step = steps.into_iter().find(|(is_tried, _)| *is_tried);
        step.filter(|_| self.task.is_none()).map(|(_, step)| step)
    }

    /// Checks the mechanism's last message, unless an earlier `<continue/>` has carried it.
    pub(super) fn verify_server(&mut self, outcome: &Element) -> Result<(), sasl::Error> {
        let data = match self.ns {
            _ if self.task.is_some() => return Ok(()),
            ns::SASL => Some(outcome.text()),
            _ => outcome.child_text("additional-data", ns::SASL2),
        };
        (self.login).success(decode(&data.unwrap_or_default())?.as_deref())
    }
}

impl Turn<'_, '_> {
    pub(super) fn authenticate(&mut self) -> Next {
        let Some(credentials) = &self.settings.credentials else {
            let domain = self.settings.address.to_domain().into();
            let guest = Progress::Guest(domain, self.features().clone());
            self.wire.progress.push(guest);
            return Ok(Step::Guest);
        };
        if let Some(pending) = self.send_token_if_offered()? {
            return Ok(Step::Outcome(pending));
        }
        let uses_sasl2 = self.uses_sasl2();
        let mut offers = [
            (ns::SASL2, self.features().sasl2().filter(|_| uses_sasl2)),
            (ns::SASL, self.features().sasl()),
        ];
        if credentials.password_secret().is_some() {
            // SASL2 saves a round trip, which is not worth sending the password for.
            offers.sort_by_key(|(_, offer)| !offer.as_ref().is_some_and(has_scram));
        }
        let mut refusal = sasl::Error::NoMechanism {
            offered: Vec::new(),
        };
        for (profile, offer) in offers {
            let Some(offer) = offer else { continue };
            let Some(plan) = self.plan_binding(&offer) else {
                refusal = sasl::Error::BindingMismatch(
                    "the server lists only one of -PLUS mechanisms and channel binding types",
                );
                continue;
            };
            match self.choose_login(credentials, &offer, plan) {
                Ok(chosen) if chosen.is_blocking() => {
                    let (promise, preparation) = promise_or(|| {
                        Err(sasl::Error::Other(
                            "the mechanism's job did not finish".into(),
                        ))
                    });
                    let job = Job::new(move || promise.complete(chosen.start()));
                    self.wire.outbox.push(Output::Work(job));
                    return Ok(Step::Preparing(profile, preparation));
                }
                Ok(chosen) => return self.send_first(profile, chosen.start()?),
                Err(sasl::Error::NoMechanism { .. }) if refusal.is_about_binding() => {}
                Err(error @ sasl::Error::NoMechanism { .. }) => refusal = error,
                Err(error) => return Err(error.into()),
            }
        }
        if self.must_bind() {
            return Err(self.binding_required().into());
        }
        match self.settings.allows_legacy_auth && self.has_password() && !refusal.is_about_binding()
        {
            true => self.ask_for_legacy_fields(),
            false => Err(refusal.into()),
        }
    }

    /// XEP-0388 forbids SASL2 without TLS.
    pub(super) fn uses_sasl2(&self) -> bool {
        self.settings.uses_sasl2 && self.is_encrypted() && self.tries(Optional::Sasl2)
    }

    pub(super) fn send_first(
        &mut self,
        profile: &str,
        (login, initial): (sasl::Login, Option<Vec<u8>>),
    ) -> Next {
        if profile == ns::SASL {
            return self.send_sasl(login, initial);
        }
        let inline = Inline::offered(self.features());
        (self.send_sasl2(login, initial, &inline, false)).map(Step::Outcome)
    }

    fn choose_login(
        &mut self,
        credentials: &sasl::Credentials,
        offer: &sasl::Offer,
        plan: Plan,
    ) -> Result<sasl::Chosen, sasl::Error> {
        let (address, security) = (&self.settings.address, &self.run.info.security);
        let unbound = sasl::ChannelBindings::default();
        let bindings = match plan {
            Plan::Required | Plan::IfOffered => security.bindings(),
            Plan::Without | Plan::WithoutIfSigned => &unbound,
        };
        // Having given up on an offer of SCRAM is no reason to send the password.
        let sasl2 = self.features().sasl2().filter(|_| self.settings.uses_sasl2);
        let is_passed_over = |it: &sasl::Offer| it.is_half_bound() || !self.tries(Optional::Sasl2);
        let withdrawn = &self.run.withdrawn;
        let had_scram = withdrawn.iter().any(|name| name.starts_with("SCRAM-"))
            || sasl2.is_some_and(|it| is_passed_over(&it) && has_scram(&it) && !has_scram(offer));
        let had_plus = withdrawn.iter().any(|name| name.ends_with("-PLUS"));
        let mechanisms = self.settings.mechanisms.clone().filter(|it| match plan {
            _ if withdrawn.iter().any(|name| name == it.name()) => false,
            Plan::Required => it.name().ends_with("-PLUS"),
            Plan::IfOffered if had_plus => it.name().ends_with("-PLUS"),
            // Only SCRAM carries the signature.
            Plan::WithoutIfSigned => it.name().starts_with("SCRAM-"),
            Plan::IfOffered | Plan::Without => {
                !(it.reveals_secret() && had_scram && self.has_password())
            }
        });
        let user = address.local().unwrap_or_default();
        let context = Context::new(user, address.domain(), offer, bindings)
            .with_plain_allowed(security.is_encrypted() || self.settings.allows_plaintext)
            .with_signed_offer_needed(plan == Plan::WithoutIfSigned);
        let rng = self.wire.dispatcher.cx_mut().rng();
        sasl::Login::choose(&mechanisms, credentials, context, rng)
    }

    pub(super) fn send_sasl2(
        &mut self,
        login: sasl::Login,
        initial: Option<Vec<u8>>,
        inline: &Inline,
        is_token: bool,
    ) -> Result<Pending, ConnectionError> {
        let initial = initial.map(|data| {
            let data = Some(&*data).filter(|data| !data.is_empty());
            Element::new("initial-response", ns::SASL2).with_text(sasl_data::encode(data))
        });
        let (token_mechanism, token_element) = self.token_request(&login, is_token).unzip();
        let resume = self.resume_request().filter(|_| inline.resumes);
        let bind = inline
            .bind2
            .as_deref()
            .and_then(|it| self.bind2_request(it));
        let pending = Pending {
            ns: ns::SASL2,
            token_mechanism,
            is_token,
            has_resume: resume.is_some(),
            // Binding would end a session that can only be resumed afterwards.
            has_bind: bind.is_some() && (resume.is_some() || self.wire.resume.is_none()),
            has_alternative: self.features().sasl().is_some(),
            task: None,
            login,
        };
        let request = Element::new("authenticate", ns::SASL2)
            .with_attr("mechanism", pending.login.mechanism())
            .with_optional_child(initial)
            .with_child(self.user_agent())
            .with_optional_child(resume)
            .with_optional_child(bind.filter(|_| pending.has_bind))
            .with_optional_child(token_element);
        self.wire.send(&request)?;
        Ok(pending)
    }

    pub(super) fn handle_outcome(&mut self, mut pending: Pending, element: &Element) -> Next {
        if element.ns() != pending.ns {
            return Err(ConnectionError::violation(
                "the answer is in the other SASL profile",
            ));
        }
        match element.name() {
            "challenge" => {
                let challenge = decode(&element.text())?.unwrap_or_default();
                let response = pending.login.challenge(&challenge)?;
                let text = sasl_data::encode(Some(&*response).filter(|data| !data.is_empty()));
                self.wire
                    .send(&Element::new("response", pending.ns).with_text(text))?;
                Ok(Step::Outcome(pending))
            }
            "success" => self.handle_success(pending, element),
            "failure" => self.handle_failure(&pending, element),
            "continue" if pending.ns == ns::SASL2 => self.handle_continue(pending, element),
            "task-data" => self.prompt(pending, Some(element.clone())),
            _ => Err(ConnectionError::violation("an unknown SASL element")),
        }
    }

    fn send_sasl(&mut self, login: sasl::Login, initial: Option<Vec<u8>>) -> Next {
        let request = Element::new("auth", ns::SASL)
            .with_attr("mechanism", login.mechanism())
            .with_text(sasl_data::encode(initial.as_deref()));
        self.wire.send(&request)?;
        Ok(Step::Outcome(Pending {
            login,
            ns: ns::SASL,
            token_mechanism: None,
            is_token: false,
            has_resume: false,
            has_bind: false,
            has_alternative: false,
            task: None,
        }))
    }

    fn handle_success(&mut self, mut pending: Pending, success: &Element) -> Next {
        pending.verify_server(success)?;
        self.note_authenticated(pending.login.mechanism());
        self.note_binding(&pending.login);
        self.run.info.used_sasl2 = pending.ns == ns::SASL2;
        if pending.ns == ns::SASL {
            return self.open();
        }

        if pending.is_token {
            self.history.steps.forgive(Optional::Token);
        }
        self.keep_token(&pending, success);
        if pending.has_resume {
            if let Some(resumed) = success.child("resumed", ns::SM) {
                return self.handle_resumed(resumed, false);
            }
            // A server that says nothing may still resume when it is asked in the old way.
            if let Some(failed) = success.child("failed", ns::SM) {
                self.note_not_resumed(failed);
            }
        }
        match success
            .child("bound", ns::BIND2)
            .filter(|_| pending.has_bind)
        {
            Some(bound) => self.note_bound2(bound_address(success)?, bound),
            None => self.run.inlined.clear(),
        }
        // Only a SASL2 that can be done without is blamed for features that never come.
        Ok(match pending.has_alternative {
            true => Step::FeaturesAfterSasl2,
            false => Step::Features(None),
        })
    }

    fn handle_failure(&mut self, pending: &Pending, failure: &Element) -> Next {
        let condition = failure
            .children()
            .filter(|child| child.ns() == ns::SASL)
            .find_map(|child| Condition::from_name(child.name()))
            .unwrap_or(Condition::NotAuthorized);
        let text = failure.child_text("text", pending.ns);
        if pending.task.is_some() {
            let text = text.map(Into::into);
            return Err(sasl::Error::TaskFailed { condition, text }.into());
        }
        if pending.is_token && condition != Condition::TemporaryAuthFailure {
            self.memory.token = None;
            return self.authenticate();
        }
        let error = pending.login.failure(condition, text.as_deref());
        if self.falls_back(&pending.login, &error) {
            return self.authenticate();
        }
        match condition {
            _ if error.is_about_binding() => return Err(error.into()),
            Condition::InvalidMechanism | Condition::MechanismTooWeak => {
                (self.run.withdrawn).push(pending.login.mechanism().to_owned());
            }
            Condition::MalformedRequest if pending.has_bind => {
                self.history.steps.give_up(Optional::Bind2, self.wire.now());
            }
            Condition::MalformedRequest if pending.has_alternative => {
                self.history.steps.give_up(Optional::Sasl2, self.wire.now());
            }
            _ => return Err(error.into()),
        }
        // With nothing else to try, the refusal is the cause.
        self.authenticate().map_err(|_| error.into())
    }

    pub(super) fn note_authenticated(&mut self, mechanism: &str) {
        self.run.is_authenticated = true;
        self.run.info.mechanism = Some(mechanism.to_owned());
        self.wire.progress.push(Progress::Authenticated);
    }
}

fn bound_address(success: &Element) -> Result<Address, ConnectionError> {
    // The second name is from a draft, and still in XEP-0484's examples.
    let mut names = ["authorization-identifier", "authorization-identity"].into_iter();
    let text = names.find_map(|name| success.child_text(name, ns::SASL2));
    super::bind::full_address(text.as_deref())
}

fn decode(text: &str) -> Result<Option<Vec<u8>>, sasl::Error> {
    sasl_data::decode(text).map_err(|_| sasl::Error::Malformed("it is not Base64"))
}

fn has_scram(offer: &sasl::Offer) -> bool {
    (offer.mechanisms().iter()).any(|name| name.starts_with("SCRAM-"))
}
