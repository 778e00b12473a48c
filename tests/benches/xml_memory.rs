//! One parser's heap over a 1 GB stream:
//! `cargo bench -p tercet-tests --features bench --bench xml_memory`.
//!
//! This is a program of its own because counting would slow the allocator for the timed peers.

use tercet::xml::{Limits, Parser};
use tercet_tests::streams::{HEADER, READ, Stream};

fn main() {
    let mut lap = String::new();
    for stream in [Stream::chat, Stream::presence, Stream::bulk] {
        lap += &stream(3_400_000).stanzas.concat();
    }
    // Something for rxml, and keep-alive white space.
    lap += &"<message xmlns:x='urn:x'><x:y><![CDATA[z]]></x:y></message>\n ".repeat(2000);

    println!("| MB read | stanzas | allocations a stanza | peak heap | idle heap |");
    println!("|{}", " --- |".repeat(5));
    let [short, long] = [1, 100].map(|laps| {
        let mut parser = Parser::new(Limits::default());
        let heap = allocation_counter::measure(|| {
            parser.parse(&mut HEADER.as_bytes()).unwrap();
            for mut read in (0..laps).flat_map(|_| lap.as_bytes().chunks(READ)) {
                while parser.parse(&mut read).unwrap().is_some() {}
            }
        });
        let stanzas = parser.statistics().elements();
        println!(
            "| {} | {stanzas} | {:.2} | {} | {} |",
            laps * lap.len() / 1_000_000,
            heap.count_total as f64 / stanzas as f64,
            heap.bytes_max,
            heap.bytes_current,
        );
        (heap.bytes_max, heap.bytes_current)
    });
    assert_eq!(short, long, "memory grew with the length of the stream");
}
