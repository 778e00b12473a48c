//! Publishing this device, and keeping it published.

use std::mem;
use std::time::Duration;

use super::directory::fetch_lists;
use super::lanes::Lane;
use super::{Event, Omemo, take_turn, with_keyring};
use crate::dispatch::{self, Context, Operation, Promise, Session, promise};
use crate::ext::pubsub::{Access, Config, Delete, Item, Limit, Node, Publish, Retract};
use crate::omemo::payload::device_list::Entry;
use crate::omemo::{Device, DeviceList, Error, Version};
use crate::stanza::Condition;

/// Waits until this device has keys and is published, and gives it.
///
/// The extension does the work by itself at each login, and [`SendMessage`](super::SendMessage) waits for it.
/// One version is enough: if the server refuses the other, that is an [`Event::Failed`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ThisDevice;

impl Operation for ThisDevice {
    type Output = Device;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Device, Error> {
        let announced = |omemo: &mut Omemo, _: &mut Context| omemo.upkeep.announced.clone();
        if let Some(device) = session.with_extension(announced)? {
            return Ok(device);
        }
        let _turn = take_turn(session, Lane::Publish).await?;
        if let Some(device) = session.with_extension(announced)? {
            return Ok(device);
        }
        let device = announce(session, true).await?;
        session.with_extension(|omemo: &mut Omemo, cx| {
            omemo.upkeep.announced = Some(device.clone());
            cx.emit(Event::Ready(device.clone()));
        })?;
        Ok(device)
    }
}

/// Takes one of our devices off the device lists, and deletes its bundles.
///
/// A device that is still in use puts itself back, so distrust a stolen one as well. If it is this
/// device, it stays off the lists for as long as this client runs.
#[derive(Clone, Copy, Debug)]
pub struct RemoveDevice(u32);

impl RemoveDevice {
    /// Removes the device with this id.
    pub fn new(id: u32) -> Self {
        Self(id)
    }
}

impl Operation for RemoveDevice {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let is_this = session.run(ThisDevice).await?.id() == self.0;
        let _turn = take_turn(session, Lane::Publish).await?;
        session.with_extension(|omemo: &mut Omemo, _| omemo.is_retired |= is_this)?;
        let account = session.address().to_bare();
        let (lists, failure) = fetch_lists(session, &account).await?;
        let mut failure = failure.map(Error::from);
        let mut was_listed = false;
        for list in lists {
            was_listed |= list.ids().any(|id| id == self.0);
            failure = failure.or(withdraw(session, list, self.0).await.err());
        }
        match failure {
            Some(error) => Err(error),
            None => was_listed.then_some(()).ok_or(Error::UnknownDevice(self.0)),
        }
    }
}

async fn withdraw(session: &mut Session, mut list: DeviceList, id: u32) -> Result<(), Error> {
    let version = list.version();
    if list.remove(id) {
        publish_list(session, list).await?;
    }
    let (node, item) = version.bundle_location(id);
    let removed = match version {
        Version::Omemo2 => session.run(Retract::new(Node::own(node), item)).await,
        Version::Legacy => session.run(Delete::new(Node::own(node))).await,
    };
    match removed {
        Err(error) if error.condition() != Some(Condition::ItemNotFound) => Err(error.into()),
        _ => Ok(()),
    }
}

/// What this session has published, and what it has yet to.
#[derive(Debug, Default)]
pub(super) struct Upkeep {
    /// Known before it is announced, since another device can overwrite one list while we are
    /// still publishing the other.
    id: Option<u32>,
    announced: Option<Device>,
    /// By version.
    stale_bundles: [bool; 2],
    is_dropped: bool,
    /// Something has failed since [`keep_published`] last looked.
    has_failed: bool,
    /// Dropping it wakes [`keep_published`].
    alarm: Option<Promise<Result<(), dispatch::Error>>>,
}

impl Upkeep {
    /// Has this device put back if `list`, which is our own, has lost it.
    pub(super) fn check_listed(&mut self, list: &DeviceList) {
        if self.id.is_some_and(|this| list.ids().all(|id| id != this)) {
            (self.is_dropped, self.alarm) = (true, None);
        }
    }

    /// Has a bundle published again. Changes that come before that is done go with it.
    pub(super) fn republish(&mut self, version: Version) {
        (self.stale_bundles[version.index()], self.alarm) = (true, None);
    }
}

/// Runs for as long as the session. It publishes everything once a day, and sooner after a failure.
pub(super) async fn keep_published(mut session: Session) {
    let mut pause = FIRST_RETRY;
    while let Ok(had_failure) = maintain(&mut session, pause).await {
        pause = match had_failure {
            true => UPKEEP.min(4 * pause),
            false => FIRST_RETRY,
        };
    }
}

/// Publishes everything, and then what changes. Ends after a day, or `pause` after a failure, so
/// that a version that the server keeps refusing does not stop the upkeep of the other.
async fn maintain(session: &mut Session, pause: Duration) -> Result<bool, dispatch::Error> {
    let outcome =
        match session.with_extension(|omemo: &mut Omemo, _| omemo.upkeep.announced.is_some())? {
            true => announce_again(session, true).await,
            false => session.run(ThisDevice).await.map(drop),
        };
    report(session, outcome.err())?;
    let (mut due, mut had_failure) = (session.now() + UPKEEP, false);
    while session.now() < due {
        let (alarm, ringing) = promise();
        session.with_extension(|omemo: &mut Omemo, _| omemo.upkeep.alarm = Some(alarm))?;
        mend(session).await?;
        if session.with_extension(|omemo: &mut Omemo, _| mem::take(&mut omemo.upkeep.has_failed))? {
            (due, had_failure) = (due.min(session.now() + pause), true);
        }
        let left = due.saturating_duration_since(session.now());
        let _ = session.timeout(left, ringing).await;
    }
    Ok(had_failure)
}

/// Tells the application of a failure, if there is one, and has the work tried again.
fn report(session: &mut Session, failure: Option<Error>) -> Result<(), dispatch::Error> {
    let Some(error) = failure else {
        return Ok(());
    };
    session.with_extension(|omemo: &mut Omemo, cx| {
        (omemo.upkeep.has_failed, omemo.upkeep.alarm) = (true, None);
        cx.emit(Event::Failed(error));
    })
}

/// Publishes what has changed or gone missing.
async fn mend(session: &mut Session) -> Result<(), dispatch::Error> {
    let (stale, versions) = session
        .with_extension(|omemo: &mut Omemo, _| (omemo.upkeep.stale_bundles, omemo.versions))?;
    // A client that takes one message and leaves must not leave a used prekey on offer.
    let lingering = session.with(Context::delay_close);
    for &version in versions.iter().filter(|it| stale[it.index()]) {
        let outcome = match take_turn(session, Lane::Publish).await {
            Ok(_turn) => publish_bundle(session, version).await,
            Err(error) => Err(error),
        };
        report(session, outcome.err())?;
    }
    drop(lingering);

    if session.with_extension(|omemo: &mut Omemo, _| omemo.upkeep.is_dropped)? {
        // The pause keeps a server that drops us every time from being asked without end.
        let pause = session.with(|cx| RELIST_PAUSE + cx.rng().below(RELIST_PAUSE));
        session.sleep(Duration::from_millis(pause)).await;
        let outcome = announce_again(session, false).await;
        report(session, outcome.err())?;
    }
    Ok(())
}

async fn announce_again(session: &mut Session, with_bundles: bool) -> Result<(), Error> {
    let _turn = take_turn(session, Lane::Publish).await?;
    announce(session, with_bundles).await.map(drop)
}

/// Fails if no version could be published. The caller has the turn to publish.
async fn announce(session: &mut Session, with_bundles: bool) -> Result<Device, Error> {
    let account = session.address().to_bare();
    let (label, versions) = session.with_extension(|omemo: &mut Omemo, _| {
        omemo.upkeep.is_dropped = false;
        (omemo.label.clone(), omemo.versions)
    })?;
    // A list that could not be read is not published: that would drop our other devices.
    let (mut lists, failure) = fetch_lists(session, &account).await?;
    let mut failure = failure.map(Error::from);
    if !lists.iter().any(|list| versions.contains(&list.version()))
        && let Some(error) = failure
    {
        return Err(error);
    }
    let (owner, known) = (account.clone(), lists.clone());
    let (mut device, entry) = with_keyring(session, move |keyring, now| {
        known
            .iter()
            .try_for_each(|list| keyring.set_devices(&owner, list))?;
        Ok((keyring.set_up(now)?, keyring.entry(&label)?))
    })
    .await?;
    (device.label, device.version) = (entry.label.clone(), versions.first().copied());
    let is_retired = session.with_extension(|omemo: &mut Omemo, _| {
        omemo.upkeep.id = Some(device.id);
        omemo.is_retired
    })?;
    if is_retired {
        return Ok(device);
    }

    lists.retain(|list| versions.contains(&list.version()));
    device.version = None;
    for list in lists {
        let version = list.version();
        match join_list(session, list, &entry, with_bundles).await {
            Ok(()) => device.version = device.version.or(Some(version)),
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    match failure {
        Some(error) if device.version.is_none() => return Err(error),
        failure => report(session, failure)?,
    }
    session.with_extension(|omemo: &mut Omemo, cx| omemo.freshness.renew(account, cx.now()))?;
    Ok(device)
}

async fn join_list(
    session: &mut Session,
    mut list: DeviceList,
    entry: &Entry,
    with_bundle: bool,
) -> Result<(), Error> {
    let is_new = list.include(entry);
    // The bundle goes first, so that nobody learns of a device that they cannot write to.
    if with_bundle || is_new {
        publish_bundle(session, list.version()).await?;
    }
    if is_new {
        publish_list(session, list).await?;
    }
    Ok(())
}

async fn publish_bundle(session: &mut Session, version: Version) -> Result<(), Error> {
    let is_retired = session.with_extension(|omemo: &mut Omemo, _| {
        omemo.upkeep.stale_bundles[version.index()] = false;
        omemo.is_retired
    })?;
    if is_retired {
        return Ok(());
    }
    let (entry, bundle) = with_keyring(session, move |keyring, _| {
        Ok((keyring.entry("")?, keyring.bundle(version)?))
    })
    .await?;
    let (node, id) = version.bundle_location(entry.id);
    let options = version.pick(open().with_max_items(Limit::Max), open());
    Ok(publish(session, node, Item::new(&bundle).with_id(id), options).await?)
}

async fn publish_list(session: &mut Session, list: DeviceList) -> Result<(), Error> {
    let item = Item::new(&list).with_id("current");
    publish(session, list.version().devices_node().into(), item, open()).await?;
    let account = session.address().to_bare();
    with_keyring(session, move |keyring, _| {
        keyring.set_devices(&account, &list)
    })
    .await
}

async fn publish(
    session: &mut Session,
    node: String,
    item: Item,
    options: Config,
) -> Result<(), dispatch::Error> {
    let publish = Publish::new(Node::own(node), item).with_options(options);
    session.run(publish).await.map(drop)
}

/// Members of a room need our keys without being our contacts.
fn open() -> Config {
    Config::new().with_access(Access::Open)
}

const UPKEEP: Duration = Duration::from_secs(24 * 3600);
const FIRST_RETRY: Duration = Duration::from_secs(15);
/// In milliseconds, and up to as much again, so that two devices do not collide once more.
const RELIST_PAUSE: u64 = 500;
