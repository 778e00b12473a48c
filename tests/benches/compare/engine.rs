//! The client engine with no socket: beside xmpp-parsers, and with many requests open.

use std::hint::black_box;

use tercet::client::Config;
use tercet::ext::muc;
use tercet::ext::ping::Ping;
use tercet::net::{Engine, Input};
use tercet::testing::{Script, address};
use tercet::xml::Element;
use tercet::xml::minidom::rxml::error::EndOrError;
use tercet::xml::minidom::rxml::{self, Parse};
use tercet::{Entity, Event};
use tercet_tests::corpus;
use tercet_tests::streams::{HEADER, READ, RECIPIENT, Stream};
use tokio_xmpp::Stanza;
use xso::{FromEventsBuilder, FromXml};

use crate::measure::{Checksum, Plan, take_turns, thread_seconds};
use crate::report::Report;
use crate::{wire, xml};

const ROOM: &str = "room@conference.example.org";

/// Is shown each stanza's sender, recipient, id and body.
type Visit<'a> = &'a mut dyn FnMut([Option<&str>; 4]);

/// Reads stanzas, and returns how many and the CPU time. Timed rounds visit nothing.
type Reader = fn(&[u8], Option<Visit<'_>>) -> (usize, f64);

pub fn compare(plan: Plan, report: &mut Report) {
    println!("\n| ns for a stanza | Tercet's engine | rxml into xmpp-parsers |");
    println!("|{}", " --- |".repeat(3));
    let size = plan.size(4 << 20);
    let mut cases = vec![(Stream::chat(size), false), (Stream::presence(size), false)];
    cases.push((
        Stream {
            name: "presence in a joined room".into(),
            ..Stream::presence(size)
        },
        true,
    ));
    cases.push((room_talk(size), true));
    for server in ["prosody", "ejabberd"]
        .into_iter()
        .filter(|_| corpus::is_present())
    {
        // Only these can be compared with what the other reader makes of them.
        let mut stanzas = xml::stanzas_in(&corpus::capture(server));
        stanzas.retain(|it| is_plain_news(it));
        cases.push((Stream::drawn(server, size, &stanzas), false));
    }
    for (stream, is_in_room) in cases {
        let (bytes, stanzas) = (stream.stanzas.concat().into_bytes(), stream.stanzas.len());
        let mut readers: [Reader; 2] = [
            if is_in_room { tercet_in_room } else { tercet },
            xmpp_parsers,
        ];
        let [ours, theirs] = readers.map(|read| {
            let mut checksum = Checksum::default();
            read(&bytes, Some(&mut |parts| checksum.add(parts)));
            checksum
        });
        assert_eq!(ours, theirs, "the readers did unequal work");
        let times = take_turns(&mut readers, |read| {
            let (count, seconds) = read(&bytes, None);
            assert_eq!(count, stanzas);
            seconds * 1e9 / stanzas as f64
        });
        println!("| {} | {:.0} | {:.0} |", stream.name, times[0], times[1]);
        let work = format!("Client engine, {}", stream.name);
        report.add(&work, "xmpp-parsers", times[1] / times[0], Some(15.0));
    }
}

/// Whether the engine gives a stanza to the application as it is.
fn is_plain_news(stanza: &str) -> bool {
    !stanza.starts_with("<iq") && tercet(stanza.as_bytes(), None).0 == 1
}

/// The messages of `chat`, said by occupants.
fn room_talk(size: usize) -> Stream {
    let say = |(index, chat): (usize, Element)| {
        let chat = chat.with_attr("from", format!("{ROOM}/nick{}", index % 500));
        wire::spell(&chat.with_attr("type", "groupchat"))
    };
    Stream {
        name: "talk in a joined room".into(),
        stanzas: wire::chats(size / 512)
            .into_iter()
            .enumerate()
            .map(say)
            .collect(),
    }
}

fn tercet(bytes: &[u8], visit: Option<Visit<'_>>) -> (usize, f64) {
    read(online(), bytes, visit)
}

fn tercet_in_room(bytes: &[u8], visit: Option<Visit<'_>>) -> (usize, f64) {
    let mut server = online();
    let mut joining = server.start(muc::Join::new(address(ROOM).to_bare(), "me"));
    while let Some(query) = server.take_all().into_iter().rfind(|it| it.name() == "iq") {
        let (id, ns) = (
            query.attr("id").unwrap(),
            "http://jabber.org/protocol/disco#info",
        );
        server.send(&format!(
            "<iq type='result' from='{ROOM}' id='{id}'><query xmlns='{ns}'><feature var='{}'/></query></iq>",
            muc::NS
        ));
    }
    server.send(&format!(
        "<presence from='{ROOM}/me'><x xmlns='{}'><item affiliation='member' role='participant'/>\
         <status code='110'/></x></presence><message type='groupchat' from='{ROOM}'><subject/></message>",
        muc::NS_USER
    ));
    assert!(matches!(joining.try_take(), Some(Ok(_))));
    server.with(|engine, _| while engine.poll_event().is_some() {});
    read(server, bytes, visit)
}

fn read(mut server: Script, bytes: &[u8], mut visit: Option<Visit<'_>>) -> (usize, f64) {
    let (link, mut count) = (server.link().unwrap(), 0);
    let seconds = server.with(|engine, now| {
        thread_seconds(|| {
            for read in bytes.chunks(READ) {
                engine.handle_input(now, Input::Bytes(link, read));
                while let Some(event) = engine.poll_event() {
                    let (from, to, id, message) = match black_box(&event) {
                        Event::Message(it) => (it.sender(), it.recipient(), it.id(), Some(it)),
                        Event::Presence(it) => (it.sender(), it.recipient(), it.id(), None),
                        other => match other.get() {
                            Some(
                                muc::Event::Arrived(occupant)
                                | muc::Event::Changed { occupant, .. },
                            ) => {
                                let it = occupant.presence();
                                (it.sender(), it.recipient(), it.id(), None)
                            }
                            _ => continue,
                        },
                    };
                    count += 1;
                    let body = black_box(message.and_then(|it| it.body()));
                    if let Some(visit) = &mut visit {
                        let [from, to] = [from, to].map(|it| it.map(|it| it.as_str()));
                        visit([from, to, id, body]);
                    }
                }
                while black_box(engine.poll_output()).is_some() {}
                black_box(engine.poll_timeout());
            }
        })
    });
    (count, seconds)
}

/// rxml's events straight into the typed builder, as in tokio-xmpp.
fn xmpp_parsers(bytes: &[u8], mut visit: Option<Visit<'_>>) -> (usize, f64) {
    let (mut parser, context) = (rxml::Parser::new(), xso::Context::empty());
    let mut header = HEADER.as_bytes();
    while parser.parse(&mut header, false).is_ok() {}
    let (mut builder, mut count) = (None::<<Stanza as FromXml>::Builder>, 0);
    let seconds = thread_seconds(|| {
        for mut read in bytes.chunks(READ) {
            loop {
                let event = match parser.parse(&mut read, false) {
                    Err(EndOrError::NeedMoreData) => break,
                    event => event.unwrap().unwrap(),
                };
                match (&mut builder, event) {
                    (None, rxml::Event::StartElement(_, name, attributes)) => {
                        builder = Some(Stanza::from_events(name, attributes, &context).unwrap());
                    }
                    (None, other) => panic!("unexpected {other:?}"),
                    (Some(open), event) => {
                        if let Some(stanza) = open.feed(event, &context).unwrap() {
                            (builder, count) = (None, count + 1);
                            if let (stanza, Some(visit)) = (black_box(&stanza), &mut visit) {
                                visit(parts(stanza));
                            }
                        }
                    }
                }
            }
        }
    });
    (count, seconds)
}

fn parts(stanza: &Stanza) -> [Option<&str>; 4] {
    let (from, to, id, body) = match stanza {
        Stanza::Message(it) => {
            let id = it.id.as_ref().map(|id| &id.0);
            (&it.from, &it.to, id, it.bodies.values().next())
        }
        Stanza::Presence(it) => (&it.from, &it.to, it.id.as_ref(), None),
        Stanza::Iq(it) => panic!("unexpected {it:?}"),
    };
    let [from, to] = [from, to].map(|it| it.as_ref().map(|it| it.as_str()));
    [from, to, id.map(String::as_str), body.map(String::as_str)]
}

/// Starts all the requests, and only then answers them, newest first.
pub fn grow_requests(plan: Plan) {
    let mut counts = [plan.size(1_000), plan.size(10_000)];
    let times = take_turns(&mut counts, |&mut count| {
        let (mut server, mut tickets) = (online(), Vec::new());
        let link = server.link().unwrap();
        server.take_all();
        let asking = server.with(|engine, now| {
            thread_seconds(|| {
                for _ in 0..count {
                    tickets.push(engine.start(now, Ping::new(address("bo@example.org/desk"))));
                    black_box(engine.poll_timeout());
                }
            })
        });
        let answer = |id| format!("<iq type='result' from='bo@example.org/desk' id='{id}'/>");
        let requests = server.take_all();
        let ids = requests.iter().rev().filter_map(|it| it.attr("id"));
        let answers: Vec<_> = ids.map(answer).collect();
        let answering = server.with(|engine, now| {
            thread_seconds(|| {
                for answer in &answers {
                    engine.handle_input(now, Input::Bytes(link, answer.as_bytes()));
                    while black_box(engine.poll_output()).is_some() {}
                    black_box(engine.poll_timeout());
                }
            })
        });
        assert!(
            tickets
                .iter_mut()
                .all(|it| matches!(it.try_take(), Some(Ok(_))))
        );
        (asking + answering) * 1e6 / count as f64
    });
    println!("\n| Pending requests | µs to ask and take the answer |\n| --- | --- |");
    for (count, time) in counts.iter().zip(times) {
        println!("| {count} | {time:.2} |");
    }
}

fn online() -> Script {
    Script::online(Config::new(address(RECIPIENT), "secret"))
}
