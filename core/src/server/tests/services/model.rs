//! The promises under seeded chaos, against a model that knows only what the clients saw.
//!
//! Writers send numbered messages, and note which are acknowledged and which bounced. The readers'
//! devices detach, resume, go silent, stop reading and flood each other. The storage stalls and
//! fails, and the server crashes or is restarted at any step.

use std::time::Duration;

use super::*;
use crate::Instant;
use crate::Rng;
use crate::net::{Engine, Input};
use crate::sasl::ScramHash;

const USERS: usize = 8;
const DEVICES: usize = 3 * USERS;
const WRITERS: usize = 3;

struct World {
    rig: Rig,
    rng: Rng,
    disk: Arc<Disk>,
    window: Duration,
    is_stalled: bool,
    /// When the storage last did not work.
    ailing: Instant,
    /// The readers' devices, and then the writers.
    clients: Vec<Client>,
    messages: Vec<Fate>,
}

#[derive(Default)]
struct Client {
    link: Option<LinkId>,
    resumption: Option<String>,
    handled: usize,
    is_silent: bool,
    /// The messages that it sent in this session.
    sent: Vec<usize>,
}

#[derive(Debug)]
struct Fate {
    user: usize,
    sent: Instant,
    is_acknowledged: bool,
    is_refused: bool,
    seen_by: Vec<usize>,
    may_be_lost: bool,
    may_repeat: bool,
}

fn start(disk: &Arc<Disk>, window: Duration) -> Rig {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(ScramHash::ALL, 1);
    let add = |users: MemoryUsers, n| users.with_user(&format!("u{n}"), "pw").unwrap();
    let users = (0..USERS + WRITERS).fold(users, add);
    let config = Config::new(Domain::new("a.test", Arc::new(users)).unwrap());
    let config = config.with_store_after(window).with_storage(disk.clone());
    Rig::new(
        config
            .with_max_queue_bytes(64 << 10)
            .with_resume_timeout(Duration::from_secs(20)),
    )
}

fn address(client: usize) -> String {
    let user = if client < DEVICES {
        client % USERS
    } else {
        client - DEVICES + USERS
    };
    format!("u{user}@a.test/{client}")
}

impl World {
    fn pick(&mut self, count: usize) -> usize {
        self.rng.below(count as u64) as usize
    }

    fn step(&mut self) {
        let (device, other) = (self.pick(DEVICES), self.pick(DEVICES));
        match (self.pick(100), self.clients[device].link) {
            (0..35, _) => self.write(other),
            (35..60, None) => self.connect(device),
            (35..42, Some(link)) => {
                self.rig.on(link).cut();
                self.clients[device].link = None;
            }
            (42..50, Some(_)) => self.clients[device].is_silent ^= true,
            (50..54, Some(link)) => self.rig.input(Input::Congested(link)),
            (54..60, Some(link)) => self.rig.input(Input::Drained(link)),
            (60..64, Some(link)) if self.rig.engine().wants_bytes(link) => {
                let to = address(other);
                let flood = match self.pick(3) {
                    0 => format!("<presence to='{to}'/>"),
                    1 => format!("<message type='headline' to='{to}'/>"),
                    _ => format!("<iq type='get' id='f' to='{to}'><q xmlns='urn:x'/></iq>"),
                };
                self.rig.send(link, &flood.repeat(100));
            }
            (64..67, _) => {
                self.is_stalled = true;
                self.rig.hold_jobs();
            }
            (67..70, _) => self.disk.is_full.store(true, Relaxed),
            (70..78, _) => self.mend(),
            (78, _) => {
                let is_crash = self.pick(3) > 0;
                self.restart(is_crash);
            }
            (79..99, _) => {
                let time = Duration::from_millis(self.pick(1500) as u64);
                self.rig.advance(time);
            }
            (99, _) => self.rig.wait(25),
            _ => {}
        }
        if self.is_stalled || self.disk.is_full.load(Relaxed) {
            self.ailing = self.rig.now();
        }
        (0..self.clients.len()).for_each(|client| self.read(client));
    }

    fn mend(&mut self) {
        self.disk.is_full.store(false, Relaxed);
        self.is_stalled = false;
        self.rig.release();
    }

    fn write(&mut self, device: usize) {
        let writer = DEVICES + self.pick(WRITERS);
        let Some(link) = self.clients[writer].link else {
            return self.connect(writer);
        };
        if !self.rig.engine().wants_bytes(link) {
            return;
        }
        let mut xml = String::new();
        for _ in 0..=self.pick(5) {
            let (id, to) = (self.messages.len(), address(device));
            let to = [&to, to.split('/').next().unwrap()][self.pick(2)];
            xml += &format!("<message type='chat' id='{id}' to='{to}'><body>{id}</body></message>");
            self.clients[writer].sent.push(id);
            self.messages.push(Fate {
                user: device % USERS,
                sent: self.rig.now(),
                is_acknowledged: false,
                is_refused: false,
                seen_by: Vec::new(),
                may_be_lost: false,
                may_repeat: false,
            });
        }
        self.rig.send(link, &(xml + "<r xmlns='urn:xmpp:sm:3'/>"));
    }

    fn connect(&mut self, index: usize) {
        if self.is_stalled {
            return;
        }
        let (address, client) = (address(index), &mut self.clients[index]);
        client.is_silent = false;
        if let Some(id) = &client.resumption {
            let link = self.rig.authenticate(address.split('/').next().unwrap());
            let resume = format!(
                "<resume xmlns='{}' h='{}' previd='{id}'/>",
                ns::SM,
                client.handled
            );
            self.rig.send(link, &resume);
            if self
                .rig
                .on(link)
                .peek()
                .is_some_and(|it| it.name() == "resumed")
            {
                return client.link = Some(link);
            }
        }
        let link = self.rig.log_in(&address);
        *client = Client {
            link: Some(link),
            resumption: Some(self.rig.manage(link)),
            ..Client::default()
        };
        if index < DEVICES {
            self.rig.send(link, "<presence/>");
        }
    }

    /// A client handles a stanza only if it can say so, which a paused link would keep it from.
    fn read(&mut self, index: usize) {
        let client = &mut self.clients[index];
        while let Some(link) = client.link {
            if self.rig.is_closed(link) {
                return client.link = None;
            }
            if client.is_silent || (index < DEVICES && !self.rig.engine().wants_bytes(link)) {
                return;
            }
            let before = client.handled;
            for element in self.rig.take(link) {
                client.handled += usize::from(element.ns() == ns::CLIENT);
                let number = |name| element.attr(name).and_then(|it| it.parse::<usize>().ok());
                match (element.name(), element.attr("type"), number("id")) {
                    ("a", ..) => (client.sent.iter().take(number("h").unwrap()))
                        .for_each(|id| self.messages[*id].is_acknowledged = true),
                    ("message", Some("error"), Some(id)) => self.messages[id].is_refused = true,
                    ("message", _, Some(id)) => self.messages[id].seen_by.push(index),
                    _ => {}
                }
            }
            if client.handled == before {
                return;
            }
            self.rig.send(
                link,
                &format!("<a xmlns='{}' h='{}'/>", ns::SM, client.handled),
            );
        }
    }

    fn restart(&mut self, mut is_crash: bool) {
        let now = self.rig.now();
        if !is_crash {
            self.rig.with(|server, now| server.close(now));
            self.rig.wait(30);
            assert!(self.rig.engine().is_finished());
            is_crash = self.rig.engine().stats().unstored_messages > 0;
        }
        let stored =
            (0..USERS).map(|user| Scan::prefix(format!("u{user}@a.test"), "offline/message/"));
        let stored = stored.flat_map(|scan| self.disk.read(&scan).unwrap());
        let id = |it: Record| {
            str::from_utf8(it.value())
                .unwrap()
                .parse::<Element>()
                .unwrap()
                .attr("id")
                .map(str::to_owned)
        };
        let ids = Vec::from_iter(stored.map(id));
        assert_eq!(
            std::collections::BTreeSet::from_iter(&ids).len(),
            ids.len(),
            "stored twice"
        );

        (self.rig, self.is_stalled) = (start(&self.disk, self.window), false);
        let elapsed = now - self.rig.now();
        self.rig.advance(elapsed);
        for fate in &mut self.messages {
            let is_recent = now < fate.sent.max(self.ailing) + self.window;
            fate.may_be_lost |= is_crash && is_recent && !self.window.is_zero();
            // Its deletion may not have been written.
            fate.may_repeat |= !fate.seen_by.is_empty();
        }
        self.clients.fill_with(Client::default);
    }
}

/// Returns how many messages were delivered, and how many refused.
fn run(seed: u8, window: Duration) -> (usize, usize) {
    let disk = Arc::new(Disk::default());
    let rig = start(&disk, window);
    let mut world = World {
        ailing: rig.now(),
        rig,
        rng: Rng::from_seed([seed; 32]),
        disk,
        window,
        is_stalled: false,
        clients: Vec::from_iter((0..DEVICES + WRITERS).map(|_| Client::default())),
        messages: Vec::new(),
    };
    (0..400).for_each(|_| world.step());
    world.mend();
    for _ in 0..100 {
        for index in 0..world.clients.len() {
            world.clients[index].is_silent = false;
            match world.clients[index].link {
                Some(link) => world.rig.input(Input::Drained(link)),
                None => world.connect(index),
            }
            world.read(index);
        }
        world.rig.wait(1);
    }
    for (id, fate) in world.messages.iter().enumerate() {
        let (case, is_seen) = (
            format!("seed {seed}, {window:?}, message {id}: {fate:?}"),
            !fate.seen_by.is_empty(),
        );
        assert!(
            !(is_seen && fate.is_refused),
            "refused and delivered: {case}"
        );
        assert!(
            is_seen || fate.is_refused || !fate.is_acknowledged || fate.may_be_lost,
            "lost: {case}"
        );
        assert!(
            fate.seen_by.iter().all(|it| it % USERS == fate.user),
            "astray: {case}"
        );
        let devices = std::collections::BTreeSet::from_iter(&fate.seen_by);
        assert!(
            devices.len() == fate.seen_by.len() || fate.may_repeat,
            "repeated: {case}"
        );
    }
    let stats = world.rig.engine().stats();
    assert_eq!(
        (stats.queued_bytes, stats.unstored_messages),
        (0, 0),
        "seed {seed}"
    );
    let count = |test: fn(&&Fate) -> bool| world.messages.iter().filter(test).count();
    (
        count(|it| !it.seen_by.is_empty()),
        count(|it| it.is_refused),
    )
}

#[test]
fn the_promises_hold_whatever_devices_and_the_storage_do() {
    let seeds = std::env::var("TERCET_SEEDS").map_or(12, |it| it.parse().unwrap());
    for window in [Duration::from_secs(2), Duration::ZERO] {
        let runs = (0..seeds).map(|seed| run(seed, window));
        let (delivered, refused) = runs.fold((0, 0), |all, one| (all.0 + one.0, all.1 + one.1));
        assert!(
            delivered > 100 * usize::from(seeds) && refused > 0,
            "{delivered}, {refused}"
        );
    }
}
