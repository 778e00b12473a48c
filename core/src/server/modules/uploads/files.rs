use std::collections::HashMap;
use std::sync::Mutex;
use std::{fmt, io};

use crate::server::lock;

/// Where the bytes of uploads are kept. The methods run in jobs, and may block.
///
/// An id is made by the server, of ASCII letters and digits. Nothing that a user has chosen is in it.
pub trait Files: Send + Sync + 'static {
    /// Puts `bytes` at the end of a file that is `offset` long. With zero, it begins the file anew.
    fn write(&self, id: &str, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Returns when the file would outlive a crash. Only then is it served.
    fn finish(&self, id: &str) -> io::Result<()>;

    /// Returns exactly `length` bytes, from `offset` on.
    fn read(&self, id: &str, offset: u64, length: usize) -> io::Result<Vec<u8>>;

    /// Removes a file, if there is one.
    fn remove(&self, id: &str) -> io::Result<()>;
}

/// [`Files`] that last as long as the process.
#[derive(Default)]
pub struct MemoryFiles(Mutex<HashMap<String, Vec<u8>>>);

impl MemoryFiles {
    /// No files.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Files for MemoryFiles {
    fn write(&self, id: &str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut files = lock(&self.0);
        let file = files.entry(id.into()).or_default();
        file.truncate(offset as usize);
        file.extend_from_slice(bytes);
        Ok(())
    }

    fn finish(&self, _: &str) -> io::Result<()> {
        Ok(())
    }

    fn read(&self, id: &str, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let files = lock(&self.0);
        let bytes = files
            .get(id)
            .and_then(|it| it.get(offset as usize..)?.get(..length));
        Ok(bytes.ok_or(io::ErrorKind::NotFound)?.to_vec())
    }

    fn remove(&self, id: &str) -> io::Result<()> {
        lock(&self.0).remove(id);
        Ok(())
    }
}

impl fmt::Debug for MemoryFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MemoryFiles({})", lock(&self.0).len())
    }
}
