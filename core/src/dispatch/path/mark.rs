//! The attributes by which a decrypted message stays known as one, wherever it is kept.
//!
//! They are removed from whatever comes from the wire or goes to it.

use super::Arrival;
use crate::stanza::{BareAddress, Message};

impl Arrival {
    /// Notes on this arrival's `plaintext` that `account` encrypted it, so that a copy which the
    /// application keeps is never taken for a plain message. The path does so for its own copy.
    pub(crate) fn mark_decrypted(
        &self,
        plaintext: &mut Message,
        account: &BareAddress,
        is_trusted: bool,
    ) {
        let mut set = |name, value| plaintext.set_local_attr(name, value);
        set(VERSION, Some("1"));
        set(ACCOUNT, Some(account.as_str()));
        set(UNTRUSTED, (!is_trusted).then_some("true"));
        set(STANZA_ID, self.stanza_id());
    }

    /// Notes on this arrival's `plaintext` that the cipher protected [only its body](Self::is_body_only).
    #[cfg(feature = "omemo")]
    pub(crate) fn mark_body_only(&self, plaintext: &mut Message) {
        plaintext.set_local_attr(BODY_ONLY, Some("true"));
    }

    /// Whether it was encrypted, but only its body, as in legacy OMEMO. A server could have added what
    /// makes it a correction or a retraction, so it must not amend a message that was protected whole.
    pub fn is_body_only(&self) -> bool {
        let has = |name| self.message.element().attr(name).is_some();
        has(ACCOUNT) && has(BODY_ONLY)
    }

    pub(super) fn restore_from_mark(&mut self) {
        let attr = |name| self.message.element().attr(name);
        let Some(Ok(account)) = attr(ACCOUNT).map(str::parse) else {
            return;
        };
        // Of a later version, only that it was encrypted is understood.
        let is_trusted = attr(UNTRUSTED).is_none() && attr(VERSION).is_none_or(|it| it == "1");
        if let Some(id) = attr(STANZA_ID).map(str::to_owned) {
            self.set_stanza_id(&id);
        }
        self.set_encrypted_by(account, is_trusted);
    }
}

#[inline]
pub(crate) fn remove_mark(message: &mut Message) {
    if message.element().attr(ACCOUNT).is_some() {
        for name in [VERSION, ACCOUNT, UNTRUSTED, STANZA_ID, BODY_ONLY] {
            message.set_local_attr(name, None);
        }
    }
}

const VERSION: &str = "decrypted-version";
const ACCOUNT: &str = "decrypted-from";
const UNTRUSTED: &str = "decrypted-untrusted";
const BODY_ONLY: &str = "decrypted-body-only";
const STANZA_ID: &str = "decrypted-stanza-id";
