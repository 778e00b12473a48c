//! The elements of the two formats.
//!
//! They are public only for our own tests. No promise of stability covers them.

use std::fmt;

use super::{Bookmark, NS, NS_LEGACY};
use crate::Secret;
use crate::ext::text::{text_element, text_of};
use crate::stanza::{BareAddress, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The payload of an item whose id is the room's address.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Conference {
    pub(super) name: Option<String>,
    pub(super) is_autojoin: bool,
    pub(super) nickname: Option<String>,
    pub(super) password: Option<Secret>,
    pub(super) extensions: Vec<Element>,
}

impl Conference {
    /// The bookmark that this is for `room`.
    pub fn into_bookmark(self, room: impl Into<BareAddress>) -> Bookmark {
        Bookmark {
            room: room.into(),
            details: self,
        }
    }

    fn read_with<'a>(
        conference: ElementRef<'_>,
        extensions: impl Iterator<Item = ElementRef<'a>>,
    ) -> Self {
        let name = conference.attr("name").filter(|it| !it.is_empty());
        Self {
            name: name.map(Into::into),
            is_autojoin: conference.flag("autojoin"),
            nickname: text_of(conference, "nick"),
            password: text_of(conference, "password").map(Secret::from),
            extensions: extensions.map(Element::from).collect(),
        }
    }

    /// Writes what the formats have in common.
    fn write(&self, ns: &str) -> Element {
        let password = self.password.as_ref().map(Secret::expose);
        Element::new("conference", ns)
            .with_optional_attr("name", self.name.as_ref())
            .with_optional_attr("autojoin", self.is_autojoin.then_some("true"))
            .with_optional_child(text_element("nick", ns, self.nickname.as_ref()))
            .with_optional_child(text_element("password", ns, password))
    }
}

impl From<Bookmark> for Conference {
    fn from(bookmark: Bookmark) -> Self {
        bookmark.details
    }
}

impl Payload for Conference {
    const NAME: &str = "conference";
    const NS: &str = NS;

    fn read(conference: ElementRef<'_>) -> Result<Self, PayloadError> {
        let extensions = conference.children_named("extensions", NS);
        let extensions = extensions.flat_map(ElementRef::children);
        Ok(Self::read_with(conference, extensions))
    }
}

impl From<Conference> for Element {
    fn from(conference: Conference) -> Self {
        let (element, extensions) = (conference.write(NS), conference.extensions);
        let extensions =
            (!extensions.is_empty()).then(|| Self::new("extensions", NS).with_children(extensions));
        element.with_optional_child(extensions)
    }
}

/// All bookmarks in the older format. An edit leaves every other entry as it was, those of web
/// pages and those that cannot be read included.
#[derive(Clone, Default, Eq, PartialEq)]
pub struct Storage(Vec<Element>);

impl Storage {
    /// The bookmarks of rooms.
    pub fn bookmarks(&self) -> impl Iterator<Item = Bookmark> {
        self.0.iter().filter_map(|entry| {
            let is_known = |it: &ElementRef<'_>| {
                it.ns() == NS_LEGACY && matches!(it.name(), "nick" | "password")
            };
            let extensions = entry.children().filter(|it| !is_known(it));
            let room = room_of(entry)?;
            Some(Conference::read_with(entry.view(), extensions).into_bookmark(room))
        })
    }

    /// Adds `bookmark`, in the place of any for its room.
    pub fn insert(&mut self, bookmark: Bookmark) {
        let Bookmark { room, details } = bookmark;
        let is_old = |it: &Element| room_of(it).as_ref() == Some(&room);
        let index = self.0.iter().position(is_old);
        let mut entry = details.write(NS_LEGACY).with_attr("jid", &room);
        for attr in index.into_iter().flat_map(|index| self.0[index].attrs()) {
            if !matches!(attr.name(), "jid" | "name" | "autojoin") {
                entry.set_attr_ns(attr.name(), attr.ns(), attr.value());
            }
        }
        self.remove(&room);
        let entry = entry.with_children(details.extensions);
        self.0.insert(index.unwrap_or(self.0.len()), entry);
    }

    /// Removes the bookmark of `room`.
    pub fn remove(&mut self, room: &BareAddress) {
        self.0.retain(|it| room_of(it).as_ref() != Some(room));
    }
}

impl Payload for Storage {
    const NAME: &str = "storage";
    const NS: &str = NS_LEGACY;

    fn read(storage: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self(storage.children().map(Element::from).collect()))
    }
}

impl From<Storage> for Element {
    fn from(storage: Storage) -> Self {
        Self::new("storage", NS_LEGACY).with_children(storage.0)
    }
}

/// The entries themselves would show passwords.
impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.bookmarks()).finish()
    }
}

fn room_of(entry: &Element) -> Option<BareAddress> {
    let is_room = entry.is("conference", NS_LEGACY);
    is_room.then(|| entry.required("jid").ok())?
}
