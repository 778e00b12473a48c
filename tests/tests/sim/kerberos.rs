//! Both mechanisms at both ends, over a library that only pretends. `cli/tests/kerberos.rs` has a real one.

use std::sync::{Arc, Mutex};

use tercet::client::Config;
use tercet::net::Output;
use tercet::sasl::kerberos::{Acceptor, Context, Failure, Library, Mechanism, Service, Ticket};
use tercet::sasl::{Credentials, Mechanisms};
use tercet::testing::{AnyUser, Pair, Script, address};
use tercet::{Entity, Status, server};

/// A token is the client's principal. It notes the services that were asked for.
#[derive(Clone, Default)]
struct Pretence {
    client: String,
    steps: u8,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Library for Pretence {
    fn initiate(&self, _: Mechanism, service: &Service) -> Result<Box<dyn Context>, Failure> {
        let name = format!(
            "{}/{}",
            service.host(),
            service.domain().unwrap_or_default()
        );
        self.asked.lock().unwrap().push(name.clone());
        match service.domain() {
            Some(_) => Err(Failure::UnknownService(name)),
            None => Ok(Box::new(self.clone())),
        }
    }

    fn accept(&self, _: Mechanism) -> Result<Box<dyn Context>, Failure> {
        Ok(Box::new(Self {
            steps: 1,
            ..self.clone()
        }))
    }
}

impl Context for Pretence {
    fn step(&mut self, token: Option<&[u8]>) -> Result<Option<Vec<u8>>, Failure> {
        let is_last = self.steps == 1 && !self.client.is_empty();
        self.steps += 1;
        if let Some(token) = token {
            self.client = String::from_utf8_lossy(token).into();
        }
        Ok((!is_last).then(|| self.client.clone().into()))
    }

    fn is_complete(&self) -> bool {
        self.steps == 2
    }

    fn wrap(&mut self, message: &[u8]) -> Result<Vec<u8>, Failure> {
        Ok(message.into())
    }

    fn unwrap(&mut self, token: &[u8]) -> Result<Vec<u8>, Failure> {
        Ok(token.into())
    }

    fn principals(&self) -> Result<(String, String), Failure> {
        Ok((self.client.clone(), "xmpp/a.test@HOME".into()))
    }
}

fn client(library: &Pretence) -> Config {
    Config::from_credentials(
        address("ada@a.test"),
        Credentials::kerberos(Ticket::new(library.clone())),
    )
}

fn logs_in(client: Config, acceptor: Acceptor) -> bool {
    let mut pair = Pair::new(
        0,
        server::Config::new(AnyUser::domain("a.test").with_kerberos(acceptor)),
        client,
    );
    pair.settle();
    pair[pair.client()].status() == Status::Online
}

fn ticket_of(principal: &str) -> Pretence {
    Pretence {
        client: principal.into(),
        ..Pretence::default()
    }
}

#[test]
fn a_principal_is_the_user_of_its_name_in_our_realm_and_those_listed() {
    let principals = [
        ("ada@HOME", true),
        ("ada@FRIEND", true),
        ("ada@OTHER", false),
        ("ada@home", false),
        ("Ada@HOME", false),
        ("ada/admin@HOME", false),
        ("bo@HOME", false),
        ("ada\\@x@HOME", false),
    ];
    for mechanism in ["GSSAPI", "GSS-SPNEGO"] {
        for (principal, is_ada) in principals {
            let config = client(&ticket_of(principal))
                .with_mechanisms(Mechanisms::default().only([mechanism]));
            let acceptor = Acceptor::new(Pretence::default()).with_realm("FRIEND");
            assert_eq!(logs_in(config, acceptor), is_ada, "{mechanism} {principal}");
        }
    }
    assert!(logs_in(
        client(&ticket_of("Ada@HOME")),
        Acceptor::new(Pretence::default()).with_any_case(true)
    ));
}

#[test]
fn a_server_cannot_get_a_ticket_for_another_domains_host() {
    for (host, asked) in [
        ("node.a.test", ["node.a.test/a.test", "node.a.test/"]),
        ("bank.test", ["bank.test/a.test", "a.test/"]),
    ] {
        let library = ticket_of("ada@HOME");
        assert!(logs_in(
            client(&library),
            Acceptor::new(Pretence::default()).with_host(host)
        ));
        assert_eq!(*library.asked.lock().unwrap(), asked);
    }
}

#[test]
fn the_ticket_is_fetched_in_a_job_and_a_server_that_proves_nothing_is_refused() {
    let library = ticket_of("ada@HOME");
    let mut server = Script::client(client(&library));
    server.hold(|it| matches!(it, Output::Work(_)));
    server.secure("<mechanisms xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><mechanism>GSSAPI</mechanism></mechanisms>");
    assert!(library.asked.lock().unwrap().is_empty());
    server.release();
    server.expect("<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='GSSAPI'>*</auth>");
    server.send("<success xmlns='urn:ietf:params:xml:ns:xmpp-sasl'/>");
    assert!(
        server
            .engine()
            .last_error()
            .unwrap()
            .to_string()
            .contains("did not prove")
    );
}
