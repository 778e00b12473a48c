//! A file that gets its name only when it is whole.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tercet::dispatch::Session;

#[derive(Clone, Debug)]
pub(super) enum Target {
    Folder(PathBuf, String),
    Path(PathBuf),
}

/// A file under a temporary name, which goes when this is dropped, unless it is to be resumed.
pub(super) struct Part {
    file: File,
    path: PathBuf,
    is_resumable: bool,
}

impl Part {
    pub(super) fn random_name(session: &mut Session) -> String {
        format!(".{}.part", session.with(|cx| cx.rng().token()))
    }

    pub(super) fn create(path: PathBuf) -> io::Result<Self> {
        let file = private().write(true).create_new(true).open(&path)?;
        Ok(Self {
            file,
            path,
            is_resumable: false,
        })
    }

    /// Opens what an earlier attempt has left, or begins it. Gives a reader of that, and its length.
    #[cfg(feature = "jingle")]
    pub(super) fn resume(path: PathBuf) -> io::Result<(Self, File, u64)> {
        if path.symlink_metadata().is_ok_and(|it| !it.is_file()) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let file = private().read(true).append(true).create(true).open(&path)?;
        // The same file may be on its way twice.
        file.try_lock()?;
        let (start, length) = (file.try_clone()?, file.metadata()?.len());
        Ok((
            Self {
                file,
                path,
                is_resumable: true,
            },
            start,
            length,
        ))
    }

    pub(super) fn keep(self, target: Target) -> io::Result<PathBuf> {
        self.give_name(target)
    }

    /// For a file whose sender has been told that we have it, and may have deleted theirs.
    #[cfg(feature = "jingle")]
    pub(super) fn keep_only_copy(mut self, target: Target) -> io::Result<PathBuf> {
        let named = self.give_name(target);
        self.is_resumable = named.is_err();
        let place = self.path.display();
        named.map_err(|it| io::Error::new(it.kind(), format!("{it}: the file is left at {place}")))
    }

    fn give_name(&self, target: Target) -> io::Result<PathBuf> {
        self.file.sync_all()?;
        let (folder, name) = match target {
            Target::Path(path) => return self.name(&path).map(|()| path),
            Target::Folder(folder, name) => (folder, name),
        };
        let (stem, extension) = name.split_at(name.rfind('.').unwrap_or(name.len()));
        let numbered = (1..=MAX_NUMBER).map(|number| format!("{stem} ({number}){extension}"));
        for name in [name.clone()].into_iter().chain(numbered) {
            let path = folder.join(name);
            match self.name(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                result => return result.map(|()| path),
            }
        }
        Err(ErrorKind::AlreadyExists.into())
    }

    /// Unlike a rename, a link neither replaces what has the name nor follows it.
    fn name(&self, path: &Path) -> io::Result<()> {
        match fs::hard_link(&self.path, path) {
            // FAT and Android have no links. There the name is reserved first.
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                File::create_new(path)?;
                fs::rename(&self.path, path).inspect_err(|_| drop(fs::remove_file(path)))
            }
            result => result,
        }
    }
}

impl Write for Part {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        // That is the last step before a sender is told.
        self.file.sync_all()
    }
}

impl Drop for Part {
    fn drop(&mut self) {
        if !self.is_resumable || self.file.metadata().is_ok_and(|it| it.len() == 0) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn private() -> fs::OpenOptions {
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

const MAX_NUMBER: usize = 9_999;
