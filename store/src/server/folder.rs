use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Read as _, Seek as _, SeekFrom, Write as _};
use std::path::PathBuf;

use tercet::server::Files;

/// Keeps uploads in a directory, each in a file that is named by its id and that only its owner
/// can read.
#[derive(Clone, Debug)]
pub struct FolderFiles(PathBuf);

impl FolderFiles {
    /// Creates the directory if need be.
    pub fn open(path: impl Into<PathBuf>) -> io::Result<Self> {
        let (path, mut directory) = (path.into(), DirBuilder::new());
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut directory, 0o700);
        directory.recursive(true).create(&path)?;
        Ok(Self(path))
    }

    fn path(&self, id: &str) -> io::Result<PathBuf> {
        match !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            true => Ok(self.0.join(id)),
            false => Err(io::ErrorKind::InvalidFilename.into()),
        }
    }
}

impl Files for FolderFiles {
    fn write(&self, id: &str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options
            .write(true)
            .create(offset == 0)
            .truncate(offset == 0)
            .open(self.path(id)?)?;
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }

    fn finish(&self, id: &str) -> io::Result<()> {
        OpenOptions::new()
            .write(true)
            .open(self.path(id)?)?
            .sync_all()?;
        // Elsewhere a directory cannot be opened.
        match cfg!(unix) {
            true => File::open(&self.0)?.sync_all(),
            false => Ok(()),
        }
    }

    fn read(&self, id: &str, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let (mut file, mut bytes) = (File::open(self.path(id)?)?, vec![0; length]);
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn remove(&self, id: &str) -> io::Result<()> {
        match fs::remove_file(self.path(id)?) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }
}
