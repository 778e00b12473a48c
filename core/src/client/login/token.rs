//! Logging in with a token, and getting one (XEP-0484).

use super::auth::Pending;
use super::{Optional, Step, Turn};
use crate::Rng;
use crate::initiator::Progress;
use crate::net::Transport;
use crate::sasl::{self, BoundBefore, Token};
use crate::stream::{ConnectionError, Features, ns};
use crate::xml::Element;

/// What one login leaves for the next.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::client) struct Memory {
    /// Names this installation. The server ties tokens to it.
    pub(in crate::client) agent: Option<String>,
    pub(in crate::client) token: Option<SavedToken>,
    pub(in crate::client) bound: BoundBefore,
}

/// A token, with what its server offered, so that a login need not wait for the features.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::client) struct SavedToken {
    pub(in crate::client) token: Token,
    pub(in crate::client) resumes_inline: bool,
    pub(in crate::client) bind2: Option<Vec<String>>,
}

/// What can be done inside a SASL2 login.
pub(super) struct Inline {
    pub(super) resumes: bool,
    /// The namespaces that can in turn be switched on inside Bind 2.
    pub(super) bind2: Option<Vec<String>>,
}

impl Inline {
    pub(super) fn offered(features: &Features) -> Self {
        let bind2 = features.inline("bind", ns::BIND2).map(|bind| {
            let list = bind.child("inline", ns::BIND2);
            let features = list.into_iter().flat_map(|list| list.children());
            features
                .filter_map(|it| it.attr("var").map(str::to_owned))
                .collect()
        });
        Self {
            resumes: features.inline("sm", ns::SM).is_some(),
            bind2,
        }
    }
}

impl Turn<'_, '_> {
    /// Saves the round trip that waiting for the features would take. BOSH has no place for it.
    pub(super) fn send_token_early(&mut self) -> Result<Option<Pending>, ConnectionError> {
        let is_bosh = self.run.info.endpoint.transport() == Transport::SecureBosh;
        let saved = self.memory.token.as_ref();
        let Some(saved) = saved.filter(|_| !is_bosh && !self.run.is_authenticated) else {
            return Ok(None);
        };
        let inline = Inline {
            resumes: saved.resumes_inline,
            bind2: saved.bind2.clone(),
        };
        self.send_token(&inline)
    }

    /// The server may have changed since it gave us the token.
    pub(super) fn check_early_token(&mut self, pending: Pending) -> Step {
        if self.is_token_offered(pending.login.mechanism()) {
            return Step::Outcome(pending);
        }
        self.memory.token = None;
        self.wire.progress.push(Progress::Redial);
        Step::Features(None)
    }

    pub(super) fn send_token_if_offered(&mut self) -> Result<Option<Pending>, ConnectionError> {
        match &self.memory.token {
            Some(saved) if self.is_token_offered(saved.token.mechanism()) => {
                self.send_token(&Inline::offered(self.features()))
            }
            _ => Ok(None),
        }
    }

    /// The element that marks a token login or asks for a token, and the token's mechanism.
    pub(super) fn token_request(
        &self,
        login: &sasl::Login,
        is_token: bool,
    ) -> Option<(String, Element)> {
        if is_token {
            return Some((login.mechanism().to_owned(), Element::new("fast", ns::FAST)));
        }
        // A token would outlive a revoked certificate or an expired OAuth token.
        if !self.settings.uses_tokens || !self.has_password() || !self.tries(Optional::Token) {
            return None;
        }
        let unbound = sasl::ChannelBindings::default();
        let bindings = match self.may_bind() {
            true => self.run.info.security.bindings(),
            false => &unbound,
        };
        let mechanism = Token::best_mechanism(self.token_mechanisms(), bindings)?;
        // A token must not be a step down from a login that is bound to its channel.
        if login.binding().is_some() && mechanism.ends_with("-NONE") {
            return None;
        }
        let request = Element::new("request-token", ns::FAST).with_attr("mechanism", mechanism);
        Some((mechanism.to_owned(), request))
    }

    pub(super) fn keep_token(&mut self, pending: &Pending, success: &Element) {
        let secret = success
            .child("token", ns::FAST)
            .and_then(|it| it.attr("token"));
        let issued = pending.token_mechanism.as_ref().zip(secret);
        let issued = issued.map(|(mechanism, secret)| Token::new(mechanism, secret));
        let kept = self.memory.token.take().map(|saved| saved.token);
        let inline = Inline::offered(self.features());
        self.memory.token = issued.or(kept).map(|token| SavedToken {
            token,
            resumes_inline: inline.resumes,
            bind2: inline.bind2,
        });
    }

    pub(super) fn user_agent(&mut self) -> Element {
        let rng = self.wire.dispatcher.cx_mut().rng();
        let id = self.memory.agent.get_or_insert_with(|| random_uuid(rng));
        let child = |name, text: &Option<String>| {
            let text = text.as_ref()?;
            Some(Element::new(name, ns::SASL2).with_text(text))
        };
        Element::new("user-agent", ns::SASL2)
            .with_attr("id", id)
            .with_optional_child(child("software", &self.settings.software))
            .with_optional_child(child("device", &self.settings.device))
    }

    fn send_token(&mut self, inline: &Inline) -> Result<Option<Pending>, ConnectionError> {
        let settings = self.settings;
        let is_allowed = settings.uses_tokens && self.uses_sasl2() && self.tries(Optional::Token);
        let (Some(saved), Some(user)) = (&self.memory.token, settings.address.local()) else {
            return Ok(None);
        };
        if !is_allowed || self.run.has_tried_token || settings.credentials.is_none() {
            return Ok(None);
        }
        self.run.has_tried_token = true;
        let is_binding_off = settings.binding == sasl::BindingMode::Off;
        match sasl::Login::start_with_token(&saved.token, user, self.run.info.security.bindings()) {
            Ok((login, _)) if login.binding().is_none() && self.must_bind() => Ok(None),
            Ok((login, _)) if login.binding().is_some() && is_binding_off => Ok(None),
            Ok((login, initial)) => self.send_sasl2(login, initial, inline, true).map(Some),
            // It is for a binding that this link lacks.
            Err(_) => Ok(None),
        }
    }

    fn is_token_offered(&self, mechanism: &str) -> bool {
        self.token_mechanisms().any(|offered| offered == mechanism)
    }

    fn token_mechanisms(&self) -> impl Iterator<Item = String> {
        let fast = self.features().inline("fast", ns::FAST);
        let names = fast
            .into_iter()
            .flat_map(|it| it.children_named("mechanism", ns::FAST));
        names.map(|name| name.text().trim().to_owned())
    }
}

/// Version 4, as XEP-0388 demands.
fn random_uuid(rng: &mut Rng) -> String {
    let mut bytes = rng.bytes::<16>();
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    let hex = format!("{:032x}", u128::from_be_bytes(bytes));
    [
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ]
    .join("-")
}
