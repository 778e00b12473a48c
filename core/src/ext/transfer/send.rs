use std::fmt;
use std::future::pending;
use std::io::{ErrorKind, Read};
use std::time::Duration;

use super::source::{ALGORITHM, Source};
use super::transfers::{DECISION, one_file};
use super::wire::{self, Range};
use super::{Cancel, Error, NS, NS_INITIATION_PROFILE, PATIENCE, Transfers, initiation};
use crate::dispatch::{self, Operation, Session, race};
use crate::ext::bytestream::{self, Bytestreams, Method, Route, Stream};
use crate::ext::disco::Lookup;
use crate::ext::files::{Metadata, Upload};
use crate::ext::jingle::{self, Action, Condition, Content, Dialog, Negotiation, Senders, Verb};
use crate::ext::upload::Progress;
use crate::stanza::{self, Address, Iq, Read as _};

/// Offers a device a file, and sends it once that is accepted, which may take minutes.
///
/// The file is read once, a piece at a time, and only as fast as it leaves. To go on after a failure,
/// send it again: the receiver asks for what it lacks, unless it is encrypted. The device learns our IP address, unless
/// [`Bytestreams::with_direct`] forbids that.
pub struct SendFile {
    peer: Address,
    metadata: Metadata,
    source: Source,
    is_encrypted: bool,
    cancel: Cancel,
}

/// How a file went.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Sent {
    route: Route,
    offset: u64,
    is_confirmed: bool,
}

impl SendFile {
    /// Sends the device at the full address `peer` what `reader` holds, which has to be exactly
    /// `size` bytes. It may block.
    pub fn new(
        peer: impl Into<Address>,
        name: impl Into<String>,
        size: u64,
        reader: impl Read + Send + 'static,
    ) -> Self {
        Self::from_upload(peer, Upload::new(name, size, reader))
    }

    /// Sends the file of `upload`, with its metadata, its watcher and its wish for encryption.
    pub fn from_upload(peer: impl Into<Address>, upload: Upload) -> Self {
        let (metadata, size, reader, watcher, is_encrypted) = upload.into_parts();
        let mut source = Source::new(size, reader);
        source.watcher = watcher;
        Self {
            peer: peer.into(),
            metadata,
            source,
            is_encrypted,
            cancel: Cancel::new(),
        }
    }

    /// Says more about the file, such as its media type or its date.
    pub fn with_metadata(mut self, change: impl FnOnce(Metadata) -> Metadata) -> Self {
        self.metadata = change(self.metadata).with_size(self.source.size());
        self
    }

    /// Encrypts the file with OMEMO (XEP-0396), or fails. The servers still see its name, its size
    /// and its hash.
    #[cfg(feature = "omemo")]
    pub fn with_encryption(mut self, encrypts: bool) -> Self {
        self.is_encrypted = encrypts;
        self
    }

    /// Has `watcher` called as pieces leave, and after the last. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.source.watcher = Some(Box::new(watcher));
        self
    }

    /// Lets `cancel` end it.
    pub fn with_cancel(mut self, cancel: &Cancel) -> Self {
        self.cancel = cancel.clone();
        self
    }

    async fn send(mut self, session: &mut Session) -> Result<Sent, Error> {
        let scheme = session.with_extension(|it: &mut Transfers, _| it.scheme)?;
        // A device may keep its features from us, and still take a file.
        let info = match session.run(Lookup::new(&self.peer)).await {
            Err(dispatch::Error::Refused(_)) => None,
            info => Some(info?),
        };
        let supports = |feature| info.as_ref().is_none_or(|it| it.supports(feature));
        if !supports(NS) && supports(NS_INITIATION_PROFILE) && !self.is_encrypted {
            return self.by_initiation(session).await;
        }
        if !supports(NS) {
            return Err(dispatch::Error::Unsupported(NS).into());
        }
        let mut content =
            (Content::new(CONTENT).with_senders(Senders::Initiator)).with_description(
                wire::description(self.metadata, ALGORITHM, !self.is_encrypted),
            );
        if self.is_encrypted {
            let scheme = scheme.ok_or(dispatch::Error::MissingExtension("Omemo"))?;
            if !supports(scheme.feature) {
                return Err(dispatch::Error::Unsupported(scheme.feature).into());
            }
            let sealed = (scheme.seal)(self.peer.to_bare()).run(session).await;
            let (coder, security) = sealed.map_err(Error::Key)?;
            self.source.coder = Some(coder);
            content = content.with_security(security.with_attr("name", CONTENT));
        }
        let (dialog, mut watcher) = (
            Dialog::prepare_with(session, self.peer)?,
            session.duplicate(),
        );
        let sending = by_jingle(session, &dialog, content, self.source);
        let outcome = race(sending, failure(&mut watcher, &dialog)).await;
        conclude(session, &dialog, outcome).await
    }

    async fn by_initiation(self, session: &mut Session) -> Result<Sent, Error> {
        let may_dial = session.with_extension(|it: &mut Bytestreams, _| it.may_use_socks5())?;
        let methods = [Method::Socks5, Method::InBand];
        let mut methods = &methods[usize::from(!may_dial)..];
        let (mut stream, route, range) = loop {
            match self.initiate(session, methods).await {
                // This protocol has no way to change the method, but to offer the file again.
                Err(Error::Interrupted(_)) if methods.len() > 1 => methods = &methods[1..],
                outcome => break outcome?,
            }
        };
        self.source.send(session, &mut stream.writer, range).await?;
        let closed = session.timeout(PATIENCE, stream.writer.close()).await;
        closed
            .map_err(|_| Error::stalled())?
            .map_err(Error::Interrupted)?;
        Ok(Sent {
            route,
            offset: range.offset,
            is_confirmed: false,
        })
    }

    fn initiate(
        &self,
        session: &mut Session,
        methods: &[Method],
    ) -> impl Future<Output = Result<(Stream, Route, Range), Error>> + use<> {
        let (id, mut session) = (session.with(|cx| cx.rng().token()), session.duplicate());
        let offer = initiation::offer(&id, &self.metadata, self.source.size(), methods);
        let reply = session.request_within(DECISION, Iq::new_set(offer).with_recipient(&self.peer));
        let open = bytestream::Open::new(&self.peer).with_id(id);
        async move {
            let reply = reply.await.map_err(|error| match error.condition() {
                Some(stanza::Condition::Forbidden) => Error::Declined,
                _ => error.into(),
            })?;
            let answer = reply.element().required_child("si", super::NS_INITIATION)?;
            let method = initiation::methods(answer).first().copied();
            let method = method.ok_or_else(|| stanza::PayloadError::new("it picks no method"))?;
            let range = initiation::range(answer)?;
            let (stream, route) = open.with_method(method).open(&mut session).await?;
            Ok((stream, route, range))
        }
    }
}

impl Operation for SendFile {
    type Output = Sent;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Sent, Error> {
        let cancel = self.cancel.clone();
        race(cancel.cancelled(), Box::pin(self.send(session))).await
    }
}

async fn by_jingle(
    session: &mut Session,
    dialog: &Dialog,
    content: Content,
    source: Source,
) -> Result<Sent, Error> {
    let Negotiation {
        mut stream,
        route,
        accepted,
    } = Negotiation::offer(session, dialog, content.clone()).await?;
    let range = accepted
        .as_ref()
        .and_then(wire::file_of)
        .map(Range::of)
        .transpose()?;
    let range = range.flatten().unwrap_or_default();
    // A server could pass a part off as the whole, since nothing but the bytes is under the key.
    if source.coder.is_some()
        && (range.offset > 0 || range.length.is_some_and(|it| it < source.size()))
    {
        return Err(stanza::PayloadError::new("it asks for a part of an encrypted file").into());
    }
    let hash = source.send(session, &mut stream.writer, range).await?;
    dialog.send(session, wire::checksum(&content, hash));
    let closing = async {
        // Only the receiver's word counts, and its end of the stream may come first.
        let _ = stream.writer.close().await;
        pending().await
    };
    let word = dialog.next_where(|it| it.payload("received", NS).is_some());
    match session.timeout(PATIENCE, race(word, closing)).await {
        Ok(Err(error)) if error.condition() != Some(Condition::Success) => Err(error.into()),
        Ok(_) => Ok(Sent {
            route,
            offset: range.offset,
            is_confirmed: true,
        }),
        Err(_) => Err(Error::interrupted(
            ErrorKind::TimedOut,
            "the device has not said that it has the file",
        )),
    }
}

/// Turns further files away, and ends only if the session fails. Bytes may outlast its success.
pub(super) async fn failure<T>(session: &mut Session, dialog: &Dialog) -> Result<T, Error> {
    loop {
        match dialog.next_where(|it| it.verb() == Verb::ContentAdd).await {
            Ok(addition) => {
                let refusal = Action::new(Verb::ContentReject).with_reason(one_file());
                let contents = addition.contents().iter().map(Content::reference);
                dialog.send(session, contents.fold(refusal, Action::with_content));
            }
            Err(error) if error.condition() == Some(Condition::Success) => return pending().await,
            Err(error) => return Err(error.into()),
        }
    }
}

/// Ends the session to suit `outcome`.
pub(super) async fn conclude<T>(
    session: &mut Session,
    dialog: &Dialog,
    outcome: Result<T, Error>,
) -> Result<T, Error> {
    // A stream that the peer has closed on purpose is quicker than the stanza that says why.
    if let Err(Error::Interrupted(_)) = &outcome
        && let Ok(ending @ jingle::Error::Ended { .. }) =
            session.timeout(EXPLANATION, dialog.ended()).await
        && let error @ (Error::CancelledByPeer | Error::Ended(_)) = Error::from(ending.clone())
        && ending.condition() != Some(Condition::Success)
    {
        return Err(error);
    }
    dialog.end(
        outcome
            .as_ref()
            .map_or_else(Error::reason, |_| Condition::Success.into()),
    );
    outcome
}

impl Sent {
    /// The way that its bytes took.
    pub fn route(&self) -> Route {
        self.route
    }

    /// How many bytes the receiver had already.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether the receiver has said that it has the file. Only stream initiation succeeds without
    /// that, since it has no word for it.
    pub fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }
}

impl fmt::Debug for SendFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SendFile({} bytes to {})", self.source.size(), self.peer)
    }
}

const CONTENT: &str = "file";
const EXPLANATION: Duration = Duration::from_secs(2);
