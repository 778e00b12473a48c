//! Messages, what amends them, and their archives.

use tercet::ext::{
    carbons, chat, chat_states, hints, ids, mam, muc, offline, oob, read_state, receipts,
    references, spoiler, styling,
};
use tercet::stanza::MessageKind;
use tercet::{Message, omemo};

use super::{Session, Words, accounts, build, run};

calls! { |s, w, m|
    "say" => s.send(message(w)?).await.ok()?,
    "deliver" => {
        run(s, receipts::Deliver::new(message(w)?).with_timeout(super::PATIENCE)).await?
    },
    "typing" => run(s, chat_states::Notify::new(w.address()?, w.parse()?)).await?,
    "link" => run(s, oob::Offer::new(w.address()?, link(w)?).with_timeout(super::PATIENCE)).await?,
    "carbons" => match w.flag()? {
        true => run(s, carbons::Enable).await?,
        false => run(s, carbons::Disable).await?,
    },
    "amend" => {
        let entry: chat::Entry = m.recall(w.count())?;
        let (original, how) = (entry.reference(), w.text()?);
        let message = match how.as_str() {
            "correct" => original.correct(w.text()?),
            "retract" => original.retract(),
            "react" => original.react(w.texts()?),
            "reply" => original.reply(w.text()?),
            _ => entry.reply_with_quote(w.text()?),
        };
        answer(s, original, message.ok()?).await?
    },
    "displayed" => {
        run(s, chat::MarkDisplayed::new(m.recall::<chat::Entry>(w.count())?.reference())).await?
    },
    "verify" => run(s, ids::Verify::new(m.recall::<chat::Entry>(w.count())?.message())).await?,
    "read" => run(s, read_state::Fetch).await?,
    "read.publish" => {
        let entry: chat::Entry = m.recall(w.count())?;
        let id = ids::StanzaId::new(entry.reference().stanza_id()?, s.address().to_bare());
        let mark = read_state::Mark::new(entry.reference().conversation(), id);
        run(s, read_state::Publish::new(mark)).await?
    },
    "archive" => {
        let mut query = query(w);
        if let Some(known) = m.recall::<mam::Archived>(0) {
            query = match w.option("from").and_then(|mut it| it.text()).as_deref() {
                Some("after") => query.with_after(known.id()),
                Some("before") => query.with_before(known.id()),
                Some("ids") => query.with_ids([known.id()]),
                _ => query,
            };
        }
        let page = run(s, query).await?;
        for entry in page.entries() {
            m.keep(entry.clone());
        }
        run(s, page.next()?).await?
    },
    "archive.identify" => m.keep(run(s, chat::Identify::new(m.recall(w.count())?)).await??),
    "archive.walk" => {
        let cursor = query(w).into_cursor();
        for _ in 0..8 {
            run(s, cursor.next()).await??;
        }
    },
    "archive.catch-up" => {
        run(s, build!(w, mam::CatchUp::new(query(w)), with_max_entries(parse))).await?
    },
    "archive.about" => {
        let room = w.bare();
        run(s, room.clone().map_or_else(mam::FetchFields::new, mam::FetchFields::room)).await;
        run(s, room.map_or_else(mam::FetchMetadata::new, mam::FetchMetadata::room)).await?
    },
    "archive.prefer" => {
        let preferences = mam::Preferences::new(w.parse()?);
        let preferences = build!(w, preferences, with_always(address), with_never(address));
        run(s, mam::SetPreferences::new(preferences)).await;
        run(s, mam::FetchPreferences).await?
    },
    "offline" => {
        let headers = run(s, offline::FetchHeaders).await?;
        let nodes = Vec::from_iter(headers.iter().map(|it| it.node().to_owned()));
        run(s, offline::View::new(&nodes)).await;
        run(s, offline::Remove::new(&nodes)).await?
    },
}

pub(super) fn message(words: &mut Words) -> Option<Message> {
    let (to, text) = (words.address()?, words.text()?);
    let kind = words.option("kind").and_then(|mut it| it.parse());
    let message = match words.has("private") {
        true => muc::private_message(&to, &text),
        false => Message::new(kind.unwrap_or(MessageKind::Chat))
            .with_recipient(&to)
            .with_body(&text),
    };
    let mut message = build!(
        words,
        message,
        with_id(text),
        with_lang(text),
        with_subject(text),
        with_thread(text)
    );
    let option = |name| words.option(name).unwrap_or_default();
    if let Some(hint) = option("hint").parse::<hints::Hint>() {
        message.push_child(hint);
    }
    if let Some(hint) = option("spoiler").text() {
        message.push_child(spoiler::Spoiler::new().with_hint(hint).with_lang("en"));
    }
    if let Some(named) = option("mention").address() {
        message.push_child(references::Mention::new(named).with_bytes(&text, 0..text.len()));
    }
    if let Some(link) = link(&mut option("link")) {
        message = link.share(message);
    }
    if words.has("unstyled") {
        message.push_child(styling::Unstyled);
    }
    if words.has("uncopied") {
        message = carbons::Private::mark(message);
    }
    Some((words.elements().into_iter()).fold(message, Message::with_child))
}

/// Encrypted if the original was, since it may quote that.
async fn answer(session: &mut Session, original: &chat::Reference, message: Message) -> Option<()> {
    match original.is_encrypted() {
        true => run(session, omemo::SendMessage::new(message))
            .await
            .map(drop),
        false => session.send(message).await.ok(),
    }
}

fn link(words: &mut Words) -> Option<oob::Link> {
    Some(oob::Link::new(words.text()?).with_description("A file"))
}

fn query(words: &mut Words) -> mam::Query {
    let query = words.bare().map_or_else(mam::Query::new, mam::Query::room);
    let query = (accounts::page(words).into_iter()).fold(query, mam::Query::with_page);
    let mut query = build!(
        words,
        query,
        with_page_size(parse),
        with_peer(address),
        with_start(date),
        with_end(date),
        with_flipped(flag),
        with_node(text),
        with_ids(texts),
    );
    if let Some(text) = words.option("words").and_then(|mut it| it.text()) {
        query = query.with_filter("{urn:xmpp:fulltext:0}fulltext", text);
    }
    match words.has("newest") {
        true => query.newest_first(),
        false => query,
    }
}
