//! What an end-to-end encryption gives to the path.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use super::arrival::Note;
use super::{Arrival, Deferred, Protection, StoreError};
use crate::dispatch::{Context, Error};
use crate::stanza::{self, BareAddress, Message};

/// An end-to-end encryption.
///
/// A message that it recognises never reaches
/// [`handle_message`](crate::dispatch::Extension::handle_message), and the application hears of it
/// only through [`report`](Self::report) and the observers.
#[allow(unused_variables)]
pub trait Cipher {
    /// What it is called, such as `OMEMO`.
    fn name(&self) -> &'static str;

    /// Whether `message` is encrypted with this cipher.
    fn is_encrypted(&self, message: &Message) -> bool;

    /// Gives one result for the [outer stanza](Arrival::outer) of each arrival, in order.
    ///
    /// Decrypting must use up no key: the text may yet be dropped, and the message come again.
    fn decrypt(&mut self, cx: &mut Context, batch: &[Arrival]) -> Deferred<Vec<Decryption>>;

    /// Gives the stanza for the wire. `message` is decorated, and the stanza must keep its id.
    fn encrypt(
        &mut self,
        cx: &mut Context,
        message: Message,
    ) -> Deferred<Result<Encrypted, CipherError>>;

    /// A message that it was given has its turn, ahead of the observers. This is the place to emit
    /// an event, or to [call it](Arrival::set_decryption) a duplicate of one that has just gone by.
    fn report(&mut self, cx: &mut Context, arrival: &mut Arrival) {}

    /// The application has these texts, or a store holds them, so their keys can go.
    fn release(&mut self, cx: &mut Context, arrivals: &[&Arrival]) {}
}

/// What a [`Cipher`] made of one message.
pub struct Decryption {
    outcome: Outcome,
    notes: Vec<Note>,
}

enum Outcome {
    Text(Box<(Message, BareAddress)>, bool),
    Unreadable(Protection),
    Postponed(StoreError),
}

impl Decryption {
    /// `account` encrypted `plaintext`, which has the type, id and addresses of the outer stanza.
    pub fn text(plaintext: Message, account: BareAddress, is_trusted: bool) -> Self {
        Self::of(Outcome::Text(Box::new((plaintext, account)), is_trusted))
    }

    /// It had nothing to show.
    pub fn empty() -> Self {
        Self::of(Outcome::Unreadable(Protection::Empty))
    }

    /// This device has read it before, or wrote it. If it is a room's echo of what we have just
    /// encrypted, the path supplies the plaintext.
    pub fn duplicate() -> Self {
        Self::of(Outcome::Unreadable(Protection::Duplicate))
    }

    /// It cannot be decrypted.
    pub fn failed() -> Self {
        Self::of(Outcome::Unreadable(Protection::Undecryptable))
    }

    /// The cipher's own storage failed. With a [`Store`](super::Store) installed, that counts as
    /// its failure and is tried again. Without one it is like [`failed`](Self::failed).
    pub fn postponed(error: StoreError) -> Self {
        Self::of(Outcome::Postponed(error))
    }

    /// Attaches details, to be read with [`Arrival::note`].
    #[must_use]
    pub fn with_note(mut self, note: impl Any + Send + Sync) -> Self {
        self.notes.push(Arc::new(note));
        self
    }

    pub(super) fn store_error(&self) -> Option<&StoreError> {
        match &self.outcome {
            Outcome::Postponed(error) => Some(error),
            _ => None,
        }
    }

    fn of(outcome: Outcome) -> Self {
        Self {
            outcome,
            notes: Vec::new(),
        }
    }
}

impl fmt::Debug for Decryption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Decryption(..)")
    }
}

impl Arrival {
    /// Replaces what came of decrypting it. It does nothing to a plain message.
    pub fn set_decryption(&mut self, decryption: Decryption) {
        let Some(encryption) = &mut self.facts.encryption else {
            return;
        };
        (encryption.is_pending, encryption.notes) = (false, decryption.notes);
        self.facts.protection = match decryption.outcome {
            Outcome::Text(text, is_trusted) => return self.set_text(text.0, text.1, is_trusted),
            Outcome::Unreadable(protection) => protection,
            Outcome::Postponed(_) => Protection::Undecryptable,
        };
        self.message = without_body(encryption.outer.clone());
    }

    pub(super) fn set_text(&mut self, mut text: Message, account: BareAddress, is_trusted: bool) {
        self.mark_decrypted(&mut text, &account, is_trusted);
        self.message = text;
        self.set_encrypted_by(account, is_trusted);
    }

    /// The place of the cipher that has yet to decrypt it.
    pub(super) fn pending_cipher(&self) -> Option<usize> {
        let encryption = self.facts.encryption.as_ref()?;
        encryption.is_pending.then_some(encryption.cipher)
    }

    /// The place of its cipher.
    pub(super) fn cipher_index(&self) -> Option<usize> {
        Some(self.facts.encryption.as_ref()?.cipher)
    }
}

/// A body beside the encryption is a notice for other clients, or a forgery.
pub(super) fn without_body(mut message: Message) -> Message {
    message.retain_children(|child| !child.is("body", stanza::NS));
    message
}

/// An encrypted message, ready to be sent.
#[derive(Clone, Debug)]
pub struct Encrypted {
    message: Message,
    note: Option<Note>,
}

impl Encrypted {
    /// With this stanza for the wire.
    pub fn new(message: Message) -> Self {
        Self {
            message,
            note: None,
        }
    }

    /// Attaches details, such as which devices were left out.
    #[must_use]
    pub fn with_note(mut self, note: impl Any + Send + Sync) -> Self {
        self.note = Some(Arc::new(note));
        self
    }

    /// The stanza for the wire.
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// Takes the stanza.
    pub fn into_message(self) -> Message {
        self.message
    }

    /// The cipher's details, if they are of type `T`.
    pub fn note<T: Any>(&self) -> Option<&T> {
        self.note.as_ref()?.downcast_ref()
    }
}

/// Why a message could not be encrypted. It holds the cipher's own error.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub struct CipherError {
    cause: Arc<dyn StdError + Send + Sync>,
    is_transient: bool,
}

impl CipherError {
    /// Wraps `cause`, and says whether trying the same again later can help.
    pub fn new(cause: impl Into<Box<dyn StdError + Send + Sync>>, is_transient: bool) -> Self {
        Self {
            cause: cause.into().into(),
            is_transient,
        }
    }

    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        self.is_transient
    }

    /// The cause, if it is of type `T`.
    pub fn downcast_ref<T: StdError + 'static>(&self) -> Option<&T> {
        self.cause.downcast_ref()
    }
}

impl From<Error> for CipherError {
    fn from(error: Error) -> Self {
        let is_transient = error.is_transient();
        Self::new(error, is_transient)
    }
}
