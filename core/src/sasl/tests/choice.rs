//! Which mechanism and binding the client picks, and what it says first.

use super::published::RFC_5802;
use super::*;

fn everything() -> Offer {
    Offer::new(["PLAIN", "DIGEST-MD5"].into_iter().chain(ALL_SCRAM)).with_binding_types(BOTH_TYPES)
}

#[test]
fn binds_with_the_best_type_that_the_link_has_and_the_server_lists() {
    let tls12 = Client {
        bindings: tls12(),
        ..Client::new()
    };
    Client::new().assert_opens(&everything(), "SCRAM-SHA-512-PLUS p=tls-exporter,,");
    tls12.assert_opens(&everything(), "SCRAM-SHA-512-PLUS p=tls-server-end-point,,");
    let listed = everything().with_binding_types(["tls-unique", "tls-server-end-point"]);
    Client::new().assert_opens(&listed, "SCRAM-SHA-512-PLUS p=tls-server-end-point,,");
    Client::new().assert_opens(
        &Offer::new(ALL_SCRAM),
        "SCRAM-SHA-512-PLUS p=tls-exporter,,",
    );
}

#[test]
fn binding_outranks_a_stronger_hash() {
    let offer = Offer::new(["SCRAM-SHA-512", "SCRAM-SHA-1-PLUS"]);
    Client::new().assert_opens(&offer, "SCRAM-SHA-1-PLUS ");
}

#[test]
fn no_plus_without_binding_data() {
    for bindings in [unbound(), unbound().with_tls_exporter([])] {
        let client = Client {
            bindings,
            ..Client::new()
        };
        client.assert_opens(&everything(), "SCRAM-SHA-512 n,,");
        let result = client.opening(&Offer::new(["SCRAM-SHA-1-PLUS"]));
        assert_eq!(
            result,
            Err(Error::NoMechanism {
                offered: vec!["SCRAM-SHA-1-PLUS".into()]
            })
        );
    }
}

#[test]
fn without_plus_on_offer_uses_scram_and_says_y_only_if_it_could_bind() {
    let offer = Offer::new(["PLAIN", "SCRAM-SHA-1"]);
    Client::new().assert_opens(&offer, "SCRAM-SHA-1 y,,");
    Client {
        bindings: unbound(),
        ..Client::new()
    }
    .assert_opens(&offer, "SCRAM-SHA-1 n,,");
}

#[test]
fn with_binding_turned_off_the_flag_is_n() {
    let mechanisms = Mechanisms::default().without_channel_binding();
    let client = Client {
        mechanisms,
        ..Client::new()
    };
    client.assert_opens(&everything(), "SCRAM-SHA-512 n,,");
    client.assert_opens(&Offer::new(["SCRAM-SHA-1"]), "SCRAM-SHA-1 n,,");
    client.assert_opens(&Offer::new(ALL_SCRAM).with_sasl2(true), "SCRAM-SHA-512 n,,");
}

#[test]
fn a_sasl2_offer_with_half_of_channel_binding_is_refused() {
    let types_alone = Offer::new(["SCRAM-SHA-1", "PLAIN"]).with_binding_types(BOTH_TYPES);
    Client::new().assert_opens(&types_alone, "SCRAM-SHA-1 y,,");
    for offer in [types_alone, Offer::new(ALL_SCRAM)] {
        assert!(matches!(
            Client::new().opening(&offer.with_sasl2(true)),
            Err(Error::Downgrade(_))
        ));
    }
    Client::new().assert_opens(&everything().with_sasl2(true), "SCRAM-SHA-512-PLUS ");
}

#[test]
fn no_secret_is_revealed_on_an_open_link() {
    for (credentials, mechanism) in [
        (Credentials::password("pencil"), "PLAIN"),
        (Credentials::oauth_token("t"), "OAUTHBEARER"),
        (Credentials::oauth_token("t"), "X-OAUTH2"),
    ] {
        let client = Client {
            plain_allowed: false,
            ..Client::with(credentials)
        };
        let result = client.opening(&Offer::new([mechanism]));
        assert_eq!(
            result,
            Err(Error::EncryptionRequired {
                mechanism: mechanism.into()
            })
        );
    }
}

#[test]
fn plain_is_refused_once_scram_has_worked_unless_the_user_prefers_it() {
    let (client, offer) = (Client::new(), Offer::new(["PLAIN"]));
    client.assert_opens(&offer, "PLAIN ");
    RFC_5802
        .prove(&client.credentials)
        .success(RFC_5802.messages[3].as_bytes())
        .unwrap();
    assert!(matches!(client.opening(&offer), Err(Error::Downgrade(_))));
    Client {
        mechanisms: Mechanisms::default().only(["PLAIN"]),
        ..client
    }
    .assert_opens(&offer, "PLAIN ");
}

#[test]
fn each_kind_of_credentials_gets_its_own_mechanism() {
    let offer = Offer::new(["ANONYMOUS", "EXTERNAL", "X-OAUTH2", "DIGEST-MD5", "PLAIN"]);
    for (credentials, expected) in [
        (Credentials::password("pé😀"), "PLAIN \0user\0pé😀"),
        (
            Credentials::password("p").with_authzid("a@b"),
            "PLAIN a@b\0user\0p",
        ),
        (Credentials::oauth_token("t"), "X-OAUTH2 \0user\0t"),
        (Credentials::external(), "EXTERNAL "),
        (Credentials::external().with_authzid("a@b"), "EXTERNAL a@b"),
        (Credentials::anonymous(), "ANONYMOUS "),
    ] {
        assert_eq!(Client::with(credentials).opening(&offer).unwrap(), expected);
    }
}

#[test]
fn credentials_that_cannot_be_carried_are_an_error_and_no_reason_to_step_down() {
    let invalid = |name| Err(Error::InvalidCredentials(name));
    let password = |password: &str| Client::with(Credentials::password(password));
    assert_eq!(
        password("bell\u{7}").opening(&everything()),
        invalid("password")
    );
    assert_eq!(
        password("a\0b").opening(&Offer::new(["PLAIN"])),
        invalid("password")
    );
    assert_eq!(
        Client {
            username: "",
            ..Client::new()
        }
        .opening(&everything()),
        invalid("user name")
    );
    let token = Client::with(Credentials::oauth_token("a\x01b"));
    assert_eq!(
        token.opening(&Offer::new(["OAUTHBEARER"])),
        invalid("token")
    );
}

#[test]
fn users_set_the_order_and_add_mechanisms() {
    #[derive(Debug)]
    struct Guest;

    impl Mechanism for Guest {
        fn name(&self) -> &str {
            "X-GUEST"
        }
        fn is_usable(&self, _: &Credentials, _: &Context<'_>) -> bool {
            true
        }
        fn reveals_secret(&self) -> bool {
            false
        }
        fn start(
            &self,
            a: &Credentials,
            b: &Context<'_>,
            c: &mut Rng,
        ) -> Result<Box<dyn Exchange>, Error> {
            Anonymous.start(a, b, c)
        }
    }

    let offer = Offer::new(["PLAIN", "DIGEST-MD5", "SCRAM-SHA-1", "X-GUEST"]);
    let default = Mechanisms::default;
    for (mechanisms, expected) in [
        (default().with(Guest), "X-GUEST"),
        (default().with_fallback(Guest), "SCRAM-SHA-1"),
        (default().with(Plain), "SCRAM-SHA-1"),
        (default().only(["PLAIN", "SCRAM-SHA-1"]), "PLAIN"),
        (default().without("SCRAM-SHA-1"), "PLAIN"),
        (default().with_digest_md5(), "SCRAM-SHA-1"),
        (
            default().with_digest_md5().without("SCRAM-SHA-1"),
            "DIGEST-MD5",
        ),
    ] {
        Client {
            mechanisms,
            ..Client::new()
        }
        .assert_opens(&offer, expected);
    }
}

#[test]
fn fast_picks_the_strongest_binding_and_never_tls_unique() {
    let offered = [
        "HT-SHA-256-NONE",
        "HT-SHA-256-UNIQ",
        "HT-SHA-256-ENDP",
        "HT-SHA-256-EXPR",
    ];
    assert_eq!(
        Token::best_mechanism(offered, &tls13()),
        Some("HT-SHA-256-EXPR")
    );
    assert_eq!(
        Token::best_mechanism(offered, &tls12()),
        Some("HT-SHA-256-ENDP")
    );
    assert_eq!(
        Token::best_mechanism(offered, &unbound()),
        Some("HT-SHA-256-NONE")
    );
    assert_eq!(Token::best_mechanism(["HT-SHA-256-UNIQ"], &tls13()), None);
    for mechanism in ["HT-SHA-256-UNIQ", "HT-SHA-256-EXPR"] {
        let error =
            Login::start_with_token(&Token::new(mechanism, "t"), "user", &tls12()).unwrap_err();
        assert_eq!(
            error,
            Error::UnusableToken {
                mechanism: mechanism.into()
            }
        );
    }
}

#[test]
fn debug_shows_no_secret() {
    let client = Client::with(Credentials::password("hunter2"));
    let login = client.start(&Offer::new(["PLAIN"])).unwrap().0;
    let token = (
        Credentials::oauth_token("hunter2"),
        Token::new("HT", "hunter2"),
    );
    let shown = format!(
        "{:?}",
        (
            &client.credentials,
            login,
            token,
            legacy_digest("", &"".into())
        )
    );
    assert!(
        !shown.contains("hunter2") && !shown.contains("da39a3"),
        "{shown}"
    );
    assert_eq!(format!("{:?}", tls13()), "{TlsExporter, TlsServerEndPoint}");
}

#[test]
fn a_name_given_twice_is_listed_once() {
    let list = Mechanisms::default().only(["PLAIN", "SCRAM-SHA-1", "PLAIN"]);
    assert_eq!(format!("{list:?}"), r#"["PLAIN", "SCRAM-SHA-1"]"#);
}
