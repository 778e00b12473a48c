use super::Node;
use crate::dispatch::{Error, Operation, Session};
use crate::ext::commands::{Action, Execute, Status};
use crate::ext::forms::Choice;
use crate::ext::is_unsupported;
use crate::stanza::{Address, Condition, PayloadError};

/// Has a service send again the subscriptions that wait for our decision, each as an
/// [`Event::Applied`](super::Event::Applied). It gives the names of the nodes that it asked about.
#[derive(Clone, Debug)]
pub struct RequestPending {
    service: Option<Address>,
    node: Option<String>,
}

impl RequestPending {
    /// Asks for those to `node`.
    pub fn new(node: impl Into<Node>) -> Self {
        let Node { service, name } = node.into();
        let node = Some(name);
        Self { service, node }
    }

    /// Asks for those to all our nodes at `service`.
    pub fn all(service: impl Into<Address>) -> Self {
        Self {
            service: Some(service.into()),
            node: None,
        }
    }
}

impl Operation for RequestPending {
    type Output = Vec<String>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<String>, Error> {
        let service = (self.service).unwrap_or_else(|| session.address().to_bare().into());
        let mut asked: Vec<String> = Vec::new();
        // The command takes one node at a time, and offers those that it could be run for.
        while asked.len() < MAX_NODES {
            let mut step = match session.run(Execute::new(&service, COMMAND)).await {
                Err(error) if is_unsupported(&error) => return Err(Error::Unsupported(COMMAND)),
                // So ejabberd says that nothing waits.
                Err(error) if error.condition() == Some(Condition::ItemNotFound) => break,
                step => step?,
            };
            let field = step.stage().form().and_then(|it| it.field(FIELD));
            let mut offered = field
                .into_iter()
                .flat_map(|it| it.choices())
                .map(Choice::value);
            let is_next = |name: &&str| {
                self.node.as_ref().is_none_or(|it| it == name) && asked.iter().all(|it| it != name)
            };
            let Some(name) = offered.find(is_next).map(String::from) else {
                if step.stage().status() == Status::Executing {
                    let _ = session.run(step.act(Action::Cancel)).await;
                }
                break;
            };
            (step.fill(FIELD, &name)).map_err(|error| PayloadError::new(error.to_string()))?;
            // ejabberd takes no other action. The XEP's own example of the answer has no status, so
            // only success is looked at.
            match session.run(step.act(Action::Execute)).await {
                Ok(_) | Err(Error::Unreadable(_)) => asked.push(name),
                Err(error) => return Err(error),
            }
            if self.node.is_some() {
                break;
            }
        }
        Ok(asked)
    }
}

const COMMAND: &str = "http://jabber.org/protocol/pubsub#get-pending";
const FIELD: &str = "pubsub#node";
const MAX_NODES: usize = 1_000;
