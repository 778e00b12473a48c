use std::time::{Duration, UNIX_EPOCH};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit as _, Mac as _};
use sha1::Sha1;

use super::Handled;
use crate::Secret;
use crate::ext::external_services::{Credentials, NS, Service, Services};
use crate::server::{Context, Declaration, Module, Request};
use crate::stanza::Condition;

/// Tells a domain's users of the STUN and TURN servers that their calls can use (XEP-0215).
///
/// ```
/// let relays = tercet::server::Relays::new().with_turn("turn.example.org", 3478, "coturn's secret");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Relays(Vec<(Service, Option<Secret>)>);

impl Relays {
    /// No servers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a STUN server, on UDP.
    #[must_use]
    pub fn with_stun(mut self, host: &str, port: u16) -> Self {
        self.0.push((
            Service::new("stun", host)
                .with_port(port)
                .with_transport("udp"),
            None,
        ));
        self
    }

    /// Adds a TURN server, on UDP and TCP. Each user gets credentials for a day, made from `secret`
    /// as coturn's `static-auth-secret` checks them.
    #[must_use]
    pub fn with_turn(mut self, host: &str, port: u16, secret: impl Into<Secret>) -> Self {
        let (secret, service) = (
            secret.into(),
            Service::new("turn", host)
                .with_port(port)
                .with_restricted(true),
        );
        self.0.extend(
            ["udp", "tcp"].map(|it| (service.clone().with_transport(it), Some(secret.clone()))),
        );
        self
    }
}

impl Module for Relays {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_domain(NS).advertise(NS);
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let from = request.sender();
        if from.domain() != request.recipient().as_str() || cx.is_anonymous(from.bare_str()) {
            return Err(Condition::Forbidden.into());
        }
        let expiry = cx.date() + LIFETIME;
        // The relay learns nothing about the user.
        let seconds = expiry
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs();
        let username = format!("{seconds}:{}", cx.rng().token());
        let all = self.0.iter().map(|(service, secret)| match secret {
            Some(secret) => service
                .clone()
                .with_credentials(&username, password(secret, &username))
                .with_expiry(expiry),
            None => service.clone(),
        });
        let query = request
            .iq()
            .payload()
            .filter(|_| !request.is_set())
            .ok_or(Condition::BadRequest)?;
        let (asked, kind) = (query.child("service", NS), query.attr("type"));
        match (query.name(), asked) {
            ("services", _) => {
                let services =
                    Services::new(all.filter(|it| kind.is_none_or(|kind| kind == it.kind())));
                request.answer(cx, kind.into_iter().fold(services, Services::with_kind));
            }
            ("credentials", Some(asked)) => {
                let is_asked = |it: &Service| {
                    [asked.attr("host"), asked.attr("type")] == [Some(it.host()), Some(it.kind())]
                };
                let found = Vec::from_iter(all.filter(is_asked));
                found.first().ok_or(Condition::ItemNotFound)?;
                request.answer(cx, Credentials::new(found));
            }
            _ => return Err(Condition::BadRequest.into()),
        }
        Ok(())
    }
}

fn password(secret: &Secret, username: &str) -> String {
    let mac = Hmac::<Sha1>::new_from_slice(secret.expose().as_bytes()).expect("HMAC takes any key");
    STANDARD.encode(mac.chain_update(username).finalize().into_bytes())
}

const LIFETIME: Duration = Duration::from_secs(86_400);
