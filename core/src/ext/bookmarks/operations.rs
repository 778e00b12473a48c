use std::collections::BTreeMap;

use super::wire::Storage;
use super::{Bookmark, Bookmarks, MAX_BOOKMARKS, NS, NS_LEGACY};
use crate::dispatch::{Error, Operation, Promise, Session, promise};
use crate::ext::pubsub::{self, Item, Limit, Node, SendLast};
use crate::ext::{disco, is_unsupported, private};
use crate::stanza::{BareAddress, Condition, Payload};
use crate::xml::Element;

/// Gives the bookmarks, ordered by room. One that cannot be read is left out, and left alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch;

impl Operation for Fetch {
    type Output = Vec<Bookmark>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Bookmark>, Error> {
        let home = Home::find(session).await?;
        let (items, storage) = (home.items(session).await?, home.storage(session).await?);
        let mut bookmarks = BTreeMap::new();
        let native = items.iter().filter_map(Bookmark::in_item);
        for bookmark in native.chain(storage.bookmarks()).take(MAX_BOOKMARKS) {
            bookmarks.entry(bookmark.room.clone()).or_insert(bookmark);
        }
        Ok(bookmarks.into_values().collect())
    }
}

/// Adds a bookmark, or replaces the one for its room. Extensions that are stored stay, unless the
/// new bookmark has one of the same name.
#[derive(Clone, Debug)]
pub struct Save {
    bookmark: Bookmark,
    unwanted: Vec<String>,
}

impl Save {
    /// Saves `bookmark`.
    pub fn new(bookmark: Bookmark) -> Self {
        Self {
            bookmark,
            unwanted: Vec::new(),
        }
    }

    /// Removes the extensions in this namespace.
    pub fn without_extensions(mut self, ns: impl Into<String>) -> Self {
        self.unwanted.push(ns.into());
        self
    }

    fn merge(&self, stored: Option<Bookmark>) -> Bookmark {
        let (mut bookmark, own) = (self.bookmark.clone(), self.bookmark.extensions());
        let is_replaced = |old: &Element| own.iter().any(|it| it.is(old.name(), old.ns()));
        let stored = stored.into_iter().flat_map(|it| it.details.extensions);
        let extensions = &mut bookmark.details.extensions;
        extensions.extend(stored.filter(|old| !is_replaced(old)));
        extensions.retain(|it| !self.unwanted.iter().any(|ns| ns == it.ns()));
        bookmark
    }
}

impl Operation for Save {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let saved = store(session, &self.bookmark.room, |stored| self.merge(stored));
        saved.await.map(drop)
    }
}

/// Replaces the bookmark of `room` with what `change` makes of the stored one.
pub(super) async fn store(
    session: &mut Session,
    room: &BareAddress,
    change: impl FnOnce(Option<Bookmark>) -> Bookmark,
) -> Result<Bookmark, Error> {
    let _turn = wait_for_turn(session).await;
    let home = Home::find(session).await?;
    let (items, storage) = (home.items(session).await?, home.storage(session).await?);
    let item = items.iter().find(|item| is_for(item, room));
    let stored = item.and_then(Bookmark::in_item);
    let bookmark = change(stored.or_else(|| entry(&storage, room)));
    if home == Home::Storage {
        edit(session, storage, room, Some(&bookmark)).await?;
    } else {
        let id = item.and_then(Item::id).unwrap_or(room.as_str());
        let options = pubsub::Config::new()
            .with_max_items(Limit::Max)
            .with_send_last(SendLast::Never);
        let item = Item::new(bookmark.details.clone()).with_id(id);
        let publish = pubsub::Publish::private(NS, item).with_options(options);
        session.run(publish).await?;
    }
    note(session, room, Some(bookmark.clone()));
    Ok(bookmark)
}

/// Waits for the changes that began earlier, which this one would undo if it read before they
/// wrote. The next goes on when the result is dropped.
async fn wait_for_turn(session: &mut Session) -> Promise<Result<(), Error>> {
    let (turn, end) = promise();
    let earlier = session.with_extension(|this: &mut Bookmarks, _| this.last_change.replace(end));
    if let Ok(Some(earlier)) = earlier {
        let _ = earlier.await;
    }
    turn
}

/// Removes a room's bookmark, if there is one.
#[derive(Clone, Debug)]
pub struct Remove(BareAddress);

impl Remove {
    /// Forgets `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for Remove {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let _turn = wait_for_turn(session).await;
        let (home, room) = (Home::find(session).await?, &self.0);
        let storage = home.storage(session).await?;
        edit(session, storage, room, None).await?;
        let mut items = home.items(session).await?;
        items.retain(|item| is_for(item, room));
        for id in items.iter().filter_map(Item::id) {
            match session.run(pubsub::Retract::new(Node::own(NS), id)).await {
                Err(error) if error.condition() == Some(Condition::ItemNotFound) => {}
                result => result?,
            }
        }
        note(session, room, None);
        Ok(())
    }
}

/// Where an account's bookmarks are.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Home {
    /// In the node, which the server also shows to older clients.
    Node,
    /// In the node, and those of older clients in private storage.
    Both,
    /// In private storage, because a node might be public, or keep only its last item.
    Storage,
}

impl Home {
    async fn find(session: &mut Session) -> Result<Self, Error> {
        let account = match session.run(disco::Lookup::account()).await {
            Err(error) if is_unsupported(&error) => return Ok(Self::Storage),
            account => account?,
        };
        let has = |ns: &str, feature: &str| account.supports(&format!("{ns}#{feature}"));
        Ok(match has(pubsub::NS, "publish-options") {
            true if has(NS, "compat") => Self::Node,
            true if has(pubsub::NS, "config-node-max") => Self::Both,
            _ => Self::Storage,
        })
    }

    async fn items(self, session: &mut Session) -> Result<Vec<Item>, Error> {
        if self == Self::Storage {
            return Ok(Vec::new());
        }
        let fetch = pubsub::Fetch::new(Node::own(NS)).or_empty();
        fetch.all(session, MAX_BOOKMARKS).await
    }

    async fn storage(self, session: &mut Session) -> Result<Storage, Error> {
        if self == Self::Node {
            return Ok(Storage::default());
        }
        match session.run(private::Fetch::new("storage", NS_LEGACY)).await {
            Ok(Some(stored)) => Ok(Storage::read(stored.view())?),
            Err(error) if self == Self::Storage || !is_unsupported(&error) => Err(error),
            _ => Ok(Storage::default()),
        }
    }
}

/// Makes `wanted` the entry for `room`. The list is stored whole, so another edit that runs beside
/// this one can undo it: we look again, and repeat it until it holds.
async fn edit(
    session: &mut Session,
    mut storage: Storage,
    room: &BareAddress,
    wanted: Option<&Bookmark>,
) -> Result<(), Error> {
    let before = entry(&storage, room);
    for _ in 0..MAX_EDITS {
        // Anything but the entry as it was is ours as the server writes it, or is later than ours.
        let now = entry(&storage, room);
        if now.as_ref() == wanted || now != before {
            return Ok(());
        }
        match wanted {
            Some(bookmark) => storage.insert(bookmark.clone()),
            None => storage.remove(room),
        }
        session.run(private::Save::new(storage)).await?;
        storage = Home::Storage.storage(session).await?;
    }
    Err(Error::Busy)
}

fn entry(storage: &Storage, room: &BareAddress) -> Option<Bookmark> {
    storage.bookmarks().find(|it| it.room == *room)
}

/// Another client may have spelt the address otherwise.
fn is_for(item: &Item, room: &BareAddress) -> bool {
    item.id()
        .map(BareAddress::new)
        .is_some_and(|id| id.as_ref() == Ok(room))
}

/// Without presence, and from private storage, no notification comes.
fn note(session: &mut Session, room: &BareAddress, bookmark: Option<Bookmark>) {
    let _ = session.with_extension(|this: &mut Bookmarks, cx| this.note(cx, room, bookmark));
}

/// In each round, one of the edits that run together holds.
const MAX_EDITS: usize = 64;
