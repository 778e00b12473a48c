use super::SearchForm;
use crate::sasl::ScramHash;
use crate::sasl::server::ScramKeys;

/// What a [`UserManager`](super::UserManager) can do beyond the required. The default is nothing.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Capabilities {
    declared: u32,
    scram_hashes: Vec<ScramHash>,
    scram_iterations: u32,
    search: Option<SearchForm>,
}

impl Capabilities {
    /// Nothing beyond the required.
    pub fn new() -> Self {
        Self::default()
    }

    /// Declares one capability.
    #[must_use]
    pub fn with(mut self, capability: Capability) -> Self {
        self.declared |= 1 << capability as u32;
        self
    }

    /// Declares that every user has keys for `hashes`. Unknown users are shown to have keys too,
    /// with these `iterations` and a 16-byte salt.
    #[must_use]
    pub fn with_scram(mut self, hashes: &[ScramHash], iterations: u32) -> Self {
        self.scram_hashes = hashes.to_vec();
        self.scram_iterations = iterations;
        self
    }

    /// Declares that users can be searched for (XEP-0055), with this form.
    #[must_use]
    pub fn with_search(mut self, form: SearchForm) -> Self {
        self.search = Some(form);
        self
    }

    /// Whether `capability` is declared.
    pub fn has(&self, capability: Capability) -> bool {
        self.declared & (1 << capability as u32) != 0
    }

    /// The hashes for which there are SCRAM keys.
    pub fn scram_hashes(&self) -> &[ScramHash] {
        &self.scram_hashes
    }

    /// The usual iteration count of those keys.
    pub fn scram_iterations(&self) -> u32 {
        self.scram_iterations
    }

    /// The search form, if there is a search.
    pub fn search(&self) -> Option<&SearchForm> {
        self.search.as_ref()
    }
}

impl Default for Capabilities {
    fn default() -> Self {
        Self {
            declared: 0,
            scram_hashes: Vec::new(),
            scram_iterations: ScramKeys::DEFAULT_ITERATIONS,
            search: None,
        }
    }
}

/// An optional part of a [`UserManager`](super::UserManager).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Capability {
    /// It has the secrets of DIGEST-MD5.
    DigestMd5,
    /// It can compute the digests of XEP-0078, which takes the passwords themselves.
    LegacyDigest,
    /// It checks OAuth bearer tokens.
    OAuth,
    /// It lists its users.
    ListUsers,
    /// It creates users.
    AddUsers,
    /// It deletes users.
    RemoveUsers,
    /// It changes passwords.
    SetPasswords,
    /// It creates, deletes, grants and revokes roles.
    EditRoles,
    /// It knows users' names and the like.
    Details,
    /// It makes a vCard for a user who has set none.
    VCards,
    /// Users may not set vCards of their own.
    FixedVCards,
}
