//! Styles, spoilers and colours.

use tercet::Message;
use tercet::ext::colour::{Hue, Palette};
use tercet::ext::spoiler::{self, Spoiler};
use tercet::ext::styling::{self, Span, Unstyled};
use tercet::testing::address;
use tercet::testing::proptest::prelude::*;

use super::*;

/// The text without its directives. A styled span is in braces, after letters for its styles.
fn marked(body: &str) -> String {
    let mark = |span: &Span| {
        let styles = [
            (span.is_strong(), "b"),
            (span.is_emphasised(), "i"),
            (span.is_struck(), "s"),
            (span.is_code(), "c"),
            (span.is_code_block(), "p"),
        ];
        let letters: String = styles.iter().filter(|it| it.0).map(|it| it.1).collect();
        match "q".repeat(span.quote_depth()) + &letters {
            letters if letters.is_empty() => span.text().to_owned(),
            letters => format!("{{{letters}:{}}}", span.text()),
        }
    };
    let spans = styling::spans(body);
    spans
        .iter()
        .filter(|it| !it.is_directive())
        .map(mark)
        .collect()
}

#[test]
fn spans_are_styled_as_in_the_xep() {
    for (body, expected) in [
        ("*strong span*", "{b:strong span}"),
        ("plain _emphasis_ plain", "plain {i:emphasis} plain"),
        ("`pre` plain *strong*", "{c:pre} plain {b:strong}"),
        ("*strong*plain*", "{b:strong}plain*"),
        ("* plain *strong*", "* plain {b:strong}"),
        ("Everyone ~dis~likes cake.", "Everyone {s:dis}likes cake."),
        ("This is `*monospace*`", "This is {c:*monospace*}"),
        (
            "This is *`monospace and bold`*",
            "This is {bc:monospace and bold}",
        ),
        ("*a _b ~é~_*", "{b:a }{bi:b }{bis:é}"),
        ("*a _b* c_", "{b:a _b} c_"),
        ("a\u{2003}*b*", "a\u{2003}{b:b}"),
    ] {
        assert_eq!(marked(body), expected);
    }
    for body in [
        "not strong*",
        "*not strong",
        "*not \n strong*",
        "*not *strong",
        "**",
        "***",
        "****",
        "snake_case_name",
        "2*3*4",
    ] {
        assert_eq!(marked(body), body);
    }
}

#[test]
fn blocks_are_styled_as_in_the_xep() {
    for (body, expected) in [
        (
            "```ignored\n(*a*)\n> b\n```\n\n*c*",
            "{p:(*a*)\n}{p:> b\n}\n{b:c}",
        ),
        ("```\n```not the end\na", "{p:```not the end\n}{p:a}"),
        ("> ```\n> (a)\n\nplain", "{qp:(a)\n}\nplain"),
        (
            ">> That is.\n> Said *he*.\n\nWho?",
            "{qq:That is.\n}{q:Said }{qb:he}{q:.\n}\nWho?",
        ),
        (">  a", "{q: a}"),
        (" > a", " > a"),
    ] {
        assert_eq!(marked(body), expected);
    }
}

#[test]
fn an_unstyled_body_is_one_plain_span() {
    let message = Message::chat(address("bo@example.org"), "> _ <");
    assert_eq!(styling::of(&message)[0].quote_depth(), 1);
    let message = message.with_child(Unstyled);
    let [span] = styling::of(&message).try_into().unwrap();
    assert_eq!((span.text(), span.quote_depth()), ("> _ <", 0));
}

#[test]
fn a_megabyte_of_directives_is_split_without_recursion() {
    assert_eq!(styling::spans(&"*a _b ".repeat(1 << 18)).len(), 1);
    assert_eq!(
        styling::spans(&">".repeat(1 << 20))[0].quote_depth(),
        1 << 20
    );
}

proptest! {
    #[test]
    fn the_spans_are_the_whole_body(body in "([*_~`> \n\u{2003}aé]|```){0,30}") {
        let mut end = 0;
        for span in styling::spans(&body) {
            prop_assert!(span.bytes().start == end && !span.text().is_empty());
            prop_assert_eq!(&body[span.bytes()], span.text());
            end = span.bytes().end;
        }
        prop_assert_eq!(end, body.len());
    }
}

#[test]
fn a_spoiler_gives_its_hint_in_the_language_of_the_reader() {
    let ns = spoiler::NS;
    let read = |marks: &str, lang| {
        let message = format!("<message xml:lang='en'><body>a</body>{marks}</message>");
        let spoiler = Spoiler::of(&message.parse().unwrap(), lang)?;
        Some(spoiler.hint().map(String::from))
    };
    let catalan = format!("<spoiler xml:lang='ca' xmlns='{ns}'>Platja</spoiler>");
    let both = format!("{catalan}<spoiler xmlns='{ns}'>Beach</spoiler>");
    for (lang, hint) in [("en", "Beach"), ("CA", "Platja"), ("de", "Platja")] {
        assert_eq!(read(&both, lang), Some(Some(hint.into())));
    }
    assert_eq!(read(&format!("<spoiler xmlns='{ns}'/>"), "en"), Some(None));
    assert_eq!(read("", "en"), None);
    assert_xml(Spoiler::new().with_hint("Platja").with_lang("ca"), &catalan);
}

#[test]
fn colours_match_the_vectors_of_the_xep() {
    let steps = || (0..6).map(|it| it * 51);
    let cube = steps().flat_map(|r| steps().flat_map(move |g| steps().map(move |b| [r, g, b])));
    let web_safe = Palette::new(cube);
    for (name, degrees, rgb, closest) in [
        ("Romeo", 327.255249, [0.865, 0.0, 0.686], [255, 0, 204]),
        (
            "juliet@capulet.lit",
            209.4104,
            [0.0, 0.515, 0.573],
            [0, 204, 255],
        ),
        ("😺", 331.199341, [0.872, 0.0, 0.659], [255, 102, 204]),
        ("council", 359.994507, [0.918, 0.0, 0.394], [204, 51, 102]),
        ("Board", 171.430664, [0.0, 0.527, 0.457], [0, 255, 204]),
    ] {
        let hue = Hue::of(name);
        assert!((hue.degrees() - degrees).abs() < 1e-6, "{name}");
        for (ours, theirs) in hue.to_rgb(100.0, 50.0).into_iter().zip(rgb) {
            assert!((f64::from(ours) - theirs * 255.0).abs() < 0.7, "{name}");
        }
        assert_eq!(web_safe.closest(hue), Some(closest), "{name}");
    }
    assert_eq!(Palette::new([[9; 3]]).closest(Hue::of("")), None);
}

#[test]
fn other_saturations_and_lightnesses_match_pythons_hsluv() {
    for ((degrees, saturation, lightness), rgb) in [
        ((12.0, 100.0, 70.0), [255, 136, 137]),
        ((85.9, 60.0, 50.0), [122, 122, 73]),
        ((140.0, 30.0, 5.0), [12, 18, 14]),
        ((265.9, 100.0, 95.0), [239, 239, 255]),
        ((300.0, 0.0, 40.0), [94, 94, 94]),
        ((-160.0, 80.0, 25.0), [24, 65, 68]),
        ((0.0, 100.0, 0.0), [0; 3]),
        ((0.0, 100.0, 100.0), [255; 3]),
    ] {
        assert_eq!(
            Hue::from_degrees(degrees)
                .unwrap()
                .to_rgb(saturation, lightness),
            rgb
        );
    }
    assert_eq!(Hue::from_degrees(f64::NAN), None);
}
