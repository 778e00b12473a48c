//! Each server's own way to write and read the files of XEP-0227.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::{Account, Peer, Server, own};
use crate::process::Process;
use crate::sandbox::script;

impl Peer {
    /// Exports its users once, and returns the files to import. `options` are for `tercet export`.
    pub fn export(&self, options: &[&str]) -> Vec<PathBuf> {
        let folder = self.dir.join("export");
        fs::create_dir(&folder).unwrap();
        match self.server {
            Server::Prosody => {
                let mut command = Command::new(script("prosody-export.sh"));
                Process::spawn(command.arg(&self.dir).arg(self.domain())).finish();
            }
            Server::Ejabberd => drop(self.control("export export")),
            Server::Tercet => {
                let mut command = own::command(&self.dir);
                Process::spawn(
                    command
                        .arg("export")
                        .arg(folder.join("users.xml"))
                        .args(options),
                )
                .finish();
            }
        }
        let files = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
        // ejabberd's main file includes those whose names go on with a host's.
        files
            .filter(|it| !it.file_name().unwrap().to_string_lossy().contains('_'))
            .collect()
    }

    /// Imports `files`, and returns what it printed. Our server restarts for that.
    pub fn import(&mut self, files: &[PathBuf]) -> Vec<String> {
        match self.server {
            Server::Prosody => panic!("no test imports into Prosody"),
            Server::Ejabberd => Vec::from_iter(
                files
                    .iter()
                    .map(|it| self.control(&format!("import {}", it.display()))),
            ),
            Server::Tercet => {
                self.stop();
                // With no deadline, for a large file.
                let output = own::command(&self.dir)
                    .arg("import")
                    .args(files)
                    .output()
                    .unwrap();
                assert!(output.status.success(), "{output:?}");
                self.restart();
                String::from_utf8_lossy(&output.stdout)
                    .lines()
                    .map(String::from)
                    .collect()
            }
        }
    }

    /// An account of another peer's, after its import.
    pub fn imported(&self, account: &Account) -> Account {
        self.describe(account.address().as_str(), account.password())
    }
}
