//! From a connection to a session: TLS, authentication and binding, for clients, components and
//! other servers.

mod administration;
mod bind;
mod client;
mod component;
mod dialback;
mod fast;
mod invitations;
mod legacy;
mod lookup;
mod peer;
mod register;
mod revocations;
mod sasl;
mod sasl2;

pub use administration::Administration;
pub(super) use register::AccountRequests;

use self::client::Login;
use self::peer::Peer;
use super::Event;
use super::router::{Context, Parts as _};
use crate::net::{Incoming, LinkId, Security, Service, Transport, WebRequest};
use crate::stream::{Condition, Frame, StreamError, ns};
use crate::xml::{Element, Limits};

pub(super) fn accept(cx: &mut Context, incoming: Incoming) -> Option<LinkId> {
    let (id, upgrade) = if incoming.service() == Service::Server {
        let (peer, upgrade) = Peer::new(cx.settings().federation.as_ref()?, incoming.transport());
        (
            cx.links().accept(incoming, ns::SERVER, Box::new(peer))?,
            upgrade,
        )
    } else {
        let seed = cx.rng().bytes();
        let (login, upgrade) = Login::new(cx.settings(), incoming, seed);
        (
            cx.links()
                .accept(incoming, login.content_ns(), Box::new(login))?,
            upgrade,
        )
    };
    upgrade
        .into_iter()
        .for_each(|upgrade| cx.links().upgrade(id, upgrade));
    Some(id)
}

/// Accepts a stream that BOSH carries, whose frames are ready to be read.
pub(super) fn accept_carried(cx: &mut Context, request: &WebRequest) -> Option<LinkId> {
    let (incoming, seed) = (
        Incoming::new(Service::Client, Transport::WebSocket, request.client()),
        cx.rng().bytes(),
    );
    let (mut login, _) = Login::new(cx.settings(), incoming, seed);
    login.is_secure |= request.is_encrypted();
    login.is_private |= login.is_secure;
    cx.links().accept(incoming, ns::CLIENT, Box::new(login))
}

pub(super) fn upgraded(cx: &mut Context, id: LinkId, security: Security) {
    if !cx.links().end_upgrade(id) {
        return;
    }
    if let Some((link, client)) = cx.links().get_mut(id).zip(security.forwarded_for()) {
        link.peer = client;
    }
    if let Some(login) = login(cx, id) {
        login.is_secure |= security.is_encrypted();
        login.is_private |= login.is_secure;
        login.security = security;
    } else if let Some(peer) = peer(cx, id) {
        peer.security = security;
    }
}

/// Handles a frame from a link that has no session.
pub(super) fn handle_frame(cx: &mut Context, id: LinkId, frame: Frame) -> Result<(), StreamError> {
    match (frame, peer(cx, id).is_some()) {
        (Frame::Stanza(stanza), true) => peer::peer_stanza(cx, id, stanza),
        (Frame::Stanza(stanza), false) => client::login_stanza(cx, id, stanza),
        (Frame::Header(header), true) => peer::open_peer(cx, id, &header),
        (Frame::Header(header), false) => client::open_stream(cx, id, header),
        (Frame::Element(element), true) => peer::peer_element(cx, id, &element),
        (Frame::Element(element), false) => client::login_element(cx, id, element),
        (Frame::End(_) | Frame::Error(_), _) => {
            cx.links().close(id, None);
            Ok(())
        }
    }
}

/// The login of a client or a component, while its link is open and has no session.
fn login(cx: &mut Context, id: LinkId) -> Option<&mut Login> {
    cx.links().login_mut(id)
}

fn login_ref(cx: &Context, id: LinkId) -> Option<&Login> {
    cx.router().sessions.links.login(id)
}

fn peer(cx: &mut Context, id: LinkId) -> Option<&mut Peer> {
    cx.links().login_mut(id)
}

fn report_failure(cx: &mut Context, id: LinkId, condition: crate::sasl::Condition) {
    if let Some(peer) = cx.links().get(id).map(|link| link.peer) {
        cx.rt().events.push(Event::LoginFailed { peer, condition });
    }
}

fn limits(limits: Limits) -> Element {
    let bytes = limits.bytes().to_string();
    Element::new("limits", ns::LIMITS).with_text_child("max-bytes", ns::LIMITS, bytes)
}

fn tls_required() -> StreamError {
    StreamError::new(Condition::PolicyViolation).with_text("TLS is required")
}
