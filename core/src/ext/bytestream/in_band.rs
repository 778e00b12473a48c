//! Bytes in stanzas (XEP-0047).

use std::collections::VecDeque;
use std::future::poll_fn;
use std::num::NonZero;
use std::pin::Pin;
use std::task::{self, Poll, Waker};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::{Bytestreams, NS_IN_BAND as NS, Offer, Parties, Reader, Stream, Writer};
use crate::dispatch::pipe::{CAPACITY, End, Failure};
use crate::dispatch::{Answer, Context, Error, Session, Ticket};
use crate::stanza::{Condition, Iq, Read, StanzaError};
use crate::xml::{Element, ElementRef};

/// What XEP-0047 recommends.
pub(in crate::ext) const BLOCK_SIZE: NonZero<u16> = NonZero::new(4096).unwrap();

/// The receiving end of an open stream.
#[derive(Debug)]
pub(super) struct Inbound {
    writer: Writer,
    block_size: usize,
    next: u16,
    /// The answers that are held back until the application reads.
    owed: Vec<Iq>,
    /// Why the peer's blocks are no longer taken.
    fault: Option<Failure>,
    pump: Option<Waker>,
}

impl Inbound {
    pub(super) fn close(mut self, cx: &mut Context) {
        self.pay(cx);
        self.writer.end(End::Closed);
        self.wake();
    }

    pub(super) fn fail(mut self, reason: &str) {
        self.writer.end(End::Failed(Failure::new(reason)));
        self.wake();
    }

    fn pay(&mut self, cx: &mut Context) {
        self.owed.drain(..).for_each(|it| drop(cx.send(it)));
    }

    fn wake(&mut self) {
        self.pump.take().into_iter().for_each(Waker::wake);
    }

    /// Gives how many bytes wait then.
    fn take(&mut self, data: ElementRef<'_>) -> Result<usize, StanzaError> {
        if self.fault.is_some() || data.required::<u16>("seq")? != self.next {
            return Err(StanzaError::new(Condition::UnexpectedRequest).with_text("out of sequence"));
        }
        let block = data.base64()?;
        if block.len() > self.block_size {
            return Err(StanzaError::new(Condition::BadRequest).with_text("the block is too large"));
        }
        if self.writer.waiting() > MAX_UNREAD || self.owed.len() >= MAX_OWED {
            return Err(Condition::ResourceConstraint.into());
        }
        self.next = self.next.wrapping_add(1);
        Ok(self.writer.push(block))
    }
}

impl Bytestreams {
    pub(super) fn receive_block(
        &mut self,
        parties: &Parties,
        data: ElementRef<'_>,
        request: Option<&Iq>,
    ) -> Result<Answer, StanzaError> {
        let stream = (self.in_band.get_mut(parties)).ok_or(Condition::ItemNotFound)?;
        match stream.take(data) {
            Ok(waiting) if waiting < CAPACITY && stream.owed.is_empty() => Ok(Answer::Done),
            Ok(_) => {
                stream.owed.extend(request.map(Iq::result));
                stream.wake();
                Ok(Answer::Later)
            }
            Err(error) => {
                let failure = Failure::new(format_args!("a block was refused: {error}"));
                stream.fault.get_or_insert(failure);
                stream.wake();
                Err(error)
            }
        }
    }
}

pub(in crate::ext) async fn open(
    session: &mut Session,
    parties: &Parties,
    block_size: NonZero<u16>,
) -> Result<Stream, Error> {
    let open = Element::new("open", NS)
        .with_attr("block-size", block_size.to_string())
        .with_attr("sid", &parties.id)
        .with_attr("stanza", "iq");
    // The peer's first block may come right behind its answer.
    let stream = begin(session, parties, block_size)?;
    let request = Iq::new_set(open).with_recipient(&parties.peer);
    let answer = session.request(request).await;
    if answer.is_err() {
        let stream =
            session.with_extension(|it: &mut Bytestreams, _| it.in_band.remove(parties))?;
        stream.into_iter().for_each(|it| it.fail("it was refused"));
    }
    answer.map(|_| stream)
}

pub(super) fn accept(session: &mut Session, offer: &Offer) -> Result<Stream, Error> {
    let open = offer.request.element().required_child("open", NS);
    let block_size = open.and_then(|it| it.required("block-size"));
    let stream = block_size
        .map_err(Error::from)
        .and_then(|size| begin(session, &offer.parties, size));
    session.send(match &stream {
        Ok(_) => offer.request.result(),
        Err(Error::Unreadable(error)) => offer.request.error_reply(error.clone()),
        Err(_) => offer.request.error_reply(Condition::NotAcceptable),
    });
    stream
}

fn begin(session: &mut Session, parties: &Parties, size: NonZero<u16>) -> Result<Stream, Error> {
    let (near, far) = Stream::pair();
    let outbound = Outbound {
        parties: parties.clone(),
        reader: far.reader,
        block_size: size.get().into(),
        next: 0,
        unanswered: VecDeque::new(),
    };
    session.with_extension(|streams: &mut Bytestreams, cx| {
        let is_free = streams.in_band.len() < MAX_STREAMS && !streams.in_band.contains_key(parties);
        if !is_free || !cx.spawn(|session| outbound.pump(session)) {
            return Err(Error::Busy);
        }
        let inbound = Inbound {
            writer: far.writer,
            block_size: size.get().into(),
            next: 0,
            owed: Vec::new(),
            fault: None,
            pump: None,
        };
        streams.in_band.insert(parties.clone(), inbound);
        Ok(near)
    })?
}

struct Outbound {
    parties: Parties,
    reader: Reader,
    block_size: usize,
    next: u16,
    unanswered: VecDeque<Ticket<Result<Iq, Error>>>,
}

impl Outbound {
    async fn pump(mut self, mut session: Session) {
        let mut delay = None;
        let outcome = poll_fn(|task| {
            if self.reader.is_ending() && delay.is_none() {
                delay = Some(session.with(Context::delay_close));
            }
            self.turn(&mut session, task)
        });
        let outcome = outcome.await;
        let inbound =
            session.with_extension(|it: &mut Bytestreams, _| it.in_band.remove(&self.parties));
        if let Ok(Some(mut inbound)) = inbound {
            if let Err(failure) = &outcome {
                inbound.writer.end(End::Failed(failure.clone()));
            }
            session.with(|cx| inbound.close(cx));
            // Every block has had its answer, so this one's tells nothing more.
            self.ask(&mut session, Element::new("close", NS));
        }
        self.reader.finish(outcome);
    }

    fn turn(
        &mut self,
        session: &mut Session,
        task: &mut task::Context<'_>,
    ) -> Poll<Result<(), Failure>> {
        let inbound = session.with_extension(|streams: &mut Bytestreams, cx| {
            let inbound = streams.in_band.get_mut(&self.parties)?;
            inbound.pump = Some(task.waker().clone());
            if inbound.writer.poll_down_to(task, CAPACITY / 2).is_ready() {
                inbound.pay(cx);
            }
            Some((inbound.fault.clone()).map_or(Ok(inbound.writer.is_read()), Err))
        });
        // Without it, the stream is over, and only the answers to our last blocks are to come.
        let is_read = inbound.ok().flatten().transpose()?;
        loop {
            while let Some(first) = self.unanswered.front_mut()
                && let Poll::Ready(answer) = Pin::new(first).poll(task)
            {
                answer.map_err(Failure::new)?;
                self.unanswered.pop_front();
            }
            let next = match is_read {
                _ if self.unanswered.len() == WINDOW => return Poll::Pending,
                Some(_) => task::ready!(self.reader.poll_piece(task, self.block_size)),
                None => Err(End::Closed),
            };
            match next {
                Ok(block) => {
                    let data = Element::new("data", NS).with_attr("seq", self.next.to_string());
                    let answer = self.ask(session, data.with_text(STANDARD.encode(block)));
                    self.unanswered.push_back(answer);
                    self.next = self.next.wrapping_add(1);
                }
                Err(End::Dropped) if is_read == Some(true) => return Poll::Pending,
                Err(_) if self.unanswered.is_empty() => return Poll::Ready(Ok(())),
                Err(_) => return Poll::Pending,
            }
        }
    }

    fn ask(&self, session: &mut Session, payload: Element) -> Ticket<Result<Iq, Error>> {
        let request = Iq::new_set(payload.with_attr("sid", &self.parties.id));
        session.request_within(PATIENCE, request.with_recipient(&self.parties.peer))
    }
}

/// How many blocks may be on their way.
const WINDOW: usize = 8;
/// A server may let through as little as 1 KB a second.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(120);
const MAX_STREAMS: usize = 256;
/// For a sender that does not wait for answers.
const MAX_UNREAD: usize = 8 << 20;
const MAX_OWED: usize = 256;
