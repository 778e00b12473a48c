use std::fmt;
use std::time::Duration;

use super::live::{Live, Stage};
use super::{Call, Calls, Candidate, Ending, Error, candidate, from_sdp};
use crate::dispatch::{self, Context, Operation, Session, promise};
use crate::ext::bytestream::Parties;
use crate::ext::jingle::Role;
use crate::stanza::Address;

/// Calls someone, and gives the call at once. [Events](super::Event) tell how it goes on.
///
/// The device that answers gets our offer, with its addresses. After a minute of ringing it ends.
#[derive(Clone)]
pub struct Start(Address, String);

impl Start {
    /// Rings every device of an account, or the one that a full address names, with the SDP `offer`.
    pub fn new(peer: impl Into<Address>, offer: impl Into<String>) -> Self {
        Self(peer.into(), offer.into())
    }
}

impl Operation for Start {
    type Output = Call;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Call, Error> {
        let offer = from_sdp(&self.1, Role::Initiator).map_err(Error::Sdp)?;
        let kinds = offer
            .contents()
            .iter()
            .filter_map(|it| it.description()?.attr("media"));
        let kinds: Vec<_> = kinds.map(String::from).collect();
        session.with_extension(|calls: &mut Calls, cx| {
            let Parties { own, peer, id } = Parties::with(cx, self.0);
            let has_video = kinds.iter().any(|it| it == "video");
            let call = Call {
                own,
                peer,
                id,
                is_outgoing: true,
                has_video,
            };
            if calls.with_account(&call.key()).is_some() {
                return Err(Error::OutOfOrder);
            }
            let live = calls.add(cx, call.clone(), Stage::Proposed, call.peer.is_bare());
            let live = live.ok_or(dispatch::Error::Busy)?;
            live.own = Some(offer);
            live.announce(cx, live.proposal(kinds));
            if !live.is_proposed {
                calls.initiate(cx, &call.key(), call.peer.clone());
            }
            Ok(call)
        })?
    }
}

/// Takes a call on this device, and gives the caller's offer as SDP. Run [`Answer`] next.
#[derive(Clone, Debug)]
pub struct Accept(Call);

impl Accept {
    /// Takes `call`.
    pub fn new(call: &Call) -> Self {
        Self(call.clone())
    }
}

impl Operation for Accept {
    type Output = String;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<String, Error> {
        let (waiter, offer) = promise();
        with_call(session, &self.0, |live, cx| {
            if live.stage != Stage::Ringing {
                return Err(Error::OutOfOrder);
            }
            live.announce(cx, live.step("proceed"));
            match live.offer.clone() {
                Some(offer) => {
                    live.stage = Stage::Answering;
                    waiter.complete(Ok(offer));
                }
                None => {
                    (live.stage, live.waiter) = (Stage::Proceeding(false), Some(waiter));
                    live.later(cx, OFFER_WAIT, give_up);
                }
            }
            Ok(())
        })?;
        offer.await
    }
}

fn give_up(calls: &mut Calls, cx: &mut Context, key: &Parties) {
    let ending = match calls.live.get(key).map(|it| it.stage) {
        Some(Stage::Proceeding(true)) => Ending::TakenElsewhere,
        Some(Stage::Proceeding(false)) => Ending::Failed(dispatch::Error::TimedOut.into()),
        _ => return,
    };
    calls.end(cx, key, ending, true);
}

/// Sends our answer to the offer that [`Accept`] gave. The caller learns our addresses.
#[derive(Clone)]
pub struct Answer(Call, String);

impl Answer {
    /// Answers with this SDP.
    pub fn new(call: &Call, answer: impl Into<String>) -> Self {
        Self(call.clone(), answer.into())
    }
}

impl Operation for Answer {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let answer = from_sdp(&self.1, Role::Responder).map_err(Error::Sdp)?;
        with_call(session, &self.0, |live, cx| {
            if live.stage != Stage::Answering {
                return Err(Error::OutOfOrder);
            }
            live.own = Some(answer);
            live.describe(cx);
            live.activate(cx);
            Ok(())
        })
    }
}

/// Gives the other side a candidate that our WebRTC stack has found, as soon as it may have one.
#[derive(Clone, Debug)]
pub struct AddCandidate(Call, Candidate);

impl AddCandidate {
    /// An empty line, which marks the end of candidates, is ignored.
    pub fn new(call: &Call, candidate: Candidate) -> Self {
        Self(call.clone(), candidate)
    }
}

impl Operation for AddCandidate {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let line = Some(self.1.line()).filter(|it| !it.is_empty());
        let element = line
            .map(candidate::element)
            .transpose()
            .map_err(Error::Sdp)?;
        with_call(session, &self.0, |live, cx| {
            if let Some(element) = element.flatten() {
                live.add_candidate(cx, self.1.mid(), element);
            }
            Ok(())
        })
    }
}

/// Ends a call, withdraws it, or declines it for all our devices. One that is over stays so.
#[derive(Clone, Debug)]
pub struct HangUp(Call);

impl HangUp {
    /// Ends `call`.
    pub fn new(call: &Call) -> Self {
        Self(call.clone())
    }
}

impl Operation for HangUp {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        Ok(session
            .with_extension(|it: &mut Calls, cx| it.end(cx, &self.0.key(), Ending::HungUp, true))?)
    }

    fn needs_session(&self) -> bool {
        false
    }
}

fn with_call(
    session: &mut Session,
    call: &Call,
    action: impl FnOnce(&mut Live, &mut Context) -> Result<(), Error>,
) -> Result<(), Error> {
    session
        .acting_as(Some(&call.own))
        .with_extension(|calls: &mut Calls, cx| {
            action(calls.live.get_mut(&call.key()).ok_or(Error::Ended)?, cx)
        })?
}

impl fmt::Debug for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Start(a call to {})", self.0)
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Answer")
            .field(&self.0)
            .finish_non_exhaustive()
    }
}

const OFFER_WAIT: Duration = Duration::from_secs(15);
