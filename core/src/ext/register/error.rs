use super::Registration;
use crate::dispatch;
use crate::ext::forms::{self, FormKind};
use crate::stanza::{AddressError, BareAddress, Condition, Iq, PayloadError, StanzaError};

/// Why registering, or changing a registration, failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The name is taken.
    #[error("the name is taken")]
    Conflict,
    /// The host knows in-band registration, but does not let us do this. Some servers also say
    /// so of a wrong CAPTCHA.
    #[error("the host does not allow this: {0}")]
    NotAllowed(StanzaError),
    /// The host has no in-band registration.
    #[error("the host does not support in-band registration")]
    Unsupported,
    /// The host objects to what was entered, such as a weak password.
    #[error("the host did not accept the data: {0}")]
    NotAcceptable(StanzaError),
    /// The host needs more. Fill in what is [`missing`](Registration::missing) and try again.
    #[error("the host needs more information")]
    Incomplete(Box<Registration>),
    /// The host asks for no fields, and registers people somewhere else.
    #[error("registration is not in-band{}", elsewhere(.0))]
    Redirected(Box<Registration>),
    /// A value does not suit its field. Nothing was sent.
    #[error(transparent)]
    Form(#[from] forms::Error),
    /// The user name cannot be part of an address. Nothing was sent.
    #[error("the user name is invalid: {0}")]
    InvalidUsername(#[from] AddressError),
    /// The account was made, but logging in to it failed. An event says why.
    #[error("{0} was registered, but logging in failed")]
    NotLoggedIn(BareAddress),
    /// Any other failure. After a timeout or a disconnection the change may have been made.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}

impl Error {
    /// Whether trying the same again later can help, as after too many registrations.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Session(error) if error.is_transient())
    }

    pub(super) fn from_reply(error: StanzaError, reply: &Iq) -> Self {
        use Condition::*;

        // Servers also echo what was submitted, which is no question.
        let attached = reply.get::<Registration>().ok().flatten();
        if let Some(questions) = attached.filter(|it| it.data_form_kind() == Some(FormKind::Form)) {
            return Self::Incomplete(questions.into());
        }
        match error.condition() {
            Conflict => Self::Conflict,
            ServiceUnavailable | FeatureNotImplemented => Self::Unsupported,
            NotAllowed | Forbidden | NotAuthorized => Self::NotAllowed(error),
            NotAcceptable | BadRequest | JidMalformed => Self::NotAcceptable(error),
            _ => Self::Session(error.into()),
        }
    }
}

impl From<PayloadError> for Error {
    fn from(error: PayloadError) -> Self {
        Self::Session(error.into())
    }
}

fn elsewhere(registration: &Registration) -> String {
    let hint = registration.url().or(registration.instructions());
    hint.map(|hint| format!(": {hint:?}")).unwrap_or_default()
}
