//! Bytestreams, Jingle sessions and calls.

use std::sync::{Arc, Mutex};

use tercet::ext::bytestream::{self, Stream};
use tercet::ext::{call, jingle};
use tercet::stanza::Payload;
use tercet::xml::Element;

use super::{PATIENCE, Session, Words, build, files, run, wait};

/// The namespace of a Jingle application of our own.
pub(in super::super) const GAME: &str = "urn:game";
const SDP: &str = include_str!("../../seeds/sdp/audio");

calls! { |s, w, m|
    "stream.open" => {
        let open = build!(w, bytestream::Open::new(w.address()?), with_method(parse), with_id(text));
        let stream = run(s, open).await?;
        exchange(s, stream, files::size(w)).await?
    },
    "stream.accept" => {
        let stream = run(s, bytestream::Accept::new(&m.recall(0)?)).await?;
        exchange(s, stream, files::size(w)).await?
    },
    "stream.decline" => run(s, bytestream::Decline::new(&m.recall(0)?)).await?,
    "game.offer" => {
        let (dialog, stream) = wait(s, jingle::OfferStream::new(w.address()?, game("game"))).await?;
        m.keep(dialog);
        exchange(s, stream, files::size(w)).await?
    },
    "game.accept" => {
        let content = m.recall::<jingle::Action>(0)?.contents().first()?.clone();
        let stream = wait(s, jingle::AcceptStream::new(&m.recall(0)?, &content)).await?;
        exchange(s, stream, files::size(w)).await?
    },
    "jingle.start" => {
        let to = w.address()?;
        m.keep(run(s, jingle::Initiate::new(to, action(jingle::Verb::SessionInitiate, w)?)).await?)
    },
    "jingle.act" => {
        let verb = w.parse()?;
        run(s, jingle::Act::new(&m.recall(0)?, action(verb, w)?)).await?
    },
    "jingle.receive" => wait(s, jingle::Receive::new(&m.recall(0)?)).await?,
    "jingle.end" => {
        let reason = build!(w, jingle::Reason::new(w.parse()?), with_text(text));
        let reason = w.element().into_iter().fold(reason, jingle::Reason::with_detail);
        m.recall::<jingle::Dialog>(0)?.end(reason)
    },
    "call" => m.keep(run(s, call::Start::new(w.address()?, sdp(w))).await?),
    "call.accept" => {
        let call = m.recall(0)?;
        run(s, call::Accept::new(&call)).await?;
        run(s, call::Answer::new(&call, sdp(w))).await?
    },
    "call.candidate" => {
        let candidate = call::Candidate::new(w.text()?, w.text()?);
        run(s, call::AddCandidate::new(&m.recall(0)?, candidate)).await?
    },
    "call.hang-up" => run(s, call::HangUp::new(&m.recall(0)?)).await?,
    "call.servers" => run(s, call::FetchIceServers).await?,
}

/// Writes, and reads up to the peer's end.
async fn exchange(session: &mut Session, stream: Stream, size: u64) -> Option<()> {
    let (mut reader, mut writer) = stream.split();
    let work = async move {
        writer
            .write_all(files::content(size).get_ref())
            .await
            .ok()?;
        writer.close().await.ok()?;
        while reader.read(&mut [0; 4096]).await.ok()? > 0 {}
        Some(())
    };
    session.timeout(PATIENCE, work).await.ok()?
}

fn game(name: &str) -> jingle::Content {
    jingle::Content::new(name).with_description(Element::new("description", GAME))
}

/// The line's element if it has one, and otherwise a content for each word.
fn action(verb: jingle::Verb, words: &mut Words) -> Option<jingle::Action> {
    if let Some(element) = words.element() {
        return jingle::Action::read(element.view()).ok();
    }
    let names = words.texts()?.into_iter();
    Some(names.fold(jingle::Action::new(verb), |action, name| {
        let content = game(&name).with_transport(Element::new("transport", GAME));
        action.with_content(build!(
            words,
            content,
            with_creator(parse),
            with_senders(parse)
        ))
    }))
}

/// An audio session, and any further lines.
fn sdp(words: &mut Words) -> String {
    SDP.to_owned() + &words.text().unwrap_or_default()
}

/// A Jingle transport of the application's own, which joins two devices in memory.
#[derive(Clone, Default)]
pub(in super::super) struct Loopback(Arc<Mutex<Option<Stream>>>);

impl jingle::Transport for Loopback {
    fn namespace(&self) -> &'static str {
        "urn:loopback"
    }

    fn connect<'a>(
        &'a self,
        session: &'a mut Session,
        signals: &'a mut jingle::Signals,
    ) -> jingle::Connecting<'a> {
        Box::pin(async move {
            let transport = Element::new("transport", self.namespace());
            signals.exchange(session, transport.clone()).await?;
            signals.inform(session, transport);
            signals.next_info().await?;
            let (mut waiting, (near, far)) = (self.0.lock().unwrap(), Stream::pair());
            Ok(waiting.take().unwrap_or_else(|| {
                *waiting = Some(far);
                near
            }))
        })
    }
}
