//! The client against a server that says too much, or the wrong thing at the end.

use super::published::{RFC_2831, RFC_5802};
use super::*;

/// An application's mechanism that takes any number of challenges.
#[derive(Debug)]
struct Endless;

impl Mechanism for Endless {
    fn name(&self) -> &str {
        "X-ENDLESS"
    }

    fn is_usable(&self, _: &Credentials, _: &Context<'_>) -> bool {
        true
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(
        &self,
        _: &Credentials,
        _: &Context<'_>,
        _: &mut Rng,
    ) -> Result<Box<dyn Exchange>, Error> {
        Ok(Box::new(Self))
    }
}

impl Exchange for Endless {
    fn initial_response(&mut self) -> Option<Vec<u8>> {
        None
    }

    fn challenge(&mut self, _: &[u8]) -> Result<Vec<u8>, Error> {
        Ok(Vec::new())
    }

    fn success(&mut self, _: &[u8]) -> Result<(), Error> {
        Ok(())
    }
}

fn start(credentials: Credentials, mechanism: &str) -> Result<Login, Error> {
    let client = Client {
        mechanisms: Mechanisms::default().with_digest_md5().with(Endless),
        ..Client::with(credentials)
    };
    Ok(client.start(&Offer::new([mechanism]))?.0)
}

fn with_password(mechanism: &str) -> Login {
    start(Credentials::password("pencil"), mechanism).unwrap()
}

#[test]
fn any_mechanism_gets_16_challenges_of_16_kib_and_no_more() {
    let mut login = with_password("X-ENDLESS");
    for _ in 0..16 {
        login.challenge(&[0; 16 * 1024]).unwrap();
    }
    assert!(login.challenge(b"").is_err());
    assert!(
        with_password("X-ENDLESS")
            .challenge(&[0; 16 * 1024 + 1])
            .is_err()
    );
}

#[test]
fn a_single_message_is_repeated_once_and_only_for_an_empty_challenge() {
    let mut login = with_password("PLAIN");
    assert_eq!(login.challenge(b"").unwrap(), b"\0user\0pencil");
    assert!(login.challenge(b"").is_err());
    assert!(with_password("PLAIN").challenge(b"more").is_err());

    let token = Token::new("HT-SHA-256-NONE", "t");
    let (mut login, _) = Login::start_with_token(&token, "user", &unbound()).unwrap();
    assert!(login.challenge(b"").is_err());
}

#[test]
fn a_mechanism_is_passed_over_for_credentials_of_another_kind() {
    for mechanism in ["DIGEST-MD5", "OAUTHBEARER", "ANONYMOUS"] {
        let result = start(Credentials::external(), mechanism);
        assert!(
            matches!(result, Err(Error::NoMechanism { .. })),
            "{mechanism}"
        );
    }
}

#[test]
fn a_mechanism_that_reveals_nothing_needs_no_encryption() {
    for (credentials, mechanism) in [
        (Credentials::password("pencil"), "DIGEST-MD5"),
        (Credentials::external(), "EXTERNAL"),
        (Credentials::anonymous(), "ANONYMOUS"),
    ] {
        let client = Client {
            mechanisms: Mechanisms::default().with_digest_md5(),
            plain_allowed: false,
            ..Client::with(credentials)
        };
        client.assert_opens(&Offer::new([mechanism]), mechanism);
    }
}

#[test]
fn a_wrong_proof_in_the_success_undoes_a_right_one_before_it() {
    let credentials = Credentials::password("pencil");
    let mut scram = RFC_5802.prove(&credentials);
    scram.challenge(RFC_5802.messages[3].as_bytes()).unwrap();
    assert_eq!(scram.success(b"v=AAAA"), Err(Error::ServerNotProven));

    let (offer, bindings) = (Offer::default(), unbound());
    let context = Context::new("chris", "elwood.innosoft.com", &offer, &bindings);
    let (credentials, cnonce) = (Credentials::password("secret"), "OA6MHXh6VqTrRk".into());
    let mut digest = DigestMd5::start_with_nonce(&credentials, &context, "imap", cnonce).unwrap();
    digest.challenge(RFC_2831[0].as_bytes()).unwrap();
    digest.challenge(RFC_2831[2].as_bytes()).unwrap();
    assert_eq!(digest.success(b"rspauth=00"), Err(Error::ServerNotProven));
}

#[test]
fn of_several_realms_the_domain_is_taken() {
    let challenge = b"realm=\"other\",realm=\"example.org\",nonce=\"n\",algorithm=md5-sess";
    let response = text(with_password("DIGEST-MD5").challenge(challenge).unwrap());
    assert!(response.contains("realm=\"example.org\""), "{response}");
}

#[test]
fn an_error_that_names_no_binding_is_not_blamed_on_it() {
    let result = with_password("SCRAM-SHA-1-PLUS").challenge(b"e=unknown-user");
    assert!(matches!(result, Err(Error::Rejected { .. })), "{result:?}");
}

#[test]
fn a_plus_mechanism_does_not_start_without_binding_data() {
    let (offer, bindings) = (Offer::new(["SCRAM-SHA-1-PLUS"]), unbound());
    let context = Context::new("user", "example.org", &offer, &bindings);
    let started =
        Scram::plus(ScramHash::Sha1).start(&Credentials::password("p"), &context, &mut rng());
    assert!(matches!(started, Err(Error::NoMechanism { .. })));
}
