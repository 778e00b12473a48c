//! A server with every module and service, set up by the options of a line.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tercet::ext::disco::Identity;
use tercet::net::{HttpRequest, Service, Transport};
use tercet::sasl::kerberos::Acceptor;
use tercet::sasl::{self, ScramHash};
use tercet::server::*;
use tercet::stanza::{Condition, StanzaError};
use tercet::xml::{Element, Limits};
use tercet::{BareAddress, Message, Rng, ext};

use super::super::calls::{GAME, PASSWORD};
use super::super::stores::Stores;
use super::super::words::{Words, build};
use super::kerberos::Pretence;

pub(super) const SITES: [&str; 2] = ["a.test", "b.test"];
/// What comes before a site's name in each of its hosts.
pub(super) const HOSTS: [&str; 9] = [
    "", "rooms.", "nodes.", "up.", "proxy.", "gate.", "hall.", "guests.", "own.",
];
pub(super) const PORTS: [(u16, Service, Transport); 10] = [
    (5222, Service::Client, Transport::StartTls),
    (5223, Service::Client, Transport::DirectTls),
    (443, Service::Client, Transport::SecureBosh),
    (80, Service::Client, Transport::Bosh),
    (5443, Service::Client, Transport::SecureWebSocket),
    (5269, Service::Server, Transport::StartTls),
    (5270, Service::Server, Transport::DirectTls),
    (5347, Service::Component, Transport::StartTls),
    (5348, Service::Component, Transport::DirectTls),
    (7777, Service::Proxy, Transport::StartTls),
];

/// Ada manages the site.
pub(super) fn users() -> Arc<MemoryUsers> {
    let users = MemoryUsers::new(Rng::from_seed([0; 32]));
    let users = users
        .with_scram(ScramHash::ALL, 1)
        .with_passwords_kept(true);
    for name in ["ada", "bo", "cy", "eve", "vera"] {
        users.add_user(name, &PASSWORD.into()).unwrap();
    }
    let details = UserDetails::new()
        .with_full_name("Bo Brown")
        .with_nickname("bo");
    let details = details.with_given_name("Bo").with_family_name("Brown");
    users
        .set_details("bo", details.with_email("bo@mail.test"))
        .unwrap();
    for (name, kind) in [
        ("admin", RoleKind::Security),
        ("team", RoleKind::Distribution),
    ] {
        users.create_role(&Role::new(name, kind)).unwrap();
    }
    users.grant_role("ada", "admin").unwrap();
    Arc::new(users)
}

pub(super) fn config(
    site: &str,
    words: &Words,
    users: Arc<MemoryUsers>,
    stores: &Stores,
) -> Config {
    let host = |name| format!("{name}.{site}");
    let guests = Domain::new(host("guests"), users.clone()).unwrap();
    let federation = build!(
        words,
        Federation::new(),
        with_confirmations(flag),
        with_dialback(flag),
        with_idle_timeout(seconds),
        with_max_links(parse),
        with_unverified_certificates_allowed(flag),
        with_max_queue_bytes(parse),
    );
    let rooms = Rooms::new(host("rooms")).unwrap();
    let rooms = build!(
        words,
        rooms,
        with_max_created(parse),
        with_max_occupants(parse),
        with_retention(seconds)
    );
    let uploads = Uploads::new(
        host("up"),
        &format!("https://up.{site}/files"),
        stores.files(),
    );
    let uploads = build!(
        words,
        uploads.unwrap(),
        with_max_size(parse),
        with_quota(parse),
        with_retention(seconds)
    );
    let relays = Relays::new()
        .with_stun(site, 3478)
        .with_turn(site, 3478, "relay");
    let component = |name| ExternalComponent::new(host(name), PASSWORD).unwrap();
    let mut config = Config::new(domain(site, words, users))
        .with_domain(guests.with_anonymous_login(true))
        .with_storage(stores.records())
        .with_federation(federation.with_filter(|it| it.as_str() != "barred.test"))
        .with_component(component("gate"))
        .with_component(component("hall"))
        .with_rooms(rooms)
        .with_uploads(uploads)
        .with_pubsub(PubSub::new(host("nodes")).unwrap())
        .with_proxy(Proxy::new(host("proxy"), site, 7777).unwrap())
        .with_module(Administration::new("admin"))
        .with_module(build!(
            words,
            Archives::new(),
            with_policy(parse),
            with_retention(seconds)
        ))
        .with_module(ContactAddresses::new().with("admin", "xmpp:ada@a.test"))
        .with_module(LegacyConversions::new())
        .with_module(build!(
            words,
            Push::new(),
            with_body(flag),
            with_sender(flag)
        ))
        .with_module(relays)
        .with_service(host("own"), Identity::new("component", "generic"), Errands)
        .unwrap();
    let option = |name| words.option(name).unwrap_or_default();
    if let Some(bytes) = option("stanza_bytes").parse() {
        config = config.with_limits(Limits::default().with_bytes(bytes));
    }
    if let Some(rate @ 1..) = option("rate").parse() {
        let rate = Rate::per_second(rate).with_burst(3);
        config = config
            .with_message_rate(rate)
            .with_presence_rate(rate)
            .with_iq_rate(rate);
    }
    build!(
        words,
        config,
        with_max_account_queue_bytes(parse),
        with_max_connections(parse),
        with_max_login_attempts(parse),
        with_max_logins(parse),
        with_max_queue_bytes(parse),
        with_max_sessions(parse),
        with_max_total_queue_bytes(parse),
        with_plaintext_allowed(flag),
        with_resume_timeout(seconds),
        with_starttls(flag),
        with_store_after(seconds),
        with_turn_budget(parse),
    )
}

fn domain(site: &str, words: &Words, users: Arc<MemoryUsers>) -> Domain {
    let quotas = build!(
        words,
        Quotas::new(),
        with_blocked(parse),
        with_contacts(parse),
        with_offline(parse, size),
        with_pep(parse, size),
        with_private_bytes(parse),
    );
    let groups = ManagedGroups::new().with_kind(RoleKind::Distribution);
    let registration = match words.has("closed") {
        true => Registration::new(),
        false => Registration::open().with_rate(3, 5, Duration::from_secs(60)),
    };
    let domain = (Domain::new(site, users).unwrap())
        .with_mechanisms(sasl::server::Mechanisms::default().with_digest_md5())
        .with_kerberos(Acceptor::new(Pretence::default()))
        .with_legacy_auth(true)
        .with_managed_groups(groups.with_role("admin", "Managers"))
        .with_quotas(quotas)
        .with_registration(registration)
        .with_extension(ext::chat::Chats::new());
    build!(
        words,
        domain,
        with_requests_from_strangers(flag),
        with_token_lifetime(seconds)
    )
}

/// A service of an application's own, which does what a request names.
pub(super) struct Errands;

impl Module for Errands {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.advertise(GAME).answer_for_domain(GAME);
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Result<(), StanzaError> {
        let (own, errand) = (
            request.recipient(),
            request.iq().payload().map(|it| it.name()),
        );
        match errand {
            Some("write") => cx.write(vec![Change::put(own, "key", "value")]).await?,
            Some("read") => drop(cx.read(Scan::prefix(own, "")).await?),
            Some("sleep") => cx.sleep(Duration::from_secs(2)).await,
            Some("ping") => drop(cx.run(own, ext::ping::Ping::new(request.sender())).await),
            Some("fetch") => {
                let get = HttpRequest::get("https://b.test/.well-known/host-meta.json");
                drop(cx.http(get, Vec::new()).await);
            }
            Some("tell") => drop(cx.send(Message::chat(request.sender(), "Hi").with_sender(own))),
            _ => return Err(Condition::BadRequest.into()),
        }
        request.answer(cx, Element::new("done", GAME));
        Ok(())
    }
}

/// Rooms of another network, with one occupant and an old message.
pub(super) struct Elsewhere;

pub(super) fn person(name: &str) -> Option<SuppliedOccupant> {
    let account: BareAddress = format!("{name}@hall.a.test").parse().ok()?;
    Some(SuppliedOccupant::new(account, name).with_payload(Element::new("move", GAME)))
}

impl RoomSource for Elsewhere {
    fn admit(&self, _: &BareAddress, user: &BareAddress) -> Result<(), StanzaError> {
        (user.local() != Some("eve"))
            .then_some(())
            .ok_or(Condition::Forbidden.into())
    }

    fn occupants(&self, _: &BareAddress) -> Result<Vec<SuppliedOccupant>, StanzaError> {
        Ok(Vec::from_iter(person("kit")))
    }

    fn history(
        &self,
        room: &BareAddress,
        _: Option<SystemTime>,
    ) -> Result<Vec<(SystemTime, SuppliedOccupant, Message)>, StanzaError> {
        let (time, message) = (
            SystemTime::UNIX_EPOCH,
            Message::group_chat(room, "Old").with_id("1"),
        );
        Ok(Vec::from_iter(person("old").map(|it| (time, it, message))))
    }

    fn post(&self, _: &BareAddress, _: &BareAddress, message: &Message) -> Result<(), StanzaError> {
        (message.body() != Some("Rude"))
            .then_some(())
            .ok_or(Condition::NotAcceptable.into())
    }
}
