//! The tables of the services, and `--services`.

use std::collections::BTreeMap;
use std::num::{NonZeroU32, NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use tercet::BareAddress;
use tercet::ext::mam::Policy;
use tercet::net::{Service, Transport};
use tercet::server::{
    Administration, Archives, Config, ContactAddresses, LegacyConversions, Proxy, PubSub, Push,
    Relays, Rooms, Uploads,
};
use tercet_store::FolderFiles;
use toml::Spanned;

use super::Maybe;
use crate::commands::serve::listener::Listener;
use crate::error::Usage;
use crate::source::{Hidden, Source, Text};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Name {
    All,
    Rooms,
    Archive,
    Upload,
    Pubsub,
    Push,
    Proxy,
    Admin,
}

/// A service is on if it has a table, even an empty one.
#[derive(Default)]
pub(crate) struct Services {
    pub(super) rooms: Option<RoomsTable>,
    pub(super) archive: Option<ArchiveTable>,
    pub(super) upload: Option<UploadTable>,
    pub(super) pubsub: Option<PubSubTable>,
    pub(super) push: Option<PushTable>,
    pub(super) proxy: Option<ProxyTable>,
    pub(super) admin: Option<AdminTable>,
    pub(super) converts: bool,
    pub(super) checked: Checked,
}

/// What [`Services::check`] makes of the tables.
#[derive(Default)]
pub(super) struct Checked {
    /// The services' own domains, by the first label that they would otherwise have.
    pub(super) domains: BTreeMap<&'static str, BareAddress>,
    directory: Option<PathBuf>,
    relays: Option<Relays>,
    contacts: Option<ContactAddresses>,
    /// Whether all were asked for, so that one that lacks its listener is only left out.
    are_all_wanted: bool,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [rooms] table"
)]
pub(super) struct RoomsTable {
    domain: Option<Text>,
    keep_days: Option<NonZeroU32>,
    occupants: Option<NonZeroUsize>,
    created_per_user: Option<usize>,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "an [archive] table"
)]
pub(super) struct ArchiveTable {
    keep_days: Option<NonZeroU32>,
    default: Option<PolicyName>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum PolicyName {
    Always,
    Roster,
    Never,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "an [upload] table"
)]
pub(super) struct UploadTable {
    domain: Option<Text>,
    url: Option<Text>,
    directory: Option<Text>,
    file_bytes: Option<NonZeroU64>,
    user_bytes: Option<NonZeroU64>,
    keep_days: Option<NonZeroU32>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [pubsub] table")]
pub(super) struct PubSubTable {
    domain: Option<Text>,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [push] table"
)]
pub(super) struct PushTable {
    include_sender: bool,
    include_body: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [proxy] table")]
pub(super) struct ProxyTable {
    domain: Option<Text>,
    host: Option<String>,
    port: Option<u16>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "an [admin] table")]
pub(super) struct AdminTable {
    role: Option<String>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [[relay]] table"
)]
pub(super) struct RelayTable {
    host: Text,
    port: Option<u16>,
    secret: Option<Spanned<Hidden>>,
    secret_file: Option<Text>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [contact] table")]
pub(super) struct ContactTable {
    abuse: Vec<String>,
    admin: Vec<String>,
    feedback: Vec<String>,
    sales: Vec<String>,
    security: Vec<String>,
    status: Vec<String>,
    support: Vec<String>,
}

impl Services {
    /// `new_name` checks that a domain is not in the file already.
    pub(super) fn check(
        &mut self,
        source: &Source,
        relays: Vec<RelayTable>,
        contact: Option<ContactTable>,
        new_name: impl Fn(&Text) -> Result<BareAddress>,
    ) -> Result<()> {
        let named = [
            (
                "conference",
                self.rooms.as_ref().and_then(|it| it.domain.as_ref()),
            ),
            (
                "upload",
                self.upload.as_ref().and_then(|it| it.domain.as_ref()),
            ),
            (
                "pubsub",
                self.pubsub.as_ref().and_then(|it| it.domain.as_ref()),
            ),
            (
                "proxy",
                self.proxy.as_ref().and_then(|it| it.domain.as_ref()),
            ),
        ];
        let checked = &mut self.checked;
        for (label, text) in named
            .into_iter()
            .filter_map(|(label, text)| Some((label, text?)))
        {
            let name = new_name(text)?;
            if checked.domains.values().any(|other| *other == name) {
                return Err(source.mistake(text, format!("{name} is in the file twice")));
            }
            checked.domains.insert(label, name);
        }
        if let Some(url) = self.upload.as_ref().and_then(|it| it.url.as_ref()) {
            let rest = ["https://", "http://"]
                .iter()
                .find_map(|it| url.get_ref().strip_prefix(it));
            let has_path = |it: &&str| {
                it.trim_end_matches('/')
                    .split_once('/')
                    .is_some_and(|it| !it.0.is_empty())
            };
            let is_plain = |it: &&str| {
                it.bytes()
                    .all(|byte| byte.is_ascii_graphic() && !b"?#".contains(&byte))
            };
            rest.filter(has_path).filter(is_plain).ok_or_else(|| {
                source.mistake(
                    url,
                    "expected a URL with a path, such as https://example.org/upload",
                )
            })?;
        }
        checked.directory = self
            .upload
            .as_ref()
            .and_then(|it| Some(source.path(it.directory.as_ref()?)));
        for table in relays {
            let (host, port) = (table.host.get_ref(), table.port.unwrap_or(3478));
            let mut relays = checked
                .relays
                .take()
                .unwrap_or_default()
                .with_stun(host, port);
            if table.secret.is_some() || table.secret_file.is_some() {
                relays = relays.with_turn(
                    host,
                    port,
                    source.secret("secret", &table.host, table.secret, table.secret_file)?,
                );
            }
            checked.relays = Some(relays);
        }
        checked.contacts = contact.map(|it| {
            let all = [
                ("abuse", it.abuse),
                ("admin", it.admin),
                ("feedback", it.feedback),
                ("sales", it.sales),
                ("security", it.security),
                ("status", it.status),
                ("support", it.support),
            ];
            let uris = all
                .into_iter()
                .flat_map(|(purpose, uris)| uris.into_iter().map(move |uri| (purpose, uri)));
            uris.fold(ContactAddresses::new(), |all, (purpose, uri)| {
                all.with(purpose, uri)
            })
        });
        Ok(())
    }

    pub(crate) fn switch_on(&mut self, names: &[Name]) {
        fn on<T: Default>(table: &mut Option<T>, is_wanted: bool) {
            if is_wanted {
                table.get_or_insert_default();
            }
        }
        let all = names.contains(&Name::All);
        let wants = |name| all || names.contains(&name);
        on(&mut self.rooms, wants(Name::Rooms));
        on(&mut self.archive, wants(Name::Archive));
        on(&mut self.upload, wants(Name::Upload));
        on(&mut self.pubsub, wants(Name::Pubsub));
        on(&mut self.push, wants(Name::Push));
        on(&mut self.proxy, wants(Name::Proxy));
        on(&mut self.admin, wants(Name::Admin));
        self.converts |= all;
        self.checked.are_all_wanted = all;
    }

    /// Checks that each has the listener that it needs. Returns what is left out for lack of one.
    pub(crate) fn fit(&mut self, listeners: &[Listener]) -> Result<Vec<&'static str>> {
        let mut left_out = Vec::new();
        if !listeners.iter().any(Listener::is_for_http) && self.upload.take().is_some() {
            left_out.push("uploads need an HTTP listener, such as --listen https://0.0.0.0:5281");
        }
        if !listeners.iter().any(|it| it.service == Service::Proxy) && self.proxy.take().is_some() {
            left_out.push("the proxy needs a listener, such as --listen socks5://0.0.0.0:5000");
        }
        match left_out.first() {
            Some(problem) if !self.checked.are_all_wanted => bail!(Usage(problem.to_string())),
            _ if self.proxy.is_none()
                && listeners.iter().any(|it| it.service == Service::Proxy) =>
            {
                bail!(Usage(
                    "a socks5:// listener needs --services proxy, or a [proxy] table".into()
                ))
            }
            _ => Ok(left_out),
        }
    }

    /// What is on, for the operator.
    pub(crate) fn describe(&self, main: &BareAddress) -> Vec<String> {
        let at = |what: &str, label| format!("{what} at {}", self.domain(label, main));
        let all = [
            self.rooms.as_ref().map(|_| at("rooms", "conference")),
            self.archive.as_ref().map(|_| "archives".into()),
            self.upload.as_ref().map(|_| at("uploads", "upload")),
            self.pubsub
                .as_ref()
                .map(|_| at("publish-subscribe", "pubsub")),
            self.push.as_ref().map(|_| "push notifications".into()),
            self.proxy.as_ref().map(|_| at("a proxy", "proxy")),
            self.admin.as_ref().map(|it| {
                format!(
                    "commands for the role {}",
                    it.role.as_deref().unwrap_or("admin")
                )
            }),
        ];
        all.into_iter().flatten().collect()
    }

    /// `main` is the first domain. The listeners have their ports by now.
    pub(super) fn apply(
        &self,
        mut config: Config,
        main: &BareAddress,
        listeners: &[Listener],
        data: &Path,
    ) -> Result<Config> {
        let host = tercet::net::Endpoint::new(Transport::StartTls, main.as_str(), 1)?
            .host()
            .to_owned();
        if let Some(table) = &self.rooms {
            let rooms = Rooms::new(self.domain("conference", main))?
                .maybe(days(table.keep_days), Rooms::with_retention)
                .maybe(table.occupants.map(usize::from), Rooms::with_max_occupants)
                .maybe(table.created_per_user, Rooms::with_max_created);
            config = config.with_rooms(rooms);
        }
        if let Some(table) = &self.archive {
            let policy = table
                .default
                .map(|it| [Policy::Always, Policy::Roster, Policy::Never][it as usize]);
            config = config.with_module(
                Archives::new()
                    .maybe(days(table.keep_days), Archives::with_retention)
                    .maybe(policy, Archives::with_policy),
            );
        }
        let web = listeners
            .iter()
            .filter(|it| it.is_for_http())
            .min_by_key(|it| it.transport != Transport::SecureBosh);
        if let Some((table, web)) = self.upload.as_ref().zip(web) {
            let own = || {
                format!(
                    "{}://{host}:{}/upload",
                    web.transport.scheme(),
                    web.address.port()
                )
            };
            let url = table
                .url
                .as_ref()
                .map_or_else(own, |it| it.get_ref().clone());
            let directory = self
                .checked
                .directory
                .clone()
                .unwrap_or_else(|| data.join(super::super::data::UPLOADS));
            let folder = FolderFiles::open(&directory)
                .with_context(|| format!("cannot create {}", directory.display()))?;
            let uploads = Uploads::new(self.domain("upload", main), &url, Arc::new(folder))?
                .maybe(table.file_bytes.map(u64::from), Uploads::with_max_size)
                .maybe(table.user_bytes.map(u64::from), Uploads::with_quota)
                .maybe(days(table.keep_days), Uploads::with_retention);
            config = config.with_uploads(uploads);
        }
        if self.pubsub.is_some() {
            config = config.with_pubsub(PubSub::new(self.domain("pubsub", main))?);
        }
        if let Some((table, listener)) = self
            .proxy
            .as_ref()
            .zip(listeners.iter().find(|it| it.service == Service::Proxy))
        {
            let port = table.port.unwrap_or(listener.address.port());
            config = config.with_proxy(Proxy::new(
                self.domain("proxy", main),
                table.host.clone().unwrap_or(host),
                port,
            )?);
        }
        let push = self.push.as_ref().map(|it| {
            Push::new()
                .with_sender(it.include_sender)
                .with_body(it.include_body)
        });
        let admin = self
            .admin
            .as_ref()
            .map(|it| Administration::new(it.role.as_deref().unwrap_or("admin")));
        Ok(config
            .maybe(push, Config::with_module)
            .maybe(admin, Config::with_module)
            .maybe(
                self.converts.then(LegacyConversions::new),
                Config::with_module,
            )
            .maybe(self.checked.relays.clone(), Config::with_module)
            .maybe(self.checked.contacts.clone(), Config::with_module))
    }

    fn domain(&self, label: &str, main: &BareAddress) -> String {
        self.checked
            .domains
            .get(label)
            .map_or_else(|| format!("{label}.{main}"), ToString::to_string)
    }
}

fn days(count: Option<NonZeroU32>) -> Option<Duration> {
    count.map(|it| Duration::from_secs(u64::from(it.get()) * 86_400))
}
