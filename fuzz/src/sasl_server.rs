//! Any responses, for each mechanism: nobody gets in without the secret.

use tercet::sasl::server::{
    Answer, Context, Decoy, DigestSecret, Login, Mechanisms, Query, ScramKeys, Step,
};
use tercet::sasl::{self, Token};
use tercet::{Rng, Secret};

use super::reading::reads;
use super::sasl_client::{MECHANISMS, bindings, choose, with_nonce};

pub fn check(data: &[u8]) {
    let Some((index, data)) = choose(data) else {
        return;
    };
    let name = MECHANISMS[index];
    let mechanisms = match name.starts_with("HT-") {
        true => Mechanisms::fast(),
        false => Mechanisms::default()
            .with_fallback(sasl::DigestMd5)
            .with_fallback(sasl::OAuthBearer)
            .with_fallback(sasl::XOAuth2)
            .with_fallback(sasl::External)
            .with_fallback(sasl::Anonymous),
    };
    let (bindings, decoy) = (bindings(), Decoy::new([9; 32]));
    let context = Context::new("example.org", &bindings, &decoy)
        .with_plain_allowed(true)
        .with_client_certificate(true);
    let mut messages = reads(data);
    let first = messages.next().filter(|first| !first.is_empty());
    let (mut login, mut step) = Login::start(
        &mechanisms,
        name,
        first,
        context,
        &mut Rng::from_seed([0; 32]),
    );
    loop {
        step = match step {
            Step::Ask(query) => login.resume(look_up(name, query)),
            Step::Challenge(challenge) => {
                let Some(message) = messages.next() else {
                    return;
                };
                login.respond(&with_nonce(
                    message,
                    nonce(&String::from_utf8_lossy(&challenge)),
                ))
            }
            Step::Success(success) => {
                return assert_eq!((name, success.username()), ("ANONYMOUS", None));
            }
            _ => return,
        };
    }
}

/// Has keys for `ada`, and refuses whatever it is asked to judge itself.
fn look_up(mechanism: &str, query: Query) -> Answer {
    let secret = Secret::from("secret");
    match query {
        Query::ScramKeys { username, hash, .. } if username == "ada" => {
            Answer::ScramKeys(ScramKeys::derive(hash, &secret, &[1; 16], 1).unwrap())
        }
        Query::DigestSecret { username, .. } if username == "ada" => {
            Answer::DigestSecret(DigestSecret::derive("ada", "example.org", &secret))
        }
        Query::FastTokens { username, .. } if username == "ada" => {
            Answer::FastTokens(vec![Token::new(mechanism, "secret")])
        }
        _ => Answer::Unknown,
    }
}

fn nonce(challenge: &str) -> &str {
    let mut parts = challenge.split(',');
    parts
        .find_map(|part| part.strip_prefix("r=").or(part.strip_prefix("nonce=")))
        .unwrap_or_default()
}
