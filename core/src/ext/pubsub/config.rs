use std::fmt;
use std::str::FromStr;

use crate::ext::forms::{Form, FormKind, Value};
use crate::stanza::PayloadError;

/// Some of a node's settings: what to create it with, to change, or to insist on in publishing.
///
/// ```
/// use tercet::ext::pubsub::{Access, Config, Limit};
///
/// let config = Config::new()
///     .with_access(Access::Open)
///     .with_max_items(Limit::Max)
///     .with_value("pubsub#title", "Tide tables");
/// assert_eq!(config.access()?, Some(Access::Open));
/// # Ok::<(), tercet::stanza::PayloadError>(())
/// ```
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Config(Form);

impl Config {
    /// The form type of a node's configuration.
    pub const FORM_TYPE: &str = "http://jabber.org/protocol/pubsub#node_config";
    /// The form type of a publication's options.
    pub const PUBLISH_FORM_TYPE: &str = "http://jabber.org/protocol/pubsub#publish-options";

    /// No settings.
    pub fn new() -> Self {
        Self(Form::new(FormKind::Submit))
    }

    /// Sets who may read and subscribe.
    pub fn with_access(self, access: Access) -> Self {
        self.with_value(ACCESS, access.name())
    }

    /// Sets whether items are stored.
    pub fn with_persistent(self, is_persistent: bool) -> Self {
        self.with_value(PERSISTS, if is_persistent { "true" } else { "false" })
    }

    /// Sets how many items are stored before the oldest is dropped.
    pub fn with_max_items(self, limit: impl Into<Limit>) -> Self {
        self.with_value(MAX_ITEMS, limit.into().to_string())
    }

    /// Sets when the last item is sent without being asked for.
    pub fn with_send_last(self, when: SendLast) -> Self {
        self.with_value(SEND_LAST, when.name())
    }

    /// Sets any field, such as `pubsub#title`.
    pub fn with_value(self, var: &str, value: impl Into<Value>) -> Self {
        Self(self.0.with_value(var, value))
    }

    /// Who may read and subscribe.
    pub fn access(&self) -> Result<Option<Access>, PayloadError> {
        self.0.parse(ACCESS)
    }

    /// Whether items are stored.
    pub fn is_persistent(&self) -> Option<bool> {
        self.0.flag(PERSISTS)
    }

    /// How many items are stored.
    pub fn max_items(&self) -> Result<Option<Limit>, PayloadError> {
        self.0.parse(MAX_ITEMS)
    }

    /// When the last item is sent without being asked for.
    pub fn send_last(&self) -> Result<Option<SendLast>, PayloadError> {
        self.0.parse(SEND_LAST)
    }

    /// Every setting. In one that was fetched, the fields have labels and choices.
    pub fn form(&self) -> &Form {
        &self.0
    }

    pub(super) fn to_submission(&self, form_type: &str) -> Form {
        self.0.to_submission().with_form_type(form_type)
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

impl From<Form> for Config {
    fn from(form: Form) -> Self {
        Self(form)
    }
}

impl From<Config> for Form {
    fn from(config: Config) -> Self {
        config.0
    }
}

keywords! {
    /// Who may read a node and subscribe to it.
    pub enum Access {
        /// Anyone.
        Open = "open",
        /// Those who are subscribed to the owner's presence.
        Presence = "presence",
        /// Those in some of the owner's roster groups.
        Roster = "roster",
        /// Those whom an owner approves.
        Authorize = "authorize",
        /// Only owners, publishers and members.
        Whitelist = "whitelist",
    }
}

keywords! {
    /// When a service sends a node's last item without being asked.
    pub enum SendLast {
        /// Never.
        Never = "never",
        /// To a new subscriber.
        OnSubscription = "on_sub",
        /// To a new subscriber, and to one who comes online.
        OnSubscriptionAndPresence = "on_sub_and_presence",
    }
}

/// How many items a node stores.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// This many.
    Count(usize),
    /// As many as the service allows.
    Max,
}

impl From<usize> for Limit {
    fn from(count: usize) -> Self {
        Self::Count(count)
    }
}

impl FromStr for Limit {
    type Err = PayloadError;

    fn from_str(text: &str) -> Result<Self, PayloadError> {
        match (text, text.parse()) {
            ("max", _) => Ok(Self::Max),
            (_, Ok(count)) => Ok(Self::Count(count)),
            _ => Err(PayloadError::new("it is neither a number nor \"max\"")),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => count.fmt(f),
            Self::Max => f.write_str("max"),
        }
    }
}

const ACCESS: &str = "pubsub#access_model";
const PERSISTS: &str = "pubsub#persist_items";
const MAX_ITEMS: &str = "pubsub#max_items";
const SEND_LAST: &str = "pubsub#send_last_published_item";
