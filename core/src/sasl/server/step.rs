use std::fmt;

use super::syntax::canonical_name;
use super::{DigestSecret, ScramKeys};
use crate::Secret;
use crate::sasl::{BindingType, Condition, ScramHash, Token};

/// What the server must do next.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// Send this challenge, and give the client's response to [`Login::respond`].
    ///
    /// [`Login::respond`]: super::Login::respond
    Challenge(Vec<u8>),
    /// Put this to the user store, and give its answer to [`Login::resume`].
    ///
    /// [`Login::resume`]: super::Login::resume
    Ask(Query),
    /// The client has proved who it is.
    Success(Success),
    /// The login is over.
    Failure(Failure),
}

impl From<Condition> for Step {
    fn from(condition: Condition) -> Self {
        Self::Failure(Failure::new(condition))
    }
}

/// A question for the user store of the login's domain.
///
/// User names are in canonical form (nodeprep). Any query may be answered with
/// [`Answer::Unknown`] or [`Answer::Unavailable`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Query {
    /// Wants [`Answer::ScramKeys`].
    #[non_exhaustive]
    ScramKeys {
        /// Whose keys.
        username: String,
        /// For which hash.
        hash: ScramHash,
    },
    /// Wants [`Answer::Valid`] if the password is right.
    #[non_exhaustive]
    Password {
        /// Whose password.
        username: String,
        /// As the client sent it: never empty, and not prepared.
        password: Secret,
    },
    /// Wants [`Answer::Valid`] with the token's owner.
    #[non_exhaustive]
    OAuthToken {
        /// Who the client says it is, if the mechanism carries that. Another owner fails.
        username: Option<String>,
        /// The bearer token.
        token: Secret,
    },
    /// Wants [`Answer::DigestSecret`].
    #[non_exhaustive]
    DigestSecret {
        /// Whose secret.
        username: String,
    },
    /// Wants [`Answer::FastTokens`]: those issued to this user on this client.
    #[non_exhaustive]
    FastTokens {
        /// Whose tokens.
        username: String,
    },
    /// Wants [`Answer::Valid`] with the user that the connection's certificate stands for.
    #[non_exhaustive]
    Certificate {
        /// The address that the client picked, if it did (XEP-0178).
        authzid: Option<String>,
    },
    /// Wants [`Answer::Valid`] with the user that the check gives, if there is such a user.
    #[cfg(feature = "kerberos")]
    Kerberos(crate::sasl::kerberos::Check),
    /// Whatever a mechanism from outside this crate needs to have checked.
    #[non_exhaustive]
    Custom {
        /// The mechanism that asks.
        mechanism: String,
        /// What to check, in the mechanism's own format.
        data: Secret,
    },
}

/// For a mechanism of your own. An error is the [`Step`] to end the login with.
impl Query {
    /// Asks for a user's SCRAM keys.
    ///
    /// # Errors
    ///
    /// If no account can have that name.
    pub fn scram_keys(username: &str, hash: ScramHash) -> Result<Self, Condition> {
        let username = canonical_name(username)?;
        Ok(Self::ScramKeys { username, hash })
    }

    /// Asks whether a user has this password.
    ///
    /// # Errors
    ///
    /// If no account can have that name, or the password is empty.
    pub fn password(username: &str, password: impl Into<Secret>) -> Result<Self, Condition> {
        let (username, password) = (canonical_name(username)?, non_empty(password.into())?);
        Ok(Self::Password { username, password })
    }

    /// Asks whose bearer token this is.
    ///
    /// # Errors
    ///
    /// If no account can have that name, or the token is empty.
    pub fn oauth_token(
        username: Option<&str>,
        token: impl Into<Secret>,
    ) -> Result<Self, Condition> {
        let username = username.map(canonical_name).transpose()?;
        let token = non_empty(token.into())?;
        Ok(Self::OAuthToken { username, token })
    }

    /// Asks whom `data` proves, which reaches
    /// [`UserManager::check_custom`](crate::server::UserManager::check_custom).
    pub fn custom(mechanism: impl Into<String>, data: impl Into<Secret>) -> Self {
        let (mechanism, data) = (mechanism.into(), data.into());
        Self::Custom { mechanism, data }
    }
}

/// LDAP takes a bind with an empty password as anonymous, and reports success.
fn non_empty(secret: Secret) -> Result<Secret, Condition> {
    match secret.expose() {
        "" => Err(Condition::NotAuthorized),
        _ => Ok(secret),
    }
}

/// The user store's reply to a [`Query`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// The check passed, for the user of this name.
    Valid(String),
    /// The user's keys for the hash that was asked for.
    ScramKeys(ScramKeys),
    /// The user's DIGEST-MD5 secret.
    DigestSecret(DigestSecret),
    /// The user's tokens. One that was issued for another mechanism never matches.
    FastTokens(Vec<Token>),
    /// There is no such user or record, or the check failed. The client cannot tell which.
    Unknown,
    /// The store is down. The client gets `temporary-auth-failure`.
    Unavailable,
}

impl Answer {
    /// The end of a login that wanted something else. An answer to another question is the
    /// store's fault, not the client's.
    pub(super) fn into_failure(self) -> Step {
        match self {
            Self::Unknown => Condition::NotAuthorized.into(),
            _ => Condition::TemporaryAuthFailure.into(),
        }
    }
}

/// Who the client proved to be.
#[derive(Clone, PartialEq, Eq)]
pub struct Success {
    username: Option<String>,
    authzid: Option<String>,
    data: Option<Vec<u8>>,
    binding: Option<BindingType>,
    pub(super) token: Option<Token>,
}

impl Success {
    /// The client is `username`.
    pub fn new(username: impl Into<String>) -> Self {
        Self {
            username: Some(username.into()),
            ..Self::anonymous()
        }
    }

    /// The client is nobody in particular.
    pub fn anonymous() -> Self {
        Self {
            username: None,
            authzid: None,
            data: None,
            binding: None,
            token: None,
        }
    }

    /// Records whom the client asked to act as.
    #[must_use]
    pub fn with_authzid(mut self, authzid: Option<String>) -> Self {
        self.authzid = authzid;
        self
    }

    /// Adds data to send with `<success/>`.
    #[must_use]
    pub fn with_data(mut self, data: impl Into<Vec<u8>>) -> Self {
        self.data = Some(data.into());
        self
    }

    /// Records the channel binding that was checked.
    #[must_use]
    pub fn with_binding(mut self, binding: Option<BindingType>) -> Self {
        self.binding = binding;
        self
    }

    /// Returns the authentication identity, or `None` after an anonymous login.
    pub fn username(&self) -> Option<&str> {
        self.username.as_deref()
    }

    /// Returns whom the client asked to act as. **Nothing has checked this**: unless the user
    /// may, fail the login with `invalid-authzid`.
    pub fn authzid(&self) -> Option<&str> {
        self.authzid.as_deref()
    }

    /// Returns the data to send with `<success/>`.
    pub fn data(&self) -> Option<&[u8]> {
        self.data.as_deref()
    }

    /// Returns the channel binding that was checked.
    pub fn binding(&self) -> Option<BindingType> {
        self.binding
    }

    /// Returns the FAST token that matched, so that the server can expire or rotate it.
    pub fn token(&self) -> Option<&Token> {
        self.token.as_ref()
    }
}

impl fmt::Debug for Success {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Success")
            .field("username", &self.username)
            .field("authzid", &self.authzid)
            .field("binding", &self.binding)
            .finish_non_exhaustive()
    }
}

/// What to tell a client whose login failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    condition: Condition,
    text: Option<String>,
}

impl Failure {
    /// A failure with no text.
    pub fn new(condition: Condition) -> Self {
        Self {
            condition,
            text: None,
        }
    }

    /// Adds words for the client. They must not tell whether the account exists.
    #[must_use]
    pub fn with_text(mut self, text: impl Into<String>) -> Self {
        self.text = Some(text.into());
        self
    }

    /// Returns the condition.
    pub fn condition(&self) -> Condition {
        self.condition
    }

    /// Returns the words for `<text/>`.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }
}
