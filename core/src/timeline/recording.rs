//! The timeline's stages on the path of messages.

use std::sync::Arc;

use super::arrivals::{self, InRoom, Shown, lacks_cipher, purpose};
use super::fact::{Fact, Kind, Progress};
use super::inputs::Input;
use super::time::{Clock, Time, micros};
use super::transaction::Transaction;
use super::{Error, Event, Timeline};
use crate::dispatch::path::{Arrival, Deferred, Observer, Route, Store, StoreError, Unwrapper};
use crate::dispatch::{Context, Reason, Session};
use crate::ext::groups;
use crate::ext::notify::Level;
use crate::stanza::Message;

impl Unwrapper for Timeline {
    fn identify(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        if let Some(own) = groups::own_address(cx, arrival.conversation()) {
            arrival.add_note(Arc::new(InRoom(own)));
        }
    }
}

/// Follows what the application sends past the queue.
impl Observer for Timeline {
    fn observe(&mut self, _: &mut Context, arrival: &Arrival) {
        if arrival.route() == Route::Sent
            && !arrival.is_group_chat()
            && self.keeps(arrival)
            && let Some(id) = arrival.message().id()
        {
            (self.unconfirmed).insert(id.into(), arrival.conversation().clone());
        }
    }

    fn handle_delivery(&mut self, cx: &mut Context, message: &Message, end: Result<(), &Reason>) {
        let Some(id) = message.id().map(String::from) else {
            return;
        };
        let conversation = self.unconfirmed.take(&id);
        let Some(conversation) = conversation.filter(|_| end != Err(&Reason::Suspended)) else {
            return;
        };
        let time = Time::new(cx.date(), Clock::Sent);
        let mut fact = Fact::own(Kind::Empty, cx.address().clone(), time, id);
        fact.has_origin_id = false;
        if let Err(reason) = end {
            (fact.progress, fact.failure) = (Progress::Failed, Some(reason.to_string()));
        }
        self.submit(cx, Input::Fact(conversation, fact.into()));
    }
}

impl Store for Timeline {
    fn keeps(&self, arrival: &Arrival) -> bool {
        let is_queued = |id| self.in_flight.contains(id);
        !(arrival.route() == Route::Sent && arrival.message().id().is_some_and(is_queued))
            && purpose(arrival, &self.shown).is_some()
    }

    fn store(
        &mut self,
        _: &mut Context,
        batch: Arc<[Arrival]>,
    ) -> Deferred<Result<(), StoreError>> {
        let shown = self.shown.clone();
        Deferred::new(|mut session| async move {
            record(&mut session, &batch, &shown)
                .await
                .map_err(StoreError::new)
        })
    }
}

async fn record(session: &mut Session, batch: &[Arrival], shown: &Shown) -> Result<(), Error> {
    let mut tx = Transaction::write(session).await?;
    let (now, has_cipher) = session.with(|cx| (cx.date(), cx.has_cipher()));
    let news: Vec<_> = loop {
        let (mut kept, mut facts) = (Vec::new(), Vec::new());
        for arrival in batch {
            if let Some(fact) = arrivals::fact(arrival, shown, now) {
                kept.push(arrival);
                facts.push((arrival.conversation(), fact));
            }
        }
        let made = tx.add(facts).await?;
        for arrival in kept.iter().filter(|it| !has_cipher && lacks_cipher(it)) {
            let room = arrival.is_group_chat().then(|| arrival.conversation());
            let (since, time) = (
                &mut tx.coverage_mut(room).undeciphered,
                micros(arrival.stamp()),
            );
            *since = Some(since.map_or(time, |it| it.min(time)));
        }
        if tx.commit().await? {
            let is_live = |it: &Arrival| matches!(it.route(), Route::Direct | Route::Carbon);
            let live = kept.into_iter().zip(made).filter(|it| is_live(it.0));
            break live.filter_map(|it| it.1).collect();
        }
    };
    // The batch is stored, whatever comes of this.
    for entry in tx.present(&news).await.unwrap_or_default() {
        let notifies = match tx.summary(entry.conversation()).map(|it| it.level()) {
            Some(Level::Never) => false,
            Some(Level::OnMention) => entry.is_unread() && entry.mentions_us(),
            _ => entry.is_unread(),
        };
        if !entry.is_own() {
            session.with(|cx| cx.emit(Event::Received { entry, notifies }));
        }
    }
    Ok(())
}
