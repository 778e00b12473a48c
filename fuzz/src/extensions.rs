//! A client or a component with every extension, whose server says whatever the input says: also
//! what ours never does, such as MIX, privileges or the ways of old rooms.
//!
//! No stanza ends the link, each request gets one reply, each call ends, and the text of an
//! encrypted message is never written.
//!
//! | A line | Is |
//! | --- | --- |
//! | `start OPTIONS`, `component` | what to run, if it is the first |
//! | `<stanza/>...` | from the server |
//! | `on <pattern/> <answer/>...` | sent whenever a stanza, or a part of one, includes the pattern |
//! | `cut`, `wait SECONDS`, `fail GOOD BAD` | a fault |
//! | `garble SEED`, `storm SEED` | changes to what comes from now on; changed copies of what has come |
//! | any other | a call |
//!
//! An answer that is no stanza is the payload of a result, an `<error/>`, or `<empty/>`, which is also
//! what a request gets without a rule. `{NAME}` in an answer or a stanza is the last attribute of
//! that name that the engine wrote.

use std::collections::BTreeMap;
use std::time::Duration;

use tercet::client::Config;
use tercet::component::{self, Component};
use tercet::stanza::Defect;
use tercet::testing::{Script, address, bare, includes};
use tercet::xml::Element;
use tercet::{Entity, Event, Stanza, Status};

use super::application;
use super::calls::{Begun, Line, Loopback, Memory, PASSWORD, PLAINTEXT};
use super::changes::{Garbler, descendants, storm};
use super::reading::CLIENT;
use super::steps::{Requests, written, xml};
use super::stores::Stores;
use super::words::{Words, lines};

struct Run<E> {
    script: Script<E>,
    memory: Memory,
    requests: Requests,
    calls: Vec<Begun>,
    /// Each pattern with its answers, oldest first. The newest that matches is used.
    rules: Vec<(Element, Vec<Element>)>,
    attributes: BTreeMap<String, String>,
    /// How many more stanzas rules may answer, since the two can keep each other going.
    budget: usize,
    garbler: Option<Garbler>,
    received: Vec<Element>,
}

pub fn check(data: &[u8]) {
    let is_allowed = |line: &&str| !line.contains(PASSWORD) && !line.contains(PLAINTEXT);
    let lines = Vec::from_iter(lines(data).filter(is_allowed));
    let (mut first, stores) = (Words::new(lines.first().unwrap_or(&"")), Stores::default());
    if first.text().as_deref() == Some("component") {
        let server = "xmpp://127.0.0.1".parse().unwrap();
        let config = component::Config::new(bare("gate.a.test"), PASSWORD, server);
        let mut script = Script::new(|it| Component::new(application::component(config), it));
        super::component_steps::shake_hands(&mut script);
        return play(script, &lines, &stores, |script, _| {
            script.cut();
            script.wait_for_connection();
            super::component_steps::shake_hands(script);
        });
    }
    let config = Config::new(address("ada@a.test/desk"), PASSWORD);
    let config = application::client(config, &first, &stores, &Loopback::default());
    // Limits that low would keep the scripted login from going as it is written.
    let config = config
        .with_backlog(1000, 1 << 24)
        .with_send_queue(1000, 1 << 24);
    let features = String::from_iter(first.elements().iter().map(Element::to_string));
    let mut script = Script::client(config);
    script.authenticate(&format!("<sm xmlns='{SM}'/>{features}"));
    if script.peek().is_none_or(|it| it.name() != "iq") {
        return;
    }
    script.bind();
    if script.link().is_none() || script.take().name() != "enable" {
        return;
    }
    script.set_acknowledging(true);
    script.send(&format!("<enabled xmlns='{SM}' id='first' resume='true'/>"));
    play(script, &lines, &stores, super::client_steps::cut);
}

fn play<E: Entity>(
    script: Script<E>,
    lines: &[&str],
    stores: &Stores,
    cut: fn(&mut Script<E>, u8),
) {
    let mut run = Run {
        script,
        memory: Memory::default(),
        requests: Requests::default(),
        calls: Vec::new(),
        rules: Vec::new(),
        attributes: BTreeMap::new(),
        budget: 500,
        garbler: None,
        received: Vec::new(),
    };
    for line in lines {
        super::trace(format_args!("{line}"));
        let mut words = Words::new(line);
        match words.text().as_deref() {
            // What the engine asked at its login waits for the rules.
            Some("start" | "component") => continue,
            Some("on") => {
                run.rules
                    .extend(words.element().map(|it| (it, words.elements())));
                continue;
            }
            None => {
                run.collect();
                words.elements().iter().for_each(|it| run.send(it));
            }
            Some("garble") => run.garbler = words.parse().map(Garbler::new),
            Some("storm") => {
                for stanza in storm(&run.received, words.count() as u32) {
                    run.send(&stanza);
                    run.collect();
                }
            }
            // The client would close, as it should.
            Some("unregister") => {}
            Some("wait") => run.wait(words.count() % 1000),
            Some("fail") => stores.fail(&mut words),
            Some("cut") => {
                stores.mend();
                run.requests.excuse();
                cut(&mut run.script, words.count() as u8);
            }
            Some(name) => {
                run.collect();
                let line = Line::new(name, words, &run.memory);
                run.calls.extend(line.map(|it| run.script.start(it)));
            }
        }
        run.collect();
    }
    stores.mend();
    run.finish();
}

impl<E: Entity> Run<E> {
    fn finish(mut self) {
        // Longer than any wait between attempts at a store.
        self.wait(70);
        let compare = Line::new("compare.screens", Words::default(), &self.memory);
        self.calls.push(self.script.start(compare.unwrap()));
        for minutes in 0.. {
            self.calls.retain_mut(|it| it.try_take().is_none());
            if self.calls.is_empty() && self.requests.are_answered() {
                break;
            }
            if minutes == 60 {
                self.requests.assert_answered();
                panic!("a call does not end");
            }
            self.wait(60);
        }
        self.script.with(E::close);
        self.script.advance(Duration::from_secs(60));
        assert_eq!(self.script.engine().status(), Status::Closed);
    }

    fn wait(&mut self, seconds: usize) {
        for _ in 0..seconds.div_ceil(4) {
            self.script.advance(Duration::from_secs(4));
            self.collect();
        }
    }

    fn send(&mut self, stanza: &Element) {
        let garbled = self.garbler.as_mut().and_then(|it| it.change(stanza));
        let mut text = String::from_utf8(written(garbled.as_ref().unwrap_or(stanza))).unwrap();
        if text.contains('{') {
            for (name, value) in self.attributes.iter().filter(|it| !it.1.contains('{')) {
                text = text.replace(&format!("{{{name}}}"), value);
            }
        }
        let is_stanza = |it: &Element| Stanza::is_stanza(it, CLIENT) && text.len() < 100_000;
        if let Some(mut stanza) = xml(text.as_bytes()).filter(is_stanza) {
            self.requests.note(&mut stanza);
            super::trace(format_args!("  Received {stanza}"));
            self.script.send_bytes(&written(&stanza));
            self.received.push(stanza);
        }
    }

    fn collect(&mut self) {
        loop {
            for event in self.script.events() {
                self.memory.note(&event);
                if matches!(&event, Event::Invalid(it) if it.defect() == Defect::Unanswerable) {
                    self.requests.excuse();
                }
            }
            assert_eq!(self.script.engine().status(), Status::Online);
            let all = self.script.take_all();
            if all.is_empty() {
                return;
            }
            all.iter().for_each(|it| self.hear(it));
        }
    }

    fn hear(&mut self, stanza: &Element) {
        let text = stanza.to_string();
        super::trace(format_args!("  Sent {text}"));
        assert!(!text.contains(PLAINTEXT), "a leak: {text}");
        self.requests.see(stanza);
        let own = Some(self.script.engine().address().as_str());
        if stanza.name() == "message" && stanza.attr("from") == own && stanza.attr("to") == own {
            // A component's probe.
            return self.script.send_bytes(&written(stanza));
        }
        if stanza.ns() != CLIENT || matches!(stanza.attr("type"), Some("result" | "error")) {
            return;
        }
        let parts = descendants(stanza);
        for attribute in parts.iter().rev().flat_map(|it| it.attrs()) {
            self.attributes
                .insert(attribute.name().into(), attribute.value().into());
        }
        if self.budget == 0 {
            return;
        }
        self.budget -= 1;
        let is_match = |pattern: &Element| parts.iter().any(|it| includes(*it, pattern.view()));
        let rule = self.rules.iter().rev().find(|it| is_match(&it.0));
        let result = Element::new("iq", CLIENT)
            .with_attr("type", "result")
            .with_optional_attr("id", stanza.attr("id"))
            .with_optional_attr("from", stanza.attr("to"))
            .with_optional_attr("to", stanza.attr("from"));
        let Some((_, answers)) = rule.cloned() else {
            if stanza.name() == "iq" {
                self.send(&result);
            }
            return;
        };
        for answer in answers {
            self.send(&match answer.name() {
                _ if Stanza::is_stanza(&answer, CLIENT) => answer,
                "error" => result.clone().with_attr("type", "error").with_child(answer),
                "empty" => result.clone(),
                _ => result.clone().with_child(answer),
            });
        }
    }
}

const SM: &str = "urn:xmpp:sm:3";
