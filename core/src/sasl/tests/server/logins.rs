use super::*;

#[test]
fn every_mechanism_yields_the_user_and_the_authzid() {
    for (name, credentials) in every_account_mechanism() {
        let success = Server::only(name)
            .admit(&client(credentials.with_authzid("a,=\"@b")))
            .unwrap();
        assert_eq!(
            (success.username(), success.authzid()),
            (Some("user"), Some("a,=\"@b")),
            "{name}"
        );
        assert_eq!(success.binding().is_some(), name.ends_with("-PLUS"));
    }
    assert_eq!(
        Server::new().admit(&client(Credentials::anonymous())),
        Ok(Success::anonymous())
    );
}

#[test]
fn a_store_that_is_down_or_confused_is_no_wrong_password() {
    for (name, credentials) in every_account_mechanism() {
        for store in [|_| Answer::Unavailable, |_| Answer::FastTokens(vec![])] {
            let server = Server {
                store,
                ..Server::only(name)
            };
            assert_eq!(
                server.admit(&client(credentials.clone())),
                rejected(TemporaryAuthFailure),
                "{name}"
            );
        }
    }
}

#[test]
fn an_unknown_user_fails_when_and_as_a_wrong_password_does() {
    for name in password_mechanisms() {
        let server = Server::only(name);
        let attempt = |username, password: &str| {
            let client = Client {
                username,
                ..client(Credentials::password(password))
            };
            let mut messages = 0;
            (
                server.serve(client.start(&server.offer()).unwrap(), |_| messages += 1),
                messages,
            )
        };
        let wrong = attempt("user", "wrong");
        assert_eq!(wrong.0, rejected(NotAuthorized), "{name}");
        assert_eq!(attempt("nobody", PASSWORD), wrong, "{name}");
    }
}

#[test]
fn an_unknown_users_salt_is_stable_in_every_spelling() {
    let challenge = |server: &Server, username: &str| {
        let first = format!("n,,n={username},r=abc");
        let (mut login, Step::Ask(query)) = server.start("SCRAM-SHA-1", Some(first.as_bytes()))
        else {
            panic!("no query");
        };
        let Step::Challenge(data) = login.resume(store(query)) else {
            panic!("no challenge")
        };
        text(data)
    };
    let server = Server::new();
    let nobody = challenge(&server, "nobody");
    assert_eq!(nobody, challenge(&server, "NoBo\u{ad}dy"));
    assert_eq!(nobody.len(), challenge(&server, "user").len());
    assert_ne!(nobody, challenge(&server, "noone"));
    let decoy = Decoy::new([8; 32]).with_iterations(4096);
    assert_ne!(nobody, challenge(&Server { decoy, ..server }, "nobody"));
}

#[test]
fn a_token_serves_its_owner_alone() {
    let thief = Client {
        username: "other",
        ..client(Credentials::oauth_token("t"))
    };
    assert_eq!(
        Server::only("X-OAUTH2").admit(&thief),
        rejected(NotAuthorized)
    );
    let wrong = client(Credentials::oauth_token("wrong"));
    assert_eq!(
        Server::only("OAUTHBEARER").admit(&wrong),
        rejected(NotAuthorized)
    );
}

#[test]
fn a_login_relayed_between_two_connections_fails_on_the_binding() {
    let server = Server {
        bindings: tls13().with_tls_exporter(*b"another"),
        ..Server::new()
    };
    let result = server.admit(&client(Credentials::password(PASSWORD)));
    assert_eq!(
        result,
        Err(Error::BindingRejected(BindingType::TlsExporter))
    );
}

#[test]
fn a_mechanism_that_was_taken_out_opens_nothing() {
    let login = "\0user\0pencil";
    let step = |server: Server| server.first_step("PLAIN", login);
    assert!(!matches!(step(Server::new()), Step::Failure(_)));
    let server = Server {
        mechanisms: Mechanisms::default().without("PLAIN"),
        ..Server::new()
    };
    let scram = server.first_step("SCRAM-SHA-1", "n,,n=user,r=abc");
    assert!(!matches!(scram, Step::Failure(_)));
    assert!(matches!(step(server), Step::Failure(_)));
}

#[test]
fn y_is_refused_only_if_plus_was_offered() {
    let first = "y,,n=user,r=abc";
    assert!(matches!(
        Server::new().first_step("SCRAM-SHA-1", first),
        Step::Failure(_)
    ));
    let off = Server {
        mechanisms: Mechanisms::default().without_channel_binding(),
        ..Server::new()
    };
    for server in [
        off,
        Server {
            bindings: unbound(),
            ..Server::new()
        },
    ] {
        assert_eq!(server.offer().binding_types(), None);
        assert!(matches!(
            server.first_step("SCRAM-SHA-1", first),
            Step::Ask(_)
        ));
    }
}

#[test]
fn a_client_notices_that_the_strongest_hash_was_stripped() {
    let stripped =
        Offer::new(["SCRAM-SHA-1-PLUS"]).with_binding_types(crate::sasl::tests::BOTH_TYPES);
    let login = client(Credentials::password(PASSWORD))
        .start(&stripped)
        .unwrap();
    assert!(matches!(
        Server::new().serve(login, |_| ()),
        Err(Error::Downgrade(_))
    ));
}

#[test]
fn only_what_the_link_supports_is_offered_or_accepted() {
    let open = Server {
        encrypted: false,
        bindings: unbound(),
        ..Server::new()
    };
    let expected = [
        "SCRAM-SHA-512",
        "SCRAM-SHA-256",
        "SCRAM-SHA-1",
        "DIGEST-MD5",
        "ANONYMOUS",
    ];
    assert_eq!(open.offer(), Offer::new(expected));
    assert_eq!(
        open.first_step("PLAIN", "\0user\0p"),
        EncryptionRequired.into()
    );
    for name in ["EXTERNAL", "SCRAM-SHA-1-PLUS", "plain", ""] {
        assert_eq!(open.first_step(name, ""), InvalidMechanism.into());
    }
    let tls12 = Server {
        bindings: tls12(),
        ..Server::new()
    };
    for kind in ["tls-exporter", "tls-unique"] {
        let step = tls12.first_step("SCRAM-SHA-1-PLUS", &format!("p={kind},,n=user,r=abc"));
        assert!(matches!(step, Step::Failure(_)));
    }
}

#[test]
fn fast_tokens_hold_for_their_own_mechanism_and_link() {
    let server = Server {
        mechanisms: Mechanisms::fast(),
        ..Server::new()
    };
    let attempt = |token: &Token, username, bindings| {
        server.serve(
            sasl::Login::start_with_token(token, username, &bindings).unwrap(),
            |_| (),
        )
    };
    for kind in ["EXPR", "ENDP", "NONE"] {
        let token = Token::new(format!("HT-SHA-256-{kind}"), kind);
        assert_eq!(
            attempt(&token, "user", tls13()).unwrap().token(),
            Some(&token)
        );
        assert_eq!(attempt(&token, "nobody", tls13()), rejected(NotAuthorized));
    }
    let stepped_down = Token::new("HT-SHA-256-NONE", "EXPR");
    assert_eq!(
        attempt(&stepped_down, "user", tls13()),
        rejected(NotAuthorized)
    );
    let elsewhere = unbound().with_tls_exporter(*b"another");
    assert_eq!(
        attempt(&Token::new("HT-SHA-256-EXPR", "EXPR"), "user", elsewhere),
        rejected(NotAuthorized)
    );
}
