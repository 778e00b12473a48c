use super::wire::{Action, Reply};
use super::{Affiliate, Config, Node, Subscription, ask, expect};
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, PayloadError};

/// Creates a node, and gives it under the name that the service settled on.
#[derive(Clone, Debug)]
pub struct Create {
    service: Option<Address>,
    name: Option<String>,
    config: Option<Config>,
}

impl Create {
    /// Creates `node`.
    pub fn new(node: impl Into<Node>) -> Self {
        let Node { service, name } = node.into();
        Self {
            service,
            name: Some(name),
            config: None,
        }
    }

    /// Creates a node whose name `service` chooses.
    pub fn instant(service: impl Into<Address>) -> Self {
        Self {
            service: Some(service.into()),
            name: None,
            config: None,
        }
    }

    /// Gives it these settings in place of the defaults.
    pub fn with_config(mut self, config: Config) -> Self {
        self.config = Some(config);
        self
    }
}

impl Operation for Create {
    type Output = Node;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Node, Error> {
        let action = Action::Create(self.config.map(|it| it.to_submission(Config::FORM_TYPE)));
        let reply = ask(session, self.service.clone(), self.name.clone(), action).await?;
        let name = match reply.get() {
            Ok(Some(Reply::Created(name))) => Some(name),
            _ => self.name,
        };
        Ok(Node {
            service: self.service,
            name: name.ok_or_else(|| PayloadError::new("the new node has no name"))?,
        })
    }
}

/// Fetches a node's configuration.
#[derive(Clone, Debug)]
pub struct FetchConfig(Option<Address>, Option<String>);

impl FetchConfig {
    /// Fetches that of `node`.
    pub fn new(node: impl Into<Node>) -> Self {
        let Node { service, name } = node.into();
        Self(service, Some(name))
    }

    /// Fetches the one that a new node at `service` would have.
    pub fn default_at(service: impl Into<Address>) -> Self {
        Self(Some(service.into()), None)
    }
}

impl Operation for FetchConfig {
    type Output = Config;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Config, Error> {
        let action = match self.1 {
            Some(_) => Action::Configure(None),
            None => Action::DefaultConfig,
        };
        let reply = ask(session, self.0, self.1, action).await?;
        expect(&reply, |reply| match reply {
            Reply::Config(_, form) | Reply::DefaultConfig(form) => Some(form.into()),
            _ => None,
        })
    }
}

/// Changes some of a node's settings.
#[derive(Clone, Debug)]
pub struct Configure(Node, Config);

impl Configure {
    /// Submits the settings that `config` has, and no others.
    pub fn new(node: impl Into<Node>, config: Config) -> Self {
        Self(node.into(), config)
    }
}

impl Operation for Configure {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let action = Action::Configure(Some(self.1.to_submission(Config::FORM_TYPE)));
        self.0.ask(session, action).await.map(drop)
    }
}

/// Removes every item of a node.
#[derive(Clone, Debug)]
pub struct Purge(Node);

impl Purge {
    /// Empties `node`.
    pub fn new(node: impl Into<Node>) -> Self {
        Self(node.into())
    }
}

impl Operation for Purge {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        self.0.ask(session, Action::Purge).await.map(drop)
    }
}

/// Deletes a node, with its items and subscriptions.
#[derive(Clone, Debug)]
pub struct Delete(Node, Option<String>);

impl Delete {
    /// Deletes `node`.
    pub fn new(node: impl Into<Node>) -> Self {
        Self(node.into(), None)
    }

    /// Points subscribers to a successor, such as `xmpp:pubsub.example.org?;node=news`.
    pub fn with_redirect(mut self, uri: impl Into<String>) -> Self {
        self.1 = Some(uri.into());
        self
    }
}

impl Operation for Delete {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        self.0.ask(session, Action::Delete(self.1)).await.map(drop)
    }
}

/// Lists affiliations.
#[derive(Clone, Debug)]
pub struct FetchAffiliations(Option<Address>, Option<String>);

impl FetchAffiliations {
    /// Lists everyone's with a node that we own.
    pub fn of_node(node: impl Into<Node>) -> Self {
        let Node { service, name } = node.into();
        Self(service, Some(name))
    }

    /// Lists ours with every node at `service`.
    pub fn own(service: impl Into<Address>) -> Self {
        Self(Some(service.into()), None)
    }
}

impl Operation for FetchAffiliations {
    type Output = Vec<Affiliate>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Affiliate>, Error> {
        let action = match self.1 {
            Some(_) => Action::Affiliations(Vec::new()),
            None => Action::OwnAffiliations,
        };
        let reply = ask(session, self.0, self.1, action).await?;
        expect(&reply, |reply| match reply {
            Reply::Affiliations(_, list) | Reply::OwnAffiliations(_, list) => Some(list),
            _ => None,
        })
    }
}

/// Changes what others may do on a node that we own.
#[derive(Clone, Debug)]
pub struct SetAffiliations(Node, Vec<Affiliate>);

impl SetAffiliations {
    /// Makes these changes, and leaves the other affiliations as they are.
    pub fn new(node: impl Into<Node>, changes: impl IntoIterator<Item = Affiliate>) -> Self {
        Self(node.into(), changes.into_iter().collect())
    }
}

impl Operation for SetAffiliations {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let action = Action::Affiliations(self.1);
        self.0.ask(session, action).await.map(drop)
    }
}

/// Subscribes others to a node that we own, or unsubscribes them.
#[derive(Clone, Debug)]
pub struct SetSubscriptions(Node, Vec<Subscription>);

impl SetSubscriptions {
    /// Makes these changes, and leaves the other subscriptions as they are.
    pub fn new(node: impl Into<Node>, changes: impl IntoIterator<Item = Subscription>) -> Self {
        Self(node.into(), changes.into_iter().collect())
    }
}

impl Operation for SetSubscriptions {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let action = Action::Subscriptions(self.1);
        self.0.ask(session, action).await.map(drop)
    }
}
