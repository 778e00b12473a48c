//! Managed groups: one copy in memory of the roles that show in rosters. Nothing is stored.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use super::presence;
use super::roster::{self, Contacts};
use crate::dispatch::{Promise, promise_or};
use crate::ext::roster::Item;
use crate::server::{Capability, Context, Domain, Module, Role, SessionId, StoreError};
use crate::xml::{Element, clean};
use crate::{Address, BareAddress};

pub(crate) struct Groups;

/// The groups of each domain that has any.
#[derive(Default)]
struct Domains(HashMap<BareAddress, Watched>);

#[derive(Default)]
struct Watched {
    known: Arc<Snapshot>,
    is_reading: bool,
    /// The logins that wait for the next reading. `Some` if one is wanted.
    next: Option<Vec<Promise<()>>>,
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

impl Module for Groups {
    fn started(&self, cx: &mut Context) {
        for domain in managed_domains(cx) {
            cx.spawn(async move |cx| {
                while !cx.is_stopping() {
                    refresh(cx, &domain, None);
                    cx.sleep(domain.groups.interval).await;
                }
            });
        }
    }

    fn session_started(&self, cx: &mut Context, session: SessionId, _: Option<&Element>) {
        if let Some(account) = cx.address_of(session).map(Address::to_bare)
            && let Some(domain) = cx
                .domain(account.domain())
                .filter(|it| !it.groups.is_empty())
                .cloned()
            && !cx.is_anonymous(account.as_str())
        {
            cx.spawn(async move |cx| check_member(cx, &domain, &account).await);
        }
    }
}

/// The groups of the account that `own` belongs to.
pub(super) fn of<'a>(cx: &'a Context, own: &Address) -> &'a [Arc<Group>] {
    let domain = cx.state::<Domains>().and_then(|it| it.0.get(own.domain()));
    domain.map_or(&[], |domain| domain.known.of(own))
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

pub(crate) fn refresh_all(cx: &mut Context) {
    for domain in managed_domains(cx) {
        watched(cx, &domain).rereads_names = true;
        refresh(cx, &domain, None);
    }
}

fn managed_domains(cx: &Context) -> Vec<Arc<Domain>> {
    cx.settings()
        .domains
        .iter()
        .filter(|it| !it.groups.is_empty())
        .cloned()
        .collect()
}

fn watched<'a>(cx: &'a mut Context, domain: &Domain) -> &'a mut Watched {
    cx.state_mut::<Domains>()
        .0
        .entry(domain.name().clone())
        .or_default()
}

/// Makes a login wait for the groups to be read again, if the user's roles have changed.
async fn check_member(cx: &mut Context, domain: &Arc<Domain>, account: &BareAddress) {
    let (users, user) = (
        domain.users.clone(),
        account.local().unwrap_or_default().to_owned(),
    );
    let Ok(roles) = cx.work(move || users.roles_of(&user)).await else {
        return;
    };
    let known = &watched(cx, domain).known;
    // A role that cannot be read must not have every login of its members read all again.
    let is_readable = |role: &&str| !known.failures.contains_key(*role);
    let shown = roles
        .iter()
        .filter(|it| domain.groups.name_for(it).is_some());
    let shown: BTreeSet<_> = shown.map(Role::name).filter(is_readable).collect();
    let listed: BTreeSet<_> = known
        .of(account)
        .iter()
        .map(|it| &*it.role)
        .filter(is_readable)
        .collect();
    if shown != listed {
        let (login, read) = promise_or(|| ());
        refresh(cx, domain, Some(login));
        cx.until(read).await;
    }
}

/// All who ask during a reading share the next one, after which `login` is dropped.
fn refresh(cx: &mut Context, domain: &Arc<Domain>, login: Option<Promise<()>>) {
    let (state, domain) = (watched(cx, domain), domain.clone());
    state.next.get_or_insert_default().extend(login);
    if mem::replace(&mut state.is_reading, true) {
        return;
    }
    cx.later(async move |cx| {
        while let Some(_logins) = watched(cx, &domain).next.take() {
            let (mut rng, reader, state) = (cx.rng().fork(), domain.clone(), watched(cx, &domain));
            let (old, rereads_names) = (state.known.clone(), mem::take(&mut state.rereads_names));
            let job = move || read(&reader, &old, rereads_names, || rng.below(u64::MAX));
            // While the manager is down, the groups stay as they were.
            if let Ok(new) = cx.work(job).await.map(Arc::new) {
                let old = mem::replace(&mut watched(cx, &domain).known, new.clone());
                announce(cx, &old, &new);
                new.failures
                    .values()
                    .for_each(|error| cx.store_failed(error));
            }
        }
        watched(cx, &domain).is_reading = false;
    });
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
fn announce(cx: &mut Context, old: &Snapshot, new: &Snapshot) {
    let mut shown = Vec::new();
    for (user, affected) in affected(cx, old, new) {
        let after = Contacts::of(cx, user);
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
            roster::push(cx, &user.to_bare(), &push);
        }
    }
    for (user, contact, is_shown) in shown {
        match is_shown {
            true => presence::show(cx, &user, contact),
            false => presence::hide(cx, &user, contact),
        }
    }
}

/// For each user with a session, the contacts whose items may have changed.
fn affected<'a>(
    cx: &Context,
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
                .filter(|it| !cx.sessions_of(it.as_str()).is_empty())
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
