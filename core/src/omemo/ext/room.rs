//! Who a room's messages are for, and who they are from.

use crate::dispatch::{Context, Session};
use crate::ext::muc;
use crate::omemo::{Error, NS_ADDRESS};
use crate::stanza::{MessageKind, Read as _};
use crate::{Address, BareAddress, Message};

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

/// Whether `message` came through a room, for everyone or for us alone.
pub(super) fn is_relayed(cx: &Context, message: &Message) -> bool {
    let room = || muc::room_of(cx, message.sender()?);
    message.kind() == MessageKind::GroupChat || room().is_some()
}

/// The real address behind a message of a room that we are in.
pub(super) fn author(cx: &Context, message: &Message, is_history: bool) -> Option<BareAddress> {
    let room = muc::room_of(cx, message.sender()?)?;
    match room
        .author(message)
        .and_then(|occupant| occupant.real_address())
    {
        Some(address) => Some(address.to_bare()),
        None => recorded_author(message).filter(|_| is_history),
    }
}

/// The real address that a room notes on what it keeps. The room's note comes after any that the
/// author forged.
pub(super) fn recorded_author(message: &Message) -> Option<BareAddress> {
    let notes = message
        .element()
        .children()
        .flat_map(|child| child.children());
    let notes = notes.filter(|note| {
        note.is("item", muc::NS_USER)
            || (note.is("address", NS_ADDRESS) && note.attr("type") == Some("ofrom"))
    });
    Some(notes.last()?.required::<Address>("jid").ok()?.to_bare())
}
