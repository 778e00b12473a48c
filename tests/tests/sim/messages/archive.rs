use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use tercet::Entity;
use tercet::dispatch::{Error, from_fn};
use tercet::ext::chat::{self, Identify};
use tercet::ext::mam::{Archives, CatchUp, NS, Query};
use tercet::ext::receipts::Receipts;
use tercet::stanza::Payload;
use tercet::testing::{Script, address, config};

use super::*;

const OWN: &str = "ada@example.org";

#[test]
fn a_result_needs_an_open_query_and_the_archive_that_was_asked() {
    let mut server = Script::online(config());
    let page = server.start(Query::new());
    let (request, id) = take_query(&mut server);
    let message = chat(BO, "1", &body("Hi"));
    for (archive, query) in [
        (EVE, &*id),
        ("example.org", &id),
        ("ada@example.org/phone", &id),
        (OWN, "other"),
    ] {
        server.send(&result(archive, query, "forged", &message));
    }
    server.send(&result(OWN, &id, "real", &message));
    server.reply(&request, COMPLETE);
    server.send(&result(OWN, &id, "late", &message));
    assert!(
        done(page)
            .unwrap()
            .entries()
            .iter()
            .map(|it| it.id())
            .eq(["real"])
    );
    assert!(server.events().is_empty());
}

#[test]
fn a_query_that_was_given_up_on_keeps_nothing() {
    let mut server = Script::online(config());
    let patience = Duration::from_secs(1);
    let page = server.start(from_fn(move |mut session| async move {
        let mut alarm = pin!(session.sleep(patience));
        let mut query = pin!(session.run(Query::new()));
        poll_fn(|cx| match alarm.as_mut().poll(cx) {
            Poll::Ready(()) => Poll::Ready(Err(Error::TimedOut)),
            Poll::Pending => query.as_mut().poll(cx),
        })
        .await
    }));
    let (_, id) = take_query(&mut server);
    let mut kept_after = |entry: &str, wait| {
        server.advance(wait);
        server.send(&result(OWN, &id, entry, &chat(BO, "1", &body("Hi"))));
        format!("{:?}", server.engine().extension::<Archives>())
    };
    assert!(kept_after("early", Duration::ZERO).contains("early"));
    let kept = kept_after("late", patience);
    assert!(!kept.contains("early") && !kept.contains("late"), "{kept}");
    assert_eq!(done(page).unwrap_err(), Error::TimedOut);
}

#[test]
fn a_room_cannot_speak_for_anyone_outside_it() {
    let mut server = Script::online(config());
    let page = server.start(Query::room(address(ROOM).to_bare()));
    let (request, id) = take_query(&mut server);
    let inside = chat("tea@m.test/bo", "1", &body("Hi"));
    server.send(&result("tea@m.test/eve", &id, "0", &inside));
    server.send(&result(ROOM, &id, "1", &inside));
    server.send(&result(ROOM, &id, "2", &chat(BO, "2", &body("Hi"))));
    server.reply(&request, COMPLETE);
    assert!(
        done(page)
            .unwrap()
            .entries()
            .iter()
            .map(|it| it.message().is_some())
            .eq([true, false])
    );
}

#[test]
fn history_is_never_run_as_live() {
    let mut server = with_contacts(config().with_extension(Receipts::new()));
    server.start(CatchUp::new(Query::new()));
    let (request, id) = take_query(&mut server);
    for content in [
        chat(BO, "1", "<body>Hi</body><request xmlns='urn:xmpp:receipts'/>"),
        chat(OWN, "2", &format!("<sent xmlns='urn:xmpp:carbons:2'>{}</sent>", forwarded(&chat(OWN, "x", "")))),
        chat(OWN, "3", "<event xmlns='http://jabber.org/protocol/pubsub#event'><purge node='n'/></event>"),
        "<iq xmlns='jabber:client' type='set' id='4'><query xmlns='jabber:iq:roster'><item jid='x@b.test'/></query></iq>".into(),
    ] {
        server.send(&result(OWN, &id, "a", &content));
    }
    server.reply(&request, COMPLETE);
    let events = server.events();
    assert_eq!(events.len(), 5);
    assert!(
        events
            .iter()
            .all(|it| it.get::<tercet::ext::mam::Event>().is_some())
    );
    server.expect_nothing();
}

#[test]
fn a_cursor_fetches_pages_as_it_needs_them_and_survives_a_failure() {
    let mut server = Script::online(config());
    let cursor = Query::new().with_page_size(2).newest_first().into_cursor();
    let next = |server: &mut Script| {
        done(server.start(cursor.next()))
            .unwrap()
            .map(|it| it.id().to_owned())
    };
    let first = server.start(cursor.next());
    let (request, id) = take_query(&mut server);
    server.send(&["b", "c"].map(|it| result(OWN, &id, it, "")).concat());
    let ends = "<set xmlns='http://jabber.org/protocol/rsm'><first>b</first><last>c</last></set>";
    server.reply(&request, &format!("<fin xmlns='{NS}'>{ends}</fin>"));
    assert_eq!(done(first).unwrap().unwrap().id(), "c");
    assert_eq!(next(&mut server).unwrap(), "b");
    server.expect_nothing();

    let failed = server.start(cursor.next());
    server.replace_session();
    assert!(done(failed).is_err());
    let third = server.start(cursor.next());
    let (request, id) = take_query(&mut server);
    assert_eq!(
        Query::find(request.view())
            .unwrap()
            .unwrap()
            .page()
            .before(),
        Some("b")
    );
    server.send(&result(OWN, &id, "a", ""));
    server.reply(&request, COMPLETE);
    assert_eq!(done(third).unwrap().unwrap().id(), "a");
    assert_eq!(next(&mut server), None);
}

#[test]
fn catching_up_repeats_nothing_and_undoes_nothing_newer() {
    let mut server = chatting(STANZA_IDS);
    server.submit(tercet::Message::chat(address(BO), "Mine").with_id("own"));
    server.take();
    let first = chat(BO, "1", &(body("One") + &stanza_id(OWN, "a")));
    server.send(
        &(first.clone()
            + &chat(BO, "3", &correction("1", "New"))
            + &chat(BO, "5", &reaction("1", "👍"))),
    );
    server.events();

    server.start(CatchUp::new(Query::new()));
    let (request, id) = take_query(&mut server);
    for (stanza_id, message) in [
        ("a", first),
        ("b", chat(BO, "2", &correction("1", "Old"))),
        ("c", chat(BO, "4", &reaction("1", "👎"))),
        (
            "d",
            chat(OWN, "own", &body("Mine")).replace("to='ada@example.org'", "to='bo@b.test'"),
        ),
        (
            "e",
            chat(
                BO,
                "6",
                "<retracted xmlns='urn:xmpp:message-retract:1' id='r'/>",
            ),
        ),
        ("f", chat(BO, "7", &body("Missed"))),
    ] {
        server.send(&result(OWN, &id, stanza_id, &(delay("23:00") + &message)));
    }
    server.reply(&request, COMPLETE);
    assert_eq!(told(&mut server), ["tombstone 6", "message Missed"]);
}

#[test]
fn a_retraction_of_an_old_message_can_be_checked_against_the_archive() {
    let mut server = chatting(STANZA_IDS);
    let page = server.start(Query::new());
    let (request, id) = take_query(&mut server);
    server.send(&result(OWN, &id, "a", &chat(BO, "1", &body("Old"))));
    server.reply(&request, COMPLETE);
    let archived = done(page).unwrap().into_iter().next().unwrap();
    let old = done(server.start(Identify::new(archived)))
        .unwrap()
        .unwrap();
    assert_eq!(
        (old.reference().stanza_id(), old.is_live()),
        (Some("a"), false)
    );

    server.send(&(chat(EVE, "2", &retraction("1")) + &chat(BO, "2", &retraction("1"))));
    let fits = |event| matches!(event, chat::Event::Unmatched(it) if it.refers_to(old.reference()));
    assert!(news(&mut server).into_iter().map(fits).eq([false, true]));
}

#[test]
fn what_a_forger_says_beside_a_result_arrives_without_it() {
    let mut server = Script::online(config());
    let forged = result(EVE, "q", "1", &chat(BO, "1", &body("No")));
    server.send(&forged.replacen('>', "><body>Hi</body>", 1));
    let tercet::Event::Message(message) = server.event() else {
        panic!("no message")
    };
    let expected = format!("<message from='{EVE}'><body>Hi</body></message>");
    tercet::testing::assert_xml(&expected, message.element());
}

#[test]
fn a_rooms_message_without_a_sender_does_not_pass_for_ours() {
    let mut server = Script::online(config());
    let page = server.start(Query::room(address(ROOM).to_bare()));
    let (request, id) = take_query(&mut server);
    server.send(&result(ROOM, &id, "1", "<message xmlns='jabber:client'/>"));
    server.send(&result(ROOM, &id, "2", &chat("tea@m.test/bo", "2", "")));
    server.reply(&request, COMPLETE);
    let page = done(page).unwrap();
    let messages = page.entries().iter().map(|it| it.message().unwrap());
    let senders: Vec<_> = messages.map(|it| it.sender().unwrap().as_str()).collect();
    assert_eq!(senders, [ROOM, "tea@m.test/bo"]);
}

#[test]
fn an_endless_page_fails_its_query() {
    let mut server = Script::online(config());
    let page = server.start(Query::new());
    let (request, id) = take_query(&mut server);
    // An element takes far more memory than its four bytes.
    let large = result(OWN, &id, "1", &chat(BO, "1", &"<a/>".repeat(10_000)));
    for _ in 0..120 {
        server.send(&large);
    }
    server.reply(&request, COMPLETE);
    let error = done(page).map(drop).unwrap_err();
    assert!(error.to_string().contains("32 MiB"), "{error}");
}

#[test]
fn a_hook_changes_entries_before_the_application_sees_them() {
    use std::pin::Pin;
    use tercet::dispatch::Session;
    use tercet::ext::mam::{Archived, Hook};

    #[derive(Debug)]
    struct Blank;

    impl Hook for Blank {
        fn handle_page<'a>(
            &'a self,
            _: &'a mut Session,
            entries: &'a mut [Archived],
        ) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send + 'a>> {
            entries[0].set_message(None);
            Box::pin(async { Ok(()) })
        }
    }

    let mut archives = Archives::new();
    archives.add_hook(Blank);
    let mut server = Script::online(config().with_extension(archives));
    let page = server.start(Query::new());
    let (request, id) = take_query(&mut server);
    for entry in ["first", "second"] {
        server.send(&result(OWN, &id, entry, &chat(BO, entry, &body("Hi"))));
    }
    server.reply(&request, COMPLETE);
    let page = done(page).unwrap();
    let kept = page.entries().iter().map(|it| it.message().is_some());
    assert!(kept.eq([false, true]));
}
