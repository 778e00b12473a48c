use super::super::{Affiliate, Item, NS, NS_OWNER, Subscription};
use super::on_node;
use crate::ext::forms::{self, Form};
use crate::ext::paging::Summary;
use crate::stanza::{Address, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// What a service answers, where an empty result will not do. A `String` that comes first is the
/// node's name.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Reply {
    /// The node was created under this name.
    Created(String),
    /// The items were published under these ids.
    Published(Option<String>, Vec<String>),
    /// The items that were asked for, or a page of them.
    Items(Option<String>, Vec<Item>, Option<Summary>),
    /// The subscription that was made or ended.
    Subscription(Subscription),
    /// The options of this subscriber.
    Options(Option<String>, Option<Address>, Form),
    /// The options that a new subscription would have.
    DefaultOptions(Option<String>, Form),
    /// The subscriptions of whoever asked.
    OwnSubscriptions(Option<String>, Vec<Subscription>),
    /// The affiliations of whoever asked.
    OwnAffiliations(Option<String>, Vec<Affiliate>),
    /// The node's configuration.
    Config(Option<String>, Form),
    /// The configuration that a new node would have.
    DefaultConfig(Form),
    /// The node's subscriptions.
    Subscriptions(Option<String>, Vec<Subscription>),
    /// The node's affiliations.
    Affiliations(Option<String>, Vec<Affiliate>),
}

impl Payload for Reply {
    const NAME: &str = "pubsub";
    const NS: &str = NS;

    fn matches(element: ElementRef<'_>) -> bool {
        super::is_pubsub(element)
    }

    fn read(pubsub: ElementRef<'_>) -> Result<Self, PayloadError> {
        let verb = super::verb(pubsub)?;
        let node = super::node(verb);
        let form = || Form::read(verb.required_child("x", forms::NS)?);
        Ok(match (verb.ns(), verb.name()) {
            (NS, "create") => Self::Created(verb.required("node")?),
            (NS, "publish") => Self::Published(node, super::ids(verb, "item")),
            (NS, "items") => Self::Items(node, Item::read_all(verb), Summary::find(pubsub)?),
            (NS, "subscription") => Self::Subscription(Subscription::read(verb, None)?),
            (NS, "options") => Self::Options(node, verb.optional("jid")?, form()?),
            (NS, "default") => Self::DefaultOptions(node, form()?),
            (NS, "subscriptions") => Self::OwnSubscriptions(node, super::subscriptions(verb)?),
            (NS, "affiliations") => Self::OwnAffiliations(node, super::affiliations(verb)?),
            (_, "configure") => Self::Config(node, form()?),
            (NS_OWNER, "default") => Self::DefaultConfig(form()?),
            (NS_OWNER, "subscriptions") => Self::Subscriptions(node, super::subscriptions(verb)?),
            (NS_OWNER, "affiliations") => Self::Affiliations(node, super::affiliations(verb)?),
            _ => return Err(super::unknown(verb)),
        })
    }
}

impl From<Reply> for Element {
    fn from(reply: Reply) -> Self {
        use super::{write_affiliations, write_ids, write_subscriptions};

        let mut summary = None;
        let verb = match reply {
            Reply::Created(node) => on_node("create", NS, Some(node)),
            Reply::Published(node, ids) => {
                on_node("publish", NS, node).with_children(write_ids("item", NS, ids))
            }
            Reply::Items(node, items, page) => {
                summary = page;
                on_node("items", NS, node).with_children(items.into_iter().map(|it| it.write(NS)))
            }
            Reply::Subscription(subscription) => subscription.write(NS, None),
            Reply::Options(node, subscriber, form) => on_node("options", NS, node)
                .with_optional_attr("jid", subscriber)
                .with_child(form),
            Reply::DefaultOptions(node, form) => on_node("default", NS, node).with_child(form),
            Reply::OwnSubscriptions(node, list) => write_subscriptions(NS, node.as_deref(), list),
            Reply::OwnAffiliations(node, list) => write_affiliations(NS, node.as_deref(), list),
            Reply::Config(node, form) => on_node("configure", NS_OWNER, node).with_child(form),
            Reply::DefaultConfig(form) => Self::new("default", NS_OWNER).with_child(form),
            Reply::Subscriptions(node, list) => {
                write_subscriptions(NS_OWNER, node.as_deref(), list)
            }
            Reply::Affiliations(node, list) => write_affiliations(NS_OWNER, node.as_deref(), list),
        };
        Self::new("pubsub", verb.ns())
            .with_child(verb)
            .with_optional_child(summary)
    }
}
