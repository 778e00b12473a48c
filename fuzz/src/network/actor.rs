//! A process on the network, with the application that drives it.

use std::time::Instant;

use tercet::net::Engine;
use tercet::server::{self, Server};
use tercet::testing::{Cut, Network, Node};
use tercet::xml::Element;
use tercet::{Entity, Event, Status};

use super::super::calls::{Begun, Line, Memory, show};
use super::super::changes::{Garbler, change};
use super::super::words::Words;
use super::Progress;
use super::process::Process;
use super::tap::Tap;
use super::witness::Witness;

pub(super) struct Actor<E> {
    pub(super) node: Node<Process<E>>,
    pub(super) name: &'static str,
    pub(super) memory: Memory,
    pub(super) calls: Vec<Begun>,
    /// Whether the application takes no events.
    is_busy: bool,
}

impl<E: Engine + 'static> Actor<E> {
    pub(super) fn new(name: &'static str, node: Node<Process<E>>) -> Self {
        Self {
            node,
            name,
            memory: Memory::among_own_peers(),
            calls: Vec::new(),
            is_busy: false,
        }
    }

    pub(super) fn with<R>(
        &self,
        network: &mut Network,
        call: impl FnOnce(&mut E, Instant) -> R,
    ) -> R {
        network.with(self.node, |it, now| call(&mut it.tap(now).engine, now))
    }

    fn tap<R>(&self, network: &mut Network, call: impl FnOnce(&mut Tap<E>) -> R) -> R {
        network.with(self.node, |it, now| call(it.tap(now)))
    }

    /// Does `verb` if it names a fault.
    pub(super) fn disturb(
        &mut self,
        network: &mut Network,
        verb: &str,
        words: &mut Words,
    ) -> Option<()> {
        match verb {
            "tamper" => self.tap(network, |it| it.tamper(words))?,
            "garble" => self.tap(network, |it| it.garbler = words.parse().map(Garbler::new)),
            "slow" => self.tap(network, |it| it.hold_jobs(words.flag() != Some(false))),
            "stall" => network.set_stalled(self.node, words.flag()?),
            "busy" => self.is_busy = words.flag()?,
            "firewall" => network.set_reachable(self.node, false),
            "close" => self.close(network),
            "cut" => {
                let cut = [Cut::Reset, Cut::HalfOpen, Cut::Silent][words.count() % 3];
                match words.count() {
                    0 => network.cut(self.node, cut),
                    bytes => network.cut_after(self.node, bytes, cut),
                }
            }
            _ => return None,
        }
        Some(())
    }

    pub(super) fn mend(&mut self, network: &mut Network) {
        self.is_busy = false;
        self.tap(network, Tap::mend);
        network.set_stalled(self.node, false);
    }

    pub(super) fn close(&self, network: &mut Network) {
        network.with(self.node, Engine::close);
    }

    pub(super) fn kill(self, network: &mut Network) {
        network.with(self.node, |it, _| it.kill());
    }

    pub(super) fn assert_idle(&mut self) {
        assert!(!self.has_calls(), "a call outlasts {}", self.name);
    }

    fn has_calls(&mut self) -> bool {
        self.calls.retain_mut(|it| it.try_take().is_none());
        !self.calls.is_empty()
    }
}

impl<E: Entity> Actor<E> {
    pub(super) fn act(
        &mut self,
        network: &mut Network,
        witness: &Witness,
        verb: &str,
        words: &mut Words,
    ) -> Option<()> {
        match verb {
            "send" => {
                for element in words.elements() {
                    self.send(network, witness, element);
                }
            }
            // `PART AGE CHOICE...`
            "replay" => {
                let mut old = witness
                    .seen()
                    .recall(self.name, &words.text()?, words.count())?;
                old.remove_attr("from");
                if let Some(to) = words.option("to").and_then(|mut it| it.text()) {
                    old.set_attr("to", to);
                }
                let (donor, choices) = (words.element().unwrap_or(old.clone()), words.all()?);
                let new =
                    (choices.into_iter().take(8)).fold(old, |it, how| change(&it, &donor, how));
                self.send(network, witness, new);
            }
            "flood" => {
                let (count, element) = (words.count() % 300, words.element()?);
                let element =
                    element.with_text_child("pad", "urn:pad", words.text().unwrap_or_default());
                let count = count.min(1 + 2_000_000 / element.heap_size());
                (0..count).for_each(|_| self.send(network, witness, element.clone()));
            }
            "reconnect" => {
                witness.seen().is_disturbed = true;
                self.with(network, E::reconnect);
            }
            "clock" => {
                let date = words.date()?;
                self.with(network, |engine, now| engine.set_date(now, date));
            }
            name => {
                let line = Line::new(name, words.clone(), &self.memory)?;
                self.calls
                    .push(self.with(network, |engine, now| engine.start(now, line)));
            }
        }
        Some(())
    }

    pub(super) fn send(&self, network: &mut Network, witness: &Witness, element: Element) {
        self.with(network, |engine, now| {
            let is_online = engine.status() == Status::Online;
            let signed = witness.seen().sign(element.clone(), engine.address());
            let is_sent = match signed {
                Some(stanza) => engine.send(now, stanza).is_ok(),
                None => engine.send_element(now, element).is_err(),
            };
            witness.seen().is_disturbed |= !(is_sent && is_online);
        });
    }

    pub(super) fn listen(
        &mut self,
        network: &mut Network,
        witness: &Witness,
        progress: &mut Progress,
    ) {
        let events = if self.is_busy {
            Vec::new()
        } else {
            network.events(self.node)
        };
        for event in events {
            if matches!(
                event,
                Event::Lost(_) | Event::GaveUp(_) | Event::Closed | Event::Undelivered(_)
            ) {
                witness.seen().is_disturbed = true;
            }
            self.memory.note(&event);
        }
        progress.is_running |= !network[self.node].is_finished();
        progress.has_calls |=
            self.has_calls() && network[self.node].engine().status() == Status::Online;
    }
}

impl Actor<Server> {
    pub(super) fn serve(&mut self, network: &mut Network, progress: &mut Progress) {
        for event in network.events(self.node) {
            show(&event);
            if let server::Event::PeerFailed { error, .. } = event {
                show(&error.to_string());
            }
        }
        progress.is_running |= !network[self.node].is_finished();
        progress.has_calls |= self.has_calls();
    }
}
