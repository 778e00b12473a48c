//! The CPU for routing and the memory for waiting, beside another build's.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use tercet_tests::process::resident_kib;
use tercet_tests::raw::{self, Raw};

use crate::crowd;
use crate::site::{self, Site, percentile};

pub fn compare() {
    let baseline = std::env::var_os("TERCET_BASELINE").map(PathBuf::from);
    let commands = Vec::from_iter([site::command()].into_iter().chain(baseline));
    println!(
        "\n| Cost | This build | The baseline | Ratio |\n|{}",
        " --- |".repeat(4)
    );
    for (is_managed, how) in [(false, ""), (true, ", acknowledged")] {
        let mut servers = Vec::from_iter(
            commands
                .iter()
                .map(|it| Pairs::new(Site::start(it), is_managed)),
        );
        for (burst, name) in [(20, "in bursts of 20"), (1, "one at a time")] {
            let mut costs = vec![Vec::new(); servers.len()];
            for _ in 0..ROUNDS {
                for (server, costs) in servers.iter_mut().zip(&mut costs) {
                    costs.push(server.route(burst));
                }
            }
            let medians = costs.iter_mut().map(|it| percentile(it, 50));
            row(&format!("µs of CPU a message, {name}{how}"), medians);
        }
    }
    let memory = commands.iter().map(|it| idle_kib(&Site::start(it)));
    row("Resident KiB an idle TLS client", memory);
}

fn row(name: &str, values: impl Iterator<Item = f64>) {
    match Vec::from_iter(values)[..] {
        [ours, old] => println!("| {name} | {ours:.2} | {old:.2} | {:.2} |", ours / old),
        ref alone => println!("| {name} | {:.2} | | |", alone[0]),
    }
}

fn idle_kib(site: &Site) -> f64 {
    let log_in = |count| {
        let mut crowd = crowd::start(site, count);
        crowd.line_with("online");
        // Idle threads end after ten seconds.
        thread::sleep(Duration::from_secs(15));
        (crowd, resident_kib(site.process.id()) as f64)
    };
    // The first logins load code that is no client's.
    let ((_first, before), (_rest, after)) = (log_in(50), log_in(CROWD));
    (after - before) / CROWD as f64
}

struct Pairs {
    site: Site,
    clients: Vec<Raw>,
}

impl Pairs {
    fn new(site: Site, is_managed: bool) -> Self {
        let log_in = |number| match site.log_in(&format!("u{number}")) {
            client if is_managed => client.online(),
            client => client,
        };
        let clients = (0..2 * PAIRS).map(log_in).collect();
        Self { site, clients }
    }

    /// Returns the server's microseconds of CPU for each message.
    fn route(&mut self, burst: usize) -> f64 {
        let (senders, receivers) = self.clients.split_at_mut(PAIRS);
        let chats =
            |pair| raw::chat(&format!("u{}@localhost/r", PAIRS + pair), 1, BODY).repeat(burst);
        let (writes, before) = (
            Vec::from_iter((0..PAIRS).map(chats)),
            self.site.cpu_seconds(),
        );
        for _ in 0..WAVES {
            for (sender, xml) in senders.iter_mut().zip(&writes) {
                sender.send(xml);
            }
            for receiver in receivers.iter_mut() {
                for _ in 0..burst {
                    let message = receiver.find("message");
                    assert_eq!(
                        message.child_text("body", "jabber:client").as_deref(),
                        Some(BODY)
                    );
                }
            }
        }
        let cost = (self.site.cpu_seconds() - before) * 1e6 / (WAVES * PAIRS * burst) as f64;
        // So that nothing is left unacknowledged while the other build has its turn.
        receivers
            .iter_mut()
            .for_each(|it| drop((it.ping(), it.ping())));
        cost
    }
}

const BODY: &str = "Shall we meet at ten, by the north entrance?";
const PAIRS: usize = 100;
const WAVES: usize = 20;
const ROUNDS: usize = 15;
const CROWD: usize = 5000;
