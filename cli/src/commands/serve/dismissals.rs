//! Finishing what `tercet user remove` began: the user's sessions end, their contacts are told, and
//! their records are deleted.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tercet::server::Event;
use tercet::{Address, BareAddress};
use tercet_store::{SqliteStorage, SqliteUsers};
use tercet_tokio::Server;

use super::log::Log;
use super::settings::Settings;
use crate::terminal::note;

pub(super) struct Dismissals {
    domains: HashMap<BareAddress, SqliteUsers>,
    /// When the server was asked to delete each account.
    asked: HashMap<BareAddress, Instant>,
}

impl Dismissals {
    pub(super) fn new(settings: &Settings, storage: &SqliteStorage) -> Self {
        let own = settings.domains.iter().filter(|it| it.ldap.is_none());
        Self {
            domains: own
                .map(|it| (it.name.clone(), it.own_users(storage)))
                .collect(),
            asked: HashMap::new(),
        }
    }

    /// Deals with those who were removed while no server ran, before a namesake can log in.
    pub(super) async fn catch_up(&mut self, server: &Server, log: &mut Log) {
        self.poll(server);
        while !self.asked.is_empty()
            && let Ok(Some(event)) = tokio::time::timeout(RETRY, server.recv()).await
        {
            self.notice(&event);
            log.event(&event);
            if matches!(event, Event::StoreFailed(_)) {
                break;
            }
        }
    }

    pub(super) fn poll(&mut self, server: &Server) {
        self.asked.retain(|_, since| since.elapsed() < RETRY);
        for (domain, users) in &self.domains {
            // A file that cannot be read is reported by whatever needs it more.
            for user in users.dismissed().unwrap_or_default() {
                if let Ok(account) = Address::from_parts(Some(&user), domain.domain(), None)
                    && self.asked.len() < AT_ONCE
                    && !self.asked.contains_key(account.as_str())
                {
                    let account = account.to_bare();
                    server.unregister(&account);
                    self.asked.insert(account, Instant::now());
                }
            }
        }
    }

    pub(super) fn notice(&mut self, event: &Event) {
        if let Event::Unregistered(account) = event
            && self.asked.contains_key(account)
            && let Some(users) = self.domains.get(account.domain())
        {
            match users.forget_dismissed(account.local().unwrap_or_default()) {
                Ok(()) => drop(self.asked.remove(account)),
                Err(error) => note!("{error}"),
            }
        }
    }
}

const RETRY: Duration = Duration::from_secs(60);
/// Fewer than the events that the server keeps for us.
const AT_ONCE: usize = 2000;
