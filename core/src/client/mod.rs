//! The client role, without I/O. The adapters wrap it, and so can any event loop.
//!
//! A [`Config`] says whom to log in as, where and with which extensions. Its defaults suit most
//! programs.
//!
//! ```
//! use std::time::Duration;
//!
//! use tercet::Address;
//! use tercet::client::Config;
//!
//! let config = Config::new(Address::new("ada@example.org/desk")?, "correct horse")
//!     .with_server("xmpps://chat.example.org:5223".parse()?)
//!     .with_keepalive(Duration::from_secs(30));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod defaults;
mod info;
mod login;
mod state;
mod task;

pub use config::Config;
pub use info::Info;
pub use state::{State, StateError};
pub use task::TaskPrompt;

use self::login::Login;
use crate::Environment;
use crate::initiator::Initiator;

/// A client's engine. Drive it through [`Engine`](crate::net::Engine), and use it through
/// [`Entity`](crate::Entity).
///
/// It finds the server, logs in, and reconnects and resumes by itself until it is closed or
/// retrying cannot help.
#[derive(Debug)]
pub struct Client(Box<Initiator<Login>>);

impl Client {
    /// Makes a client, which begins to connect.
    pub fn new(config: Config, environment: Environment) -> Self {
        let address = config.settings.address.clone();
        let mut engine = Box::new(Initiator::new(
            Login::new(config.settings),
            address.clone(),
            config.options,
            config.extensions,
            environment,
        ));
        if let Some(state) = config.state {
            let is_same_account = state.account().as_str() == address.bare_str();
            let (memory, suspended) = state.into_parts();
            if is_same_account {
                engine.negotiator.remember(memory);
            }
            engine.restore(suspended, is_same_account);
        }
        engine.dial();
        engine.proceed();
        Self(engine)
    }

    /// How the last successful login went.
    pub fn info(&self) -> Option<&Info> {
        self.0.negotiator.info()
    }

    /// Says that the events taken so far are dealt with, so that the server may forget their
    /// stanzas. It matters only after [`Config::with_manual_acknowledgement`].
    pub fn acknowledge(&mut self) {
        self.0.acknowledge_events();
    }

    /// The login token, for a later process to use in place of the password. The session goes on.
    ///
    /// Servers replace tokens at a login, so export again after each
    /// [`Online`](crate::Event::Online) and [`Resumed`](crate::Event::Resumed).
    pub fn export(&self) -> State {
        self.0.negotiator.export(Default::default())
    }

    /// Drops the link but not the session, and stops. A client that starts from the returned
    /// state resumes the session, and sends what this one had not got through. It knows the
    /// presence, roster and rooms of this one, and its first event is
    /// [`Resumed`](crate::Event::Resumed), or else [`SessionLost`](crate::Event::SessionLost).
    ///
    /// Take the events that are left afterwards: the server will not repeat their stanzas. All
    /// other stanzas whose events were not yet taken come again in the next client.
    pub fn suspend(&mut self) -> State {
        let suspended = self.0.suspend();
        self.0.negotiator.export(suspended)
    }
}

entity!(Client);
