use super::{Action, NS, Request, Stage};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::disco::{FetchItems, Item};
use crate::ext::forms::{self, Form, Value};
use crate::stanza::{Address, Iq};

/// Gives the commands that an entity offers us. Each item has a node.
#[derive(Clone, Debug)]
pub struct Fetch(Address);

impl Fetch {
    /// Asks `provider`.
    pub fn new(provider: impl Into<Address>) -> Self {
        Self(provider.into())
    }
}

impl Operation for Fetch {
    type Output = Vec<Item>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Item>, Error> {
        let items = session.run(FetchItems::new(&self.0).with_node(NS)).await?;
        // An entry for another entity would have the user run a command there unawares.
        let is_own = |item: &Item| *item.address() == self.0 && item.node().is_some();
        Ok(items.into_iter().filter(is_own).collect())
    }
}

/// Starts a command or, when it comes from a [`Step`], goes on with one.
#[derive(Clone, Debug)]
pub struct Execute {
    provider: Address,
    request: Request,
}

impl Execute {
    /// Starts the command at `node` of `provider`.
    pub fn new(provider: impl Into<Address>, node: impl Into<String>) -> Self {
        Self {
            provider: provider.into(),
            request: Request::new(node),
        }
    }
}

impl Operation for Execute {
    type Output = Step;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Step, Error> {
        let node = self.request.node().to_owned();
        let request = Iq::new_set(self.request).with_recipient(&self.provider);
        let stage = session.request(request).await?.require()?;
        Ok(Step {
            provider: self.provider,
            node,
            stage,
        })
    }
}

/// The [`Stage`] that a command has reached, with the ways to go on from it.
#[derive(Clone, Debug)]
pub struct Step {
    provider: Address,
    node: String,
    stage: Stage,
}

impl Step {
    /// What the provider answered.
    pub fn stage(&self) -> &Stage {
        &self.stage
    }

    /// Sets a field of the stage's form.
    pub fn fill(&mut self, var: &str, value: impl Into<Value>) -> Result<(), forms::Error> {
        let form = self.stage.form_mut();
        form.ok_or_else(|| forms::Error::NotOffered(var.into()))?
            .fill(var, value)
    }

    /// Sends the form, with the default action.
    #[must_use = "this is an operation, and has to be run"]
    pub fn submit(&self) -> Execute {
        self.act(self.stage.default_action())
    }

    /// Takes any action. The form goes along unless that is `Prev` or `Cancel`.
    #[must_use = "this is an operation, and has to be run"]
    pub fn act(&self, action: Action) -> Execute {
        let mut request = Request::new(&self.node).with_action(action);
        if let Some(session) = self.stage.session_id() {
            request = request.with_session_id(session);
        }
        if !matches!(action, Action::Prev | Action::Cancel)
            && let Some(submission) = self.stage.form().map(Form::to_submission)
        {
            request = request.with_form(submission);
        }
        Execute {
            provider: self.provider.clone(),
            request,
        }
    }
}
