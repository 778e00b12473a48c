//! What a domain and an account say about themselves (XEP-0030).

use super::pep;
use super::request::{Handled, Request};
use super::roster::Contacts;
use crate::Iq;
use crate::dispatch::{Extension, Extensions};
use crate::ext::disco::{Discovery, Identity, Info, Item, Items, NS_INFO, NS_ITEMS, Query};
use crate::ext::{self, Audience, last_activity, ping, time, version};
use crate::server::hub::Hub;
use crate::server::{Config, Domain};
use crate::stanza::{Condition, IqKind};

/// Adds those of a domain's responders for which the application has none of its own.
pub(in crate::server) fn add_responders(config: &Config, extensions: &mut Extensions) {
    fn add<T: Extension>(extensions: &mut Extensions, responder: T) {
        if extensions.get::<T>().is_none() {
            extensions.insert(responder);
        }
    }
    let all = Audience::everyone;
    let components = config.components.keys().map(Item::new);
    let identity = Identity::new("server", "im").with_name("Tercet");
    add(extensions, ping::Responder::new());
    add(extensions, Discovery::new(identity).with_items(components));
    add(
        extensions,
        version::Responder::default().with_audience(all()),
    );
    add(extensions, time::Responder::new().with_audience(all()));
    add(
        extensions,
        last_activity::Responder::new().with_audience(all()),
    );
}

/// The features of the services. Those of extensions come on top.
pub(in crate::server) fn domain_features(domain: &Domain) -> impl Iterator<Item = &'static str> {
    let always = [
        ext::blocking::NS,
        ext::carbons::NS,
        ext::private::NS,
        ext::roster::NS,
        ext::vcard::NS,
        // It is the accounts', but some clients look for it here.
        "http://jabber.org/protocol/pubsub#publish-options",
    ];
    let offline = (domain.quotas.offline_messages > 0).then_some("msgoffline");
    let search = domain.capabilities.search().map(|_| ext::search::NS);
    always.into_iter().chain(offline).chain(search)
}

/// Answers for an account. Strangers get what they would if it did not exist.
pub(super) fn handle(hub: &mut Hub, request: &Request) -> Handled {
    let query = Query::of(&request.iq).ok_or(Condition::BadRequest)?;
    let account = &request.account;
    if request.iq.child("query", NS_ITEMS).is_some() {
        let items = pep::list(hub, request, query.node())?;
        request.answer(hub, items);
        return Ok(());
    }
    if let Some(node) = query.node() {
        let info = pep::describe(hub, request, node)?;
        request.answer(hub, info);
        return Ok(());
    }
    if !Contacts::lets_see(hub, account, &request.from) {
        return Err(Condition::ServiceUnavailable.into());
    }
    let kind = match hub.is_anonymous(account.as_str()) {
        true => "anonymous",
        false => "registered",
    };
    let info = Info::new()
        .with_identity(Identity::new("account", kind))
        .with_features([NS_INFO, NS_ITEMS, ext::vcard::NS, last_activity::NS]);
    request.answer(hub, pep::advertise(info));
    Ok(())
}

/// The answer to `iq`, if it asks for the items of an account that does not exist.
pub(super) fn items_of_nobody(iq: &Iq) -> Option<Iq> {
    let query = iq.asks(IqKind::Get, "query", NS_ITEMS)?;
    let is_plain = iq.recipient()?.is_bare() && query.attr("node").is_none();
    is_plain.then(|| iq.result().with_child(Items::new()))
}
