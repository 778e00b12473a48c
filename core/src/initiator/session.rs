//! The beginning and end of sessions, which can outlast links.

use super::{HandledCount, Initiator, Negotiator, Phase, Resumable, Resumption};
use crate::dispatch::{Event, Outgoing, Reason, Standing, deadline};
use crate::stanza::{Address, Stanza};
use crate::stream::{ConnectionError, Features};
use crate::xml::Element;

/// What another process needs to go on where this one stopped.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct Suspended {
    pub(crate) session: Option<SuspendedSession>,
    pub(crate) unsent: Vec<Saved>,
    /// What the extensions have saved.
    pub(crate) extensions: Vec<Element>,
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct SuspendedSession {
    pub(crate) address: Address,
    pub(crate) features: Features,
    pub(crate) resumption: Resumption,
    pub(crate) handled: u32,
    pub(crate) acknowledged: u32,
    pub(crate) unacknowledged: Vec<Saved>,
}

/// A stanza, and whether the application should hear if it fails.
pub(crate) type Saved = (Stanza, bool);

impl<N: Negotiator> Initiator<N> {
    pub(super) fn begin_guest_session(&mut self, address: Address, features: Features) {
        self.establish();
        self.dispatcher.report(Event::Online(address.clone()));
        self.dispatcher
            .begin_session(Standing::Guest, address, features, Vec::new());
        self.dispatcher.start_waiting();
    }

    pub(super) fn begin_session(
        &mut self,
        address: Address,
        features: Features,
        inlined: Vec<String>,
        resumption: Option<Resumption>,
    ) {
        self.establish();
        self.resumable = resumption.map(Resumable::new);
        self.dispatcher.report(Event::Online(address.clone()));
        let waiting = self.queue.take_unsent();
        self.dispatcher
            .begin_session(Standing::Online, address, features, inlined);
        self.carry_out_actions();
        self.requeue(waiting);
        // Last, so that what the application asked for later does not overtake its stanzas.
        self.dispatcher.start_waiting();
        if let Some(login) = self.login.take() {
            login.complete(Ok(()));
        }
    }

    pub(super) fn resume_session(&mut self, handled: u32, features: Features) {
        if self.resumable.is_none() {
            // We gave the session up while the server's answer was on its way.
            self.end_stream();
            return self.redial();
        }
        if let Err(error) = self.acknowledge(handled) {
            self.resumable = None;
            return self.lose_link(ConnectionError::Violation(error));
        }
        let proof = self.proof_needed();
        self.establish();
        if let (Some(link), Some(resumable)) = (&mut self.link, &mut self.resumable) {
            link.proof = proof;
            link.resumed_at = Some((self.dispatcher.received(), handled));
            resumable.expiry = None;
            resumable.stalls += 1;
        }
        self.dispatcher.set_stream_features(features);
        let mut waiting = self.queue.take_sent(handled);
        waiting.append(&mut self.queue.take_unsent());
        self.requeue(waiting);
        if !self.takes_stanzas() {
            self.ask_for_confirmation();
        }
        if self.has_session() {
            self.dispatcher.report(Event::Resumed);
            return self.dispatcher.resume_session();
        }
        // The session is an earlier process's. If no extension has kept its presence and its rooms,
        // the application has to begin as for a new one.
        if !self.dispatcher.is_restored() {
            let address = self.dispatcher.cx().address().clone();
            self.dispatcher.report(Event::Online(address));
        }
        self.dispatcher.report(Event::Resumed);
        self.dispatcher.resume_restored();
        self.dispatcher.start_waiting();
    }

    /// Keeps the session for the next link if it can be resumed, and ends it otherwise.
    pub(super) fn park_session(&mut self) {
        let now = self.now();
        match (&mut self.resumable, &mut self.inbound) {
            (Some(resumable), Some(inbound)) if resumable.stalls <= MAX_STALLS => {
                inbound.note_link_lost(self.dispatcher.received());
                // The server may notice the break much later than we did.
                let window = resumable.resumption.window.saturating_mul(2);
                resumable.expiry.get_or_insert(deadline(now, window));
            }
            _ => self.lose_session(),
        }
    }

    /// Stops hoping for a resumption, so that deliveries end even if the server stays away.
    pub(super) fn expire_session(&mut self) {
        self.lose_session();
        if matches!(self.phase, Phase::Negotiating(_)) {
            self.redial();
        }
    }

    pub(super) fn lose_session(&mut self) {
        if self.has_session() || self.resumable.is_some() {
            self.dispatcher.report(Event::SessionLost);
        }
        self.end_session();
    }

    /// Hands back what may or may not have arrived, and keeps what was never sent.
    pub(super) fn end_session(&mut self) {
        (self.resumable, self.inbound) = (None, None);
        self.dispatcher.end_session();
        for outgoing in self.queue.take_sent(0) {
            self.dispatcher.fail(outgoing, Reason::Unconfirmed);
        }
        self.carry_out_actions();
        for outgoing in self.queue.take_unsent() {
            match outgoing.outlives_session() {
                true => self.requeue([outgoing]),
                false => self.dispatcher.fail(outgoing, Reason::NotSent),
            }
        }
    }

    /// Drops the link without ending the stream, and stops.
    pub(crate) fn suspend(&mut self) -> Suspended {
        let (mut suspended, mut covered) = (Suspended::default(), u64::MAX);
        suspended.extensions = self.dispatcher.save();
        self.abort_link();
        self.phase = Phase::Waiting(self.now());
        if let (Some(resumable), Some(mut inbound)) = (self.resumable.take(), self.inbound.take()) {
            inbound.update_finally(&self.dispatcher);
            covered = inbound.covered();
            let acknowledged = self.queue.acknowledged_count();
            let sent = self.queue.take_sent(0);
            suspended.session = Some(SuspendedSession {
                address: self.dispatcher.cx().address().clone(),
                features: self.dispatcher.cx().stream_features().clone(),
                resumption: resumable.resumption,
                handled: inbound.count(),
                acknowledged,
                unacknowledged: self.save(sent),
            });
        } else {
            self.end_session();
        }
        let unsent = self.queue.take_unsent();
        suspended.unsent = self.save(unsent);
        self.finish(Event::Closed);
        self.dispatcher.discard_events_after(covered);
        suspended
    }

    /// Takes over from another process. What is not for this account is handed back, unsent.
    pub(crate) fn restore(&mut self, suspended: Suspended, is_same_account: bool) {
        if is_same_account {
            self.dispatcher.restore(suspended.extensions);
        }
        if let Some(session) = suspended.session {
            self.queue.take_sent(session.acknowledged);
            for (stanza, is_tracked) in session.unacknowledged {
                let size = stanza.element().heap_size();
                self.queue
                    .push_sent(Outgoing::restored(stanza, is_tracked), size);
            }
            if is_same_account {
                let is_manual = self.options.acknowledges_manually;
                self.inbound = Some(HandledCount::new(session.handled, 0, is_manual));
                self.resumable = Some(Resumable::new(session.resumption));
                self.dispatcher.set_address(session.address);
                self.dispatcher.set_stream_features(session.features);
            }
        }
        self.park_session();
        for (stanza, is_tracked) in suspended.unsent {
            let outgoing = Outgoing::restored(stanza, is_tracked);
            match is_same_account {
                true => self.requeue([outgoing]),
                false => self.dispatcher.fail(outgoing, Reason::NotSent),
            }
        }
    }

    fn save(&mut self, stanzas: Vec<Outgoing>) -> Vec<Saved> {
        let save = |outgoing: Outgoing| {
            let saved = (outgoing.stanza().clone(), outgoing.outlives_session());
            self.dispatcher.fail(outgoing, Reason::Suspended);
            saved
        };
        stanzas.into_iter().map(save).collect()
    }

    fn establish(&mut self) {
        let now = self.now();
        self.phase = Phase::Established;
        (self.attempt, self.last_error, self.redirect) = (None, None, None);
        if let Some(link) = &mut self.link {
            link.established = Some(now);
        }
    }
}

impl Resumable {
    fn new(resumption: Resumption) -> Box<Self> {
        Box::new(Self {
            resumption,
            expiry: None,
            stalls: 0,
            is_suspect: false,
        })
    }
}

/// A stanza that breaks the link whenever it is sent must not do so for ever.
const MAX_STALLS: u8 = 16;
