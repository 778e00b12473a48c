//! What a client keeps up to date by pushes and changes must be what asking again gives.

use tercet::Iq;
use tercet::ext::{blocking, roster};
use tercet::timeline::{List, Load};
use tercet::xml::Element;

use super::{Memory, Session};

calls! { |s, w, m|
    "compare.lists" => {
        roster(s).await;
        blocklist(s).await;
    },
    "compare.screens" => screens(s, m).await,
}

async fn roster(session: &mut Session) -> Option<()> {
    let ask = Iq::new_get(Element::new("query", roster::NS));
    let query: roster::Query = session.request(ask).await.ok()?.require().ok()?;
    let kept =
        |it: &mut roster::Contacts, _: &mut _| it.roster().cloned().filter(|_| it.is_current());
    let kept = session.with_extension(kept).ok()??;
    let is_kept = |entry: &roster::Entry| kept.iter().any(|it| *entry == it.clone().into());
    let is_same = query.entries().len() == kept.len() && query.entries().iter().all(is_kept);
    assert!(
        is_same,
        "{query:?} is kept as {:?}",
        Vec::from_iter(kept.iter())
    );
    Some(())
}

async fn blocklist(session: &mut Session) -> Option<()> {
    let kept = |it: &mut blocking::Blocking, _: &mut _| it.list().cloned();
    session.with_extension(kept).ok()??;
    let ask = Iq::new_get(Element::new("blocklist", blocking::NS));
    let list: blocking::Blocklist = session.request(ask).await.ok()?.require().ok()?;
    assert_eq!(session.with_extension(kept).ok()??, list);
    Some(())
}

async fn screens(session: &mut Session, memory: &Memory) -> Option<()> {
    let before = memory.screens();
    let (mut entries, list) = (Vec::new(), List::new().with_limit(1000));
    for conversation in before.entries.keys() {
        let load = Load::last(conversation)
            .with_limit(1000)
            .with_archive(false);
        entries.extend(session.run(load).await.ok()?.into_entries());
    }
    let conversations = session.run(list).await.ok()?;
    session.with(|cx| cx.events_handled()).await;
    if memory.screens() == before {
        for shown in before.entries.values().flatten() {
            let stored = entries.iter().find(|it| it.id() == shown.id());
            assert_eq!(stored, Some(shown), "a screen is out of date");
        }
        let is_shown = conversations.starts_with(&before.conversations);
        assert!(
            is_shown,
            "{conversations:?} is shown as {:?}",
            before.conversations
        );
    }
    Some(())
}
