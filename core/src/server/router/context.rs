use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use super::tasks::Slot;
use super::{Parts, Router, SendError, delivery, lifecycle, messages, route};
use crate::server::meter::Charge;
use crate::server::session::{BoundSession, Mark, RoutedAt, Shared};
use crate::server::settings::Settings;
use crate::server::{Domain, Limit, Quotas, SessionId, StoreError};
use crate::stanza::StanzaError;
use crate::xml::Element;
use crate::{Address, BareAddress, Instant, Message, Rng, Stanza};

/// All that a [`Module`](super::Module) can do: send, keep state and records, wait, and make HTTP
/// requests.
///
/// Across an `await` anything may have happened: a session may have ended, or an account left
/// memory.
pub struct Context {
    /// `None` only while this context's task waits.
    pub(super) router: Option<Box<Router>>,
    pub(super) slot: Slot,
}

impl Context {
    /// The time of this turn.
    pub fn now(&self) -> Instant {
        self.router().rt().now
    }

    /// The calendar time.
    pub fn date(&self) -> SystemTime {
        self.router().rt().date_at(self.now())
    }

    /// Randomness, as for ids.
    pub fn rng(&mut self) -> &mut Rng {
        &mut self.rt().rng
    }

    /// Whether the server was asked to close.
    pub fn is_stopping(&self) -> bool {
        self.router().rt().stats.is_stopping
    }

    /// The domain of this name, if its users are ours.
    pub fn domain(&self, name: &str) -> Option<&Arc<Domain>> {
        self.router().rt().domain(name)
    }

    /// Routes a stanza, from any address of a domain or a service here. Without a sender it is from
    /// the first domain. To await an answer, use [`run`](Self::run).
    pub fn send(&mut self, stanza: impl Into<Stanza>) -> Result<(), SendError> {
        route::send(self, stanza.into())
    }

    /// The sessions of a bare address, oldest first, those that wait to be resumed included.
    pub fn sessions_of(&self, account: &str) -> &[SessionId] {
        self.router().sessions.of(account)
    }

    /// The session that has bound this full address.
    pub fn session_at(&self, address: &Address) -> Option<SessionId> {
        self.router().sessions.at(address)
    }

    /// The full address of a session.
    pub fn address_of(&self, session: SessionId) -> Option<&Address> {
        Some(&self.session(session)?.address)
    }

    /// The priority of a session, while it is available.
    pub fn priority_of(&self, session: SessionId) -> Option<i8> {
        self.session(session)?.priority
    }

    /// Whether a session has a connection, and does not wait to be resumed.
    pub fn is_attached(&self, session: SessionId) -> bool {
        self.session(session).is_some_and(|it| it.is_attached)
    }

    /// Whether this bare address was made up for an anonymous login.
    pub fn is_anonymous(&self, account: &str) -> bool {
        self.router()
            .accounts
            .get(account)
            .is_some_and(|it| it.is_anonymous)
    }

    /// The value of this type that is kept for the whole server. Use a type of your own.
    pub fn state<T: Any>(&self) -> Option<&T> {
        self.router().state.get()
    }

    /// The same, made if there is none.
    pub fn state_mut<T: Any + Default + Send>(&mut self) -> &mut T {
        self.router_mut().state.get_or_default()
    }

    /// The value that is kept while an account is in memory. An account is while it has a session,
    /// and for a while after each stanza for it.
    pub fn account_state<T: Any>(&self, account: &str) -> Option<&T> {
        self.router().accounts.get(account)?.state.as_ref()?.get()
    }

    /// The same, made if there is none and the account is in memory.
    pub fn account_state_mut<T: Any + Default + Send>(&mut self, account: &str) -> Option<&mut T> {
        Some(
            self.router_mut()
                .accounts
                .get_mut(account)?
                .state
                .as_mut()?
                .get_or_default(),
        )
    }

    /// The value that is kept while a session lasts.
    pub fn session_state<T: Any>(&self, session: SessionId) -> Option<&T> {
        self.session(session)?.state.get()
    }

    /// The same, made if there is none and the session has not ended.
    pub fn session_state_mut<T: Any + Default + Send>(
        &mut self,
        session: SessionId,
    ) -> Option<&mut T> {
        Some(self.sessions().get_mut(session)?.state.get_or_default())
    }

    /// Shows `news` to [every module](super::Module::observe), so that this one need not know them.
    pub fn announce(&mut self, news: &dyn Any) {
        self.each_module(|module, cx| module.observe(cx, news));
    }
}

/// What only the server's own modules need so far.
impl Context {
    pub(crate) fn new(router: Router) -> Self {
        Self {
            router: Some(Box::new(router)),
            slot: Slot::default(),
        }
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.router().rt().settings
    }

    pub(crate) fn quotas(&self, account: &Address) -> Quotas {
        self.domain(account.domain())
            .map(|domain| domain.quotas)
            .unwrap_or_default()
    }

    pub(crate) fn limit_reached(&mut self, limit: Limit) {
        self.rt().limit_reached(limit);
    }

    pub(crate) fn store_failed(&mut self, error: &StoreError) {
        self.rt().store_failed(error);
    }

    /// Counts a unit of work against the sender.
    pub(crate) fn spend(&mut self) {
        self.rt().spent += 1;
    }

    /// Waits until an account is in memory and no [commit](Self::commit) of it is under way, in the
    /// order of asking. [`StoreError::NotFound`] means that there is no such account.
    pub(crate) async fn enter(&mut self, account: &BareAddress) -> Result<(), StoreError> {
        lifecycle::enter(self, account).await
    }

    /// Whether [`enter`](Self::enter) would not wait.
    pub(crate) fn is_ready(&self, account: &str) -> bool {
        self.router()
            .accounts
            .get(account)
            .is_some_and(|it| it.is_ready())
    }

    pub(crate) fn set_priority(&mut self, session: SessionId, priority: Option<i8>) {
        self.sessions()
            .get_mut(session)
            .into_iter()
            .for_each(|it| it.priority = priority);
    }

    /// Like [`send`](Self::send), for a stanza that needs no checks.
    pub(crate) fn route(&mut self, stanza: impl Into<Stanza>) {
        route::route(self, stanza.into());
    }

    /// Tells the sender of `stanza`, unless it is an error or a result.
    pub(crate) fn bounce(&mut self, stanza: &Stanza, error: impl Into<StanzaError>) {
        if let Some(bounce) = stanza.bounce(error) {
            route::count_bounce(self);
            route::reply(self, bounce);
        }
    }

    /// Says that nobody takes `stanza`, unless it is of a kind that expects no answer.
    pub(crate) fn refuse(&mut self, stanza: &Stanza) {
        route::refuse(
            self,
            stanza,
            crate::stanza::Condition::ServiceUnavailable.into(),
        );
    }

    /// Hands a stanza to a session, past the account's rules.
    pub(crate) fn deliver(&mut self, session: SessionId, stanza: impl Into<Stanza>) {
        delivery::deliver(self, &[session], stanza.into());
    }

    /// Prepares a stanza for any number of sessions.
    pub(crate) fn share(&mut self, stanza: impl Into<Stanza>) -> Shared {
        self.sessions().share(&[], stanza.into())
    }

    /// Hands over a broadcast, addressed to `to`. It is never stored, and never comes back.
    pub(crate) fn deliver_shared(&mut self, session: SessionId, shared: &Shared, to: Address) {
        delivery::post(self, session, shared, Some(to));
    }

    /// The same for an address that has no session here.
    pub(crate) fn route_shared(&mut self, shared: &Shared, to: Address) {
        route::route_shared(self, shared, to);
    }

    /// Whether a hosted service should take on nothing new for now.
    pub(crate) fn is_congested(&self) -> bool {
        let router = self.router();
        self.settings().hosted.is_some()
            && (router.uplink.len() >= 1024 || router.tasks.len() >= 128)
    }

    pub(crate) fn account_features(&self, domain: &str) -> &[&'static str] {
        self.router().hosts.account_features(domain)
    }

    pub(crate) fn stream_features(&self, domain: &str) -> Vec<Element> {
        self.router().hosts.stream_features(domain)
    }

    pub(super) fn each_module(&mut self, mut hook: impl FnMut(&dyn super::Module, &mut Self)) {
        self.router()
            .modules
            .clone()
            .iter()
            .for_each(|module| hook(&**module, self));
    }

    fn session(&self, id: SessionId) -> Option<&BoundSession> {
        self.router().sessions.get(id)
    }
}

/// What the [`OfflineStore`](super::OfflineStore) needs.
impl Context {
    /// Whether the session's queue is under a quarter of its limit.
    pub(crate) fn has_room(&self, session: SessionId) -> bool {
        self.router().sessions.has_room(session)
    }

    /// Says that we have held `message` since it was `routed`, unless it says so already.
    pub(crate) fn delayed(
        &self,
        account: &BareAddress,
        message: Message,
        routed: RoutedAt,
    ) -> Message {
        messages::delayed(message, account, self.router().rt().date_at(routed.instant))
    }

    /// Prepares a message for the storage. `routed` is given for one that came back.
    pub(crate) fn share_since(&mut self, message: Message, routed: Option<RoutedAt>) -> Shared {
        let routed = routed.unwrap_or_else(|| self.sessions().routed_at());
        Shared::new(message.into(), routed, 0, &self.sessions().queued)
    }

    /// Hands over a message that is stored under `record`. The modules hear of it if it `is_news`.
    pub(crate) fn deliver_stored(
        &mut self,
        session: SessionId,
        message: Message,
        record: u64,
        is_news: bool,
    ) {
        let shared = self.sessions().share(&[session], message.into());
        shared.set_record(record);
        shared.set(Mark::Reported, true);
        // The link that caused this is the reader's own, which must not wait for itself.
        let cause = self.rt().cause.take();
        delivery::post(self, session, &shared, None);
        if is_news {
            delivery::report_delivered(self, &[session], &shared);
        }
        self.rt().cause = cause;
    }

    /// Counts a message as due in the storage, until the charge is dropped.
    pub(crate) fn count_unstored(&self) -> Charge {
        self.router().unstored.charge(1)
    }

    /// A write of `shared` has ended, well or not.
    pub(crate) fn end_storing(&mut self, account: &BareAddress, shared: &Shared, is_stored: bool) {
        delivery::end_storing(self, account, shared, is_stored);
    }
}

impl Parts for Context {
    fn router(&self) -> &Router {
        self.router
            .as_ref()
            .expect("a task that runs has the router")
    }

    fn router_mut(&mut self) -> &mut Router {
        self.router
            .as_mut()
            .expect("a task that runs has the router")
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}
