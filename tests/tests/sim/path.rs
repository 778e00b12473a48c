//! The path of messages, with stages that use nothing but the public traits.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::client::Config;
use tercet::dispatch::path::{
    self, Arrival, Cipher, CipherError, Decryption, Deferred, Encrypt, Encrypted, Flush, Route,
    Store, StoreError, Unwrapped, Unwrapper,
};
use tercet::dispatch::{Context, Error, Extension, from_fn};
use tercet::ext::chat::{self, Chats};
use tercet::ext::receipts::{self, Receipts};
use tercet::net::{Engine, Output};
use tercet::testing::{Script, address, config};
use tercet::xml::Element;
use tercet::{Event, Message};

use crate::acknowledgements::{session, suspend};
use crate::contacts::{done, news};

const NS: &str = "urn:example:path";
const BO: &str = "bo@b.test/pc";

/// What the stages have done, in order.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn add(&self, what: &str, arrival: &Arrival) {
        let text = arrival.message().body().unwrap_or_default();
        self.0.lock().unwrap().push(format!("{what} {text}"));
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// Writes the body backwards, in a job.
struct Reverse(Log);

impl Extension for Reverse {
    fn as_cipher(&mut self) -> Option<&mut dyn Cipher> {
        Some(self)
    }
}

impl Cipher for Reverse {
    fn name(&self) -> &'static str {
        "reverse"
    }

    fn is_encrypted(&self, message: &Message) -> bool {
        message.child("reversed", NS).is_some()
    }

    fn decrypt(&mut self, _: &mut Context, batch: &[Arrival]) -> Deferred<Vec<Decryption>> {
        let open = |it: &Arrival| {
            let reversed = it.message().child("reversed", NS).unwrap().text();
            let text = it
                .message()
                .clone()
                .with_body(reversed.chars().rev().collect::<String>());
            Decryption::text(text, it.sender().to_bare(), true)
        };
        let results = batch.iter().map(open).collect();
        Deferred::new(
            |mut session| async move { session.work(|| results).await.unwrap_or_default() },
        )
    }

    fn encrypt(
        &mut self,
        _: &mut Context,
        mut message: Message,
    ) -> Deferred<Result<Encrypted, CipherError>> {
        let reversed: String = message.body().unwrap().chars().rev().collect();
        message.retain_children(|it| it.name() != "body");
        Deferred::ready(Ok(Encrypted::new(
            message.with_child(Element::new("reversed", NS).with_text(reversed)),
        )))
    }

    fn release(&mut self, _: &mut Context, arrivals: &[&Arrival]) {
        arrivals.iter().for_each(|it| self.0.add("released", it));
    }
}

/// Fails this many times first.
struct Disk(Log, usize);

impl Extension for Disk {
    fn as_store(&mut self) -> Option<&mut dyn Store> {
        Some(self)
    }
}

impl Store for Disk {
    fn store(
        &mut self,
        _: &mut Context,
        batch: Arc<[Arrival]>,
    ) -> Deferred<Result<(), StoreError>> {
        if self.1 > 0 {
            self.1 -= 1;
            return Deferred::ready(Err(StoreError::new("the disk is full")));
        }
        let log = self.0.clone();
        Deferred::new(|mut session| async move {
            let write = move || batch.iter().for_each(|it| log.add("stored", it));
            session.work(write).await.map_err(StoreError::new)
        })
    }
}

/// Opens what our own account has put in a parcel.
struct Parcels;

#[derive(Clone, Debug)]
struct Parcel;

impl Extension for Parcels {
    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        Some(self)
    }
}

impl Unwrapper for Parcels {
    fn unwrap(&mut self, cx: &mut Context, message: Message) -> Unwrapped {
        let inner = message
            .child("parcel", NS)
            .and_then(|it| it.children().next());
        match inner.and_then(|it| it.to_element().try_into().ok()) {
            Some(inner) if cx.is_own_account(message.sender()) => {
                Unwrapped::opened(Arrival::new(cx, inner, Route::Carbon), |_| Parcel)
            }
            _ => Unwrapped::Passed(message),
        }
    }
}

fn plain(text: &str) -> String {
    format!("<message xmlns='jabber:client' type='chat' from='{BO}'><body>{text}</body></message>")
}

fn reversed(text: &str) -> String {
    format!(
        "<message xmlns='jabber:client' type='chat' from='{BO}'><reversed xmlns='{NS}'>{text}</reversed></message>"
    )
}

fn storing(log: &Log, failures: usize) -> Config {
    let config = config()
        .without_extensions()
        .with_extension(Reverse(log.clone()));
    config.with_extension(Disk(log.clone(), failures))
}

fn is_job(output: &Output) -> bool {
    matches!(output, Output::Work(_))
}

#[test]
fn a_users_stages_work_with_ours() {
    let log = Log::default();
    let config = config()
        .with_extension(Parcels)
        .with_extension(Reverse(log.clone()));
    let mut server = Script::online(
        config
            .with_extension(Chats::new())
            .with_extension(Receipts::new()),
    );
    server.take_all();
    server.send(&format!(
        "<message><parcel xmlns='{NS}'>{}</parcel></message>",
        reversed("?aeT")
    ));
    done(server.start(from_fn(|mut session| async move {
        let sealed = session
            .run(Encrypt::new(Message::chat(address(BO), "Yes")))
            .await?;
        Ok::<_, CipherError>(session.send(sealed.into_message()).await)
    })))
    .unwrap()
    .unwrap();
    let sent = server.take();
    assert_eq!(sent.child_text("reversed", NS).unwrap(), "seY");
    assert_eq!(sent.children_named("request", receipts::NS).count(), 1);

    assert!(
        log.take().is_empty(),
        "a key went before its text was taken"
    );
    let [chat::Event::Message(theirs), chat::Event::Message(ours)] = &news(&mut server)[..] else {
        panic!("two messages");
    };
    assert_eq!(
        [theirs.text().unwrap(), ours.text().unwrap()],
        ["Tea?", "Yes"]
    );
    assert!(theirs.reference().is_encrypted() && ours.reference().is_encrypted());
    assert_eq!(theirs.source(), chat::Source::Copy);
    assert_eq!(log.take(), ["released Tea?"]);
}

#[test]
fn events_acknowledgements_and_keys_wait_for_the_store() {
    let log = Log::default();
    let mut server = session(storing(&log, 0));
    server.hold(is_job);
    server.send(&(plain("1") + &reversed("2") + &plain("3")));
    server.send("<r xmlns='urn:xmpp:sm:3'/>");
    assert!(server.events().is_empty() && server.take_all().is_empty());
    server.release();
    assert_eq!(
        log.take(),
        ["stored 1", "stored 2", "stored 3", "released 2"]
    );
    assert!(matches!(
        server.events()[..],
        [Event::Message(_), Event::Message(_)]
    ));
    server.expect("<a xmlns='urn:xmpp:sm:3' h='3'/>");
}

#[test]
fn a_store_that_fails_is_reported_and_tried_again() {
    let log = Log::default();
    let mut server = session(storing(&log, 2));
    server.send(&(reversed("1") + &plain("2")));
    let mut flushed = server.start(Flush);
    server.advance(Duration::from_secs(1));
    assert!(matches!(flushed.try_take(), Some(Err(Error::Store(_)))));
    let events = server.events();
    assert!(
        !events.is_empty()
            && events
                .iter()
                .all(|it| matches!(it.get(), Some(path::Event::StoreFailed(_))))
    );
    assert!(log.take().is_empty());
    server.advance(Duration::from_secs(2));
    assert_eq!(log.take(), ["stored 1", "stored 2", "released 1"]);
    assert!(matches!(server.events()[..], [Event::Message(_)]));
}

#[test]
fn a_store_that_stalls_stops_the_reading_and_leaves_the_messages_with_the_server() {
    let log = Log::default();
    let mut server = session(storing(&log, usize::MAX));
    let link = server.link().unwrap();
    let mut count = 0;
    while server.engine().wants_bytes(link) {
        server.send(&plain("more"));
        count += 1;
        assert!(count < 100_000);
    }
    server.send("<r xmlns='urn:xmpp:sm:3'/>");
    server.advance(Duration::from_secs(10));
    server.find("<a xmlns='urn:xmpp:sm:3' h='0'/>");
}

#[test]
fn what_is_not_yet_stored_at_a_suspension_comes_again() {
    let log = Log::default();
    let mut server = session(storing(&log, 0));
    server.hold(is_job);
    server.send(&(plain("1") + &reversed("2")));
    assert!(suspend(&mut server).contains("handled='0'"));
    assert!(matches!(server.events()[..], [Event::Closed]));
}
