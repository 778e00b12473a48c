//! Dialback (XEP-0220) on a stream that another server opened: its claims, and its questions about
//! our keys.

use crate::net::LinkId;
use crate::server::Proof;
use crate::server::federation::dialback::{Verdict, unasked};
use crate::server::federation::{Pair, Question};
use crate::server::hub::Hub;
use crate::stanza::Condition;
use crate::stream::{self, StreamError};
use crate::xml::Element;
use crate::{Secret, sasl};

impl Hub {
    pub(super) fn dialback(&mut self, id: LinkId, request: &Element) -> Result<(), StreamError> {
        // We ask only on streams of our own.
        if request.attr("type").is_some() {
            return Err(unasked());
        }
        let pair = Pair::of(request).ok_or(stream::Condition::ImproperAddressing)?;
        let key = Secret::from(request.text().trim());
        match (request.name(), request.attr("id")) {
            ("result", _) => {
                if let Err(condition) = self.check_claim(id, &pair, key) {
                    let refusal = Verdict::Error(condition.into());
                    self.send(id, &refusal.mark(pair.dialback("result")));
                }
            }
            ("verify", Some(stream_id)) => {
                let verdict = match self.may_dial_back(id, &pair) {
                    Err(condition) => Verdict::Error(condition.into()),
                    Ok(()) if key == self.peers.keys.key(&pair, stream_id) => Verdict::Valid,
                    Ok(()) => Verdict::Invalid,
                };
                let answer = pair.dialback("verify").with_attr("id", stream_id);
                self.send(id, &verdict.mark(answer));
            }
            _ => return Err(stream::Condition::BadFormat.into()),
        }
        Ok(())
    }

    /// The real server of `pair.remote` has spoken about the key that came in on `id`.
    pub(in crate::server) fn judge_claim(&mut self, id: LinkId, pair: &Pair, verdict: Verdict) {
        let Some(peer) = self.peer(id) else {
            return;
        };
        peer.claims.retain(|claim| claim != pair);
        let is_stranger = peer.proved.is_empty();
        let answer = pair.dialback("result");
        match verdict {
            Verdict::Valid => {
                self.send(id, &verdict.mark(answer));
                self.admit_peer(id, pair.clone(), Proof::Dialback);
            }
            Verdict::Invalid if is_stranger => {
                self.report_failure(id, sasl::Condition::NotAuthorized);
                self.send(id, &verdict.mark(answer));
                self.close_link(id, None);
            }
            // The domains that it did prove keep their stream.
            Verdict::Invalid => {
                self.report_failure(id, sasl::Condition::NotAuthorized);
                self.send(
                    id,
                    &Verdict::Error(Condition::Forbidden.into()).mark(answer),
                );
            }
            Verdict::Error(_) => self.send(id, &verdict.mark(answer)),
        }
    }

    /// Has the key checked. The same claim twice gets one answer, for the first key.
    fn check_claim(&mut self, id: LinkId, pair: &Pair, key: Secret) -> Result<(), Condition> {
        self.may_dial_back(id, pair)?;
        let now = self.now;
        let Some(peer) = self.peer(id).filter(|peer| !peer.claims.contains(pair)) else {
            return Ok(());
        };
        if key.expose().len() > MAX_KEY_BYTES {
            return Err(Condition::NotAcceptable);
        }
        if peer.claims.len() >= MAX_CLAIMS || peer.proved.len() + peer.claims.len() >= MAX_DOMAINS {
            return Err(Condition::ResourceConstraint);
        }
        peer.claims.push(pair.clone());
        let question = Question::new(id, &peer.stream_id, key, now);
        let network = self.links.get(&id).map(|link| link.network());
        if !network.is_some_and(|it| self.ask_authority(pair, question, it)) {
            let full = Verdict::Error(Condition::ResourceConstraint.into());
            self.judge_claim(id, pair, full);
        }
        Ok(())
    }

    fn may_dial_back(&mut self, id: LinkId, pair: &Pair) -> Result<(), Condition> {
        match self.peer(id).is_some_and(|peer| peer.is_private()) {
            false => Err(Condition::PolicyViolation),
            _ if !self.has_dialback() => Err(Condition::NotAuthorized),
            _ if !self.is_ours(pair.local.as_str()) => Err(Condition::ItemNotFound),
            _ if !self.federates_with(&pair.remote) => Err(Condition::NotAllowed),
            true => Ok(()),
        }
    }
}

/// Being checked at once, for one stream.
const MAX_CLAIMS: usize = 8;
/// On one stream.
const MAX_DOMAINS: usize = 256;
const MAX_KEY_BYTES: usize = 1024;
