//! Putting and getting files over HTTP.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::{FILES, SLOT_LIFETIME, SLOTS, Upload, Uploads};
use crate::Secret;
use crate::net::WebResponse;
use crate::server::{Change, Context, Scan, StoreError, WebExchange, lock};

/// The ids that are being put or removed.
#[derive(Clone, Default)]
struct Claimed(Arc<Mutex<HashSet<String>>>);

/// Keeps others from changing an upload, until it is dropped.
pub(super) struct Claim(String, Claimed);

impl Claim {
    pub(super) fn new(cx: &mut Context, id: &str) -> Option<Self> {
        let claimed = cx.state_mut::<Claimed>();
        let is_free = lock(&claimed.0).insert(id.into());
        is_free.then(|| Self(id.into(), claimed.clone()))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&self.1.0).remove(&self.0);
    }
}

/// The status of a refusal.
struct Refusal(u16);

impl From<StoreError> for Refusal {
    fn from(_: StoreError) -> Self {
        Self(507)
    }
}

impl Uploads {
    pub(super) async fn serve(&self, cx: &mut Context, exchange: &mut WebExchange) {
        let rest = &exchange.request().path()[self.path().len()..];
        let id = rest.split('/').next().unwrap_or_default().to_owned();
        let outcome = match exchange.request().method() {
            "GET" | "HEAD" => self.get(cx, exchange, &id).await,
            "PUT" => self
                .put(cx, exchange, &id)
                .await
                .map(|()| exchange.respond(cx, response(201))),
            "OPTIONS" => {
                let response =
                    response(204).with_header("Access-Control-Allow-Methods", "GET, HEAD, PUT");
                exchange.respond(
                    cx,
                    response.with_header(
                        "Access-Control-Allow-Headers",
                        "Authorization, Content-Type, Range",
                    ),
                );
                Ok(())
            }
            _ => Err(Refusal(405)),
        };
        outcome.unwrap_or_else(|Refusal(status)| {
            exchange.respond(cx, response(status).with_close(true))
        });
    }

    async fn find(&self, cx: &mut Context, kind: &str, id: &str) -> Result<Upload, Refusal> {
        if !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Refusal(404));
        }
        let records = cx
            .read(Scan::key(&self.name, format!("{kind}{id}")))
            .await
            .or(Err(Refusal(503)))?;
        Upload::read(records.first().ok_or(Refusal(404))?).or(Err(Refusal(500)))
    }

    /// Checks a request against its slot.
    async fn admit(
        &self,
        cx: &mut Context,
        exchange: &WebExchange,
        id: &str,
    ) -> Result<Upload, Refusal> {
        let upload = self
            .find(cx, SLOTS, id)
            .await
            .map_err(|it| Refusal(if it.0 == 404 { 403 } else { it.0 }))?;
        let request = exchange.request();
        let token = request
            .header("Authorization")
            .and_then(|it| it.strip_prefix("Bearer "));
        if token.map(Secret::from).as_ref() != Some(&upload.token)
            || upload.is_older(cx.date(), SLOT_LIFETIME)
        {
            return Err(Refusal(403));
        }
        match request.header("Content-Length").map(str::parse::<u64>) {
            Some(Ok(length)) if length > upload.size => Err(Refusal(413)),
            Some(Ok(length)) if length < upload.size => Err(Refusal(400)),
            _ => Ok(upload),
        }
    }

    async fn put(
        &self,
        cx: &mut Context,
        exchange: &mut WebExchange,
        id: &str,
    ) -> Result<(), Refusal> {
        // Twice, so that whoever has only the link cannot get in the way, and no slot is used again.
        self.admit(cx, exchange, id).await?;
        let _claim = Claim::new(cx, id).ok_or(Refusal(409))?;
        let upload = self.admit(cx, exchange, id).await?;
        let received = self.receive(cx, exchange, &upload).await;
        if received.is_err() {
            let (files, id) = (self.files.clone(), upload.id.clone());
            let _ = cx
                .work(move || files.remove(&id).map_err(StoreError::unavailable))
                .await;
        }
        received
    }

    async fn receive(
        &self,
        cx: &mut Context,
        exchange: &mut WebExchange,
        upload: &Upload,
    ) -> Result<(), Refusal> {
        let mut size = 0;
        loop {
            let piece = exchange.read(cx).await.ok_or(Refusal(400))?;
            let (files, id, offset, is_last) = (
                self.files.clone(),
                upload.id.clone(),
                size,
                piece.is_empty(),
            );
            size += piece.len() as u64;
            match size {
                _ if size > upload.size => return Err(Refusal(413)),
                _ if size < upload.size && is_last => return Err(Refusal(400)),
                _ => {}
            }
            let write = move || {
                files
                    .write(&id, offset, &piece)
                    .and_then(|()| if is_last { files.finish(&id) } else { Ok(()) })
            };
            cx.work(move || {
                write().map_err(|error| {
                    StoreError::unavailable(format_args!("cannot keep an upload: {error}"))
                })
            })
            .await?;
            if is_last {
                let file = Change::put(&self.name, upload.key(FILES), upload.write()?);
                return Ok(cx
                    .write(vec![Change::delete(&self.name, upload.key(SLOTS)), file])
                    .await?);
            }
        }
    }

    async fn get(
        &self,
        cx: &mut Context,
        exchange: &mut WebExchange,
        id: &str,
    ) -> Result<(), Refusal> {
        let upload = self.find(cx, FILES, id).await?;
        if self
            .retention
            .is_some_and(|age| upload.is_older(cx.date(), age))
        {
            return Err(Refusal(404));
        }
        let asked = exchange
            .request()
            .header("Range")
            .and_then(|it| range(it, upload.size));
        let head = match &asked {
            None => response(200),
            Some(range) if range.is_empty() => {
                exchange.respond(
                    cx,
                    response(416).with_header("Content-Range", format!("bytes */{}", upload.size)),
                );
                return Ok(());
            }
            Some(range) => response(206).with_header(
                "Content-Range",
                format!("bytes {}-{}/{}", range.start, range.end - 1, upload.size),
            ),
        };
        let Range { mut start, end } = asked.unwrap_or(0..upload.size);
        let head = describe(head, &upload).with_streamed_body(end - start);
        while start < end && exchange.request().method() == "GET" {
            let (files, id, length) = (
                self.files.clone(),
                upload.id.clone(),
                (end - start).min(PIECE),
            );
            let read = move || {
                files
                    .read(&id, start, length as usize)
                    .map_err(StoreError::unavailable)
            };
            let piece = cx.work(read).await.or(Err(Refusal(500)))?;
            // Only now, so that a file that cannot be read at all gets an error.
            exchange.respond(cx, head.clone());
            if !exchange.write(cx, piece).await {
                break;
            }
            start += length;
        }
        exchange.respond(cx, head);
        Ok(())
    }
}

fn response(status: u16) -> WebResponse {
    WebResponse::new(status)
        .with_header("Access-Control-Allow-Origin", "*")
        .with_header(
            "Access-Control-Expose-Headers",
            "Content-Range, Content-Disposition",
        )
}

/// A browser shows only what cannot run a script, and saves the rest.
fn describe(response: WebResponse, upload: &Upload) -> WebResponse {
    let (media_type, disposition) = match SHOWN
        .iter()
        .find(|it| it.eq_ignore_ascii_case(&upload.media_type))
    {
        Some(&"text/plain") => ("text/plain; charset=utf-8", "inline"),
        Some(media_type) => (*media_type, "inline"),
        None => ("application/octet-stream", "attachment"),
    };
    let name = utf8_percent_encode(&upload.name, NON_ALPHANUMERIC);
    response
        .with_header("Content-Type", media_type)
        .with_header(
            "Content-Disposition",
            format!("{disposition}; filename*=UTF-8''{name}"),
        )
        .with_header(
            "Content-Security-Policy",
            "default-src 'none'; media-src 'self'; sandbox",
        )
        .with_header("X-Content-Type-Options", "nosniff")
        .with_header("Accept-Ranges", "bytes")
        .with_header("Cache-Control", "private, max-age=86400")
}

/// The one range that is asked for, which is empty if none of it exists. Anything else is ignored.
fn range(header: &str, size: u64) -> Option<Range<u64>> {
    let (first, last) = header.strip_prefix("bytes=")?.trim().split_once('-')?;
    Some(match (first, last) {
        ("", suffix) => size.saturating_sub(suffix.parse().ok()?)..size,
        (first, "") => first.parse().ok()?..size,
        (first, last) => {
            let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))?
        }
    })
}

const PIECE: u64 = 128 << 10;
const SHOWN: [&str; 14] = [
    "audio/mp4",
    "audio/mpeg",
    "audio/ogg",
    "audio/wav",
    "audio/webm",
    "image/avif",
    "image/gif",
    "image/jpeg",
    "image/png",
    "image/webp",
    "text/plain",
    "video/mp4",
    "video/ogg",
    "video/webm",
];
