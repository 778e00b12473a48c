//! The blocklist (XEP-0191). Each entry is an empty record, `blocked/ADDRESS`.

use std::collections::BTreeSet;

use super::{Device, presence, push_to, sessions_where};
use crate::ext::blocking::{Blocklist, Change as Edit, NS};
use crate::ext::muc;
use crate::server::modules::{Handled, over_quota};
use crate::server::{
    Change, Context, Declaration, Loader, Module, Record, Request, Scan, SessionId, StoreError,
    Verdict,
};
use crate::stanza::{Condition, ErrorKind, IqKind, MessageKind, PresenceKind, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress, Stanza};

pub(crate) struct Blocking;

impl Module for Blocking {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_accounts(NS).advertise(NS);
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        let entry = |record: &Record| {
            let entry = record.key().strip_prefix(PREFIX).unwrap_or_default();
            Address::new(entry).map_err(|_| record.damaged())
        };
        let records = loader.read(PREFIX)?;
        if !records.is_empty() {
            *loader.state::<Blocklist>() = records.iter().map(entry).collect::<Result<_, _>>()?;
        }
        Ok(())
    }

    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        match (session, stanza.sender(), stanza.recipient()) {
            (Some(_), Some(from), Some(to)) if stops(cx, from, to, stanza) => {
                Verdict::Refuse(refusal())
            }
            _ => Verdict::Pass,
        }
    }

    fn handle_arriving(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        if !stanza
            .sender()
            .is_some_and(|from| stops(cx, account, from, stanza))
        {
            return Verdict::Pass;
        }
        // A room would take the error to mean that we are gone, and put us out.
        let is_through_room = matches!(stanza, Stanza::Message(it) if it.kind() == MessageKind::GroupChat
            || it.child("x", muc::NS_USER).is_some());
        if !is_through_room {
            cx.refuse(stanza);
        }
        Verdict::Taken
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        request.require_own()?;
        let (account, quota) = (&request.account, cx.quotas(&request.account).blocked);
        let list = list(cx, account)?;
        if request.iq.asks(IqKind::Get, "blocklist", NS).is_some() {
            let list = list.clone();
            request.answer(cx, list);
            Device::at_mut(cx, &request.from)
                .into_iter()
                .for_each(|it| it.follows_blocklist = true);
            return Ok(());
        }
        let edit = request.iq.get::<Edit>()?.filter(|_| request.is_set());
        let edit = edit.ok_or(Condition::BadRequest)?;
        let key = |entry: &Address| format!("{PREFIX}{entry}");
        let changes = match &edit {
            Edit::Block(entries) => {
                let new: BTreeSet<_> = entries.iter().filter(|it| !list.contains(it)).collect();
                if list.iter().len() + new.len() > quota {
                    return Err(over_quota("the blocklist"));
                }
                new.into_iter()
                    .map(|entry| Change::put(account, key(entry), ""))
                    .collect()
            }
            Edit::Unblock(entries) => entries
                .iter()
                .map(|it| Change::delete(account, key(it)))
                .collect(),
            Edit::UnblockAll => vec![Change::Delete(Scan::prefix(account, PREFIX))],
        };
        cx.commit(account, changes).await?;
        let changed: Blocklist = self::list(cx, account)?.apply(&edit).into_iter().collect();
        let is_block = matches!(edit, Edit::Block(_));
        request.done(cx);
        push_to(
            cx,
            &sessions_where(cx, account, |it| it.follows_blocklist),
            &edit.into(),
        );
        match is_block {
            true => presence::hide_from(cx, account, &changed),
            false => presence::reveal_to(cx, account, &changed),
        }
        Ok(())
    }
}

/// Whether the account of `own` has blocked `other`. It cannot block itself or its server.
pub(crate) fn is_blocked(cx: &Context, own: &Address, other: &Address) -> bool {
    cx.account_state::<Blocklist>(own.bare_str())
        .is_some_and(|list| list.blocks(other))
        && ![own.bare_str(), own.domain()].contains(&other.bare_str())
}

/// A subscription can always be ended, or the two rosters would drift apart.
fn stops(cx: &Context, own: &Address, other: &Address, stanza: &Stanza) -> bool {
    use PresenceKind::{Unsubscribe, Unsubscribed};
    is_blocked(cx, own, other)
        && !matches!(stanza, Stanza::Presence(it) if matches!(it.kind(), Unsubscribe | Unsubscribed))
}

fn list<'a>(cx: &'a mut Context, account: &BareAddress) -> Result<&'a mut Blocklist, Condition> {
    cx.account_state_mut(account.as_str())
        .ok_or(Condition::ItemNotFound)
}

/// The error for a stanza to someone whom its sender has blocked.
fn refusal() -> StanzaError {
    StanzaError::new(Condition::NotAcceptable)
        .with_kind(ErrorKind::Cancel)
        .with_application(Element::new("blocked", "urn:xmpp:blocking:errors"))
}

pub(crate) const PREFIX: &str = "blocked/";
