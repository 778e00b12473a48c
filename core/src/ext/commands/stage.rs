use super::request::session;
use super::{Action, NS};
use crate::ext::forms::Form;
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// What a provider answers: a form to fill in, or the outcome.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Stage {
    node: String,
    session: Option<String>,
    status: Status,
    actions: Vec<Action>,
    default_action: Option<Action>,
    notes: Vec<Note>,
    form: Option<Form>,
    extensions: Vec<Element>,
}

/// Building.
impl Stage {
    /// Asks for a form that more will follow.
    pub fn ask(form: Form) -> Self {
        Self::new(Status::Executing)
            .with_form(form)
            .with_default_action(Action::Next)
    }

    /// Asks for the last form.
    pub fn ask_last(form: Form) -> Self {
        Self::new(Status::Executing)
            .with_form(form)
            .with_default_action(Action::Complete)
    }

    /// Ends the command. Add a note or a form of results.
    pub fn completed() -> Self {
        Self::new(Status::Completed)
    }

    /// Says that the command was given up.
    pub fn cancelled() -> Self {
        Self::new(Status::Cancelled)
    }

    /// Says which command and session this belongs to.
    pub fn with_session_id(mut self, node: impl Into<String>, session: impl Into<String>) -> Self {
        (self.node, self.session) = (node.into(), Some(session.into()));
        self
    }

    /// Allows one more action.
    pub fn with_action(mut self, action: Action) -> Self {
        self.actions = [Action::Prev, Action::Next, Action::Complete]
            .into_iter()
            .filter(|listed| *listed == action || self.actions.contains(listed))
            .collect();
        self
    }

    /// Adds a note.
    pub fn with_note(mut self, kind: NoteKind, text: impl Into<String>) -> Self {
        self.notes.push(Note {
            kind,
            text: text.into(),
        });
        self
    }

    /// Sets the form.
    pub fn with_form(mut self, form: Form) -> Self {
        self.form = Some(form);
        self
    }

    /// Adds another payload, such as a link.
    pub fn with_extension(mut self, extension: impl Into<Element>) -> Self {
        self.extensions.push(extension.into());
        self
    }

    fn with_default_action(mut self, action: Action) -> Self {
        self.default_action = Some(action);
        self.with_action(action)
    }

    fn new(status: Status) -> Self {
        Self {
            node: String::new(),
            session: None,
            status,
            actions: Vec::new(),
            default_action: None,
            notes: Vec::new(),
            form: None,
            extensions: Vec::new(),
        }
    }
}

/// Reading.
impl Stage {
    /// The command.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// The id of the session.
    pub fn session_id(&self) -> Option<&str> {
        self.session.as_deref()
    }

    /// Whether the command goes on.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Whether there is an error among the notes. A command that fails is still `Completed`.
    pub fn has_failed(&self) -> bool {
        self.notes.iter().any(|note| note.kind == NoteKind::Error)
    }

    /// Whether the caller may do this next.
    pub fn allows(&self, action: Action) -> bool {
        self.status == Status::Executing
            && (!action.is_listed()
                || action == self.default_action()
                || self.actions.contains(&action))
    }

    /// The action that `Execute` stands for.
    pub fn default_action(&self) -> Action {
        let has_next = self.actions.contains(&Action::Next);
        self.default_action.unwrap_or(if has_next {
            Action::Next
        } else {
            Action::Complete
        })
    }

    /// The notes for the user.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// The form to fill in, or the results.
    pub fn form(&self) -> Option<&Form> {
        self.form.as_ref()
    }

    /// The other payloads, in their order of precedence.
    pub fn extensions(&self) -> &[Element] {
        &self.extensions
    }

    pub(super) fn form_mut(&mut self) -> Option<&mut Form> {
        self.form.as_mut()
    }
}

impl Payload for Stage {
    const NAME: &str = "command";
    const NS: &str = NS;

    fn read(command: ElementRef<'_>) -> Result<Self, PayloadError> {
        let mut stage = Self::new(command.required("status")?);
        (stage.node, stage.session) = (command.required("node")?, session(command));
        for child in command.children() {
            if child.is("actions", NS) {
                let listed = child
                    .children()
                    .filter_map(|action| Action::from_name(action.name()));
                stage = listed.fold(stage, Self::with_action);
                let default = child.attr("execute").and_then(Action::from_name);
                if let Some(action) = default.filter(|action| action.is_listed()) {
                    stage = stage.with_default_action(action);
                }
            } else if child.is("note", NS) {
                let kind = child.attr("type").and_then(NoteKind::from_name);
                stage = stage.with_note(kind.unwrap_or(NoteKind::Info), child.text().trim());
            } else if Form::matches(child) && stage.form.is_none() {
                stage.form = Some(Form::read(child)?);
            } else {
                stage.extensions.push(child.into());
            }
        }
        Ok(stage)
    }
}

impl From<Stage> for Element {
    fn from(stage: Stage) -> Self {
        let listed = stage.actions.iter();
        let actions = (!stage.actions.is_empty()).then(|| {
            Self::new("actions", NS)
                .with_optional_attr("execute", stage.default_action.map(Action::name))
                .with_children(listed.map(|action| Self::new(action.name(), NS)))
        });
        let note = |note: Note| {
            Self::new("note", NS)
                .with_attr("type", note.kind.name())
                .with_text(note.text)
        };
        Self::new("command", NS)
            .with_attr("node", stage.node)
            .with_optional_attr("sessionid", stage.session)
            .with_attr("status", stage.status.name())
            .with_optional_child(actions)
            .with_children(stage.notes.into_iter().map(note))
            .with_optional_child(stage.form)
            .with_children(stage.extensions)
    }
}

/// A remark for the user.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Note {
    kind: NoteKind,
    text: String,
}

impl Note {
    /// How serious it is.
    pub fn kind(&self) -> NoteKind {
        self.kind
    }

    /// The text.
    pub fn text(&self) -> &str {
        &self.text
    }
}

keywords! {
    /// Whether a command goes on.
    pub enum Status {
        /// It waits for the caller.
        Executing = "executing",
        /// It has ended, well or badly.
        Completed = "completed",
        /// It was given up.
        Cancelled = "canceled",
    }
}

keywords! {
    /// How serious a [`Note`] is.
    pub enum NoteKind {
        /// Nothing is wrong.
        Info = "info",
        /// Something may be wrong.
        Warn = "warn",
        /// The command failed.
        Error = "error",
    }
}
