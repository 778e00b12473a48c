//! `--file`.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tercet::ext::upload::{Progress, Upload};
use tercet::omemo::{FileLink, UploadFile};
use tercet_tokio::Client;

use crate::terminal::{Safe, print_aside};

/// A file that is open, so that a wrong name shows before anything is sent.
pub(super) struct Attachment {
    pub(super) name: String,
    size: u64,
    file: File,
}

impl Attachment {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let unreadable = || format!("cannot open {}", path.display());
        // Opening a named pipe would wait for its writer.
        let metadata = path.metadata().with_context(unreadable)?;
        ensure!(
            metadata.is_file(),
            "{} is not a regular file",
            path.display()
        );
        Ok(Self {
            name: path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            size: metadata.len(),
            file: File::open(path).with_context(unreadable)?,
        })
    }

    pub(super) async fn upload_encrypted(mut self, client: &Client) -> Result<FileLink> {
        let mut content = Vec::new();
        let read = self.file.read_to_end(&mut content);
        read.with_context(|| format!("cannot read {}", self.name))?;
        let link = client.run(UploadFile::new(&self.name, content)).await;
        link.with_context(|| format!("cannot upload {}", self.name))
    }

    /// Gives the URL.
    pub(super) async fn upload(self, client: &Client, allows_plaintext: bool) -> Result<String> {
        let content_type = mime_guess::from_path(&self.name).first_or_octet_stream();
        let mut upload = Upload::new(&self.name, self.size, self.file)
            .with_media_type(content_type)
            .with_plaintext_allowed(allows_plaintext);
        if io::stderr().is_terminal() {
            let mut bar = Bar {
                name: self.name.chars().filter(|c| *c != '\n').take(24).collect(),
                size: self.size,
                drawn: None,
            };
            upload = upload.with_progress(move |progress| bar.draw(progress));
        }
        let url = client.run(upload).await.map(|it| it.url().into());
        url.with_context(|| format!("cannot upload {}", self.name))
    }
}

struct Bar {
    name: String,
    size: u64,
    drawn: Option<Instant>,
}

impl Bar {
    fn draw(&mut self, progress: &Progress) {
        let is_fresh = self.drawn.is_some_and(|at| at.elapsed() < REDRAW);
        if is_fresh && progress.done() < self.size {
            return;
        }
        self.drawn = Some(Instant::now());
        let percent = (progress.done() * 100)
            .checked_div(self.size)
            .unwrap_or(100);
        let filled = "#".repeat(percent.min(100) as usize * WIDTH / 100);
        let (name, size) = (Safe(&self.name), bytes(self.size));
        print_aside(format!(
            "\r{name} [{filled:-<WIDTH$}] {percent:>3}% of {size}"
        ));
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if self.drawn.is_some() {
            print_aside("\n");
        }
    }
}

fn bytes(count: u64) -> String {
    match count {
        ..1_000 => format!("{count} B"),
        1_000..1_000_000 => format!("{:.1} kB", count as f64 / 1e3),
        _ => format!("{:.1} MB", count as f64 / 1e6),
    }
}

const WIDTH: usize = 30;
const REDRAW: Duration = Duration::from_millis(100);
