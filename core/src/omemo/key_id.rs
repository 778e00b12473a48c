//! The ids by which trust messages and their URIs name a key.
//!
//! XEP-0384 recommends the Curve25519 form, which is the fingerprint. QXmpp uses the Ed25519 form.
//! Nothing marks which one 32 bytes are, and one key in sixteen is valid either way, so an id is
//! kept as it came until a device shows what it meant. That gives nobody anything: the other
//! reading of an id is a point whose secret no one knows.

use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::{EdwardsPoint, MontgomeryPoint};

use super::Fingerprint;

impl Fingerprint {
    /// Every id of this key: itself, then its Ed25519 form with each sign, which it leaves open.
    pub(crate) fn ids(self) -> Vec<Self> {
        let point = self.as_montgomery().into_iter();
        let edwards = point.flat_map(|it| [it, -it]).map(|it| it.compress().0);
        [self].into_iter().chain(edwards.map(Self::from)).collect()
    }

    /// The key among `keys` that this id names, or else the id.
    pub(crate) fn among(self, keys: impl IntoIterator<Item = Self>) -> Self {
        let keys: Vec<_> = keys.into_iter().collect();
        match keys.contains(&self) {
            true => self,
            false => (self.as_edwards().map(fingerprint))
                .filter(|key| keys.contains(key))
                .unwrap_or(self),
        }
    }

    /// The key that this id names, if it can only be an Ed25519 form, or else the id.
    pub(crate) fn converted(self) -> Self {
        if self.as_montgomery().is_some_and(|it| it.is_torsion_free()) {
            return self;
        }
        let edwards = self.as_edwards().filter(EdwardsPoint::is_torsion_free);
        edwards.map_or(self, fingerprint)
    }

    fn as_montgomery(self) -> Option<EdwardsPoint> {
        // The conversion ignores the top bit, which no Curve25519 key has.
        let bytes = Some(*self.as_bytes()).filter(|it| it[31] < 0x80)?;
        MontgomeryPoint(bytes).to_edwards(0)
    }

    fn as_edwards(self) -> Option<EdwardsPoint> {
        CompressedEdwardsY(*self.as_bytes()).decompress()
    }
}

fn fingerprint(point: EdwardsPoint) -> Fingerprint {
    point.to_montgomery().0.into()
}
