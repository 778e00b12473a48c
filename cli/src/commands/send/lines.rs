//! Standard input, read no faster than it is sent.

use std::io::{self, BufRead, BufReader, Read};
use std::{thread, vec};

use anyhow::{Context, Result, ensure};
use tokio::sync::mpsc;

use crate::text;

/// The text of a line, or why it has none that can be sent.
pub(super) type Line = Result<String, &'static str>;

pub(super) struct Lines {
    batches: mpsc::Receiver<io::Result<Vec<Line>>>,
    batch: vec::IntoIter<Line>,
}

impl Lines {
    pub(super) fn of_stdin() -> Self {
        let (sender, batches) = mpsc::channel(1);
        // A read cannot be cancelled, so it gets a thread that nobody waits for.
        thread::spawn(move || {
            if let Err(error) = read(|batch| sender.blocking_send(Ok(batch)).is_ok()) {
                let _nobody_listens = sender.blocking_send(Err(error));
            }
        });
        let batch = vec::IntoIter::default();
        Self { batches, batch }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Line>> {
        if self.batch.len() == 0
            && let Some(batch) = self.batches.recv().await
        {
            self.batch = batch.context("cannot read standard input")?.into_iter();
        }
        Ok(self.batch.next())
    }
}

/// All of standard input less its last line end, or nothing if it is empty.
pub(super) fn whole_stdin() -> Result<Option<String>> {
    let mut bytes = Vec::new();
    let read = text::decode(io::stdin().lock())
        .and_then(|(input, _)| input.take(LONGEST + 1).read_to_end(&mut bytes));
    let length = read.context("cannot read standard input")?;
    ensure!(
        length as u64 <= LONGEST,
        "standard input is longer than 1 MiB"
    );
    if bytes.pop_if(|byte| *byte == b'\n').is_some() {
        bytes.pop_if(|byte| *byte == b'\r');
    }
    let text = String::from_utf8(bytes).context("standard input is not UTF-8")?;
    Ok((length > 0).then_some(text))
}

/// Hands over the lines that are there, before each read that may have to wait.
fn read(mut deliver: impl FnMut(Vec<Line>) -> bool) -> io::Result<()> {
    let (input, _) = text::decode(io::stdin().lock())?;
    let mut input = BufReader::with_capacity(32 << 10, input);
    let mut batch = Vec::new();
    while let Some(line) = read_line(&mut input)? {
        batch.push(line);
        if !input.buffer().contains(&b'\n') && !deliver(std::mem::take(&mut batch)) {
            break;
        }
    }
    Ok(())
}

fn read_line(input: &mut impl BufRead) -> io::Result<Option<Line>> {
    let mut bytes = Vec::new();
    let length = input.take(LONGEST + 1).read_until(b'\n', &mut bytes)?;
    if length == 0 {
        return Ok(None);
    }
    if bytes.pop_if(|byte| *byte == b'\n').is_none() && length as u64 > LONGEST {
        input.skip_until(b'\n')?;
        return Ok(Some(Err("longer than 1 MiB")));
    }
    bytes.pop_if(|byte| *byte == b'\r');
    Ok(Some(String::from_utf8(bytes).map_err(|_| "not UTF-8")))
}

/// Servers take a quarter of this, as a rule.
const LONGEST: u64 = 1 << 20;
