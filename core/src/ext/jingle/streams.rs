//! Getting a stream of bytes for a content, from the first transport that connects.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use super::{Action, Condition, Content, Dialog, Error, Role, Sessions, Verb};
use crate::dispatch::{self, Operation, Session};
use crate::ext::bytestream::{Parties, Route, Stream};
use crate::ext::disco::Lookup;
use crate::stanza::Address;
use crate::xml::Element;

/// A way to carry a stream of bytes. Add yours with [`Sessions::with_transport`].
pub trait Transport: Send + Sync + 'static {
    /// The namespace of its `<transport/>`, which is advertised.
    fn namespace(&self) -> &'static str;

    /// Does our side of connecting, which begins with [`Signals::exchange`]. Give one of a
    /// [pair](Stream::pair) of streams, and move the other's bytes. After [`Error::Unreachable`],
    /// the next transport is tried.
    fn connect<'a>(&'a self, session: &'a mut Session, signals: &'a mut Signals) -> Connecting<'a>;
}

/// What [`Transport::connect`] gives: `Box::pin(async move { … })`.
pub type Connecting<'a> = Pin<Box<dyn Future<Output = Result<Stream, Error>> + Send + 'a>>;

/// How the two sides of a [`Transport`] talk to each other.
pub struct Signals {
    dialog: Dialog,
    /// Ours, without a transport.
    content: Content,
    /// Whether our first transport has been sent, with the offer of the session or its acceptance.
    has_begun: bool,
    offered: Option<Element>,
    /// What the peer has offered in the place of the transport that is being tried.
    replacement: Option<Element>,
    /// The content as the peer has accepted it.
    accepted: Option<Content>,
    pub(super) route: Route,
}

impl Signals {
    /// The session.
    pub fn dialog(&self) -> &Dialog {
        &self.dialog
    }

    /// The peer's `<transport/>`, if it has offered this transport and we are answering.
    pub fn offered(&self) -> Option<&Element> {
        self.offered.as_ref()
    }

    /// Sends our `<transport/>`, as an offer or as the answer to one, and gives the peer's once the
    /// session is accepted.
    pub async fn exchange(
        &mut self,
        session: &mut Session,
        own: Element,
    ) -> Result<Element, Error> {
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        let (verb, content) = match (has_begun, self.dialog.role(), &self.offered) {
            (false, Role::Initiator, _) => (Verb::SessionInitiate, self.content.clone()),
            (false, Role::Responder, _) => (Verb::SessionAccept, self.content.clone()),
            (true, _, Some(_)) => (Verb::TransportAccept, self.content.reference()),
            (true, _, None) => (Verb::TransportReplace, self.content.reference()),
        };
        let action = Action::new(verb).with_content(content.with_transport(own.clone()));
        let acknowledgement = self.dialog.send(session, action);
        let theirs = match self.offered.clone() {
            Some(theirs) => theirs,
            None => {
                acknowledgement
                    .await
                    .map_err(|it| self.dialog.ending().unwrap_or_else(|| failed(it)))?;
                // Some clients leave out what they do not change.
                self.answer(session).await?.unwrap_or(own.clone())
            }
        };
        if self.dialog.role() == Role::Initiator && self.accepted.is_none() {
            self.answer(session).await?;
        }
        match theirs.ns() == own.ns() {
            true => Ok(theirs),
            false => Err(Error::Unreachable),
        }
    }

    /// Sends a `<transport/>` in a `transport-info`.
    pub fn inform(&self, session: &mut Session, transport: Element) {
        let content = self.content.reference().with_transport(transport);
        self.dialog.send(
            session,
            Action::new(Verb::TransportInfo).with_content(content),
        );
    }

    /// Waits for the `<transport/>` of the peer's next `transport-info`.
    pub async fn next_info(&mut self) -> Result<Element, Error> {
        loop {
            if let (_, Some(transport)) = self.next(&[Verb::TransportInfo]).await? {
                return Ok(transport);
            }
        }
    }

    pub(super) fn parties(&self, id: impl Into<String>) -> Parties {
        self.dialog.parties().with_id(id)
    }

    /// Waits until the peer takes what we have offered.
    async fn answer(&mut self, session: &mut Session) -> Result<Option<Element>, Error> {
        // A person decides on the session, and only a program on a transport.
        if self.dialog.role() == Role::Initiator && self.accepted.is_none() {
            return Ok(self.next(&[Verb::SessionAccept]).await?.1);
        }
        let answer = self.next(&[Verb::TransportAccept, Verb::TransportReject]);
        match session.timeout(PATIENCE, answer).await?? {
            (Verb::TransportAccept, transport) => Ok(transport),
            _ => Err(Error::Unreachable),
        }
    }

    /// Fails if the peer offers another transport first.
    async fn next(&mut self, verbs: &[Verb]) -> Result<(Verb, Option<Element>), Error> {
        let name = self.content.name();
        let is_wanted = |it: &Action| {
            (verbs.contains(&it.verb()) || it.verb() == Verb::TransportReplace)
                && it.content(name).is_some()
        };
        let action = self.dialog.next_where(is_wanted).await?;
        let content = action.content(name).cloned();
        let transport = content.as_ref().and_then(Content::transport).cloned();
        match action.verb() {
            Verb::TransportReplace => {
                self.replacement = transport;
                return Err(Error::Unreachable);
            }
            Verb::SessionAccept => self.accepted = content,
            _ => {}
        }
        Ok((action.verb(), transport))
    }
}

/// A peer that refuses to hear of one transport may yet take another.
fn failed(error: Error) -> Error {
    match error {
        Error::Session(dispatch::Error::Refused(_)) => Error::Unreachable,
        other => other,
    }
}

/// A stream that has come about.
pub(in crate::ext) struct Negotiation {
    pub(in crate::ext) stream: Stream,
    pub(in crate::ext) route: Route,
    /// The content as the peer has accepted it, if we offered it.
    pub(in crate::ext) accepted: Option<Content>,
}

impl Negotiation {
    /// Initiates `dialog`.
    pub(in crate::ext) async fn offer(
        session: &mut Session,
        dialog: &Dialog,
        content: Content,
    ) -> Result<Self, Error> {
        let mut untried = transports(session)?;
        if let Ok(info) = session.run(Lookup::new(dialog.peer())).await
            && untried.iter().any(|it| info.supports(it.namespace()))
        {
            untried.retain(|it| info.supports(it.namespace()));
        }
        Self::run(session, dialog, content, None, untried).await
    }

    /// Accepts `dialog`. `content` has our description and the peer's transport.
    pub(in crate::ext) async fn accept(
        session: &mut Session,
        dialog: &Dialog,
        content: Content,
    ) -> Result<Self, Error> {
        let offered = content.transport().cloned().ok_or(Error::OutOfOrder)?;
        Self::run(session, dialog, content, Some(offered), Vec::new()).await
    }

    async fn run(
        session: &mut Session,
        dialog: &Dialog,
        content: Content,
        offered: Option<Element>,
        untried: Vec<Arc<dyn Transport>>,
    ) -> Result<Self, Error> {
        let session = &mut session.acting_as(Some(&dialog.parties().own));
        let mut signals = Signals {
            dialog: dialog.clone(),
            content,
            has_begun: false,
            offered: None,
            replacement: offered,
            accepted: None,
            route: Route::Other,
        };
        match connect(session, &mut signals, untried).await {
            Ok(stream) => Ok(Self {
                stream,
                route: signals.route,
                accepted: signals.accepted,
            }),
            Err(error) => {
                dialog.end(Condition::ConnectivityError);
                Err(match error {
                    Error::Session(dispatch::Error::TimedOut) | Error::Unreachable => {
                        dialog.ended().await
                    }
                    other => other,
                })
            }
        }
    }
}

/// The initiator offers each transport in turn, and both sides answer what the other offers.
async fn connect(
    session: &mut Session,
    signals: &mut Signals,
    untried: Vec<Arc<dyn Transport>>,
) -> Result<Stream, Error> {
    let (known, mut untried) = (transports(session)?, untried.into_iter());
    for _ in 0..MAX_ATTEMPTS {
        if signals.replacement.is_none() && signals.dialog.role() == Role::Responder {
            drop(session.timeout(PATIENCE, signals.next(&[])).await?);
        }
        signals.dialog.ending().map_or(Ok(()), Err)?;
        (signals.offered, signals.route) = (signals.replacement.take(), Route::Other);
        let transport = match &signals.offered {
            Some(offered) => known
                .iter()
                .find(|it| it.namespace() == offered.ns())
                .cloned(),
            None => Some(untried.next().ok_or(Error::Unreachable)?),
        };
        let Some(transport) = transport else {
            if !signals.has_begun {
                signals.dialog.end(Condition::UnsupportedTransports);
            }
            let refusal =
                Action::new(Verb::TransportReject).with_content(signals.content.reference());
            signals.dialog.send(session, refusal);
            continue;
        };
        match transport.connect(session, signals).await {
            Err(Error::Unreachable) => {}
            outcome => return outcome,
        }
    }
    Err(Error::Unreachable)
}

fn transports(session: &mut Session) -> Result<Vec<Arc<dyn Transport>>, dispatch::Error> {
    session.with_extension(|it: &mut Sessions, _| it.transports.clone())
}

/// Offers a device a session with one content, and gives its stream once that is accepted and
/// connected. The session lasts as long as its dialog is kept.
#[derive(Clone, Debug)]
pub struct OfferStream(Address, Content);

impl OfferStream {
    /// `content` has a description. Its transport is chosen here.
    pub fn new(peer: impl Into<Address>, content: Content) -> Self {
        Self(peer.into(), content)
    }
}

impl Operation for OfferStream {
    type Output = (Dialog, Stream);
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(Dialog, Stream), Error> {
        let dialog = Dialog::prepare_with(session, self.0)?;
        let stream = Negotiation::offer(session, &dialog, self.1).await?.stream;
        Ok((dialog, stream))
    }
}

/// Accepts a session with one content, and gives its stream once that is connected.
#[derive(Clone, Debug)]
pub struct AcceptStream(Dialog, Content);

impl AcceptStream {
    /// `content` is the one that was offered, perhaps with a description of ours.
    pub fn new(dialog: &Dialog, content: &Content) -> Self {
        Self(dialog.clone(), content.clone())
    }
}

impl Operation for AcceptStream {
    type Output = Stream;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Stream, Error> {
        Ok(Negotiation::accept(session, &self.0, self.1).await?.stream)
    }
}

impl fmt::Debug for Signals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Signals").field(&self.dialog).finish()
    }
}

pub(super) const PATIENCE: Duration = Duration::from_secs(45);
const MAX_ATTEMPTS: usize = 8;
