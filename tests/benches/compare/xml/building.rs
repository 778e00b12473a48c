//! Building a chat message and writing it.

use std::hint::black_box;

use tercet::xml::minidom::rxml::NcName;
use tercet::xml::{Element, minidom};

use crate::measure::{Plan, race};
use crate::report::Report;

pub fn compare(plan: Plan, report: &mut Report) {
    let stanzas = plan.size(50_000);
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    with_tercet(&CHAT).write(&mut ours, "").unwrap();
    with_minidom(&CHAT).write_to(&mut theirs).unwrap();
    let parse = |bytes| {
        String::from_utf8(bytes)
            .unwrap()
            .parse::<Element>()
            .unwrap()
    };
    assert_eq!(parse(ours), parse(theirs), "the writers did unequal work");

    let repeat = |write: &dyn Fn(&mut Vec<u8>)| {
        let mut out = Vec::new();
        for _ in 0..stanzas {
            out.clear();
            write(black_box(&mut out));
        }
    };
    let times = race([
        &|| repeat(&|out| with_tercet(black_box(&CHAT)).write(out, "").unwrap()),
        &|| repeat(&|out| with_minidom(black_box(&CHAT)).write_to(out).unwrap()),
        &|| repeat(&|_| _ = black_box(with_tercet(black_box(&CHAT)))),
        &|| repeat(&|_| _ = black_box(with_minidom(black_box(&CHAT)))),
    ]);
    report.add("Build and write", "minidom", times[1] / times[0], Some(8.0));

    println!("\n| ns for a chat message | Tercet | minidom |\n| --- | --- | --- |");
    let times = times.map(|seconds| seconds * 1e9 / stanzas as f64);
    for (work, pair) in ["build and write", "build"].iter().zip(times.chunks(2)) {
        let (ours, theirs) = (pair[0], pair[1]);
        println!(
            "| {work} | {ours:.0} | {theirs:.0} ({:.2}) |",
            theirs / ours
        );
    }
}

fn with_tercet(chat: &Chat) -> Element {
    Element::new("message", CLIENT)
        .with_attr("to", chat.to)
        .with_attr("type", "chat")
        .with_attr("id", chat.id)
        .with_text_child("body", CLIENT, chat.body)
        .with_child(Element::new("active", CHAT_STATES))
        .with_child(Element::new("request", RECEIPTS))
        .with_child(Element::new("origin-id", IDS).with_attr("id", chat.id))
}

fn with_minidom(chat: &Chat) -> minidom::Element {
    let name = |name| NcName::try_from(name).unwrap();
    minidom::Element::builder("message", CLIENT)
        .attr(name("to"), chat.to)
        .attr(name("type"), "chat")
        .attr(name("id"), chat.id)
        .append(minidom::Element::builder("body", CLIENT).append(chat.body))
        .append(minidom::Element::bare("active", CHAT_STATES))
        .append(minidom::Element::bare("request", RECEIPTS))
        .append(minidom::Element::builder("origin-id", IDS).attr(name("id"), chat.id))
        .build()
}

struct Chat {
    to: &'static str,
    id: &'static str,
    body: &'static str,
}

const CHAT: Chat = Chat {
    to: "user1234@host34.example.net",
    id: "7c1f0e52-93ab-4d6e-8f20-5b7a1c9d3e44",
    body: "the R&D meeting moved to ten, it's fine, can you bring the größer one tomorrow 👍",
};
const CLIENT: &str = "jabber:client";
const CHAT_STATES: &str = "http://jabber.org/protocol/chatstates";
const RECEIPTS: &str = "urn:xmpp:receipts";
const IDS: &str = "urn:xmpp:sid:0";
