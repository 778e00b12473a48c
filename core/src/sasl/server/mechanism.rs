use std::fmt;
use std::sync::Arc;

use super::{Answer, Decoy, Step};
use crate::Rng;
use crate::sasl::fast::HashedToken;
use crate::sasl::list::list_methods;
use crate::sasl::{BindingType, ChannelBindings, Offer};

/// The server's side of a SASL mechanism. The types in [`sasl`](crate::sasl) implement both sides.
pub trait Mechanism: Send + Sync + fmt::Debug {
    /// Returns the registered name. One that ends in `-PLUS` is taken to bind the channel.
    fn name(&self) -> &str;

    /// Whether it can run on this connection.
    fn is_usable(&self, _context: &Context<'_>) -> bool {
        true
    }

    /// Whether anyone who reads the exchange learns the password or token. If so, it is offered
    /// only where [`Context::with_plain_allowed`] permits.
    fn reveals_secret(&self) -> bool;

    /// Begins one login. `offer` is what this client was shown.
    fn start(&self, context: &Context<'_>, offer: &Offer, rng: &mut Rng) -> Box<dyn Exchange>;
}

/// One run of a [`Mechanism`]. [`Login`](super::Login) keeps the calls in order, bounds the
/// messages, and makes none after a success or failure.
pub trait Exchange: Send {
    /// Opens a login that came with no initial response; by default, by asking for one.
    fn open(&mut self) -> Step {
        Step::Challenge(Vec::new())
    }

    /// Takes the initial response, or the response to a challenge.
    fn respond(&mut self, data: &[u8]) -> Step;

    /// Takes the answer to [`Step::Ask`]. [`Answer::Unavailable`] never gets this far.
    fn resume(&mut self, answer: Answer) -> Step;
}

/// The connection on which a client logs in.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a> {
    domain: &'a str,
    bindings: &'a ChannelBindings,
    decoy: &'a Decoy,
    plain_allowed: bool,
    client_certificate: bool,
}

impl<'a> Context<'a> {
    /// A connection to `domain`, not encrypted until said otherwise.
    pub fn new(domain: &'a str, bindings: &'a ChannelBindings, decoy: &'a Decoy) -> Self {
        Self {
            domain,
            bindings,
            decoy,
            plain_allowed: false,
            client_certificate: false,
        }
    }

    /// Permits mechanisms that reveal the secret. Set it when the link is encrypted, or when
    /// the operator has chosen to go without.
    #[must_use]
    pub fn with_plain_allowed(mut self, allowed: bool) -> Self {
        self.plain_allowed = allowed;
        self
    }

    /// Says whether the client showed a certificate, which EXTERNAL needs.
    #[must_use]
    pub fn with_client_certificate(mut self, shown: bool) -> Self {
        self.client_certificate = shown;
        self
    }

    /// Returns the domain.
    pub fn domain(&self) -> &'a str {
        self.domain
    }

    /// Returns the link's bindings.
    pub fn bindings(&self) -> &'a ChannelBindings {
        self.bindings
    }

    /// Returns the source of keys for unknown users.
    pub fn decoy(&self) -> &'a Decoy {
        self.decoy
    }

    /// Whether the client showed a certificate.
    pub fn has_client_certificate(&self) -> bool {
        self.client_certificate
    }
}

/// The mechanisms that a domain allows, in the order of its offer. Cloning is cheap.
///
/// The default is SCRAM-SHA-512, -256 and -1 with -PLUS, the same without, and PLAIN.
#[derive(Clone)]
pub struct Mechanisms(Arc<[Arc<dyn Mechanism>]>);

list_methods!();

impl Mechanisms {
    /// Returns the HT-SHA-256 mechanisms, which FAST (XEP-0484) advertises in a list of its own.
    pub fn fast() -> Self {
        HashedToken::ALL
            .into_iter()
            .fold(Self::empty(), Self::with_fallback)
    }

    /// Returns what to advertise on this connection. Send exactly this, since SCRAM signs it.
    pub fn offer(&self, context: &Context<'_>) -> Offer {
        let offered = self.iter().filter(|mechanism| {
            mechanism.is_usable(context) && (context.plain_allowed || !mechanism.reveals_secret())
        });
        let offer = Offer::new(offered.map(Mechanism::name));
        if offer.has_plus() && !context.bindings.is_empty() {
            return offer.with_binding_types(context.bindings.types().map(BindingType::name));
        }
        offer
    }
}

impl Default for Mechanisms {
    fn default() -> Self {
        Self::for_passwords()
    }
}
