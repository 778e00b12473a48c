//! From a fresh link to a session: header, features, STARTTLS, authentication, and then binding
//! or resumption. [`Step`] lists the states, and [`Login::handle_element`] the transitions.

mod auth;
mod bind;
mod binding;
mod legacy;
mod optional;
mod tasks;
mod token;

pub(super) use token::{Memory, SavedToken};

use self::optional::Optional;
use super::config::Settings;
use super::{Info, State};
use crate::Instant;
use crate::ext::ping;
use crate::initiator::{Negotiator, Progress, Setback, Suspended, Wire};
use crate::net::{
    Carrier, Destination, Dialed, Output, Security, TlsConnect, TlsRole, Transport, Upgrade,
};
use crate::sasl::{self, Credentials};
use crate::stanza::{Address, Iq, Stanza};
use crate::stream::{Condition, ConnectionError, Features, Header, StreamError, ns};
use crate::xml::Element;

/// A client's negotiator.
#[derive(Debug)]
pub(super) struct Login {
    settings: Settings,
    memory: Memory,
    history: History,
    /// The negotiation on the present link.
    run: Option<Box<Run>>,
    info: Option<Box<Info>>,
}

/// What this process has learnt of the server's ways.
#[derive(Debug, Default)]
struct History {
    binding_refusal: Option<binding::Refusal>,
    steps: optional::Record,
    /// Whether the last link was a WebSocket or BOSH that discovery fell back on.
    is_on_found_url: bool,
}

#[derive(Debug)]
struct Run {
    step: Step,
    /// Filled in along the way.
    info: Info,
    server_name: String,
    /// Who the server's last header says it is.
    claimed_name: Option<String>,
    started: Instant,
    is_authenticated: bool,
    /// Whether the token has been tried on this link.
    has_tried_token: bool,
    /// Whether a login without binding has been tried in the place of another.
    has_fallen_back: bool,
    /// Mechanisms that the server offered and then would not do.
    withdrawn: Vec<String>,
    inlined: Vec<String>,
    /// The answer to `<enable/>`, if that came before the features.
    enabled: Option<Element>,
}

/// What we wait for.
#[derive(Debug)]
enum Step {
    /// Features, perhaps with a token login already sent behind our header.
    Features(Option<auth::Pending>),
    Proceed,
    Tls,
    /// A job, whose result is to be sent in this profile of SASL.
    Preparing(&'static str, auth::Preparation),
    /// A challenge, success or failure.
    Outcome(auth::Pending),
    /// The application's response to a task.
    Response(auth::Pending, tasks::Response),
    FeaturesAfterSasl2,
    /// The reply to the request with this id.
    Reply(String, Request),
    Resumed,
    Enabled,
    /// A call to log in.
    Guest,
    Done,
}

#[derive(Clone, Copy, Debug)]
enum Request {
    LegacyFields,
    LegacyLogin,
    Bind,
    Session,
}

/// One call's view of the login.
struct Turn<'a, 'w> {
    settings: &'a Settings,
    memory: &'a mut Memory,
    history: &'a mut History,
    run: &'a mut Run,
    wire: &'a mut Wire<'w>,
}

type Next = Result<Step, ConnectionError>;

impl Login {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            memory: Memory {
                bound: settings.bound_before,
                ..Memory::default()
            },
            settings,
            history: History::default(),
            run: None,
            info: None,
        }
    }

    /// Takes over what an earlier client knew.
    pub(super) fn remember(&mut self, memory: Memory) {
        let bound = memory.bound.or(self.memory.bound);
        self.memory = Memory { bound, ..memory };
    }

    pub(super) fn info(&self) -> Option<&Info> {
        self.info.as_deref()
    }

    pub(super) fn export(&self, suspended: Suspended) -> State {
        State::new(
            self.settings.address.to_bare(),
            self.memory.clone(),
            suspended,
        )
    }

    /// Moves from the present step to the one that `transition` returns.
    fn advance(
        &mut self,
        wire: &mut Wire<'_>,
        transition: impl FnOnce(&mut Turn<'_, '_>, Step) -> Next,
    ) -> Result<(), ConnectionError> {
        let Some(mut run) = self.run.take() else {
            return Ok(());
        };
        let step = std::mem::replace(&mut run.step, Step::Done);
        let mut turn = Turn {
            settings: &self.settings,
            memory: &mut self.memory,
            history: &mut self.history,
            run: &mut run,
            wire,
        };
        run.step = transition(&mut turn, step)?;
        if matches!(run.step, Step::Guest | Step::Done) {
            let elapsed = wire.now() - run.started;
            run.info.login_time = elapsed.saturating_sub(run.info.connect_time);
            self.info = Some(Box::new(run.info.clone()));
        }
        self.run = Some(run).filter(|run| !matches!(run.step, Step::Done));
        Ok(())
    }
}

impl Negotiator for Login {
    const CONTENT_NS: &str = ns::CLIENT;

    fn destination(&self) -> Destination {
        self.settings.destination.clone()
    }

    fn begin(
        &mut self,
        wire: &mut Wire<'_>,
        dialed: &Dialed,
        started: Instant,
    ) -> Result<(), ConnectionError> {
        let is_found = self.settings.destination.fixed_endpoint().is_none();
        self.history.is_on_found_url = is_found && wire.channel.is_framed();
        let info = Info {
            address: self.settings.address.clone(),
            endpoint: dialed.endpoint().clone(),
            peer: dialed.peer(),
            security: dialed.security().clone(),
            stream_id: None,
            lang: None,
            features: Features::default(),
            mechanism: None,
            binding: None,
            bound_before: self.memory.bound,
            used_sasl2: false,
            used_bind2: false,
            has_stream_management: false,
            is_resumable: false,
            connect_time: wire.now() - started,
            login_time: Default::default(),
        };
        self.run = Some(Box::new(Run {
            step: Step::Done,
            info,
            server_name: dialed.server_name().to_owned(),
            claimed_name: None,
            started,
            is_authenticated: false,
            has_tried_token: false,
            has_fallen_back: false,
            withdrawn: Vec::new(),
            inlined: Vec::new(),
            enabled: None,
        }));
        self.advance(wire, |turn, _| turn.open())
    }

    fn handle_header(
        &mut self,
        wire: &mut Wire<'_>,
        header: Header,
    ) -> Result<(), ConnectionError> {
        self.advance(wire, |turn, step| {
            let version = header.major_version();
            turn.run.info.stream_id = header.id;
            turn.run.info.lang = header.lang;
            turn.run.claimed_name = header.from;
            match (version, step) {
                (0, Step::Features(pending)) => turn.handle_features(Features::default(), pending),
                (_, step) => Ok(step),
            }
        })
    }

    fn handle_element(
        &mut self,
        wire: &mut Wire<'_>,
        element: Element,
    ) -> Result<(), ConnectionError> {
        self.advance(wire, |turn, step| {
            let is_reply = matches!(element.attr("type"), Some("result" | "error"));
            match (step, element.ns(), element.name()) {
                (Step::Features(pending), ns::STREAMS, "features") => {
                    turn.handle_features(Features::new(element), pending)
                }
                (Step::FeaturesAfterSasl2, ns::STREAMS, "features") => {
                    turn.history.steps.forgive(Optional::Sasl2);
                    turn.handle_features(Features::new(element), None)
                }
                (Step::Proceed, ns::TLS, "proceed") => turn.start_tls(),
                (Step::Proceed, ns::TLS, "failure") => Err(ConnectionError::TlsRefused),
                (Step::Response(pending, _), ns::SASL2, "failure")
                | (Step::Outcome(pending), ns::SASL | ns::SASL2, _) => {
                    turn.handle_outcome(pending, &element)
                }
                (Step::Reply(id, request), ns::CLIENT, "iq")
                    if is_reply && element.attr("id") == Some(&id) =>
                {
                    turn.handle_reply(request, element)
                }
                (Step::Resumed, ns::SM, "resumed") => turn.handle_resumed(element.view(), true),
                (Step::Resumed, ns::SM, "failed") => {
                    turn.note_not_resumed(element.view());
                    turn.bind()
                }
                (Step::Enabled, ns::SM, "enabled" | "failed") => {
                    turn.note_enabled(element);
                    Ok(turn.go_online())
                }
                (step, ..) => turn.handle_aside(element).map(|()| step),
            }
        })
    }

    fn handle_upgraded(
        &mut self,
        wire: &mut Wire<'_>,
        security: Security,
    ) -> Result<(), ConnectionError> {
        self.advance(wire, |turn, step| {
            if !matches!(step, Step::Tls) {
                return Ok(step);
            }
            if !security.is_encrypted() {
                return Err(ConnectionError::TlsRefused);
            }
            turn.run.info.security = security;
            turn.run.info.connect_time = turn.wire.now() - turn.run.started;
            turn.open()
        })
    }

    fn handle_wake(&mut self, wire: &mut Wire<'_>) -> Result<(), ConnectionError> {
        self.advance(wire, |turn, step| match step {
            Step::Response(pending, response) => turn.send_response(pending, response),
            Step::Preparing(profile, mut preparation) => match preparation.try_take() {
                Some(prepared) => turn.send_first(profile, prepared?),
                None => Ok(Step::Preparing(profile, preparation)),
            },
            step => Ok(step),
        })
    }

    fn handle_loss(&mut self, error: &ConnectionError, now: Instant) -> Setback {
        let run = self.run.take();
        let Some((step, run)) = run.and_then(|run| Some((run.step.optional()?, run))) else {
            return Setback::default();
        };
        let is_bosh = matches!(
            run.info.endpoint.transport(),
            Transport::Bosh | Transport::SecureBosh
        );
        let steps = &mut self.history.steps;
        let is_worth_retrying = steps.blame(step, error, is_bosh, now);
        let ends_session = step == Optional::Resume && !steps.allows(step, now);
        if ends_session {
            steps.forgive(step);
        }
        Setback {
            is_worth_retrying,
            ends_session,
        }
    }

    fn is_transient(&self, error: &ConnectionError) -> bool {
        match error {
            // The server's own port, where it binds, may be back at the next attempt.
            ConnectionError::Login(sasl::Error::BindingRequired { .. }) => {
                self.history.is_on_found_url
            }
            _ => error.is_transient(),
        }
    }

    fn handle_features(&mut self, features: &Features) {
        if let Some(info) = &mut self.info {
            info.features = features.clone();
        }
    }

    fn probe(&self, own: &Address) -> Element {
        ping::request(own.to_domain().into()).into()
    }

    fn set_credentials(&mut self, credentials: Credentials) {
        self.settings.credentials = Some(credentials);
        self.memory.token = None;
    }

    fn log_in(
        &mut self,
        wire: &mut Wire<'_>,
        address: Address,
        credentials: Credentials,
    ) -> Result<(), ConnectionError> {
        if address.domain() != self.settings.address.domain() {
            return Err(ConnectionError::Incompatible("a login to another domain"));
        }
        self.settings.address = address;
        self.set_credentials(credentials);
        self.advance(wire, |turn, _| {
            turn.run.info.address = turn.settings.address.clone();
            turn.authenticate()
        })
    }
}

impl Turn<'_, '_> {
    /// Sends our header and, if we have a token, the login right behind it.
    fn open(&mut self) -> Next {
        let address = &self.settings.address;
        let credentials = self.settings.credentials.as_ref();
        // Servers offer SASL2 and tokens only to a client that names itself, and nobody on the
        // path needs to know who that is.
        let is_named = self.is_encrypted()
            && address.local().is_some()
            && credentials.is_some_and(|it| it.authzid().is_none() && !it.is_anonymous());
        self.wire.channel.restart();
        self.wire.open(&Header {
            to: Some(address.domain().to_owned()),
            from: is_named.then(|| address.bare_str().to_owned()),
            lang: self.settings.lang.clone(),
            ..Header::current()
        });
        Ok(Step::Features(self.send_token_early()?))
    }

    fn handle_features(&mut self, features: Features, pending: Option<auth::Pending>) -> Next {
        // Not at the header: a stream error that follows it would say more.
        self.check_claimed_name()?;
        self.run.info.features = features;
        if let Some(pending) = pending {
            return Ok(self.check_early_token(pending));
        }
        if self.run.is_authenticated {
            return self.resume_or_bind();
        }
        if !self.is_encrypted() {
            if self.features().offers("starttls", ns::TLS) && !self.wire.channel.is_framed() {
                self.wire.send(&Element::new("starttls", ns::TLS))?;
                return Ok(Step::Proceed);
            }
            if !self.settings.allows_plaintext {
                return Err(ConnectionError::TlsNotOffered);
            }
        }
        self.authenticate()
    }

    /// The server must go by the name that its certificate was verified for (RFC 6120, 13.7.2).
    fn check_claimed_name(&self) -> Result<(), ConnectionError> {
        let claimed = self.run.claimed_name.as_deref();
        let Some(claimed) = claimed.filter(|name| self.is_encrypted() && !name.is_empty()) else {
            return Ok(());
        };
        let domain = self.settings.address.domain();
        if claimed.eq_ignore_ascii_case(&self.run.server_name)
            || Address::new(claimed).is_ok_and(|name| name.as_str() == domain)
        {
            return Ok(());
        }
        let error = StreamError::new(Condition::InvalidFrom);
        let text = format!("the stream is not from {domain}");
        Err(ConnectionError::Violation(error.with_text(text)))
    }

    fn start_tls(&mut self) -> Next {
        let tls = TlsRole::Connect(TlsConnect::new(&*self.run.server_name));
        let upgrade = Upgrade::new(Some(tls), Carrier::Stream);
        let link = self.wire.channel.link();
        self.wire.channel.restart();
        self.wire.outbox.push(Output::Upgrade(link, upgrade));
        self.wire.progress.push(Progress::StartingTls);
        self.run.info.features = Features::default();
        Ok(Step::Tls)
    }

    fn request(&mut self, request: Request, iq: Iq) -> Next {
        let id = self.wire.dispatcher.cx_mut().rng().token();
        self.wire.send(iq.with_id(&id).element())?;
        Ok(Step::Reply(id, request))
    }

    fn handle_reply(&mut self, request: Request, element: Element) -> Next {
        let reply = Iq::try_from(element)
            .map_err(|invalid| ConnectionError::violation(invalid.to_string()))?;
        match request {
            Request::LegacyFields => self.handle_legacy_fields(&reply),
            Request::LegacyLogin => self.handle_legacy_outcome(&reply),
            Request::Bind => self.handle_bound(&reply),
            Request::Session => self.handle_session_reply(&reply),
        }
    }

    /// Takes what is no answer to our last question.
    fn handle_aside(&mut self, element: Element) -> Result<(), ConnectionError> {
        if !Stanza::is_stanza(&element, ns::CLIENT) {
            tracing::debug!(name = element.name(), "ignoring an element during login");
        } else if self.run.is_authenticated {
            self.wire.progress.push(Progress::Stanza(element));
        } else {
            return Err(ConnectionError::violation(
                "a stanza came before authentication",
            ));
        }
        Ok(())
    }

    fn tries(&self, step: Optional) -> bool {
        self.history.steps.allows(step, self.wire.now())
    }

    fn features(&self) -> &Features {
        &self.run.info.features
    }

    fn is_encrypted(&self) -> bool {
        self.run.info.security.is_encrypted()
    }
}
