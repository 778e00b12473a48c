//! Bound addresses, and the stanzas that wait for each. A session can outlive its link.

pub(crate) mod kinds;
mod mail;
mod mailbox;
mod management;
mod pace;
mod sending;

use std::collections::{HashMap, VecDeque};

pub(crate) use mail::{Mail, Mark, RoutedAt, Shared};
pub(crate) use management::failed;

use self::mailbox::Mailbox;
use self::management::{Management, Resumable};
use self::pace::Pace;
use super::Event;
use super::link::{self, Links};
use super::meter::Meter;
use super::runtime::{IdMap, SessionId, Slots, Timers, shrink};
use crate::net::LinkId;
use crate::stream::StreamError;
use crate::{Address, BareAddress, Instant};

pub(crate) struct Sessions {
    pub(crate) links: Links,
    all: IdMap<SessionId, Box<BoundSession>>,
    bound: HashMap<Address, SessionId>,
    /// Oldest first.
    by_account: HashMap<BareAddress, Vec<SessionId>>,
    resumable: Resumable,
    /// The memory of what waits for them.
    pub(crate) queued: Meter,
    routed: u64,
    last_broadcast: mail::Written,
    timers: Timers<(SessionId, Due)>,
    /// Those to ask for an acknowledgement, once this turn's stanzas are written.
    to_ask: Vec<SessionId>,
    notices: VecDeque<Notice>,
}

/// What the layers above have to act on.
pub(crate) enum Notice {
    /// See [`link::Notice::Readable`].
    Readable(LinkId),
    /// It has no stream management, and needs a ping.
    Silent(SessionId),
    /// It has lost its link, and waits to be resumed.
    Detached(SessionId),
    /// It has to end.
    Ended(SessionId, Option<StreamError>),
    /// These messages have been unacknowledged for too long to stay in memory alone.
    Unacknowledged(BareAddress, Vec<Shared>),
    /// The messages that are stored under these numbers have arrived.
    Acknowledged(BareAddress, Vec<u64>),
    /// XML cannot carry this.
    Unwritable(Mail),
    /// A sender that was held can go on.
    Released(Option<LinkId>),
}

enum Due {
    Expiry,
    AskAgain,
    StoreUnacked,
    /// Its senders have waited long enough.
    Stalled,
    Progress,
}

pub(crate) struct BoundSession {
    pub(crate) address: Address,
    /// `None` while it is not available.
    pub(crate) priority: Option<i8>,
    pub(crate) state: Slots,
    /// The language of the stream.
    pub(crate) lang: Option<Box<str>>,
    /// The link that it has, or had last.
    pub(crate) link: LinkId,
    /// False while it waits to be resumed.
    pub(crate) is_attached: bool,
    mailbox: Mailbox,
    pace: Pace,
    /// Of the mailboxes of the whole account.
    memory: Meter,
    management: Option<Box<Management>>,
}

impl BoundSession {
    /// Modules never see the session of a component.
    pub(crate) fn is_component(&self) -> bool {
        self.address.local().is_none()
    }

    /// What it has not acknowledged or not been sent, oldest first.
    pub(crate) fn waiting(&self) -> impl Iterator<Item = &Shared> {
        self.mailbox.waiting()
    }
}

impl Sessions {
    pub(crate) fn new(links: Links) -> Self {
        Self {
            links,
            all: IdMap::default(),
            bound: HashMap::new(),
            by_account: HashMap::new(),
            resumable: Resumable::default(),
            queued: Meter::default(),
            routed: 0,
            last_broadcast: mail::Written::default(),
            timers: Timers::new(),
            to_ask: Vec::new(),
            notices: VecDeque::new(),
        }
    }

    pub(crate) fn get(&self, id: SessionId) -> Option<&BoundSession> {
        self.all.get(&id).map(|session| &**session)
    }

    pub(crate) fn get_mut(&mut self, id: SessionId) -> Option<&mut BoundSession> {
        self.all.get_mut(&id).map(|session| &mut **session)
    }

    pub(crate) fn at(&self, address: &Address) -> Option<SessionId> {
        self.bound.get(address).copied()
    }

    pub(crate) fn of(&self, account: &str) -> &[SessionId] {
        self.by_account.get(account).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (&Address, &SessionId)> {
        self.bound.iter()
    }

    /// Gives `link` a session under an address that is free.
    pub(crate) fn start(
        &mut self,
        link: LinkId,
        address: Address,
        lang: Option<Box<str>>,
    ) -> SessionId {
        let id = SessionId::new(self.links.rt.outbox.new_id());
        let siblings = self.by_account.entry(address.to_bare()).or_default();
        let memory = siblings
            .first()
            .and_then(|id| Some(self.all.get(id)?.memory.clone()));
        siblings.push(id);
        self.bound.insert(address.clone(), id);
        self.links
            .rt
            .events
            .push(Event::SessionStarted(address.clone()));
        let session = BoundSession {
            address,
            priority: None,
            state: Slots::default(),
            lang,
            link,
            is_attached: true,
            mailbox: Mailbox::default(),
            pace: Pace::default(),
            memory: memory.unwrap_or_else(|| self.queued.part()),
            management: None,
        };
        self.all.insert(id, Box::new(session));
        self.links.attach(link, id);
        id
    }

    /// Closes its stream and frees its address, which it returns. Its state lasts until
    /// [`remove`](Self::remove).
    pub(crate) fn unbind(&mut self, id: SessionId, error: Option<&StreamError>) -> Option<Address> {
        let address = self
            .get(id)
            .filter(|it| self.at(&it.address) == Some(id))?
            .address
            .clone();
        self.bound.remove(&address);
        let siblings = self.by_account.get_mut(address.bare_str())?;
        siblings.retain(|other| *other != id);
        if siblings.is_empty() {
            self.by_account.remove(address.bare_str());
        }
        self.release_senders(id);
        self.end_management(id);
        let session = self.all.get_mut(&id)?;
        match std::mem::take(&mut session.is_attached) {
            true => self.links.close(session.link, error),
            false => self.links.rt.stats.detached_sessions -= 1,
        }
        Some(address)
    }

    /// Returns the stanzas that no other session has, or still may get.
    pub(crate) fn remove(&mut self, id: SessionId) -> Vec<Shared> {
        let session = self.all.remove(&id);
        shrink(&mut self.all);
        shrink(&mut self.bound);
        shrink(&mut self.by_account);
        session.map_or(Vec::new(), |it| it.mailbox.into_undelivered())
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.timers
            .next()
            .into_iter()
            .chain(self.links.deadline())
            .min()
    }

    pub(crate) fn fire_timers(&mut self) {
        self.links.fire_timers();
        while let Some((id, due)) = self.timers.pop_due(self.links.rt.now) {
            match due {
                Due::Expiry => self.notices.push_back(Notice::Ended(id, None)),
                Due::AskAgain => self.ask_after_pause(id),
                Due::StoreUnacked => self.store_overdue(id),
                Due::Stalled => self.stop_slowing(id),
                Due::Progress => self.end_if_stuck(id),
            }
        }
    }

    /// Also does what the links' notices ask of sessions.
    pub(crate) fn poll_notice(&mut self) -> Option<Notice> {
        loop {
            if let Some(notice) = self.notices.pop_front() {
                return Some(notice);
            }
            for id in std::mem::take(&mut self.to_ask) {
                self.request_ack(id);
            }
            let (link, notice) = self.links.poll_notice()?;
            match (notice, self.links.get(link).and_then(|link| link.session())) {
                (link::Notice::Readable, _) => return Some(Notice::Readable(link)),
                (_, None) => {}
                (link::Notice::Failed(error), Some(id)) => {
                    return Some(Notice::Ended(id, Some(error)));
                }
                (link::Notice::Writable, Some(id)) => self.flush(id),
                (link::Notice::Lost(condition), Some(id)) => self.detach(id, condition),
                (link::Notice::Silent, Some(id)) if self.is_managed(id) => self.request_ack(id),
                (link::Notice::Silent, Some(id)) => return Some(Notice::Silent(id)),
            }
        }
    }
}
