//! Publish-subscribe, at a service or on an account.

use tercet::ext::pubsub::*;

use super::{Words, accounts, build, run};

calls! { |s, w, m|
    "nodes" => run(s, w.address().map_or_else(FetchSupport::account, FetchSupport::new)).await?,
    "node.create" => run(s, Create::new(node(w)?).with_config(config(w))).await?,
    "node.instant" => run(s, Create::instant(w.address()?)).await?,
    "node.configure" => run(s, Configure::new(node(w)?, config(w))).await?,
    "node.config" => {
        let node = node(w)?;
        run(s, FetchConfig::new(&node)).await;
        run(s, FetchConfig::default_at(node.service()?)).await?
    },
    "node.delete" => run(s, build!(w, Delete::new(node(w)?), with_redirect(text))).await?,
    "node.purge" => run(s, Purge::new(node(w)?)).await?,
    "publish" => {
        let node = node(w)?;
        let publish = match (item(w), w.has("private")) {
            (Some(item), true) => Publish::private(node.name(), item),
            (Some(item), false) => Publish::new(node, item),
            (None, _) => Publish::signal(node),
        };
        let publish = if w.has("access") { publish.with_options(config(w)) } else { publish };
        run(s, build!(w, publish, with_reconfiguration(flag))).await?
    },
    "publish-all" => {
        let node = node(w)?;
        let items = Vec::from_iter(std::iter::from_fn(|| item(w)));
        run(s, PublishBatch::new(node, items)).await?
    },
    "retract" => run(s, build!(w, Retract::new(node(w)?, w.text()?), with_notification(flag))).await?,
    "retract-all" => run(s, RetractBatch::new(node(w)?, w.texts()?)).await?,
    "node.items" => {
        let fetch = build!(w, Fetch::new(node(w)?), with_id(text), with_latest(parse));
        let fetch = accounts::page(w).into_iter().fold(fetch, Fetch::with_page);
        let fetch = m.recall(0).iter().fold(fetch, Fetch::with_subscription);
        let page = run(s, if w.has("or_empty") { fetch.or_empty() } else { fetch }).await?;
        run(s, page.next()?).await?
    },
    "node.subscribe" => {
        m.keep(run(s, build!(w, Subscribe::new(node(w)?), with_subscriber(address))).await?)
    },
    "node.unsubscribe" => {
        let unsubscribe = Unsubscribe::new(node(w)?);
        run(s, m.recall(0).iter().fold(unsubscribe, Unsubscribe::with_subscription)).await?
    },
    "node.options" => {
        let (node, own) = (node(w)?, m.recall::<Subscription>(0));
        run(s, FetchOptions::default_at(&node)).await;
        let fetch = own.iter().fold(FetchOptions::new(&node), FetchOptions::with_subscription);
        let set = SetOptions::new(node, run(s, fetch).await?);
        run(s, own.iter().fold(set, SetOptions::with_subscription)).await?
    },
    "node.members" => {
        let node = node(w)?;
        run(s, FetchAffiliations::of_node(&node)).await;
        run(s, FetchSubscriptions::of_node(&node)).await;
        run(s, FetchAffiliations::own(node.service()?)).await;
        run(s, FetchSubscriptions::own(node.service()?)).await?
    },
    "node.affiliate" => {
        run(s, SetAffiliations::new(node(w)?, [Affiliate::new(w.address()?, w.parse()?)])).await?
    },
    "node.enrol" => {
        run(s, SetSubscriptions::new(node(w)?, [Subscription::new(w.address()?, w.parse()?)])).await?
    },
    "node.pending" => {
        let node = node(w)?;
        run(s, RequestPending::all(node.service()?)).await;
        run(s, RequestPending::new(node)).await?
    },
    "node.admit" => {
        let application: Application = m.recall(0)?;
        s.send(if w.flag()? { application.accept() } else { application.refuse() }).await.ok()?
    },
    "follow" => {
        let (name, is_on) = (w.text()?, w.flag()?);
        s.with(|cx| match (is_on, w.has("private")) {
            (true, true) => Notifications::follow_private(cx, &name),
            (true, false) => Notifications::follow(cx, &name),
            (false, _) => Notifications::unfollow(cx, &name),
        })
    },
}

/// A service, or `own`, and a name.
fn node(words: &mut Words) -> Option<Node> {
    Some(match words.text()?.as_str() {
        "own" => Node::own(words.text()?),
        service => Node::new(service.parse::<tercet::Address>().ok()?, words.text()?),
    })
}

fn item(words: &mut Words) -> Option<Item> {
    let item = Item::new(words.element()?);
    Some(words.text().into_iter().fold(item, Item::with_id))
}

fn config(words: &Words) -> Config {
    let mut config = build!(
        words,
        Config::new(),
        with_access(parse),
        with_persistent(flag),
        with_send_last(parse)
    );
    let option = |name| words.option(name).unwrap_or_default();
    if let Some(limit) = option("max_items").parse::<Limit>() {
        config = config.with_max_items(limit);
    }
    let mut other = option("value");
    match (other.text(), other.texts()) {
        (Some(name), Some(values)) => config.with_value(&name, values),
        _ => config,
    }
}
