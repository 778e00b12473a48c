//! How a device reaches its server and logs in, by the options of a line.

use tercet::Address;
use tercet::client::{Config, State};
use tercet::sasl::kerberos::Ticket;
use tercet::sasl::{Credentials, Mechanisms, Scram, ScramHash};

use super::super::calls::PASSWORD;
use super::super::words::{Words, build};
use super::kerberos::Pretence;

pub(super) fn config(address: &Address, words: &Words, state: Option<State>) -> Config {
    let option = |name| words.option(name).unwrap_or_default();
    let user = address.local().unwrap_or_default();
    let credentials = match option("login").text().as_deref() {
        _ if address.local().is_none() => Credentials::anonymous(),
        Some("wrong") => Credentials::password("wrong"),
        Some("external") => Credentials::external(),
        Some("token") => Credentials::oauth_token("token"),
        Some("kerberos") => {
            Credentials::kerberos(Ticket::new(Pretence::ticket_of(format!("{user}@HOME"))))
        }
        _ => Credentials::password(PASSWORD),
    };
    let bare = Address::from(address.to_bare());
    let address = if words.has("resourceless") {
        &bare
    } else {
        address
    };
    let config = match words.has("before_login") {
        true => Config::before_login(address),
        false => Config::from_credentials(address, build!(words, credentials, with_authzid(text))),
    };
    // The site's keys are derived in one round, which a client refuses unless it is told not to.
    let all = (ScramHash::ALL.iter()).flat_map(|&hash| [Scram::new(hash), Scram::plus(hash)]);
    let mechanisms = Mechanisms::default().filter(|it| !it.name().starts_with("SCRAM"));
    let mechanisms = all.fold(mechanisms, |all, it| all.with(it.with_iterations(1..=4096)));
    let mechanisms = mechanisms.with_digest_md5();
    let mechanisms = match option("mechanisms").texts() {
        Some(names) if !names.is_empty() => mechanisms.only(names),
        _ => mechanisms,
    };
    let config = config.with_task("TOTP", |prompt| {
        Some(Vec::from_iter(prompt.data().cloned()))
    });
    let config = state.into_iter().fold(config, Config::with_state);
    build!(
        words,
        config.with_mechanisms(mechanisms),
        with_server(parse),
        with_bind2(flag),
        with_channel_binding(parse),
        with_device(text),
        with_legacy_auth(flag),
        with_max_retries(parse),
        with_plaintext_allowed(flag),
        with_sasl2(flag),
        with_software(text),
        with_stream_management(flag),
        with_tokens(flag),
    )
}
