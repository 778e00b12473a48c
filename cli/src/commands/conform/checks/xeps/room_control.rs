//! What a room's owner decides (XEP-0045): who enters, who speaks, and when it ends.

use tercet::xml::Element;

use super::room::{GUEST, HOST, OWNER, Room, SECRET, destruction, details, has_status, item, says};
use super::{FORMS, demand_refusal, expect_marked};
use crate::commands::conform::checks::{Check, is_error};
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, demand, given};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("room-create", create),
    ("room-locked", locked),
    ("room-password", password),
    ("room-members-only", members_only),
    ("room-voice", voice),
    ("room-kick", kick),
    ("room-ban", ban),
    ("room-owner-only", owner_only),
    ("room-destroy", destroy),
];

fn create(subject: &mut Subject) -> Checked {
    let (room, own) = Room::begin(subject)?;
    demand!(has_status(&own, "201"), "the presence has no status 201");
    demand!(
        item(&own, "affiliation") == Some("owner"),
        "the creator is not the owner"
    );
    let as_it_is = Element::new("x", FORMS).with_attr("type", "submit");
    let query = Element::new("query", OWNER).with_child(as_it_is);
    subject.pair()?[0]
        .request_at("set", Some(&room.0), query)
        .map(drop)
}

fn locked(subject: &mut Subject) -> Checked {
    let (room, _) = given(Room::begin(subject))?;
    let answer = room.knock(subject.pair()?[1], GUEST, None)?;
    demand_refusal(&answer, "entering a room that is not configured yet", &[])
}

fn password(subject: &mut Subject) -> Checked {
    let secret = subject.name();
    let room = Room::new(subject, &[(SECRET, &secret)])?;
    let [_, peer] = subject.pair()?;
    for (tried, what) in [(None, "no password"), (Some("wrong"), "a wrong password")] {
        demand_refusal(
            &room.knock(peer, GUEST, tried)?,
            &format!("entering with {what}"),
            &["not-authorized"],
        )?;
    }
    demand!(
        !is_error(&room.knock(peer, GUEST, Some(&secret))?),
        "the right password was refused"
    );
    Ok(())
}

fn members_only(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, &[("muc#roomconfig_membersonly", "1")])?;
    let [user, peer] = subject.pair()?;
    demand_refusal(
        &room.knock(peer, GUEST, None)?,
        "someone who is no member",
        &["registration-required"],
    )?;
    room.set_affiliation(user, &peer.bare(), "member")?;
    demand!(
        item(&room.enter(peer)?, "affiliation") == Some("member"),
        "the member entered as something else"
    );
    Ok(())
}

fn voice(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[("muc#roomconfig_moderatedroom", "1")])?;
    let [user, peer] = subject.pair()?;
    // A service may let newcomers speak.
    given(room.set_role(user, GUEST, "visitor"))?;
    let (unheard, back) = room.try_say(peer)?;
    demand_refusal(&back, "a visitor's message", &["forbidden"])?;
    demand!(
        !is_error(&room.set_role(user, GUEST, "participant")?),
        "the owner cannot give voice"
    );
    expect_marked(user, &room.say(peer)?.0)?;
    demand!(
        !user.unclaimed.iter().any(|it| says(it, &unheard)),
        "the refused message was passed on"
    );
    Ok(())
}

/// Both see the guest go, with this status.
fn expect_removal(subject: &mut Subject, room: &Room, code: &str) -> Checked {
    for stream in subject.pair()? {
        let gone = room.expect_presence(stream, GUEST, Some("unavailable"))?;
        demand!(has_status(&gone, code), "the presence has no status {code}");
    }
    Ok(())
}

fn kick(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    demand_refusal(
        &room.set_role(peer, HOST, "none")?,
        "a participant's kick of the owner",
        &[],
    )?;
    demand!(
        !is_error(&room.set_role(user, GUEST, "none")?),
        "the owner's kick was refused"
    );
    expect_removal(subject, &room, "307")
}

fn ban(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    room.set_affiliation(user, &peer.bare(), "outcast")?;
    expect_removal(subject, &room, "301")?;
    let answer = room.knock(subject.pair()?[1], GUEST, None)?;
    demand_refusal(&answer, "a banned user", &["forbidden"])
}

fn owner_only(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [_, peer] = subject.pair()?;
    let reply = peer.ask("get", Some(&room.0), Element::new("query", OWNER))?;
    demand_refusal(&reply, "a guest's request for the settings", &["forbidden"])?;
    let reply = peer.ask("set", Some(&room.0), destruction())?;
    demand_refusal(
        &reply,
        "a guest's request to destroy the room",
        &["forbidden"],
    )
}

fn destroy(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    user.request_at("set", Some(&room.0), destruction())?;
    let gone = room.expect_presence(peer, GUEST, Some("unavailable"))?;
    demand!(
        details(&gone).any(|it| it.name() == "destroy"),
        "the presence has no <destroy/>"
    );
    Ok(())
}
