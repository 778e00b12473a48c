//! `tercet parse --summary` as a whole process, beside rxml into minidom on bytes in memory.

use std::io::read_to_string;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;
use tercet_tests::scratch_dir;
use tercet_tests::streams::{READ, Stream};

use super::readers::{self, Tally};
use crate::measure::{Plan, take_turns, thread_seconds};
use crate::report::Report;

pub fn compare(plan: Plan, report: &mut Report) {
    let program = env::current_exe().unwrap().with_file_name("../tercet");
    if !program.exists() {
        return println!("\nThe command is not built: leaving out `tercet parse`");
    }
    let stream = Stream::chat(plan.size(64_000_000));
    let (bytes, stanzas) = (stream.to_bytes(), stream.stanzas.len());
    let file = scratch_dir("parse").join("chat.xml");
    fs::write(&file, &bytes).unwrap();

    let ours = || summarise(&program, &file, stanzas);
    let theirs = || {
        let mut tally = Tally::default();
        let seconds = thread_seconds(|| readers::minidom(bytes.chunks(READ), &mut tally));
        assert_eq!(tally.stanzas, stanzas);
        seconds
    };
    let times = take_turns(&mut [&ours as &dyn Fn() -> f64, &theirs], |turn| turn());
    let ratio = times[1] / times[0];
    report.add("tercet parse", "rxml into minidom", ratio, Some(18.0));

    let speed = |index: usize| bytes.len() as f64 / 1e6 / times[index];
    println!("\n| MB/s | tercet parse --summary | rxml into minidom |\n| --- | --- | --- |");
    println!("| chat | {:.0} | {:.0} ({ratio:.2}) |", speed(0), speed(1));
}

/// The CPU time of the command from its start to its exit, the kernel's included.
fn summarise(program: &Path, file: &Path, stanzas: usize) -> f64 {
    let mut command = Command::new(program);
    command.args(["parse", "--summary"]).arg(file);
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let totals = read_to_string(child.stdout.take().unwrap()).unwrap();
    // The clock of a process that has ended can be read until it is waited for.
    let clock = clock_getcpuclockid(Pid::from_raw(child.id() as i32)).unwrap();
    let seconds = Duration::from(clock.now().unwrap()).as_secs_f64();
    assert!(child.wait().unwrap().success());
    assert!(totals.starts_with(&format!(r#"{{"total":{stanzas},"#)));
    seconds
}
