use std::fmt;
use std::sync::Arc;

use super::{presence, roster};
use crate::dispatch::{Answer, Context};
use crate::stanza::{Address, BareAddress, Condition, Iq, IqKind, Payload, StanzaError};
use crate::xml::Element;

/// Who gets an answer from an extension. Our own account belongs to every audience.
#[derive(Clone)]
pub struct Audience(Rule);

#[derive(Clone)]
enum Rule {
    Account,
    Contacts,
    Everyone,
    Matching(Arc<dyn Fn(&Address) -> bool + Send + Sync>),
}

impl Audience {
    /// Only our own account, from any of its devices.
    pub fn account() -> Self {
        Self(Rule::Account)
    }

    /// Those who [may see our presence](presence::may_see_us). Contacts count once the roster
    /// has been fetched.
    pub fn contacts() -> Self {
        Self(Rule::Contacts)
    }

    /// Anyone.
    pub fn everyone() -> Self {
        Self(Rule::Everyone)
    }

    /// These accounts, from any of their devices.
    pub fn only(accounts: impl IntoIterator<Item = BareAddress>) -> Self {
        let accounts: std::collections::BTreeSet<_> = accounts.into_iter().collect();
        Self::matching(move |address| accounts.contains(address.bare_str()))
    }

    /// Those for whom `rule` holds.
    pub fn matching(rule: impl Fn(&Address) -> bool + Send + Sync + 'static) -> Self {
        Self(Rule::Matching(Arc::new(rule)))
    }

    /// Whether the sender of a stanza belongs.
    pub fn includes(&self, cx: &Context, sender: Option<&Address>) -> bool {
        let Some(sender) = sender.filter(|sender| !is_own(cx, sender)) else {
            return true;
        };
        match &self.0 {
            Rule::Account => false,
            Rule::Contacts => presence::may_see_us(cx, sender),
            Rule::Everyone => true,
            Rule::Matching(rule) => rule(sender),
        }
    }

    pub(crate) fn needs_roster(&self) -> bool {
        matches!(self.0, Rule::Contacts)
    }

    /// Answers a get for a `P`, and leaves any other request alone.
    pub(crate) fn answer<P: Payload + Into<Element>>(
        &self,
        cx: &Context,
        request: &Iq,
        payload: impl FnOnce() -> P,
    ) -> Result<Answer, StanzaError> {
        if request.asks(IqKind::Get, P::NAME, P::NS).is_none() {
            return Ok(Answer::Unhandled);
        }
        self.admit(cx, request)?;
        Ok(Answer::result(payload()))
    }

    /// Refuses an outsider as the server would if we were offline.
    pub(crate) fn admit(&self, cx: &Context, request: &Iq) -> Result<(), StanzaError> {
        match self.includes(cx, request.sender()) {
            true => Ok(()),
            false => Err(Condition::ServiceUnavailable.into()),
        }
    }
}

impl fmt::Debug for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Rule::Account => "Account",
            Rule::Contacts => "Contacts",
            Rule::Everyone => "Everyone",
            Rule::Matching(_) => "Matching(..)",
        })
    }
}

/// Whether we asked for the presence of `address`, unlike a stranger's or an occupant's.
pub(crate) fn is_followed(cx: &Context, address: &Address) -> bool {
    let roster = cx.extension().and_then(roster::Contacts::roster);
    let contact = roster.and_then(|roster| roster.get(address));
    is_own(cx, address) || contact.is_some_and(|item| item.subscription().sees_contact())
}

fn is_own(cx: &Context, address: &Address) -> bool {
    address.bare_str() == cx.address().bare_str()
}
