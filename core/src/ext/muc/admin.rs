//! What moderators, admins and owners do. None of it needs us to be in the room, unless the
//! service says so.

use std::collections::BTreeMap;

use super::wire::{Admin, Destruction, Owner};
use super::{Affiliation, Item, Role};
use crate::Secret;
use crate::dispatch::{Error, Operation, Session, Ticket};
use crate::stanza::{BareAddress, Iq};

/// Changes an occupant's role: gives or takes voice, names a moderator, or kicks.
#[derive(Clone, Debug)]
pub struct SetRole(BareAddress, Item);

impl SetRole {
    /// Gives `role` to the occupant with this nickname.
    pub fn new(room: impl Into<BareAddress>, nickname: impl Into<String>, role: Role) -> Self {
        let item = Item::new().with_nickname(nickname).with_role(role);
        Self(room.into(), item)
    }

    /// Puts an occupant out, who may come back.
    pub fn kick(room: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self::new(room, nickname, Role::None)
    }

    /// Says why.
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self(self.0, self.1.with_reason(reason))
    }
}

impl Operation for SetRole {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        change(session, &self.0, [self.1]).await
    }
}

/// Changes an account's affiliation: names a member, an admin or an owner, bans, or undoes that.
#[derive(Clone, Debug)]
pub struct SetAffiliation(BareAddress, Item);

impl SetAffiliation {
    /// Gives `affiliation` to an account, or to a whole domain.
    pub fn new(
        room: impl Into<BareAddress>,
        account: impl Into<BareAddress>,
        affiliation: Affiliation,
    ) -> Self {
        let item = Item::new().with_address(account.into());
        Self(room.into(), item.with_affiliation(affiliation))
    }

    /// Puts an account out, and keeps it out.
    pub fn ban(room: impl Into<BareAddress>, account: impl Into<BareAddress>) -> Self {
        Self::new(room, account, Affiliation::Outcast)
    }

    /// Reserves a nickname for the member, where the service does that.
    pub fn with_nickname(self, nickname: impl Into<String>) -> Self {
        Self(self.0, self.1.with_nickname(nickname))
    }

    /// Says why.
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self(self.0, self.1.with_reason(reason))
    }
}

impl Operation for SetAffiliation {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        change(session, &self.0, [self.1]).await
    }
}

/// Lists the occupants that have a role.
#[derive(Clone, Debug)]
pub struct FetchRoles(BareAddress, Role);

impl FetchRoles {
    /// Asks `room` for its moderators, or for those with voice.
    pub fn new(room: impl Into<BareAddress>, role: Role) -> Self {
        Self(room.into(), role)
    }
}

impl Operation for FetchRoles {
    type Output = Vec<Item>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Item>, Error> {
        items(ask(session, &self.0, Item::new().with_role(self.1)).await?)
    }
}

/// Lists the accounts that have an affiliation.
#[derive(Clone, Debug)]
pub struct FetchAffiliations(BareAddress, Affiliation);

impl FetchAffiliations {
    /// Asks `room` for its owners, admins, members or outcasts.
    pub fn new(room: impl Into<BareAddress>, affiliation: Affiliation) -> Self {
        Self(room.into(), affiliation)
    }
}

impl Operation for FetchAffiliations {
    type Output = Vec<Item>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Item>, Error> {
        items(ask(session, &self.0, Item::new().with_affiliation(self.1)).await?)
    }
}

/// Gives a room's members, admins and owners, online or not, in one round trip. These are whom
/// an encrypted message is for, so it fails unless the room gives all three lists.
#[derive(Clone, Debug)]
pub struct FetchMembers(BareAddress);

impl FetchMembers {
    /// Asks `room`. One that is members-only and non-anonymous tells any of its members.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for FetchMembers {
    type Output = BTreeMap<BareAddress, Affiliation>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Self::Output, Error> {
        let lists = [Affiliation::Member, Affiliation::Admin, Affiliation::Owner]
            .map(|it| (it, ask(session, &self.0, Item::new().with_affiliation(it))));
        let mut members = BTreeMap::new();
        for (affiliation, reply) in lists {
            let items = items(reply.await?)?;
            let accounts = items.iter().filter_map(Item::address);
            members.extend(accounts.map(|account| (account.to_bare(), affiliation)));
        }
        Ok(members)
    }
}

/// Destroys a room, which puts everyone out.
#[derive(Clone, Debug)]
pub struct Destroy(BareAddress, Destruction);

impl Destroy {
    /// Destroys `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into(), Destruction::new())
    }

    /// Tells the occupants why.
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self(self.0, self.1.with_reason(reason))
    }

    /// Tells them where to go instead.
    pub fn with_successor(self, room: impl Into<BareAddress>) -> Self {
        Self(self.0, self.1.with_successor(room))
    }

    /// Tells them the successor's password.
    pub fn with_password(self, password: impl Into<Secret>) -> Self {
        Self(self.0, self.1.with_password(password))
    }
}

impl Operation for Destroy {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let request = Iq::new_set(Owner::Destroy(self.1)).with_recipient(self.0);
        session.request(request).await.map(drop)
    }
}

pub(super) async fn change(
    session: &mut Session,
    room: &BareAddress,
    items: impl IntoIterator<Item = Item>,
) -> Result<(), Error> {
    let request = Iq::new_set(Admin::new(items)).with_recipient(room);
    session.request(request).await.map(drop)
}

fn ask(session: &mut Session, room: &BareAddress, filter: Item) -> Ticket<Result<Iq, Error>> {
    session.request(Iq::new_get(Admin::new([filter])).with_recipient(room))
}

fn items(reply: Iq) -> Result<Vec<Item>, Error> {
    Ok(reply.get::<Admin>()?.unwrap_or_default().0)
}
