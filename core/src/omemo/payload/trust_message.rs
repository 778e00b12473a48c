//! Trust messages (XEP-0434), as XML and as URIs.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::base64_element;
use crate::BareAddress;
use crate::ext::uri::Uri;
use crate::omemo::{Device, Fingerprint, Version};
use crate::stanza::{PayloadError, Read as _};
use crate::xml::{Element, ElementRef};

/// Keys of one account to authenticate or to distrust.
///
/// It prints as a Trust Message URI (XEP-0434), fit for a QR code. It parses from one, and from
/// the `omemo-sid-` URIs that legacy clients show.
///
/// Clients name a key by its fingerprint or by its Ed25519 form. Both are read, and both are written.
///
/// ```
/// use tercet::omemo::{Fingerprint, Verdicts};
///
/// let verdicts = Verdicts::new("bo@example.org".parse()?).with_trusted(Fingerprint::from([7; 32]));
/// let uri = verdicts.to_string();
/// assert!(uri.starts_with("xmpp:bo@example.org?trust-message;encryption=urn:xmpp:omemo:2;trust=07"));
/// assert_eq!(uri.parse::<Verdicts>()?, verdicts);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Verdicts {
    owner: BareAddress,
    /// Each key once, and whether it is trusted.
    pub(crate) keys: Vec<(Fingerprint, bool)>,
}

impl Verdicts {
    /// No keys yet.
    pub fn new(owner: BareAddress) -> Self {
        Self {
            owner,
            keys: Vec::new(),
        }
    }

    /// Adds a key whose fingerprint was checked.
    #[must_use]
    pub fn with_trusted(self, key: Fingerprint) -> Self {
        self.with(key, true)
    }

    /// Adds a key that must not be used. This wins over [`with_trusted`](Self::with_trusted).
    #[must_use]
    pub fn with_distrusted(self, key: Fingerprint) -> Self {
        self.with(key, false)
    }

    /// Whose keys they are.
    pub fn owner(&self) -> &BareAddress {
        &self.owner
    }

    /// The keys to authenticate.
    pub fn trusted(&self) -> impl Iterator<Item = Fingerprint> {
        self.keys.iter().filter(|key| key.1).map(|key| key.0)
    }

    /// The keys to distrust.
    pub fn distrusted(&self) -> impl Iterator<Item = Fingerprint> {
        self.keys.iter().filter(|key| !key.1).map(|key| key.0)
    }

    /// Names the keys of `devices` by their fingerprints. Call it before comparing a scanned URI
    /// with them: an Ed25519 form can look like the fingerprint of another key.
    /// [`Decide`](crate::omemo::Decide) needs no such help.
    #[must_use]
    pub fn matched_with(self, devices: &[Device]) -> Self {
        let known = || devices.iter().filter_map(Device::fingerprint);
        (self.keys.into_iter()).fold(Self::new(self.owner), |all, (id, is_trusted)| {
            all.with(id.among(known()), is_trusted)
        })
    }

    /// Each key once, however many of its ids there are.
    fn from_ids(owner: BareAddress, ids: impl IntoIterator<Item = (Fingerprint, bool)>) -> Self {
        let mut keys = BTreeMap::new();
        (ids.into_iter()).fold(Self::new(owner), |all, (id, is_trusted)| {
            let key = keys.get(&id).copied().unwrap_or_else(|| {
                let key = id.converted();
                keys.extend(key.ids().into_iter().map(|id| (id, key)));
                key
            });
            all.with(key, is_trusted)
        })
    }

    fn ids(&self) -> impl Iterator<Item = (Fingerprint, bool)> {
        (self.keys.iter())
            .flat_map(|&(key, is_trusted)| key.ids().into_iter().map(move |id| (id, is_trusted)))
    }

    pub(crate) fn with(mut self, key: Fingerprint, is_trusted: bool) -> Self {
        match self.keys.iter_mut().find(|known| known.0 == key) {
            Some(known) => known.1 &= is_trusted,
            None => self.keys.push((key, is_trusted)),
        }
        self
    }
}

impl fmt::Display for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The XEP leaves the namespace's colons unescaped, so readers may expect them so.
        let start = Uri::new(&self.owner).with_action("trust-message");
        write!(f, "{start};encryption={}", Version::Omemo2)?;
        (self.ids()).try_for_each(|(id, is_trusted)| write!(f, ";{}={id:x}", verb(is_trusted)))
    }
}

impl FromStr for Verdicts {
    type Err = PayloadError;

    fn from_str(uri: &str) -> Result<Self, PayloadError> {
        let invalid = |why| PayloadError::new(format!("not a URI with OMEMO keys: {why}"));
        let uri: Uri = uri
            .parse()
            .map_err(|error| PayloadError::new(format!("{error}")))?;
        let owner = uri
            .address()
            .ok_or_else(|| invalid("it has no address"))?
            .to_bare();
        // Legacy URIs have no action, so their first key stands in its place.
        let first = uri.action().and_then(|action| action.split_once('='));
        let mut ids = Vec::new();
        let mut is_omemo = false;
        for (name, value) in first.into_iter().chain(uri.parameters()) {
            match name {
                "encryption" => is_omemo = Version::from_name(value).is_some(),
                "trust" | "distrust" if !is_omemo => {
                    return Err(invalid("they are of another kind"));
                }
                "trust" | "distrust" => ids.push((value.parse()?, name == "trust")),
                _ if name.starts_with("omemo-sid-") => ids.push((value.parse()?, true)),
                _ => {}
            }
        }
        match ids.is_empty() {
            true => Err(invalid("it names no key")),
            false => Ok(Self::from_ids(owner, ids)),
        }
    }
}

pub(crate) fn write(owners: &[Verdicts]) -> Element {
    let owners = owners.iter().map(|verdicts| {
        let key = |(id, is_trusted): (Fingerprint, bool)| {
            base64_element(verb(is_trusted), NS, id.as_bytes())
        };
        Element::new("key-owner", NS)
            .with_attr("jid", &verdicts.owner)
            .with_children(verdicts.ids().map(key))
    });
    Element::new("trust-message", NS)
        .with_attr("usage", NS_ATM)
        .with_attr("encryption", Version::Omemo2.name())
        .with_children(owners)
}

/// Whether `element` is a trust message for automatic trust management of OMEMO keys.
pub(crate) fn matches(element: ElementRef<'_>) -> bool {
    element.is("trust-message", NS)
        && element.attr("usage") == Some(NS_ATM)
        && element
            .attr("encryption")
            .and_then(Version::from_name)
            .is_some()
}

/// The verdicts on each owner's keys, from the first `limit` ids. What cannot be read is left out.
pub(crate) fn read(element: ElementRef<'_>, mut limit: usize) -> impl Iterator<Item = Verdicts> {
    let id = |id: ElementRef<'_>| {
        let is_trusted = [true, false].into_iter().find(|&it| id.is(verb(it), NS))?;
        let bytes: [u8; 32] = id.base64().ok()?.try_into().ok()?;
        Some((bytes.into(), is_trusted))
    };
    (element.children_named("key-owner", NS)).filter_map(move |keys| {
        let owner = keys.required("jid").ok()?;
        let ids: Vec<_> = keys.children().filter_map(id).take(limit).collect();
        limit -= ids.len();
        Some(Verdicts::from_ids(owner, ids))
    })
}

fn verb(is_trusted: bool) -> &'static str {
    if is_trusted { "trust" } else { "distrust" }
}

pub(crate) const NS: &str = "urn:xmpp:tm:1";
pub(crate) const NS_ATM: &str = "urn:xmpp:atm:1";
