//! What a run has found.

use std::fmt;
use std::time::Duration;

use tercet::net::Transport;

use crate::Scenario;

/// The outcomes of a run. As text it has a line for each, the details of failures, and the totals.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) transport: Transport,
    pub(crate) outcomes: Vec<Outcome>,
}

/// How one scenario has ended.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub(crate) scenario: Scenario,
    pub(crate) verdict: Verdict,
    pub(crate) reason: Option<String>,
    pub(crate) exchange: Vec<String>,
    pub(crate) time: Duration,
}

/// Whether the client did as a scenario demands.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// It did.
    Pass,
    /// It did not.
    Fail,
    /// The scenario is about something that the client or the transport does not have, or it was
    /// not reached.
    Skipped,
}

impl Report {
    /// The transport that the bot was tested on.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// First that of `echo`, the login and echo that every run begins with. Then one for each
    /// scenario that was given, in order.
    pub fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    /// How many scenarios have ended so.
    pub fn count(&self, verdict: Verdict) -> usize {
        let outcomes = self.outcomes.iter();
        outcomes.filter(|it| it.verdict == verdict).count()
    }

    /// Whether none has failed.
    pub fn is_ok(&self) -> bool {
        self.count(Verdict::Fail) == 0
    }
}

impl Outcome {
    pub(crate) fn skipped(scenario: &Scenario, reason: &str) -> Self {
        Self {
            scenario: scenario.clone(),
            verdict: Verdict::Skipped,
            reason: Some(reason.into()),
            exchange: Vec::new(),
            time: Duration::ZERO,
        }
    }

    /// What was run.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// How it has ended.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// Why it has failed or was skipped.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// For a failure, the last of what both sides sent, and of what the bot printed. Control
    /// characters are escaped.
    pub fn exchange(&self) -> &[String] {
        &self.exchange
    }

    /// How long it took.
    pub fn time(&self) -> Duration {
        self.time
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Skipped => "skipped",
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, rule) = (self.scenario.name(), self.scenario.rule());
        write!(f, "{:<8}{name:<36} {rule}", self.verdict)?;
        let about = (self.verdict == Verdict::Fail).then(|| self.scenario.about());
        let lines = about.into_iter().chain(self.reason());
        (lines.chain(self.exchange.iter().map(String::as_str)))
            .try_for_each(|line| write!(f, "\n    {line}"))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.outcomes.iter()).try_for_each(|outcome| writeln!(f, "{outcome}"))?;
        let [passed, failed, skipped] =
            [Verdict::Pass, Verdict::Fail, Verdict::Skipped].map(|it| self.count(it));
        write!(f, "{passed} passed, {failed} failed, {skipped} skipped")
    }
}

/// One line of bounded length, in which a client's text cannot pass for ours.
pub(crate) fn printable(text: &str) -> String {
    let mut line = String::new();
    for (index, character) in text.chars().enumerate() {
        match character {
            _ if index == MAX_CHARACTERS => return line + "…",
            _ if character.is_control() => line.extend(character.escape_default()),
            _ => line.push(character),
        }
    }
    line
}

const MAX_CHARACTERS: usize = 500;
