//! What a server can demand after the mechanism has succeeded (XEP-0388, section 2.6.3).

use std::time::Duration;

use super::auth::Pending;
use super::{Next, Step, Turn};
use crate::client::TaskPrompt;
use crate::client::task::Task;
use crate::dispatch::{Error, Ticket, promise};
use crate::initiator::Progress;
use crate::net::{Job, Output};
use crate::sasl;
use crate::stream::{ConnectionError, ns};
use crate::xml::Element;

/// The task that is under way.
#[derive(Debug)]
pub(super) struct Current {
    task: Task,
    text: Option<String>,
    has_begun: bool,
    /// Of all the tasks of this login.
    prompts: u8,
}

pub(super) type Response = Ticket<Result<Option<Vec<Element>>, Error>>;

impl Turn<'_, '_> {
    pub(super) fn handle_continue(&mut self, mut pending: Pending, element: &Element) -> Next {
        let list = element.child("tasks", ns::SASL2);
        let is_offered = |task: &&Task| {
            let mut names = list
                .iter()
                .flat_map(|it| it.children_named("task", ns::SASL2));
            names.any(|name| name.text().trim() == task.name)
        };
        let task = self.settings.tasks.iter().find(is_offered).ok_or(UNKNOWN)?;
        // No code goes to a server that has not proved itself.
        pending.verify_server(element)?;
        let current = Current {
            task: task.clone(),
            text: element.child_text("text", ns::SASL2).map(Into::into),
            has_begun: false,
            prompts: pending.task.as_ref().map_or(0, |it| it.prompts),
        };
        pending.task = Some(Box::new(current));
        self.prompt(pending, None)
    }

    /// Asks the application, in a job, since it may have to ask a person.
    pub(super) fn prompt(&mut self, mut pending: Pending, data: Option<Element>) -> Next {
        let Some(current) = pending.task.as_mut().filter(|it| it.prompts < MAX_PROMPTS) else {
            return Err(ConnectionError::violation("task data is out of place"));
        };
        current.prompts += 1;
        let (respond, text) = (current.task.respond.clone(), current.text.clone());
        let (promise, response) = promise();
        let job = Job::new(move || promise.complete(Ok(respond(&TaskPrompt { text, data }))));
        self.wire.outbox.push(Output::Work(job));
        self.wire.progress.push(Progress::Waiting(PATIENCE));
        Ok(Step::Response(pending, response))
    }

    pub(super) fn send_response(&mut self, mut pending: Pending, mut response: Response) -> Next {
        let (Some(current), Some(children)) = (&mut pending.task, response.try_take()) else {
            return Ok(Step::Response(pending, response));
        };
        let Ok(Some(children)) = children else {
            self.wire.send(&Element::new("abort", ns::SASL2))?;
            let task = current.task.name.clone();
            return Err(sasl::Error::TaskDeclined { task }.into());
        };
        let wrapper = match std::mem::replace(&mut current.has_begun, true) {
            false => Element::new("next", ns::SASL2).with_attr("task", &current.task.name),
            true => Element::new("task-data", ns::SASL2),
        };
        self.wire.send(&wrapper.with_children(children))?;
        Ok(Step::Outcome(pending))
    }
}

const UNKNOWN: ConnectionError =
    ConnectionError::Incompatible("a login without further tasks, such as a second factor");
const MAX_PROMPTS: u8 = 16;
/// Time for a person to find a code.
const PATIENCE: Duration = Duration::from_secs(300);
