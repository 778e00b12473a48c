//! Says which messages failed. Messages go by their numbers, from 1.

use std::ops::RangeInclusive;

use tercet::dispatch::{Error, Reason, Undelivered};
use tercet::ext::muc;
use tercet::{Address, omemo};

use crate::terminal::note;

/// Prints failures as they come, a line for each run with one cause, so it does not grow.
pub(super) struct Report {
    /// What to call each text, unless they are lines of input.
    names: Option<Vec<String>>,
    recipients: Vec<Recipient>,
    failures: u64,
}

struct Recipient {
    /// Empty, if there is no other.
    label: String,
    /// Texts, by their numbers from 1, that failed alike.
    run: Option<(RangeInclusive<u64>, String)>,
}

impl Report {
    /// Each text makes a message for each of `recipients`, in that order.
    pub(super) fn new(names: Option<Vec<String>>, recipients: &[&Address]) -> Self {
        let recipient = |address| Recipient {
            label: match recipients.len() {
                1 => String::new(),
                _ => format!(" to {address}"),
            },
            run: None,
        };
        Self {
            names,
            recipients: recipients.iter().map(recipient).collect(),
            failures: 0,
        }
    }

    pub(super) fn failures(&self) -> u64 {
        self.failures
    }

    pub(super) fn fail(&mut self, number: u64, fate: String) {
        self.failures += 1;
        let (text, index) = self.locate(number);
        let recipient = &mut self.recipients[index];
        match &mut recipient.run {
            Some((run, same)) if *same == fate && run.end() + 1 == text => {
                *run = *run.start()..=text;
            }
            _ => {
                recipient.flush(self.names.as_deref());
                recipient.run = Some((text..=text, fate));
            }
        }
    }

    /// Says that nothing from `first` on was sent.
    pub(super) fn abandon(&mut self, first: u64) {
        let count = self.recipients.len() as u64;
        match &self.names {
            Some(names) => {
                (first..=names.len() as u64 * count).for_each(|n| self.fail(n, NOT_SENT.into()));
            }
            None => {
                self.flush();
                for (line, index) in (first..first + count).map(|number| self.locate(number)) {
                    let label = &self.recipients[index].label;
                    note!("tercet: line {line} and any after it{label}: {NOT_SENT}");
                }
            }
        }
    }

    /// Prints the last runs, which could still have grown.
    pub(super) fn flush(&mut self) {
        for recipient in &mut self.recipients {
            recipient.flush(self.names.as_deref());
        }
    }

    /// The number of a message's text, and the index of its recipient.
    fn locate(&self, number: u64) -> (u64, usize) {
        let count = self.recipients.len() as u64;
        ((number - 1) / count + 1, ((number - 1) % count) as usize)
    }
}

impl Recipient {
    fn flush(&mut self, names: Option<&[String]>) {
        let Some((run, fate)) = self.run.take() else {
            return;
        };
        let which = match (names, *run.start(), *run.end()) {
            (Some(names), ..) => {
                let named = (1..).zip(names).filter(|(number, _)| run.contains(number));
                let named: Vec<_> = named.map(|(_, name)| name.as_str()).collect();
                named.join(", ")
            }
            (None, first, last) if first == last => format!("line {first}"),
            (None, first, last) => format!("lines {first}-{last}"),
        };
        note!("tercet: {which}{}: {fate}", self.label);
    }
}

/// What became of a message, in words that suit one or many.
pub(super) fn fate(undelivered: Undelivered) -> String {
    match undelivered.reason() {
        _ if undelivered.may_have_arrived() => UNCONFIRMED.into(),
        Reason::Invalid(error) => format!("{NOT_SENT}: {error}"),
        Reason::TooLarge { limit, .. } => {
            format!("{NOT_SENT}: the server's limit is {limit} bytes")
        }
        _ => NOT_SENT.into(),
    }
}

pub(super) fn fate_in_room(error: muc::Error) -> String {
    match error {
        muc::Error::Session(Error::Undelivered(undelivered)) => fate(undelivered),
        muc::Error::Session(Error::Refused(error)) => format!("refused: {error}"),
        muc::Error::Denied(..) => format!("{NOT_SENT}: {error}"),
        _ => UNCONFIRMED.into(),
    }
}

pub(super) fn fate_encrypted(error: omemo::Error) -> String {
    match error {
        omemo::Error::Session(Error::Undelivered(undelivered)) => fate(undelivered),
        omemo::Error::Session(Error::Disconnected) => UNCONFIRMED.into(),
        omemo::Error::Room(error) => fate_in_room(error),
        _ => format!("{NOT_SENT}: {error}"),
    }
}

pub(super) const NOT_SENT: &str = "not sent";
const UNCONFIRMED: &str = "not confirmed, and may or may not have arrived";
