use super::BindingType;

/// Why a client's login failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Nothing that the server offers is both enabled and able to use these credentials.
    #[error("the server offers no login mechanism that suits these credentials: {offered:?}")]
    #[non_exhaustive]
    NoMechanism {
        /// What the server offered.
        offered: Vec<String>,
    },
    /// The only mechanism in common would send the secret over an unencrypted link.
    #[error("refusing {mechanism}, which would reveal the secret on an unencrypted link")]
    #[non_exhaustive]
    EncryptionRequired {
        /// The mechanism that was refused.
        mechanism: String,
    },
    /// The user name, password or token cannot be used with the mechanism.
    #[error("the {0} is empty or holds characters that a login cannot carry")]
    InvalidCredentials(&'static str),
    /// A FAST token is for a mechanism that is unknown, or needs a binding that this link lacks.
    #[error("a token for {mechanism:?} cannot be used on this link")]
    #[non_exhaustive]
    UnusableToken {
        /// The token's mechanism.
        mechanism: String,
    },
    /// The offer looks as if someone on the path has weakened it.
    #[error("the server's login offer may have been tampered with: {0}")]
    Downgrade(&'static str),
    /// The server broke the mechanism's syntax or order.
    #[error("the server sent a malformed login message: {0}")]
    Malformed(&'static str),
    /// The server asked for so few SCRAM iterations that the proof would be easy to crack, or
    /// so many that the client would stall.
    #[error("the server asks for {asked} SCRAM iterations; {min} to {max} are accepted")]
    #[non_exhaustive]
    Iterations {
        /// What the server asked for.
        asked: u64,
        /// The fewest accepted.
        min: u32,
        /// The most accepted.
        max: u32,
    },
    /// The server claimed success, but its proof was missing or wrong.
    #[error("the server did not prove that it knows the account's secret")]
    ServerNotProven,
    /// The server refused the channel binding; the password may well be right.
    #[error(
        "the server rejected the {0} channel binding: either it is too old for it or TLS is \
         being intercepted; turn channel binding off only if you can rule out the second"
    )]
    BindingRejected(BindingType),
    /// The server refused the login.
    #[error("the server refused the login: {}{}", condition.meaning(), quoted(text))]
    #[non_exhaustive]
    Rejected {
        /// The server's reason.
        condition: Condition,
        /// The server's own words, if any.
        text: Option<String>,
    },
    /// A failure of a mechanism from outside this crate.
    #[error("{0}")]
    Other(String),
}

impl Error {
    /// Whether trying the same again later can help: only after
    /// [`TemporaryAuthFailure`](Condition::TemporaryAuthFailure).
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Rejected {
                condition: Condition::TemporaryAuthFailure,
                ..
            }
        )
    }
}

fn quoted(text: &Option<String>) -> String {
    text.as_ref()
        .map(|text| format!(" ({text:?})"))
        .unwrap_or_default()
}

macro_rules! conditions {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        keywords! {
            /// A SASL failure condition (RFC 6120 section 6.5). An unknown one counts as
            /// [`NotAuthorized`](Self::NotAuthorized).
            pub enum Condition {
                $(#[doc = concat!("`", $name, "`: ", $meaning, ".")] $variant = $name,)*
            }
        }

        impl Condition {
            fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!($name, ", ", $meaning),)*
                }
            }
        }
    };
}

conditions! {
    Aborted "aborted" "the client gave up",
    AccountDisabled "account-disabled" "the account is disabled",
    CredentialsExpired "credentials-expired" "the password or token has expired",
    EncryptionRequired "encryption-required" "the mechanism needs an encrypted link",
    IncorrectEncoding "incorrect-encoding" "the data is not valid base64",
    InvalidAuthzid "invalid-authzid" "the user may not act as the identity asked for",
    InvalidMechanism "invalid-mechanism" "the mechanism is not on offer",
    MalformedRequest "malformed-request" "the message breaks the mechanism's rules",
    MechanismTooWeak "mechanism-too-weak" "the account needs a stronger mechanism",
    NotAuthorized "not-authorized" "the user name, password or token is wrong",
    TemporaryAuthFailure "temporary-auth-failure" "logins cannot be checked just now",
}
