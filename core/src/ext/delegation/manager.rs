use std::collections::BTreeMap;

use super::{Delegated, Event, NS, NS_LEGACY};
use crate::dispatch::{Answer, Context, Extension, Stage};
use crate::ext::disco::{Info, NS_INFO, Node, Query};
use crate::ext::forward::Forwarded;
use crate::stanza::{Condition, IqKind, Payload, StanzaError};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress, Iq, Message, Stanza};

/// Takes the requests that a server delegates, and tells it what to advertise for them.
///
/// Whoever delegates speaks for its users, so only the servers named here are believed. An
/// unwrapped request always has a recipient: without one, it is the sender's own account.
#[derive(Debug)]
pub struct Delegation {
    servers: Vec<BareAddress>,
    /// By the end of the node that the server asks about.
    nested: BTreeMap<String, Info>,
    delegated: Vec<Delegated>,
    /// By the sender, recipient and id of the reply that is due.
    open: BTreeMap<(Address, Address, String), Wrapping>,
}

/// How a reply goes back.
#[derive(Debug)]
struct Wrapping {
    result: Iq,
    ns: &'static str,
    /// The server checks that the reply has a sender only if the request had a recipient.
    had_recipient: bool,
}

impl Delegation {
    /// Takes delegations from the domain `server`.
    pub fn new(server: BareAddress) -> Self {
        Self {
            servers: vec![server],
            nested: BTreeMap::new(),
            delegated: Vec::new(),
            open: BTreeMap::new(),
        }
    }

    /// Takes them from another of the server's domains too.
    pub fn with_server(mut self, server: BareAddress) -> Self {
        self.servers.push(server);
        self
    }

    /// What the server should add to its own discovery answer for `ns`. The default is `ns` as a
    /// feature, if the component advertises that.
    pub fn with_server_info(mut self, ns: &str, info: Info) -> Self {
        self.nested.insert(format!("::{ns}"), info);
        self
    }

    /// What the server should add to each account's discovery answer for `ns`. The default is
    /// nothing.
    pub fn with_account_info(mut self, ns: &str, info: Info) -> Self {
        self.nested.insert(format!(":bare:{ns}"), info);
        self
    }

    /// What has been announced in this session.
    pub fn delegated(&self) -> &[Delegated] {
        &self.delegated
    }

    fn server(&self, sender: Option<&Address>) -> Option<&BareAddress> {
        let sender = sender?.as_str();
        self.servers.iter().find(|server| server.as_str() == sender)
    }

    fn unwrap(
        &mut self,
        outer: &Iq,
        payload: ElementRef<'_>,
        ns: &'static str,
    ) -> Result<Iq, StanzaError> {
        self.server(outer.sender()).ok_or(Condition::Forbidden)?;
        let mut inner = match Forwarded::find(payload)?.and_then(Forwarded::into_stanza) {
            Some(Stanza::Iq(inner)) if inner.is_request() => inner,
            _ => return Err(Condition::BadRequest.into()),
        };
        let asker = inner.sender().cloned().ok_or(Condition::BadRequest)?;
        let had_recipient = inner.recipient().is_some();
        let asked = inner
            .recipient()
            .cloned()
            .unwrap_or_else(|| asker.to_bare().into());
        inner.set_recipient(Some(asked.clone()));
        let key = (asked, asker, inner.id().unwrap_or_default().to_owned());
        if self.open.contains_key(&key) {
            return Err(Condition::Conflict.into());
        }
        let result = outer.result();
        self.open.insert(
            key,
            Wrapping {
                result,
                ns,
                had_recipient,
            },
        );
        Ok(inner)
    }

    fn nested_info(&self, cx: &Context, query: &Query<'_>) -> Option<Info> {
        let request = query.request();
        self.server(request.sender())
            .and(request.child("query", NS_INFO))?;
        let node = query.node()?;
        let rest = [NS, NS_LEGACY]
            .iter()
            .find_map(|ns| node.strip_prefix(ns))?;
        let default = || {
            let features = cx
                .advertised()
                .filter(|it| rest.strip_prefix("::") == Some(it));
            Info::new().with_features(features)
        };
        Some(self.nested.get(rest).cloned().unwrap_or_else(default))
    }
}

impl Extension for Delegation {
    fn features(&self) -> &[&'static str] {
        &[NS_LEGACY, NS]
    }

    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.delegated.clear();
        self.open.clear();
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let announcement = [NS, NS_LEGACY]
            .iter()
            .find_map(|ns| message.child("delegation", ns));
        let Some((server, announcement)) = self.server(message.sender()).cloned().zip(announcement)
        else {
            return Some(message);
        };
        let entries = announcement.children_named("delegated", announcement.ns());
        for delegated in entries.filter_map(|entry| Delegated::read(&server, entry).ok()) {
            if self.delegated.len() < MAX_DELEGATED && !self.delegated.contains(&delegated) {
                self.delegated.push(delegated.clone());
                cx.emit(Event::Delegated(delegated));
            }
        }
        None
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        for ns in [NS, NS_LEGACY] {
            if let Some(payload) = request.asks(IqKind::Set, "delegation", ns) {
                return Ok(Answer::Unwrapped(Box::new(
                    self.unwrap(request, payload, ns)?,
                )));
            }
        }
        let query = Query::of(request);
        match query.and_then(|query| Some((query, self.nested_info(cx, &query)?))) {
            Some((query, info)) => query.answer(&Node::new(info)),
            None => Ok(Answer::Unhandled),
        }
    }

    fn handle_outgoing(&mut self, _: &mut Context, stanza: &mut Stanza) {
        let Stanza::Iq(reply) = stanza else { return };
        if reply.is_request() || self.open.is_empty() {
            return;
        }
        let (Some(asked), Some(asker), Some(id)) = (reply.sender(), reply.recipient(), reply.id())
        else {
            return;
        };
        let Some(wrapping) = self
            .open
            .remove(&(asked.clone(), asker.clone(), id.to_owned()))
        else {
            return;
        };
        let mut inner = std::mem::replace(reply, wrapping.result);
        if !wrapping.had_recipient {
            inner.set_sender(None);
        }
        reply.push_child(Element::new("delegation", wrapping.ns).with_child(Forwarded::new(inner)));
    }
}

const MAX_DELEGATED: usize = 1024;
