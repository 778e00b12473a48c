use std::collections::BTreeMap;
use std::time::Duration;

use super::{Action, Call, Command, NS, Request, Stage, Status};
use crate::Instant;
use crate::dispatch::{Answer, Context, Extension};
use crate::ext::disco::{Identity, Info, Item, Node, Query};
use crate::ext::forms::{self, Form, FormKind};
use crate::stanza::{Address, Condition, ErrorKind, Iq, IqKind, Payload, StanzaError};
use crate::xml::{Element, ElementRef};

/// Offers [`Command`]s: lists them to those who may run them, and keeps their sessions.
#[derive(Debug, Default)]
pub struct Commands {
    commands: Vec<Command>,
    runs: BTreeMap<String, Run>,
}

/// One session of a command.
#[derive(Debug)]
struct Run {
    node: String,
    call: Call,
    /// What has been asked. Only the last is unanswered, unless the handler is at work.
    stages: Vec<Stage>,
    touched: Instant,
}

impl Commands {
    /// Offers `commands`, in this order.
    pub fn new(commands: impl IntoIterator<Item = Command>) -> Self {
        let mut offered = Self::default();
        for command in commands {
            offered.insert(command);
        }
        offered
    }

    /// Offers one more, in the place of any with the same node.
    pub fn insert(&mut self, command: Command) {
        self.remove(&command.node);
        self.commands.push(command);
    }

    /// Stops offering the command at `node`, and ends its sessions.
    pub fn remove(&mut self, node: &str) {
        self.commands.retain(|command| command.node != node);
        self.runs.retain(|_, run| run.node != node);
    }

    fn describe(&self, cx: &Context, query: Query<'_>) -> Result<Answer, StanzaError> {
        let request = query.request();
        let node = |kind, name: &str| {
            let identity = Identity::new("automation", kind).with_name(name);
            Node::new(
                Info::new()
                    .with_identity(identity)
                    .with_features([NS, forms::NS]),
            )
        };
        match query.node() {
            Some(NS) => {
                let own = request.recipient().unwrap_or(cx.address());
                let commands = self.commands.iter();
                let items = commands
                    .filter(|command| command.audience.includes(cx, request.sender()))
                    .map(|command| {
                        Item::new(own)
                            .with_node(&command.node)
                            .with_name(&command.name)
                    });
                query.answer(&node("command-list", "Commands").with_items(items))
            }
            Some(name) if self.commands.iter().any(|command| command.node == name) => query.answer(
                &node("command-node", &self.allowed(cx, request, name)?.name),
            ),
            _ => Ok(Answer::Unhandled),
        }
    }

    fn allowed(&self, cx: &Context, request: &Iq, node: &str) -> Result<&Command, StanzaError> {
        match self.commands.iter().find(|command| command.node == node) {
            Some(command) if command.audience.includes(cx, request.sender()) => Ok(command),
            Some(_) => Err(StanzaError::new(Condition::Forbidden).with_kind(ErrorKind::Cancel)),
            None => Err(Condition::ItemNotFound.into()),
        }
    }

    fn execute(
        &mut self,
        cx: &mut Context,
        iq: &Iq,
        request: Request,
    ) -> Result<Answer, StanzaError> {
        let handler = self.allowed(cx, iq, request.node())?.handler.clone();
        let caller = iq
            .sender()
            .cloned()
            .unwrap_or_else(|| cx.address().to_bare().into());
        self.runs.retain(|_, run| cx.now() - run.touched < IDLE);
        let id = match request.session_id() {
            None => self.begin(cx, iq, caller, &request)?,
            Some(id) => match self.proceed(cx, id, &caller, &request)? {
                Some(stage) => {
                    return Ok(Answer::result(stage.with_session_id(request.node(), id)));
                }
                None => id.to_owned(),
            },
        };
        let (call, iq, task_id) = (self.runs[&id].call.clone(), iq.clone(), id.clone());
        let has_started = cx.spawn(move |mut session| async move {
            let outcome = handler(call, session.duplicate()).await;
            let _ = session.with_extension(|commands: &mut Self, cx| {
                cx.send(match commands.conclude(&task_id, outcome) {
                    Ok(stage) => iq
                        .result()
                        .with_child(stage.with_session_id(request.node(), task_id)),
                    Err(error) => iq.error_reply(error),
                });
            });
        });
        if !has_started {
            self.runs.remove(&id);
            return Err(Condition::ResourceConstraint.into());
        }
        Ok(Answer::Later)
    }

    fn begin(
        &mut self,
        cx: &mut Context,
        iq: &Iq,
        caller: Address,
        request: &Request,
    ) -> Result<String, StanzaError> {
        if request.action() != Action::Execute {
            return Err(bad_request("bad-action"));
        }
        self.make_room(cx, &caller)?;
        let lang = iq
            .payload()
            .and_then(|command| command.attr("xml:lang"))
            .or(iq.lang());
        let lang = lang
            .filter(|lang| lang.len() <= MAX_LANG_BYTES)
            .map(Into::into);
        let run = Run {
            node: request.node().into(),
            call: Call {
                caller,
                lang,
                action: Action::Execute,
                answers: Vec::new(),
            },
            stages: Vec::new(),
            touched: cx.now(),
        };
        let id = cx.rng().token();
        self.runs.insert(id.clone(), run);
        Ok(id)
    }

    /// An account that has its share loses its stalest session. Others cannot lock our own out.
    fn make_room(&mut self, cx: &Context, caller: &Address) -> Result<(), StanzaError> {
        let runs = self.runs.iter();
        let theirs = runs.filter(|(_, run)| run.call.caller.bare_str() == caller.bare_str());
        if theirs.clone().count() >= MAX_PER_ACCOUNT {
            let stalest = theirs
                .filter(|(_, run)| run.is_waiting())
                .min_by_key(|(_, run)| run.touched);
            let id = stalest.ok_or(Condition::ResourceConstraint)?.0.clone();
            self.runs.remove(&id);
        } else if self.runs.len() >= MAX_SESSIONS && caller.bare_str() != cx.address().bare_str() {
            return Err(Condition::ResourceConstraint.into());
        }
        Ok(())
    }

    /// Takes the caller's step. Gives the stage to answer with, or `None` if the handler decides.
    fn proceed(
        &mut self,
        cx: &Context,
        id: &str,
        caller: &Address,
        request: &Request,
    ) -> Result<Option<Stage>, StanzaError> {
        let run = self.runs.get_mut(id).ok_or_else(expired)?;
        if run.call.caller != *caller || run.node != request.node() {
            return Err(bad_request("bad-sessionid"));
        }
        let stage = run.stages.last().filter(|_| run.is_waiting());
        let stage = stage.ok_or(Condition::UnexpectedRequest)?;
        let action = match request.action() {
            Action::Execute => stage.default_action(),
            action if stage.allows(action) => action,
            _ => return Err(bad_request("bad-action")),
        };
        run.touched = cx.now();
        match action {
            Action::Cancel => {
                self.runs.remove(id);
                Ok(Some(Stage::cancelled()))
            }
            Action::Prev => run
                .go_back()
                .map(Some)
                .ok_or_else(|| bad_request("bad-action")),
            _ => {
                run.call.answers.push(accept(stage, request)?);
                run.call.action = action;
                Ok(None)
            }
        }
    }

    /// Records what the handler said, and gives the reply.
    fn conclude(
        &mut self,
        id: &str,
        outcome: Result<Stage, StanzaError>,
    ) -> Result<Stage, StanzaError> {
        let run = self.runs.remove(id);
        let (run, reply) = match (run, outcome) {
            (run, Ok(stage)) if stage.status() == Status::Executing => {
                let mut run = run.ok_or_else(expired)?;
                let stage = match run.stages.len() {
                    0 => stage,
                    1..MAX_STAGES => stage.with_action(Action::Prev),
                    _ => return Err(expired()),
                };
                run.stages.push(stage.clone());
                (run, Ok(stage))
            }
            (Some(mut run), Err(error))
                if error.kind() == ErrorKind::Modify && !run.stages.is_empty() =>
            {
                run.call.answers.pop();
                (run, Err(error))
            }
            (_, ending) => return ending,
        };
        self.runs.insert(id.into(), run);
        reply
    }
}

impl Run {
    fn is_waiting(&self) -> bool {
        self.stages.len() > self.call.answers.len()
    }

    /// The stage before, with what was entered there.
    fn go_back(&mut self) -> Option<Stage> {
        let entered = self.call.answers.pop()?;
        self.stages.pop();
        let stage = self.stages.last_mut()?;
        if let Some(form) = stage.form_mut() {
            *form = entered;
        }
        Some(stage.clone())
    }
}

impl Extension for Commands {
    fn features(&self) -> &[&'static str] {
        &[NS, forms::NS]
    }

    /// Handlers that were at work have gone with the session.
    fn handle_offline(&mut self, _: &mut Context) {
        self.runs.retain(|_, run| run.is_waiting());
    }

    fn handle_request(&mut self, cx: &mut Context, iq: &Iq) -> Result<Answer, StanzaError> {
        match (iq.asks(IqKind::Set, "command", NS), Query::of(iq)) {
            (Some(command), _) => self.execute(cx, iq, read(iq, command)?),
            (_, Some(query)) => self.describe(cx, query),
            _ => Ok(Answer::Unhandled),
        }
    }
}

fn read(iq: &Iq, command: ElementRef<'_>) -> Result<Request, StanzaError> {
    if command
        .attr("action")
        .is_some_and(|action| Action::from_name(action).is_none())
    {
        return Err(bad_request("malformed-action"));
    }
    // Sessions keep what was sent.
    if iq.element().to_string().len() > MAX_REQUEST_BYTES {
        return Err(bad_request("bad-payload").with_text("the request is too large"));
    }
    Request::read(command).map_err(|error| bad_request("bad-payload").with_text(error.to_string()))
}

fn accept(stage: &Stage, request: &Request) -> Result<Form, StanzaError> {
    let nothing = Form::new(FormKind::Submit);
    let Some(offered) = stage.form() else {
        return Ok(nothing);
    };
    // The XEP has a cancelled form count as a submitted one.
    let sent = request
        .form()
        .filter(|form| form.kind() != FormKind::Cancel);
    let accepted = offered.accept(sent.unwrap_or(&nothing));
    accepted.map_err(|error| bad_request("bad-payload").with_text(error.to_string()))
}

fn bad_request(condition: &str) -> StanzaError {
    StanzaError::new(Condition::BadRequest).with_application(Element::new(condition, NS))
}

fn expired() -> StanzaError {
    StanzaError::new(Condition::NotAllowed).with_application(Element::new("session-expired", NS))
}

const IDLE: Duration = Duration::from_secs(10 * 60);
const MAX_SESSIONS: usize = 128;
const MAX_PER_ACCOUNT: usize = 4;
const MAX_STAGES: usize = 16;
const MAX_REQUEST_BYTES: usize = 32 * 1024;
const MAX_LANG_BYTES: usize = 64;
