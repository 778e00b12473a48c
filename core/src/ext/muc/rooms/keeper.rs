//! The task that gets us into a room and keeps us there. Each session has one for each room.

use std::time::Duration;

use super::visit::{Phase, Visit};
use super::with_visit;
use crate::Instant;
use crate::backoff::Backoff;
use crate::dispatch::{self, Context, Session, Ticket, promise};
use crate::ext::forms::{Form, FormKind};
use crate::ext::muc::wire::Owner;
use crate::ext::muc::{Cause, Configure, Creation, Error, Event, FetchInfo, Info, Standing};
use crate::ext::{disco, ping};
use crate::stanza::{BareAddress, Condition, Iq, Presence};
use crate::xml::Element;

pub(super) fn spawn(cx: &mut Context, visit: &Visit, ping_interval: Duration) -> bool {
    let (room, serial) = (visit.room.address.clone(), visit.serial);
    cx.spawn(move |session| async move {
        let mut keeper = Keeper {
            session,
            room,
            serial,
            ping_interval,
            backoff: Backoff::default(),
        };
        let Err(Gone) = keeper.run().await;
    })
}

struct Keeper {
    session: Session,
    room: BareAddress,
    serial: u64,
    ping_interval: Duration,
    backoff: Backoff,
}

/// The visit is over.
struct Gone;

impl Keeper {
    async fn run(&mut self) -> Result<std::convert::Infallible, Gone> {
        loop {
            let is_in = self.with(|visit, _| visit.phase == Phase::In)?;
            let entry = if is_in { Ok(()) } else { self.enter().await? };
            match entry {
                Ok(()) => {
                    let since = self.session.now();
                    self.stay().await?;
                    if self.session.now() - since >= STABLE {
                        self.backoff.reset();
                    }
                }
                Err(error) => self.with(|visit, cx| visit.fail(cx, error))?,
            }
            let pause = self.session.with(|cx| self.backoff.next(PAUSES, cx.rng()));
            if self.with(|visit, _| visit.entering.is_empty())? {
                self.doze(pause).await?;
            }
        }
    }

    /// The room answers in order, so we know whether to trust its occupant ids before any come.
    async fn enter(&mut self) -> Result<Result<(), Error>, Gone> {
        let query = Iq::new_get(Element::new("query", disco::NS_INFO));
        let described = self.session.request(query.with_recipient(&self.room));
        let (delivery, admission) = self.with(Visit::knock)?;
        let (room, serial) = (self.room.clone(), self.serial);
        self.session.with(|cx| {
            cx.spawn(move |mut session| async move {
                if let Ok(Ok(Some(info))) = described.await.map(|it| it.get::<disco::Info>()) {
                    let _ = with_visit(&mut session, &room, |visit, _| {
                        if visit.serial == serial && visit.phase != Phase::Out {
                            visit.room.set_info(info.into());
                        }
                    });
                }
            })
        });
        let mut result = self
            .await_admission(delivery.unless_failed(admission))
            .await?;
        let is_unanswered = result == Err(dispatch::Error::TimedOut.into());
        let is_admitted = result.is_ok();
        if is_admitted {
            result = self.set_up().await?;
        }
        self.with(|visit, cx| match &result {
            Ok(()) => visit.settle_in(cx),
            // Otherwise the room would list us, and we would not know.
            Err(_) if is_admitted || is_unanswered => {
                cx.send(Presence::unavailable().with_recipient(&visit.room.own_address));
            }
            Err(_) => {}
        })?;
        Ok(result)
    }

    /// A long list of occupants may take its time, as long as it grows.
    async fn await_admission(
        &mut self,
        answer: impl Future<Output = Result<(), Error>>,
    ) -> Result<Result<(), Error>, Gone> {
        let timeout = self.session.with(|cx| cx.request_timeout());
        let (mut answer, mut listed) = (std::pin::pin!(answer), 0);
        loop {
            let result = self.session.timeout(timeout, &mut answer).await;
            let count = self.with(|visit, _| visit.room.occupants.len())?;
            match result {
                Ok(answer) => return Ok(answer),
                Err(_) if count <= listed && self.with(Visit::admit_unmarked)? => {
                    return Ok(Ok(()));
                }
                Err(error) if count <= listed => return Ok(Err(error.into())),
                Err(_) => listed = count,
            }
        }
    }

    async fn set_up(&mut self) -> Result<Result<(), Error>, Gone> {
        let (is_new, is_described, must_create) = self.with(|visit, _| {
            let room = &visit.room;
            (room.is_new, room.info.is_some(), visit.plan.must_create)
        })?;
        if !is_new && must_create {
            return Ok(Err(Error::Exists));
        }
        if is_new && let Err(error) = self.open().await? {
            let cancel = Iq::new_set(Owner::Form(Form::new(FormKind::Cancel)));
            drop(self.session.request(cancel.with_recipient(&self.room)));
            return Ok(Err(error));
        }
        if is_new || !is_described {
            self.describe().await?;
        }
        Ok(Ok(()))
    }

    async fn open(&mut self) -> Result<Result<(), Error>, Gone> {
        let plan = self.with(|visit, _| visit.plan.clone())?;
        let config = match (plan.creation, plan.entry.password()) {
            (Creation::Locked, _) => return Ok(Ok(())),
            (Creation::Refuse, _) => return Ok(Err(Error::denied(Condition::ItemNotFound.into()))),
            (Creation::Open(config), Some(password)) if !config.sets_password() => {
                config.with_password(password.clone())
            }
            (Creation::Open(config), _) => config,
        };
        Ok(self.session.run(Configure::new(&self.room, config)).await)
    }

    /// Asks the room to describe itself.
    async fn describe(&mut self) -> Result<Option<Info>, Gone> {
        self.with(|visit, _| visit.is_info_stale = false)?;
        let info = self.session.run(FetchInfo::new(&self.room)).await.ok();
        self.with(|visit, _| {
            let info = info.filter(|_| visit.phase != Phase::Out)?;
            visit.room.set_info(info.clone());
            Some(info)
        })
    }

    /// Ends when we are out.
    async fn stay(&mut self) -> Result<(), Gone> {
        let mut last_ping: Option<(Instant, Standing)> = None;
        loop {
            let (phase, is_info_stale, is_in_doubt, last_heard) =
                self.with(|it, _| (it.phase, it.is_info_stale, it.is_in_doubt, it.last_heard))?;
            if phase == Phase::Out {
                return Ok(());
            }
            let (since, patience) = match last_ping {
                None if is_in_doubt => (last_heard, Duration::ZERO),
                Some((at, _)) if is_in_doubt => (at, MIN_PING_GAP),
                Some((at, Standing::Unknown)) if at >= last_heard => (at, RETRY_PING),
                Some((at, _)) => (at.max(last_heard), self.ping_interval),
                None => (last_heard, self.ping_interval),
            };
            let patience = patience.min(self.ping_interval);
            let left = patience.saturating_sub(self.session.now() - since);
            if is_info_stale {
                if let Some(info) = self.describe().await? {
                    let room = self.room.clone();
                    self.with(|_, cx| cx.emit(Event::Reconfigured { room, info }))?;
                }
            } else if left.is_zero() {
                self.with(|visit, _| visit.is_in_doubt = false)?;
                let standing = self_ping(&mut self.session, &self.room).await;
                last_ping = Some((self.session.now(), standing.map_err(|_| Gone)?));
            } else {
                self.doze(left).await?;
            }
        }
    }

    /// Waits until the time is up or something happens to the visit.
    async fn doze(&mut self, duration: Duration) -> Result<(), Gone> {
        let (alarm, ringing): (_, Ticket<Result<(), Error>>) = promise();
        self.with(|visit, _| visit.alarm = Some(alarm))?;
        let _ = self.session.timeout(duration, ringing).await;
        self.with(|_, _| ())
    }

    fn with<R>(&mut self, action: impl FnOnce(&mut Visit, &mut Context) -> R) -> Result<R, Gone> {
        let result = with_visit(&mut self.session, &self.room, |visit, cx| {
            (visit.serial == self.serial).then(|| action(visit, cx))
        });
        result.ok().flatten().ok_or(Gone)
    }
}

/// Pings our own nickname, and starts a rejoin if the answer shows that we are out.
pub(crate) async fn self_ping(
    session: &mut Session,
    room: &BareAddress,
) -> Result<Standing, Error> {
    use Condition::{
        FeatureNotImplemented, ItemNotFound, RemoteServerNotFound, RemoteServerTimeout,
        ServiceUnavailable,
    };

    let place = |it: &mut Visit| (it.phase, it.serial, it.room.own_address.clone());
    let asked = with_visit(session, room, |visit, _| place(visit))?;
    if asked.0 != Phase::In {
        return Ok(Standing::Out);
    }
    let own = with_visit(session, room, |visit, _| visit.own.clone())?;
    let session = &mut session.acting_as(own.as_ref());
    let reply = session.request(ping::request(asked.2.clone())).await;
    // This means a rename by another of our devices, unless the room itself is gone.
    let is_missing = |error: &dispatch::Error| error.condition() == Some(ItemNotFound);
    let is_gone = reply.as_ref().is_err_and(is_missing)
        && (session.run(FetchInfo::new(room)).await).is_err_and(|it| is_missing(&it));
    with_visit(session, room, |visit, cx| {
        let is_renaming = visit.renames.iter().any(|it| !it.waiter.is_abandoned());
        let Err(error) = reply else {
            return Standing::In;
        };
        match error.condition() {
            Some(ServiceUnavailable | FeatureNotImplemented) => Standing::In,
            None | Some(RemoteServerNotFound | RemoteServerTimeout) => Standing::Unknown,
            // The answer is about a nickname, or a visit, that is no longer ours.
            _ if is_renaming || place(visit) != asked => Standing::Unknown,
            Some(ItemNotFound) if !is_gone => Standing::In,
            _ => {
                visit.interrupt(cx, Cause::Forgotten.into());
                Standing::Out
            }
        }
    })
}

/// The first and the longest pause before another attempt.
const PAUSES: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(5 * 60));
/// After so long in the room, the pauses start from the shortest again.
const STABLE: Duration = Duration::from_secs(60);
const RETRY_PING: Duration = Duration::from_secs(60);
const MIN_PING_GAP: Duration = Duration::from_secs(5);
