//! The task that sees to it that a session ends, on both sides, whatever is lost on the way.

use std::sync::Arc;
use std::time::Duration;

use super::dialog::Shared;
use super::state::Phase;
use super::{Action, Condition, Error, Sessions, Verb};
use crate::dispatch::{self, Session, race};

pub(super) async fn keep(mut session: Session, shared: Arc<Shared>) {
    let ended = async { shared.until(|state| state.ending.as_ref().map(drop)).await };
    race(ended, watch(&mut session, &shared)).await;
    if let Some(reason) = shared.change(|state| state.farewell.take()) {
        let farewell = Action::new(Verb::SessionTerminate).with_reason(reason);
        session.with(|cx| shared.request(cx, farewell));
    }
    let _ = session.with_extension(|it: &mut Sessions, _| it.forget(&shared.parties));
}

/// Ends the session if it is not accepted, or if the peer has forgotten it or is gone.
async fn watch(session: &mut Session, shared: &Shared) {
    let (started, mut silences) = (session.now(), 0);
    loop {
        let doubted = shared.until(|state| std::mem::take(&mut state.is_doubted).then_some(()));
        let is_doubted = session.timeout(QUIET, doubted).await.is_ok();
        let (phase, was_heard) = {
            let mut state = shared.lock();
            (state.machine.phase, std::mem::take(&mut state.was_heard))
        };
        if phase != Phase::Active && session.now() - started >= MAX_PENDING {
            return shared.end(Condition::Timeout.into());
        }
        if phase == Phase::New || was_heard && !is_doubted {
            silences = 0;
            continue;
        }
        let answer = session
            .with(|cx| shared.request(cx, Action::new(Verb::SessionInfo)))
            .await;
        silences = match shared.conclude(Verb::SessionInfo, &[], answer) {
            Err(Error::Session(error)) if is_silence(&error) => silences + 1,
            _ => 0,
        };
        if silences == MAX_SILENCES {
            return shared.end(Condition::Timeout.into());
        }
    }
}

fn is_silence(error: &dispatch::Error) -> bool {
    use crate::stanza::Condition::{RemoteServerNotFound, RemoteServerTimeout};
    matches!(
        error.condition(),
        None | Some(RemoteServerNotFound | RemoteServerTimeout)
    )
}

const QUIET: Duration = Duration::from_secs(30);
const MAX_PENDING: Duration = Duration::from_secs(300);
/// A peer that waits to resume its link may still be carrying the session's data.
const MAX_SILENCES: u8 = 3;
