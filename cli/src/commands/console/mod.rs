mod input;

use std::collections::HashSet;
use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use clap::ColorChoice;
use rustyline::{DefaultEditor, ExternalPrinter};
use tercet::net::Engine;
use tercet::xml::Element;
use tercet::{Entity, Event, Rng, Stanza};
use tercet_tokio::{Client, random_seed};
use tokio::sync::mpsc::{self, Receiver};
use tokio::time::{Instant, sleep_until};

use self::input::Entry;
use crate::error::Output;
use crate::options::Options;
use crate::terminal::{self, Palette, Safe, note};
use crate::{connect, logging, prompt};

/// Type XML, and see both directions
///
/// It shows the login and all that follows, with secrets hidden. An element may take several lines,
/// and a stanza gets an id if it has none. Ctrl-D leaves. When the input is piped, it waits for the
/// replies to your requests, and exits with 1 if something could not be sent.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet console --jid ada@example.org
  echo \"<iq type='get'><query xmlns='jabber:iq:roster'/></iq>\" | tercet console --jid ada@example.org")]
pub(crate) struct Args {
    /// When to use colour
    #[arg(long, value_name = "WHEN", default_value_t = ColorChoice::Auto)]
    color: ColorChoice,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(Args { color, options }: Args) -> Result<()> {
    let palette = match color {
        ColorChoice::Auto => Palette::of(&io::stdout()),
        choice => Palette(choice == ColorChoice::Always),
    };
    let screen = Arc::new(Screen::default());
    let observed = screen.clone();
    let config = options.config()?.with_manual_acknowledgement(true);
    let config = config.with_observer(move |direction, element| {
        observed.show(logging::traffic(palette, direction, element));
    });

    let converse = async |client: &Client| {
        let (sender, entries) = mpsc::channel(64);
        let mut editor = None;
        if prompt::is_interactive() && io::stdout().is_terminal() {
            let editor = editor.insert(DefaultEditor::new()?);
            // A terminal that cannot be edited on needs no care either.
            if let Ok(printer) = editor.create_external_printer() {
                screen.lock().above_prompt = Some(Box::new(printer));
            }
        }
        let is_edited = editor.is_some();
        let reading = tokio::task::spawn_blocking(move || match editor {
            Some(editor) => input::edit(editor, &sender),
            None => input::read(&sender),
        });
        let mut console = Console {
            client,
            options: &options,
            screen: &screen,
            unanswered: HashSet::new(),
            mistakes: 0,
        };
        let outcome = console.serve(entries).await;
        if is_edited && !reading.is_finished() && outcome.is_err() {
            // Only the editor can put the terminal back as it was.
            screen.remark("the connection is over; press Enter");
        }
        if is_edited || outcome.is_ok() {
            reading.await??;
        }
        outcome?;
        ensure!(
            is_edited || console.mistakes == 0,
            "some of the input failed"
        );
        Ok(())
    };
    options.session(config, converse).await
}

struct Console<'a> {
    client: &'a Client,
    options: &'a Options,
    screen: &'a Screen,
    /// The ids of our requests.
    unanswered: HashSet<String>,
    mistakes: u64,
}

impl Console<'_> {
    async fn serve(&mut self, mut entries: Receiver<Entry>) -> Result<()> {
        let client = self.client;
        loop {
            let next = async {
                client
                    .driver()
                    .wait(|engine, _| engine.has_capacity().then_some(()))
                    .await;
                entries.recv().await
            };
            tokio::select! {
                Some(event) = client.recv() => self.handle(event)?,
                entry = next => match entry {
                    Some(entry) => self.enter(entry),
                    None => break,
                },
            }
        }
        let deadline = Instant::now() + self.options.timeout;
        while !self.unanswered.is_empty() {
            tokio::select! {
                Some(event) = client.recv() => self.handle(event)?,
                () = sleep_until(deadline) => {
                    self.unanswered.clear();
                    self.complain("a request got no reply in time");
                }
            }
        }
        // What comes while the last stanzas are confirmed is shown, so it is acknowledged too.
        client.driver().with(Engine::close);
        while let Some(event) = client.recv().await {
            self.handle(event)?;
        }
        Ok(())
    }

    fn enter(&mut self, entry: Entry) {
        let sent = entry.and_then(|element| self.send(element).map_err(|error| error.to_string()));
        if let Err(cause) = sent {
            self.complain(&format!("not sent: {cause}"));
        }
    }

    fn send(&mut self, mut element: Element) -> Result<()> {
        if !Stanza::is_stanza(&element, tercet::stanza::NS) {
            let driver = self.client.driver();
            let has_link = driver.with(|engine, now| engine.send_element(now, element))?;
            ensure!(has_link, "there is no connection just now");
            return Ok(());
        }
        if element.attr("id").is_none() {
            element.set_attr("id", Rng::from_seed(random_seed()).token());
        }
        let stanza = Stanza::try_from(element)?;
        let request = match &stanza {
            Stanza::Iq(iq) if iq.is_request() => iq.id().map(String::from),
            _ => None,
        };
        // Without its delivery, a failure comes as an event.
        drop(self.client.try_send(stanza)?);
        self.unanswered.extend(request);
        Ok(())
    }

    fn handle(&mut self, event: Event) -> Result<()> {
        if let Some(news) = connect::news(&event) {
            self.screen.remark(&news);
        }
        match event {
            Event::Iq(iq) => drop(iq.id().map(|id| self.unanswered.remove(id))),
            Event::Undelivered(undelivered) => self.complain(&undelivered.to_string()),
            Event::GaveUp(error) => return Err(self.options.explain(error)),
            _ => {}
        }
        if let Some(error) = self.screen.lock().failure.take() {
            return Err(error.into());
        }
        self.client.acknowledge();
        Ok(())
    }

    fn complain(&mut self, text: &str) {
        self.mistakes += 1;
        self.screen.remark(text);
    }
}

/// Where the traffic goes, from whichever thread sees it.
#[derive(Default)]
struct Screen(Mutex<ScreenState>);

#[derive(Default)]
struct ScreenState {
    above_prompt: Option<Box<dyn ExternalPrinter + Send>>,
    failure: Option<Output>,
}

impl Screen {
    fn show(&self, text: String) {
        let mut state = self.lock();
        let shown = match &mut state.above_prompt {
            Some(printer) => printer
                .print(text)
                .map_err(|it| Output(io::Error::other(it))),
            None => terminal::print(text),
        };
        if let Err(error) = shown {
            state.failure = Some(error);
        }
    }

    fn remark(&self, text: &str) {
        let has_prompt = self.lock().above_prompt.is_some();
        match has_prompt {
            true => self.show(format!("tercet: {}\n", Safe(text))),
            false => note!("tercet: {text}"),
        }
    }

    fn lock(&self) -> MutexGuard<'_, ScreenState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
