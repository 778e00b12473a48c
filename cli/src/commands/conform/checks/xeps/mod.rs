//! The checks for the XEPs that XEP-0479 asks of a server.
//!
//! None waits out a timeout to see that something does not come. It sends something else the same
//! way afterwards, and looks at what came before that.

mod archives;
mod blocking;
mod bookmarks;
mod carbons;
mod csi;
mod disco;
mod mam;
mod pep;
mod private_xml;
mod profile;
mod push;
mod room;
mod room_archives;
mod room_control;
mod rooms;
mod sm;
pub(super) mod transports;
mod uploads;

use std::collections::HashMap;

use tercet::ext::disco::Info;
use tercet::stanza::NS;
use tercet::xml::Element;

use super::{Check, condition, is_error, is_marked, payload, roster, stanza};
use crate::commands::conform::personal::MARK;
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, Stop, demand, given, skip};

pub(super) const CHECKS: &[&[(&str, Check)]] = &[
    transports::CHECKS,
    disco::CHECKS,
    pep::CHECKS,
    private_xml::CHECKS,
    bookmarks::CHECKS,
    profile::CHECKS,
    carbons::CHECKS,
    blocking::CHECKS,
    rooms::CHECKS,
    room_control::CHECKS,
    room_archives::CHECKS,
    archives::CHECKS,
    uploads::CHECKS,
    sm::CHECKS,
    csi::CHECKS,
    push::CHECKS,
];

/// What one check found out or made, and later ones use.
#[derive(Default)]
pub(in crate::commands::conform) struct Findings {
    /// By address.
    infos: HashMap<String, Info>,
    services: Option<disco::Services>,
    /// Nothing takes messages out of an archive, or files off a service, so these are made once.
    chat: Option<archives::Chat>,
    file_url: Option<String>,
}

const FORMS: &str = "jabber:x:data";

fn missing<T>(what: &str) -> Checked<T> {
    Err(Stop::Missing(format!("the server does not offer {what}")))
}

fn fail<T>(fault: &str) -> Checked<T> {
    Err(Stop::Failed(fault.into()))
}

/// Demands an error, with one of `conditions` if any are given.
fn demand_refusal(reply: &Element, what: &str, conditions: &[&str]) -> Checked {
    demand!(is_error(reply), "{what} was not refused");
    let found = condition(reply).unwrap_or_default();
    demand!(
        conditions.is_empty() || conditions.contains(&found),
        "{what} was refused with <{found}/>, and not with <{}/>",
        conditions.join("/> or <")
    );
    Ok(())
}

/// Skips a check that needs the peer to be a stranger to the user.
fn need_strangers(subject: &mut Subject) -> Checked {
    let [user, peer] = subject.pair()?;
    let item = given(roster::find(user, &peer.bare()))?;
    match item.is_some_and(|it| matches!(it.attr("subscription"), Some("from" | "both"))) {
        true => skip("the second account sees the first one's presence, so it is no stranger"),
        false => Ok(()),
    }
}

/// A filled-in data form.
fn form(form_type: &str, fields: &[(&str, &str)]) -> Element {
    let field = |var: &str, value: &str| {
        let field = Element::new("field", FORMS).with_attr("var", var);
        field.with_text_child("value", FORMS, value)
    };
    Element::new("x", FORMS)
        .with_attr("type", "submit")
        .with_child(field("FORM_TYPE", form_type).with_attr("type", "hidden"))
        .with_children(fields.iter().map(|(var, value)| field(var, value)))
}

/// A message that archives keep, and that says what it is to whoever finds it there.
fn spoken(kind: &str, to: &str, mark: &str) -> Element {
    Element::new("message", NS)
        .with_attr("type", kind)
        .with_attr("to", to)
        .with_attr("id", mark)
        .with_text_child("body", NS, body(mark))
        .with_child(payload().with_attr("mark", mark))
}

fn body(mark: &str) -> String {
    format!("A test of the server ({MARK} {mark})")
}

/// Keeps a message from the accounts' other devices.
fn uncopied(message: Element) -> Element {
    message
        .with_child(Element::new("private", carbons::NS))
        .with_child(Element::new("no-copy", super::HINTS))
}

fn unstored(message: Element) -> Element {
    message.with_child(Element::new("no-store", super::HINTS))
}

fn expect_marked(stream: &mut Stream, mark: &str) -> Checked<Element> {
    stream.expect("the message", |it| is_marked(it, mark) && !is_error(it))
}

/// Sends a message that leaves no trace, and waits until it is there.
fn deliver(from: &mut Stream, to: &mut Stream) -> Checked {
    let mark = from.rng.token();
    from.send(&stanza("message", &to.address, &mark));
    expect_marked(to, &mark).map(drop)
}

/// The ids that `archive` has put on a message (XEP-0359).
fn stanza_ids<'a>(message: &'a Element, archive: &str) -> Vec<&'a str> {
    let all = message.children_named("stanza-id", SID);
    let own = all.filter(|it| super::names(it.attr("by"), archive));
    own.filter_map(|it| it.attr("id")).collect()
}

const SID: &str = "urn:xmpp:sid:0";
