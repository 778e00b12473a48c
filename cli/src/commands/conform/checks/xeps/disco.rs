//! Service discovery (XEP-0030) and the server's capabilities (XEP-0115), which also tell the
//! other checks what is on offer.

use tercet::Address;
use tercet::ext::caps::Advert;
use tercet::ext::disco::Info;
use tercet::stanza::Payload as _;
use tercet::xml::Element;

use super::{demand_refusal, fail, missing, need_strangers};
use crate::commands::conform::checks::presence::appear;
use crate::commands::conform::checks::{Check, UNKNOWN, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, Stop, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("disco-info", identities),
    ("disco-items", items),
    ("disco-unknown-node", unknown_node),
    ("disco-privacy", privacy),
    ("caps-hash", hash),
];

pub(super) const INFO: &str = "http://jabber.org/protocol/disco#info";
const ITEMS: &str = "http://jabber.org/protocol/disco#items";

/// The domain and what it lists.
#[derive(Clone, Default)]
pub(super) struct Services {
    found: Vec<(String, Info)>,
    /// One that gave no answer, and may be the one that is looked for.
    silent: Option<String>,
}

pub(super) fn ask_info(stream: &mut Stream, to: &str, node: Option<&str>) -> Checked<Info> {
    let query = Element::new("query", INFO).with_optional_attr("node", node);
    let reply = stream.request_at("get", Some(to), query)?;
    match Info::find(reply.view()) {
        Ok(Some(info)) => Ok(info),
        Ok(None) => fail("the result is empty"),
        Err(error) => fail(&format!("the result cannot be read: {error}")),
    }
}

pub(super) fn ask_items(stream: &mut Stream, to: &str) -> Checked<Vec<Element>> {
    let reply = stream.request_at("get", Some(to), Element::new("query", ITEMS))?;
    let Some(query) = reply.child("query", ITEMS) else {
        return fail("the result holds no list");
    };
    Ok(query
        .children_named("item", ITEMS)
        .map(|it| it.to_element())
        .collect())
}

fn info_of(subject: &mut Subject, address: String) -> Checked<Info> {
    if let Some(info) = subject.findings.infos.get(&address) {
        return Ok(info.clone());
    }
    let info = given(ask_info(subject.pair()?[0], &address, None))?;
    subject.forget_exchange();
    subject.findings.infos.insert(address, info.clone());
    Ok(info)
}

pub(super) fn of_account(subject: &mut Subject) -> Checked<Info> {
    info_of(subject, subject.user.address.to_string())
}

/// Ends the check unless the account or its domain has the feature.
pub(super) fn need(subject: &mut Subject, feature: &str) -> Checked {
    let is_offered = of_account(subject)?.supports(feature)
        || info_of(subject, subject.domain().into())?.supports(feature);
    if is_offered { Ok(()) } else { missing(feature) }
}

/// The first service that is `wanted`.
pub(super) fn service(
    subject: &mut Subject,
    what: &str,
    wanted: fn(&Info) -> bool,
) -> Checked<(String, Info)> {
    let services = match subject.findings.services.clone() {
        Some(services) => services,
        None => search(subject)?,
    };
    subject.findings.services = Some(services.clone());
    match (
        services.found.into_iter().find(|it| wanted(&it.1)),
        services.silent,
    ) {
        (Some(service), _) => Ok(service),
        (None, Some(silent)) => Err(Stop::Blocked(format!("{silent} does not say what it is"))),
        (None, None) => missing(what),
    }
}

fn search(subject: &mut Subject) -> Checked<Services> {
    let domain = subject.domain().to_owned();
    let items = given(ask_items(subject.pair()?[0], &domain))?;
    let addresses = items.iter().filter(|it| it.attr("node").is_none());
    let addresses = addresses.filter_map(|it| Address::new(it.attr("jid")?).ok());
    let addresses = addresses.filter(|it| it.local().is_none() && it.is_bare());
    let mut addresses = Vec::from_iter(addresses.map(|it| it.to_string()));
    // A domain may also list services that are not its own.
    addresses.sort_by_key(|it| !it.ends_with(&format!(".{domain}")));
    addresses.truncate(MAX_SERVICES);
    addresses.insert(0, domain);
    let (mut services, mut silences) = (Services::default(), 0);
    for address in addresses {
        subject.add_party(&address);
        match subject.pair()?[0].ask("get", Some(&address), Element::new("query", INFO)) {
            Ok(reply) => {
                let info = Info::find(reply.view()).ok().flatten();
                services.found.extend(info.map(|info| (address, info)));
            }
            Err(_) => (services.silent, silences) = (Some(address), silences + 1),
        }
        if silences == MAX_SILENCES {
            break;
        }
    }
    subject.forget_exchange();
    Ok(services)
}

fn identities(subject: &mut Subject) -> Checked {
    let domain = subject.domain().to_owned();
    let [user, _] = subject.pair()?;
    for address in [domain, user.bare()] {
        let info = ask_info(user, &address, None)?;
        demand!(!info.identities().is_empty(), "{address} has no identity");
        demand!(!info.features().is_empty(), "{address} has no feature");
    }
    Ok(())
}

fn items(subject: &mut Subject) -> Checked {
    let domain = subject.domain().to_owned();
    let items = ask_items(subject.pair()?[0], &domain)?;
    let has_address = |item: &Element| item.attr("jid").is_some_and(|it| Address::new(it).is_ok());
    demand!(items.iter().all(has_address), "an item has no address");
    Ok(())
}

fn unknown_node(subject: &mut Subject) -> Checked {
    let domain = subject.domain().to_owned();
    let query = Element::new("query", INFO).with_attr("node", UNKNOWN);
    let reply = subject.pair()?[0].ask("get", Some(&domain), query)?;
    demand_refusal(&reply, "a query for an unknown node", &[])
}

fn privacy(subject: &mut Subject) -> Checked {
    need_strangers(subject)?;
    let mut device = subject.session(&subject.user.clone())?;
    given(appear(&mut device))?;
    let [_, peer] = subject.pair()?;
    let reply = peer.ask("get", Some(&device.bare()), Element::new("query", ITEMS))?;
    let mut items = reply.children().flat_map(|it| it.children());
    demand!(
        !items.any(|it| names(it.attr("jid"), &device.address)),
        "a stranger was told of a session"
    );
    Ok(())
}

fn hash(subject: &mut Subject) -> Checked {
    let domain = subject.domain().to_owned();
    let [user, _] = subject.pair()?;
    let advert = match Advert::find(user.features.view()) {
        Ok(Some(advert)) => advert,
        Ok(None) => return skip("the stream features have no hash, which is the server's choice"),
        Err(error) => return fail(&format!("the hash cannot be read: {error}")),
    };
    let info = ask_info(user, &domain, Some(&advert.disco_node()))?;
    demand!(
        advert.verify(&info).is_some(),
        "the features do not have the hash {}",
        advert.ver()
    );
    Ok(())
}

const MAX_SERVICES: usize = 32;
/// Each costs a timeout.
const MAX_SILENCES: usize = 3;
