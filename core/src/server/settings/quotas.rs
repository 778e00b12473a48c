/// What one account may keep. Whoever would exceed a quota gets an error, and nothing is dropped
/// to make room.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Quotas {
    pub(crate) contacts: usize,
    pub(crate) blocked: usize,
    pub(crate) offline_messages: usize,
    pub(crate) offline_bytes: usize,
    pub(crate) private_bytes: usize,
    pub(crate) pep_nodes: usize,
    pub(crate) pep_bytes: usize,
}

impl Quotas {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Limits the roster, without its managed groups. The default is 5,000.
    #[must_use]
    pub fn with_contacts(mut self, contacts: usize) -> Self {
        self.contacts = contacts;
        self
    }

    /// Limits the blocklist. The default is 5,000.
    #[must_use]
    pub fn with_blocked(mut self, addresses: usize) -> Self {
        self.blocked = addresses;
        self
    }

    /// Limits the messages that wait for the user. The default is 50,000 and 64 MiB; zero turns
    /// offline messages off.
    #[must_use]
    pub fn with_offline(mut self, messages: usize, bytes: usize) -> Self {
        (self.offline_messages, self.offline_bytes) = (messages, bytes);
        self
    }

    /// Limits private XML storage. The default is 1 MiB.
    #[must_use]
    pub fn with_private_bytes(mut self, bytes: usize) -> Self {
        self.private_bytes = bytes;
        self
    }

    /// Limits the nodes for avatars, bookmarks, OMEMO keys and the like (XEP-0163), and all their
    /// items together. The default is 256 and 16 MiB.
    #[must_use]
    pub fn with_pep(mut self, nodes: usize, bytes: usize) -> Self {
        (self.pep_nodes, self.pep_bytes) = (nodes, bytes);
        self
    }
}

impl Default for Quotas {
    fn default() -> Self {
        Self {
            contacts: 5_000,
            blocked: 5_000,
            offline_messages: 50_000,
            offline_bytes: 64 << 20,
            private_bytes: 1 << 20,
            pep_nodes: 256,
            pep_bytes: 16 << 20,
        }
    }
}
