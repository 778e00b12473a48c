//! Which accounts have logged in with channel binding, so that no later run is talked out of it.

use std::path::PathBuf;
use std::{fs, io};

use anyhow::{Context, Result};
use tercet::sasl::BoundBefore;
use tercet::transport::Fingerprint;

use crate::options::{Options, create_private};

/// What the data directory says of the account at its server.
pub(crate) fn read(options: &Options) -> Result<BoundBefore> {
    let Some(path) = path(options) else {
        return Ok(BoundBefore::Never);
    };
    // No file, or no data directory that could hold one.
    let Ok(text) = fs::read_to_string(&path) else {
        return Ok(BoundBefore::Never);
    };
    parse(&text).with_context(|| format!("{} is damaged, or of a newer Tercet", path.display()))
}

/// Keeps `bound` for the next run. A home that cannot be written, as a service's, is no failure.
pub(crate) fn write(options: &Options, bound: BoundBefore) {
    let (Some(path), false) = (path(options), read(options).ok() == Some(bound)) else {
        return;
    };
    let _kept_if_possible: io::Result<()> = (|| {
        if bound == BoundBefore::Never {
            return fs::remove_file(&path);
        }
        create_private(path.parent().unwrap_or(&path))?;
        // Another run may be reading it.
        let draft = path.with_extension(std::process::id().to_string());
        fs::write(&draft, format!("{VERSION} {bound}\n"))?;
        fs::rename(&draft, &path)
    })();
}

fn parse(text: &str) -> Option<BoundBefore> {
    let (version, bound) = text.trim().split_once(' ')?;
    BoundBefore::from_name(bound).filter(|_| version == VERSION)
}

/// One address may be used with several servers, such as a test's and the real one. What tells
/// them apart is only what the user chose, which nobody on the path can change.
fn path(options: &Options) -> Option<PathBuf> {
    let server = options.server.as_ref().map(ToString::to_string);
    let authority = options
        .ca_file
        .as_ref()
        .and_then(|it| it.canonicalize().ok());
    let key = [
        options.jid.as_ref()?.bare_str(),
        &server.unwrap_or_default(),
        &authority.unwrap_or_default().to_string_lossy(),
    ]
    .join("\n");
    let name = Fingerprint::of(key.as_bytes()).to_string().replace(':', "");
    Some(options.data_dir.path().ok()?.join("bound").join(name))
}

const VERSION: &str = "1";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_format_is_read_and_a_later_one_is_not() {
        let fixture = include_str!("../tests/fixtures/bound-1");
        assert_eq!(parse(fixture), Some(BoundBefore::OverTcp));
        assert_eq!(parse(&fixture.replace('1', "2")), None);
    }
}
