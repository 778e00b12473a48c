//! Stream management (XEP-0198). These sessions send no presence, so only the checks write to them.

use tercet::xml::Element;

use super::{deliver, expect_marked, fail, missing};
use crate::commands::conform::checks::{Check, is_marked, stanza};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("sm-enable", |it| close(managed(it, false)?.0)),
    ("sm-before-binding", before_binding),
    ("sm-count", count),
    ("sm-count-too-high", count_too_high),
    ("sm-resume", resume),
    ("sm-replay", replay),
    ("sm-replace", replace),
    ("sm-unknown-id", |it| refused(it).map(drop)),
    ("sm-bind-after-refusal", bind_after_refusal),
    ("sm-other-account", other_account),
    ("sm-before-login", before_login),
];

const NS: &str = "urn:xmpp:sm:3";

/// What it takes to resume a session.
pub(super) struct Saved {
    id: String,
    pub(super) address: String,
    read: u32,
    sent: u32,
}

impl Saved {
    fn of(stream: &Stream, id: &str) -> Self {
        Self {
            id: id.into(),
            address: stream.address.clone(),
            read: stream.stanzas_read,
            sent: stream.stanzas_sent,
        }
    }

    /// Drops the session's connection.
    pub(super) fn cut(stream: Stream, id: &str) -> Self {
        let saved = Self::of(&stream, id);
        stream.cut();
        saved
    }

    /// Also gives the server's `<resumed/>`.
    pub(super) fn resume(&self, subject: &mut Subject) -> Checked<(Stream, Element)> {
        let mut stream = subject.aside(|it| it.authenticated(&it.user.clone()))?;
        stream.send(&resumption(&self.id, self.read));
        let answer = answer(&mut stream)?;
        demand!(answer.name() == "resumed", "the session was not resumed");
        stream.address.clone_from(&self.address);
        (stream.stanzas_read, stream.stanzas_sent) = (self.read, self.sent);
        Ok((stream, answer))
    }
}

fn resumption(id: &str, read: u32) -> Element {
    Element::new("resume", NS)
        .with_attr("previd", id)
        .with_attr("h", read.to_string())
}

fn acknowledgement(read: u32) -> Element {
    Element::new("a", NS).with_attr("h", read.to_string())
}

fn is_answer(element: &Element) -> bool {
    element.ns() == NS && !matches!(element.name(), "a" | "r")
}

fn answer(stream: &mut Stream) -> Checked<Element> {
    stream.expect("an answer from stream management", is_answer)
}

fn handled(element: &Element) -> Option<u32> {
    element.attr("h")?.parse().ok()
}

pub(super) fn is_offered(subject: &mut Subject) -> Checked<bool> {
    Ok(subject.pair()?[0].offers("sm", NS))
}

fn need(subject: &mut Subject) -> Checked {
    if is_offered(subject)? {
        Ok(())
    } else {
        missing("stream management")
    }
}

/// A session of the user's, and the server's `<enabled/>`.
fn managed(subject: &mut Subject, is_resumable: bool) -> Checked<(Stream, Element)> {
    need(subject)?;
    let mut stream = subject.session(&subject.user.clone())?;
    stream.send(
        &Element::new("enable", NS).with_optional_attr("resume", is_resumable.then_some("true")),
    );
    stream.stanzas_sent = 0;
    let answer = answer(&mut stream)?;
    stream.stanzas_read = 0;
    demand!(
        answer.name() == "enabled",
        "stream management was offered and then refused"
    );
    Ok((stream, answer))
}

/// A session of the user's, and the id to resume it with.
pub(super) fn resumable(subject: &mut Subject) -> Checked<(Stream, String)> {
    let (stream, enabled) = given(managed(subject, true))?;
    if !matches!(enabled.attr("resume"), Some("true" | "1")) {
        return skip("sessions cannot be resumed, which is the operator's choice");
    }
    match enabled.attr("id") {
        Some(id) => Ok((stream, id.into())),
        None => fail("<enabled/> allows resumption, and has no id"),
    }
}

/// Acknowledges everything first, or the server would store it for the account's next login.
pub(super) fn close(mut stream: Stream) -> Checked {
    stream.settle()?;
    stream.send(&acknowledgement(stream.stanzas_read));
    stream.finish()
}

fn before_binding(subject: &mut Subject) -> Checked {
    need(subject)?;
    let mut stream = subject.authenticated(&subject.user.clone())?;
    subject.forget_exchange();
    stream.send(&Element::new("enable", NS));
    demand!(
        answer(&mut stream)?.name() == "failed",
        "it was enabled before binding"
    );
    Ok(())
}

fn count(subject: &mut Subject) -> Checked {
    let (mut stream, _) = given(managed(subject, false))?;
    let nobody = subject.nobody.clone();
    for names in [&[][..], &["message"], &["presence", "iq"]] {
        for name in names {
            let to = if *name == "iq" {
                &nobody
            } else {
                &stream.address
            };
            stream.send(&stanza(name, to, "counted"));
        }
        demand_count(&mut stream)?;
    }
    given(close(stream))
}

/// The count may lag while the server is at work, and an answer may be one that nobody asked for.
fn demand_count(stream: &mut Stream) -> Checked {
    let mut found = None;
    for _ in 0..MAX_REQUESTS {
        given(stream.settle())?;
        let sent = stream.stanzas_sent;
        stream.send(&Element::new("r", NS));
        found = handled(&stream.expect("an acknowledgement", |it| it.is("a", NS))?);
        if found == Some(sent) {
            return Ok(());
        } else if found.is_none_or(|it| it > stream.stanzas_sent) {
            break;
        }
    }
    let found = found.map_or("no number".into(), |it| it.to_string());
    fail(&format!(
        "{} stanzas were sent, and the server says {found}",
        stream.stanzas_sent
    ))
}

fn count_too_high(subject: &mut Subject) -> Checked {
    let (mut stream, _) = given(managed(subject, false))?;
    stream.send(&acknowledgement(1000));
    stream.settle()?;
    demand!(
        stream.error.as_deref() == Some("undefined-condition"),
        "the stream did not end with <undefined-condition/>"
    );
    Ok(())
}

fn resume(subject: &mut Subject) -> Checked {
    let (mut old, id) = resumable(subject)?;
    given(demand_count(&mut old))?;
    let saved = Saved::cut(old, &id);
    let (mut new, resumed) = saved.resume(subject)?;
    demand!(
        resumed.attr("previd") == Some(&id),
        "<resumed/> has another id"
    );
    demand!(
        handled(&resumed) == Some(saved.sent),
        "<resumed/> does not count the {} stanzas that were sent",
        saved.sent
    );
    deliver(subject.pair()?[1], &mut new)?;
    demand_count(&mut new)?;
    given(close(new))
}

fn replay(subject: &mut Subject) -> Checked {
    let (mut old, id) = given(resumable(subject))?;
    let marks: [_; 4] = std::array::from_fn(|_| old.rng.token());
    let [_, peer] = subject.pair()?;
    // Message 0 is counted, 1 is lost with the connection, and the rest are sent after that.
    let messages = marks
        .each_ref()
        .map(|mark| stanza("message", &old.address, mark));
    peer.send(&messages[0]);
    given(expect_marked(&mut old, &marks[0]))?;
    let saved = Saved::of(&old, &id);
    peer.send(&messages[1]);
    given(expect_marked(&mut old, &marks[1]))?;
    old.cut();
    messages[2..].iter().for_each(|it| peer.send(it));
    given(peer.settle())?;
    let (mut new, _) = given(saved.resume(subject))?;
    given(deliver(subject.pair()?[1], &mut new))?;
    let index = |stanza| marks.iter().position(|mark| is_marked(stanza, mark));
    let found = Vec::from_iter(new.unclaimed.iter().filter_map(index));
    given(close(new))?;
    demand!(
        found == [1, 2, 3],
        "the messages [1, 2, 3] were missed, and {found:?} came"
    );
    Ok(())
}

fn replace(subject: &mut Subject) -> Checked {
    let (mut old, id) = given(resumable(subject))?;
    let (new, _) = Saved::of(&old, &id).resume(subject)?;
    old.read_until("the end of the old stream", Stream::has_ended)?;
    given(close(new))?;
    demand!(
        old.error.as_deref() == Some("conflict"),
        "the old stream did not end with <conflict/>"
    );
    Ok(())
}

/// A stream on which an unknown id has been refused.
fn refused(subject: &mut Subject) -> Checked<Stream> {
    need(subject)?;
    let mut stream = subject.authenticated(&subject.user.clone())?;
    subject.forget_exchange();
    stream.send(&resumption(&subject.name(), 0));
    demand!(
        answer(&mut stream)?.name() == "failed",
        "an unknown id was not refused"
    );
    Ok(stream)
}

fn bind_after_refusal(subject: &mut Subject) -> Checked {
    given(refused(subject))?.bind(Some(&subject.resource()))
}

/// Tries the user's id on `other`, which must neither get the session nor end it.
fn demand_kept(subject: &mut Subject, mut other: Stream, who: &str) -> Checked {
    let (mut own, id) = given(resumable(subject))?;
    other.send(&resumption(&id, 0));
    let answer = other.expect_or_end("a refusal", is_answer)?;
    demand!(
        answer.is_none_or(|it| it.name() == "failed"),
        "{who} resumed the session"
    );
    deliver(subject.pair()?[1], &mut own)?;
    given(close(own))
}

fn other_account(subject: &mut Subject) -> Checked {
    need(subject)?;
    let other = subject.authenticated(&subject.peer.clone())?;
    demand_kept(subject, other, "another account")
}

fn before_login(subject: &mut Subject) -> Checked {
    need(subject)?;
    let other = subject.secured(&subject.user.clone())?;
    demand_kept(subject, other, "a client that had not logged in")
}

const MAX_REQUESTS: usize = 5;
