//! `replay TARGET FILE...` runs files through a target's check, with no fuzzer.

use std::process::ExitCode;

fn main() -> ExitCode {
    let mut arguments = std::env::args().skip(1);
    let name = arguments.next().unwrap_or_default();
    let Some((_, check)) = tercet_fuzz::TARGETS.iter().find(|it| it.0 == name) else {
        eprintln!("usage: replay TARGET FILE...");
        return ExitCode::FAILURE;
    };
    let mut status = ExitCode::SUCCESS;
    for file in arguments {
        let data = std::fs::read(&file).unwrap_or_else(|error| panic!("{file}: {error}"));
        if std::panic::catch_unwind(|| check(&data)).is_err() {
            eprintln!("{file} fails");
            status = ExitCode::FAILURE;
        }
    }
    status
}
