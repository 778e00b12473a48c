//! The bytes of every kind of row, against their fixture.

use super::codec::Codec;
use super::content::{Content, Reply};
use super::coverage::{Coverage, Cursor, Gap};
use super::fact::{Fact, Kind, Progress, Protection, Removal, Writer};
use super::folded::Folded;
use super::rows::{Header, Record, Summary, Venue};
use super::time::{Clock, Time};
use crate::ext::notify::Level;
use crate::stanza::Address;

/// The fixture is never made again. It has a row a line, in hexadecimal.
#[test]
fn version_1_has_every_field_and_every_tag_in_its_place() {
    let lines = Vec::from_iter(include_str!("fixtures/rows-1.hex").lines());
    let samples = Vec::from_iter((0..16).flat_map(|round| Sample { round, count: 0 }.rows()));
    assert_eq!(lines.len(), samples.len());
    for (line, sample) in lines.into_iter().zip(samples) {
        let byte = |at| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
        let bytes = Vec::from_iter((0..line.len()).step_by(2).map(byte));
        assert!(Record::read(&mut &bytes[..]) == Some(sample), "{line}");
    }
}

/// Gives values by which, over all rounds, no two fields of a record can be mistaken for each other.
struct Sample {
    round: usize,
    count: i64,
}

impl Sample {
    fn rows(mut self) -> [Record; 3] {
        let header = Header {
            account: self.text(),
            counter: self.number(),
            coverage: self.coverage(),
        };
        let summary = self.summary();
        let entry = Folded {
            conversation: self.address(),
            head: self.fact(),
            amendments: Vec::from_iter(self.maybe(Self::fact)),
            is_crowded_out: self.flag(),
            words: self.maybe(Self::text),
        };
        [
            Record::Header(header.into()),
            Record::Summary(summary.into()),
            Record::Entry(entry.into()),
        ]
    }

    fn summary(&mut self) -> Summary {
        Summary {
            address: self.address(),
            venue: self.pick([Venue::Chat, Venue::Room, Venue::Channel]),
            is_public: self.flag(),
            is_bookmarked: self.flag(),
            room_name: self.maybe(Self::text),
            bookmark_name: self.maybe(Self::text),
            is_pinned: self.flag(),
            level: self.pick([
                None,
                Some(Level::Always),
                Some(Level::OnMention),
                Some(Level::Never),
            ]),
            encrypts: self.maybe(Self::flag),
            has_encrypted: self.flag(),
            last: self.maybe(Self::position),
            read: self.maybe(Self::position),
            displayed: self.maybe(Self::position),
            unread: self.number(),
            mentions: self.number(),
            oldest: -self.number(),
            newest: self.number() << 40,
            coverage: self.coverage(),
            queue: vec![self.text()],
            marked: self.maybe(Self::position),
            is_mark_unshared: self.flag(),
            is_pin_unshared: self.flag(),
            is_level_unshared: self.flag(),
        }
    }

    fn coverage(&mut self) -> Coverage {
        let cursor = |it: &mut Self| Cursor {
            id: it.maybe(Self::text),
            micros: it.number(),
            order: it.number(),
        };
        Coverage {
            is_started: self.flag(),
            head: self.maybe(cursor),
            undeciphered: self.maybe(Self::number),
            gaps: vec![Gap {
                serial: self.number() as u64,
                after: self.maybe(cursor),
                before: cursor(self),
            }],
            serial: self.number() as u64,
        }
    }

    fn fact(&mut self) -> Fact {
        use Clock::*;
        use Kind::*;

        let reply = |it: &mut Self| Reply {
            id: it.text(),
            is_to_own: it.maybe(Self::flag),
            quote: it.maybe(Self::text),
        };
        Fact {
            kind: self.pick([
                Text,
                Correction,
                Retraction,
                Moderation,
                Reactions,
                Receipt,
                Marker,
                Bounce,
                Read,
                Unreadable,
                Empty,
                Call,
                VideoCall,
                CallAnswer,
                CallRefusal,
                CallEnd,
            ]),
            target: self.maybe(Self::text),
            sender: self.address(),
            writer: Writer {
                is_own: self.flag(),
                account: self.maybe(Self::address),
                occupant_id: self.maybe(Self::text),
                stay: self.maybe(|it| it.number() as u64),
            },
            is_group_chat: self.flag(),
            id: self.maybe(Self::text),
            origin_id: self.maybe(Self::text),
            has_origin_id: self.flag(),
            stanza_ids: vec![self.text()],
            time: Time {
                micros: self.number(),
                order: self.number(),
                clock: self.pick([Queued, Sent, Received, Delay, Archive, Counted]),
            },
            protection: self.pick([
                Protection::Plain,
                Protection::Untrusted,
                Protection::BodyOnly,
                Protection::Trusted,
            ]),
            content: self.maybe(|it| Content {
                text: it.text(),
                offset: it.number() as u64,
                payloads: it.text(),
                reply: it.maybe(reply),
                mentions_us: it.flag(),
            }),
            uploads: vec![self.text()],
            emojis: vec![self.text()],
            removal: self.maybe(|it| Removal {
                is_moderation: it.flag(),
                moderator: it.maybe(Self::address),
                reason: it.maybe(Self::text),
            }),
            progress: self.pick([
                Progress::Accepted,
                Progress::Failed,
                Progress::Sending,
                Progress::Pending,
            ]),
            failure: self.maybe(Self::text),
            is_markable: self.flag(),
            is_read: self.flag(),
            was_held: self.flag(),
        }
    }

    fn number(&mut self) -> i64 {
        self.count += 1;
        self.count
    }

    fn flag(&mut self) -> bool {
        self.number() >> (self.round % 8) & 1 == 1
    }

    fn text(&mut self) -> String {
        self.number().to_string()
    }

    fn address(&mut self) -> Address {
        Address::new(&format!("a@b/{}", self.number())).unwrap()
    }

    fn position(&mut self) -> [i64; 3] {
        [(); 3].map(|()| self.number())
    }

    fn pick<T: Copy, const N: usize>(&self, all: [T; N]) -> T {
        all[self.round % N]
    }

    /// The last round has none.
    fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.round < 15).then(|| make(self))
    }
}
