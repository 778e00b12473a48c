//! From the link to the negotiator and the dispatcher.

use super::resumed::Proof;
use super::{HandledCount, Initiator, Negotiator, Phase, Progress, Wire};
use crate::dispatch::{Error, Promise, deadline};
use crate::sasl::Credentials;
use crate::stanza::{Address, Iq};
use crate::stream::{Condition, ConnectionError, Features, Frame, StreamError, ack};
use crate::stream::{handled_count, ns};
use crate::xml::Element;

impl<N: Negotiator> Initiator<N> {
    pub(super) fn handle_bytes(&mut self, mut bytes: &[u8]) {
        let now = self.now();
        let Some(link) = &mut self.link else { return };
        link.quiet_since = now;
        let id = link.id();
        while let Some(link) = self.link.as_mut().filter(|link| link.id() == id) {
            if link.is_starting_tls {
                // Anyone on the path could have added these.
                return;
            }
            match link.channel.read(&mut bytes) {
                Ok(None) => return,
                Ok(Some(frame)) => self.handle_frame(frame),
                Err(error) => self.refuse_xml(error),
            }
        }
    }

    /// Makes one call to the negotiator, and acts on what came of it.
    pub(super) fn negotiate(
        &mut self,
        call: impl FnOnce(&mut N, &mut Wire<'_>) -> Result<(), ConnectionError>,
    ) {
        let (Phase::Negotiating(_), Some(link)) = (self.phase, &mut self.link) else {
            return;
        };
        link.is_starting_tls = false;
        let id = link.id();
        let resume = self.resumable.as_ref().zip(self.inbound.as_ref());
        let mut wire = Wire {
            channel: &mut link.channel,
            outbox: &mut self.outbox,
            dispatcher: &mut self.dispatcher,
            resume: resume.map(|(it, inbound)| (it.resumption.id.as_str(), inbound.count())),
            progress: Vec::new(),
            has_asked: false,
        };
        let result = call(&mut self.negotiator, &mut wire);
        let (progress, has_asked) = (wire.progress, wire.has_asked);
        // Each question gets its own time, but chatter buys the server none.
        if has_asked {
            self.begin_negotiating();
        }
        let is_same_link = |this: &Self| this.link.as_ref().is_some_and(|link| link.id() == id);
        for progress in progress {
            if is_same_link(self) {
                self.handle_progress(progress);
            }
        }
        if let (Err(error), true) = (result, is_same_link(self)) {
            self.lose_link(error);
        }
    }

    pub(super) fn log_in(
        &mut self,
        address: Address,
        credentials: Credentials,
        promise: Promise<Result<(), Error>>,
    ) {
        self.login = Some(promise);
        self.begin_negotiating();
        self.dispatcher.end_session();
        self.negotiate(|negotiator, wire| negotiator.log_in(wire, address, credentials));
    }

    pub(super) fn begin_negotiating(&mut self) {
        self.phase = Phase::Negotiating(deadline(self.now(), self.options.response_timeout));
    }

    #[inline]
    fn handle_frame(&mut self, frame: Frame) {
        let is_negotiating = matches!(self.phase, Phase::Negotiating(_));
        match frame {
            Frame::Stanza(stanza) if !is_negotiating => self.handle_stanza(stanza),
            Frame::Element(element) if !is_negotiating => {
                if let Err(error) = self.handle_element(element) {
                    self.lose_link(ConnectionError::Violation(error));
                }
            }
            Frame::Stanza(element) | Frame::Element(element) => {
                self.negotiate(|negotiator, wire| negotiator.handle_element(wire, element));
            }
            Frame::Header(header) => {
                self.negotiate(|negotiator, wire| negotiator.handle_header(wire, header));
            }
            Frame::Error(error) => match error.other_host() {
                Some(host) => self.follow_redirect(host, ConnectionError::Stream(error.clone())),
                None => self.lose_link(ConnectionError::Stream(error)),
            },
            Frame::End(Some(uri)) => self.follow_redirect(&uri, ConnectionError::Closed),
            Frame::End(None) => {
                self.end_stream();
                self.lose_link(ConnectionError::Closed);
            }
        }
    }

    #[inline]
    fn handle_stanza(&mut self, stanza: Element) {
        let is_new = match &mut self.inbound {
            Some(inbound) => inbound.admit(&stanza),
            None => !self.handle_pong(&stanza),
        };
        if !is_new {
            return;
        }
        self.dispatch(stanza);
        self.carry_out_actions();
    }

    #[inline]
    fn dispatch(&mut self, stanza: Element) {
        let may_answer = |it: &Iq| self.negotiator.may_send(it.recipient(), it.sender());
        self.dispatcher.handle_unchecked(stanza, may_answer);
    }

    /// Nobody else knows the id, so whatever comes back under it has been through the server.
    fn handle_pong(&mut self, stanza: &Element) -> bool {
        let link = self.link.as_mut().filter(|link| link.confirm.is_waiting());
        let count = link.and_then(|link| link.confirm.note_pong(stanza.attr("id")?));
        let is_pong = count.is_some_and(|count| self.acknowledge(count).is_ok());
        if is_pong && self.needs_room_confirmed() {
            self.ask_for_confirmation();
        }
        is_pong
    }

    fn handle_element(&mut self, element: Element) -> Result<(), StreamError> {
        let (now, received) = (self.now(), self.dispatcher.received());
        match (element.ns(), element.name(), &mut self.inbound) {
            (ns::SM, "r", Some(inbound)) => inbound.note_request(now, received),
            (ns::SM, "a", Some(_)) => {
                self.acknowledge(handled_count(element.view())?)?;
                if let Some(link) = &mut self.link {
                    link.confirm.note_answer(now, self.queue.in_flight());
                    link.proof = Proof::Given;
                }
            }
            (ns::STREAMS, "features", _) => {
                let features = Features::new(element);
                self.negotiator.handle_features(&features);
                self.dispatcher.set_stream_features(features);
            }
            _ => self.dispatcher.handle_element(element),
        }
        self.carry_out_actions();
        Ok(())
    }

    fn handle_progress(&mut self, progress: Progress) {
        let Some(link) = &mut self.link else { return };
        match progress {
            Progress::StartingTls => link.is_starting_tls = true,
            Progress::Waiting(time) => self.phase = Phase::Negotiating(deadline(self.now(), time)),
            Progress::Authenticated => link.channel.set_limits(self.options.limits),
            Progress::Stanza(stanza) if self.resumable.is_some() => {
                // It is no part of the session that we hope to resume.
                if let Some(inbound) = &mut self.inbound {
                    inbound.pass_over();
                }
                self.dispatch(stanza);
            }
            Progress::Stanza(stanza) => self.handle_stanza(stanza),
            Progress::Counting => {
                let is_manual = self.options.acknowledges_manually;
                self.inbound = Some(HandledCount::new(0, self.dispatcher.received(), is_manual));
            }
            Progress::Resumed(handled, features) => self.resume_session(handled, features),
            Progress::NotResumed(handled) => {
                // A wrong count confirms nothing, and the session is over anyway.
                handled.and_then(|handled| self.acknowledge(handled).ok());
                self.lose_session();
            }
            Progress::Guest(address, features) => {
                // A registration form can hold a CAPTCHA's picture.
                link.channel.set_limits(self.options.limits);
                self.begin_guest_session(address, features);
            }
            Progress::Online {
                address,
                features,
                inlined,
                resumption,
            } => self.begin_session(address, features, inlined, resumption),
            Progress::Redial => self.redial(),
        }
    }

    fn refuse_xml(&mut self, error: StreamError) {
        let received = self.dispatcher.received();
        if let (Phase::Established, Some(link), Some(inbound)) =
            (self.phase, &mut self.link, &mut self.inbound)
            && error.condition() == Condition::PolicyViolation
        {
            inbound.update(&self.dispatcher);
            inbound.note_link_lost(received);
            if inbound.covered() >= received {
                // Unacknowledged, a stanza beyond our limits would come back in every session.
                let count = inbound.count().wrapping_add(1);
                link.channel.send(&ack(count), &mut self.outbox);
                self.resumable = None;
                self.inbound = None;
            }
        }
        self.lose_link(ConnectionError::Violation(error));
    }
}
