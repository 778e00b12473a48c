use std::fmt;
use std::sync::Arc;

use super::{Context, Failure, Library, Mechanism, NO_LAYER, Service};
use crate::Rng;
use crate::sasl::{self, Credentials, Error, Exchange};

/// The user's Kerberos ticket, wherever a [`Library`] finds it at each login.
///
/// The service is `xmpp/HOST/DOMAIN` or, if the realm lacks that, `xmpp/HOST`. A server may name its
/// host. One outside its domain counts only in the first form, or any server could have our ticket for
/// another.
#[derive(Clone)]
pub struct Ticket {
    library: Arc<dyn Library>,
    host: Option<String>,
}

// `Credentials` holds one, and is released as unwind-safe. We keep no state that a panic could break.
impl std::panic::UnwindSafe for Ticket {}
impl std::panic::RefUnwindSafe for Ticket {}

impl Ticket {
    /// The one that `library` has.
    pub fn new(library: impl Library) -> Self {
        Self {
            library: Arc::new(library),
            host: None,
        }
    }

    /// Sets the server's host, whatever the server says.
    pub fn with_host(mut self, host: impl Into<String>) -> Self {
        self.host = Some(host.into());
        self
    }

    /// The best first.
    fn services(&self, context: &sasl::Context<'_>) -> Vec<Service> {
        let ascii = |name| idna::domain_to_ascii_strict(name).ok();
        let domain = ascii(context.domain()).unwrap_or_else(|| context.domain().into());
        let named = context.offer().host().and_then(ascii);
        let host = self.host.clone().or(named).unwrap_or(domain.clone());
        let is_believed =
            self.host.is_some() || host == domain || host.ends_with(&format!(".{domain}"));
        let long = Service {
            host: host.clone(),
            domain: Some(domain.clone()),
        };
        let host = if is_believed { host } else { domain };
        vec![long, Service { host, domain: None }]
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket")
            .field("host", &self.host)
            .finish_non_exhaustive()
    }
}

impl sasl::Mechanism for Mechanism {
    fn name(&self) -> &str {
        Self::name(*self)
    }

    /// SPNEGO cannot ask to act as another.
    fn is_usable(&self, credentials: &Credentials, _: &sasl::Context<'_>) -> bool {
        credentials.ticket().is_some() && (*self == Self::Gssapi || credentials.authzid().is_none())
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(
        &self,
        credentials: &Credentials,
        context: &sasl::Context<'_>,
        _: &mut Rng,
    ) -> Result<Box<dyn Exchange>, Error> {
        let ticket = credentials.ticket().ok_or(Failure::NoTicket)?;
        Ok(Box::new(Run {
            mechanism: *self,
            library: ticket.library.clone(),
            services: ticket.services(context),
            authzid: credentials.authzid().unwrap_or_default().into(),
            context: None,
            first: None,
            has_chosen_layer: false,
        }))
    }
}

struct Run {
    mechanism: Mechanism,
    library: Arc<dyn Library>,
    services: Vec<Service>,
    authzid: String,
    context: Option<Box<dyn Context>>,
    first: Option<Vec<u8>>,
    has_chosen_layer: bool,
}

impl Exchange for Run {
    fn is_blocking(&self) -> bool {
        true
    }

    fn prepare(&mut self) -> Result<(), Error> {
        let mut failure = Failure::NoTicket;
        for service in &self.services {
            let begun = self.library.initiate(self.mechanism, service);
            match begun.and_then(|mut it| Ok((it.step(None)?, it))) {
                Ok((first, context)) => {
                    (self.first, self.context) = (first, Some(context));
                    return Ok(());
                }
                Err(fatal @ (Failure::NoTicket | Failure::Expired | Failure::Unreachable)) => {
                    return Err(fatal.into());
                }
                Err(other) => failure = other,
            }
        }
        Err(failure.into())
    }

    fn initial_response(&mut self) -> Option<Vec<u8>> {
        self.first.take()
    }

    fn challenge(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        let context = self.context.as_mut().ok_or(Failure::NoTicket)?;
        if !context.is_complete() {
            return Ok(context.step(Some(data))?.unwrap_or_default());
        }
        if self.mechanism == Mechanism::Spnego || self.has_chosen_layer {
            return Err(Error::Malformed("a challenge after the end"));
        }
        match context.unwrap(data)?[..] {
            [layers, _, _, _] if layers & NO_LAYER[0] != 0 => self.has_chosen_layer = true,
            _ => {
                return Err(Failure::Other("the server insists on a security layer".into()).into());
            }
        }
        Ok(context.wrap(&[&NO_LAYER, self.authzid.as_bytes()].concat())?)
    }

    fn success(&mut self, data: &[u8]) -> Result<(), Error> {
        let context = self.context.as_mut().ok_or(Error::ServerNotProven)?;
        if !context.is_complete() && !data.is_empty() {
            context.step(Some(data))?;
        }
        context
            .is_complete()
            .then_some(())
            .ok_or(Error::ServerNotProven)
    }
}
