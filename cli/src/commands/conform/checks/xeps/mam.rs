//! Querying an archive (XEP-0313), be it an account's or a room's.

use tercet::xml::Element;

use super::form;
use super::room::says;
use crate::commands::conform::checks::is_error;
use crate::commands::conform::stream::Stream;
use crate::commands::conform::{Checked, demand};

pub(super) const NS: &str = "urn:xmpp:mam:2";
const RSM: &str = "http://jabber.org/protocol/rsm";

/// Asks for the last page, with room for what a check has said and for some real traffic.
pub(super) const LATEST: &[(&str, &str)] = &[("max", "20"), ("before", "")];

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) id: String,
    pub(super) stamp: Option<String>,
    pub(super) message: Element,
}

pub(super) struct Page {
    pub(super) entries: Vec<Entry>,
    pub(super) reply: Element,
}

pub(super) fn query(filters: &[(&str, &str)], paging: &[(&str, &str)]) -> Element {
    let paging = paging
        .iter()
        .map(|(name, text)| Element::new(name, RSM).with_text(text));
    Element::new("query", NS)
        .with_child(form(NS, filters))
        .with_child(Element::new("set", RSM).with_children(paging))
}

/// The page's reply may be an error.
pub(super) fn try_fetch(stream: &mut Stream, archive: &str, query: Element) -> Checked<Page> {
    let id = stream.rng.token();
    let reply = stream.ask("set", Some(archive), query.with_attr("queryid", &id))?;
    let results = Vec::from_iter(
        stream
            .unclaimed
            .extract_if(.., |it| it.child("result", NS).is_some()),
    );
    let mut entries = Vec::new();
    for result in results.iter().filter_map(|it| it.child("result", NS)) {
        demand!(
            result.attr("queryid") == Some(&id),
            "a result lacks the query's id"
        );
        let forwarded = result.child("forwarded", "urn:xmpp:forward:0");
        let part = |name, ns| forwarded.and_then(|it| it.child(name, ns));
        // A message that was removed may leave its entry behind.
        let message = part("message", tercet::stanza::NS).map(|it| it.to_element());
        entries.push(Entry {
            id: result.attr("id").unwrap_or_default().into(),
            stamp: part("delay", "urn:xmpp:delay")
                .and_then(|it| it.attr("stamp"))
                .map(String::from),
            message: message.unwrap_or_else(|| Element::new("message", tercet::stanza::NS)),
        });
    }
    Ok(Page { entries, reply })
}

pub(super) fn fetch(stream: &mut Stream, archive: &str, query: Element) -> Checked<Page> {
    let page = try_fetch(stream, archive, query)?;
    demand!(!is_error(&page.reply), "the query was refused");
    Ok(page)
}

impl Page {
    pub(super) fn find(&self, mark: &str) -> Option<&Entry> {
        self.entries.iter().find(|it| says(&it.message, mark))
    }

    /// Which of `marks` it holds, by their indexes, in its own order.
    pub(super) fn among(&self, marks: &[String]) -> Vec<usize> {
        let index = |entry: &Entry| marks.iter().position(|mark| says(&entry.message, mark));
        self.entries.iter().filter_map(index).collect()
    }

    pub(super) fn is_complete(&self) -> bool {
        let fin = self.reply.child("fin", NS);
        matches!(fin.and_then(|it| it.attr("complete")), Some("true" | "1"))
    }

    /// The id that the reply gives as `first` or `last`.
    pub(super) fn edge(&self, name: &str) -> Option<String> {
        let set = self.reply.child("fin", NS)?.child("set", RSM)?;
        Some(set.child_text(name, RSM)?.into())
    }
}
