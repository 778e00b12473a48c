use crate::stanza::AddressError;
use crate::{Address, BareAddress, Secret};

/// A domain that another program serves, through a listener for
/// [`Service::Component`](crate::net::Service::Component).
///
/// It may send from any address of its domain. A new connection replaces the last.
#[derive(Clone, Debug)]
pub struct ExternalComponent {
    name: BareAddress,
    pub(crate) secret: Secret,
}

impl ExternalComponent {
    /// The domain `name`, for whoever knows `secret`. An empty secret lets nobody in.
    pub fn new(name: impl AsRef<str>, secret: impl Into<Secret>) -> Result<Self, AddressError> {
        Ok(Self {
            name: Address::from_parts(None, name.as_ref(), None)?.to_bare(),
            secret: secret.into(),
        })
    }

    /// The domain.
    pub fn name(&self) -> &BareAddress {
        &self.name
    }
}
