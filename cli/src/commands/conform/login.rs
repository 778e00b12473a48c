//! The steps of RFC 6120's negotiation, one call each.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tercet::sasl::{self, Condition, Context, Login, Mechanisms, Offer};
use tercet::stanza::NS;
use tercet::xml::{Element, Header};

use super::stream::{FRAMING, STREAMS, Stream};
use super::subject::Account;
use super::{Checked, Stop, demand};

pub(super) const TLS: &str = "urn:ietf:params:xml:ns:xmpp-tls";
pub(super) const SASL: &str = "urn:ietf:params:xml:ns:xmpp-sasl";
pub(super) const BIND: &str = "urn:ietf:params:xml:ns:xmpp-bind";
const SESSION: &str = "urn:ietf:params:xml:ns:xmpp-session";
const BINDING_TYPES: &str = "urn:xmpp:sasl-cb:0";

/// Bare addresses hold nothing that would need escaping.
pub(super) fn header(to: &str, from: Option<&str>) -> String {
    let from = from
        .map(|from| format!(" from='{from}'"))
        .unwrap_or_default();
    format!(
        "<?xml version='1.0'?><stream:stream xmlns='{NS}' xmlns:stream='{STREAMS}' \
         to='{to}'{from} version='1.0' xml:lang='en'>"
    )
}

impl Stream {
    /// Opens or restarts the stream. Nobody is named in the clear.
    pub(super) fn open(&mut self, account: &Account) -> Checked {
        let from = Some(account.address.as_str()).filter(|_| self.security.is_encrypted());
        let domain = account.address.domain();
        self.send_header(&match self.is_framed() {
            true => format!("<open xmlns='{FRAMING}' to='{domain}' version='1.0'/>"),
            false => header(domain, from),
        });
        self.features = self.expect("stream features", |it| it.name() == "features")?;
        Ok(())
    }

    /// The server's header, once the stream is open.
    pub(super) fn header(&self) -> Checked<&Header> {
        (self.headers.last()).ok_or_else(|| Stop::Failed("the server sent no header".into()))
    }

    pub(super) fn offers(&self, name: &str, ns: &str) -> bool {
        self.features.child(name, ns).is_some()
    }

    pub(super) fn start_tls(&mut self) -> Checked {
        self.send(&Element::new("starttls", TLS));
        let answer = self.expect("<proceed/>", |it| it.ns() == TLS)?;
        demand!(
            answer.name() == "proceed",
            "STARTTLS was offered and then refused"
        );
        self.handshake()
    }

    pub(super) fn sasl_offer(&self) -> Offer {
        let list = self.features.child("mechanisms", SASL).into_iter();
        let names = list.flat_map(|list| list.children_named("mechanism", SASL));
        let offer = Offer::new(names.map(|name| name.text().trim().to_owned()));
        match self.features.child("sasl-channel-binding", BINDING_TYPES) {
            Some(types) => {
                offer.with_binding_types(types.children().filter_map(|it| it.attr("type")))
            }
            None => offer,
        }
    }

    /// Runs SASL up to its success, which leaves the stream to be restarted.
    pub(super) fn authenticate(&mut self, account: &Account, mechanisms: &Mechanisms) -> Checked {
        let failed = |error: sasl::Error| Stop::Failed(error.to_string());
        let (offer, address) = (self.sasl_offer(), &account.address);
        let user = address.local().unwrap_or_default();
        // A stream without TLS gets this far only with --allow-plaintext.
        let context = Context::new(user, address.domain(), &offer, self.security.bindings())
            .with_plain_allowed(true);
        let (mut login, initial) =
            Login::start(mechanisms, &account.credentials, context, &mut self.rng)
                .map_err(failed)?;
        self.send(&auth(login.mechanism(), &initial.unwrap_or_default()));
        loop {
            let answer = self.sasl_answer()?;
            if answer.name() == "failure" {
                let condition = sasl_condition(&answer).unwrap_or(Condition::NotAuthorized);
                let error = login.failure(condition, answer.child_text("text", SASL).as_deref());
                self.rejection = Some(error.clone());
                return Err(failed(error));
            }
            let data = match answer.text().trim() {
                "=" => Vec::new(),
                text => (STANDARD.decode(text))
                    .map_err(|_| Stop::Failed("the server's SASL data is not Base64".into()))?,
            };
            if answer.name() == "success" {
                return login.success(Some(&data)).map_err(failed);
            }
            let response = login.challenge(&data).map_err(failed)?;
            self.send(&Element::new("response", SASL).with_text(STANDARD.encode(response)));
        }
    }

    pub(super) fn sasl_answer(&mut self) -> Checked<Element> {
        self.expect("an answer from SASL", |it| it.ns() == SASL)
    }

    /// Binds `resource`, or one that the server chooses.
    pub(super) fn bind(&mut self, resource: Option<&str>) -> Checked {
        demand!(self.offers("bind", BIND), "binding is not offered");
        let wish = resource.map(|it| Element::new("resource", BIND).with_text(it));
        let reply = self.request("set", Element::new("bind", BIND).with_optional_child(wish))?;
        let bound = reply
            .child("bind", BIND)
            .and_then(|it| it.child_text("jid", BIND));
        self.address = bound.unwrap_or_default().trim().to_owned();
        let is_full = tercet::Address::new(&self.address).is_ok_and(|it| !it.is_bare());
        demand!(is_full, "the result holds no full address");
        // RFC 3921's extra step, which old servers still insist on.
        let session = self.features.child("session", SESSION);
        if session.is_some_and(|it| it.child("optional", SESSION).is_none()) {
            self.request("set", Element::new("session", SESSION))?;
        }
        Ok(())
    }
}

pub(super) fn auth(mechanism: &str, initial: &[u8]) -> Element {
    let request = Element::new("auth", SASL).with_attr("mechanism", mechanism);
    request.with_text(STANDARD.encode(initial))
}

pub(super) fn sasl_condition(failure: &Element) -> Option<Condition> {
    failure
        .children()
        .find_map(|it| Condition::from_name(it.name()))
}
