use std::time::SystemTime;

use crate::ext::date::Timestamp;
use crate::stanza::{Address, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// Whether someone is notified of what happens on a node.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Subscription {
    node: Option<String>,
    subscriber: Address,
    state: State,
    id: Option<String>,
    expiry: Option<SystemTime>,
    needs_options: bool,
}

impl Subscription {
    /// Says that `subscriber` is in `state`.
    pub fn new(subscriber: impl Into<Address>, state: State) -> Self {
        Self {
            node: None,
            subscriber: subscriber.into(),
            state,
            id: None,
            expiry: None,
            needs_options: false,
        }
    }

    /// Names the node.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// Sets the id.
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Sets when it ends.
    pub fn with_expiry(mut self, expiry: SystemTime) -> Self {
        self.expiry = Some(expiry);
        self
    }

    /// The node's name.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// Where notifications go.
    pub fn subscriber(&self) -> &Address {
        &self.subscriber
    }

    /// How far it has come.
    pub fn state(&self) -> State {
        self.state
    }

    /// What tells it from the subscriber's other subscriptions to the node.
    pub fn id(&self) -> Option<&str> {
        self.id.as_deref()
    }

    /// When it ends.
    pub fn expiry(&self) -> Option<SystemTime> {
        self.expiry
    }

    /// Whether the service sends nothing until [`SetOptions`](super::SetOptions) is run.
    pub fn needs_options(&self) -> bool {
        self.needs_options
    }

    /// `node` is that of the enclosing list.
    pub(super) fn read(element: ElementRef<'_>, node: Option<&str>) -> Result<Self, PayloadError> {
        let options = element.child("subscribe-options", element.ns());
        Ok(Self {
            node: element.attr("node").or(node).map(Into::into),
            subscriber: element.required("jid")?,
            state: element.optional("subscription")?.unwrap_or(State::None),
            id: element.attr("subid").map(Into::into),
            expiry: element.optional::<Timestamp>("expiry")?.map(Into::into),
            needs_options: options.is_some_and(|it| it.child("required", it.ns()).is_some()),
        })
    }

    pub(super) fn write(self, ns: &str, node: Option<&str>) -> Element {
        let expiry = self.expiry.map(|time| Timestamp::from(time).to_string());
        let options =
            || Element::new("subscribe-options", ns).with_child(Element::new("required", ns));
        Element::new("subscription", ns)
            .with_optional_attr("node", self.node.filter(|own| Some(own.as_str()) != node))
            .with_attr("jid", self.subscriber)
            .with_attr("subscription", self.state.name())
            .with_optional_attr("subid", self.id)
            .with_optional_attr("expiry", expiry)
            .with_optional_child(self.needs_options.then(options))
    }
}

keywords! {
    /// How far a subscription has come.
    pub enum State {
        /// There is none.
        None = "none",
        /// It waits for an owner's approval.
        Pending = "pending",
        /// It has no options yet.
        Unconfigured = "unconfigured",
        /// Notifications are sent.
        Subscribed = "subscribed",
    }
}

/// Someone who has an [`Affiliation`] with a node.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Affiliate {
    node: Option<String>,
    entity: Option<Address>,
    affiliation: Affiliation,
}

impl Affiliate {
    /// Says that `entity` has `affiliation`, as in a node's list.
    pub fn new(entity: impl Into<Address>, affiliation: Affiliation) -> Self {
        Self {
            node: None,
            entity: Some(entity.into()),
            affiliation,
        }
    }

    /// Says that whoever asked has `affiliation` on `node`, as in an entity's list.
    pub fn on_node(node: impl Into<String>, affiliation: Affiliation) -> Self {
        Self {
            node: Some(node.into()),
            entity: None,
            affiliation,
        }
    }

    /// The node's name.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// Who it is. Our own affiliations name nobody.
    pub fn entity(&self) -> Option<&Address> {
        self.entity.as_ref()
    }

    /// What they may do.
    pub fn affiliation(&self) -> Affiliation {
        self.affiliation
    }

    /// `node` is that of the enclosing list.
    pub(super) fn read(element: ElementRef<'_>, node: Option<&str>) -> Result<Self, PayloadError> {
        Ok(Self {
            node: element.attr("node").or(node).map(Into::into),
            entity: element.optional("jid")?,
            affiliation: element.required("affiliation")?,
        })
    }

    pub(super) fn write(self, ns: &str, node: Option<&str>) -> Element {
        let is_implied = self.entity.is_some() && self.node.as_deref() == node;
        Element::new("affiliation", ns)
            .with_optional_attr("node", self.node.filter(|_| !is_implied))
            .with_optional_attr("jid", self.entity)
            .with_attr("affiliation", self.affiliation.name())
    }
}

keywords! {
    /// What someone may do on a node.
    pub enum Affiliation {
        /// May do everything.
        Owner = "owner",
        /// May publish and read.
        Publisher = "publisher",
        /// May publish but not read.
        PublishOnly = "publish-only",
        /// Is on the whitelist.
        Member = "member",
        /// May do what the access model lets anyone do.
        None = "none",
        /// May do nothing.
        Outcast = "outcast",
    }
}
