//! The tasks that work off what a conversation has waiting: one sends, and one shares.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::extension::with_timeline;
use super::rows::Summary;
use super::transaction::Transaction;
use super::{Error, Event, Timeline, sender, sharing, views};
use crate::dispatch::{Context, Session};
use crate::stanza::Address;

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Chore {
    Send,
    Share,
}

/// Those that are running, each with whether it has to look again when it is through.
#[derive(Default)]
pub(super) struct Chores(BTreeMap<(Address, Chore), bool>);

impl Timeline {
    pub(super) fn start_chore(&mut self, cx: &mut Context, conversation: Address, chore: Chore) {
        let key = (conversation, chore);
        let own = key.clone();
        let task = |mut session| async move { drop(work(&mut session, own).await) };
        // One that cannot start now is taken up at the next login.
        if self.chores.0.contains_key(&key) || cx.spawn_lasting(task) {
            self.chores.0.insert(key, true);
        }
    }

    /// Takes up what earlier sessions and other processes have left.
    pub(super) fn resume_chores(&mut self, cx: &mut Context) {
        cx.spawn_lasting(|mut session| async move {
            let mut backoff = Backoff::new();
            while let Err(error) = resume(&mut session).await {
                if !backoff.report(&mut session, error).await {
                    break;
                }
            }
        });
    }
}

/// Starts a chore from an operation that has just stored work for it.
pub(super) fn start(
    session: &mut Session,
    conversation: &Address,
    chore: Chore,
) -> Result<(), Error> {
    with_timeline(session, |it, cx| {
        it.start_chore(cx, conversation.clone(), chore)
    })
}

async fn resume(session: &mut Session) -> Result<(), Error> {
    let mut tx = Transaction::read(session).await?;
    let name = tx.keys.waiting();
    tx.load_names(vec![name]).await?;
    let summaries: Vec<&Summary> = tx.named(name).filter_map(|it| it.1.summary()).collect();
    for summary in summaries {
        if !summary.queue.is_empty() {
            start(session, &summary.address, Chore::Send)?;
        }
        if summary.has_unshared() {
            start(session, &summary.address, Chore::Share)?;
        }
    }
    Ok(())
}

async fn work(session: &mut Session, key: (Address, Chore)) -> Result<(), Error> {
    let is_due = |timeline: &mut Timeline, _: &mut Context| {
        let is_due = timeline.chores.0.insert(key.clone(), false) == Some(true);
        if !is_due {
            timeline.chores.0.remove(&key);
        }
        is_due
    };
    while with_timeline(session, is_due)? {
        let mut backoff = Backoff::new();
        while let Err(error) = match key.1 {
            Chore::Send => sender::send_all(session, &key.0).await,
            Chore::Share => sharing::share_all(session, &key.0).await,
        } {
            if !backoff.report(session, error).await {
                break;
            }
        }
    }
    Ok(())
}

impl Transaction {
    /// Tells subscribers and waiting tasks of a batch that is stored.
    pub(super) async fn announce(&mut self, conversations: BTreeSet<Address>) {
        let Some(session) = &mut self.link.session else {
            return;
        };
        views::refresh_changed(session, conversations).await;
        let _ = with_timeline(session, |timeline, _| {
            timeline.commits += 1;
            timeline.wake();
        });
    }
}

/// The growing wait between attempts at something that nobody is waiting for.
pub(super) struct Backoff(Duration);

impl Backoff {
    pub(super) fn new() -> Self {
        Self(Duration::from_secs(1))
    }

    pub(super) async fn wait(&mut self, session: &mut Session) {
        session.sleep(self.0).await;
        self.0 = (self.0 * 2).min(MAX_WAIT);
    }

    /// Tells the application, and says after a wait whether to try again.
    pub(super) async fn report(&mut self, session: &mut Session, error: Error) -> bool {
        let is_transient = error.is_transient();
        session.with(|cx| cx.emit(Event::Failed(error)));
        if is_transient {
            self.wait(session).await;
        }
        is_transient
    }
}

const MAX_WAIT: Duration = Duration::from_secs(60);
