//! When an account was last available (XEP-0012). The record is `last`.

use std::time::SystemTime;

use super::roster::Contacts;
use super::{Device, sessions_where};
use crate::ext::delay::Delay;
use crate::ext::last_activity::{LastActivity, NS};
use crate::server::modules::Handled;
use crate::server::storage::{decode_as, encode};
use crate::server::{Change, Context, Declaration, Loader, Module, Request, Scan, StoreError};
use crate::stanza::{Condition, IqKind, Payload};
use crate::{BareAddress, Presence};

pub(crate) struct LastActivities;

/// When the last session left, with its status as the reason.
#[derive(Default)]
struct LastSeen(Option<Delay>);

impl Module for LastActivities {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_accounts(NS);
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        for record in loader.store.read(&Scan::key(loader.account, KEY))? {
            *loader.state() = LastSeen(Some(decode_as(&record, |it| Delay::read(it.view()))?));
        }
        Ok(())
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let account = &request.account;
        (request.iq.asks(IqKind::Get, "query", NS)).ok_or(Condition::BadRequest)?;
        if !Contacts::lets_see(cx, account, &request.from) {
            return Err(Condition::Forbidden.into());
        }
        let (date, status) = match is_available(cx, account) {
            true => (cx.date(), None),
            false => last_seen(cx, account).ok_or(Condition::ItemNotFound)?,
        };
        let activity = LastActivity::new(cx.date().duration_since(date).unwrap_or_default());
        let activity = status.into_iter().fold(activity, LastActivity::with_status);
        request.answer(cx, activity);
        Ok(())
    }
}

/// A session has stopped being available.
pub(super) fn record(cx: &mut Context, account: &BareAddress, farewell: &Presence) {
    if is_available(cx, account) || cx.is_anonymous(account.as_str()) {
        return;
    }
    let mut seen = Delay::new(cx.date());
    if let Some(status) = farewell.status() {
        seen = seen.with_reason(&status[..status.floor_char_boundary(MAX_STATUS_BYTES)]);
    }
    let (Ok(value), Some(state)) = (
        encode(&seen.clone().into()),
        cx.account_state_mut(account.as_str()),
    ) else {
        return;
    };
    *state = LastSeen(Some(seen));
    let changes = vec![Change::put(account, KEY, value)];
    cx.spawn(async |cx| drop(cx.write(changes).await));
}

/// The presence of an account that has no available session.
pub(super) fn absence(cx: &Context, account: &BareAddress) -> Presence {
    let absence = Presence::unavailable().with_sender(account);
    match last_seen(cx, account) {
        Some((date, _)) => absence.with_child(Delay::new(date).with_by(account.to_domain())),
        None => absence,
    }
}

fn last_seen<'a>(cx: &'a Context, account: &BareAddress) -> Option<(SystemTime, Option<&'a str>)> {
    let seen = cx.account_state::<LastSeen>(account.as_str())?.0.as_ref()?;
    Some((seen.stamp(), seen.reason()))
}

fn is_available(cx: &Context, account: &BareAddress) -> bool {
    !sessions_where(cx, account, Device::is_available).is_empty()
}

const KEY: &str = "last";
const MAX_STATUS_BYTES: usize = 1023;
