//! Who a room's messages are for.

use crate::BareAddress;
use crate::dispatch::Session;
use crate::ext::muc;
use crate::omemo::Error;

/// Asked anew for each message, because a room need not say when it removes an absent member.
pub(super) async fn members(
    session: &mut Session,
    room: &BareAddress,
) -> Result<Vec<BareAddress>, Error> {
    let members = session.start(muc::FetchMembers::new(room));
    let info = session.run(muc::FetchInfo::new(room)).await?;
    if !(info.is_members_only() && info.is_non_anonymous()) {
        return Err(Error::UnsuitableRoom(room.clone()));
    }
    // A domain can have an affiliation, but no devices.
    Ok(members
        .await?
        .into_keys()
        .filter(|it| it.local().is_some())
        .collect())
}
