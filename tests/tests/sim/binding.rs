//! When a login goes without channel binding, and when nobody can make it.

use std::sync::Arc;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tercet::client::{Client, Config, State};
use tercet::sasl::{self, BindingMode, BoundBefore};
use tercet::server::{self, Domain, MemoryUsers};
use tercet::stream::ConnectionError;
use tercet::testing::{Pair, Script, address};
use tercet::{Entity, Rng, Status};

const SASL: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-sasl'";
const LIST: &str = "<sasl-channel-binding xmlns='urn:xmpp:sasl-cb:0'>\
    <channel-binding type='tls-exporter'/></sasl-channel-binding>";
const BOTH: &[&str] = &["SCRAM-SHA-1-PLUS", "SCRAM-SHA-1", "PLAIN"];
const REJECTED: &str = "<failure xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><not-authorized/>\
    <text>Invalid channel binding</text></failure>";

fn ada() -> Config {
    tercet::testing::config().without_extensions()
}

fn offered(config: Config, mechanisms: &[&str], list: &str) -> Script {
    let names = mechanisms.iter();
    let names: String = names
        .map(|it| format!("<mechanism>{it}</mechanism>"))
        .collect();
    let mut server = Script::client(config);
    server.secure(&format!("<mechanisms {SASL}>{names}</mechanisms>{list}"));
    server
}

/// SCRAM's flag, which says whether and how the client binds, and the client's nonce.
fn attempt(server: &mut Script) -> (String, String) {
    let first = String::from_utf8(STANDARD.decode(&*server.take().text()).unwrap()).unwrap();
    let (flag, nonce) = (first.split(',').next(), first.split("r=").last());
    (flag.unwrap().into(), nonce.unwrap().into())
}

/// The client has given up, and has sent nothing but the end of its stream.
fn refusal(server: &mut Script<Client>) -> sasl::Error {
    assert_eq!(server.engine().status(), Status::Closed);
    assert!(server.take_all().iter().all(|it| it.name() == "close"));
    match server.engine().last_error() {
        Some(ConnectionError::Login(error)) if error.is_about_binding() => error.clone(),
        other => panic!("{other:?}"),
    }
}

fn insisting() -> [Config; 3] {
    let state: State = include_str!("../../fixtures/client-state-2.xml")
        .parse()
        .unwrap();
    assert_eq!(state.bound_before(), BoundBefore::OverTcp);
    [
        ada().with_channel_binding(BindingMode::Require),
        ada().with_bound_before(BoundBefore::OverTcp),
        ada().with_state(state).with_tokens(false),
    ]
}

#[test]
fn a_server_without_a_list_that_rejects_our_type_gets_one_login_without() {
    let mut server = offered(ada(), BOTH, "");
    assert_eq!(attempt(&mut server).0, "p=tls-exporter");
    server.send(REJECTED);
    assert_eq!(attempt(&mut server).0, "n");

    // Each refusal counts towards the server's ban, so the next link does not ask for another.
    server.cut();
    server.wait_for_connection();
    server.secure(&format!(
        "<mechanisms {SASL}><mechanism>SCRAM-SHA-1-PLUS</mechanism>\
         <mechanism>SCRAM-SHA-1</mechanism></mechanisms>"
    ));
    assert_eq!(attempt(&mut server).0, "n");
    server.send(REJECTED);
    assert_eq!(server.engine().status(), Status::Closed);
}

#[test]
fn a_type_that_is_listed_and_then_rejected_is_final() {
    let mut server = offered(ada(), BOTH, LIST);
    attempt(&mut server);
    server.send(REJECTED);
    assert!(matches!(
        refusal(&mut server),
        sasl::Error::BindingRejected(_)
    ));
}

#[test]
fn stripping_the_offer_gains_nothing_against_a_client_that_insists() {
    for config in insisting() {
        let mut server = offered(config, BOTH, "");
        assert_eq!(attempt(&mut server).0, "p=tls-exporter");
        server.send(REJECTED);
        assert!(refusal(&mut server).to_string().contains("channel binding"));
    }
    let unique = LIST.replace("tls-exporter", "tls-unique");
    for (mechanisms, list) in [
        (&BOTH[1..], ""),
        (&BOTH[1..], LIST),
        (&BOTH[2..], ""),
        (BOTH, &unique),
        (&[], ""),
    ] {
        for config in insisting() {
            let mut server = offered(config.with_legacy_auth(true), mechanisms, list);
            let error = refusal(&mut server);
            assert!(
                matches!(error, sasl::Error::BindingRequired { .. }),
                "{error}"
            );
        }
    }
}

#[test]
fn a_bound_login_is_remembered_for_the_next_link_and_process() {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_user("ada", "secret");
    let domain = Domain::new("example.org", Arc::new(users.unwrap())).unwrap();
    let config = Config::new(address("ada@example.org"), "secret");
    let mut pair = Pair::new(1, server::Config::new(domain), config);
    pair.settle();
    let ada = pair.client();
    let (info, state) = pair.with(ada, |it, _| (it.info().cloned().unwrap(), it.export()));
    assert!(info.binding().is_some());
    assert_eq!(info.bound_before(), BoundBefore::OverTcp);
    let state: State = state.to_secret().expose().parse().unwrap();

    let config = Config::new(address("ada@example.org"), "secret").with_state(state);
    let mut server = offered(config.with_tokens(false), &BOTH[1..], "");
    assert!(
        refusal(&mut server)
            .to_string()
            .contains("with channel binding before")
    );
}

#[test]
fn turning_it_off_gets_past_the_memory() {
    let config = ada().with_bound_before(BoundBefore::OverWeb);
    let mut server = offered(config.with_channel_binding(BindingMode::Off), BOTH, LIST);
    assert_eq!(attempt(&mut server).0, "n");
}

#[test]
fn an_odd_offer_without_plus_gets_no_proof_unless_it_is_signed() {
    for list in ["", LIST] {
        let mut server = offered(ada(), &BOTH[1..], list);
        if list.is_empty() {
            assert_eq!(attempt(&mut server).0, "y");
            server.send(REJECTED);
        }
        let (flag, nonce) = attempt(&mut server);
        assert_eq!(flag, "n");
        let challenge = STANDARD.encode(format!("r={nonce}x,s=c2FsdA==,i=4096"));
        server.send(&format!("<challenge {SASL}>{challenge}</challenge>"));
        assert!(
            refusal(&mut server)
                .to_string()
                .contains("turn channel binding off")
        );
    }
}
