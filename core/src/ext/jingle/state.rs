//! The state machine: which action may follow which. It is the same for both sides' actions.

use super::{Action, Content, Role, Verb};

#[derive(Debug, Default)]
pub(super) struct Machine {
    pub(super) phase: Phase,
    contents: Vec<Entry>,
}

#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(super) enum Phase {
    /// Nothing has been sent.
    #[default]
    New,
    Pending,
    Active,
}

#[derive(Debug)]
struct Entry {
    name: String,
    /// Who has added it, while that awaits an answer.
    added_by: Option<Role>,
    /// Who has offered another transport, while that awaits an answer.
    replaced_by: Option<Role>,
}

/// Why an action cannot be taken.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Objection {
    OutOfOrder,
    /// The initiator has done the same.
    TieBreak,
    Malformed(&'static str),
}

impl Machine {
    /// Changes nothing unless all of the action is in order. Terminating is not the machine's job.
    pub(super) fn apply(&mut self, by: Role, action: &Action) -> Result<(), Objection> {
        let (verb, contents) = (action.verb(), action.contents());
        match (verb, self.phase, by) {
            (Verb::SessionInitiate, Phase::New, Role::Initiator)
            | (Verb::SessionAccept, Phase::Pending, Role::Responder) => {}
            (Verb::SessionInitiate | Verb::SessionAccept, ..) | (_, Phase::New, _) => {
                return Err(Objection::OutOfOrder);
            }
            (Verb::SessionInfo | Verb::SessionTerminate, ..) => return Ok(()),
            _ => {}
        }
        let adds = matches!(verb, Verb::SessionInitiate | Verb::ContentAdd);
        if contents.is_empty() {
            return Err(Objection::Malformed("there is no content"));
        }
        if contents.len() + usize::from(adds) * self.contents.len() > MAX_CONTENTS {
            return Err(Objection::Malformed("there are too many contents"));
        }
        for (index, content) in contents.iter().enumerate() {
            if contents[..index]
                .iter()
                .any(|it| it.name() == content.name())
            {
                return Err(Objection::Malformed("two contents have one name"));
            }
            self.check(by, verb, content)?;
        }
        contents.iter().for_each(|it| self.change(by, verb, it));
        match verb {
            Verb::SessionInitiate => self.phase = Phase::Pending,
            Verb::SessionAccept => self.phase = Phase::Active,
            _ => {}
        }
        Ok(())
    }

    /// Takes back an offer of ours that the peer has refused to hear.
    pub(super) fn revert(&mut self, by: Role, verb: Verb, names: &[String]) {
        let is_named = |entry: &Entry| names.contains(&entry.name);
        match verb {
            Verb::ContentAdd => {
                (self.contents).retain(|it| !is_named(it) || it.added_by != Some(by))
            }
            Verb::TransportReplace => {
                for entry in self.contents.iter_mut().filter(|it| is_named(it)) {
                    entry.replaced_by.take_if(|it| *it == by);
                }
            }
            _ => {}
        }
    }

    /// A session whose last content is gone is over.
    pub(super) fn is_void(&self) -> bool {
        self.phase != Phase::New && self.contents.is_empty()
    }

    fn check(&self, by: Role, verb: Verb, content: &Content) -> Result<(), Objection> {
        let is_whole = content.description().is_some() && content.transport().is_some();
        let entry = self.contents.iter().find(|it| it.name == content.name());
        let awaits = |offerer: Option<Role>| match offerer == Some(by.other()) {
            true => Ok(()),
            false => Err(Objection::OutOfOrder),
        };
        match (verb, entry) {
            (Verb::SessionInitiate | Verb::ContentAdd, _) if !is_whole => Err(
                Objection::Malformed("a content lacks its description or its transport"),
            ),
            (Verb::SessionInitiate | Verb::ContentAdd, None) => Ok(()),
            (Verb::ContentAdd, Some(entry)) => cross(entry.added_by, by),
            (_, None) => Err(Objection::Malformed("there is no such content")),
            (Verb::TransportReplace, _) if content.transport().is_none() => {
                Err(Objection::Malformed("there is no transport"))
            }
            (Verb::TransportReplace, Some(entry)) if entry.replaced_by.is_some() => {
                cross(entry.replaced_by, by)
            }
            (Verb::ContentAccept | Verb::ContentReject, Some(entry)) => awaits(entry.added_by),
            (Verb::TransportAccept | Verb::TransportReject, Some(entry)) => {
                awaits(entry.replaced_by)
            }
            _ => Ok(()),
        }
    }

    fn change(&mut self, by: Role, verb: Verb, content: &Content) {
        let name = content.name();
        let entry = self.contents.iter_mut().find(|it| it.name == name);
        match (verb, entry) {
            (Verb::SessionInitiate | Verb::ContentAdd, None) => self.contents.push(Entry {
                name: name.into(),
                added_by: (verb == Verb::ContentAdd).then_some(by),
                replaced_by: None,
            }),
            (Verb::ContentAdd, Some(entry)) => entry.added_by = Some(by),
            (Verb::ContentAccept, Some(entry)) => entry.added_by = None,
            (Verb::ContentReject | Verb::ContentRemove, _) => {
                self.contents.retain(|it| it.name != name);
            }
            (Verb::TransportReplace, Some(entry)) => entry.replaced_by = Some(by),
            (Verb::TransportAccept | Verb::TransportReject, Some(entry)) => {
                entry.replaced_by = None
            }
            _ => {}
        }
    }
}

/// Where both sides offer the same at once, the initiator's offer stands.
fn cross(earlier: Option<Role>, by: Role) -> Result<(), Objection> {
    match (earlier, by) {
        (Some(Role::Responder), Role::Initiator) => Ok(()),
        (Some(Role::Initiator), Role::Responder) => Err(Objection::TieBreak),
        _ => Err(Objection::OutOfOrder),
    }
}

const MAX_CONTENTS: usize = 32;
