//! The options that commands share.

use std::net::{IpAddr, SocketAddr};
use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueHint};
use etcetera::BaseStrategy;
use tercet::net::Endpoint;
use tercet::sasl::BindingMode;
use tercet::transport::{Fingerprint, Proxy};
use tercet::{Address, BareAddress, Secret};

use crate::error::Usage;
use crate::terminal::Safe;
use crate::{account, prompt};

/// For every command that connects to a server. `connect.rs` turns them into a client.
#[derive(Clone, Debug)]
pub(crate) struct Options(Flags);

/// [`Options`], before the account in `--account` is applied.
#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Connection", about = None, long_about = None)]
pub(crate) struct Flags {
    /// Your address
    #[arg(long, global = true, env = "TERCET_JID", value_parser = account)]
    pub(crate) jid: Option<Address>,

    /// Read the password from this file [default: TERCET_PASSWORD, or a prompt]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) password_file: Option<PathBuf>,

    /// Log in with your Kerberos ticket, and not with a password
    #[arg(long, global = true, conflicts_with = "password_file")]
    pub(crate) kerberos: bool,

    /// The password in the account's table.
    #[arg(skip)]
    pub(crate) password: Option<Secret>,

    /// Take the options that are not given from the table [NAME] of tercet/accounts.toml, in your
    /// configuration directory
    #[arg(long = "account", global = true, value_name = "NAME")]
    account_name: Option<String>,

    /// Where the server is: xmpp://HOST:PORT (STARTTLS), xmpps:// (direct TLS), ws:// or wss://
    /// (WebSocket), http:// or https:// (BOSH) [default: found through DNS and host-meta]
    #[arg(long, global = true, env = "TERCET_SERVER", value_name = "URL")]
    pub(crate) server: Option<Endpoint>,

    /// Trust the certificates in this PEM file, in place of the system's
    #[arg(long, global = true, env = "TERCET_CA_FILE", value_name = "FILE")]
    pub(crate) ca_file: Option<PathBuf>,

    /// Trust only the certificate with this SHA-256 fingerprint, whatever its names and dates
    #[arg(long, global = true, value_name = "FINGERPRINT")]
    pub(crate) pin: Option<Fingerprint>,

    /// Tie the login to the TLS connection: auto does where the server can, and insists once it
    /// has; off also forgets that
    #[arg(long, global = true, value_name = "MODE", default_value = "auto", value_parser = binding_mode())]
    pub(crate) channel_binding: BindingMode,

    /// Connect through socks5://[USER:PASSWORD@]HOST:PORT, such as Tor, or http://..., which also
    /// resolves the names
    #[arg(
        long = "proxy",
        global = true,
        env = "TERCET_PROXY",
        hide_env_values = true,
        value_name = "URL"
    )]
    proxy_url: Option<Secret>,

    /// Not parsed by clap, whose error would show the password.
    #[arg(skip)]
    pub(crate) proxy: Option<Proxy>,

    /// Permit a connection without TLS, and sending the password over it
    #[arg(long, global = true)]
    pub(crate) allow_plaintext: bool,

    /// Ask this name server, in place of the system's
    #[arg(long, global = true, value_name = "IP[:PORT]", value_parser = name_server)]
    pub(crate) dns: Option<SocketAddr>,

    /// How long the server may take to answer
    #[arg(long, global = true, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub(crate) timeout: Duration,

    #[command(flatten)]
    pub(crate) data_dir: DataDir,

    #[arg(from_global)]
    pub(crate) trace: bool,
}

impl Options {
    /// The value of `--jid`, for a command that needs one.
    pub(crate) fn account(&self) -> Result<&Address, Usage> {
        let missing = || Usage("say who you are with --jid USER@DOMAIN, or set TERCET_JID".into());
        self.jid.as_ref().ok_or_else(missing)
    }

    /// The account's password, if a file has it.
    pub(crate) fn saved_password(&self) -> Result<Option<Secret>> {
        match &self.password_file {
            Some(path) => account::read_password(path).map(Some),
            None => Ok(self.password.clone()),
        }
    }

    /// The password of the account in `--jid`. It may ask for it.
    pub(crate) fn password(&self) -> Result<Secret> {
        let question = format!("Password for {}", self.account()?.bare_str());
        let ask = || prompt::password(prompt::PASSWORD, prompt::PASSWORD_FILE, &question);
        self.saved_password()?.map_or_else(ask, Ok)
    }
}

impl Deref for Options {
    type Target = Flags;

    fn deref(&self) -> &Flags {
        &self.0
    }
}

impl DerefMut for Options {
    fn deref_mut(&mut self) -> &mut Flags {
        &mut self.0
    }
}

impl Args for Options {
    fn augment_args(command: Command) -> Command {
        Flags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Flags::augment_args_for_update(command)
    }
}

impl FromArgMatches for Options {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Flags::from_arg_matches(matches)?;
        let url = flags
            .proxy_url
            .take()
            .filter(|url| !url.expose().is_empty());
        let proxy = url.map(|url| url.expose().parse()).transpose();
        flags.proxy = proxy.map_err(|error| {
            clap::Error::raw(
                ErrorKind::InvalidValue,
                format!("cannot use --proxy: {error}"),
            )
        })?;
        if let Some(name) = flags.account_name.take() {
            let is_given = |id: &str| matches.value_source(id) == Some(ValueSource::CommandLine);
            account::apply(&name, &mut flags, is_given).map_err(|error| {
                clap::Error::raw(ErrorKind::InvalidValue, Safe(format_args!("{error:#}")))
            })?;
        }
        Ok(Self(flags))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|options| *self = options)
    }
}

/// `--data-dir`.
#[derive(Clone, Debug, Args)]
#[command(about = None, long_about = None)]
pub(crate) struct DataDir {
    /// Where to keep files [default: tercet, in your data directory]
    #[arg(long, global = true, env = "TERCET_DATA_DIR", value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(crate) data_dir: Option<PathBuf>,
}

impl DataDir {
    /// Takes `fallback` if the option was not given.
    pub(crate) fn or(&self, fallback: Option<&std::path::Path>) -> Self {
        let data_dir = self.data_dir.as_deref().or(fallback).map(PathBuf::from);
        Self { data_dir }
    }

    pub(crate) fn path(&self) -> Result<PathBuf> {
        let default = || {
            let home = etcetera::choose_base_strategy();
            let home = home.context("there is no home directory: give --data-dir")?;
            Ok(home.data_dir().join("tercet"))
        };
        self.data_dir.clone().map_or_else(default, Ok)
    }

    /// Makes the directory, for its owner alone, unless it exists.
    pub(crate) fn create(&self) -> Result<PathBuf> {
        let path = self.path()?;
        create_private(&path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(path)
    }
}

pub(crate) fn create_private(path: &std::path::Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

fn binding_mode() -> impl TypedValueParser<Value = BindingMode> {
    PossibleValuesParser::new(["auto", "require", "off"])
        .try_map(|name| name.parse::<BindingMode>())
}

/// Parses a time in seconds, such as `30` or `0.5`.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse::<f64>() {
        Ok(seconds) if (0.001..=1e8).contains(&seconds) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("expected a number of seconds above zero, such as 30 or 0.5"),
    }
}

/// Parses an address that names a user.
pub(crate) fn account(text: &str) -> Result<Address, String> {
    match Address::new(text) {
        Ok(address) if address.local().is_some() => Ok(address),
        Ok(_) => Err("expected USER@DOMAIN".into()),
        Err(error) => Err(error.to_string()),
    }
}

/// Parses a domain, with no user or resource.
pub(crate) fn domain(text: &str) -> Result<BareAddress, String> {
    match Address::new(text) {
        Ok(address) if address.local().is_none() && address.is_bare() => Ok(address.to_bare()),
        Ok(_) => Err(format!("{text:?} is not a domain, such as example.org")),
        Err(error) => Err(format!("{text:?} is not a domain: {error}")),
    }
}

/// Parses `IP` or `IP:PORT`.
pub(crate) fn name_server(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse()
        .or_else(|_| text.parse().map(|ip: IpAddr| SocketAddr::new(ip, 53)))
        .map_err(|_| "expected an IP address, with or without a port")
}
