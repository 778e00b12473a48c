use proptest::prelude::*;
use proptest::sample::Index;

use super::*;

#[derive(Clone, Debug)]
enum Step {
    Send(bool),
    Deliver(Index),
    Repeat(Index),
    Lose(Index),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => any::<bool>().prop_map(Step::Send),
        4 => any::<Index>().prop_map(Step::Deliver),
        1 => any::<Index>().prop_map(Step::Repeat),
        1 => any::<Index>().prop_map(Step::Lose),
    ]
}

/// Both sides start with a session of their own, so their key exchanges cross as well.
struct Network {
    peers: [Peer; 2],
    /// The receiver, the stanza, and the body unless it is an empty message.
    in_flight: Vec<(usize, Message, Option<String>)>,
    arrived: Vec<(usize, Message)>,
}

impl Network {
    fn deliver(&mut self, at: usize) {
        let (to, message, body) = self.in_flight.remove(at);
        let opened = self.peers[to]
            .open(&message)
            .expect("what arrives decrypts");
        let read = opened
            .decrypted()
            .map(|it| it.message().body().unwrap().to_owned());
        assert_eq!(read, body);
        self.in_flight
            .extend(opened.answer.map(|answer| (1 - to, answer, None)));
        self.arrived.push((to, message));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40,
        rng_seed: proptest::test_runner::RngSeed::Fixed(384),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_arrives_decrypts_exactly_once(
        version in prop::sample::select(&Version::ALL[..]),
        steps in prop::collection::vec(step(), 20..90),
    ) {
        let (ada, mut bo) = introduced(version);
        bo.meet(&[&ada], version);
        let mut network = Network { peers: [ada, bo], in_flight: Vec::new(), arrived: Vec::new() };
        for (number, step) in steps.into_iter().enumerate() {
            let waiting = network.in_flight.len();
            match step {
                Step::Send(to_bo) => {
                    let [ada, bo] = &mut network.peers;
                    let (from, to) = if to_bo { (ada, bo) } else { (bo, ada) };
                    let body = format!("message {number}");
                    network.in_flight.push((usize::from(to_bo), from.write(to, &body), Some(body)));
                }
                Step::Deliver(at) if waiting > 0 => network.deliver(at.index(waiting)),
                Step::Lose(at) if waiting > 0 => drop(network.in_flight.remove(at.index(waiting))),
                Step::Repeat(at) if !network.arrived.is_empty() => {
                    let (to, message) = at.get(&network.arrived);
                    prop_assert_eq!(network.peers[*to].open(message).err(), Some(Failure::Duplicate));
                }
                _ => {}
            }
        }
        while let Some(last) = network.in_flight.len().checked_sub(1) {
            network.deliver(last);
        }
        for (to, message) in &network.arrived {
            prop_assert_eq!(network.peers[*to].open(message).err(), Some(Failure::Duplicate));
        }
    }

    #[test]
    fn arbitrary_keys_are_refused(
        version in prop::sample::select(&Version::ALL[..]),
        keys in prop::collection::vec(prop::collection::vec(0..64u8, 0..120), 20),
    ) {
        let (mut ada, mut bo) = introduced(version);
        let message = ada.write(&bo, "hello");
        for key in keys {
            prop_assert!(bo.open(&tamper(&message, "key", |bytes| bytes.clone_from(&key))).is_err());
        }
    }
}

/// `Peer::open` checks that each refusal leaves the store as it was.
fn refuses_every_changed_bit(
    receiver: &mut Peer,
    message: &Message,
    unprotected: std::ops::Range<usize>,
) {
    for part in ["key", "iv", "payload"] {
        let length = content_of(message, part).len();
        for bit in 0..8 * length {
            // The payload is long and has no structure, so one bit of each byte will do.
            let is_sampled = part != "payload" || bit % 9 == 0;
            if is_sampled && !(part == "key" && unprotected.contains(&(bit / 8))) {
                let changed = tamper(message, part, |bytes| bytes[bit / 8] ^= 1 << (bit % 8));
                assert!(receiver.open(&changed).is_err(), "bit {bit} of <{part}/>");
            }
        }
    }
    assert_eq!(receiver.read(message).as_deref(), Ok("untouched"));
}

#[test]
fn any_changed_bit_is_refused_in_a_session() {
    for version in Version::ALL {
        let (mut ada, mut bo) = acquainted(version);
        let messages = [(); 3].map(|()| ada.write(&bo, "untouched"));
        // One that starts a turn, one whose key was skipped, and the next in the chain.
        for at in [1, 0, 2] {
            refuses_every_changed_bit(&mut bo, &messages[at], 0..0);
        }
    }
}

#[test]
fn any_changed_bit_is_refused_in_a_key_exchange() {
    for version in Version::ALL {
        let (mut ada, mut bo) = introduced(version);
        for message in [(); 2].map(|()| ada.write(&bo, "untouched")) {
            // The legacy format leaves its unused registration id outside the tag: a field of six
            // bytes, before the two of the signed prekey's id.
            let end = content_of(&message, "key").len() - 2;
            refuses_every_changed_bit(&mut bo, &message, version.pick(0..0, end - 6..end));
        }
    }
}
