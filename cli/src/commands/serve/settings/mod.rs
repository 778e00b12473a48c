//! The configuration file. All of it is checked before anything is opened or created.

mod domain;
mod federation;
mod kerberos;
mod ldap;
mod limits;
pub(super) mod services;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use tercet::BareAddress;
use tercet::net::Service;
use tercet::server::{Config, ExternalComponent, Federation};
use tercet::transport::{IpRange, Roots};
use tercet_store::SqliteStorage;
use toml::Spanned;

use super::certificates::Pair;
use super::listener::Listener;
use crate::source::{Hidden, Source, Text};
pub(crate) use domain::{DomainSettings, Kind};

#[derive(Default)]
pub(crate) struct Settings {
    pub(super) data_dir: Option<PathBuf>,
    pub(crate) domains: Vec<DomainSettings>,
    pub(super) listeners: Vec<Listener>,
    pub(super) components: Vec<ExternalComponent>,
    pub(super) certificates: Vec<Pair>,
    pub(super) roots: Option<Roots>,
    pub(super) allows_plaintext: bool,
    federation: Option<Federation>,
    /// Whether other servers know us by our certificate alone.
    pub(super) federates_without_dialback: bool,
    is_behind_tls_proxy: bool,
    pub(super) trusted_proxies: Vec<IpRange>,
    metrics_readers: Option<Vec<IpRange>>,
    limits: limits::Table,
    pub(super) services: services::Services,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    data_dir: Option<Text>,
    ca_file: Option<Text>,
    allow_plaintext: bool,
    websocket_tls_proxy: bool,
    trusted_proxies: Vec<Text>,
    metrics_readers: Option<Vec<Text>>,
    domain: Vec<domain::Table>,
    listener: Vec<ListenerTable>,
    certificate: Vec<CertificateTable>,
    component: Vec<ComponentTable>,
    federation: Option<Spanned<federation::Table>>,
    rooms: Option<services::RoomsTable>,
    archive: Option<services::ArchiveTable>,
    upload: Option<services::UploadTable>,
    pubsub: Option<services::PubSubTable>,
    push: Option<services::PushTable>,
    proxy: Option<services::ProxyTable>,
    admin: Option<services::AdminTable>,
    convert_avatars_and_bookmarks: bool,
    relay: Vec<services::RelayTable>,
    contact: Option<services::ContactTable>,
    limits: limits::Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[listener]] table")]
struct ListenerTable {
    address: Text,
    #[serde(default)]
    service: ServiceName,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum ServiceName {
    #[default]
    Client,
    Component,
    Server,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[certificate]] table")]
struct CertificateTable {
    cert: Text,
    key: Text,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [[component]] table"
)]
struct ComponentTable {
    name: Text,
    secret: Option<Spanned<Hidden>>,
    secret_file: Option<Text>,
}

impl Settings {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        let file: File = source.parse()?;
        if let Some(bytes) = &file.limits.stanza_bytes
            && *bytes.get_ref() < 10_000
        {
            return Err(source.mistake(bytes, "a server has to take stanzas of 10000 bytes"));
        }
        let ranges = |texts: &[Text]| -> Result<Vec<IpRange>> {
            let parse = |text: &Text| {
                text.get_ref()
                    .parse()
                    .map_err(|it| source.mistake(text, it))
            };
            texts.iter().map(parse).collect()
        };
        let mut settings = Self {
            trusted_proxies: ranges(&file.trusted_proxies)?,
            metrics_readers: file.metrics_readers.as_deref().map(ranges).transpose()?,
            data_dir: file.data_dir.map(|path| source.path(&path)),
            roots: file.ca_file.map(|file| source.roots(&file)).transpose()?,
            allows_plaintext: file.allow_plaintext,
            is_behind_tls_proxy: file.websocket_tls_proxy,
            limits: file.limits,
            ..Self::default()
        };
        if let Some(table) = &file.federation {
            let is_for_servers = |it: &ListenerTable| matches!(it.service, ServiceName::Server);
            if !file.listener.iter().any(is_for_servers) {
                let problem = "federation needs a [[listener]] with service = \"server\"";
                return Err(source.mistake(table, problem));
            }
            settings.federates_without_dialback = !table.get_ref().dialback;
            settings.federation = Some(table.get_ref().check(&source)?);
        }
        for table in file.domain {
            let name = settings.new_name(&source, &table.name)?;
            let domain = table.check(&source, name, settings.roots.is_some())?;
            settings.domains.push(domain);
        }
        for table in file.listener {
            settings.add_listener(&source, table)?;
        }
        for table in file.component {
            settings.add_component(&source, table)?;
        }
        let mut services = services::Services {
            rooms: file.rooms,
            archive: file.archive,
            upload: file.upload,
            pubsub: file.pubsub,
            push: file.push,
            proxy: file.proxy,
            admin: file.admin,
            converts: file.convert_avatars_and_bookmarks,
            checked: Default::default(),
        };
        services.check(&source, file.relay, file.contact, |text| {
            settings.new_name(&source, text)
        })?;
        settings.services = services;
        for table in file.certificate {
            let (cert, key) = (source.path(&table.cert), source.path(&table.key));
            let pair = Pair { cert, key };
            (pair.load()).map_err(|error| source.mistake(&table.cert, error))?;
            settings.certificates.push(pair);
        }
        Ok(settings)
    }

    pub(crate) fn domain(&self, name: &BareAddress) -> Option<&DomainSettings> {
        self.domains.iter().find(|domain| domain.name == *name)
    }

    /// Serves `name` with the defaults, unless it is served already.
    pub(super) fn add_domain(&mut self, name: &BareAddress) {
        if self.domain(name).is_none() {
            self.domains.push(DomainSettings::new(name.clone()));
        }
    }

    /// There has to be a domain.
    pub(super) fn server(&self, storage: &SqliteStorage, data: &Path) -> Result<Config> {
        let mut config = Config::new(self.domains[0].domain(storage)?)
            .with_storage(Arc::new(storage.clone()))
            .maybe(self.federation.clone(), Config::with_federation)
            .with_plaintext_allowed(self.allows_plaintext)
            .with_websocket_tls_proxy(self.is_behind_tls_proxy);
        for domain in &self.domains[1..] {
            config = config.with_domain(domain.domain(storage)?);
        }
        let config = (self.components.iter().cloned()).fold(config, Config::with_component);
        self.services.apply(
            self.limits.apply(config),
            &self.domains[0].name,
            &self.listeners,
            data,
        )
    }

    /// By default this machine may, unless a proxy could make all the world look like it.
    pub(super) fn metrics_readers(&self) -> Vec<IpRange> {
        let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        match &self.metrics_readers {
            Some(readers) => readers.clone(),
            None if self.is_behind_tls_proxy || !self.trusted_proxies.is_empty() => Vec::new(),
            None => loopback.map(|address: IpAddr| address.into()).to_vec(),
        }
    }

    /// Lowers the limit on connections to `most`. Returns whether it was higher.
    pub(super) fn limit_connections(&mut self, most: NonZeroUsize) -> bool {
        self.limits.lower_connections(most)
    }

    fn new_name(&self, source: &Source, text: &Text) -> Result<BareAddress> {
        let name = source.domain(text)?;
        match self.domain(&name).is_some() || self.components.iter().any(|it| *it.name() == name) {
            true => Err(source.mistake(text, format!("{name} is in the file twice"))),
            false => Ok(name),
        }
    }

    fn add_listener(&mut self, source: &Source, table: ListenerTable) -> Result<()> {
        let mistake = |problem: &str| source.mistake(&table.address, problem);
        let parsed = table.address.get_ref().parse::<Listener>();
        let mut listener = parsed.map_err(|problem| mistake(&problem))?;
        listener.service = match table.service {
            ServiceName::Client => listener.service,
            _ if listener.service == Service::Proxy => {
                return Err(mistake("this is for the proxy alone"));
            }
            ServiceName::Component => Service::Component,
            ServiceName::Server if self.federation.is_some() => Service::Server,
            ServiceName::Server => return Err(mistake("this needs a [federation] table")),
        };
        if listener.transport.is_framed() && listener.service != Service::Client {
            return Err(mistake("only clients can use a WebSocket or HTTP"));
        }
        let is_taken = self
            .listeners
            .iter()
            .any(|it| it.address == listener.address);
        if is_taken && listener.address.port() != 0 {
            return Err(mistake("another listener has this address"));
        }
        self.listeners.push(listener);
        Ok(())
    }

    fn add_component(&mut self, source: &Source, table: ComponentTable) -> Result<()> {
        let name = self.new_name(source, &table.name)?;
        let secret = source.secret("secret", &table.name, table.secret, table.secret_file)?;
        if !self
            .listeners
            .iter()
            .any(|it| it.service == Service::Component)
        {
            let problem = "a component needs a [[listener]] with service = \"component\"";
            return Err(source.mistake(&table.name, problem));
        }
        (self.components).push(ExternalComponent::new(name.as_str(), secret)?);
        Ok(())
    }
}

/// For builders, so that what the file leaves out keeps the library's default.
trait Maybe: Sized {
    fn maybe<T>(self, value: Option<T>, with: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => with(self, value),
            None => self,
        }
    }
}

impl<B> Maybe for B {}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}
