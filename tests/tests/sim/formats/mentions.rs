use tercet::Message;
use tercet::ext::references::{self, Mention, NS, Reference};
use tercet::testing::address;

use super::*;

fn message(body: &str, references: &[&str]) -> Message {
    let references = references
        .iter()
        .map(|it| format!("<reference xmlns='{NS}' {it}/>"));
    let references: String = references.collect();
    let xml = format!("<message><body>{body}</body>{references}</message>");
    xml.parse().unwrap()
}

#[test]
fn the_example_of_the_xep_is_read_and_written() {
    let body = "But, soft! what light through yonder window breaks? It is the east, and Juliet is the sun.";
    let attributes = "begin='72' end='78' type='mention' uri='xmpp:juliet@capulet.lit'";
    let mentions = Mention::all(&message(body, &[attributes]));
    let juliet = Mention::new(address("juliet@capulet.lit")).with_range(72..78);
    assert_eq!(mentions[0].text(body), Some("Juliet"));
    assert_eq!(mentions, std::slice::from_ref(&juliet));
    assert_xml(juliet, &format!("<reference xmlns='{NS}' {attributes}/>"));
}

#[test]
fn ranges_count_code_points() {
    let body = "👩‍👩‍👧 e\u{301} Zoë";
    let occupant = address("tea@m.test/Zoë ?#");
    let mention = Mention::new(&occupant).with_bytes(body, body.len() - 4..body.len());
    assert_eq!(mention.range(), Some(9..12));
    let sent = message(body, &[]).with_child(mention);
    let read = Mention::all(&sent).remove(0);
    assert_eq!((read.address(), read.text(body)), (&occupant, Some("Zoë")));
}

#[test]
fn a_range_that_is_not_in_the_body_is_dropped() {
    for range in [
        "begin='1' end='4'",
        "begin='2' end='1'",
        "begin='1' end='1'",
        "end='1'",
    ] {
        let attributes = format!("type='mention' uri='xmpp:zoe@example.org' {range}");
        let mentions = Mention::all(&message("Zoë", &[&attributes]));
        assert_eq!(mentions, [Mention::new(address("zoe@example.org"))]);
    }
    let far = Mention::new(address("zoe@example.org")).with_range(2..usize::MAX);
    assert_eq!(far.text("Zoë"), None);
}

#[test]
fn other_references_are_no_mentions() {
    let message = message(
        "Form received",
        &[
            "type='data' uri='xmpp:fdp.example.org?;node=a;item=b'",
            "type='mention' uri='xmpp:zoe@example.org' anchor='xmpp:tea@m.test?;item=c'",
            "type='mention' uri='https://example.org'",
            "type='mention' uri='xmpp:zoe@example.org' begin='-1' end='2'",
        ],
    );
    assert_eq!(Mention::all(&message), []);
    assert_eq!(Reference::all(&message).count(), 3);
    let anchored =
        Reference::new("mention", "xmpp:zoe@example.org").with_anchor("xmpp:tea@m.test?;item=c");
    assert_eq!(Reference::all(&message).nth(1), Some(anchored));
}

#[test]
fn a_nickname_counts_only_as_a_whole_word() {
    for body in ["zoë", "Hi, ZOË!", "@Zoë: tea?", "Zoëy and Zoë"] {
        assert!(references::contains_nickname(body, "Zoë"), "{body}");
    }
    for body in ["", "Zoëy", "aZoë", "Zoë_2"] {
        assert!(!references::contains_nickname(body, "Zoë"), "{body}");
    }
    assert!(!references::contains_nickname("a, b", ""));
}
