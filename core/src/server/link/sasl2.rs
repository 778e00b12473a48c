//! What a SASL2 login does on top of authenticating: resume, or bind (XEP-0386).

use super::fast;
use super::login::{Identity, Stage};
use super::sasl::Attempt;
use crate::ext::{carbons, csi};
use crate::net::LinkId;
use crate::sasl::Condition;
use crate::sasl::server::{Failure, Success};
use crate::server::hub::{Hub, SessionId};
use crate::server::services;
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

impl Hub {
    pub(super) fn complete_sasl2(
        &mut self,
        id: LinkId,
        attempt: Attempt,
        identity: Identity,
        success: Success,
    ) {
        let mut answer = Element::new("success", ns::SASL2);
        if let Some(data) = success.data() {
            answer.push_text_child("additional-data", ns::SASL2, sasl_data::encode(Some(data)));
        }
        let Some(wish) = self.token_wish(id, &attempt, &identity, &success) else {
            return self.resume_inline(id, attempt.request, identity, answer);
        };
        self.update_tokens(wish, move |hub, token| match token {
            Ok(token) => {
                let answer = answer.with_optional_child(token);
                hub.resume_inline(id, attempt.request, identity, answer);
            }
            Err(condition) => hub.refuse(id, ns::SASL2, &Failure::new(condition)),
        });
    }

    fn resume_inline(&mut self, id: LinkId, request: Element, identity: Identity, answer: Element) {
        let Some(resume) = request.child("resume", ns::SM).map(Element::from) else {
            return self.bind_inline(id, &request, identity, answer);
        };
        let account = identity.account.clone();
        self.resume_session(id, account, resume, move |hub, resumed| match resumed {
            Ok((address, resumed)) => hub.send(id, &naming(answer, &address).with_child(resumed)),
            Err(failed) => hub.bind_inline(id, &request, identity, answer.with_child(failed)),
        });
    }

    fn bind_inline(&mut self, id: LinkId, request: &Element, identity: Identity, answer: Element) {
        let Some(login) = self.login(id) else {
            return;
        };
        let Some(bind) = request.child("bind", ns::BIND2).map(Element::from) else {
            let answer = naming(answer, &identity.account);
            login.stage = Stage::Authenticated(identity);
            self.send(id, &answer);
            return self.send_features(id);
        };
        let resource = self.resource_for(&identity.account, request, &bind);
        self.bind_resource(id, identity, &resource, move |hub, bound| match bound {
            Ok((session, address)) => hub.announce_bound(id, session, &address, &bind, answer),
            Err(error) => {
                let failure = Failure::new(Condition::TemporaryAuthFailure)
                    .with_text(format!("cannot bind a resource: {error}"));
                hub.refuse(id, ns::SASL2, &failure);
            }
        });
    }

    /// Offline messages are kept for the first presence: there is no archive to fetch them from.
    fn announce_bound(
        &mut self,
        id: LinkId,
        session: SessionId,
        address: &Address,
        bind: &Element,
        answer: Element,
    ) {
        let enable = bind.child("enable", ns::SM);
        let enabled = enable.map(|enable| self.enable_management(session, enable));
        let bound = Element::new("bound", ns::BIND2).with_optional_child(enabled);
        self.send(id, &naming(answer, address).with_child(bound));

        let mut features = self.session_features(self.domain(address.domain()).map(|it| &**it));
        features.retain(|feature| enable.is_none() || feature.ns() != ns::SM);
        self.send(
            id,
            &Element::new("features", ns::STREAMS).with_children(features),
        );
        self.set_active(session, bind.child("inactive", csi::NS).is_none());
        services::session_started(self, session, Some(bind));
    }

    /// One client gets the same resource each time, so that its new session replaces its last.
    fn resource_for(&mut self, account: &BareAddress, request: &Element, bind: &Element) -> String {
        let unique = match fast::agent(request) {
            Some(agent) => fast::digest(&["resource", account.as_str(), agent].map(str::as_bytes)),
            None => self.rng.token(),
        };
        let tag = bind.child_text("tag", ns::BIND2);
        let tag =
            tag.filter(|tag| tag.len() <= MAX_TAG_BYTES && account.with_resource(tag).is_ok());
        tag.map(|tag| tag + ".").unwrap_or_default().into_owned() + &unique
    }
}

fn naming(success: Element, address: &Address) -> Element {
    success.with_text_child("authorization-identifier", ns::SASL2, address)
}

const MAX_TAG_BYTES: usize = 128;
