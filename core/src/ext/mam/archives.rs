//! Gathering the results of open queries into pages.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Weak};

use super::{Archived, NS};
use crate::dispatch::path::{Arrival, Route, Unwrapped, Unwrapper, remove_mark};
use crate::dispatch::{Context, Error, Extension, NS_SAVED, Session, Stage};
use crate::ext::disco;
use crate::ext::ids::{self, StanzaId};
use crate::stanza::{BareAddress, Message, MessageKind, Payload, PayloadError};
use crate::xml::Element;

/// Works on the entries of each page once they are decrypted, before anyone else sees them.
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
    pub(super) hooks: Vec<Arc<dyn Hook>>,
    /// Whether our account removes forged stanza ids. It is `None` until this session has asked.
    vouches: Option<bool>,
}

#[derive(Debug)]
struct Open {
    archive: BareAddress,
    entries: Result<Vec<Archived>, PayloadError>,
    bytes: usize,
    /// The id that the running query holds. One that is given up on never closes itself.
    asker: Weak<str>,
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

    /// Asks, once in a session, whether our account removes forged ids, so that what arrives
    /// afterwards has its [`Arrival::stanza_id`]. An extension that needs those calls this from
    /// [`Extension::handle_online`].
    pub fn verify_ids(cx: &mut Context) {
        let is_first = |it: &mut Self, _: &mut Context| {
            let is_first = it.vouches.is_none();
            it.vouches.get_or_insert(false);
            is_first
        };
        if cx.with_extension(is_first) != Ok(true) {
            return;
        }
        cx.spawn(|mut session| async move {
            let account = session.address().to_bare();
            let info = session.run(disco::FetchInfo::new(account)).await;
            let vouches = info.is_ok_and(|info| info.supports(ids::NS));
            let _ = session.with_extension(|it: &mut Self, _| it.vouches = Some(vouches));
        });
    }

    /// The query stays open for as long as its id is held.
    pub(super) fn open(&mut self, cx: &mut Context, archive: BareAddress) -> Arc<str> {
        self.sweep();
        let id = Arc::from(cx.rng().token());
        let open = Open {
            archive,
            entries: Ok(Vec::new()),
            bytes: 0,
            asker: Arc::downgrade(&id),
        };
        self.open.insert(id.to_string(), open);
        id
    }

    fn sweep(&mut self) {
        self.open.retain(|_, open| open.asker.strong_count() > 0);
    }

    pub(super) fn close(&mut self, id: &str) -> Result<Vec<Archived>, Error> {
        Ok(self.open.remove(id).ok_or(Error::Disconnected)?.entries?)
    }
}

impl Extension for Archives {
    fn wants_message(&self, message: &Message) -> bool {
        message.child("result", NS).is_some()
    }

    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.open.clear();
        self.vouches = None;
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        (self.vouches == Some(true)).then(|| Element::new("verified-ids", NS_SAVED))
    }

    fn restore(&mut self, _: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        self.vouches = saved.child("verified-ids", NS_SAVED).map(|_| true);
        Ok(self.vouches.is_some())
    }

    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        Some(self)
    }
}

impl Unwrapper for Archives {
    fn unwrap(&mut self, cx: &mut Context, mut message: Message) -> Unwrapped {
        let Some(result) = message.child("result", NS) else {
            return Unwrapped::Passed(message);
        };
        self.sweep();
        let own = cx.address().bare_str();
        let sender = message.sender().map_or(own, |sender| sender.as_str());
        let is_error = message.kind() == MessageKind::Error;
        let open = result.attr("queryid").and_then(|id| self.open.get_mut(id));
        if let Some(open) = open.filter(|open| open.archive.as_str() == sender && !is_error) {
            let size = message.element().heap_size();
            open.push(Archived::read(result), size, sender == own);
            return Unwrapped::Taken;
        }
        tracing::warn!(sender, "ignoring an archive result that we did not ask for");
        message.retain_children(|child| !Archived::matches(child));
        (is_error || message.body().is_some())
            .then_some(message)
            .into()
    }

    fn identify(&mut self, _: &mut Context, arrival: &mut Arrival) {
        // An archive keeps a message as it came, before any forged id was removed.
        if self.vouches == Some(true)
            && !arrival.is_group_chat()
            && !matches!(arrival.route(), Route::Sent | Route::Archive)
            && let Some(id) = StanzaId::claimed(arrival.message(), arrival.own_address())
        {
            arrival.set_stanza_id(id.id());
        }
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
                entry.message.iter_mut().for_each(remove_mark);
                entry.archive = Some(self.archive.clone());
                entries.push(entry);
            }
            Err(error) => self.entries = Err(error),
        }
    }
}

const MAX_PAGE_BYTES: usize = 32 << 20;
