use std::mem;
use std::ops::RangeInclusive;

use super::error::{HALF_BOUND, UNKNOWN_BINDING};
use super::hash::{Key, same, xor};
use super::login::{EXPECTED_BINDING, names_binding};
use super::prep::saslprep;
use super::wire::{decode, encode, escape_name, gs2_header, is_nonce};
use super::{BindingType, Condition, Context, Credentials, Error, Exchange, Mechanism, ScramHash};
use crate::Rng;

/// SCRAM (RFC 5802, RFC 7677), with XEP-0474's downgrade protection.
#[derive(Clone, Debug)]
pub struct Scram {
    pub(super) hash: ScramHash,
    pub(super) plus: bool,
    iterations: RangeInclusive<u32>,
}

impl Scram {
    /// The variant without channel binding.
    pub fn new(hash: ScramHash) -> Self {
        Self {
            hash,
            plus: false,
            iterations: 4096..=2_000_000,
        }
    }

    /// The -PLUS variant, which binds the channel.
    pub fn plus(hash: ScramHash) -> Self {
        Self {
            plus: true,
            ..Self::new(hash)
        }
    }

    /// Sets the iteration counts that a server may ask for; by default 4,096 to 2,000,000.
    #[must_use]
    pub fn with_iterations(mut self, accepted: RangeInclusive<u32>) -> Self {
        self.iterations = accepted;
        self
    }

    pub(super) fn start_with_nonce(
        &self,
        credentials: &Credentials,
        context: &Context<'_>,
        nonce: String,
    ) -> Result<Box<dyn Exchange>, Error> {
        let username =
            saslprep(context.username()).ok_or(Error::InvalidCredentials("user name"))?;
        credentials.prepared_password()?;

        let offer = context.offer();
        let can_bind = !context.bindings().is_empty();
        if can_bind && offer.is_half_bound() {
            return Err(Error::Downgrade(HALF_BOUND));
        }
        let binding = context.binding().filter(|_| self.plus);
        let flag = match binding {
            Some((kind, _)) => &format!("p={kind}"),
            None if self.plus => {
                return Err(Error::NoMechanism {
                    offered: offer.mechanisms().to_vec(),
                });
            }
            None if can_bind && !offer.has_plus() => "y",
            None => "n",
        };
        // Made-up names would talk us into `n`, so only a signed offer may (XEP-0474's rule 6).
        let plausible = ScramHash::ALL
            .iter()
            .any(|hash| offer.contains(hash.mechanism(true)))
            && (context.binding().is_some() || offer.admits(BindingType::TlsServerEndPoint));
        let if_unsigned = match context.needs_signed_offer {
            true => Some(Error::BindingMismatch(
                "the server shows signs of channel binding, offers no -PLUS, and does not sign its offer",
            )),
            false => (can_bind && offer.has_plus() && !plausible)
                .then_some(Error::Downgrade(UNKNOWN_BINDING)),
        };

        Ok(Box::new(ScramExchange {
            mechanism: self.clone(),
            credentials: credentials.clone(),
            domain: context.domain().to_owned(),
            header: gs2_header(flag, credentials.authzid()),
            binding: binding.map(|(kind, data)| (kind, data.to_vec())),
            first_bare: format!("n={},r={nonce}", escape_name(&username)),
            nonce,
            offer_hash: offer.downgrade_hash(self.hash),
            if_unsigned,
            state: State::SentFirst,
        }))
    }
}

impl Mechanism for Scram {
    fn name(&self) -> &str {
        self.hash.mechanism(self.plus)
    }

    fn is_usable(&self, credentials: &Credentials, context: &Context<'_>) -> bool {
        credentials.password_secret().is_some() && (!self.plus || context.binding().is_some())
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(
        &self,
        credentials: &Credentials,
        context: &Context<'_>,
        rng: &mut Rng,
    ) -> Result<Box<dyn Exchange>, Error> {
        self.start_with_nonce(credentials, context, rng.token())
    }
}

struct ScramExchange {
    mechanism: Scram,
    credentials: Credentials,
    domain: String,
    header: String,
    binding: Option<(BindingType, Vec<u8>)>,
    first_bare: String,
    nonce: String,
    offer_hash: Vec<u8>,
    /// The error for a server that does not sign its offer, where it has to.
    if_unsigned: Option<Error>,
    state: State,
}

enum State {
    SentFirst,
    SentProof { server_signature: Key },
    Verified { server_signature: Key },
    Over,
}

impl Exchange for ScramExchange {
    fn initial_response(&mut self) -> Option<Vec<u8>> {
        Some(format!("{}{}", self.header, self.first_bare).into_bytes())
    }

    fn challenge(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        match mem::replace(&mut self.state, State::Over) {
            State::SentFirst => self.prove(data),
            State::SentProof { server_signature } => {
                self.verify(data, &server_signature)?;
                self.state = State::Verified { server_signature };
                Ok(Vec::new())
            }
            _ => Err(Error::Malformed("a challenge after the last one")),
        }
    }

    fn success(&mut self, data: &[u8]) -> Result<(), Error> {
        match mem::replace(&mut self.state, State::Over) {
            State::Verified { .. } if data.is_empty() => {}
            State::SentProof { server_signature } | State::Verified { server_signature } => {
                self.verify(data, &server_signature)?;
            }
            _ => return Err(Error::ServerNotProven),
        }
        self.credentials.remember_scram(&self.domain);
        Ok(())
    }

    fn binding(&self) -> Option<BindingType> {
        self.binding.as_ref().map(|(kind, _)| *kind)
    }
}

impl ScramExchange {
    fn prove(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        let server_first = str::from_utf8(data).map_err(|_| Error::Malformed("it is not UTF-8"))?;
        self.check_for_error(server_first)?;
        let first = ServerFirst::parse(server_first).map_err(Error::Malformed)?;
        if first
            .nonce
            .strip_prefix(&self.nonce)
            .is_none_or(str::is_empty)
        {
            return Err(Error::Malformed("its nonce does not extend ours"));
        }
        self.check_offer(first.offer_hash)?;
        let Scram {
            hash,
            iterations: accepted,
            ..
        } = &self.mechanism;
        let iterations = u32::try_from(first.iterations)
            .ok()
            .filter(|count| accepted.contains(count))
            .ok_or(Error::Iterations {
                asked: first.iterations,
                min: *accepted.start(),
                max: *accepted.end(),
            })?;
        let keys = self
            .credentials
            .scram_keys(*hash, &first.salt, iterations)?;

        let binding_data = self.binding.as_ref().map_or(&[][..], |(_, data)| data);
        let channel = encode(&[self.header.as_bytes(), binding_data].concat());
        let unproven = format!("c={channel},r={}", first.nonce);
        let signed = format!("{},{server_first},{unproven}", self.first_bare);
        let signature = hash.hmac(&hash.digest(&keys.client), signed.as_bytes());
        let server_signature = hash.hmac(&keys.server, signed.as_bytes());
        self.state = State::SentProof { server_signature };
        Ok(format!("{unproven},p={}", encode(&xor(&keys.client, &signature))).into_bytes())
    }

    fn check_offer(&self, received: Option<&str>) -> Result<(), Error> {
        match received {
            Some(received) if decode(received).as_ref() != Some(&self.offer_hash) => Err(
                Error::Downgrade("it differs from the one that the server signed"),
            ),
            Some(_) => Ok(()),
            None => self.if_unsigned.clone().map_or(Ok(()), Err),
        }
    }

    fn verify(&self, data: &[u8], expected: &[u8]) -> Result<(), Error> {
        let server_final = str::from_utf8(data).map_err(|_| Error::ServerNotProven)?;
        self.check_for_error(server_final)?;
        if server_final
            .split(',')
            .any(|attribute| attribute.starts_with("m="))
        {
            return Err(Error::Malformed(MANDATORY_EXTENSION));
        }
        match leading(server_final, "v=").and_then(decode) {
            Some(signature) if same(&signature, expected) => Ok(()),
            _ => Err(Error::ServerNotProven),
        }
    }

    fn check_for_error(&self, message: &str) -> Result<(), Error> {
        let Some(text) = leading(message, "e=") else {
            return Ok(());
        };
        Err(match self.binding() {
            Some(kind) if names_binding(text) => Error::BindingRejected(kind),
            None if self.header.starts_with('y') && names_binding(text) => EXPECTED_BINDING,
            _ => Error::Rejected {
                condition: Condition::NotAuthorized,
                text: Some(text.into()),
            },
        })
    }
}

struct ServerFirst<'a> {
    nonce: &'a str,
    salt: Vec<u8>,
    iterations: u64,
    offer_hash: Option<&'a str>,
}

impl<'a> ServerFirst<'a> {
    fn parse(message: &'a str) -> Result<Self, &'static str> {
        if message
            .split(',')
            .any(|attribute| attribute.starts_with("m="))
        {
            return Err(MANDATORY_EXTENSION);
        }
        let mut attributes = message.split(',');
        let mut next = |prefix| attributes.next()?.strip_prefix(prefix);
        let nonce = next("r=")
            .filter(|nonce| is_nonce(nonce))
            .ok_or("no valid nonce")?;
        let salt = next("s=").and_then(decode).filter(|salt| !salt.is_empty());
        let salt = salt.ok_or("no valid salt")?;
        let iterations = next("i=").and_then(|count| count.parse().ok());
        let iterations = iterations.ok_or("no valid iteration count")?;
        let offer_hash = attributes.find_map(|attribute| attribute.strip_prefix("h="));
        Ok(Self {
            nonce,
            salt,
            iterations,
            offer_hash,
        })
    }
}

/// Whether a server's first message carries XEP-0474's hash.
pub(super) fn signs_offer(message: &[u8]) -> bool {
    let first = str::from_utf8(message).map(ServerFirst::parse);
    matches!(first, Ok(Ok(first)) if first.offer_hash.is_some())
}

/// The value of the first attribute, if that starts with `prefix`.
fn leading<'a>(message: &'a str, prefix: &str) -> Option<&'a str> {
    message.split(',').next()?.strip_prefix(prefix)
}

const MANDATORY_EXTENSION: &str = "it demands a SCRAM extension that is not known";
