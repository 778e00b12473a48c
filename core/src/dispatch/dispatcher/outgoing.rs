//! The way of a stanza out, and the report of how it ended.

use std::collections::VecDeque;

use super::Dispatcher;
use super::incoming::{answer, error_instead_of};
use crate::dispatch::delivery::Origin;
use crate::dispatch::extension::{Hook, Role};
use crate::dispatch::path::remove_mark;
use crate::dispatch::requests::answered;
use crate::dispatch::ticket::UNANNOUNCED;
use crate::dispatch::{Action, Context, Delivery, Error, Event, Outgoing, Reason, Undelivered};
use crate::net::Output;
use crate::stanza::{Condition, IqKind, Message, Stanza};

impl Dispatcher {
    /// Readies a stanza of the application. If the engine then refuses it, it calls
    /// [`take_back`](Self::take_back).
    #[inline]
    pub(crate) fn prepare(&mut self, stanza: Stanza) -> Result<(Outgoing, Delivery), Undelivered> {
        let cx = self.cx_mut();
        let id = cx.new_id().into();
        let (mut outgoing, delivery) = cx.track(stanza, Origin::Application, Some(id));
        match self.finish_stanza(&mut outgoing) {
            Ok(()) => Ok((outgoing, delivery)),
            Err(reason) => Err(self.take_back(outgoing, reason)),
        }
    }

    /// Returns the next thing for the engine to do.
    #[inline]
    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        loop {
            let actions = &mut self.cx_mut().actions;
            let Some(mut action) = actions.pop_front() else {
                if actions.capacity() > 0 {
                    *actions = VecDeque::new();
                }
                return None;
            };
            let Action::Send(outgoing) = &mut action else {
                return Some(action);
            };
            match (self.finish_stanza(outgoing), action) {
                (Err(reason), Action::Send(outgoing)) => self.fail(outgoing, reason),
                (_, action) => return Some(action),
            }
        }
    }

    /// Whether `outgoing` is a request that has ended already, and need not be sent.
    pub(crate) fn is_obsolete(&self, outgoing: &Outgoing) -> bool {
        let id = || outgoing.stanza.id().unwrap_or_default();
        outgoing.origin == Origin::Request && !self.cx().requests.contains(id())
    }

    /// A copy to pass to [`note_queued`](Self::note_queued), if anything follows such stanzas.
    #[inline]
    pub(crate) fn copy_to_observe(&self, outgoing: &Outgoing) -> Option<Message> {
        match &outgoing.stanza {
            Stanza::Message(message) if self.cx().is_followed() => Some(message.clone()),
            _ => None,
        }
    }

    /// Says that the stanza that was readied last has passed every check, and is on its way.
    #[inline]
    pub(crate) fn note_queued(&mut self, copy: Option<Message>) {
        let cx = self.cx_mut();
        if let Some(message) = copy {
            cx.note_queued(message);
        } else if let Some(presence) = cx.readied_presence.take() {
            for index in 0..cx.extensions.len() {
                cx.call(index, |it, cx| it.handle_queued_presence(cx, &presence));
            }
        } else {
            return;
        }
        self.settle();
    }

    /// Says that the peer has the stanza. Call [`settle`](Self::settle) after a run of these.
    #[inline]
    pub(crate) fn confirm(&mut self, mut outgoing: Outgoing) {
        self.cx_mut().note_delivery(&outgoing.stanza, Ok(()));
        conclude(self.cx_mut(), &mut outgoing, Ok(()));
    }

    /// Says that the peer is not known to have the stanza.
    pub(crate) fn fail(&mut self, mut outgoing: Outgoing, reason: Reason) {
        let cx = self.cx_mut();
        replace_result(cx, &outgoing.stanza, &reason);
        cx.note_delivery(&outgoing.stanza, Err(&reason));
        let is_saved = reason == Reason::Suspended;
        let is_local = !is_saved && !matches!(reason, Reason::Unconfirmed | Reason::NotSent);
        let undelivered = Undelivered::new(outgoing.stanza.clone(), reason);
        match outgoing.origin {
            Origin::Request => {
                let error = match is_local {
                    true => Error::Undelivered(undelivered),
                    false => Error::Disconnected,
                };
                let id = outgoing.stanza.id().unwrap_or_default();
                cx.requests.fail(id, error, &mut cx.timers);
            }
            Origin::Answer => tracing::debug!(%undelivered, "an answer is lost"),
            origin => {
                let matters = origin == Origin::Application
                    || matches!(outgoing.stanza, Stanza::Message(_))
                    || (is_local && *undelivered.reason() != Reason::NotAsked);
                if let Some(Err(unseen)) = conclude(cx, &mut outgoing, Err(undelivered))
                    && matters
                    && !is_saved
                {
                    cx.report(Event::Undelivered(unseen));
                }
            }
        }
        self.settle();
    }

    /// Ends the wait of whoever holds the stanza's delivery. The stanza stays on its way.
    pub(crate) fn release(&mut self, outgoing: &mut Outgoing) {
        if outgoing.is_watched() {
            let undelivered = Undelivered::new(outgoing.stanza.clone(), Reason::Unconfirmed);
            conclude(self.cx_mut(), outgoing, Err(undelivered));
            // Its end has been told, and must not be told again.
            outgoing.origin = Origin::Answer;
        }
    }

    /// Ends a prepared stanza whose failure the caller is told at once.
    pub(crate) fn take_back(&mut self, mut outgoing: Outgoing, reason: Reason) -> Undelivered {
        outgoing.promise = None;
        replace_result(self.cx_mut(), &outgoing.stanza, &reason);
        Undelivered::new(outgoing.stanza.clone(), reason)
    }

    #[inline]
    fn finish_stanza(&mut self, outgoing: &mut Outgoing) -> Result<(), Reason> {
        let cx = self.cx_mut();
        let stanza = &mut outgoing.stanza;
        if let Stanza::Iq(reply) = stanza
            && !reply.is_request()
            && outgoing.origin != Origin::Answer
        {
            cx.requests
                .settle(&answered(reply), &mut cx.timers)
                .ok_or(Reason::NotAsked)?;
        }
        if stanza.id().is_none() {
            stanza.set_id(&cx.rng().token());
        }
        if cx.settings.stamps_sender && stanza.sender().is_none() {
            stanza.set_sender(Some(cx.address.clone()));
        }
        cx.readied_presence = match stanza {
            Stanza::Presence(presence) => Some(Box::new(presence.clone())),
            _ => None,
        };
        let needs_decorating = matches!(stanza, Stanza::Message(it) if cx.needs_decorating(it));
        if let Stanza::Message(message) = stanza {
            remove_mark(message);
        }
        for index in 0..cx.extensions.len() {
            if needs_decorating
                && cx.extensions.is(index, Role::Decorator)
                && let Stanza::Message(message) = stanza
            {
                cx.call(index, |it, cx| {
                    let own = cx.other_address(message.sender());
                    cx.act_as(own.as_ref(), |cx| {
                        it.as_decorator().map(|it| it.decorate(cx, message))
                    })
                });
            }
            if cx.extensions.wants(index, Hook::Outgoing) {
                cx.call(index, |extension, cx| extension.handle_outgoing(cx, stanza));
            }
        }
        self.settle();
        Ok(())
    }
}

/// Completes the stanza's delivery, or returns the result if nobody would see it.
#[inline]
fn conclude(
    cx: &mut Context,
    outgoing: &mut Outgoing,
    result: Result<(), Undelivered>,
) -> Option<Result<(), Undelivered>> {
    let Some(promise) = outgoing.promise.take().filter(|it| !it.is_abandoned()) else {
        return Some(result);
    };
    let id = promise.id();
    promise.complete(result);
    if u64::from(id) != UNANNOUNCED {
        cx.actions.push_back(Action::Output(Output::Finished(id)));
    }
    None
}

/// A request whose result cannot be written still gets its one reply.
fn replace_result(cx: &mut Context, stanza: &Stanza, reason: &Reason) {
    let Stanza::Iq(reply) = stanza else { return };
    let is_bare_error = reply.kind() == IqKind::Error
        && reply.error() == Some(Condition::InternalServerError.into());
    if !reply.is_request()
        && !is_bare_error
        && matches!(reason, Reason::Invalid(_) | Reason::TooLarge { .. })
    {
        answer(
            cx,
            error_instead_of(reply, Condition::InternalServerError.into()),
        );
    }
}
