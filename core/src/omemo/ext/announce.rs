//! Publishing this device, and keeping it published.

use std::convert::Infallible;
use std::time::Duration;

use super::directory::fetch_lists;
use super::lanes::Lane;
use super::{Event, Omemo, take_turn, with_keyring};
use crate::dispatch::{self, Context, Operation, Promise, Session, promise};
use crate::ext::pubsub::{Access, Config, Delete, Item, Limit, Node, Publish, Retract};
use crate::omemo::{Device, DeviceList, Error, Version};
use crate::stanza::Condition;

/// Waits until this device has keys and is published, and gives it.
///
/// The extension does the work by itself at each login, and [`SendMessage`](super::SendMessage) waits for it.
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
        let mut was_listed = false;
        for mut list in fetch_lists(session, &account).await? {
            let version = list.version();
            if list.remove(self.0) {
                was_listed = true;
                publish_list(session, list).await?;
            }
            let (node, item) = version.bundle_location(self.0);
            let removed = match version {
                Version::Omemo2 => session.run(Retract::new(Node::own(node), item)).await,
                Version::Legacy => session.run(Delete::new(Node::own(node))).await,
            };
            if let Err(error) = removed
                && error.condition() != Some(Condition::ItemNotFound)
            {
                return Err(error.into());
            }
        }
        was_listed.then_some(()).ok_or(Error::UnknownDevice(self.0))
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

/// Runs for as long as the session, and starts over after a failure.
pub(super) async fn keep_published(mut session: Session) {
    let mut pause = FIRST_RETRY;
    loop {
        let Err(error) = maintain(&mut session, &mut pause).await;
        session.with(|cx| cx.emit(Event::Failed(error)));
        session.sleep(pause).await;
        pause = UPKEEP.min(4 * pause);
    }
}

async fn maintain(session: &mut Session, pause: &mut Duration) -> Result<Infallible, Error> {
    loop {
        match session.with_extension(|omemo: &mut Omemo, _| omemo.upkeep.announced.is_some())? {
            true => announce_again(session, true).await?,
            false => drop(session.run(ThisDevice).await?),
        }
        let due = session.now() + UPKEEP;
        while let Some(left) = due
            .checked_duration_since(session.now())
            .filter(|it| !it.is_zero())
        {
            let (alarm, ringing) = promise();
            session.with_extension(|omemo: &mut Omemo, _| omemo.upkeep.alarm = Some(alarm))?;
            mend(session).await?;
            *pause = FIRST_RETRY;
            let _ = session.timeout(left, ringing).await;
        }
    }
}

/// Publishes what has changed or gone missing.
async fn mend(session: &mut Session) -> Result<(), Error> {
    let (stale, versions) = session
        .with_extension(|omemo: &mut Omemo, _| (omemo.upkeep.stale_bundles, omemo.versions))?;
    // A client that takes one message and leaves must not leave a used prekey on offer.
    let lingering = session.with(Context::delay_close);
    for &version in versions.iter().filter(|it| stale[it.index()]) {
        let _turn = take_turn(session, Lane::Publish).await?;
        publish_bundle(session, version).await?;
    }
    drop(lingering);

    if session.with_extension(|omemo: &mut Omemo, _| omemo.upkeep.is_dropped)? {
        // The pause keeps a server that drops us every time from being asked without end.
        let pause = session.with(|cx| RELIST_PAUSE + cx.rng().below(RELIST_PAUSE));
        session.sleep(Duration::from_millis(pause)).await;
        announce_again(session, false).await?;
    }
    Ok(())
}

async fn announce_again(session: &mut Session, with_bundles: bool) -> Result<(), Error> {
    let _turn = take_turn(session, Lane::Publish).await?;
    announce(session, with_bundles).await.map(drop)
}

/// The caller has the turn to publish.
async fn announce(session: &mut Session, with_bundles: bool) -> Result<Device, Error> {
    let account = session.address().to_bare();
    let (label, versions) = session.with_extension(|omemo: &mut Omemo, _| {
        omemo.upkeep.is_dropped = false;
        (omemo.label.clone(), omemo.versions)
    })?;
    // If this fails, nothing is published: a list made without it would drop our other devices.
    let lists = fetch_lists(session, &account).await?;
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

    for mut list in lists
        .into_iter()
        .filter(|list| versions.contains(&list.version()))
    {
        let is_new = list.include(&entry);
        // The bundle goes first, so that nobody learns of a device that they cannot write to.
        if with_bundles || is_new {
            publish_bundle(session, list.version()).await?;
        }
        if is_new {
            publish_list(session, list).await?;
        }
    }
    session.with_extension(|omemo: &mut Omemo, cx| omemo.freshness.renew(account, cx.now()))?;
    Ok(device)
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
