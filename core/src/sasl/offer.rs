use super::{BindingType, ChannelBindings, ScramHash};

/// What a server advertised: its mechanisms and channel binding types.
///
/// Give every name as received, unknown ones included, since XEP-0474 signs the whole lists.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    mechanisms: Vec<String>,
    binding_types: Option<Vec<String>>,
    sasl2: bool,
    host: Option<String>,
}

impl Offer {
    /// Starts from the mechanisms of the profile in use: RFC 6120's or SASL2's, never both.
    pub fn new(mechanisms: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            mechanisms: mechanisms.into_iter().map(Into::into).collect(),
            ..Self::default()
        }
    }

    /// Adds the XEP-0440 list. Leave this out if the server sent none.
    #[must_use]
    pub fn with_binding_types(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.binding_types = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Says whether the offer is SASL2's (XEP-0388), of which XEP-0440 demands more.
    #[must_use]
    pub fn with_sasl2(mut self, sasl2: bool) -> Self {
        self.sasl2 = sasl2;
        self
    }

    /// Adds the name of the server's host (XEP-0233).
    #[must_use]
    pub fn with_host(mut self, host: impl Into<String>) -> Self {
        self.host = Some(host.into());
        self
    }

    /// Returns the name of the server's host, by its own word.
    pub fn host(&self) -> Option<&str> {
        self.host.as_deref()
    }

    /// Returns the mechanisms in the server's order.
    pub fn mechanisms(&self) -> &[String] {
        &self.mechanisms
    }

    /// Returns the XEP-0440 list, if there is one.
    pub fn binding_types(&self) -> Option<&[String]> {
        self.binding_types.as_deref()
    }

    /// Whether `mechanism` is on offer.
    pub fn contains(&self, mechanism: &str) -> bool {
        self.mechanisms.iter().any(|name| name == mechanism)
    }

    pub(crate) fn has_plus(&self) -> bool {
        self.mechanisms.iter().any(|name| name.ends_with("-PLUS"))
    }

    /// Whether the server may support `kind`: with no list, anything is worth a try.
    pub(super) fn admits(&self, kind: BindingType) -> bool {
        self.binding_types()
            .is_none_or(|names| names.iter().any(|name| name == kind.name()))
    }

    pub(super) fn best_binding(&self, bindings: &ChannelBindings) -> Option<BindingType> {
        bindings.types().find(|kind| self.admits(*kind))
    }

    /// Whether this is a SASL2 offer with only one of the two things that binding needs, which
    /// rules 4 and 5 of XEP-0440 take as a sign that the other was stripped.
    pub(crate) fn is_half_bound(&self) -> bool {
        self.sasl2 && self.has_plus() != self.binding_types.is_some()
    }

    /// The hash that XEP-0474 puts in SCRAM's `h` attribute.
    pub(super) fn downgrade_hash(&self, hash: ScramHash) -> Vec<u8> {
        let mut text = sorted(&self.mechanisms);
        if let Some(names) = &self.binding_types {
            text.push('\x1f');
            text.push_str(&sorted(names));
        }
        hash.digest(text.as_bytes()).to_vec()
    }
}

fn sorted(names: &[String]) -> String {
    let mut names: Vec<&str> = names.iter().map(String::as_str).collect();
    names.sort_unstable();
    names.join("\x1e")
}
