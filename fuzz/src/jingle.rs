//! A client that takes every file and call, under any actions, messages, cuts and clock jumps. Beside
//! what holds for every client, each session ends.

use std::time::Duration;

use tercet::Entity;
use tercet::dispatch::{Context, Extension, ExtensionEvent};
use tercet::ext::bytestream::Bytestreams;
use tercet::ext::call::{self, Calls};
use tercet::ext::jingle::Sessions;
use tercet::ext::transfer::{self, ReceiveFile, Transfers};
use tercet::testing::{Script, config};

pub fn check(data: &[u8]) {
    let config = config()
        .with_extension(Bytestreams::new().with_direct(false))
        .with_extension(Transfers::new())
        .with_extension(Calls::new())
        .with_extension(Willing);
    let script = super::entity::play(Script::online(config), data, super::client_steps::cut);
    assert_eq!(script.engine().extension::<Sessions>().unwrap().count(), 0);
}

struct Willing;

impl Extension for Willing {
    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        if let Some(transfer::Event::Offered(offer)) = event.get() {
            let receive = ReceiveFile::new(offer, LIMIT, Vec::new());
            cx.spawn(|mut session| async move {
                let file = session.run(receive).await;
                assert!(file.map_or(0, |it| it.into_writer().len() as u64) <= LIMIT);
            });
        }
        if let Some(call::Event::Incoming(call)) = event.get().cloned() {
            cx.spawn(|mut session| async move {
                if let Ok(offer) = session.run(call::Accept::new(&call)).await {
                    let _may_be_over = session.run(call::Answer::new(&call, offer)).await;
                    session.sleep(Duration::from_secs(100)).await;
                    session.run(call::HangUp::new(&call)).await.unwrap();
                }
            });
        }
        Some(event)
    }
}

const LIMIT: u64 = 64;
