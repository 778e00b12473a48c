//! An account's archive (XEP-0313). All checks look at one short chat, and allow for real messages
//! before, between and after its own.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use tercet::ext::date::Timestamp;
use tercet::xml::Element;

use super::mam::{self, Entry, LATEST, NS, Page};
use super::{FORMS, SID, demand_refusal, disco, expect_marked, fail, spoken, stanza_ids, uncopied};
use crate::commands::conform::checks::{Check, UNKNOWN, names};
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("archive-store", store),
    ("archive-results", results),
    ("archive-stanza-id", stanza_id),
    ("archive-forged-id", forged_id),
    ("archive-page-forward", page_forward),
    ("archive-page-back", page_back),
    ("archive-unknown-id", unknown_id),
    ("archive-filter-with", filter_with),
    ("archive-filter-time", filter_time),
    ("archive-filter-ids", filter_ids),
    ("archive-flip", flip),
    ("archive-form", fields),
    ("archive-unknown-field", unknown_field),
    ("archive-privacy", privacy),
];

const ALL: [usize; 5] = [0, 1, 2, 3, 4];
/// Two messages that the peer sends. The second claims to have an id in the user's archive.
const HONEST: usize = 1;
const FORGING: usize = 3;
const FORGED_ID: &str = "made-up";

/// The user and the peer take turns, and the user begins.
#[derive(Clone)]
pub(super) struct Chat {
    marks: Vec<String>,
    /// Each message as its recipient got it.
    live: Vec<Element>,
    user: String,
    peer: String,
}

impl Chat {
    fn of(subject: &mut Subject) -> Checked<Self> {
        disco::need(subject, NS)?;
        if let Some(chat) = &subject.findings.chat {
            return Ok(chat.clone());
        }
        let [mut from, mut to] = subject.pair()?;
        let mut chat = Self {
            marks: Vec::new(),
            live: Vec::new(),
            user: from.bare(),
            peer: to.bare(),
        };
        for index in ALL {
            let mark = from.rng.token();
            let forged = Element::new("stanza-id", SID)
                .with_attr("by", to.bare())
                .with_attr("id", FORGED_ID);
            let message = uncopied(spoken("chat", &to.address, &mark));
            from.send(&message.with_optional_child((index == FORGING).then_some(forged)));
            chat.live.push(given(expect_marked(to, &mark))?);
            chat.marks.push(mark);
            (from, to) = (to, from);
        }
        Ok(subject.findings.chat.insert(chat).clone())
    }

    /// Also gives its entries in the user's archive, in the order in which they were sent.
    fn stored(subject: &mut Subject) -> Checked<(Self, Vec<Entry>)> {
        let chat = Self::of(subject)?;
        let page = given(chat.fetch(subject, &[], LATEST))?;
        let entries = Vec::from_iter(chat.marks.iter().filter_map(|it| page.find(it).cloned()));
        if entries.len() < ALL.len() {
            allow_for_preferences(subject, 0)?;
            return given(fail("the chat is not in the archive"));
        }
        subject.forget_exchange();
        Ok((chat, entries))
    }

    /// Asks the user's archive for messages with the peer.
    fn query(&self, filters: &[(&str, &str)], paging: &[(&str, &str)]) -> Element {
        mam::query(&[&[("with", self.peer.as_str())], filters].concat(), paging)
    }

    fn fetch(
        &self,
        subject: &mut Subject,
        filters: &[(&str, &str)],
        paging: &[(&str, &str)],
    ) -> Checked<Page> {
        mam::fetch(subject.pair()?[0], &self.user, self.query(filters, paging))
    }

    fn demand(&self, page: &Page, what: &str, wanted: &[usize]) -> Checked {
        let found = page.among(&self.marks);
        demand!(
            found == wanted,
            "of the messages {ALL:?}, {what} gave {found:?} and not {wanted:?}"
        );
        Ok(())
    }
}

/// Skips the check if the account at `index` of the pair has chosen to keep less (XEP-0441).
fn allow_for_preferences(subject: &mut Subject, index: usize) -> Checked {
    let reply = given(subject.pair()?[index].ask("get", None, Element::new("prefs", NS)))?;
    let keeps_less = reply.child("prefs", NS).is_some_and(|prefs| {
        matches!(prefs.attr("default"), Some("never" | "roster"))
            || prefs
                .child("never", NS)
                .is_some_and(|it| it.children().next().is_some())
    });
    match keeps_less {
        true => skip("the account's preferences keep this chat out of its archive"),
        false => Ok(()),
    }
}

fn need_extended(subject: &mut Subject) -> Checked {
    disco::need(subject, NS)?;
    match disco::of_account(subject)?.supports("urn:xmpp:mam:2#extended") {
        true => Ok(()),
        false => skip("the archive does not offer urn:xmpp:mam:2#extended"),
    }
}

fn store(subject: &mut Subject) -> Checked {
    let chat = Chat::of(subject)?;
    for (index, (own, other)) in [(&chat.user, &chat.peer), (&chat.peer, &chat.user)]
        .into_iter()
        .enumerate()
    {
        let page = mam::fetch(
            subject.pair()?[index],
            own,
            mam::query(&[("with", other)], LATEST),
        )?;
        if chat.marks.iter().any(|it| page.find(it).is_none()) {
            allow_for_preferences(subject, index)?;
            return fail(&format!("the archive of {own} lacks a message"));
        }
    }
    Ok(())
}

fn results(subject: &mut Subject) -> Checked {
    let chat = Chat::of(subject)?;
    let page = chat.fetch(subject, &[], LATEST)?;
    if page.among(&chat.marks).len() < ALL.len() {
        allow_for_preferences(subject, 0)?;
    }
    chat.demand(&page, "a query", &ALL)?;
    let ids = Vec::from_iter(page.entries.iter().map(|it| it.id.clone()));
    let distinct: HashSet<_> = ids.iter().filter(|it| !it.is_empty()).collect();
    demand!(
        distinct.len() == ids.len(),
        "the results do not each have an id of their own"
    );
    demand!(
        page.edge("first").as_ref() == ids.first() && page.edge("last").as_ref() == ids.last(),
        "the reply does not name the first and the last result"
    );
    for (mark, live) in chat.marks.iter().zip(&chat.live) {
        let is_same = |name| {
            page.find(mark)
                .is_some_and(|it| it.message.attr(name) == live.attr(name))
        };
        demand!(
            ["from", "to", "type", "id"].into_iter().all(is_same),
            "a message has lost an attribute"
        );
    }
    Ok(())
}

fn stanza_id(subject: &mut Subject) -> Checked {
    let (chat, entries) = Chat::stored(subject)?;
    let live = &chat.live[HONEST];
    subject.pair()?[0].recall(live);
    let (found, wanted) = (stanza_ids(live, &chat.user), &entries[HONEST].id);
    demand!(
        found == [wanted],
        "a message came with the ids {found:?}, and is archived as {wanted:?}"
    );
    demand!(
        stanza_ids(live, &chat.peer).is_empty(),
        "a message came with its id in the sender's archive"
    );
    Ok(())
}

fn forged_id(subject: &mut Subject) -> Checked {
    let chat = Chat::of(subject)?;
    subject.pair()?[0].recall(&chat.live[FORGING]);
    let found = stanza_ids(&chat.live[FORGING], &chat.user);
    demand!(
        !found.contains(&FORGED_ID),
        "a message came with an id that its sender made up for the user's archive"
    );
    Ok(())
}

/// Reads pages of two, each from the edge of the one before, until `is_last`.
fn walk(
    subject: &mut Subject,
    chat: &Chat,
    (direction, edge): (&str, &str),
    mut from: String,
    is_last: impl Fn(&Page) -> bool,
) -> Checked<Vec<Page>> {
    let mut pages = Vec::new();
    while pages.len() < MAX_PAGES {
        let page = chat.fetch(subject, &[], &[("max", "2"), (direction, &from)])?;
        demand!(
            page.entries.len() <= 2,
            "a page of 2 has {} results",
            page.entries.len()
        );
        let next = page.edge(edge).filter(|_| !is_last(&page));
        pages.push(page);
        match next {
            Some(id) => from = id,
            None => return Ok(pages),
        }
    }
    fail("the pages do not end")
}

fn page_forward(subject: &mut Subject) -> Checked {
    let (chat, entries) = Chat::stored(subject)?;
    let pages = walk(
        subject,
        &chat,
        ("after", "last"),
        entries[0].id.clone(),
        Page::is_complete,
    )?;
    let found = Vec::from_iter(pages.iter().flat_map(|it| it.among(&chat.marks)));
    demand!(
        found == ALL[1..],
        "of the messages {ALL:?}, the pages after the first gave {found:?}"
    );
    demand!(
        pages.last().is_some_and(Page::is_complete),
        "the last page is not marked as complete"
    );
    Ok(())
}

fn page_back(subject: &mut Subject) -> Checked {
    let (chat, _) = Chat::stored(subject)?;
    let is_last = |page: &Page| page.is_complete() || page.find(&chat.marks[0]).is_some();
    let pages = walk(subject, &chat, ("before", "first"), String::new(), is_last)?;
    let found = Vec::from_iter(pages.iter().rev().flat_map(|it| it.among(&chat.marks)));
    demand!(
        found == ALL,
        "of the messages {ALL:?}, the pages from the end gave {found:?}"
    );
    Ok(())
}

fn unknown_id(subject: &mut Subject) -> Checked {
    let (chat, _) = Chat::stored(subject)?;
    let id = subject.name();
    for direction in ["after", "before"] {
        let query = chat.query(&[], &[("max", "1"), (direction, &id)]);
        let page = mam::try_fetch(subject.pair()?[0], &chat.user, query)?;
        demand_refusal(
            &page.reply,
            &format!("a page {direction} an unknown id"),
            &["item-not-found"],
        )?;
    }
    Ok(())
}

fn filter_with(subject: &mut Subject) -> Checked {
    let (chat, _) = Chat::stored(subject)?;
    let nobody = subject.nobody.clone();
    let [user, _] = subject.pair()?;
    for (with, what) in [
        (&nobody, "another address"),
        (&chat.user, "the account's own address"),
    ] {
        let page = mam::fetch(user, &chat.user, mam::query(&[("with", with)], LATEST))?;
        chat.demand(&page, &format!("a query for {what}"), &[])?;
    }
    let page = chat.fetch(subject, &[], LATEST)?;
    let is_with_peer = |entry: &Entry| {
        let ends =
            ["from", "to"].map(|it| entry.message.attr(it).and_then(|it| it.split('/').next()));
        ends == [None, None] || ends.into_iter().any(|it| names(it, &chat.peer))
    };
    demand!(
        page.entries.iter().all(is_with_peer),
        "a query for the peer gave another chat"
    );
    Ok(())
}

fn filter_time(subject: &mut Subject) -> Checked {
    const MARGIN: Duration = Duration::from_secs(2);
    let (chat, entries) = Chat::stored(subject)?;
    // The server's own times, since its clock may differ from ours.
    let time = |entry: &Entry| {
        Some(SystemTime::from(
            entry.stamp.as_ref()?.parse::<Timestamp>().ok()?,
        ))
    };
    let before = time(&entries[0]).and_then(|it| it.checked_sub(MARGIN));
    let after = entries
        .last()
        .and_then(time)
        .and_then(|it| it.checked_add(MARGIN));
    let Some((before, after)) = before.zip(after) else {
        return skip("the results do not say when they were archived");
    };
    let [before, after] = [before, after].map(|it| Timestamp::from(it).to_string());
    let page = chat.fetch(subject, &[("start", &before), ("end", &after)], LATEST)?;
    chat.demand(&page, "the time around them", &ALL)?;
    chat.demand(
        &chat.fetch(subject, &[("start", &after)], LATEST)?,
        "a later start",
        &[],
    )?;
    chat.demand(
        &chat.fetch(
            subject,
            &[("end", &before)],
            &[("max", "1"), ("before", "")],
        )?,
        "an earlier end",
        &[],
    )
}

fn filter_ids(subject: &mut Subject) -> Checked {
    need_extended(subject)?;
    let (chat, entries) = Chat::stored(subject)?;
    let between = [
        ("after-id", entries[0].id.as_str()),
        ("before-id", &entries[3].id),
    ];
    let page = chat.fetch(subject, &between, &[("max", "20")])?;
    chat.demand(&page, "the span between 0 and 3", &[1, 2])?;
    let unknown = subject.name();
    let [user, _] = subject.pair()?;
    let by_id = |id| mam::query(&[("ids", id)], &[("max", "20")]);
    chat.demand(
        &mam::fetch(user, &chat.user, by_id(&entries[2].id))?,
        "the id of 2",
        &[2],
    )?;
    let page = mam::try_fetch(user, &chat.user, by_id(&unknown))?;
    demand_refusal(
        &page.reply,
        "a query for an unknown id",
        &["item-not-found"],
    )
}

fn flip(subject: &mut Subject) -> Checked {
    need_extended(subject)?;
    let (chat, _) = Chat::stored(subject)?;
    let query = chat
        .query(&[], LATEST)
        .with_child(Element::new("flip-page", NS));
    let page = mam::fetch(subject.pair()?[0], &chat.user, query)?;
    chat.demand(&page, "a flipped page", &[4, 3, 2, 1, 0])
}

fn fields(subject: &mut Subject) -> Checked {
    disco::need(subject, NS)?;
    let reply = subject.pair()?[0].request("get", Element::new("query", NS))?;
    let forms = reply.children().filter_map(|it| it.child("x", FORMS));
    let fields = Vec::from_iter(forms.flat_map(|it| it.children_named("field", FORMS)));
    for name in ["with", "start", "end"] {
        demand!(
            fields.iter().any(|it| it.attr("var") == Some(name)),
            "the form has no '{name}'"
        );
    }
    demand!(
        fields
            .iter()
            .all(|it| it.child("required", FORMS).is_none()),
        "a field is required"
    );
    Ok(())
}

fn unknown_field(subject: &mut Subject) -> Checked {
    disco::need(subject, NS)?;
    let nobody = subject.nobody.clone();
    let query = mam::query(
        &[("with", &nobody), (&format!("{{{UNKNOWN}}}colour"), "red")],
        &[("max", "1")],
    );
    let [user, _] = subject.pair()?;
    let page = mam::try_fetch(user, &user.bare(), query)?;
    demand_refusal(
        &page.reply,
        "an unknown filter",
        &["feature-not-implemented"],
    )
}

fn privacy(subject: &mut Subject) -> Checked {
    let chat = Chat::of(subject)?;
    let query = chat.query(&[], &[("max", "1"), ("before", "")]);
    let page = mam::try_fetch(subject.pair()?[1], &chat.user, query)?;
    demand!(page.entries.is_empty(), "another account got results");
    demand_refusal(&page.reply, "another account's query", &[])
}

const MAX_PAGES: usize = 16;
