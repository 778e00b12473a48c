//! Follows each message to its end, while more are being sent.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::future::ready;
use std::pin::Pin;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tercet::dispatch::path::Flush;
use tercet::dispatch::{Reason, SendError};
use tercet::ext::muc;
use tercet::net::Engine;
use tercet::omemo::{self, SendMessage};
use tercet::stanza::MessageKind;
use tercet::{Address, Entity, Event, Message, Rng, Status};
use tercet_tokio::{Client, random_seed};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::report::{self, NOT_SENT, Report};
use super::{Args, patience};
use crate::interrupt::Interrupt;
use crate::terminal::note;
use crate::{connect, history, room};

pub(super) struct Transfer<'a> {
    client: &'a Client,
    args: &'a Args,
    recipients: Vec<&'a Address>,
    /// An id is this and the message's number, so an error needs no table to find its line.
    id_prefix: String,
    count: Cell<u64>,
    report: RefCell<Report>,
    /// The devices that cannot read what we encrypt, each named once.
    left_out: Rc<RefCell<HashSet<String>>>,
    /// The first reason to stop early.
    stop: RefCell<Option<anyhow::Error>>,
    /// Whether `--history` has failed, which is a failure even if the server has everything.
    is_unrecorded: Cell<bool>,
}

/// Takes the messages of a [`Transfer`].
pub(super) struct Outbox<'a> {
    transfer: &'a Transfer<'a>,
    queue: mpsc::Sender<(u64, Outcome)>,
}

/// Ends when a message is confirmed, or with what became of it instead.
type Outcome = Pin<Box<dyn Future<Output = Result<(), String>>>>;

impl<'a> Transfer<'a> {
    /// Messages are reported by their `names`, or else as lines.
    pub(super) fn new(client: &'a Client, args: &'a Args, names: Option<Vec<String>>) -> Self {
        let recipients = args.recipients();
        Self {
            client,
            args,
            id_prefix: Rng::from_seed(random_seed()).token() + "-",
            count: Cell::new(0),
            report: RefCell::new(Report::new(names, &recipients)),
            recipients,
            left_out: Rc::default(),
            stop: RefCell::new(None),
            is_unrecorded: Cell::new(false),
        }
    }

    /// Sends what `feed` gives, and closes the connection. Succeeds if the server has it all.
    pub(super) async fn run(&self, feed: impl AsyncFnOnce(&Outbox) -> Result<()>) -> Result<()> {
        let interrupt = Interrupt::catch()?;
        let (queue, queued) = mpsc::channel(if self.args.room || self.args.omemo {
            ROOM_WINDOW
        } else {
            WINDOW
        });
        let feeding = async {
            let outbox = Outbox {
                transfer: self,
                queue,
            };
            tokio::select! {
                biased;
                result = feed(&outbox) => result,
                () = self.client.driver().finished() => Err(anyhow!(CLOSED)),
            }
        };
        let all = async { tokio::join!(feeding, self.confirm(queued), self.watch()).0 };
        let interrupted = async {
            interrupt.wait().await;
            self.give_up(anyhow!("interrupted"));
            std::future::pending().await
        };
        let fed = tokio::select! {
            fed = all => fed,
            never = interrupted => never,
        };

        let (mut report, count) = (self.report.borrow_mut(), self.count.get());
        if fed.is_err() {
            report.abandon(count + 1);
        }
        report.flush();
        match (self.stop.take(), fed, report.failures()) {
            (Some(error), Ok(()), 0) if self.is_unrecorded.get() => {
                Err(error.context("all was sent, but not all is in the history"))
            }
            (_, Ok(()), 0) => Ok(()),
            (Some(error), ..) | (None, Err(error), _) => Err(error),
            (None, Ok(()), _) if count == 1 => bail!("the message failed"),
            (None, Ok(()), failures) => bail!("{} of {count} messages failed", failures.min(count)),
        }
    }

    async fn confirm(&self, mut queued: mpsc::Receiver<(u64, Outcome)>) {
        let patience = self.args.retry_for;
        while let Some((number, mut outcome)) = queued.recv().await {
            let outcome = match patience::within(patience, &mut outcome).await {
                Some(outcome) => outcome,
                None => {
                    self.give_up(anyhow!("gave up: nothing was confirmed for {patience:?}"));
                    outcome.await
                }
            };
            if let Err(fate) = outcome {
                self.report.borrow_mut().fail(number, fate);
            }
        }
        if self.args.history {
            // A failure is also an event.
            patience::within(patience, self.client.run(Flush)).await;
        }
        self.client.close().await;
    }

    /// Takes events until the connection is closed.
    async fn watch(&self) {
        loop {
            let Ok(event) = timeout(LULL, self.client.recv()).await else {
                self.report.borrow_mut().flush();
                continue;
            };
            match event {
                None => return,
                Some(Event::Message(message)) => self.receive(&message),
                Some(Event::GaveUp(error)) => self.give_up(self.args.options.explain(error)),
                Some(event) => {
                    if let Err(error) = room::ensure_in(&event) {
                        self.give_up(error);
                    }
                    if let Err(error) = history::ensure_stored(&event) {
                        self.is_unrecorded.set(true);
                        self.give_up(error);
                    }
                    if let Some(omemo::Event::Message(decrypted)) = event.get() {
                        self.receive(decrypted.message());
                    }
                    if let Some(news) = connect::news(&event) {
                        note!("tercet: {news}");
                    }
                }
            }
        }
    }

    fn receive(&self, message: &Message) {
        let number = message.id().and_then(|id| id.strip_prefix(&self.id_prefix));
        let number = number.and_then(|number| number.parse().ok());
        let number = number.filter(|number| (1..=self.count.get()).contains(number));
        match (message.error(), number, message.body(), message.sender()) {
            (Some(error), Some(number), ..) => {
                let fate = format!("refused: {error}");
                self.report.borrow_mut().fail(number, fate);
            }
            _ if message.kind() == MessageKind::GroupChat => {}
            // It was sent to this very connection, so nobody else will see it.
            (None, _, Some(body), Some(from)) => note!("tercet: {from} says: {body}"),
            _ => {}
        }
    }

    /// Closing ends every delivery, one way or another, in a bounded time.
    fn give_up(&self, cause: anyhow::Error) {
        self.stop.borrow_mut().get_or_insert(cause);
        self.client.driver().with(Engine::close);
    }

    /// Waits for room in the send queue, and sends.
    async fn start(&self, to: &Address, message: Message) -> Result<Outcome> {
        let message = match self.args.room {
            true => message.with_recipient(to.to_bare()),
            false => message.with_recipient(to),
        };
        if self.args.room || self.args.omemo {
            let driver = self.client.driver();
            driver
                .wait(|engine, _| engine.has_capacity().then_some(()))
                .await;
            if matches!(self.client.status(), Status::Closing | Status::Closed) {
                bail!(CLOSED);
            }
            if self.args.omemo {
                let sent = self.client.start(SendMessage::new(message));
                let left_out = self.left_out.clone();
                return Ok(Box::pin(async move {
                    for device in sent.await.map_err(report::fate_encrypted)?.skipped() {
                        if left_out.borrow_mut().insert(device.to_string()) {
                            note!("tercet: left out: {device}");
                        }
                    }
                    Ok(())
                }));
            }
            let post = muc::Post::message(to.to_bare(), message);
            let post = self.client.start(post);
            return Ok(Box::pin(async {
                post.await.map(drop).map_err(report::fate_in_room)
            }));
        }
        Ok(match self.client.send(message).await {
            Ok(delivery) => Box::pin(async { delivery.await.map_err(report::fate) }),
            Err(SendError::Failed(refused)) if *refused.reason() != Reason::NotSent => {
                Box::pin(ready(Err(report::fate(refused))))
            }
            Err(_) => bail!(CLOSED),
        })
    }
}

impl Outbox<'_> {
    /// Waits for room, and sends the next message to each recipient. Fails only if no more can
    /// be sent at all.
    pub(super) async fn send(&self, message: Message) -> Result<()> {
        let Transfer {
            id_prefix, count, ..
        } = self.transfer;
        for to in &self.transfer.recipients {
            let id = format!("{id_prefix}{}", count.get() + 1);
            self.follow(self.transfer.start(to, message.clone().with_id(id)))
                .await?;
        }
        Ok(())
    }

    /// Reports that the next message cannot be sent.
    pub(super) async fn skip(&self, cause: &str) -> Result<()> {
        for _ in &self.transfer.recipients {
            let outcome: Outcome = Box::pin(ready(Err(format!("{NOT_SENT}: {cause}"))));
            self.follow(ready(Ok(outcome))).await?;
        }
        Ok(())
    }

    /// The place is taken first, so that nothing is sent and then not followed.
    async fn follow(&self, start: impl Future<Output = Result<Outcome>>) -> Result<()> {
        let place = self.queue.reserve().await.map_err(|_| anyhow!(CLOSED))?;
        let outcome = start.await?;
        self.transfer.count.update(|count| count + 1);
        place.send((self.transfer.count.get(), outcome));
        Ok(())
    }
}

/// How many messages may be under way.
const WINDOW: usize = 1024;
/// Each post comes back to us, and a server keeps only so much that we have not acknowledged.
/// Encrypted messages use it too, since each waits for the disk.
const ROOM_WINDOW: usize = 64;
/// How long a failure waits for more of its kind, to be reported with them.
const LULL: Duration = Duration::from_secs(1);
const CLOSED: &str = "the connection is closed";
