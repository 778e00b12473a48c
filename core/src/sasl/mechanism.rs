use std::fmt;
use std::sync::{Arc, LazyLock};

use super::list::list_methods;
use super::{
    Anonymous, BindingType, ChannelBindings, Credentials, Error, External, OAuthBearer, Offer,
    XOAuth2,
};
use crate::Rng;

/// The client's side of a SASL mechanism.
pub trait Mechanism: Send + Sync + fmt::Debug {
    /// Returns the registered name, such as `SCRAM-SHA-256`. One that ends in `-PLUS` is taken
    /// to bind the channel.
    fn name(&self) -> &str;

    /// Whether it can run with these credentials on this channel.
    fn is_usable(&self, credentials: &Credentials, context: &Context<'_>) -> bool;

    /// Whether anyone who reads the exchange learns the password or token. If so, it runs only
    /// where [`Context::with_plain_allowed`] permits.
    fn reveals_secret(&self) -> bool;

    /// Begins one login.
    fn start(
        &self,
        credentials: &Credentials,
        context: &Context<'_>,
        rng: &mut Rng,
    ) -> Result<Box<dyn Exchange>, Error>;
}

/// One run of a [`Mechanism`]. After it returns an error, it gets no more messages.
pub trait Exchange: Send {
    /// Whether [`prepare`](Self::prepare) may block, so that a client runs it as a job.
    fn is_blocking(&self) -> bool {
        false
    }

    /// Gets what the first message needs, such as a ticket. Called once, before anything else.
    fn prepare(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// Returns the message that goes with the mechanism's name, or `None` if the server speaks
    /// first. Called once, before any challenge.
    fn initial_response(&mut self) -> Option<Vec<u8>>;

    /// Answers a challenge.
    fn challenge(&mut self, data: &[u8]) -> Result<Vec<u8>, Error>;

    /// Judges the server's claim of success; `data` is empty if none came with it. A mechanism
    /// in which the server proves itself must fail here unless it has.
    fn success(&mut self, data: &[u8]) -> Result<(), Error>;

    /// Returns the channel binding in use.
    fn binding(&self) -> Option<BindingType> {
        None
    }
}

/// Who logs in where, and over what.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a> {
    username: &'a str,
    domain: &'a str,
    offer: &'a Offer,
    pub(super) bindings: &'a ChannelBindings,
    pub(super) plain_allowed: bool,
    pub(super) needs_signed_offer: bool,
}

impl<'a> Context<'a> {
    /// `username` is the address's local part, and empty if it has none.
    pub fn new(
        username: &'a str,
        domain: &'a str,
        offer: &'a Offer,
        bindings: &'a ChannelBindings,
    ) -> Self {
        Self {
            username,
            domain,
            offer,
            bindings,
            plain_allowed: false,
            needs_signed_offer: false,
        }
    }

    /// Permits mechanisms that reveal the secret. Set it when the link is encrypted, or when
    /// the user has chosen to go without.
    #[must_use]
    pub fn with_plain_allowed(mut self, allowed: bool) -> Self {
        self.plain_allowed = allowed;
        self
    }

    /// Makes SCRAM stop short of its proof unless the server signs its offer (XEP-0474).
    pub(crate) fn with_signed_offer_needed(mut self, needed: bool) -> Self {
        self.needs_signed_offer = needed;
        self
    }

    /// Returns the user name, not yet prepared.
    pub fn username(&self) -> &'a str {
        self.username
    }

    /// Returns the server's domain.
    pub fn domain(&self) -> &'a str {
        self.domain
    }

    /// Returns what the server advertised.
    pub fn offer(&self) -> &'a Offer {
        self.offer
    }

    /// Returns the link's bindings. A mechanism sees none if binding is turned off.
    pub fn bindings(&self) -> &'a ChannelBindings {
        self.bindings
    }

    /// Returns the strongest binding that the link has and the server's list admits.
    pub fn binding(&self) -> Option<(BindingType, &'a [u8])> {
        let kind = self.offer.best_binding(self.bindings)?;
        Some((kind, self.bindings.data(kind)?))
    }
}

/// The mechanisms that a client may use, best first. Cloning is cheap.
///
/// The default order is SCRAM-SHA-512, -256 and -1 with -PLUS, the same without, and PLAIN for a
/// password; GSSAPI and GSS-SPNEGO for a ticket; OAUTHBEARER and X-OAUTH2 for a token;
/// EXTERNAL; ANONYMOUS.
#[derive(Clone)]
pub struct Mechanisms(Arc<[Arc<dyn Mechanism>]>);

list_methods!();

impl Mechanisms {
    pub(crate) fn uses_channel_binding(&self) -> bool {
        self.iter()
            .any(|mechanism| mechanism.name().ends_with("-PLUS"))
    }
}

impl Default for Mechanisms {
    fn default() -> Self {
        // Shared, so that a client does not pay for a list of its own.
        static STANDARD: LazyLock<Mechanisms> = LazyLock::new(|| {
            let mechanisms = Mechanisms::for_passwords();
            #[cfg(feature = "kerberos")]
            let mechanisms = (super::kerberos::Mechanism::ALL.iter().copied())
                .fold(mechanisms, Mechanisms::with_fallback);
            mechanisms
                .with_fallback(OAuthBearer)
                .with_fallback(XOAuth2)
                .with_fallback(External)
                .with_fallback(Anonymous)
        });
        STANDARD.clone()
    }
}
