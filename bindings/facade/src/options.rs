use std::path::PathBuf;
use std::sync::Arc;

use tercet::ext::presence::Presences;
use tercet::ext::roster::Contacts;
use tercet::net::Endpoint;
use tercet::{Address, Environment, Presence, Secret, client};

use crate::facade::Role;
use crate::schema::{Field, Reach};
use crate::value::{Typed, read};
use crate::{Error, Value, stanzas};

macro_rules! options {
    ($($(#[doc = $doc:literal])+ $reach:ident $name:ident: $kind:ty,)+) => {
        /// How a client is set up.
        #[derive(Clone, Debug, Default)]
        pub struct Options {
            $($(#[doc = $doc])+ pub $name: Option<$kind>,)+
        }

        impl Options {
            /// Each option, and where it exists. The first two are required.
            pub const FIELDS: &[(Field, Reach)] = &[$((
                Field { name: stringify!($name), doc: concat!($($doc),+), kind: <$kind>::TYPE },
                Reach::$reach,
            )),+];

            /// Sets one by its name.
            pub fn set(&mut self, name: &str, value: Value) -> Result<(), Error> {
                match name {
                    $(stringify!($name) => self.$name = read(name, Some(value))?,)+
                    _ => return Err(Error::invalid(format_args!("there is no option {name}"))),
                }
                Ok(())
            }
        }
    };
}

options! {
    /// Your address, with a resource if you want one.
    Everywhere jid: Address,
    /// Your password, or a component's secret.
    Everywhere password: Secret,
    /// The server's URL: `xmpp://`, `xmpps://`, `ws://`, `wss://`, `http://` or `https://`; in JavaScript only the last four. By default it is looked up.
    Everywhere server: String,
    /// Trusts the certificates in this PEM file, in place of the system's.
    Native ca_file: PathBuf,
    /// The folder for keys and history. Without one they are in memory, and each run is a new device.
    Native data_dir: PathBuf,
    /// Encrypts what you send from end to end, unless a command says otherwise, and decrypts what comes.
    Everywhere omemo: bool,
    /// Keeps conversations, catches up with the archive, and joins your bookmarked rooms.
    Everywhere history: bool,
    /// Makes and takes calls.
    Everywhere calls: bool,
    /// Creates the account first.
    Everywhere sign_up: bool,
    /// Keeps trying if the server cannot be reached at first.
    Everywhere keep_trying: bool,
    /// Permits a connection and files without TLS.
    Everywhere allow_plaintext: bool,
    /// Reports every element in both directions, with secrets hidden.
    Everywhere trace: bool,
    /// Goes on with the session that `suspend` gave.
    Everywhere state: Secret,
    /// Connects through this `socks5://` or `http://` proxy.
    Native proxy: Secret,
    /// Connects as the component whose domain is `jid`.
    Native component: bool,
}

/// Where a platform keeps keys and history. What it does not give is kept in memory.
#[derive(Default)]
pub struct Stores {
    /// For OMEMO.
    #[cfg(feature = "full")]
    pub keys: Option<Arc<dyn tercet::omemo::Store>>,
    /// For the timeline.
    #[cfg(feature = "full")]
    pub history: Option<Arc<dyn tercet::timeline::Store>>,
}

impl std::fmt::Debug for Stores {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Stores(..)")
    }
}

pub(crate) fn is_on(option: Option<bool>) -> bool {
    option == Some(true)
}

impl Options {
    /// The option `jid`, which is required.
    pub fn address(&self) -> Result<&Address, Error> {
        self.jid
            .as_ref()
            .ok_or_else(|| Error::invalid("jid: it is required"))
    }

    pub(crate) fn start(
        &self,
        stores: Stores,
        traffic: &Arc<stanzas::Trace>,
        environment: Environment,
    ) -> Result<Role, Error> {
        let (address, settings) = (self.address()?, stanzas::Settings::new(self));
        let password =
            (self.password.clone()).ok_or_else(|| Error::invalid("password: it is required"))?;
        let server = self
            .server
            .as_deref()
            .map(str::parse::<Endpoint>)
            .transpose();
        let server = server.map_err(|error| Error::invalid(format_args!("server: {error}")))?;
        let (observer, allows_plaintext) = (
            is_on(self.trace).then(|| traffic.observer()),
            is_on(self.allow_plaintext),
        );
        #[cfg(feature = "native")]
        if is_on(self.component) {
            use tercet::component::{Component, Config};

            let server = server.ok_or_else(|| Error::invalid("server: a component needs it"))?;
            let config = Config::new(address.to_bare(), password, server)
                .with_plaintext_allowed(allows_plaintext);
            let config = observer
                .into_iter()
                .fold(config.with_extension(settings), Config::with_observer);
            return Ok(Role::Component(Component::new(config, environment)));
        }
        let config = match is_on(self.sign_up) {
            true => client::Config::before_login(address),
            false => client::Config::new(address, password),
        };
        let config = (server.into_iter().fold(config, client::Config::with_server))
            .with_plaintext_allowed(allows_plaintext)
            .with_extension(Contacts::new().with_fetch_at_login(true))
            .with_extension(Presences::new().with_initial(Presence::available()))
            .with_extension(settings);
        let state = self
            .state
            .as_ref()
            .map(|it| it.expose().parse())
            .transpose();
        let state = state.map_err(|error| Error::invalid(format_args!("state: {error}")))?;
        let config = state.into_iter().fold(config, client::Config::with_state);
        let config = observer
            .into_iter()
            .fold(config, client::Config::with_observer);
        Ok(Role::Client(client::Client::new(
            self.extend(config, stores)?,
            environment,
        )))
    }

    #[cfg(feature = "full")]
    fn extend(&self, mut config: client::Config, stores: Stores) -> Result<client::Config, Error> {
        use tercet::{omemo, timeline};

        if is_on(self.omemo) {
            let keys = stores
                .keys
                .unwrap_or_else(|| Arc::new(omemo::MemoryStore::new()));
            config = config.with_extension(omemo::Omemo::new(keys, "Tercet"));
        }
        if is_on(self.history) {
            let history = stores
                .history
                .unwrap_or_else(|| Arc::new(timeline::MemoryStore::new()));
            config = config.with_timeline(
                timeline::Timeline::new(history).with_encryption_by_default(is_on(self.omemo)),
            );
        }
        if is_on(self.calls) {
            config = config.with_extension(tercet::ext::call::Calls::new());
        }
        Ok(config)
    }

    #[cfg(not(feature = "full"))]
    fn extend(&self, config: client::Config, _: Stores) -> Result<client::Config, Error> {
        match [self.omemo, self.history, self.calls]
            .into_iter()
            .any(is_on)
        {
            true => Err(crate::facade::only_in_full()),
            false => Ok(config),
        }
    }
}
