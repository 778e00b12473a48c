use tercet::ext::paging;
use tercet::ext::pubsub::*;
use tercet::stanza::Condition;
use tercet_std::Client;
use tercet_tests::{Server, each_server, unique};

use super::{available, news, note, send};

tercet_tests::own_server!(
    a_node_is_created_configured_and_deleted,
    items_are_fetched_whole_and_in_part,
    several_items_are_published_and_retracted_together,
    a_subscriber_hears_of_each_change,
    an_owner_manages_affiliations_and_subscriptions,
    options_reconfigure_a_node_only_if_they_may
);
each_server!(
    a_node_is_created_configured_and_deleted,
    items_are_fetched_whole_and_in_part,
    several_items_are_published_and_retracted_together,
    a_subscriber_hears_of_each_change,
    an_owner_manages_affiliations_and_subscriptions,
    subscription_options_are_fetched_and_set,
    options_reconfigure_a_node_only_if_they_may,
);

/// An owner, someone else, and a new node.
fn cast(server: Server, config: Config) -> (Client, Client, Node) {
    let peer = server.shared();
    let [owner, other] = ["ada", "kit"].map(|name| peer.account(name));
    let [owner, other] = [owner, other].map(|account| available(&account, account.config()));
    let node = Node::new(peer.service("pubsub"), unique("node"));
    let created = owner.run(Create::new(&node).with_config(config)).unwrap();
    assert_eq!(created, node);
    (owner, other, node)
}

fn ids(page: Page) -> Vec<String> {
    let mut ids: Vec<_> = page
        .into_iter()
        .map(|it| it.id().unwrap().to_owned())
        .collect();
    ids.sort();
    ids
}

fn a_node_is_created_configured_and_deleted(server: Server) {
    let (owner, other, node) = cast(server, Config::new().with_max_items(7));
    let service = node.service().unwrap();
    assert!(
        owner
            .run(FetchSupport::new(service))
            .unwrap()
            .has("create-nodes")
    );
    let again = owner.run(Create::new(&node)).unwrap_err();
    assert_eq!(again.condition(), Some(Condition::Conflict));

    let title = Config::new().with_value("pubsub#title", "Tides");
    owner.run(Configure::new(&node, title)).unwrap();
    let config = owner.run(FetchConfig::new(&node)).unwrap();
    assert_eq!(config.form().value("pubsub#title"), Some("Tides"));
    assert_eq!(config.max_items(), Ok(Some(Limit::Count(7))));
    owner
        .run(Configure::new(&node, config.with_max_items(8)))
        .unwrap();
    let config = owner.run(FetchConfig::new(&node)).unwrap();
    assert_eq!(config.max_items(), Ok(Some(Limit::Count(8))));
    let default = owner.run(FetchConfig::default_at(service)).unwrap();
    assert_eq!(default.access(), Ok(Some(Access::Open)));

    let refusal = other.run(Delete::new(&node)).unwrap_err();
    assert_eq!(refusal.condition(), Some(Condition::Forbidden));
    owner.run(Delete::new(&node)).unwrap();
    let gone = owner.run(Fetch::new(&node)).unwrap_err();
    assert_eq!(gone.condition(), Some(Condition::ItemNotFound));

    let instant = owner.run(Create::instant(service)).unwrap();
    owner.run(Delete::new(instant)).unwrap();
}

fn items_are_fetched_whole_and_in_part(server: Server) {
    let (owner, other, node) = cast(server, Config::new().with_max_items(10));
    for id in ["a", "b", "c", "d", "e"] {
        assert_eq!(
            owner
                .run(Publish::new(&node, note(id)))
                .unwrap()
                .id()
                .unwrap(),
            id
        );
    }
    let one = other.run(Fetch::new(&node).with_id("b")).unwrap();
    assert_eq!(one.items()[0].payload(), note("b").payload());
    assert_eq!(ids(one), ["b"]);
    assert_eq!(
        ids(other.run(Fetch::new(&node).with_latest(2)).unwrap()),
        ["d", "e"]
    );

    let mut next = Some(Fetch::new(&node).with_page(paging::Request::first().with_max(2)));
    let mut pages = Vec::new();
    while let Some(fetch) = next {
        let page = other.run(fetch).unwrap();
        next = page.next();
        pages.push(ids(page));
    }
    assert_eq!(pages.concat(), ["a", "b", "c", "d", "e"]);
    // Prosody does not page.
    assert_eq!(
        pages[0].len(),
        if server == Server::Prosody { 5 } else { 2 }
    );

    let unnamed = Item::new(note("f").payload().unwrap());
    let published = owner.run(Publish::new(&node, unnamed)).unwrap();
    let id = published.id().unwrap().to_owned();
    assert_eq!(
        ids(other.run(Fetch::new(&node).with_id(&id)).unwrap()),
        [id]
    );
}

fn several_items_are_published_and_retracted_together(server: Server) {
    let (owner, other, node) = cast(server, Config::new().with_max_items(10));
    let all = ["a", "b", "c", "d"];
    assert_eq!(
        owner.run(PublishBatch::new(&node, all.map(note))).unwrap(),
        all
    );
    assert_eq!(ids(other.run(Fetch::new(&node)).unwrap()), all);
    assert!(other.run(RetractBatch::new(&node, all)).is_err());
    owner
        .run(RetractBatch::new(&node, ["a", "c", "none", "d"]))
        .unwrap();
    assert_eq!(ids(other.run(Fetch::new(&node)).unwrap()), ["b"]);
}

fn a_subscriber_hears_of_each_change(server: Server) {
    let (owner, other, node) = cast(
        server,
        Config::new().with_value("pubsub#notify_delete", true),
    );
    let service = node.service().unwrap();
    let subscription = other.run(Subscribe::new(&node)).unwrap();
    assert_eq!(subscription.state(), State::Subscribed);
    let listed = other.run(FetchSubscriptions::own(service)).unwrap();
    assert_eq!(
        listed.iter().map(Subscription::node).collect::<Vec<_>>(),
        [Some(node.name())]
    );

    owner.run(Publish::new(&node, note("a"))).unwrap();
    news(&other, |event| {
        matches!(event, Event::Published { service: from, node: name, item, .. }
            if from == service && name == node.name() && item.payload() == note("a").payload())
    });
    owner.run(Retract::new(&node, "a")).unwrap();
    news(
        &other,
        |event| matches!(event, Event::Retracted { id, .. } if id == "a"),
    );
    owner.run(Publish::new(&node, note("b"))).unwrap();
    owner.run(Purge::new(&node)).unwrap();
    news(&other, |event| matches!(event, Event::Purged { .. }));
    assert!(other.run(Fetch::new(&node)).unwrap().items().is_empty());

    other
        .run(Unsubscribe::new(&node).with_subscription(&subscription))
        .unwrap();
    assert_eq!(other.run(FetchSubscriptions::own(service)).unwrap(), []);
    other
        .run(Subscribe::new(&node).with_subscriber(other.address()))
        .unwrap();
    owner.run(Delete::new(&node)).unwrap();
    news(&other, |event| matches!(event, Event::Deleted { .. }));
}

fn an_owner_manages_affiliations_and_subscriptions(server: Server) {
    let (owner, other, node) = cast(server, Config::new().with_access(Access::Whitelist));
    let kit = other.address().to_bare();
    assert!(other.run(Publish::new(&node, note("a"))).is_err());

    let promotion = Affiliate::new(&kit, Affiliation::Publisher);
    owner.run(SetAffiliations::new(&node, [promotion])).unwrap();
    other.run(Publish::new(&node, note("a"))).unwrap();
    let listed = owner.run(FetchAffiliations::of_node(&node)).unwrap();
    let role = |who: &Client| {
        let found = listed
            .iter()
            .find(|it| *it.entity().unwrap() == who.address().to_bare());
        found.map(Affiliate::affiliation)
    };
    assert_eq!(
        [role(&owner), role(&other)],
        [Some(Affiliation::Owner), Some(Affiliation::Publisher)]
    );
    let own = other.run(FetchAffiliations::own(node.service().unwrap()));
    if server == Server::Prosody {
        assert_eq!(
            own.unwrap_err().condition(),
            Some(Condition::ServiceUnavailable)
        );
    } else {
        let is_ours = |it: &Affiliate| {
            it.node() == Some(node.name()) && it.affiliation() == Affiliation::Publisher
        };
        assert!(own.unwrap().iter().any(is_ours));
    }

    other.run(Subscribe::new(&node)).unwrap();
    let listed = owner.run(FetchSubscriptions::of_node(&node)).unwrap();
    assert_eq!(
        listed
            .iter()
            .map(Subscription::subscriber)
            .collect::<Vec<_>>(),
        [&kit]
    );
    owner
        .run(SetSubscriptions::new(
            &node,
            [Subscription::new(&kit, State::None)],
        ))
        .unwrap();
    assert_eq!(owner.run(FetchSubscriptions::of_node(&node)).unwrap(), []);
}

fn subscription_options_are_fetched_and_set(server: Server) {
    let (_owner, other, node) = cast(server, Config::new());
    let subscription = other.run(Subscribe::new(&node)).unwrap();
    let fetch = FetchOptions::new(&node).with_subscription(&subscription);
    let result = other.run(fetch.clone());
    // Neither server has default options.
    assert!(
        other
            .run(FetchOptions::default_at(&node))
            .unwrap_err()
            .condition()
            .is_some()
    );
    if server == Server::Ejabberd {
        assert_eq!(Cause::of(&result.unwrap_err()), Some(Cause::Unsupported));
        return;
    }
    let mut form = result.unwrap();
    form.fill("pubsub#include_body", true).unwrap();
    other
        .run(SetOptions::new(&node, form).with_subscription(&subscription))
        .unwrap();
    assert_eq!(
        other.run(fetch).unwrap().flag("pubsub#include_body"),
        Some(true)
    );
}

fn options_reconfigure_a_node_only_if_they_may(server: Server) {
    let (owner, _other, node) = cast(server, Config::new().with_max_items(1));
    let publish = Publish::new(&node, note("a")).with_options(Config::new().with_max_items(5));
    let refusal = owner
        .run(publish.clone().with_reconfiguration(false))
        .unwrap_err();
    assert_eq!(Cause::of(&refusal), Some(Cause::PreconditionNotMet));
    owner.run(publish).unwrap();
    let config = owner.run(FetchConfig::new(&node)).unwrap();
    assert_eq!(config.max_items(), Ok(Some(Limit::Count(5))));
}

/// Prosody has neither approval nor nodes without items.
#[test]
#[ignore = "needs ejabberd"]
fn an_approved_subscriber_hears_a_signal() {
    let config = Config::new()
        .with_access(Access::Authorize)
        .with_persistent(false)
        .with_value("pubsub#deliver_payloads", false);
    let (owner, other, node) = cast(Server::Ejabberd, config);
    assert_eq!(
        other.run(Subscribe::new(&node)).unwrap().state(),
        State::Pending
    );
    news(&owner, |it| matches!(it, Event::Applied(_)));
    assert_eq!(
        owner.run(RequestPending::new(&node)).unwrap(),
        [node.name()]
    );
    let Event::Applied(application) = news(&owner, |it| matches!(it, Event::Applied(_))) else {
        unreachable!();
    };
    assert_eq!(*application.subscriber(), other.address().to_bare());
    send(&owner, application.accept());
    news(&other, |event| {
        matches!(event, Event::Subscription { subscription, .. }
            if subscription.state() == State::Subscribed)
    });
    owner.run(Publish::signal(&node)).unwrap();
    // ejabberd makes an item up.
    news(
        &other,
        |event| matches!(event, Event::Published { item, .. } if item.payload().is_none()),
    );
}
