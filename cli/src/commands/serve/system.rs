//! What a long-running server needs of the operating system.

use std::num::NonZeroUsize;

use anyhow::Result;
#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Each `SIGHUP`.
pub(super) struct Hangups(#[cfg(unix)] Signal);

impl Hangups {
    pub(super) fn catch() -> Result<Self> {
        Ok(Self(
            #[cfg(unix)]
            signal(SignalKind::hangup())?,
        ))
    }

    pub(super) async fn next(&mut self) {
        #[cfg(unix)]
        if self.0.recv().await.is_some() {
            return;
        }
        std::future::pending().await
    }
}

/// From now on a limit on the size of files fails a write, as a full disk does, and kills nothing.
pub(crate) fn survive_file_size_limit() -> Result<()> {
    #[cfg(unix)]
    drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
    Ok(())
}

/// Raises the limit on open files as far as it goes, since the usual one would allow only about a
/// thousand connections. Returns it, if there is one.
pub(super) fn raise_descriptor_limit() -> Option<usize> {
    #[cfg(unix)]
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(limit) => {
            #[cfg(target_os = "linux")]
            grow_descriptor_table(limit);
            return limit.try_into().ok();
        }
        Err(error) => crate::terminal::note!("cannot raise the limit on open files: {error}"),
    }
    None
}

/// Linux doubles the table when it is full, and stops the thread that accepts for some 15 ms each
/// time. It never shrinks it, so using one high descriptor now spares the users that.
#[cfg(target_os = "linux")]
fn grow_descriptor_table(limit: u64) {
    let highest = limit.min(1 << 16).saturating_sub(1) as i32;
    drop(rustix::io::fcntl_dupfd_cloexec(std::io::stderr(), highest));
}

/// How many connections to accept with so many descriptors. The rest are for the store, a
/// directory, lookups and calls to other servers, which strangers must not crowd out.
pub(super) fn connections(descriptors: usize) -> NonZeroUsize {
    let kept = (descriptors / 8).clamp(64, 2048).min(descriptors / 2);
    NonZeroUsize::new(descriptors - kept).unwrap_or(NonZeroUsize::MIN)
}

/// Tells systemd, if that has started us, of a state such as `READY=1` (sd_notify).
#[cfg(target_os = "linux")]
pub(super) fn notify(state: &str) {
    use std::os::linux::net::SocketAddrExt as _;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let Some(name) = std::env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
        return;
    };
    let address = match name.as_encoded_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&name),
    };
    let sent = UnixDatagram::unbound().and_then(|socket| {
        socket.set_nonblocking(true)?;
        socket.send_to_addr(state.as_bytes(), &address?)
    });
    if let Err(error) = sent {
        crate::terminal::note!("cannot tell the service manager {state}: {error}");
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn notify(_state: &str) {}
