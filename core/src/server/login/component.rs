//! External components (XEP-0114).

use super::client::Stage;
use super::{login, login_ref, report_failure};
use crate::net::LinkId;
use crate::server::router::{Context, Parts as _, lifecycle};
use crate::stream::{Condition, Header, StreamError, ns};
use crate::xml::Element;
use crate::{Address, Secret, sasl};

/// The answer has no version, and no features follow.
pub(super) fn open_component(
    cx: &mut Context,
    id: LinkId,
    header: &Header,
) -> Result<(), StreamError> {
    let to = header.to.as_deref().and_then(|to| Address::new(to).ok());
    let component = to.and_then(|to| cx.settings().components.get(to.as_str()).cloned());
    let component = component.filter(|it| !cx.router().hosts.serves(it.name().as_str()));
    let stream_id = cx.rng().token();
    let answer = Header {
        from: component.as_ref().map(|it| it.name().to_string()),
        id: Some(stream_id.clone()),
        ..Header::default()
    };
    cx.links().send_header(id, &answer);
    if let Some(login) = login(cx, id) {
        login.stage = Stage::Handshaking(component.ok_or(Condition::HostUnknown)?);
        login.stream_id = stream_id;
    }
    Ok(())
}

pub(super) fn handshake(
    cx: &mut Context,
    id: LinkId,
    element: &Element,
) -> Result<(), StreamError> {
    let Some(login) = login_ref(cx, id) else {
        return Ok(());
    };
    let given = Secret::from(element.text().trim().to_ascii_lowercase());
    let name = match &login.stage {
        Stage::Handshaking(component)
            if element.is("handshake", ns::COMPONENT)
                && !component.secret.expose().is_empty()
                && given == sasl::legacy_digest(&login.stream_id, &component.secret) =>
        {
            component.name().clone()
        }
        _ => {
            report_failure(cx, id, sasl::Condition::NotAuthorized);
            return Err(Condition::NotAuthorized.into());
        }
    };
    let started = lifecycle::start_session(cx, id, name.into(), None);
    started.or(Err(Condition::ResourceConstraint))?;
    cx.links()
        .send(id, &Element::new("handshake", ns::COMPONENT));
    Ok(())
}
