//! `--file`.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tercet::ext::files::{Share, Upload};
use tercet::ext::upload::Progress;
use tercet_tokio::{Client, files};

use super::Args;
use crate::terminal::{Safe, print_aside};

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
            true => self.upload.with_encryption().with_public_name(&self.name),
            false => self
                .upload
                .with_plaintext_allowed(args.options.allow_plaintext),
        };
        if io::stderr().is_terminal() {
            let mut bar = Bar {
                name: self.name.chars().filter(|c| *c != '\n').take(24).collect(),
                drawn: None,
            };
            upload = upload.with_progress(move |progress| bar.draw(progress));
        }
        let share = client.run(upload).await;
        share.with_context(|| format!("cannot upload {}", self.name))
    }
}

struct Bar {
    name: String,
    drawn: Option<Instant>,
}

impl Bar {
    fn draw(&mut self, progress: &Progress) {
        let total = progress.total().unwrap_or_default();
        let is_fresh = self.drawn.is_some_and(|at| at.elapsed() < REDRAW);
        if is_fresh && progress.done() < total {
            return;
        }
        self.drawn = Some(Instant::now());
        let percent = (progress.done() * 100).checked_div(total).unwrap_or(100);
        let filled = "#".repeat(percent.min(100) as usize * WIDTH / 100);
        let (name, size) = (Safe(&self.name), bytes(total));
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
