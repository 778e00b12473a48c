use std::collections::BTreeMap;

use super::{Event, Permissions};
use crate::dispatch::{Answer, Context, Error, Extension, Promise, Ticket, promise};
use crate::ext::roster;
use crate::stanza::{IqKind, MessageKind, StanzaError};
use crate::{BareAddress, Iq, Message};

/// Learns what the server permits, and takes its roster pushes. Only the servers named here are
/// believed.
#[derive(Debug)]
pub struct Privilege(BTreeMap<String, Grant>);

#[derive(Debug)]
enum Grant {
    /// The announcement comes after the handshake, so operations may have to wait for it.
    Awaited(Vec<Promise<Result<Permissions, Error>>>),
    Known(Permissions),
}

impl Privilege {
    /// Takes permissions from the domain `server`.
    pub fn new(server: BareAddress) -> Self {
        Self(BTreeMap::new()).with_server(server)
    }

    /// Takes them from another of the server's domains too.
    pub fn with_server(mut self, server: BareAddress) -> Self {
        self.0
            .insert(server.domain().to_owned(), Grant::Awaited(Vec::new()));
        self
    }

    pub(super) fn await_permissions(&mut self, server: &str) -> Ticket<Result<Permissions, Error>> {
        let (promise, ticket) = promise();
        match self.0.get_mut(server) {
            Some(Grant::Awaited(waiting)) => {
                waiting.retain(|promise| !promise.is_abandoned());
                waiting.push(promise);
            }
            Some(Grant::Known(permissions)) => promise.complete(Ok(permissions.clone())),
            None => promise.complete(Ok(Permissions::default())),
        }
        ticket
    }
}

impl Extension for Privilege {
    fn handle_offline(&mut self, _: &mut Context) {
        self.0
            .values_mut()
            .for_each(|grant| *grant = Grant::Awaited(Vec::new()));
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let sender = message
            .sender()
            .filter(|_| message.kind() != MessageKind::Error);
        let grant =
            sender.and_then(|sender| Some((sender.to_bare(), self.0.get_mut(sender.as_str())?)));
        let (Some((server, grant)), Ok(Some(permissions))) = (grant, message.get::<Permissions>())
        else {
            return Some(message);
        };
        if let Grant::Awaited(waiting) = std::mem::replace(grant, Grant::Known(permissions.clone()))
        {
            waiting
                .into_iter()
                .for_each(|promise| promise.complete(Ok(permissions.clone())));
        }
        cx.emit(Event::Granted {
            server,
            permissions,
        });
        None
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        // What a user sends has a resource, so only the server can send from a bare address.
        let account = request
            .sender()
            .filter(|it| it.is_bare() && self.0.contains_key(it.domain()));
        let (Some(account), Some(_)) = (account, request.asks(IqKind::Set, "query", roster::NS))
        else {
            return Ok(Answer::Unhandled);
        };
        for entry in request.require::<roster::Query>()?.entries() {
            let (account, entry) = (account.to_bare(), entry.clone());
            cx.emit(Event::RosterChanged { account, entry });
        }
        Ok(Answer::Done)
    }
}
