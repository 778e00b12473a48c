//! What clients and components must keep to, once they are online: no stanza ends the link, each
//! request gets one reply, and everything that the application began comes to an end.

use std::collections::VecDeque;
use std::time::Duration;

use tercet::dispatch::{Operation, Ticket};
use tercet::ext::{avatar, blocking, disco, mam, muc, ping, privilege, pubsub, roster, vcard};
use tercet::stanza::Defect;
use tercet::testing::{Script, address, bare};
use tercet::xml::Element;
use tercet::{Entity, Event, Status};

use super::steps::{Requests, Step, steps, written};

struct Run<E> {
    script: Script<E>,
    requests: Requests,
    /// The engine's requests.
    open: VecDeque<Element>,
    /// Each says whether a send or an operation has ended.
    begun: Vec<Box<dyn FnMut() -> bool>>,
}

/// `cut` breaks the link and brings the engine online again.
pub(super) fn play<E: Entity>(
    script: Script<E>,
    data: &[u8],
    cut: fn(&mut Script<E>, u8),
) -> Script<E> {
    let mut run = Run {
        script,
        requests: Requests::default(),
        open: VecDeque::new(),
        begun: Vec::new(),
    };
    run.collect();
    for step in steps(data) {
        match step {
            Step::Receive(mut stanza) => {
                run.requests.note(&mut stanza);
                run.script.send_bytes(&written(&stanza));
            }
            Step::Submit(stanza) => {
                if let Ok(delivery) = run.script.with(|engine, now| engine.send(now, stanza)) {
                    run.watch(delivery);
                }
            }
            Step::Answer(payload) => run.answer("result", payload),
            Step::Refuse => run.answer("error", None),
            Step::Wait(duration) => run.wait(duration),
            Step::Cut(choice) => {
                run.requests.excuse();
                cut(&mut run.script, choice);
            }
            Step::Operation(choice) => run.begin(choice),
            Step::User(_) => {}
        }
        run.collect();
    }
    run.wait(Duration::from_secs(40));
    run.requests.assert_answered();
    run.script.with(E::close);
    run.script.advance(Duration::from_secs(20));
    assert_eq!(run.script.engine().status(), Status::Closed);
    assert!(run.begun.iter_mut().all(|has_ended| has_ended()));
    run.script
}

impl<E: Entity> Run<E> {
    fn collect(&mut self) {
        for event in self.script.events() {
            if let Event::Invalid(it) = event
                && it.defect() == Defect::Unanswerable
            {
                let (request, own) = (it.element(), self.script.engine().address().domain());
                let is_foreign = |to| address(to).domain() != own;
                assert!(
                    request.attr("from").is_none() || request.attr("to").is_some_and(is_foreign)
                );
                self.requests.excuse_one(request);
            }
        }
        assert_eq!(self.script.engine().status(), Status::Online);
        for stanza in self.script.take_all() {
            self.requests.see(&stanza);
            let own = Some(self.script.engine().address().as_str());
            if stanza.name() == "message" && stanza.attr("from") == own && stanza.attr("to") == own
            {
                // A component's probe.
                self.script.send_bytes(&written(&stanza));
            } else if matches!(stanza.attr("type"), Some("get" | "set")) {
                self.open.push_back(stanza);
            }
        }
    }

    fn wait(&mut self, mut duration: Duration) {
        while !duration.is_zero() {
            let slice = duration.min(Duration::from_secs(4));
            self.script.advance(slice);
            self.collect();
            duration -= slice;
        }
    }

    fn answer(&mut self, kind: &str, payload: Option<Element>) {
        let Some(request) = self.open.pop_front() else {
            return;
        };
        let reply = Element::new("iq", request.ns())
            .with_attr("type", kind)
            .with_optional_attr("id", request.attr("id"))
            .with_optional_attr("from", request.attr("to"))
            .with_optional_child(payload);
        self.script.send_bytes(&written(&reply));
    }

    fn begin(&mut self, choice: u8) {
        let (bo, room) = (bare("bo@example.org"), bare("room@rooms.example.org"));
        match choice % 10 {
            0 => self.start(ping::Ping::new(address("bo@example.org/desk"))),
            1 => self.start(roster::Fetch),
            2 => self.start(muc::Join::new(room, "ada")),
            3 => self.start(mam::Query::new()),
            4 => self.start(pubsub::Fetch::new(pubsub::Node::new(bo, "news"))),
            5 => self.start(avatar::Fetch::new(bo)),
            6 => self.start(disco::FetchInfo::new(bo)),
            7 => self.start(blocking::Block::new([bo])),
            8 => self.start(vcard::Fetch::new(bo)),
            _ => self.start(privilege::FetchRoster::new(&bo)),
        }
    }

    fn start(&mut self, operation: impl Operation) {
        let ticket = self.script.start(operation);
        self.watch(ticket);
    }

    fn watch<T: 'static>(&mut self, mut ticket: Ticket<T>) {
        self.begun
            .push(Box::new(move || ticket.try_take().is_some()));
    }
}
