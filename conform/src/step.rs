//! One line of a scenario.

use std::time::Duration;

use tercet::net::Transport;

use crate::pattern::{self, Pattern};
use crate::sasl::Variation;
use crate::variables::Variables;

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) action: Action,
    /// On any other, the step is left out.
    pub(crate) transports: &'static [Transport],
    pub(crate) wait: Wait,
    pub(crate) otherwise: Otherwise,
}

/// The text in each may have variables.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    Accept,
    Open(String),
    Proceed(String),
    Authenticate(Variation),
    Send(String),
    Trickle(String),
    /// Any one of these.
    Expect(Vec<String>),
    Require(String),
    Refuse(String),
    Absent(String),
    Hold(String),
    Release,
    Let(String, String),
    Pause(Duration),
    Cut,
    TurnAway(usize),
}

/// How long a step waits for the client.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Wait {
    Fully,
    Briefly,
    Not,
}

/// What follows if it waits in vain.
#[derive(Clone, Debug)]
pub(crate) enum Otherwise {
    Fail,
    Pass,
    Skip(String),
    Continue,
}

impl Step {
    /// `None` if `word` names no step.
    pub(crate) fn parse(word: &str, rest: &str) -> Result<Option<Self>, String> {
        let text = || rest.to_owned();
        let action = match word {
            "accept" | "release" | "cut" if !rest.is_empty() => {
                return Err(format!("nothing can follow `{word}`"));
            }
            "accept" => Action::Accept,
            "open" => Action::Open(text()),
            "proceed" => Action::Proceed(text()),
            "authenticate" => Action::Authenticate(Variation::parse(rest)?),
            "send" => Action::Send(text()),
            "trickle" => Action::Trickle(text()),
            "expect" => Action::Expect(vec![text()]),
            "require" => Action::Require(text()),
            "refuse" => Action::Refuse(text()),
            "absent" | "never" => Action::Absent(text()),
            "hold" => Action::Hold(text()),
            "release" => Action::Release,
            "let" => match split_word(rest) {
                ("", _) => return Err("expected a name and a value".into()),
                (name, value) => Action::Let(name.into(), value.into()),
            },
            "pause" => match rest.parse() {
                Ok(seconds @ 0.0..=3600.0) => Action::Pause(Duration::from_secs_f64(seconds)),
                _ => return Err("expected a number of seconds, up to 3600".into()),
            },
            "cut" => Action::Cut,
            "turn-away" => Action::TurnAway(rest.parse().or(Err("expected a whole number"))?),
            _ => return Ok(None),
        };
        Ok(Some(Self {
            action,
            transports: ANY_TRANSPORT,
            wait: match word {
                "absent" => Wait::Not,
                "never" => Wait::Briefly,
                _ => Wait::Fully,
            },
            otherwise: Otherwise::Fail,
        }))
    }

    /// Applies a line that qualifies the step before it.
    pub(crate) fn qualify(&mut self, word: &str, rest: &str) -> Result<(), String> {
        match (word, split_word(rest), &mut self.action) {
            ("or", _, Action::Expect(patterns)) => patterns.push(rest.into()),
            ("or", ..) => return Err("`or` must follow `expect`".into()),
            (.., action)
                if !matches!(action, Action::Accept | Action::Open(_) | Action::Expect(_)) =>
            {
                return Err(format!("`{word}` must follow `accept`, `open` or `expect`"));
            }
            ("briefly", ("", _), _) => self.wait = Wait::Briefly,
            ("already", ("", _), _) => self.wait = Wait::Not,
            ("otherwise", ("pass", ""), _) => self.otherwise = Otherwise::Pass,
            ("otherwise", ("continue", ""), _) => self.otherwise = Otherwise::Continue,
            ("otherwise", ("skip", reason), _) if !reason.is_empty() => {
                self.otherwise = Otherwise::Skip(reason.into());
            }
            ("otherwise", ..) => {
                return Err("expected `pass`, `continue`, or `skip` and a reason".into());
            }
            _ => return Err(format!("nothing can follow `{word}`")),
        }
        Ok(())
    }

    /// Finds unknown variables and broken patterns before any bot is started.
    pub(crate) fn validate(&self, variables: &mut Variables) -> Result<(), String> {
        let pattern = |text: &String| Pattern::parse(&variables.fill_text(text)?).map(drop);
        match &self.action {
            Action::Open(text) => pattern::elements(&variables.fill_text(text)?).map(drop),
            Action::Proceed(text) | Action::Send(text) | Action::Trickle(text) => {
                variables.fill(text).map(drop)
            }
            Action::Expect(patterns) => patterns.iter().try_for_each(pattern),
            Action::Require(text)
            | Action::Refuse(text)
            | Action::Absent(text)
            | Action::Hold(text) => pattern(text),
            Action::Let(name, value) => {
                variables.set(name, variables.fill_text(value)?);
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

pub(crate) fn transports(name: &str) -> Result<&'static [Transport], String> {
    match name {
        "starttls" => Ok(&[Transport::StartTls]),
        "tcp" => Ok(&[Transport::StartTls, Transport::DirectTls]),
        "websocket" => Ok(&[Transport::SecureWebSocket]),
        _ => Err("expected `starttls`, `tcp` or `websocket`".into()),
    }
}

pub(crate) fn split_word(line: &str) -> (&str, &str) {
    let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    (word, rest.trim_start())
}

pub(crate) const QUALIFIERS: [&str; 4] = ["or", "briefly", "already", "otherwise"];

pub(crate) const ANY_TRANSPORT: &[Transport] = &[
    Transport::StartTls,
    Transport::DirectTls,
    Transport::SecureWebSocket,
];
