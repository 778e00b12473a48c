use allocation_counter::measure;

use super::*;

#[test]
fn a_stanza_takes_two_allocations() {
    let mut parser = headless();
    let mut parse = || assert!(parser.parse(&mut CHAT.as_bytes()).unwrap().is_some());
    parse();
    assert_eq!(measure(parse).count_total, 2);
}

#[test]
fn an_idle_parser_is_small_also_after_a_large_stanza() {
    let deep = format!("{}{}", "<a>&lt;".repeat(200), "</a>".repeat(200));
    let unusual = format!("<é b='{}'/>", "x".repeat(50_000));
    let prefixed = "<p:a xmlns:p='urn:p' p:b=''/>";
    for stanza in [CHAT, &roster(500), &deep, &unusual, prefixed] {
        let input = [HEADER, stanza, CHAT].concat();
        let mut parser = stream();
        let heap = measure(|| {
            assert_eq!(
                read(&mut parser, input.as_bytes().chunks(1000)).items.len(),
                3
            );
        });
        assert!(heap.bytes_current < 2048, "{heap:?}");
    }
    assert!(size_of::<Parser>() <= 512);
}

#[test]
fn white_space_between_stanzas_is_not_kept_or_counted() {
    let mut parser = Parser::new(Limits::before_login());
    parser.parse(&mut HEADER.as_bytes()).unwrap();
    let keepalives = b" \r\n\t".repeat(256);
    let heap = measure(|| {
        for _ in 0..100 {
            assert_eq!(parser.parse(&mut &keepalives[..]), Ok(None));
        }
    });
    assert_eq!(heap.count_total, 0);
    assert!(parser.is_idle());
    only_element(read(&mut parser, [CHAT.as_bytes()]));
}

#[test]
fn an_element_that_is_changed_again_and_again_does_not_grow() {
    let mut element = parsed(CHAT);
    for round in 0..2000 {
        element.set_attr("to", format!("contact{round}@example.org"));
        element.move_namespace(CLIENT, "jabber:server");
        element.move_namespace("jabber:server", CLIENT);
    }
    assert!(element.heap_size() < 4096);
    assert_eq!(
        element,
        parsed(CHAT).with_attr("to", "contact1999@example.org")
    );
}
