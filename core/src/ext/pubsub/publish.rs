use std::sync::Arc;
use std::time::Duration;

use super::wire::{Action, Reply};
use super::{Access, Cause, Config, Configure, Create, Item, NS, Node};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::disco::{Info, Lookup};
use crate::stanza::{Address, Condition};

/// Publishes an item.
#[derive(Clone, Debug)]
pub struct Publish {
    node: Node,
    item: Option<Item>,
    options: Option<Config>,
    is_private: bool,
    may_reconfigure: bool,
}

impl Publish {
    /// Publishes `item`. An account, and many services, create the node if there is none.
    pub fn new(node: impl Into<Node>, item: Item) -> Self {
        Self {
            item: Some(item),
            ..Self::signal(node)
        }
    }

    /// Stores `item` at our own account, on a node that others cannot read.
    ///
    /// No option can weaken that. If the server cannot promise it, the item is not sent, and the
    /// result is [`Error::Unsupported`].
    ///
    /// Use a node that was never public: ejabberd goes on notifying whoever subscribed then.
    pub fn private(node: impl Into<String>, item: Item) -> Self {
        Self {
            is_private: true,
            ..Self::new(Node::own(node), item)
        }
    }

    /// Notifies the subscribers of a node that takes no items.
    pub fn signal(node: impl Into<Node>) -> Self {
        Self {
            node: node.into(),
            item: None,
            options: None,
            is_private: false,
            may_reconfigure: true,
        }
    }

    /// Publishes only to a node with these settings.
    ///
    /// A node that has others is reconfigured, and the publication is tried once more. A service
    /// that would ignore them gives [`Error::Unsupported`], and is not sent the item. One that
    /// does not take some setting as an option has the node configured first.
    pub fn with_options(mut self, options: Config) -> Self {
        self.options = Some(options);
        self
    }

    /// With `false`, a node that has other settings is left alone, and the result is a refusal
    /// with [`Cause::PreconditionNotMet`].
    pub fn with_reconfiguration(mut self, is_allowed: bool) -> Self {
        self.may_reconfigure = is_allowed;
        self
    }

    /// An account creates its nodes as needed, but ejabberd gives up with `item-not-found` when
    /// anyone else's node is being created at the same moment.
    async fn send(&self, session: &mut Session) -> Result<Published, Error> {
        let is_own = session.with(|cx| cx.is_own_account(self.node.service.as_ref()));
        for _ in 0..if is_own { CREATION_RETRIES } else { 0 } {
            match self.send_once(session).await {
                Err(error) if error.condition() == Some(Condition::ItemNotFound) => {}
                result => return result,
            }
            let pause = session.with(|cx| 50 + cx.rng().below(200));
            session.sleep(Duration::from_millis(pause)).await;
        }
        self.send_once(session).await
    }

    /// Publishes to a node that has just been given the settings. Who may read the item is still
    /// checked, in case another device has changed the node since.
    async fn send_configured(mut self, session: &mut Session) -> Result<Published, Error> {
        let access = self.options.and_then(|it| it.access().ok().flatten());
        self.options = access.map(|access| Config::new().with_access(access));
        self.send(session).await
    }

    async fn send_once(&self, session: &mut Session) -> Result<Published, Error> {
        let options = self.options.as_ref();
        let action = Action::Publish {
            items: self.item.iter().cloned().collect(),
            options: options.map(|it| it.to_submission(Config::PUBLISH_FORM_TYPE)),
        };
        // The item is published whatever else the result holds.
        let given = match self.node.ask(session, action).await?.get() {
            Ok(Some(Reply::Published(_, ids))) => ids.into_iter().next(),
            _ => None,
        };
        let id = given.or_else(|| Some(self.item.as_ref()?.id()?.into()));
        Ok(Published { id })
    }
}

impl Operation for Publish {
    type Output = Published;
    type Error = Error;

    async fn run(mut self, session: &mut Session) -> Result<Published, Error> {
        if self.is_private {
            let options = self.options.unwrap_or_default();
            self.options = Some(options.with_persistent(true).with_access(Access::Whitelist));
        }
        let Some(options) = self.options.clone() else {
            return self.send(session).await;
        };
        let support = session.run(FetchSupport(self.node.service.clone())).await?;
        if !support.has("publish-options") {
            return Err(Error::Unsupported(Config::PUBLISH_FORM_TYPE));
        }
        match self.send(session).await {
            Err(error)
                if self.may_reconfigure && Cause::of(&error) == Some(Cause::PreconditionNotMet) =>
            {
                session.run(Configure::new(&self.node, options)).await?;
                match self.send(session).await {
                    Err(error) if refuses_options(&error) => self.send_configured(session).await,
                    result => result,
                }
            }
            Err(error) if self.may_reconfigure && refuses_options(&error) => {
                let created = session.run(Create::new(&self.node).with_config(options.clone()));
                match created.await {
                    Err(it) if it.condition() == Some(Condition::Conflict) => {
                        session.run(Configure::new(&self.node, options)).await?;
                    }
                    Err(Error::Refused(_)) => return Err(error),
                    other => drop(other?),
                }
                self.send_configured(session).await
            }
            result => result,
        }
    }
}

/// ejabberd 23.01 knows only a few settings as options, and calls any other a lack of resources.
fn refuses_options(error: &Error) -> bool {
    error.condition() == Some(Condition::ResourceConstraint) && Cause::of(error).is_none()
}

/// What came of a [`Publish`].
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Published {
    id: Option<String>,
}

impl Published {
    /// The item's id, if we or the service gave it one.
    pub fn id(&self) -> Option<&str> {
        self.id.as_deref()
    }
}

/// Removes an item, and has subscribers told.
#[derive(Clone, Debug)]
pub struct Retract {
    node: Node,
    id: String,
    notify: bool,
}

impl Retract {
    /// Removes the item with this id.
    pub fn new(node: impl Into<Node>, id: impl Into<String>) -> Self {
        Self {
            node: node.into(),
            id: id.into(),
            notify: true,
        }
    }

    /// With `false`, the node's configuration decides whether subscribers are told.
    pub fn with_notification(mut self, notify: bool) -> Self {
        self.notify = notify;
        self
    }
}

impl Operation for Retract {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let (ids, notify) = (vec![self.id], self.notify);
        let action = Action::Retract { ids, notify };
        self.node.ask(session, action).await.map(drop)
    }
}

/// Finds out what a service can do.
#[derive(Clone, Debug)]
pub struct FetchSupport(Option<Address>);

impl FetchSupport {
    /// Asks `service`.
    pub fn new(service: impl Into<Address>) -> Self {
        Self(Some(service.into()))
    }

    /// Asks our own account. Its server's domain is another entity, with other features.
    pub fn account() -> Self {
        Self(None)
    }
}

impl Operation for FetchSupport {
    type Output = Support;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Support, Error> {
        let lookup = self.0.map_or_else(Lookup::account, Lookup::new);
        session.run(lookup).await.map(Support)
    }
}

/// What a service can do.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Support(Arc<Info>);

impl Support {
    /// Whether it is an account with personal eventing.
    pub fn is_personal(&self) -> bool {
        self.0.is("pubsub", "pep")
    }

    /// Whether it has a feature of XEP-0060, such as `publish-options` or `config-node-max`.
    pub fn has(&self, feature: &str) -> bool {
        self.0.supports(&format!("{NS}#{feature}"))
    }
}

const CREATION_RETRIES: usize = 3;
