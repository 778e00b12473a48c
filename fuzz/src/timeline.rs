//! Two devices learn of the same messages. One reads them in the archives. The other first gets any
//! of them live, in any order, with repeats and restarts. Both must then show the same, which a
//! reader of the store shows too, and nobody's entry has words that somebody else wrote.
//!
//! | A line | Is |
//! | --- | --- |
//! | `WHO ID <child/>...` | the next message: from `bo`, from us (`ada`), or from that occupant |
//! | `live NUMBER...` | those messages come live |
//! | `shuffle SEED` | all of them do |
//! | `restart`, `catch-up` | the second device does that |

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, SystemTime};

use tercet::client::Config;
use tercet::dispatch::Operation;
use tercet::ext::{carbons::Carbon, disco, ids::StanzaId, mam, muc, occupant_id, paging};
use tercet::stanza::MessageKind;
use tercet::testing::{Script, address, bare};
use tercet::timeline::{CatchUp, Entry, List, Load, MemoryStore, Reader, Search, Timeline};
use tercet::xml::Element;
use tercet::{Entity, Iq, Message, Rng, Stanza};

use super::steps::written;
use super::words::{START, Words, lines};

const OWN: &str = "ada@a.test";
const BO: &str = "bo@a.test";
const ROOM: &str = "tea@rooms.a.test";
/// Below each of the timeline's bounds, past which what came first is what is kept.
const MOST: usize = 16;

struct Device<'a> {
    script: Script,
    store: MemoryStore,
    archived: &'a [Message],
}

pub fn check(data: &[u8]) {
    let lines = Vec::from_iter(lines(data).map(Words::new));
    let all = Vec::from_iter(lines.iter().cloned().filter_map(message).take(MOST));
    if erases_in_doubt(&all) {
        return;
    }
    let mut calm = Device::new(MemoryStore::new(), &all);
    let mut busy = Device::new(MemoryStore::new(), &all);
    for mut words in lines {
        match words.text().as_deref() {
            Some("live") => words
                .all()
                .into_iter()
                .flatten()
                .for_each(|it| busy.hear(it)),
            Some("shuffle") => {
                let mut rng = Rng::from_seed([words.count() as u8; 32]);
                let mut order = Vec::from_iter(0..all.len());
                order.sort_by_cached_key(|_| rng.below(1000));
                order.into_iter().for_each(|it| busy.hear(it));
            }
            Some("restart") => busy = Device::new(busy.store, &all),
            Some("catch-up") => busy.catch_up(),
            _ => {}
        }
    }
    calm.catch_up();
    busy.catch_up();
    for conversation in [BO, ROOM] {
        let (expected, found) = (calm.shown(conversation), busy.shown(conversation));
        super::trace(format_args!("{expected:#?}"));
        let only = |one: &[String], two: &[String]| {
            Vec::from_iter(one.iter().filter(|it| !two.contains(it)).cloned()).join("\n")
        };
        let (lost, new) = (only(&expected, &found), only(&found, &expected));
        assert!(
            expected == found,
            "the archive gives\n{lost}\nand not\n{new}"
        );
    }
}

fn message(mut words: Words) -> Option<Message> {
    let (who, id) = (words.text()?, words.text()?);
    let (kind, from, to) = match who.as_str() {
        "bo" => (MessageKind::Chat, format!("{BO}/desk"), OWN),
        "ada" => (MessageKind::Chat, format!("{OWN}/phone"), BO),
        nickname => (MessageKind::GroupChat, format!("{ROOM}/{nickname}"), OWN),
    };
    // The room itself has no nickname.
    let from = from
        .trim_end_matches("/room")
        .parse::<tercet::Address>()
        .ok()?;
    let mut message = Message::new(kind)
        .with_sender(&from)
        .with_recipient(bare(to));
    let children = Some(words.elements()).filter(|it| !it.is_empty())?;
    // What a server adds, it first takes away.
    let is_servers = |it: &Element| ["stanza-id", "occupant-id", "delay"].contains(&it.name());
    (children.into_iter().filter(|it| !is_servers(it))).for_each(|it| message.push_child(it));
    if kind == MessageKind::GroupChat && !from.is_bare() {
        message.push_child(occupant_id::OccupantId::new(from.resource()?));
    }
    let message = message.with_id(id);
    message
        .element()
        .write(&mut Vec::new(), "")
        .ok()
        .map(|()| message)
}

/// A retraction or a moderation erases a text for good. So if the text's writer uses an id twice, or
/// amends a message that is yet to be written, what is erased depends on what has come by then.
fn erases_in_doubt(all: &[Message]) -> bool {
    let named = |message: &Message, names: &[&str]| {
        let children = message
            .element()
            .children()
            .filter(|it| names.contains(&it.name()));
        Vec::from_iter(children.filter_map(|it| it.attr("id")).map(String::from))
    };
    let is_in_doubt = |writer| {
        let mut used = Vec::new();
        all.iter()
            .filter(|it| it.sender() == writer)
            .any(|message| {
                let mut ids = named(message, &["origin-id"]);
                ids.extend(message.id().map(String::from));
                let is_used = ids.iter().any(|it| used.contains(it));
                used.extend(
                    ids.into_iter()
                        .chain(named(message, &["retract", "replace"])),
                );
                is_used
            })
    };
    let mut retractions = all.iter().filter(|it| !named(it, &["retract"]).is_empty());
    retractions.any(|retraction| match retraction.sender() {
        Some(room) if room.is_bare() => {
            let mut said = all.iter().filter(|it| archive_of(it) == ROOM);
            said.any(|it| is_in_doubt(it.sender()))
        }
        writer => is_in_doubt(writer),
    })
}

fn archive_of(message: &Message) -> &'static str {
    match message.kind() {
        MessageKind::GroupChat => ROOM,
        _ => OWN,
    }
}

impl<'a> Device<'a> {
    fn new(store: MemoryStore, archived: &'a [Message]) -> Self {
        let config = Config::new(address(&format!("{OWN}/desk")), "secret");
        let script = Script::online(config.with_timeline(Timeline::passive(store.clone())));
        let mut device = Self {
            script,
            store,
            archived,
        };
        device.run(muc::Join::new(bare(ROOM), "me"));
        device
    }

    fn hear(&mut self, number: usize) {
        let Some(message) = self.archived.get(number) else {
            return;
        };
        let id = StanzaId::new(format!("s{number}"), bare(archive_of(message)));
        let mut message = message.clone().with_child(id);
        if message.sender().unwrap().bare_str() == OWN {
            let outer = Message::new(MessageKind::Chat).with_sender(bare(OWN));
            message = outer.with_child(Carbon::sent(message));
        }
        self.send(message);
        self.script.advance(Duration::from_secs(1));
        self.serve();
    }

    fn catch_up(&mut self) {
        self.run(CatchUp::account());
        self.run(CatchUp::room(bare(ROOM)));
    }

    fn shown(&mut self, conversation: &str) -> Vec<String> {
        let load = Load::last(bare(conversation)).with_archive(false);
        let entries = self.run(load.clone()).into_entries();
        let listed = self.run(List::only(bare(conversation)));
        let reader = Reader::new(bare(OWN), self.store.clone());
        assert_eq!(ready(reader.load(load)).unwrap().entries(), entries);
        assert_eq!(
            ready(reader.list(List::only(bare(conversation)))).unwrap(),
            listed
        );
        for entry in &entries {
            self.assert_authored(entry);
        }
        let search = Search::new("tea").with_conversation(bare(conversation));
        let found = ready(reader.search(search)).unwrap();
        assert!(found.iter().all(|it| entries.contains(it)), "{found:#?}");
        let counts = listed.iter().map(|it| (it.unread(), it.mentions()));
        let counts = counts.filter(|it| *it != (0, 0));
        let summary = format!("{} found, {:?}", found.len(), Vec::from_iter(counts));
        entries.iter().map(describe).chain([summary]).collect()
    }

    /// Fallbacks are cut out of a text, so what is left need not be in one piece.
    fn assert_authored(&self, entry: &Entry) {
        let is_in = |(_, body): (_, &str)| {
            let (mut letters, shown) = (body.chars(), entry.text().unwrap_or_default());
            shown.chars().all(|it| letters.any(|letter| letter == it))
        };
        let own = self.archived.iter().filter(|it| match it.kind() {
            MessageKind::GroupChat => it.sender() == Some(entry.sender()),
            _ => it.sender().unwrap().bare_str() == entry.sender().bare_str(),
        });
        let is_empty = entry.text().is_none_or(str::is_empty);
        assert!(
            is_empty || own.flat_map(Message::bodies).any(is_in),
            "{entry:#?}"
        );
    }

    fn run<O: Operation<Error: std::fmt::Debug>>(&mut self, operation: O) -> O::Output {
        let mut ticket = self.script.start(operation);
        for _ in 0..100 {
            self.serve();
            match ticket.try_take() {
                Some(result) => return result.unwrap(),
                None => self.script.advance(Duration::from_millis(100)),
            }
        }
        panic!("an operation does not end");
    }

    fn send(&mut self, stanza: impl Into<Stanza>) {
        let stanza: Stanza = stanza.into();
        self.script.send_bytes(&written(stanza.element()));
    }

    fn serve(&mut self) {
        while (self.script.events(), self.script.peek()).1.is_some() {
            match self.script.take().try_into() {
                Ok(Stanza::Iq(request)) if request.is_request() => self.answer(&request),
                Ok(Stanza::Presence(_)) => self.script.send(&format!(
                    "<presence from='{ROOM}/me'><x xmlns='{}'><item affiliation='member' role='participant'/>\
                     <status code='110'/></x><occupant-id xmlns='{}' id='me'/></presence>\
                     <message type='groupchat' from='{ROOM}'><subject/></message>",
                    muc::NS_USER,
                    occupant_id::NS
                )),
                _ => {}
            }
        }
        assert_eq!(self.script.engine().status(), tercet::Status::Online);
    }

    /// An archive gives all that it has, whatever was asked.
    fn answer(&mut self, request: &Iq) {
        let Ok(Some(query)) = request.get::<mam::Query>() else {
            let features = [mam::NS, muc::NS, occupant_id::NS, tercet::ext::ids::NS];
            let info = disco::Info::new().with_identity(disco::Identity::new("conference", "text"));
            return self.send(request.result().with_child(info.with_features(features)));
        };
        let archive = request.recipient().map_or(OWN, |it| it.as_str());
        let mut ids = Vec::new();
        for (number, message) in self.archived.iter().enumerate() {
            if archive_of(message) == archive {
                let time = SystemTime::UNIX_EPOCH + Duration::from_secs(START - 60 + number as u64);
                let entry = mam::Archived::new(format!("s{number}"), time, Some(message.clone()));
                ids.push(entry.id().to_owned());
                let outer = Message::new(MessageKind::Normal).with_sender(bare(archive));
                self.send(outer.with_child(entry.with_query_id(query.id().unwrap())));
            }
        }
        let summary = match (ids.first(), ids.last()) {
            (Some(first), Some(last)) => paging::Summary::new().with_ends(first, last),
            _ => paging::Summary::new(),
        };
        self.send(request.result().with_child(mam::Fin::new(summary, true)));
    }
}

/// All of an entry but the ids that a store gives.
fn describe(entry: &Entry) -> String {
    let who = (
        entry.sender().as_str(),
        entry.message_id(),
        entry.stanza_id(),
    );
    let what = (
        entry.kind(),
        entry.text(),
        entry.is_edited(),
        entry.reactions(),
    );
    let reply = entry.reply().map(|it| (it.original().is_some(), it.text()));
    let state = (
        entry.state(),
        entry.is_unread(),
        entry.mentions_us(),
        entry.time(),
    );
    format!("{who:?} {what:?} {reply:?} {state:?}")
}

/// A store in memory answers at once.
fn ready<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the reader waits"),
    }
}
