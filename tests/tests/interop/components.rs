//! Components behind both servers, with delegation and privilege, and two behind ejabberd.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tercet::component::Config;
use tercet::dispatch::{Answer, Error, Router, from_fn};
use tercet::ext::delegation::{self, Delegation};
use tercet::ext::disco::FetchInfo;
use tercet::ext::ping::{self, Ping};
use tercet::ext::privilege::{self, EditRoster, FetchRoster, Privilege, RequestAs, SendAs};
use tercet::ext::pubsub::{Delete, Node};
use tercet::ext::roster::Item;
use tercet::stanza::{Condition, MessageKind};
use tercet::stream::ConnectionError;
use tercet::xml::Element;
use tercet::{Address, BareAddress, Entity, Event, Iq, Message, Presence};
use tercet_std::{Component, Connection, Options};
use tercet_tests::process::Process;
use tercet_tests::proxy::{Cut, Proxy};
use tercet_tests::{PATIENCE, Peer, Server, clients, each_server, wait_until};

each_server!(
    a_component_talks_and_reconnects,
    delegated_requests_are_answered,
    privileges_are_used
);

const DELEGATED: &str = "urn:example:delegated";

fn config(peer: &Peer, name: &str) -> Config {
    Config::new(peer.service(name), "secret", peer.component_endpoint())
        .with_response_timeout(PATIENCE)
}

fn domain(peer: &Peer) -> BareAddress {
    peer.domain().parse().unwrap()
}

fn find<E: Entity, T>(connection: &Connection<E>, pick: impl FnMut(Event) -> Option<T>) -> T {
    let events = std::iter::repeat_with(|| connection.recv_timeout(PATIENCE).unwrap());
    events.filter_map(pick).next().unwrap()
}

fn text(event: Event) -> Option<(Address, String)> {
    let Event::Message(message) = event else {
        return None;
    };
    Some((message.sender()?.clone(), message.body()?.to_owned()))
}

fn a_component_talks_and_reconnects(server: Server) {
    let peer = server.shared();
    let name = peer.service("component");
    let wrong = Component::spawn(
        Config::new(name.clone(), "wrong", peer.component_endpoint()),
        Options::new(),
    );
    assert!(matches!(
        wrong.recv(),
        Some(Event::GaveUp(ConnectionError::Stream(_)))
    ));

    let proxy = Proxy::to(&peer.component_endpoint());
    let echo = Router::new().on_message(MessageKind::Chat, |cx, message| {
        cx.send(message.reply(message.body().unwrap_or_default()));
    });
    let config = Config::new(name.clone(), "secret", proxy.endpoint()).with_extension(echo);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let options = tercet_tokio::Options::new();
    let component = runtime
        .block_on(tercet_tokio::Component::connect(config, options))
        .unwrap();
    let kit = peer.account("kit").connect_std();
    let bot = Address::new(&format!("bot@{name}")).unwrap();

    assert!(
        kit.run(FetchInfo::new(&name))
            .unwrap()
            .is("component", "generic")
    );
    for round in ["before", "after"] {
        runtime.block_on(async {
            while !matches!(component.recv().await.unwrap(), Event::Online(_)) {}
            component.run(Ping::new(kit.address())).await.unwrap();
            let sent = component.send(Message::chat(kit.address(), round)).await;
            sent.unwrap().await.unwrap();
        });
        assert_eq!(find(&kit, text), (name.clone().into(), round.to_owned()));
        kit.send(Message::chat(&bot, "1 < 2")).unwrap();
        assert_eq!(find(&kit, text), (bot.clone(), "1 < 2".to_owned()));
        proxy.cut_now(Cut::Closed);
    }
}

fn delegated_requests_are_answered(server: Server) {
    let peer = server.shared();
    let router = Router::new()
        .on_get(DELEGATED, |_, request| {
            let answer =
                Element::new("answer", DELEGATED).with_optional_attr("asker", request.sender());
            Ok(Answer::result(
                answer.with_optional_attr("asked", request.recipient()),
            ))
        })
        .on_set(DELEGATED, |_, _| Err(Condition::NotAcceptable.into()));
    let config = config(peer, "privileged").with_extension(Delegation::new(domain(peer)));
    let component = Component::connect(config.with_extension(router), Options::new()).unwrap();
    let delegated = find(&component, |event| match event.get()? {
        delegation::Event::Delegated(it) => Some(it.ns().to_owned()),
        _ => None,
    });
    assert_eq!(delegated, DELEGATED);
    // Each server asks what to advertise twice, for itself and for its accounts.
    let (account, other) = (peer.account("kit"), peer.account("bo"));
    let kit = account.connect_std();
    let question = || Iq::new_get(Element::new("question", DELEGATED));
    wait_until("both delegations are in place", || {
        let is_advertised = kit
            .run(FetchInfo::new(domain(peer)))
            .unwrap()
            .supports(DELEGATED);
        is_advertised && kit.run(question()).is_ok()
    });

    for asked in [None, Some(domain(peer)), Some(other.address().clone())] {
        let mut request = question();
        request.set_recipient(asked.clone().map(Into::into));
        let result = kit.run(request).unwrap();
        let answer = result.payload().unwrap();
        assert_eq!(answer.attr("asker"), Some(kit.address().as_str()));
        assert_eq!(
            answer.attr("asked"),
            Some(asked.as_ref().unwrap_or(account.address()).as_str())
        );
    }
    let refusal = kit
        .run(Iq::new_set(Element::new("order", DELEGATED)))
        .unwrap_err();
    assert_eq!(refusal.condition(), Some(Condition::NotAcceptable));
}

fn privileges_are_used(server: Server) {
    let peer = server.private().with_privilege().start();
    let config = config(&peer, "privileged").with_extension(Privilege::new(domain(&peer)));
    let component = Component::connect(config, Options::new()).unwrap();
    let permissions = find(&component, |event| match event.get()? {
        privilege::Event::Granted { permissions, .. } => Some(permissions.clone()),
        _ => None,
    });
    assert!(
        permissions.may_edit_rosters()
            && permissions.may_send_messages()
            && permissions.sees_contacts()
    );
    let (account, bo) = (peer.account("kit"), peer.account("bo").connect_std());
    let (kit, client) = (account.address(), account.connect_std());

    client.send(Presence::available()).unwrap();
    let is_kits =
        |event| matches!(event, Event::Presence(it) if it.sender() == Some(&client.address()));
    find(&component, |event| is_kits(event).then_some(()));

    let contact = bo.address().to_bare();
    component
        .run(EditRoster::set(kit, Item::new(&contact).with_name("Bo")))
        .unwrap();
    assert_eq!(
        component.run(FetchRoster::new(kit)).unwrap()[0].name(),
        Some("Bo")
    );
    component.run(EditRoster::remove(kit, &contact)).unwrap();
    assert_eq!(component.run(FetchRoster::new(kit)).unwrap(), []);

    component
        .run(SendAs::new(kit, Message::chat(bo.address(), "From Kit")))
        .unwrap();
    assert_eq!(find(&bo, text), (kit.into(), "From Kit".to_owned()));

    let pubsub = |xml: &str| {
        format!("<pubsub xmlns='http://jabber.org/protocol/pubsub'>{xml}</pubsub>")
            .parse::<Element>()
            .unwrap()
    };
    let service = peer.service("pubsub");
    let create = Iq::new_set(pubsub("<create node='by-proxy'/>")).with_recipient(&service);
    component.run(RequestAs::new(kit, create)).unwrap();
    // Only its owner may.
    client
        .run(Delete::new(Node::new(&service, "by-proxy")))
        .unwrap();
    let items = Iq::new_get(pubsub("<items node='by-proxy'/>")).with_recipient(&service);
    let missing = component.run(RequestAs::new(kit, items));
    assert!(matches!(missing, Err(Error::Refused(_))), "{missing:?}");
}

#[test]
#[ignore = "needs ejabberd"]
fn two_processes_share_a_domain_behind_ejabberd() {
    let sticky =
        "domain_balancing: {component.localhost: {type: bare_source, component_number: 2}}";
    let peer = Server::Ejabberd.private().with_config(sticky).start();
    let url = peer.component_endpoint().to_string();
    let users: Vec<_> = (0..20).map(|_| peer.account("kit").connect_std()).collect();
    let ask_all = |name: &BareAddress| -> Vec<String> {
        let ask = |user: &tercet_std::Client| {
            user.send(Message::chat(name, "Who?")).unwrap();
            find(user, text).1
        };
        users.iter().map(ask).collect()
    };
    let share = |name: &BareAddress| {
        let mut workers: BTreeMap<_, _> = ["one", "two"]
            .map(|label| (label, worker(name.as_str(), &url, label)))
            .into();
        let answers = ask_all(name);
        assert_eq!(BTreeSet::from_iter(&answers).len(), 2, "{answers:?}");
        for answer in &answers {
            workers
                .get_mut(answer.trim_end_matches(": Who?"))
                .unwrap()
                .line_with("confirmed");
        }
        (workers, answers)
    };

    let by_user = peer.service("component");
    let (_workers, answers) = share(&by_user);
    assert_eq!(ask_all(&by_user), answers, "a user stays with one process");

    let by_chance = peer.service("privileged");
    let (mut workers, _) = share(&by_chance);
    workers.remove("one");
    wait_until("the server notices", || {
        users.iter().all(|user| {
            let ping = Iq::new_get(Element::new("ping", ping::NS)).with_recipient(&by_chance);
            user.run(from_fn(|mut session| {
                session.request_within(Duration::from_secs(1), ping)
            }))
            .is_ok()
        })
    });
    assert!(
        ask_all(&by_chance)
            .iter()
            .all(|answer| answer == "two: Who?")
    );
}

fn worker(name: &str, url: &str, label: &str) -> Process {
    let mut command = clients::example("echo_component");
    let mut process = Process::spawn(
        command
            .args([name, url, label])
            .env("TERCET_SECRET", "secret"),
    );
    process.line_with("online as");
    process
}
