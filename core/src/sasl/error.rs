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
        "the server rejected the {0} channel binding: either it cannot do that kind or TLS is \
         being intercepted; {TURN_OFF}"
    )]
    BindingRejected(BindingType),
    /// The login has to be bound to its channel, and cannot be. No credentials were sent.
    #[error("{}", unbindable(*was_bound_before, obstacle))]
    #[non_exhaustive]
    BindingRequired {
        /// Whether that is because an earlier login was bound, and not because of the setting.
        was_bound_before: bool,
        /// What stands in the way.
        obstacle: &'static str,
    },
    /// The server's offer of channel binding is at odds with itself, or with what the server then
    /// does. The password may well be right.
    #[error(
        "{0}: either it is set up so, as behind a TLS terminator or with -PLUS disabled, or TLS is \
         being intercepted; {TURN_OFF}"
    )]
    BindingMismatch(&'static str),
    /// The mechanism succeeded, and the application then declined one of SASL2's tasks.
    #[error("the login needs the task {task:?}, which was declined")]
    #[non_exhaustive]
    TaskDeclined {
        /// The task's name.
        task: String,
    },
    /// The mechanism succeeded, and the server then refused the response to a task.
    #[error(
        "the server refused the login's further task, such as a second factor{}",
        quoted(text)
    )]
    #[non_exhaustive]
    TaskFailed {
        /// The server's reason.
        condition: Condition,
        /// The server's words.
        text: Option<String>,
    },
    /// The server refused the login.
    #[error("the server refused the login: {}{}", condition.meaning(), quoted(text))]
    #[non_exhaustive]
    Rejected {
        /// The server's reason.
        condition: Condition,
        /// The server's own words, if any.
        text: Option<String>,
    },
    /// Kerberos has failed on our side.
    #[cfg(feature = "kerberos")]
    #[error(transparent)]
    Kerberos(#[from] super::kerberos::Failure),
    /// A failure of a mechanism from outside this crate.
    #[error("{0}")]
    Other(String),
}

impl Error {
    /// Whether trying the same again later can help: only after
    /// [`TemporaryAuthFailure`](Condition::TemporaryAuthFailure), or while no KDC answers.
    pub fn is_transient(&self) -> bool {
        #[cfg(feature = "kerberos")]
        if *self == Self::Kerberos(super::kerberos::Failure::Unreachable) {
            return true;
        }
        matches!(
            self,
            Self::Rejected {
                condition: Condition::TemporaryAuthFailure,
                ..
            }
        )
    }

    /// Whether channel binding is the cause, so that another
    /// [`BindingMode`](super::BindingMode) would get past it.
    pub fn is_about_binding(&self) -> bool {
        match self {
            Self::BindingRejected(_) | Self::BindingRequired { .. } | Self::BindingMismatch(_) => {
                true
            }
            Self::Downgrade(reason) => [HALF_BOUND, UNKNOWN_BINDING].contains(reason),
            _ => false,
        }
    }
}

const TURN_OFF: &str = "if you can rule out the second, turn channel binding off";
pub(super) const HALF_BOUND: &str =
    "it lists only one of -PLUS mechanisms and channel binding types";
pub(super) const UNKNOWN_BINDING: &str = "it is unsigned, and has channel binding of no known kind; \
    if the server really has only tls-unique, enable TLS 1.3 there or turn channel binding off";

fn unbindable(was_bound_before: bool, obstacle: &str) -> String {
    match was_bound_before {
        true => format!(
            "this account has logged in with channel binding before, and now {obstacle}: either \
             the server has changed or TLS is being intercepted; {TURN_OFF}"
        ),
        false => format!("channel binding is required, but {obstacle}"),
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
