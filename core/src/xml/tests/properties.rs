//! Seeded, so that every run tries the same cases. `PROPTEST_CASES` asks for more of them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;
use crate::xml::vectors::Width;
use crate::xml::write::{plain, write_fully};
use crate::xml::{NS_XML, NS_XMLNS, minidom};

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(6120),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_split_gives_the_same_result(bytes in damaged(0..2), cuts in vec(any::<Index>(), 0..8)) {
        let whole = read(&mut headless(), [&bytes[..]]);
        for width in WIDTHS {
            prop_assert_eq!(&read(&mut width(headless()), split(&bytes, &cuts)), &whole);
            prop_assert_eq!(&read(&mut width(headless()), bytes.chunks(1)), &whole);
        }
    }

    #[test]
    fn the_fast_path_takes_plain_input_and_agrees_with_rxml(
        xml in prop_oneof![spelled(PLAIN), spelled(USUAL)],
    ) {
        let slow = only_element(read(&mut headless().without_fast_path(), [xml.as_bytes()]));
        for width in WIDTHS {
            let mut parser = width(headless());
            prop_assert_eq!(&only_element(read(&mut parser, [xml.as_bytes()])), &slow);
            prop_assert_eq!(parser.statistics().fast(), 1);
        }

        let theirs = minidom::Element::from_reader_with_prefixes(xml.as_bytes(), CLIENT.to_owned());
        prop_assert_eq!(slow, Element::from(theirs.unwrap()));
    }

    #[test]
    fn the_fast_path_agrees_with_rxml_on_prefixes(xml in spelled(PREFIXED)) {
        let xml = format!("<r xmlns:p='urn:p' xmlns:q='urn:p'>{xml}</r>");
        let slow = read(&mut headless().without_fast_path(), [xml.as_bytes()]);
        for width in WIDTHS {
            prop_assert_eq!(&read(&mut width(headless()), [xml.as_bytes()]), &slow);
            prop_assert_eq!(&read(&mut width(headless()), xml.as_bytes().chunks(1)), &slow);
        }
    }

    #[test]
    fn the_fast_path_agrees_with_rxml_on_damaged_input(bytes in damaged(1..4)) {
        let slow = read(&mut headless().without_fast_path(), [&bytes[..]]);
        for width in WIDTHS {
            prop_assert_eq!(&read(&mut width(headless()), [&bytes[..]]), &slow);
        }
    }

    #[test]
    fn the_fast_path_agrees_with_rxml_on_limits(
        xml in prop_oneof![spelled(PLAIN), spelled(USUAL), spelled(PREFIXED)],
        (bytes, depth, nodes, attributes) in (1..600usize, 1..6usize, 1..30usize, 1..6usize),
    ) {
        let limits = Limits::default().with_bytes(bytes).with_depth(depth);
        let limits = limits.with_nodes(nodes).with_attributes(attributes);
        let parser = || Parser::headless(limits, CLIENT);
        let slow = read(&mut parser().without_fast_path(), [xml.as_bytes()]);
        for width in WIDTHS {
            prop_assert_eq!(&read(&mut width(parser()), [xml.as_bytes()]), &slow);
        }
    }

    #[test]
    fn the_shortcut_writes_what_the_full_writer_does(
        xml in prop_oneof![spelled(PLAIN), spelled(USUAL), spelled(UNUSUAL)],
        (name, attribute, ns, text) in (select(RISKY), select(RISKY), select(RISKY), select(RISKY)),
    ) {
        let parsed = Element::parse_in(&xml, CLIENT).unwrap();
        let risky = [
            Element::new(name, CLIENT),
            Element::new("a", ns),
            Element::new("a", "").with_attr(attribute, text),
            Element::new("a", "").with_text(text),
        ];
        for element in risky.map(|child| parsed.clone().with_child(child)) {
            let mut full = b"<earlier/>".to_vec();
            let is_good = write_fully(element.view(), "", &mut full, CLIENT).is_ok();
            for width in [Width::Baseline, Width::Widest] {
                let mut out = b"<earlier/>".to_vec();
                if plain::write(width, element.view(), &mut out, CLIENT) {
                    prop_assert!(is_good);
                    prop_assert_eq!(&out, &full);
                } else {
                    prop_assert_eq!(out, b"<earlier/>");
                }
            }
        }
    }

    #[test]
    fn what_is_parsed_survives_writing(xml in spelled(UNUSUAL)) {
        let element = Element::parse_in(&xml, CLIENT).unwrap();
        prop_assert_eq!(Element::parse_in(&written(&element), CLIENT).unwrap(), element);
    }

    #[test]
    fn what_is_built_survives_writing_and_minidom(element in crate::testing::strategies::element()) {
        prop_assert_eq!(&Element::parse_in(&written(&element), CLIENT).unwrap(), &element);
        prop_assert_eq!(&element.to_string().parse::<Element>().unwrap(), &element);
        prop_assert_eq!(Element::from(minidom::Element::try_from(&element).unwrap()), element);
    }
}

/// What XML is put together from.
#[derive(Clone, Copy)]
struct Vocabulary {
    declarations: &'static str,
    names: &'static [&'static str],
    attributes: &'static [&'static str],
    in_values: &'static [&'static str],
    in_text: &'static [&'static str],
    anywhere: &'static [&'static str],
}

const PLAIN: Vocabulary = Vocabulary {
    declarations: "",
    names: &[
        "a",
        "body",
        "x-1.y_z",
        "xml",
        "a-name-of-more-than-sixteen-bytes",
    ],
    attributes: &["a", "ab", "ac", "xml:lang", "xmlnsx"],
    in_values: &["&quot;", "&apos;", "&#9;", "]]>", "\n", "\t"],
    in_text: &["'\"", "\n  ", "\t", "] ", "]]&gt;"],
    anywhere: ANYWHERE,
};

/// Tags that the shortcuts take, with names and values around the size of a vector.
const USUAL: Vocabulary = Vocabulary {
    names: &[
        "a",
        "x-1.y_z",
        "a-name-of-exactly-thirty-two-let",
        "a-name-of-exactly-thirty-two-lets",
    ],
    attributes: &[
        "a",
        "ab",
        "ac",
        "xml:lang",
        "a-name-of-exactly-thirty-two-let",
        "a-name-of-exactly-thirty-two-lets",
    ],
    in_values: &["=", "/>", "é"],
    in_text: &["&amp;", "\n  "],
    anywhere: &[
        "x",
        "seven b",
        "twenty-nine bytes of any text",
        "U29tZSBiYXNlNjQsIHdoaWNoIGhhcyBubyBzcGFjZXMgYW5kIGdvZXMgb24gZm9yIG1vcmUgdGhhbiBhIGJsb2NrLg==",
    ],
    ..PLAIN
};

/// Not always well-formed: a prefix may be undeclared or empty, and an attribute may repeat.
const PREFIXED: Vocabulary = Vocabulary {
    names: &["a", "a", "p:a", "q:b", "p:stream"],
    attributes: &["a", "p:b", "p:c", "q:c", "xml:lang", "xmlns:p", "xmlns:q"],
    in_values: &["urn:p", "\n"],
    ..PLAIN
};

const UNUSUAL: Vocabulary = Vocabulary {
    declarations: " xmlns:p='urn:p'",
    names: &["a", "body", "p:a", "größe", "xml:a"],
    attributes: &["a", "p:a", "é", "xml:lang"],
    in_values: &["\t", "\r", "\n", "&#000000000065;"],
    in_text: &["\r", "\n", "<![CDATA[<&]\r]]>", "<![CDATA[]]>"],
    anywhere: ANYWHERE,
};

const ANYWHERE: &[&str] = &[
    "x",
    " >",
    "a run of text that fills two vectors",
    "é",
    "你",
    "👍",
    "\u{fffd}",
    "\u{7f}",
    "&amp;",
    "&lt;",
    "&#13;",
    "&#233;",
    "&#x1F44D;",
];

/// Good in some places of a built element, and bad in others.
const RISKY: &[&str] = &[
    "",
    "a",
    "-a",
    "a1",
    "a b",
    "a'<>&\t\n\r",
    "p:a",
    "xml:lang",
    "xml:a",
    "xmlns",
    "größe",
    "a\0",
    "a\u{fffd}",
    "a\u{fffe}",
    "a-name-of-exactly-thirty-two-let",
    "a-name-of-exactly-thirty-two-let>",
    NS_XML,
    NS_XMLNS,
];

const DAMAGE: &[&[u8]] = &[
    b"",
    b"<",
    b">",
    b"/",
    b"&",
    b";",
    b"'",
    b"\"",
    b"=",
    b" ",
    b":",
    b"#",
    b"0",
    b"a",
    b"\r",
    b"\0",
    b"\xff",
    b"\xc3",
    b"\xef\xbf\xbe",
    b"]]>",
    b"<!--",
    b"<?",
    b"</a>",
    b" a=''",
    b" xmlns='n'",
    b"&#0;",
];

fn spelled(words: Vocabulary) -> impl Strategy<Value = String> {
    let run = move |own| {
        vec(prop_oneof![select(words.anywhere), select(own)], 0..4).prop_map(|it| it.concat())
    };
    let element = move |content: BoxedStrategy<String>| {
        let attribute = (
            select(words.attributes),
            select(&["'", "\""][..]),
            run(words.in_values),
        );
        let ns = select(&["", "", " xmlns='urn:a'", "\n xmlns=\"\" "][..]);
        let parts = (select(words.names), vec(attribute, 0..4), ns, content);
        parts.prop_map(move |(name, mut attributes, ns, content)| {
            attributes.sort();
            attributes.dedup_by_key(|(name, ..)| *name);
            let mut tag = format!("<{name}{}", words.declarations);
            for (name, quote, value) in attributes {
                tag += &format!(" {name}={quote}{value}{quote}");
            }
            match content.as_str() {
                "" => format!("{tag}{ns}/>"),
                _ => format!("{tag}{ns}>{content}</{name}>"),
            }
        })
    };
    element(run(words.in_text).boxed()).prop_recursive(4, 12, 3, move |child| {
        let nodes = vec(prop_oneof![child, run(words.in_text)], 0..4);
        element(nodes.prop_map(|nodes| nodes.concat()).boxed())
    })
}

fn damaged(times: std::ops::Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    let stanzas = vec(
        prop_oneof![2 => spelled(PLAIN), 3 => spelled(USUAL), 1 => spelled(PREFIXED), 1 => spelled(UNUSUAL)],
        1..3,
    );
    let edits = vec((any::<Index>(), 0..3usize, select(DAMAGE)), times);
    (stanzas, edits).prop_map(|(stanzas, edits)| {
        let mut bytes = stanzas.concat().into_bytes();
        for (place, removed, inserted) in edits {
            let start = place.index(bytes.len() + 1);
            let end = bytes.len().min(start + removed);
            bytes.splice(start..end, inserted.iter().copied());
        }
        bytes
    })
}

fn split<'a>(bytes: &'a [u8], cuts: &[Index]) -> Vec<&'a [u8]> {
    let mut cuts: Vec<_> = cuts.iter().map(|cut| cut.index(bytes.len() + 1)).collect();
    cuts.extend([0, bytes.len()]);
    cuts.sort_unstable();
    cuts.windows(2).map(|cut| &bytes[cut[0]..cut[1]]).collect()
}
