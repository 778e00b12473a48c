//! Plays the steps of one scenario to one bot.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tercet::sasl::ChannelBindings;
use tercet::xml::Element;

use crate::answers::{self, Counts};
use crate::bot::Bot;
use crate::connection::Connection;
use crate::pattern::{self, Pattern, Sent};
use crate::report::printable;
use crate::step::{Action, Otherwise, Step, Wait};
use crate::variables::{Variables, escape};
use crate::{Target, ns, sasl};

/// Why a scenario ends before its last step.
#[derive(Debug)]
pub(crate) enum Stop {
    Passed,
    Failed(String),
    Skipped(String),
    /// What a step waited for did not come. The step says what that means.
    Missed(String),
}

pub(crate) type Played<T = ()> = Result<T, Stop>;

pub(crate) fn fail<T>(fault: impl Into<String>) -> Played<T> {
    Err(Stop::Failed(fault.into()))
}

impl From<String> for Stop {
    fn from(fault: String) -> Self {
        Self::Failed(fault)
    }
}

pub(crate) struct Server<'a> {
    target: &'a Target,
    patience: Duration,
    is_stopped: &'a AtomicBool,
    // The bot ends first, so that it does not try to come back.
    bot: Bot,
    connection: Connection,
    has_connected: bool,
    variables: Variables,
    counts: Counts,
    mechanisms: Vec<String>,
    /// What the client has sent on this connection and no step has taken.
    untaken: Vec<Sent>,
    taken: Option<Sent>,
    /// What gets no answer unless the scenario gives one.
    held: Vec<Pattern>,
    /// How long the current step waits.
    wait: Duration,
}

impl<'a> Server<'a> {
    pub(crate) fn new(
        target: &'a Target,
        bot: Bot,
        connection: Connection,
        patience: Duration,
        is_stopped: &'a AtomicBool,
    ) -> Self {
        Self {
            target,
            patience,
            is_stopped,
            bot,
            connection,
            has_connected: false,
            variables: Variables::new(target.address().local().unwrap_or_default()),
            counts: Counts::default(),
            mechanisms: Vec::new(),
            untaken: Vec::new(),
            taken: None,
            held: Vec::new(),
            wait: patience,
        }
    }

    pub(crate) fn play(&mut self, steps: &[Step], takes_plain: bool) -> Played {
        if takes_plain {
            self.variables
                .set("mechanisms", "<mechanism>PLAIN</mechanism>");
        }
        let transport = self.target.endpoint().transport();
        let steps = steps.iter().filter(|it| it.transports.contains(&transport));
        for (index, step) in steps.enumerate() {
            self.variables.set("step", index);
            self.variables.set("handled", self.counts.handled);
            self.variables.set("counted", self.counts.acceptable());
            self.wait = match step.wait {
                Wait::Fully => self.patience,
                Wait::Briefly => self.patience * 2 / 5,
                Wait::Not => Duration::ZERO,
            };
            match (self.act(&step.action), &step.otherwise) {
                (Err(Stop::Missed(_)), Otherwise::Continue) => {}
                (Err(Stop::Missed(_)), Otherwise::Pass) => return Err(Stop::Passed),
                (Err(Stop::Missed(_)), Otherwise::Skip(why)) => {
                    return Err(Stop::Skipped(why.clone()));
                }
                (played, _) => played?,
            }
        }
        Ok(())
    }

    pub(crate) fn has_exited_unconnected(&mut self) -> bool {
        !self.has_connected && self.bot.exit_status().is_some()
    }

    pub(crate) fn exchange(&self) -> Vec<String> {
        let output = self.bot.output();
        let lines = Vec::from_iter(output.lines().filter(|it| !it.trim().is_empty()));
        let last = lines[lines.len().saturating_sub(6)..].iter();
        let printed = last.map(|line| printable(&format!("the bot printed: {line}")));
        self.connection.transcript().chain(printed).collect()
    }

    pub(crate) fn target(&self) -> &'a Target {
        self.target
    }

    /// Those of the last features.
    pub(crate) fn mechanisms(&self) -> &[String] {
        &self.mechanisms
    }

    pub(crate) fn bindings(&self) -> &ChannelBindings {
        self.connection.security().bindings()
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.count(bytes, true);
        self.connection.send(bytes);
    }

    /// Takes the oldest match, and waits for one if need be.
    pub(crate) fn demand(&mut self, patterns: &[Pattern], wanted: &str) -> Played<Sent> {
        let (deadline, mut from) = (Instant::now() + self.wait, 0);
        let is_wanted = |sent: &Sent| patterns.iter().any(|it| it.matches(sent));
        loop {
            if let Some(index) = self.untaken[from..].iter().position(is_wanted) {
                return Ok(self.untaken.remove(from + index));
            }
            from = self.untaken.len();
            if !self.receive_until(deadline)? {
                return Err(Stop::Missed(match self.connection.is_open() {
                    true => format!("expected {wanted}, which did not come"),
                    false => format!("expected {wanted}, but the connection has ended"),
                }));
            }
        }
    }

    fn act(&mut self, action: &Action) -> Played {
        match action {
            Action::Accept => self.accept()?,
            Action::Open(features) => self.open(&self.variables.fill_text(features)?)?,
            Action::Proceed(more) => self.connection.proceed(&self.variables.fill(more)?),
            Action::Authenticate(variation) => {
                let Some(Sent::Element(auth)) = self.taken.clone() else {
                    return fail("the scenario has not taken <auth/> before `authenticate`");
                };
                // Deriving a key takes time.
                self.wait *= 3;
                sasl::authenticate(self, &auth, *variation)?;
            }
            Action::Send(text) => self.send(&self.variables.fill(text)?),
            Action::Trickle(text) => {
                let bytes = self.variables.fill(text)?;
                self.count(&bytes, true);
                self.connection.trickle(&bytes);
            }
            Action::Expect(texts) => self.expect(texts)?,
            Action::Require(text) => self.judge_taken(text, true)?,
            Action::Refuse(text) => self.judge_taken(text, false)?,
            Action::Absent(text) => match self.demand(&[self.pattern(text)?], text) {
                Ok(sent) => return fail(format!("it must not send {sent}")),
                Err(Stop::Missed(_)) => {}
                Err(stop) => return Err(stop),
            },
            Action::Hold(text) => self.held.push(self.pattern(text)?),
            Action::Release => self.held.clear(),
            Action::Let(name, value) => self.variables.set(name, self.variables.fill_text(value)?),
            Action::Pause(time) => {
                let deadline = Instant::now() + *time;
                while self.receive_until(deadline)? {}
            }
            Action::Cut => self.connection.cut(),
            Action::TurnAway(most) => self.turn_away(*most)?,
        }
        Ok(())
    }

    fn accept(&mut self) -> Played {
        // The first wait includes the start of the program.
        let wait = self.wait * if self.has_connected { 1 } else { 3 };
        let (deadline, mut is_undecided) = (Instant::now() + wait, false);
        self.untaken.clear();
        loop {
            self.check_stopped()?;
            let status = self.bot.exit_status();
            is_undecided = is_undecided || self.connection.accept(TICK);
            if is_undecided && let Some(is_false_start) = self.connection.is_false_start(TICK) {
                if !is_false_start {
                    self.has_connected = true;
                    return Ok(());
                }
                self.connection.cut();
                is_undecided = false;
            } else if let Some(status) = status.filter(|_| !is_undecided) {
                return Err(Stop::Missed(format!("the bot has ended ({status})")));
            }
            if Instant::now() >= deadline {
                let (url, seconds) = (self.target.endpoint(), wait.as_secs_f32());
                let fault = format!("the bot began no stream at {url} within {seconds} s");
                return Err(Stop::Missed(fault));
            }
        }
    }

    fn open(&mut self, features: &str) -> Played {
        let header = Pattern::Element(Element::new("stream", ns::STREAMS));
        let header = self.demand(&[header], "a stream header")?;
        self.take(header);
        let offers = pattern::elements(features)?;
        let offer = offers.iter().filter(|it| it.is("mechanisms", ns::SASL));
        let names = offer.flat_map(|it| it.children().map(|name| name.text().into_owned()));
        self.mechanisms = names.collect();
        self.connection.send_header();
        self.send(format!("<stream:features>{features}</stream:features>").as_bytes());
        Ok(())
    }

    fn expect(&mut self, texts: &[String]) -> Played {
        let texts = texts.iter().map(|it| self.variables.fill_text(it));
        let texts = texts.collect::<Result<Vec<_>, _>>()?;
        let patterns = texts.iter().map(|it| Pattern::parse(it));
        let patterns = patterns.collect::<Result<Vec<_>, _>>()?;
        let sent = self.demand(&patterns, &texts.join(" or "))?;
        self.take(sent);
        Ok(())
    }

    fn take(&mut self, sent: Sent) {
        if let Sent::Element(element) = &sent {
            let id = element.attr("id").unwrap_or_default();
            self.variables.set("id", escape(id));
            self.variables.set("text", escape(&element.text()));
        }
        self.taken = Some(sent);
    }

    fn judge_taken(&self, text: &str, must_match: bool) -> Played {
        let Some(sent) = &self.taken else {
            return fail("the scenario has taken nothing to judge");
        };
        let text = self.variables.fill_text(text)?;
        match (Pattern::parse(&text)?.matches(sent), must_match) {
            (false, true) => fail(format!("expected {text}, found {sent}")),
            (true, false) => fail(format!("it must not send {text}, and sent {sent}")),
            _ => Ok(()),
        }
    }

    fn turn_away(&mut self, most: usize) -> Played {
        let (deadline, mut attempts) = (Instant::now() + TURNING_AWAY, 0);
        self.connection.cut();
        while Instant::now() < deadline {
            self.check_stopped()?;
            attempts += usize::from(self.connection.accept(TICK));
            self.connection.cut();
            if attempts > most {
                let seconds = TURNING_AWAY.as_secs();
                return fail(format!("it connects over {most} times in {seconds} s"));
            }
        }
        Ok(())
    }

    /// Takes in one more thing from the client, and answers it. `false` if there is none in time.
    fn receive_until(&mut self, deadline: Instant) -> Played<bool> {
        loop {
            self.check_stopped()?;
            let left = deadline.saturating_duration_since(Instant::now());
            match self.connection.receive(left.min(TICK))? {
                Some(_) if self.untaken.len() == MAX_UNTAKEN => {
                    return fail("the client sends too much");
                }
                Some(sent) => {
                    self.answer(&sent);
                    self.untaken.push(sent);
                    return Ok(true);
                }
                None if left.is_zero() || !self.connection.is_open() => return Ok(false),
                None => {}
            }
        }
    }

    fn answer(&mut self, sent: &Sent) {
        let element = match sent {
            Sent::Element(element) => element,
            Sent::EndTag => return self.connection.close(),
            Sent::HangUp => return,
        };
        self.counts.note_received(element);
        let bind = element.child("bind", ns::BIND);
        let resource = bind.and_then(|it| it.child_text("resource", ns::BIND));
        if let Some(resource) = resource.filter(|it| !it.is_empty()) {
            self.variables.set("resource", escape(&resource));
        }
        if self.held.iter().any(|it| it.matches(sent)) {
            return;
        }
        let full = ["jid", "resource"].map(|it| self.variables.get(it));
        if let Some(answer) = answers::to(element, &full.join("/"), &self.counts) {
            self.count(answer.as_bytes(), false);
            self.connection.send(answer.as_bytes());
        }
    }

    fn count(&mut self, bytes: &[u8], is_scripted: bool) {
        // Broken XML is sent on purpose, and holds no stanza.
        for element in pattern::elements(&String::from_utf8_lossy(bytes)).unwrap_or_default() {
            self.counts.note_sent(&element, is_scripted);
        }
    }

    fn pattern(&self, text: &str) -> Result<Pattern, String> {
        Pattern::parse(&self.variables.fill_text(text)?)
    }

    fn check_stopped(&self) -> Played {
        match self.is_stopped.load(Ordering::Relaxed) {
            true => fail("the run was stopped"),
            false => Ok(()),
        }
    }
}

/// How often a wait looks whether the bot has ended or the run was stopped.
const TICK: Duration = Duration::from_millis(50);
const TURNING_AWAY: Duration = Duration::from_secs(3);
const MAX_UNTAKEN: usize = 10_000;
