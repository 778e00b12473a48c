//! The news of supplied rooms, on its way from the application.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use super::super::Handled;
use super::occupants::{Notice, Occupant};
use super::room::Room;
use super::supplied::prepare;
use super::{SuppliedOccupant, Turn, messages};
use crate::dispatch::{Promise, Ticket, promise_or};
use crate::server::meter::{Charge, Meter};
use crate::server::{Context, lock};
use crate::stanza::{Condition, PresenceKind, StanzaError};
use crate::{BareAddress, Message};

/// Tells [supplied rooms](super::Rooms::supplied_by) what happens on the other network, from any
/// thread. Clones share it.
///
/// A room takes its news in order, and each ticket says how one went. With 4,096 waiting, more get
/// `resource-constraint`. Using the nickname of a user who is inside gets `conflict`.
#[derive(Clone)]
pub struct RoomFeed(Arc<Mutex<Queue>>);

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Item>,
    /// Counts those that are being worked on too.
    open: Meter,
    waker: Option<Waker>,
    is_closed: bool,
}

struct Item {
    room: BareAddress,
    occupant: SuppliedOccupant,
    news: News,
    end: End,
}

enum News {
    Arrived,
    Left,
    Said(Message),
}

struct End(Promise<Handled>, Charge);

/// Closes the feed when the service's task is dropped.
struct Reader(RoomFeed);

impl RoomFeed {
    /// `occupant` has come, or has changed. In a room that no user is in, this does nothing.
    pub fn enter(
        &self,
        room: &BareAddress,
        occupant: SuppliedOccupant,
    ) -> Ticket<Result<(), StanzaError>> {
        self.push(room, occupant, News::Arrived)
    }

    /// The one with this nickname has gone.
    pub fn leave(
        &self,
        room: &BareAddress,
        occupant: SuppliedOccupant,
    ) -> Ticket<Result<(), StanzaError>> {
        self.push(room, occupant, News::Left)
    }

    /// `author` says something, or sets the subject. The ticket ends when that is archived, which
    /// it is in an empty room too. History is asked for only from the last archived message on.
    pub fn post(
        &self,
        room: &BareAddress,
        author: SuppliedOccupant,
        message: Message,
    ) -> Ticket<Result<(), StanzaError>> {
        self.push(room, author, News::Said(message))
    }

    pub(super) fn new() -> Self {
        Self(Arc::default())
    }

    fn push(&self, room: &BareAddress, occupant: SuppliedOccupant, news: News) -> Ticket<Handled> {
        let (promise, ticket) = promise_or(|| Err(Condition::ServiceUnavailable.into()));
        let mut queue = lock(&self.0);
        if queue.open.used() >= MAX_OPEN {
            promise.complete(Err(Condition::ResourceConstraint.into()));
        } else if !queue.is_closed {
            let end = End(promise, queue.open.charge(1));
            queue.waiting.push_back(Item {
                room: room.clone(),
                occupant,
                news,
                end,
            });
        }
        let waker = queue.waker.take();
        drop(queue);
        waker.into_iter().for_each(Waker::wake);
        ticket
    }

    /// Has the rooms of `service` take the news from now on.
    pub(super) fn start(&self, cx: &mut Context, service: BareAddress) {
        let reader = Reader(self.clone());
        cx.spawn_background(async move |cx| {
            loop {
                let item = cx.wait(reader.next()).await;
                while cx.is_congested() {
                    cx.sleep(Duration::from_millis(10)).await;
                }
                match item.room.local().is_some() && item.room.domain() == service.as_str() {
                    true => cx.spawn(async move |cx| item.carry_out(cx).await),
                    false => item.end.finish(Err(Condition::ItemNotFound.into())),
                }
            }
        });
    }
}

impl Reader {
    fn next(&self) -> impl Future<Output = Item> + Send {
        poll_fn(|task| {
            let mut queue = lock(&self.0.0);
            queue.waker = Some(task.waker().clone());
            queue.waiting.pop_front().map_or(Poll::Pending, Poll::Ready)
        })
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        *lock(&self.0.0) = Queue {
            is_closed: true,
            ..Queue::default()
        };
    }
}

impl Item {
    async fn carry_out(self, cx: &mut Context) {
        let Self {
            room,
            occupant,
            news,
            end,
        } = self;
        let mut turn = match Turn::take(cx, &room).await {
            Ok(turn) => turn,
            Err(error) => return end.finish(Err(error.into())),
        };
        match (
            news,
            turn.room.as_mut().filter(|room| room.filled.is_some()),
        ) {
            (News::Said(message), _) => {
                let prepared = turn.supplied_room(cx).await.and_then(|room| {
                    Ok((
                        unless_taken(room, occupant)?,
                        prepare(cx, room, message)?,
                        room,
                    ))
                });
                match prepared {
                    Ok((author, (message, id), room)) => {
                        let from = author.real_address().clone();
                        messages::say(cx, room, &author, &from, &message, Some(id), |_, it| {
                            end.finish(it)
                        })
                        .await
                    }
                    Err(error) => end.finish(Err(error)),
                }
            }
            (_, None) => end.finish(Ok(())),
            (news, Some(room)) => end.finish(change_occupant(
                cx,
                room,
                occupant,
                matches!(news, News::Arrived),
            )),
        }
        turn.end(cx).await;
    }
}

impl End {
    fn finish(self, outcome: Handled) {
        drop(self.1);
        self.0.complete(outcome);
    }
}

fn change_occupant(
    cx: &mut Context,
    room: &mut Room,
    occupant: SuppliedOccupant,
    is_there: bool,
) -> Handled {
    let occupant = unless_taken(room, occupant)?;
    match room.occupants.get(&occupant.address).cloned() {
        // The other network shows a user who is here themselves.
        Some(known) if !known.is_supplied => {}
        _ if is_there => {
            room.occupants.put(occupant.clone());
            room.announce(cx, &occupant, PresenceKind::Available, &Notice::default());
        }
        Some(known) => room.remove(cx, known, &Notice::default()),
        None => {}
    }
    Ok(())
}

fn unless_taken(room: &Room, supplied: SuppliedOccupant) -> Result<Occupant, Condition> {
    let occupant = supplied.in_room(room)?;
    match room.occupants.get(&occupant.address) {
        Some(holder) if !holder.is_supplied && holder.id != occupant.id => Err(Condition::Conflict),
        _ => Ok(occupant),
    }
}

impl fmt::Debug for RoomFeed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RoomFeed").finish_non_exhaustive()
    }
}

const MAX_OPEN: usize = 4096;
