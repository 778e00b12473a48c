use std::fmt;
use std::str::FromStr;

use imagesize::ImageType;
use sha1::{Digest, Sha1};

use crate::stanza::PayloadError;

/// An image. Its type and dimensions are read from its bytes, whatever its sender claimed.
#[derive(Clone, Eq, PartialEq)]
pub struct Avatar {
    id: Id,
    data: Vec<u8>,
}

impl Avatar {
    /// Takes the bytes of an image file. Every client can show PNG; a small square is best.
    pub fn new(data: impl Into<Vec<u8>>) -> Self {
        let data = data.into();
        let id = Id(Sha1::digest(&data).into());
        Self { id, data }
    }

    /// The hash of the bytes.
    pub fn id(&self) -> Id {
        self.id
    }

    /// The bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.data
    }

    /// Takes the bytes.
    pub fn into_bytes(self) -> Vec<u8> {
        self.data
    }

    /// The media type, if it is PNG, JPEG, GIF or WebP.
    pub fn media_type(&self) -> Option<&'static str> {
        match imagesize::image_type(&self.data) {
            Ok(ImageType::Png) => Some("image/png"),
            Ok(ImageType::Jpeg) => Some("image/jpeg"),
            Ok(ImageType::Gif) => Some("image/gif"),
            Ok(ImageType::Webp) => Some("image/webp"),
            _ => None,
        }
    }

    /// The width and height in its header. Look before decoding: a small file can be vast.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        self.media_type()?;
        let size = imagesize::blob_size(&self.data).ok()?;
        Some((size.width.try_into().ok()?, size.height.try_into().ok()?))
    }
}

impl fmt::Debug for Avatar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Avatar({}, {} bytes)", self.id, self.data.len())
    }
}

/// The SHA-1 hash of an image. It prints as 40 hexadecimal digits, so it is safe as a file name.
#[derive(Clone, Copy, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Id([u8; 20]);

impl FromStr for Id {
    type Err = PayloadError;

    fn from_str(text: &str) -> Result<Self, PayloadError> {
        let hash = base16ct::mixed::decode_vec(text.trim()).ok();
        let id = hash.and_then(|hash| hash.try_into().ok()).map(Self);
        id.ok_or_else(|| PayloadError::new("it is not a SHA-1 hash"))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&base16ct::lower::encode_string(&self.0))
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Id({self})")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_id_is_the_hash_in_either_case() {
        let hash = "a9993e364706816aba3e25717850c26c9cd0d89d";
        assert_eq!(Avatar::new("abc").id().to_string(), hash);
        assert_eq!(hash.to_uppercase().parse(), Ok(Avatar::new("abc").id()));
        for text in ["", "../../etc/passwd", &"é".repeat(20), &hash[1..]] {
            assert!(text.parse::<Id>().is_err());
        }
    }

    proptest! {
        #[test]
        fn a_broken_image_keeps_its_type_and_causes_no_panic(
            kind in 0..4usize,
            rest in prop::collection::vec(prop_oneof![Just(0), Just(0xff), any::<u8>()], 12..64),
        ) {
            let (magic, media_type): (&[u8], _) = [
                (&b"\x89PNG\r\n\x1a\n"[..], "image/png"),
                (b"\xff\xd8\xff", "image/jpeg"),
                (b"GIF89a", "image/gif"),
                (b"RIFF\0\0\0\0WEBPVP8", "image/webp"),
            ][kind];
            let avatar = Avatar::new([magic, &rest].concat());
            avatar.dimensions();
            prop_assert_eq!(avatar.media_type(), Some(media_type));
        }
    }
}
