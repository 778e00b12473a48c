use super::{Blocklist, Change, Fetch};
use crate::dispatch::{Answer, Context, Extension};
use crate::stanza::{Address, Condition, Iq, IqKind, Payload, PayloadError, StanzaError};
use crate::xml::Element;

/// The blocklist has changed since it was fetched, by this device or another.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// These entries are new.
    Blocked(Vec<Address>),
    /// These entries are gone.
    Unblocked(Vec<Address>),
}

/// Follows the blocklist once it has been fetched. It is installed by default.
#[derive(Debug, Default)]
pub struct Blocking {
    list: Option<Blocklist>,
    /// The server pushes changes only to a session that has fetched the list.
    is_current: bool,
}

impl Blocking {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    /// The list as it was last known.
    pub fn list(&self) -> Option<&Blocklist> {
        self.list.as_ref()
    }

    /// The list, if the server keeps it current in this session.
    pub(super) fn current(&self) -> Option<&Blocklist> {
        self.list().filter(|_| self.is_current)
    }

    pub(super) fn replace(&mut self, cx: &mut Context, new: &Blocklist) {
        self.is_current = true;
        let Some(old) = &self.list else {
            self.list = Some(new.clone());
            return;
        };
        let gone = old
            .iter()
            .filter(|entry| !new.contains(entry))
            .cloned()
            .collect();
        self.apply(cx, &Change::Unblock(gone));
        self.apply(cx, &Change::Block(new.iter().cloned().collect()));
    }

    pub(super) fn apply(&mut self, cx: &mut Context, change: &Change) {
        let Some(list) = &mut self.list else { return };
        let changed = list.apply(change);
        if list.len() > MAX_ENTRIES {
            tracing::warn!("the blocklist is too long to follow");
            *self = Self::default();
        }
        match change {
            _ if changed.is_empty() => {}
            Change::Block(_) => cx.emit(Event::Blocked(changed)),
            _ => cx.emit(Event::Unblocked(changed)),
        }
    }
}

impl Extension for Blocking {
    fn handle_online(&mut self, cx: &mut Context) {
        if self.list.is_some() {
            cx.spawn(|mut session| async move {
                if let Err(error) = session.run(Fetch).await {
                    tracing::warn!(%error, "the blocklist could not be fetched again");
                }
            });
        }
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        self.list.clone().map(Into::into)
    }

    /// The list is fetched again, and what differs is reported.
    fn restore(&mut self, _: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        self.list = Blocklist::find(saved.view())?;
        Ok(false)
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.is_current = false;
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let push = request
            .payload()
            .filter(|payload| Change::matches(*payload));
        let (IqKind::Set, Some(push)) = (request.kind(), push) else {
            return Ok(Answer::Unhandled);
        };
        if !cx.is_own_account(request.sender()) {
            return Err(Condition::ServiceUnavailable.into());
        }
        // After a push that cannot be read, only the server knows the list.
        let change = Change::read(push).inspect_err(|_| self.is_current = false)?;
        self.apply(cx, &change);
        Ok(Answer::Done)
    }
}

const MAX_ENTRIES: usize = 100_000;
