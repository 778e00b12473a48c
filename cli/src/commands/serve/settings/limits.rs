//! The `[limits]` table.

use std::num::{NonZeroU32, NonZeroUsize};

use serde::Deserialize;
use tercet::server::{Config, Rate};
use tercet::xml::Limits;
use toml::Spanned;

use super::{Maybe, seconds};

#[derive(Default, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [limits] table"
)]
pub(super) struct Table {
    connections: Option<NonZeroUsize>,
    pending_logins: Option<NonZeroUsize>,
    sessions_per_user: Option<NonZeroUsize>,
    login_attempts: Option<NonZeroU32>,
    login_seconds: Option<NonZeroU32>,
    keepalive_seconds: Option<NonZeroU32>,
    resume_seconds: Option<u32>,
    pub(super) stanza_bytes: Option<Spanned<usize>>,
    queue_bytes: Option<NonZeroUsize>,
    account_queue_bytes: Option<NonZeroUsize>,
    total_queue_bytes: Option<NonZeroUsize>,
    store_after_seconds: Option<u32>,
    turn_budget: Option<NonZeroUsize>,
    message_rate: Option<NonZeroU32>,
    presence_rate: Option<NonZeroU32>,
    iq_rate: Option<NonZeroU32>,
}

impl Table {
    pub(super) fn lower_connections(&mut self, most: NonZeroUsize) -> bool {
        let is_higher = self.connections.map_or(CONNECTIONS, NonZeroUsize::get) > most.get();
        if is_higher {
            self.connections = Some(most);
        }
        is_higher
    }

    pub(super) fn apply(&self, config: Config) -> Config {
        let count = |limit: Option<NonZeroUsize>| limit.map(NonZeroUsize::get);
        let time = |limit: Option<NonZeroU32>| limit.map(|it| seconds(it.get()));
        let rate = |limit: Option<NonZeroU32>| limit.map(|it| Rate::per_second(it.get()));
        let stanza = self.stanza_bytes.as_ref().map(|bytes| *bytes.get_ref());
        let stanza = stanza.map(|it| Limits::default().with_bytes(it).with_nodes(it / 32));
        config
            .maybe(count(self.connections), Config::with_max_connections)
            .maybe(count(self.pending_logins), Config::with_max_logins)
            .maybe(count(self.sessions_per_user), Config::with_max_sessions)
            .maybe(count(self.queue_bytes), Config::with_max_queue_bytes)
            .maybe(
                self.login_attempts.map(u32::from),
                Config::with_max_login_attempts,
            )
            .maybe(time(self.login_seconds), Config::with_login_timeout)
            .maybe(time(self.keepalive_seconds), Config::with_keepalive)
            .maybe(
                self.resume_seconds.map(seconds),
                Config::with_resume_timeout,
            )
            .maybe(
                count(self.account_queue_bytes),
                Config::with_max_account_queue_bytes,
            )
            .maybe(
                count(self.total_queue_bytes),
                Config::with_max_total_queue_bytes,
            )
            .maybe(
                self.store_after_seconds.map(seconds),
                Config::with_store_after,
            )
            .maybe(count(self.turn_budget), Config::with_turn_budget)
            .maybe(rate(self.message_rate), Config::with_message_rate)
            .maybe(rate(self.presence_rate), Config::with_presence_rate)
            .maybe(rate(self.iq_rate), Config::with_iq_rate)
            .maybe(stanza, Config::with_limits)
    }
}

/// The library's default.
const CONNECTIONS: usize = 100_000;
