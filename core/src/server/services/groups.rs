//! Managed groups: one copy in memory of the roles that show in rosters. Nothing is stored.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::presence;
use super::roster::{self, Contacts};
use crate::ext::roster::Item;
use crate::server::config::LONGEST;
use crate::server::hub::{Hold, Hub};
use crate::server::{Capability, Domain, Role, RoleKind, StoreError};
use crate::xml::clean;
use crate::{Address, BareAddress};

/// The roles whose members appear in each other's rosters, and see each other's presence.
///
/// A user can rename and block such a contact, but not remove it.
///
/// ```
/// use tercet::server::{ManagedGroups, RoleKind};
///
/// let groups = ManagedGroups::new()
///     .with_kind(RoleKind::Distribution)
///     .with_role("ops", "On call");
/// ```
#[derive(Clone, Debug)]
pub struct ManagedGroups {
    names: BTreeMap<String, String>,
    kinds: Vec<RoleKind>,
    interval: Duration,
}

impl ManagedGroups {
    /// No groups.
    pub fn new() -> Self {
        Self {
            names: BTreeMap::new(),
            kinds: Vec::new(),
            interval: Duration::from_secs(60),
        }
    }

    /// Shows the members of `role` in the roster group `group`.
    #[must_use]
    pub fn with_role(mut self, role: impl Into<String>, group: impl Into<String>) -> Self {
        self.names.insert(role.into(), group.into());
        self
    }

    /// Shows every role of this kind, as a group of the role's name.
    #[must_use]
    pub fn with_kind(mut self, kind: RoleKind) -> Self {
        self.kinds.push(kind);
        self
    }

    /// Sets how often the user manager is asked for changes. The default is a minute, and the least
    /// a second. A user's own roles are also checked at each login.
    #[must_use]
    pub fn with_interval(mut self, interval: Duration) -> Self {
        self.interval = interval.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    fn is_empty(&self) -> bool {
        self.names.is_empty() && self.kinds.is_empty()
    }

    fn name_for<'a>(&'a self, role: &'a Role) -> Option<&'a str> {
        let named = self.names.get(role.name()).map(String::as_str);
        named.or(self.kinds.contains(&role.kind()).then(|| role.name()))
    }
}

impl Default for ManagedGroups {
    fn default() -> Self {
        Self::new()
    }
}

/// The groups of each domain that has any.
#[derive(Default)]
pub(super) struct Groups(HashMap<BareAddress, Watched>);

#[derive(Default)]
struct Watched {
    known: Arc<Snapshot>,
    is_reading: bool,
    /// The logins that wait for the next reading. `Some` if one is wanted.
    next: Option<Vec<Hold>>,
    rereads_names: bool,
}

#[derive(Default)]
struct Snapshot {
    by_role: BTreeMap<String, Arc<Group>>,
    by_member: HashMap<Address, Vec<Arc<Group>>>,
    /// The roles that could not be read. Each keeps the members that it had.
    failures: BTreeMap<String, StoreError>,
}

pub(super) struct Group {
    role: String,
    name: String,
    /// Each with the name to show.
    members: BTreeMap<Address, Option<String>>,
    /// Random, and new at each change. It is part of the members' roster versions.
    stamp: u64,
}

impl Groups {
    /// The groups of the account that `own` belongs to.
    pub(super) fn of(&self, own: &Address) -> &[Arc<Group>] {
        let domain = self.0.get(own.domain());
        domain.map_or(&[], |domain| domain.known.of(own))
    }
}

impl Snapshot {
    fn of(&self, own: &Address) -> &[Arc<Group>] {
        self.by_member
            .get(own.bare_str())
            .map_or(&[], Vec::as_slice)
    }
}

impl Group {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn stamp(&self) -> u64 {
        self.stamp
    }

    pub(super) fn has(&self, member: &str) -> bool {
        self.members.contains_key(member)
    }

    pub(super) fn members(&self) -> impl Iterator<Item = &Address> {
        self.members.keys()
    }

    pub(super) fn name_of(&self, member: &Address) -> Option<&str> {
        self.members.get(member)?.as_deref()
    }
}

pub(super) fn start(hub: &mut Hub) {
    for domain in hub.config.domains.clone() {
        if !domain.groups.is_empty() {
            (hub.services.groups.0).insert(domain.name().clone(), Watched::default());
            poll(hub, domain);
        }
    }
}

pub(in crate::server) fn refresh_all(hub: &mut Hub) {
    for domain in hub.config.domains.clone() {
        if let Some(watched) = hub.services.groups.0.get_mut(domain.name()) {
            watched.rereads_names = true;
            refresh(hub, &domain);
        }
    }
}

/// Makes a login wait for the groups to be read again, if the user's roles have changed.
pub(super) fn check_member(hub: &mut Hub, account: &BareAddress) {
    let domain = hub.domain(account.domain());
    let domain = domain.filter(|it| !it.groups.is_empty() && !hub.is_anonymous(account.as_str()));
    let Some((domain, user)) = domain.cloned().zip(account.local().map(str::to_owned)) else {
        return;
    };
    let (users, account) = (domain.users.clone(), account.clone());
    let compare = move |hub: &mut Hub, roles: Result<Vec<Role>, _>| {
        let Ok(roles) = roles else {
            return;
        };
        let Some(known) = hub.services.groups.0.get(domain.name()).map(|it| &it.known) else {
            return;
        };
        // A role that cannot be read must not have every login of its members read all again.
        let is_readable = |role: &&str| !known.failures.contains_key(*role);
        let shown = roles
            .iter()
            .filter(|it| domain.groups.name_for(it).is_some());
        let shown: BTreeSet<_> = shown.map(Role::name).filter(is_readable).collect();
        let listed = known.of(&account).iter().map(|it| it.role.as_str());
        if !shown.into_iter().eq(listed.filter(is_readable)) {
            refresh(hub, &domain);
        }
    };
    hub.work(move || users.roles_of(&user), compare);
}

fn poll(hub: &mut Hub, domain: Arc<Domain>) {
    if !hub.is_stopping() {
        refresh(hub, &domain);
        hub.at(hub.now + domain.groups.interval, |hub| poll(hub, domain));
    }
}

/// The cause waits. All who ask during a reading share the next one.
fn refresh(hub: &mut Hub, domain: &Arc<Domain>) {
    let hold = hub.cause.is_some().then(|| hub.hold());
    let watched = hub
        .services
        .groups
        .0
        .entry(domain.name().clone())
        .or_default();
    watched.next.get_or_insert_default().extend(hold);
    read_if_wanted(hub, domain.clone());
}

fn read_if_wanted(hub: &mut Hub, domain: Arc<Domain>) {
    let watched = hub
        .services
        .groups
        .0
        .entry(domain.name().clone())
        .or_default();
    let Some(holds) = watched.next.take_if(|_| !watched.is_reading) else {
        return;
    };
    watched.is_reading = true;
    let (old, reader) = (watched.known.clone(), domain.clone());
    let rereads_names = mem::take(&mut watched.rereads_names);
    let mut rng = hub.rng.fork();
    let job = move || read(&reader, &old, rereads_names, || rng.below(u64::MAX));
    let then = move |hub: &mut Hub, new: Result<Snapshot, _>| {
        let watched = hub
            .services
            .groups
            .0
            .entry(domain.name().clone())
            .or_default();
        watched.is_reading = false;
        // While the manager is down, the groups stay as they were.
        if let Ok(new) = new.map(Arc::new) {
            let old = mem::replace(&mut watched.known, new.clone());
            announce(hub, &old, &new);
            for error in new.failures.values() {
                hub.store_failed(error);
            }
        }
        holds.into_iter().for_each(|hold| hub.resume(hold, |_| ()));
        read_if_wanted(hub, domain);
    };
    hub.caused_by(None, |hub| hub.work(job, then));
}

/// A group that has not changed is shared with `old`. This blocks.
fn read(
    domain: &Domain,
    old: &Snapshot,
    rereads_names: bool,
    mut stamp: impl FnMut() -> u64,
) -> Result<Snapshot, StoreError> {
    let name_of = |member: &Address| match old.of(member).first() {
        _ if !domain.capabilities.has(Capability::Details) => Ok::<_, StoreError>(None),
        Some(group) if !rereads_names => Ok(group.name_of(member).map(str::to_owned)),
        _ => {
            let details = domain.users.details(member.local().unwrap_or_default())?;
            Ok(details.and_then(|it| it.full_name().or(it.nickname()).map(str::to_owned)))
        }
    };
    let mut new = Snapshot::default();
    for role in domain.users.roles()? {
        let Some(name) = domain.groups.name_for(&role) else {
            continue;
        };
        let members = domain.users.users_in(role.name()).and_then(|users| {
            let accounts = users.iter().filter_map(|user| domain.account(user));
            let named = accounts.map(|it| Ok((Address::from(&it), name_of(&it)?)));
            named.collect::<Result<BTreeMap<_, _>, _>>()
        });
        let members = match members {
            Ok(members) => members,
            Err(error) => {
                let (role, cause) = (role.name(), error.to_string());
                let why = format!("cannot read the members of the role {role:?}: {cause}");
                new.failures
                    .insert(role.into(), StoreError::Unavailable(why));
                let kept = old.by_role.get(role).cloned();
                new.by_role.extend(kept.map(|it| (role.to_owned(), it)));
                continue;
            }
        };
        let same = old
            .by_role
            .get(role.name())
            .filter(|old| old.members == members);
        let group = same.cloned().unwrap_or_else(|| {
            let (role, name) = (role.name().to_owned(), clean(name).into_owned());
            Arc::new(Group {
                role,
                name,
                members,
                stamp: stamp(),
            })
        });
        new.by_role.insert(role.name().to_owned(), group);
    }
    for group in new.by_role.values() {
        for member in group.members() {
            new.by_member
                .entry(member.clone())
                .or_default()
                .push(group.clone());
        }
    }
    Ok(new)
}

/// Brings the rosters and the presence of those who are online up to date.
fn announce(hub: &mut Hub, old: &Snapshot, new: &Snapshot) {
    let mut shown = Vec::new();
    for (user, affected) in affected(hub, old, new) {
        let Some(after) = Contacts::of(hub, user) else {
            continue;
        };
        let before = after.with_groups(old.of(user));
        let items = affected
            .into_iter()
            .map(|it| (it, before.item(it), after.item(it)));
        let changed: Vec<_> = items.filter(|(_, old, new)| old != new).collect();
        let mut pushes = Vec::new();
        for (done, (contact, old, new)) in changed.iter().enumerate() {
            // Only the last push may have a version that passes for the whole roster.
            let version = match changed.len() - done - 1 {
                0 => after.latest_version(),
                left => format!("{}-{left}", after.latest_version()),
            };
            pushes.push(after.push(contact, version));
            let sees = |item: &Option<Item>| {
                (item.as_ref()).is_some_and(|item| item.subscription().is_seen_by_contact())
            };
            shown.extend((sees(old) != sees(new)).then(|| (user.to_bare(), *contact, sees(new))));
        }
        for push in pushes {
            roster::push(hub, &user.to_bare(), &push);
        }
    }
    for (user, contact, is_shown) in shown {
        match is_shown {
            true => presence::show(hub, &user, contact),
            false => presence::hide(hub, &user, contact),
        }
    }
}

/// For each user with a session, the contacts whose items may have changed.
fn affected<'a>(
    hub: &Hub,
    old: &'a Snapshot,
    new: &'a Snapshot,
) -> BTreeMap<&'a Address, BTreeSet<&'a Address>> {
    let mut affected = BTreeMap::<_, BTreeSet<_>>::new();
    for (this, that) in [(old, new), (new, old)] {
        for (role, group) in &this.by_role {
            let other = that.by_role.get(role);
            if other.is_some_and(|other| Arc::ptr_eq(other, group)) {
                continue;
            }
            let there = |member| other.and_then(|other| other.members.get(member));
            let differs = |member: &&'a Address| there(*member) != group.members.get(*member);
            let differing: Vec<_> = group.members().filter(differs).collect();
            for user in group
                .members()
                .filter(|it| !hub.sessions_of(it.as_str()).is_empty())
            {
                let contacts = affected.entry(user).or_default();
                match there(user) {
                    Some(_) => contacts.extend(&differing),
                    None => contacts.extend(group.members()),
                }
            }
        }
    }
    affected
}
