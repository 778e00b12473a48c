//! Where rxml or minidom depart from XML 1.0 and RFC 6120, the specifications win.

use super::*;
use crate::xml::{WriteError, minidom};

#[test]
fn long_values_and_names_pass() {
    let long = "x".repeat(100_000);
    let xml = format!("<a b='{long}'><{long} c='&amp;{long}'/></a>");
    let expected = Element::new("a", CLIENT)
        .with_attr("b", &long)
        .with_child(Element::new(&long, CLIENT).with_attr("c", format!("&{long}")));
    for mut parser in [headless(), headless().without_fast_path()] {
        let element = only_element(read(&mut parser, xml.as_bytes().chunks(1000)));
        assert!(element == expected);
    }
}

#[test]
fn a_repeated_declaration_is_refused() {
    assert_refused(
        ErrorKind::NotWellFormed,
        &[
            "<a xmlns='urn:a' xmlns='urn:b'/>",
            "<a xmlns='urn:a' b='c' xmlns='urn:a'/>",
            "<a xmlns:p='urn:a' xmlns:p='urn:b'/>",
        ],
    );
}

#[test]
fn a_repeated_attribute_is_refused() {
    let many: String = (0..30).map(|n| format!(" a{n}=''")).collect();
    assert_refused(
        ErrorKind::NotWellFormed,
        &[
            "<a to='x' to='y'/>",
            "<a><b c='x' d='x' c='x'/></a>",
            "<a xml:lang='en' xml:lang='de'/>",
            "<a xmlns:p='urn:p' xmlns:q='urn:p' p:b='x' q:b='y'/>",
            &format!("<a{many} a29=''/>"),
        ],
    );
    let header = read_every_way(stream, "<stream id='a' id='b'>");
    assert_eq!(header.kind(), Some(ErrorKind::NotWellFormed));

    let alike = parsed("<a ab='1' ac='2' a='3' lang='4' xml:lang='5' xmlns:p='urn:p' p:a='6'/>");
    assert_eq!(alike.attrs().len(), 6);
}

#[test]
fn references_may_have_leading_zeros() {
    let element = parsed("<a b='&#0000000065;'>&#x00000000000000042;&#0000000100;</a>");
    assert_eq!((element.attr("b"), &*element.text()), (Some("A"), "Bd"));
    assert_eq!(parsed("<a><![CDATA[&#00065;]]></a>").text(), "&#00065;");
    assert_refused(ErrorKind::NotWellFormed, &["<a>&#00000000000;</a>"]);
}

#[test]
fn every_legal_declaration_passes() {
    for prolog in [
        "<?xml version='1.0' standalone='no'?>",
        "<?xml version=\"1.0\" encoding=\"utf-8\" standalone=\"yes\" ?>\r\n",
        "<?xml version = '1.1'?>",
        "\n <?xml version='1.0'?>",
        "\u{feff}<?xml version='1.0' encoding='UTF-8'?>",
        "\u{feff}",
    ] {
        let outcome = read_every_way(stream, format!("{prolog}{HEADER}"));
        assert_eq!((outcome.kind(), outcome.items.len()), (None, 1), "{prolog}");
    }
    assert_refused(
        ErrorKind::NotWellFormed,
        &[
            "<?xml ?>",
            "<?xml version='2.0'?>",
            "<?xml version='1.0' standalone='maybe'?>",
            "<?xml encoding='UTF-8' version='1.0'?>",
        ],
    );
}

#[test]
fn names_may_have_every_letter_of_the_fifth_edition() {
    for c in [
        '\u{fdf0}', 'Ａ', '\u{feff}', '\u{fffd}', '\u{fdcf}', '\u{4dcf}', '😀',
    ] {
        let xml = format!(
            "<a{c} xmlns='x' {c}='>{c}' xmlns:{c}='urn:{c}'>'{c}<![CDATA[<{c}']]><{c}:{c}{c}/></a{c}>"
        );
        let expected = Element::new(&format!("a{c}"), "x")
            .with_attr(&c.to_string(), format!(">{c}"))
            .with_text(format!("'{c}<{c}'"))
            .with_child(Element::new(&format!("{c}{c}"), &format!("urn:{c}")));
        assert_eq!(parsed(&xml), expected);
        assert_eq!(parsed(&written(&expected)), expected);
    }
    assert_refused(
        ErrorKind::NotWellFormed,
        &[
            "<a\u{fdd0}/>",
            "<a\u{fdef}/>",
            "<a\u{fffe}/>",
            "<aＡ></a\u{fdcf}\u{4f21}>",
            "<a b='c'Ａ='d'/>",
            "<a Ａ='b' Ａ='c'/>",
        ],
    );
    let root = read_every_way(stream, "<Ａ:Ｂ xmlns:Ａ='x'><Ａ:c/></Ａ:Ｂ>");
    assert_eq!((root.kind(), root.items.len()), (None, 3));

    let wide = Element::new("aＡ", "x");
    let converted = minidom::Element::try_from(&wide);
    assert_eq!(converted, Err(WriteError::BadName("aＡ".into())));
}

#[test]
fn a_respelled_name_may_fill_the_limit() {
    let name = "Ａ".repeat(20_000);
    let mut parser = Parser::headless(Limits::default().with_bytes(60_010), CLIENT);
    let element = only_element(read(&mut parser, [format!("<{name}/>").as_bytes()]));
    assert!(element.name() == name);
}

#[test]
fn what_expat_refuses_is_not_portable() {
    for (xml, is_portable) in [
        (
            "<é 名='😀' xml:lang='de'>😀<a\u{300} xmlns='urn:é'/></é>",
            true,
        ),
        ("<a><b><c😀/></b></a>", false),
        ("<a bＡ=''/>", false),
        ("<a xml:\u{966}=''/>", false),
        ("<\u{966}/>", false),
        ("<a><b xmlns='x}y'/></a>", false),
        ("<a xmlns:p='x y' p:b=''/>", false),
        ("<a xmlns='x&#10;y'/>", false),
    ] {
        assert_eq!(parsed(xml).view().is_portable(), is_portable, "{xml}");
    }
}

#[test]
fn line_ends_and_values_are_normalised() {
    let element = parsed("<a b='1\r2\r\n3\n4\t5\r' c='&#13;&#10;&#9;'>1\r2\r\n3\r\r\n&#13;</a>");
    assert_eq!(element.attr("b"), Some("1 2 3 4 5 "));
    assert_eq!(element.attr("c"), Some("\r\n\t"));
    assert_eq!(element.text(), "1\n2\n3\n\n\r");
    assert_eq!(parsed("<a><![CDATA[]\r]]\r\n]]></a>").text(), "]\n]]\n");
}

#[test]
fn minidom_is_never_handed_what_it_would_panic_on() {
    let element = Element::new("body", CLIENT).with_text("\u{1b}[0m");
    let converted = minidom::Element::try_from(&element);
    assert_eq!(converted, Err(WriteError::ForbiddenCharacter('\u{1b}')));

    let theirs = minidom::Element::builder("body", CLIENT)
        .append("\u{1b}")
        .build();
    let refused = Element::from(theirs).write(&mut Vec::new(), CLIENT);
    assert_eq!(refused, Err(WriteError::ForbiddenCharacter('\u{1b}')));
}

#[test]
fn minidom_is_never_made_to_copy_a_namespace_into_gigabytes() {
    let convert = |ns: usize, children| {
        let xml = format!(
            "<a xmlns='{}'>{}</a>",
            "n".repeat(ns),
            "<b/>".repeat(children)
        );
        minidom::Element::try_from(xml.parse::<Element>().unwrap()).map(drop)
    };
    assert_eq!(convert(100_000, 10_000), Err(WriteError::TooLarge));
    assert_eq!(convert(100, 20_000), Ok(()));
    assert_eq!(convert(100_000, 3), Ok(()));
}
