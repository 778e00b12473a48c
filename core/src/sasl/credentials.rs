use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::hash::DerivedKeys;
use super::prep::saslprep;
use super::{Error, ScramHash};
use crate::Secret;

/// What a client proves itself with.
///
/// Clones share what earlier logins taught: the salted passwords, so that a reconnect does not
/// repeat PBKDF2, and that the server can do SCRAM, so that it cannot later ask for PLAIN.
#[derive(Clone)]
pub struct Credentials {
    kind: Kind,
    authzid: Option<String>,
    memory: Arc<Mutex<Memory>>,
}

impl Credentials {
    /// A password, for SCRAM, PLAIN and DIGEST-MD5.
    pub fn password(password: impl Into<Secret>) -> Self {
        Self::new(Kind::Password(password.into()))
    }

    /// An OAuth 2.0 bearer token, for OAUTHBEARER and X-OAUTH2.
    pub fn oauth_token(token: impl Into<Secret>) -> Self {
        Self::new(Kind::OAuthToken(token.into()))
    }

    /// A Kerberos ticket, for GSSAPI and GSS-SPNEGO.
    #[cfg(feature = "kerberos")]
    pub fn kerberos(ticket: super::kerberos::Ticket) -> Self {
        Self::new(Kind::Kerberos(ticket.into()))
    }

    /// The TLS client certificate, for EXTERNAL.
    pub fn external() -> Self {
        Self::new(Kind::External)
    }

    /// Nothing at all, for ANONYMOUS: the server makes up an address.
    pub fn anonymous() -> Self {
        Self::new(Kind::Anonymous)
    }

    /// Asks to act as the bare address `authzid`, or picks one of a certificate's addresses.
    #[must_use]
    pub fn with_authzid(mut self, authzid: impl Into<String>) -> Self {
        self.authzid = Some(authzid.into()).filter(|authzid| !authzid.is_empty());
        self
    }

    /// Returns the password, if that is what these hold.
    pub fn password_secret(&self) -> Option<&Secret> {
        match &self.kind {
            Kind::Password(password) => Some(password),
            _ => None,
        }
    }

    /// Returns the OAuth token, if that is what these hold.
    pub fn oauth_secret(&self) -> Option<&Secret> {
        match &self.kind {
            Kind::OAuthToken(token) => Some(token),
            _ => None,
        }
    }

    /// Whether these are [`Self::external`].
    pub fn is_external(&self) -> bool {
        matches!(self.kind, Kind::External)
    }

    /// Whether these are [`Self::anonymous`].
    pub fn is_anonymous(&self) -> bool {
        matches!(self.kind, Kind::Anonymous)
    }

    /// Returns the identity to act as, if one was asked for.
    pub fn authzid(&self) -> Option<&str> {
        self.authzid.as_deref()
    }

    #[cfg(feature = "kerberos")]
    pub(super) fn ticket(&self) -> Option<&super::kerberos::Ticket> {
        match &self.kind {
            Kind::Kerberos(ticket) => Some(ticket),
            _ => None,
        }
    }

    fn new(kind: Kind) -> Self {
        Self {
            kind,
            authzid: None,
            memory: Arc::default(),
        }
    }

    pub(super) fn scram_keys(
        &self,
        hash: ScramHash,
        salt: &[u8],
        iterations: u32,
    ) -> Result<DerivedKeys, Error> {
        let recipe = (hash, salt.to_vec(), iterations);
        if let Some((_, keys)) = self
            .memory()
            .keys
            .iter()
            .find(|(known, _)| *known == recipe)
        {
            return Ok(keys.clone());
        }
        let keys = hash.derive(&self.prepared_password()?, salt, iterations);
        let mut memory = self.memory();
        memory.keys.truncate(CACHED_KEYS - 1);
        memory.keys.insert(0, (recipe, keys.clone()));
        Ok(keys)
    }

    pub(super) fn prepared_password(&self) -> Result<zeroize::Zeroizing<String>, Error> {
        self.password_secret()
            .and_then(|password| saslprep(password.expose()))
            .ok_or(Error::InvalidCredentials("password"))
    }

    pub(super) fn remember_scram(&self, domain: &str) {
        if !self.has_used_scram(domain) {
            self.memory().scram_domains.push(domain.to_owned());
        }
    }

    pub(super) fn has_used_scram(&self, domain: &str) -> bool {
        self.memory()
            .scram_domains
            .iter()
            .any(|known| known == domain)
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("kind", &self.kind)
            .field("authzid", &self.authzid)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
enum Kind {
    Password(Secret),
    OAuthToken(Secret),
    #[cfg(feature = "kerberos")]
    Kerberos(Box<super::kerberos::Ticket>),
    External,
    Anonymous,
}

#[derive(Default)]
struct Memory {
    keys: Vec<(Recipe, DerivedKeys)>,
    scram_domains: Vec<String>,
}

/// Hash, salt and iterations.
type Recipe = (ScramHash, Vec<u8>, u32);

/// Bounded, because some servers make up a new salt for each login.
const CACHED_KEYS: usize = 4;

#[cfg(test)]
mod tests {
    use super::*;

    fn client_key(
        credentials: &Credentials,
        (hash, salt, iterations): (ScramHash, u8, u32),
    ) -> Vec<u8> {
        credentials
            .scram_keys(hash, &[salt], iterations)
            .unwrap()
            .client
            .to_vec()
    }

    /// The clone's password is swapped, so running PBKDF2 again gives other keys.
    #[test]
    fn a_reconnect_does_not_repeat_pbkdf2_unless_hash_salt_or_iterations_change() {
        let first = Credentials::password("pencil");
        let again = Credentials {
            kind: Kind::Password("other".into()),
            ..first.clone()
        };
        let recipe = (ScramHash::Sha1, 0, 1);
        let derived = client_key(&first, recipe);
        assert_eq!(client_key(&again, recipe), derived);

        let other = Credentials::password("other");
        assert_ne!(client_key(&other, recipe), derived);
        for recipe in [
            (ScramHash::Sha256, 0, 1),
            (ScramHash::Sha1, 1, 1),
            (ScramHash::Sha1, 0, 2),
        ] {
            assert_eq!(client_key(&again, recipe), client_key(&other, recipe));
        }
    }

    #[test]
    fn ever_new_salts_do_not_grow_the_cache() {
        let credentials = Credentials::password("pencil");
        for salt in 0..20 {
            client_key(&credentials, (ScramHash::Sha1, salt, 1));
        }
        assert_eq!(credentials.memory().keys.len(), CACHED_KEYS);
    }
}
