//! Headers, restarts, and what stands between the stanzas.

use super::*;

#[test]
fn a_read_may_end_inside_any_character_reference_or_tag() {
    let expected = Element::new("message", CLIENT)
        .with_attr("from", "kit@example.org/desk")
        .with_attr("id", "a&b")
        .with_attr("xml:lang", "en")
        .with_text_child("body", CLIENT, "größer <3 你好 👍 👍")
        .with_child(Element::new("active", "urn:states"));
    assert_eq!(parsed(CHAT), expected);
}

#[test]
fn plain_stanzas_take_the_fast_path_however_they_are_split() {
    let plain = [
        CHAT,
        "<a\n b=\"'>\"\tc='\u{fffd}' >\n\t]>\u{f8ff}<b xmlns=''/></a>",
        "<p:a p:b='' xmlns:p='urn:p'><q:c xmlns:q='urn:q' xmlns:p='urn:r' p:d=''/></p:a>",
    ];
    let other = ["<xml:a/>", "<a><![CDATA[x]]></a>", "<é/>", "<a>\r</a>"];
    let input = plain.concat() + &other.concat();
    for step in [1, 7, input.len()] {
        let mut parser = headless();
        assert_eq!(read(&mut parser, input.as_bytes().chunks(step)).error, None);
        let statistics = parser.statistics();
        assert_eq!((statistics.fast(), statistics.elements()), (3, 7));
    }
    let mut parser = headless().without_fast_path();
    read(&mut parser, [CHAT.as_bytes()]);
    assert_eq!(parser.statistics().fast(), 0);
}

#[test]
fn a_stream_is_a_header_elements_and_an_end() {
    let input = format!("{HEADER}<stream:features><a/></stream:features> <b/></stream:stream>");
    let outcome = read_every_way(stream, input);
    let [
        Item::Header(header),
        Item::Element(features),
        Item::Element(b),
        Item::End,
    ] = &outcome.items[..]
    else {
        panic!("{outcome:?}");
    };
    assert!(header.element().is("stream", crate::xml::NS_STREAMS));
    assert_eq!(header.element().attr("version"), Some("1.0"));
    assert_eq!(header.content_ns(), CLIENT);
    assert!(features.is("features", crate::xml::NS_STREAMS));
    assert!(features.child("a", CLIENT).is_some() && b.is("b", CLIENT));
    assert_eq!(outcome.error, None);
}

#[test]
fn a_stream_ends_only_with_its_own_tag_and_nothing_follows() {
    for rest in ["</stream>", "</stream:stream><a/>", "</stream:stream>x"] {
        let outcome = read_every_way(stream, format!("{HEADER}{rest}"));
        assert_eq!(outcome.kind(), Some(ErrorKind::NotWellFormed), "{rest}");
    }
    let empty = read_every_way(stream, "<stream/>");
    assert!(matches!(empty.items[..], [Item::Header(_), Item::End]));
}

#[test]
fn bytes_behind_an_element_stay_unread() {
    for cut in 0..10 {
        let mut parser = headless();
        let (mut first, mut second) = b"<proceed/>\x16\x03\x01".split_at(cut);
        assert_eq!(parser.parse(&mut first), Ok(None));
        assert!(parser.parse(&mut second).unwrap().is_some());
        assert_eq!(second, b"\x16\x03\x01");
    }
}

#[test]
fn a_restart_allows_white_space_and_forgets_the_old_prefixes() {
    let mut parser = stream();
    read(&mut parser, [&b"<s xmlns:p='urn:p'><p:a/>"[..]]);
    parser.restart();
    let again = format!("\n<?xml version='1.0'?>{HEADER}<p:a/>");
    let outcome = read(&mut parser, [again.as_bytes()]);
    assert!(matches!(outcome.items[..], [Item::Header(_)]));
    assert_eq!(outcome.kind(), Some(ErrorKind::BadNamespacePrefix));
}

#[test]
fn a_capture_may_restart_and_needs_no_header() {
    let capture = || Parser::for_capture(Limits::default(), CLIENT);
    let input =
        format!("<stream:features/>{HEADER}<a/><?xml version='1.0'?>{HEADER}</stream:stream><b/>");
    let outcome = read_every_way(capture, input);
    assert_eq!((outcome.kind(), outcome.items.len()), (None, 6));
}

#[test]
fn plain_text_is_skipped_only_in_an_open_stream() {
    let outcome = read_every_way(stream, format!("{HEADER}<a/>> x\n<b/>"));
    assert_eq!((outcome.kind(), outcome.items.len()), (None, 3));
    for text in ["&x;", "]]>", "\0", "é"] {
        let outcome = read_every_way(stream, format!("{HEADER}{text}"));
        assert_eq!(outcome.kind(), Some(ErrorKind::StrayText), "{text}");
    }
    assert_eq!(
        read_every_way(stream, "HTTP/1.1").kind(),
        Some(ErrorKind::StrayText)
    );
    assert_refused(ErrorKind::StrayText, &["x<a/>"]);
}

#[test]
fn a_nested_stanza_is_only_payload() {
    let outer = parsed("<message><f xmlns='urn:f'><message xmlns='jabber:client'/></f></message>");
    let wrapper = outer.child("f", "urn:f").unwrap();
    assert!(wrapper.child("message", CLIENT).is_some());
}

#[test]
fn a_string_must_hold_exactly_one_element() {
    assert_eq!(" <a/>\n".parse(), Ok(Element::new("a", "")));
    for text in ["", "<a>", "<a/><b/>", "<a/>x", "<a/><"] {
        assert!(text.parse::<Element>().is_err(), "{text}");
    }
}
