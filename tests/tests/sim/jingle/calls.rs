use tercet::ext::call::{
    Accept, AddCandidate, Answer, Call, Calls, Candidate, Ending, Event, HangUp, Start, from_sdp,
    to_sdp,
};
use tercet::ext::jingle::{Action, Role};
use tercet::stanza::Payload;
use tercet::testing::bare;
use tercet::timeline::{CallOutcome, CatchUp, EntryKind, Load, MemoryStore, Timeline};

use super::*;

pub(super) const SDP: &str = include_str!("../../../../fuzz/seeds/sdp/audio");

fn phone(name: &str) -> Config {
    login(name)
        .with_extension(Calls::new())
        .with_timeline(Timeline::new(MemoryStore::new()))
}

fn add_phone(pair: &mut Pair, name: &str) -> Node<Client> {
    let node = pair.log_in(phone(name));
    pair.send(node, Presence::available());
    pair.advance(SECOND * 2);
    node
}

#[track_caller]
fn ringing(pair: &mut Pair, node: Node<Client>) -> Call {
    match &news(pair, node)[..] {
        [.., Event::Incoming(call)] => call.clone(),
        other => panic!("{other:?}"),
    }
}

fn endings(pair: &mut Pair, node: Node<Client>) -> Vec<Ending> {
    let ending = |event| match event {
        Event::Ended { ending, .. } => Some(ending),
        _ => None,
    };
    news(pair, node).into_iter().filter_map(ending).collect()
}

/// Each call's outcome, its length in seconds, and whether it is unread.
fn history(
    pair: &mut Pair,
    node: Node<Client>,
    with: &str,
) -> Vec<(CallOutcome, Option<u64>, bool)> {
    pair.run(node, CatchUp::all()).unwrap();
    let page = pair.run(node, Load::last(address(with).to_bare())).unwrap();
    let call = |entry: &tercet::timeline::Entry| match entry.kind() {
        EntryKind::Call {
            outcome, duration, ..
        } => (
            *outcome,
            duration.map(|it| it.as_secs_f64().round() as u64),
            entry.is_unread(),
        ),
        other => panic!("{other:?}"),
    };
    page.entries().iter().map(call).collect()
}

#[test]
fn every_device_rings_until_one_answers_and_all_show_the_call() {
    let (mut pair, ada, bo) = two(0, phone(ADA), phone(BO));
    let tablet = add_phone(&mut pair, "bo@localhost/tablet");
    let ours = pair
        .run(ada, Start::new(bare("bo@localhost"), SDP))
        .unwrap();
    let early = Candidate::new(
        "0",
        "candidate:2 1 udp 5 192.0.2.8 4001 typ host generation 0",
    );
    pair.run(ada, AddCandidate::new(&ours, early.clone()))
        .unwrap();
    let (theirs, _) = (ringing(&mut pair, bo), ringing(&mut pair, tablet));

    let offer = pair.run(bo, Accept::new(&theirs)).unwrap();
    for line in SDP.lines().filter(|it| !it.starts_with("o=")) {
        assert!(
            offer.lines().any(|it| it == line),
            "{line} is not in {offer}"
        );
    }
    pair.run(bo, Answer::new(&theirs, SDP)).unwrap();
    assert!(
        matches!(&news(&mut pair, bo)[..], [Event::Candidate { candidate, .. }] if *candidate == early)
    );
    assert!(
        matches!(&news(&mut pair, ada)[..], [Event::Answered { sdp, .. }] if sdp.contains("a=setup:active"))
    );
    assert_eq!(endings(&mut pair, tablet), [Ending::TakenElsewhere]);
    pair.advance(SECOND * 90);
    pair.run(ada, HangUp::new(&ours)).unwrap();
    assert_eq!(endings(&mut pair, bo), [Ending::HungUpByPeer]);

    let later = add_phone(&mut pair, "bo@localhost/new");
    assert!(news::<Event>(&mut pair, later).is_empty());
    for (node, with) in [(ada, BO), (bo, ADA), (tablet, ADA), (later, ADA)] {
        assert_eq!(
            history(&mut pair, node, with),
            [(CallOutcome::Answered, Some(90), false)]
        );
    }
    assert_all_is_freed(&mut pair, [ada, bo]);
}

#[test]
fn a_missed_call_is_unread_and_a_declined_one_is_not_with_or_without_a_proposal() {
    for to in ["bo@localhost", BO] {
        let (mut pair, ada, bo) = two(0, phone(ADA), phone(BO));
        pair.run(ada, Start::new(address(to), SDP)).unwrap();
        let call = ringing(&mut pair, bo);
        pair.run(bo, HangUp::new(&call)).unwrap();
        assert_eq!(
            (endings(&mut pair, ada), endings(&mut pair, bo)),
            (vec![Ending::Declined], vec![Ending::HungUp])
        );
        pair.run(ada, Start::new(address(to), SDP)).unwrap();
        pair.advance(SECOND * 70);
        assert_eq!(
            [endings(&mut pair, ada), endings(&mut pair, bo)],
            [[Ending::Unanswered], [Ending::Unanswered]]
        );
        for (node, with, is_unread) in [(ada, BO, false), (bo, ADA, true)] {
            assert_eq!(
                history(&mut pair, node, with),
                [
                    (CallOutcome::Declined, None, false),
                    (CallOutcome::Unanswered, None, is_unread)
                ]
            );
        }
    }
}

#[test]
fn a_stored_proposal_rings_only_while_its_caller_waits() {
    for (is_withdrawn, wait, rings) in [(false, 5, true), (true, 5, false), (false, 300, false)] {
        let (mut pair, ada, _) = two(0, phone(ADA), phone(BO));
        let kit = pair.log_in(login("kit@localhost/old"));
        pair.with(kit, tercet::net::Engine::close);
        let call = pair
            .run(ada, Start::new(bare("kit@localhost"), SDP))
            .unwrap();
        if is_withdrawn {
            pair.run(ada, HangUp::new(&call)).unwrap();
        }
        pair.advance(SECOND * wait);
        let kit = add_phone(&mut pair, "kit@localhost/desk");
        assert_eq!(news::<Event>(&mut pair, kit).len(), usize::from(rings));
        assert_eq!(
            history(&mut pair, kit, ADA),
            [(CallOutcome::Unanswered, None, true)]
        );
    }
}

#[test]
fn a_run_of_proposals_leaves_room_for_operations() {
    let (mut pair, ada, bo) = two(0, login(ADA), phone(BO).with_max_operations(50));
    for id in 0..100 {
        let description =
            Element::new("description", tercet::ext::call::NS).with_attr("media", "audio");
        let proposal =
            Element::new("propose", "urn:xmpp:jingle-message:0").with_attr("id", id.to_string());
        let message =
            tercet::Message::chat(address(BO), "").with_child(proposal.with_child(description));
        pair.send(ada, message);
        pair.settle();
    }
    assert_eq!(ringing(&mut pair, bo).id(), "99");
    pair.run(bo, tercet::ext::ping::Ping::server()).unwrap();
}

#[test]
fn of_two_proposals_that_cross_the_one_with_the_lower_id_rings() {
    for seed in 0..6 {
        let (mut pair, ada, bo) = two(seed, phone(ADA), phone(BO));
        pair.set_latency(SECOND / 10);
        let calls = [(ada, "bo@localhost"), (bo, "ada@localhost")]
            .map(|(node, to)| pair.run(node, Start::new(bare(to), SDP)).unwrap());
        pair.advance(SECOND * 2);
        let (winner, [caller, callee]) = if calls[0].id() < calls[1].id() {
            (&calls[0], [ada, bo])
        } else {
            (&calls[1], [bo, ada])
        };
        assert_eq!(ringing(&mut pair, callee).id(), winner.id());
        assert!(news::<Event>(&mut pair, caller).is_empty());
    }
}

#[test]
fn no_value_of_a_peer_adds_a_line_to_sdp() {
    let xml = Element::from(from_sdp(SDP, Role::Initiator).unwrap()).to_string();
    let ends = ["' ", "'/>", "'>", "</"]
        .into_iter()
        .flat_map(|it| xml.match_indices(it));
    let mut refused = 0;
    for (index, _) in ends {
        for end in ["&#10;", "&#13;", "&#x2028;"] {
            let forged = format!("{}{end}a=forged{}", &xml[..index], &xml[index..]);
            let action = forged
                .parse::<Element>()
                .ok()
                .and_then(|it| Action::read(it.view()).ok());
            match action.map(|it| to_sdp(&it)) {
                Some(Ok(sdp)) => assert!(!sdp.contains("forged"), "{sdp}"),
                _ => refused += 1,
            }
        }
    }
    assert!(refused > 60, "{refused}");
}

#[test]
fn a_remote_peers_loopback_candidates_are_not_passed_on() {
    let (mut pair, ada, bo) = two(0, phone("ada@a.test/r"), phone("bo@a.test/r"));
    let sdp = format!("{SDP}a=candidate:3 1 udp 5 127.0.0.1 22 typ host\n");
    pair.run(ada, Start::new(bare("bo@a.test"), sdp)).unwrap();
    let call = ringing(&mut pair, bo);
    let offer = pair.run(bo, Accept::new(&call)).unwrap();
    assert_eq!(
        Vec::from_iter(offer.lines().filter(|it| it.starts_with("a=candidate"))),
        [SDP.lines().last().unwrap()]
    );
}
