use super::super::{Affiliate, Item, NS, NS_OWNER, Subscription};
use super::{companion, on_node};
use crate::ext::forms::Form;
use crate::ext::paging;
use crate::stanza::{Address, Iq, IqKind, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// What is asked of a service.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Request {
    node: Option<String>,
    action: Action,
}

/// What a [`Request`] asks for.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// Create the node, with this configuration or the default.
    Create(Option<Form>),
    /// Publish.
    #[non_exhaustive]
    Publish {
        /// One as a rule, and none on a node that only signals.
        items: Vec<Item>,
        /// What the node's configuration has to be.
        options: Option<Form>,
    },
    /// Remove items.
    #[non_exhaustive]
    Retract {
        /// Which.
        ids: Vec<String>,
        /// Whether subscribers are told, whatever the configuration says.
        notify: bool,
    },
    /// Give items.
    #[non_exhaustive]
    Items {
        /// Only these, if there are any.
        ids: Vec<String>,
        /// Only this many of the latest.
        max: Option<usize>,
        /// The id of the subscription whose filter applies.
        subscription: Option<String>,
        /// Only this page.
        page: Option<paging::Request>,
    },
    /// Subscribe.
    #[non_exhaustive]
    Subscribe {
        /// Where notifications are to go.
        subscriber: Address,
        /// The subscription's options.
        options: Option<Form>,
    },
    /// Unsubscribe.
    #[non_exhaustive]
    Unsubscribe {
        /// Where notifications went.
        subscriber: Address,
        /// The subscription's id.
        id: Option<String>,
    },
    /// Give a subscription's options or, with a form, set them.
    #[non_exhaustive]
    Options {
        /// Where notifications go.
        subscriber: Address,
        /// The subscription's id.
        id: Option<String>,
        /// The new options.
        form: Option<Form>,
    },
    /// Give the options that a new subscription would have.
    DefaultOptions,
    /// Give the sender's subscriptions.
    OwnSubscriptions,
    /// Give the sender's affiliations.
    OwnAffiliations,
    /// Give the node's configuration or, with a form, change it.
    Configure(Option<Form>),
    /// Give the configuration that a new node would have.
    DefaultConfig,
    /// Delete the node, perhaps with the URI of its successor.
    Delete(Option<String>),
    /// Remove every item.
    Purge,
    /// Give the node's subscriptions or, if there are any here, change those.
    Subscriptions(Vec<Subscription>),
    /// Give the node's affiliations or, if there are any here, change those.
    Affiliations(Vec<Affiliate>),
}

impl Request {
    pub(crate) fn new(node: Option<String>, action: Action) -> Self {
        Self { node, action }
    }

    /// The node's name. Most actions need one.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// What is asked for.
    pub fn action(&self) -> &Action {
        &self.action
    }

    /// The node's name and the action.
    pub fn into_parts(self) -> (Option<String>, Action) {
        (self.node, self.action)
    }

    /// The type of iq that has to carry this.
    pub fn kind(&self) -> IqKind {
        let changes = match &self.action {
            Action::Create(_) | Action::Delete(_) | Action::Purge => true,
            Action::Publish { .. } | Action::Retract { .. } => true,
            Action::Subscribe { .. } | Action::Unsubscribe { .. } => true,
            Action::Options { form, .. } | Action::Configure(form) => form.is_some(),
            Action::Subscriptions(changes) => !changes.is_empty(),
            Action::Affiliations(changes) => !changes.is_empty(),
            Action::Items { .. } | Action::DefaultOptions | Action::DefaultConfig => false,
            Action::OwnSubscriptions | Action::OwnAffiliations => false,
        };
        if changes { IqKind::Set } else { IqKind::Get }
    }
}

impl Payload for Request {
    const NAME: &str = "pubsub";
    const NS: &str = NS;

    fn matches(element: ElementRef<'_>) -> bool {
        super::is_pubsub(element)
    }

    fn read(pubsub: ElementRef<'_>) -> Result<Self, PayloadError> {
        let verb = super::verb(pubsub)?;
        let subid = || verb.attr("subid").map(Into::into);
        let action = match (verb.ns(), verb.name()) {
            (NS, "create") => Action::Create(companion(pubsub, "configure")?),
            (NS, "publish") if verb.children().any(|item| item.children().count() > 1) => {
                return Err(PayloadError::new("<item/> has more than one payload"));
            }
            (NS, "publish") => Action::Publish {
                items: Item::read_all(verb),
                options: companion(pubsub, "publish-options")?,
            },
            (NS, "retract") => Action::Retract {
                ids: super::ids(verb, "item"),
                notify: verb.flag("notify"),
            },
            (NS, "items") => Action::Items {
                ids: super::ids(verb, "item"),
                max: verb.optional("max_items")?,
                subscription: subid(),
                page: paging::Request::find(pubsub)?,
            },
            (NS, "subscribe") => Action::Subscribe {
                subscriber: verb.required("jid")?,
                options: companion(pubsub, "options")?,
            },
            (NS, "unsubscribe") => Action::Unsubscribe {
                subscriber: verb.required("jid")?,
                id: subid(),
            },
            (NS, "options") => Action::Options {
                subscriber: verb.required("jid")?,
                id: subid(),
                form: Form::find(verb)?,
            },
            (NS, "default") => Action::DefaultOptions,
            (NS, "subscriptions") => Action::OwnSubscriptions,
            (NS, "affiliations") => Action::OwnAffiliations,
            (NS_OWNER, "configure") => Action::Configure(Form::find(verb)?),
            (NS_OWNER, "default") => Action::DefaultConfig,
            (NS_OWNER, "delete") => Action::Delete(super::redirect(verb)),
            (NS_OWNER, "purge") => Action::Purge,
            (NS_OWNER, "subscriptions") => Action::Subscriptions(super::subscriptions(verb)?),
            (NS_OWNER, "affiliations") => Action::Affiliations(super::affiliations(verb)?),
            _ => return Err(super::unknown(verb)),
        };
        Ok(Self::new(super::node(verb), action))
    }
}

impl From<Request> for Element {
    fn from(Request { node, action }: Request) -> Self {
        let node = node.as_deref();
        let user = |name| on_node(name, NS, node);
        let owner = |name| on_node(name, NS_OWNER, node);
        let subscription = |name, subscriber: Address, id: Option<String>| {
            let element = user(name).with_attr("jid", subscriber);
            element.with_optional_attr("subid", id)
        };
        let mut companion = None;
        let verb = match action {
            Action::Create(config) => {
                companion = config.map(|form| Self::new("configure", NS).with_child(form));
                user("create")
            }
            Action::Publish { items, options } => {
                companion = options.map(|form| Self::new("publish-options", NS).with_child(form));
                user("publish").with_children(items.into_iter().map(|item| item.write(NS)))
            }
            Action::Retract { ids, notify } => user("retract")
                .with_optional_attr("notify", notify.then_some("true"))
                .with_children(super::write_ids("item", NS, ids)),
            Action::Items {
                ids,
                max,
                subscription,
                page,
            } => {
                companion = page.map(Self::from);
                user("items")
                    .with_optional_attr("max_items", max.map(|max| max.to_string()))
                    .with_optional_attr("subid", subscription)
                    .with_children(super::write_ids("item", NS, ids))
            }
            Action::Subscribe {
                subscriber,
                options,
            } => {
                let wrapper = || subscription("options", subscriber.clone(), None);
                companion = options.map(|form| wrapper().with_child(form));
                subscription("subscribe", subscriber, None)
            }
            Action::Unsubscribe { subscriber, id } => subscription("unsubscribe", subscriber, id),
            Action::Options {
                subscriber,
                id,
                form,
            } => subscription("options", subscriber, id).with_optional_child(form),
            Action::DefaultOptions => user("default"),
            Action::OwnSubscriptions => user("subscriptions"),
            Action::OwnAffiliations => user("affiliations"),
            Action::Configure(form) => owner("configure").with_optional_child(form),
            Action::DefaultConfig => owner("default"),
            Action::Delete(redirect) => super::write_delete(NS_OWNER, node, redirect),
            Action::Purge => owner("purge"),
            Action::Subscriptions(list) => super::write_subscriptions(NS_OWNER, node, list),
            Action::Affiliations(list) => super::write_affiliations(NS_OWNER, node, list),
        };
        Self::new("pubsub", verb.ns())
            .with_child(verb)
            .with_optional_child(companion)
    }
}

impl From<Request> for Iq {
    fn from(request: Request) -> Self {
        match request.kind() {
            IqKind::Set => Self::new_set(request),
            _ => Self::new_get(request),
        }
    }
}
