use std::future::poll_fn;
use std::io;
use std::pin::Pin;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::runtime::Handle;

/// Lets an [`AsyncRead`] be uploaded, and an [`AsyncWrite`] take a download.
///
/// Operations read and write on threads where blocking is allowed, and there this waits for the
/// runtime. A `std::fs::File` needs no bridge.
///
/// ```no_run
/// use tercet::ext::upload::{Error, Upload, Uploaded};
/// use tercet_tokio::{Bridge, Client};
///
/// async fn relay(client: &Client, size: u64, from: tokio::net::TcpStream) -> Result<Uploaded, Error> {
///     client.run(Upload::new("relayed.bin", size, Bridge::new(from))).await
/// }
/// ```
///
/// # Panics
///
/// Reading or writing it in async code panics.
#[derive(Debug)]
pub struct Bridge<T> {
    inner: T,
    runtime: Handle,
}

impl<T: Unpin> Bridge<T> {
    /// Wraps `inner`.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn new(inner: T) -> Self {
        let runtime = Handle::current();
        Self { inner, runtime }
    }

    /// Gives back what was wrapped.
    pub fn into_inner(self) -> T {
        self.inner
    }
}

impl<T: AsyncRead + Unpin> io::Read for Bridge<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut buffer = ReadBuf::new(buffer);
        let read = poll_fn(|cx| Pin::new(&mut self.inner).poll_read(cx, &mut buffer));
        self.runtime.block_on(read)?;
        Ok(buffer.filled().len())
    }
}

impl<T: AsyncWrite + Unpin> io::Write for Bridge<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = poll_fn(|cx| Pin::new(&mut self.inner).poll_write(cx, bytes));
        self.runtime.block_on(write)
    }

    fn flush(&mut self) -> io::Result<()> {
        let flush = poll_fn(|cx| Pin::new(&mut self.inner).poll_flush(cx));
        self.runtime.block_on(flush)
    }
}
