//! Other devices' lists and bundles: fetching them, and knowing when to fetch again.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Omemo, with_keyring};
use crate::BareAddress;
use crate::Instant;
use crate::dispatch::{self, Session, from_fn};
use crate::ext::pubsub::{Fetch, Node};
use crate::omemo::{Bundle, DeviceList, Error, Version};

/// The accounts whose lists were fetched lately. Notifications alone will not do: they come only
/// from contacts who share their presence, and only while we are available.
#[derive(Debug, Default)]
pub(super) struct Freshness(BTreeMap<BareAddress, Fetched>);

#[derive(Debug)]
struct Fetched {
    at: Instant,
    /// Devices whose bundle was no good, by id and version. They are not asked again meanwhile.
    broken: Vec<(u32, Version)>,
}

impl Freshness {
    pub(super) fn is_fresh(&self, owner: &BareAddress, now: Instant) -> bool {
        self.0
            .get(owner)
            .is_some_and(|fetched| fetched.is_fresh(now))
    }

    pub(super) fn renew(&mut self, owner: BareAddress, at: Instant) {
        self.0.retain(|_, fetched| fetched.is_fresh(at));
        let broken = Vec::new();
        self.0.insert(owner, Fetched { at, broken });
    }

    pub(super) fn forget(&mut self, owner: &BareAddress) {
        self.0.remove(owner);
    }

    pub(super) fn broken(&self, owner: &BareAddress) -> impl Iterator<Item = Place> {
        let broken = self.0.get(owner).into_iter().flat_map(|it| &it.broken);
        broken.map(|&(device, version)| (owner.clone(), device, version))
    }

    /// Gives an account's broken bundles another chance.
    pub(super) fn forgive(&mut self, owner: &BareAddress) {
        if let Some(fetched) = self.0.get_mut(owner) {
            fetched.broken.clear();
        }
    }

    pub(super) fn set_broken(&mut self, (owner, device, version): &Place) {
        if let Some(fetched) = self.0.get_mut(owner) {
            fetched.broken.push((*device, *version));
        }
    }
}

impl Fetched {
    fn is_fresh(&self, now: Instant) -> bool {
        now.saturating_duration_since(self.at) < LIST_LIFETIME
    }
}

/// Where a bundle is: its owner, device and version.
pub(super) type Place = (BareAddress, u32, Version);

/// Fetches and stores the lists of `owners`, all at once. A list that cannot be fetched stays as it
/// was. If no other list of its account has a device, the account is returned with the reason.
pub(super) async fn refresh(
    session: &mut Session,
    owners: Vec<BareAddress>,
) -> Result<Vec<(BareAddress, dispatch::Error)>, Error> {
    let tickets: Vec<_> = (owners.into_iter())
        .map(|owner| {
            let asked = owner.clone();
            let fetch = |mut session| async move {
                let (lists, failure) = fetch_lists(&mut session, &asked).await?;
                let stored = lists.clone();
                with_keyring(&mut session, move |keyring, _| {
                    stored
                        .iter()
                        .try_for_each(|list| keyring.set_devices(&asked, list))
                })
                .await?;
                Ok::<_, Error>((lists, failure))
            };
            (owner, session.start(from_fn(fetch)))
        })
        .collect();

    let mut unreachable = Vec::new();
    for (owner, ticket) in tickets {
        let (lists, failure) = match ticket.await {
            Err(Error::Session(error)) if error != dispatch::Error::Disconnected => {
                (Vec::new(), Some(error))
            }
            outcome => outcome?,
        };
        if lists.iter().all(|list| list.ids().next().is_none()) {
            unreachable.extend(failure.map(|error| (owner.clone(), error)));
        }
        session.with_extension(|omemo: &mut Omemo, cx| {
            lists
                .iter()
                .for_each(|list| omemo.check_listed(cx, &owner, list));
            omemo.freshness.renew(owner, cx.now());
        })?;
    }
    Ok(unreachable)
}

/// The lists that could be fetched, and why another could not. One of a version that we do not speak
/// counts as empty, so that a stored one does not come back into use.
pub(super) async fn fetch_lists(
    session: &mut Session,
    owner: &BareAddress,
) -> Result<(Vec<DeviceList>, Option<dispatch::Error>), dispatch::Error> {
    let spoken = session.with_extension(|omemo: &mut Omemo, _| omemo.versions)?;
    let tickets = Version::ALL.map(|version| {
        // A client that publishes without an id leaves many items; only the newest counts.
        let fetch = Fetch::new(Node::new(owner, version.devices_node())).with_latest(1);
        (
            version,
            spoken
                .contains(&version)
                .then(|| session.start(fetch.or_empty())),
        )
    });
    let is_own = session.address().to_bare() == *owner;
    let (mut lists, mut failure) = (Vec::new(), None);
    for (version, ticket) in tickets {
        let page = match ticket {
            None => None,
            Some(ticket) => match ticket.await {
                Ok(page) => Some(page),
                // Some servers tell a stranger so about a node that does not exist.
                Err(error) if !is_own && is_denial(&error) => None,
                Err(error @ dispatch::Error::Disconnected) => return Err(error),
                Err(error) => {
                    failure = failure.or(Some(error));
                    continue;
                }
            },
        };
        let newest = page.and_then(|page| page.items().last()?.get::<DeviceList>().ok()?);
        let list = newest.filter(|list| list.version() == version);
        lists.push(list.unwrap_or_else(|| DeviceList::new(version, [])));
    }
    Ok((lists, failure))
}

/// Fetches bundles, all at once. One that is missing or invalid is `None`.
pub(super) async fn fetch_bundles(
    session: &mut Session,
    places: Vec<Place>,
) -> Result<Vec<(Place, Option<Bundle>)>, Error> {
    let tickets: Vec<_> = (places.iter())
        .map(|(owner, device, version)| {
            let (node, item) = version.bundle_location(*device);
            let fetch = Fetch::new(Node::new(owner, node));
            session.start(match version {
                Version::Omemo2 => fetch.with_id(item),
                Version::Legacy => fetch.with_latest(1),
            })
        })
        .collect();
    let mut bundles = Vec::new();
    for (place, ticket) in places.into_iter().zip(tickets) {
        let bundle = match ticket.await {
            Ok(page) => page
                .items()
                .last()
                .map_or(Ok(None), |item| item.get::<Bundle>())
                .map_err(Into::into),
            Err(error @ (dispatch::Error::Disconnected | dispatch::Error::Busy)) => {
                return Err(error.into());
            }
            Err(error) => Err(error),
        };
        let bundle = bundle.inspect_err(
            |error| tracing::debug!(device = place.1, %error, "unusable OMEMO bundle"),
        );
        let bundle = bundle
            .ok()
            .flatten()
            .filter(|bundle| bundle.version() == place.2);
        bundles.push((place, bundle));
    }
    Ok(bundles)
}

fn is_denial(error: &dispatch::Error) -> bool {
    use crate::stanza::Condition::*;
    matches!(
        error.condition(),
        Some(Forbidden | NotAuthorized | NotAllowed | ServiceUnavailable | FeatureNotImplemented)
    )
}

const LIST_LIFETIME: Duration = Duration::from_secs(300);
