//! The SOCKS5 transport (XEP-0260): both sides offer hosts, try the other's, and agree on one.

use std::cmp::Reverse;
use std::pin::pin;

use super::streams::PATIENCE;
use super::{Connecting, Error, NS_SOCKS5 as NS, Role, Signals, Transport};
use crate::dispatch::{Session, race};
use crate::ext::bytestream::dialing::{Host, dial_any};
use crate::ext::bytestream::hosting::Hosting;
use crate::ext::bytestream::{Parties, Route, Stream};
use crate::net::socks::stream_name;
use crate::stanza::Read;
use crate::xml::{Element, ElementRef};

pub(super) struct Socks5;

#[derive(Clone)]
struct Candidate {
    id: String,
    host: Host,
    priority: u32,
    is_proxy: bool,
}

/// The candidate that both sides will use.
enum Choice {
    Ours(Candidate),
    Theirs(Candidate, Stream),
}

impl Transport for Socks5 {
    fn namespace(&self) -> &'static str {
        NS
    }

    fn connect<'a>(&'a self, session: &'a mut Session, signals: &'a mut Signals) -> Connecting<'a> {
        Box::pin(connect(session, signals))
    }
}

async fn connect(session: &mut Session, signals: &mut Signals) -> Result<Stream, Error> {
    let parties = match signals.offered() {
        Some(theirs) => signals.parties(theirs.required::<String>("sid")?),
        None => signals.parties(session.with(|cx| cx.rng().token())),
    };
    let mut hosting = Hosting::open(session, &parties).await?;
    let own = own_candidates(session, &hosting, signals.offered());
    let name = stream_name(&parties.id, &parties.own, &parties.peer);
    let offer = transport(&parties)
        .with_optional_attr("dstaddr", own.iter().any(|it| it.is_proxy).then_some(name))
        .with_optional_attr("mode", signals.offered().is_none().then_some("tcp"))
        .with_children(own.iter().map(Candidate::write));
    let theirs = hosting.during(signals.exchange(session, offer)).await?;

    let mut timer = session.duplicate();
    let connecting = async {
        let choice = hosting
            .during(choose(session, signals, &parties, &own, &theirs))
            .await?;
        let (stream, is_proxy) = match choice {
            Choice::Ours(candidate) => {
                let stream = hosting.take(&candidate.host).await;
                if candidate.is_proxy {
                    let news = match stream {
                        Some(_) => Element::new("activated", NS).with_attr("cid", &candidate.id),
                        None => Element::new("proxy-error", NS),
                    };
                    signals.inform(session, transport(&parties).with_child(news));
                }
                (stream.ok_or(Error::Unreachable)?.0, candidate.is_proxy)
            }
            Choice::Theirs(candidate, stream) => {
                drop(hosting);
                if candidate.is_proxy {
                    await_activation(signals).await?;
                }
                (stream, candidate.is_proxy)
            }
        };
        signals.route = if is_proxy {
            Route::Proxy
        } else {
            Route::Direct
        };
        Ok(stream)
    };
    (timer.timeout(PATIENCE / 3 * 2, connecting).await).unwrap_or(Err(Error::Unreachable))
}

async fn choose(
    session: &mut Session,
    signals: &mut Signals,
    parties: &Parties,
    own: &[Candidate],
    theirs: &Element,
) -> Result<Choice, Error> {
    enum Step {
        Dialed(Option<(usize, Stream)>),
        Told(Result<Element, Error>),
    }

    let name = stream_name(&parties.id, &parties.peer, &parties.own);
    let (name, theirs) = (
        theirs.attr("dstaddr").unwrap_or(&name),
        Candidate::all(theirs),
    );
    let hosts: Vec<_> = theirs.iter().map(|it| it.host.clone()).collect();
    let mut dialer = session.duplicate();
    let mut dialing = pin!(dial_any(&mut dialer, &parties.peer, &hosts, name));
    let is_initiator = signals.dialog().role() == Role::Initiator;
    // Where the priorities are equal, the candidate that the initiator has reached wins.
    let beats = |theirs: &Candidate, ours: &Candidate| {
        (theirs.priority, is_initiator) > (ours.priority, false)
    };
    let (mut reached, mut used) = (None, None::<Option<&Candidate>>);
    while reached.is_none() || used.is_none() {
        let step = match (&reached, used) {
            (Some(_), _) => Step::Told(signals.next_info().await),
            (None, Some(Some(ours))) if !theirs.iter().any(|it| beats(it, ours)) => {
                Step::Dialed(None)
            }
            (None, _) => {
                let told = async { Step::Told(signals.next_info().await) };
                race(told, async { Step::Dialed(dialing.as_mut().await) }).await
            }
        };
        match step {
            Step::Dialed(outcome) => {
                let news = match &outcome {
                    Some((index, _)) => {
                        Element::new("candidate-used", NS).with_attr("cid", &theirs[*index].id)
                    }
                    None => Element::new("candidate-error", NS),
                };
                signals.inform(session, transport(parties).with_child(news));
                reached = Some(outcome);
            }
            Step::Told(info) => used = used.or(verdict(&info?, own)),
        }
    }
    match (reached.flatten(), used.flatten()) {
        (Some((index, stream)), ours) if ours.is_none_or(|it| beats(&theirs[index], it)) => {
            Ok(Choice::Theirs(theirs[index].clone(), stream))
        }
        (_, ours) => ours.cloned().map(Choice::Ours).ok_or(Error::Unreachable),
    }
}

/// Which of our candidates the peer has reached, if `info` says.
fn verdict<'a>(info: &Element, own: &'a [Candidate]) -> Option<Option<&'a Candidate>> {
    match info.child("candidate-used", NS) {
        Some(used) => Some(own.iter().find(|it| used.attr("cid") == Some(&it.id))),
        None => info.child("candidate-error", NS).map(|_| None),
    }
}

async fn await_activation(signals: &mut Signals) -> Result<(), Error> {
    loop {
        let info = signals.next_info().await?;
        if info.child("proxy-error", NS).is_some() {
            return Err(Error::Unreachable);
        }
        if info.child("activated", NS).is_some() {
            return Ok(());
        }
    }
}

/// A proxy that the peer has offered already is left out, as the XEP demands.
fn own_candidates(
    session: &mut Session,
    hosting: &Hosting,
    offered: Option<&Element>,
) -> Vec<Candidate> {
    let theirs = offered.map(Candidate::all).unwrap_or_default();
    let hosts = hosting.hosts().iter();
    let hosts = hosts.filter(|host| !theirs.iter().any(|it| it.host.is_at(host)));
    let candidate = |(host, rank): (&Host, u32)| {
        let is_proxy = !hosting.is_direct(host);
        Candidate {
            id: session.with(|cx| cx.rng().token()),
            host: host.clone(),
            priority: (if is_proxy { 10 } else { 126 } << 16) + rank,
            is_proxy,
        }
    };
    hosts.zip((0..=0xffff).rev()).map(candidate).collect()
}

fn transport(parties: &Parties) -> Element {
    Element::new("transport", NS).with_attr("sid", &parties.id)
}

impl Candidate {
    /// The best first.
    fn all(transport: &Element) -> Vec<Self> {
        let is_tcp = transport.attr("mode").is_none_or(|it| it == "tcp");
        let children = transport.children_named("candidate", NS).filter(|_| is_tcp);
        let mut all: Vec<_> = children
            .filter_map(Self::read)
            .take(MAX_CANDIDATES)
            .collect();
        all.sort_by_key(|it| Reverse(it.priority));
        all
    }

    fn read(candidate: ElementRef<'_>) -> Option<Self> {
        Some(Self {
            id: candidate.attr("cid")?.into(),
            host: Host::read(candidate)?,
            priority: candidate.required("priority").ok()?,
            is_proxy: candidate.attr("type") == Some("proxy"),
        })
    }

    fn write(&self) -> Element {
        (self.host.write("candidate", NS))
            .with_attr("cid", &self.id)
            .with_attr("priority", self.priority.to_string())
            .with_attr("type", if self.is_proxy { "proxy" } else { "direct" })
    }
}

const MAX_CANDIDATES: usize = 64;
