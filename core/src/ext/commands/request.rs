use super::NS;
use crate::ext::forms::Form;
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// What a caller sends: the start of a command, or its next step.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Request {
    node: String,
    session: Option<String>,
    action: Action,
    form: Option<Form>,
}

impl Request {
    /// Starts the command at `node`.
    pub fn new(node: impl Into<String>) -> Self {
        Self {
            node: node.into(),
            session: None,
            action: Action::Execute,
            form: None,
        }
    }

    /// Goes on with a session instead.
    pub fn with_session_id(mut self, session: impl Into<String>) -> Self {
        self.session = Some(session.into());
        self
    }

    /// Sets what to do.
    pub fn with_action(mut self, action: Action) -> Self {
        self.action = action;
        self
    }

    /// Sends a form along, as it is.
    pub fn with_form(mut self, submission: Form) -> Self {
        self.form = Some(submission);
        self
    }

    /// The command.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// The id of the session to go on with.
    pub fn session_id(&self) -> Option<&str> {
        self.session.as_deref()
    }

    /// What to do.
    pub fn action(&self) -> Action {
        self.action
    }

    /// The form sent along.
    pub fn form(&self) -> Option<&Form> {
        self.form.as_ref()
    }
}

impl Payload for Request {
    const NAME: &str = "command";
    const NS: &str = NS;

    fn read(command: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            node: command.required("node")?,
            session: session(command),
            action: command.optional("action")?.unwrap_or(Action::Execute),
            form: Form::find(command)?,
        })
    }
}

impl From<Request> for Element {
    fn from(request: Request) -> Self {
        Self::new("command", NS)
            .with_attr("node", request.node)
            .with_optional_attr("sessionid", request.session)
            .with_attr("action", request.action.name())
            .with_optional_child(request.form)
    }
}

keywords! {
    /// What a caller can do.
    pub enum Action {
        /// Starts, or takes the default action.
        Execute = "execute",
        /// Gives up.
        Cancel = "cancel",
        /// Goes back a stage.
        Prev = "prev",
        /// Goes on a stage.
        Next = "next",
        /// Finishes.
        Complete = "complete",
    }
}

impl Action {
    /// The other two are always allowed, and never listed.
    pub(super) fn is_listed(self) -> bool {
        !matches!(self, Self::Execute | Self::Cancel)
    }
}

pub(super) fn session(command: ElementRef<'_>) -> Option<String> {
    command
        .attr("sessionid")
        .filter(|id| !id.is_empty())
        .map(Into::into)
}
