//! Finding the service that takes uploads.

use super::{NS, Purpose};
use crate::dispatch::{self, Operation, Session};
use crate::ext::disco::{self, Info, Lookup};
use crate::stanza::Address;

/// Finds our server's upload service, if it has one.
#[derive(Clone, Debug, Default)]
pub struct FindService(Purpose);

impl FindService {
    /// Finds one for attachments.
    pub fn new() -> Self {
        Self::default()
    }

    /// Finds one for another purpose.
    pub fn with_purpose(self, purpose: Purpose) -> Self {
        Self(purpose)
    }
}

impl Operation for FindService {
    type Output = Option<Service>;
    type Error = dispatch::Error;

    async fn run(self, session: &mut Session) -> Result<Option<Service>, dispatch::Error> {
        let find = disco::FindService::feature(self.0.feature().unwrap_or(NS));
        let found = session.run(find).await?;
        Ok(found.map(|found| Service::new(found.address().clone(), found.info())))
    }
}

/// An upload service.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Service {
    address: Address,
    max_size: Option<u64>,
}

impl Service {
    /// Where it is.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The largest file that it takes, in bytes, if it says.
    pub fn max_size(&self) -> Option<u64> {
        self.max_size
    }

    fn new(address: Address, info: &Info) -> Self {
        let form = info.form(NS);
        let max_size = form.and_then(|form| form.parse("max-file-size").ok()?);
        Self { address, max_size }
    }
}

/// The service at `address`, or else our server's, if it takes files for `purpose`.
pub(super) async fn choose(
    session: &mut Session,
    address: Option<Address>,
    purpose: Purpose,
) -> Result<Service, dispatch::Error> {
    let feature = purpose.feature().unwrap_or(NS);
    let service = match address {
        None => session.run(FindService(purpose)).await?,
        Some(address) => {
            let info = session.run(Lookup::new(&address)).await?;
            info.supports(feature).then(|| Service::new(address, &info))
        }
    };
    service.ok_or(dispatch::Error::Unsupported(feature))
}
