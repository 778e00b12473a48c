//! Sits between an engine and its TLS, where it reads and changes what passes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Wake;
use std::time::Instant;

use tercet::net::{Answer, Engine, Incoming, Input, LinkId, Output, Query, SrvRecord};
use tercet::xml::{Element, Item, Limits, Parser};

use super::super::changes::{Garbler, change, has_part};
use super::super::words::Words;

pub(super) struct Tap<E> {
    pub(super) engine: E,
    /// What the engine must never be told, and what it must never write.
    forbidden: [Option<&'static str>; 2],
    plans: Vec<Plan>,
    pub(super) garbler: Option<Garbler>,
    /// The jobs of a slow disk.
    held: Option<Vec<Output>>,
    released: VecDeque<Output>,
    has_srv: bool,
    now: Instant,
    woken: Arc<Woken>,
}

/// Without a waker, an engine would look at a stream or a feed fifty times a second.
#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// Changes an element on its way out: the next with a part of this name, after `skip` such.
struct Plan {
    name: String,
    skip: usize,
    choices: Vec<u32>,
    /// Where the changes find new parts.
    donor: Option<Element>,
}

impl<E: Engine> Tap<E> {
    pub(super) fn new(
        mut engine: E,
        forbidden: [Option<&'static str>; 2],
        words: &Words,
        now: Instant,
    ) -> Self {
        let woken = Arc::<Woken>::default();
        engine.set_waker(&woken.clone().into());
        Self {
            engine,
            woken,
            forbidden,
            plans: Vec::new(),
            garbler: None,
            held: None,
            released: VecDeque::new(),
            has_srv: words.has("srv"),
            now,
        }
    }

    /// Reads `NAME SKIP CHOICE... [DONOR]`. Without a choice, the donor replaces the whole stanza,
    /// and without either the stanza is lost.
    pub(super) fn tamper(&mut self, words: &mut Words) -> Option<()> {
        self.plans.push(Plan {
            name: words.text()?,
            skip: words.count(),
            choices: words.all()?,
            donor: words.element(),
        });
        Some(())
    }

    pub(super) fn hold_jobs(&mut self, is_held: bool) {
        self.released.extend(self.held.take().into_iter().flatten());
        self.held = is_held.then(Vec::new);
    }

    pub(super) fn mend(&mut self) {
        self.plans.clear();
        self.garbler = None;
        self.hold_jobs(false);
    }

    fn alter(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        // In a namespace that nothing has, so that each element keeps the declarations that it had.
        let mut parser = Parser::headless(Limits::default(), OUTER);
        let text = str::from_utf8(bytes).ok()?;
        let header = text
            .find("<stream:stream")
            .and_then(|it| Some(it + text[it..].find('>')? + 1));
        let (header, mut rest) = bytes.split_at(header.unwrap_or_default());
        let mut altered = Vec::from(header);
        while !rest.is_empty() {
            let start = rest;
            let Item::Element(element) = parser.parse(&mut rest).ok()?? else {
                return None;
            };
            let new = match self.due(&element) {
                Some(plan) => Some(plan.apply(element)),
                None => self.garbler.as_mut().and_then(|it| it.change(&element)),
            };
            match new {
                Some(new) => new.write_in_stream(&mut altered, OUTER).ok()?,
                None => altered.extend(&start[..start.len() - rest.len()]),
            }
        }
        Some(altered)
    }

    fn due(&mut self, element: &Element) -> Option<Plan> {
        let is_named = |plan: &Plan| has_part(element, &plan.name);
        let index = self.plans.iter().position(is_named)?;
        match self.plans[index].skip.checked_sub(1) {
            Some(skip) => self.plans[index].skip = skip,
            None => return Some(self.plans.remove(index)),
        }
        None
    }
}

impl Plan {
    fn apply(self, element: Element) -> Element {
        if !self.choices.is_empty() {
            let donor = self.donor.unwrap_or_else(|| element.clone());
            return (self.choices.iter().take(8))
                .fold(element, |it, &how| change(&it, &donor, how));
        }
        // A stanza stays one, so that the counts of stream management hold.
        let lost = Element::new("iq", element.ns())
            .with_attr("type", "result")
            .with_attr("id", "lost");
        let mut new = self.donor.unwrap_or(lost);
        new.move_namespace("jabber:client", element.ns());
        for name in ["id", "from", "to"] {
            if let (None, Some(value)) = (new.attr(name), element.attr(name)) {
                new.set_attr(name, value);
            }
        }
        new
    }
}

impl<E: Engine> Engine for Tap<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.now = now;
        if matches!(input, Input::Wake) {
            self.woken.0.store(false, Relaxed);
        }
        if let Input::Bytes(_, bytes) = input {
            assert_absent(self.forbidden[0], bytes);
        }
        self.engine.handle_input(now, input);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.engine.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        loop {
            match self
                .released
                .pop_front()
                .or_else(|| self.engine.poll_output())?
            {
                Output::Send(link, bytes) => {
                    assert_absent(self.forbidden[1], &bytes);
                    let altered = (!self.plans.is_empty() || self.garbler.is_some())
                        .then(|| self.alter(&bytes));
                    return Some(Output::Send(link, altered.flatten().unwrap_or(bytes)));
                }
                job @ Output::Work(_) if let Some(held) = &mut self.held => held.push(job),
                Output::Resolve(id, Query::Srv(name)) if self.has_srv => {
                    let answer = Input::Resolved(id, Ok(Answer::Srv(records(&name))));
                    self.engine.handle_input(self.now, answer);
                }
                output => return Some(output),
            }
        }
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.engine.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        match self.woken.0.load(Relaxed) {
            true => Some(self.now),
            false => self.engine.poll_timeout(),
        }
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.engine.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.engine.close(now);
    }

    fn is_finished(&self) -> bool {
        self.engine.is_finished()
    }
}

/// Two targets that fail, ahead of the right one.
fn records(name: &str) -> Vec<SrvRecord> {
    let (service, domain) = name.split_once("._tcp.").unwrap_or_default();
    let port = match service {
        "_xmpps-client" => 5223,
        "_xmpp-client" => 5222,
        "_xmpps-server" => 5270,
        _ => 5269,
    };
    let targets = [(0, 1, domain), (0, port, "gone.test"), (1, port, domain)];
    (targets.map(|(priority, port, host)| SrvRecord::new(priority, 5, port, host))).into()
}

fn assert_absent(word: Option<&str>, bytes: &[u8]) {
    if let Some(word) = word {
        let text = String::from_utf8_lossy(bytes);
        assert!(!text.contains(word), "a leak: {text}");
    }
}

const OUTER: &str = "urn:outer";
