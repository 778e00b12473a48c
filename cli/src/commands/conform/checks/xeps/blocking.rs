//! Blocking (XEP-0191). Only the peer and a made-up address are blocked, and never is the whole
//! list cleared.

use tercet::xml::Element;

use super::{deliver, demand_refusal, disco};
use crate::commands::conform::checks::{Check, is_marked, names, stanza};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("blocking-list", list),
    ("blocking-push", push),
    ("blocking-empty", empty),
    ("blocking-inbound", inbound),
    ("blocking-outbound", outbound),
    ("blocking-unblock", unblock),
];

const NS: &str = "urn:xmpp:blocking";

fn command(name: &str, address: &str) -> Element {
    Element::new(name, NS).with_child(Element::new("item", NS).with_attr("jid", address))
}

fn lists(iq: &Element, name: &str, address: &str) -> bool {
    (iq.child(name, NS))
        .is_some_and(|list| list.children().any(|it| names(it.attr("jid"), address)))
}

/// Also asks for pushes.
fn is_blocked(stream: &mut Stream, address: &str) -> Checked<bool> {
    let reply = stream.request("get", Element::new("blocklist", NS))?;
    Ok(lists(&reply, "blocklist", address))
}

fn block(subject: &mut Subject, address: &str) -> Checked {
    disco::need(subject, NS)?;
    if given(is_blocked(subject.pair()?[0], address))? {
        return skip(&format!("{address} is blocked already, and stays so"));
    }
    let what = format!("a block of {address}");
    (subject.undo).push(Undo::new(&subject.user, what, command("unblock", address)));
    subject.pair()?[0]
        .request("set", command("block", address))
        .map(drop)
}

fn block_peer(subject: &mut Subject) -> Checked<[&mut Stream; 2]> {
    let peer = subject.peer.clone();
    given(block(subject, peer.address.as_str()))?;
    subject.pair()
}

fn list(subject: &mut Subject) -> Checked {
    let nobody = subject.nobody.clone();
    block(subject, &nobody)?;
    let [user, _] = subject.pair()?;
    demand!(is_blocked(user, &nobody)?, "the address is not on the list");
    user.request("set", command("unblock", &nobody))?;
    demand!(
        !is_blocked(user, &nobody)?,
        "the address is still on the list"
    );
    Ok(())
}

fn push(subject: &mut Subject) -> Checked {
    disco::need(subject, NS)?;
    let nobody = subject.nobody.clone();
    let mut device = subject.session(&subject.user.clone())?;
    given(is_blocked(&mut device, &nobody))?;
    given(block(subject, &nobody))?;
    device.expect("a push of the block", |it| lists(it, "block", &nobody))?;
    given(subject.pair()?[0].request("set", command("unblock", &nobody)))?;
    device
        .expect("a push of its end", |it| lists(it, "unblock", &nobody))
        .map(drop)
}

fn empty(subject: &mut Subject) -> Checked {
    disco::need(subject, NS)?;
    let reply = subject.pair()?[0].ask("set", None, Element::new("block", NS))?;
    demand_refusal(&reply, "a block of nobody", &["bad-request"])
}

fn inbound(subject: &mut Subject) -> Checked {
    let [user, peer] = block_peer(subject)?;
    let mark = peer.rng.token();
    for name in ["presence", "message", "iq"] {
        peer.send(&stanza(name, &user.address, &mark));
    }
    given(peer.catch_up())?;
    let delivered = given(user.settle())?
        .into_iter()
        .find(|it| is_marked(it, &mark));
    demand!(
        delivered.is_none(),
        "a stanza of the blocked address was delivered"
    );
    let is_reply = |it: &Element, name| it.name() == name && it.attr("id") == Some(&mark);
    let reply = peer.expect("an error for the iq", |it| is_reply(it, "iq"))?;
    demand_refusal(&reply, "the iq", &[])?;
    demand!(
        !peer.unclaimed.iter().any(|it| is_reply(it, "presence")),
        "the presence was answered"
    );
    Ok(())
}

fn outbound(subject: &mut Subject) -> Checked {
    let [user, peer] = block_peer(subject)?;
    let mark = user.rng.token();
    user.send(&stanza("message", &peer.address, &mark));
    given(user.catch_up())?;
    demand!(
        !given(peer.settle())?.iter().any(|it| is_marked(it, &mark)),
        "the message was delivered"
    );
    let reply = user.expect("an error", |it| it.attr("id") == Some(&mark))?;
    demand_refusal(&reply, "the message", &["not-acceptable"])?;
    let error = reply.child("error", tercet::stanza::NS);
    demand!(
        error.is_some_and(|it| it.child("blocked", "urn:xmpp:blocking:errors").is_some()),
        "the error has no <blocked/>"
    );
    Ok(())
}

fn unblock(subject: &mut Subject) -> Checked {
    let [user, peer] = block_peer(subject)?;
    user.request("set", command("unblock", &peer.bare()))?;
    deliver(peer, user)?;
    deliver(user, peer)
}
