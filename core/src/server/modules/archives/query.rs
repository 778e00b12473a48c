//! Answering queries (XEP-0313), for an account's archive or a room's.

use std::time::{Duration, SystemTime};

use super::super::Handled;
use crate::ext::forms::{FORM_TYPE, Field, FieldKind, Form, FormKind};
use crate::ext::mam::{Archived, End, Fin, Metadata, NS, Query};
use crate::ext::paging::Summary;
use crate::server::storage::encode;
use crate::server::{
    Archive, ArchiveChange, ArchiveEntry, ArchiveFilter, Context, Request, StoreError,
};
use crate::stanza::{Condition, MessageKind, StanzaError};
use crate::words::words;
use crate::xml::Element;
use crate::{Address, BareAddress, Message};

pub(crate) const FEATURES: [&str; 4] = [
    NS,
    crate::ext::mam::NS_EXTENDED,
    NS_SEARCH,
    crate::ext::ids::NS,
];

/// The change that archives `message`.
pub(crate) fn append(
    owner: &BareAddress,
    id: &str,
    time: SystemTime,
    peer: Address,
    message: &Message,
) -> Result<ArchiveChange, StoreError> {
    let entry = ArchiveEntry::new(id, time, peer, encode(message.element())?);
    // The body of an encrypted message only says that it is one.
    let body = message
        .body()
        .filter(|_| message.child("encryption", "urn:xmpp:eme:0").is_none());
    let text = body.unwrap_or_default();
    Ok(ArchiveChange::Append {
        owner: owner.to_string(),
        entry,
        words: words(&text[..text.floor_char_boundary(MAX_INDEXED)]),
    })
}

/// `None` if it is damaged.
pub(crate) fn message_in(entry: &ArchiveEntry) -> Option<Message> {
    Element::parse_saved(str::from_utf8(&entry.value).ok()?)
        .ok()?
        .try_into()
        .ok()
}

/// Removes what is older than `retention` from the archives of a domain, now and each hour.
pub(crate) fn expire_hourly(cx: &mut Context, domain: &BareAddress, retention: Duration) {
    let domain = domain.to_string();
    cx.spawn_background(async move |cx| {
        while !cx.is_stopping() {
            if let Some(oldest) = cx.date().checked_sub(retention) {
                // The failure is reported, and the next hour makes up for it.
                let _ = cx
                    .write_archive(vec![ArchiveChange::Expire {
                        domain: domain.clone(),
                        before: oldest,
                    }])
                    .await;
            }
            cx.sleep(Duration::from_secs(3600)).await;
        }
    });
}

/// Answers someone who may read the recipient's archive. `show` prepares each message for them.
pub(crate) async fn answer(
    cx: &mut Context,
    request: &Request,
    show: impl Fn(Message) -> Message,
) -> Handled {
    let owner = request.recipient();
    match (request.iq().payload().map(|it| it.name()), request.is_set()) {
        (Some("query"), true) => send_page(cx, request, show).await?,
        (Some("query"), false) => {
            request.answer(cx, Element::new("query", NS).with_child(fields()))
        }
        (Some("metadata"), false) => {
            let all = ArchiveFilter::new(owner);
            let ends = move |archive: &dyn Archive| {
                Ok((
                    archive.page(&all, false, 1)?.pop(),
                    archive.page(&all, true, 1)?.pop(),
                ))
            };
            let end = |entry: ArchiveEntry| End::new(entry.id, entry.time);
            match cx.read_archive(owner, ends).await? {
                (Some(first), Some(last)) => {
                    request.answer(cx, Metadata::new(end(first), end(last)))
                }
                _ => request.answer(cx, Element::new("metadata", NS)),
            }
        }
        _ => return Err(Condition::BadRequest.into()),
    }
    Ok(())
}

async fn send_page(
    cx: &mut Context,
    request: &Request,
    show: impl Fn(Message) -> Message,
) -> Handled {
    let (owner, query) = (request.recipient(), request.iq().require::<Query>()?);
    let (filter, is_backward) = (filter(owner, &query)?, query.page().is_backward());
    let limit = query.page().max().unwrap_or(DEFAULT_PAGE).min(MAX_PAGE);
    let max_bytes = cx.settings().max_queue_bytes / 8;
    let read = move |archive: &dyn Archive| {
        let named = ArchiveFilter {
            ids: filter.ids.clone(),
            ..ArchiveFilter::new(&filter.owner)
        };
        if !named.ids.is_empty() && archive.count(&named)? < named.ids.len() {
            return Err(StoreError::NotFound);
        }
        // Counting costs as much as the archive is long, so it is done only when asked for.
        let count = (limit == 0).then(|| archive.count(&filter)).transpose()?;
        let (entries, is_complete) = read_page(archive, filter, is_backward, limit, max_bytes)?;
        Ok((entries, is_complete, count))
    };
    let (mut entries, is_complete, count) = cx.read_archive(owner, read).await?;
    if is_backward {
        entries.reverse();
    }
    let mut summary = count.into_iter().fold(Summary::new(), Summary::with_count);
    if let Some((first, last)) = entries.first().zip(entries.last()) {
        summary = summary.with_ends(&first.id, &last.id);
    }
    if query.is_flipped() {
        entries.reverse();
    }
    for entry in entries {
        let result = Archived::new(&entry.id, entry.time, message_in(&entry).map(&show));
        let result = query.id().into_iter().fold(result, Archived::with_query_id);
        let message = Message::new(MessageKind::Normal)
            .with_sender(owner)
            .with_recipient(request.sender());
        cx.route(message.with_child(result));
    }
    // Behind the results, wherever they wait.
    request.answer_in_order(cx, Fin::new(summary, is_complete));
    Ok(())
}

/// Reads a little at a time, so that large messages end the page early. Also returns whether no
/// more follow.
fn read_page(
    archive: &dyn Archive,
    mut filter: ArchiveFilter,
    is_backward: bool,
    limit: usize,
    mut bytes: usize,
) -> Result<(Vec<ArchiveEntry>, bool), StoreError> {
    let mut page = Vec::<ArchiveEntry>::new();
    loop {
        let wanted = (limit + 1 - page.len()).min(READ_AT_ONCE);
        let read = archive.page(&filter, is_backward, wanted)?;
        let is_last = read.len() < wanted;
        for entry in read {
            if page.len() == limit || bytes == 0 {
                return Ok((page, false));
            }
            bytes = bytes.saturating_sub(entry.value.len());
            page.push(entry);
        }
        match page.last().filter(|_| !is_last) {
            Some(last) if is_backward => filter.before = vec![last.id.clone()],
            Some(last) => filter.after = vec![last.id.clone()],
            None => return Ok((page, true)),
        }
    }
}

fn filter(owner: &BareAddress, query: &Query) -> Result<ArchiveFilter, StanzaError> {
    let (page, form) = (
        query.page(),
        query
            .form()
            .cloned()
            .unwrap_or_else(|| Form::new(FormKind::Submit)),
    );
    let known = fields();
    let mut vars = form.fields().iter().filter_map(Field::var);
    let is_known = |var: &str| {
        var == FORM_TYPE || OTHER_SEARCH_FIELDS.contains(&var) || known.field(var).is_some()
    };
    if !vars.all(is_known) || query.node().is_some() || page.index().is_some() {
        return Err(Condition::FeatureNotImplemented.into());
    }
    let ids = |var, paged: Option<&str>| {
        form.value(var)
            .into_iter()
            .chain(paged)
            .filter(|it| !it.is_empty())
            .map(String::from)
            .collect()
    };
    let mut texts = [SEARCH]
        .into_iter()
        .chain(OTHER_SEARCH_FIELDS)
        .filter_map(|var| form.value(var));
    let text = texts.find(|it| !it.trim().is_empty());
    let mut filter = ArchiveFilter {
        peer: query.peer(),
        start: query.start(),
        end: query.end(),
        after: ids("after-id", page.after()),
        before: ids("before-id", page.before()),
        ids: form.values("ids").to_vec(),
        words: text
            .map(words)
            .iter()
            .flat_map(|it| it.split_whitespace())
            .map(String::from)
            .collect(),
        ..ArchiveFilter::new(owner)
    };
    filter.ids.sort();
    filter.ids.dedup();
    match filter.ids.len() > MAX_PAGE
        || filter.words.len() > MAX_WORDS
        || (text.is_some() && filter.words.is_empty())
    {
        true => Err(StanzaError::new(Condition::NotAcceptable)
            .with_text("there are too many ids or words, or no word")),
        false => Ok(filter),
    }
}

fn fields() -> Form {
    const VALIDATE: &str = "http://jabber.org/protocol/xdata-validate";
    let open = Element::new("validate", VALIDATE).with_attr("datatype", "xs:string");
    let texts = ["start", "end", "before-id", "after-id", SEARCH]
        .map(|var| Field::new(var, FieldKind::TextSingle));
    let form = Form::new(FormKind::Form)
        .with_form_type(NS)
        .with_field(Field::new("with", FieldKind::JidSingle));
    let ids = Field::new("ids", FieldKind::ListMulti)
        .with_extension(open.with_child(Element::new("open", VALIDATE)));
    texts
        .into_iter()
        .fold(form, Form::with_field)
        .with_field(ids)
}

const NS_SEARCH: &str = "urn:xmpp:fulltext:0";
const SEARCH: &str = "{urn:xmpp:fulltext:0}fulltext";
/// What clients send that were written for ejabberd or MongooseIM.
const OTHER_SEARCH_FIELDS: [&str; 2] = ["withtext", "full-text-search"];
const DEFAULT_PAGE: usize = 50;
const MAX_PAGE: usize = 1000;
const READ_AT_ONCE: usize = 64;
const MAX_WORDS: usize = 16;
/// Of a body, in bytes.
const MAX_INDEXED: usize = 16 << 10;
