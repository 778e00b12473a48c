//! Comparing XML by what it means.

use crate::stanza;
use crate::xml::{Element, ElementRef, Node};

/// Says where `actual` first departs from `expected`, if it does.
///
/// Prefixes, quotes, the order of attributes and the white space around text do not matter. In
/// `expected`, `*` stands for any attribute value or any text, and an outermost element without
/// an `id` matches any id.
pub fn difference(expected: &Element, actual: &Element) -> Option<String> {
    let mut pending = vec![(expected.view(), actual.view(), String::new())];
    while let Some((expected, actual, parent)) = pending.pop() {
        let path = format!("{parent}/{}", expected.name());
        if let Some(fault) = shallow_difference(expected, actual, parent.is_empty()) {
            return Some(format!("at {path}: {fault}"));
        }
        let children: Vec<_> = expected.children().zip(actual.children()).collect();
        pending.extend(
            children
                .into_iter()
                .rev()
                .map(|(a, b)| (a, b, path.clone())),
        );
    }
    None
}

/// Panics with both elements and their [`difference`], if there is one. The default namespace of
/// `expected` is `jabber:client`.
#[track_caller]
pub fn assert_xml(expected: &str, actual: &Element) {
    let expected = parse(expected);
    if let Some(fault) = difference(&expected, actual) {
        panic!("the XML differs {fault}\nexpected:\n{expected:#}\nfound:\n{actual:#}");
    }
}

/// Whether `actual` has all that `pattern` has. It may have more attributes and children, in any
/// order, and text where `pattern` has none. `*` stands for any attribute value or any text.
pub fn includes(actual: ElementRef<'_>, pattern: ElementRef<'_>) -> bool {
    let fits = |wanted: &str, found: &str| wanted == ANY || wanted == found;
    let wanted_text = pattern.text();
    actual.is(pattern.name(), pattern.ns())
        && pattern.attrs().all(|wanted| {
            let found = actual.attr_ns(wanted.name(), wanted.ns());
            found.is_some_and(|found| fits(wanted.value(), found))
        })
        && (wanted_text.trim().is_empty() || fits(&wanted_text, &actual.text()))
        && (pattern.children()).all(|wanted| actual.children().any(|it| includes(it, wanted)))
}

/// Reads one element as it would stand in a client's stream.
#[track_caller]
pub(super) fn parse(xml: &str) -> Element {
    let Ok([element]) = <[Element; 1]>::try_from(parse_all(xml)) else {
        panic!("expected one element in {xml}");
    };
    element
}

#[track_caller]
pub(super) fn parse_all(xml: &str) -> Vec<Element> {
    let stream = format!("<s xmlns:stream='{}'>{xml}</s>", crate::stream::ns::STREAMS);
    match Element::parse_in(&stream, stanza::NS) {
        Ok(stream) => stream.children().map(|it| it.to_element()).collect(),
        Err(error) => panic!("the test's own XML is broken: {error}\n{xml}"),
    }
}

fn shallow_difference(
    expected: ElementRef<'_>,
    actual: ElementRef<'_>,
    is_root: bool,
) -> Option<String> {
    if !actual.is(expected.name(), expected.ns()) {
        return Some(format!("expected {}, found {}", tag(expected), tag(actual)));
    }
    for wanted in expected.attrs() {
        let (name, value) = (wanted.name(), wanted.value());
        match actual.attr_ns(name, wanted.ns()) {
            None => return Some(format!("'{name}' is missing")),
            Some(found) if value != ANY && found != value => {
                return Some(format!("'{name}' should be {value:?}, and is {found:?}"));
            }
            Some(_) => {}
        }
    }
    for found in actual.attrs() {
        let is_free = is_root && found.name() == "id";
        if !is_free && expected.attr_ns(found.name(), found.ns()).is_none() {
            return Some(format!("'{}' is not expected", found.name()));
        }
    }
    let (wanted, found) = (text(expected), text(actual));
    if wanted != [ANY] && wanted != found {
        return Some(format!("the text should be {wanted:?}, and is {found:?}"));
    }
    let count = expected.children().count().min(actual.children().count());
    match (expected.children().nth(count), actual.children().nth(count)) {
        (Some(missing), _) => Some(format!("{} is missing", tag(missing))),
        (_, Some(extra)) => Some(format!("{} is not expected", tag(extra))),
        _ => None,
    }
}

fn text(element: ElementRef<'_>) -> Vec<&str> {
    let runs = element.nodes().filter_map(|node| match node {
        Node::Text(text) => Some(text.trim()),
        Node::Element(_) => None,
    });
    runs.filter(|run| !run.is_empty()).collect()
}

fn tag(element: ElementRef<'_>) -> String {
    format!("<{} xmlns='{}'/>", element.name(), element.ns())
}

const ANY: &str = "*";

#[cfg(test)]
mod tests {
    use super::*;

    fn differs(expected: &str, actual: &str) -> Option<String> {
        difference(&parse(expected), &parse(actual))
    }

    #[test]
    fn spelling_does_not_matter() {
        let expected = "<iq a='1' b='*'>\n <q xmlns='n'> hi </q><r>*</r></iq>";
        let actual = "<iq id='7' b=\"2\" a='1'><p:q xmlns:p='n'>hi</p:q><r>x</r></iq>";
        assert_eq!(differs(expected, actual), None);
    }

    #[test]
    fn a_pattern_may_leave_out_but_not_add_or_change() {
        let actual = parse("<a b='1' c='2'><d/><e>f</e></a>");
        let fits = |pattern| includes(actual.view(), parse(pattern).view());
        assert!(fits("<a/>") && fits("<a c='*'><e>f</e><d/></a>"));
        for pattern in [
            "<b/>",
            "<a b='2'/>",
            "<a g='*'/>",
            "<a><g/></a>",
            "<a><e>g</e></a>",
        ] {
            assert!(!fits(pattern), "{pattern}");
        }
    }

    #[test]
    fn meaning_does() {
        for (actual, fault) in [
            (
                "<a><b c='2'>d</b></a>",
                r#"at /a/b: 'c' should be "1", and is "2""#,
            ),
            ("<a><b>d</b></a>", "at /a/b: 'c' is missing"),
            (
                "<a><b c='1' id='x'>d</b></a>",
                "at /a/b: 'id' is not expected",
            ),
            (
                "<a><b c='1'/></a>",
                r#"at /a/b: the text should be ["d"], and is []"#,
            ),
            ("<a/>", "at /a: <b xmlns='jabber:client'/> is missing"),
        ] {
            assert_eq!(differs("<a><b c='1'>d</b></a>", actual).unwrap(), fault);
        }
    }
}
