//! Message carbons (XEP-0280). The messages have no body, since the accounts' real devices get
//! copies too.

use tercet::xml::{Element, ElementRef};

use super::{deliver, disco, expect_marked, spoken, uncopied, unstored};
use crate::commands::conform::checks::presence::appear;
use crate::commands::conform::checks::{Check, is_marked, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, demand, given};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("carbons-received", |it| copies(it, RECEIVED)),
    ("carbons-sent", |it| copies(it, SENT)),
    ("carbons-no-presence", no_presence),
    ("carbons-no-echo", no_echo),
    ("carbons-private", private),
    ("carbons-disable", disable),
];

pub(super) const NS: &str = "urn:xmpp:carbons:2";
const RECEIVED: &str = "received";
const SENT: &str = "sent";

/// Another device of the user's.
fn device(subject: &mut Subject) -> Checked<Stream> {
    disco::need(subject, NS)?;
    given(appear(subject.pair()?[0]))?;
    let mut device = subject.session(&subject.user.clone())?;
    given(appear(&mut device))?;
    Ok(device)
}

fn switch(device: &mut Stream, action: &str) -> Checked {
    device.request("set", Element::new(action, NS)).map(drop)
}

/// Passes a message, changed by `change`, and gives its mark.
fn pass(from: &mut Stream, to: &mut Stream, change: fn(Element) -> Element) -> Checked<String> {
    let mark = from.rng.token();
    let mut message = unstored(spoken("chat", &to.address, &mark));
    message.retain_children(|it| it.name() != "body");
    from.send(&change(message));
    given(expect_marked(to, &mark))?;
    Ok(mark)
}

/// The sender and the recipient of a message that the user has sent or received.
fn ends<'a>(subject: &'a mut Subject, direction: &str) -> Checked<[&'a mut Stream; 2]> {
    let [user, peer] = subject.pair()?;
    Ok(if direction == SENT {
        [user, peer]
    } else {
        [peer, user]
    })
}

fn original<'a>(copy: &'a Element, direction: &str) -> Option<ElementRef<'a>> {
    let forwarded = copy
        .child(direction, NS)?
        .child("forwarded", "urn:xmpp:forward:0")?;
    forwarded.child("message", tercet::stanza::NS)
}

fn is_copy(stanza: &Element, mark: &str) -> bool {
    let mut originals = [SENT, RECEIVED]
        .into_iter()
        .filter_map(|it| original(stanza, it));
    originals.any(|it| is_marked(&it.to_element(), mark))
}

fn expect_copy(device: &mut Stream, mark: &str) -> Checked<Element> {
    device.expect("a copy", |it| is_copy(it, mark))
}

fn has_copy(device: &mut Stream, mark: &str) -> Checked<bool> {
    Ok(given(device.settle())?.iter().any(|it| is_copy(it, mark)))
}

fn copies(subject: &mut Subject, direction: &str) -> Checked {
    let mut device = device(subject)?;
    switch(&mut device, "enable")?;
    let [from, to] = ends(subject, direction)?;
    let mark = pass(from, to, |it| it)?;
    let copy = expect_copy(&mut device, &mark)?;
    demand!(
        names(copy.attr("from"), &device.bare()),
        "the copy is not from the account"
    );
    demand!(
        original(&copy, direction).is_some_and(
            |it| names(it.attr("from"), &from.address) && names(it.attr("to"), &to.address)
        ),
        "the copy is not <{direction}/> with the message's addresses"
    );
    demand!(!has_copy(&mut device, &mark)?, "the copy came twice");
    Ok(())
}

fn no_presence(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    given(switch(&mut device, "enable"))?;
    let mut hidden = subject.session(&subject.user.clone())?;
    let [user, peer] = subject.pair()?;
    let mark = pass(peer, &mut hidden, |it| it)?;
    given(expect_copy(&mut device, &pass(peer, user, |it| it)?))?;
    demand!(
        has_copy(&mut device, &mark)?,
        "a message for a session without presence was not copied"
    );
    Ok(())
}

fn no_echo(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    given(switch(&mut device, "enable"))?;
    let [_, peer] = subject.pair()?;
    let mark = pass(peer, &mut device, |it| it)?;
    pass(peer, &mut device, |it| it)?;
    demand!(
        !has_copy(&mut device, &mark)?,
        "the recipient also got a copy"
    );
    Ok(())
}

fn private(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    given(switch(&mut device, "enable"))?;
    for direction in [SENT, RECEIVED] {
        let [from, to] = ends(subject, direction)?;
        let private = pass(from, to, uncopied)?;
        given(expect_copy(&mut device, &pass(from, to, |it| it)?))?;
        demand!(
            !has_copy(&mut device, &private)?,
            "a private message that was {direction} was copied"
        );
    }
    Ok(())
}

fn disable(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    let [user, peer] = subject.pair()?;
    for when in ["before they were enabled", "after they were disabled"] {
        let unwanted = pass(peer, user, |it| it)?;
        // The server is done with a message when it has passed on the next.
        given(deliver(peer, user))?;
        switch(&mut device, "enable")?;
        expect_copy(&mut device, &pass(peer, user, |it| it)?)?;
        demand!(!has_copy(&mut device, &unwanted)?, "copies came {when}");
        switch(&mut device, "disable")?;
    }
    Ok(())
}
