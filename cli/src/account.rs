//! `--account` and `--password-file`: the files that hold a user's settings and passwords.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use etcetera::BaseStrategy;
use serde::Deserialize;
use tercet::Secret;
use toml::{Spanned, Value};

use crate::options::{self, Flags};
use crate::source::{self, Hidden, Source, Text};
use crate::terminal::note;

/// A table of the file. Its keys are the options of the same names, and `password`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a table, such as [work], with the account's settings below it")]
struct Account {
    jid: Text,
    password: Option<Spanned<Hidden>>,
    password_file: Option<Text>,
    kerberos: Option<bool>,
    server: Option<Text>,
    ca_file: Option<Text>,
    pin: Option<Text>,
    channel_binding: Option<Text>,
    proxy: Option<Spanned<Hidden>>,
    allow_plaintext: Option<bool>,
    dns: Option<Text>,
    timeout: Option<Spanned<Value>>,
    data_dir: Option<Text>,
}

/// Sets the options of the account `name`, but for those that the command line has given.
///
/// The account wins over the environment, whose variables may well be meant for another one.
pub(crate) fn apply(name: &str, flags: &mut Flags, is_given: impl Fn(&str) -> bool) -> Result<()> {
    let (source, account) = find(name)?;
    let wanted = |id, text: Option<Text>| text.filter(|_| !is_given(id));

    let jid = source.value(&account.jid, options::account)?;
    match flags.jid.as_ref().filter(|_| is_given("jid")) {
        // Its password would go to another server.
        Some(other) if other.bare_str() != jid.bare_str() => {
            bail!("the account {name} is {jid}, and --jid is {other}")
        }
        Some(_) => {}
        None => flags.jid = Some(jid),
    }
    match (account.password, account.password_file) {
        (Some(_), Some(file)) => {
            return Err(source.mistake(&file, "give `password` or `password-file`, not both"));
        }
        (Some(password), None) => flags.password = Some(password.into_inner().0),
        (None, Some(file)) if !is_given("password_file") => {
            flags.password_file = Some(path(&source, &file));
        }
        (None, _) => {}
    }
    if let Some(url) = wanted("server", account.server) {
        flags.server = Some(source.value(&url, str::parse)?);
    }
    if let Some(file) = wanted("ca_file", account.ca_file) {
        flags.ca_file = Some(path(&source, &file));
    }
    if let Some(pin) = wanted("pin", account.pin) {
        flags.pin = Some(source.value(&pin, str::parse)?);
    }
    if let Some(mode) = wanted("channel_binding", account.channel_binding) {
        flags.channel_binding = source.value(&mode, str::parse)?;
    }
    if let Some(url) = account.proxy.filter(|_| !is_given("proxy_url")) {
        let proxy = url.get_ref().0.expose().parse();
        flags.proxy = Some(proxy.map_err(|problem| source.mistake(&url, problem))?);
    }
    if let Some(address) = wanted("dns", account.dns) {
        flags.dns = Some(source.value(&address, options::name_server)?);
    }
    if let Some(seconds) = account.timeout.filter(|_| !is_given("timeout")) {
        let timeout = match seconds.get_ref() {
            Value::Integer(number) => options::seconds(&number.to_string()),
            Value::Float(number) => options::seconds(&number.to_string()),
            _ => Err("expected a number of seconds without quotes, such as 30 or 0.5"),
        };
        flags.timeout = timeout.map_err(|problem| source.mistake(&seconds, problem))?;
    }
    if let Some(directory) = wanted("data_dir", account.data_dir) {
        flags.data_dir.data_dir = Some(path(&source, &directory));
    }
    flags.kerberos |= account.kerberos.unwrap_or(false) && !is_given("password_file");
    flags.allow_plaintext |= account.allow_plaintext.unwrap_or(false);
    Ok(())
}

/// The one line of a password's file.
pub(crate) fn read_password(path: &Path) -> Result<Secret> {
    let password = source::read_secret(path)?;
    warn_if_readable(path);
    let (text, path) = (password.expose(), path.display());
    ensure!(!text.is_empty(), "{path} holds no password");
    ensure!(
        !text.contains(['\n', '\r']),
        "{path} has more than one line: leave only the password in it"
    );
    Ok(password)
}

fn find(name: &str) -> Result<(Source, Account)> {
    let directories = etcetera::choose_base_strategy();
    let directory = directories.context("--account needs a home directory")?;
    let file = directory.config_dir().join("tercet").join("accounts.toml");
    let source = Source::read(&file)?;
    warn_if_readable(&file);
    let mut accounts: BTreeMap<String, Account> = source.parse()?;
    let Some(account) = accounts.remove(name) else {
        let names = Vec::from_iter(accounts.keys().map(|name| format!("[{name}]")));
        match names.is_empty() {
            true => bail!("{} has no table [{name}]", file.display()),
            false => bail!(
                "{} has no table [{name}], only {}",
                file.display(),
                names.join(", ")
            ),
        }
    };
    Ok((source, account))
}

/// No shell expands `~` in the file, and people write it all the same.
fn path(source: &Source, text: &Text) -> PathBuf {
    match (text.get_ref().strip_prefix("~/"), etcetera::home_dir()) {
        (Some(rest), Ok(home)) => home.join(rest),
        _ => source.path(text),
    }
}

fn warn_if_readable(path: &Path) {
    if path
        .metadata()
        .is_ok_and(|it| it.is_file() && is_readable_by_others(&it))
    {
        let path = path.display();
        note!("tercet: warning: others can read {path} (chmod 600 stops that)");
    }
}

#[cfg(unix)]
fn is_readable_by_others(file: &std::fs::Metadata) -> bool {
    std::os::unix::fs::MetadataExt::mode(file) & 0o044 != 0
}

#[cfg(not(unix))]
fn is_readable_by_others(_: &std::fs::Metadata) -> bool {
    false
}
