use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use super::prepare;

/// An XMPP address (a JID), `local@domain/resource`, in prepared form.
///
/// Case is folded in the local part and the domain, never in the resource. Unlike [`jid::Jid`],
/// it accepts what real servers send: emoji and other recent characters, and nicknames that mix
/// writing directions. Such a resource is kept as it came, so that a reply reaches it.
///
/// ```
/// use tercet::Address;
///
/// let address: Address = "Room@Chat.Example/Kit 😀".parse()?;
/// assert_eq!(address.as_str(), "room@chat.example/Kit 😀");
/// assert_eq!(address.to_bare(), "room@chat.example".parse::<Address>()?);
/// # Ok::<(), tercet::stanza::AddressError>(())
/// ```
#[derive(Clone)]
pub struct Address {
    /// May go on past `end`: a bare address shares the text of the full one.
    text: Arc<str>,
    domain_start: u16,
    domain_end: u16,
    end: u16,
}

impl Address {
    /// Splits and prepares `text`.
    pub fn new(text: &str) -> Result<Self, AddressError> {
        let (bare, resource) = match memchr::memchr(b'/', text.as_bytes()) {
            Some(slash) => (&text[..slash], Some(&text[slash + 1..])),
            None => (text, None),
        };
        let (local, domain) = match memchr::memchr(b'@', bare.as_bytes()) {
            Some(at) => (Some(&bare[..at]), &bare[at + 1..]),
            None => (None, bare),
        };
        if prepare::is_plain(local, domain, resource) {
            return Ok(Self::prepared(text.into(), local, domain));
        }
        Self::from_parts(local, domain, resource)
    }

    /// Prepares and joins the parts.
    pub fn from_parts(
        local: Option<&str>,
        domain: &str,
        resource: Option<&str>,
    ) -> Result<Self, AddressError> {
        let local = local.map(prepare::local).transpose()?;
        let domain = prepare::domain(domain)?;
        let resource = resource.map(prepare::resource).transpose()?;
        Ok(Self::join(local.as_deref(), &domain, resource.as_deref()))
    }

    /// The part before the `@`.
    pub fn local(&self) -> Option<&str> {
        self.domain_start
            .checked_sub(1)
            .map(|at| &self.text[..at.into()])
    }

    /// The domain, in Unicode.
    pub fn domain(&self) -> &str {
        &self.text[self.domain_start.into()..self.domain_end.into()]
    }

    /// The part after the `/`: a device, or a nickname in a room.
    pub fn resource(&self) -> Option<&str> {
        (!self.is_bare()).then(|| &self.as_str()[usize::from(self.domain_end) + 1..])
    }

    /// Whether there is no resource.
    pub fn is_bare(&self) -> bool {
        self.end == self.domain_end
    }

    /// The whole address.
    pub fn as_str(&self) -> &str {
        &self.text[..self.end.into()]
    }

    /// The address up to the resource. It finds a [`BareAddress`] in a map.
    pub fn bare_str(&self) -> &str {
        &self.text[..self.domain_end.into()]
    }

    /// The address without its resource. This does not allocate.
    pub fn to_bare(&self) -> BareAddress {
        BareAddress(Self {
            end: self.domain_end,
            ..self.clone()
        })
    }

    /// The domain alone.
    pub fn to_domain(&self) -> BareAddress {
        BareAddress(Self::join(None, self.domain(), None))
    }

    /// The same account or room with another resource.
    pub fn with_resource(&self, resource: &str) -> Result<Self, AddressError> {
        Ok(Self::join(
            self.local(),
            self.domain(),
            Some(&prepare::resource(resource)?),
        ))
    }

    /// Spares a comparison the checks on where characters begin.
    fn bytes(&self) -> &[u8] {
        &self.text.as_bytes()[..self.end.into()]
    }

    fn join(local: Option<&str>, domain: &str, resource: Option<&str>) -> Self {
        let (local_text, at) = local.map_or(("", ""), |local| (local, "@"));
        let (slash, resource) = resource.map_or(("", ""), |resource| ("/", resource));
        Self::prepared(
            [local_text, at, domain, slash, resource].concat().into(),
            local,
            domain,
        )
    }

    fn prepared(text: Arc<str>, local: Option<&str>, domain: &str) -> Self {
        // Each prepared part has at most 1023 bytes, so the offsets fit.
        let domain_start = local.map_or(0, |local| local.len() + 1) as u16;
        let domain_end = domain_start + domain.len() as u16;
        Self {
            end: text.len() as u16,
            text,
            domain_start,
            domain_end,
        }
    }
}

/// An [`Address`] without a resource: an account, a room or a domain.
#[derive(Clone, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct BareAddress(Address);

impl BareAddress {
    /// Splits and prepares `text`, refusing a resource.
    pub fn new(text: &str) -> Result<Self, AddressError> {
        Address::new(text)?.try_into()
    }
}

/// Why text is not an address.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum AddressError {
    /// The local part is empty, too long, or has a forbidden character.
    #[error("the part before '@' is empty, over 1023 bytes or has a forbidden character")]
    Local,
    /// The domain is neither a domain name nor an IP address.
    #[error("the domain is missing or is not a valid name")]
    Domain,
    /// The resource is empty, too long, or has a control character.
    #[error("the part after '/' is empty, over 1023 bytes or has a control character")]
    Resource,
    /// There is a resource where a bare address is needed.
    #[error("the address must not have a resource (a part after '/')")]
    NotBare,
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Address {}

impl PartialEq<BareAddress> for Address {
    fn eq(&self, other: &BareAddress) -> bool {
        *self == other.0
    }
}

impl PartialEq<Address> for BareAddress {
    fn eq(&self, other: &Address) -> bool {
        self.0 == *other
    }
}

impl Hash for Address {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

impl Ord for Address {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bytes().cmp(other.bytes())
    }
}

impl PartialOrd for Address {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Deref for BareAddress {
    type Target = Address;

    fn deref(&self) -> &Address {
        &self.0
    }
}

impl From<BareAddress> for Address {
    fn from(bare: BareAddress) -> Self {
        bare.0
    }
}

impl From<&BareAddress> for Address {
    fn from(bare: &BareAddress) -> Self {
        bare.0.clone()
    }
}

impl TryFrom<Address> for BareAddress {
    type Error = AddressError;

    fn try_from(address: Address) -> Result<Self, AddressError> {
        if address.is_bare() {
            Ok(Self(address))
        } else {
            Err(AddressError::NotBare)
        }
    }
}

impl TryFrom<&jid::Jid> for Address {
    type Error = AddressError;

    fn try_from(jid: &jid::Jid) -> Result<Self, AddressError> {
        Self::new(jid.as_str())
    }
}

/// Fails for the addresses that only the lenient form can hold.
impl TryFrom<&Address> for jid::Jid {
    type Error = jid::Error;

    fn try_from(address: &Address) -> Result<Self, jid::Error> {
        Self::new(address.as_str())
    }
}

macro_rules! text_traits {
    ($($name:ident),+) => {$(
        impl FromStr for $name {
            type Err = AddressError;

            fn from_str(text: &str) -> Result<Self, AddressError> {
                Self::new(text)
            }
        }

        impl From<&$name> for $name {
            fn from(address: &$name) -> Self {
                address.clone()
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                self.as_str()
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                self.as_str()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(self.as_str(), f)
            }
        }
    )+};
}

text_traits!(Address, BareAddress);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn address(text: &str) -> Address {
        text.parse().unwrap()
    }

    #[test]
    fn case_is_folded_except_in_the_resource() {
        let ann = address("Ann@A.Test/Desk");
        assert_eq!(
            (ann.local(), ann.domain(), ann.resource()),
            (Some("ann"), "a.test", Some("Desk"))
        );
        assert_eq!(ann, address("ann@a.test./Desk"));
        assert_ne!(ann, address("ann@a.test/desk"));
        assert_eq!(address("ÅNN@BÜCHER.test").as_str(), "ånn@bücher.test");
    }

    #[test]
    fn nicknames_that_jid_refuses_are_kept_as_sent() {
        for nick in ["kit 😀", "שלום1", "🄰", "👩\u{200d}🔬", "a/b@c"] {
            let occupant = address(&format!("Room@m.test/{nick}"));
            assert_eq!(occupant.as_str(), format!("room@m.test/{nick}"));
        }
        assert!(jid::Jid::try_from(&address("room@m.test/kit 😀")).is_err());
        assert_ne!(address("room@m.test/🄰"), address("room@m.test/A"));
    }

    #[test]
    fn recent_characters_survive_in_the_other_parts() {
        assert_eq!(address("Kit😀@m.test").as_str(), "kit😀@m.test");
        assert_eq!(address("a@R3---sn.test").domain(), "r3---sn.test");
        assert_eq!(address("a@[::1]/x").domain(), "[::1]");
    }

    #[test]
    fn each_bad_part_is_named() {
        let long = "a".repeat(1024);
        for (text, error) in [
            ("", AddressError::Domain),
            ("@", AddressError::Local),
            ("a b@c", AddressError::Local),
            ("😀 @c", AddressError::Local),
            ("a@b@c", AddressError::Domain),
            ("a@b..c", AddressError::Domain),
            ("a@xn--xn--xxn--rchk9aa.e", AddressError::Domain),
            ("a@b/", AddressError::Resource),
            ("a@b/😀\u{1b}", AddressError::Resource),
            (&format!("{long}@b"), AddressError::Local),
            (&format!("a@b/{long}"), AddressError::Resource),
        ] {
            assert_eq!(Address::new(text), Err(error), "{text:?}");
        }
        assert_eq!(BareAddress::new("a@b/c"), Err(AddressError::NotBare));
    }

    #[test]
    fn a_bare_address_forgets_the_resource() {
        let bare = address("a@b/c").to_bare();
        assert_eq!((bare.as_str(), bare.resource()), ("a@b", None));
        assert!(std::collections::HashSet::from([bare]).contains("a@b"));
    }

    #[test]
    fn a_final_dot_leaves_the_resource_alone() {
        assert_eq!(address("a.test./Desk").as_str(), "a.test/Desk");
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: proptest::test_runner::RngSeed::Fixed(7622),
            ..ProptestConfig::default()
        })]

        #[test]
        fn ascii_that_jid_accepts_is_prepared_alike(
            text in "([ -~]{0,4}@)?[a-cA0-9._-]{0,8}(/[ -~]{0,4})?"
        ) {
            // `jid` misplaces the resource after a domain that ends in a dot.
            if let Some(jid) = jid::Jid::new(&text).ok().filter(|_| !text.contains("./")) {
                let ours = address(&text);
                prop_assert_eq!(ours.local(), jid.node().map(|part| part.as_str()));
                prop_assert_eq!(ours.resource(), jid.resource().map(|part| part.as_str()));
                prop_assert_eq!(ours.domain(), jid.domain().trim_end_matches('.'));
            }
        }

        #[test]
        fn the_shortcut_for_ascii_changes_nothing(
            local in "[a+_A-]{0,3}",
            domain in "[ab._-]{0,6}|[a.]{0,2}a{60,65}[a.]{0,2}",
            resource in "[ A/@\\x1f\\x7f]{0,2}",
        ) {
            let slow = Address::from_parts(Some(&local), &domain, Some(&resource));
            prop_assert_eq!(Address::new(&format!("{local}@{domain}/{resource}")), slow);
        }

        #[test]
        fn preparing_twice_changes_nothing(text in "(\\PC{1,3}@)?\\PC{1,2}(/\\PC{1,3})?") {
            if let Ok(once) = Address::new(&text) {
                prop_assert_eq!(Address::new(once.as_str()), Ok(once));
            }
        }
    }
}
