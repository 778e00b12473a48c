//! File uploads (XEP-0363): slots, quotas and expiry.
//!
//! The service's domain owns the records. An upload is `slot/ID` until it is whole, and then
//! `file/ID`. `user/ACCOUNT/ID` has its size, for the quota. An id begins with its time, so the
//! oldest come first.

mod files;
mod web;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

pub use files::{Files, MemoryFiles};

use super::{Handled, is_own_user};
use crate::ext::forms::{Form, FormKind};
use crate::ext::upload::{self, NS, Slot};
use crate::server::storage::{decode_as, encode};
use crate::server::{
    Change, Context, Declaration, Module, Record, Request, Scan, StoreError, WebExchange,
};
use crate::stanza::{AddressError, Condition, ErrorKind, PayloadError, Read as _, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress, Secret};

/// Lets users share files by link (XEP-0363). Add it with
/// [`Config::with_uploads`](crate::server::Config::with_uploads), and listen for HTTP.
///
/// Anyone who has a file's link can read it.
#[derive(Clone)]
pub struct Uploads {
    name: BareAddress,
    /// Ends in a slash.
    url: String,
    files: Arc<dyn Files>,
    max_size: u64,
    quota: u64,
    retention: Option<Duration>,
}

/// What is recorded about a slot or a file.
struct Upload {
    id: String,
    user: BareAddress,
    name: String,
    size: u64,
    media_type: String,
    /// Lets its holder put the file.
    token: Secret,
}

impl Uploads {
    /// The service `name`, whose links begin with `url`, such as `https://example.org:5281/upload`.
    /// The HTTP listeners serve the path of that URL.
    pub fn new(
        name: impl AsRef<str>,
        url: &str,
        files: Arc<dyn Files>,
    ) -> Result<Self, AddressError> {
        Ok(Self {
            name: Address::from_parts(None, name.as_ref(), None)?.to_bare(),
            url: format!("{}/", url.trim_end_matches('/')),
            files,
            max_size: 100 << 20,
            quota: 10 << 30,
            retention: None,
        })
    }

    /// Limits one file. The default is 100 MiB.
    #[must_use]
    pub fn with_max_size(mut self, bytes: u64) -> Self {
        self.max_size = bytes;
        self
    }

    /// Limits all the files of one user. The default is 10 GiB.
    #[must_use]
    pub fn with_quota(mut self, bytes: u64) -> Self {
        self.quota = bytes;
        self
    }

    /// Removes files when they are this old. By default they are kept.
    #[must_use]
    pub fn with_retention(mut self, age: Duration) -> Self {
        self.retention = Some(age);
        self
    }

    /// The service's domain.
    pub fn name(&self) -> &BareAddress {
        &self.name
    }

    fn path(&self) -> &str {
        let rest = self
            .url
            .split_once("://")
            .map_or(&*self.url, |(_, rest)| rest);
        &rest[rest.find('/').unwrap_or_default()..]
    }

    async fn check_quota(&self, cx: &mut Context, user: &BareAddress, size: u64) -> Handled {
        let records = cx
            .read(Scan::prefix(&self.name, format!("user/{user}/")))
            .await?;
        let sizes = records
            .iter()
            .filter_map(|it| str::from_utf8(it.value()).ok()?.parse::<u64>().ok());
        if records.len() >= MAX_FILES || sizes.fold(size, u64::saturating_add) > self.quota {
            let error = StanzaError::new(Condition::ResourceConstraint).with_kind(ErrorKind::Wait);
            return Err(error.with_text("your room for uploads is full"));
        }
        Ok(())
    }

    /// Leaves one alone that is being written.
    async fn remove(
        &self,
        cx: &mut Context,
        kind: &str,
        upload: &Upload,
    ) -> Result<(), StoreError> {
        let Some(_claim) = web::Claim::new(cx, &upload.id) else {
            return Ok(());
        };
        // A slot may have become a file since it was read.
        if cx
            .read(Scan::key(&self.name, upload.key(kind)))
            .await?
            .is_empty()
        {
            return Ok(());
        }
        let (files, id) = (self.files.clone(), upload.id.clone());
        cx.work(move || files.remove(&id).map_err(StoreError::unavailable))
            .await?;
        let keys = [upload.key(kind), upload.quota_key()];
        cx.write(keys.map(|key| Change::delete(&self.name, key)).into())
            .await
    }

    async fn remove_all_of(&self, cx: &mut Context, user: &BareAddress) -> Result<(), StoreError> {
        let prefix = format!("user/{user}/");
        for share in cx.read(Scan::prefix(&self.name, &prefix)).await? {
            for kind in [SLOTS, FILES] {
                let key = share.key().replacen(&prefix, kind, 1);
                for record in cx.read(Scan::key(&self.name, key)).await? {
                    self.remove(cx, kind, &Upload::read(&record)?).await?;
                }
            }
        }
        Ok(())
    }

    /// Removes the slots or the files that are older than `age`.
    async fn expire(&self, cx: &mut Context, kind: &str, age: Duration) -> Result<(), StoreError> {
        let mut scan = Scan::prefix(&self.name, kind).with_limit(100);
        loop {
            let records = cx.read(scan.clone()).await?;
            for upload in records.iter().filter_map(|it| Upload::read(it).ok()) {
                if !upload.is_older(cx.date(), age) {
                    return Ok(());
                }
                self.remove(cx, kind, &upload).await?;
            }
            match records.last() {
                Some(last) => scan = scan.with_after(last.key()),
                None => return Ok(()),
            }
        }
    }
}

impl Module for Uploads {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        let form = Form::new(FormKind::Result)
            .with_form_type(NS)
            .with_value("max-file-size", self.max_size.to_string());
        declaration
            .answer_for_domain(NS)
            .advertise(NS)
            .describe(form)
            .serve_http(self.path());
    }

    fn started(&self, cx: &mut Context) {
        let uploads = self.clone();
        cx.spawn_background(async move |cx| {
            while !cx.is_stopping() {
                // A failure is reported, and the next round makes up for it.
                let _ = uploads.expire(cx, SLOTS, SLOT_LIFETIME).await;
                if let Some(age) = uploads.retention {
                    let _ = uploads.expire(cx, FILES, age).await;
                }
                cx.sleep(SLOT_LIFETIME).await;
            }
        });
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let user = request.sender().to_bare();
        if !is_own_user(cx, &self.name, &user) {
            return Err(Condition::Forbidden.into());
        }
        let asked: upload::Request = request.iq().require()?;
        let media_type = asked.media_type().unwrap_or_default();
        if request.is_set()
            || asked.name().is_empty()
            || asked.name().len() > MAX_TEXT
            || media_type.len() > MAX_TEXT
        {
            return Err(Condition::BadRequest.into());
        }
        if asked.size() > self.max_size {
            let limit = Element::new("file-too-large", NS).with_text_child(
                "max-file-size",
                NS,
                self.max_size.to_string(),
            );
            return Err(StanzaError::new(Condition::NotAcceptable).with_application(limit));
        }
        // So that two devices cannot share out the same room.
        let _turn = cx.lock_address(&user).await;
        self.check_quota(cx, &user, asked.size()).await?;
        let seconds = cx
            .date()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs();
        let upload = Upload {
            id: format!(
                "{seconds:010x}{:032x}",
                u128::from_le_bytes(cx.rng().bytes())
            ),
            user,
            // Clients would take the others for a path.
            name: asked
                .name()
                .replace(['/', '\\'], "_")
                .replace("..", "._")
                .trim_start_matches('.')
                .to_owned(),
            size: asked.size(),
            media_type: media_type.to_owned(),
            token: cx.rng().token().into(),
        };
        let quota = Change::put(&self.name, upload.quota_key(), upload.size.to_string());
        cx.write(vec![
            Change::put(&self.name, upload.key(SLOTS), upload.write()?),
            quota,
        ])
        .await?;
        let name = utf8_percent_encode(&upload.name, NON_ALPHANUMERIC)
            .to_string()
            .replace("%2E", ".");
        let url = format!("{}{}/{name}", self.url, upload.id);
        request.answer(
            cx,
            Slot::new(&url, &url).with_header(
                "Authorization",
                &format!("Bearer {}", upload.token.expose()),
            ),
        );
        Ok(())
    }

    async fn remove_account(&self, cx: &mut Context, account: &BareAddress) {
        // The operator hears of a failure.
        let _ = self.remove_all_of(cx, account).await;
    }

    async fn handle_http(&self, cx: &mut Context, exchange: &mut WebExchange) {
        self.serve(cx, exchange).await;
    }
}

impl Upload {
    fn key(&self, kind: &str) -> String {
        format!("{kind}{}", self.id)
    }

    fn quota_key(&self) -> String {
        format!("user/{}/{}", self.user, self.id)
    }

    fn is_older(&self, now: SystemTime, age: Duration) -> bool {
        let seconds = self
            .id
            .get(..10)
            .and_then(|it| u64::from_str_radix(it, 16).ok());
        let made = UNIX_EPOCH + Duration::from_secs(seconds.unwrap_or_default());
        now.duration_since(made).is_ok_and(|it| it >= age)
    }

    fn write(&self) -> Result<Vec<u8>, StoreError> {
        let upload = Element::new("upload", "")
            .with_attr("id", &self.id)
            .with_attr("user", &self.user);
        let upload = upload
            .with_attr("name", &self.name)
            .with_attr("size", self.size.to_string());
        encode(
            &upload
                .with_attr("type", &self.media_type)
                .with_attr("token", self.token.expose()),
        )
    }

    fn read(record: &Record) -> Result<Self, StoreError> {
        decode_as(record, |it| {
            Ok::<_, PayloadError>(Self {
                id: it.required("id")?,
                user: it.required("user")?,
                name: it.attr("name").unwrap_or_default().into(),
                size: it.required("size")?,
                media_type: it.attr("type").unwrap_or_default().into(),
                token: it.required::<String>("token")?.into(),
            })
        })
    }
}

impl fmt::Debug for Uploads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Uploads")
            .field("name", &self.name)
            .field("url", &self.url)
            .finish_non_exhaustive()
    }
}

const SLOTS: &str = "slot/";
const FILES: &str = "file/";
/// An upload has to begin within this time.
const SLOT_LIFETIME: Duration = Duration::from_secs(600);
const MAX_FILES: usize = 20_000;
const MAX_TEXT: usize = 255;
