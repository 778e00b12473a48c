//! Asking the person, or else reading standard input.

use std::env::{self, VarError};
use std::io::{self, BufRead, IsTerminal, Read};

use anyhow::{Context, Result, bail, ensure};
use tercet::Secret;

use crate::error::Usage;
use crate::terminal::{Safe, print_aside};

/// Where the account's password comes from.
pub(crate) const PASSWORD: &str = "TERCET_PASSWORD";

/// The option that can give it too.
pub(crate) const PASSWORD_FILE: Option<&str> = Some("--password-file");

/// The secret in the environment `variable`, or else what is typed at the terminal. `option` is
/// another way to give it, if the command has one.
pub(crate) fn password(variable: &str, option: Option<&str>, question: &str) -> Result<Secret> {
    match from_environment(variable)? {
        Some(password) => Ok(password),
        None => hidden(question).map_err(|error| no_password(variable, option, error)),
    }
}

/// Like [`password`], for one that is being chosen: it is typed twice.
pub(crate) fn new_password(variable: &str, option: Option<&str>, question: &str) -> Result<Secret> {
    match from_environment(variable)? {
        Some(password) => Ok(password),
        None => repeated(password(variable, option, question)?),
    }
}

/// Gives `password` back if the person types it again.
pub(crate) fn repeated(password: Secret) -> Result<Secret> {
    ensure!(hidden("Once more")? == password, "the passwords differ");
    Ok(password)
}

/// The secret in `variable`, unless that is unset or empty.
pub(crate) fn from_environment(variable: &str) -> Result<Option<Secret>> {
    match env::var(variable) {
        Ok(secret) => Ok((!secret.is_empty()).then(|| secret.into())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => bail!(Usage(format!("{variable} is not UTF-8"))),
    }
}

/// Whether someone is typing standard input.
pub(crate) fn is_interactive() -> bool {
    io::stdin().is_terminal()
}

/// The next line of standard input, which a terminal does not show as it is typed.
pub(crate) fn secret_line(question: &str) -> Result<Secret> {
    match is_interactive() {
        true => Ok(hidden(question)?),
        false => read_line(question).map(Secret::from),
    }
}

/// Asks on standard error, and gives the next line of standard input.
pub(crate) fn line(question: &str) -> Result<String> {
    let end = if is_interactive() { ' ' } else { '\n' };
    print_aside(format!("{}:{end}", Safe(question)));
    read_line(question)
}

fn read_line(question: &str) -> Result<String> {
    let mut line = String::new();
    let read = io::stdin().lock().take(LONGEST_ANSWER).read_line(&mut line);
    let length = read.context("cannot read standard input")?;
    ensure!(length > 0, "standard input has no answer to {question:?}");
    ensure!((length as u64) < LONGEST_ANSWER, "the answer is too long");
    let line = line.trim_start_matches('\u{feff}');
    Ok(line.trim_end_matches(['\r', '\n']).to_owned())
}

fn hidden(question: &str) -> io::Result<Secret> {
    rpassword::prompt_password(format!("{}: ", Safe(question))).map(Secret::from)
}

fn no_password(variable: &str, option: Option<&str>, error: io::Error) -> anyhow::Error {
    let other = option
        .map(|it| format!(", or give {it}"))
        .unwrap_or_default();
    match error.kind() {
        io::ErrorKind::Interrupted | io::ErrorKind::UnexpectedEof => {
            anyhow::anyhow!("no password was typed")
        }
        _ => Usage(format!(
            "there is no terminal to ask for a password: set {variable}{other}"
        ))
        .into(),
    }
}

const LONGEST_ANSWER: u64 = 64 << 10;
