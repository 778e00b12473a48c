//! Whether a login is bound to its TLS connection, and when it may go without.

use super::Turn;
use crate::sasl::{self, BindingMode, BoundBefore, Offer};

/// What to do about binding, for one offer.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Plan {
    Required,
    IfOffered,
    Without,
    /// Without, if the server's signature shows that nobody has stripped its offer (XEP-0474).
    WithoutIfSigned,
}

/// How the server has turned down what its offer seemed to allow.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Refusal {
    /// It offers -PLUS with no list of types, and cannot do ours.
    OurType,
    /// It offers no -PLUS, and minds that we could have bound.
    OurAbility,
}

impl Turn<'_, '_> {
    /// `None` is for an offer that XEP-0440 forbids us to take up.
    pub(super) fn plan_binding(&self, offer: &Offer) -> Option<Plan> {
        let (has_plus, has_list) = (offer.has_plus(), offer.binding_types().is_some());
        let can_bind = self.may_bind() && !self.run.info.security.bindings().is_empty();
        if self.must_bind() {
            return (!offer.is_half_bound()).then_some(Plan::Required);
        }
        // A web server or proxy ends the TLS of a WebSocket, so an offer without -PLUS is no
        // sign of an attack there, and ejabberd refuses a client that says it could bind.
        if !can_bind || !self.has_password() || (self.wire.channel.is_framed() && !has_plus) {
            return Some(Plan::Without);
        }
        match (has_plus, has_list, self.history.binding_refusal) {
            _ if offer.is_half_bound() => None,
            (true, false, Some(Refusal::OurType)) => Some(Plan::Without),
            (false, true, _) | (false, _, Some(Refusal::OurAbility)) => Some(Plan::WithoutIfSigned),
            _ => Some(Plan::IfOffered),
        }
    }

    /// Whether to try again without binding. Someone on the path can fake either refusal, which
    /// is why neither counts once the account has been bound.
    pub(super) fn falls_back(&mut self, login: &sasl::Login, error: &sasl::Error) -> bool {
        let has_list = (self.features().sasl()).is_none_or(|it| it.binding_types().is_some());
        let refusal = match error {
            _ if self.must_bind() => return false,
            // A server that signs its offer is new enough to know our types.
            sasl::Error::BindingRejected(_) if !has_list && !login.is_offer_signed() => {
                Refusal::OurType
            }
            sasl::Error::BindingMismatch(_) => Refusal::OurAbility,
            _ => return false,
        };
        let is_first = !std::mem::replace(&mut self.run.has_fallen_back, true);
        self.history.binding_refusal = Some(refusal);
        is_first
    }

    pub(super) fn note_binding(&mut self, login: &sasl::Login) {
        if login.binding().is_some() {
            self.memory.bound = self.memory.bound.or(match self.wire.channel.is_framed() {
                true => BoundBefore::OverWeb,
                false => BoundBefore::OverTcp,
            });
        }
        self.run.info.binding = login.binding();
        self.run.info.bound_before = self.memory.bound;
    }

    pub(super) fn may_bind(&self) -> bool {
        self.settings.binding != BindingMode::Off && self.settings.mechanisms.uses_channel_binding()
    }

    pub(super) fn must_bind(&self) -> bool {
        let is_chosen = self.settings.destination.fixed_endpoint() == Some(&self.run.info.endpoint);
        let was_bound = match self.memory.bound {
            BoundBefore::Never => false,
            BoundBefore::OverTcp => !(is_chosen && self.wire.channel.is_framed()),
            BoundBefore::OverWeb => true,
        };
        self.settings.binding == BindingMode::Require
            || (was_bound && self.may_bind() && self.has_password())
    }

    pub(super) fn binding_required(&self) -> sasl::Error {
        let offers = [self.features().sasl(), self.features().sasl2()];
        let obstacle = if !self.is_encrypted() {
            "the link has no TLS"
        } else if !self.has_password() || !self.may_bind() {
            "no mechanism that is enabled for these credentials can bind"
        } else if offers.iter().flatten().any(Offer::has_plus) {
            "the server offers no kind of binding that this link has"
        } else {
            "the server offers none"
        };
        sasl::Error::BindingRequired {
            was_bound_before: self.settings.binding != BindingMode::Require,
            obstacle,
        }
    }

    pub(super) fn has_password(&self) -> bool {
        (self.settings.credentials.as_ref()).is_some_and(|it| it.password_secret().is_some())
    }
}
