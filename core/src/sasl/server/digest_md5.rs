use std::mem;

use super::syntax::{attempt, canonical_name};
use super::{Answer, Context, DigestSecret, Exchange, Mechanism, Query, Step, Success};
use crate::Rng;
use crate::sasl::Condition::{self, MalformedRequest, NotAuthorized, TemporaryAuthFailure};
use crate::sasl::digest_md5::{DigestInputs, Directives, quote};
use crate::sasl::hash::same;
use crate::sasl::{DigestMd5, Offer};

impl Mechanism for DigestMd5 {
    fn name(&self) -> &str {
        "DIGEST-MD5"
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(&self, context: &Context<'_>, _: &Offer, rng: &mut Rng) -> Box<dyn Exchange> {
        Box::new(DigestExchange::new("xmpp", context.domain(), rng.token()))
    }
}

pub(in crate::sasl) struct DigestExchange {
    service: &'static str,
    domain: String,
    nonce: String,
    state: State,
}

enum State {
    Start,
    Challenged,
    Asked(Claim),
    Proved(Success),
    Over,
}

struct Claim {
    username: String,
    authzid: Option<String>,
    cnonce: String,
    uri: String,
    response: String,
}

impl Exchange for DigestExchange {
    fn open(&mut self) -> Step {
        self.state = State::Challenged;
        let (realm, nonce) = (quote(&self.domain), quote(&self.nonce));
        let challenge =
            format!("realm={realm},nonce={nonce},qop=\"auth\",algorithm=md5-sess,charset=utf-8");
        Step::Challenge(challenge.into_bytes())
    }

    fn respond(&mut self, data: &[u8]) -> Step {
        match mem::replace(&mut self.state, State::Over) {
            // An initial response tries to reuse a nonce; RFC 2831 lets us start afresh.
            State::Start => self.open(),
            State::Challenged => attempt(|| self.read_claim(data)),
            State::Proved(success) if data.is_empty() => Step::Success(success),
            _ => MalformedRequest.into(),
        }
    }

    fn resume(&mut self, answer: Answer) -> Step {
        let State::Asked(claim) = mem::replace(&mut self.state, State::Over) else {
            return TemporaryAuthFailure.into();
        };
        let (known, secret) = match answer {
            Answer::DigestSecret(secret) => (true, secret),
            Answer::Unknown => (false, DigestSecret::from_bytes([0; 16])),
            other => return other.into_failure(),
        };
        let session = DigestInputs {
            secret: secret.as_bytes(),
            nonce: &self.nonce,
            cnonce: &claim.cnonce,
            authzid: claim.authzid.as_deref(),
            uri: &claim.uri,
        };
        if !(same(session.response().as_bytes(), claim.response.as_bytes()) & known) {
            return NotAuthorized.into();
        }
        // In a challenge, since this mechanism's clients predate data in `<success/>`.
        let challenge = format!("rspauth={}", session.rspauth());
        let authzid = claim.authzid.filter(|authzid| !authzid.is_empty());
        self.state = State::Proved(Success::new(claim.username).with_authzid(authzid));
        Step::Challenge(challenge.into_bytes())
    }
}

impl DigestExchange {
    pub(in crate::sasl) fn new(service: &'static str, domain: &str, nonce: String) -> Self {
        Self {
            service,
            domain: domain.to_owned(),
            nonce,
            state: State::Start,
        }
    }

    /// The realm, nonce count and qop need no check: the proof is computed with ours.
    fn read_claim(&mut self, data: &[u8]) -> Result<Step, Condition> {
        let directives = Directives::parse(data).ok_or(MalformedRequest)?;
        let required = |name| directives.one(name).ok_or(MalformedRequest);
        let uri = required("digest-uri")?;
        if required("nonce")? != self.nonce || !self.is_our_uri(uri) {
            return Err(NotAuthorized);
        }
        let username = canonical_name(required("username")?)?;
        self.state = State::Asked(Claim {
            username: username.clone(),
            authzid: directives.one("authzid").map(str::to_owned),
            cnonce: required("cnonce")?.to_owned(),
            uri: uri.to_owned(),
            response: required("response")?.to_owned(),
        });
        Ok(Step::Ask(Query::DigestSecret { username }))
    }

    /// `xmpp/domain`, or `xmpp/host/domain`.
    fn is_our_uri(&self, uri: &str) -> bool {
        uri.split('/').next() == Some(self.service)
            && uri
                .rsplit('/')
                .next()
                .is_some_and(|name| name.eq_ignore_ascii_case(&self.domain))
    }
}
