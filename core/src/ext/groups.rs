//! What rooms and channels have in common, for the extensions that serve both.

#[cfg(feature = "mix")]
use super::mix;
use super::muc;
use crate::dispatch::Context;
#[cfg(any(feature = "omemo", feature = "timeline"))]
use crate::dispatch::Session;
use crate::stanza::Address;
#[cfg(any(feature = "omemo", feature = "timeline"))]
use crate::stanza::{BareAddress, Message};

/// Whether `address` is of a room or a channel that we are in, or on our way into.
pub(crate) fn is_member(cx: &Context, address: &Address) -> bool {
    muc::room_of(cx, address).is_some() || is_channel(cx, address)
}

pub(crate) fn is_channel(_cx: &Context, _address: &Address) -> bool {
    #[cfg(feature = "mix")]
    return mix::channel_of(_cx, _address).is_some();
    #[cfg(not(feature = "mix"))]
    false
}

#[cfg(feature = "timeline")]
pub(crate) fn channels(_cx: &Context) -> Vec<BareAddress> {
    #[cfg(feature = "mix")]
    if let Some(channels) = _cx.extension::<mix::Channels>() {
        return channels.iter().map(|it| it.address().clone()).collect();
    }
    Vec::new()
}

/// Our address there, with our nickname.
#[cfg(feature = "timeline")]
pub(crate) fn own_address(cx: &Context, group: &Address) -> Option<Address> {
    #[cfg(feature = "mix")]
    if let Some(channel) = mix::channel_of(cx, group) {
        return Some(channel.own_address());
    }
    Some(muc::room_of(cx, group)?.own_address().clone())
}

/// Gives the message as everyone got it.
#[cfg(any(feature = "omemo", feature = "timeline"))]
pub(crate) async fn post(
    session: &mut Session,
    group: BareAddress,
    message: Message,
) -> Result<Message, muc::Error> {
    #[cfg(feature = "mix")]
    if session.with(|cx| is_channel(cx, &group)) {
        return Ok(session.run(mix::Post::message(group, message)).await?);
    }
    session.run(muc::Post::message(group, message)).await
}

/// Everyone who may read there, if that can be told. It is asked anew for each message, because a
/// room need not say when it removes an absent member.
#[cfg(feature = "omemo")]
pub(crate) async fn members(
    session: &mut Session,
    group: &BareAddress,
) -> Result<Option<Vec<BareAddress>>, muc::Error> {
    #[cfg(feature = "mix")]
    if session.with(|cx| is_channel(cx, group)) {
        let participants = session.run(mix::FetchParticipants::new(group)).await?;
        return Ok(participants
            .iter()
            .map(|it| it.account().cloned())
            .collect());
    }
    let members = session.start(muc::FetchMembers::new(group));
    let info = session.run(muc::FetchInfo::new(group)).await?;
    if !(info.is_members_only() && info.is_non_anonymous()) {
        return Ok(None);
    }
    // A domain can have an affiliation, but no devices.
    let members = members.await?.into_keys();
    Ok(Some(members.filter(|it| it.local().is_some()).collect()))
}
