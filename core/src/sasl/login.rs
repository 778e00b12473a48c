use std::fmt;

use super::scram::signs_offer;
use super::{
    BindingType, ChannelBindings, Condition, Context, Credentials, Error, Exchange,
    MAX_MESSAGE_BYTES, MAX_MESSAGES, Mechanism, Mechanisms, Token,
};
use crate::Rng;

/// A client's login in progress.
///
/// Send the mechanism's name and the initial response. Then give each message of the server to
/// [`challenge`](Self::challenge), [`success`](Self::success) or [`failure`](Self::failure).
/// An error is final: every later call repeats it.
pub struct Login {
    mechanism: String,
    exchange: Box<dyn Exchange>,
    messages: u8,
    /// Whether it told the server that it could have bound the channel, with the flag `y`.
    could_bind: bool,
    is_offer_signed: bool,
    error: Option<Error>,
}

impl Login {
    /// Picks the first of `mechanisms` that is on offer and can run, and returns the login with
    /// its initial response. An empty response is not the same as none. With Kerberos it blocks.
    pub fn start(
        mechanisms: &Mechanisms,
        credentials: &Credentials,
        context: Context<'_>,
        rng: &mut Rng,
    ) -> Result<(Self, Option<Vec<u8>>), Error> {
        Self::choose(mechanisms, credentials, context, rng)?.start()
    }

    pub(crate) fn choose(
        mechanisms: &Mechanisms,
        credentials: &Credentials,
        context: Context<'_>,
        rng: &mut Rng,
    ) -> Result<Chosen, Error> {
        let unbound = ChannelBindings::default();
        let mut context = context;
        if !mechanisms.uses_channel_binding() {
            context.bindings = &unbound;
        }
        let mechanism = choose(mechanisms, credentials, &context)?;
        let exchange = mechanism.start(credentials, &context, rng)?;
        Ok(Chosen(mechanism.name().into(), exchange))
    }

    /// Logs in with a FAST token (XEP-0484). There is always an initial response.
    pub fn start_with_token(
        token: &Token,
        username: &str,
        bindings: &ChannelBindings,
    ) -> Result<(Self, Option<Vec<u8>>), Error> {
        Ok(Self::new(
            token.mechanism(),
            token.start(username, bindings)?,
        ))
    }

    /// Returns the name of the mechanism.
    pub fn mechanism(&self) -> &str {
        &self.mechanism
    }

    /// Returns the channel binding in use.
    pub fn binding(&self) -> Option<BindingType> {
        self.exchange.binding()
    }

    /// Answers a challenge.
    pub fn challenge(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        let response = self.step(data, |exchange| exchange.challenge(data))?;
        self.is_offer_signed |= signs_offer(data);
        Ok(response)
    }

    /// Checks the server's claim of success. The login holds only if this returns `Ok`.
    pub fn success(&mut self, data: Option<&[u8]>) -> Result<(), Error> {
        let data = data.unwrap_or_default();
        self.step(data, |exchange| exchange.success(data))
    }

    /// Explains the server's `<failure/>`, as [`Error::BindingRejected`],
    /// [`Error::BindingMismatch`] or [`Error::Rejected`].
    ///
    /// The binding is blamed when the server's text names it, or when the server found fault
    /// with the request itself. A bare `not-authorized` is not enough even before the proof was
    /// sent, since that is how Prosody and ejabberd answer an unknown user.
    pub fn failure(&self, condition: Condition, text: Option<&str>) -> Error {
        if let Some(error) = &self.error {
            return error.clone();
        }
        let blames_binding = text.is_some_and(names_binding)
            || matches!(
                condition,
                Condition::MalformedRequest | Condition::InvalidMechanism
            );
        // Prosody's answer to the flag is a `malformed-request` without text.
        let blames_flag = text.map_or(condition == Condition::MalformedRequest, names_binding);
        match self.binding() {
            Some(kind) if blames_binding => Error::BindingRejected(kind),
            None if self.could_bind && blames_flag => EXPECTED_BINDING,
            _ => Error::Rejected {
                condition,
                text: text.map(str::to_owned),
            },
        }
    }

    pub(crate) fn is_offer_signed(&self) -> bool {
        self.is_offer_signed
    }

    fn new(mechanism: &str, mut exchange: Box<dyn Exchange>) -> (Self, Option<Vec<u8>>) {
        let initial = exchange.initial_response();
        (
            Self {
                mechanism: mechanism.to_owned(),
                exchange,
                messages: 0,
                could_bind: mechanism.starts_with("SCRAM-")
                    && initial.as_ref().is_some_and(|it| it.starts_with(b"y,")),
                is_offer_signed: false,
                error: None,
            },
            initial,
        )
    }

    fn step<T>(
        &mut self,
        data: &[u8],
        run: impl FnOnce(&mut dyn Exchange) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if let Some(error) = &self.error {
            return Err(error.clone());
        }
        self.messages += 1;
        let result = if data.len() > MAX_MESSAGE_BYTES {
            Err(Error::Malformed("it is too long"))
        } else if self.messages > MAX_MESSAGES {
            Err(Error::Malformed("too many challenges"))
        } else {
            run(&mut *self.exchange)
        };
        result.inspect_err(|error| self.error = Some(error.clone()))
    }
}

/// A login that has yet to make its first message.
pub(crate) struct Chosen(String, Box<dyn Exchange>);

impl Chosen {
    pub(crate) fn is_blocking(&self) -> bool {
        self.1.is_blocking()
    }

    pub(crate) fn start(mut self) -> Result<(Login, Option<Vec<u8>>), Error> {
        self.1.prepare()?;
        Ok(Login::new(&self.0, self.1))
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login")
            .field("mechanism", &self.mechanism)
            .field("binding", &self.binding())
            .finish_non_exhaustive()
    }
}

fn choose<'a>(
    mechanisms: &'a Mechanisms,
    credentials: &Credentials,
    context: &Context<'_>,
) -> Result<&'a dyn Mechanism, Error> {
    let offer = context.offer();
    let mut refusal = None;
    let mut prefers_scram = false;
    for mechanism in mechanisms.iter() {
        let name = mechanism.name();
        prefers_scram |= name.starts_with("SCRAM-");
        if !offer.contains(name) || !mechanism.is_usable(credentials, context) {
            continue;
        }
        if !mechanism.reveals_secret() {
            return Ok(mechanism);
        }
        if !context.plain_allowed {
            refusal.get_or_insert(Error::EncryptionRequired {
                mechanism: name.to_owned(),
            });
        } else if prefers_scram && credentials.has_used_scram(context.domain()) {
            // XEP-0474: no hash protects a step down to PLAIN, so only memory can.
            refusal.get_or_insert(Error::Downgrade("SCRAM was offered before and is now gone"));
        } else {
            return Ok(mechanism);
        }
    }
    Err(refusal.unwrap_or_else(|| Error::NoMechanism {
        offered: offer.mechanisms().to_vec(),
    }))
}

pub(super) const EXPECTED_BINDING: Error = Error::BindingMismatch(
    "the server offers no channel binding, yet refuses a client that could bind",
);

pub(super) fn names_binding(text: &str) -> bool {
    text.to_ascii_lowercase()
        .replace('-', " ")
        .contains("channel binding")
}
