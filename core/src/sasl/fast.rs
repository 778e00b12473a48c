//! Hashed tokens (draft-schmaus-kitten-sasl-ht-09), as FAST uses them.

use super::hash::{Key, same};
use super::simple::field;
use super::{BindingType, ChannelBindings, Error, Exchange, ScramHash};
use crate::Secret;

/// A FAST token (XEP-0484), good for the one mechanism that it was issued for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Token {
    mechanism: String,
    secret: Secret,
}

impl Token {
    /// Pairs a token with its mechanism, such as `HT-SHA-256-EXPR`.
    pub fn new(mechanism: impl Into<String>, secret: impl Into<Secret>) -> Self {
        Self {
            mechanism: mechanism.into(),
            secret: secret.into(),
        }
    }

    /// Picks the mechanism to request a token for: the most strongly bound of `offered` that
    /// this link can run.
    pub(crate) fn best_mechanism(
        offered: impl IntoIterator<Item = impl AsRef<str>>,
        bindings: &ChannelBindings,
    ) -> Option<&'static str> {
        let offered: Vec<_> = offered.into_iter().collect();
        (HashedToken::ALL.iter())
            .filter(|mechanism| mechanism.binding_data(bindings).is_some())
            .map(|mechanism| mechanism.name)
            .find(|name| offered.iter().any(|offer| offer.as_ref() == *name))
    }

    /// Returns the name of the mechanism.
    pub fn mechanism(&self) -> &str {
        &self.mechanism
    }

    /// Returns the token itself.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }

    pub(super) fn start(
        &self,
        username: &str,
        bindings: &ChannelBindings,
    ) -> Result<Box<dyn Exchange>, Error> {
        let unusable = || Error::UnusableToken {
            mechanism: self.mechanism.clone(),
        };
        let mechanism = HashedToken::from_name(&self.mechanism).ok_or_else(unusable)?;
        let data = mechanism.binding_data(bindings).ok_or_else(unusable)?;
        let username = field(username, "user name")?.as_bytes();
        Ok(Box::new(TokenExchange {
            message: Key::new([username, b"\0", &self.initiator_proof(data)].concat()),
            server_proof: self.responder_proof(data),
            binding: mechanism.binding,
        }))
    }

    pub(super) fn initiator_proof(&self, binding_data: &[u8]) -> Key {
        self.proof(b"Initiator", binding_data)
    }

    pub(super) fn responder_proof(&self, binding_data: &[u8]) -> Key {
        self.proof(b"Responder", binding_data)
    }

    fn proof(&self, role: &[u8], binding_data: &[u8]) -> Key {
        ScramHash::Sha256.hmac(
            self.secret.expose().as_bytes(),
            &[role, binding_data].concat(),
        )
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct HashedToken {
    pub(super) name: &'static str,
    pub(super) binding: Option<BindingType>,
}

impl HashedToken {
    /// Strongest first.
    pub(super) const ALL: [Self; 3] = [
        Self {
            name: "HT-SHA-256-EXPR",
            binding: Some(BindingType::TlsExporter),
        },
        Self {
            name: "HT-SHA-256-ENDP",
            binding: Some(BindingType::TlsServerEndPoint),
        },
        Self {
            name: "HT-SHA-256-NONE",
            binding: None,
        },
    ];

    fn from_name(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|mechanism| mechanism.name == name)
    }

    /// What the proofs cover, or `None` if the link lacks it.
    pub(super) fn binding_data(self, bindings: &ChannelBindings) -> Option<&[u8]> {
        self.binding.map_or(Some(&[]), |kind| bindings.data(kind))
    }
}

struct TokenExchange {
    message: Key,
    server_proof: Key,
    binding: Option<BindingType>,
}

impl Exchange for TokenExchange {
    fn initial_response(&mut self) -> Option<Vec<u8>> {
        Some(self.message.to_vec())
    }

    fn challenge(&mut self, _: &[u8]) -> Result<Vec<u8>, Error> {
        Err(Error::Malformed("a challenge in a mechanism that has none"))
    }

    fn success(&mut self, data: &[u8]) -> Result<(), Error> {
        same(data, &self.server_proof)
            .then_some(())
            .ok_or(Error::ServerNotProven)
    }

    fn binding(&self) -> Option<BindingType> {
        self.binding
    }
}
