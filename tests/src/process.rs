//! Child processes that are read line by line, with deadlines, and never outlive the tests.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crate::sandbox::{PATIENCE, reap_at_exit, wait_until};

/// A running program. Dropping it kills it with its children, and shows its last output if the
/// test is failing. Every wait panics after [`PATIENCE`].
#[derive(Debug)]
pub struct Process {
    name: String,
    child: Child,
    status: Option<ExitStatus>,
    lines: Mutex<Receiver<String>>,
    log: Arc<Mutex<Vec<String>>>,
    readers: [JoinHandle<()>; 2],
}

impl Process {
    /// Starts `command` with all three standard streams piped. Panics if it is not installed.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let spawned = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .spawn();
        let mut child = match spawned {
            Ok(child) => child,
            Err(error) => panic!("cannot run {name}: {error}; .ci/install installs the peers"),
        };
        reap_at_exit(child.id(), true);
        let (sender, lines) = mpsc::channel();
        let log = Arc::default();
        let readers = [
            read_lines(child.stdout.take().unwrap(), &log, move |line| {
                drop(sender.send(line))
            }),
            read_lines(child.stderr.take().unwrap(), &log, drop),
        ];
        Self {
            name,
            child,
            status: None,
            lines: Mutex::new(lines),
            log,
            readers,
        }
    }

    /// Writes `line` and a line feed to its input.
    #[track_caller]
    pub fn send_line(&mut self, line: &str) {
        let input = self.child.stdin.as_mut().expect("its input was closed");
        input
            .write_all(format!("{line}\n").as_bytes())
            .expect("it has stopped reading");
    }

    /// Waits for the next line of standard output.
    #[track_caller]
    pub fn next_line(&mut self) -> String {
        self.line_with("")
    }

    /// Skips standard output up to a line that contains `text`, and returns that line.
    #[track_caller]
    pub fn line_with(&mut self, text: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        let lines = self.lines.get_mut().unwrap();
        let problem = loop {
            match lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) if line.contains(text) => return line,
                Ok(_) if Instant::now() < deadline => {}
                Err(RecvTimeoutError::Disconnected) => break "ended",
                _ => break "took too long",
            }
        };
        panic!(
            "{} {problem} without printing a line with {text:?}",
            self.name
        );
    }

    /// Closes its input, and waits for it to end.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        self.child.stdin = None;
        wait_until(&format!("{} ends", self.name), || self.has_ended());
        self.status.unwrap()
    }

    /// Like [`wait`](Self::wait), but demands success, and returns the output not yet read.
    #[track_caller]
    pub fn finish(mut self) -> Vec<String> {
        let status = self.wait();
        assert!(status.success(), "{} failed: {status}", self.name);
        self.lines.get_mut().unwrap().try_iter().collect()
    }

    /// Whether it has ended, and all its output has arrived.
    pub fn has_ended(&mut self) -> bool {
        // It is not reaped before then, so that its id stays ours to kill the group with.
        if self.status.is_none() && self.readers.iter().all(JoinHandle::is_finished) {
            self.status = self.child.try_wait().expect("cannot wait for a child");
            if self.status.is_some() {
                reap_at_exit(self.id(), false);
            }
        }
        self.status.is_some()
    }

    /// Sends a signal, such as `TERM`, `INT` or `STOP`, to it and its children.
    pub fn signal(&self, name: &str) {
        if self.status.is_none() {
            let kill = format!("kill -s {name} -- -{}", self.id());
            Command::new("bash")
                .args(["-c", &kill])
                .output()
                .expect("cannot run bash");
        }
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// All that it has written to standard output and standard error.
    pub fn log(&self) -> String {
        self.log.lock().unwrap().join("\n")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.status.is_none() {
            self.signal("KILL");
            reap_at_exit(self.id(), false);
            let _ = self.child.wait();
        }
        if thread::panicking() {
            let log = self.log.lock().unwrap();
            let tail = log[log.len().saturating_sub(40)..].join("\n");
            eprintln!("---- last output of {} ----\n{tail}", self.name);
        }
    }
}

/// The resident memory of the process with this id, on Linux.
pub fn resident_kib(id: u32) -> usize {
    status_kib(id, "VmRSS:")
}

/// The most that it has ever had.
pub fn peak_resident_kib(id: u32) -> usize {
    status_kib(id, "VmHWM:")
}

fn status_kib(id: u32, label: &str) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{id}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(label));
    line.unwrap().trim_end_matches("kB").trim().parse().unwrap()
}

fn read_lines(
    stream: impl Read + Send + 'static,
    log: &Arc<Mutex<Vec<String>>>,
    deliver: impl Fn(String) + Send + 'static,
) -> JoinHandle<()> {
    let log = Arc::clone(log);
    thread::spawn(move || {
        for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line).into_owned();
            log.lock().unwrap().push(line.clone());
            deliver(line);
        }
    })
}
