//! vCards (XEP-0054) and avatars (XEP-0398). Servers convert both with losses, so nothing could
//! restore one: the checks that write need an account that has neither.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::xml::Element;

use super::{demand_refusal, disco, missing, pep};
use crate::commands::conform::checks::{Check, condition, is_error, is_marked, stanza};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("vcard-get", get),
    ("vcard-set", set),
    ("vcard-owner-only", owner_only),
    ("vcard-unknown-user", unknown_user),
    ("avatar-conversion", conversion),
    ("avatar-presence", presence),
];

const NS: &str = "vcard-temp";
const UPDATE: &str = "vcard-temp:x:update";
const DATA: &str = "urn:xmpp:avatar:data";
const METADATA: &str = "urn:xmpp:avatar:metadata";
/// Where servers keep a copy of what a vCard says.
const NODES: [&str; 4] = [
    DATA,
    METADATA,
    "urn:xmpp:vcard4",
    "http://jabber.org/protocol/nick",
];
/// A PNG of one clear pixel.
const IMAGE: &str = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNkYPhfDwAChwGA60e6kgAAAABJRU5ErkJggg==";

fn card() -> Element {
    Element::new("vCard", NS)
}

fn own_card(stream: &mut Stream) -> Checked<Element> {
    let reply = stream.ask("get", None, card())?;
    match condition(&reply) {
        Some("service-unavailable" | "feature-not-implemented") => missing("vCards"),
        _ => Ok(reply),
    }
}

fn name_in(reply: &Element) -> Option<String> {
    Some(reply.child("vCard", NS)?.child_text("FN", NS)?.into())
}

/// Makes sure that the account at `index` of the pair has nothing to lose, and is left so.
fn claim(subject: &mut Subject, index: usize) -> Checked {
    let account = [&subject.user, &subject.peer][index].clone();
    let has_nodes = pep::is_offered(subject)?;
    let stream = &mut *subject.pair()?[index];
    let reply = given(own_card(stream))?;
    let mut is_blank = matches!(condition(&reply), None | Some("item-not-found"))
        && (reply.child("vCard", NS)).is_none_or(|it| it.children().next().is_none());
    if has_nodes {
        is_blank &= !pep::nodes(stream)?
            .iter()
            .any(|it| NODES.contains(&it.as_str()));
        // The nodes are deleted afterwards, so the list alone is not trusted.
        for node in NODES {
            let reply = given(pep::read(stream, account.address.as_str(), node))?;
            is_blank &= pep::items(&reply).next().is_none();
        }
    }
    if !is_blank {
        return skip(&format!(
            "{} has a vCard or an avatar, which is left as it is",
            account.address
        ));
    }
    for node in NODES.into_iter().filter(|_| has_nodes) {
        pep::delete_later(subject, &account, node);
    }
    (subject.undo).push(Undo::new(&account, "a made-up vCard", card()));
    subject.forget_exchange();
    Ok(())
}

fn get(subject: &mut Subject) -> Checked {
    let reply = own_card(subject.pair()?[0])?;
    demand!(
        is_error(&reply) || reply.child("vCard", NS).is_some(),
        "the result holds no vCard"
    );
    Ok(())
}

fn set(subject: &mut Subject) -> Checked {
    claim(subject, 0)?;
    let name = subject.name();
    let [user, peer] = subject.pair()?;
    let reply = user.ask("set", None, card().with_text_child("FN", NS, &name))?;
    if matches!(condition(&reply), Some("forbidden" | "not-allowed")) {
        subject.undo.clear();
        return skip("users may not change their vCards, which is the operator's choice");
    }
    demand!(!is_error(&reply), "the vCard was refused");
    demand!(
        name_in(&own_card(user)?).as_ref() == Some(&name),
        "the vCard was not kept"
    );
    // The operator may keep vCards from strangers.
    let seen = peer.ask("get", Some(&user.bare()), card())?;
    demand!(
        is_error(&seen) || name_in(&seen) == Some(name),
        "another account gets a different vCard"
    );
    Ok(())
}

fn owner_only(subject: &mut Subject) -> Checked {
    // A faulty server may change either account's.
    claim(subject, 0)?;
    claim(subject, 1)?;
    let name = subject.name();
    let [user, peer] = subject.pair()?;
    let reply = peer.ask(
        "set",
        Some(&user.bare()),
        card().with_text_child("FN", NS, &name),
    )?;
    demand_refusal(&reply, "another account's change", &[])?;
    demand!(
        name_in(&own_card(user)?) != Some(name),
        "the refused change was made"
    );
    subject.undo.clear();
    Ok(())
}

fn unknown_user(subject: &mut Subject) -> Checked {
    let nobody = subject.nobody.clone();
    let [user, _] = subject.pair()?;
    given(own_card(user))?;
    let reply = user.ask("get", Some(&nobody), card())?;
    demand_refusal(
        &reply,
        "a request for an unknown user's vCard",
        &["service-unavailable"],
    )
}

/// Gives the image's hash.
fn publish_avatar(subject: &mut Subject) -> Checked<String> {
    disco::need(subject, "urn:xmpp:pep-vcard-conversion:0")?;
    pep::need(subject)?;
    claim(subject, 0)?;
    let image = STANDARD.decode(IMAGE).unwrap_or_default();
    let hash = Hash::of(Algorithm::Sha1, &image);
    let hash = String::from_iter(hash.value().iter().map(|byte| format!("{byte:02x}")));
    let info = Element::new("info", METADATA)
        .with_attr("id", &hash)
        .with_attr("type", "image/png")
        .with_attr("bytes", image.len().to_string());
    let data = Element::new("data", DATA).with_text(IMAGE);
    for content in [data, Element::new("metadata", METADATA).with_child(info)] {
        let request = pep::publication(
            content.ns(),
            pep::item(&hash).with_child(content.clone()),
            pep::OPEN,
        );
        given(subject.pair()?[0].request("set", request))?;
    }
    Ok(hash)
}

fn conversion(subject: &mut Subject) -> Checked {
    publish_avatar(subject)?;
    let [user, peer] = subject.pair()?;
    let reply = peer.request_at("get", Some(&user.bare()), card())?;
    let photo = reply
        .child("vCard", NS)
        .and_then(|it| it.child("PHOTO", NS)?.child_text("BINVAL", NS));
    let photo = photo.map(|it| String::from_iter(it.split_whitespace()));
    demand!(
        photo.as_deref() == Some(IMAGE),
        "the vCard does not have the image"
    );
    Ok(())
}

fn presence(subject: &mut Subject) -> Checked {
    let hash = publish_avatar(subject)?;
    let mut device = subject.session(&subject.user.clone())?;
    let ([_, peer], mark) = (subject.pair()?, device.rng.token());
    device.send(&stanza("presence", &peer.address, &mark));
    let seen = given(peer.expect("the presence", |it| is_marked(it, &mark)))?;
    let found = seen
        .child("x", UPDATE)
        .and_then(|it| it.child_text("photo", UPDATE));
    demand!(
        found.is_some_and(|it| it.trim().eq_ignore_ascii_case(&hash)),
        "a directed presence does not have the hash {hash}"
    );
    Ok(())
}
