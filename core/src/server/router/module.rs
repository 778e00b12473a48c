use std::any::Any;
use std::pin::Pin;

use super::{Context, Request, WebExchange};
use crate::ext::forms::Form;
use crate::server::runtime::Slots;
use crate::server::storage::Store;
use crate::server::{Domain, Record, Scan, SessionId, StoreError};
use crate::stanza::{Condition, StanzaError};
use crate::xml::Element;
use crate::{BareAddress, Message, Stanza};

/// A part of the server: the roster, vCards and carbons are modules, and so can your own code be.
///
/// Write only the hooks that you need, and add it with
/// [`Config::with_module`](crate::server::Config::with_module). Hooks run on the server's one
/// thread and must not block. They take `&self` because a hook may send a stanza that reaches
/// the same module: keep what changes in the [`Context`].
///
/// ```
/// use tercet::Stanza;
/// use tercet::server::{Context, Module, SessionId, Verdict};
/// use tercet::stanza::Condition;
///
/// struct NoShouting;
///
/// impl Module for NoShouting {
///     fn handle_sent(&self, _: &mut Context, _: Option<SessionId>, stanza: &mut Stanza) -> Verdict {
///         match stanza {
///             Stanza::Message(it) if it.body().is_some_and(|body| body.ends_with("!!!")) => {
///                 Verdict::Refuse(Condition::PolicyViolation.into())
///             }
///             _ => Verdict::Pass,
///         }
///     }
/// }
/// ```
#[allow(unused_variables)]
pub trait Module: Send + Sync + 'static {
    /// Says which requests it answers and what it advertises. It is asked once for each domain.
    fn declare(&self, declaration: &mut Declaration<'_>) {}

    /// The server has been made.
    fn started(&self, cx: &mut Context) {}

    /// The server was asked to close. Its sessions end next.
    fn stopping(&self, cx: &mut Context) {}

    /// A stanza has come in, with its sender verified, and is about to be routed. `session` is given
    /// if that is a client of ours, and not a component or another server. What modules and the
    /// application send does not come here.
    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        Verdict::Pass
    }

    /// A stanza has been routed to `recipient`, whoever sent it: to a domain, to an account that
    /// exists and has not blocked the sender, or to any address of a service. Presence and
    /// notifications that one account here broadcasts to another do not all come here.
    fn handle_arriving(
        &self,
        cx: &mut Context,
        recipient: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        Verdict::Pass
    }

    /// A stanza has been routed to an account that does not exist. If it passes, it is refused.
    fn handle_misaddressed(&self, cx: &mut Context, stanza: &Stanza) -> Verdict {
        Verdict::Pass
    }

    /// Answers a request that it has [declared](Declaration). Write it as an `async fn`. The sender
    /// waits meanwhile, and gets an empty result unless there is an error or an
    /// [answer](Request::answer).
    fn handle_request(
        &self,
        cx: &mut Context,
        request: &Request,
    ) -> impl Future<Output = Result<(), StanzaError>> + Send
    where
        Self: Sized,
    {
        async { Err(Condition::ServiceUnavailable.into()) }
    }

    /// Answers a request to an HTTP listener, for a path that it has
    /// [declared](Declaration::serve_http). Write it as an `async fn`. Without a response, the
    /// answer is 404.
    fn handle_http(
        &self,
        cx: &mut Context,
        exchange: &mut WebExchange,
    ) -> impl Future<Output = ()> + Send
    where
        Self: Sized,
    {
        async {}
    }

    /// A message for `account` has been handed to these sessions.
    fn message_delivered(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        sessions: &[SessionId],
        message: &Message,
    ) {
    }

    /// A message is in the storage, and no device of `account` is connected to take it. Each
    /// message comes here at most once.
    fn message_stored(&self, cx: &mut Context, account: &BareAddress, message: &Message) {}

    /// A client has bound a resource. `bind` is its Bind 2 request, if it made one.
    fn session_started(&self, cx: &mut Context, session: SessionId, bind: Option<&Element>) {}

    /// A session is over. Its address and its state can be read until this returns.
    fn session_ended(&self, cx: &mut Context, session: SessionId) {}

    /// Reads what it keeps in memory while an account is in use. This one hook runs in a job, and
    /// may block. An error keeps the account from being used until it can be read.
    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        Ok(())
    }

    /// An account has got its first records here.
    fn account_created(&self, cx: &mut Context, account: &BareAddress) {}

    /// All records of an account are about to be deleted: it was removed, or a new user takes its
    /// name. Write it as an `async fn`.
    fn remove_account(
        &self,
        cx: &mut Context,
        account: &BareAddress,
    ) -> impl Future<Output = ()> + Send
    where
        Self: Sized,
    {
        async {}
    }

    /// A module has [announced](Context::announce) something.
    fn observe(&self, cx: &mut Context, news: &dyn Any) {}
}

/// What becomes of a stanza that a [`Module`] has seen, and may have changed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// It goes on, to the next module.
    Pass,
    /// The module has dealt with it, and it goes no further.
    Taken,
    /// It goes no further, and its sender gets this error, unless it is an error or a result.
    Refuse(StanzaError),
}

/// What a [`Module`] offers at one domain.
#[derive(Debug, Default)]
pub struct Declaration<'a> {
    pub(super) domain: Option<&'a Domain>,
    /// Each with whether it is for accounts.
    pub(super) namespaces: Vec<(&'static str, bool)>,
    pub(super) features: Vec<&'static str>,
    pub(super) account_features: Vec<&'static str>,
    pub(super) forms: Vec<Form>,
    pub(super) stream_features: Vec<Element>,
    pub(super) paths: Vec<String>,
}

impl Declaration<'_> {
    /// The domain, unless the module is its service.
    pub fn domain(&self) -> Option<&Domain> {
        self.domain
    }

    /// Takes the requests in this namespace that go to the domain itself. The first module to ask
    /// gets them, and yours come before the server's own.
    pub fn answer_for_domain(&mut self, ns: &'static str) -> &mut Self {
        self.namespaces.push((ns, false));
        self
    }

    /// Likewise those that go to an account's bare address, or to any other address of a service.
    pub fn answer_for_accounts(&mut self, ns: &'static str) -> &mut Self {
        self.namespaces.push((ns, true));
        self
    }

    /// Lists a feature in the domain's discovery.
    pub fn advertise(&mut self, feature: &'static str) -> &mut Self {
        self.features.push(feature);
        self
    }

    /// Lists a feature in the discovery of each account.
    pub fn advertise_for_accounts(&mut self, feature: &'static str) -> &mut Self {
        self.account_features.push(feature);
        self
    }

    /// Adds a form to the domain's discovery (XEP-0128).
    pub fn describe(&mut self, form: Form) -> &mut Self {
        self.forms.push(form);
        self
    }

    /// Takes the HTTP requests whose path begins with `prefix`, on every listener and for any host.
    pub fn serve_http(&mut self, prefix: impl Into<String>) -> &mut Self {
        self.paths.push(prefix.into());
        self
    }

    /// Adds to the features of a stream that has authenticated.
    pub fn offer(&mut self, stream_feature: Element) -> &mut Self {
        self.stream_features.push(stream_feature);
        self
    }
}

/// The records of an account that is being [loaded](Module::load_account).
pub struct Loader<'a> {
    pub(crate) store: &'a Store,
    pub(crate) account: &'a BareAddress,
    pub(super) state: Slots,
}

impl Loader<'_> {
    /// Whose they are.
    pub fn account(&self) -> &BareAddress {
        self.account
    }

    /// Reads those whose keys begin with `prefix`.
    pub fn read(&self, prefix: &str) -> Result<Vec<Record>, StoreError> {
        self.store.read(&Scan::prefix(self.account, prefix))
    }

    /// What [`Context::account_state`] will give.
    pub fn state<T: Any + Default + Send>(&mut self) -> &mut T {
        self.state.get_or_default()
    }
}

impl std::fmt::Debug for Loader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Loader").field(self.account).finish()
    }
}

/// Makes the asynchronous hooks callable on a trait object.
pub(crate) trait AnyModule: Module {
    fn answer<'a>(
        &'a self,
        cx: &'a mut Context,
        request: &'a Request,
    ) -> Boxed<'a, Result<(), StanzaError>>;

    fn remove<'a>(&'a self, cx: &'a mut Context, account: &'a BareAddress) -> Boxed<'a, ()>;

    fn serve<'a>(&'a self, cx: &'a mut Context, exchange: &'a mut WebExchange) -> Boxed<'a, ()>;
}

pub(super) type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

impl<M: Module> AnyModule for M {
    fn answer<'a>(
        &'a self,
        cx: &'a mut Context,
        request: &'a Request,
    ) -> Boxed<'a, Result<(), StanzaError>> {
        Box::pin(self.handle_request(cx, request))
    }

    fn remove<'a>(&'a self, cx: &'a mut Context, account: &'a BareAddress) -> Boxed<'a, ()> {
        Box::pin(self.remove_account(cx, account))
    }

    fn serve<'a>(&'a self, cx: &'a mut Context, exchange: &'a mut WebExchange) -> Boxed<'a, ()> {
        Box::pin(self.handle_http(cx, exchange))
    }
}
