//! The timeline.

use tercet::timeline::*;

use super::{Memory, PLAINTEXT, Session, Words, build, messages, run, wait};

calls! { |s, w, m|
    "queue" => {
        let mut send = build!(w, SendMessage::new(messages::message(w)?), with_file(text));
        if let Some(mut answered) = w.option("reply") {
            send = send.with_reply(entry(m, &mut answered)?);
        }
        let entry = run(s, send).await?;
        m.keep(entry.id());
        wait(s, AwaitSent::new(&entry)).await?
    },
    "queue.encrypted" => {
        let to = w.address()?;
        run(s, Configure::new(&to).with_encryption(true)).await?;
        m.keep(run(s, SendMessage::text(to, PLAINTEXT)).await?.id())
    },
    "entry" => {
        let (id, how) = (entry(m, w)?, w.text()?);
        run(s, match how.as_str() {
            "edit" => Amend::edit_with(id, w.text()?, w.elements()),
            "react" => Amend::react(id, w.texts()?),
            "retract" => Amend::retract(id),
            "retry" => Amend::retry(id),
            _ => Amend::withdraw(id),
        }).await?
    },
    "entry.moderate" => run(s, build!(w, Moderate::new(entry(m, w)?), with_reason(text))).await?,
    "entry.read" => run(s, MarkRead::up_to(entry(m, w)?)).await?,
    "conversation.read" => run(s, MarkRead::all(w.address()?)).await?,
    "conversation" => {
        let configure = Configure::new(w.address()?);
        run(s, build!(w, configure, with_notify(parse), with_pinned(flag))).await?
    },
    "conversations" => {
        let list = w.address().map_or_else(List::new, List::only);
        let first = run(s, build!(w, list.clone(), with_limit(parse))).await?;
        run(s, list.with_after(first.last()?)).await?
    },
    "load" => {
        let page = run(s, load(m, w)?).await?;
        assert_ordered(page.entries());
        page.entries().iter().for_each(|it| m.keep(it.id()))
    },
    "find" => {
        let search = build!(w, Search::new(w.text()?), with_conversation(address), with_limit(parse));
        let found = run(s, search.clone()).await?;
        run(s, search.with_after(found.last()?)).await?
    },
    "catch-up" => catch_up(s, w).await?,
    "watch" => run(s, Subscribe::entries(load(m, w)?)).await?,
    "watch.list" => run(s, Subscribe::list(build!(w, List::new(), with_limit(parse)))).await?,
    "unwatch" => {
        let conversation = w.address();
        run(s, conversation.clone().map_or_else(Unsubscribe::list, Unsubscribe::entries)).await?;
        s.with(|cx| cx.events_handled()).await;
        m.close_screen(conversation)
    },
    "scroll" => match w.has("later") {
        true => run(s, Scroll::later(w.address()?, w.count())).await?,
        false => run(s, Scroll::earlier(w.address()?, w.count())).await?,
    },
}

pub(super) fn assert_ordered(entries: &[Entry]) {
    let is_ordered = entries.is_sorted_by(|one, two| one.order() < two.order());
    assert!(is_ordered, "out of order, or twice: {entries:#?}");
}

fn entry(memory: &Memory, words: &mut Words) -> Option<EntryId> {
    memory.recall(words.count())
}

fn load(memory: &Memory, words: &mut Words) -> Option<Load> {
    let load = match words.text()?.as_str() {
        "before" => Load::before(entry(memory, words)?),
        "after" => Load::after(entry(memory, words)?),
        "around" => Load::around(entry(memory, words)?),
        conversation => Load::last(conversation.parse::<tercet::Address>().ok()?),
    };
    Some(build!(words, load, with_limit(parse), with_archive(flag)))
}

async fn catch_up(session: &mut Session, words: &mut Words) -> Option<()> {
    let catch_up = match words.text()?.as_str() {
        "account" => CatchUp::account(),
        "conversation" => CatchUp::conversation(words.address()?),
        "room" => CatchUp::room(words.bare()?),
        "earlier" => CatchUp::earlier(words.count()),
        _ => CatchUp::all(),
    };
    run(session, catch_up).await
}
