//! Decrypting in batches, and telling ciphers when keys can go.

use std::iter;

use super::arrival::Encryption;
use super::cipher::without_body;
use super::queue::Step;
use super::storing::Retry;
use super::{Arrival, Decryption, Protection, StoreError};
use crate::dispatch::extension::Role;
use crate::dispatch::{Context, Error, Operation, Session};
use crate::stanza::Message;

/// Decrypts [identified](Context::identify) arrivals away from the path, as an archive's query
/// does, and gives them back.
///
/// It uses up no key. That happens once one is passed to [`Context::arrive`] or
/// [`Context::hand_over`], and has reached the application or a store.
#[derive(Clone, Debug)]
pub(crate) struct Decrypt(Vec<Arrival>);

impl Decrypt {
    /// Decrypts those of `arrivals` that are encrypted.
    pub(crate) fn new(arrivals: Vec<Arrival>) -> Self {
        Self(arrivals)
    }
}

impl Operation for Decrypt {
    type Output = Vec<Arrival>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Arrival>, Error> {
        let mut arrivals = self.0;
        while let Some(cipher) = arrivals.iter().find_map(Arrival::pending_cipher) {
            let results = decrypt(session, cipher, next_batch(arrivals.iter(), cipher)).await;
            let has_store = session.with(|cx| cx.has_store());
            apply(arrivals.iter_mut(), cipher, results, has_store)?;
        }
        Ok(arrivals)
    }
}

impl Context {
    /// Whether an installed cipher knows `message` for one of its own.
    pub fn is_encrypted(&mut self, message: &Message) -> bool {
        self.cipher_of(message).is_some()
    }

    /// The place and the name of the cipher that `message` is encrypted with.
    fn cipher_of(&mut self, message: &Message) -> Option<(usize, &'static str)> {
        (0..self.extensions.len()).find_map(|index| {
            let cipher = self.extensions.in_role(index, Role::Cipher)?.as_cipher()?;
            cipher.is_encrypted(message).then(|| (index, cipher.name()))
        })
    }

    pub(super) fn recognise_encryption(&mut self, mut arrival: Arrival) -> Arrival {
        if arrival.protection() == Protection::Plain
            && let Some((cipher, name)) = self.cipher_of(&arrival.message)
        {
            arrival.facts.protection = Protection::Undecryptable;
            arrival.facts.encryption = Some(Box::new(Encryption {
                cipher,
                name,
                outer: arrival.message.clone(),
                is_pending: true,
                notes: Vec::new(),
            }));
            arrival.message = without_body(arrival.message);
        }
        arrival
    }

    /// Has the oldest waiting messages of `cipher` decrypted, unless that is under way. Says
    /// whether anything has changed.
    pub(super) fn start_decrypting(&mut self, cipher: usize) -> bool {
        let is_finished = self.is_finished();
        let Some(path) = &mut self.path else {
            return false;
        };
        if is_finished {
            let oldest = arrivals(path.waiting.iter_mut()).next();
            return (oldest.map(|it| it.set_decryption(Decryption::failed()))).is_some();
        }
        if path.is_decrypting {
            return false;
        }
        path.is_decrypting = true;
        self.spawn_own(move |session| decrypt_waiting(session, cipher));
        true
    }

    /// Shows an encrypted arrival to its cipher, and says whether a key waits for its text.
    pub(super) fn report_decrypted(&mut self, arrival: &mut Arrival) -> bool {
        let Some(index) = arrival.cipher_index() else {
            return false;
        };
        self.call(index, |extension, cx| {
            extension.as_cipher().map(|it| it.report(cx, arrival))
        });
        let has_key = arrival.protection().is_readable();
        self.restore_own_text(arrival);
        has_key
    }

    /// Lets go of the keys of the messages whose events the application has dealt with, and says
    /// whether there were any.
    #[inline]
    pub(in crate::dispatch) fn release_handled(&mut self) -> bool {
        let (taken, is_finished) = (self.inbox.taken(), self.is_finished());
        let Some(path) = self.path.as_mut().filter(|_| !is_finished) else {
            return false;
        };
        let pop = || path.unreleased.pop_front_if(|(count, _)| *count <= taken);
        let handled: Vec<_> = iter::from_fn(pop).collect();
        if handled.is_empty() {
            return false;
        }
        if path.unreleased.is_empty() {
            path.unreleased.shrink_to_fit();
        }
        self.release_keys(handled.iter().map(|(_, arrival)| arrival));
        true
    }

    pub(super) fn release_keys<'a>(&mut self, arrivals: impl Iterator<Item = &'a Arrival> + Clone) {
        for index in 0..self.extensions.len() {
            if !self.extensions.is(index, Role::Cipher) {
                continue;
            }
            let is_its = |arrival: &&Arrival| arrival.cipher_index() == Some(index);
            let its: Vec<_> = arrivals.clone().filter(is_its).collect();
            if !its.is_empty() {
                self.call(index, |extension, cx| {
                    extension.as_cipher().map(|it| it.release(cx, &its))
                });
            }
        }
    }
}

async fn decrypt_waiting(mut session: Session, cipher: usize) -> Option<()> {
    let mut retry = Retry::new();
    loop {
        let batch = session.with(|cx| {
            let waiting = arrivals(cx.path.as_mut()?.waiting.iter_mut());
            Some(next_batch(waiting.map(|it| &*it), cipher))
        })?;
        let results = decrypt(&mut session, cipher, batch).await;
        let outcome = session.with(|cx| {
            let has_store = cx.has_store();
            let path = cx.path.as_mut()?;
            let outcome = apply(
                arrivals(path.waiting.iter_mut()),
                cipher,
                results,
                has_store,
            );
            path.is_decrypting = outcome.is_err();
            Some(outcome)
        })?;
        match outcome {
            Ok(()) => return Some(()),
            Err(error) => retry.report_and_wait(&mut session, error).await,
        }
    }
}

/// Gives exactly one result for each arrival.
async fn decrypt(session: &mut Session, cipher: usize, batch: Vec<Arrival>) -> Vec<Decryption> {
    let deferred = session.with(|cx| {
        cx.call(cipher, |it, cx| Some(it.as_cipher()?.decrypt(cx, &batch)))
            .flatten()
    });
    let mut results = match deferred {
        Some(deferred) => deferred.run(session).await,
        None => Vec::new(),
    };
    results.resize_with(batch.len(), Decryption::failed);
    results
}

fn arrivals<'a>(
    steps: impl Iterator<Item = &'a mut (Step, Option<u64>)>,
) -> impl Iterator<Item = &'a mut Arrival> {
    steps.filter_map(|(step, _)| match step {
        Step::Arrival(arrival, _) => Some(arrival),
        _ => None,
    })
}

fn next_batch<'a>(arrivals: impl Iterator<Item = &'a Arrival>, cipher: usize) -> Vec<Arrival> {
    let pending = arrivals.filter(|it| it.pending_cipher() == Some(cipher));
    pending.take(MAX_BATCH).cloned().collect()
}

/// Where there is a store, a postponed message stays pending.
fn apply<'a>(
    arrivals: impl Iterator<Item = &'a mut Arrival>,
    cipher: usize,
    results: Vec<Decryption>,
    has_store: bool,
) -> Result<(), StoreError> {
    let mut outcome = Ok(());
    let pending = arrivals.filter(|it| it.pending_cipher() == Some(cipher));
    for (result, arrival) in results.into_iter().zip(pending) {
        match result.store_error().filter(|_| has_store) {
            Some(error) => outcome = Err(error.clone()),
            None => arrival.set_decryption(result),
        }
    }
    outcome
}

const MAX_BATCH: usize = 256;
