use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use base64::prelude::*;
use tercet::dispatch::path::Protection;
use tercet::ext::bytestream::{Bytestreams, Route};
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::ext::transfer::{
    Cancel, Error, Event, Offer, ReceiveFile, Received, SendFile, Sent, Transfers,
};
use tercet::net::Output;
use tercet::omemo::{MemoryStore, Omemo, ThisDevice};
use tercet::testing::{Cut, Script, config};

use super::*;

type Sending = Ticket<Result<Sent, Error>>;

pub(super) fn device(name: &str) -> Config {
    login(name).with_extension(Transfers::new())
}

pub(super) fn content(length: usize) -> Vec<u8> {
    (0..length).map(|it| (it % 251) as u8).collect()
}

pub(super) fn file(to: &str, length: usize) -> SendFile {
    SendFile::new(
        address(to),
        "a.bin",
        length as u64,
        Cursor::new(content(length)),
    )
}

#[track_caller]
fn offered(pair: &mut Pair, node: Node<Client>) -> Offer {
    pair.advance(SECOND * 2);
    match news(pair, node).pop() {
        Some(Event::Offered(offer)) => offer,
        _ => panic!("nothing is offered"),
    }
}

fn offer(pair: &mut Pair, from: Node<Client>, file: SendFile) -> Sending {
    pair.with(from, |client, now| client.start(now, file))
}

fn receive(pair: &mut Pair, node: Node<Client>) -> Result<Received<Vec<u8>>, Error> {
    let offer = offered(pair, node);
    pair.run(node, ReceiveFile::new(&offer, u64::MAX, Vec::new()))
}

#[test]
fn a_file_goes_directly_if_either_can_be_reached_and_else_in_band() {
    for (is_reachable, route) in [
        ([true, true], Route::Direct),
        ([true, false], Route::Direct),
        ([false, true], Route::Direct),
        ([false, false], Route::InBand),
    ] {
        for length in [0, 1, 300_000] {
            let (mut pair, ada, bo) = two(0, device(ADA), device(BO));
            pair.set_reachable(ada, is_reachable[0]);
            pair.set_reachable(bo, is_reachable[1]);
            let sending = offer(&mut pair, ada, file(BO, length));
            let received = receive(&mut pair, bo).unwrap();
            assert_eq!((received.route(), received.is_verified()), (route, true));
            assert!(received.into_writer() == content(length));
            let sent = outcome(&mut pair, sending).unwrap();
            assert_eq!((sent.route(), sent.is_confirmed()), (route, true));
            assert_all_is_freed(&mut pair, [ada, bo]);
        }
    }
}

#[test]
fn a_loop_that_ignores_the_request_to_listen_offers_no_address() {
    let mut server = Script::online(
        config()
            .with_extension(Bytestreams::new().with_server_proxy(false))
            .with_extension(Transfers::new()),
    );
    server.start(file("bo@example.org/desk", 1));
    while server.peek().is_some() {
        let lookup = server.take();
        server.refuse(&lookup, "service-unavailable");
    }
    server.advance(SECOND * 2);
    assert!(matches!(
        server.take_outputs()[..],
        [Output::Listen(..), Output::StopListening(_)]
    ));
    let offer = server.take().to_string();
    assert!(
        offer.contains("session-initiate") && !offer.contains("<candidate"),
        "{offer}"
    );
}

#[test]
fn nothing_is_opened_or_dialed_before_the_application_accepts() {
    let (mut pair, ada, bo) = two(0, device(ADA), device(BO));
    let sending = offer(&mut pair, ada, file(BO, 10));
    let offer = offered(&mut pair, bo);
    pair.advance(SECOND * 100);
    // The sender has its port.
    assert_eq!((pair.sockets(ada), pair.sockets(bo)), (2, 1));
    drop(offer);
    assert!(matches!(outcome(&mut pair, sending), Err(Error::Declined)));
    assert_all_is_freed(&mut pair, [ada, bo]);
}

#[test]
fn a_remote_peers_loopback_address_is_not_dialed() {
    let streams = Bytestreams::new().with_local_peers(true);
    let ada = login("ada@a.test/r")
        .with_extension(streams)
        .with_extension(Transfers::new());
    let (mut pair, ada, bo) = two(0, ada, device("bo@a.test/r"));
    let _sending = offer(&mut pair, ada, file("bo@a.test/r", 10));
    assert_eq!(receive(&mut pair, bo).unwrap().route(), Route::InBand);
}

#[test]
fn more_bytes_than_were_offered_or_a_wrong_hash_fail_the_transfer() {
    let hash = Element::from(Hash::of(Algorithm::Sha256, b"right"));
    for (bytes, reason) in [
        ("right!", "file-too-large"),
        ("wrong", "match its hash"),
        ("righ", "connectivity-error"),
        ("right", "<success"),
    ] {
        let (mut pair, ada, bo) = two(0, puppet(ADA), device(BO));
        let content = format!(
            "<content creator='initiator' name='f' senders='initiator'>\
             <description xmlns='urn:xmpp:jingle:apps:file-transfer:5'><file><size>5</size>{hash}</file></description>\
             <transport xmlns='urn:xmpp:jingle:transports:ibb:1' sid='s' block-size='64'/></content>"
        );
        set(
            &mut pair,
            ada,
            BO,
            &action("session-initiate", "1", &content),
        )
        .unwrap();
        let receive = ReceiveFile::new(&offered(&mut pair, bo), 100, Vec::new());
        let receiving = pair.with(bo, |client, now| client.start(now, receive));
        pair.settle();
        let stream = "xmlns='http://jabber.org/protocol/ibb' sid='s'";
        set(
            &mut pair,
            ada,
            BO,
            &format!("<open {stream} block-size='64'/>"),
        )
        .unwrap();
        set(
            &mut pair,
            ada,
            BO,
            &format!(
                "<data {stream} seq='0'>{}</data>",
                BASE64_STANDARD.encode(bytes)
            ),
        )
        .unwrap();
        let _may_be_closed = set(&mut pair, ada, BO, &format!("<close {stream}/>"));
        assert_eq!(outcome(&mut pair, receiving).is_ok(), bytes == "right");
        assert!(
            seen(&mut pair, ada).contains(reason),
            "{}",
            seen(&mut pair, ada)
        );
    }
}

#[test]
fn a_file_over_the_limit_is_refused_and_a_resumed_one_sends_only_the_rest() {
    let (mut pair, ada, bo) = two(0, device(ADA), device(BO));
    let sending = offer(&mut pair, ada, file(BO, 100_000));
    let receive = ReceiveFile::new(&offered(&mut pair, bo), 99_999, Vec::new());
    assert!(matches!(pair.run(bo, receive), Err(Error::TooLarge)));
    assert!(outcome(&mut pair, sending).is_err());

    let sending = offer(&mut pair, ada, file(BO, 100_000));
    let receive = ReceiveFile::new(&offered(&mut pair, bo), 100_000, Vec::new());
    let rest = pair
        .run(bo, receive.with_start(60_000, Cursor::new(content(60_000))))
        .unwrap();
    assert!(rest.is_verified() && rest.into_writer() == content(100_000)[60_000..]);
    assert_eq!(outcome(&mut pair, sending).unwrap().offset(), 60_000);
}

#[test]
fn a_receiver_that_stands_still_holds_the_reader_back_and_either_side_can_cancel() {
    struct Counted(Arc<AtomicU64>);

    impl Read for Counted {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.fetch_add(buffer.len() as u64, Ordering::Relaxed);
            Ok(buffer.len())
        }
    }

    for (is_direct, by_sender) in [(true, true), (true, false), (false, true), (false, false)] {
        let (mut pair, ada, bo) = two(0, device(ADA), device(BO));
        pair.set_latency(SECOND / 50);
        [ada, bo]
            .into_iter()
            .for_each(|it| pair.set_reachable(it, is_direct));
        let (read, cancels, done) = (
            Arc::<AtomicU64>::default(),
            [Cancel::new(), Cancel::new()],
            Arc::new(Mutex::new(0)),
        );
        let endless = SendFile::new(address(BO), "a", 1 << 40, Counted(read.clone()));
        let (sending, progress) = (
            offer(&mut pair, ada, endless.with_cancel(&cancels[0])),
            done.clone(),
        );
        let receive = ReceiveFile::new(&offered(&mut pair, bo), u64::MAX, io::sink())
            .with_progress(move |it| *progress.lock().unwrap() = it.done())
            .with_cancel(&cancels[1]);
        let receiving = pair.with(bo, |client, now| client.start(now, receive));
        assert!(pair.run_until(HOUR, |_| *done.lock().unwrap() > 50_000));
        pair.set_stalled(bo, true);
        pair.advance(SECOND * 5);
        assert!(read.load(Ordering::Relaxed) - *done.lock().unwrap() < 4 << 20);
        pair.set_stalled(bo, false);
        cancels[usize::from(!by_sender)].cancel();
        let mut errors = [
            outcome(&mut pair, sending).unwrap_err(),
            outcome(&mut pair, receiving).unwrap_err(),
        ];
        errors.rotate_left(usize::from(!by_sender));
        assert!(
            matches!(errors, [Error::Cancelled, Error::CancelledByPeer]),
            "{errors:?}"
        );
        assert_all_is_freed(&mut pair, [ada, bo]);
    }
}

fn two_with_keys() -> (Pair, Node<Client>, Node<Client>) {
    let secure = |name| device(name).with_extension(Omemo::new(MemoryStore::new(), "desk"));
    let (mut pair, ada, bo) = two(0, secure(ADA), secure(BO));
    for node in [ada, bo] {
        pair.run(node, ThisDevice).unwrap();
    }
    (pair, ada, bo)
}

#[test]
fn an_encrypted_file_in_band_outlasts_cut_links() {
    let (mut pair, ada, bo) = two_with_keys();
    for node in [ada, bo] {
        pair.set_reachable(node, false);
    }
    let sending = offer(&mut pair, ada, file(BO, 200_000).with_encryption(true));
    let offer = offered(&mut pair, bo);
    assert_eq!(offer.protection(), Protection::Trusted);
    pair.cut_after(ada, 50_000, Cut::Silent);
    pair.cut_after(bo, 150_000, Cut::Silent);
    let received = pair
        .run(bo, ReceiveFile::new(&offer, u64::MAX, Vec::new()))
        .unwrap();
    assert!(received.into_writer() == content(200_000));
    assert!(outcome(&mut pair, sending).unwrap().is_confirmed());
}

#[test]
fn an_encrypted_file_is_not_joined_to_bytes_that_its_key_does_not_cover() {
    let (mut pair, ada, bo) = two_with_keys();
    let sending = offer(&mut pair, ada, file(BO, 100).with_encryption(true));
    let offer = offered(&mut pair, bo);
    assert!(!offer.is_resumable());
    let receive =
        ReceiveFile::new(&offer, 100, Vec::new()).with_start(60, Cursor::new(content(60)));
    assert!(pair.run(bo, receive).is_err());
    assert!(outcome(&mut pair, sending).is_err());
}

#[test]
fn a_hash_that_never_comes_is_no_reason_to_throw_away_what_was_kept() {
    let (mut pair, ada, bo) = two(0, puppet(ADA), device(BO));
    let content = "<content creator='initiator' name='f' senders='initiator'>\
         <description xmlns='urn:xmpp:jingle:apps:file-transfer:5'><file><size>5</size><range/>\
         <hash-used xmlns='urn:xmpp:hashes:2' algo='sha-256'/></file></description>\
         <transport xmlns='urn:xmpp:jingle:transports:ibb:1' sid='s' block-size='64'/></content>";
    set(
        &mut pair,
        ada,
        BO,
        &action("session-initiate", "1", content),
    )
    .unwrap();
    let receive =
        ReceiveFile::new(&offered(&mut pair, bo), 5, Vec::new()).with_start(2, Cursor::new("ri"));
    let receiving = pair.with(bo, |client, now| client.start(now, receive));
    pair.settle();
    let stream = "xmlns='http://jabber.org/protocol/ibb' sid='s'";
    for step in [
        format!("<open {stream} block-size='64'/>"),
        format!(
            "<data {stream} seq='0'>{}</data>",
            BASE64_STANDARD.encode("ght")
        ),
    ] {
        set(&mut pair, ada, BO, &step).unwrap();
    }
    assert!(outcome(&mut pair, receiving).unwrap_err().is_transient());
}

#[test]
fn a_file_that_its_receiver_never_confirms_is_not_sent() {
    let (mut pair, ada, bo) = two(0, device(ADA), device(BO));
    let sending = offer(&mut pair, ada, file(BO, 10));
    let done = Arc::new(AtomicU64::new(0));
    let progress = done.clone();
    let receive = ReceiveFile::new(&offered(&mut pair, bo), 10, Vec::new())
        .with_progress(move |it| progress.store(it.done(), Ordering::Relaxed));
    pair.set_latency(SECOND / 10);
    let _receiving = pair.with(bo, |client, now| client.start(now, receive));
    assert!(pair.run_until(HOUR, |_| done.load(Ordering::Relaxed) == 10));
    pair.set_stalled(ada, true);
    assert!(outcome(&mut pair, sending).unwrap_err().is_transient());
}
