//! From a fresh link to a session: header, header, handshake, handshake.

use super::config::Settings;
use crate::Instant;
use crate::initiator::{Negotiator, Progress, Wire};
use crate::net::{Destination, Dialed};
use crate::sasl::legacy_digest;
use crate::stanza::{Address, Stanza};
use crate::stream::{Condition, ConnectionError, Features, Header, ns};
use crate::xml::Element;

/// A component's negotiator.
#[derive(Debug)]
pub(super) struct Handshake {
    settings: Settings,
    step: Step,
    was_online: bool,
}

/// What we wait for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Step {
    Header,
    Verdict,
    Done,
}

impl Handshake {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            settings,
            step: Step::Header,
            was_online: false,
        }
    }
}

impl Negotiator for Handshake {
    const CONTENT_NS: &str = ns::COMPONENT;

    fn destination(&self) -> Destination {
        self.settings.destination.clone()
    }

    fn begin(
        &mut self,
        wire: &mut Wire<'_>,
        dialed: &Dialed,
        _: Instant,
    ) -> Result<(), ConnectionError> {
        self.step = Step::Header;
        if wire.channel.is_framed() {
            return Err(ConnectionError::Incompatible(
                "components over WebSocket or BOSH",
            ));
        }
        let is_local = dialed.peer().is_some_and(|peer| peer.ip().is_loopback());
        if !(dialed.security().is_encrypted() || is_local || self.settings.allows_plaintext) {
            return Err(ConnectionError::TlsNotOffered);
        }
        wire.open(&Header {
            to: Some(self.settings.name.to_string()),
            ..Header::default()
        });
        Ok(())
    }

    /// No features follow, whatever version the header has.
    fn handle_header(
        &mut self,
        wire: &mut Wire<'_>,
        header: Header,
    ) -> Result<(), ConnectionError> {
        // Without an id, the digest could be replayed. A stream error usually comes next.
        let Some(id) = header.id.filter(|id| !id.is_empty()) else {
            return Ok(());
        };
        self.step = Step::Verdict;
        let digest = legacy_digest(&id, &self.settings.secret);
        wire.send(&Element::new("handshake", ns::COMPONENT).with_text(digest.expose()))
    }

    fn handle_element(
        &mut self,
        wire: &mut Wire<'_>,
        element: Element,
    ) -> Result<(), ConnectionError> {
        if self.step == Step::Verdict && element.is("handshake", ns::COMPONENT) {
            (self.step, self.was_online) = (Step::Done, true);
            wire.progress.push(Progress::Authenticated);
            wire.progress.push(Progress::Online {
                address: self.settings.name.clone().into(),
                features: Features::default(),
                inlined: Vec::new(),
                resumption: None,
            });
        } else if Stanza::is_stanza(&element, ns::CLIENT) {
            return Err(ConnectionError::violation(
                "a stanza came before the handshake",
            ));
        }
        Ok(())
    }

    /// Not a ping: ejabberd drops a component's iq to itself where any component is privileged.
    fn probe(&self, own: &Address) -> Element {
        let probe = match self.settings.shares_domain {
            true => Element::new("iq", ns::CLIENT).with_attr("type", "probe"),
            false => Element::new("message", ns::CLIENT).with_attr("type", "headline"),
        };
        probe.with_attr("from", own).with_attr("to", own)
    }

    fn may_send(&self, sender: Option<&Address>, recipient: Option<&Address>) -> bool {
        let is_ours = |sender: &Address| sender.domain() == self.settings.name.as_str();
        recipient.is_some() && (self.settings.allows_any_sender || sender.is_none_or(is_ours))
    }

    fn is_transient(&self, error: &ConnectionError) -> bool {
        match error {
            ConnectionError::Stream(error) if self.step != Step::Done => match error.condition() {
                // The server may not have noticed yet that our last link is dead.
                Condition::Conflict => self.was_online,
                // This is how servers from before version 1.0 refuse.
                Condition::UndefinedCondition => false,
                _ => error.is_transient(),
            },
            _ => error.is_transient(),
        }
    }
}
