//! Echo clients, each a process of its own, for which the harness plays the server.

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use tercet::xml::Element;
use tercet_tests::process::Process;
use tercet_tests::streams::{HEADER, RECIPIENT};
use tercet_tests::{certs, clients, scratch_dir, wait_until};
use tokio_rustls::rustls::ServerConnection;

use crate::measure::{Checksum, Plan, percentile, process_seconds, take_turns};
use crate::report::Report;
use crate::roles;
use crate::wire::{self, BIND, CLIENT, SASL, Wire};

pub fn compare(plan: Plan, report: &mut Report) {
    // Each takes about as long over its turn.
    let mut echoes = [
        ("Tercet on tokio", roles::command("echo-tokio"), 10_000),
        ("Tercet on std", roles::command("echo-std"), 10_000),
        ("tokio-xmpp", roles::command("echo-tokio-xmpp"), 4_000),
        ("libstrophe", libstrophe(), 4_000),
        ("slixmpp", clients::python("bench_echo.py"), 1_000),
        (BARE, roles::command("echo-bare"), 10_000),
    ]
    .map(|(name, command, messages)| Echo::start(name, command, plan.size(messages)));
    let chats = wire::chats(10_000);

    let bursts = take_turns(&mut echoes, |echo| {
        echo.turn(&chats[..echo.messages], BURST)
    });
    echoes.iter_mut().for_each(|echo| echo.delays.clear());
    let singles = take_turns(&mut echoes, |echo| echo.turn(&chats[..plan.size(1_000)], 1));

    println!(
        "\n| Client | µs of CPU for an echo, in bursts | One at a time \
         | Median round trip, µs | 99th percentile |\n|{}",
        " --- |".repeat(5)
    );
    for (index, echo) in echoes.iter_mut().enumerate() {
        let [median, tail] = [50, 99].map(|percent| percentile(&mut echo.delays, percent));
        let (name, burst, single) = (echo.name, bursts[index], singles[index]);
        println!("| {name} | {burst:.1} | {single:.1} | {median:.0} | {tail:.0} |");
    }
    for (ours, adapter, lone_target) in [(0, "tokio", 2.0), (1, "std", 1.5)] {
        let mut add = |pace, costs: &[f64], theirs: usize, target| {
            let work = format!("Echo on {adapter}, {pace}");
            report.add(
                &work,
                echoes[theirs].name,
                costs[theirs] / costs[ours],
                target,
            );
        };
        for (theirs, target) in [(2, Some(5.0)), (3, Some(2.0)), (4, None)] {
            add("in bursts", &bursts, theirs, target);
        }
        // The last is for at most 1.3 times the bare echo's CPU.
        for (theirs, target) in [
            (2, None),
            (3, Some(lone_target)),
            (4, None),
            (5, Some(0.77)),
        ] {
            add("singly", &singles, theirs, target);
        }
    }
}

pub struct Echo {
    pub name: &'static str,
    process: Process,
    wire: Wire,
    /// How many messages make a turn in bursts.
    pub messages: usize,
    /// The client's stanzas, once it has enabled stream management.
    handled: Option<u32>,
    /// Microseconds on the wall clock, for each write, until its last echo.
    delays: Vec<f64>,
}

impl Echo {
    pub fn start(name: &'static str, mut command: Command, messages: usize) -> Self {
        Self::start_with(name, messages, false, |port| {
            command
                .args([RECIPIENT, "secret", &port.to_string()])
                .arg(certs::ca_file());
            command
        })
    }

    /// `command` is given the port.
    pub fn start_with(
        name: &'static str,
        messages: usize,
        is_websocket: bool,
        command: impl FnOnce(u16) -> Command,
    ) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let process = Process::spawn(&mut command(listener.local_addr().unwrap().port()));
        let mut socket = None;
        listener.set_nonblocking(true).unwrap();
        wait_until(&format!("{name} connects"), || {
            socket = listener.accept().ok().map(|(socket, _)| socket);
            socket.is_some()
        });
        let mut echo = Self {
            name,
            process,
            wire: Wire::new(socket.unwrap()),
            messages,
            handled: None,
            delays: Vec::new(),
        };
        match name {
            BARE => (echo.wire)
                .start_tls(ServerConnection::new(wire::server_tls("example.org")).unwrap()),
            _ => echo.log_in(is_websocket),
        }
        echo
    }

    fn log_in(&mut self, is_websocket: bool) {
        let wire = &mut self.wire;
        let header = if is_websocket { OPEN } else { HEADER };
        let offer = |wire: &mut Wire, features: &str| {
            wire.item();
            wire.send(&format!(
                "{header}<stream:features xmlns:stream='{STREAM}'>{features}</stream:features>"
            ));
        };
        if is_websocket {
            wire.accept_websocket();
        } else {
            offer(
                wire,
                &format!("<starttls xmlns='{TLS}'><required/></starttls>"),
            );
            wire.expect("starttls");
            wire.send(&format!("<proceed xmlns='{TLS}'/>"));
            wire.start_tls(ServerConnection::new(wire::server_tls("example.org")).unwrap());
        }
        let plain = format!("<mechanisms xmlns='{SASL}'><mechanism>PLAIN</mechanism></mechanisms>");
        offer(wire, &plain);
        wire.expect("auth");
        wire.send(&format!("<success xmlns='{SASL}'/>"));
        wire.restart();
        offer(wire, &format!("<bind xmlns='{BIND}'/><sm xmlns='{SM}'/>"));
        self.serve_until("presence");
        // @xmpp/client announces its presence first.
        if self.handled.is_none() {
            self.serve_until("enable");
            let answer = self.enable();
            self.wire.send(&answer);
        }
    }

    fn enable(&mut self) -> String {
        self.handled = Some(0);
        format!("<enabled xmlns='{SM}' id='bench' resume='true'/>")
    }

    /// Returns the client's microseconds of CPU for each message that it receives and sends back.
    pub fn turn(&mut self, chats: &[Element], burst: usize) -> f64 {
        let (mut sent, mut echoed) = (Checksum::default(), Checksum::default());
        let is_bare = self.name == BARE;
        let seconds = process_seconds(self.process.id(), || {
            for chats in chats.chunks(burst) {
                let mut xml = String::new();
                for chat in chats {
                    xml += &wire::spell(chat);
                    sent.add((chat.attr("from"), chat.child_text("body", CLIENT)));
                    if sent.count % BURST == 0 && !is_bare {
                        xml += &format!("<r xmlns='{SM}'/>");
                    }
                }
                let start = Instant::now();
                self.wire.send(&xml);
                for _ in chats {
                    let echo = self.serve_until("message");
                    let peer = echo.attr(if is_bare { "from" } else { "to" });
                    echoed.add((peer, echo.child_text("body", CLIENT)));
                }
                self.delays.push(start.elapsed().as_secs_f64() * 1e6);
            }
        });
        assert_eq!(sent, echoed, "{} did other work", self.name);
        seconds * 1e6 / chats.len() as f64
    }

    /// Answers as a server would, until the client sends a stanza called `name`.
    fn serve_until(&mut self, name: &str) -> Element {
        loop {
            let element = self.wire.element();
            if let (CLIENT, Some(handled)) = (element.ns(), &mut self.handled) {
                *handled += 1;
            }
            let answer = match element.name() {
                found if found == name => return element,
                "r" => format!("<a xmlns='{SM}' h='{}'/>", self.handled.unwrap()),
                "enable" => self.enable(),
                "iq" => {
                    let bound = format!("<bind xmlns='{BIND}'><jid>{RECIPIENT}</jid></bind>");
                    let payload = element.child("bind", BIND).map_or("", |_| &bound);
                    let id = element.attr("id").unwrap();
                    format!("<iq type='result' id='{id}'>{payload}</iq>")
                }
                "a" => continue,
                _ => panic!("{} sent {element}", self.name),
            };
            self.wire.send(&answer);
        }
    }
}

pub fn libstrophe() -> Command {
    let program = scratch_dir("libstrophe").join("echo");
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("peers/echo.c");
    let mut compile = Command::new("cc");
    compile.arg(source).args(["-O2", "-lstrophe", "-o"]);
    Process::spawn(compile.arg(&program)).finish();
    Command::new(program)
}

const BARE: &str = "rustls alone";
pub const BURST: usize = 100;
const OPEN: &str =
    "<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' from='example.org' id='a' version='1.0'/>";
const STREAM: &str = "http://etherx.jabber.org/streams";
const TLS: &str = "urn:ietf:params:xml:ns:xmpp-tls";
const SM: &str = "urn:xmpp:sm:3";
