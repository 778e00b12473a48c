//! External services (XEP-0215): the STUN and TURN servers that our server recommends.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::external_services::Fetch;
//!
//! async fn relays(session: &mut Session) -> Result<(), Error> {
//!     for relay in session.run(Fetch::server().with_kind("turn")).await? {
//!         println!("{:?} at {:?}", relay.username(), relay.host());
//!     }
//!     Ok(())
//! }
//! ```

mod service;

pub use service::{Change, Credentials, Service, Services};

use crate::dispatch::{Answer, Context, Error, Extension, Operation, Session};
use crate::stanza::{Address, Condition, Iq, IqKind, Payload, StanzaError};

/// The namespace.
pub const NS: &str = "urn:xmpp:extdisco:2";

/// Asks for the list of services.
#[derive(Clone, Debug)]
pub struct Fetch {
    entity: Option<Address>,
    request: Services,
}

impl Fetch {
    /// Asks `entity`.
    pub fn new(entity: impl Into<Address>) -> Self {
        Self {
            entity: Some(entity.into()),
            ..Self::server()
        }
    }

    /// Asks our server.
    pub fn server() -> Self {
        Self {
            entity: None,
            request: Services::default(),
        }
    }

    /// Asks only for one type, such as `turn`.
    pub fn with_kind(mut self, kind: impl Into<String>) -> Self {
        self.request = self.request.with_kind(kind);
        self
    }
}

impl Operation for Fetch {
    type Output = Vec<Service>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Service>, Error> {
        let reply = super::ask(session, self.entity, Iq::new_get(self.request)).await?;
        Ok(reply.require::<Services>()?.into_services())
    }
}

/// Asks for fresh credentials, and gives the matching services with them.
#[derive(Clone, Debug)]
pub struct FetchCredentials {
    entity: Option<Address>,
    service: Service,
}

impl FetchCredentials {
    /// Asks `entity` for those of `service`.
    pub fn new(entity: impl Into<Address>, service: &Service) -> Self {
        Self {
            entity: Some(entity.into()),
            ..Self::server(service)
        }
    }

    /// Asks our server for those of `service`.
    pub fn server(service: &Service) -> Self {
        let named = Service::new(service.kind(), service.host());
        Self {
            entity: None,
            service: service.port().into_iter().fold(named, Service::with_port),
        }
    }
}

impl Operation for FetchCredentials {
    type Output = Vec<Service>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Service>, Error> {
        let request = Iq::new_get(Credentials::new([self.service]));
        let reply = super::ask(session, self.entity, request).await?;
        // ejabberd answers with a plain list.
        Ok(match reply.get::<Services>()? {
            Some(list) => list.into_services(),
            None => reply.require::<Credentials>()?.into_services(),
        })
    }
}

/// Turns our own server's pushes into [`Event`]s. It is not installed by default.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct ExternalServices;

impl ExternalServices {
    /// The extension.
    pub fn new() -> Self {
        Self
    }
}

impl Extension for ExternalServices {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let Some(push) = request.asks(IqKind::Set, "services", NS) else {
            return Ok(Answer::Unhandled);
        };
        // Anyone else could route our calls through a relay of theirs.
        if request
            .sender()
            .is_some_and(|sender| sender.as_str() != cx.address().domain())
        {
            return Err(Condition::ServiceUnavailable.into());
        }
        cx.emit(Event::Changed(Services::read(push)?.into_services()));
        Ok(Answer::Done)
    }
}

/// News from [`ExternalServices`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// These services have changed, each as its [`Service::change`] says.
    Changed(Vec<Service>),
}
