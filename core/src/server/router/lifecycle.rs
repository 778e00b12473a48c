//! How accounts and sessions begin and end.

use std::sync::Arc;

use super::{AnyModule, Context, Loader, Parts as _, delivery};
use crate::net::LinkId;
use crate::server::runtime::Slots;
use crate::server::storage::{REGISTERED, Store};
use crate::server::{ArchiveChange, Change, Domain, Event, Limit, Scan, SessionId, StoreError};
use crate::stanza::Condition;
use crate::stream::{self, StreamError};
use crate::xml::Element;
use crate::{Address, BareAddress};

pub(super) async fn enter(cx: &mut Context, account: &BareAddress) -> Result<(), StoreError> {
    let (now, accounts) = (cx.now(), &mut cx.router_mut().accounts);
    if accounts.try_enter(account, now) {
        return Ok(());
    }
    let (is_new, turn) = (accounts.insert(account, now), accounts.enqueue(account));
    if is_new {
        load(cx, account.clone());
    }
    cx.until(turn).await?;
    let now = cx.now();
    cx.router_mut().accounts.leave_queue(account, now);
    Ok(())
}

/// Like [`enter`], for a user who has just proved who they are.
pub(crate) async fn admit(cx: &mut Context, account: &BareAddress) -> Result<(), StoreError> {
    enter(cx, account).await?;
    if cx
        .router()
        .accounts
        .get(account.as_str())
        .is_some_and(|it| !it.is_registered)
    {
        // A full disk should not lock out a user whom the manager knows.
        let _ = register(cx, account).await;
    }
    Ok(())
}

/// Makes up an account that lasts until its session ends.
pub(crate) fn admit_anonymous(cx: &mut Context, account: &BareAddress) {
    let (now, accounts) = (cx.now(), &mut cx.router_mut().accounts);
    accounts.insert(account, now);
    accounts.loaded(account, Ok((Slots::default(), true)), now);
    accounts
        .get_mut(account.as_str())
        .into_iter()
        .for_each(|it| it.is_anonymous = true);
}

/// Creates the record which says that the account exists here.
pub(crate) async fn register(cx: &mut Context, account: &BareAddress) -> Result<(), StoreError> {
    cx.commit(account, vec![Change::put(account, REGISTERED, "")])
        .await?;
    registered(cx, account);
    Ok(())
}

/// Like [`register`], for a user who was just created: what an earlier user of that name left is
/// deleted.
pub(crate) async fn register_afresh(
    cx: &mut Context,
    account: &BareAddress,
) -> Result<(), StoreError> {
    erase(cx, account, Some(Change::put(account, REGISTERED, ""))).await?;
    // After `erase` has deleted for the last time.
    let account = account.clone();
    cx.later(async move |cx| registered(cx, &account));
    Ok(())
}

fn registered(cx: &mut Context, account: &BareAddress) {
    if let Some(account) = cx.router_mut().accounts.get_mut(account.as_str()) {
        account.is_registered = true;
    }
    cx.rt().events.push(Event::Registered(account.clone()));
    cx.each_module(|module, cx| module.account_created(cx, account));
}

/// Deletes everything about an account. Its sessions end when the caller next waits.
pub(crate) async fn unregister(cx: &mut Context, account: &BareAddress) -> Result<(), StoreError> {
    // Its user may be gone already.
    let _ = enter(cx, account).await;
    erase(cx, account, None).await?;
    cx.rt().events.push(Event::Unregistered(account.clone()));
    Ok(())
}

/// Deletes the records but for `kept`, and then ends the sessions and forgets the state.
async fn erase(
    cx: &mut Context,
    account: &BareAddress,
    kept: Option<Change>,
) -> Result<(), StoreError> {
    for module in [&cx.router().modules[..], &cx.router().hosts.services()].concat() {
        cx.slot().supervise(module.remove(cx, account)).await;
    }
    // Also if nothing archives now, since something may have, or may for the next of this name.
    if cx.router().store.archive().is_ok() && !cx.is_anonymous(account.as_str()) {
        let _lock = cx.lock(account);
        cx.write_archive(vec![ArchiveChange::Clear {
            owner: account.to_string(),
        }])
        .await?;
    }
    let mut changes = Vec::from_iter([Change::delete_all(account)].into_iter().chain(kept));
    let (lock, erased) = (cx.lock(account), cx.commit(account, changes.clone()).await);
    let account = account.clone();
    cx.later(async move |cx| {
        let sessions = cx.sessions_of(account.as_str()).to_vec();
        end_sessions(
            cx,
            &sessions,
            Some(&stream::Condition::NotAuthorized.into()),
        );
        // Again only if the end of a session may have written more.
        changes.retain(|_| !sessions.is_empty());
        let _ = cx.commit(&account, changes).await;
        // Loading it afresh drops it, if its user is gone.
        if let Some(loaded) = cx.router_mut().accounts.get_mut(account.as_str()) {
            (loaded.state, loaded.is_anonymous) = (None, false);
            load(cx, account);
        }
        drop(lock);
    });
    erased
}

fn load(cx: &mut Context, account: BareAddress) {
    let (domain, modules) = (
        cx.domain(account.domain()).cloned(),
        cx.router().modules.clone(),
    );
    cx.later(async move |cx| {
        let owner = account.clone();
        let read = move |store: &Store| read_account(store, domain, &modules, &owner);
        let (loaded, now) = (cx.read_with(account.as_str(), read).await, cx.now());
        cx.router_mut().accounts.loaded(&account, loaded, now);
    });
}

/// Returns the state, and whether the account is registered. This blocks.
fn read_account(
    store: &Store,
    domain: Option<Arc<Domain>>,
    modules: &[Arc<dyn AnyModule>],
    account: &BareAddress,
) -> Result<(Slots, bool), StoreError> {
    let (domain, user) = domain.zip(account.local()).ok_or(StoreError::NotFound)?;
    if !domain.users.exists(user)? {
        return Err(StoreError::NotFound);
    }
    let is_registered = !store.read(&Scan::key(account, REGISTERED))?.is_empty();
    if !is_registered && !domain.auto_registers {
        return Err(StoreError::NotFound);
    }
    let mut loader = Loader {
        store,
        account,
        state: Slots::default(),
    };
    modules
        .iter()
        .try_for_each(|module| module.load_account(&mut loader))?;
    Ok((loader.state, is_registered))
}

pub(crate) fn free_idle_accounts(cx: &mut Context) {
    let now = cx.now();
    while let Some(account) = cx.router_mut().accounts.next_idle(now) {
        let router = cx.router();
        if router.writes.is_pending(account.as_str()) || router.offline.is_busy(cx, &account) {
            cx.router_mut().accounts.free_when_idle(&account, now);
        } else if cx.sessions_of(account.as_str()).is_empty() {
            cx.router_mut().accounts.remove(&account);
        }
    }
}

/// Gives `link` a session, in place of any with that address. The account must be in memory. For a
/// client, the caller must tell it and then call [`session_started`].
pub(crate) fn start_session(
    cx: &mut Context,
    link: LinkId,
    address: Address,
    lang: Option<Box<str>>,
) -> Result<SessionId, Condition> {
    let earlier = cx.session_at(&address);
    if earlier.is_none() && cx.sessions_of(address.bare_str()).len() >= cx.settings().max_sessions {
        cx.limit_reached(Limit::Sessions);
        return Err(Condition::ResourceConstraint);
    }
    end_sessions(
        cx,
        earlier.as_slice(),
        Some(&stream::Condition::Conflict.into()),
    );
    Ok(cx.sessions().start(link, address, lang))
}

pub(crate) fn session_started(cx: &mut Context, id: SessionId, bind: Option<&Element>) {
    cx.each_module(|module, cx| module.session_started(cx, id, bind));
}

/// Ends sessions for good. They end together, so that what one leaves does not go to the next.
pub(crate) fn end_sessions(cx: &mut Context, ids: &[SessionId], error: Option<&StreamError>) {
    let unbind = |id: &SessionId| Some((*id, cx.sessions().unbind(*id, error)?));
    for (id, address) in Vec::from_iter(ids.iter().filter_map(unbind)) {
        let (account, now) = (address.to_bare(), cx.now());
        if address.local().is_some() {
            cx.each_module(|module, cx| module.session_ended(cx, id));
        }
        cx.router_mut().accounts.free_when_idle(&account, now);
        let undelivered = cx.sessions().remove(id);
        delivery::take_back(cx, &account, undelivered);
        cx.rt().events.push(Event::SessionEnded(address));
        if cx.is_anonymous(account.as_str()) {
            cx.later(async move |cx| {
                if enter(cx, &account).await.is_ok() && cx.sessions_of(account.as_str()).is_empty()
                {
                    let _ = erase(cx, &account, None).await;
                }
            });
        }
    }
}
