use std::time::SystemTime;

use super::NS;
use crate::Secret;
use crate::ext::date::Timestamp;
use crate::ext::forms::Form;
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// A list of services, a push of changes to it, or when empty the request for it.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Services {
    kind: Option<String>,
    services: Vec<Service>,
}

impl Services {
    /// A list of these services.
    pub fn new(services: impl IntoIterator<Item = Service>) -> Self {
        Self {
            kind: None,
            services: services.into_iter().collect(),
        }
    }

    /// Makes it about one type of service.
    pub fn with_kind(mut self, kind: impl Into<String>) -> Self {
        self.kind = Some(kind.into());
        self
    }

    /// The one type of service that it is about.
    pub fn kind(&self) -> Option<&str> {
        self.kind.as_deref()
    }

    /// The services.
    pub fn into_services(self) -> Vec<Service> {
        self.services
    }
}

impl Payload for Services {
    const NAME: &str = "services";
    const NS: &str = NS;

    fn read(list: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            kind: list.optional("type")?,
            services: read_all(list)?,
        })
    }
}

impl From<Services> for Element {
    fn from(list: Services) -> Self {
        Self::new("services", NS)
            .with_optional_attr("type", list.kind)
            .with_children(list.services)
    }
}

/// The request for a service's credentials, or the services with them.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Credentials(Vec<Service>);

impl Credentials {
    /// For these services.
    pub fn new(services: impl IntoIterator<Item = Service>) -> Self {
        Self(services.into_iter().collect())
    }

    /// The services.
    pub fn into_services(self) -> Vec<Service> {
        self.0
    }
}

impl Payload for Credentials {
    const NAME: &str = "credentials";
    const NS: &str = NS;

    fn read(list: ElementRef<'_>) -> Result<Self, PayloadError> {
        read_all(list).map(Self)
    }
}

impl From<Credentials> for Element {
    fn from(list: Credentials) -> Self {
        Self::new("credentials", NS).with_children(list.0)
    }
}

/// A service outside XMPP, such as a STUN or TURN server.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Service {
    kind: String,
    host: String,
    port: Option<u16>,
    transport: Option<String>,
    name: Option<String>,
    restricted: bool,
    username: Option<String>,
    password: Option<Secret>,
    expiry: Option<SystemTime>,
    change: Option<Change>,
    form: Option<Form>,
}

/// Building.
impl Service {
    /// A service of a type such as `stun` or `turn`, at a host name or IP address.
    pub fn new(kind: impl Into<String>, host: impl Into<String>) -> Self {
        Self {
            kind: kind.into(),
            host: host.into(),
            port: None,
            transport: None,
            name: None,
            restricted: false,
            username: None,
            password: None,
            expiry: None,
            change: None,
            form: None,
        }
    }

    /// Sets the port.
    pub fn with_port(mut self, port: u16) -> Self {
        self.port = Some(port);
        self
    }

    /// Sets the transport, such as `udp`.
    pub fn with_transport(mut self, transport: impl Into<String>) -> Self {
        self.transport = Some(transport.into());
        self
    }

    /// Sets the name that people see.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Sets whether it needs credentials.
    pub fn with_restricted(mut self, restricted: bool) -> Self {
        self.restricted = restricted;
        self
    }

    /// Sets the credentials.
    pub fn with_credentials(
        mut self,
        username: impl Into<String>,
        password: impl Into<Secret>,
    ) -> Self {
        (self.username, self.password) = (Some(username.into()), Some(password.into()));
        self
    }

    /// Sets when the credentials stop working.
    pub fn with_expiry(mut self, expiry: SystemTime) -> Self {
        self.expiry = Some(expiry);
        self
    }

    /// Sets what a push says of it.
    pub fn with_change(mut self, change: Change) -> Self {
        self.change = Some(change);
        self
    }

    /// Sets the extended information.
    pub fn with_form(mut self, form: Form) -> Self {
        self.form = Some(form);
        self
    }
}

/// Reading.
impl Service {
    /// The type, such as `stun` or `turn`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// The host name or IP address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The transport, such as `udp`.
    pub fn transport(&self) -> Option<&str> {
        self.transport.as_deref()
    }

    /// The name that people see.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Whether it needs credentials, which may have to be asked for.
    pub fn is_restricted(&self) -> bool {
        self.restricted
    }

    /// The user name.
    pub fn username(&self) -> Option<&str> {
        self.username.as_deref()
    }

    /// The password.
    pub fn password(&self) -> Option<&Secret> {
        self.password.as_ref()
    }

    /// When the credentials stop working.
    pub fn expiry(&self) -> Option<SystemTime> {
        self.expiry
    }

    /// What a push says of it.
    pub fn change(&self) -> Change {
        self.change.unwrap_or(Change::Add)
    }

    /// The extended information.
    pub fn form(&self) -> Option<&Form> {
        self.form.as_ref()
    }
}

impl Payload for Service {
    const NAME: &str = "service";
    const NS: &str = NS;

    fn read(service: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            kind: service.required("type")?,
            host: service.required("host")?,
            port: service.optional("port")?,
            transport: service.optional("transport")?,
            name: service.optional("name")?,
            restricted: service.flag("restricted"),
            username: service.optional("username")?,
            password: service.attr("password").map(Into::into),
            expiry: service.optional::<Timestamp>("expires")?.map(Into::into),
            change: match service.attr("action") {
                // The XEP's prose has this word where its schema and example have `delete`.
                Some("remove") => Some(Change::Delete),
                _ => service.optional("action")?,
            },
            form: Form::find(service)?,
        })
    }
}

impl From<Service> for Element {
    fn from(service: Service) -> Self {
        let expiry = service.expiry.map(|time| Timestamp::from(time).to_string());
        Self::new("service", NS)
            .with_attr("type", service.kind)
            .with_attr("host", service.host)
            .with_optional_attr("port", service.port.map(|port| port.to_string()))
            .with_optional_attr("transport", service.transport)
            .with_optional_attr("name", service.name)
            .with_optional_attr("restricted", service.restricted.then_some("1"))
            .with_optional_attr("username", service.username)
            .with_optional_attr("password", service.password.as_ref().map(Secret::expose))
            .with_optional_attr("expires", expiry)
            .with_optional_attr("action", service.change.map(Change::name))
            .with_optional_child(service.form)
    }
}

keywords! {
    /// What a push says of a [`Service`].
    pub enum Change {
        /// It is new.
        Add = "add",
        /// It has other details now.
        Modify = "modify",
        /// It is gone.
        Delete = "delete",
    }
}

fn read_all(list: ElementRef<'_>) -> Result<Vec<Service>, PayloadError> {
    list.children_named("service", NS)
        .map(Service::read)
        .collect()
}
