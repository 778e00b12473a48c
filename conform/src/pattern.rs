//! What a client has sent, and descriptions of it.

use std::fmt;

use tercet::xml::{Element, ElementRef};

use crate::ns;

/// One thing that a client has done. A header is a `<stream:stream/>` on every transport.
#[derive(Clone, Debug)]
pub(crate) enum Sent {
    Element(Element),
    EndTag,
    HangUp,
}

#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    Element(Element),
    EndTag,
    /// The end tag, or the end of the connection.
    End,
}

impl Pattern {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        match text {
            "end" => Ok(Self::End),
            "end-tag" => Ok(Self::EndTag),
            _ => match <[Element; 1]>::try_from(elements(text)?) {
                Ok([element]) => Ok(Self::Element(element)),
                Err(_) => Err("expected one element, `end` or `end-tag`".into()),
            },
        }
    }

    pub(crate) fn matches(&self, sent: &Sent) -> bool {
        match (self, sent) {
            (Self::Element(pattern), Sent::Element(it)) => includes(it.view(), pattern.view()),
            (Self::EndTag, Sent::EndTag) | (Self::End, Sent::EndTag | Sent::HangUp) => true,
            _ => false,
        }
    }
}

impl fmt::Display for Sent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Element(element) => element.fmt(f),
            Self::EndTag => f.write_str("</stream:stream>"),
            Self::HangUp => f.write_str("the end of the connection"),
        }
    }
}

/// Reads `text` as it would stand in a client's stream.
pub(crate) fn elements(text: &str) -> Result<Vec<Element>, String> {
    let stream = format!("<s xmlns:stream='{}'>{text}</s>", ns::STREAMS);
    let stream = Element::parse_in(&stream, ns::CLIENT);
    let stream = stream.map_err(|error| format!("the XML is broken: {}", error.cause()))?;
    Ok(stream.children().map(|it| it.to_element()).collect())
}

/// Whether `found` has all that `pattern` has, in any order.
fn includes(found: ElementRef<'_>, pattern: ElementRef<'_>) -> bool {
    let (text, wanted_text) = (found.text(), pattern.text());
    found.is(pattern.name(), pattern.ns())
        && pattern.attrs().all(|wanted| {
            let value = found.attr_ns(wanted.name(), wanted.ns());
            value.is_some_and(|value| wanted.value().split('|').any(|it| fits(value, it)))
        })
        && (wanted_text.trim().is_empty() || !text.is_empty() && fits(&text, &wanted_text))
        && (pattern.children()).all(|wanted| found.children().any(|it| includes(it, wanted)))
}

/// In `pattern`, `*` stands for any text.
fn fits(text: &str, pattern: &str) -> bool {
    let Some((start, pattern)) = pattern.split_once('*') else {
        return text == pattern;
    };
    let (middle, end) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let between = (text.strip_prefix(start)).and_then(|rest| rest.strip_suffix(end));
    let mut parts = middle.split('*');
    between
        .and_then(|rest| parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_may_leave_out_but_not_add_or_change() {
        let sent = elements("<iq type='get' to='bo@a/b'><q xmlns='n'>one two</q><r/></iq>");
        let sent = Sent::Element(sent.unwrap().remove(0));
        for (pattern, matches) in [
            ("<iq/>", true),
            ("<iq type='set|get' to='bo@a*'><r/></iq>", true),
            ("<iq><q xmlns='n'>*ne*tw*</q></iq>", true),
            ("<iq><q xmlns='n'>*tw*ne*</q></iq>", false),
            ("<iq><q xmlns='n'>one*ne two</q></iq>", false),
            ("<iq><q/></iq>", false),
            ("<iq><r>*</r></iq>", false),
            ("<iq id='*'/>", false),
            ("<iq type='ge'/>", false),
            ("end", false),
        ] {
            let found = Pattern::parse(pattern).unwrap().matches(&sent);
            assert_eq!(found, matches, "{pattern}");
        }
    }
}
