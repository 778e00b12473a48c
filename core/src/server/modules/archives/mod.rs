//! The archives of accounts. Preferences are the record `archive/preferences`.

pub(super) mod query;

use std::time::Duration;

use super::contacts::Contacts;
use super::{Handled, over_quota};
use crate::ext::hints::Hint;
use crate::ext::ids::StanzaId;
use crate::ext::mam::{NS, Policy, Preferences};
use crate::ext::{chat, receipts};
use crate::server::kinds::is_worth_storing;
use crate::server::storage::{decode_as, encode};
use crate::server::{
    Change, Context, Declaration, Loader, Module, Request, SessionId, StoreError, Verdict,
};
use crate::stanza::{Condition, MessageKind, Payload as _};
use crate::{Address, BareAddress, Message, Stanza};

/// Keeps what each account sends and receives, so that all its devices can read it (XEP-0313).
///
/// Add it with [`Config::with_module`](crate::server::Config::with_module), after the modules that
/// change or refuse messages. The storage must have an [`Archive`](crate::server::Archive).
#[derive(Clone, Debug)]
pub struct Archives {
    retention: Option<Duration>,
    policy: Policy,
}

/// What a user has chosen, if anything.
#[derive(Default)]
struct Chosen(Option<Preferences>);

/// How many messages wait for the archive to work again.
#[derive(Default)]
struct Unwritten(usize);

impl Archives {
    /// Keeps every conversation for ever.
    pub fn new() -> Self {
        Self {
            retention: None,
            policy: Policy::Always,
        }
    }

    /// Removes messages when they are this old, within an hour.
    #[must_use]
    pub fn with_retention(mut self, age: Duration) -> Self {
        self.retention = Some(age);
        self
    }

    /// Sets what is archived for users who have not chosen (XEP-0441).
    #[must_use]
    pub fn with_policy(mut self, policy: Policy) -> Self {
        self.policy = policy;
        self
    }

    /// Gives `message` its id in the archive of `account`, if it is to be kept there.
    fn stamp(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        message: &mut Message,
    ) -> Result<bool, StoreError> {
        let Some(peer) = peer(account, message)
            .filter(|_| account.local().is_some() && is_conversation(message))
        else {
            return Ok(false);
        };
        let chosen = cx
            .account_state::<Chosen>(account.as_str())
            .and_then(|it| it.0.as_ref());
        let is_contact = || Contacts::of(cx, account).item(&peer.to_bare()).is_some();
        let is_wanted = match chosen {
            None if self.policy == Policy::Always => true,
            _ => chosen
                .unwrap_or(&Preferences::new(self.policy))
                .archives(&peer, is_contact()),
        };
        if !is_wanted || cx.is_anonymous(account.as_str()) {
            return Ok(false);
        }
        if cx.state::<Unwritten>().is_some_and(|it| it.0 > 0) {
            return Err(StoreError::unavailable("the archive cannot be written"));
        }
        message.push_child(StanzaId::new(cx.rng().token(), account));
        Ok(true)
    }
}

impl Default for Archives {
    fn default() -> Self {
        Self::new()
    }
}

impl Module for Archives {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        query::FEATURES.into_iter().fold(
            declaration.answer_for_accounts(NS),
            Declaration::advertise_for_accounts,
        );
    }

    fn started(&self, cx: &mut Context) {
        for (domain, retention) in Vec::from_iter(
            cx.settings()
                .domains
                .iter()
                .filter_map(|it| Some((it.name().clone(), self.retention?))),
        ) {
            query::expire_hourly(cx, &domain, retention);
        }
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        for record in loader.read(KEY)? {
            *loader.state() = Chosen(Some(decode_as(&record, |it| Preferences::read(it.view()))?));
        }
        Ok(())
    }

    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        // A note to oneself is archived once, as it arrives.
        if let (Stanza::Message(message), Some(_)) = (stanza, session)
            && let Some(account) = message.sender().map(Address::to_bare)
            && message
                .recipient()
                .is_some_and(|to| to.bare_str() != account.as_str())
        {
            match self.stamp(cx, &account, message) {
                Ok(true) => keep(cx, &account, message),
                Ok(false) => {}
                Err(error) => return Verdict::Refuse(error.into()),
            }
        }
        Verdict::Pass
    }

    /// It is archived only once it is delivered or stored, and so can no longer be refused.
    fn handle_arriving(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        match stanza {
            Stanza::Message(message) => self
                .stamp(cx, account, message)
                .map_or_else(|it| Verdict::Refuse(it.into()), |_| Verdict::Pass),
            _ => Verdict::Pass,
        }
    }

    fn message_delivered(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        _: &[SessionId],
        message: &Message,
    ) {
        keep(cx, account, message);
    }

    fn message_stored(&self, cx: &mut Context, account: &BareAddress, message: &Message) {
        keep(cx, account, message);
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        request.require_own()?;
        if request.iq().child("prefs", NS).is_none() {
            return query::answer(cx, request, |message| message).await;
        }
        let account = request.recipient();
        if request.is_set() {
            let preferences: Preferences = request.iq().require()?;
            if preferences.always().len() + preferences.never().len() > MAX_EXCEPTIONS {
                return Err(over_quota("the list of exceptions"));
            }
            cx.commit(
                account,
                vec![Change::put(
                    account,
                    KEY,
                    encode(&preferences.clone().into())?,
                )],
            )
            .await?;
            *cx.account_state_mut(account.as_str())
                .ok_or(Condition::ItemNotFound)? = Chosen(Some(preferences));
        }
        let chosen = cx
            .account_state::<Chosen>(account.as_str())
            .and_then(|it| it.0.clone());
        request.answer(cx, chosen.unwrap_or_else(|| Preferences::new(self.policy)));
        Ok(())
    }
}

/// Archives a message that was stamped. Its sender is not acknowledged until that has worked.
fn keep(cx: &mut Context, account: &BareAddress, message: &Message) {
    let stamp =
        StanzaId::claimed(message, account).filter(|_| message.kind() != MessageKind::Error);
    let Some((stamp, peer)) = stamp.zip(peer(account, message)) else {
        return;
    };
    let Ok(change) = query::append(account, stamp.id(), cx.date(), peer, message) else {
        return;
    };
    cx.spawn(async move |cx| {
        while cx.write_archive(vec![change.clone()]).await.is_err() {
            cx.state_mut::<Unwritten>().0 += 1;
            cx.sleep(RETRY).await;
            cx.state_mut::<Unwritten>().0 -= 1;
        }
    });
}

pub(super) fn peer(account: &BareAddress, message: &Message) -> Option<Address> {
    let from = message.sender()?;
    match from.bare_str() == account.as_str() {
        true => Some(message.recipient().unwrap_or(account).clone()),
        false => Some(from.clone()),
    }
}

fn is_conversation(message: &Message) -> bool {
    let belongs = |ns| {
        [
            receipts::NS,
            chat::NS_MARKERS,
            chat::NS_REACTIONS,
            chat::NS_RETRACTION,
        ]
        .contains(&ns)
    };
    is_worth_storing(message)
        && !Hint::NoPermanentStore.is_in(message)
        && (message.kind() == MessageKind::Chat
            || message.body().is_some()
            || Hint::Store.is_in(message)
            || message
                .element()
                .children()
                .any(|child| belongs(child.ns())))
}

pub(super) const KEY: &str = "archive/preferences";
const MAX_EXCEPTIONS: usize = 5000;
const RETRY: Duration = Duration::from_secs(1);
