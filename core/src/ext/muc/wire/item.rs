use crate::ext::muc::{Affiliation, Role};
use crate::ext::text::{text_element, text_of};
use crate::stanza::{Address, Read};
use crate::xml::{Element, ElementRef};

/// Someone's standing in a room: an entry of a list, or a change to one.
///
/// A part that cannot be read is absent, so that one odd entry does not spoil a list.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Item {
    affiliation: Option<Affiliation>,
    role: Option<Role>,
    address: Option<Address>,
    nickname: Option<String>,
    actor_nickname: Option<String>,
    actor_address: Option<Address>,
    reason: Option<String>,
}

impl Item {
    /// An item that says nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the affiliation.
    pub fn with_affiliation(mut self, affiliation: Affiliation) -> Self {
        self.affiliation = Some(affiliation);
        self
    }

    /// Sets the role.
    pub fn with_role(mut self, role: Role) -> Self {
        self.role = Some(role);
        self
    }

    /// Sets the real address.
    pub fn with_address(mut self, address: impl Into<Address>) -> Self {
        self.address = Some(address.into());
        self
    }

    /// Sets the nickname.
    pub fn with_nickname(mut self, nickname: impl Into<String>) -> Self {
        self.nickname = Some(nickname.into());
        self
    }

    /// Names who made the change.
    pub fn with_actor_nickname(mut self, nickname: impl Into<String>) -> Self {
        self.actor_nickname = Some(nickname.into());
        self
    }

    /// Says why the change was made.
    pub fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.reason = Some(reason.into());
        self
    }

    /// The affiliation.
    pub fn affiliation(&self) -> Option<Affiliation> {
        self.affiliation
    }

    /// The role.
    pub fn role(&self) -> Option<Role> {
        self.role
    }

    /// The real address.
    pub fn address(&self) -> Option<&Address> {
        self.address.as_ref()
    }

    /// The nickname.
    pub fn nickname(&self) -> Option<&str> {
        self.nickname.as_deref()
    }

    /// The nickname of who made the change.
    pub fn actor_nickname(&self) -> Option<&str> {
        self.actor_nickname.as_deref()
    }

    /// The real address of who made the change.
    pub fn actor_address(&self) -> Option<&Address> {
        self.actor_address.as_ref()
    }

    /// Why the change was made.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    pub(super) fn read(item: ElementRef<'_>) -> Self {
        let actor = item.child("actor", item.ns());
        Self {
            affiliation: item.attr("affiliation").and_then(Affiliation::from_name),
            role: item.attr("role").and_then(Role::from_name),
            address: item.optional("jid").unwrap_or_default(),
            nickname: item.attr("nick").map(Into::into),
            actor_nickname: actor.and_then(|actor| actor.attr("nick")).map(Into::into),
            actor_address: actor.and_then(|actor| actor.optional("jid").ok()?),
            reason: text_of(item, "reason"),
        }
    }

    pub(super) fn write(self, ns: &str) -> Element {
        let has_actor = self.actor_nickname.is_some() || self.actor_address.is_some();
        let actor = has_actor.then(|| {
            Element::new("actor", ns)
                .with_optional_attr("jid", self.actor_address)
                .with_optional_attr("nick", self.actor_nickname)
        });
        Element::new("item", ns)
            .with_optional_attr("affiliation", self.affiliation.map(Affiliation::name))
            .with_optional_attr("jid", self.address)
            .with_optional_attr("nick", self.nickname)
            .with_optional_attr("role", self.role.map(Role::name))
            .with_optional_child(actor)
            .with_optional_child(text_element("reason", ns, self.reason))
    }
}
