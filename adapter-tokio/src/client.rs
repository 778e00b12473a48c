use tercet::client::{self, Config};
use tercet::{Address, ConnectionError, Secret};

use crate::{Connection, Options};

/// A client. [`Connection`] has the methods for using it.
pub type Client = Connection<client::Client>;

impl Client {
    /// Finds the server of `address` and logs in, with the default settings.
    ///
    /// # Errors
    ///
    /// As for [`connect`](Self::connect).
    pub async fn log_in(
        address: impl Into<Address>,
        password: impl Into<Secret>,
    ) -> Result<Self, ConnectionError> {
        Self::connect(Config::new(address, password), Options::new()).await
    }

    /// Connects, and waits until the client is online. From then on it reconnects by itself. The
    /// first event is [`Event::Online`](tercet::Event::Online), unless it resumes a suspended session.
    ///
    /// # Errors
    ///
    /// The first failure, once every way to the server was tried. Nothing is retried.
    pub async fn connect(config: Config, options: Options) -> Result<Self, ConnectionError> {
        Self::spawn(config, options).established().await
    }

    tercet_std::__client_methods!();
}
