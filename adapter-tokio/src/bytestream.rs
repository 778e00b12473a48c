//! A [bytestream] as [`AsyncRead`] and [`AsyncWrite`].
//!
//! ```no_run
//! # async fn run(client: tercet_tokio::Client, device: tercet::Address) -> Result<(), Box<dyn std::error::Error>> {
//! use tercet::ext::bytestream::Open;
//! use tokio::io::AsyncWriteExt;
//!
//! let (_, mut writer) = tercet_tokio::bytestream::split(client.run(Open::new(device)).await?);
//! writer.write_all(b"Hello").await?;
//! writer.shutdown().await?;
//! # Ok(())
//! # }
//! ```

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tercet::ext::bytestream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// The half that receives.
#[derive(Debug)]
pub struct Reader(bytestream::Reader);

/// The half that sends. Shutting it down ends the stream in both directions.
#[derive(Debug)]
pub struct Writer(bytestream::Writer);

/// Gives the halves of `stream`.
pub fn split(stream: bytestream::Stream) -> (Reader, Writer) {
    let (reader, writer) = stream.split();
    (Reader(reader), Writer(writer))
}

impl AsyncRead for Reader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let count = self.0.poll_read(task, buffer.initialize_unfilled());
        count.map_ok(|it| buffer.advance(it))
    }
}

impl AsyncWrite for Writer {
    fn poll_write(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.poll_write(task, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_close(task)
    }
}
