//! Starting and ending the client under test.

use std::any::Any;
use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use tercet::BareAddress;
use tercet::net::Endpoint;

/// Where a bot has to log in, for one scenario.
#[derive(Clone, Debug)]
pub struct Target {
    pub(crate) address: BareAddress,
    pub(crate) password: tercet::Secret,
    pub(crate) endpoint: Endpoint,
    pub(crate) ca_file: PathBuf,
}

impl Target {
    /// The account.
    pub fn address(&self) -> &BareAddress {
        &self.address
    }

    /// Its password.
    pub fn password(&self) -> &str {
        self.password.expose()
    }

    /// Where the server listens.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// The authority to trust, as PEM.
    pub fn ca_file(&self) -> &Path {
        &self.ca_file
    }
}

/// It ends when this is dropped.
pub(crate) enum Bot {
    Process(Process),
    InProcess { _guard: Box<dyn Any> },
}

impl Bot {
    pub(crate) fn exit_status(&mut self) -> Option<ExitStatus> {
        match self {
            Self::Process(process) => process.exit_status(),
            Self::InProcess { .. } => None,
        }
    }

    /// The last of its standard output and error.
    pub(crate) fn output(&self) -> String {
        let Self::Process(process) = self else {
            return String::new();
        };
        let mut output = (process.output.lock()).unwrap_or_else(PoisonError::into_inner);
        String::from_utf8_lossy(output.make_contiguous()).into()
    }
}

/// A command line with placeholders.
pub(crate) struct Template {
    program: OsString,
    arguments: Vec<OsString>,
    variables: Vec<(OsString, Option<OsString>)>,
    directory: Option<PathBuf>,
}

impl Template {
    pub(crate) fn of(command: &Command) -> Self {
        let owned = |(name, value): (&OsStr, Option<&OsStr>)| (name.into(), value.map(Into::into));
        Self {
            program: command.get_program().into(),
            arguments: command.get_args().map(Into::into).collect(),
            variables: command.get_envs().map(owned).collect(),
            directory: command.get_current_dir().map(Into::into),
        }
    }

    pub(crate) fn start(&self, target: &Target) -> io::Result<Bot> {
        let mut command = Command::new(&self.program);
        command.args(self.arguments.iter().map(|it| fill(it, target)));
        for (name, value) in &self.variables {
            match value {
                Some(value) => command.env(name, fill(value, target)),
                None => command.env_remove(name),
            };
        }
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command
            .env("TERCET_PASSWORD", target.password())
            .env("SSL_CERT_FILE", &target.ca_file)
            .env("NODE_EXTRA_CA_CERTS", &target.ca_file);
        Process::spawn(command).map(Bot::Process).map_err(|error| {
            let program = self.program.display();
            io::Error::new(error.kind(), format!("cannot start {program}: {error}"))
        })
    }
}

fn fill(argument: &OsStr, target: &Target) -> OsString {
    let Some(text) = argument.to_str() else {
        return argument.into();
    };
    let filled = text
        .replace("{url}", &target.endpoint.to_string())
        .replace("{host}", target.endpoint.host())
        .replace("{port}", &target.endpoint.port().to_string())
        .replace("{ca}", &target.ca_file.to_string_lossy())
        .replace("{jid}", target.address.as_str());
    filled.into()
}

pub(crate) struct Process {
    child: Child,
    status: Option<ExitStatus>,
    output: Arc<Mutex<VecDeque<u8>>>,
    reader: JoinHandle<()>,
}

impl Process {
    fn spawn(mut command: Command) -> io::Result<Self> {
        let (pipe, writer) = io::pipe()?;
        let output = Arc::default();
        let kept = Arc::clone(&output);
        let reader = thread::Builder::new().spawn(move || keep_last(pipe, &kept))?;
        // Standard input stays open, since some bots log out at its end.
        command.stdin(Stdio::piped());
        command.stdout(writer.try_clone()?).stderr(writer);
        // So that what a script has started ends with it.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        Ok(Self {
            child: command.spawn()?,
            status: None,
            output,
            reader,
        })
    }

    /// While its output is open, something that it has started may still connect.
    fn exit_status(&mut self) -> Option<ExitStatus> {
        if self.status.is_none() && self.reader.is_finished() {
            self.status = self.child.try_wait().ok().flatten();
            // Later, the group's id could be another's.
            if self.status.is_some() {
                self.kill();
            }
        }
        self.status
    }

    fn kill(&mut self) {
        #[cfg(unix)]
        {
            use rustix::process::{Pid, Signal, kill_process_group};
            let _may_have_ended = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        }
        let _may_have_ended = self.child.kill();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.status.is_none() {
            self.kill();
            let _status_of_a_kill = self.child.wait();
        }
    }
}

fn keep_last(mut pipe: impl Read, kept: &Mutex<VecDeque<u8>>) {
    let mut buffer = [0; KEPT_BYTES];
    while let Ok(length @ 1..) = pipe.read(&mut buffer) {
        let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
        kept.extend(&buffer[..length]);
        let excess = kept.len().saturating_sub(KEPT_BYTES);
        kept.drain(..excess);
    }
}

const KEPT_BYTES: usize = 4096;
