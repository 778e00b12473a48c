//! The extension, which turns both kinds of offer into one.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::encryption::{self, Coder, Scheme};
use super::offer::{Parts, Way};
use super::wire::{self, Range};
use super::{Event, NS, NS_INITIATION, NS_INITIATION_PROFILE, Offer, initiation};
use crate::dispatch::path::Protection;
use crate::dispatch::{Answer, Context, Extension, ExtensionEvent, Needs, Session, promise};
use crate::ext::bytestream::{Bytestreams, Method, Parties};
use crate::ext::hashes;
use crate::ext::jingle::{
    self, Action, Application, Condition, Content, Dialog, Reason, Senders, Sessions, Verb,
};
use crate::stanza::{self, Iq, IqKind, Read, StanzaError};
use crate::xml::Element;

/// Sends files directly, and reports those that are offered. It installs [`Sessions`] and
/// [`Bytestreams`], whose settings apply.
#[derive(Debug, Default)]
pub struct Transfers {
    pub(super) scheme: Option<Scheme>,
    /// One clone for each stream initiation that awaits its answer.
    undecided: Arc<()>,
}

impl Transfers {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    #[cfg(feature = "omemo")]
    pub(crate) fn use_scheme(cx: &mut Context, scheme: Scheme) {
        if cx
            .with_extension(|it: &mut Self, _| it.scheme = Some(scheme))
            .is_ok()
        {
            cx.advertise(encryption::NS);
            cx.advertise(scheme.feature);
        }
    }
}

impl Extension for Transfers {
    fn features(&self) -> &[&'static str] {
        &[NS_INITIATION, NS_INITIATION_PROFILE]
    }

    fn needs(&self, needs: &mut Needs<'_>) {
        needs.add(Bytestreams::new());
        needs.add(Sessions::new());
    }

    fn handle_start(&mut self, cx: &mut Context) {
        // Without the extension, only stream initiation is left.
        let _ = Sessions::register(cx, Application::new(NS));
        hashes::FEATURES.iter().for_each(|it| cx.advertise(*it));
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        let Some(jingle::Event::Initiated { dialog, offer }) = event.get() else {
            return Some(event);
        };
        if offer.application() != Some(NS) {
            return Some(event);
        }
        let (dialog, offer, scheme) = (dialog.clone(), offer.clone(), self.scheme);
        cx.act_as(event.own_address(), |cx| {
            cx.spawn(move |session| announce(session, dialog, offer, scheme))
        });
        None
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let Some(si) = request.asks(IqKind::Set, "si", NS_INITIATION) else {
            return Ok(Answer::Unhandled);
        };
        let (metadata, claims, range) = initiation::read_offer(si)?;
        let may_dial = cx.extension().is_some_and(Bytestreams::may_use_socks5);
        let (offered, ours) = (
            initiation::methods(si),
            [may_dial.then_some(Method::Socks5), Some(Method::InBand)],
        );
        let method = ours.into_iter().flatten().find(|it| offered.contains(it));
        let parties = Parties::of(
            cx,
            request.sender(),
            request.recipient(),
            si.required("id")?,
        );
        let ((acceptance, decision), count) = (promise(), self.undecided.clone());
        let way = Way::Initiation {
            parties: parties.clone(),
            request: request.clone().into(),
            method: method.ok_or_else(|| initiation::refusal("no-valid-streams"))?,
            acceptance,
        };
        let request = request.clone();
        let await_decision = |mut session: Session| async move {
            session.with(|cx| cx.defer_for(&request, DECISION * 2));
            if !matches!(session.timeout(DECISION, decision).await, Ok(Ok(()))) {
                session.send(request.error_reply(stanza::Condition::Forbidden));
            }
            drop(count);
        };
        if Arc::strong_count(&self.undecided) > MAX_UNDECIDED || !cx.spawn(await_decision) {
            return Err(stanza::Condition::ResourceConstraint.into());
        }
        let offer = Offer(Arc::new(Parts {
            sender: parties.peer,
            metadata,
            claims,
            range,
            protection: Protection::Plain,
            way: Mutex::new(Some(way)),
        }));
        cx.act_as(Some(&parties.own), |cx| cx.emit(Event::Offered(offer)));
        Ok(Answer::Later)
    }
}

async fn announce(mut session: Session, dialog: Dialog, offer: Action, scheme: Option<Scheme>) {
    let [content, others @ ..] = offer.contents() else {
        return;
    };
    match read(&mut session, &dialog, content, scheme).await {
        Ok(offer) => session.with(|cx| cx.emit(Event::Offered(offer))),
        Err(reason) => return dialog.end(reason),
    }
    if !others.is_empty() {
        let removal = Action::new(Verb::ContentRemove).with_reason(one_file());
        dialog.send(
            &mut session,
            others
                .iter()
                .map(Content::reference)
                .fold(removal, Action::with_content),
        );
    }
}

async fn read(
    session: &mut Session,
    dialog: &Dialog,
    content: &Content,
    scheme: Option<Scheme>,
) -> Result<Offer, Reason> {
    let faulty =
        |why: &dyn ToString| Reason::new(Condition::FailedApplication).with_text(why.to_string());
    if content.senders() == Senders::Responder {
        return Err(Reason::new(Condition::FailedApplication)
            .with_detail(wire::fault("file-not-available")));
    }
    let file = wire::file_of(content).ok_or_else(|| faulty(&"there is no file"))?;
    let (metadata, claims) = wire::read_file(file).map_err(|it| faulty(&it))?;
    let range = Range::of(file).map_err(|it| faulty(&it))?;
    let (coder, protection) = match content.security() {
        Some(security) => open(session, dialog, security, scheme)
            .await
            .ok_or(Condition::SecurityError)?,
        None => (None, Protection::Plain),
    };
    let way = Way::Jingle {
        dialog: dialog.clone(),
        content: content.clone().into(),
        coder,
    };
    Ok(Offer(Arc::new(Parts {
        sender: dialog.peer().clone(),
        metadata,
        claims,
        range,
        protection,
        way: Mutex::new(Some(way)),
    })))
}

async fn open(
    session: &mut Session,
    dialog: &Dialog,
    security: &Element,
    scheme: Option<Scheme>,
) -> Option<(Option<Box<dyn Coder>>, Protection)> {
    let scheme = scheme.filter(|_| security.ns() == encryption::NS)?;
    let opened = (scheme.open)(dialog.peer().to_bare(), security.clone())
        .run(session)
        .await;
    let (coder, is_trusted) = opened
        .inspect_err(|error| tracing::warn!(%error, "cannot decrypt a file's key"))
        .ok()?;
    Some((
        Some(coder),
        if is_trusted {
            Protection::Trusted
        } else {
            Protection::Untrusted
        },
    ))
}

pub(super) fn one_file() -> Reason {
    Reason::new(Condition::Decline).with_text("send each file in a session of its own")
}

/// How long a person may take.
pub(super) const DECISION: Duration = Duration::from_secs(300);
const MAX_UNDECIDED: usize = 64;
