use super::base64_element;
use crate::omemo::crypto::keys::{self, PublicKey};
use crate::omemo::{Fingerprint, Version};
use crate::stanza::{Payload, PayloadError, Read as _};
use crate::xml::{Element, ElementRef};

/// The public keys that let anyone start a session with a device, in either version.
///
/// Reading one checks the signature on its signed prekey, so there is no unverified bundle.
#[derive(Clone, Debug, Eq, PartialEq)]
#[doc(hidden)]
pub struct Bundle {
    pub(crate) version: Version,
    pub(crate) identity: PublicKey,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) signed_prekey: (u32, PublicKey),
    pub(crate) signature: [u8; 64],
    /// Never empty.
    pub(crate) prekeys: Vec<(u32, PublicKey)>,
}

impl Bundle {
    /// The version that it is for.
    pub fn version(&self) -> Version {
        self.version
    }

    /// The fingerprint of its identity key.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }
}

impl Payload for Bundle {
    const NAME: &str = "bundle";
    const NS: &str = "urn:xmpp:omemo:2";

    fn matches(element: ElementRef<'_>) -> bool {
        element.name() == Self::NAME && Version::from_name(element.ns()).is_some()
    }

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        let version: Version = element.ns().parse()?;
        let (ns, names) = (version.name(), Names::of(version));
        let invalid = |what| PayloadError::new(format!("the bundle has no valid {what}"));
        let prekey = |key: ElementRef<'_>, id| {
            let id = key.attr(id)?.parse().ok()?;
            Some((id, keys::decode(version, &key.base64().ok()?)?))
        };

        let identity = element.required_child(names.identity, ns)?.base64()?;
        let (identity, fingerprint) = keys::decode_identity(version, &identity)
            .and_then(|key| Some((key, keys::fingerprint(version, &key)?)))
            .ok_or_else(|| invalid("identity key"))?;
        let signed_prekey = prekey(element.required_child(names.signed, ns)?, names.signed_id)
            .ok_or_else(|| invalid("signed prekey"))?;
        let signed = keys::encode(version, &signed_prekey.1);
        let signature = element.required_child(names.signature, ns)?.base64()?;
        let signature = (signature.try_into().ok())
            .filter(|signature| match version {
                Version::Omemo2 => keys::verify(&identity, &signed, signature),
                Version::Legacy => keys::verify_xeddsa(&identity, &signed, signature),
            })
            .ok_or_else(|| invalid("signature"))?;
        let prekeys: Vec<_> = (element.required_child("prekeys", ns)?)
            .children_named(names.prekey, ns)
            .take(MAX_PREKEYS)
            .filter_map(|key| prekey(key, names.prekey_id))
            .collect();
        if prekeys.is_empty() {
            return Err(invalid("prekey"));
        }
        Ok(Self {
            version,
            identity,
            fingerprint,
            signed_prekey,
            signature,
            prekeys,
        })
    }
}

impl From<&Bundle> for Element {
    fn from(bundle: &Bundle) -> Self {
        let (ns, names) = (bundle.version.name(), Names::of(bundle.version));
        let key = |name, key| base64_element(name, ns, &keys::encode(bundle.version, key));
        let prekeys = (bundle.prekeys.iter()).map(|(id, public)| {
            key(names.prekey, public).with_attr(names.prekey_id, id.to_string())
        });
        let (signed_id, signed) = &bundle.signed_prekey;
        Self::new(Bundle::NAME, ns)
            .with_child(key(names.signed, signed).with_attr(names.signed_id, signed_id.to_string()))
            .with_child(base64_element(names.signature, ns, &bundle.signature))
            .with_child(key(names.identity, &bundle.identity))
            .with_child(Self::new("prekeys", ns).with_children(prekeys))
    }
}

struct Names {
    identity: &'static str,
    signed: &'static str,
    signed_id: &'static str,
    signature: &'static str,
    prekey: &'static str,
    prekey_id: &'static str,
}

impl Names {
    fn of(version: Version) -> Self {
        Self {
            identity: version.pick("ik", "identityKey"),
            signed: version.pick("spk", "signedPreKeyPublic"),
            signed_id: version.pick("id", "signedPreKeyId"),
            signature: version.pick("spks", "signedPreKeySignature"),
            prekey: version.pick("pk", "preKeyPublic"),
            prekey_id: version.pick("id", "preKeyId"),
        }
    }
}

const MAX_PREKEYS: usize = 1000;
