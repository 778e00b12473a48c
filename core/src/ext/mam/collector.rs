//! Gathering the results of open queries into pages.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use super::{Archived, Fin, NS, NS_EXTENDED, Query, addressed};
use crate::dispatch::{Context, Error, Extension, Operation, Session, Stage};
use crate::ext::disco::Supports;
use crate::ext::paging::Summary;
use crate::stanza::{BareAddress, Iq, Message, MessageKind, Payload, PayloadError};

/// The entries that one [`Query`] gave, oldest first unless it was flipped.
#[derive(Clone, Debug)]
pub struct Page {
    entries: Vec<Archived>,
    fin: Fin,
    next: Option<Query>,
}

impl Page {
    /// The entries.
    pub fn entries(&self) -> &[Archived] {
        &self.entries
    }

    /// The query for the following page in the same direction, unless this is the last.
    pub fn next(&self) -> Option<Query> {
        self.next.clone()
    }

    /// How many entries match in all, if the archive says. It may be an estimate.
    pub fn count(&self) -> Option<usize> {
        self.fin.summary().count()
    }

    /// Whether the same query will give the same entries later.
    pub fn is_stable(&self) -> bool {
        self.fin.is_stable()
    }
}

impl IntoIterator for Page {
    type Item = Archived;
    type IntoIter = std::vec::IntoIter<Archived>;

    fn into_iter(self) -> Self::IntoIter {
        self.entries.into_iter()
    }
}

impl Operation for Query {
    type Output = Page;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Page, Error> {
        let archive = self.archive().cloned();
        let archive = archive.unwrap_or_else(|| session.address().to_bare());
        if self.is_extended() {
            require_extended(session, &archive).await?;
        }
        let id = session.with_extension(|it: &mut Archives, cx| it.open(cx, archive))?;
        let request = Iq::new_set(self.clone().with_id(id.clone()));
        let reply = session.request(addressed(request, self.archive())).await;
        let (entries, hooks) =
            session.with_extension(|it: &mut Archives, _| (it.close(&id), it.hooks.clone()))?;
        let fin: Fin = reply?.require()?;
        let mut entries = entries?;
        let next = self.following(&fin, &entries);
        for hook in hooks {
            hook.handle_page(session, &mut entries).await?;
        }
        Ok(Page { entries, fin, next })
    }
}

impl Query {
    fn following(self, fin: &Fin, entries: &[Archived]) -> Option<Self> {
        if fin.is_complete() {
            return None;
        }
        // Archives differ on which end of a flipped page is its first.
        let ends = entries.first().zip(entries.last());
        let summary = match ends.map(|(first, last)| (first.id(), last.id())) {
            Some((newest, oldest)) if self.is_flipped() => Summary::new().with_ends(oldest, newest),
            Some((oldest, newest)) if fin.summary().last().is_none() => {
                Summary::new().with_ends(oldest, newest)
            }
            _ => fin.summary().clone(),
        };
        let page = self.page().next(&summary)?;
        Some(self.with_page(page))
    }
}

pub(super) async fn require_extended(
    session: &mut Session,
    archive: &BareAddress,
) -> Result<(), Error> {
    match session.run(Supports::new(archive, NS_EXTENDED)).await? {
        true => Ok(()),
        false => Err(Error::Unsupported(NS_EXTENDED)),
    }
}

/// Works on the entries of each page before anyone else sees them, as decryption must.
/// An error fails the query.
pub trait Hook: fmt::Debug + Send + Sync + 'static {
    /// Changes `entries`, or leaves [notes](Archived::add_note) on them.
    fn handle_page<'a>(
        &'a self,
        session: &'a mut Session,
        entries: &'a mut [Archived],
    ) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send + 'a>>;
}

/// Takes the results of our open queries. It is installed by default.
///
/// A result is believed only with the id of an open query, from the archive that was asked.
/// Any other is removed from its message. If that has a body, it goes on as an ordinary message
/// of its real sender.
#[derive(Debug, Default)]
pub struct Archives {
    open: BTreeMap<String, Open>,
    hooks: Vec<Arc<dyn Hook>>,
}

#[derive(Debug)]
struct Open {
    archive: BareAddress,
    entries: Result<Vec<Archived>, PayloadError>,
    bytes: usize,
}

impl Archives {
    /// The extension, without hooks.
    pub fn new() -> Self {
        Self::default()
    }

    /// Passes every page through `hook`, after those added before. An extension calls this
    /// from [`Extension::handle_start`].
    pub fn add_hook(&mut self, hook: impl Hook) {
        self.hooks.push(Arc::new(hook));
    }

    fn open(&mut self, cx: &mut Context, archive: BareAddress) -> String {
        let id = cx.rng().token();
        let open = Open {
            archive,
            entries: Ok(Vec::new()),
            bytes: 0,
        };
        self.open.insert(id.clone(), open);
        id
    }

    fn close(&mut self, id: &str) -> Result<Vec<Archived>, Error> {
        Ok(self.open.remove(id).ok_or(Error::Disconnected)?.entries?)
    }
}

impl Extension for Archives {
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.open.clear();
    }

    fn handle_message(&mut self, cx: &mut Context, mut message: Message) -> Option<Message> {
        let Some(result) = message.child("result", NS) else {
            return Some(message);
        };
        let own = cx.address().bare_str();
        let sender = message.sender().map_or(own, |sender| sender.as_str());
        let is_error = message.kind() == MessageKind::Error;
        let open = result.attr("queryid").and_then(|id| self.open.get_mut(id));
        if let Some(open) = open.filter(|open| open.archive.as_str() == sender && !is_error) {
            let size = message.element().heap_size();
            open.push(Archived::read(result), size, sender == own);
            return None;
        }
        tracing::warn!(sender, "ignoring an archive result that we did not ask for");
        message.retain_children(|child| !Archived::matches(child));
        (is_error || message.body().is_some()).then_some(message)
    }
}

impl Open {
    fn push(&mut self, entry: Result<Archived, PayloadError>, size: usize, is_own: bool) {
        let Ok(entries) = &mut self.entries else {
            return;
        };
        self.bytes += size;
        match entry {
            _ if self.bytes > MAX_PAGE_BYTES => {
                let reason = "the page takes more than 32 MiB; ask for smaller pages";
                self.entries = Err(PayloadError::new(reason));
            }
            Ok(mut entry) => {
                // Only our own archive can vouch for what others have said.
                let sender = entry.message().and_then(Message::sender);
                if !is_own && sender.is_some_and(|it| it.bare_str() != self.archive.as_str()) {
                    entry.set_message(None);
                } else if !is_own && sender.is_none() {
                    // Without a sender it would pass for our own account's.
                    let message = entry.message().cloned();
                    entry.set_message(message.map(|it| it.with_sender(&self.archive)));
                }
                entry.archive = Some(self.archive.clone());
                entries.push(entry);
            }
            Err(error) => self.entries = Err(error),
        }
    }
}

const MAX_PAGE_BYTES: usize = 32 << 20;
