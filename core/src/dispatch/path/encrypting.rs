//! The way out: decorating, encrypting, and showing the plaintext to the observers.

use std::any::type_name;
use std::collections::VecDeque;
use std::fmt;

use super::queue::{Ending, Step};
use super::{Arrival, Cipher, CipherError, Decryption, Encrypted, Protection, Route, remove_mark};
use crate::dispatch::extension::Role;
use crate::dispatch::{Context, Error, Extension, Extensions, Operation, Session};
use crate::stanza::{Address, Message};

/// Decorates and encrypts a message, and gives the stanza to send or to post in a room.
///
/// Send it at once, so that messages leave in the order of their keys. When it is queued, the
/// observers and the store get the plaintext.
#[derive(Clone)]
pub struct Encrypt {
    message: Message,
    find_cipher: fn(&Extensions) -> Result<usize, &'static str>,
}

impl Encrypt {
    /// With the first cipher that is installed.
    pub fn new(message: Message) -> Self {
        Self {
            message,
            find_cipher: |all| all.first(Role::Cipher).ok_or("that encrypts"),
        }
    }

    /// With the cipher of type `T`.
    #[must_use]
    pub fn with_cipher<T: Extension + Cipher>(mut self) -> Self {
        self.find_cipher = |all| all.position::<T>().ok_or(type_name::<T>());
        self
    }
}

impl Operation for Encrypt {
    type Output = Encrypted;
    type Error = CipherError;

    async fn run(self, session: &mut Session) -> Result<Encrypted, CipherError> {
        let mut message = self.message;
        let deferred = session.with(|cx| {
            let index = (self.find_cipher)(&cx.extensions).map_err(Error::MissingExtension)?;
            remove_mark(&mut message);
            if message.id().is_none() {
                message.set_id(&cx.rng().token());
            }
            cx.for_each(Role::Decorator, |extension, cx| {
                extension.as_decorator()?.decorate(cx, &mut message);
                Some(())
            });
            let deferred = cx.call(index, |extension, cx| {
                Some(extension.as_cipher()?.encrypt(cx, message.clone()))
            });
            (deferred.flatten()).ok_or(Error::MissingExtension("that encrypts"))
        })?;
        let sealed = deferred.run(session).await?;
        session.with(|cx| cx.path.as_mut().map(|it| it.plaintexts.insert(message)));
        Ok(sealed)
    }
}

/// Leaves the content out.
impl fmt::Debug for Encrypt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Encrypt(to {:?})", self.message.recipient())
    }
}

/// What we have encrypted, until it is queued or, in a room, has come back. No device can decrypt
/// its own messages.
#[derive(Default)]
pub(super) struct Plaintexts(VecDeque<Message>);

impl Plaintexts {
    fn insert(&mut self, plaintext: Message) {
        if self.0.len() == MAX_PLAINTEXTS {
            self.0.pop_front();
        }
        self.0.push_back(plaintext);
    }

    /// With the addresses and the id of `arrival`, which a room may have changed.
    fn find(&mut self, arrival: &Arrival, is_last_use: bool) -> Option<Message> {
        let is_it = |text: &Message| {
            text.kind() == arrival.message.kind()
                && text.recipient().map(Address::bare_str)
                    == Some(arrival.conversation().bare_str())
                && [arrival.origin_id(), arrival.message.id()].contains(&text.id())
        };
        // The newest has just been encrypted, and a room answers the oldest first.
        let index = match arrival.route() {
            Route::Sent => self.0.iter().rposition(is_it),
            _ => self.0.iter().position(is_it),
        }?;
        let mut text = match is_last_use {
            true => self.0.remove(index)?,
            false => self.0[index].clone(),
        };
        text.set_sender(arrival.message.sender().cloned());
        text.set_recipient(arrival.message.recipient().cloned());
        if let Some(id) = arrival.message.id() {
            text.set_id(id);
        }
        Some(text)
    }
}

impl Context {
    /// Whether the decorators should get `message`. They have had an encrypted one's plaintext.
    #[inline]
    pub(in crate::dispatch) fn needs_decorating(&mut self, message: &Message) -> bool {
        self.extensions.has(Role::Decorator) && !self.is_encrypted(message)
    }

    /// Shows the observers and the store a message that is now queued.
    pub(in crate::dispatch) fn note_queued(&mut self, message: Message) -> Option<()> {
        let mut arrival = self.identify(Arrival::new(self, message, Route::Sent));
        if arrival.cipher().is_some() {
            // Without a plaintext it is the cipher's own traffic, or is being sent again.
            let plaintexts = &mut self.path.as_mut()?.plaintexts;
            let text = plaintexts.find(&arrival, !arrival.is_group_chat())?;
            let account = arrival.own_address().clone();
            arrival.set_decryption(Decryption::text(text, account, true));
        }
        self.enqueue(Step::Arrival(arrival, Ending::Sent));
        Some(())
    }

    /// Gives a room's echo of an encrypted message of ours its plaintext.
    pub(super) fn restore_own_text(&mut self, arrival: &mut Arrival) {
        let may_be_ours = arrival.is_own() || (arrival.author().is_none() && !arrival.is_fresh());
        if arrival.protection() == Protection::Duplicate
            && arrival.is_group_chat()
            && may_be_ours
            && let Some(path) = &mut self.path
            && let Some(text) = path.plaintexts.find(arrival, true)
        {
            arrival.set_text(text, arrival.own_address().clone(), true);
        }
    }
}

const MAX_PLAINTEXTS: usize = 1024;
