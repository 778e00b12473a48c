//! Files, by upload and from device to device.

use std::io::Cursor;
use std::time::Duration;

use tercet::Message;
use tercet::ext::{files, hashes, transfer, upload};

use super::{Memory, Words, build, run};

calls! { |s, w, m|
    "upload" => {
        let (name, size) = (w.text()?, size(w));
        let upload = upload::Upload::new(name, size, content(size)).with_purpose(purpose(w));
        let upload = build!(w, upload, with_media_type(text), with_service(address));
        let url = run(s, upload.with_progress(progress(w))).await?.url().to_owned();
        let download = upload::Download::new(url, limit(w), Vec::new()).with_progress(progress(w));
        let bytes = run(s, download).await?.into_writer();
        assert!(bytes.len() as u64 <= limit(w));
    },
    "slot" => {
        let service = run(s, upload::FindService::new().with_purpose(purpose(w))).await??;
        let request = upload::Request::new(w.text()?, w.parse()?).with_purpose(purpose(w));
        let slot = run(s, upload::RequestSlot::new(service.address(), request)).await?;
        let size = size(w);
        run(s, upload::Upload::new("file", size, content(size)).with_slot(slot)).await?
    },
    "share" => {
        let (to, upload) = (w.address()?, file(w)?);
        let share = run(s, upload).await?.with_id("first");
        let share = build!(w, share, with_disposition(parse));
        let message = share.add_to(Message::chat(&to, "Look").with_id("shared"));
        s.send(message).await.ok()?;
        s.send(files::Attached::new("shared", &share).add_to(Message::chat(to, ""))).await.ok()?
    },
    "download" => {
        let download = files::Download::new(&m.recall(w.count())?, limit(w), Vec::new());
        let file = run(s, download.with_progress(progress(w))).await?;
        assert_sent(m, file.is_verified(), 0, limit(w), &file.into_writer())
    },
    "file.send" => {
        let (to, cancel) = (w.address()?, transfer::Cancel::new());
        let send = match w.has("or_upload") {
            true => transfer::SendFile::from_upload(to, file(w)?),
            false => {
                let (name, size) = (w.text()?, size(w));
                // A file may have shrunk since it was measured.
                let found = w.parse::<u16>().map_or(size, u64::from);
                transfer::SendFile::new(to, name, size, content(found)).with_metadata(describe)
            }
        };
        m.keep(cancel.clone());
        run(s, build!(w, send.with_cancel(&cancel).with_progress(progress(w)), with_encryption(flag))).await?
    },
    "file.receive" => {
        let (offer, cancel, start) = (m.recall(0)?, transfer::Cancel::new(), w.count() as u64);
        let mut receive = transfer::ReceiveFile::new(&offer, limit(w), Vec::new());
        if start > 0 {
            receive = receive.with_start(start, content(start));
        }
        m.keep(cancel.clone());
        let file = run(s, receive.with_cancel(&cancel).with_progress(progress(w))).await?;
        let (is_verified, size, bytes) = (file.is_verified(), file.size(), file.into_writer());
        assert_sent(m, is_verified, size - bytes.len() as u64, limit(w), &bytes)
    },
    "file.decline" => m.recall::<transfer::Offer>(0)?.decline(),
    "file.cancel" => m.recall::<transfer::Cancel>(0)?.cancel(),
}

pub(in super::super) fn content(size: u64) -> Cursor<Vec<u8>> {
    Cursor::new((0..size).map(byte).collect())
}

fn byte(offset: u64) -> u8 {
    (offset % 251) as u8
}

fn assert_sent(memory: &Memory, is_verified: bool, start: u64, limit: u64, bytes: &[u8]) {
    assert!(
        bytes.len() as u64 <= limit,
        "more than the limit is written"
    );
    if is_verified && memory.has_own_peers() {
        let is_same = bytes.iter().zip(start..).all(|(it, at)| *it == byte(at));
        assert!(is_same, "a verified file is not the one that was sent");
    }
}

pub(super) fn size(words: &mut Words) -> u64 {
    words.parse::<u64>().map_or(100, |it| it % 400_000)
}

fn limit(words: &Words) -> u64 {
    let limit = words.option("limit").and_then(|mut it| it.parse());
    limit.unwrap_or(1 << 20)
}

fn purpose(words: &Words) -> upload::Purpose {
    let mut purpose = words.option("purpose").unwrap_or_default();
    match (purpose.text().as_deref(), purpose.date()) {
        (Some("profile"), _) => upload::Purpose::Profile,
        (Some("permanent"), _) => upload::Purpose::Permanent,
        (_, Some(end)) => upload::Purpose::Ephemeral(end),
        _ => upload::Purpose::Message,
    }
}

/// Cancels after the option `stop`, in bytes.
fn progress(words: &Words) -> impl FnMut(&mut upload::Progress) + Send + use<> {
    let stop = words.option("stop").and_then(|mut it| it.parse::<u64>());
    move |progress| {
        assert!(progress.total().is_none_or(|it| progress.done() <= it));
        if stop.is_some_and(|it| progress.done() >= it) {
            progress.cancel();
        }
    }
}

fn file(words: &mut Words) -> Option<files::Upload> {
    let (name, size) = (words.text()?, size(words));
    let upload = files::Upload::new(name, size, content(size)).with_metadata(describe);
    Some(build!(
        words,
        upload.with_progress(progress(words)),
        with_encryption(flag),
        with_media_type(text),
        with_public_name(text),
        with_service(address),
    ))
}

fn describe(metadata: files::Metadata) -> files::Metadata {
    let thumbnail = files::Thumbnail::inline("image/gif", b"GIF89a").with_dimensions(1, 1);
    let metadata = metadata.with_description("A file").with_dimensions(2, 3);
    let metadata = match metadata.size() {
        Some(size @ ..1000) => {
            let all = hashes::FEATURES
                .iter()
                .filter_map(|it| it.rsplit(':').next()?.parse().ok());
            let all = Vec::from_iter(all);
            let algorithm = all[size as usize % all.len()];
            metadata.with_hash(hashes::Hash::of(algorithm, content(size).get_ref()))
        }
        _ => metadata,
    };
    (metadata.with_thumbnail(thumbnail))
        .with_duration(Duration::from_secs(4))
        .with_date(std::time::UNIX_EPOCH)
}
