use std::fmt;

use super::{Answer, Context, Extension, Stage};
use crate::stanza::{Iq, IqKind, Message, MessageKind, Presence, PresenceKind, StanzaError};
use crate::xml::Element;

/// An extension that chooses a handler by a stanza's kind, type and payload namespace.
///
/// The first route that matches takes the stanza. What matches none goes on to the application,
/// or if it is a request gets `service-unavailable`. The namespaces of requests are advertised.
///
/// ```
/// use tercet::dispatch::{Answer, Router};
/// use tercet::stanza::{Condition, MessageKind};
/// use tercet::xml::Element;
///
/// let router = Router::new()
///     .on_message(MessageKind::Chat, |cx, message| {
///         if let Some(body) = message.body() {
///             cx.send(message.reply(body));
///         }
///     })
///     .on_get("urn:example:weather", |_, _| {
///         Ok(Answer::result(Element::new("sunny", "urn:example:weather")))
///     })
///     .on_set("urn:example:weather", |_, _| Err(Condition::Forbidden.into()));
/// ```
#[derive(Default)]
#[must_use]
pub struct Router {
    messages: Vec<Route<MessageKind, Message>>,
    presences: Vec<Route<PresenceKind, Presence>>,
    requests: Vec<(Filter<IqKind>, Box<dyn Handler>)>,
}

type Route<Kind, S> = (Filter<Kind>, Box<dyn FnMut(&mut Context, S) + Send>);

/// Answers the requests that a [`Router`] gives it. Closures are handlers too.
pub trait Handler: Send + 'static {
    /// Decides on the reply. An error is sent as the reply.
    fn handle(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError>;
}

/// Which stanzas a route takes. A type by itself, such as `MessageKind::Chat`, is a filter.
#[derive(Clone, Debug)]
#[must_use]
pub struct Filter<Kind> {
    kind: Option<Kind>,
    ns: Option<String>,
}

impl Router {
    /// A router with no routes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Routes messages.
    pub fn on_message(
        mut self,
        filter: impl Into<Filter<MessageKind>>,
        handler: impl FnMut(&mut Context, Message) + Send + 'static,
    ) -> Self {
        self.messages.push((filter.into(), Box::new(handler)));
        self
    }

    /// Routes presence.
    pub fn on_presence(
        mut self,
        filter: impl Into<Filter<PresenceKind>>,
        handler: impl FnMut(&mut Context, Presence) + Send + 'static,
    ) -> Self {
        self.presences.push((filter.into(), Box::new(handler)));
        self
    }

    /// Routes gets whose payload is in `ns`.
    pub fn on_get(
        self,
        ns: impl Into<String>,
        handler: impl FnMut(&mut Context, &Iq) -> Result<Answer, StanzaError> + Send + 'static,
    ) -> Self {
        self.on_request(Filter::from(IqKind::Get).with_payload(ns), handler)
    }

    /// Routes sets whose payload is in `ns`.
    pub fn on_set(
        self,
        ns: impl Into<String>,
        handler: impl FnMut(&mut Context, &Iq) -> Result<Answer, StanzaError> + Send + 'static,
    ) -> Self {
        self.on_request(Filter::from(IqKind::Set).with_payload(ns), handler)
    }

    /// Routes requests to any [`Handler`].
    pub fn on_request(mut self, filter: impl Into<Filter<IqKind>>, handler: impl Handler) -> Self {
        self.requests.push((filter.into(), Box::new(handler)));
        self
    }

    /// Hands requests to the application as [`Event::Iq`](super::Event::Iq). It sends the reply,
    /// as for [`Answer::Later`].
    pub fn defer(self, filter: impl Into<Filter<IqKind>>) -> Self {
        self.on_request(filter, |cx: &mut Context, request: &Iq| {
            cx.deliver(request.clone());
            Ok(Answer::Later)
        })
    }
}

impl Extension for Router {
    fn stage(&self) -> Stage {
        Stage::Last
    }

    fn handle_start(&mut self, cx: &mut Context) {
        for ns in self.requests.iter().filter_map(|route| route.0.ns.clone()) {
            cx.advertise(ns);
        }
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        match choose(&mut self.messages, message.kind(), message.element()) {
            Some(handler) => handler(cx, message),
            None => return Some(message),
        }
        None
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        match choose(&mut self.presences, presence.kind(), presence.element()) {
            Some(handler) => handler(cx, presence),
            None => return Some(presence),
        }
        None
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        for (filter, handler) in &mut self.requests {
            if filter.matches(request.kind(), request.element()) {
                match handler.handle(cx, request)? {
                    Answer::Unhandled => {}
                    answer => return Ok(answer),
                }
            }
        }
        Ok(Answer::Unhandled)
    }
}

impl fmt::Debug for Router {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.messages.iter().map(|route| &route.0))
            .entries(self.presences.iter().map(|route| &route.0))
            .entries(self.requests.iter().map(|route| &route.0))
            .finish()
    }
}

impl<F> Handler for F
where
    F: FnMut(&mut Context, &Iq) -> Result<Answer, StanzaError> + Send + 'static,
{
    fn handle(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        self(cx, request)
    }
}

impl<Kind: Copy + PartialEq> Filter<Kind> {
    /// Takes every type.
    pub fn any() -> Self {
        Self {
            kind: None,
            ns: None,
        }
    }

    /// Takes only stanzas with a child in `ns`.
    pub fn with_payload(mut self, ns: impl Into<String>) -> Self {
        self.ns = Some(ns.into());
        self
    }

    fn matches(&self, kind: Kind, stanza: &Element) -> bool {
        let has_payload = |ns: &String| stanza.children().any(|child| child.ns() == ns);
        self.kind.is_none_or(|wanted| wanted == kind) && self.ns.as_ref().is_none_or(has_payload)
    }
}

impl<Kind> From<Kind> for Filter<Kind> {
    fn from(kind: Kind) -> Self {
        Self {
            kind: Some(kind),
            ns: None,
        }
    }
}

fn choose<'a, Kind: Copy + PartialEq, H>(
    routes: &'a mut [(Filter<Kind>, H)],
    kind: Kind,
    stanza: &Element,
) -> Option<&'a mut H> {
    let route = routes
        .iter_mut()
        .find(|route| route.0.matches(kind, stanza));
    route.map(|route| &mut route.1)
}
