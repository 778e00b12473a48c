//! Removing what has grown too old.

use std::time::Duration;

use super::fact::Progress;
use super::rows::{FIRST, LISTED, UNLISTED};
use super::store::Query;
use super::transaction::Transaction;
use super::{Error, Event};
use crate::dispatch::Session;
use crate::stanza::Address;

pub(super) async fn keep_sweeping(mut session: Session) {
    loop {
        if let Err(error) = sweep(&mut session).await {
            session.with(|cx| cx.emit(Event::Failed(error)));
        }
        session.sleep(INTERVAL).await;
    }
}

async fn sweep(session: &mut Session) -> Result<(), Error> {
    let mut tx = Transaction::read(session).await?;
    for list in [LISTED, UNLISTED] {
        let (mut position, limit) = (FIRST, CHUNK);
        loop {
            let rows = tx
                .query(Query::After {
                    list,
                    position,
                    limit,
                })
                .await?;
            for (id, summary) in rows
                .iter()
                .filter_map(|(id, it)| Some((*id, it.summary()?)))
            {
                position = summary.position(id);
                if summary.oldest < tx.link.cutoff {
                    while remove_some(session, &summary.address).await? {}
                }
            }
            if rows.len() < limit {
                break;
            }
        }
    }
    Ok(())
}

/// Says whether there may be more. What has yet to be sent stays.
async fn remove_some(session: &mut Session, conversation: &Address) -> Result<bool, Error> {
    let mut tx = Transaction::write(session).await?;
    loop {
        tx.load_summary(conversation).await?;
        let (mut oldest, mut has_removed) = (i64::MAX, false);
        // So that a full queue cannot hide what lies behind it.
        let limit = CHUNK + tx.summary_mut(conversation).queue.len();
        for is_shown in [true, false] {
            let (list, position) = (tx.keys.list(conversation, is_shown), FIRST);
            let ids = tx
                .load(Query::After {
                    list,
                    position,
                    limit,
                })
                .await?;
            for (index, id) in ids.into_iter().enumerate() {
                let Some(entry) = tx.entry(id) else { continue };
                let queue = tx.summary(conversation).map_or(&[][..], |it| &it.queue);
                let is_waiting = entry.facts().any(|fact| {
                    fact.progress >= Progress::Sending
                        && queue.iter().any(|id| fact.has_senders_id(id))
                });
                let micros = entry.head.time.micros;
                let goes = micros < tx.link.cutoff && !is_waiting;
                if !goes || index + 1 == limit {
                    oldest = oldest.min(micros);
                }
                if goes {
                    tx.put(id, None);
                    has_removed = true;
                }
            }
        }
        tx.summary_mut(conversation).oldest = oldest;
        if tx.commit().await? {
            return Ok(has_removed && oldest < tx.link.cutoff);
        }
    }
}

const CHUNK: usize = 500;
const INTERVAL: Duration = Duration::from_secs(3600);
