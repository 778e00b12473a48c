//! A client's SASL2 login with what it carries: Bind 2, resumption and FAST.

use std::collections::BTreeSet;
use std::time::Instant;

use tercet::client::{Client, Config, State};
use tercet::sasl::{self, Credentials};
use tercet::stream::ConnectionError;
use tercet::testing::{Script, address, config, environment};
use tercet::xml::Element;
use tercet::{Entity, Event, Status};

const SASL: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-sasl'";
const SASL2: &str = "xmlns='urn:xmpp:sasl:2'";
const BIND2: &str = "xmlns='urn:xmpp:bind:0'";
const FAST: &str = "xmlns='urn:xmpp:fast:0'";
const SM: &str = "xmlns='urn:xmpp:sm:3'";

const OFFER_SM: &str = "<sm xmlns='urn:xmpp:sm:3'/>";
const OFFER_BIND: &str =
    "<bind xmlns='urn:xmpp:bind:0'><inline><feature var='urn:xmpp:sm:3'/></inline></bind>";
const OFFER_FAST: &str =
    "<fast xmlns='urn:xmpp:fast:0'><mechanism>HT-SHA-256-NONE</mechanism></fast>";
const EVERYTHING: &[&str] = &[OFFER_SM, OFFER_BIND, OFFER_FAST];

/// The two sides' proofs for `ada` and the token `s3cr3t`, computed with Python's `hmac`.
const CLIENT_PROOF: &str = "YWRhANr2QrqeEKkXekpmioB6FzQ8NLCe8sr4iS5AnTwQLaT2";
const SERVER_PROOF: &str = "Z7L2puFTQZI3Lt3nDpdVGG+kUutwPyFQtqIMh/45UkE=";

fn at(url: &str, credentials: Credentials) -> Config {
    Config::from_credentials(address("ada@example.org"), credentials)
        .without_extensions()
        .with_bind2(true)
        .with_server(url.parse().unwrap())
}

fn ada() -> Config {
    at("xmpp://example.org", Credentials::password("secret"))
}

/// Offers `mechanism` in both profiles.
fn offer(mechanism: &str, inline: &[&str]) -> String {
    let (mechanism, inline) = (
        format!("<mechanism>{mechanism}</mechanism>"),
        inline.concat(),
    );
    format!(
        "<mechanisms {SASL}>{mechanism}</mechanisms>\
         <authentication {SASL2}>{mechanism}<inline>{inline}</inline></authentication>"
    )
}

fn success(content: &str) -> String {
    format!(
        "<success {SASL2}><authorization-identifier>ada@example.org/x</authorization-identifier>\
         {content}</success>"
    )
}

fn proven(content: &str) -> String {
    success(&format!(
        "<additional-data>{SERVER_PROOF}</additional-data>{content}"
    ))
}

/// What the client sends first over TLS, when it is offered `mechanism` and everything inline.
fn first_request(config: Config, mechanism: &str) -> Element {
    let mut server = Script::client(config);
    server.secure(&offer(mechanism, EVERYTHING));
    server.take()
}

fn has(request: &Element, name: &str) -> bool {
    request.children().any(|child| child.name() == name)
}

/// A client that has logged in with its password, and has a token and a resumable session.
fn online(inline: &[&str]) -> Script {
    let mut server = Script::client(ada());
    server.secure(&offer("PLAIN", inline));
    server.expect_all_like(&format!(
        "<authenticate {SASL2} mechanism='PLAIN'>
           <initial-response>AGFkYQBzZWNyZXQ=</initial-response>
           <bind {BIND2}><enable {SM} resume='true'/></bind>
           <request-token {FAST} mechanism='HT-SHA-256-NONE'/>
         </authenticate>"
    ));
    server.send(&success(&format!(
        "<bound {BIND2}><other xmlns='urn:x'/><enabled {SM} id='first' resume='true'/></bound>
         <token {FAST} token='s3cr3t' expiry='2031-01-01T00:00:00Z'/>"
    )));
    server.send("<stream:features><csi xmlns='urn:xmpp:csi:0'/></stream:features>");
    assert!(matches!(server.event(), Event::Online(it) if it.as_str() == "ada@example.org/x"));
    server
}

fn with_token() -> State {
    online(EVERYTHING).engine().export()
}

/// Breaks the link, and takes the client's next one up to the features that follow TLS.
fn come_back(server: &mut Script, inline: &[&str]) {
    server.cut();
    server.wait_for_connection();
    server.events();
    server.secure(&offer("PLAIN", inline));
}

fn open_framed(server: &mut Script, features: &str) {
    assert_eq!(server.take().name(), "open");
    server.expect_nothing();
    server.send("<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' version='1.0'/>");
    server.send(&format!(
        "<stream:features xmlns:stream='http://etherx.jabber.org/streams'>{features}</stream:features>"
    ));
}

#[test]
fn the_software_and_the_device_are_named_to_the_server() {
    let config = ada().with_software("Notifier").with_device("Ada's <desk>");
    let request = first_request(config, "PLAIN");
    let agent = request.child("user-agent", "urn:xmpp:sasl:2").unwrap();
    let names = ["software", "device"].map(|it| agent.child_text(it, "urn:xmpp:sasl:2").unwrap());
    assert_eq!(names, ["Notifier", "Ada's <desk>"]);
}

#[test]
fn one_request_logs_in_binds_enables_and_gets_a_token() {
    let server = online(EVERYTHING);
    server.expect_nothing();
    let info = server.engine().info().unwrap();
    assert!(info.used_sasl2() && info.used_bind2() && info.is_resumable());
    assert!(server.engine().export().has_token());
}

#[test]
fn sasl2_needs_tls_and_can_be_turned_off() {
    let mut server = Script::client(ada().with_plaintext_allowed(true).with_state(with_token()));
    server.open(&offer("PLAIN", EVERYTHING));
    server.expect(&format!("<auth {SASL} mechanism='PLAIN'>*</auth>"));

    let config = ada().with_sasl2(false).with_state(with_token());
    assert_eq!(first_request(config, "PLAIN").name(), "auth");
}

#[test]
fn bind2_is_used_only_when_it_is_turned_on_and_no_resource_is_wanted() {
    let by_default = Config::new(address("ada@example.org"), "secret");
    for config in [by_default, config().with_bind2(true)] {
        assert!(!has(&first_request(config, "PLAIN"), "bind"));
    }
}

#[test]
fn stream_management_that_was_not_asked_for_stays_off() {
    let mut server = Script::client(ada().with_stream_management(false));
    server.secure(&offer("PLAIN", EVERYTHING));
    server.send(&success(&format!("<bound {BIND2}><enabled {SM}/></bound>")));
    server.send("<stream:features/>");
    assert!(!server.engine().info().unwrap().has_stream_management());
}

#[test]
fn each_installation_is_named_by_a_random_uuid() {
    let id = |seed| {
        let mut server = Script::new(|_| Client::new(ada(), environment(Instant::now(), seed)));
        server.secure(&offer("PLAIN", &[]));
        let request = server.take();
        let agent = request.child("user-agent", "urn:xmpp:sasl:2").unwrap();
        agent.attr("id").unwrap().to_owned()
    };
    let ids: BTreeSet<_> = (0..24).map(id).collect();
    assert_eq!(ids.len(), 24);
    assert!(
        ids.iter()
            .all(|id| id.split('-').map(str::len).eq([8, 4, 4, 4, 12]))
    );
    let marks: BTreeSet<_> = ids
        .iter()
        .map(|id| [&id[14..15], &id[19..20]].concat())
        .collect();
    assert!(marks.iter().eq(["48", "49", "4a", "4b"]), "{marks:?}");
}

#[test]
fn a_token_is_asked_for_only_where_it_is_no_weaker_than_the_login() {
    let oauth = at("xmpp://example.org", Credentials::oauth_token("t"));
    for (config, mechanism, asks) in [
        (ada(), "SCRAM-SHA-1", true),
        (ada(), "SCRAM-SHA-1-PLUS", false),
        (oauth, "OAUTHBEARER", false),
        (
            ada().with_tokens(false).with_state(with_token()),
            "PLAIN",
            false,
        ),
    ] {
        let mut server = Script::client(config);
        let mut features = offer(mechanism, EVERYTHING);
        if mechanism.ends_with("-PLUS") {
            features += "<sasl-channel-binding xmlns='urn:xmpp:sasl-cb:0'>\
                         <channel-binding type='tls-exporter'/></sasl-channel-binding>";
        }
        server.secure(&features);
        let request = server.take();
        assert_eq!(request.attr("mechanism"), Some(mechanism));
        assert_eq!(has(&request, "request-token"), asks, "{mechanism}");
    }
}

#[test]
fn a_token_goes_out_ahead_of_the_features_and_resumes() {
    let mut server = online(EVERYTHING);
    server.cut();
    server.wait_for_connection();
    server.open("<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>");
    server.expect_all_like("<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>");
    server.send("<proceed xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>");
    server.find(&format!(
        "<authenticate {SASL2} mechanism='HT-SHA-256-NONE'>
           <initial-response>{CLIENT_PROOF}</initial-response><user-agent id='*'/>
           <resume {SM} previd='first' h='0'/><bind {BIND2}><enable {SM} resume='true'/></bind>
           <fast {FAST}/>
         </authenticate>"
    ));
    server.open(&offer("PLAIN", EVERYTHING));
    server.send(&proven(&format!("<resumed {SM} previd='first' h='0'/>")));
    assert!(matches!(server.events().pop(), Some(Event::Resumed)));
    server.expect_nothing();
    let features = server.engine().info().unwrap().features();
    assert!(features.offers("csi", "urn:xmpp:csi:0"));
    assert!(server.engine().export().has_token());
}

#[test]
fn a_server_must_prove_that_it_knows_the_token() {
    let echo = format!("<additional-data>{CLIENT_PROOF}</additional-data>");
    for content in ["", &echo] {
        let mut server = online(EVERYTHING);
        come_back(&mut server, EVERYTHING);
        server.send(&success(&format!(
            "{content}<resumed {SM} previd='first' h='0'/>"
        )));
        let error = server.engine().last_error();
        assert_eq!(error, Some(&sasl::Error::ServerNotProven.into()));
    }
}

#[test]
fn a_refused_token_gives_way_to_the_password_unless_the_failure_is_temporary() {
    let refuse = |condition| {
        let mut server = online(EVERYTHING);
        come_back(&mut server, EVERYTHING);
        server.take();
        server.send(&format!("<failure {SASL2}><{condition} {SASL}/></failure>"));
        server
    };
    let mut server = refuse("credentials-expired");
    server.expect_all_like(&format!("<authenticate {SASL2} mechanism='PLAIN'/>"));
    assert!(!server.engine().export().has_token());

    let mut server = refuse("temporary-auth-failure");
    assert!(
        server
            .take_all()
            .iter()
            .all(|it| it.name() != "authenticate")
    );
    assert!(server.engine().export().has_token());
}

#[test]
fn a_token_that_is_no_longer_offered_is_dropped_with_its_link() {
    let mut server = online(EVERYTHING);
    come_back(&mut server, &[&OFFER_FAST.replace("NONE", "ENDP")]);
    assert!(!server.engine().export().has_token());
    assert_eq!(server.links().len(), 3);
}

#[test]
fn over_bosh_a_token_waits_for_its_offer() {
    for (inline, mechanism) in [(EVERYTHING, "HT-SHA-256-NONE"), (&[], "PLAIN")] {
        let config = at("https://example.org/bosh", Credentials::password("secret"));
        let mut server = Script::client(config.with_state(with_token()));
        open_framed(&mut server, &offer("PLAIN", inline));
        assert_eq!(server.take().attr("mechanism"), Some(mechanism));
    }
}

/// The Base64 of `y,,`, `n,,` and `p=t` begins the first message of SCRAM.
#[test]
fn only_a_websocket_excuses_an_offer_without_channel_binding() {
    let first_message = |request: Element| request.children().next().unwrap().text().into_owned();
    assert!(first_message(first_request(ada(), "SCRAM-SHA-1")).starts_with("eSws"));

    let types = "<sasl-channel-binding xmlns='urn:xmpp:sasl-cb:0'>\
                 <channel-binding type='tls-exporter'/></sasl-channel-binding>";
    for (features, start) in [
        (offer("SCRAM-SHA-1", &[]), "biws"),
        (offer("SCRAM-SHA-1-PLUS", &[]) + types, "cD10"),
    ] {
        let config = at("wss://example.org/ws", Credentials::password("secret"));
        let mut server = Script::client(config);
        open_framed(&mut server, &features);
        assert!(first_message(server.take()).starts_with(start), "{start}");
    }
}

#[test]
fn nothing_is_bound_over_a_session_that_can_only_be_resumed_afterwards() {
    let inline = [OFFER_BIND, OFFER_FAST];
    let mut server = online(&inline);
    come_back(&mut server, &inline);
    let request = server.take();
    assert!(!has(&request, "bind") && !has(&request, "resume"));
    server.send(&proven(""));
    server.send(&format!("<stream:features>{OFFER_SM}</stream:features>"));
    server.expect(&format!("<resume {SM} previd='first' h='0'/>"));
}

#[test]
fn a_new_binding_ends_the_old_session_whether_or_not_the_server_says_so() {
    for refusal in ["", &format!("<failed {SM}/>")] {
        let mut server = online(EVERYTHING);
        come_back(&mut server, EVERYTHING);
        server.send(&proven(&format!("{refusal}<bound {BIND2}/>")));
        server.send("<stream:features/>");
        let events = server.events();
        assert!(
            matches!(events[..], [Event::SessionLost, Event::Online(_)]),
            "{events:?}"
        );
    }
}

#[test]
fn further_tasks_and_the_other_profile_are_no_success() {
    let answer = |xml: String| {
        let mut server = Script::client(ada());
        server.secure(&offer("PLAIN", &[]));
        server.send(&xml);
        assert_ne!(server.engine().status(), Status::Online);
        server.engine().last_error().cloned().unwrap()
    };
    let error = answer(format!(
        "<continue {SASL2}><tasks><task>TOTP</task></tasks></continue>"
    ));
    assert!(
        matches!(error, ConnectionError::Incompatible { .. }),
        "{error:?}"
    );
    let error = answer(format!("<success {SASL}/>"));
    assert!(matches!(error, ConnectionError::Violation(_)), "{error:?}");
}

#[test]
fn a_guest_stays_a_guest_although_it_has_a_token() {
    let guest = Config::before_login(address("ada@example.org")).without_extensions();
    let mut server = Script::client(guest.with_state(with_token()));
    server.secure(&offer("PLAIN", EVERYTHING));
    server.expect_nothing();
}
