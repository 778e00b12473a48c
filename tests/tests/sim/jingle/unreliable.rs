//! Files and calls in both directions at once, with actions that are lost and repeated.

use std::sync::Mutex;

use tercet::Rng;
use tercet::dispatch::Stage;
use tercet::ext::call::{self, Calls};
use tercet::ext::transfer::{self, ReceiveFile};

use super::*;

/// Stands before a client's sessions. It loses an action with its answer, or without, or has it come again.
struct Meddler {
    rng: Rng,
    repeats: Mutex<Vec<Iq>>,
}

impl Extension for Meddler {
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_request(&mut self, _: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        match request
            .child("jingle", jingle::NS)
            .map(|_| self.rng.bytes::<1>()[0] % 16)
        {
            Some(0) => return Ok(Answer::Later),
            Some(1) => return Ok(Answer::Done),
            Some(2..5) => self.repeats.get_mut().unwrap().push(request.clone()),
            _ => {}
        }
        Ok(Answer::Unhandled)
    }
}

#[test]
fn both_sides_always_end_and_free_every_socket() {
    let (mut arrived, mut failed, mut answered) = (0, 0, 0);
    for seed in 0..64_u8 {
        let device = |name, side| {
            let meddler = Meddler {
                rng: Rng::from_seed([seed * 2 + side; 32]),
                repeats: Mutex::default(),
            };
            files::device(name)
                .with_extension(meddler)
                .with_extension(Calls::new())
        };
        let (mut pair, ada, bo) = two(seed.into(), device(ADA, 0), device(BO, 1));
        pair.set_latency(SECOND / 1000 * u32::from(seed % 7 * 40));
        pair.set_reachable(ada, seed & 1 == 0);
        pair.set_reachable(bo, seed & 2 == 0);
        let (mut sending, mut receiving, mut accepting) = (Vec::new(), Vec::new(), Vec::new());
        let (mut begun, mut ended) = (Vec::new(), Vec::new());
        for (node, to) in [(ada, BO), (bo, ADA)] {
            sending.push(pair.with(node, |client, now| {
                client.start(now, files::file(to, 10_000))
            }));
            let to = if seed & 4 == 0 {
                address(to)
            } else {
                address(to).to_bare().into()
            };
            begun.extend(pair.run(node, call::Start::new(to, calls::SDP)));
        }
        for second in 0..270 {
            pair.advance(SECOND * if second < 120 { 1 } else { 5 });
            for (node, other) in [(ada, bo), (bo, ada)] {
                for event in pair.events(node) {
                    if let Some(transfer::Event::Offered(offer)) = event.get() {
                        let receive = ReceiveFile::new(offer, u64::MAX, Vec::new());
                        receiving.push(pair.with(node, |client, now| client.start(now, receive)));
                    }
                    match event.get() {
                        Some(call::Event::Incoming(call)) => {
                            begun.push(call.clone());
                            accepting.push((
                                node,
                                call.clone(),
                                pair.with(node, |client, now| {
                                    client.start(now, call::Accept::new(call))
                                }),
                            ));
                        }
                        Some(call::Event::Answered { .. }) => answered += 1,
                        Some(call::Event::Ended { call, .. }) => ended.push(call.clone()),
                        _ => {}
                    }
                }
                let repeats = std::mem::take(
                    &mut *pair[node]
                        .extension::<Meddler>()
                        .unwrap()
                        .repeats
                        .lock()
                        .unwrap(),
                );
                for repeat in repeats {
                    let again = Iq::new_set(repeat.payload().unwrap().to_element())
                        .with_recipient(pair[node].address());
                    pair.with(other, |client, now| client.start(now, again));
                }
            }
            for (node, call, offer) in &mut accepting {
                if let Some(Ok(_)) = offer.try_take() {
                    pair.with(*node, |client, now| {
                        client.start(now, call::Answer::new(call, calls::SDP))
                    });
                }
            }
            // Only one side hangs up, and the other has to find out.
            if second == 100 {
                for call in Vec::from_iter(pair[ada].extension::<Calls>().unwrap().iter().cloned())
                {
                    pair.run(ada, call::HangUp::new(&call)).unwrap();
                }
            }
        }
        begun.sort();
        ended.sort();
        assert_eq!(begun, ended, "seed {seed}");
        let confirmed = sending
            .iter_mut()
            .filter_map(|it| it.try_take().expect("sending has ended").ok());
        let confirmed = confirmed.filter(transfer::Sent::is_confirmed).count();
        let files = Vec::from_iter(
            receiving
                .iter_mut()
                .filter_map(|it| it.try_take().expect("receiving has ended").ok()),
        );
        assert!((confirmed..=2).contains(&files.len()), "seed {seed}");
        (arrived, failed) = (arrived + files.len(), failed + 2 - files.len());
        assert!(
            files
                .into_iter()
                .all(|it| it.into_writer() == files::content(10_000))
        );
        assert_all_is_freed(&mut pair, [ada, bo]);
    }
    assert!(
        arrived > 30 && failed > 10 && answered > 20,
        "{arrived} {failed} {answered}"
    );
}
