use std::time::SystemTime;

use crate::Instant;
use crate::dispatch::{Delivery, Event, Extension, Operation, SendError, Ticket};
use crate::net::Engine;
use crate::stanza::{Address, Stanza};
use crate::stream::ConnectionError;
use crate::xml::{Element, WriteError};

/// What a client and a component can both do. Only they implement it.
pub trait Entity: Engine<Event = Event> + Sealed + Send + 'static {
    /// Queues a stanza. It leaves as soon as there is a session, and gets an id if it has none.
    fn send(&mut self, now: Instant, stanza: impl Into<Stanza>) -> Result<Delivery, SendError>;

    /// Whether [`send`](Self::send) would not fail with [`SendError::Full`].
    fn has_capacity(&self) -> bool;

    /// Writes a top-level element that is not a stanza, and says whether there was a link to write
    /// it on. Nothing acknowledges it. A stanza is sent as by [`send`](Self::send).
    fn send_element(&mut self, now: Instant, element: Element) -> Result<bool, WriteError>;

    /// Starts an operation, at once or when there is a session.
    fn start<O: Operation>(
        &mut self,
        now: Instant,
        operation: O,
    ) -> Ticket<Result<O::Output, O::Error>>;

    /// Drops the link as if it had broken, or stops waiting, and connects again at once. Call it
    /// when the machine's network has changed.
    fn reconnect(&mut self, now: Instant);

    /// Where the connection stands.
    fn status(&self) -> Status;

    /// Why the last link or attempt failed, unless a later one has succeeded.
    fn last_error(&self) -> Option<&ConnectionError>;

    /// Our address: the one that was bound or, before the first session, configured.
    fn address(&self) -> &Address;

    /// An installed extension, to read its state.
    fn extension<T: Extension>(&self) -> Option<&T>;

    /// Corrects the calendar time, which the engine otherwise works out from `now`.
    fn set_date(&mut self, now: Instant, date: SystemTime);
}

/// Where the connection of an [`Entity`] stands.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Status {
    /// Looking for the server, or logging in.
    Connecting,
    /// There is a session with a link.
    Online,
    /// Waiting to try again.
    Waiting,
    /// Finishing what is under way, as the application asked.
    Closing,
    /// Stopped for good.
    Closed,
}

#[allow(unreachable_pub)]
pub trait Sealed {}

/// Makes an engine of a newtype around a boxed [`Initiator`](super::Initiator).
macro_rules! entity {
    ($name:ident) => {
        const _: () = {
            use std::time::SystemTime;
            use web_time::Instant;

            use $crate::dispatch::{Delivery, Event, Extension, Operation, SendError, Ticket};
            use $crate::initiator::{Entity, Sealed, Status};
            use $crate::net::{Engine, Input, LinkId, Output};
            use $crate::stanza::{Address, Stanza};
            use $crate::xml::{Element, WriteError};

            impl Sealed for $name {}

            impl Engine for $name {
                type Event = Event;

                fn handle_input(&mut self, now: Instant, input: Input<'_>) {
                    self.0.handle_input(now, input);
                }

                #[cfg(feature = "jingle")]
                fn accept(
                    &mut self,
                    now: Instant,
                    incoming: $crate::net::Incoming,
                ) -> Option<LinkId> {
                    self.0.dispatcher.set_time(now);
                    let link = self.0.dispatcher.accept(incoming);
                    self.0.proceed();
                    link
                }

                fn poll_output(&mut self) -> Option<Output> {
                    self.0.poll_output()
                }

                fn poll_event(&mut self) -> Option<Event> {
                    self.0.poll_event()
                }

                fn poll_timeout(&self) -> Option<Instant> {
                    self.0.poll_timeout()
                }

                fn wants_bytes(&self, link: LinkId) -> bool {
                    self.0.wants_bytes(link)
                }

                fn set_waker(&mut self, waker: &std::task::Waker) {
                    self.0.dispatcher.set_waker(waker);
                }

                /// Lets operations end and sends be acknowledged, for a bounded time, and then
                /// ends the stream. The last event is [`Event::Closed`].
                fn close(&mut self, now: Instant) {
                    self.0.dispatcher.set_time(now);
                    self.0.begin_closing();
                    self.0.proceed();
                }

                fn is_finished(&self) -> bool {
                    self.0.status() == Status::Closed
                }
            }

            impl Entity for $name {
                fn send(
                    &mut self,
                    now: Instant,
                    stanza: impl Into<Stanza>,
                ) -> Result<Delivery, SendError> {
                    self.0.send(now, stanza.into())
                }

                fn has_capacity(&self) -> bool {
                    self.0.has_room()
                }

                fn send_element(
                    &mut self,
                    now: Instant,
                    element: Element,
                ) -> Result<bool, WriteError> {
                    self.0.send_element(now, element)
                }

                fn start<O: Operation>(
                    &mut self,
                    now: Instant,
                    operation: O,
                ) -> Ticket<Result<O::Output, O::Error>> {
                    self.0.dispatcher.set_time(now);
                    let ticket = self.0.dispatcher.start(operation);
                    self.0.proceed();
                    ticket
                }

                fn reconnect(&mut self, now: Instant) {
                    self.0.reconnect(now);
                }

                fn status(&self) -> Status {
                    self.0.status()
                }

                fn last_error(&self) -> Option<&$crate::stream::ConnectionError> {
                    self.0.last_error()
                }

                fn address(&self) -> &Address {
                    self.0.dispatcher.cx().address()
                }

                fn extension<T: Extension>(&self) -> Option<&T> {
                    self.0.dispatcher.cx().extension()
                }

                fn set_date(&mut self, now: Instant, date: SystemTime) {
                    self.0.dispatcher.set_date(now, date);
                }
            }
        };
    };
}
