//! An engine in its transport layers, as a process that can be killed.

use std::collections::BTreeSet;
use std::time::Instant;

use tercet::Environment;
use tercet::bosh::OverHttp;
use tercet::net::{Engine, Incoming, Input, LinkId, Output};
use tercet::transport::{Stack, TlsConfig};

use super::super::words::{Words, build};
use super::tap::Tap;

pub(super) struct Process<E> {
    layers: Option<Layers<E>>,
    links: BTreeSet<LinkId>,
}

enum Layers<E> {
    Sockets(Box<Stack<Tap<E>>>),
    /// BOSH as in a browser.
    Fetch(Box<Stack<OverHttp<Tap<E>>>>),
}

impl<E: Engine> Process<E> {
    pub(super) fn new(tap: Tap<E>, tls: TlsConfig, words: &Words, mut rest: Environment) -> Self {
        let layers = match words.has("fetch") {
            true => Layers::Fetch(Stack::new(OverHttp::new(tap, rest.fork()), tls, rest).into()),
            false => {
                let stack = Stack::new(tap, tls, rest);
                Layers::Sockets(build!(words, stack, with_web_keepalive(seconds)).into())
            }
        };
        Self {
            layers: Some(layers),
            links: BTreeSet::new(),
        }
    }

    /// Brings the layers to this time, since they do not see a call to the engine.
    pub(super) fn tap(&mut self, now: Instant) -> &mut Tap<E> {
        self.handle_input(now, Input::Wake);
        match self.layers.as_mut().expect("a living process") {
            Layers::Sockets(stack) => stack.engine_mut(),
            Layers::Fetch(stack) => stack.engine_mut().engine_mut(),
        }
    }

    pub(super) fn engine(&self) -> &E {
        match self.layers.as_ref().expect("a living process") {
            Layers::Sockets(stack) => &stack.engine().engine,
            Layers::Fetch(stack) => &stack.engine().engine().engine,
        }
    }

    /// The system resets its connections.
    pub(super) fn kill(&mut self) {
        self.layers = None;
    }

    fn outer(&self) -> Option<&dyn Engine<Event = E::Event>> {
        Some(match self.layers.as_ref()? {
            Layers::Sockets(stack) => &**stack,
            Layers::Fetch(stack) => &**stack,
        })
    }

    fn outer_mut(&mut self) -> Option<&mut dyn Engine<Event = E::Event>> {
        Some(match self.layers.as_mut()? {
            Layers::Sockets(stack) => &mut **stack,
            Layers::Fetch(stack) => &mut **stack,
        })
    }
}

impl<E: Engine> Engine for Process<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        if let Some(outer) = self.outer_mut() {
            outer.handle_input(now, input);
        }
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        let link = self.outer_mut()?.accept(now, incoming)?;
        self.links.insert(link);
        Some(link)
    }

    fn poll_output(&mut self) -> Option<Output> {
        let Some(outer) = self.outer_mut() else {
            return self.links.pop_first().map(Output::Abort);
        };
        let output = outer.poll_output()?;
        if let Output::Connect(link, _) = output {
            self.links.insert(link);
        }
        Some(output)
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.outer_mut()?.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.outer()?.poll_timeout()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.outer().is_none_or(|it| it.wants_bytes(link))
    }

    fn close(&mut self, now: Instant) {
        if let Some(outer) = self.outer_mut() {
            outer.close(now);
        }
    }

    fn is_finished(&self) -> bool {
        self.outer().is_none_or(Engine::is_finished)
    }
}
