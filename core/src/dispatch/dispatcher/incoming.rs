//! The way of a received stanza through the extensions.

use super::Dispatcher;
use crate::dispatch::extension::Hook;
use crate::dispatch::inbox::Entry;
use crate::dispatch::requests::{Asked, asked};
use crate::dispatch::timers::Timer;
use crate::dispatch::{Action, Answer, Context, Event, Extension, Outgoing};
use crate::stanza::{Condition, Defect, InvalidStanza, Iq, Stanza, StanzaError};
use crate::xml::Element;

impl Dispatcher {
    /// Takes a message, presence or iq in `jabber:client`, valid or not. A request whose reply
    /// could not be sent is reported as invalid, so that nothing acts on it.
    #[inline]
    pub(crate) fn handle_unchecked(
        &mut self,
        element: Element,
        may_answer: impl FnOnce(&Iq) -> bool,
    ) {
        let size = element.heap_size();
        let stanza = match Stanza::read(element, Some(self.cx().address())) {
            Ok(Stanza::Iq(iq)) if iq.is_request() && !may_answer(&iq) => {
                Err(InvalidStanza::new(iq.into(), Defect::Unanswerable))
            }
            stanza => stanza,
        };
        self.receive(size, stanza);
    }

    #[cfg(feature = "server")]
    pub(crate) fn handle_stanza(&mut self, stanza: Stanza) {
        self.receive(stanza.element().heap_size(), Ok(stanza));
    }

    /// Takes a top-level element that is not a stanza.
    pub(crate) fn handle_element(&mut self, element: Element) {
        let cx = self.cx_mut();
        let size = element.heap_size();
        if let Some(element) = pass(cx, Hook::Element, element, |ext, cx, it| {
            ext.handle_element(cx, it)
        }) {
            // Only the size of stanzas is counted in the backlog.
            match size <= MAX_REPORTED_ELEMENT_BYTES {
                true => cx.report(Event::Element(element)),
                false => tracing::warn!(size, "ignoring a huge element that is not a stanza"),
            }
        }
        self.settle();
    }

    /// How many stanzas have been handed in.
    pub(crate) fn received(&self) -> u64 {
        self.cx().inbox.received()
    }

    /// How many of them, from the first on, have no event or hold left.
    pub(crate) fn handled(&self) -> u64 {
        self.cx().inbox.handled()
    }

    /// The same, with one more if the application has taken only some of its events.
    pub(crate) fn begun(&self) -> u64 {
        self.cx().inbox.begun()
    }

    /// How many of them, from the first on, wait for no cipher and no store.
    pub(crate) fn past_the_path(&self) -> u64 {
        let first = self.cx().path.as_ref().and_then(|it| it.first_stanza());
        first.map_or(self.received(), |number| number - 1)
    }

    /// How many events or held stanzas wait, and their size in bytes.
    pub(crate) fn backlog(&self) -> (usize, usize) {
        self.cx().inbox.backlog()
    }

    /// Shows an event to the extensions, and queues it for the application if none keeps it.
    pub(super) fn offer(&mut self, (event, cause): Entry) {
        let cx = self.cx_mut();
        let Event::Extension(event) = event else {
            return cx.inbox.push((event, cause));
        };
        cx.cause = cause;
        cx.in_turn(|cx| {
            match pass(cx, Hook::Event, event, |ext, cx, it| {
                ext.handle_event(cx, it)
            }) {
                Some(event) => cx.inbox.push((Event::Extension(event), cause)),
                None => cx.inbox.unpin(cause),
            }
        });
        cx.cause = None;
    }

    /// Answers a deferred request that nobody else has.
    pub(super) fn give_up_on(&mut self, asked: &Asked) {
        let cx = self.cx_mut();
        if let Some(result) = cx.requests.settle(asked, &mut cx.timers) {
            let error = StanzaError::new(Condition::InternalServerError);
            answer(cx, error_instead_of(&result, error.with_text("timed out")));
        }
    }

    #[inline]
    fn receive(&mut self, size: usize, stanza: Result<Stanza, InvalidStanza>) {
        let cx = self.cx_mut();
        let number = Some(cx.inbox.receive(size));
        cx.cause = number;
        let event = match stanza {
            Ok(Stanza::Message(message)) => cx.receive_message(message),
            Ok(Stanza::Presence(presence)) => cx.receive_presence(presence),
            Ok(Stanza::Iq(request)) if request.is_request() => {
                handle_request(cx, &request, false);
                None
            }
            Ok(Stanza::Iq(reply)) => cx
                .requests
                .answer(reply, &cx.address, &mut cx.timers)
                .map(Event::Iq),
            Err(invalid) => {
                // A client that answers a presence or a message shows that it is online.
                if invalid.element().name() == "iq"
                    && is_answerable(invalid.element().attr("id"))
                    && let Some(bounce) = invalid.bounce()
                {
                    answer(cx, bounce);
                }
                Some(Event::Invalid(invalid))
            }
        };
        if let Some(event) = event {
            cx.report(event);
        }
        cx.cause = None;
        cx.inbox.unpin(number);
        self.settle();
    }
}

/// Hands `value` from one extension to the next, until one keeps it.
#[inline]
fn pass<T>(
    cx: &mut Context,
    hook: Hook,
    mut value: T,
    call: impl Fn(&mut dyn Extension, &mut Context, T) -> Option<T>,
) -> Option<T> {
    let mut start = 0;
    while let Some(index) = cx.extensions.next_with(start, hook) {
        value = cx.call(index, |extension, cx| call(extension, cx, value))??;
        start = index + 1;
    }
    Some(value)
}

fn handle_request(cx: &mut Context, request: &Iq, was_wrapped: bool) {
    if !is_answerable(request.id()) {
        return tracing::debug!("ignoring a request with a huge id");
    }
    let key = asked(request);
    let is_overloaded = cx.requests.deferred_len() >= MAX_DEFERRED;
    let verdict = if cx.requests.is_deferred(&key) {
        Err(StanzaError::new(Condition::Conflict).with_text("a request with this id is open"))
    } else {
        (0..cx.extensions.len())
            .find_map(|index| {
                cx.call(index, |extension, cx| extension.handle_request(cx, request))
                    .filter(|verdict| !matches!(verdict, Ok(Answer::Unhandled)))
            })
            .unwrap_or(Ok(Answer::Unhandled))
    };
    let reply = match verdict {
        Ok(Answer::Later) if is_overloaded => request.error_reply(Condition::ResourceConstraint),
        Ok(Answer::Later) => {
            let (now, timeout) = (cx.now(), cx.request_timeout());
            let timer = cx.timers.set(now, timeout, Timer::Deferred(key));
            return cx.requests.defer(request, timer);
        }
        Ok(Answer::Unwrapped(_)) if was_wrapped => request.error_reply(Condition::BadRequest),
        Ok(Answer::Unwrapped(inner)) => return handle_request(cx, &inner, true),
        Ok(Answer::Unhandled) => request.error_reply(Condition::ServiceUnavailable),
        Ok(Answer::Done) => request.result(),
        Ok(Answer::Result(payload)) => request.result().with_child(payload),
        Err(error) => request.error_reply(error),
    };
    answer(cx, reply);
}

/// An answer repeats the id. With a huge one, anyone could make our server end the stream.
fn is_answerable(id: Option<&str>) -> bool {
    id.is_none_or(|id| id.len() <= MAX_ID_BYTES)
}

pub(super) fn answer(cx: &mut Context, reply: impl Into<Stanza>) {
    cx.actions
        .push_back(Action::Send(Outgoing::internal(reply)));
}

/// An error with the addresses and id of `reply`.
pub(super) fn error_instead_of(reply: &Iq, error: StanzaError) -> Iq {
    // Each call turns the addresses round.
    reply.result().error_reply(error)
}

const MAX_DEFERRED: usize = 1024;
const MAX_ID_BYTES: usize = 4096;
const MAX_REPORTED_ELEMENT_BYTES: usize = 16 * 1024;
