//! When a conversation should notify the user (XEP-0492).
//!
//! A room's settings are in its [bookmark](super::bookmarks::Bookmark::notify). No XEP gives those
//! of a one-to-one chat a place on the server, so the application keeps them.
//!
//! ```
//! use tercet::ext::disco::Identity;
//! use tercet::ext::notify::{Level, Settings};
//!
//! let (phone, desk) = (Identity::new("client", "phone"), Identity::new("client", "pc"));
//! let settings = Settings::new().with_level(Level::Always).with_level_for(&phone, Level::Never);
//! assert_eq!(settings.level(&phone), Some(Level::Never));
//! assert_eq!(settings.level(&desk), Some(Level::Always));
//! ```

use crate::dispatch::Context;
use crate::ext::disco::{Discovery, Identity};
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "urn:xmpp:notification-settings:1";
/// That of the XEP's first version, which slixmpp still writes. We only read it.
const NS_LEGACY: &str = "urn:xmpp:notification-settings:0";

keywords! {
    /// Which messages notify the user.
    pub enum Level {
        /// Every message.
        Always = "always",
        /// Those that mention the user, or reply to them.
        OnMention = "on-mention",
        /// None.
        Never = "never",
    }
}

impl Level {
    /// What holds for a conversation that has no setting.
    #[cfg(feature = "timeline")]
    pub(crate) fn usual(is_public_room: bool) -> Self {
        match is_public_room {
            true => Self::OnMention,
            false => Self::Always,
        }
    }
}

/// A conversation's level for each kind of device. A change keeps the finer settings that other
/// applications have added.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Settings {
    rules: Vec<Rule>,
}

#[derive(Clone, Debug, Eq, PartialEq)]
struct Rule {
    level: Level,
    scope: Scope,
    /// What `<advanced/>` holds.
    advanced: Vec<Element>,
}

/// The devices that a rule is for. The default is all.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
struct Scope {
    category: Option<String>,
    kind: Option<String>,
}

impl Settings {
    /// With no level for any device.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the level of the devices that have none of their own.
    pub fn with_level(mut self, level: Level) -> Self {
        self.set(Scope::default(), level);
        self
    }

    /// Sets the level of devices with this identity. If there is none for the others yet, it
    /// becomes theirs too, as the XEP asks.
    pub fn with_level_for(mut self, identity: &Identity, level: Level) -> Self {
        let scope = Scope {
            category: Some(identity.category().into()),
            kind: Some(identity.kind().into()),
        };
        self.set(scope, level);
        match self.rules.iter().any(|it| it.scope == Scope::default()) {
            true => self,
            false => self.with_level(level),
        }
    }

    /// The level of a device with this identity. Without one, `OnMention` holds in a public
    /// room, and `Always` elsewhere.
    pub fn level(&self, identity: &Identity) -> Option<Level> {
        self.rule(identity).map(|rule| rule.level)
    }

    /// The level of this client, by the identity that it shows in service discovery.
    #[cfg(feature = "timeline")]
    pub(crate) fn own_level(&self, cx: &Context) -> Option<Level> {
        self.level(&own_identity(cx))
    }

    /// Changes the rule that is in force for `identity`, so that the change has an effect there.
    pub(super) fn with_effective_level(mut self, identity: &Identity, level: Level) -> Self {
        let scope = self.rule(identity).map(|rule| rule.scope.clone());
        self.set(scope.unwrap_or_default(), level);
        self
    }

    /// The settings among a bookmark's `extensions`, in the current version if they have both.
    pub(super) fn among(extensions: &[Element]) -> Self {
        let find = |ns| extensions.iter().find(|it| it.is(Self::NAME, ns));
        let found = find(NS).or_else(|| find(NS_LEGACY));
        let read = found.and_then(|it| Self::read(it.view()).ok());
        read.unwrap_or_default()
    }

    fn rule(&self, identity: &Identity) -> Option<&Rule> {
        let (category, kind) = (Some(identity.category()), Some(identity.kind()));
        let find = |wanted| {
            let mut rules = self.rules.iter();
            rules.find(|it| (it.scope.category.as_deref(), it.scope.kind.as_deref()) == wanted)
        };
        let scopes = [(category, kind), (category, None), (None, None)];
        scopes.into_iter().find_map(find)
    }

    fn set(&mut self, scope: Scope, level: Level) {
        let old = self.rules.extract_if(.., |it| it.scope == scope);
        let advanced = old.flat_map(|it| it.advanced).collect();
        self.rules.push(Rule {
            level,
            scope,
            advanced,
        });
        // The schema has them in this order.
        self.rules.sort_by_key(|it| it.level as u8);
    }
}

impl Payload for Settings {
    const NAME: &str = "notify";
    const NS: &str = NS;

    fn matches(element: ElementRef<'_>) -> bool {
        element.is(Self::NAME, NS) || element.is(Self::NAME, NS_LEGACY)
    }

    fn read(notify: ElementRef<'_>) -> Result<Self, PayloadError> {
        let (ns, is_legacy) = (notify.ns(), notify.ns() == NS_LEGACY);
        let read = |rule: ElementRef<'_>| {
            let (category, kind) = match (is_legacy, rule.attr("client-type")) {
                (true, kind) => (kind.map(|_| "client"), kind),
                (false, _) => (rule.attr("identity-category"), rule.attr("identity-type")),
            };
            let advanced = rule.children_named("advanced", ns);
            let advanced = advanced.flat_map(ElementRef::children);
            Some(Rule {
                level: Level::from_name(rule.name()).filter(|_| rule.ns() == ns)?,
                scope: Scope {
                    category: category.map(Into::into),
                    kind: kind.map(Into::into),
                },
                advanced: advanced.map(Element::from).collect(),
            })
        };
        let rules = notify.children().filter_map(read).collect();
        Ok(Self { rules })
    }
}

impl From<Settings> for Element {
    fn from(settings: Settings) -> Self {
        let write = |rule: Rule| {
            let advanced = Some(rule.advanced).filter(|it| !it.is_empty());
            Self::new(rule.level.name(), NS)
                .with_optional_attr("identity-category", rule.scope.category)
                .with_optional_attr("identity-type", rule.scope.kind)
                .with_optional_child(advanced.map(|it| Self::new("advanced", NS).with_children(it)))
        };
        Self::new(Settings::NAME, NS).with_children(settings.rules.into_iter().map(write))
    }
}

pub(super) fn own_identity(cx: &Context) -> Identity {
    let info = cx.extension::<Discovery>().map(|it| it.own_info(cx));
    let first = info.and_then(|it| it.identities().first().cloned());
    first.unwrap_or_else(|| Identity::new("client", "pc"))
}
