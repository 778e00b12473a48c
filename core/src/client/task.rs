use std::fmt;
use std::sync::Arc;

use crate::xml::Element;

/// What the server asks for one of SASL2's tasks (XEP-0388), such as a second factor. See
/// [`Config::with_task`](super::Config::with_task).
#[derive(Clone)]
pub struct TaskPrompt {
    pub(super) text: Option<String>,
    pub(super) data: Option<Element>,
}

impl TaskPrompt {
    /// The server's words for the person, if it sent any.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The server's `<task-data/>`, or `None` when the task begins.
    pub fn data(&self) -> Option<&Element> {
        self.data.as_ref()
    }
}

impl fmt::Debug for TaskPrompt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("TaskPrompt").field("text", &self.text)).finish_non_exhaustive()
    }
}

/// A task that the application can do.
#[derive(Clone)]
pub(super) struct Task {
    pub(super) name: String,
    pub(super) respond: Arc<Respond>,
}

type Respond = dyn Fn(&TaskPrompt) -> Option<Vec<Element>> + Send + Sync;

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Task({:?})", self.name)
    }
}
