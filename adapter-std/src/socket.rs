use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};

/// A blocking connection that one thread can read while another writes.
pub trait Socket: Send + Sync + 'static {
    /// Like [`Read::read`].
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize>;

    /// Like [`Write::write_all`], and then flushes.
    fn write_all(&self, bytes: &[u8]) -> io::Result<()>;

    /// Writes what it can without blocking, and returns how much that was. This saves waking a
    /// thread for each write. The rest, or all after an error, goes to
    /// [`write_all`](Self::write_all).
    fn try_write(&self, _bytes: &[u8]) -> io::Result<usize> {
        Ok(0)
    }

    /// The system's socket, if reading that is the same as [`read`](Self::read). A thread that waits
    /// for events can then read it, which saves waking another.
    #[cfg(target_os = "linux")]
    #[doc(hidden)]
    fn plain_descriptor(&self) -> Option<std::os::fd::BorrowedFd<'_>> {
        None
    }

    /// Like [`TcpStream::shutdown`]: it must not block, and must end calls that are blocked.
    fn shutdown(&self, how: Shutdown) -> io::Result<()>;

    /// Called once before anything else, to undo timeouts and non-blocking mode.
    fn prepare(&self) -> io::Result<()> {
        Ok(())
    }
}

macro_rules! socket {
    ($stream:ty) => {
        impl Socket for $stream {
            fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
                Read::read(&mut &*self, buffer)
            }

            fn write_all(&self, bytes: &[u8]) -> io::Result<()> {
                Write::write_all(&mut &*self, bytes)
            }

            #[cfg(target_os = "linux")]
            fn try_write(&self, bytes: &[u8]) -> io::Result<usize> {
                use rustix::net::{SendFlags, send};

                Ok(send(
                    self,
                    bytes,
                    SendFlags::DONTWAIT | SendFlags::NOSIGNAL,
                )?)
            }

            #[cfg(target_os = "linux")]
            fn plain_descriptor(&self) -> Option<std::os::fd::BorrowedFd<'_>> {
                Some(std::os::fd::AsFd::as_fd(self))
            }

            fn shutdown(&self, how: Shutdown) -> io::Result<()> {
                <$stream>::shutdown(self, how)
            }

            fn prepare(&self) -> io::Result<()> {
                self.set_nonblocking(false)?;
                self.set_read_timeout(None)?;
                self.set_write_timeout(None)
            }
        }
    };
}

socket!(TcpStream);
#[cfg(unix)]
socket!(std::os::unix::net::UnixStream);
