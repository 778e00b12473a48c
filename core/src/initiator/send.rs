//! From the application and the extensions to the link.

use super::{Initiator, Link, Negotiator, Phase};
use crate::Instant;
use crate::dispatch::{
    Action, Delivery, Error, Event, Outgoing, Reason, SendError, Standing, Undelivered,
};
use crate::stanza::Stanza;
use crate::stream::{StreamError, Unsendable, ack, ack_request, ns};
use crate::xml::{Element, WriteError};

impl<N: Negotiator> Initiator<N> {
    pub(crate) fn send(&mut self, now: Instant, stanza: Stanza) -> Result<Delivery, SendError> {
        if !self.has_room() {
            return Err(SendError::Full(Box::new(stanza)));
        }
        if self.is_stopping() || !self.is_within_reserve() {
            return Err(Undelivered::new(stanza, Reason::NotSent).into());
        }
        self.dispatcher.set_time(now);
        let result = self
            .dispatcher
            .prepare(stanza)
            .and_then(|(outgoing, delivery)| {
                self.enqueue_new(outgoing)
                    .map(|()| delivery)
                    .map_err(|refusal| self.dispatcher.take_back(refusal.0, refusal.1))
            });
        self.carry_out_actions();
        Ok(result?)
    }

    /// On a jammed link no room can come until the application takes events, so it must not wait.
    pub(crate) fn has_room(&self) -> bool {
        self.queue.is_below(self.options.send_queue)
            || self.is_stopping()
            || self.link.as_ref().is_some_and(Link::is_jammed)
    }

    pub(crate) fn send_element(
        &mut self,
        now: Instant,
        element: Element,
    ) -> Result<bool, WriteError> {
        self.dispatcher.set_time(now);
        if !Stanza::is_stanza(&element, ns::CLIENT) {
            return self.write_element(&element);
        }
        // The server counts a stanza however it was written, so it has to go through the queue.
        element.write(&mut Vec::new(), ns::CLIENT)?;
        Ok(Stanza::try_from(element).is_ok_and(|stanza| self.send(now, stanza).is_ok()))
    }

    #[inline]
    pub(super) fn carry_out_actions(&mut self) {
        while let Some(action) = self.dispatcher.poll_action() {
            match action {
                Action::Send(outgoing) => self.enqueue_within_reserve(outgoing),
                Action::Element(element) if Stanza::is_stanza(&element, ns::CLIENT) => {
                    tracing::error!("an extension sent a stanza as an element");
                }
                Action::Element(element) => {
                    if let Err(error) = self.write_element(&element) {
                        tracing::error!(%error, "cannot write an extension's element");
                    }
                }
                Action::Output(output) => self.outbox.push(output),
                Action::SetCredentials(credentials) => self.negotiator.set_credentials(credentials),
                Action::LogIn(login, promise) => match self.dispatcher.standing() {
                    Standing::Guest => self.log_in(login.0, login.1, promise),
                    Standing::Online => promise.complete(Err(Error::Unsupported("a second login"))),
                    Standing::Offline | Standing::Finished => drop(promise),
                },
                Action::Close => self.begin_closing(),
            }
            self.dispatcher.settle();
        }
    }

    /// Queues again what was taken out of the queue, which writes it if that is now possible.
    pub(super) fn requeue(&mut self, stanzas: impl IntoIterator<Item = Outgoing>) {
        for outgoing in stanzas {
            if !self.dispatcher.is_obsolete(&outgoing)
                && let Err(refusal) = self.enqueue(outgoing)
            {
                self.dispatcher.fail(refusal.0, refusal.1);
            }
        }
    }

    /// Writes what has waited for the server to acknowledge what went before.
    #[inline]
    pub(super) fn fill_window(&mut self) {
        while self.takes_stanzas()
            && self.has_session()
            && let Some(outgoing) = self.queue.pop_unsent()
        {
            if !self.dispatcher.is_obsolete(&outgoing)
                && let Err(refusal) = self.write_or_keep(outgoing, true)
            {
                self.dispatcher.fail(refusal.0, refusal.1);
                self.carry_out_actions();
            }
        }
    }

    /// Takes the server's count of our stanzas.
    pub(super) fn acknowledge(&mut self, handled: u32) -> Result<(), StreamError> {
        let (dispatcher, link) = (&mut self.dispatcher, &mut self.link);
        let is_progress = self.queue.acknowledge(handled, |sent| {
            if let Some(link) = link {
                link.confirm.note_confirmed(sent.is_watched());
            }
            dispatcher.confirm(sent);
        })?;
        if is_progress || self.queue.in_flight() == 0 {
            if let Some(link) = &mut self.link {
                link.stuck_since = self.dispatcher.cx().now();
            }
            if let Some(resumable) = &mut self.resumable {
                resumable.stalls = 0;
            }
        }
        self.dispatcher.settle();
        Ok(())
    }

    pub(super) fn write_acknowledgements(&mut self) {
        let (Phase::Established, Some(link)) = (self.phase, &mut self.link) else {
            return;
        };
        let cx = self.dispatcher.cx();
        let is_urgent = |passed_over: &mut _| {
            self.closing.is_some() || cx.is_followed() || self.queue.has_urgent(passed_over)
        };
        link.confirm.end_rest(cx.now(), is_urgent);
        if let Some(inbound) = &mut self.inbound {
            inbound.update(&self.dispatcher);
            while let Some(count) = inbound.poll_answer(self.dispatcher.cx().now()) {
                link.channel.send(&ack(count), &mut self.outbox);
            }
        }
        if link.confirm.is_due() {
            self.ask_for_confirmation();
        }
    }

    /// Asks with `<r/>` or, without stream management, with a ping: a server handles a stream in
    /// order, so any reply to it confirms everything before it.
    pub(super) fn ask_for_confirmation(&mut self) {
        let Some(link) = &mut self.link else { return };
        let cx = self.dispatcher.cx_mut();
        if !link.confirm.is_waiting() {
            link.quiet_since = cx.now();
            if link.confirm.retry_at().is_none() {
                link.stuck_since = cx.now();
            }
        }
        if self.inbound.is_some() {
            link.channel.send(&ack_request(), &mut self.outbox);
            return link.confirm.note_asked(None);
        }
        let id = cx.rng().token();
        let ping = self.negotiator.probe(cx.address()).with_attr("id", &id);
        link.channel.send_own(&ping, &mut self.outbox);
        link.confirm.note_asked(Some((id, self.queue.sent_count())));
    }

    /// Tells the server all that we may, before the stream ends.
    pub(super) fn write_last_ack(&mut self) {
        if let (Phase::Established, Some(link), Some(inbound)) =
            (self.phase, &self.link, &mut self.inbound)
        {
            inbound.update(&self.dispatcher);
            link.channel.send(&ack(inbound.count()), &mut self.outbox);
        }
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        if self.options.acknowledges_manually && self.dispatcher.has_events() {
            self.owes_acknowledgement = true;
            if let Some(inbound) = &mut self.inbound {
                inbound.update(&self.dispatcher);
                inbound.set_behind(true);
            }
        }
        self.dispatcher.poll_event()
    }

    /// Says that the application is done with the events that it has taken.
    pub(crate) fn acknowledge_events(&mut self) {
        self.owes_acknowledgement = false;
        if let Some(inbound) = &mut self.inbound {
            inbound.set_behind(false);
        }
    }

    #[inline]
    pub(super) fn takes_stanzas(&self) -> bool {
        self.phase == Phase::Established && self.link.as_ref().is_some_and(Link::takes_stanzas)
    }

    fn is_stopping(&self) -> bool {
        self.closing.is_some() || self.phase == Phase::Finished
    }

    fn is_within_reserve(&self) -> bool {
        let (stanzas, bytes) = self.options.send_queue;
        self.queue.is_below((
            stanzas.saturating_add(RESERVE.0),
            bytes.saturating_add(RESERVE.1),
        ))
    }

    /// Extensions cannot wait for room, so they get more of it.
    fn enqueue_within_reserve(&mut self, outgoing: Outgoing) {
        if self.phase == Phase::Finished || !self.is_within_reserve() {
            return self.dispatcher.fail(outgoing, Reason::NotSent);
        }
        if !self.dispatcher.is_obsolete(&outgoing)
            && let Err(refusal) = self.enqueue_new(outgoing)
        {
            self.dispatcher.fail(refusal.0, refusal.1);
        }
    }

    /// The observers hear of a message only once it is queued.
    #[inline]
    fn enqueue_new(&mut self, outgoing: Outgoing) -> Result<(), Box<(Outgoing, Reason)>> {
        let copy = self.dispatcher.copy_to_observe(&outgoing);
        self.enqueue(outgoing)?;
        self.dispatcher.note_queued(copy);
        Ok(())
    }

    /// Writes the stanza if there is a session for it. Otherwise checks it, and keeps it.
    #[inline]
    fn enqueue(&mut self, outgoing: Outgoing) -> Result<(), Box<(Outgoing, Reason)>> {
        let stanza = outgoing.stanza();
        if !self
            .negotiator
            .may_send(stanza.sender(), stanza.recipient())
        {
            return Err(Box::new((outgoing, Reason::Misaddressed)));
        }
        let is_due = match self.dispatcher.standing() {
            Standing::Guest => matches!(outgoing.stanza(), Stanza::Iq(_)),
            _ => self.queue.is_open(),
        };
        self.write_or_keep(outgoing, is_due && self.takes_stanzas())
    }

    #[inline]
    fn write_or_keep(
        &mut self,
        outgoing: Outgoing,
        may_write: bool,
    ) -> Result<(), Box<(Outgoing, Reason)>> {
        let limit = self.max_stanza_bytes();
        let is_guest = self.dispatcher.standing() == Standing::Guest;
        let link = self.link.as_mut().filter(|_| may_write);
        let element = outgoing.stanza().element();
        let size = match &link {
            Some(link) => link.channel.send_stanza(element, limit, &mut self.outbox),
            None => measure(element, limit),
        };
        let size = match size {
            Ok(size) => size,
            Err(Unsendable::Invalid(error)) => {
                return Err(Box::new((outgoing, Reason::Invalid(error))));
            }
            Err(Unsendable::TooLarge(size)) => {
                return Err(Box::new((outgoing, Reason::TooLarge { size, limit })));
            }
        };
        match link {
            None => self.queue.push_unsent(outgoing, size),
            // Before login, nothing but its reply can confirm a request.
            Some(_) if is_guest && outgoing.is_tracked() => {
                self.dispatcher.fail(outgoing, Reason::Unconfirmed);
            }
            Some(_) if is_guest => {}
            Some(link) => {
                let is_wanted = self.inbound.is_some() || outgoing.is_tracked();
                link.confirm.note_written(size, is_wanted);
                self.queue.push_sent(outgoing, size);
                if link.confirm.is_overdue() || self.needs_room_confirmed() {
                    self.ask_for_confirmation();
                }
            }
        }
        Ok(())
    }

    /// Whether the queue is full, with no question out that would empty it.
    pub(super) fn needs_room_confirmed(&self) -> bool {
        !self.queue.is_below(self.options.send_queue)
            && self
                .link
                .as_ref()
                .is_some_and(|it| !it.confirm.is_waiting())
    }

    fn max_stanza_bytes(&self) -> usize {
        let features = self.dispatcher.cx().stream_features();
        features.max_bytes().unwrap_or(usize::MAX)
    }

    fn write_element(&mut self, element: &Element) -> Result<bool, WriteError> {
        match (self.phase, &self.link) {
            (Phase::Established, Some(link)) => {
                link.channel.send_checked(element, &mut self.outbox)?;
                Ok(true)
            }
            _ => element.write(&mut Vec::new(), "").map(|()| false),
        }
    }
}

fn measure(stanza: &Element, limit: usize) -> Result<usize, Unsendable> {
    let mut bytes = Vec::new();
    stanza
        .write(&mut bytes, ns::CLIENT)
        .map_err(Unsendable::Invalid)?;
    match bytes.len() {
        size if size > limit => Err(Unsendable::TooLarge(size)),
        size => Ok(size),
    }
}

/// The stanzas and bytes that may be queued beyond the limit by whoever cannot wait for room.
const RESERVE: (usize, usize) = (64 * 1024, 32 << 20);
