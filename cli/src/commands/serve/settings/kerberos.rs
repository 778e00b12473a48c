//! `[domain.kerberos]`.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use tercet::sasl::kerberos::Acceptor;

use super::{Maybe, Settings};
use crate::source::{Source, Text};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a [domain.kerberos] table")]
pub(super) struct Table {
    keytab: Text,
    host: Option<Text>,
    #[serde(default)]
    realms: Vec<String>,
    #[serde(default)]
    any_case: bool,
}

pub(super) struct Kerberos {
    keytab: PathBuf,
    pub(super) acceptor: Acceptor,
}

impl Table {
    pub(super) fn check(self, source: &Source) -> Result<Kerberos> {
        let acceptor =
            crate::kerberos::acceptor().map_err(|it| source.mistake(&self.keytab, it))?;
        let keytab = std::path::absolute(source.path(&self.keytab))?;
        let host = (self
            .host
            .map(|it| source.value(&it, crate::options::domain)))
        .transpose()?;
        let acceptor = (self.realms.into_iter().fold(acceptor, Acceptor::with_realm))
            .maybe(host.as_ref().map(|it| it.as_str()), Acceptor::with_host)
            .with_any_case(self.any_case);
        Ok(Kerberos { keytab, acceptor })
    }
}

impl Settings {
    /// The Kerberos library takes its keytab from the environment, which a process with threads cannot
    /// safely change. So this one replaces itself, if need be.
    pub(crate) fn use_keytab(&self) -> Result<()> {
        let mut keytabs = self
            .domains
            .iter()
            .filter_map(|it| Some(&it.kerberos.as_ref()?.keytab));
        let Some(keytab) = keytabs.next() else {
            return Ok(());
        };
        ensure!(
            keytabs.all(|it| it == keytab),
            "all domains have to name the same keytab: merge them with ktutil"
        );
        File::open(keytab)
            .with_context(|| format!("cannot read the keytab {}", keytab.display()))?;
        if std::env::var_os(VARIABLE).is_some_and(|it| it == keytab.as_os_str()) {
            return Ok(());
        }
        let mut again = std::process::Command::new(std::env::current_exe()?);
        again
            .args(std::env::args_os().skip(1))
            .env(VARIABLE, keytab);
        #[cfg(unix)]
        return Err(std::os::unix::process::CommandExt::exec(&mut again))
            .context("cannot start with the keytab");
        #[cfg(not(unix))]
        std::process::exit(again.status()?.code().unwrap_or(1))
    }
}

const VARIABLE: &str = "KRB5_KTNAME";
