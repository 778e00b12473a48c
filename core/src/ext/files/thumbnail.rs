use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;

use super::NS_THUMBNAIL as NS;
use crate::ext::bob;
use crate::stanza::{Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// A small preview of a file. `Debug` leaves out the URI.
#[derive(Clone, Eq, PartialEq)]
pub struct Thumbnail {
    uri: String,
    media_type: Option<String>,
    dimensions: Option<(u32, u32)>,
}

impl Thumbnail {
    /// One that is elsewhere: on the web, or under a `cid:` URI in [`bob`].
    pub fn new(uri: impl Into<String>) -> Self {
        Self {
            uri: uri.into(),
            media_type: None,
            dimensions: None,
        }
    }

    /// One that travels inside the message, and is encrypted with it. Keep it to a few KiB.
    pub fn inline(media_type: &str, image: &[u8]) -> Self {
        let uri = format!("data:{media_type};base64,{}", STANDARD.encode(image));
        Self::new(uri).with_media_type(media_type)
    }

    /// Sets the media type.
    pub fn with_media_type(mut self, media_type: impl Into<String>) -> Self {
        self.media_type = Some(media_type.into());
        self
    }

    /// Sets the pixels at which it should be shown.
    pub fn with_dimensions(mut self, width: u32, height: u32) -> Self {
        self.dimensions = Some((width, height));
        self
    }

    /// Where it is.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// The media type that the sender claims.
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// The width and the height that the sender claims. Do not size a buffer by them.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        self.dimensions
    }

    /// The image, if it is in the URI itself or beside it in `message`. Nothing is fetched: for
    /// another `cid:` URI, run [`bob::Fetch`].
    pub fn bytes(&self, message: &Message) -> Option<Vec<u8>> {
        if let Some(rest) = self.uri.strip_prefix("data:") {
            let (head, data) = rest.split_once(',')?;
            let data: Vec<u8> = percent_decode_str(data).collect();
            return match head.ends_with(";base64") {
                true => STANDARD.decode(data).ok(),
                false => Some(data),
            };
        }
        let all = message.element().children_named(bob::Data::NAME, bob::NS);
        let data = (all.flat_map(bob::Data::read)).find(|it| it.is_named(&self.uri))?;
        (data.matches_cid() != Some(false)).then(|| data.bytes().to_vec())
    }
}

impl Payload for Thumbnail {
    const NAME: &str = "thumbnail";
    const NS: &str = NS;

    fn read(thumbnail: ElementRef<'_>) -> Result<Self, PayloadError> {
        let pixels = |name| thumbnail.optional(name).ok().flatten();
        Ok(Self {
            uri: thumbnail.required("uri")?,
            media_type: thumbnail.optional("media-type")?,
            dimensions: pixels("width").zip(pixels("height")),
        })
    }
}

impl From<Thumbnail> for Element {
    fn from(thumbnail: Thumbnail) -> Self {
        let (width, height) = thumbnail.dimensions.unzip();
        Self::new(Thumbnail::NAME, NS)
            .with_attr("uri", thumbnail.uri)
            .with_optional_attr("media-type", thumbnail.media_type)
            .with_optional_attr("width", width.map(|it| it.to_string()))
            .with_optional_attr("height", height.map(|it| it.to_string()))
    }
}

impl fmt::Debug for Thumbnail {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thumbnail")
            .field("media_type", &self.media_type)
            .field("dimensions", &self.dimensions)
            .finish_non_exhaustive()
    }
}
