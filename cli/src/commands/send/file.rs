//! `--file`.

use std::path::Path;

use anyhow::{Context, Result};
use tercet::ext::files::{Share, Upload};
use tercet_tokio::{Client, files};

use super::Args;
use crate::progress;

/// A file that is open, so that a wrong name shows before anything is sent.
pub(super) struct Attachment {
    pub(super) name: String,
    upload: Upload,
}

impl Attachment {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let upload =
            files::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let name = upload.metadata().name().unwrap_or_default().into();
        Ok(Self { name, upload })
    }

    pub(super) async fn upload(self, client: &Client, args: &Args) -> Result<Share> {
        let mut upload = match args.omemo {
            // Clients of the legacy version have only the link to take a name from, and that link
            // has to be HTTPS.
            true => self
                .upload
                .with_encryption(true)
                .with_public_name(&self.name),
            false => self
                .upload
                .with_plaintext_allowed(args.options.allow_plaintext),
        };
        upload = upload.with_progress(progress::bar(&self.name));
        let share = client.run(upload).await;
        share.with_context(|| format!("cannot upload {}", self.name))
    }
}
