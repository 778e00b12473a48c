//! Dialback (XEP-0220) on a stream that another server opened: its claims, and its questions about
//! our keys.

use super::peer::{admit_peer, has_dialback};
use super::{peer, report_failure};
use crate::net::LinkId;
use crate::server::Proof;
use crate::server::federation::Pair;
use crate::server::federation::dialback::{Verdict, unasked};
use crate::server::router::{Context, Parts as _};
use crate::stanza::Condition;
use crate::stream::{self, StreamError};
use crate::xml::Element;
use crate::{Secret, sasl};

pub(super) fn handle(cx: &mut Context, id: LinkId, request: &Element) -> Result<(), StreamError> {
    // We ask only on streams of our own.
    if request.attr("type").is_some() {
        return Err(unasked());
    }
    let pair = Pair::of(request).ok_or(stream::Condition::ImproperAddressing)?;
    let key = Secret::from(request.text().trim());
    match (request.name(), request.attr("id")) {
        ("result", _) => {
            if let Err(condition) = check_claim(cx, id, &pair, key) {
                let refusal = Verdict::Error(condition.into());
                cx.links().send(id, &refusal.mark(pair.dialback("result")));
            }
        }
        ("verify", Some(stream_id)) => {
            let verdict = match may_dial_back(cx, id, &pair) {
                Err(condition) => Verdict::Error(condition.into()),
                Ok(()) if key == cx.router().peers.keys.key(&pair, stream_id) => Verdict::Valid,
                Ok(()) => Verdict::Invalid,
            };
            let answer = pair.dialback("verify").with_attr("id", stream_id);
            cx.links().send(id, &verdict.mark(answer));
        }
        _ => return Err(stream::Condition::BadFormat.into()),
    }
    Ok(())
}

/// The real server of `pair.remote` has spoken about the key that came in on `id`.
fn judge_claim(cx: &mut Context, id: LinkId, pair: &Pair, verdict: Verdict) {
    let Some(peer) = peer(cx, id) else {
        return;
    };
    peer.claims.retain(|claim| claim != pair);
    let is_stranger = peer.proved.is_empty();
    let answer = pair.dialback("result");
    match verdict {
        Verdict::Valid => {
            cx.links().send(id, &verdict.mark(answer));
            admit_peer(cx, id, pair.clone(), Proof::Dialback);
        }
        Verdict::Invalid if is_stranger => {
            report_failure(cx, id, sasl::Condition::NotAuthorized);
            cx.links().send(id, &verdict.mark(answer));
            cx.links().close(id, None);
        }
        // The domains that it did prove keep their stream.
        Verdict::Invalid => {
            report_failure(cx, id, sasl::Condition::NotAuthorized);
            cx.links().send(
                id,
                &Verdict::Error(Condition::Forbidden.into()).mark(answer),
            );
        }
        Verdict::Error(_) => cx.links().send(id, &verdict.mark(answer)),
    }
}

/// Has the key checked. The same claim twice gets one answer, for the first key.
fn check_claim(cx: &mut Context, id: LinkId, pair: &Pair, key: Secret) -> Result<(), Condition> {
    may_dial_back(cx, id, pair)?;
    let Some(peer) = peer(cx, id).filter(|peer| !peer.claims.contains(pair)) else {
        return Ok(());
    };
    if key.expose().len() > MAX_KEY_BYTES {
        return Err(Condition::NotAcceptable);
    }
    if peer.claims.len() >= MAX_CLAIMS || peer.proved.len() + peer.claims.len() >= MAX_DOMAINS {
        return Err(Condition::ResourceConstraint);
    }
    peer.claims.push(pair.clone());
    let question = (peer.stream_id.clone(), key);
    let network = cx.links().get(id).ok_or(Condition::Gone)?.network();
    let (pair, (peers, rt)) = (pair.clone(), cx.peers());
    let verdict = peers.check_key(rt, &pair, question, network);
    // The stream goes on meanwhile: the answer may depend on a question that comes on it.
    cx.later(async move |cx| {
        let verdict = cx.until(verdict).await;
        judge_claim(cx, id, &pair, verdict);
    });
    Ok(())
}

fn may_dial_back(cx: &mut Context, id: LinkId, pair: &Pair) -> Result<(), Condition> {
    match peer(cx, id).is_some_and(|peer| peer.is_private()) {
        false => Err(Condition::PolicyViolation),
        _ if !has_dialback(cx) => Err(Condition::NotAuthorized),
        _ if !cx.router().rt().is_ours(pair.local.as_str()) => Err(Condition::ItemNotFound),
        _ if !cx.router().rt().federates_with(&pair.remote) => Err(Condition::NotAllowed),
        true => Ok(()),
    }
}

/// Being checked at once, for one stream.
const MAX_CLAIMS: usize = 8;
/// On one stream.
const MAX_DOMAINS: usize = 256;
const MAX_KEY_BYTES: usize = 1024;
