//! Ctrl-C and `SIGTERM`, as a request to end in good order.

use std::io;
use std::time::Duration;

use anyhow::{Context, Result};
#[cfg(unix)]
use tokio::signal::unix;
#[cfg(windows)]
use tokio::signal::windows;
use tokio::sync::watch;

/// From when one is made, the first signal is only noted, and the second ends the process.
#[derive(Clone, Debug)]
pub(crate) struct Interrupt(watch::Receiver<u8>);

impl Interrupt {
    pub(crate) fn catch() -> Result<Self> {
        Self::catch_with_grace(Duration::ZERO)
    }

    /// After the second signal, the process has `grace` to end by itself.
    pub(crate) fn catch_with_grace(grace: Duration) -> Result<Self> {
        let mut signal = Signals::new().context("cannot catch signals")?;
        let (sender, receiver) = watch::channel(0);
        tokio::spawn(async move {
            for count in [1, 2] {
                signal.next().await;
                sender.send_replace(count);
            }
            tokio::time::sleep(grace).await;
            std::process::exit(1);
        });
        Ok(Self(receiver))
    }

    /// Ends once a signal has come, however long ago.
    pub(crate) async fn wait(&self) {
        drop(self.0.clone().wait_for(|count| *count >= 1).await);
    }

    /// Ends once the second has.
    pub(crate) async fn wait_for_second(&self) {
        drop(self.0.clone().wait_for(|count| *count >= 2).await);
    }
}

#[cfg(unix)]
struct Signals(unix::Signal, unix::Signal);

#[cfg(windows)]
struct Signals(windows::CtrlC, windows::CtrlBreak);

impl Signals {
    #[cfg(unix)]
    fn new() -> io::Result<Self> {
        let interrupt = unix::signal(unix::SignalKind::interrupt())?;
        Ok(Self(
            interrupt,
            unix::signal(unix::SignalKind::terminate())?,
        ))
    }

    #[cfg(windows)]
    fn new() -> io::Result<Self> {
        Ok(Self(windows::ctrl_c()?, windows::ctrl_break()?))
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}
