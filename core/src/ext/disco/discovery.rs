use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{FetchInfo, Identity, Info, Item, Items, NS_INFO, NS_ITEMS};
use crate::dispatch::{
    Answer, Context, Error, Extension, Promise, Session, Stage, Ticket, promise,
};
use crate::ext::forms::Form;
use crate::ext::{Audience, paging};
use crate::stanza::{Address, BareAddress, Condition, Iq, IqKind, Payload, StanzaError};
use crate::xml::ElementRef;

/// Answers discovery requests, and remembers what our server said. It is installed by default,
/// as a nameless `client/bot`.
///
/// It comes last, so another extension can answer for its own nodes by way of [`Query`].
pub struct Discovery {
    own: Node,
    nodes: BTreeMap<String, Node>,
    providers: Vec<Provider>,
    audience: Audience,
    known: BTreeMap<Address, Known>,
    server: Option<Box<BareAddress>>,
    /// The entities among the items of our domain and, for a component, of its server's.
    pub(super) services: BTreeMap<Address, Vec<Address>>,
}

type Provider = Box<dyn FnMut(&mut Context, &Query<'_>) -> Option<Node> + Send>;

enum Known {
    Asking(Vec<Promise<Result<Arc<Info>, Error>>>),
    Info(Arc<Info>),
}

impl Discovery {
    /// Says that we are `identity`.
    pub fn new(identity: Identity) -> Self {
        Self {
            own: Node::new(Info::new().with_identity(identity)),
            nodes: BTreeMap::new(),
            providers: Vec::new(),
            audience: Audience::everyone(),
            known: BTreeMap::new(),
            server: None,
            services: BTreeMap::new(),
        }
    }

    /// Adds another identity, or the same one in another language.
    pub fn with_identity(mut self, identity: Identity) -> Self {
        self.own.info = self.own.info.with_identity(identity);
        self
    }

    /// Adds a feature that the application handles itself.
    pub fn with_feature(mut self, feature: impl Into<String>) -> Self {
        self.own.info = self.own.info.with_feature(feature);
        self
    }

    /// Adds extended information: a form of results with a form type.
    pub fn with_form(mut self, form: Form) -> Self {
        self.own.info = self.own.info.with_form(form);
        self
    }

    /// Adds items of our own.
    pub fn with_items(mut self, items: impl IntoIterator<Item = Item>) -> Self {
        self.own = self.own.with_items(items);
        self
    }

    /// Answers for a node.
    pub fn with_node(mut self, name: impl Into<String>, node: Node) -> Self {
        self.set_node(name, Some(node));
        self
    }

    /// Has `provider` answer for other nodes, and for a component's other addresses.
    pub fn with_provider(
        mut self,
        provider: impl FnMut(&mut Context, &Query<'_>) -> Option<Node> + Send + 'static,
    ) -> Self {
        self.providers.push(Box::new(provider));
        self
    }

    /// Sets who is answered, besides our server. The default is everyone.
    pub fn with_audience(mut self, audience: Audience) -> Self {
        self.audience = audience;
        self
    }

    /// Names the domain of the server that a component is behind, whose services it then finds. The
    /// default is the one that its own is part of: `example.org` for `irc.example.org`.
    pub fn with_server(mut self, domain: BareAddress) -> Self {
        self.server = Some(Box::new(domain));
        self
    }

    pub(super) fn server_behind(&self, cx: &Context) -> Option<BareAddress> {
        let parent = || {
            let (_, parent) = cx.address().domain().split_once('.')?;
            parent
                .parse()
                .ok()
                .filter(|_| parent.contains('.') || parent == "localhost")
        };
        cx.has_many_addresses()
            .then(|| self.server.as_deref().cloned().or_else(parent))?
    }

    /// Replaces our identities, forms, added features and items.
    pub fn set_own(&mut self, cx: &mut Context, own: Node) {
        self.own = own;
        cx.readvertise();
    }

    /// Adds, replaces or removes a node.
    pub fn set_node(&mut self, name: impl Into<String>, node: Option<Node>) {
        match node {
            Some(node) => self.nodes.insert(name.into(), node),
            None => self.nodes.remove(&name.into()),
        };
    }

    /// What we say of ourselves.
    pub fn own_info(&self, cx: &Context) -> Info {
        self.own.info.clone().with_features(cx.advertised())
    }

    pub(crate) fn admit(&self, cx: &Context, request: &Iq) -> Result<(), StanzaError> {
        // The server has to know our features to send us notifications.
        match request.sender() {
            Some(sender) if sender.as_str() == cx.address().domain() => Ok(()),
            _ => self.audience.admit(cx, request),
        }
    }

    /// Asks at most once a session, however many want to know. `None` if it would not be kept.
    pub(super) fn look_up(
        &mut self,
        cx: &mut Context,
        entity: &Address,
    ) -> Option<Ticket<Result<Arc<Info>, Error>>> {
        let own = cx.address();
        let is_ours = [own.bare_str(), own.domain()].contains(&entity.as_str());
        let is_service = entity.as_str() == entity.domain() && self.known.len() < MAX_KNOWN;
        let (promise, ticket) = promise();
        match self.known.get_mut(entity) {
            Some(Known::Info(info)) => promise.complete(Ok(info.clone())),
            Some(Known::Asking(waiting)) => waiting.push(promise),
            None if cx.is_online() && (is_ours || is_service) => {
                let asked = entity.clone();
                cx.spawn(|session| ask(session, asked)).then_some(())?;
                self.known
                    .insert(entity.clone(), Known::Asking(vec![promise]));
            }
            None => return None,
        }
        Some(ticket)
    }

    fn learn(&mut self, entity: Address, result: Result<Arc<Info>, Error>) {
        if let Some(Known::Asking(waiting)) = self.known.remove(&entity) {
            for promise in waiting {
                promise.complete(result.clone());
            }
        }
        if let Ok(info) = result {
            self.known.insert(entity, Known::Info(info));
        }
    }
}

async fn ask(mut session: Session, entity: Address) {
    let result = session.run(FetchInfo::new(&entity)).await.map(Arc::new);
    let _ = session.with_extension(|discovery: &mut Discovery, _| discovery.learn(entity, result));
}

impl Default for Discovery {
    fn default() -> Self {
        Self::new(Identity::new("client", "bot"))
    }
}

impl Extension for Discovery {
    fn features(&self) -> &[&'static str] {
        &[NS_INFO, NS_ITEMS]
    }

    fn stage(&self) -> Stage {
        Stage::Last
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.known.clear();
        self.services.clear();
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let Some(query) = Query::of(request) else {
            return Ok(Answer::Unhandled);
        };
        self.admit(cx, request)?;
        let is_for_us = request.recipient().is_none_or(|to| to == cx.address());
        match query.node() {
            None if is_for_us => query.answer_with(self.own_info(cx), &self.own.items),
            Some(name) if is_for_us && let Some(node) = self.nodes.get(name) => query.answer(node),
            _ => match self
                .providers
                .iter_mut()
                .find_map(|provide| provide(cx, &query))
            {
                Some(node) => query.answer(&node),
                None if is_for_us => Err(Condition::ItemNotFound.into()),
                None => Ok(Answer::Unhandled),
            },
        }
    }
}

impl fmt::Debug for Discovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Discovery")
            .field("own", &self.own)
            .field("nodes", &self.nodes)
            .field("audience", &self.audience)
            .finish_non_exhaustive()
    }
}

/// What there is to say about an entity or one of its nodes.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Node {
    info: Info,
    items: Vec<Item>,
}

impl Node {
    /// A node without items. `info` should have an identity.
    pub fn new(info: Info) -> Self {
        Self {
            info,
            items: Vec::new(),
        }
    }

    /// Adds items.
    pub fn with_items(mut self, items: impl IntoIterator<Item = Item>) -> Self {
        self.items.extend(items);
        self
    }
}

/// A received request for information or for items.
#[derive(Clone, Copy, Debug)]
pub struct Query<'a> {
    request: &'a Iq,
    payload: ElementRef<'a>,
}

impl<'a> Query<'a> {
    /// Reads `request`, if it is one for service discovery.
    pub fn of(request: &'a Iq) -> Option<Self> {
        let asks = |ns| request.asks(IqKind::Get, "query", ns);
        let payload = asks(NS_INFO).or_else(|| asks(NS_ITEMS))?;
        Some(Self { request, payload })
    }

    /// The request, which says who asks whom.
    pub fn request(&self) -> &'a Iq {
        self.request
    }

    /// The node that is asked about.
    pub fn node(&self) -> Option<&'a str> {
        self.payload.attr("node").filter(|node| !node.is_empty())
    }

    /// Answers with the node's information or its items, in pages if that is asked for.
    pub fn answer(&self, node: &Node) -> Result<Answer, StanzaError> {
        self.answer_with(node.info.clone(), &node.items)
    }

    fn answer_with(&self, info: Info, items: &[Item]) -> Result<Answer, StanzaError> {
        let payload = if self.payload.ns() == NS_INFO {
            info.into()
        } else if let Some(page) = paging::Request::find(self.payload)? {
            let (items, summary) = page.select(items, |item| {
                format!("{}#{}", item.address(), item.node().unwrap_or_default())
            })?;
            Items::new()
                .with_items(items.to_vec())
                .with_summary(summary)
                .into()
        } else {
            crate::xml::Element::from(Items::new().with_items(items.to_vec()))
        };
        Ok(Answer::result(
            payload.with_optional_attr("node", self.node()),
        ))
    }
}

const MAX_KNOWN: usize = 128;
