//! The progress of a file, on a terminal.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use tercet::ext::upload::Progress;

use crate::terminal::{Safe, print_aside};

/// Draws a bar on standard error, if that is a terminal.
pub(crate) fn bar(name: &str) -> impl FnMut(&mut Progress) + Send + use<> {
    let mut bar = io::stderr().is_terminal().then(|| Bar {
        name: name.chars().filter(|c| *c != '\n').take(24).collect(),
        drawn: None,
    });
    move |progress| bar.iter_mut().for_each(|it| it.draw(progress))
}

struct Bar {
    name: String,
    drawn: Option<Instant>,
}

impl Bar {
    fn draw(&mut self, progress: &Progress) {
        let total = progress.total().unwrap_or_default();
        let is_fresh = self.drawn.is_some_and(|at| at.elapsed() < REDRAW);
        if is_fresh && progress.done() < total {
            return;
        }
        self.drawn = Some(Instant::now());
        let percent = (progress.done() * 100).checked_div(total).unwrap_or(100);
        let filled = "#".repeat(percent.min(100) as usize * WIDTH / 100);
        let (name, size) = (Safe(&self.name), bytes(total));
        print_aside(format!(
            "\r{name} [{filled:-<WIDTH$}] {percent:>3}% of {size}"
        ));
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if self.drawn.is_some() {
            print_aside("\n");
        }
    }
}

fn bytes(count: u64) -> String {
    match count {
        ..1_000 => format!("{count} B"),
        1_000..1_000_000 => format!("{:.1} kB", count as f64 / 1e3),
        _ => format!("{:.1} MB", count as f64 / 1e6),
    }
}

const WIDTH: usize = 30;
const REDRAW: Duration = Duration::from_millis(100);
