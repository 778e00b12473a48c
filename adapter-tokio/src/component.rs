use tercet::ConnectionError;
use tercet::component::{self, Config};

use crate::{Connection, Options};

/// A component (XEP-0114). [`Connection`] has the methods for using it.
pub type Component = Connection<component::Component>;

impl Component {
    /// Connects, and waits for the handshake. From then on it reconnects by itself.
    ///
    /// # Errors
    ///
    /// The first failure. Nothing is retried.
    pub async fn connect(config: Config, options: Options) -> Result<Self, ConnectionError> {
        Self::spawn(config, options).established().await
    }

    tercet_std::__component_methods!();
}
