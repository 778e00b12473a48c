//! Client state indication (XEP-0352). What an inactive client is spared is up to the server.

use tercet::xml::Element;

use super::{missing, spoken, uncopied, unstored};
use crate::commands::conform::checks::presence::appear;
use crate::commands::conform::checks::{Check, is_marked, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, demand, given};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("csi-silent", silent),
    ("csi-flush", flush),
    ("csi-presence", presence),
];

const NS: &str = "urn:xmpp:csi:0";

fn device(subject: &mut Subject) -> Checked<Stream> {
    if !subject.pair()?[0].offers("csi", NS) {
        return missing("client state indication");
    }
    subject.session(&subject.user.clone())
}

fn say(device: &mut Stream, state: &str) {
    device.send(&Element::new(state, NS));
}

/// Any reply will do.
fn ping(device: &mut Stream) -> Checked {
    device
        .ask("get", None, Element::new("ping", "urn:xmpp:ping"))
        .map(drop)
}

fn silent(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    for state in ["inactive", "inactive", "active", "active"] {
        say(&mut device, state);
    }
    ping(&mut device)?;
    demand!(
        device
            .unclaimed
            .iter()
            .all(|it| it.ns() == tercet::stanza::NS),
        "a change of state was answered"
    );
    Ok(())
}

fn flush(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    say(&mut device, "inactive");
    let ([_, peer], mark) = (subject.pair()?, device.rng.token());
    peer.send(&unstored(uncopied(spoken("chat", &device.address, &mark))));
    given(peer.settle())?;
    say(&mut device, "active");
    ping(&mut device)?;
    demand!(
        device.unclaimed.iter().any(|it| is_marked(it, &mark)),
        "a message did not come before the reply to the next request"
    );
    Ok(())
}

fn presence(subject: &mut Subject) -> Checked {
    let mut device = device(subject)?;
    let mut other = subject.session(&subject.user.clone())?;
    given(appear(&mut other).and_then(|()| appear(&mut device)))?;
    let address = device.address.clone();
    let is_its = |it: &Element| it.name() == "presence" && names(it.attr("from"), &address);
    given(other.expect("the device's presence", is_its))?;
    say(&mut device, "inactive");
    say(&mut device, "active");
    given(ping(&mut device))?;
    let is_change =
        |it: &Element| it.attr("type").is_some() || it.child("show", tercet::stanza::NS).is_some();
    demand!(
        !given(other.settle())?
            .iter()
            .any(|it| is_its(it) && is_change(it)),
        "the presence changed"
    );
    Ok(())
}
