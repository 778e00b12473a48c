//! The mechanisms in which the client says everything in one message.

use zeroize::Zeroizing;

use super::wire::gs2_header;
use super::{Context, Credentials, Error, Exchange, Mechanism};
use crate::{Rng, Secret};

/// PLAIN (RFC 4616): the password as typed, for the server to prepare.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plain;

impl Mechanism for Plain {
    fn name(&self) -> &str {
        "PLAIN"
    }

    fn is_usable(&self, credentials: &Credentials, _: &Context<'_>) -> bool {
        credentials.password_secret().is_some()
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, credentials: &Credentials, context: &Context<'_>, _: &mut Rng) -> Started {
        plain(
            credentials,
            context,
            credentials.password_secret(),
            "password",
        )
    }
}

/// X-OAUTH2: an OAuth token in PLAIN's syntax, as ejabberd takes it.
#[derive(Clone, Copy, Debug, Default)]
pub struct XOAuth2;

impl Mechanism for XOAuth2 {
    fn name(&self) -> &str {
        "X-OAUTH2"
    }

    fn is_usable(&self, credentials: &Credentials, _: &Context<'_>) -> bool {
        credentials.oauth_secret().is_some()
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, credentials: &Credentials, context: &Context<'_>, _: &mut Rng) -> Started {
        plain(credentials, context, credentials.oauth_secret(), "token")
    }
}

/// OAUTHBEARER (RFC 7628).
#[derive(Clone, Copy, Debug, Default)]
pub struct OAuthBearer;

impl Mechanism for OAuthBearer {
    fn name(&self) -> &str {
        "OAUTHBEARER"
    }

    fn is_usable(&self, credentials: &Credentials, _: &Context<'_>) -> bool {
        credentials.oauth_secret().is_some()
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, credentials: &Credentials, _: &Context<'_>, _: &mut Rng) -> Started {
        let token = (credentials.oauth_secret().map(Secret::expose))
            .filter(|token| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()))
            .ok_or(Error::InvalidCredentials("token"))?;
        let header = gs2_header("n", credentials.authzid());
        let message = OneMessage::new(&[&header, "\x01auth=Bearer ", token, "\x01\x01"]);
        Ok(Box::new(Bearer {
            message,
            refused: false,
        }))
    }
}

/// EXTERNAL (RFC 4422, XEP-0178): the TLS client certificate says who we are.
#[derive(Clone, Copy, Debug, Default)]
pub struct External;

impl Mechanism for External {
    fn name(&self) -> &str {
        "EXTERNAL"
    }

    fn is_usable(&self, credentials: &Credentials, _: &Context<'_>) -> bool {
        credentials.is_external()
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(&self, credentials: &Credentials, _: &Context<'_>, _: &mut Rng) -> Started {
        Ok(Box::new(OneMessage::new(&[credentials
            .authzid()
            .unwrap_or_default()])))
    }
}

/// ANONYMOUS (RFC 4505, XEP-0175), with no trace data.
#[derive(Clone, Copy, Debug, Default)]
pub struct Anonymous;

impl Mechanism for Anonymous {
    fn name(&self) -> &str {
        "ANONYMOUS"
    }

    fn is_usable(&self, credentials: &Credentials, _: &Context<'_>) -> bool {
        credentials.is_anonymous()
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(&self, _: &Credentials, _: &Context<'_>, _: &mut Rng) -> Started {
        Ok(Box::new(OneMessage::new(&[])))
    }
}

type Started = Result<Box<dyn Exchange>, Error>;

fn plain(
    credentials: &Credentials,
    context: &Context<'_>,
    secret: Option<&Secret>,
    secret_name: &'static str,
) -> Started {
    let authzid = credentials
        .authzid()
        .map(|authzid| field(authzid, "authorization identity"));
    let authzid = authzid.transpose()?.unwrap_or_default();
    let username = field(context.username(), "user name")?;
    let secret = field(secret.map_or("", Secret::expose), secret_name)?;
    Ok(Box::new(OneMessage::new(&[
        authzid, "\0", username, "\0", secret,
    ])))
}

/// Checks a value that is to stand between NULs.
pub(super) fn field<'a>(value: &'a str, name: &'static str) -> Result<&'a str, Error> {
    if value.is_empty() || value.contains('\0') {
        return Err(Error::InvalidCredentials(name));
    }
    Ok(value)
}

struct OneMessage {
    message: Zeroizing<String>,
    repeated: bool,
}

impl OneMessage {
    fn new(parts: &[&str]) -> Self {
        Self {
            message: parts.concat().into(),
            repeated: false,
        }
    }
}

impl Exchange for OneMessage {
    fn initial_response(&mut self) -> Option<Vec<u8>> {
        Some(self.message.as_bytes().to_vec())
    }

    fn challenge(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        // A server that takes an empty initial response for none asks for it again.
        if !data.is_empty() || std::mem::replace(&mut self.repeated, true) {
            return Err(Error::Malformed("a challenge in a mechanism that has none"));
        }
        Ok(self.message.as_bytes().to_vec())
    }

    fn success(&mut self, _: &[u8]) -> Result<(), Error> {
        Ok(())
    }
}

struct Bearer {
    message: OneMessage,
    refused: bool,
}

impl Exchange for Bearer {
    fn initial_response(&mut self) -> Option<Vec<u8>> {
        self.message.initial_response()
    }

    /// The only challenge is a refusal, which the client acknowledges to get its `<failure/>`.
    fn challenge(&mut self, _: &[u8]) -> Result<Vec<u8>, Error> {
        if std::mem::replace(&mut self.refused, true) {
            return Err(Error::Malformed("a challenge after the last one"));
        }
        Ok(vec![1])
    }

    fn success(&mut self, _: &[u8]) -> Result<(), Error> {
        if self.refused {
            return Err(Error::Malformed("success after it refused the token"));
        }
        Ok(())
    }
}
