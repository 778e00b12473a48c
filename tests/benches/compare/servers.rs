//! Servers under clients that the harness plays: the CPU for routing, and the memory for waiting.
//!
//! The clients log in anonymously, to a domain on which the peers load few modules and no archive.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use tercet::net::Transport;
use tercet::xml::Element;
use tercet_tests::process::{Process, resident_kib};
use tercet_tests::{Account, Peer, Server, certs};

use crate::measure::{Checksum, Plan, process_seconds, take_turns};
use crate::report::Report;
use crate::roles;
use crate::wire::{self, BIND, CLIENT, SASL, Wire};

pub const DOMAIN: &str = "anon.localhost";
/// Longer than a run, since our idle clients answer no pings.
pub const IDLE: Duration = Duration::from_secs(3600);

pub fn compare_routing(plan: Plan, report: &mut Report) {
    let mut servers = CONTESTANTS.map(|peer| Running::start(peer).with_clients(2 * PAIRS));
    let chats = wire::chats(plan.size(20) * PAIRS);
    let [bursts, singles] =
        [BURST, 1].map(|burst| take_turns(&mut servers, |server| server.route(&chats, burst)));

    println!("\n| Server | µs of CPU for a message, in bursts | One at a time |");
    println!("|{}", " --- |".repeat(3));
    for (index, server) in servers.iter().enumerate() {
        println!(
            "| {} | {:.1} | {:.1} |",
            server.name(),
            bursts[index],
            singles[index]
        );
    }
    for (work, costs, target) in [
        ("Route, in bursts", bursts, 5.0),
        ("Route, singly", singles, 10.0),
    ] {
        for (server, cost) in servers.iter().zip(&costs).skip(1) {
            report.add(work, &server.name(), cost / costs[0], Some(target));
        }
    }
}

/// One server at a time, since memory does not depend on what else the machine does.
pub fn compare_crowds(plan: Plan, report: &mut Report) {
    let crowd = plan.size(10_000).max(20 * PAIRS);

    println!("\n| Server | Resident KiB for each of {crowd} idle clients |\n| --- | --- |");
    let mut ours = None;
    for peer in CONTESTANTS {
        // The first logins load code that is no client's.
        let server = Running::start(peer).with_clients(BATCH);
        let before = resident_kib(server.process_id()) as f64;
        let mut server = server.with_clients(crowd - BATCH);
        let each = (resident_kib(server.process_id()) as f64 - before) / (crowd - BATCH) as f64;
        // None was dropped to make room.
        server.ping_all();
        println!("| {} | {each:.1} |", server.name());
        match &ours {
            Some((ours, _)) => report.add(
                "Memory for an idle client",
                &server.name(),
                each / ours,
                Some(1.0),
            ),
            None => ours = Some((each, grow(plan, server))),
        }
    }
    println!("\n| Tercet's connections | µs of CPU for a message, one at a time |\n| --- | --- |");
    for (connections, cost) in ours.unwrap().1 {
        println!("| {connections} | {cost:.1} |");
    }
}

/// Routes among as many pairs as before, beside a server with a tenth of the connections.
fn grow(plan: Plan, large: Running) -> Vec<(usize, f64)> {
    let small = Running::start(None).with_clients(large.clients.len() / 10);
    let (mut servers, chats) = ([small, large], wire::chats(plan.size(20) * PAIRS));
    let costs = take_turns(&mut servers, |server| server.route(&chats, 1));
    servers
        .iter()
        .map(|it| it.clients.len())
        .zip(costs)
        .collect()
}

pub struct Running {
    program: Program,
    port: u16,
    /// Each with its address.
    pub clients: Vec<(Wire, String)>,
}

enum Program {
    Tercet(Process),
    Peer(Peer),
}

impl Running {
    fn start(peer: Option<Server>) -> Self {
        if let Some(peer) = peer {
            return Self::with_accounts(peer.private().start(), &[]);
        }
        let files = certs::Identity::for_domains(&["localhost", DOMAIN]);
        let mut command = roles::command("server");
        let mut process = Process::spawn(command.args([files.cert_file, files.key_file]));
        Self {
            port: process.next_line().parse().unwrap(),
            program: Program::Tercet(process),
            clients: Vec::new(),
        }
    }

    /// With a client for each of `accounts`.
    pub fn with_accounts(peer: Peer, accounts: &[Account]) -> Self {
        let running = Self {
            port: peer.endpoint(Transport::DirectTls).port(),
            program: Program::Peer(peer),
            clients: Vec::new(),
        };
        running.log_in("localhost", accounts.len(), |index| {
            let plain = format!(
                "\0{}\0{}",
                accounts[index].user(),
                accounts[index].password()
            );
            format!(
                "<auth xmlns='{SASL}' mechanism='PLAIN'>{}</auth>",
                BASE64_STANDARD.encode(plain)
            )
        })
    }

    pub fn name(&self) -> String {
        match &self.program {
            Program::Tercet(_) => "Tercet".to_owned(),
            Program::Peer(peer) if peer.server() == Server::Ejabberd => "ejabberd".to_owned(),
            Program::Peer(peer) => format!("{:?}", peer.server()),
        }
    }

    pub fn process_id(&self) -> u32 {
        match &self.program {
            Program::Tercet(process) => process.id(),
            Program::Peer(peer) => peer.process_id(),
        }
    }

    fn with_clients(self, count: usize) -> Self {
        self.log_in(DOMAIN, count, |_| {
            format!("<auth xmlns='{SASL}' mechanism='ANONYMOUS'>=</auth>")
        })
    }

    /// Logs in more clients, a batch at a time and each step for the whole batch.
    fn log_in(mut self, domain: &str, count: usize, auth: impl Fn(usize) -> String) -> Self {
        let tls = wire::client_tls(certs::ca_file());
        let header = wire::header(domain);
        let bind = format!("<iq type='set' id='bind'><bind xmlns='{BIND}'/></iq>");
        for first in (0..count).step_by(BATCH) {
            let connect = |_| Wire::connect(self.port, &tls, &header);
            let mut batch: Vec<_> = (first..count.min(first + BATCH)).map(connect).collect();
            for (answer, next) in [
                ("features", None),
                ("success", Some(&header)),
                ("features", Some(&bind)),
            ] {
                for (wire, index) in batch.iter_mut().zip(first..) {
                    wire.expect(answer);
                    if answer == "success" {
                        wire.restart();
                    }
                    wire.send(next.unwrap_or(&auth(index)));
                }
            }
            for mut wire in batch {
                let result = wire.expect("iq");
                let bound = result.child("bind", BIND).expect("binding was refused");
                let address = bound.child_text("jid", BIND).unwrap().into_owned();
                self.clients.push((wire, address));
            }
        }
        self
    }

    /// Has each sender write `burst` messages at once to its partner, until `chats` are used up.
    /// Returns the server's microseconds of CPU for each.
    pub fn route(&mut self, chats: &[Element], burst: usize) -> f64 {
        let (mut sent, mut received) = (Checksum::default(), Checksum::default());
        let seconds = process_seconds(self.process_id(), || {
            let (senders, receivers) = self.clients.split_at_mut(PAIRS);
            for wave in chats.chunks(PAIRS * burst) {
                let each = wave.len() / PAIRS;
                // Written beforehand, so that all the pairs talk at once.
                let mut writes = vec![String::new(); PAIRS];
                for (index, chat) in wave.iter().enumerate() {
                    let pair = index / each;
                    let (from, to) = (senders[pair].1.as_str(), &receivers[pair].1);
                    let mut chat = chat.clone().with_attr("to", to);
                    chat.remove_attr("from");
                    // Only a server may add one.
                    chat.retain_children(|child| child.name() != "stanza-id");
                    sent.add((Some(from), chat.attr("id"), chat.child_text("body", CLIENT)));
                    writes[pair] += &wire::spell(&chat);
                }
                for ((wire, _), xml) in senders.iter_mut().zip(&writes) {
                    wire.send(xml);
                }
                for (wire, _) in &mut receivers[..PAIRS] {
                    for _ in 0..each {
                        let it = wire.expect("message");
                        received.add((
                            it.attr("from"),
                            it.attr("id"),
                            it.child_text("body", CLIENT),
                        ));
                    }
                }
            }
        });
        assert_eq!(sent, received, "{} did other work", self.name());
        seconds * 1e6 / chats.len() as f64
    }

    fn ping_all(&mut self) {
        let ping =
            format!("<iq type='get' id='1' to='{DOMAIN}'><ping xmlns='urn:xmpp:ping'/></iq>");
        for batch in self.clients.chunks_mut(BATCH) {
            batch.iter_mut().for_each(|(wire, _)| wire.send(&ping));
            for (wire, _) in batch {
                // A server may have sent a ping of its own.
                while wire.expect("iq").attr("id") != Some("1") {}
            }
        }
    }
}

/// Tercet first.
const CONTESTANTS: [Option<Server>; 3] = [None, Some(Server::Prosody), Some(Server::Ejabberd)];
pub const PAIRS: usize = 100;
const BURST: usize = 20;
const BATCH: usize = 50;
