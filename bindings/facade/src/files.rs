use std::io::Cursor;

use tercet::dispatch::Session;
use tercet::ext::files::{Download, Share, Upload};
use tercet::stanza::Payload;
use tercet::xml::Element;
use tercet::{Message, Secret};

use crate::schema::Type;
use crate::stanzas::Settings;
use crate::value::{Argument, Bytes, Typed};
use crate::{Error, Value};

topic!("Files", Everywhere, |_, _| None);

records! {
    /// A file on a web server. All that is said about it is its sender's word.
    Data File {
        /// A name that is safe on any disk.
        name: String,
        /// Its size in bytes.
        size: Option<u64>,
        /// Such as `image/png`.
        media_type: Option<String>,
        /// Where it is. An encrypted file is of no use without `download`.
        url: Option<Secret>,
        /// Whether it is encrypted.
        encrypted: bool,
        /// All that the library needs to fetch or share it, its key included.
        handle: Secret,
    }
}

commands! {
    /// Uploads a file, for `send` to share. `encrypt` is by default the option `omemo`.
    Online upload[session](name: String, content: Bytes, media_type: Option<String>, encrypt: Option<bool>) -> File {
        let file = Upload::new(name, content.0.len() as u64, Cursor::new(content.0));
        describe(upload(session, media_type.into_iter().fold(file, Upload::with_media_type), encrypt).await?)
    }
    /// Fetches a file, and checks it. By default it may have 100 MB. Its web server learns our IP address.
    Online download[session](file: Shared, max_size: Option<u64>) -> Bytes {
        let download = Download::new(&file.0, max_size.unwrap_or(MAX_SIZE), Vec::new());
        let download = download.with_plaintext_allowed(Settings::of(session)?.1);
        Bytes(session.run(download).await?.into_writer())
    }
}

/// A [`File`] as a parameter.
pub(crate) struct Shared(pub(crate) Share);

impl Typed for Shared {
    const TYPE: Type = File::TYPE;
}

impl Argument for Shared {
    fn read(value: Value) -> Result<Self, String> {
        let share = Element::read(value)
            .ok()
            .and_then(|it| Share::read(it.view()).ok());
        share.map(Self).ok_or_else(|| "expected a file".into())
    }
}

pub(crate) async fn upload(
    session: &mut Session,
    upload: Upload,
    encrypt: Option<bool>,
) -> Result<Share, Error> {
    let (encrypts, allows_plaintext) = Settings::of(session)?;
    let upload = match encrypt.unwrap_or(encrypts) {
        // Clients of OMEMO's legacy version have only the link to take a name from.
        #[cfg(feature = "full")]
        true => {
            let name = upload.metadata().safe_name();
            upload.with_encryption(true).with_public_name(name)
        }
        #[cfg(not(feature = "full"))]
        true => return Err(crate::facade::only_in_full()),
        false => upload,
    };
    Ok(session
        .run(upload.with_plaintext_allowed(allows_plaintext))
        .await?)
}

/// A message's files, and its text without their links.
pub(crate) fn split(message: &Message) -> (Vec<File>, Option<String>) {
    let shares = Share::all(message);
    let text = match shares.is_empty() {
        true => message.body().map(crate::value::owned),
        false => Share::caption(message),
    };
    (shares.into_iter().map(describe).collect(), text)
}

pub(crate) fn describe(share: Share) -> File {
    let (metadata, source) = (share.metadata(), share.sources().first());
    File {
        name: metadata.safe_name(),
        size: metadata.size(),
        media_type: metadata.media_type().map(Into::into),
        url: source.map(|it| it.url().into()),
        encrypted: source.is_some_and(|it| it.is_encrypted()),
        handle: Element::from(share).to_string().into(),
    }
}

pub(crate) const MAX_SIZE: u64 = 100_000_000;
