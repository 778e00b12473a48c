//! A [bytestream] as [`Read`] and [`Write`].
//!
//! ```no_run
//! # fn run(client: tercet_std::Client, device: tercet::Address) -> Result<(), Box<dyn std::error::Error>> {
//! use tercet::ext::bytestream::Open;
//!
//! let (_, mut writer) = tercet_std::bytestream::split(client.run(Open::new(device))?);
//! std::io::copy(&mut std::io::stdin(), &mut writer)?;
//! writer.close()?;
//! # Ok(())
//! # }
//! ```

use std::io::{self, Read, Write};

use tercet::ext::bytestream;

use crate::ticket::block_on;

/// The half that receives.
#[derive(Debug)]
pub struct Reader(bytestream::Reader);

/// The half that sends.
#[derive(Debug)]
pub struct Writer(bytestream::Writer);

/// Gives the halves of `stream`, whose calls block.
pub fn split(stream: bytestream::Stream) -> (Reader, Writer) {
    let (reader, writer) = stream.split();
    (Reader(reader), Writer(writer))
}

impl Writer {
    /// Waits until what was written has left, and ends the stream in both directions.
    ///
    /// # Errors
    ///
    /// If the stream ended first.
    pub fn close(mut self) -> io::Result<()> {
        block_on(|task| self.0.poll_close(task))
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        block_on(|task| self.0.poll_read(task, buffer))
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        block_on(|task| self.0.poll_write(task, bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        block_on(|task| self.0.poll_flush(task))
    }
}
