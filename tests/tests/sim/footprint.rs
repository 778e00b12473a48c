//! What a client engine with the default extensions allocates and keeps.

use allocation_counter::measure;
use tercet::client::{Client, Config};
use tercet::net::{Engine, Input};
use tercet::testing::{Script, address, environment};
use tercet::{Event, Message};
use tercet_tests::streams::{RECIPIENT, Stream};

const IDLE_BYTES: i64 = 8 << 10;

fn config() -> Config {
    Config::new(address(RECIPIENT), "secret")
}

/// The allocations and the messages of each read.
fn allocations<'a>(reads: impl Iterator<Item = &'a [u8]>) -> Vec<(u64, u64)> {
    let mut server = Script::online(config());
    let link = server.link().unwrap();
    server.with(|engine, now| {
        let take = |read| {
            let mut messages = 0;
            let heap = measure(|| {
                engine.handle_input(now, Input::Bytes(link, read));
                while let Some(event) = engine.poll_event() {
                    assert!(matches!(event, Event::Message(_)), "{event:?}");
                    messages += 1;
                }
                assert!(engine.poll_output().is_none());
            });
            (heap.count_total, messages)
        };
        reads.map(take).collect()
    })
}

/// The heap and the inline size of an engine that has logged in and been through `history`.
fn idle_bytes(history: impl FnOnce(&mut Script)) -> i64 {
    let mut server = Script::online(config());
    history(&mut server);
    server.events();
    server.take_all();
    // Dropping the engine alone frees what is its own, and nothing of the script's.
    let engine = server
        .with(|engine, now| std::mem::replace(engine, Client::new(config(), environment(now, 0))));
    size_of::<Client>() as i64 - measure(|| drop(engine)).bytes_current
}

#[test]
fn a_received_chat_message_takes_at_most_four_allocations() {
    let stanzas = Stream::chat(256 << 10).stanzas;
    let costs = allocations(stanzas.iter().map(String::as_bytes));
    // The first makes the queues.
    for (stanza, (allocations, messages)) in stanzas.iter().zip(costs).skip(1) {
        assert_eq!(messages, 1);
        assert!(allocations <= 4, "{allocations} allocations for {stanza}");
    }
}

#[test]
fn chat_messages_in_full_reads_take_at_most_four_allocations_each() {
    let stanzas = Stream::chat(256 << 10).stanzas;
    let costs = allocations(stanzas.concat().as_bytes().chunks(16 << 10));
    let (allocations, messages): (Vec<_>, Vec<_>) = costs.into_iter().unzip();
    let [allocations, messages] = [allocations, messages].map(|it| it.iter().sum::<u64>());
    assert_eq!(messages, stanzas.len() as u64);
    println!("{allocations} allocations for {messages} messages");
    assert!(allocations <= 4 * messages);
}

#[test]
fn an_idle_engine_keeps_at_most_8_kib() {
    let large = "x".repeat(200_000);
    let receive = |server: &mut Script, xml: &str| {
        for read in xml.as_bytes().chunks(16 << 10) {
            server.send_bytes(read);
        }
        assert!(matches!(server.event(), Event::Message(_)));
    };
    let sizes = [
        ("logging in", idle_bytes(|_| {})),
        (
            "a large stanza",
            idle_bytes(|it| receive(it, &format!("<message><body>{large}</body></message>"))),
        ),
        (
            "a large stanza that needs rxml",
            idle_bytes(|it| {
                receive(
                    it,
                    &format!("<message><a><![CDATA[{large}]]></a></message>"),
                )
            }),
        ),
        (
            "a burst",
            idle_bytes(|it| receive(it, &Stream::chat(64 << 10).stanzas.concat())),
        ),
        (
            "sending a large stanza",
            idle_bytes(|it| drop(it.submit(Message::chat(address("bo@example.org"), &large)))),
        ),
    ];
    println!("{sizes:?}");
    for (history, bytes) in sizes {
        assert!(bytes <= IDLE_BYTES, "{bytes} bytes after {history}");
    }
}
