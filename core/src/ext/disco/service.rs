use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use super::{Discovery, FetchItems, Info, Lookup};
use crate::dispatch::{Error, Operation, Session, Ticket};
use crate::stanza::Address;

/// Finds the first of our server and its services that has a feature or an identity.
///
/// The services are asked together, once a session. One that is silent for three seconds loses
/// its place to a later match. Without a match, silence is an error and a refusal is not.
///
/// A component looks at its own domain first, and then at its [server's](Discovery::with_server).
#[derive(Clone, Debug)]
pub struct FindService {
    feature: Option<String>,
    identity: Option<(String, String)>,
}

impl FindService {
    /// Finds one with this feature.
    pub fn feature(feature: impl Into<String>) -> Self {
        Self {
            feature: Some(feature.into()),
            identity: None,
        }
    }

    /// Finds one with this identity, such as `conference` and `text`.
    pub fn identity(category: impl Into<String>, kind: impl Into<String>) -> Self {
        Self {
            feature: None,
            identity: Some((category.into(), kind.into())),
        }
    }

    /// Wants this feature as well as the identity.
    pub fn with_feature(mut self, feature: impl Into<String>) -> Self {
        self.feature = Some(feature.into());
        self
    }

    fn matches(&self, info: &Info) -> bool {
        self.feature
            .as_ref()
            .is_none_or(|feature| info.supports(feature))
            && self
                .identity
                .as_ref()
                .is_none_or(|(category, kind)| info.is(category, kind))
    }
}

impl Operation for FindService {
    type Output = Option<Service>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Service>, Error> {
        let own = self
            .clone()
            .at(session, session.address().to_domain().into())
            .await;
        match (
            own,
            session.with(|cx| cx.extension::<Discovery>()?.server_behind(cx)),
        ) {
            (Ok(None), Some(server)) => self.at(session, server.into()).await,
            (found, _) => found,
        }
    }
}

impl FindService {
    async fn at(self, session: &mut Session, address: Address) -> Result<Option<Service>, Error> {
        let info = session.run(Lookup::new(&address)).await?;
        if self.matches(&info) {
            return Ok(Some(Service { address, info }));
        }
        let services = list(session, address).await?.into_iter();
        let asked = services.map(|service| (session.start(Lookup::new(&service)), service));
        let mut search = Search {
            wanted: self,
            asked: asked.collect(),
            failure: None,
        };
        match session
            .timeout(PATIENCE, poll_fn(|cx| search.poll(cx, true)))
            .await
        {
            Ok(found) => found,
            Err(_) => poll_fn(|cx| search.poll(cx, false)).await,
        }
    }
}

/// A service that was found.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Service {
    address: Address,
    info: Arc<Info>,
}

impl Service {
    /// Where it is.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// What it says of itself.
    pub fn info(&self) -> &Info {
        &self.info
    }
}

struct Search {
    wanted: FindService,
    asked: Vec<(Reply, Address)>,
    failure: Option<Error>,
}

type Reply = Ticket<Result<Arc<Info>, Error>>;

impl Search {
    fn poll(
        &mut self,
        cx: &mut task::Context<'_>,
        in_order: bool,
    ) -> Poll<Result<Option<Service>, Error>> {
        let mut index = 0;
        while let Some((ticket, _)) = self.asked.get_mut(index) {
            let result = match Pin::new(ticket).poll(cx) {
                Poll::Ready(result) => result,
                Poll::Pending if in_order => return Poll::Pending,
                Poll::Pending => {
                    index += 1;
                    continue;
                }
            };
            let (_, address) = self.asked.remove(index);
            match result {
                Ok(info) if self.wanted.matches(&info) => {
                    return Poll::Ready(Ok(Some(Service { address, info })));
                }
                Ok(_) | Err(Error::Refused(_) | Error::Unreadable(_)) => {}
                Err(error) => self.failure = Some(error),
            }
        }
        match self.asked.is_empty() {
            true => Poll::Ready(self.failure.take().map_or(Ok(None), Err)),
            false => Poll::Pending,
        }
    }
}

async fn list(session: &mut Session, server: Address) -> Result<Vec<Address>, Error> {
    if let Some(known) =
        session.with(|cx| cx.extension::<Discovery>()?.services.get(&server).cloned())
    {
        return Ok(known);
    }
    let items = session.run(FetchItems::new(&server)).await?;
    let entities = items.items().iter().filter(|item| item.node().is_none());
    let services: Vec<_> = entities
        .map(|item| item.address().clone())
        .take(MAX_SERVICES)
        .collect();
    let _ = session.with_extension(|discovery: &mut Discovery, _| {
        discovery.services.insert(server, services.clone());
    });
    Ok(services)
}

const PATIENCE: Duration = Duration::from_secs(3);
const MAX_SERVICES: usize = 64;
