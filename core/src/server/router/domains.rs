//! What is behind each domain that is served here: its modules' declarations, and a dispatcher for
//! the application's extensions.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::task::Waker;
use std::time::SystemTime;

use super::{AnyModule, Context, Declaration, Module, Parts as _, route};
use crate::dispatch::{self, Action, Dispatcher, Extension, Extensions, Settings, Standing};
use crate::ext::caps::Capabilities;
use crate::ext::disco::{Discovery, Identity, Item};
use crate::ext::{Audience, last_activity, ping, time, version};
use crate::net::{HttpEvent, HttpId, LinkId};
use crate::server::link::Wait;
use crate::server::runtime::Runtime;
use crate::server::{Domain, Event, lock};
use crate::stanza::Condition;
use crate::xml::Element;
use crate::{BareAddress, Environment, Instant, Stanza};

#[derive(Default)]
pub(crate) struct Hosts {
    all: HashMap<BareAddress, Host>,
    /// In the order of the ids that they give out.
    names: Vec<BareAddress>,
    /// The domains that may have timers and tasks. The others cost nothing while idle.
    active: Vec<BareAddress>,
    /// By the start of the path. The first counts.
    web_handlers: Vec<(String, Arc<dyn AnyModule>)>,
}

/// A namespace, and whether it is for accounts.
type Topic = (&'static str, bool);

struct Host {
    dispatcher: Dispatcher,
    /// The senders of stanzas that an extension holds, by the number of the stanza.
    held: VecDeque<(u64, Option<LinkId>)>,
    is_active: bool,
    /// The module that has the whole domain.
    service: Option<Arc<dyn AnyModule>>,
    /// The first that fits counts.
    answerers: Vec<(Topic, Arc<dyn AnyModule>)>,
    account_features: Vec<&'static str>,
    stream_features: Vec<Element>,
}

impl Hosts {
    pub(super) fn new(
        rt: &mut Runtime,
        modules: &[Arc<dyn AnyModule>],
        services: BTreeMap<BareAddress, Arc<dyn AnyModule>>,
    ) -> Self {
        let mut hosts = Self::default();
        for domain in rt.settings.domains.clone() {
            let others = rt
                .settings
                .services
                .keys()
                .chain(rt.settings.components.keys());
            let identity = Identity::new("server", "im").with_name("Tercet");
            let discovery = Discovery::new(identity).with_items(others.map(Item::new));
            hosts.add(rt, domain.name(), Some(&domain), discovery, modules);
        }
        for (name, module) in services {
            if let Some(identity) = rt
                .settings
                .services
                .get(&name)
                .filter(|_| !hosts.serves(name.as_str()))
            {
                hosts.add(rt, &name, None, Discovery::new(identity.clone()), &[module]);
            }
        }
        hosts
    }

    fn add(
        &mut self,
        rt: &mut Runtime,
        name: &BareAddress,
        domain: Option<&Domain>,
        discovery: Discovery,
        modules: &[Arc<dyn AnyModule>],
    ) {
        let (mut declaration, mut answerers) = (
            Declaration {
                domain,
                ..Declaration::default()
            },
            Vec::new(),
        );
        for module in modules {
            module.declare(&mut declaration);
            answerers.extend(
                declaration
                    .namespaces
                    .drain(..)
                    .map(|it| (it, module.clone())),
            );
            self.web_handlers
                .extend(declaration.paths.drain(..).map(|it| (it, module.clone())));
        }
        let mut extensions = domain
            .map(|it| mem::take(&mut *lock(&it.extensions)))
            .unwrap_or_default();
        let all = Audience::everyone;
        add(
            &mut extensions,
            declaration
                .forms
                .into_iter()
                .fold(discovery, Discovery::with_form),
        );
        if domain.is_some() {
            add(&mut extensions, Capabilities::for_own_hash());
        }
        add(&mut extensions, ping::Responder::new());
        add(
            &mut extensions,
            version::Responder::default().with_audience(all()),
        );
        add(&mut extensions, time::Responder::new().with_audience(all()));
        add(
            &mut extensions,
            last_activity::Responder::new().with_audience(all()),
        );
        let ids_after = (self.names.len() as u64) << ID_BITS;
        let settings = Settings {
            stamps_sender: true,
            ids_after,
            ..Settings::default()
        };
        let environment = Environment::new(rt.now, rt.date_at(rt.now), rt.rng.bytes());
        let mut dispatcher = Dispatcher::new(name.into(), extensions, settings, environment);
        dispatcher.begin_session(
            Standing::Online,
            name.into(),
            Default::default(),
            Vec::new(),
        );
        declaration
            .features
            .into_iter()
            .for_each(|it| dispatcher.cx_mut().advertise(it));
        dispatcher.settle();
        let is_active = domain.is_some_and(|it| it.has_extensions);
        let host = Host {
            dispatcher,
            held: VecDeque::new(),
            is_active,
            service: modules.first().filter(|_| domain.is_none()).cloned(),
            answerers,
            account_features: declaration.account_features,
            stream_features: declaration.stream_features,
        };
        self.all.insert(name.clone(), host);
        self.names.push(name.clone());
        self.active.extend(is_active.then(|| name.clone()));
    }

    /// Who sends what has no sender.
    pub(super) fn first(&self) -> &BareAddress {
        &self.names[0]
    }

    pub(super) fn services(&self) -> Vec<Arc<dyn AnyModule>> {
        Vec::from_iter(self.names.iter().filter_map(|it| self.service(it.as_str())))
    }

    pub(crate) fn serves(&self, domain: &str) -> bool {
        self.all.contains_key(domain)
    }

    pub(super) fn service(&self, domain: &str) -> Option<Arc<dyn AnyModule>> {
        self.all.get(domain)?.service.clone()
    }

    pub(super) fn answerer(&self, to: &BareAddress, ns: &str) -> Option<Arc<dyn AnyModule>> {
        let mut answerers = self.all.get(to.domain())?.answerers.iter();
        Some(
            answerers
                .find(|it| it.0 == (ns, to.local().is_some()))?
                .1
                .clone(),
        )
    }

    pub(super) fn web_handler(&self, path: &str) -> Option<Arc<dyn AnyModule>> {
        Some(
            self.web_handlers
                .iter()
                .find(|it| path.starts_with(&it.0))?
                .1
                .clone(),
        )
    }

    pub(super) fn account_features(&self, domain: &str) -> &[&'static str] {
        self.all
            .get(domain)
            .map_or(&[], |host| &host.account_features)
    }

    pub(super) fn stream_features(&self, domain: &str) -> Vec<Element> {
        let Some(host) = self.all.get(domain) else {
            return Vec::new();
        };
        let hash = host
            .dispatcher
            .cx()
            .extension()
            .and_then(Capabilities::advert);
        let declared = host.stream_features.iter().cloned();
        declared.chain(hash.cloned().map(Element::from)).collect()
    }

    pub(crate) fn set_date(&mut self, now: Instant, date: SystemTime) {
        self.all
            .values_mut()
            .for_each(|host| host.dispatcher.set_date(now, date));
    }

    pub(crate) fn set_waker(&self, waker: &Waker) {
        self.all
            .values()
            .for_each(|host| host.dispatcher.set_waker(waker));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let active = self.active.iter();
        active
            .filter_map(|name| self.all.get(name)?.dispatcher.poll_timeout())
            .min()
    }
}

/// Adds a responder, unless the application has its own.
fn add<T: Extension>(extensions: &mut Extensions, responder: T) {
    if extensions.get::<T>().is_none() {
        extensions.insert(responder);
    }
}

/// Calls a hook that services have too.
pub(crate) fn tell_all(cx: &mut Context, hook: fn(&dyn Module, &mut Context)) {
    cx.each_module(hook);
    for service in cx.router().hosts.services() {
        hook(&*service, cx);
    }
}

pub(crate) fn handle_http(cx: &mut Context, id: HttpId, event: HttpEvent<'_>) {
    let index = crate::dispatch::Context::unmarked(id) >> ID_BITS;
    if let Some(name) = cx.router().hosts.names.get(index as usize).cloned() {
        with_dispatcher(cx, &name, |it| it.handle_http(id, event));
    }
}

/// Offers a stanza that no module took to the extensions of the recipient's domain. A request or a
/// message that they leave gets `service-unavailable`.
pub(super) fn dispatch(cx: &mut Context, stanza: Stanza) {
    let (now, sender) = (cx.now(), cx.rt().cause);
    let name = stanza
        .recipient()
        .or(stanza.sender())
        .map(|to| to.to_domain());
    let Some((name, host)) = name.and_then(|name| Some((name.clone(), host(cx, &name)?))) else {
        return;
    };
    let held_before = host.dispatcher.backlog().0;
    host.dispatcher.set_time(now);
    host.dispatcher.handle_stanza(stanza);
    let number = host.dispatcher.received();
    carry_out(cx, &name);
    if let Some(host) = self::host(cx, &name).filter(|it| it.dispatcher.backlog().0 > held_before) {
        host.held.push_back((number, sender));
        cx.links().hold(sender, Wait::Input);
    }
}

/// Runs `action` on the dispatcher of a domain, and carries out what follows.
pub(crate) fn with_dispatcher<T>(
    cx: &mut Context,
    domain: &BareAddress,
    action: impl FnOnce(&mut Dispatcher) -> T,
) -> Option<T> {
    let (now, hosts) = (cx.now(), &mut cx.router_mut().hosts);
    let host = hosts.all.get_mut(domain)?;
    if !mem::replace(&mut host.is_active, true) {
        hosts.active.push(domain.clone());
    }
    host.dispatcher.set_time(now);
    let result = action(&mut host.dispatcher);
    host.dispatcher.settle();
    carry_out(cx, domain);
    Some(result)
}

pub(crate) fn with_active(cx: &mut Context, action: fn(&mut Dispatcher)) {
    for name in cx.router().hosts.active.clone() {
        with_dispatcher(cx, &name, action);
    }
}

fn host<'a>(cx: &'a mut Context, name: &BareAddress) -> Option<&'a mut Host> {
    cx.router_mut().hosts.all.get_mut(name)
}

fn carry_out(cx: &mut Context, name: &BareAddress) {
    while let Some(Host {
        dispatcher, held, ..
    }) = host(cx, name)
    {
        let handled = dispatcher.handled();
        if let Some(action) = dispatcher.poll_action() {
            match action {
                Action::Send(outgoing) => {
                    let stanza = outgoing.stanza().clone();
                    if let Err(error) = stanza.element().write(&mut Vec::new(), "") {
                        dispatcher.fail(outgoing, dispatch::Reason::Invalid(error));
                        continue;
                    }
                    let copy = dispatcher.copy_to_observe(&outgoing);
                    dispatcher.note_queued(copy);
                    dispatcher.confirm(outgoing);
                    dispatcher.settle();
                    route::route_own(cx, stanza);
                }
                Action::Output(output) => cx.rt().outbox.push(output),
                // The rest is about a stream, which a domain does not have.
                _ => {}
            }
        } else if let Some(event) = dispatcher.poll_event() {
            report(cx, event);
        } else if let Some((_, sender)) = held.pop_front_if(|it| it.0 <= handled) {
            cx.links().release(sender, Wait::Input);
        } else {
            return;
        }
    }
}

fn report(cx: &mut Context, event: dispatch::Event) {
    let events = &mut cx.rt().events;
    match event {
        dispatch::Event::Message(it) if it.error().is_some() => events.push(Event::Bounced(it)),
        dispatch::Event::Message(it) => cx.bounce(&it.into(), Condition::ServiceUnavailable),
        dispatch::Event::Iq(iq) if iq.is_request() => events.push(Event::Iq(iq)),
        dispatch::Event::Extension(event) => events.push(Event::Extension(event)),
        dispatch::Event::Undelivered(error) => tracing::error!(%error, "an extension's stanza"),
        _ => {}
    }
}

/// The ids of a domain's tickets and HTTP exchanges have its index above this many bits.
const ID_BITS: u32 = 44;
