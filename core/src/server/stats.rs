use std::fmt;
use std::time::Duration;

/// What a [`Server`](super::Server) holds now, and what it has done since it was made.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The connections that it accepted and has not let go of.
    pub links: usize,
    /// Those of them that have not logged in.
    pub logins: usize,
    /// The sessions that have a connection.
    pub attached_sessions: usize,
    /// The sessions that wait to be resumed.
    pub detached_sessions: usize,
    /// The accounts in memory.
    pub accounts: usize,
    /// The memory of the stanzas that sessions have not read or acknowledged.
    pub queued_bytes: usize,
    /// The calls of a storage or a user manager that are under way.
    pub jobs: usize,
    /// The authenticated links that other servers made.
    pub incoming_peers: usize,
    /// Our links to other servers, made or in the making.
    pub outgoing_peers: usize,
    /// The messages that should be in the storage and are not yet. Once the server has finished,
    /// these are lost.
    pub unstored_messages: usize,
    /// Whether the last write to the storage failed for every account in it.
    pub is_storage_failing: bool,
    /// How long the write under way had taken at the engine's last turn. While a write is under
    /// way, there is a turn each second.
    pub write_pending_for: Duration,
    /// Whether it was asked to close.
    pub is_stopping: bool,
    /// The messages received from clients, components and other servers.
    pub messages: u64,
    /// Likewise the presences.
    pub presences: u64,
    /// Likewise the iqs.
    pub iqs: u64,
    /// The stanzas that were returned to their senders as errors.
    pub bounced: u64,
    /// The messages written to the storage.
    pub stored: u64,
    /// The calls of a storage or a user manager that failed.
    pub store_failures: u64,
    /// How often a [`Limit`] was reached.
    pub limits_reached: u64,
}

/// Something of which there was not enough.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// Open connections.
    Connections,
    /// Connections that have not logged in.
    Logins,
    /// The process's file descriptors.
    Descriptors,
    /// The sessions of one account.
    Sessions,
    /// The memory for what waits for one session.
    SessionQueue,
    /// The same for all sessions of one account.
    AccountQueue,
    /// The same for all sessions.
    TotalQueue,
    /// An account's quota of stored messages.
    OfflineMessages,
    /// A sender's [`Rate`](super::Rate).
    Rate,
    /// Links to other servers, or their queues.
    Federation,
    /// Checks of dialback keys.
    DialbackChecks,
    /// The memory for what devices on other servers want to be notified of.
    Interests,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Connections => "connections",
            Self::Logins => "connections that have not logged in",
            Self::Descriptors => "file descriptors",
            Self::Sessions => "sessions of one account",
            Self::SessionQueue => "queued stanzas of one session",
            Self::AccountQueue => "queued stanzas of one account",
            Self::TotalQueue => "queued stanzas of all sessions",
            Self::OfflineMessages => "offline messages of one account",
            Self::Rate => "stanzas a second from one sender",
            Self::Federation => "links and queues for other servers",
            Self::DialbackChecks => "checks of dialback keys",
            Self::Interests => "interests of devices on other servers",
        })
    }
}
