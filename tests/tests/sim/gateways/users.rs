//! XEP-0100.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use tercet::ext::gateway::{self, FetchPrompt, Gateway, Prompt, Registrations, Translate};
use tercet::ext::register::{FetchForm, Registration, Submit, Unregister};
use tercet::ext::roster;
use tercet::stanza::StanzaError;
use tercet::{BareAddress, Presence};

use super::*;

#[derive(Default)]
struct Register(Mutex<BTreeSet<BareAddress>>);

impl Registrations for Register {
    fn form(&self, _: &BareAddress) -> Result<Registration, StanzaError> {
        Ok(Registration::new().with_plain("password", ""))
    }

    fn register(&self, user: &BareAddress, answers: &Registration) -> Result<(), StanzaError> {
        answers
            .form()
            .value("password")
            .filter(|it| *it == "right")
            .ok_or(Condition::NotAcceptable)?;
        self.0.lock().unwrap().insert(user.clone());
        Ok(())
    }

    fn unregister(&self, user: &BareAddress) -> Result<(), StanzaError> {
        self.0.lock().unwrap().remove(user);
        Ok(())
    }
}

fn start(pair: &mut Pair, register: &Arc<Register>) -> Node<Component> {
    let gateway = Gateway::new(register.clone()).with_users(register.0.lock().unwrap().clone());
    connect(pair, |it| {
        it.with_extension(gateway.with_prompt(Prompt::new("Mail address")))
    })
}

fn submit(password: &str) -> Submit {
    Submit::new(
        bare("c.a.test"),
        Registration::new().with_plain("password", password),
    )
}

fn news(pair: &mut Pair, gateway: Node<Component>) -> Vec<gateway::Event> {
    pair.settle();
    pair.events(gateway)
        .iter()
        .filter_map(|it| it.get().cloned())
        .collect()
}

#[test]
fn a_user_is_logged_in_while_a_device_is_online_also_after_a_restart() {
    let ((mut pair, ada), register) = (site(server()), Arc::default());
    let (gateway, name) = (start(&mut pair, &register), bare("c.a.test"));
    let [came, went] =
        [gateway::Event::LoggedIn, gateway::Event::LoggedOut].map(|it| [it(bare("ada@a.test"))]);
    pair.run(ada, roster::Fetch).unwrap();
    pair.send(ada, Presence::available());
    assert!(pair.run(ada, submit("wrong")).is_err());
    assert!(
        !pair
            .run(ada, FetchForm::new(&name))
            .unwrap()
            .is_registered()
    );
    pair.run(ada, submit("right")).unwrap();
    assert!(
        pair.run(ada, FetchForm::new(&name))
            .unwrap()
            .is_registered()
    );
    pair.run(ada, roster::Accept::new(&name)).unwrap();
    assert_eq!(news(&mut pair, gateway), came);

    let phone = pair.log_in(login("ada@a.test/phone"));
    pair.send(phone, Presence::available());
    pair.settle();
    pair.send(ada, Presence::unavailable());
    assert_eq!(news(&mut pair, gateway), []);

    pair.with(gateway, |gateway, now| {
        tercet::net::Engine::close(gateway, now)
    });
    assert_eq!(news(&mut pair, gateway), went);
    let gateway = start(&mut pair, &register);
    assert_eq!(news(&mut pair, gateway), came);

    pair.run(ada, Unregister::new(&name)).unwrap();
    assert_eq!(news(&mut pair, gateway), went);
    assert!(register.0.lock().unwrap().is_empty());
}

#[test]
fn a_name_is_escaped_and_only_the_registered_may_write_to_it() {
    let (mut pair, ada) = site(server());
    let (gateway, name) = (start(&mut pair, &Arc::default()), bare("c.a.test"));
    assert_eq!(
        pair.run(ada, FetchPrompt::new(&name)).unwrap().label(),
        "Mail address"
    );
    let kit = pair
        .run(ada, Translate::new(&name, "kit o'neil@mail.test"))
        .unwrap();
    assert_eq!(kit.as_str(), r"kit\20o\27neil\40mail.test@c.a.test");

    pair.send(ada, Message::chat(&kit, "Too early"));
    assert!(heard(&mut pair, gateway).is_empty());
    let is_refusal = |it: &Event| matches!(it, Event::Message(it) if it.error().is_some_and(|it| it.condition() == Condition::RegistrationRequired));
    assert!(pair.events(ada).iter().any(is_refusal));
    pair.run(ada, submit("right")).unwrap();
    pair.send(ada, Message::chat(&kit, "Hello"));
    assert_eq!(heard(&mut pair, gateway), ["ada@a.test/r: Hello"]);
}
