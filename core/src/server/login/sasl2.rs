//! What a SASL2 login does on top of authenticating: resume, or bind (XEP-0386).

use super::client::{self, Identity, Stage};
use super::sasl::Attempt;
use super::{bind, fast, login};
use crate::ext::{carbons, csi};
use crate::net::LinkId;
use crate::sasl::Condition;
use crate::sasl::server::{Failure, Success};
use crate::server::router::{Context, Parts as _, delivery, lifecycle};
use crate::stream::{ns, sasl_data};
use crate::xml::Element;
use crate::{Address, BareAddress};

pub(super) fn inline_features() -> Element {
    let feature = |var| Element::new("feature", ns::BIND2).with_attr("var", var);
    let inline = Element::new("inline", ns::BIND2)
        .with_children([ns::SM, carbons::NS, csi::NS].map(feature));
    Element::new("inline", ns::SASL2)
        .with_child(Element::new("sm", ns::SM))
        .with_child(Element::new("bind", ns::BIND2).with_child(inline))
}

pub(super) async fn complete(
    cx: &mut Context,
    id: LinkId,
    attempt: Attempt,
    identity: Identity,
    success: Success,
) -> Result<(), Failure> {
    let (request, mut answer) = (&attempt.request, Element::new("success", ns::SASL2));
    if let Some(data) = success.data() {
        answer.push_text_child("additional-data", ns::SASL2, sasl_data::encode(Some(data)));
    }
    if let Some(wish) = fast::token_wish(cx, id, &attempt, &identity, &success) {
        answer =
            answer.with_optional_child(fast::update_tokens(cx, wish).await.map_err(Failure::new)?);
    }
    if let Some(resume) = request.child("resume", ns::SM).map(Element::from) {
        let wrap = |address: &_, resumed| naming(answer.clone(), address).with_child(resumed);
        match bind::resume(cx, id, &identity.account, &resume, wrap).await {
            Ok(()) => return Ok(()),
            Err(failed) => answer.push_child(failed),
        }
    }
    let Some(login) = login(cx, id) else {
        return Ok(());
    };
    let Some(bind) = request.child("bind", ns::BIND2).map(Element::from) else {
        let answer = naming(answer, &identity.account);
        login.stage = Stage::Authenticated(identity);
        cx.links().send(id, &answer);
        client::send_features(cx, id);
        return Ok(());
    };
    let resource = resource_for(cx, &identity.account, request, &bind);
    let (session, address) = bind::start_session(cx, id, &identity, &resource)
        .await
        .map_err(|error| {
            Failure::new(Condition::TemporaryAuthFailure)
                .with_text(format!("cannot bind a resource: {error}"))
        })?;
    let enable = bind.child("enable", ns::SM);
    let enabled = enable.map(|enable| cx.sessions().enable_management(session, enable));
    let bound = Element::new("bound", ns::BIND2).with_optional_child(enabled);
    cx.links()
        .send(id, &naming(answer, &address).with_child(bound));

    let mut features = client::session_features(cx, cx.domain(address.domain()).map(|it| &**it));
    features.retain(|feature| enable.is_none() || feature.ns() != ns::SM);
    cx.links().send(
        id,
        &Element::new("features", ns::STREAMS).with_children(features),
    );
    delivery::set_active(cx, session, bind.child("inactive", csi::NS).is_none());
    lifecycle::session_started(cx, session, Some(&bind));
    Ok(())
}

/// One client gets the same resource each time, so that its new session replaces its last.
fn resource_for(
    cx: &mut Context,
    account: &BareAddress,
    request: &Element,
    bind: &Element,
) -> String {
    let unique = match fast::agent(request) {
        Some(agent) => fast::digest(&["resource", account.as_str(), agent].map(str::as_bytes)),
        None => cx.rng().token(),
    };
    let tag = bind.child_text("tag", ns::BIND2);
    let tag = tag.filter(|tag| tag.len() <= MAX_TAG_BYTES && account.with_resource(tag).is_ok());
    tag.map(|tag| tag + ".").unwrap_or_default().into_owned() + &unique
}

fn naming(success: Element, address: &Address) -> Element {
    success.with_text_child("authorization-identifier", ns::SASL2, address)
}

const MAX_TAG_BYTES: usize = 128;
