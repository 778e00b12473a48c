//! Bookmarks (XEP-0402). A conversion rewrites the whole list, so the account must have none.

use tercet::xml::Element;

use super::{demand_refusal, disco, pep, private_xml};
use crate::commands::conform::checks::{Check, condition, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("bookmark-store", store),
    ("bookmark-conversion", conversion),
];

const NS: &str = "urn:xmpp:bookmarks:1";
const OLD: &str = "storage:bookmarks";

fn old_query() -> Element {
    private_xml::query(Element::new("storage", OLD))
}

/// The list in private XML storage.
fn old_list(stream: &mut Stream) -> Checked<Vec<Element>> {
    let reply = stream.ask("get", None, old_query())?;
    demand!(is_known(&reply), "the bookmarks cannot be read");
    let lists = reply.children().filter_map(|it| it.child("storage", OLD));
    Ok(lists
        .flat_map(|it| it.children())
        .map(|it| it.to_element())
        .collect())
}

/// Whether the reply shows what there is, be that nothing.
fn is_known(reply: &Element) -> bool {
    matches!(
        condition(reply),
        None | Some("item-not-found" | "service-unavailable" | "feature-not-implemented")
    )
}

fn retraction(room: &str) -> Element {
    let retract = Element::new("retract", tercet::ext::pubsub::NS)
        .with_attr("node", NS)
        .with_attr("notify", "true");
    Element::new("pubsub", tercet::ext::pubsub::NS).with_child(retract.with_child(pep::item(room)))
}

/// Gives the room, which does not exist and is not to be joined.
fn add(subject: &mut Subject) -> Checked<String> {
    pep::need(subject)?;
    disco::need(subject, pep::OPTIONS)?;
    let (account, room) = (subject.user.clone(), subject.nobody.clone());
    let [user, _] = subject.pair()?;
    let nodes = pep::nodes(user)?;
    let mut is_empty = given(old_list(user))?.is_empty();
    for node in [NS, OLD] {
        let reply = given(pep::read(user, &user.bare(), node))?;
        let mut contents = pep::items(&reply).flat_map(|it| it.children());
        is_empty &= is_known(&reply)
            && contents.all(|it| it.is("storage", OLD) && it.children().next().is_none());
    }
    if !is_empty {
        return skip("the account has bookmarks, which are left as they are");
    }
    for node in [NS, OLD]
        .into_iter()
        .filter(|node| !nodes.iter().any(|it| it == node))
    {
        pep::delete_later(subject, &account, node);
    }
    for step in [old_query(), retraction(&room)] {
        (subject.undo).push(Undo::new(&account, format!("a bookmark for {room}"), step));
    }
    subject.forget_exchange();
    let item =
        pep::item(&room).with_child(Element::new("conference", NS).with_attr("name", "A test"));
    let settings = [
        pep::PRIVATE,
        &[
            ("pubsub#max_items", "max"),
            ("pubsub#send_last_published_item", "never"),
        ],
    ];
    subject.pair()?[0].request("set", pep::publication(NS, item, &settings.concat()))?;
    Ok(room)
}

fn store(subject: &mut Subject) -> Checked {
    let room = add(subject)?;
    let [user, peer] = subject.pair()?;
    let owner = user.bare();
    let has_it = |reply: Element| pep::items(&reply).any(|it| names(it.attr("id"), &room));
    demand!(
        has_it(pep::read(user, &owner, NS)?),
        "the bookmark was not kept"
    );
    demand_refusal(
        &pep::read(peer, &owner, NS)?,
        "another account's request for the bookmarks",
        &[],
    )?;
    user.request("set", retraction(&room))?;
    demand!(
        !has_it(pep::read(user, &owner, NS)?),
        "the bookmark was not removed"
    );
    Ok(())
}

fn conversion(subject: &mut Subject) -> Checked {
    disco::need(subject, "urn:xmpp:bookmarks:1#compat")?;
    let room = given(add(subject))?;
    let list = old_list(subject.pair()?[0])?;
    demand!(
        list.iter()
            .any(|it| names(it.attr("jid"), &room) && it.attr("name") == Some("A test")),
        "the bookmark is not in private XML storage"
    );
    Ok(())
}
