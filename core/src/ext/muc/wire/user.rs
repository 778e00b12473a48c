use super::{Destruction, Item, password};
use crate::Secret;
use crate::ext::muc::NS_USER;
use crate::ext::text::{text_element, text_of};
use crate::stanza::{Address, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The `<x/>` in which a room speaks of its occupants, and through which invitations pass.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct User {
    items: Vec<Item>,
    statuses: Vec<Status>,
    invitations: Vec<Mediation>,
    decline: Option<Mediation>,
    destruction: Option<Destruction>,
    password: Option<Secret>,
}

impl User {
    /// An empty one, which marks a private message.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a status code.
    pub fn with_status(mut self, status: Status) -> Self {
        self.statuses.push(status);
        self
    }

    /// Adds an invitation.
    pub fn with_invitation(mut self, invitation: Mediation) -> Self {
        self.invitations.push(invitation);
        self
    }

    /// Declines an invitation.
    pub fn with_decline(mut self, decline: Mediation) -> Self {
        self.decline = Some(decline);
        self
    }

    /// Gives the guest the room's password.
    pub fn with_password(mut self, password: impl Into<Secret>) -> Self {
        self.password = Some(password.into());
        self
    }

    /// The items. An occupant has one for each of its devices.
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// The status codes.
    pub fn statuses(&self) -> &[Status] {
        &self.statuses
    }

    /// Whether `status` is among them.
    pub fn has(&self, status: Status) -> bool {
        self.statuses.contains(&status)
    }

    /// The invitations.
    pub fn invitations(&self) -> &[Mediation] {
        &self.invitations
    }

    /// The answer of someone who will not come.
    pub fn decline(&self) -> Option<&Mediation> {
        self.decline.as_ref()
    }

    /// Present if the room is destroyed.
    pub fn destruction(&self) -> Option<&Destruction> {
        self.destruction.as_ref()
    }

    /// The room's password.
    pub fn password(&self) -> Option<&Secret> {
        self.password.as_ref()
    }
}

impl Payload for User {
    const NAME: &str = "x";
    const NS: &str = NS_USER;

    fn read(x: ElementRef<'_>) -> Result<Self, PayloadError> {
        let mut user = Self::new();
        for child in x.children().filter(|child| child.ns() == NS_USER) {
            match child.name() {
                "item" => user.items.push(Item::read(child)),
                "status" => user.statuses.extend(child.required("code").map(Status)),
                "invite" => user.invitations.push(Mediation::read(child)),
                "decline" => user.decline = Some(Mediation::read(child)),
                "destroy" => user.destruction = Some(Destruction::read(child)),
                "password" => user.password = text_of(x, "password").map(Secret::from),
                _ => {}
            }
        }
        Ok(user)
    }
}

impl From<User> for Element {
    fn from(user: User) -> Self {
        let status = |it: Status| Self::new("status", NS_USER).with_attr("code", it.0.to_string());
        Self::new("x", NS_USER)
            .with_children(user.items.into_iter().map(|item| item.write(NS_USER)))
            .with_children(user.statuses.into_iter().map(status))
            .with_children(user.invitations.into_iter().map(|it| it.write("invite")))
            .with_optional_child(user.decline.map(|it| it.write("decline")))
            .with_optional_child(user.destruction.map(|it| it.write(NS_USER)))
            .with_optional_child(password(NS_USER, user.password.as_ref()))
    }
}

/// An invitation, or the refusal of one, on its way through the room.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Mediation {
    pub(crate) sender: Option<Address>,
    pub(crate) recipient: Option<Address>,
    pub(crate) reason: Option<String>,
    pub(crate) thread: Option<String>,
}

impl Mediation {
    /// On its way to the room, which is to pass it to `recipient`.
    pub fn to(recipient: impl Into<Address>) -> Self {
        Self {
            recipient: Some(recipient.into()),
            ..Self::default()
        }
    }

    /// Says why.
    pub fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.reason = Some(reason.into());
        self
    }

    /// Whom the room had it from.
    pub fn sender(&self) -> Option<&Address> {
        self.sender.as_ref()
    }

    /// Whom the room is to pass it to.
    pub fn recipient(&self) -> Option<&Address> {
        self.recipient.as_ref()
    }

    /// Why.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The thread of the one-to-one chat that the room continues.
    pub fn thread(&self) -> Option<&str> {
        self.thread.as_deref()
    }

    fn read(element: ElementRef<'_>) -> Self {
        let continued = element.child("continue", NS_USER);
        Self {
            sender: element.optional("from").unwrap_or_default(),
            recipient: element.optional("to").unwrap_or_default(),
            reason: text_of(element, "reason"),
            thread: continued.and_then(|it| it.attr("thread")).map(Into::into),
        }
    }

    fn write(self, name: &str) -> Element {
        let continued = |thread| Element::new("continue", NS_USER).with_attr("thread", thread);
        Element::new(name, NS_USER)
            .with_optional_attr("from", self.sender)
            .with_optional_attr("to", self.recipient)
            .with_optional_child(text_element("reason", NS_USER, self.reason))
            .with_optional_child(self.thread.map(continued))
    }
}

/// A status code.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Status(u16);

impl Status {
    /// The presence is our own.
    pub const OWN: Self = Self(110);
    /// The room is new, and locked until it is configured.
    pub const CREATED: Self = Self(201);
    /// The occupant was banned.
    pub const BANNED: Self = Self(301);
    /// The occupant has a new nickname.
    pub const RENAMED: Self = Self(303);
    /// The occupant was kicked.
    pub const KICKED: Self = Self(307);
    /// The occupant of a members-only room is no longer a member.
    pub const NO_LONGER_MEMBER: Self = Self(321);
    /// The room has become members-only, and the occupant is no member.
    pub const NOW_MEMBERS_ONLY: Self = Self(322);
    /// The service is shutting down.
    pub const SHUTDOWN: Self = Self(332);
    /// The occupant was removed for a technical reason.
    pub const FAULT: Self = Self(333);

    /// The number.
    pub fn code(self) -> u16 {
        self.0
    }

    pub(crate) fn is_about_config(self) -> bool {
        matches!(self.0, 102..=104 | 170..=174)
    }
}

impl From<u16> for Status {
    fn from(code: u16) -> Self {
        Self(code)
    }
}
