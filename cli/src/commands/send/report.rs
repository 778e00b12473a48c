//! Says which messages failed. Messages go by their numbers, from 1.

use std::ops::RangeInclusive;

use tercet::dispatch::{Error, Reason, Undelivered};
use tercet::ext::muc;
use tercet::omemo;

use crate::terminal::note;

/// Prints failures as they come, a line for each run with one cause, so it does not grow.
pub(super) struct Report {
    /// What to call each message, unless they are lines of input.
    names: Option<Vec<String>>,
    run: Option<(RangeInclusive<u64>, String)>,
    failures: u64,
}

impl Report {
    pub(super) fn new(names: Option<Vec<String>>) -> Self {
        Self {
            names,
            run: None,
            failures: 0,
        }
    }

    pub(super) fn failures(&self) -> u64 {
        self.failures
    }

    pub(super) fn fail(&mut self, number: u64, fate: String) {
        self.failures += 1;
        match &mut self.run {
            Some((run, same)) if *same == fate && run.end() + 1 == number => {
                *run = *run.start()..=number;
            }
            _ => {
                self.flush();
                self.run = Some((number..=number, fate));
            }
        }
    }

    /// Says that nothing from `first` on was sent.
    pub(super) fn abandon(&mut self, first: u64) {
        match &self.names {
            Some(names) => (first..=names.len() as u64).for_each(|n| self.fail(n, NOT_SENT.into())),
            None => {
                self.flush();
                note!("tercet: line {first} and any after it: {NOT_SENT}");
            }
        }
    }

    /// Prints the last run, which could still have grown.
    pub(super) fn flush(&mut self) {
        let Some((run, fate)) = self.run.take() else {
            return;
        };
        let which = match (&self.names, *run.start(), *run.end()) {
            (Some(names), ..) => {
                let named = (1..).zip(names).filter(|(number, _)| run.contains(number));
                let named: Vec<_> = named.map(|(_, name)| name.as_str()).collect();
                named.join(", ")
            }
            (None, first, last) if first == last => format!("line {first}"),
            (None, first, last) => format!("lines {first}-{last}"),
        };
        note!("tercet: {which}: {fate}");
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
