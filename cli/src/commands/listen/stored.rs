//! The messages that were stored for us, and the presence that follows them.
//!
//! Leaving a message unacknowledged is not enough everywhere: ejabberd does not store it again. So
//! where the server lets us, we ask for a few at a time and remove each once it is printed.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use tercet::dispatch::Error;
use tercet::ext::offline::{self, FetchHeaders, Header, Remove, View};
use tercet::{Message, Presence};
use tercet_tokio::Client;

use crate::terminal::note;

pub(super) struct Stored<'a> {
    client: &'a Client,
    patience: Duration,
    waiting: VecDeque<Header>,
    /// The nodes that were asked for in this session.
    viewed: HashSet<String>,
    is_available: bool,
    has_work: bool,
}

impl<'a> Stored<'a> {
    pub(super) fn new(client: &'a Client, patience: Duration) -> Self {
        Self {
            client,
            patience,
            waiting: VecDeque::new(),
            viewed: HashSet::new(),
            is_available: false,
            has_work: false,
        }
    }

    /// Afterwards, whatever is sent to us will be printed.
    pub(super) async fn begin_session(&mut self) {
        *self = Self::new(self.client, self.patience);
        self.list().await;
    }

    pub(super) fn has_work(&self) -> bool {
        self.has_work
    }

    /// Asks for up to `wanted` more.
    pub(super) async fn fetch(&mut self, wanted: u64) {
        if self.waiting.is_empty() {
            return self.list().await;
        }
        let count = self.waiting.len().min(wanted.min(BATCH) as usize);
        let nodes: Vec<String> = self
            .waiting
            .drain(..count)
            .map(|it| it.node().into())
            .collect();
        let view = View::new(&nodes);
        self.viewed.extend(nodes);
        if let Err(error) = self.client.run(view).await {
            note!("tercet: some stored messages may stay on the server: {error}");
        }
    }

    pub(super) fn note_printed(&mut self, message: &Message) {
        if let Some(node) = offline::node(message).filter(|node| self.viewed.contains(*node)) {
            // Closing waits for this. If it fails, the message comes again next time.
            let remove = Remove::new([node]);
            drop(self.client.start(remove));
        }
    }

    /// Presence comes once nothing is left, so that no new message overtakes a stored one.
    async fn list(&mut self) {
        let listed = self.client.run(FetchHeaders).await;
        self.has_work = listed.is_ok();
        match listed {
            Ok(headers) => {
                let is_new = |header: &Header| !self.viewed.contains(header.node());
                self.waiting = headers.into_iter().filter(is_new).collect();
            }
            Err(Error::Unsupported(_) | Error::Refused(_)) => {}
            Err(error) => note!("tercet: cannot list the stored messages: {error}"),
        }
        if self.waiting.is_empty() {
            // One more list follows the presence, for what was stored while that was on its way.
            self.has_work &= !self.is_available;
            self.announce().await;
        }
    }

    async fn announce(&mut self) {
        if !std::mem::replace(&mut self.is_available, true)
            && let Ok(delivery) = self.client.send(Presence::available()).await
        {
            // Bounded, because messages that we do not read meanwhile may come before the answer.
            let _in_time = tokio::time::timeout(self.patience, delivery).await;
        }
    }
}

const BATCH: u64 = 32;
