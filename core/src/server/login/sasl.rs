//! Running a SASL exchange, in the profile of RFC 6120 or in SASL2's (XEP-0388).

use std::mem;

use super::client::{Identity, Login, Stage};
use super::{fast, login, login_ref, lookup, report_failure, revocations, sasl2};
use crate::net::LinkId;
use crate::sasl::server::{self, Failure, Mechanisms, Step, Success};
use crate::sasl::{Condition, Offer};
use crate::server::router::{Context, Parts as _, lifecycle};
use crate::server::{Domain, StoreError};
use crate::stream::{self, StreamError, ns, sasl_data};
use crate::xml::Element;
use crate::{Address, Rng};

/// An exchange under way.
pub(super) struct Attempt {
    exchange: server::Login,
    /// The `<auth/>` or `<authenticate/>` that began it.
    pub(super) request: Element,
}

impl Attempt {
    fn profile(&self) -> &'static str {
        profile(&self.request)
    }

    pub(super) fn mechanism(&self) -> &str {
        self.exchange.mechanism()
    }
}

pub(super) fn sasl_features(login: &Login, domain: &Domain) -> Vec<Element> {
    let context = context(login, domain);
    let offer = (domain.host.iter()).fold(domain.mechanisms.offer(&context), Offer::with_host);
    if offer.mechanisms().is_empty() {
        return Vec::new();
    }
    let mut features = vec![list("mechanisms", ns::SASL, &offer)];
    if login.is_secure {
        let fast = (!domain.token_lifetime.is_zero())
            .then(|| list("fast", ns::FAST, &Mechanisms::fast().offer(&context)));
        let inline = sasl2::inline_features().with_optional_child(fast);
        features.push(list("authentication", ns::SASL2, &offer).with_child(inline));
    }
    features.extend(offer.binding_types().map(|types| {
        let binding =
            |name| Element::new("channel-binding", ns::SASL_BINDING).with_attr("type", name);
        Element::new("sasl-channel-binding", ns::SASL_BINDING)
            .with_children(types.iter().map(binding))
    }));
    features
}

pub(super) fn sasl(cx: &mut Context, id: LinkId, element: Element) -> Result<(), StreamError> {
    let mut rng = cx.rng().fork();
    let Some(login) = login(cx, id) else {
        return Ok(());
    };
    login.has_tried_sasl = true;
    let profile = profile(&element);
    let stage = mem::replace(&mut login.stage, Stage::Unknown);
    let outcome = match (profile, element.name(), stage) {
        (_, "abort", _) => Err(Condition::Aborted),
        (_, "response", Stage::Authenticating(mut attempt)) if attempt.profile() == profile => {
            sasl_data::decode(&element.text()).map(|data| {
                let step = attempt.exchange.respond(&data.unwrap_or_default());
                (attempt, step)
            })
        }
        (_, "response", _) => Err(Condition::MalformedRequest),
        (ns::SASL, "auth", _) if login.is_private => begin(cx, id, element, &mut rng),
        (ns::SASL2, "authenticate", Stage::Unknown) if login.is_secure => {
            begin(cx, id, element, &mut rng)
        }
        (ns::SASL, "auth", _) | (ns::SASL2, "authenticate", Stage::Unknown) => {
            Err(Condition::EncryptionRequired)
        }
        _ => return Err(stream::Condition::UnsupportedStanzaType.into()),
    };
    match outcome {
        Ok((attempt, step)) => cx.spawn(async move |cx| _ = advance(cx, id, attempt, step).await),
        Err(condition) => refuse(cx, id, profile, &Failure::new(condition)),
    }
    Ok(())
}

fn begin(
    cx: &Context,
    id: LinkId,
    request: Element,
    rng: &mut Rng,
) -> Result<(Box<Attempt>, Step), Condition> {
    let login = login_ref(cx, id).ok_or(Condition::Aborted)?;
    let domain = login.domain.as_ref().ok_or(Condition::Aborted)?;
    let initial = match request.child_text("initial-response", ns::SASL2) {
        Some(text) => Some(sasl_data::decode(&text)?.unwrap_or_default()),
        None => sasl_data::decode(&request.text())?,
    };
    let uses_token = request.ns() == ns::SASL2
        && request.child("fast", ns::FAST).is_some()
        && !domain.token_lifetime.is_zero();
    let mechanisms = match uses_token {
        true => Mechanisms::fast(),
        false => domain.mechanisms.clone(),
    };
    let name = request.attr("mechanism").unwrap_or_default();
    let context = context(login, domain);
    let (exchange, step) =
        server::Login::start(&mechanisms, name, initial.as_deref(), context, rng);
    Ok((Box::new(Attempt { exchange, request }), step))
}

/// Takes the exchange as far as it goes without the client.
async fn advance(
    cx: &mut Context,
    id: LinkId,
    mut attempt: Box<Attempt>,
    mut step: Step,
) -> Option<()> {
    let profile = attempt.profile();
    let failure = loop {
        let login = login(cx, id)?;
        match step {
            Step::Challenge(data) => {
                login.stage = Stage::Authenticating(attempt);
                let text = sasl_data::encode(Some(&data[..]).filter(|data| !data.is_empty()));
                cx.links()
                    .send(id, &Element::new("challenge", profile).with_text(text));
                return Some(());
            }
            Step::Ask(query) => {
                let answer =
                    lookup::look_up(cx, id, query, fast::client_key(&attempt.request)).await?;
                step = attempt.exchange.resume(answer);
            }
            Step::Success(success) => break authorize(cx, id, *attempt, success).await.err()?,
            Step::Failure(failure) => break failure,
        }
    };
    refuse(cx, id, profile, &failure);
    Some(())
}

/// Nobody may act as anybody else.
fn identify(
    cx: &mut Context,
    id: LinkId,
    attempt: &Attempt,
    success: &Success,
) -> Result<Identity, Condition> {
    let made_up = format!("{:032x}", u128::from_le_bytes(cx.rng().bytes()));
    let login = login_ref(cx, id).ok_or(Condition::Aborted)?;
    let account = (login.domain.as_ref())
        .and_then(|domain| domain.account(success.username().unwrap_or(&made_up)))
        .ok_or(Condition::NotAuthorized)?;
    if let Some(authzid) = success.authzid() {
        let claimed = login
            .from
            .as_ref()
            .filter(|_| attempt.profile() == ns::SASL2);
        if !Address::new(authzid).is_ok_and(|authzid| authzid == account)
            || claimed.is_some_and(|from| from.to_bare() != account)
        {
            return Err(Condition::InvalidAuthzid);
        }
    }
    Ok(Identity {
        account,
        is_anonymous: success.username().is_none(),
    })
}

/// RFC 6120, section 6.4.6. Where we assign the address, the client could not have known it.
fn contradicts_header(cx: &Context, id: LinkId, attempt: &Attempt, identity: &Identity) -> bool {
    let is_assigned = identity.is_anonymous || attempt.mechanism() == "EXTERNAL";
    let login = login_ref(cx, id).filter(|it| it.is_secure && !is_assigned);
    (login.and_then(|login| login.from.as_ref()))
        .is_some_and(|from| from.local().is_some() && from.to_bare() != identity.account)
}

/// The client has proved who it is, and may come in if that account exists here.
async fn authorize(
    cx: &mut Context,
    id: LinkId,
    attempt: Attempt,
    success: Success,
) -> Result<(), Failure> {
    let identity = identify(cx, id, &attempt, &success).map_err(Failure::new)?;
    if contradicts_header(cx, id, &attempt, &identity) {
        let error = StreamError::new(stream::Condition::InvalidFrom);
        cx.links()
            .fail(id, error.with_text("the header names another account"));
    } else if !identity.is_anonymous {
        let admitted = lifecycle::admit(cx, &identity.account).await;
        admitted.map_err(|error| Failure::new(refusal(&error)))?;
        revocations::end_if_revoked(cx, id, &identity.account);
    }
    let Some(login) = login(cx, id) else {
        return Ok(());
    };
    if attempt.profile() == ns::SASL2 {
        return sasl2::complete(cx, id, attempt, identity, success).await;
    }
    login.stage = Stage::Authenticated(identity);
    let text = sasl_data::encode(success.data());
    cx.links()
        .send(id, &Element::new("success", ns::SASL).with_text(text));
    cx.links().restart_stream(id);
    Ok(())
}

fn refuse(cx: &mut Context, id: LinkId, profile: &str, failure: &Failure) {
    let text = failure.text();
    let element = Element::new("failure", profile)
        .with_child(Element::new(failure.condition().name(), ns::SASL))
        .with_optional_child(text.map(|text| Element::new("text", profile).with_text(text)));
    cx.links().send(id, &element);
    count_failure(cx, id, failure.condition());
}

/// Closes the stream after too many.
pub(super) fn count_failure(cx: &mut Context, id: LinkId, condition: Condition) {
    report_failure(cx, id, condition);
    let attempts = cx.settings().max_login_attempts;
    let Some(login) = login(cx, id) else {
        return;
    };
    login.failures += 1;
    if login.failures >= attempts {
        let error = StreamError::new(stream::Condition::PolicyViolation);
        cx.links()
            .fail(id, error.with_text("too many failed logins"));
    }
}

pub(super) fn context<'a>(login: &'a Login, domain: &'a Domain) -> server::Context<'a> {
    server::Context::new(
        domain.name().as_str(),
        login.security.bindings(),
        &login.decoy,
    )
    .with_plain_allowed(login.is_private)
    .with_client_certificate(login.security.peer_identities().next().is_some())
}

/// What to tell a client whose account could not be loaded.
pub(super) fn refusal(error: &StoreError) -> Condition {
    match error {
        StoreError::NotFound => Condition::NotAuthorized,
        _ => Condition::TemporaryAuthFailure,
    }
}

fn profile(element: &Element) -> &'static str {
    match element.ns() {
        ns::SASL2 => ns::SASL2,
        _ => ns::SASL,
    }
}

fn list(name: &str, ns: &str, offer: &Offer) -> Element {
    let names = offer.mechanisms().iter();
    let list = names.fold(Element::new(name, ns), |list, name| {
        list.with_text_child("mechanism", ns, name)
    });
    let host = |it| Element::new("hostname", ns::HOST_NAME).with_text(it);
    list.with_optional_child(offer.host().map(host))
}
