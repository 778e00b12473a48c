//! Several changes of role or of affiliation in one request.
//!
//! Prosody applies a request's first item, ignores the others and reports success. So each
//! operation checks what came of its request, and repeats singly what the room left out.

use super::admin::change;
use super::{Affiliation, FetchAffiliations, Item, Role, room_of};
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::BareAddress;

/// Changes the roles of several occupants. After an error, some may have changed all the same.
#[derive(Clone, Debug)]
pub struct SetRoles(BareAddress, Vec<Item>);

impl SetRoles {
    /// Gives each role to the occupant with the nickname beside it.
    pub fn new<N: Into<String>>(
        room: impl Into<BareAddress>,
        roles: impl IntoIterator<Item = (N, Role)>,
    ) -> Self {
        let item = |(nickname, role)| Item::new().with_nickname(nickname).with_role(role);
        Self(room.into(), roles.into_iter().map(item).collect())
    }

    /// Says why.
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self(self.0, with_reason(self.1, &reason.into()))
    }
}

impl Operation for SetRoles {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, items) = self;
        if items.is_empty() {
            return Ok(());
        }
        change(session, &room, items.clone()).await?;
        // A room tells its occupants before it answers.
        let known = session.with(|cx| room_of(cx, &room).cloned());
        let known = known.filter(|it| it.is_joined() && it.is_complete());
        for item in items.into_iter().skip(1) {
            let role = known.as_ref().zip(item.nickname()).map(|(room, nickname)| {
                let occupant = room.occupant(nickname);
                occupant.map_or(Role::None, |it| it.role())
            });
            if role != item.role() {
                change(session, &room, [item]).await?;
            }
        }
        Ok(())
    }
}

/// Changes the affiliations of several accounts. After an error, some may have changed all the
/// same.
#[derive(Clone, Debug)]
pub struct SetAffiliations(BareAddress, Vec<Item>);

impl SetAffiliations {
    /// Gives each affiliation to the account, or the whole domain, beside it.
    pub fn new<A: Into<BareAddress>>(
        room: impl Into<BareAddress>,
        affiliations: impl IntoIterator<Item = (A, Affiliation)>,
    ) -> Self {
        let item = |(account, affiliation): (A, _)| {
            let item = Item::new().with_address(account.into());
            item.with_affiliation(affiliation)
        };
        Self(room.into(), affiliations.into_iter().map(item).collect())
    }

    /// Says why.
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self(self.0, with_reason(self.1, &reason.into()))
    }
}

impl Operation for SetAffiliations {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, mut items) = self;
        if items.is_empty() {
            return Ok(());
        }
        change(session, &room, items.clone()).await?;
        items.remove(0);
        // No list shows who has no affiliation, so those are always repeated.
        use Affiliation::{Admin, Member, Outcast, Owner};
        for affiliation in [Owner, Admin, Member, Outcast] {
            let is_meant = |item: &Item| item.affiliation() == Some(affiliation);
            if items.iter().any(is_meant)
                && let Ok(list) = session
                    .run(FetchAffiliations::new(&room, affiliation))
                    .await
            {
                let is_listed = |item: &Item| list.iter().any(|it| it.address() == item.address());
                items.retain(|item| !(is_meant(item) && is_listed(item)));
            }
        }
        for item in items {
            change(session, &room, [item]).await?;
        }
        Ok(())
    }
}

fn with_reason(items: Vec<Item>, reason: &str) -> Vec<Item> {
    items.into_iter().map(|it| it.with_reason(reason)).collect()
}
