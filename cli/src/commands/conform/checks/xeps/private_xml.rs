//! Private XML storage (XEP-0049), in a namespace of the checks' own.

use tercet::xml::Element;

use super::{demand_refusal, missing};
use crate::commands::conform::checks::{Check, UNKNOWN, condition, payload};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given};

pub(super) const CHECKS: &[(&str, Check)] =
    &[("private-xml-store", store), ("private-xml-access", access)];

pub(super) const NS: &str = "jabber:iq:private";

pub(super) fn query(content: Element) -> Element {
    Element::new("query", NS).with_child(content)
}

/// The XEP has no feature to look for, and no way to delete: an empty element is the nearest.
fn prepare(subject: &mut Subject) -> Checked {
    let reply = given(subject.pair()?[0].ask("get", None, query(payload())))?;
    if matches!(
        condition(&reply),
        Some("service-unavailable" | "feature-not-implemented")
    ) {
        return missing("private XML storage");
    }
    let what = format!("private XML in {UNKNOWN}");
    (subject.undo).push(Undo::new(&subject.user, what, query(payload())));
    Ok(())
}

fn write(stream: &mut Stream) -> Checked<String> {
    let text = format!("<é&> {}", stream.rng.token());
    stream.request(
        "set",
        query(payload().with_text_child("note", UNKNOWN, &text)),
    )?;
    Ok(text)
}

fn holds(stream: &mut Stream, text: &str) -> Checked<bool> {
    let reply = stream.request("get", query(payload()))?;
    let stored = reply
        .child("query", NS)
        .and_then(|it| it.child("probe", UNKNOWN));
    Ok(stored
        .and_then(|it| it.child_text("note", UNKNOWN))
        .is_some_and(|it| it == text))
}

fn store(subject: &mut Subject) -> Checked {
    prepare(subject)?;
    let mut later = subject.session(&subject.user.clone())?;
    for change in ["stored", "replaced"] {
        let text = write(subject.pair()?[0])?;
        demand!(holds(&mut later, &text)?, "the XML was not {change}");
    }
    Ok(())
}

fn access(subject: &mut Subject) -> Checked {
    prepare(subject)?;
    let [user, peer] = subject.pair()?;
    let text = given(write(user))?;
    for kind in ["get", "set"] {
        let reply = peer.ask(kind, Some(&user.bare()), query(payload()))?;
        demand_refusal(
            &reply,
            &format!("another account's '{kind}'"),
            &["forbidden", "service-unavailable"],
        )?;
    }
    demand!(
        given(holds(user, &text))?,
        "another account changed the XML"
    );
    Ok(())
}
