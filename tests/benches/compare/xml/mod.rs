//! Parsing and writing, beside rxml, minidom and quick-xml.
//!
//! Where the corpus is present, the XEPs' examples and two servers' captures are measured as well.

mod building;
mod command;
mod readers;

use std::hint::black_box;

use tercet::xml::{Item, Limits, Parser};
use tercet_tests::corpus;
use tercet_tests::streams::{HEADER, READ, Stream};

use self::readers::Tally;
use crate::measure::{Plan, race};
use crate::report::Report;

/// Measures the usual streams, and those in the files `saved`.
pub fn compare(plan: Plan, saved: &[String], report: &mut Report) {
    let size = plan.size(8 << 20);
    let mut streams = vec![
        Stream::chat(size),
        Stream::presence(size),
        Stream::bulk(size),
    ];
    if corpus::is_present() {
        let examples = corpus::examples().iter().map(|example| example.xml.clone());
        streams.push(Stream::drawn("xeps", size, &examples.collect::<Vec<_>>()));
        for server in ["prosody", "ejabberd"] {
            let stanzas = stanzas_in(&corpus::capture(server));
            streams.push(Stream::drawn(server, size, &stanzas));
        }
    } else {
        println!("The corpus is missing: leaving out xeps and the captures\n");
    }
    for name in saved {
        let saved = std::fs::read(name).unwrap_or_else(|error| panic!("{name}: {error}"));
        let (name, stanzas) = (name.clone(), stanzas_in(&saved));
        streams.push(Stream { name, stanzas });
    }

    println!("\nXML, in MB/s (Tercet's ratio)\n");
    println!(
        "| stream | stanzas | fast path | Tercet | rxml into minidom | quick-xml, no tree \
         | UTF-8 and memchr3 | a stanza a read | a byte a read |"
    );
    println!("|{}", " --- |".repeat(9));
    for stream in &streams {
        compare_parsers(stream, report);
    }
    command::compare(plan, report);
    building::compare(plan, report);
}

fn compare_parsers(stream: &Stream, report: &mut Report) {
    let bytes = stream.to_bytes();
    let reads = || bytes.chunks(READ);
    let by_stanza = || {
        let stanzas = stream.stanzas.iter().map(String::as_bytes);
        [HEADER.as_bytes()].into_iter().chain(stanzas)
    };

    let mut tallies = [Tally::thorough(); 5];
    let statistics = readers::tercet(reads(), &mut tallies[0]);
    readers::minidom(reads(), &mut tallies[1]);
    readers::quick_xml(&bytes, &mut tallies[2]);
    readers::tercet(by_stanza(), &mut tallies[3]);
    readers::tercet(bytes.chunks(1), &mut tallies[4]);
    assert_eq!(tallies, [tallies[0]; 5], "the readers did unequal work");
    assert_eq!(tallies[0].stanzas, stream.stanzas.len());

    let counted = |read: &dyn Fn(&mut Tally)| {
        let mut tally = Tally::default();
        read(&mut tally);
        assert_eq!(tally.stanzas, stream.stanzas.len());
    };
    let times = race([
        &|| counted(&|tally| _ = readers::tercet(reads(), tally)),
        &|| counted(&|tally| readers::minidom(reads(), tally)),
        &|| counted(&|tally| readers::quick_xml(&bytes, tally)),
        &|| _ = black_box(readers::floor(black_box(&bytes))),
        &|| counted(&|tally| _ = readers::tercet(by_stanza(), tally)),
        &|| counted(&|tally| _ = readers::tercet(bytes.chunks(1), tally)),
    ]);

    let speed = |index: usize| bytes.len() as f64 / 1e6 / times[index];
    let peer = |index: usize| format!("{:.0} ({:.2})", speed(index), speed(0) / speed(index));
    println!(
        "| {} | {} | {:.1}% | {:.0} | {} | {} | {} | {:.0} | {:.0} |",
        stream.name,
        stream.stanzas.len(),
        100.0 * statistics.fast() as f64 / statistics.elements() as f64,
        speed(0),
        peer(1),
        peer(2),
        peer(3),
        speed(4),
        speed(5),
    );
    let targets = match stream.name.as_str() {
        "chat" => [Some(22.0), Some(1.5), Some(0.5)],
        "presence" => [Some(26.0), Some(1.5), Some(0.5)],
        "bulk" => [Some(15.0), Some(1.6), None],
        "xeps" => [Some(10.0), Some(1.5), None],
        "prosody" | "ejabberd" => [None, None, Some(0.5)],
        _ => [None; 3],
    };
    let peers = ["rxml into minidom", "quick-xml, no tree", "the scan limit"];
    for (index, peer) in peers.iter().enumerate() {
        if targets[index].is_some() {
            let work = format!("Parse {}", stream.name);
            report.add(&work, peer, times[index + 1] / times[0], targets[index]);
        }
    }
}

/// The stanzas in a capture, spelled as the server spelled them.
pub fn stanzas_in(capture: &[u8]) -> Vec<String> {
    let mut parser = Parser::for_capture(Limits::default(), "jabber:client");
    let (mut rest, mut stanzas) = (capture, Vec::new());
    loop {
        let before = rest;
        match parser.parse(&mut rest).expect("the capture is well-formed") {
            Some(Item::Element(element)) if element.ns() == "jabber:client" => {
                let spelled = &before[..before.len() - rest.len()];
                stanzas.push(String::from_utf8_lossy(spelled).trim().to_owned());
            }
            Some(_) => {}
            None => return stanzas,
        }
    }
}
