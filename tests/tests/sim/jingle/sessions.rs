use std::sync::{Arc, Mutex};

use tercet::dispatch::Session;
use tercet::ext::bytestream::{Route, Stream};
use tercet::ext::jingle::{
    Act, Action, Application, Condition, Connecting, Content, Dialog, Event, Initiate, Receive,
    Sessions, Signals, Transport, Verb,
};
use tercet::ext::transfer::{self, ReceiveFile, Transfers};

use super::*;

const CHESS: &str = "urn:example:chess";

fn player(name: &str) -> Config {
    login(name).with_extension(
        Sessions::new().with_application(Application::new(CHESS).with_tie_break(true)),
    )
}

fn game(verb: Verb) -> Action {
    let content = Content::new("game").with_description(Element::new("description", CHESS));
    Action::new(verb).with_content(content.with_transport(Element::new("transport", CHESS)))
}

fn offers(pair: &mut Pair, node: Node<Client>) -> Vec<Dialog> {
    let dialog = |event| match event {
        Event::Initiated { dialog, .. } => dialog,
        _ => unreachable!(),
    };
    news(pair, node).into_iter().map(dialog).collect()
}

#[test]
fn an_application_of_ones_own_has_a_session_that_only_its_peer_can_touch() {
    let (mut pair, ada, bo) = two(0, player(ADA), player(BO));
    let ours = pair
        .run(ada, Initiate::new(address(BO), game(Verb::SessionInitiate)))
        .unwrap();
    let theirs = offers(&mut pair, bo).remove(0);
    for other in ["eve@localhost/desk", "ada@localhost/phone"] {
        let other = pair.log_in(puppet(other));
        let refusal = set(
            &mut pair,
            other,
            BO,
            &action("session-terminate", ours.id(), ""),
        );
        assert!(refusal.unwrap_err().contains("unknown-session"));
    }
    pair.run(bo, Act::new(&theirs, game(Verb::SessionAccept)))
        .unwrap();
    assert_eq!(
        pair.run(ada, Receive::new(&ours)).unwrap().verb(),
        Verb::SessionAccept
    );
    assert_eq!(
        pair.run(bo, Act::new(&theirs, game(Verb::SessionAccept))),
        Err(jingle::Error::OutOfOrder)
    );
    pair.advance(HOUR);
    assert!(ours.is_active() && theirs.is_active());

    theirs.end(Condition::Success);
    assert_eq!(
        pair.run(ada, Receive::new(&ours)).unwrap_err().condition(),
        Some(Condition::Success)
    );
    assert_all_is_freed(&mut pair, [ada, bo]);
}

#[test]
fn of_two_sessions_that_cross_the_one_with_the_lower_id_goes_on() {
    for seed in 0..8 {
        let (mut pair, ada, bo) = two(seed, player(ADA), player(BO));
        let tickets = [(ada, BO), (bo, ADA)].map(|(node, to)| {
            pair.with(node, |client, now| {
                client.start(now, Initiate::new(address(to), game(Verb::SessionInitiate)))
            })
        });
        let offered = [offers(&mut pair, bo), offers(&mut pair, ada)];
        let own = tickets.map(|it| {
            outcome(&mut pair, it)
                .ok()
                .filter(|it| it.ending().is_none())
        });
        assert_eq!(own.iter().flatten().count(), 1);
        for (own, offered) in own.iter().zip(&offered) {
            assert_eq!(
                own.as_ref().map(Dialog::id),
                offered.first().map(Dialog::id)
            );
        }
    }
    for (id, is_refused) in [("!", false), ("~", true)] {
        let (mut pair, ada, bo) = two(0, puppet(ADA), player(BO));
        let ours = pair
            .run(bo, Initiate::new(address(ADA), game(Verb::SessionInitiate)))
            .unwrap();
        let offer = Element::from(game(Verb::SessionInitiate)).with_attr("sid", id);
        let answer = set(&mut pair, ada, BO, &offer.to_string());
        assert_eq!(answer.is_err_and(|it| it.contains("tie-break")), is_refused);
        assert_eq!(ours.ending().is_none(), is_refused);
    }
}

#[test]
fn a_flood_of_offers_is_bounded() {
    let (mut pair, ada, bo) = two(0, puppet(ADA), player(BO));
    let mut offer = |id: u32| {
        let offer = Element::from(game(Verb::SessionInitiate)).with_attr("sid", id.to_string());
        set(&mut pair, ada, BO, &offer.to_string())
    };
    assert_eq!((0..50).filter(|it| offer(*it).is_ok()).count(), 32);
    pair.advance(SECOND * 400);
    assert_eq!(pair[bo].extension::<Sessions>().unwrap().count(), 0);
}

#[test]
fn a_transport_of_ones_own_carries_a_file() {
    #[derive(Clone, Default)]
    struct InMemory(Arc<Mutex<Option<Stream>>>);

    impl Transport for InMemory {
        fn namespace(&self) -> &'static str {
            "urn:example:memory"
        }

        fn connect<'a>(
            &'a self,
            session: &'a mut Session,
            signals: &'a mut Signals,
        ) -> Connecting<'a> {
            Box::pin(async move {
                signals
                    .exchange(session, Element::new("transport", self.namespace()))
                    .await?;
                let (mut waiting, (near, far)) = (self.0.lock().unwrap(), Stream::pair());
                Ok(waiting.replace(far).unwrap_or(near))
            })
        }
    }

    let shared = InMemory::default();
    let device = |name| {
        login(name)
            .with_extension(Sessions::new().with_transport(shared.clone()))
            .with_extension(Transfers::new())
    };
    let (mut pair, ada, bo) = two(0, device(ADA), device(BO));
    let _sending = pair.with(ada, |client, now| {
        client.start(now, files::file(BO, 50_000))
    });
    let Some(transfer::Event::Offered(offer)) = news(&mut pair, bo).pop() else {
        panic!("no offer")
    };
    let received = pair
        .run(bo, ReceiveFile::new(&offer, u64::MAX, Vec::new()))
        .unwrap();
    assert!(received.route() == Route::Other && received.into_writer() == files::content(50_000));
}
