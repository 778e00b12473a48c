//! Taking back a change. A check notes the step before it makes the change, since the server may
//! make it and never answer.

use tercet::xml::Element;

use super::checks::condition;
use super::stream::Stream;
use super::subject::Account;
use super::{Checked, demand};

pub(super) struct Undo {
    account: String,
    to: Option<String>,
    payload: Element,
    /// What stays if it fails.
    what: String,
}

impl Undo {
    /// An iq of type `set` from `account` to itself.
    pub(super) fn new(account: &Account, what: impl Into<String>, payload: Element) -> Self {
        Self {
            account: account.address.to_string(),
            to: None,
            payload,
            what: what.into(),
        }
    }

    pub(super) fn at(mut self, address: &str) -> Self {
        self.to = Some(address.into());
        self
    }

    pub(super) fn run(&self, [user, peer]: [&mut Stream; 2]) -> Checked {
        let stream = if peer.bare() == self.account {
            peer
        } else {
            user
        };
        let reply = stream.ask("set", self.to.as_deref(), self.payload.clone())?;
        // With these, it is gone already or was never made.
        let is_absent = matches!(
            condition(&reply),
            Some("item-not-found" | "gone" | "feature-not-implemented" | "service-unavailable")
        );
        demand!(
            reply.attr("type") == Some("result") || is_absent,
            "it was refused"
        );
        stream.unclaimed.clear();
        Ok(())
    }

    pub(super) fn warning(&self) -> String {
        format!("{} may be left with {}", self.account, self.what)
    }
}
