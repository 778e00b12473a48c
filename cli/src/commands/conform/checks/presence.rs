//! Subscriptions and presence (RFC 6121, sections 3 and 4), with the user watching the peer.

use tercet::ext::roster::NS_PRE_APPROVAL;
use tercet::stanza::NS;
use tercet::xml::Element;

use super::super::stream::Stream;
use super::super::subject::Subject;
use super::super::{Checked, demand, given, skip};
use super::roster::{self, expect_push};
use super::stanzas::flush;
use super::{Check, is_marked, names, payload};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("presence-sub-request", |it| Pair::strangers(it)?.ask()),
    ("presence-sub-approval", |it| Pair::asking(it)?.approve()),
    ("presence-sub-cancel", cancel),
    ("presence-sub-unsubscribe", unsubscribe),
    ("presence-sub-preapproval", pre_approve),
    ("presence-notype", available),
    ("presence-unavailable", unavailable),
    ("presence-probe", probe),
];

/// A negative priority keeps the account's messages away, stored or not.
pub(super) fn shy() -> Element {
    Element::new("presence", NS).with_text_child("priority", NS, "-1")
}

pub(super) fn appear(stream: &mut Stream) -> Checked {
    stream.send(&shy());
    stream.settle().map(drop)
}

struct Side<'a> {
    stream: &'a mut Stream,
    bare: String,
}

impl Side<'_> {
    fn tell(&mut self, other: &Self, kind: &str) {
        let presence = Element::new("presence", NS).with_attr("to", &other.bare);
        self.stream.send(&presence.with_attr("type", kind));
    }

    /// Takes a step of a subscription, which comes from the bare address.
    fn expect_step(&mut self, other: &Self, kind: &str) -> Checked {
        let what = format!("'{kind}' from {}", other.bare);
        let is_it =
            |it: &Element| it.attr("type") == Some(kind) && names(it.attr("from"), &other.bare);
        self.stream.expect(&what, is_it).map(drop)
    }

    fn expect_presence(&mut self, other: &Self, kind: Option<&str>) -> Checked {
        let from = &other.stream.address;
        let what = format!("{} presence from {from}", kind.unwrap_or("available"));
        let is_it = |it: &Element| {
            it.name() == "presence" && it.attr("type") == kind && names(it.attr("from"), from)
        };
        self.stream.expect(&what, is_it).map(drop)
    }

    fn expect_state(&mut self, other: &Self, subscription: &str, ask: Option<&str>) -> Checked {
        let what = match ask {
            Some(ask) => format!("ask='{ask}'"),
            None => format!("subscription='{subscription}'"),
        };
        let push = expect_push(self.stream, &other.bare, &what, |item| {
            item.attr("subscription").unwrap_or("none") == subscription && item.attr("ask") == ask
        });
        push.map(drop)
    }
}

struct Pair<'a> {
    user: Side<'a>,
    peer: Side<'a>,
}

impl<'a> Pair<'a> {
    /// Both are available and follow their rosters, in which the other is not.
    fn strangers(subject: &'a mut Subject) -> Checked<Self> {
        let bares = [&subject.user, &subject.peer].map(|it| it.address.to_string());
        let is_ours = subject.has_introduced;
        for (stream, other) in subject.pair()?.into_iter().zip(bares.iter().rev()) {
            if given(roster::find(stream, other))?.is_some() {
                if !is_ours {
                    return skip("one account has the other in its roster, which is left as it is");
                }
                given(roster::part(stream, other))?;
            }
        }
        subject.has_introduced = true;
        for stream in subject.pair()? {
            given(appear(stream))?;
        }
        let ([user, peer], [user_bare, peer_bare]) = (subject.pair()?, bares);
        let mut pair = Self {
            user: Side {
                stream: user,
                bare: user_bare,
            },
            peer: Side {
                stream: peer,
                bare: peer_bare,
            },
        };
        pair.drain()?;
        Ok(pair)
    }

    fn asking(subject: &'a mut Subject) -> Checked<Self> {
        let mut pair = Self::strangers(subject)?;
        given(pair.ask())?;
        Ok(pair)
    }

    fn subscribed(subject: &'a mut Subject) -> Checked<Self> {
        let mut pair = Self::asking(subject)?;
        given(pair.approve())?;
        pair.drain()?;
        Ok(pair)
    }

    /// Lets nothing that is under way pass for the answer to what follows.
    fn drain(&mut self) -> Checked {
        flush(self.user.stream, self.peer.stream)?;
        flush(self.peer.stream, self.user.stream).map(drop)
    }

    fn ask(&mut self) -> Checked {
        let Self { user, peer } = self;
        user.tell(peer, "subscribe");
        user.expect_state(peer, "none", Some("subscribe"))?;
        peer.expect_step(user, "subscribe")
    }

    fn approve(&mut self) -> Checked {
        let Self { user, peer } = self;
        peer.tell(user, "subscribed");
        peer.expect_state(user, "from", None)?;
        user.expect_step(peer, "subscribed")?;
        user.expect_state(peer, "to", None)?;
        user.expect_presence(peer, None)
    }

    /// Broadcasts the peer's presence, and returns its mark.
    fn broadcast(&mut self) -> String {
        let mark = self.peer.stream.rng.token();
        (self.peer.stream).send(&shy().with_child(payload().with_attr("mark", &mark)));
        mark
    }

    fn expect_ended(&mut self) -> Checked {
        let Self { user, peer } = self;
        user.expect_state(peer, "none", None)?;
        peer.expect_state(user, "none", None)?;
        let mark = self.broadcast();
        let came = flush(self.peer.stream, self.user.stream)?;
        demand!(
            !came.iter().any(|it| is_marked(it, &mark)),
            "presence still comes"
        );
        Ok(())
    }
}

fn cancel(subject: &mut Subject) -> Checked {
    let mut pair = Pair::subscribed(subject)?;
    pair.peer.tell(&pair.user, "unsubscribed");
    pair.user.expect_step(&pair.peer, "unsubscribed")?;
    pair.user.expect_presence(&pair.peer, Some("unavailable"))?;
    pair.expect_ended()?;

    given(pair.ask())?;
    pair.peer.tell(&pair.user, "unsubscribed");
    pair.user.expect_state(&pair.peer, "none", None)
}

fn unsubscribe(subject: &mut Subject) -> Checked {
    let mut pair = Pair::subscribed(subject)?;
    pair.user.tell(&pair.peer, "unsubscribe");
    pair.peer.expect_step(&pair.user, "unsubscribe")?;
    pair.expect_ended()
}

fn pre_approve(subject: &mut Subject) -> Checked {
    if !subject.pair()?[1].offers("sub", NS_PRE_APPROVAL) {
        return skip("pre-approval is not offered");
    }
    let Pair { mut user, mut peer } = Pair::strangers(subject)?;
    peer.tell(&user, "subscribed");
    expect_push(peer.stream, &user.bare, "approved='true'", |item| {
        matches!(item.attr("approved"), Some("true" | "1"))
    })?;
    user.tell(&peer, "subscribe");
    user.expect_state(&peer, "to", None)
}

fn available(subject: &mut Subject) -> Checked {
    let mut pair = Pair::subscribed(subject)?;
    let mark = pair.broadcast();
    let came = pair
        .user
        .stream
        .expect("the presence", |it| is_marked(it, &mark))?;
    demand!(came.attr("type").is_none(), "the presence was given a type");
    Ok(())
}

fn unavailable(subject: &mut Subject) -> Checked {
    let Pair { mut user, peer } = Pair::subscribed(subject)?;
    (peer.stream).send(&Element::new("presence", NS).with_attr("type", "unavailable"));
    user.expect_presence(&peer, Some("unavailable"))
}

/// Within one server a probe shows only by its effect: a new resource learns who is there.
fn probe(subject: &mut Subject) -> Checked {
    let stream = &mut subject.session(&subject.user.clone())?;
    let Pair { user, peer } = Pair::subscribed(subject)?;
    stream.send(&shy());
    let mut newcomer = Side {
        stream,
        bare: user.bare,
    };
    newcomer.expect_presence(&peer, None)
}
