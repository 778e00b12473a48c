//! The SCRAM client against a scripted server.

use super::published::RFC_5802;
use super::*;
use crate::sasl::wire::encode;

/// Sends `challenge`, in which `NONCE` stands for the client's nonce.
fn answer(client: &Client, offer: &Offer, challenge: &str) -> (Login, Result<String, Error>) {
    let (mut login, first) = client.start(offer).unwrap();
    let first = text(first.unwrap());
    let challenge = challenge.replace("NONCE", first.split_once(",r=").unwrap().1);
    let response = login.challenge(challenge.as_bytes()).map(text);
    (login, response)
}

fn response_to(challenge: &str) -> Result<String, Error> {
    answer(&Client::new(), &Offer::new(["SCRAM-SHA-1"]), challenge).1
}

const CHALLENGE: &str = "r=NONCEx,s=c2FsdA==,i=4096";

#[test]
fn binding_data_is_appended_only_with_p() {
    let off = Client {
        mechanisms: Mechanisms::default().without_channel_binding(),
        ..Client::new()
    };
    for (client, mechanism, channel) in [
        (
            Client::new(),
            "SCRAM-SHA-1-PLUS",
            "p=tls-exporter,,exported",
        ),
        (Client::new(), "SCRAM-SHA-1", "y,,"),
        (off, "SCRAM-SHA-1", "n,,"),
    ] {
        let response = answer(&client, &Offer::new([mechanism]), CHALLENGE)
            .1
            .unwrap();
        assert!(
            response.starts_with(&format!("c={},", encode(channel.as_bytes()))),
            "{channel}"
        );
    }
}

#[test]
fn a_rejected_binding_is_told_from_a_wrong_password() {
    use Condition::{MalformedRequest, NotAuthorized};
    let rejected = Error::BindingRejected(BindingType::TlsExporter);
    let plus = Offer::new(["SCRAM-SHA-1-PLUS"]);
    let login = Client::new().start(&plus).unwrap().0;
    assert_eq!(login.failure(MalformedRequest, None), rejected);
    assert_eq!(
        login.failure(NotAuthorized, Some("Invalid channel binding")),
        rejected
    );
    let unknown_user = login.failure(NotAuthorized, None);
    assert_eq!(
        unknown_user,
        Error::Rejected {
            condition: NotAuthorized,
            text: None
        }
    );
    assert_eq!(
        answer(&Client::new(), &plus, "e=unsupported-channel-binding-type").1,
        Err(rejected)
    );

    let login = Client::new().start(&Offer::new(["SCRAM-SHA-1"])).unwrap().0;
    for (condition, text) in [
        (MalformedRequest, None),
        (NotAuthorized, Some("Invalid channel binding")),
    ] {
        let error = login.failure(condition, text);
        assert!(matches!(error, Error::BindingMismatch(_)), "{error}");
    }
    for condition in [MalformedRequest, NotAuthorized] {
        let error = login.failure(condition, Some("Invalid username"));
        assert!(matches!(error, Error::Rejected { .. }), "{error}");
    }
}

#[test]
fn a_refusal_prints_the_servers_text_harmlessly() {
    let error = Error::Rejected {
        condition: Condition::AccountDisabled,
        text: Some("\x1b[2J".into()),
    };
    let expected =
        r#"the server refused the login: account-disabled, the account is disabled ("\u{1b}[2J")"#;
    assert_eq!(error.to_string(), expected);
}

#[test]
fn extra_attributes_are_signed_and_a_mandatory_one_fails() {
    let extended = response_to(&format!("{CHALLENGE},x=later")).unwrap();
    let plain = response_to(CHALLENGE).unwrap();
    assert_eq!(extended.split(",p=").next(), plain.split(",p=").next());
    assert_ne!(extended, plain);
    for challenge in [format!("m=must,{CHALLENGE}"), format!("{CHALLENGE},m=must")] {
        assert!(matches!(response_to(&challenge), Err(Error::Malformed(_))));
    }
}

fn signed(offer: &Offer) -> String {
    format!(
        "{CHALLENGE},h={}",
        encode(&offer.downgrade_hash(ScramHash::Sha1))
    )
}

#[test]
fn a_stripped_offer_fails_the_downgrade_hash() {
    assert!(response_to(&signed(&Offer::new(["SCRAM-SHA-1"]))).is_ok());
    let real = Offer::new(["SCRAM-SHA-1", "SCRAM-SHA-256"]);
    assert!(matches!(
        response_to(&signed(&real)),
        Err(Error::Downgrade(_))
    ));
}

#[test]
fn binding_of_no_known_kind_is_believed_only_if_signed() {
    for offer in [
        Offer::new(["SCRAM-SHA-1", "SCRAM-SHA-1-PLUS"]).with_binding_types(["tls-unique"]),
        Offer::new(["SCRAM-SHA-1", "MADE-UP-PLUS"]),
    ] {
        Client::new().assert_opens(&offer, "SCRAM-SHA-1 n,,");
        assert!(answer(&Client::new(), &offer, &signed(&offer)).1.is_ok());
        assert!(matches!(
            answer(&Client::new(), &offer, CHALLENGE).1,
            Err(Error::Downgrade(_))
        ));
    }
}

#[test]
fn binding_of_a_known_kind_needs_no_signature_even_if_this_link_lacks_it() {
    let client = Client {
        bindings: unbound().with_tls_exporter(*b"exported"),
        ..Client::new()
    };
    for kind in BOTH_TYPES {
        let offer = Offer::new(["SCRAM-SHA-1", "SCRAM-SHA-1-PLUS"]).with_binding_types([kind]);
        assert!(answer(&client, &offer, CHALLENGE).1.is_ok(), "{kind}");
    }
}

#[test]
fn success_needs_the_servers_signature() {
    let credentials = Credentials::password("pencil");
    for data in [
        "",
        "v=",
        "v=rmF9pqV8S7suAoZWja4dJRkF",
        "v=AmF9pqV8S7suAoZWja4dJRkFsKQ=",
    ] {
        assert_eq!(
            RFC_5802.prove(&credentials).success(data.as_bytes()),
            Err(Error::ServerNotProven)
        );
    }
    let mut login = Client::new().start(&Offer::new(["SCRAM-SHA-1"])).unwrap().0;
    assert_eq!(login.success(None), Err(Error::ServerNotProven));
}

#[test]
fn the_signature_may_come_in_a_last_challenge() {
    let mut client = RFC_5802.prove(&Credentials::password("pencil"));
    assert_eq!(
        client.challenge(RFC_5802.messages[3].as_bytes()),
        Ok(vec![])
    );
    assert_eq!(client.success(b""), Ok(()));

    let (mut login, _) = answer(&Client::new(), &Offer::new(["SCRAM-SHA-1"]), CHALLENGE);
    assert_eq!(login.challenge(b"v=AAAA"), Err(Error::ServerNotProven));
    assert_eq!(login.success(None), Err(Error::ServerNotProven));
}

#[test]
fn every_login_has_a_fresh_nonce() {
    let (mut rng, bindings) = (rng(), tls13());
    let mut seen = std::collections::HashSet::new();
    for mechanism in ALL_SCRAM.repeat(2) {
        let offer = Offer::new([mechanism]);
        let context = Context::new("user", "example.org", &offer, &bindings);
        let login = Login::start(
            &Mechanisms::default(),
            &Credentials::password("p"),
            context,
            &mut rng,
        );
        assert!(
            seen.insert(
                text(login.unwrap().1.unwrap())
                    .split_once(",r=")
                    .unwrap()
                    .1
                    .to_owned()
            )
        );
    }
}

#[test]
fn the_servers_nonce_must_extend_ours() {
    for nonce in ["NONCE", "xNONCE", "", "NONCE\u{e9}"] {
        let result = response_to(&CHALLENGE.replace("NONCEx", nonce));
        assert!(matches!(result, Err(Error::Malformed(_))), "{nonce}");
    }
}

#[test]
fn iterations_have_a_floor_and_a_ceiling() {
    for asked in [0, 4095, 2_000_001, (1 << 32) + 4096] {
        let result = response_to(&format!("r=NONCEx,s=c2FsdA==,i={asked}"));
        assert_eq!(
            result,
            Err(Error::Iterations {
                asked,
                min: 4096,
                max: 2_000_000
            })
        );
    }
    let mechanisms = Mechanisms::default().with(Scram::new(ScramHash::Sha1).with_iterations(1..=9));
    let lenient = Client {
        mechanisms,
        ..Client::new()
    };
    assert!(
        answer(
            &lenient,
            &Offer::new(["SCRAM-SHA-1"]),
            "r=NONCEx,s=c2FsdA==,i=1"
        )
        .1
        .is_ok()
    );
}

#[test]
fn names_are_prepared_and_escaped() {
    let credentials = Credentials::password("pencil").with_authzid("a,b@c");
    let client = Client {
        username: "\u{2168}=é,😀",
        ..Client::with(credentials)
    };
    client.assert_opens(
        &Offer::new(["SCRAM-SHA-1"]),
        "SCRAM-SHA-1 y,a=a=2Cb@c,n=IX=3Dé=2C😀,r=",
    );
}

#[test]
fn the_password_is_prepared() {
    RFC_5802.prove(&Credentials::password("\u{ff50}en\u{ad}cil"));
}

#[test]
fn an_oversized_challenge_is_refused() {
    let challenge = format!("{CHALLENGE},x={}", "a".repeat(MAX_MESSAGE_BYTES));
    assert_eq!(
        response_to(&challenge),
        Err(Error::Malformed("it is too long"))
    );
}
