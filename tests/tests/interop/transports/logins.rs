//! Every way to log in, against a server that offers it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::client::{Config, Info, State};
use tercet::net::Transport;
use tercet::sasl::{Credentials, Mechanisms};
use tercet::stream::Direction;
use tercet::xml::Element;
use tercet::{Entity, Event, Message, Presence};
use tercet_tests::{Account, PATIENCE, Server, each_server};

use super::adapter::{Adapter, Client, Route};

tercet_tests::each_stock_server!(
    anonymously,
    a_suspended_session_is_resumed_by_the_next_process,
    offline_messages_come_after_a_default_login
);
each_server!(
    each_password_mechanism,
    a_bearer_token,
    anonymously,
    without_sasl,
    round_trips,
    a_token_serves_the_next_process,
    a_suspended_session_is_resumed_by_the_next_process,
    offline_messages_come_after_a_default_login,
);

fn connect(config: Config, account: &Account) -> Client {
    Adapter::Tokio
        .connect(config, account.tls(), Route::Direct)
        .unwrap()
}

fn log_in(config: Config, account: &Account) -> Info {
    connect(config, account).info()
}

fn each_password_mechanism(server: Server) {
    let sha256;
    let (shared, mut cases) = (server.shared(), Vec::new());
    cases.extend(["SCRAM-SHA-1", "SCRAM-SHA-1-PLUS", "PLAIN"].map(|name| (shared, name)));
    let strong = [
        "SCRAM-SHA-256",
        "SCRAM-SHA-256-PLUS",
        "SCRAM-SHA-512",
        "SCRAM-SHA-512-PLUS",
        "DIGEST-MD5",
    ];
    match server {
        Server::Ejabberd => cases.extend(strong.map(|name| (shared, name))),
        Server::Prosody | Server::Tercet => {
            sha256 = server
                .private()
                .with_scram_hash("SHA-256")
                .with_module("sasl_ssdp")
                .start();
            cases.extend(strong[..2].iter().map(|name| (&sha256, *name)));
        }
    }
    for (peer, name) in cases {
        let account = peer.account("kit");
        for uses_sasl2 in [false, true] {
            let mechanisms = Mechanisms::default().with_digest_md5().only([name]);
            let config = account
                .config()
                .with_mechanisms(mechanisms)
                .with_sasl2(uses_sasl2);
            let info = log_in(config, &account);
            assert_eq!(
                (info.mechanism(), info.used_sasl2()),
                (Some(name), uses_sasl2)
            );
            assert_eq!(info.binding().is_some(), name.ends_with("-PLUS"));
            assert!(info.is_resumable() && info.stream_id().is_some());
            assert!(info.connect_time() > Duration::ZERO && info.login_time() > Duration::ZERO);
        }
    }
}

fn with(credentials: Credentials, address: impl Into<tercet::Address>, at: &Account) -> Config {
    let config = Config::from_credentials(address, credentials).with_server(at.endpoint());
    config.with_response_timeout(PATIENCE)
}

fn a_bearer_token(server: Server) {
    let peer = server.shared();
    let account = peer.account("kit");
    let token = Credentials::oauth_token(peer.oauth_token(&account));
    let info = log_in(with(token, account.address(), &account), &account);
    let expected = if server == Server::Prosody {
        "OAUTHBEARER"
    } else {
        "X-OAUTH2"
    };
    assert_eq!(
        (info.mechanism(), info.address().bare_str()),
        (Some(expected), account.address().as_str())
    );
}

fn anonymously(server: Server) {
    let peer = server.shared();
    let (domain, any) = (peer.service("anon"), peer.admin());
    let info = log_in(with(Credentials::anonymous(), &domain, &any), &any);
    assert_eq!(
        (info.mechanism(), info.address().domain()),
        (Some("ANONYMOUS"), domain.as_str())
    );
    assert!(info.address().local().is_some());
}

fn without_sasl(server: Server) {
    let private;
    let (peer, expected) = match server {
        Server::Ejabberd => (server.shared(), "XEP-0078 digest"),
        Server::Prosody | Server::Tercet => {
            private = server.private().with_legacy_auth().start();
            (&private, "XEP-0078 password")
        }
    };
    let account = peer.account("kit");
    let config = || account.config().with_mechanisms(Mechanisms::empty());
    assert!(
        Adapter::Std
            .connect(config(), account.tls(), Route::Direct)
            .is_err()
    );
    assert_eq!(
        log_in(config().with_legacy_auth(true), &account).mechanism(),
        Some(expected)
    );
}

/// Counts how often the client has to wait for the server after TLS, up to the session.
#[derive(Default)]
struct Trips {
    is_sending: bool,
    count: usize,
    logins: Vec<usize>,
}

impl Trips {
    fn see(&mut self, direction: Direction, element: &Element) {
        let is_sent = direction == Direction::Sent;
        self.count += usize::from(self.is_sending && !is_sent);
        self.is_sending = is_sent;
        let text = element.to_string();
        if !is_sent && (text.contains("<enabled") || text.contains("<resumed")) {
            self.logins.push(self.count);
        }
    }
}

fn round_trips(server: Server) {
    let peer = server.shared();
    let account = peer.account("kit");
    let count = |config: Config| {
        let trips = Arc::new(Mutex::new(Trips::default()));
        let seen = trips.clone();
        let config = config
            .with_server(peer.endpoint(Transport::DirectTls))
            .without_extensions()
            .with_observer(move |direction, element| seen.lock().unwrap().see(direction, element));
        let Client::Tokio(client) = connect(config, &account) else {
            unreachable!()
        };
        client.driver().with(|engine, now| {
            let mut trips = trips.lock().unwrap();
            (trips.count, trips.is_sending) = (0, false);
            drop(trips);
            engine.reconnect(now);
        });
        let client = Client::Tokio(client);
        client.find(|event| matches!(event, Event::Resumed).then_some(()));
        let logins = trips.lock().unwrap().logins.clone();
        (
            logins,
            client.info().mechanism().unwrap().starts_with("HT-"),
        )
    };
    assert_eq!(count(account.config()), (vec![5, 1], true));
    assert_eq!(count(account.config().with_bind2(true)), (vec![3, 1], true));
    assert_eq!(
        count(account.config().with_sasl2(false)),
        (vec![6, 5], false)
    );
}

fn reread(state: State) -> State {
    state.to_secret().expose().parse().unwrap()
}

fn a_token_serves_the_next_process(server: Server) {
    let account = server.shared().account("kit");
    let mut state = reread(account.connect_std().export());
    for _ in 0..2 {
        let config = with(
            Credentials::password("forgotten"),
            account.address(),
            &account,
        );
        let Client::Tokio(client) = connect(config.with_state(state), &account) else {
            unreachable!()
        };
        assert!(
            client
                .info()
                .unwrap()
                .mechanism()
                .unwrap()
                .starts_with("HT-SHA-256-")
        );
        state = reread(client.export());
    }
}

fn a_suspended_session_is_resumed_by_the_next_process(server: Server) {
    let peer = server.shared();
    let (kit, bo) = (peer.account("kit"), Adapter::Std.login(&peer.account("bo")));
    let first = kit.connect_std();
    let state = reread(first.suspend());
    bo.send(Message::chat(first.address(), "While you were away"))
        .wait()
        .unwrap();
    let second = connect(kit.config().with_state(state), &kit);
    assert_eq!(second.address(), first.address());
    assert_eq!(second.message().body().unwrap(), "While you were away");
}

fn offline_messages_come_after_a_default_login(server: Server) {
    let peer = server.shared();
    let (kit, bo) = (peer.account("kit"), Adapter::Std.login(&peer.account("bo")));
    bo.send(Message::chat(kit.address(), "Call me"))
        .wait()
        .unwrap();
    bo.run(tercet::ext::ping::Ping::server()).unwrap();
    let kit = Adapter::Tokio.login(&kit);
    kit.send(Presence::available());
    assert_eq!(kit.message().body().unwrap(), "Call me");
}
