//! What was said during one check, fit to be shown to others.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt::Display;

use tercet::Address;
use tercet::ext::roster::NS as ROSTER;
use tercet::stanza::redact;
use tercet::xml::Element;

use crate::terminal::note;

pub(super) struct Transcript {
    lines: RefCell<VecDeque<String>>,
    /// The bare addresses that the checks use. Any other is one of the accounts' contacts.
    parties: RefCell<Vec<String>>,
    is_tracing: bool,
}

impl Transcript {
    pub(super) fn new(parties: Vec<String>, is_tracing: bool) -> Self {
        Self {
            lines: RefCell::default(),
            parties: parties.into(),
            is_tracing,
        }
    }

    /// Shows what comes from this bare address too.
    pub(super) fn add_party(&self, address: &str) {
        self.parties.borrow_mut().push(address.to_owned());
    }

    /// Notes text that holds no secret.
    pub(super) fn note(&self, label: &str, mark: &str, text: impl Display) {
        let mut line = format!("{label} {mark} {text}");
        if self.is_tracing {
            note!("{line}");
        }
        if let Some((end, _)) = line.char_indices().nth(MAX_CHARACTERS) {
            line.replace_range(end.., "…");
        }
        let mut lines = self.lines.borrow_mut();
        if lines.len() == MAX_LINES {
            lines.pop_front();
        }
        lines.push_back(line);
    }

    /// Notes an element without its secrets, and without what it tells of other people.
    pub(super) fn note_element(&self, label: &str, mark: &str, element: &Element) {
        // The checks send forged senders, under their own payload.
        let is_ours = element
            .children()
            .any(|it| it.ns() == super::checks::UNKNOWN);
        if !is_ours && self.is_third_party(element.attr("from")) {
            return;
        }
        let mut shown = redact(element.view());
        if let Some(mut roster) = shown.child("query", ROSTER).map(|it| it.to_element()) {
            roster.retain_children(|item| !self.is_third_party(item.attr("jid")));
            shown.retain_children(|child| !child.is("query", ROSTER));
            shown.push_child(roster);
        }
        self.note(label, mark, shown);
    }

    pub(super) fn take(&self) -> Vec<String> {
        self.lines.take().into()
    }

    /// Goes back to lines that were taken.
    pub(super) fn restore(&self, lines: Vec<String>) {
        self.lines.replace(lines.into());
    }

    pub(super) fn is_third_party(&self, address: Option<&str>) -> bool {
        let address = address.and_then(|text| Address::new(text).ok());
        address.is_some_and(|it| {
            !self
                .parties
                .borrow()
                .iter()
                .any(|party| party == it.bare_str())
        })
    }
}

/// The last ones are kept: they hold the fault.
const MAX_LINES: usize = 12;
const MAX_CHARACTERS: usize = 1000;
