//! Printing. Everything passes through here, so that no text can take control of the terminal.

use std::fmt::{self, Display, Write as _};
use std::io::{self, IsTerminal, Write};

use crate::backlog;
use crate::error::Output;

/// Prints a line of results on standard output. It gives an error where `println!` would panic.
macro_rules! say {
    ($($argument:tt)*) => {
        $crate::terminal::print(format!("{}\n", $crate::terminal::Safe(format_args!($($argument)*))))
    };
}

/// Prints a line on standard error, if there is one.
macro_rules! note {
    ($($argument:tt)*) => {
        $crate::terminal::print_aside(format!("{}\n", $crate::terminal::Safe(format_args!($($argument)*))))
    };
}

pub(crate) use {note, say};

/// Writes and flushes what is safe already.
pub(crate) fn print(text: impl AsRef<[u8]>) -> Result<(), Output> {
    if backlog::STDOUT.push(text.as_ref()) {
        return Ok(());
    }
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(text.as_ref());
    written.and_then(|()| stdout.flush()).map_err(Output)
}

/// Like [`print`], on standard error.
pub(crate) fn print_aside(text: impl AsRef<[u8]>) {
    if !backlog::STDERR.push(text.as_ref()) {
        let _nowhere_to_complain = io::stderr().write_all(text.as_ref());
    }
}

/// Shows control characters as `\u{1b}`, and indents each line after the first so that it cannot
/// pass for a line of ours.
pub(crate) struct Safe<T>(pub(crate) T);

impl<T: Display> Display for Safe<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.to_string().replace("\r\n", "\n");
        text.chars().try_for_each(|c| match c {
            '\n' => f.write_str("\n    "),
            '\t' => f.write_char(c),
            _ if is_hazard(c) => write!(f, "{}", c.escape_unicode()),
            _ => f.write_char(c),
        })
    }
}

/// Whether `c` can move the cursor, begin an escape sequence, or reverse the text after it.
pub(crate) fn is_hazard(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Whether to colour a stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Palette(pub(crate) bool);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Colour {
    Green = 32,
    Cyan = 36,
}

impl Palette {
    /// Colours a terminal, unless `NO_COLOR` or `TERM` objects.
    pub(crate) fn of(stream: &impl IsTerminal) -> Self {
        let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        Self(stream.is_terminal() && !is_refused)
    }

    /// Makes `text` safe, and colours it.
    pub(crate) fn paint(self, colour: Colour, text: impl Display) -> String {
        match self.0 {
            true => format!("\x1b[{}m{}\x1b[0m", colour as u8, Safe(text)),
            false => Safe(text).to_string(),
        }
    }
}
