//! The server against a client that says too much, and a store that answers oddly.

use super::*;
use crate::Rng;
use crate::sasl::digest_md5::{DigestInputs, Directives};

/// An application's mechanism that asks the store about `ask`, and otherwise challenges for ever.
#[derive(Debug)]
struct Endless;

impl Mechanism for Endless {
    fn name(&self) -> &str {
        "X-ENDLESS"
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(&self, _: &Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(Self)
    }
}

impl Exchange for Endless {
    fn respond(&mut self, data: &[u8]) -> Step {
        match data {
            b"ask" => Step::Ask(Query::custom("X-ENDLESS", "")),
            _ => self.open(),
        }
    }

    fn resume(&mut self, _: Answer) -> Step {
        self.open()
    }
}

fn endless() -> Login {
    let server = Server {
        mechanisms: Mechanisms::empty().with(Endless),
        ..Server::new()
    };
    server.start("X-ENDLESS", None).0
}

/// Answers DIGEST-MD5's challenge as somebody who has `secret`, and gives the store's `answer`.
fn digest_login(secret: [u8; 16], authzid: &str, answer: Answer) -> (Login, Step) {
    // An initial response only starts the exchange afresh.
    let (mut login, step) = Server::new().start("DIGEST-MD5", Some(b"nonce=old"));
    let Step::Challenge(challenge) = step else {
        panic!("{step:?}");
    };
    let challenge = Directives::parse(&challenge).unwrap();
    let (nonce, uri) = (challenge.one("nonce").unwrap(), "xmpp/example.org");
    let session = DigestInputs {
        secret: &secret,
        nonce,
        cnonce: "c",
        authzid: Some(authzid),
        uri,
    };
    let response = format!(
        "username=user,authzid=\"{authzid}\",nonce=\"{nonce}\",cnonce=c,digest-uri={uri},response={}",
        session.response()
    );
    assert!(matches!(login.respond(response.as_bytes()), Step::Ask(_)));
    let step = login.resume(answer);
    (login, step)
}

#[test]
fn any_mechanism_gets_16_responses_of_16_kib_and_no_more() {
    let mut login = endless();
    for _ in 0..16 {
        assert_eq!(login.respond(&[0; 16 * 1024]), Step::Challenge(vec![]));
    }
    assert_eq!(login.respond(b""), MalformedRequest.into());
    assert_eq!(
        endless().respond(&[0; 16 * 1024 + 1]),
        MalformedRequest.into()
    );
}

#[test]
fn no_mechanism_goes_on_without_the_store() {
    let mut login = endless();
    login.respond(b"ask");
    assert_eq!(
        login.resume(Answer::Unavailable),
        TemporaryAuthFailure.into()
    );
}

#[test]
fn the_stand_in_for_an_unknown_users_secret_logs_nobody_in() {
    assert_eq!(
        digest_login([0; 16], "", Answer::Unknown).1,
        NotAuthorized.into()
    );
}

#[test]
fn digest_md5_needs_the_secret_and_ends_with_an_empty_response() {
    let stored = || Answer::DigestSecret(DigestSecret::from_bytes([1; 16]));
    assert_eq!(digest_login([2; 16], "", stored()).1, NotAuthorized.into());
    let finish = |authzid, data| digest_login([1; 16], authzid, stored()).0.respond(data);
    assert_eq!(finish("", b"more"), MalformedRequest.into());
    assert_eq!(finish("", b""), Step::Success(Success::new("user")));
}

#[test]
fn keys_of_another_hash_are_the_stores_fault() {
    let (mut login, _) = Server::new().start("SCRAM-SHA-256", Some(b"n,,n=user,r=abc"));
    let keys = ScramKeys::derive(ScramHash::Sha1, &"p".into(), b"salt", 1).unwrap();
    assert_eq!(
        login.resume(Answer::ScramKeys(keys)),
        TemporaryAuthFailure.into()
    );
}

#[test]
fn a_header_or_a_scheme_of_another_kind_never_reaches_the_store() {
    let server = Server::new();
    let step = server.first_step("SCRAM-SHA-1", "n,admin,n=user,r=abc");
    assert_eq!(step, MalformedRequest.into());
    let step = server.first_step("OAUTHBEARER", "n,,\x01auth=Basic t\x01\x01");
    assert_eq!(
        step,
        Step::Challenge(br#"{"status":"invalid_token"}"#.to_vec())
    );
}

#[test]
fn tokens_are_offered_only_under_encryption_and_for_the_bindings_at_hand() {
    let offer = |bindings, encrypted| {
        let server = Server {
            mechanisms: Mechanisms::fast(),
            bindings,
            encrypted,
            ..Server::new()
        };
        server.offer().mechanisms().to_vec()
    };
    assert_eq!(offer(tls12(), true), ["HT-SHA-256-ENDP", "HT-SHA-256-NONE"]);
    assert!(offer(tls13(), false).is_empty());
}

#[test]
fn a_certificate_is_taken_where_a_password_would_not_be() {
    let server = Server::new();
    let offer = (server.mechanisms).offer(&server.context().with_plain_allowed(false));
    assert!(offer.contains("EXTERNAL") && !offer.contains("PLAIN"));
}

#[test]
fn each_part_of_a_stored_secret_is_checked_and_compared() {
    let keys = |stored: &[u8], server: &[u8]| {
        ScramKeys::from_parts(ScramHash::Sha1, b"salt", 1, stored, server)
    };
    let (one, two) = (&[1; 20], &[2; 20]);
    assert_eq!(keys(one, &[1; 19]), Err(KeyError::WrongLength));
    assert_eq!(keys(&[1; 19], one), Err(KeyError::WrongLength));
    assert_ne!(keys(one, one), keys(one, two));
    assert_ne!(keys(one, one), keys(two, one));

    let secret = |byte| DigestSecret::from_bytes([byte; 16]);
    assert_eq!(secret(1), secret(1));
    assert_ne!(secret(1), secret(2));
}
