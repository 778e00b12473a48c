use std::fmt;
use std::io::Write;

use super::transfer::{Local, Remote, broken, check_url};
use super::{Error, Progress};
use crate::dispatch::{HttpStep, Operation, Session};
use crate::net::{Endpoint, HttpRequest};

/// Downloads a file into a writer.
///
/// The web server learns our IP address, and a stranger's URL may name a host on our own
/// network, so download only what the user asks for.
pub struct Download<W> {
    url: String,
    max_size: u64,
    local: Local<W>,
    allows_plaintext: bool,
}

impl<W: Write + Send + 'static> Download<W> {
    /// Downloads at most `max_size` bytes. `writer` may block. After a failure it may hold a part.
    pub fn new(url: impl Into<String>, max_size: u64, writer: W) -> Self {
        Self {
            url: url.into(),
            max_size,
            local: Local::new(writer),
            allows_plaintext: false,
        }
    }

    /// Has `watcher` called before each piece is written, and after the last. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.local.watcher = Some(Box::new(watcher));
        self
    }

    /// With `true`, the URL and its redirects may be `http://`, which anyone on the way can read
    /// and change.
    pub fn with_plaintext_allowed(mut self, is_allowed: bool) -> Self {
        self.allows_plaintext = is_allowed;
        self
    }
}

impl<W: Write + Send + 'static> Operation for Download<W> {
    type Output = Downloaded<W>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Downloaded<W>, Error> {
        let (mut remote, headers) = open(session, self.url, self.allows_plaintext).await?;
        let (mut local, limit) = (self.local, Some(self.max_size));
        local.progress.total = header(&headers, "content-length").and_then(|it| it.parse().ok());
        if local.progress.total > limit {
            return Err(Error::TooLarge { limit });
        }
        while let HttpStep::Body(piece) = remote.next(session).await? {
            let done = local.progress.done + piece.len() as u64;
            if done > self.max_size {
                return Err(Error::TooLarge { limit });
            }
            (local, ()) = local.work(session, move |it| it.write_all(&piece)).await?;
            local.progress.done = done;
        }
        (local, ()) = local.work(session, W::flush).await?;
        Ok(Downloaded {
            writer: local.file,
            size: local.progress.done,
            media_type: header(&headers, "content-type").map(Into::into),
        })
    }
}

/// A download that is complete.
pub struct Downloaded<W> {
    writer: W,
    size: u64,
    media_type: Option<String>,
}

impl<W> Downloaded<W> {
    /// How many bytes were written.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The media type that the web server claims.
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// The writer, flushed.
    pub fn into_writer(self) -> W {
        self.writer
    }
}

/// Follows redirects up to the head of the file.
async fn open(
    session: &mut Session,
    mut url: String,
    allows_plaintext: bool,
) -> Result<(Remote, Vec<(String, String)>), Error> {
    for _ in 0..=MAX_REDIRECTS {
        let endpoint = check_url(&url, allows_plaintext)?;
        // The fragment is not the server's to see, and may be a key.
        url.truncate(url.find('#').unwrap_or(url.len()));
        let mut remote = Remote::start(session, HttpRequest::get(url));
        let HttpStep::Response(status, headers) = remote.next(session).await? else {
            return Err(broken("the web server sent no response"));
        };
        match (status, header(&headers, "location")) {
            (200, _) => return Ok((remote, headers)),
            (301..=303 | 307 | 308, Some(location)) => url = resolve(&endpoint, location),
            _ => return Err(Error::Status(status)),
        }
    }
    Err(broken("the web server redirects too often"))
}

/// Makes a reference absolute (RFC 3986 section 5.2). Dot segments are left to the server.
fn resolve(base: &Endpoint, reference: &str) -> String {
    let (scheme, authority) = (base.transport().scheme(), base.authority());
    let path = base.path().split('?').next().unwrap_or_default();
    let folder = &path[..path.rfind('/').map_or(0, |slash| slash + 1)];
    match reference
        .find([':', '/', '?', '#'])
        .map(|at| reference.split_at(at))
    {
        Some((_, rest)) if rest.starts_with(':') => reference.into(),
        Some(("", rest)) if rest.starts_with("//") => format!("{scheme}:{rest}"),
        Some(("", rest)) if rest.starts_with('/') => format!("{scheme}://{authority}{rest}"),
        Some(("", rest)) => format!("{scheme}://{authority}{path}{rest}"),
        _ => format!("{scheme}://{authority}{folder}{reference}"),
    }
}

fn header<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let header = headers.iter().find(|header| header.0 == name)?;
    Some(header.1.trim())
}

impl<W> fmt::Debug for Download<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download")
            .field("max_size", &self.max_size)
            .finish_non_exhaustive()
    }
}

impl<W> fmt::Debug for Downloaded<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Downloaded")
            .field("size", &self.size)
            .field("media_type", &self.media_type)
            .finish_non_exhaustive()
    }
}

const MAX_REDIRECTS: usize = 5;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn references_are_resolved_against_the_request() {
        let base = "https://a.test:444/b/c?d=/e".parse().unwrap();
        for (reference, url) in [
            ("http://z.test/y", "http://z.test/y"),
            ("//z.test/y", "https://z.test/y"),
            ("/y?u=http://x", "https://a.test:444/y?u=http://x"),
            ("y/z:1", "https://a.test:444/b/y/z:1"),
            ("?y", "https://a.test:444/b/c?y"),
        ] {
            assert_eq!(resolve(&base, reference), url);
        }
    }
}
