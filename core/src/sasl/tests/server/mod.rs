//! The server against published exchanges, our client, and bad input.

mod bad_input;
mod edges;
mod logins;
mod published;

use super::{ALL_SCRAM, Client, rng, text, tls12, tls13, unbound};
use crate::Secret;
use crate::sasl::Condition::*;
use crate::sasl::server::*;
use crate::sasl::wire::decode;
use crate::sasl::{
    self, BindingType, ChannelBindings, Credentials, Error, Offer, ScramHash, Token,
};

struct Server {
    mechanisms: Mechanisms,
    bindings: ChannelBindings,
    decoy: Decoy,
    encrypted: bool,
    store: fn(Query) -> Answer,
}

impl Server {
    fn new() -> Self {
        let mechanisms = Mechanisms::default()
            .with_fallback(sasl::DigestMd5)
            .with_fallback(sasl::OAuthBearer)
            .with_fallback(sasl::XOAuth2)
            .with_fallback(sasl::External)
            .with_fallback(sasl::Anonymous);
        let decoy = Decoy::new([9; 32]).with_iterations(4096);
        Self {
            mechanisms,
            bindings: tls13(),
            decoy,
            encrypted: true,
            store,
        }
    }

    fn only(mechanism: &str) -> Self {
        Self {
            mechanisms: Self::new().mechanisms.only([mechanism]),
            ..Self::new()
        }
    }

    fn context(&self) -> Context<'_> {
        Context::new("example.org", &self.bindings, &self.decoy)
            .with_plain_allowed(self.encrypted)
            .with_client_certificate(self.encrypted)
    }

    fn offer(&self) -> Offer {
        self.mechanisms.offer(&self.context())
    }

    fn start(&self, mechanism: &str, initial: Option<&[u8]>) -> (Login, Step) {
        Login::start(
            &self.mechanisms,
            mechanism,
            initial,
            self.context(),
            &mut rng(),
        )
    }

    fn first_step(&self, mechanism: &str, initial: &str) -> Step {
        self.start(mechanism, Some(initial.as_bytes())).1
    }

    fn admit(&self, client: &Client) -> Result<Success, Error> {
        self.serve(client.start(&self.offer().with_sasl2(true))?, |_| ())
    }

    /// Runs a login to its end; `tamper` sees each message of the client.
    fn serve(
        &self,
        (mut client, mut initial): (sasl::Login, Option<Vec<u8>>),
        mut tamper: impl FnMut(&mut Vec<u8>),
    ) -> Result<Success, Error> {
        initial.iter_mut().for_each(&mut tamper);
        let (mut login, mut step) = self.start(client.mechanism(), initial.as_deref());
        loop {
            step = match step {
                Step::Ask(query) => login.resume((self.store)(query)),
                Step::Challenge(data) => {
                    let mut response = client.challenge(&data)?;
                    tamper(&mut response);
                    login.respond(&response)
                }
                Step::Success(success) => return client.success(success.data()).map(|()| success),
                Step::Failure(failure) => {
                    return Err(client.failure(failure.condition(), failure.text()));
                }
            };
        }
    }
}

const PASSWORD: &str = "pé\"n😀";

/// Knows `user`, with [`PASSWORD`] and the token `t`.
fn store(query: Query) -> Answer {
    let password = Secret::from(PASSWORD);
    match query {
        Query::ScramKeys { username, hash } if username == "user" => {
            Answer::ScramKeys(ScramKeys::derive(hash, &password, &[1; 16], 4096).unwrap())
        }
        Query::Password {
            username,
            password: given,
        } if username == "user" && given == password => Answer::Valid(username),
        Query::DigestSecret { username } if username == "user" => {
            Answer::DigestSecret(DigestSecret::derive("user", "example.org", &password))
        }
        Query::FastTokens { username } if username == "user" => Answer::FastTokens(vec![
            Token::new("HT-SHA-256-EXPR", "old"),
            Token::new("HT-SHA-256-EXPR", "EXPR"),
            Token::new("HT-SHA-256-ENDP", "ENDP"),
            Token::new("HT-SHA-256-NONE", "NONE"),
        ]),
        Query::OAuthToken { token, .. } if token.expose() == "t" => Answer::Valid("user".into()),
        Query::Certificate { .. } => Answer::Valid("user".into()),
        _ => Answer::Unknown,
    }
}

fn client(credentials: Credentials) -> Client {
    Client {
        mechanisms: sasl::Mechanisms::default().with_digest_md5(),
        ..Client::with(credentials)
    }
}

fn password_mechanisms() -> impl Iterator<Item = &'static str> {
    ALL_SCRAM.into_iter().chain(["PLAIN", "DIGEST-MD5"])
}

fn every_account_mechanism() -> impl Iterator<Item = (&'static str, Credentials)> {
    password_mechanisms()
        .map(|name| (name, Credentials::password(PASSWORD)))
        .chain([
            ("OAUTHBEARER", Credentials::oauth_token("t")),
            ("X-OAUTH2", Credentials::oauth_token("t")),
            ("EXTERNAL", Credentials::external()),
        ])
}

fn rejected(condition: sasl::Condition) -> Result<Success, Error> {
    Err(Error::Rejected {
        condition,
        text: None,
    })
}
