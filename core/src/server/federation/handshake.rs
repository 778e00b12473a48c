//! A stream that we opened to another server: TLS, and proving our domain.

use super::dialback::{Verdict, unasked};
use super::{Call, Pair, PeerError, PeerLink, Proof, Route};
use crate::net::{Carrier, Dialed, LinkId, Output, Security, TlsConnect, TlsRole, Upgrade};
use crate::stream::{
    Channel, Condition, ConnectionError, Features, Frame, Header, StreamError, ns, sasl_data,
};
use crate::xml::Element;

pub(super) struct Handshake {
    pub(super) channel: Channel,
    /// The size of the largest stanza that the peer takes.
    pub(super) max_bytes: usize,
    pair: Pair,
    /// Asking about keys needs no proof of who we are.
    is_for_keys: bool,
    stage: Stage,
    /// How to start TLS, while the link has none.
    tls: Option<TlsConnect>,
    stream_id: String,
    proof: Option<Proof>,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum Stage {
    Greeting,
    AskingForTls,
    Upgrading,
    Authenticating,
    Open,
    /// Our dialback key is being checked.
    Claiming,
}

/// What a frame brought.
pub(super) enum Step {
    Nothing,
    Authenticated(PeerLink),
    /// The answer to a `<db:verify/>` about the stream with this id.
    Verified(String, Verdict),
}

impl Handshake {
    pub(super) fn start(route: Route, dialed: &Dialed, tls: TlsConnect, cx: &mut Call) -> Self {
        let channel = Channel::new(
            dialed.link(),
            false,
            ns::SERVER,
            cx.config.limits_before_login,
        );
        let mut handshake = Self {
            channel: channel.with_observer(cx.config.observer.clone()),
            max_bytes: usize::MAX,
            pair: route.pair,
            is_for_keys: route.is_for_keys,
            stage: Stage::Greeting,
            tls: (!dialed.security().is_encrypted()).then_some(tls),
            stream_id: String::new(),
            proof: None,
        };
        handshake.greet(cx);
        handshake
    }

    pub(super) fn link(&self) -> LinkId {
        self.channel.link()
    }

    /// Whether this address has proved to be the server: what fails from now on would fail at any.
    pub(super) fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Open | Stage::Claiming)
    }

    /// Whether stanzas may be sent.
    pub(super) fn is_authenticated(&self) -> bool {
        self.is_open() && self.proof.is_some()
    }

    /// What follows `<proceed/>` in the clear could be anybody's.
    pub(super) fn is_upgrading(&self) -> bool {
        self.stage == Stage::Upgrading
    }

    pub(super) fn upgraded(&mut self, security: &Security, cx: &mut Call) {
        if self.is_upgrading() && security.is_encrypted() {
            self.tls = None;
            self.greet(cx);
        }
    }

    pub(super) fn handle(&mut self, frame: Frame, cx: &mut Call) -> Result<Step, PeerError> {
        match frame {
            Frame::Header(header) if header.major_version() == 0 => {
                Err(ConnectionError::Incompatible("XMPP 1.0").into())
            }
            Frame::Header(header) => {
                self.stream_id = header.id.unwrap_or_default();
                Ok(Step::Nothing)
            }
            Frame::Element(element) => self.element(element, cx),
            Frame::Stanza(_) => Err(violation(
                StreamError::new(Condition::NotAuthorized)
                    .with_text("this stream carries stanzas the other way"),
            )),
            Frame::Error(error) => Err(ConnectionError::Stream(error).into()),
            Frame::End(_) => Err(ConnectionError::Closed.into()),
        }
    }

    /// Ends the stream in the way that suits why.
    pub(super) fn close(&mut self, error: Option<&PeerError>, cx: &mut Call) {
        use ConnectionError::{Link, Silent, Violation};
        match error {
            _ if self.is_upgrading() => cx.outbox.push(Output::Abort(self.link())),
            Some(PeerError::Connection(Link(_) | Silent)) => {
                cx.outbox.push(Output::Abort(self.link()));
            }
            Some(PeerError::Connection(Violation(error))) => self.channel.fail(error, cx.outbox),
            _ => self.channel.close(cx.outbox),
        }
    }

    fn greet(&mut self, cx: &mut Call) {
        let header = Header {
            from: Some(self.pair.local.to_string()),
            to: Some(self.pair.remote.to_string()),
            lang: Some("en".to_owned()),
            ..Header::current()
        };
        self.channel.restart();
        self.channel.open(&header, cx.outbox);
        self.stage = Stage::Greeting;
    }

    fn element(&mut self, element: Element, cx: &mut Call) -> Result<Step, PeerError> {
        match (self.stage, element.ns(), element.name()) {
            (Stage::Greeting, ns::STREAMS, "features") => {
                return self.choose(&Features::new(element), cx);
            }
            (Stage::AskingForTls, ns::TLS, "proceed") => {
                let upgrade = Upgrade::new(self.tls.clone().map(TlsRole::Connect), Carrier::Stream);
                cx.outbox.push(Output::Upgrade(self.link(), upgrade));
                self.stage = Stage::Upgrading;
            }
            (Stage::AskingForTls, ns::TLS, "failure") => {
                return Err(ConnectionError::TlsRefused.into());
            }
            (Stage::Authenticating, ns::SASL, "success") => {
                self.proof = Some(Proof::Certificate);
                self.greet(cx);
            }
            (Stage::Authenticating, ns::SASL, "failure") => self.fall_back(cx)?,
            (_, ns::DIALBACK, _) => return self.dialback_answer(&element),
            _ => return Err(violation(Condition::UnsupportedStanzaType.into())),
        }
        Ok(Step::Nothing)
    }

    fn choose(&mut self, features: &Features, cx: &mut Call) -> Result<Step, PeerError> {
        if let Some(proof) = self.proof {
            // Only now: what a server advertises earlier is its limit for strangers.
            self.max_bytes = features.max_bytes().unwrap_or(usize::MAX);
            return Ok(self.authenticated(proof));
        }
        let offers_external = (features.child("mechanisms", ns::SASL).into_iter())
            .flat_map(|list| list.children_named("mechanism", ns::SASL))
            .any(|name| name.text().trim() == "EXTERNAL");
        match self.tls {
            Some(_) if features.offers("starttls", ns::TLS) => {
                (self.channel).send(&Element::new("starttls", ns::TLS), cx.outbox);
                self.stage = Stage::AskingForTls;
            }
            Some(_) if !cx.federation.allows_plaintext => {
                return Err(ConnectionError::TlsNotOffered.into());
            }
            _ if self.is_for_keys => self.stage = Stage::Open,
            None if offers_external => {
                let authzid = sasl_data::encode(Some(self.pair.local.as_str().as_bytes()));
                let auth = Element::new("auth", ns::SASL).with_attr("mechanism", "EXTERNAL");
                self.channel.send(&auth.with_text(authzid), cx.outbox);
                self.stage = Stage::Authenticating;
            }
            _ => self.fall_back(cx)?,
        }
        Ok(Step::Nothing)
    }

    /// Dialback is tried even if it is not among the features: it is older than they are.
    fn fall_back(&mut self, cx: &mut Call) -> Result<(), PeerError> {
        if !cx.federation.has_dialback {
            return Err(PeerError::CertificateRefused);
        }
        if self.stream_id.is_empty() {
            return Err(ConnectionError::Incompatible("a stream id for dialback").into());
        }
        let key = cx.keys.key(&self.pair, &self.stream_id);
        let request = self.pair.dialback("result").with_text(key.expose());
        self.channel.send(&request, cx.outbox);
        self.stage = Stage::Claiming;
        Ok(())
    }

    fn dialback_answer(&mut self, element: &Element) -> Result<Step, PeerError> {
        let is_ours = Pair::of(element).as_ref() == Some(&self.pair);
        let verdict = Verdict::read(element).filter(|_| is_ours);
        match (element.name(), element.attr("id"), verdict) {
            ("verify", Some(id), Some(verdict)) => Ok(Step::Verified(id.to_owned(), verdict)),
            ("result", _, Some(verdict)) if self.stage == Stage::Claiming => match verdict {
                Verdict::Valid => Ok(self.authenticated(Proof::Dialback)),
                Verdict::Invalid => Err(PeerError::KeyRefused),
                Verdict::Error(error) => Err(PeerError::Dialback(error)),
            },
            _ => Err(violation(unasked())),
        }
    }

    fn authenticated(&mut self, proof: Proof) -> Step {
        (self.stage, self.proof) = (Stage::Open, Some(proof));
        Step::Authenticated(PeerLink {
            local: self.pair.local.clone(),
            remote: self.pair.remote.clone(),
            proof,
            is_incoming: false,
            is_encrypted: self.tls.is_none(),
        })
    }
}

pub(super) fn violation(error: StreamError) -> PeerError {
    ConnectionError::Violation(error).into()
}
