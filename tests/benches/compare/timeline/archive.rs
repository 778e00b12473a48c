//! A client with a timeline, and a scripted server whose archive makes up its messages.

use std::fmt::Write as _;
use std::time::{Duration, SystemTime};

use cpu_time::ThreadTime;
use tercet::Rng;
use tercet::ext::date::Timestamp;
use tercet::ext::mam;
use tercet::testing::{Script, config};
use tercet::timeline::{CatchUp, Timeline};
use tercet_tests::streams::READ;

pub const PEERS: usize = 200;
const VOCABULARY: f64 = 50_000.0;

pub struct Archive {
    server: Script,
    /// The number of the next message.
    next: usize,
}

impl Archive {
    /// For a timeline that has the first `stored` messages.
    pub fn new(timeline: Timeline, stored: usize) -> Self {
        let config = config().with_timeline(timeline.with_max_catch_up(usize::MAX));
        let mut archive = Self {
            server: Script::online(config),
            next: stored,
        };
        // A new store takes only the newest page of an archive, so it begins with an empty one.
        archive.catch_up(0, 1);
        archive
    }

    /// Has the client fetch `count` new messages, and gives the CPU time that the client took.
    pub fn catch_up(&mut self, count: usize, page_size: usize) -> Duration {
        let (end, mut time) = (self.next + count, Duration::ZERO);
        let mut caught_up = self.server.start(CatchUp::account());
        loop {
            if let Some(result) = caught_up.try_take() {
                assert!(result.is_ok() && self.next == end, "{result:?}");
                return time;
            }
            let request = self.server.take();
            let Some(query) = request.child("query", mam::NS) else {
                self.server.refuse(&request, "item-not-found");
                continue;
            };
            let page = self.next..end.min(self.next + page_size);
            self.next = page.end;
            let id = query.attr("queryid").unwrap();
            let xml: String = page.map(|number| result(id, number)).collect();
            let fin = format!("<fin xmlns='{}' complete='{}'/>", mam::NS, self.next == end);

            let start = ThreadTime::now();
            (xml.as_bytes().chunks(READ)).for_each(|read| self.server.send_bytes(read));
            self.server.reply(&request, &fin);
            self.server.events();
            time += start.elapsed();
        }
    }
}

pub fn peer(number: usize) -> String {
    format!("contact{number}@example.net")
}

/// The word of this rank, from 1.
pub fn word(rank: usize) -> String {
    format!("w{rank}")
}

/// A message has 3 to 17 words, which are as frequent as Zipf's law says. A third are ours.
fn result(query: &str, number: usize) -> String {
    let mut seed = [0; 32];
    seed[..8].copy_from_slice(&(number as u64).to_le_bytes());
    let mut rng = Rng::from_seed(seed);
    let mut text = String::new();
    for _ in 0..3 + rng.below(15) {
        let rank = VOCABULARY.powf(rng.below(1 << 20) as f64 / f64::from(1 << 20));
        write!(text, "{} ", word(rank as usize)).unwrap();
    }
    if number < 100_000 && number.is_multiple_of(10_000) {
        text += "needle";
    }
    let (peer, own) = (peer(rng.below(PEERS as u64) as usize), "ada@example.org");
    let (from, to) = match rng.below(3) {
        0 => (own, &*peer),
        _ => (&*peer, own),
    };
    let stamp = Timestamp::from(SystemTime::UNIX_EPOCH + START + STEP * number as u32);
    let (id, archive_id) = (rng.token(), rng.token());
    format!(
        "<message to='{own}/desk'><result xmlns='urn:xmpp:mam:2' queryid='{query}' \
         id='{archive_id}'><forwarded xmlns='urn:xmpp:forward:0'>\
         <delay xmlns='urn:xmpp:delay' stamp='{stamp}'/>\
         <message xmlns='jabber:client' type='chat' from='{from}/phone' to='{to}' id='{id}'>\
         <body>{text}</body><origin-id xmlns='urn:xmpp:sid:0' id='{id}'/>\
         <markable xmlns='urn:xmpp:chat-markers:0'/></message></forwarded></result></message>"
    )
}

const START: Duration = Duration::from_secs(1_800_000_000);
const STEP: Duration = Duration::from_secs(30);
